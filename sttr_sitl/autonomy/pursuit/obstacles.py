"""Where the vehicles that an observer must keep clear of may be, and how to land clear of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.geometry.frames import UP, length, shortened
from sttr_sitl.core.geometry.polygon import Polygon
from sttr_sitl.core.stamped import Array, Odometry, Teammate

MARGIN_SIGMAS = 2.5
"""The margin for an uncertain position, in σ. It is exceeded, in one given direction, once in 160 draws."""
SILENCE_S = 1.0
"""A teammate whose newest position is older than this is silent: ten messages are lost at 10 Hz."""
_STOPPED_BY_S = 2.0
"""A teammate that falls silent goes no further than it would at full speed in this time."""
_MARGIN_GROWTH_M_S = 1.0
"""How fast the margin grows with a position's age: a teammate's speed changes by this between messages."""
_MAX_MARGIN_M = 2.0
"""The greatest such margin, which is reached by the time that the teammate has stopped."""
_FAILSAFE_DELAY_S = 1.6
"""A teammate whose program has died flies on for PX4's COM_OF_LOSS_T and the ramp of MPC_JERK_AUTO."""
_FAILSAFE_BRAKING_M_S2 = 3.0
"""It then brakes at PX4's MPC_ACC_HOR."""
_FAILSAFE_SWERVE_M = 1.0
"""Its further margin. It flies its last setpoint, which in a turn points inside its last velocity."""

_CLEARING_M_S = 2.0
"""The speed at which to move off a landing spot that is taken. It stops within a metre."""
_CLEAR_SHARE = 0.9
"""A spot is clear at this share of the separation, which the safety filter only ever approaches."""
_STOPPING_TIME_S = 0.6
"""A vehicle's stopping distance over its speed, under a setpoint of zero."""
_SLOWEST_STOPPING_TIME_S = 0.9
"""The same at worst, since the setpoint is late and the vehicle may still be speeding up."""
_HAND_OVER_M_S = 2.5
"""The autopilot gets the vehicle below this speed, just over the clearing speed. PX4's landing mode brakes
gently: from 12 m/s it drifts 45 m, out of the safety filter's reach."""
_LONGEST_BRAKING_S = 3.0
"""It gets it after this time at any speed. That stops 18 m/s, unless a gale prevents it."""
_AT_REST_M_S = 0.5
"""A vehicle this slow stops within half a metre, whichever way it is turning."""
_DESCENT_DRIFT_M = 1.0
"""How much further from the fence or a volume it lands than it flies, as nothing guards the descent."""
_LONGEST_SETTLING_S = 10.0
"""After this long it lands even outside the fence, or still drifting, so that a wrong position or a gale
cannot keep it in the air."""
LONGEST_DETOUR_S = 60.0
"""It has this much longer where there are keep-out volumes, which takes it 120 m at the clearing speed."""
_SPOT_STEP_M = 0.5
"""The step in distance of the search for a landing spot: an airframe's width."""
_FURTHEST_SPOT_M = 15.0
"""The search ends here, which is 7.5 s away at the clearing speed."""
_BLIND_ROOM_M = 15.0
"""A vehicle that may have to land blind wants this much room. It drifts by metres as it descends."""
_BLIND_APART_M = 8.0
"""Its way there stays this far to the side of other vehicles, which is just inside the default formation."""
_BLIND_CLEARING_M_S = 4.0
"""It makes for that room at up to this speed, from which it stops in a second."""
_SPOTS_A_WAY = 9
"""It weighs so many spots in each direction, which are at most 2 m apart."""
_COMPASS = np.array([[math.cos(angle), math.sin(angle), 0.0] for angle in np.arange(16) * math.tau / 16])
"""The level unit vectors (16, 3) along which it searches. Four of them run along the sides of the fence."""

_EAST = np.array([1.0, 0.0, 0.0])
_LEVEL = np.array([1.0, 1.0, 0.0])


def horizontal(vector: Array) -> Array:
    """Return a copy of the vector (3,) with no upward part."""
    return vector * _LEVEL


