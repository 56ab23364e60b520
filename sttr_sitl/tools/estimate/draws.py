"""Simulated measurements, with their truth, as arrays."""

from dataclasses import dataclass, fields, replace

import numpy as np

from sttr_sitl.core.stamped import Array, Measurement
from sttr_sitl.formats.logs import BearingLog, Miss, Track

STEP_S = 0.1
"""The time step of the authors' simulation code."""


@dataclass(frozen=True)
class Draws:
    """Monte Carlo runs at the same times. Observers' arrays are (runs, steps, observers, 3), in SI units."""

    truth: Array
    """The target's position and velocity, (runs, steps, 6)."""
    position: Array
    velocity: Array
    bearing: Array
    """Unit vectors to the target. NaN where the detection was missed."""
    rate: Array
    """The bearing rate, in rad/s."""
    rate_age_s: float = 0.0

    @property
    def times(self) -> Array:
        return step_times(self.truth.shape[1] * STEP_S)

    def runs(self, which: slice) -> "Draws":
        """A subset of the runs."""
        return replace(self, **{each.name: getattr(self, each.name)[which] for each in fields(self)[:-1]})

    def track(self, run: int = 0) -> Track:
        """One run's truth."""
        return Track(self.times, self.truth[run, :, :3], self.truth[run, :, 3:])

    def log(self, run: int = 0) -> BearingLog:
        """One run's measurements, as a bearing log."""
        count = self.position.shape[2]
        names = tuple(f"obs{index:0{len(str(count - 1))}}" for index in range(count))
        measurements = []
        misses = []
        for step, t in enumerate(self.times.tolist()):
            for index, name in enumerate(names):
                at = run, step, index
                place = t, name, self.position[at], self.velocity[at]
                if np.isnan(self.bearing[at][0]):
                    misses.append(Miss(*place))
                else:
                    measurements.append(Measurement(*place, self.bearing[at], self.rate[at], self.rate_age_s))
        return BearingLog(self.times, names, tuple(measurements), tuple(misses))


def step_times(duration_s: float) -> Array:
    """The time in s at the end of each step, (steps,)."""
    return np.arange(1, round(duration_s / STEP_S) + 1) / round(1 / STEP_S)


def unit(vectors: Array) -> Array:
    """Vectors (..., 3) scaled to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def across(vectors: Array, bearings: Array) -> Array:
    """P_g v, (..., 3): the part of each vector that is perpendicular to its unit bearing."""
    return vectors - bearings * (bearings * vectors).sum(-1, keepdims=True)


def bearing_and_rate(truth: Array, position: Array, velocity: Array) -> tuple[Array, Array]:
    """The exact bearing g (1) and its rate h (5) in rad/s, each (..., n, 3).

    `truth` (..., 6) is the target's state. `position` and `velocity` (..., n, 3) are the observers'.
    """
    offset = truth[..., None, :3] - position
    bearing = unit(offset)
    return bearing, across(truth[..., None, 3:] - velocity, bearing) / np.linalg.norm(offset, axis=-1)[
        ..., None
    ]
