"""Where the vehicles that an observer must keep clear of may be."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.pursuit.quorum import SILENCE_S
from sttr_sitl.core.geometry.frames import UP, length
from sttr_sitl.core.stamped import Array, Odometry, Teammate

MARGIN_SIGMAS = 2.5
"""The margin for an uncertain position. It is exceeded, toward the observer, once in 160 draws."""
_STOPPED_BY_S = 2.0
"""A teammate that falls silent goes no further than it would at full speed in this time."""
_FAILSAFE_DELAY_S, _FAILSAFE_BRAKING_M_S2, _FAILSAFE_SWERVE_M = 1.6, 3.0, 1.0
"""One whose program has died flies on for PX4's COM_OF_LOSS_T and the ramp of MPC_JERK_AUTO, and brakes at
MPC_ACC_HOR. It flies its last setpoint, which in a turn points inside its last velocity."""
_MARGIN_GROWTH_M_S, _MAX_MARGIN_M = 1.0, 2.0
"""The margin for a position that is old: a teammate's speed changes by about 1 m/s between messages."""
_CLEARING_M_S = 2.0
"""The speed at which to move off a landing spot that is taken. It stops within a metre."""
_CLEAR_SHARE = 0.9
"""A spot is clear a little inside the separation, which the safety filter only ever approaches."""
_BRAKING_S = 0.6
"""Stopping distance over speed, under a setpoint of zero."""
_HAND_OVER_M_S, _LONGEST_BRAKING_S = 2.5, 3.0
"""PX4's landing mode brakes gently: from 12 m/s it drifts 45 m, out of the safety filter's reach. So it gets
the vehicle at just over the clearing speed, or after a time that stops 18 m/s unless a gale prevents it."""
_EAST = np.array([1.0, 0.0, 0.0])


@dataclass(frozen=True)
class Obstacle:
    """A vehicle to keep clear of."""

    position: Array
    velocity: Array
    margin_m: float = 0.0
    """Added to the separation."""
    column: bool = False
    """It may be at any height: a silent teammate may have climbed to wait, or be landing."""
    sweep: Array | None = None
    """It may be anywhere from `position` to `position + sweep`."""
    covariance: Array | None = None
    """(3, 3) of its position relative to the observer."""

    def offset_of(self, point: Array) -> Array:
        """The vector to the point, from the nearest place at which the obstacle may be."""
        counted = (1, 1, not self.column)
        offset = (point - self.position) * counted
        if self.sweep is None or not (sweep := self.sweep * counted).any():
            return offset
        return offset - sweep * min(max(float(offset @ sweep / (sweep @ sweep)), 0.0), 1.0)

    def uncertainty_m(self, direction: Array) -> float:
        """The margin that its covariance asks for along a unit vector."""
        if self.covariance is None:
            return 0.0
        return MARGIN_SIGMAS * math.sqrt(max(float(direction @ self.covariance @ direction), 0.0))

    def clearance(self, point: Array) -> tuple[Array, float]:
        """The unit vector from it to the point, and the distance in m less all margins."""
        away = self.offset_of(point)
        distance = length(away)
        normal = away / distance if distance > 0 else UP
        return normal, distance - self.margin_m - self.uncertainty_m(normal)


def obstacles_from(teammates: Iterable[Teammate], t: float, failsafe: bool = False) -> list[Obstacle]:
    """The teammates at time `t`. A silent one has stalled or lost its quorum, so it flies on and stops.

    With `failsafe`, it may be left to PX4 to stop it, which takes longer than its watchdog would.
    """
    obstacles = []
    for mate in teammates:
        age = max(t - mate.t, 0.0)
        position = mate.position + mate.velocity * min(age, SILENCE_S)
        margin_m = min(age * _MARGIN_GROWTH_M_S, _MAX_MARGIN_M + failsafe * _FAILSAFE_SWERVE_M)
        if age <= SILENCE_S:
            obstacles.append(Obstacle(position, mate.velocity, margin_m, covariance=mate.covariance))
        else:
            by_px4_s = _FAILSAFE_DELAY_S + length(mate.velocity) / (2 * _FAILSAFE_BRAKING_M_S2)
            sweep = mate.velocity * (min(age, max(_STOPPED_BY_S, failsafe * by_px4_s)) - SILENCE_S)
            obstacles.append(
                Obstacle(position, np.zeros(3), margin_m, not mate.landed, sweep, mate.covariance)
            )
    return obstacles


def stopping_point(odometry: Odometry) -> Array:
    """Roughly where a vehicle that is told to land comes to rest, before it descends."""
    return odometry.position + odometry.velocity * (1, 1, 0) * _BRAKING_S


def way_to_land(
    odometry: Odometry, obstacles: Iterable[Obstacle], separation_m: float, elapsed_s: float
) -> Array | None:
    """The velocity `elapsed_s` after the order to land, or None once the autopilot can take over."""
    away = way_to_clear_ground(stopping_point(odometry), obstacles, separation_m)
    braking = length(odometry.velocity * (1, 1, 0)) > _HAND_OVER_M_S and elapsed_s < _LONGEST_BRAKING_S
    return np.zeros(3) if away is None and braking else away


def way_to_clear_ground(position: Array, obstacles: Iterable[Obstacle], separation_m: float) -> Array | None:
    """A velocity away from the nearest obstacle underneath, or None if there is none and it can land."""
    ways = []
    for each in obstacles:
        if each.position[2] < position[2] + each.uncertainty_m(UP):
            offset = each.offset_of(position) * (1, 1, 0)
            away = offset / length(offset) if offset.any() else _EAST
            ways.append((length(offset) - each.uncertainty_m(away), away))
    room_m, away = min(ways, key=lambda way: way[0], default=(math.inf, _EAST))
    return None if room_m >= _CLEAR_SHARE * separation_m else _CLEARING_M_S * away