@dataclass(frozen=True)
class Obstacle:
    """A vehicle to keep clear of. Vectors are (3,), in the world frame and in SI units."""

    position: Array
    velocity: Array
    margin_m: float = 0.0
    """What is added to the separation from it, in every direction."""
    any_height: bool = False
    """Whether it may be at any height: a silent teammate may have climbed to wait, or be landing."""
    sweep: Array | None = None
    """If given, it may be anywhere on the line from `position` to `position + sweep`."""
    covariance: Array | None = None
    """The covariance (3, 3) of its position relative to the observer. None if that is known exactly."""

    def offset_of(self, point: Array) -> Array:
        """Return the vector to the point from the nearest place at which the obstacle may be."""
        offset = self._counted(point - self.position)
        if self.sweep is None:
            return offset
        sweep = self._counted(self.sweep)
        if not sweep.any():
            return offset
        share_along = min(max(float(offset @ sweep / (sweep @ sweep)), 0.0), 1.0)
        return offset - sweep * share_along

    def uncertainty_m(self, direction: Array) -> float:
        """Return the margin that its covariance asks for along a unit vector."""
        if self.covariance is None:
            return 0.0
        return MARGIN_SIGMAS * math.sqrt(max(float(direction @ self.covariance @ direction), 0.0))

    def clearance(self, point: Array) -> tuple[Array, float]:
        """Return the unit vector from it to the point, and the distance in m less all margins."""
        away = self.offset_of(point)
        distance = length(away)
        normal = away / distance if distance > 0 else UP
        return normal, distance - self.margin_m - self.uncertainty_m(normal)

    def _counted(self, vector: Array) -> Array:
        """Return the part of a vector that counts as distance from this obstacle."""
        return horizontal(vector) if self.any_height else vector


def teammate_obstacle(mate: Teammate, t: float, failsafe: bool = False) -> Obstacle:
    """Return where a teammate may be at time `t`, from where it last said that it was.

    A silent one has stalled or lost its quorum, so it flies on for a while and stops. With `failsafe`, it
    may be left to PX4 to stop it, which takes longer than its own watchdog would.
    """
    age_s = max(t - mate.t, 0.0)
    position = mate.position + mate.velocity * min(age_s, SILENCE_S)
    max_margin_m = _MAX_MARGIN_M + _FAILSAFE_SWERVE_M if failsafe else _MAX_MARGIN_M
    margin_m = min(age_s * _MARGIN_GROWTH_M_S, max_margin_m)
    if age_s <= SILENCE_S:
        return Obstacle(position, mate.velocity, margin_m=margin_m, covariance=mate.covariance)
    flies_on_s = _STOPPED_BY_S
    if failsafe:
        flies_on_s = max(flies_on_s, _FAILSAFE_DELAY_S + length(mate.velocity) / (2 * _FAILSAFE_BRAKING_M_S2))
    return Obstacle(
        position,
        velocity=np.zeros(3),
        margin_m=margin_m,
        any_height=not mate.landed,
        sweep=mate.velocity * (min(age_s, flies_on_s) - SILENCE_S),
        covariance=mate.covariance,
    )


def obstacles_from(teammates: Iterable[Teammate], t: float, failsafe: bool = False) -> list[Obstacle]:
    """Return the `teammate_obstacle` of each teammate."""
    return [teammate_obstacle(mate, t, failsafe) for mate in teammates]


def stopping_point(odometry: Odometry) -> Array:
    """Return roughly where a vehicle that is told to land comes to rest, before it descends."""
    return odometry.position + horizontal(odometry.velocity) * _STOPPING_TIME_S


