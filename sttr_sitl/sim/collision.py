"""What vehicles touch, and which of those contacts are collisions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sttr_sitl.core.geometry.frames import length
from sttr_sitl.sim.scene.airframe import Airframe
from sttr_sitl.sim.scene.obstacles import Obstacles
from sttr_sitl.sim.truth import TrueState

GROUND = "the ground"
_HARD_LANDING_M_S = 4.0
"""Touching down faster than this is a collision. It is above the 3 m/s at which an autopilot descends."""


@dataclass(frozen=True)
class Contact:
    """`vehicle` touched `other` at simulated time `t`, at an ENU `position` in m."""

    t: float
    vehicle: str
    other: str
    position: tuple[float, ...]
    bears: bool = False
    """True if `other` is a level surface under the vehicle, as in a landing."""

    def __str__(self) -> str:
        east, north, up = self.position
        return f"{self.vehicle} hit {self.other} at ({east:.1f}, {north:.1f}, {up:.1f}) m"


class CollisionWatch:
    """Finds each vehicle's first collision with each thing: any contact but a gentle touchdown."""

    def __init__(self, airframes: Mapping[str, Airframe], obstacles: Obstacles | None) -> None:
        self._airframes = airframes
        self.obstacles = obstacles
        self._before: Mapping[str, TrueState] = {}
        self._reported_pairs: set[frozenset[str]] = set()

    def step(self, t: float, truth: Mapping[str, TrueState], contacts: Iterable[Contact]) -> list[Contact]:
        """Return the new collisions of the period that ends at `t`, given the physics' own `contacts`."""
        before = self._before or truth
        self._before = truth
        hits = [
            each
            for each in contacts
            if not each.bears
            or each.other in truth
            or length(before[each.vehicle].velocity) > _HARD_LANDING_M_S
        ]
        if self.obstacles is not None:
            for name, state in truth.items():
                start = before[name].position
                if touched := self.obstacles.first_touched(start, state.position, self._airframes[name]):
                    obstacle, position = touched
                    hits.append(Contact(t, vehicle=name, other=obstacle, position=tuple(position.tolist())))
        new = []
        for hit in hits:
            if (pair := frozenset((hit.vehicle, hit.other))) not in self._reported_pairs:
                self._reported_pairs.add(pair)
                new.append(hit)
        return new
