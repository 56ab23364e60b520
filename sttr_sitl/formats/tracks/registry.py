"""Chooses the reader for a track file, and names the formats that have none.

A new format is one module and one line in `_FORMATS`.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sttr_sitl.config.text import check_file, first_bytes, first_text, quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.ros.bag import Bag, is_bag
from sttr_sitl.formats.ros.motion import POSE_TYPES, BagMotion, read_series
from sttr_sitl.formats.ros.px4 import px4_pose_topics
from sttr_sitl.formats.tracks import dataflash, dji_subtitles, gpx, table
from sttr_sitl.formats.tracks.geodetic import geodetic_track, table_of_fixes
from sttr_sitl.formats.ulog import is_ulog, read_ulog_track

_FIX = "NavSatFix"
_DUMP = (
    "Convert it with pymavlink, which is installed: mavlogdump.py --format csv --types {} FILE > track.csv"
)
_PLANNED = "It has no times. To fly its path, name it in the scenario's `site`, and leave target.path out"
_BINARY = (
    # A record is a time in µs since 1970, as 8 bytes with the highest first, and then a MAVLink packet.
    (
        rb"\x00[\x04-\x0f].{6}[\xfd\xfe]",
        "a MAVLink telemetry log (.tlog), as QGroundControl and Mission Planner write",
        _DUMP.format("GLOBAL_POSITION_INT"),
    ),
)
_TEXT = (
    (
        r"QGC WPL \d+",
        "a QGroundControl or Mission Planner waypoint file",
        "It has no times. Save it as a plan in QGroundControl, and name that in the scenario's `site`",
    ),
    (
        r'\{.*"(fileType"\s*:\s*"Plan|groundStation"\s*:\s*"QGroundControl)"',
        "a QGroundControl plan",
        _PLANNED,
    ),
    (
        r"<.*\bkml\b",
        "a KML file",
        "To fly its line, name it in the scenario's `site`. To keep its times, convert it to GPX",
    ),
)
"""Each is how the file starts, what it is, and what to do."""


def read_any_track(path: Path, topic: str | None = None) -> Track:
    """Read a track in whichever format it is. Text that is none of the others is read as a table."""
    if not path.is_dir():
        check_file(path)  # a track is read more than once, which a pipe cannot be
    if topic is not None:
        if not is_bag(path):
            raise InputError(f"target.topic: only a ROS bag has topics, and {path} is not one")
        return _read_bag(path, topic)
    for recognises, read in _FORMATS:
        if recognises(path):
            return read(path)
    _refuse_unread_format(path)
    return table.read(path)


def _read_bag(path: Path, topic: str | None = None) -> Track:
    """Read `topic`, or the one topic that can hold a track: odometry or a pose, or else GPS fixes."""
    with Bag(path, [topic] if topic else [], "--set target.topic={}") as bag:
        usable = bag.topics(*POSE_TYPES, _FIX) + px4_pose_topics(bag)
        usable = list(filter(bag.is_chosen, usable)) or usable
        if topic and not any(map(bag.is_chosen, usable)):
            raise InputError(
                f"target.topic: {quoted(topic)} is no pose or fix of {path}, which holds {bag.listing()}"
            )
        if not usable or any(bag.types[name] != _FIX for name in usable):
            motion = BagMotion(bag)
            return motion.track() if motion.px4 is None else motion.px4.flown_track()
        fixes = read_series(bag, bag.one_of(usable, "track") or "", _fix)
    return geodetic_track(table_of_fixes(path, fixes.times, fixes.values))


def _fix(message: Any) -> tuple[float, float, float]:
    """Give a NavSatFix's latitude, longitude and altitude. A negative status means no fix, and gives NaN."""
    return message.latitude, message.longitude, message.altitude if message.status.status >= 0 else np.nan


def _refuse_unread_format(path: Path) -> None:
    """Raise an InputError if the file is of a known format that has no reader."""
    data = first_bytes(path)
    text = first_text(path)
    found = [(name, advice) for start, name, advice in _BINARY if re.match(start, data, re.DOTALL)]
    found += [(name, advice) for start, name, advice in _TEXT if re.match(start, text, re.DOTALL)]
    if found:
        raise InputError(f"{path}: this is {found[0][0]}. {found[0][1]}")


_FORMATS: tuple[tuple[Callable[[Path], bool], Callable[[Path], Track]], ...] = (
    (is_ulog, read_ulog_track),
    (is_bag, _read_bag),
    (gpx.recognises, gpx.read),
    (dataflash.recognises, dataflash.read),
    (dji_subtitles.recognises, dji_subtitles.read),
)
"""How each format is recognised and read. A reader gives seconds, and metres east, north and up."""