def way_to_land(
    odometry: Odometry,
    obstacles: Iterable[Obstacle],
    separation_m: float,
    elapsed_s: float,
    *,
    fence: Polygon | None = None,
    fence_margin_m: float = 0.0,
    has_moved_aside: bool = False,
    volumes: Sequence[KeepOut] = (),
    volume_margin_m: float = 0.0,
) -> Array | None:
    """Return the velocity to fly `elapsed_s` after the order to land, or None once the autopilot can land.

    The autopilot descends straight down and avoids nothing. So the vehicle first finds a spot with nobody
    beside or below it, and brakes. The spot lies well over `fence_margin_m` inside the `fence`.
    A vehicle that `has_moved_aside` has little room to spare, so it comes to rest first. The spot is also
    well over `volume_margin_m` from each of the keep-out `volumes` that it would descend into or beside.
    """
    spot = stopping_point(odometry)
    velocity = horizontal(odometry.velocity)
    has_time = elapsed_s < _LONGEST_SETTLING_S + (LONGEST_DETOUR_S if volumes else 0.0)
    ground = _LandingGround(
        footprints=[_footprint(each) for each in obstacles if _may_be_passed(each, spot, separation_m)],
        room_m=_CLEAR_SHARE * separation_m,
        fence=fence if has_time else None,
        fence_room_m=fence_margin_m + _DESCENT_DRIFT_M,
        volumes=[each for each in volumes if has_time and each.bottom_m < spot[2]],
        volume_room_m=volume_margin_m + _DESCENT_DRIFT_M,
    )
    if not ground.is_free(spot):
        return _CLEARING_M_S * ground.way_out(spot)
    is_too_fast = length(velocity) > _HAND_OVER_M_S and elapsed_s < _LONGEST_BRAKING_S
    may_overshoot = not ground.is_free(odometry.position + velocity * _SLOWEST_STOPPING_TIME_S)
    is_unsettled = may_overshoot or (has_moved_aside and length(velocity) > _AT_REST_M_S)
    return np.zeros(3) if is_too_fast or (is_unsettled and has_time) else None


def way_to_open_ground(
    odometry: Odometry, volumes: Sequence[KeepOut], vehicles: Sequence[Obstacle], *, time_s: float
) -> Array:
    """Return the level velocity (3,) in m/s toward the spot that is furthest from the volumes.

    The spot can be reached within `time_s`, and not through a volume or across another vehicle. The velocity
    is zero if there is room for a blind landing where this vehicle would stop.
    """
    here = stopping_point(odometry)
    reach_m = _BLIND_CLEARING_M_S * time_s
    rooms = (each.level_clearance(here)[1] if each.bottom_m < here[2] else math.inf for each in volumes)
    near = [each for each, room_m in zip(volumes, rooms, strict=True) if room_m < reach_m + _BLIND_ROOM_M]
    if not near:
        return np.zeros(3)
    offsets = np.linspace(0, reach_m, _SPOTS_A_WAY)[:, None, None] * _COMPASS
    spots = here + offsets
    gaps_m = np.min([each.distances(spots) for each in near], axis=0)
    # A volume that is thinner than a step can lie between two spots only if their gaps do not overlap.
    is_blocked = np.zeros(gaps_m.shape, dtype=bool)
    is_blocked[1:] = gaps_m[:-1] + gaps_m[1:] <= reach_m / (_SPOTS_A_WAY - 1)
    for vehicle in vehicles:
        apart_m = np.linalg.norm((spots - vehicle.position)[..., :2], axis=-1)
        is_blocked |= apart_m < np.minimum(_BLIND_APART_M, apart_m[0])
    is_blocked = np.logical_or.accumulate(is_blocked)
    beneath = spots.copy()
    rooms_m = np.full(is_blocked.shape, _BLIND_ROOM_M)
    for each in near:
        beneath[..., 2] = each.bottom_m
        rooms_m = np.minimum(rooms_m, each.distances(beneath))
    best = np.unravel_index(np.argmax(np.where(is_blocked, -math.inf, rooms_m)), rooms_m.shape)
    return shortened(offsets[best] / _STOPPING_TIME_S, _BLIND_CLEARING_M_S)


def _may_be_passed(obstacle: Obstacle, position: Array, separation_m: float) -> bool:
    """Return whether a descent from `position` may come within the separation of the obstacle's height."""
    above_m = obstacle.position[2] - position[2] - obstacle.uncertainty_m(UP)
    return obstacle.any_height or bool(above_m < separation_m)


