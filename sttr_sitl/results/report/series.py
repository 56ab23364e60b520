"""The numbers that the report's plots draw."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.stamped import Array
from sttr_sitl.results.metrics import Metrics
from sttr_sitl.results.trace import true_pose_errors
from sttr_sitl.scenario.metrics import shadow_metric
from sttr_sitl.scenario.model import Scenario

MAX_POINTS = 2000
"""A longer run is drawn in blocks of steps, each with its worst error and its least distance."""
_DECIMALS = 3
"""Millimetres, which keeps the page small."""
_METRES_AND_DEGREES = np.array([1, 1, 1, math.degrees(1), math.degrees(1)])


def drawn(values: Array, worst: np.ufunc | None = None) -> list[Any]:
    """At most MAX_POINTS of the steps, on the last axis: each block's first value, or its `worst`."""
    blocks = _blocks(len(values))
    thinned = values[blocks] if worst is None else worst.reduceat(values, blocks, axis=0)
    return list(np.moveaxis(thinned, 0, -1).round(_DECIMALS).tolist())


def _blocks(steps: int) -> NDArray[np.intp]:
    return np.arange(0, steps, math.ceil(steps / MAX_POINTS))


def plot_series(metrics: Metrics, scenario: Scenario) -> dict[str, Any]:
    """Lists with time as their last axis, after the observer and the coordinate where there are those."""
    trace = metrics.trace
    blocks = _blocks(len(trace))

    def sampled(name: str, worst: np.ufunc) -> list[Any]:
        return drawn(metrics.samples[name].values, worst)

    def shadow_error(shadow: str, name: str) -> list[Any]:
        squares = np.ma.masked_invalid(metrics.samples[shadow_metric(shadow, name)].values) ** 2
        return drawn(np.sqrt(squares.mean(axis=1).filled(math.nan)), np.fmax)

    def calibration() -> dict[str, Any] | None:
        if np.isnan(trace["pose_error"]).all():
            return None
        estimated, sigma = np.moveaxis(trace["pose_error"][..., :5], 2, 0)
        true = true_pose_errors(trace) if metrics.field is None else np.full_like(estimated, math.nan)
        parts = {"true": true, "estimated": estimated, "sigma": sigma}
        return {name: drawn(part * _METRES_AND_DEGREES) for name, part in parts.items()}

    sent, lost, late = (
        np.add.reduceat(trace[n], blocks, axis=0, dtype=float) for n in ("sent", "lost", "late")
    )
    names = scenario.observers.names
    times = trace["t"][blocks].round(_DECIMALS)
    with np.errstate(invalid="ignore", over="ignore"):
        return {
            "t": times.tolist(),
            "target": drawn(trace["target"][:, 0]),
            "targetVelocity": drawn(trace["target"][:, 1]),
            "position": drawn(trace["position"]),
            "estimate": drawn(np.where(trace["landing"][..., None], math.nan, trace["estimate"][:, :, 0, 0])),
            "velocity": drawn(trace["estimate"][:, :, 0, 1]),
            "battery": drawn(100 * trace["battery"], np.fmin),
            "positionError": sampled("position_rmse_m", np.fmax),
            "relativeError": sampled("relative_position_rmse_m", np.fmax),
            "calibration": calibration(),
            "velocityError": sampled("velocity_rmse_m_s", np.fmax),
            "positionSigma": drawn(np.sqrt(trace["variance"][..., :3].sum(axis=2))),
            "velocitySigma": drawn(np.sqrt(trace["variance"][..., 3:].sum(axis=2))),
            "trusted": sampled("trusted_fraction", np.fmin),
            "bearingError": sampled("median_bearing_error_deg", np.fmax),
            "rateError": sampled("median_rate_error_deg_s", np.fmax),
            "observability": drawn(trace["observability"], np.fmin),
            "targetDistance": sampled("min_target_distance_m", np.fmin),
            "closestObservers": drawn(
                metrics.samples["min_observer_separation_m"].values.min(axis=1), np.fmin
            ),
            "shadows": [
                {
                    "name": shadow,
                    "positionError": shadow_error(shadow, "position_rmse_m"),
                    "velocityError": shadow_error(shadow, "velocity_rmse_m_s"),
                }
                for shadow in scenario.estimator.shadows
            ],
            "links": [
                {
                    "name": f"{names[i]} → {names[j]}",
                    "sent": (sent[:, i, j] > 0).astype(int).tolist(),
                    "lost": times[lost[:, i, j] > 0].tolist(),
                    "late": times[late[:, i, j] > 0].tolist(),
                }
                for i, j in np.argwhere(sent.sum(axis=0))
            ],
        }
