"""The safety filter, which stands between any controller and the autopilot.

Each boundary (the fence, the floor, the ceiling, a keep-out volume, the separation from a vehicle) allows a
half-space of velocities: those from which the vehicle can still stop in time. The setpoint is the velocity
nearest to the wanted one that lies in them all and that the vehicle can reach. That is a quadratic program.
"""

import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

import daqp
import numpy as np

from sttr_sitl.autonomy.pursuit.airspace import Airspace
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle, horizontal
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.autonomy.self_calibration.settings import DataSheet
from sttr_sitl.core.geometry.frames import length, shortened
from sttr_sitl.core.stamped import Array, Setpoint

_USUAL_LATENCY_S = 0.2
"""The time from a frame to its setpoint with the default computer and radio, at 10 Hz."""
_REACTION_S = 0.8
"""From a decision to the vehicle's full answer: the usual latency, and PX4's velocity loop at 1.8 /s."""
_BRAKING_SHARE = 0.5
"""The share of the acceleration limit that a stop counts on. The rest is for wind and the other's motion."""
_ESCAPE_PER_S = 1.5
"""Speed back per metre past a boundary. Faster than about 1 / reaction time, it would overshoot."""
_CORNERED_S = 3.0
"""It steps aside from a vehicle that would pin it against the fence within this time, which covers its
reaction and the default separation at the speed below."""
_SIDESTEP_M_S = 2.5
"""The speed at which it steps aside. Faster would tilt the target out of a fixed camera."""
_LEAST_CHASING_M_S = 0.5
"""A slower vehicle's course is mostly noise, and the limit on separation alone has time to deal with it."""
_MAX_CLIMB_M_S = 3.0
"""The fastest climb or descent: PX4's MPC_Z_VEL_MAX_UP."""
_FEED_FORWARD_SMOOTHING_S = 0.25
"""Trades lag in the feed-forward against passing the estimate's noise on to the vehicle's tilt."""
_CORNERED_SAMPLES = np.linspace(0, 1, 8)[:, None]
"""The shares of that run at which the fence is looked for."""

_CUT_TOLERANCE_M_S = 1e-5
"""An answer is inside the envelope within this. Each factor of ten less takes about three more cuts."""
_GIVE_WAY_TOLERANCE_M_S = 10 * _CUT_TOLERANCE_M_S
"""A limit counts as kept within this, which leaves room for shortening the answer into the envelope."""
_MAX_CUTS = 60
"""Over twice the cuts that random problems need. Past it, the answer is shortened into the envelope."""
_SLACK_WEIGHT = 1e3
"""What breaking a limit costs, against missing the wanted velocity or breaking the next limit by as much."""
_DAQP_INFINITY = 1e30
"""What DAQP takes for no bound."""
_DAQP_TOLERANCE_M_S = 1e-9
"""How exactly DAQP keeps each constraint: far inside the tolerance of the cuts."""
_CLIMB_NORMALS = np.array([[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]])
"""The normals of the limits on descent and on climb."""


class SafetyLimit(StrEnum):
    """The limits that can give way when no velocity keeps them all."""

    FENCE = "fence"
    """The fence, with the floor, the ceiling and the keep-out volumes."""
    SEPARATION = "separation"
    """The distance from the other vehicles. It gives way first."""


@dataclass(frozen=True)
class HalfSpaces:
    """The velocities v that keep one limit: `normals` (n, 3) · v ≥ `bounds` (n,), in m/s."""

    limit: SafetyLimit
    normals: Array
    bounds: Array

    def contain(self, velocity: Array, tolerance_m_s: float = 0.0) -> bool:
        """Return whether the velocity lies in every one of them."""
        bounds = self.bounds - tolerance_m_s if tolerance_m_s else self.bounds
        return all(map(operator.ge, (self.normals @ velocity).tolist(), bounds.tolist()))


