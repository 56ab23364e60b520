"""Each metric as samples over steps and observers, so that any window or observer can be judged alike."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.coverage import in_gaps, is_measured, unknown_steps
from sttr_sitl.results.errors import median, rmse, velocity_lag
from sttr_sitl.results.field_flight import FieldFlight
from sttr_sitl.results.trace import Trace, in_pursuit, in_window
from sttr_sitl.results.views import ViewErrors, judge_views
from sttr_sitl.scenario.metrics import OBSERVERS_FLYING, shadow_metric
from sttr_sitl.scenario.model import Scenario

Mask = NDArray[np.bool_]
MISLEADING_M = 3.0
"""A trusted estimate that is further off than this would use up the default gate on separation."""
FAR_STANDOFFS = 2.0
"""An observer that is further from the target than this many standoffs is no longer following it."""
_ON_THE_GROUND_M = 0.5
"""A vehicle this low has not taken off, or is down. Legs are up to 0.3 m long, and no path is under 1 m."""
_NEAR_STEPS = 5
"""Further from an obstacle than so many steps' lengths, skipping a step's inside errs by under 3% of one."""
_POINTS_IN_A_STEP = 16
"""Nearer, the distance is taken at so many points of the step. They are 8 cm apart at 12 m/s and 10 Hz."""
_WHOLE_FLIGHT = (
    "min_flight_separation_m",
    "min_keep_out_distance_m",
    "min_obstacle_distance_m",
    "min_fence_distance_m",
    "min_ceiling_distance_m",
    "landing_error_m",
)
"""The metrics that cover take-off to landing. All others cover the pursuit."""


@dataclass(frozen=True)
class Samples:
    values: Array
    """(steps, observers). NaN where there is no sample."""
    reduce: Callable[[Array], float | None]


class Metrics:
    """The metrics of one flight. A metric is None if it has no data, or if an estimate was not finite."""

    def __init__(
        self, trace: Trace, scenario: Scenario, camera: Camera, field: FieldFlight | None = None
    ) -> None:
        """`field` is given for a real flight, whose trace has NaN for a position that nothing recorded."""
        self.trace = trace
        self.camera = camera
        self.field = field
        self._rate_hz = scenario.camera.rate_hz
        target = trace["target"][:, 0]
        if field is not None and field.truth is not None:
            target = target + field.truth.frame_offset_m
        self.target_for_team: Array = target
        """The target's true position (steps, 3), in the frame of the observers' true positions."""
        self._observers = scenario.observers.names
        with np.errstate(invalid="ignore", over="ignore"):
            is_up = trace["position"][..., 2] > _ON_THE_GROUND_M
            if field is not None:  # A computer that stalls leaves a gap, in which its vehicle still flies.
                is_up |= in_gaps(trace)
            grounded = trace["on_ground"] | ~is_up
            self.flying: Mask = ~grounded & ~trace["landing"]
            """(steps, observers): in the air, and neither flying home nor landing."""
            views = judge_views(trace, target, scenario, camera, is_real=field is not None)
            self.samples = _perception(trace, scenario, views) | _status(trace)
            self.samples |= _distances(trace, target, scenario, has_gaps=field is not None)
            self.samples |= _relative(trace, target, scenario, self.flying) | _keeping_up(trace)
            self.samples |= _airspace(trace, scenario) | _handling(trace, self.flying, grounded)
            self.samples["min_obstacle_distance_m"] = _obstacle_distances(trace["position"], scenario)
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
        for name, samples in self.samples.items() if field is not None else ():
            self.samples[name] = Samples(_where(~unknown_steps(trace, name), samples.values), samples.reduce)

    def is_measured(self, name: str, scope: Mask | None = None) -> bool:
        """Return False for a metric that a real flight's recordings give only in part, or not at all."""
        scope = self.scope(name) if scope is None else scope
        return self.field is None or is_measured(self.trace, name, scope, self._rate_hz)

    def scope(
        self,
        name: str,
        start_s: float | None = None,
        end_s: float | None = None,
        observers: Sequence[str] = (),
    ) -> Mask:
        """Which (steps, observers) count for a metric in a window of the pursuit."""
        steps = in_window(self.trace, start_s, end_s)
        if name not in _WHOLE_FLIGHT:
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
            known = ~np.isnan(trace["target"][:, 1, 0])
            steps, observers = np.nonzero(scope & _estimating(trace, k) & known[:, None])
            velocities = trace["estimate"][steps, observers, k, 1]
            return velocity_lag(trace["t"][steps], velocities, trace["t"][known], trace["target"][known, 1])
        if name == OBSERVERS_FLYING:
            counts = (self.flying & scope).sum(axis=1)[scope.any(axis=1)]
            return counts.min() if len(counts) else None
        if name == "real_time_factor":
            times, wall = (trace[clock][scope.any(axis=1)] for clock in ("t", "wall_s"))
            return np.ptp(times) / np.ptp(wall) if len(wall) and np.ptp(wall) > 0 else None
        if name.endswith("_packet_fraction"):
            sent, part = (trace[count].sum(axis=1)[scope].sum() for count in ("sent", name.split("_")[0]))
            return part / sent if sent else None
        values = self.samples[name].values[scope]
        values = values[~np.isnan(values)]
        return self.samples[name].reduce(values) if len(values) else None


