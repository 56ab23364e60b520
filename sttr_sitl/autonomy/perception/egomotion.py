"""Works out where the camera is at each frame and how it has turned, from the odometry and the gyro."""

import operator
from dataclasses import dataclass, field

import numpy as np

from sttr_sitl.autonomy.perception.settings import CameraMount, CameraSettings
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import from_rotvec, turned
from sttr_sitl.core.stamped import Array, Gyro, Odometry, Sensors

LONGEST_GYRO_GAP_S = 0.055
"""Two frames give no rate if the gyro fell silent between them for longer than this. 20 Hz just suffices."""
_LONGEST_STEP_S = 0.45
"""Frames further apart than this give no rate. It allows one dropped frame at the lowest rate of 5 Hz."""
_KEPT_GYRO_SAMPLES = 1000
"""Four seconds of PX4's gyro, which is more than any step and clock offset together."""


@dataclass(frozen=True)
class CameraStep:
    """The camera's motion from the previous frame to this one."""

    dt: float
    """The time between the two frames, in s."""
    before_from_now: Array
    """The rotation (3, 3) that takes a direction in the camera frame now to the camera frame then."""
    velocity: Array
    """The camera's mean velocity (3,) over the interval, in m/s in the world frame."""
    skew_before: Array = field(default_factory=lambda: np.zeros(3))
    """The previous frame's `CameraPose.skew`."""


@dataclass(frozen=True)
class CameraPose:
    """The camera's pose and motion at a frame's time, as the autopilot reports them."""

    t: float
    position: Array
    """The camera's position (3,), in m in the world frame."""
    velocity: Array
    """The body's velocity (3,), in m/s in the world frame."""
    world_from_camera: Array
    step: CameraStep | None
    """The motion since the previous frame, or None if that is not known well enough to give a rate."""
    rate: Array = field(default_factory=lambda: np.zeros(3))
    """The body's angular velocity (3,), in rad/s in the world frame."""
    skew: Array = field(default_factory=lambda: np.zeros(3))
    """The rotation vector (3,) by which the camera turns during a rolling shutter's readout, in its frame."""
    clock_s: float = 0.0
    """The autopilot's clock minus the camera's, as far as this pose allows for it."""

    def unskew(self, ray: Array, row: float, camera: Camera, before: bool = False) -> Array:
        """Turn a ray (3,) that was exposed with pixel row `row` to where it was at the middle row's time.

        `before` says that the ray is from the previous frame.
        """
        skew = self.step.skew_before if before and self.step else self.skew
        return turned(ray, skew * ((row - camera.cy) / camera.height))


class Egomotion:
    """Gives the camera's pose at each frame, by carrying the newest odometry to its time with the gyro."""

    def __init__(self, mount: CameraSettings, readout_s: float = 0.0) -> None:
        """`readout_s` is the time that a rolling shutter takes from the top row to the bottom one."""
        self._offset_m = np.array(mount.offset_m)
        self._clock_offset_s = mount.clock_offset_s
        self._has_gimbal = mount.mount == CameraMount.GIMBAL
        self._readout_s = readout_s
        self._gyro = Gyro(times=np.empty(0), rates=np.empty((0, 3)))
        self._previous_sensors: Sensors | None = None
        self._previous_skew = np.zeros(3)

    def update(self, sensors: Sensors, clock_s: float = 0.0) -> CameraPose:
        """Return the pose at this frame. `clock_s` is the autopilot's clock minus the camera's."""
        self._store_gyro(sensors.gyro)
        autopilot_t = sensors.t + clock_s
        odometry = sensors.odometry
        world_from_body = odometry.world_from_body @ integrate(self._gyro, odometry.t, autopilot_t)
        body_position = odometry.position + odometry.velocity * (autopilot_t - odometry.t)
        body_rate = _rate_at(self._gyro, autopilot_t)
        own_rate = camera_rate(body_rate, world_from_body, sensors.body_from_camera, self._has_gimbal)
        pose = CameraPose(
            t=sensors.t,
            position=body_position + world_from_body @ self._offset_m,
            velocity=odometry.velocity,
            world_from_camera=world_from_body @ sensors.body_from_camera,
            step=self._step_from_previous(sensors, world_from_body, clock_s),
            rate=world_from_body @ body_rate,
            skew=self._readout_s * own_rate,
            clock_s=clock_s,
        )
        self._previous_sensors = sensors
        self._previous_skew = pose.skew
        return pose

    def _store_gyro(self, new: Gyro) -> None:
        """Append new samples, less the calibrated clock offset, and forget the oldest."""
        kept = max(_KEPT_GYRO_SAMPLES, len(new.times))
        self._gyro = Gyro(
            times=np.concatenate([self._gyro.times, new.times - self._clock_offset_s])[-kept:],
            rates=np.concatenate([self._gyro.rates, new.rates])[-kept:],
        )

    def _step_from_previous(self, now: Sensors, world_from_body: Array, clock_s: float) -> CameraStep | None:
        """Return the motion since the previous frame, or None if that is too old or the gyro has a gap."""
        before = self._previous_sensors
        if before is None:
            return None
        dt = now.t - before.t
        start = before.t + clock_s
        end = now.t + clock_s
        if not 0 < dt <= _LONGEST_STEP_S or not _has_no_gap(self._gyro, start, end):
            return None
        body_turn = integrate(self._gyro, start, end)
        lever_arm_velocity = world_from_body @ (self._offset_m - self._offset_m @ body_turn) / dt
        return CameraStep(
            dt=dt,
            before_from_now=before.body_from_camera.T @ body_turn @ now.body_from_camera,
            velocity=_velocity_at(end - dt / 2, before.odometry, now.odometry) + lever_arm_velocity,
            skew_before=self._previous_skew,
        )