@dataclass(frozen=True)
class FlightEnvelope:
    """The velocities that the vehicle can fly next. They always include `previous`, its last setpoint."""

    previous: Array
    max_change_m_s: float
    max_speed_m_s: float
    max_climb_m_s: float

    def shorten(self, velocity: Array) -> Array:
        """Return a velocity inside the envelope, and the same one if it already is."""
        east, north, up = velocity.tolist()
        climb = min(max(up, -self.max_climb_m_s), self.max_climb_m_s)
        if climb != up or math.hypot(east, north, up) > self.max_speed_m_s:
            velocity = shortened(np.array([east, north, climb]), self.max_speed_m_s)
        if math.dist(velocity.tolist(), self.previous.tolist()) <= self.max_change_m_s:
            return velocity.copy()
        return self.previous + shortened(velocity - self.previous, self.max_change_m_s)

    def cutting_plane(self, velocity: Array) -> tuple[Array, float] | None:
        """Return the normal and bound of a half-space that holds the envelope and not the velocity.

        The limits on speed and on its change are two balls. This is the tangent plane of the one that the
        velocity is further outside, or None if it is inside both.
        """
        over_speed = length(velocity) - self.max_speed_m_s
        over_change = length(velocity - self.previous) - self.max_change_m_s
        centre = self.previous if over_change > over_speed else np.zeros(3)
        radius = self.max_change_m_s if over_change > over_speed else self.max_speed_m_s
        distance = length(velocity - centre)
        if distance <= radius + _CUT_TOLERANCE_M_S:
            return None
        inward = (centre - velocity) / distance
        return inward, float(inward @ centre - radius)


