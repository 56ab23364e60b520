"""How far estimates are from the truth. Each figure is None when there are no data for it."""

from dataclasses import dataclass

import numpy as np

from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import Track

LAG_RANGE_S = (-1.0, 3.0)
"""Covers the paper's estimators, whose lags are under 1 s, with room for worse."""
_LAG_STEPS_S = (0.1, 0.01, 0.001)
"""The search goes from coarse to fine, down to a millisecond."""
_STEADY_M_S = 0.1
"""A velocity that varies less than this looks the same at every delay."""


@dataclass(frozen=True)
class Accuracy:
    position_rmse_m: float | None
    velocity_rmse_m_s: float | None
    velocity_lag_s: float | None
    median_position_error_m: float | None
    median_velocity_error_m_s: float | None


def rmse(errors: Array) -> float | None:
    """√(mean ‖e‖²) over errors (n, 3) or (n,)."""
    return float(np.sqrt(np.square(errors).sum() / len(errors))) if len(errors) else None


def median(values: Array) -> float | None:
    return float(np.median(values)) if len(values) else None


def interpolate(times: Array, known_times: Array, values: Array) -> Array:
    """`values` (m, k), known at increasing times, at `times` (n,)."""
    return np.column_stack([np.interp(times, known_times, column) for column in values.T])


def velocity_lag(times: Array, velocities: Array, true_times: Array, true_velocities: Array) -> float | None:
    """The delay τ in s, to 1 ms, that minimises Σ ‖v̂(t) − v(t − τ)‖².

    `times` (n,) may repeat and need no order, so several observers can be passed together. Beyond its
    ends the truth keeps its first and last value. None if the true velocity hardly changes.
    """
    if len(times) < 2 or len(true_times) < 2 or not np.isfinite(velocities).all():
        return None
    # Estimates at one time enter the sum only through their mean and their number.
    moments, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(which, column) for column in velocities.T]) / counts[:, None]
    if np.linalg.norm(interpolate(moments, true_times, true_velocities).std(axis=0)) < _STEADY_M_S:
        return None

    def cost(lag: float) -> float:
        return float(
            counts @ np.square(means - interpolate(moments - lag, true_times, true_velocities)).sum(1)
        )

    low, high = LAG_RANGE_S
    for step in _LAG_STEPS_S:
        best = min(np.arange(low, high + step / 2, step), key=cost)
        low = max(best - step, low)
        high = min(best + step, high)
    return round(float(best), 3) + 0.0


def accuracy(times: Array, positions: Array, velocities: Array, truth: Track) -> Accuracy:
    """Score estimates (n, 3) at `times` (n,). Those outside the truth's span are left out."""
    covered = (times >= truth.times[0]) & (times <= truth.times[-1])
    times = times[covered]
    positions = positions[covered]
    velocities = velocities[covered]
    misplaced = np.linalg.norm(positions - interpolate(times, truth.times, truth.positions), axis=1)
    mispaced = np.linalg.norm(velocities - interpolate(times, truth.times, truth.velocities), axis=1)
    lag = velocity_lag(times, velocities, truth.times, truth.velocities)
    return Accuracy(rmse(misplaced), rmse(mispaced), lag, median(misplaced), median(mispaced))
