"""Each metric as samples over steps and observers, so that any window or observer can be judged alike."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.errors import median, rmse, velocity_lag
from sttr_sitl.results.trace import Trace, in_pursuit, in_window
from sttr_sitl.results.views import judge_views
from sttr_sitl.scenario.metrics import shadow_metric
from sttr_sitl.scenario.model import Scenario

Mask = NDArray[np.bool_]
MISLEADING_M = 3.0
"""A trusted estimate that is further off than this would use up the default gate on separation."""


@dataclass(frozen=True)
class Samples:
    values: Array
    """(steps, observers). NaN where there is no sample."""
    reduce: Callable[[Array], float | None]


class Metrics:
    """The metrics of one flight. A metric is None if it has no data, or if an estimate was not finite."""

    def __init__(self, trace: Trace, scenario: Scenario, camera: Camera) -> None:
        self.trace, self._observers = trace, scenario.observers.names
        with np.errstate(invalid="ignore", over="ignore"):
            self.samples = _perception(trace, scenario, camera) | _distances(trace, scenario) | _status(trace)
            self.samples |= _relative(trace) | _keeping_up(trace)
            self._lags: dict[str, int] = {}
            for k, shadow in enumerate((None, *scenario.estimator.shadows)):
                named = str if shadow is None else lambda name, shadow=shadow: shadow_metric(shadow, name)
                errors = np.linalg.norm(trace["estimate"][:, :, k] - trace["target"][:, None], axis=3)
                errors[np.isnan(errors)] = math.inf
                for part, name in enumerate(("position_rmse_m", "velocity_rmse_m_s")):
                    self.samples[named(name)] = Samples(
                        _where(_estimating(trace, k), errors[..., part]), rmse
                    )
                self._lags[named("velocity_lag_s")] = k

    def scope(
        self,
        name: str,
        start_s: float | None = None,
        end_s: float | None = None,
        observers: Sequence[str] = (),
    ) -> Mask:
        """Which (steps, observers) count for a metric in a window of the pursuit."""
        steps = in_window(self.trace, start_s, end_s)
        if name not in ("min_flight_separation_m", "min_keep_out_distance_m"):
            steps &= in_pursuit(self.trace)
        return np.outer(steps, [not observers or observer in observers for observer in self._observers])

    def value(self, name: str, scope: Mask | None = None) -> float | None:
        scope = self.scope(name) if scope is None else scope
        with np.errstate(invalid="ignore", over="ignore"):
            value = self._value(name, scope)
        return float(value) if value is not None and math.isfinite(value) else None

    def _value(self, name: str, scope: Mask) -> float | None:
        trace = self.trace
        if name in self._lags:
            k = self._lags[name]
            steps, observers = np.nonzero(scope & _estimating(trace, k))
            velocities = trace["estimate"][steps, observers, k, 1]
            return velocity_lag(trace["t"][steps], velocities, trace["t"], trace["target"][:, 1])
        if name == "real_time_factor":
            times, wall = (trace[clock][scope.any(axis=1)] for clock in ("t", "wall_s"))
            return np.ptp(times) / np.ptp(wall) if len(wall) and np.ptp(wall) > 0 else None
        if name.endswith("_packet_fraction"):
            sent, part = (trace[count].sum(axis=1)[scope].sum() for count in ("sent", name.split("_")[0]))
            return part / sent if sent else None
        values = self.samples[name].values[scope]
        values = values[~np.isnan(values)]
        return self.samples[name].reduce(values) if len(values) else None


def _where(counted: Mask, values: Array | Mask) -> Array:
    return np.where(counted, values, math.nan)


def _estimating(trace: Trace, estimator: int) -> Mask:
    return trace["estimated"][:, :, estimator] & ~trace["landing"]


def _perception(trace: Trace, scenario: Scenario, camera: Camera) -> dict[str, Samples]:
    views, flying = judge_views(trace, scenario, camera), ~trace["landing"]
    index = np.arange(len(trace))[:, None]
    seen = views.on_target | ~flying | ~in_pursuit(trace)[:, None]
    gaps = (index - np.maximum.accumulate(np.where(seen, index, -1), axis=0)) / scenario.camera.rate_hz
    return {
        "tracked_fraction": Samples(_where(flying, views.on_target), np.mean),
        "wrong_target_fraction": Samples(_where(flying & trace["measured"], ~views.on_target), np.mean),
        "median_bearing_error_deg": Samples(_where(flying, np.degrees(views.bearing_error)), median),
        "median_rate_error_deg_s": Samples(_where(flying, np.degrees(views.rate_error)), median),
        "longest_gap_s": Samples(_where(flying, gaps), np.max),
    }


def _distances(trace: Trace, scenario: Scenario) -> dict[str, Samples]:
    positions = trace["position"]
    to_target = np.linalg.norm(positions - trace["target"][:, None, 0], axis=2)
    pairs = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=3)
    to_teammate = np.where(np.eye(positions.shape[1], dtype=bool), math.inf, pairs).min(axis=2)
    nearest = Samples(np.minimum(to_target, to_teammate), np.min)
    off_station = np.abs(to_target - scenario.pursuit.standoff_m)
    keep_out = np.full(to_target.shape, math.nan)
    for index in np.ndindex(keep_out.shape) if scenario.safety.keep_out else ():
        keep_out[index] = min(volume.clearance(positions[index])[1] for volume in scenario.safety.keep_out)
    return {
        "min_keep_out_distance_m": Samples(keep_out, np.min),
        "standoff_rmse_m": Samples(_where(~trace["landing"], off_station), rmse),
        "min_separation_m": nearest,
        "min_flight_separation_m": nearest,
        "min_observer_separation_m": Samples(to_teammate, np.min),
        "min_target_distance_m": Samples(to_target, np.min),
    }


def _relative(trace: Trace) -> dict[str, Samples]:
    """Of the target as seen from the observer: (estimate − own) − (true target − true own)."""
    believed, true = (
        trace["estimate"][:, :, 0, 0] - trace["own"],
        trace["target"][:, None, 0] - trace["position"],
    )
    errors = np.nan_to_num(np.linalg.norm(believed - true, axis=2), nan=math.inf, posinf=math.inf)
    misleading = trace["trusted"] & (errors > MISLEADING_M)
    return {
        "relative_position_rmse_m": Samples(_where(_estimating(trace, 0), errors), rmse),
        "misleading_fraction": Samples(_where(~trace["landing"], misleading), np.mean),
    }


def _keeping_up(trace: Trace) -> dict[str, Samples]:
    counted, latencies_s = trace["live"][:, None] & ~trace["landing"], trace["latency_s"]
    return {
        "frame_to_setpoint_s": Samples(_where(counted, latencies_s), lambda each: np.percentile(each, 99)),
        "dropped_frame_fraction": Samples(_where(counted, np.isnan(latencies_s)), np.mean),
    }


def _status(trace: Trace) -> dict[str, Samples]:
    flags = {
        "estimated": trace["estimated"][:, :, 0],
        "trusted": trace["trusted"],
        "following": trace["following"],
        "limit_conflict": trace["gave_way"],
    }
    return {f"{name}_fraction": Samples(_where(~trace["landing"], on), np.mean) for name, on in flags.items()}
