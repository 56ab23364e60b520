"""Chooses the reader for a track file. A new format is one module and one line here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.ros.bag import is_bag
from sttr_sitl.formats.tracks import bag, gpx, table
from sttr_sitl.formats.tracks.unread import refuse_unread_format
from sttr_sitl.formats.ulog import is_ulog, read_ulog_track


@dataclass(frozen=True)
class TrackFormat:
    """A kind of file. `read` gives seconds, and metres east, north and above the ground."""

    recognises: Callable[[Path], bool]
    read: Callable[[Path], Track]


_FORMATS = (
    TrackFormat(is_ulog, read_ulog_track),
    TrackFormat(is_bag, bag.read),
    TrackFormat(gpx.recognises, gpx.read),
)


def read_any_track(path: Path, topic: str | None = None) -> Track:
    """Read a track in whichever format it is. Text that is none of the others is read as a table."""
    if topic is not None:
        if not is_bag(path):
            raise InputError(f"target.topic: only a ROS bag has topics, and {path} is not one")
        return bag.read(path, topic)
    for each in _FORMATS:
        if each.recognises(path):
            return each.read(path)
    refuse_unread_format(path)
    return table.read(path)
