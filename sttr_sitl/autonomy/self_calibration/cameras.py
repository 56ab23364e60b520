"""How the corrections move a camera's rays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sttr_sitl.autonomy.self_calibration.states import (
    CLOCK,
    FOCAL,
    HEADING,
    MOUNT,
    PER_OBSERVER,
    POSITION,
    TILT,
)
from sttr_sitl.core.geometry.vectors import across_axes, cross, lengths, rotate
from sttr_sitl.core.stamped import Array


@dataclass(frozen=True)
class Cameras:
    """`m` camera poses as their autopilots report them. Vectors are (m, 3), in the world frame."""

    position: Array
    velocity: Array
    world_from_camera: Array
    """(m, 3, 3)."""
    rate: Array
    """The airframe's angular velocity."""
    clock_s: Array
    """(m,): the clock offset that the pose already allows for."""

    @cached_property
    def turns(self) -> Array:
        """A (m, 3, 11): the attitude's correction is the rotation vector A x, less the clock's known part."""
        right = self.world_from_camera[:, :, 0] * (1, 1, 0)
        left = -right / lengths(right)
        turns = np.zeros((len(left), 3, PER_OBSERVER))
        turns[:, 2, HEADING] = 1
        turns[:, :, TILT] = np.stack([left[:, [1, 0, 2]] * (1, -1, 0), left], axis=-1)
        turns[:, :, MOUNT] = self.world_from_camera
        turns[:, :, CLOCK] = self.rate
        return turns

    @cached_property
    def shifts(self) -> Array:
        """(m, 3, 11): the same for the position."""
        shifts = np.zeros((len(self.position), 3, PER_OBSERVER))
        shifts[:, :, POSITION], shifts[:, :, CLOCK] = np.eye(3), self.velocity
        return shifts

    def rotations(self, corrections: Array) -> Array:
        """The rotation vectors that corrections (m, 11) give."""
        return (self.turns @ corrections[..., None])[..., 0] - self.rate * self.clock_s[:, None]

    def origins(self, corrections: Array) -> Array:
        """The corrected positions."""
        late_s = corrections[:, CLOCK] - self.clock_s
        return self.position + corrections[:, POSITION] + self.velocity * late_s[:, None]

    def rays(self, directions: Array, corrections: Array) -> tuple[Array, Array, Array]:
        """Unit vectors (m, 3) of the camera frame, corrected and in the world frame.

        Also returns their azimuth and elevation axes (m, 2, 3), and how they move along those, (m, 2, 11).
        """
        stretch = (self.world_from_camera[:, :, :2] @ directions[:, :2, None])[..., 0]
        rays = (self.world_from_camera @ directions[..., None])[..., 0] + corrections[
            :, FOCAL, None
        ] * stretch
        rays = rotate(self.rotations(corrections), rays / lengths(rays))
        axes = across_axes(rays)
        jacobian = cross(rays[:, None], axes) @ self.turns
        jacobian[..., FOCAL] = (axes @ stretch[..., None])[..., 0]
        return rays, axes, jacobian