def stretches(flags: Mask) -> list[slice]:
    """Return where each unbroken run of True is in `flags` (n,)."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges.tolist()]


def longest_stretch(flags: Mask) -> slice:
    """Return where the longest unbroken run of True is in `flags` (n,). It is empty if there is none."""
    return max(stretches(flags), key=lambda each: each.stop - each.start, default=slice(0, 0))


def _where(counted: Mask, values: Array | Mask) -> Array:
    return np.where(counted, values, math.nan)


def _estimating(trace: Trace, estimator: int) -> Mask:
    return trace["estimated"][:, :, estimator] & ~trace["landing"]


def _deciding(trace: Trace) -> Mask:
    """Where an observer's computer ran. A stalled one must not thin out a share of mistakes."""
    return trace["ran"] & ~trace["landing"]


def _perception(trace: Trace, scenario: Scenario, views: ViewErrors) -> dict[str, Samples]:
    flying = ~trace["landing"]
    index = np.arange(len(trace))[:, None]
    seen = views.on_target | ~flying | ~in_pursuit(trace)[:, None] | np.isnan(trace["target"][:, :1, 0])
    gaps = (index - np.maximum.accumulate(np.where(seen, index, -1), axis=0)) / scenario.camera.rate_hz
    return {
        "tracked_fraction": Samples(_where(flying, views.on_target), np.mean),
        "wrong_target_fraction": Samples(_where(flying & trace["measured"], ~views.on_target), np.mean),
        "median_bearing_error_deg": Samples(_where(flying, np.degrees(views.bearing_error)), median),
        "median_rate_error_deg_s": Samples(_where(flying, np.degrees(views.rate_error)), median),
        "longest_gap_s": Samples(_where(flying, gaps), np.max),
    }


def _least(distances_m: Array) -> Samples:
    """Samples whose least counts. One that is not a number leaves no data, so it cannot be skipped."""
    return Samples(np.where(np.isnan(distances_m), -math.inf, distances_m), np.min)


def _distances(trace: Trace, target: Array, scenario: Scenario, has_gaps: bool) -> dict[str, Samples]:
    """The distances between vehicles. With `has_gaps`, a vehicle whose position is NaN is passed over."""
    observers = trace["position"]
    vehicles = np.concatenate([observers, target[:, None]], axis=1)
    offsets = observers[:, :, None] - vehicles[:, None]
    itself = np.eye(observers.shape[1], vehicles.shape[1], dtype=bool)
    apart = np.where(itself, math.inf, np.linalg.norm(offsets, axis=3))
    passing = np.where(itself, math.inf, _closest_since_last_step(offsets))
    if has_gaps:
        apart[np.isnan(apart)] = math.inf
        passing[np.isnan(passing)] = math.inf
    to_target = apart[..., -1]
    off_station = np.nan_to_num(
        np.abs(to_target - scenario.pursuit.standoff_m), nan=math.inf, posinf=math.inf
    )
    return {
        "standoff_rmse_m": Samples(_where(~trace["landing"], off_station), rmse),
        "min_separation_m": _least(apart.min(axis=2)),
        "min_flight_separation_m": _least(np.minimum(apart, passing).min(axis=2)),
        "min_observer_separation_m": _least(apart[..., :-1].min(axis=2)),
        "min_target_distance_m": _least(to_target),
    }


def _closest_since_last_step(offsets: Array) -> Array:
    """Return the least length of `offsets` (steps, ..., 3) on the straight way from the step before.

    With a slow camera, two vehicles can pass each other between two steps.
    """
    moves = np.diff(offsets, axis=0, prepend=offsets[:1])
    squares = np.maximum(np.square(moves).sum(axis=-1), np.finfo(float).tiny)
    share_back = np.clip((offsets * moves).sum(axis=-1) / squares, 0, 1)
    return np.linalg.norm(offsets - share_back[..., None] * moves, axis=-1)


