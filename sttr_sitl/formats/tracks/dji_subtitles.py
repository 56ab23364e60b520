"""Reads a track from the subtitles (.SRT) that a DJI drone saves beside its video.

Each cue has the video's time, and then the telemetry in one of two forms:

    [latitude: 46.5] [longitude: 7.5] [rel_alt: 6.0 abs_alt: 606.0]
    GPS (7.5, 46.5, 17), D 21.2m, H 6.0m
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sttr_sitl.config.text import first_text, open_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.tracks.geodetic import geodetic_track, table_of_fixes, without_holds

MAX_BYTES = 200_000_000
"""About three hours of cues at 60 frames a second."""
_MAX_CUE_LINES = 10
"""DJI's cues have three lines at most, so later ones are not searched."""
_COARSE_DECIMALS = 4
"""Degrees with this many decimals come in steps of 11 m."""
_NUMBER = r"([-+]?\d{1,6}(?:\.\d{1,20})?)(?=[^\d.])"
"""Something must follow it, or it may have been cut off."""
_TIMING = re.compile(r"\s*(\d{1,3}):(\d\d):(\d\d)[,.](\d{1,3})\s*-->")
_LATITUDE = re.compile(rf"\blatitude ?: ?{_NUMBER}", re.IGNORECASE)
_LONGITUDE = re.compile(rf"\blongt?itude ?: ?{_NUMBER}", re.IGNORECASE)
"""The Mavic 2 spells it `longtitude`."""
_GPS = re.compile(rf"\b(?:GPS|RTK) ?\( ?{_NUMBER}, ?{_NUMBER}, ?[-\d.]{{0,20}}(M?)")
"""The longitude is first and the satellites are last. A Matrice puts the latitude first, and metres last."""
_HEIGHT = re.compile(rf"\b(?:rel_alt ?:|BAROMETER ?:|Hb:|H ) ?{_NUMBER}")
"""Above the place of take-off, in m."""
_ALTITUDE = re.compile(rf"\b(?:abs_alt|altitude) ?: ?{_NUMBER}", re.IGNORECASE)


def recognises(path: Path) -> bool:
    """Whether the file is subtitles, by its name or by its first cue."""
    return path.suffix.lower() == ".srt" or any(map(_TIMING.match, first_text(path).splitlines()[:2]))


def read(path: Path) -> Track:
    """Read the cues that have a fix, at the video's times."""
    rows = np.array([(line, t, *_telemetry(text)) for line, t, text in _cues(path)]).reshape(-1, 6)
    rows = rows[~np.isnan(rows[:, 2:4]).any(axis=1) & rows[:, 2:4].any(axis=1)]
    if len(rows) < 2:
        raise InputError(
            f"{path}: these subtitles have no two cues with a time and a GPS position, as a DJI drone's have "
            "once it has a fix. Export its flight record as CSV, and give that"
        )
    above_ground = np.isfinite(rows[:, 4]).sum() >= 2
    rows = np.delete(rows, 5 if above_ground else 4, axis=1)
    rows = rows[np.isfinite(rows[:, 4])]
    if len(rows) < 2:
        raise InputError(f"{path}: its cues have no height, and a track needs heights")
    lines = rows[:, 0]
    times = rows[:, 1]
    fixes = rows[:, 2:]
    table = table_of_fixes(path, times, without_holds(times, fixes), lines)
    table.refuse(np.diff(times, prepend=-np.inf) < 0, "its time goes back. Give one video's subtitles alone")
    track = geodetic_track(table.take(np.unique(times, return_index=True)[1]), above_ground)
    return replace(track, warnings=(*track.warnings, *_coarse(fixes)))


def _cues(path: Path) -> Iterator[tuple[int, float, str]]:
    """Yield each cue's line, its start in s, and its text."""
    start = None
    lines: list[str] = []
    for number, line in enumerate(open_text(path, MAX_BYTES), start=1):
        if timing := _TIMING.match(line):
            if start is not None:
                yield *start, "".join(lines)
            hours, minutes, seconds, fraction = timing.groups()
            start = number, 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}")
            lines = []
        elif len(lines) < _MAX_CUE_LINES:
            lines.append(line)
    if start is not None:
        yield *start, "".join(lines)


def _telemetry(text: str) -> tuple[float, float, float, float]:
    """Give a cue's latitude, longitude, height and altitude, each NaN if it is not there."""

    def number(pattern: re.Pattern[str]) -> float:
        return float(found[1]) if (found := pattern.search(text)) else math.nan

    if gps := _GPS.search(text):
        first, second, metres_last = gps.groups()
        latitude, longitude = (first, second) if metres_last else (second, first)
        return float(latitude), float(longitude), number(_HEIGHT), number(_ALTITUDE)
    return number(_LATITUDE), number(_LONGITUDE), number(_HEIGHT), number(_ALTITUDE)


def _coarse(fixes: Array) -> Iterator[str]:
    degrees = fixes[:, :2]
    if np.ptp(degrees, axis=0).any() and np.abs(degrees - degrees.round(_COARSE_DECIMALS)).max() < 1e-9:
        yield (
            f"The track's degrees have only {_COARSE_DECIMALS} decimals, so it moves in steps of about 10 m. "
            "The drone's flight record, exported as CSV, is finer."
        )