class SafetyFilter:
    """Turns a wanted velocity into the nearest one that keeps the limits of the `safety` section.

    Where limits conflict, separation gives way first and then the fence with the keep-out volumes. Speed and
    acceleration never do. `airspace` has the margins for the vehicle's GPS error, and without it there is
    taken to be none. `latency_s` is the time from a frame to its setpoint.
    """

    def __init__(
        self,
        settings: SafetySettings,
        airspace: Airspace | None = None,
        *,
        latency_s: float = _USUAL_LATENCY_S,
    ) -> None:
        self.airspace = airspace or Airspace(settings, DataSheet())
        self.gave_way: tuple[SafetyLimit, ...] = ()
        """The limits that the last setpoint could not keep."""
        self._settings = settings
        # An approach with a delay in its loop overshoots unless its time constant is e times that delay.
        self._fence_reaction_s = _REACTION_S + math.e * max(latency_s - _USUAL_LATENCY_S, 0.0)
        self._last_t: float | None = None
        self._velocity = np.zeros(3)
        """The velocity of the last setpoint."""
        self._acceleration = np.zeros(3)
        """The smoothed rate of change of that."""

    def apply(
        self,
        t: float,
        position: Array,
        wanted: Array,
        yaw: float,
        obstacles: Iterable[Obstacle],
        ground_m: float = 0.0,
    ) -> Setpoint:
        """Return the setpoint at time `t` for a vehicle at `position` (3,) that wants the velocity `wanted`.

        `yaw` passes through unchanged. `ground_m` is the height that the floor counts from. A wanted velocity
        that is not finite counts as a wish to stop.
        """
        settings = self._settings
        wanted = np.asarray(wanted, float)
        if not all(map(math.isfinite, wanted.tolist())):
            wanted = np.zeros(3)
        obstacles = list(obstacles)
        for obstacle in obstacles:
            wanted = self._step_aside(position, wanted, obstacle)
        dt = 0.0 if self._last_t is None else t - self._last_t
        if dt > settings.watchdog_s:  # The watchdog has stopped the vehicle meanwhile.
            dt = settings.watchdog_s
            self._velocity = np.zeros(3)
        envelope = FlightEnvelope(
            previous=self._velocity,
            max_change_m_s=settings.max_acceleration_m_s2 * dt,
            max_speed_m_s=settings.max_speed_m_s,
            max_climb_m_s=_MAX_CLIMB_M_S,
        )
        speed_m_s = max(length(wanted), length(self._velocity) + envelope.max_change_m_s)
        limits = self.limits(position, obstacles, ground_m, speed_m_s=speed_m_s)
        # Heading for a velocity that is itself safe brakes sooner than sliding along the limits would.
        any_acceleration = FlightEnvelope(
            previous=self._velocity,
            max_change_m_s=2 * settings.max_speed_m_s,
            max_speed_m_s=settings.max_speed_m_s,
            max_climb_m_s=_MAX_CLIMB_M_S,
        )
        goal, _ = nearest_velocity(any_acceleration.shorten(wanted), any_acceleration, limits)
        velocity, self.gave_way = nearest_velocity(goal, envelope, limits)
        if dt > 0:
            share = -math.expm1(-dt / _FEED_FORWARD_SMOOTHING_S)
            self._acceleration += ((velocity - self._velocity) / dt - self._acceleration) * share
        self._last_t = t
        self._velocity = velocity
        return Setpoint(velocity, yaw, acceleration=horizontal(self._acceleration))

    def limits(
        self,
        position: Array,
        obstacles: Iterable[Obstacle],
        ground_m: float = 0.0,
        *,
        speed_m_s: float = math.inf,
    ) -> tuple[HalfSpaces, HalfSpaces]:
        """Return the limits on the velocity at this position, the more important one first.

        Boundaries are left out if it could stop before them from `speed_m_s`.
        """
        speed_m_s = min(speed_m_s, self._settings.max_speed_m_s)
        braking = _BRAKING_SHARE * self._settings.max_acceleration_m_s2
        stopping_m = speed_m_s * self._fence_reaction_s + speed_m_s**2 / (2 * braking)
        return self._fence(position, ground_m, stopping_m), self._separation(position, obstacles)

    def _step_aside(self, position: Array, wanted: Array, obstacle: Obstacle) -> Array:
        """Return the wanted velocity, changed to leave the course of an obstacle that drives it to the fence.

        The limit on separation only ever backs straight away, which the fence would stop too late to dodge.
        """
        east_m_s, north_m_s, _ = obstacle.velocity.tolist()
        speed = math.hypot(east_m_s, north_m_s)
        if speed < _LEAST_CHASING_M_S:
            return wanted
        offset = position - obstacle.position
        east_m, north_m, _ = offset.tolist()
        ahead_m = (east_m * east_m_s + north_m * north_m_s) / speed
        separation_m = self._settings.separation_m
        run_m = speed * _CORNERED_S + separation_m - ahead_m
        if ahead_m <= 0 or run_m < 0 or self.airspace.has_fence_room(position, run_m):
            return wanted
        course = horizontal(obstacle.velocity) / speed
        if self.airspace.fence_room_m(position + course * run_m * _CORNERED_SAMPLES).min() > 0:
            return wanted
        left = np.array([-course[1], course[0], 0.0])
        aside = left if offset @ left >= 0 else -left
        miss_m = length(offset - ahead_m * course) - obstacle.uncertainty_m(aside)
        least_speed = min(-self._approach_speed(miss_m - separation_m), _SIDESTEP_M_S)
        return wanted + aside * max(least_speed - float(wanted @ aside), 0.0)

    def _fence(self, position: Array, ground_m: float, stopping_m: float) -> HalfSpaces:
        """Return the velocities from which it can stop inside the fence and outside the keep-out volumes."""
        airspace = self.airspace
        reaction_s = self._fence_reaction_s
        up = float(position[2])
        normals = [_CLIMB_NORMALS]
        bounds = [
            -self._approach_speed(up - ground_m - airspace.lowest_m),
            -self._approach_speed(airspace.highest_m - up, reaction_s),
        ]
        if not airspace.has_fence_room(position, stopping_m):
            inward, depths_m = airspace.fence.nearest_edges(position, stopping_m + airspace.fence_margin_m)
            normals.append(np.insert(inward, 2, 0.0, axis=1))
            bounds += [-self._approach_speed(each - airspace.fence_margin_m, reaction_s) for each in depths_m]
        for volume in airspace.volumes_near(position, stopping_m):
            normal, distance_m = volume.clearance(position)
            normals.append(normal[None])
            bounds.append(-self._approach_speed(distance_m - airspace.volume_margin_m, reaction_s))
        return HalfSpaces(SafetyLimit.FENCE, np.concatenate(normals), np.array(bounds))

    def _separation(self, position: Array, obstacles: Iterable[Obstacle]) -> HalfSpaces:
        """Return the velocities from which it can stop closing on each obstacle outside the separation."""
        normals = []
        bounds = []
        for obstacle in obstacles:
            normal, distance_m = obstacle.clearance(position)
            room_m = distance_m - self._settings.separation_m
            normals.append(normal)
            bounds.append(normal @ obstacle.velocity - self._approach_speed(room_m))
        return HalfSpaces(SafetyLimit.SEPARATION, np.array(normals).reshape(-1, 3), np.array(bounds))

    def _approach_speed(self, room_m: float, reaction_s: float = _REACTION_S) -> float:
        """Return the greatest speed toward a boundary `room_m` away: the v with v·reaction + v²/2a = room.

        Past the boundary it is negative, which drives the vehicle back.
        """
        if room_m < 0:
            return room_m * _ESCAPE_PER_S
        braking = _BRAKING_SHARE * self._settings.max_acceleration_m_s2
        return math.sqrt((braking * reaction_s) ** 2 + 2 * braking * room_m) - braking * reaction_s


