"""Where the camera is and how it has turned, from the autopilot's odometry and the gyro."""

from dataclasses import dataclass, field

import numpy as np

from sttr_sitl.autonomy.perception.camera_settings import CameraSettings
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import from_rotvec
from sttr_sitl.core.stamped import Array, Gyro, Odometry, Sensors

_KEPT_SAMPLES = 1000
"""Four seconds of PX4's gyro, which is more than any step and clock offset together."""
_LONGEST_STEP_S = 0.45
"""Frames further apart than this give no rate."""
LONGEST_GYRO_GAP_S = 0.055
"""Nor do frames between which the gyro fell silent for longer than this."""


@dataclass(frozen=True)
class Step:
    """The camera's motion since the previous frame."""

    dt: float
    before_from_now: Array
    """Takes a direction in the camera frame now to the camera frame then."""
    velocity: Array
    """The camera's mean velocity over the interval."""
    skew_before: Array = field(default_factory=lambda: np.zeros(3))
    """The previous frame's `skew`."""


@dataclass(frozen=True)
class CameraPose:
    """The camera at a frame's time, as the autopilot reports it."""

    t: float
    position: Array
    velocity: Array
    """The body's."""
    world_from_camera: Array
    step: Step | None
    rate: Array = field(default_factory=lambda: np.zeros(3))
    """The body's angular velocity, in the world frame."""
    skew: Array = field(default_factory=lambda: np.zeros(3))
    """The camera's rotation vector over a rolling shutter's readout, in its own frame."""
    clock_s: float = 0.0
    """The autopilot's clock minus the camera's, as far as this allows for it."""

    def unskew(self, ray: Array, row: float, camera: Camera, before: bool = False) -> Array:
        """A ray that was exposed with that row, as it was with the middle row. `before` is the last frame."""
        skew = self.step.skew_before if before and self.step else self.skew
        return from_rotvec(skew * ((row - camera.cy) / camera.height)) @ ray if skew.any() else ray


def camera_rate(body_rate: Array, world_from_body: Array, body_from_camera: Array, gimbal: bool) -> Array:
    """The camera's angular velocity in its own frame. A gimbal passes on only the turn about the vertical."""
    if gimbal:
        body_rate = world_from_body[2] * (world_from_body[2] @ body_rate)
    return body_rate @ body_from_camera


def integrate(gyro: Gyro, start: float, end: float) -> Array:
    """The rotation body(start)_from_body(end). The first and last samples also cover all time beyond them.

    It is exp(Σθᵢ + ½ Σ (θ₁ + … + θᵢ₋₁) × θᵢ) with θᵢ = ωᵢ Δtᵢ; the second sum is the coning term.
    """
    if end < start:
        return integrate(gyro, end, start).T
    if end == start or not len(gyro.times):
        return np.eye(3)
    first, last = np.minimum(np.searchsorted(gyro.times, (start, end)), len(gyro.times) - 1)
    edges = np.concatenate([[start], gyro.times[first:last], [end]])
    turns = gyro.rates[first : last + 1] * (edges[1:] - edges[:-1])[:, None]
    so_far = turns.cumsum(axis=0)
    products = so_far.T @ turns
    return from_rotvec(so_far[-1] + (products - products.T)[(1, 2, 0), (2, 0, 1)] / 2)


def _covers(gyro: Gyro, start: float, end: float) -> bool:
    """Whether the gyro has no long gap in the interval, counting one that began before it."""
    first, last = np.searchsorted(gyro.times, (start, end), side="right")
    near = gyro.times[max(first - 1, 0) : last]
    if not len(near):
        return False
    edges = np.concatenate([[min(start, near[0])], near, [end]])
    return bool((edges[1:] - edges[:-1]).max() <= LONGEST_GYRO_GAP_S)


def _velocity_at(t: float, before: Odometry, now: Odometry) -> Array:
    """Odometry is older than its frame, so the middle of two frames is not the middle of their odometry."""
    share = min(max((t - before.t) / (now.t - before.t), 0.0), 1.0) if now.t > before.t else 1.0
    return before.velocity + share * (now.velocity - before.velocity)


class Egomotion:
    """Carries the newest odometry to each frame's time with the gyro."""

    def __init__(self, mount: CameraSettings, readout_s: float = 0.0) -> None:
        self._offset, self._clock_offset_s = np.array(mount.offset_m), mount.clock_offset_s
        self._readout_s, self._gimbal = readout_s, mount.mount == "gimbal"
        self._gyro = Gyro(np.empty(0), np.empty((0, 3)))
        self._before: Sensors | None = None
        self._skew = np.zeros(3)

    def update(self, sensors: Sensors, clock_s: float = 0.0) -> CameraPose:
        """The pose at this frame. `clock_s` is the autopilot's clock minus the camera's."""
        t, odometry, before, mount = (
            sensors.t + clock_s,
            sensors.odometry,
            self._before,
            sensors.body_from_camera,
        )
        kept = max(_KEPT_SAMPLES, len(sensors.gyro.times))
        self._before = sensors
        gyro = self._gyro = Gyro(
            np.concatenate([self._gyro.times, sensors.gyro.times - self._clock_offset_s])[-kept:],
            np.concatenate([self._gyro.rates, sensors.gyro.rates])[-kept:],
        )
        world_from_body = odometry.world_from_body @ integrate(gyro, odometry.t, t)
        position = odometry.position + odometry.velocity * (t - odometry.t) + world_from_body @ self._offset
        rate = (
            gyro.rates[min(int(np.searchsorted(gyro.times, t)), len(gyro.times) - 1)]
            if len(gyro.times)
            else np.zeros(3)
        )
        skew_before, self._skew = (
            self._skew,
            self._readout_s * camera_rate(rate, world_from_body, mount, self._gimbal),
        )
        step, dt = None, 0.0 if before is None else sensors.t - before.t
        if before is not None and 0 < dt <= _LONGEST_STEP_S and _covers(gyro, before.t + clock_s, t):
            turn = integrate(gyro, before.t + clock_s, t)
            swing = world_from_body @ (self._offset - self._offset @ turn) / dt
            velocity = _velocity_at(t - dt / 2, before.odometry, odometry) + swing
            step = Step(dt, before.body_from_camera.T @ turn @ mount, velocity, skew_before)
        attitude, rate = world_from_body @ mount, world_from_body @ rate
        return CameraPose(sensors.t, position, odometry.velocity, attitude, step, rate, self._skew, clock_s)
