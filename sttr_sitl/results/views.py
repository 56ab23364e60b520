"""Judging each measurement against what the camera really had in view."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.errors import interpolate
from sttr_sitl.results.trace import Trace
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.truth import TARGET, true_airframes

_NOISE_SIGMAS = 4.0
"""Synthetic noise can move a box off the vehicle that it was made from, by up to about this many σ."""
_TRUTH_ERROR_M = 2.0
"""In a real flight, a true bearing may pass this far from the target's log: GPS errors wander."""
_POINTING_ERROR_RAD = math.radians(5)
"""And by this angle more, which is what an ordinary compass leaves before self-calibration has settled."""


@dataclass(frozen=True)
class ViewErrors:
    """Each is (steps, observers). The errors are NaN where the true target was not measured."""

    on_target: NDArray[np.bool_]
    bearing_error: Array
    rate_error: Array


def judge_views(trace: Trace, target: Array, scenario: Scenario, camera: Camera, is_real: bool) -> ViewErrors:
    """Judge each measurement against the `target`'s true positions (steps, 3)."""
    cameras = trace["position"] + trace["world_from_body"] @ np.array(scenario.camera.offset_m)
    to_target = target[:, None] - cameras
    lags_s = np.nan_to_num(trace["frame_lag_s"]) * is_real
    true_bearings = _earlier(trace["t"], to_target, lags_s) if is_real and len(trace) else to_target
    bearing_error = _angle(trace["bearing"], true_bearings)
    if is_real:
        reach = np.arctan2(_TRUTH_ERROR_M, np.linalg.norm(to_target, axis=2)) + _POINTING_ERROR_RAD
        on_target = trace["measured"] & (bearing_error <= reach)
    else:
        on_target = _boxes_the_target(trace, to_target, scenario, camera)
    true_rates = _true_rates(trace["t"], to_target, np.nan_to_num(trace["rate_age_s"]) + lags_s)
    rate_error = np.linalg.norm(trace["rate"] - true_rates, axis=2)
    return ViewErrors(
        on_target, *(np.where(on_target, error, math.nan) for error in (bearing_error, rate_error))
    )


def _boxes_the_target(
    trace: Trace, to_target: Array, scenario: Scenario, camera: Camera
) -> NDArray[np.bool_]:
    """A measurement is of the target if its box overlaps the target, and no other vehicle is more central."""
    off = _angle(_rays(trace, camera)[:, :, None], trace["in_picture"])
    off_target = off[..., 0]
    off_teammate = np.nan_to_num(off[..., 1:], nan=math.inf).min(axis=2)
    width = np.arctan2(true_airframes(scenario)[TARGET].width_m, np.linalg.norm(to_target, axis=2))
    # A box that is far too large is of the background, wherever the target is in it.
    reach = (width + np.fmin(trace["box_px"] / camera.fx, 2 * width)) / 2
    if scenario.perception.kind == "synthetic":
        reach += _NOISE_SIGMAS * scenario.perception.synthetic.pixel_sigma / camera.fx
    return np.asarray(trace["measured"] & (off_target <= reach) & (off_target <= off_teammate))


def _rays(trace: Trace, camera: Camera) -> Array:
    """Each measured pixel's ray in the camera frame. Without a pixel, the measured bearing's."""
    rays = (trace["bearing"][:, :, None] @ trace["world_from_camera"])[:, :, 0]
    if (boxed := np.isfinite(trace["pixel"]).all(axis=2)).any():
        rays[boxed] = camera.rays(trace["pixel"][boxed])
    return rays


def _true_rates(times: Array, to_target: Array, ages_s: Array) -> Array:
    """The true bearing's rate `ages_s` (steps, observers) before each step, by differences."""
    if len(times) < 2:
        return np.full_like(to_target, math.nan)
    rates = np.diff(_unit(to_target), axis=0) / np.diff(times)[:, None, None]
    middles = (times[1:] + times[:-1]) / 2
    return np.stack(
        [interpolate(times - age, middles, rates[:, i]) for i, age in enumerate(ages_s.T)], axis=1
    )


def _earlier(times: Array, vectors: Array, ages_s: Array) -> Array:
    """Each observer's vectors (steps, observers, 3) as they were `ages_s` before each step."""
    then = np.stack(
        [interpolate(times - age, times, vectors[:, i]) for i, age in enumerate(ages_s.T)], axis=1
    )
    return np.where(np.isnan(then), vectors, then)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.finfo(float).tiny)


def _angle(a: Array, b: Array) -> Array:
    return 2 * np.arcsin(np.minimum(np.linalg.norm(_unit(a) - _unit(b), axis=-1) / 2, 1.0))