def camera_rate(body_rate: Array, world_from_body: Array, body_from_camera: Array, gimbal: bool) -> Array:
    """Return the camera's angular velocity (3,) in its own frame, in rad/s.

    A gimbal passes on only the body's turn about the vertical.
    """
    if gimbal:
        up_in_body = world_from_body[2]
        body_rate = up_in_body * (up_in_body @ body_rate)
    return body_rate @ body_from_camera


def integrate(gyro: Gyro, start: float, end: float) -> Array:
    """Return the rotation (3, 3) that takes the body frame at time `end` to the body frame at `start`.

    It is exp(Σθᵢ + ½ Σ (θ₁ + … + θᵢ₋₁) × θᵢ) with θᵢ = ωᵢ Δtᵢ. The second sum is the coning term.
    The first and last samples also cover all time beyond them.
    """
    if end < start:
        return integrate(gyro, end, start).T
    if end == start or not len(gyro.times):
        return np.eye(3)
    first = _sample_at(gyro, start)
    last = _sample_at(gyro, end)
    if first == last:
        return from_rotvec(gyro.rates[first] * (end - start))
    ends = [*gyro.times[first:last].tolist(), end]
    x = y = z = 0.0
    coning_x = coning_y = coning_z = 0.0
    for (rate_x, rate_y, rate_z), until in zip(gyro.rates[first : last + 1].tolist(), ends, strict=True):
        dt = until - start
        start = until
        coning_x += (y * rate_z - z * rate_y) * dt
        coning_y += (z * rate_x - x * rate_z) * dt
        coning_z += (x * rate_y - y * rate_x) * dt
        x += rate_x * dt
        y += rate_y * dt
        z += rate_z * dt
    return from_rotvec(np.array([x + coning_x / 2, y + coning_y / 2, z + coning_z / 2]))


def _sample_at(gyro: Gyro, t: float) -> int:
    """Return the index of the sample that covers `t`. The last one covers all later times."""
    return min(int(gyro.times.searchsorted(t)), len(gyro.times) - 1)


def _rate_at(gyro: Gyro, t: float) -> Array:
    """Return the body rate (3,) of the sample that covers `t`, or zero if there are no samples."""
    if not len(gyro.times):
        return np.zeros(3)
    return gyro.rates[_sample_at(gyro, t)]


def _has_no_gap(gyro: Gyro, start: float, end: float) -> bool:
    """Return whether the gyro has no long gap in the interval, counting one that began before it."""
    first, last = gyro.times.searchsorted((start, end), side="right").tolist()
    times = gyro.times[max(first - 1, 0) : last].tolist()
    if not times:
        return False
    gaps_s = map(operator.sub, [*times, end], [min(start, times[0]), *times])
    return bool(max(gaps_s) <= LONGEST_GYRO_GAP_S)


def _velocity_at(t: float, before: Odometry, now: Odometry) -> Array:
    """Interpolate the velocity (3,) at `t` between two odometry readings, and never extrapolate.

    Odometry is older than its frame, so the middle of two frames is not the middle of their odometry.
    """
    share = min(max((t - before.t) / (now.t - before.t), 0.0), 1.0) if now.t > before.t else 1.0
    return before.velocity + share * (now.velocity - before.velocity)
