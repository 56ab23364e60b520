"""The steps of a real flight: when they are, which phase each is in, and where each observer was then."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Array
from sttr_sitl.results.errors import interpolate
from sttr_sitl.results.step import Phase
from sttr_sitl.results.trace import Trace
from sttr_sitl.tools.score.clocks import ClockLine
from sttr_sitl.tools.score.recordings import VehicleLog

LONGEST_FLIGHT_S = 14_400.0
"""The longest pursuit that a scenario can state. A recording may span no more."""
_LONGEST_GAP_S = 1.0
"""An observer's position is interpolated over a gap up to this long, in which it strays by under 1 m."""
_UNRECORDED_S = 2.0
"""Steps go on for this long past a recording that starts or ends in the air, to show that it does."""
_LATE_S = 60.0
"""The search does not wait for an observer that ends its take-off this long after the first one."""
_CALLED_HOME_S = 5.0
"""Observers that leave within this of the last one were called home together."""


@dataclass(frozen=True)
class TimedVehicle:
    """A vehicle's recording with its place in the team, and with its clock."""

    name: str
    """Its name in the results, such as `obs0`."""
    recording: VehicleLog
    clock: ClockLine

    @property
    def rows(self) -> Trace:
        return self.recording.rows

    @cached_property
    def times(self) -> Array:
        """The times of its periods, on the run's clock."""
        return self.clock.to_run(self.rows["t"])

    def first(self, flags: NDArray[np.bool_], after_t: float = -math.inf) -> float | None:
        """Return the time of its first period from `after_t` on whose flag is set, if there is one."""
        times = self.times[flags & (self.times >= after_t)]
        return float(times[0]) if len(times) else None

    def motion(self, times: Array) -> Array:
        """Return its position and velocity (n, 6) at `times`. They are NaN where it recorded nothing.

        A vehicle that stood on the ground before and after a gap, or at an end, stood there throughout.
        """
        placed = np.isfinite(self.rows["position"]).all(axis=1)
        if not placed.any():
            return np.full((len(times), 6), math.nan)
        rows = self.rows[placed]
        known_t = self.times[placed]
        motion = interpolate(times, known_t, np.hstack([rows["position"], rows["velocity"]]))
        motion[~are_bridged(times, known_t, rows["on_ground"], _LONGEST_GAP_S)] = math.nan
        return motion


def are_bridged(times: Array, known_t: Array, standing: NDArray[np.bool_], gap_s: float) -> NDArray[np.bool_]:
    """Return which `times` lie in a gap of at most `gap_s` in `known_t`, or beside `standing` samples."""
    after = np.searchsorted(known_t, times - TIME_TOLERANCE_S)
    before = np.searchsorted(known_t, times + TIME_TOLERANCE_S) - 1
    is_inside = (before >= 0) & (after < len(known_t))
    before = before.clip(0)
    after = after.clip(max=len(known_t) - 1)
    is_short = is_inside & (known_t[after] - known_t[before] <= gap_s)
    return np.asarray(is_short | (standing[before] & standing[after]))


@dataclass(frozen=True)
class PhaseTimes:
    """When the search, the pursuit and the landing began. Infinity for one that never did."""

    search_t: float
    pursuit_t: float
    landing_t: float

    def at(self, t: float) -> Phase:
        t += TIME_TOLERANCE_S
        if t >= self.landing_t:
            return Phase.LANDING
        if t >= self.pursuit_t:
            return Phase.PURSUIT
        return Phase.SEARCH if t >= self.search_t else Phase.TAKEOFF

    def in_pursuit(self, times: Array) -> NDArray[np.bool_]:
        return (times + TIME_TOLERANCE_S >= self.pursuit_t) & (times + TIME_TOLERANCE_S < self.landing_t)


def step_times(team: Sequence[TimedVehicle], rate_hz: int) -> Array:
    """Return evenly spaced times over all the recordings, in step with the first vehicle's frames."""
    start_t = min(each.times[0] - _UNRECORDED_S * (not each.rows["on_ground"][0]) for each in team)
    end_t = max(each.times[-1] + _UNRECORDED_S * (not each.rows["on_ground"][-1]) for each in team)
    if not end_t - start_t <= LONGEST_FLIGHT_S:
        raise InputError(
            f"{team[0].recording.folder}: the team's recordings span {end_t - start_t:.0f} s, past the limit "
            f"of {LONGEST_FLIGHT_S:.0f} s"
        )
    anchor_t = team[0].times[len(team[0].times) // 2]
    first = math.ceil((max(start_t, 0.0) - anchor_t) * rate_hz - TIME_TOLERANCE_S)
    last = round((end_t - anchor_t) * rate_hz)
    return np.asarray(anchor_t + np.arange(first, last + 1) / rate_hz).round(6).clip(0)


def phase_times(team: Sequence[TimedVehicle], acquire_timeout_s: float) -> PhaseTimes:
    """Find the phases from what the observers did, since no simulator called them.

    The pursuit begins once all follow, or `acquire_timeout_s` after the first does. If none ever does, it
    begins that long after the search. It ends when the operator ends it, or when the team leaves it.
    """
    out = [(each, t) for each in team if (t := each.first(each.rows["is_out"])) is not None]
    if not out:
        return PhaseTimes(math.inf, math.inf, math.inf)
    first_out_t = min(t for _, t in out)
    search_t = max(t for _, t in out if t <= first_out_t + _LATE_S)

    following = [each.first(each.rows["following"], search_t) for each, _ in out]
    found = [t for t in following if t is not None]
    pursuit_t = min(found, default=search_t) + acquire_timeout_s
    if None not in following:
        pursuit_t = min(pursuit_t, max(found))

    left = [each.first(each.rows["leaving"], t) for each, t in out]
    # One that never leaves is there for its last period too.
    last_t = max(t or each.times[-1] + 2 * TIME_TOLERANCE_S for t, (each, _) in zip(left, out, strict=True))
    called_home = [t for t in left if t is not None and t >= last_t - _CALLED_HOME_S]
    ended = [each.first(each.rows["pursuit_over"], t) for each, t in out]
    landing_t = min([last_t, *called_home, *filter(None, ended)])
    return PhaseTimes(search_t, pursuit_t, float(landing_t))
