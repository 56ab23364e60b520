"""Controllers: the velocity that an observer would like to fly while it has an estimate to trust."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sttr_sitl.autonomy.pursuit.formation import place_offset
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.config.options import check_options
from sttr_sitl.config.plugins import load_plugin
from sttr_sitl.core.geometry.frames import azimuth, shortened, wrap
from sttr_sitl.core.stamped import Array, Estimate

_CLOSING_M_S, _CLOSING_M_S2 = 4.0, 2.0
"""The correction's limits. 2 m/s² is 12° of tilt, which a fixed camera can spare."""
_BREAK_S = 0.45
"""After this long without a call, following starts afresh."""
_LEAD_ANGLE = 0.3
"""How far round the target an observer aims at once, so that it goes round and never across."""


@dataclass(frozen=True)
class Situation:
    t: float
    position: Array
    velocity: Array
    target: Estimate
    place_azimuth: float
    """This observer's direction from the target in the formation, in rad anticlockwise from east."""
    cue: Array


class Controller(Protocol):
    """Built with the `pursuit` settings. The safety filter comes after it."""

    def velocity(self, situation: Situation) -> Array: ...


class Follow:
    """v = v̂ + k (p̂ + offset − p). The second term changes gently, since tilting hard loses the target."""

    def __init__(self, settings: PursuitSettings) -> None:
        self.settings = settings
        self._t, self._correction = -math.inf, np.zeros(3)

    def velocity(self, situation: Situation) -> Array:
        target = situation.target
        now = azimuth(situation.position - target.position)
        aim = now + min(max(wrap(situation.place_azimuth - now), -_LEAD_ANGLE), _LEAD_ANGLE)
        place = target.position + place_offset(aim, self.settings)
        dt, self._t = situation.t - self._t, situation.t
        if dt > _BREAK_S:
            dt, self._correction = 0.0, np.zeros(3)
        wanted = shortened(self.settings.gain_per_s * (place - situation.position), _CLOSING_M_S)
        self._correction = self._correction + shortened(wanted - self._correction, _CLOSING_M_S2 * dt)
        return target.velocity + self._correction


@dataclass(frozen=True)
class Hover:
    """Stays at its place round the cue."""

    settings: PursuitSettings

    def velocity(self, situation: Situation) -> Array:
        place = situation.cue + place_offset(situation.place_azimuth, self.settings)
        return self.settings.gain_per_s * (place - situation.position)


@dataclass(frozen=True)
class Circle:
    """Orbits the cue at the standoff."""

    settings: PursuitSettings

    def velocity(self, situation: Situation) -> Array:
        now = azimuth(situation.position - situation.cue)
        place = situation.cue + place_offset(now, self.settings)
        along = self.settings.circle_speed_m_s * np.array([-math.sin(now), math.cos(now), 0.0])
        return along + self.settings.gain_per_s * (place - situation.position)


_SHIPPED: dict[str, Callable[[PursuitSettings], Controller]] = {
    "follow": Follow,
    "hover": Hover,
    "circle": Circle,
}


def controller_class(name: str) -> Callable[[PursuitSettings], Controller]:
    return _SHIPPED.get(name) or load_plugin("pursuit.controller", name, "controllers", _SHIPPED)


def make_controller(settings: PursuitSettings) -> Controller:
    kind = controller_class(settings.controller)
    check_options("pursuit", [kind], settings)
    return kind(settings)
