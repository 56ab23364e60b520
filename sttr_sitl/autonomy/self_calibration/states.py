"""The state of the self-calibration filter: its layout, how it drifts, and how it moves a camera's rays.

Each observer has eleven corrections, which are added to what it reports. One more state, the last, is the
logarithm of the factor by which the detector's boxes on teammates are too wide. So the whole state has
n = 11 × observers + 1 numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.self_calibration.settings import DataSheet
from sttr_sitl.core.geometry.frames import MIN_LENGTH
from sttr_sitl.core.geometry.vectors import across_axes, lengths, rotate
from sttr_sitl.core.stamped import Array

POSITION = slice(0, 3)
"""The correction of the position east, north and up, in m."""
HEADING = 3
"""The rotation about the vertical, in rad."""
TILT = slice(4, 6)
"""The rotations about the level forward and left axes, in rad."""
MOUNT = slice(6, 9)
"""The rotations about the camera's three axes, in rad."""
FOCAL = 9
"""The stated focal length over the true one, less 1."""
CLOCK = 10
"""The autopilot's clock minus the camera's, in s."""
PER_OBSERVER = 11
"""The number of corrections that each observer has."""
BOX_SCALE = -1
"""The place in the whole state of the logarithm of the detector's bias in width."""

BOX_SCALE_SIGMA = 0.04
"""The prior σ of that logarithm. The shipped detector's differs by about this between sceneries."""
HEADING_MEMORY_S = 300.0
"""The assumed correlation time of an autopilot's heading error, which follows the compass's slow errors."""
TILT_MEMORY_S = 60.0
"""The assumed correlation time of its roll and pitch errors. Gravity corrects those, so it is shorter."""
_PLUS_MINUS = np.array([[1.0], [-1.0]])


def _by_correction(
    *, horizontal: float, height: float, heading: float, tilt: float, mount: float, focal: float, clock: float
) -> Array:
    """Lay out one value for each kind of correction in the order of an observer's states, (11,)."""
    values = np.empty(PER_OBSERVER)
    values[POSITION] = horizontal, horizontal, height
    values[HEADING] = heading
    values[TILT] = tilt
    values[MOUNT] = mount
    values[FOCAL] = focal
    values[CLOCK] = clock
    return values


_FLOOR_SIGMAS = _by_correction(
    horizontal=0.02,
    height=0.03,
    heading=math.radians(0.3),
    tilt=math.radians(0.1),
    mount=math.radians(0.02),
    focal=1e-4,
    clock=1e-3,
)
"""PX4's own errors with perfect sensors in `figure-eight`, in the states' units. A data sheet adds more."""
_FLOOR_MEMORY_S = _by_correction(
    horizontal=10, height=30, heading=20, tilt=10, mount=math.inf, focal=math.inf, clock=math.inf
)
"""The correlation times of those errors. An infinite one stands for a constant."""


@cache
def identity(size: int) -> Array:
    """Return the identity matrix (size, size). The array is cached, so do not modify it."""
    return np.eye(size)


def per_observer(states: Array) -> Array:
    """Return a view (..., observers, 11) of whole states, or of a Jacobian's rows, (..., n)."""
    return states[..., :BOX_SCALE].reshape(*states.shape[:-1], -1, PER_OBSERVER)


@cache
def position_rows(*observers: int) -> NDArray[np.intp]:
    """Return the indices in the whole state of these observers' position corrections, (3 × observers,)."""
    first_rows = PER_OBSERVER * np.array(observers, np.intp)
    return (first_rows[:, None] + np.arange(PER_OBSERVER)[POSITION]).ravel()


class ErrorModel:
    """The filter's process model: each state is a first-order Gauss-Markov process, or a constant."""

    def __init__(self, sheet: DataSheet, team_size: int) -> None:
        sigmas = _by_correction(
            horizontal=sheet.position_sigma_m,
            height=sheet.height_sigma_m,
            heading=math.radians(sheet.heading_sigma_deg),
            tilt=math.radians(sheet.tilt_sigma_deg),
            mount=math.radians(sheet.mount_sigma_deg),
            focal=sheet.focal_sigma,
            clock=sheet.clock_sigma_s,
        )
        memory_s = _by_correction(
            horizontal=sheet.position_memory_s,
            height=sheet.position_memory_s,
            heading=HEADING_MEMORY_S,
            tilt=TILT_MEMORY_S,
            mount=math.inf,
            focal=math.inf,
            clock=math.inf,
        )
        variances = sigmas**2 + _FLOOR_SIGMAS**2
        # One process stands for the sum of two, with the same variance and the same short-term drift.
        decay_per_s = (sigmas**2 / memory_s + _FLOOR_SIGMAS**2 / _FLOOR_MEMORY_S) / variances
        self.variances: Array = np.append(np.tile(variances, team_size), BOX_SCALE_SIGMA**2)
        """The variance of each state before any sighting, (n,)."""
        self._decay_per_s = np.append(np.tile(decay_per_s, team_size), 0.0)
        self.drift_m2_s = float(2 * (variances * decay_per_s)[POSITION].max())
        """How fast the variance of a position grows between sightings, on its worst axis."""

    def predict(self, mean: Array, covariance: Array, dt: float) -> tuple[Array, Array]:
        """Return the mean (n,) and the covariance (n, n) `dt` seconds later."""
        kept = np.exp(-dt * self._decay_per_s)
        process_noise = identity(len(kept)) * ((1 - kept**2) * self.variances)
        return kept * mean, kept[:, None] * covariance * kept + process_noise


