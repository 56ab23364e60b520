"""Turns latitudes, longitudes and altitudes into a track about its first fix."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymap3d
from scipy.interpolate import PchipInterpolator

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import POSITION, VELOCITY, Track, track_from_table
from sttr_sitl.formats.tables import Table, in_time_order

GEODETIC = ("lat_deg", "lon_deg", "alt")
_STARTS_ALOFT_M = 5.0
"""A track that ends this far below its start began in the air. A GPS altitude drifts by less in a flight."""
_MOVING_OVER_S = 2.0
"""A track's first speed is taken over this time, which spans two fixes of a 1 Hz receiver."""
_MOVING_M_S = 1.5
"""A vehicle that covers ground this fast, over its first seconds, is flying. GPS noise at rest is slower."""
_LONGEST_HOLD_S = 1.5
"""Receivers give a fix at least once a second, so a value that stays for longer is a vehicle at rest."""
_COARSE_S = (0.9, 2.1)
"""The steps of a 1 Hz receiver, with at most one fix missed."""
_PARTS = 5
"""Each such step is divided into this many."""


def table_of_fixes(path: Path, times: Array, fixes: Array, lines: Array | None = None) -> Table:
    """Make the table that `geodetic_track` takes, from times (n,) in s and rows (n, 3) of GEODETIC.

    A refusal names one of `lines`, or with none the number of the fix.
    """
    places = np.arange(len(times)) + 1 if lines is None else lines
    return Table(path, places.astype(np.int64), {"t": times, **dict(zip(GEODETIC, fixes.T, strict=True))}, {})


def geodetic_track(table: Table, above_ground: bool = False) -> Track:
    """Make a track of the columns `t` and GEODETIC, in m about its first fix.

    Unless the heights are `above_ground`, they count from the first fix, or from a last one that is lower.
    """
    latitudes, longitudes, _ = table.vectors(*GEODETIC, required=False).T
    table.refuse(np.abs(latitudes) > 90, "the latitude is beyond ±90°. Are latitude and longitude swapped?")
    table.refuse(np.abs(longitudes) > 360, "the longitude is not in degrees")
    # Receivers report 0° N, 0° E until they have a fix.
    fixed = np.flatnonzero(~np.isnan(latitudes) & ((latitudes != 0) | (longitudes != 0)))
    if len(fixed) < 2:
        raise InputError(
            f"{table.path}: it has no position fix. A track needs positions at two times or more"
        )
    table = in_time_order(table.take(fixed))
    fixes = table.vectors(*GEODETIC)
    east, north, _ = pymap3d.geodetic2enu(*fixes.T, *fixes[0])
    altitudes = fixes[:, 2]
    lands_lower = altitudes[-1] < altitudes[0] - _STARTS_ALOFT_M
    ground = 0.0 if above_ground else altitudes[-1 if lands_lower else 0]
    if lands_lower and not above_ground:
        message = "note: %s ends %.0f m below its start, so its last fix is taken to be on the ground"
        logging.getLogger(__name__).warning(message, table.path, altitudes[0] - ground)
    numbers = {"t": table.numbers["t"]} | dict(zip(POSITION, (east, north, altitudes - ground), strict=True))
    unknown = {name: np.full(len(table), np.nan) for name in VELOCITY}
    track = _filled_in(track_from_table(replace(table, numbers=numbers | unknown)))
    track = replace(track, origin_deg=(float(fixes[0, 0]), float(fixes[0, 1])))
    if above_ground or lands_lower or not _starts_moving(track):
        return track
    warning = (
        f"The track starts in motion, yet its first altitude of {ground:g} m is taken for the ground. Start "
        "it before take-off, or give heights above the ground in a table's column named rel_alt."
    )
    return replace(track, warnings=(warning,))


def without_holds(times: Array, fixes: Array) -> Array:
    """Smooth fixes (n, 3) that a logger repeats until the next one comes, so that they make no stairs."""
    smooth = fixes.copy()
    known = np.flatnonzero(~np.isnan(fixes).any(axis=1) & fixes[:, :2].any(axis=1))
    if len(known) < 2 or (np.diff(times[known]) <= 0).any():
        return smooth
    for column in smooth.T:
        fresh = known[np.diff(column[known], prepend=np.nan) != 0]
        gaps = np.diff(times[fresh])
        if not len(gaps):
            continue
        # After a rest, the motion began one usual step before the value changed.
        rests = gaps > _LONGEST_HOLD_S
        starts = times[fresh[1:]][rests] - min(np.median(gaps), _LONGEST_HOLD_S)
        knots = np.append(times[fresh], starts)
        values = np.append(column[fresh], column[fresh[:-1]][rests])
        column[known] = np.interp(times[known], np.sort(knots), values[np.argsort(knots)])
    return smooth


def _filled_in(track: Track) -> Track:
    """Join fixes that are a second apart by a curve, since straight lines would put a corner at each."""
    steps = np.diff(track.times)
    coarse = (steps >= _COARSE_S[0]) & (steps <= _COARSE_S[1])
    if not coarse.any():
        return track
    added = track.times[:-1][coarse, None] + steps[coarse, None] * np.arange(1, _PARTS) / _PARTS
    times = np.union1d(track.times, added)
    curve = PchipInterpolator(track.times, track.positions)
    return Track(times, curve(times), curve(times, 1), velocities_given=False, logged_times=track.times)


def _starts_moving(track: Track) -> bool:
    row = min(int(np.searchsorted(track.times, track.times[0] + _MOVING_OVER_S)), len(track.times) - 1)
    elapsed_s = track.times[row] - track.times[0]
    return bool(
        elapsed_s <= 2 * _MOVING_OVER_S and length(track.positions[row, :2]) > _MOVING_M_S * elapsed_s
    )
