"""The time-stamped values that travel from a sensor to a setpoint. None of them is truth.

Times are in seconds, which are simulated ones in a simulator. `a_from_b` is a rotation matrix (3, 3).
Vectors are (3,), in the world frame (ENU) and in SI units, unless marked.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.images import decode_jpeg

Array = NDArray[np.float64]
"""A vector or a matrix. Its shape is stated where it is used."""
Image = NDArray[np.uint8]
"""An RGB picture, (height, width, 3)."""
TIME_TOLERANCE_S = 1e-6
"""Sums of periods and latencies are rounded; times this close are the same time."""
_COMPARED_ROW_STEP = 16
"""Two frames are compared in one row of so many. A live sensor's noise changes every row."""


@dataclass(frozen=True)
class Odometry:
    """The autopilot's estimate of its own vehicle."""

    t: float
    position: Array
    velocity: Array
    world_from_body: Array

    def at(self, t: float) -> "Odometry":
        """Return this estimate carried to time `t`, at constant velocity and attitude."""
        if t == self.t:
            return self
        return Odometry(
            t=t,
            position=self.position + self.velocity * (t - self.t),
            velocity=self.velocity,
            world_from_body=self.world_from_body,
        )


@dataclass(frozen=True)
class Gyro:
    """A run of gyro samples, the oldest first."""

    times: Array
    """When each sample ended, (n,)."""
    rates: Array
    """Body rates (n, 3) in rad/s. Each is the mean over the time since the sample before it."""


@dataclass(frozen=True)
class Frame:
    """A picture as the camera delivers it."""

    t: float
    pixels: Image | None
    """The picture, or None if it is still to be decoded from `jpeg`."""
    jpeg: bytes
    """The picture as JPEG, or empty if the camera gave only pixels."""

    @cached_property
    def image(self) -> Image:
        """The RGB picture, which is decoded when it is first asked for."""
        return decode_jpeg(self.jpeg) if self.pixels is None else self.pixels

    def repeats(self, other: "Frame") -> bool:
        """Return whether this is the very same picture as `other`, as from a frozen camera."""
        if self.jpeg:
            return self.jpeg == other.jpeg
        return np.array_equal(self.image[::_COMPARED_ROW_STEP], other.image[::_COMPARED_ROW_STEP])


@dataclass(frozen=True)
class Detection:
    """A box round something in a picture, in pixels.

    Its centre is `u` to the right and `v` down from the centre of the top left pixel.
    """

    u: float
    v: float
    width: float
    height: float
    score: float
    """The detector's confidence, from 0 to 1."""

    @property
    def centre(self) -> Array:
        """The centre (u, v), as an array."""
        return np.array([self.u, self.v])

    @property
    def size_px(self) -> float:
        """The longer side."""
        return max(self.width, self.height)

    def contains_centre_of(self, other: "Detection") -> bool:
        """Return whether the other box's centre is inside this box."""
        return abs(other.u - self.u) < self.width / 2 and abs(other.v - self.v) < self.height / 2


@dataclass(frozen=True)
class Sighting:
    """The target in one camera, in pixels, before attitude and gyro are applied."""

    box: Detection
    sigma_px: float
    """Standard deviation of the box's centre, per axis."""
    flow: Array | None = None
    """How far (u, v) the box's centre moved since the previous frame. None is a missed rate."""
    flow_sigma_px: float | None = None
    """Standard deviation of the flow, per axis."""


@dataclass(frozen=True)
class Sensors:
    """All that an observer is given in one camera period, apart from the radio."""

    t: float
    odometry: Odometry
    """The newest odometry, which may be a few hundredths of a second older than `t`."""
    gyro: Gyro
    """The samples since the previous camera period."""
    body_from_camera: Array
    """The camera's mount, or a gimbal's encoder reading."""
    frame: Frame | None = None
    sighting: Sighting | None = None
    """The target, given in place of a frame when perception is synthetic."""
    land: bool = False
    """The operator has ordered a landing, or the autopilot has begun one by itself."""
    candidates: tuple[Sighting, ...] = ()
    """Every vehicle in view, not saying which is which. Replaces `sighting` when poses are uncertain."""
    camera_on: bool = True
    """False while the operator has the cameras off, as during the team's take-off."""
    on_ground: bool | None = None
    """What the autopilot's land detector says. None if that is not known."""
    hold: str | None = None
    """Why it must stay where it is, such as a silent camera or a pilot in control. None if it may fly."""
    pursuit_over: bool = False
    """The operator has ended the pursuit, so `mission.end` applies. `land` overrules it."""
    battery: float | None = None
    """The charge that is left, from 1 (full) to 0, or None if the autopilot reports none.

    PX4 gives it in steps of 0.01, once in 2 s.
    """
    gps_lost: bool = False
    """The GPS receiver had a fix and has none now. The autopilot flies on for a few seconds without one."""


@dataclass(frozen=True)
class Measurement:
    """A bearing from one camera, with its rate if that was measured."""

    t: float
    observer: str
    position: Array
    """The camera's position at `t`."""
    velocity: Array
    """The camera's velocity at `t - rate_age_s`."""
    bearing: Array
    """Unit vector from the camera to the target at `t`."""
    rate: Array | None = None
    """The bearing's time derivative at `t - rate_age_s`, rad/s."""
    rate_age_s: float = 0.0
    """Flow gives the mean rate between two frames, which belongs to the middle of that interval."""
    bearing_sigma: float | None = None
    """Standard deviation per image axis in rad, from the image alone. None if unknown."""
    rate_sigma: float | None = None
    """Standard deviation of the rate per image axis, in rad/s. None if unknown."""


@dataclass(frozen=True)
class Estimate:
    """One observer's belief about the target."""

    t: float
    position: Array
    velocity: Array
    trusted: bool = True
    """False when recent views do not determine the target, so that a controller must not follow it."""
    observability: float = 1.0
    """How well the recent bearings fix the position: 0 if they are parallel, 1 at best."""
    covariance: Array | None = None
    """The covariance (6, 6) of position and velocity, from estimators that keep one."""


@dataclass(frozen=True)
class Teammate:
    """Where another observer last said that it was."""

    t: float
    position: Array
    velocity: Array
    landed: bool = False
    heading: float = 0.0
    """Where its nose points, in rad anticlockwise from east."""
    covariance: Array | None = None
    """The covariance (3, 3) of its position relative to this observer. None if known to centimetres."""
    leaving: bool = False
    """Whether it has left the formation, to fly home or to land."""


@dataclass(frozen=True)
class PoseError:
    """What an observer estimates its own errors to be, with their standard deviations."""

    position: Array
    """Its reported position minus the true one, in m, relative to the team's mean of that error."""
    position_sigma: Array
    pointing: Array
    """The reported azimuth and elevation of the camera's axis less the true ones, in rad."""
    pointing_sigma: Array
    clock_s: float
    """The autopilot's clock minus the camera's."""
    clock_sigma_s: float


@dataclass(frozen=True)
class Setpoint:
    """What the autopilot is asked to fly."""

    velocity: Array
    yaw: float
    """Heading in rad, anticlockwise from east."""
    acceleration: Array | None = None
    """A feed-forward acceleration in m/s², or None for none."""