def attitude_jacobian(world_from_camera: Array, rate: Sequence[float]) -> list[list[float]]:
    """Return the derivative (3, 11) of a camera's corrective rotation vector by its observer's corrections.

    `rate` is the airframe's angular velocity in the world frame, in rad/s.
    """
    east, north, up = world_from_camera.tolist()
    level = max(math.hypot(east[0], north[0]), MIN_LENGTH)
    right_east = east[0] / level
    right_north = north[0] / level
    # The columns are: position (3), heading, tilt about forward and about left, mount (3), focal, clock.
    return [
        [0.0, 0.0, 0.0, 0.0, -right_north, -right_east, *east, 0.0, rate[0]],
        [0.0, 0.0, 0.0, 0.0, right_east, -right_north, *north, 0.0, rate[1]],
        [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, *up, 0.0, rate[2]],
    ]


@dataclass(frozen=True)
class Cameras:
    """`m` camera poses as their autopilots report them, with the ways in which corrections move them."""

    position: Array
    """The positions in the world frame, (m, 3), in m."""
    velocity: Array
    """The velocities in the world frame, (m, 3), in m/s."""
    world_from_camera: Array
    """The attitudes, (m, 3, 3)."""
    rate: Array
    """The airframes' angular velocities in the world frame, (m, 3), in rad/s."""
    clock_s: Array
    """The clock offset that each pose already allows for, (m,)."""

    @cached_property
    def attitude_jacobian(self) -> Array:
        """The derivative of the attitude's correction, a rotation vector, by the corrections, (m, 3, 11)."""
        return np.array(list(map(attitude_jacobian, self.world_from_camera, self.rate.tolist())))

    @cached_property
    def position_jacobian(self) -> Array:
        """The derivative of the corrected position by the corrections, (m, 3, 11)."""
        jacobian = np.zeros((len(self.position), 3, PER_OBSERVER))
        jacobian[:, :, POSITION] = identity(3)
        jacobian[:, :, CLOCK] = self.velocity
        return jacobian

    def rotations(self, corrections: Array) -> Array:
        """Return the rotation vectors (m, 3), in rad, by which `corrections` (m, 11) turn the cameras."""
        already_applied = self.rate * self.clock_s[:, None]
        return (self.attitude_jacobian @ corrections[..., None])[..., 0] - already_applied

    def origins(self, corrections: Array) -> Array:
        """Return the cameras' positions (m, 3), in m, after `corrections` (m, 11)."""
        late_s = corrections[:, CLOCK] - self.clock_s
        return self.position + corrections[:, POSITION] + self.velocity * late_s[:, None]

    def rays(self, directions: Array, corrections: Array) -> tuple[Array, Array, Array]:
        """Correct unit `directions` (m, 3) of the camera frame, and return them in the world frame.

        Also return each ray's azimuth and elevation axes (m, 2, 3), and the derivative of its angles along
        those by the corrections, (m, 2, 11).
        """
        reported = (self.world_from_camera @ directions[..., None])[..., 0]
        off_axis = (self.world_from_camera[:, :, :2] @ directions[:, :2, None])[..., 0]
        refocused = reported + corrections[:, FOCAL, None] * off_axis
        rays = rotate(self.rotations(corrections), refocused / lengths(refocused))
        axes = across_axes(rays)
        # A ray crossed with its azimuth axis is its elevation axis, and with that, minus the azimuth axis.
        jacobian = (axes[:, ::-1] * _PLUS_MINUS) @ self.attitude_jacobian
        jacobian[..., FOCAL] = (axes @ off_axis[..., None])[..., 0]
        return rays, axes, jacobian
