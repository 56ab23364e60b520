"""The flights out from the pads to the formation, and back to the pads.

Each is a `Route` of three legs: straight up, level over or round whatever is in the way, and straight down.
"""

import itertools
import math
from enum import Enum, auto

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.pursuit.airspace import Airspace
from sttr_sitl.autonomy.pursuit.controllers import place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.detour import CLIMB_M_S, CRUISE_M_S, Navigator, Way
from sttr_sitl.autonomy.pursuit.obstacles import MARGIN_SIGMAS, Obstacle, horizontal
from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.geometry.frames import UP, length, shortened
from sttr_sitl.core.stamped import Array

_DESCENT_M_S = 1.5
"""PX4's MPC_Z_VEL_MAX_DN."""
_GAIN_PER_S = 0.7
"""Speed per metre from the end of a leg. It is the gain with which a station is held."""
_REACHED_M = 1.0
"""A leg ends this near to its end: two airframes' widths."""
_PROGRESS_M = 0.5
"""A leg makes progress each time that its end comes this much nearer than ever before."""
_BLOCKED_S = 15.0
"""A leg is given up after this long without progress. A teammate in the way has passed by then."""
_BLOCKED_DESCENT_S = 4.0
"""The descent is given up sooner, since a search or a landing can begin from higher up."""
_LONGEST_PERIOD_S = 1.0
"""A longer gap between two calls counts as this, since the vehicle was stopped and not blocked."""
_HAND_OVER_M = 1.5
"""A return ends this far above the floor and the GPS error in height, where the floor does not yet brake."""
_SETTLING_S = 2.5
"""What each of the three legs takes on top of a flight at full speed, to speed up and to close on its end."""
_LANDING_M_S = 0.7
"""PX4's MPC_LAND_SPEED, at which the autopilot comes down the rest of the way."""
_PLACE_TURNS_RAD = np.radians([0, 10, -10, 20, -20, 30, -30, 40, -40])
"""How far round the cue a blocked place may move, the least first. Three observers stay 40° apart."""
_SIGHT_SAMPLES = 8
"""A line of sight is tested at so many points, which are 2 m apart at the usual distances."""


class _Leg(Enum):
    CLIMB = auto()
    CRUISE = auto()
    DESCENT = auto()
    OVER = auto()


class Route:
    """One flight to a goal by way of the height `cruise_m`. A leg that is blocked for long is given up.

    `way` is the level leg as it was planned. The `navigator` plans it afresh as the vehicle flies.
    """

    def __init__(self, navigator: Navigator, *, cruise_m: float, way: Way) -> None:
        self.gave_up = False
        """Whether the level leg was blocked, so that the route ended short of its goal."""
        self.cruise_m = cruise_m
        self.turns = way.turns
        """East and north (2,) of each turn of the level leg, as it was planned."""
        self._way = way
        self._navigator = navigator
        self._leg = _Leg.CLIMB
        self._nearest_m = math.inf
        self._blocked_s = 0.0
        self._last_t = math.inf

    @property
    def is_over(self) -> bool:
        """Whether it has reached the goal, or come as near to it as it can."""
        return self._leg == _Leg.OVER

    def duration_s(self, start: Array, goal: Array) -> float:
        """Return how long the whole route should take, between the points (3,) for which it was planned."""
        climb_s = abs(self.cruise_m - start[2]) / CLIMB_M_S
        descent_s = abs(self.cruise_m - goal[2]) / _DESCENT_M_S
        return float(climb_s + self._way.length_m(start, goal) / CRUISE_M_S + descent_s + 3 * _SETTLING_S)

    def velocity(self, t: float, position: Array, goal: Array, *, on_ground: bool = False) -> Array:
        """Return the wanted velocity (3,) in m/s, and move on to the next leg when this one ends."""
        if on_ground:  # However long the motors take to start, it must not set off along the ground.
            return UP * CLIMB_M_S
        level = horizontal(goal - position)
        rise_m = float((goal[2] if self._leg == _Leg.DESCENT else self.cruise_m) - position[2])
        velocity = np.zeros(3) if self._leg == _Leg.CLIMB else shortened(_GAIN_PER_S * level, CRUISE_M_S)
        left_m = abs(rise_m)
        above_goal = np.append(goal[:2], self.cruise_m)
        if self._leg == _Leg.CRUISE:
            left_m = self._navigator.way(t, position, above_goal).length_m(position, above_goal)
            velocity = shortened(level * CRUISE_M_S, min(_GAIN_PER_S * left_m, CRUISE_M_S))
        velocity[2] = min(max(_GAIN_PER_S * rise_m, -_DESCENT_M_S), CLIMB_M_S)
        if self._leg == _Leg.CRUISE:
            velocity = self._navigator.toward(t, position, above_goal, velocity)
        self._advance(t, left_m)
        return velocity

    def _advance(self, t: float, left_m: float) -> None:
        self._blocked_s += min(max(t - self._last_t, 0.0), _LONGEST_PERIOD_S)
        self._last_t = t
        if left_m < self._nearest_m - _PROGRESS_M:
            self._nearest_m = left_m
            self._blocked_s = 0.0
        is_blocked = self._blocked_s > (_BLOCKED_DESCENT_S if self._leg == _Leg.DESCENT else _BLOCKED_S)
        if left_m > _REACHED_M and not is_blocked:
            return
        self._nearest_m = math.inf
        if self._leg == _Leg.CLIMB:
            self._leg = _Leg.CRUISE
        elif self._leg == _Leg.CRUISE and not is_blocked:
            self._leg = _Leg.DESCENT
        else:
            self.gave_up |= self._leg == _Leg.CRUISE
            self._leg = _Leg.OVER


