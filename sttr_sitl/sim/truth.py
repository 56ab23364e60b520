"""What is really so in a simulation. Onboard code may never import this."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.scene.airframe import Airframe, load_airframe

TARGET = "target"
"""The target's name among the vehicles."""

_cached_airframe = cache(load_airframe)


@dataclass(frozen=True)
class TrueState:
    """One vehicle's true position (m), velocity (m/s) and attitude, in the world frame."""

    position: Array
    velocity: Array
    world_from_body: Array

    def camera_pose(
        self, offset_m: tuple[float, float, float], body_from_camera: Array
    ) -> tuple[Array, Array]:
        """Return the position (3,) and world_from_camera (3, 3) of a camera mounted on this vehicle."""
        return self.position + self.world_from_body @ offset_m, self.world_from_body @ body_from_camera


@dataclass(frozen=True)
class Occluder:
    """A piece of scenery in front of the target: what it is, and where the line of sight meets it."""

    kind: str
    position: Array


@dataclass(frozen=True)
class TrueView:
    """What one camera really has before it."""

    world_from_camera: Array
    points: Mapping[str, Array]
    """Each other vehicle in the camera frame, on the ray of the pixel that shows it, at its true range."""
    occluder: Occluder | None = None
    """What hides the target, if that is scenery. Recordings from before release 0.4 do not say."""


def true_airframes(scenario: Scenario) -> dict[str, Airframe]:
    """Return the airframe that each vehicle really has, by its name, with the target first."""
    observer = _cached_airframe(scenario.observers.airframe, "observers.airframe")
    target = _cached_airframe(scenario.target.airframe, "target.airframe")
    return {TARGET: target} | dict.fromkeys(scenario.observers.names, observer)
