"""Reads a track from an ArduPilot DataFlash log, binary (.bin) or as text (.log), with pymavlink."""

import contextlib
import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from sttr_sitl.config.text import check_file, check_lines, first_bytes
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.tracks.geodetic import geodetic_track, table_of_fixes

MAX_BYTES = 2_000_000_000
"""About a day of ArduPilot's default logging."""
_MARK = b"\xa3\x95"
"""Each binary message starts with this, and then with a byte for its type."""
_HEADER_BYTES = 3
_BINARY_START = _MARK + b"\x80"
_TEXT_START = re.compile(rb"(\xef\xbb\xbf)?\s*FMT, ?\d+,")
_WANTED = ("FMT", "POS", "GPS")
"""FMT defines the other messages. POS is the autopilot's estimate, and GPS a receiver's fix."""
_FIX_3D = 3
"""The least `GPS.Status` that has an altitude."""
_HIGHEST_M = 1e5
"""A height past this is damage."""
_NEIGHBOURS = 5
"""A sample is damage if it is far from the median of this many round it."""
_STRAY = (600.0, 0.01, 0.01, 1000.0)
"""How far that is in s, in degrees of latitude and longitude, and in m. Dropouts last seconds at most."""

_note = logging.getLogger(__name__).warning


def recognises(path: Path) -> bool:
    """Whether the file starts with the definition of a DataFlash message."""
    start = first_bytes(path)
    return start.startswith(_BINARY_START) or bool(_TEXT_START.match(start))


def read(path: Path) -> Track:
    """Read the autopilot's estimate with its height above home, or with none the first receiver's fixes."""
    check_file(path, MAX_BYTES)
    estimates = []
    fixes = []
    above_home = False
    for message in _messages(path):
        try:
            fields = message.to_dict()
            if fields["mavpackettype"] == "POS":
                height = fields.get("RelHomeAlt", fields.get("RelAlt"))
                above_home = height is not None
                estimates.append(_sample(fields, height if above_home else fields["Alt"]))
            elif fields["mavpackettype"] == "GPS" and fields["Status"] >= _FIX_3D and not fields.get("I"):
                fixes.append(_sample(fields, fields["Alt"]))
        except (KeyError, ValueError, TypeError, IndexError):
            continue  # a damaged message
    if len(rows := _sound(estimates)) >= 2:
        return geodetic_track(table_of_fixes(path, rows[:, 0], rows[:, 1:]), above_home)
    if len(rows := _sound(fixes)) >= 2:
        _note("note: %s has no POS messages, so the track is that of its GPS receiver", path)
        return geodetic_track(table_of_fixes(path, rows[:, 0], rows[:, 1:]))
    raise InputError(f"{path}: this ArduPilot log has no position fix (POS or GPS), as indoors without GPS")


def _sample(fields: dict[str, Any], height_m: float) -> tuple[float, ...]:
    """Give the time in s since boot, the latitude, the longitude and the height."""
    t = fields["TimeUS"] / 1e6 if "TimeUS" in fields else fields["TimeMS"] / 1e3
    return tuple(map(float, (t, fields["Lat"], fields["Lng"], height_m)))


def _sound(samples: list[tuple[float, ...]]) -> Array:
    """Keep the samples (n, 4) that have a fix and no sign of damage, in strict time order."""
    rows = np.array(samples).reshape(-1, 4)
    rows = rows[np.isfinite(rows).all(axis=1) & rows[:, 1:3].any(axis=1) & (np.abs(rows[:, 3]) < _HIGHEST_M)]
    typical = median_filter(rows, size=(_NEIGHBOURS, 1), mode="mirror")
    rows = rows[(np.abs(rows - typical) < _STRAY).all(axis=1)]
    return rows[np.unique(rows[:, 0], return_index=True)[1]]


def _messages(path: Path) -> Iterator[Any]:
    """Yield at least the wanted messages, as far as the log can be read."""
    from pymavlink import DFReader

    binary = first_bytes(path).startswith(_BINARY_START)
    if not binary:
        check_lines(path)
    base: Any = DFReader.DFReader_binary if binary else DFReader.DFReader_text

    class Unindexed(base):
        """Reads in order. pymavlink's index stops at damage, and for some damage it ends the process."""

        def init_arrays(self, *_: object, **__: object) -> None:
            pass

        init_arrays_fast = init_arrays
        init_clock = init_arrays

    damaged = False
    with contextlib.closing(Unindexed(str(path))) as reader:
        while reader.offset < reader.data_len:
            if binary:
                damaged |= _skip_unwanted(reader)
            start = reader.offset
            try:
                with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
                    message = reader.recv_msg()
            except Exception:  # pymavlink's exceptions vary with the damage
                damaged = True
            else:
                if message is None:
                    break
                yield message
            reader.offset = max(reader.offset, start + 1)
    if damaged:
        _note("note: %s is damaged in places, which are skipped", path)


def _skip_unwanted(reader: Any) -> bool:
    """Move on to the next wanted message, without decoding those between. Tell whether damage was passed."""
    data = reader.data_map
    offset = reader.offset
    damaged = False
    while len(header := data[offset : offset + _HEADER_BYTES]) == _HEADER_BYTES:
        form = reader.formats.get(header[-1]) if header.startswith(_MARK) else None
        if form is None or form.len < _HEADER_BYTES:
            offset = data.find(_MARK, offset + 1)
            if offset < 0:  # Flash is padded at the end, which is no damage.
                offset = reader.data_len
            else:
                damaged = True
        elif form.name in _WANTED:
            break
        else:
            offset += form.len
    reader.offset = offset
    return damaged