def _airspace(trace: Trace, scenario: Scenario) -> dict[str, Samples]:
    """Each observer's true distance from the fence, the ceiling and keep-out volumes. Negative past them."""
    positions = trace["position"]
    safety = scenario.safety
    keep_out = Samples(np.full(positions.shape[:2], math.nan), np.min)
    if safety.keep_out:
        keep_out = _least(_to_nearest(safety.keep_out, positions))
    return {
        "min_fence_distance_m": _least(safety.fence.depths(positions)),
        "min_ceiling_distance_m": _least(safety.ceiling_m - positions[..., 2]),
        "min_keep_out_distance_m": keep_out,
    }


def _obstacle_distances(positions: Array, scenario: Scenario) -> Samples:
    """Each observer's least distance from an obstacle's volume, on the straight way from the step before."""
    volumes = [obstacle.volume for obstacle in scenario.world.obstacles]
    if not volumes:
        return Samples(np.full(positions.shape[:2], math.nan), np.min)
    distances_m = _to_nearest(volumes, positions)
    moves = np.diff(positions, axis=0, prepend=positions[:1])
    near = distances_m < _NEAR_STEPS * np.linalg.norm(moves, axis=2)
    shares_back = np.arange(_POINTS_IN_A_STEP)[:, None, None] / _POINTS_IN_A_STEP
    distances_m[near] = _to_nearest(volumes, positions[near] - shares_back * moves[near]).min(axis=0)
    return _least(distances_m)


def _to_nearest(volumes: Sequence[KeepOut], points: Array) -> Array:
    """Return the signed distance in m from each of the `points` (..., 3) to the nearest volume."""
    return reduce(np.minimum, (volume.distances(points) for volume in volumes))


def _handling(trace: Trace, flying: Mask, grounded: Mask) -> dict[str, Samples]:
    """How far the observers tilt in flight, and how far from their pads they land."""
    tilt_deg = np.degrees(np.arccos(np.clip(trace["world_from_body"][..., 2, 2], -1, 1)))
    from_pad_m = np.linalg.norm(trace["position"][..., :2] - trace["position"][:1, :, :2], axis=2)
    # An observer that never took off has no landing. One that is still in the air leaves no data.
    at_the_end = np.arange(len(trace))[:, None] == len(trace) - 1
    took_off = (~grounded).any(axis=0)
    landed_m = np.where(grounded & np.isfinite(from_pad_m), from_pad_m, math.inf)
    return {
        "tilt_rms_deg": Samples(_where(flying, tilt_deg), rmse),
        "landing_error_m": Samples(_where(at_the_end & took_off, landed_m), np.max),
    }


def _relative(trace: Trace, target: Array, scenario: Scenario, flying: Mask) -> dict[str, Samples]:
    """The metrics of the target as seen from the observer: (estimate − own) − (true target − true own)."""
    believed = trace["estimate"][:, :, 0, 0] - trace["own"]
    true = target[:, None] - trace["position"]
    errors = np.nan_to_num(np.linalg.norm(believed - true, axis=2), nan=math.inf, posinf=math.inf)
    misleading = trace["trusted"] & (errors > MISLEADING_M)
    near = np.linalg.norm(true, axis=2) <= FAR_STANDOFFS * scenario.pursuit.standoff_m
    on_target = flying & trace["trusted"] & ~misleading & near
    return {
        "relative_position_rmse_m": Samples(_where(_estimating(trace, 0), errors), rmse),
        "misleading_fraction": Samples(_where(_deciding(trace), misleading), np.mean),
        "on_target_fraction": Samples(on_target.astype(float), np.mean),
    }


def _keeping_up(trace: Trace) -> dict[str, Samples]:
    counted = trace["live"][:, None] & ~trace["landing"]
    latencies_s = trace["latency_s"]
    return {
        "frame_to_setpoint_s": Samples(_where(counted, latencies_s), lambda each: np.percentile(each, 99)),
        "dropped_frame_fraction": Samples(_where(counted, np.isnan(latencies_s)), np.mean),
    }


def _status(trace: Trace) -> dict[str, Samples]:
    flags = {
        "estimated": trace["estimated"][:, :, 0],
        "trusted": trace["trusted"],
        "following": trace["following"],
    }
    shares = {f"{name}_fraction": _where(~trace["landing"], on) for name, on in flags.items()}
    shares["limit_conflict_fraction"] = _where(_deciding(trace), trace["gave_way"])
    return {name: Samples(values, np.mean) for name, values in shares.items()}
