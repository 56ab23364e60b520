"""Names the flight files that are not read, and says how to convert each."""

import re
from pathlib import Path

from sttr_sitl.config.text import first_bytes, first_text
from sttr_sitl.core.errors import InputError

_DUMP = (
    "Convert it with pymavlink, which is installed: mavlogdump.py --format csv --types {} FILE > track.csv"
)
_PLANNED = "It has no times. Give its points, in m, as target.waypoints with target.path: waypoints"
_BINARY = (
    (rb"\xa3\x95\x80", "an ArduPilot DataFlash log", _DUMP.format("POS")),
    # A record is a time in µs since 1970, as 8 bytes with the highest first, and then a MAVLink packet.
    (
        rb"\x00[\x04-\x0f].{6}[\xfd\xfe]",
        "a MAVLink telemetry log (.tlog), as QGroundControl and Mission Planner write",
        _DUMP.format("GLOBAL_POSITION_INT"),
    ),
)
_TEXT = (
    (r"FMT, ?128,", "an ArduPilot text log", _DUMP.format("POS")),
    (r"QGC WPL \d+", "a QGroundControl or Mission Planner waypoint file", _PLANNED),
    (
        r'\{.*"(fileType"\s*:\s*"Plan|groundStation"\s*:\s*"QGroundControl)"',
        "a QGroundControl plan",
        _PLANNED,
    ),
    (r"<.*\bkml\b", "a KML file", "Convert it to GPX with its times, or use the log that it was made from"),
)
"""Each is how the file starts, what it is, and what to do."""


def refuse_unread_format(path: Path) -> None:
    """Raise an InputError if the file is of a known format that has no reader."""
    data, text = first_bytes(path), first_text(path)
    found = [(name, advice) for start, name, advice in _BINARY if re.match(start, data, re.DOTALL)]
    found += [(name, advice) for start, name, advice in _TEXT if re.match(start, text, re.DOTALL)]
    if found:
        raise InputError(f"{path}: this is {found[0][0]}. {found[0][1]}")
