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
from sttr_sitl.sim.scene.mesh import Part, box, merge, spheroid
from sttr_sitl.sim.seeds import Stream, generator

_BIRD_SPEEDS_M_S = (6.0, 12.0)
"""The range of birds' speeds: from a gull that soars to a crow in a hurry."""
_STRANGER_SPEEDS_M_S = (3.0, 7.0)
"""The range of unrelated drones' speeds, which is about that of the shipped targets."""
_RADIUS_STANDOFFS = (1.0, 2.0)
"""The range of a circle's radius. By default a lap takes 5 to 42 s, and most of it can be detected."""
_BESIDE_STANDOFFS = (0.3, 1.0)
"""How far beside a point of the target's path a circle passes: inside the ring of observers."""
_ABOVE_STANDOFFS = (-0.25, 0.25)
"""How far above that point it passes: within the height of their pictures."""
_MAX_SLOPE_RAD = math.radians(8)
"""At the default standoff, a circle then rises and sinks about as much as the target does."""
_LOWEST_M = 1.0
"""A circle is raised to stay this far above the ground, as the lowest target is."""


@dataclass(frozen=True)
class Other:
    """A bird or an unrelated drone, which is only seen and hits nothing.

    It flies along its x axis and turns about its z axis, both steadily.
    """

    name: str
    parts: list[Part]
    centre: Array
    """The centre (3,) of its circle, in the world frame."""
    world_from_start: Array
    """Its attitude when the world's clock is 0."""
    speed_m_s: float
    turn_rad_s: float
    """Positive to the left."""

    def pose(self, t: float) -> tuple[Array, Array]:
        """Return its position (3,) and world_from_body (3, 3) at `t` on the world's clock."""
        attitude = self.world_from_start @ from_euler(0, 0, self.turn_rad_s * t)
        return self.centre - attitude[:, 1] * self.speed_m_s / self.turn_rad_s, attitude


def others_in_the_air(scenario: Scenario) -> tuple[Other, ...]:
    """Return the scenario's birds, and then its strangers.

    Each has its own random draws, so adding one moves no other. A stranger is any of the shipped airframes,
    the target's among them.
    """
    others = []
    for index in range(scenario.world.birds):
        rng = generator(scenario.seed, Stream.BIRDS, index)
        name = f"sttr_bird{index}"
        parts = bird_parts(rng, name)
        others.append(_circling(name, parts, rng.uniform(*_BIRD_SPEEDS_M_S), scenario, rng))
    for index in range(scenario.world.strangers):
        rng = generator(scenario.seed, Stream.STRANGERS, index)
        name = f"sttr_stranger{index}"
        airframe = load_airframe(rng.choice(sorted(path.stem for path in MODELS.glob("*.yaml"))))
        parts = airframe_parts(airframe, name)
        others.append(_circling(name, parts, rng.uniform(*_STRANGER_SPEEDS_M_S), scenario, rng))
    return tuple(others)


def _circling(
    name: str, parts: list[Part], speed_m_s: float, scenario: Scenario, rng: np.random.Generator
) -> Other:
    """Put a flyer on a circle that passes a random point of the target's path, banked for the turn."""
    standoff_m = scenario.pursuit.standoff_m
    (point,) = target_path(scenario.target, scenario.seed).positions(rng.uniform(0, scenario.duration_s, 1))
    aside, course, phase = rng.uniform(0, math.tau, 3)
    beside = rng.uniform(*_BESIDE_STANDOFFS) * from_euler(0, 0, aside)[:, 0]
    above = rng.uniform(*_ABOVE_STANDOFFS) * UP
    point = point + standoff_m * (beside + above)
    radius_m = standoff_m * rng.uniform(*_RADIUS_STANDOFFS) * rng.choice([-1, 1])  # negative for a right turn
    slope = rng.uniform(-_MAX_SLOPE_RAD, _MAX_SLOPE_RAD)
    passing = from_euler(0, slope, course)
    centre = point + radius_m * passing[:, 1]
    centre[2] = max(centre[2], _LOWEST_M + abs(radius_m * math.sin(slope)))
    bank = from_euler(-math.atan(speed_m_s**2 / radius_m / GRAVITY), 0, 0)
    banked = [replace(part, mesh=part.mesh.placed((0, 0, 0), bank)) for part in parts]
    return Other(
        name=name,
        parts=banked,
        centre=centre,
        world_from_start=passing @ from_euler(0, 0, phase),
        speed_m_s=speed_m_s,
        turn_rad_s=speed_m_s / radius_m,
    )


def bird_parts(rng: np.random.Generator, name: str) -> list[Part]:
    """Return a black, grey or white bird that glides along x, with wings that span 0.4 to 0.64 m."""
    flap_rad = rng.uniform(-0.6, 0.8)
    wing_m = rng.uniform(0.2, 0.32)
    pieces = [spheroid(0.045, 0.16).placed((0, 0, 0), from_euler(0, math.pi / 2, 0))]
    for side in (1, -1):
        wing = box((0.11, wing_m, 0.012)).placed((0, side * wing_m / 2, 0))
        pieces.append(wing.placed((0, 0, 0), from_euler(side * flap_rad, 0, side * 0.25)))
    colour = np.clip(rng.choice([30, 80, 220]) * rng.uniform(0.6, 1.3) + rng.normal(0, 12, 3), 5, 250)
    return [Part(name, merge(pieces), np.full((8, 8, 3), colour, np.uint8))]
