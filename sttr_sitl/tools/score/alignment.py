"""Finds the offset between the clock of the target's log and the team's, and how sure that is.

A search over the whole log lays the team's estimates on it. The fine fit then uses the bearings themselves,
because an estimate lags, and an offset that was fitted to it would hide that lag from the score.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.metrics import MISLEADING_M
from sttr_sitl.tools.score.timing import TimedVehicle
from sttr_sitl.tools.score.truth import Alignment, TargetLog

_SEARCH_STEP_S = 0.2
"""Half of this costs a fast target about 1 m, which still counts as a match."""
_SEARCH_POINTS = 150
"""How many estimates the search lays on the log, spread over the flight."""
_SEARCH_BLOCK = 4096
"""So many offsets are tried at once, in about 15 MB."""
_LEAST_MATCHED = 0.25
"""Unless this share of the estimates lies on the log at its best offset, it is another flight's log."""
_SHIFT_COST = 0.1
"""What a metre of shift between the frames costs against a metre of misfit. It tells a hover from a pad."""
_RIVAL_APART_S = 2.0
"""An offset that is nearer than this to the best is the same match."""
_RIVAL_COST_M = 0.1
"""Another match is about as good if its mean misfit is within this of the best's."""
_MOST_BEARINGS = 3000
"""The fine fit takes so many at most. Their errors are too alike for more to add anything."""
_MEMORY_S = 2.0
"""The errors of a camera's bearings are taken to be independent only this far apart."""
_LOG_SIGMA_M = 2.0
"""The error of the target's own GPS, on each axis, as far as the fit must allow for it."""
_PLAUSIBLE_SIGMAS = 3.0
"""A shift between the frames of more than so many σ is no GPS error."""
_LEAST_MISS_M = 0.01
"""Keeps the weights finite for bearings that are exact."""


@dataclass(frozen=True)
class _Bearings:
    """The bearings that the team took while it trusted its estimates, each (n, 3), at `times` (n,)."""

    times: Array
    cameras: Array
    directions: Array
    independent: float
    """How many independent ones they are worth."""

    def misses(self, log: TargetLog, offset_s: float, shift_m: Array) -> Array:
        """Return the vector (n, 3) from each line of sight to the logged position, once that is moved."""
        to_target = log.nearest_positions(self.times + offset_s) + shift_m - self.cameras
        return np.asarray(to_target - self.directions * np.vecdot(to_target, self.directions)[:, None])


def align(
    log: TargetLog, team: Sequence[TimedVehicle], gps_sigma_m: float, given_s: float | None
) -> Alignment:
    """Lay the log on the team's bearings. `given_s` is its clock's offset, if the user knows that."""
    times, estimates = _estimates(team)
    if not len(times):
        if given_s is None:
            raise InputError(
                f"{log.path}: the team never trusted an estimate, so nothing shows how this log's clock lies "
                "against the team's. Give that with --truth-offset, or score without --truth"
            )
        return Alignment(given_s, None, None, np.zeros(3), None)
    offset_s, rival_s = _search(log, times, estimates) if given_s is None else (given_s, None)
    apart_m = estimates - log.motion(times + offset_s)[:, :3]
    bearings = _bearings(log, team, offset_s)
    if np.isnan(apart_m).all() or bearings is None:
        raise InputError(
            f"{log.path}: with an offset of {offset_s:g} s it has no position while the team saw the target. "
            f"It runs from {log.span_s[0]:.1f} s to {log.span_s[1]:.1f} s, and the team's bearings from "
            f"{times[0]:.1f} s to {times[-1]:.1f} s. The offset is the log's clock minus the team's"
        )
    shift_m = np.nanmedian(apart_m, axis=0)
    sigma_m = math.hypot(gps_sigma_m, _LOG_SIGMA_M)
    is_stray = np.linalg.norm(shift_m) > _PLAUSIBLE_SIGMAS * math.sqrt(3) * sigma_m
    expected_m = shift_m if is_stray else np.zeros(3)
    offset_s, sigma_s, shift_m = _refine(
        log, bearings, offset_s, shift_m, expected_m, sigma_m, given_s is None
    )
    if is_stray:
        return Alignment(offset_s, sigma_s, rival_s, np.zeros(3), None, stray_m=shift_m)
    miss_m = float(np.median(np.linalg.norm(bearings.misses(log, offset_s, shift_m), axis=1)))
    return Alignment(offset_s, sigma_s, rival_s, shift_m, miss_m)


def _estimates(team: Sequence[TimedVehicle]) -> tuple[Array, Array]:
    """Return the times (n,) and positions (n, 3) of trusted estimates, spread evenly over all of them."""
    times = np.concatenate([each.times for each in team])
    estimates = np.concatenate([each.rows["estimate"] for each in team])
    is_pursuing = ~np.concatenate([each.rows["leaving"] for each in team])
    usable = np.flatnonzero(np.isfinite(estimates).all(axis=1) & is_pursuing)
    chosen = _thinned(usable[np.argsort(times[usable])], _SEARCH_POINTS)
    return times[chosen], estimates[chosen]


def _thinned(indices: np.ndarray, most: int) -> np.ndarray:
    return indices[np.linspace(0, len(indices) - 1, min(len(indices), most)).round().astype(int)]


