"""The formation round the target, and the controllers that fly an observer to its place in it.

A controller gives the velocity that an observer would like to fly while it has an estimate to trust.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.config.options import check_options
from sttr_sitl.config.plugins import load_plugin
from sttr_sitl.core.geometry.frames import azimuth, length, shortened, wrap
from sttr_sitl.core.stamped import Array, Estimate

MAX_CORRECTION_M_S = 4.0
"""The greatest speed toward its place, on top of the target's: a third of the default speed limit."""
_MAX_CORRECTION_M_S2 = 2.0
"""How fast that correction may change. It is 12° of tilt, which a fixed camera can spare."""
_GIMBAL_CORRECTION_M_S2 = 6.0
"""With a gimbal it may change this fast. In `paper-eight` the gentler limit let observers swing 2 m nearer
to the target, and any limit from 4 to 9 did as well as this one."""
_STEADYING_S = 0.6
"""A small change in the target's estimated velocity is followed with this time constant. Part of such a
change comes from the observer's own tilting, and following it at once closes a loop that can rock."""
_MANOEUVRE_M_S = 0.8
"""A change of this size within `_MANOEUVRE_S` is the target's own, and is followed in full."""
_UNDER_WAY_M_S = 1.5
"""So is any change in a target that flies this fast. Smoothing would add to the lag in its turns, in which a
fixed camera only just keeps it in view."""
_MANOEUVRE_S = 0.1
"""One camera period at the usual rate."""
_LONGEST_PAUSE_S = 0.45
"""After this long without a call, which is over four periods at 10 Hz, following starts afresh."""
_MAX_LEAD_RAD = 0.45
"""How far round the target an observer aims at once, so that it goes round and never across."""
_MOST_STRETCH = 1.3
"""The headway widens the formation by at most this, since a target further off is harder to see. Against
dashes of up to 9 m/s with hard turns, it kept 3 m clear at the default standoff, which 1.2 did not."""
_TOP_SPEED_RISE_M_S2 = 3.0
"""The remembered top speed rises no faster than a drone speeds up, so one wild estimate counts for little."""
_TOP_SPEED_FALL_M_S2 = 0.02
"""It falls this slowly, since a pilot who has dashed may dawdle and then dash again. On made-up tracks with
10 to 50 s between dashes, this kept 4.3 m clear, where 0.1 kept only 2 m."""


def place_azimuth(index: int, count: int, flying: Sequence[int] | None = None) -> float:
    """Return the direction from the target to observer `index` of `count`, in rad anticlockwise from east.

    If only some are `flying`, they spread out again, in the same order and turned so that they move least.
    """
    spacing = _spacing_rad(count)
    if flying is None or len(flying) in (1, count):
        return index * spacing
    # The new order begins after the widest gap. Gaps are counted in places, and the last one closes the ring.
    gaps = np.diff([*flying, flying[0] + math.tau / spacing])
    order = np.roll(flying, -int(gaps.argmax()) - 1).tolist()
    new_spacing = _spacing_rad(len(order))
    moves = [member * spacing - rank * new_spacing for rank, member in enumerate(order)]
    return _circular_mean(moves) + order.index(index) * new_spacing


def place_offset(azimuth: float, settings: PursuitSettings) -> Array:
    """Return the vector (3,) in m from the target to the formation's place at `azimuth` rad."""
    elevation = math.radians(settings.elevation_deg)
    level = math.cos(elevation)
    direction = np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])
    return settings.standoff_m * direction


def headway_stretch(speed_m_s: float, settings: PursuitSettings) -> float:
    """Return the formation's size for a target this fast, as a multiple of its size at the standoff."""
    return min(max(speed_m_s * settings.headway_s / settings.standoff_m, 1.0), _MOST_STRETCH)


class Headway:
    """Widens the formation round a target that has lately flown fast, since it may turn at an observer."""

    def __init__(self, settings: PursuitSettings) -> None:
        self._settings = settings
        self._last_t = math.inf
        self._top_speed_m_s = 0.0

    def stretch(self, target: Estimate) -> float:
        """Take in an estimate, and return the `headway_stretch` for the target's recent top speed."""
        dt = min(max(target.t - self._last_t, 0.0), _LONGEST_PAUSE_S)
        self._last_t = target.t
        change_m_s = length(target.velocity) - self._top_speed_m_s
        self._top_speed_m_s += min(max(change_m_s, -_TOP_SPEED_FALL_M_S2 * dt), _TOP_SPEED_RISE_M_S2 * dt)
        return headway_stretch(self._top_speed_m_s, self._settings)


def _spacing_rad(count: int) -> float:
    """Return the angle between neighbours. Two stand at right angles, as opposite bearings are parallel."""
    return math.pi / 2 if count == 2 else math.tau / count


def _circular_mean(angles: Sequence[float]) -> float:
    return float(np.angle(sum(np.exp(1j * angle) for angle in angles)))