def nearest_velocity(
    wanted: Array, envelope: FlightEnvelope, limits: Sequence[HalfSpaces]
) -> tuple[Array, tuple[SafetyLimit, ...]]:
    """Return the velocity nearest to `wanted` inside the envelope and the limits, and those that gave way.

    The envelope never gives way. If no velocity keeps the rest, the last of `limits` becomes a penalty on the
    squared violation, then the last two, and so on.
    """
    velocity = envelope.shorten(wanted)
    if all(each.contain(velocity) for each in limits):
        return velocity, ()
    if envelope.max_change_m_s > 0:
        for kept in range(len(limits), -1, -1):
            solution = _solve(wanted, envelope, hard=limits[:kept], soft=limits[kept:])
            if solution is not None:
                velocity = envelope.shorten(solution)
                break
    broken = [each.limit for each in limits if not each.contain(velocity, _GIVE_WAY_TOLERANCE_M_S)]
    return velocity, tuple(broken)


def _solve(
    wanted: Array, envelope: FlightEnvelope, *, hard: Sequence[HalfSpaces], soft: Sequence[HalfSpaces]
) -> Array | None:
    """Return the velocity v that minimises |v − wanted|² + |s|², or None if none keeps the `hard` limits.

    The slacks s, one for each `soft` half-space, are scaled so that an earlier limit costs more to break. A
    ball is no linear constraint, so each answer outside the envelope adds a cutting plane (Kelley's method).
    """
    limits = (*hard, *soft)
    weights = [_SLACK_WEIGHT ** (len(soft) - rank) for rank, each in enumerate(soft) for _ in each.bounds]
    no_slack = np.zeros(len(weights))
    normals = np.vstack([_CLIMB_NORMALS, *(each.normals for each in limits)])
    bounds = np.concatenate([[-envelope.max_climb_m_s] * 2, *(each.bounds for each in limits)])
    slack_columns = np.zeros((len(bounds), len(weights)))
    first_soft_row = len(bounds) - len(weights)
    slack_columns[first_soft_row:] = np.diag(np.power(weights, -0.5))
    rows = np.hstack([normals, slack_columns])
    hessian = np.eye(rows.shape[1])
    gradient = np.append(-wanted, no_slack)
    for _ in range(_MAX_CUTS):
        upper = np.full(len(bounds), _DAQP_INFINITY)
        answer, _, exit_flag, _ = daqp.solve(
            hessian, gradient, rows, upper, bounds, primal_tol=_DAQP_TOLERANCE_M_S
        )
        if exit_flag < 1:
            return None
        velocity = np.array(answer[:3])
        cut = envelope.cutting_plane(velocity)
        if cut is None:
            break
        normal, bound = cut
        rows = np.vstack([rows, np.append(normal, no_slack)])
        bounds = np.append(bounds, bound)
    return velocity