def _search(log: TargetLog, times: Array, estimates: Array) -> tuple[float, float | None]:
    """Return the offset at which the estimates lie best on the log, and any other that is about as good."""
    start_t, end_t = log.span_s
    grid = log.motion(np.arange(start_t, end_t + _SEARCH_STEP_S / 2, _SEARCH_STEP_S))[:, :3]
    places = np.round((times - times[0]) / _SEARCH_STEP_S).astype(int)
    beyond = np.full((places[-1], 3), math.nan)
    grid = np.vstack([beyond, grid, beyond]).astype(np.float32)
    count = len(grid) - places[-1]
    blocks = np.array_split(np.arange(count), math.ceil(count / _SEARCH_BLOCK))
    fits = [_misfit(estimates.astype(np.float32) - grid[block[:, None] + places]) for block in blocks]
    costs_m, matched = np.concatenate(fits, axis=1)
    offsets_s = start_t + (np.arange(count) - places[-1]) * _SEARCH_STEP_S - times[0]
    best = int(costs_m.argmin())
    if matched[best] < _LEAST_MATCHED:
        raise InputError(
            f"{log.path}: at no offset of its clock do more than {matched.max():.0%} of the team's "
            "estimates lie on this track. It may be another flight's, in other units or on other axes. If "
            "the team followed something else, give the offset with --truth-offset"
        )
    others_m = np.where(np.abs(offsets_s - offsets_s[best]) > _RIVAL_APART_S, costs_m, math.inf)
    has_rival = others_m.min() <= costs_m[best] + _RIVAL_COST_M
    return float(offsets_s[best]), float(offsets_s[others_m.argmin()]) if has_rival else None


def _misfit(apart_m: np.ndarray) -> Array:
    """Return the mean misfit in m and the share of matches, (2, offsets), of `apart_m` (offsets, points, 3).

    The median of each offset's differences is taken for a shift between the frames. A point that the log does
    not cover, or that is further off than a misleading estimate, costs as much as one.
    """
    covered = np.isfinite(apart_m[..., 0]).sum(axis=1)
    middles = (covered // 2)[:, None, None]
    shifts_m = np.take_along_axis(np.sort(apart_m, axis=1), middles, axis=1)  # NaN sorts last
    misfits_m = np.fmin(np.linalg.norm(apart_m - shifts_m, axis=2), MISLEADING_M)
    shift_costs_m = np.fmin(_SHIFT_COST * np.linalg.norm(shifts_m[:, 0], axis=1), MISLEADING_M / 3)
    return np.array([misfits_m.mean(axis=1) + shift_costs_m, (misfits_m < MISLEADING_M).mean(axis=1)], float)


def _bearings(log: TargetLog, team: Sequence[TimedVehicle], offset_s: float) -> _Bearings | None:
    """Return the bearings that the log covers at about that offset, or None if there are none."""
    times = np.concatenate([each.times for each in team])
    rows = np.concatenate([each.rows for each in team])
    numbers = np.hstack([rows["bearing"], rows["camera"], rows["estimate"], log.motion(times + offset_s)])
    usable = np.flatnonzero(np.isfinite(numbers).all(axis=1))
    if not len(usable):
        return None
    vehicles = np.concatenate([np.full(len(each.times), index) for index, each in enumerate(team)])
    spells = np.unique(np.column_stack([vehicles, times // _MEMORY_S])[usable], axis=0)
    chosen = _thinned(usable, _MOST_BEARINGS)
    return _Bearings(times[chosen], rows["camera"][chosen], rows["bearing"][chosen], len(spells))


def _refine(
    log: TargetLog,
    bearings: _Bearings,
    offset_s: float,
    shift_m: Array,
    expected_m: Array,
    sigma_m: float,
    fits_clock: bool,
) -> tuple[float, float | None, Array]:
    """Return the offset, its σ and the shift (3,) at which the bearings pass nearest to the logged positions.

    The shift is held to `expected_m` with `sigma_m`, since on a straight path it is the same as an offset.
    """
    weight = math.sqrt(bearings.independent / len(bearings.times))
    changes = np.append(shift_m, 0.0)

    def residuals(trial: Array, scale_m: float) -> Array:
        misses = bearings.misses(log, offset_s + trial[3] * fits_clock, trial[:3]) / scale_m
        # Cauchy's loss, so that the bearings of something else count for little.
        squares = np.maximum(np.vecdot(misses, misses), np.finfo(float).eps) / _PLAUSIBLE_SIGMAS**2
        robust = misses * np.sqrt(np.log1p(squares) / squares)[:, None]
        held = np.append((trial[:3] - expected_m) / sigma_m, trial[3] / _RIVAL_APART_S)
        return np.concatenate([weight * robust.ravel(), held])

    for _ in range(2):  # The first fit gives the scatter by which the second is weighed.
        misses_m = np.linalg.norm(bearings.misses(log, offset_s + changes[3], changes[:3]), axis=1)
        fit = least_squares(residuals, changes, args=(max(np.median(misses_m), _LEAST_MISS_M),))
        changes = fit.x
    if not fits_clock:
        return offset_s, None, changes[:3]
    sigma_s = math.sqrt(np.linalg.inv(fit.jac.T @ fit.jac)[3, 3])
    return offset_s + float(changes[3]), sigma_s, changes[:3]