@dataclass(frozen=True)
class Situation:
    """What a controller is given in one period. Vectors are (3,), in the world frame and in SI units."""

    t: float
    position: Array
    """The observer's own position."""
    velocity: Array
    """The observer's own velocity."""
    target: Estimate
    """A trusted estimate of the target."""
    place_azimuth: float
    """This observer's direction from the target in the formation, in rad anticlockwise from east."""
    cue: Array
    """Roughly where the target was at first, or where the operator last said that it was."""
    planned_offset: Array | None = None
    """The vector from the target to the place that the planner chose. It plans only for `Follow`."""
    has_gimbal: bool = False
    """Whether the camera stays level when the airframe tilts."""


class Controller(Protocol):
    """What `pursuit.controller` names. It is built with the `pursuit` settings, once for each observer."""

    def velocity(self, situation: Situation) -> Array:
        """Return the wanted velocity (3,) in m/s. The safety filter comes after it."""


class Follow:
    """Flies the target's velocity plus a correction toward its place: v = v̂ + k (p̂ + offset − p).

    Without a gimbal the correction changes gently, since tilting hard takes the target out of a fixed camera.
    """

    def __init__(self, settings: PursuitSettings) -> None:
        self.settings = settings
        self._last_t = -math.inf
        self._correction = np.zeros(3)
        self._target_velocity = np.zeros(3)
        """The estimated velocity, with its small and quick changes smoothed."""

    def velocity(self, situation: Situation) -> Array:
        """Return the wanted velocity (3,) in m/s."""
        target = situation.target
        own_azimuth = azimuth(situation.position - target.position)
        offset = situation.planned_offset
        if offset is None:
            offset = place_offset(situation.place_azimuth, self.settings)
        aim = own_azimuth + min(max(wrap(azimuth(offset) - own_azimuth), -_MAX_LEAD_RAD), _MAX_LEAD_RAD)
        level_m = math.hypot(offset[0], offset[1])
        place = target.position + np.array([level_m * math.cos(aim), level_m * math.sin(aim), offset[2]])
        dt = situation.t - self._last_t
        self._last_t = situation.t
        if dt > _LONGEST_PAUSE_S:
            dt = 0.0
            self._correction = np.zeros(3)
            self._target_velocity = target.velocity
        change = target.velocity - self._target_velocity
        urgency = (length(change) / _MANOEUVRE_M_S) ** 2 + (length(target.velocity) / _UNDER_WAY_M_S) ** 4
        share = dt / _STEADYING_S + urgency * dt / _MANOEUVRE_S
        self._target_velocity = self._target_velocity + min(share, 1.0) * change
        wanted = shortened(self.settings.gain_per_s * (place - situation.position), MAX_CORRECTION_M_S)
        limit_m_s2 = _GIMBAL_CORRECTION_M_S2 if situation.has_gimbal else _MAX_CORRECTION_M_S2
        self._correction = self._correction + shortened(wanted - self._correction, limit_m_s2 * dt)
        return self._target_velocity + self._correction


@dataclass(frozen=True)
class Hover:
    """Stays at its place in the formation round the cue, wherever the target goes."""

    settings: PursuitSettings

    def velocity(self, situation: Situation) -> Array:
        """Return the wanted velocity (3,) in m/s."""
        place = situation.cue + place_offset(situation.place_azimuth, self.settings)
        return self.settings.gain_per_s * (place - situation.position)


@dataclass(frozen=True)
class Circle:
    """Orbits the cue anticlockwise, at the standoff."""

    settings: PursuitSettings

    def velocity(self, situation: Situation) -> Array:
        """Return the wanted velocity (3,) in m/s."""
        own_azimuth = azimuth(situation.position - situation.cue)
        place = situation.cue + place_offset(own_azimuth, self.settings)
        tangent = np.array([-math.sin(own_azimuth), math.cos(own_azimuth), 0.0])
        along_orbit = self.settings.circle_speed_m_s * tangent
        return along_orbit + self.settings.gain_per_s * (place - situation.position)


STAY_AT_THE_CUE = ("hover", "circle")
"""The controllers that do not go where the target goes, and so never go to look for it either."""
_SHIPPED: dict[str, Callable[[PursuitSettings], Controller]] = {
    "follow": Follow,
    "hover": Hover,
    "circle": Circle,
}


def controller_class(name: str) -> Callable[[PursuitSettings], Controller]:
    """Return the shipped controller of that name, or else the plug-in. Raises InputError if there is none."""
    return _SHIPPED.get(name) or load_plugin("pursuit.controller", name, "controllers", _SHIPPED)


def make_controller(settings: PursuitSettings) -> Controller:
    """Build the controller that the settings name. Raises InputError if it does not take their options."""
    kind = controller_class(settings.controller)
    check_options("pursuit", [kind], settings)
    return kind(settings)
