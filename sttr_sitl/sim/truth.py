"""What really happened. Only worlds and evaluation may import this."""

from collections.abc import Mapping
from dataclasses import dataclass

from sttr_sitl.core.stamped import Array

TARGET = "target"


@dataclass(frozen=True)
class TrueState:
    """One vehicle, in the world frame."""

    position: Array
    velocity: Array
    world_from_body: Array

    def camera_pose(
        self, offset_m: tuple[float, float, float], body_from_camera: Array
    ) -> tuple[Array, Array]:
        """The position of a camera on this vehicle, and world_from_camera."""
        return self.position + self.world_from_body @ offset_m, self.world_from_body @ body_from_camera


@dataclass(frozen=True)
class TrueView:
    """What one camera really has before it."""

    world_from_camera: Array
    points: Mapping[str, Array]
    """Each other vehicle in the camera frame, on the ray of the pixel that shows it, at its true range."""
