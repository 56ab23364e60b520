"""How far a vehicle would truly be from its course, by GPS errors and by its lag in following.

The target flies by its GPS, and the team goes with it. The scenario's seed decides that error, so it is known
before the flight, but for the few seconds by which the pursuit may start earlier or later.
"""

import math
from dataclasses import replace

import numpy as np

from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.sensor_errors import SensorErrors
from sttr_sitl.sim.truth import TARGET, true_airframes
from sttr_sitl.tools.check.course import PATH_SAMPLE_S, Course, Stage, Stretch

_SIGMAS = 2.0
"""An error that is not known is taken to reach this many σ."""
_START_SIGMA_S = 5.0
"""The forecast of when the pursuit starts is about this far off."""
_TRACKING_ERROR_M = 0.3
"""An autopilot keeps this near to a path that it is given."""
_FOLLOWING_ERROR_M = 1.5
"""An observer is this far from its place in an ordinary turn, by its lag and its estimate's error."""


class Straying:
    """A reach is how far (2,) in m a vehicle's body may get from a line, on the map and in height."""

    def __init__(self, course: Course) -> None:
        sizes = course.scenario.sensors.sizes
        self._course = course
        self._airframes = true_airframes(course.scenario)
        self._gps_m = _SIGMAS * np.array([sizes.position_sigma_m, sizes.height_sigma_m])
        self._unknown_share = math.sqrt(-math.expm1(-2 * _START_SIGMA_S / sizes.position_memory_s))
        """The share of a GPS error's σ by which it wanders in that time."""
        self._drifts = self._target_drifts() if self._gps_m.any() else np.zeros_like(course.path)

    def reach_on_any_seed(self, stretch: Stretch) -> Array:
        """Return the reach about a stretch as it was planned."""
        return self._reach_without_gps(stretch) + self._gps_m

    def on_this_seed(self, stretch: Stretch) -> tuple[Stretch, Array]:
        """Return a stretch as it would be flown with the scenario's seed, and the reach about that."""
        if not (stretch.vehicle == TARGET or self._follows(stretch)):
            return stretch, self.reach_on_any_seed(stretch)
        drifts = {Stage.OUT: self._drifts[0], Stage.PURSUIT: self._drifts, Stage.LANDING: self._drifts[-1]}
        flown = replace(stretch, points=stretch.points + drifts[stretch.stage])
        return flown, self._reach_without_gps(stretch) + self._unknown_share * self._gps_m

    def _follows(self, stretch: Stretch) -> bool:
        """Whether an observer's place in the stretch depends on where the target truly is."""
        is_with_target = stretch.stage in (Stage.PURSUIT, Stage.LANDING)
        return stretch.vehicle != TARGET and is_with_target and self._course.pursues

    def _reach_without_gps(self, stretch: Stretch) -> Array:
        frame = self._airframes[stretch.vehicle]
        error_m = _FOLLOWING_ERROR_M if self._follows(stretch) else _TRACKING_ERROR_M
        return np.array([frame.width_m / 2, frame.leg_m]) + error_m

    def _target_drifts(self) -> Array:
        """Return the target's true position less its reported one (n, 3), at each sample of its path."""
        course = self._course
        errors = SensorErrors(course.scenario, TARGET)
        times = course.pursuit_start_s + np.arange(len(course.path)) * PATH_SAMPLE_S
        drifts = []
        for periods in np.diff(np.round(times * course.scenario.camera.rate_hz).astype(int), prepend=0):
            for _ in range(periods):
                errors.step()
            drifts.append(-errors.position)
        return np.array(drifts)