class RoutePlanner:
    """Chooses the goals and the heights of one observer's routes, from what it was told before the flight."""

    def __init__(self, name: str, config: OnboardConfig, airspace: Airspace) -> None:
        settings = config.settings
        sheet = settings.data_sheet
        self._config = config
        self._index = config.team.index(name)
        self._airspace = airspace
        self._safety = settings.safety
        self._pursuit = settings.pursuit
        self._azimuth = place_azimuth(self._index, len(config.team))
        self._position_error_m = MARGIN_SIGMAS * sheet.position_sigma_m
        self._height_error_m = MARGIN_SIGMAS * sheet.height_sigma_m
        # Both the observer's GPS and the target's are in error.
        self._above_target_m = self._safety.separation_m + math.sqrt(2) * self._height_error_m
        self._clear_of_cue_m = config.cue_sigma_m + self._safety.separation_m + self._position_error_m

    def is_far_from_formation(self, pad: Array) -> bool:
        """Return whether a pad is too far from the observer's place round the cue to search from above it."""
        place = self._config.cue + place_offset(self._azimuth, self._pursuit)
        near_m = max(self._pursuit.standoff_m, 2 * self._safety.separation_m) + self._position_error_m
        return length(horizontal(place - pad)) > near_m

    def search_place(self) -> Array:
        """Return the point (3,) from which to search, after a flight out.

        It is the observer's place in the formation, moved out until it is clear of wherever the target may
        be. It turns round the cue if a keep-out volume is too near to it, or hides the cue from it.
        """
        places = [self._place_at(self._azimuth + turn) for turn in _PLACE_TURNS_RAD]
        with_room = [place for place in places if self._has_room(place)]
        return next(filter(self._sees_cue, with_room), (with_room or places)[0])

    def outward(self, pad: Array, place: Array) -> Route:
        """Return the route from a pad to a search place. It passes over or round the unseen target."""
        cue = self._config.cue
        margin_m = self._airspace.volume_margin_m
        target_zone = KeepOut.model_construct(
            centre_m=(cue[0], cue[1]),
            radius_m=max(self._clear_of_cue_m - margin_m, 0.0),
            top_m=cue[2] + self._config.cue_sigma_m + self._above_target_m - margin_m,
        )
        return self._route(pad, place, least_m=place[2], also_avoided=(target_zone,))

    def homeward(self, position: Array, pad: Array, target_height_m: float) -> Route:
        """Return the route from `position` to a pad. It stays above a target at the given height."""
        least_m = max(position[2], target_height_m + self._above_target_m)
        return self._route(position, pad, least_m=least_m)

    def above_pad(self, pad: Array) -> Array:
        """Return the point (3,) at which a return ends, and the landing begins."""
        height_m = max(pad[2], 0.0) + self._safety.floor_m + self._height_error_m + _HAND_OVER_M
        return np.append(pad[:2], min(height_m, self._airspace.highest_m))

    def time_to_land_at_home_s(self, position: Array, pad: Array, target_height_m: float) -> float:
        """Return how long it would take from `position` until it stands on its pad."""
        above_pad = self.above_pad(pad)
        route = self.homeward(position, pad, target_height_m)
        return route.duration_s(position, above_pad) + float(above_pad[2] - pad[2]) / _LANDING_M_S

    def _route(
        self, start: Array, goal: Array, *, least_m: float, also_avoided: tuple[KeepOut, ...] = ()
    ) -> Route:
        """Return a route at `least_m` or higher. It goes over the volumes where the ceiling allows."""
        airspace = self._airspace
        navigator = Navigator(airspace, also_avoided)
        start, goal = (np.append(each[:2], airspace.highest_m) for each in (start, goal))
        way = navigator.plan(start, goal)
        points = np.insert(way.points(start, goal), 2, 0.0, axis=1)
        legs = [_way(*ends) for ends in itertools.pairwise(points)]
        room_m = airspace.volume_margin_m + self._safety.separation_m
        heights_m = [
            over_m
            for volume in (*airspace.keep_out, *also_avoided)
            if (over_m := volume.top_m + airspace.volume_margin_m) <= airspace.highest_m
            and any(_lies_near(volume, leg, room_m) for leg in legs)
        ]
        cruise_m = self._own_layer_m(max([least_m, *heights_m]))
        return Route(navigator, cruise_m=cruise_m, way=way)

    def _own_layer_m(self, needed_m: float) -> float:
        """Return the height of the observer's lowest layer that is high enough, if the ceiling allows.

        The sky is cut into layers a separation apart, which are dealt out to the team in turn. Two observers
        whose ways cross then do not meet head on.
        """
        layer_m = self._safety.separation_m
        to_own_layer_m = (self._index * layer_m - needed_m) % (len(self._config.team) * layer_m)
        return float(min(needed_m + to_own_layer_m, self._airspace.highest_m))

    def _place_at(self, azimuth: float) -> Array:
        offset = place_offset(azimuth, self._pursuit)
        offset[:2] *= max(self._clear_of_cue_m / length(offset[:2]), 1.0)
        return self._airspace.moved_inside_fence(self._config.cue + offset)

    def _has_room(self, place: Array) -> bool:
        """Return whether a vehicle can descend to a place, and stay there."""
        margin_m = self._airspace.volume_margin_m
        return all(
            volume.level_clearance(place)[1] > margin_m or volume.top_m + margin_m < place[2]
            for volume in self._airspace.keep_out
        )

    def _sees_cue(self, place: Array) -> bool:
        sight = _way(place, self._config.cue)
        near = [volume for volume in self._safety.keep_out if _lies_near(volume, sight, room_m=0.0)]
        points = np.linspace(place, self._config.cue, _SIGHT_SAMPLES)
        return all(volume.clearance(point)[1] > 0 for volume in near for point in points)


def _way(start: Array, end: Array) -> Obstacle:
    """Return the straight line on the map between two points (3,)."""
    return Obstacle(start, np.zeros(3), any_height=True, sweep=end - start)


def _lies_near(volume: KeepOut, way: Obstacle, room_m: float) -> bool:
    """Return whether the circle round a volume comes within `room_m` of a straight way, on the map."""
    radius_m = math.hypot(*volume.size_m) / 2 + volume.radius_m
    return length(way.offset_of(np.array([*volume.centre_m, 0.0]))) < radius_m + room_m
