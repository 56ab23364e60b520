"""The others in the air: birds and unrelated drones, each circling past the target's path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.core.geometry.frames import UP, from_euler
from sttr_sitl.core.resources import MODELS
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.paths import target_path
from sttr_sitl.sim.scene.airframe import GRAVITY, airframe_parts, load_airframe
from sttr_sitl.sim.scene.bird import bird_parts
from sttr_sitl.sim.scene.mesh import Part
from sttr_sitl.sim.seeds import Stream, generator

_BIRD_M_S, _STRANGER_M_S = (6.0, 12.0), (3.0, 7.0)
"""From a gull that soars to a crow in a hurry, and about the shipped targets' speeds."""
_RADIUS = (1.0, 2.0)
"""In standoffs. At the default, a lap takes 5 to 42 s, and most of it is near enough to be detected."""
_PASSING, _ABOVE = (0.3, 1.0), (-0.25, 0.25)
"""How far beside and above a point of the target's path a circle passes, in standoffs: inside the ring of
observers, and within the height of their pictures."""
_STEEPEST = math.radians(8)
"""A circle's slope. At the default standoff, it then rises and sinks about as much as the target does."""
_LOWEST_M = 1.0
"""A circle is raised to stay this far above the ground, as the lowest target is."""


@dataclass(frozen=True)
class Other:
    """Flies along its x axis and turns about its z axis, both steadily. It is only seen, and hits nothing."""

    name: str
    parts: list[Part]
    centre: Array
    world_from_start: Array
    """Its attitude when the world's clock is 0."""
    speed_m_s: float
    turn_rad_s: float
    """Positive to the left."""

    def pose(self, t: float) -> tuple[Array, Array]:
        """Its position and world_from_body, at `t` on the world's clock."""
        attitude = self.world_from_start @ from_euler(0, 0, self.turn_rad_s * t)
        return self.centre - attitude[:, 1] * self.speed_m_s / self.turn_rad_s, attitude


def others_in_the_air(scenario: Scenario) -> tuple[Other, ...]:
    """The scenario's birds and then its strangers. Each has its own draws, so adding one moves no other.

    A stranger is any of the shipped airframes, the target's among them.
    """
    others = []
    for index in range(scenario.world.birds):
        rng, name = generator(scenario.seed, Stream.BIRDS, index), f"sttr_bird{index}"
        others.append(_circling(name, bird_parts(rng, name), rng.uniform(*_BIRD_M_S), scenario, rng))
    for index in range(scenario.world.strangers):
        rng, name = generator(scenario.seed, Stream.STRANGERS, index), f"sttr_stranger{index}"
        frame = load_airframe(rng.choice(sorted(path.stem for path in MODELS.glob("*.yaml"))))
        others.append(
            _circling(name, airframe_parts(frame, name), rng.uniform(*_STRANGER_M_S), scenario, rng)
        )
    return tuple(others)


def _circling(
    name: str, parts: list[Part], speed_m_s: float, scenario: Scenario, rng: np.random.Generator
) -> Other:
    """Put it on a circle that passes a random point of the target's path, banked for the turn."""
    standoff_m = scenario.pursuit.standoff_m
    (point,) = target_path(scenario.target, scenario.seed).positions(rng.uniform(0, scenario.duration_s, 1))
    aside, course, phase = rng.uniform(0, math.tau, 3)
    point = point + standoff_m * (
        rng.uniform(*_PASSING) * from_euler(0, 0, aside)[:, 0] + rng.uniform(*_ABOVE) * UP
    )
    radius_m = standoff_m * rng.uniform(*_RADIUS) * rng.choice([-1, 1])  # negative if it turns right
    slope = rng.uniform(-_STEEPEST, _STEEPEST)
    passing = from_euler(0, slope, course)
    centre = point + radius_m * passing[:, 1]
    centre[2] = max(centre[2], _LOWEST_M + abs(radius_m * math.sin(slope)))
    bank = from_euler(-math.atan(speed_m_s**2 / radius_m / GRAVITY), 0, 0)
    banked = [replace(part, mesh=part.mesh.placed((0, 0, 0), bank)) for part in parts]
    return Other(name, banked, centre, passing @ from_euler(0, 0, phase), speed_m_s, speed_m_s / radius_m)