def _footprint(obstacle: Obstacle) -> Obstacle:
    """Return the ground that an obstacle may land on: from under it to where it may stop."""
    sweep = obstacle.velocity * _SLOWEST_STOPPING_TIME_S if obstacle.sweep is None else obstacle.sweep
    return replace(obstacle, margin_m=0.0, any_height=True, sweep=sweep)


@dataclass(frozen=True)
class _LandingGround:
    """The spots that a vehicle may descend on.

    They are `room_m` from every footprint, `volume_room_m` from the outline of every volume, and
    `fence_room_m` inside the fence.
    """

    footprints: Sequence[Obstacle]
    room_m: float
    fence: Polygon | None
    fence_room_m: float
    volumes: Sequence[KeepOut]
    volume_room_m: float

    def is_free(self, spot: Array) -> bool:
        """Return whether a vehicle can descend on a spot (3,), whatever its height."""
        return (
            all(each.clearance(spot)[1] >= self.room_m for each in self.footprints)
            and all(each.level_clearance(spot)[1] >= self.volume_room_m for each in self.volumes)
            and (self.fence is None or bool(self.fence.depths(spot) >= self.fence_room_m))
        )

    def way_out(self, spot: Array) -> Array:
        """Return the level unit vector along which to leave a spot that is not free.

        It leads straight away from what is wrong with the spot, unless the ground there is not free either.
        It then leads to the nearest free spot with a step to spare, since a vehicle overshoots a smaller gap.
        """
        away, run_m = self._straight_way_out(spot)
        straight_on = spot + away * (run_m + _SPOT_STEP_M)
        if self.is_free(straight_on) and not self._is_walled_off(spot, straight_on):
            return away
        furthest_m = _FURTHEST_SPOT_M + (2 * run_m if self.volumes else 0.0)
        roomy = replace(
            self,
            room_m=self.room_m + _SPOT_STEP_M,
            volumes=[each for each in self.volumes if each.level_clearance(spot)[1] < 2 * furthest_m],
            volume_room_m=self.volume_room_m + _SPOT_STEP_M,
        )
        most_direct_first = sorted(_COMPASS, key=lambda direction: -float(direction @ away))
        step_m = _SPOT_STEP_M * furthest_m / _FURTHEST_SPOT_M
        for distance_m in np.arange(step_m, furthest_m, step_m):
            for direction in most_direct_first:
                other = spot + direction * distance_m
                if roomy.is_free(other) and not roomy._is_walled_off(spot, other):
                    return np.asarray(direction)
        return away

    def _is_walled_off(self, spot: Array, other: Array) -> bool:
        """Return whether a level flight between two spots goes too near to a volume or the fence."""
        distance_m = length(other - spot)
        if self.fence is not None:
            least_m = min(float(self.fence.depths(spot)), self.fence_room_m) - _SPOT_STEP_M
            if self.fence.leg_depths(spot[None], other[None])[0] < least_m:
                return True
        for volume in self.volumes:
            now_m = volume.clearance(spot)[1]
            if now_m > distance_m + self.volume_room_m:
                continue
            least_m = min(now_m, self.volume_room_m) - _SPOT_STEP_M
            way = np.linspace(spot, other, math.ceil(distance_m / _SPOT_STEP_M) + 1)
            if any(volume.clearance(point)[1] < least_m for point in way):
                return True
        return False

    def _straight_way_out(self, spot: Array) -> tuple[Array, float]:
        """Return the direction and the distance in m off a footprint, off a volume, or from the fence."""
        clearances = [each.clearance(spot) for each in self.footprints]
        away, distance_m = min(clearances, key=lambda clearance: clearance[1], default=(_EAST, math.inf))
        if distance_m < self.room_m:
            is_overhead = not away[:2].any()
            return _EAST if is_overhead else away, self.room_m - distance_m
        for volume in self.volumes:
            away, distance_m = volume.level_clearance(spot)
            if distance_m < self.volume_room_m:
                return away, self.volume_room_m - distance_m
        assert self.fence is not None, "only the fence is left to be wrong with the spot"
        inward, depths_m = self.fence.nearest_edges(spot)
        return np.append(inward[0], 0.0), self.fence_room_m - float(depths_m[0])
