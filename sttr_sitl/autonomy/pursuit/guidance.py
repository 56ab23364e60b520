"""The velocity that an observer would like to fly while it follows the target or looks for it."""

import math
from collections.abc import Mapping

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.perception.settings import CameraMount
from sttr_sitl.autonomy.pursuit.airspace import Airspace
from sttr_sitl.autonomy.pursuit.controllers import (
    MAX_CORRECTION_M_S,
    Controller,
    Follow,
    Headway,
    Situation,
    make_controller,
    place_azimuth,
    place_offset,
)
from sttr_sitl.autonomy.pursuit.detour import Navigator
from sttr_sitl.autonomy.pursuit.leads import LeadKind
from sttr_sitl.autonomy.pursuit.mission import BRIEF_HOLD_S, MissionState, MissionStatus, in_formation
from sttr_sitl.autonomy.pursuit.obstacles import horizontal
from sttr_sitl.autonomy.pursuit.planner import PlacePlanner
from sttr_sitl.autonomy.pursuit.search import Focus, Search
from sttr_sitl.core.geometry.frames import UP, length, shortened
from sttr_sitl.core.stamped import Array, Estimate, Odometry, Teammate

_STATION_GAIN_PER_S = np.array([0.7, 0.7, 1.5])
"""Speed per metre from a place that is held: east, north and up. The horizontal loop also passes through the
setpoint's feed-forward and the tilt, and turns unstable near 2.4 /s. At 1.5 /s, a wandering GPS made it rock
by 20°, which shook the target out of view."""
_TAKEOFF_TOLERANCE_M = 0.7
"""The take-off ends this far below its height, where the target is already in view."""
_LEVEL_SEARCH_S = 4.0
"""How long the first search stays at the formation's height before it climbs clear of the target."""
_SLOW_DOWN_S = 1.2
"""One that has lost the estimate and may not search slows from the target's velocity over this time."""
_FIRST_CLIMB_M = 1.5
"""On losing the estimate it climbs this much at once, to leave the level at which the unseen target flies."""
_LOST_CLIMB_M_S = 1.0
"""It climbs the rest this slowly, since from high up a near target is out of view."""
_PASSING_SEPARATIONS = 1.75
"""A target within so many separations on the map may pass beneath, so the observer climbs without delay."""
_SEARCH_SLOPE = math.tan(math.radians(25))
"""A searching observer stands far enough out to look down at the focus no more steeply than this."""
_WIDEST_RING_SHARE = 0.7
"""It stands no further out than this share of the cameras' range, so that it still sees past the focus."""
_STAND_BACK_M_S = 3.0
"""After a loss the ring widens this fast, since the unseen target may turn toward an observer and pass out of
view beneath it. That is half the speed of the default target."""
_STAND_BACK_SHARE = 0.4
"""It widens by this share of its radius, which is about where the search's height puts it in the end."""
_INTERCEPT_S = 1.5
"""A way round leads to where the observer's place will be in this time."""


class Follower:
    """Flies one observer to its place round a moving point, with a controller and past what is in the way.

    The planner chooses the place for `Follow` and the controllers that are built on it. Any other controller
    has a goal of its own, so its velocity is only led past the volumes that it points at.
    """

    def __init__(self, config: OnboardConfig, airspace: Airspace, controller: Controller) -> None:
        self.cue = config.cue
        self._airspace = airspace
        self._controller = controller
        self._planner = PlacePlanner(config, airspace) if isinstance(controller, Follow) else None
        self._navigator = Navigator(airspace)
        self._has_gimbal = config.settings.camera.mount == CameraMount.GIMBAL

    def velocity(
        self,
        t: float,
        own: Odometry,
        target: Estimate,
        *,
        azimuth: float,
        formation: Array,
        teammates: list[Teammate],
    ) -> Array:
        """Return the wanted velocity (3,) in m/s.

        The observer's place in the formation lies at `azimuth` rad from the target, and `formation` (3,) m
        from it. `teammates` are the others that fly in the formation.
        """
        place = self._planner.place(t, own, target, formation, teammates) if self._planner else None
        situation = Situation(
            t=t,
            position=own.position,
            velocity=own.velocity,
            target=target,
            place_azimuth=azimuth,
            cue=self.cue,
            planned_offset=None if place is None else place.offset,
            has_gimbal=self._has_gimbal,
        )
        wanted = np.asarray(self._controller.velocity(situation), float)
        if place is None:
            return self._navigator.steer(t, own.position, wanted)
        if place.is_within_reach:
            return wanted
        goal = self._airspace.moved_inside(
            target.position + horizontal(target.velocity) * _INTERCEPT_S + place.offset
        )
        way_m = self._navigator.way(t, own.position, goal).length_m(own.position, goal)
        speed_m_s = min(way_m / _INTERCEPT_S, length(target.velocity) + MAX_CORRECTION_M_S)
        straight = (goal - own.position) / _INTERCEPT_S
        straight[:2] = shortened(straight[:2] * way_m, speed_m_s)
        return self._navigator.toward(t, own.position, goal, straight)


class Guidance:
    """Gives the velocity that an observer would like to fly in each state but `return` and `land`."""

    def __init__(self, name: str, config: OnboardConfig, airspace: Airspace, search: Search) -> None:
        settings = config.settings.pursuit
        self._team = config.team
        self._index = config.team.index(name)
        self._settings = settings
        self._separation_m = config.settings.safety.separation_m
        self._search = search
        self._headway = Headway(settings)
        controller = make_controller(settings)
        self._follower = Follower(config, airspace, controller)
        self._searcher = self._follower
        if type(controller) is not Follow:
            self._searcher = Follower(config, airspace, Follow(settings))
        self._station = config.cue + place_offset(place_azimuth(self._index, len(config.team)), settings)
        """The spot that it holds when it neither follows nor flies a search."""
        self._has_left_pad = False
        self._place_above_target_m = self._station[2] - config.cue[2]
        self._last_followed: Estimate | None = None
        self._height_when_lost_m = -math.inf
        """The height from which it climbs after a loss: its own or its place's, when it last followed."""
        self._moved_t = -math.inf
        """When it last followed or flew a search."""
        self._moved_velocity = np.zeros(3)
        """The velocity of the target or of the focus at that time."""

    def at_height(self, odometry: Odometry, highest_m: float) -> bool:
        """Return whether the take-off has reached the formation's height, or the highest that it may fly."""
        return bool(odometry.position[2] > min(self._station[2], highest_m) - _TAKEOFF_TOLERANCE_M)

    def target_height_m(self, t: float) -> float:
        """Return the target's height if it has just been followed, or else one that it should be under."""
        last = self._last_followed
        if last is not None and t - last.t <= BRIEF_HOLD_S:
            return float(last.position[2])
        return self._search.target_ceiling_m(t)

    def follow(self, t: float, own: Odometry, estimate: Estimate, teammates: Mapping[str, Teammate]) -> Array:
        """Return the velocity (3,) in m/s with which to follow a trusted estimate."""
        self._last_followed = estimate
        self._height_when_lost_m = max(own.position[2], estimate.position[2] + self._place_above_target_m)
        self._note_move(t, own, estimate.velocity)
        azimuth = self._place_azimuth(teammates)
        return self._follower.velocity(
            t,
            own,
            estimate,
            azimuth=azimuth,
            formation=place_offset(azimuth, self._settings) * self._headway.stretch(estimate),
            teammates=in_formation(t, teammates),
        )

    def search(self, t: float, own: Odometry, focus: Focus, teammates: Mapping[str, Teammate]) -> Array:
        """Return the velocity (3,) in m/s toward the observer's place in the ring round the focus."""
        self._note_move(t, own, focus.velocity)
        above_m = self._waiting_height_m(t) - focus.position[2]
        usual_m = self._place_above_target_m + self._settings.search_height_m
        if focus.lead == LeadKind.CROSSING:
            above_m = self._place_above_target_m
        elif focus.lead == LeadKind.UNCONFIRMED:  # It may be false, so it must not draw the team down.
            above_m = max(above_m, usual_m)
        elif focus.lead is not None:
            above_m = min(max(above_m, self._place_above_target_m), usual_m)
        elif self._search.is_bound_for_cue:  # It must also clear the target that it leaves.
            above_m = max(above_m, usual_m)
        azimuth = self._place_azimuth(teammates)
        offset = place_offset(azimuth, self._settings)
        widest_m = _WIDEST_RING_SHARE * self._search.sight_m
        out_m = min(above_m / _SEARCH_SLOPE, widest_m)
        ring_m = length(offset[:2])
        if self._last_followed is not None and focus.lead in (None, LeadKind.UNCONFIRMED):
            back_m = min(_STAND_BACK_M_S * (t - self._last_followed.t), _STAND_BACK_SHARE * ring_m)
            out_m = max(out_m, min(ring_m + back_m, widest_m))
        offset[:2] *= max(out_m / ring_m, 1.0)
        offset[2] = above_m
        target = Estimate(t, focus.position, focus.velocity)
        return self._searcher.velocity(
            t, own, target, azimuth=azimuth, formation=offset, teammates=in_formation(t, teammates)
        )

    def wait(self, t: float, status: MissionStatus, position: Array, pad: Array) -> Array:
        """Return the velocity (3,) in m/s that holds one spot, or climbs above it until clear of the target.

        Until it has followed or searched, that spot is above its `pad` (3,).
        """
        slowing = np.zeros(3)
        if not self._has_left_pad:
            self._station = np.append(pad[:2], self._station[2])
        elif t - self._moved_t < _SLOW_DOWN_S and self._settings.controller == "follow":
            self._station = position
            slowing = horizontal(self._moved_velocity) * (1 - (t - self._moved_t) / _SLOW_DOWN_S)
        goal = self._station
        if self._has_left_pad or (status.state == MissionState.SEARCH and t - status.since > _LEVEL_SEARCH_S):
            focus = self._search.focus
            passing_m = _PASSING_SEPARATIONS * self._separation_m
            if focus.lead is not None and length(horizontal(focus.aim - position)) < passing_m:
                self._height_when_lost_m = math.inf
            goal = goal + UP * (self._waiting_height_m(t) - goal[2])
        return slowing + _STATION_GAIN_PER_S * (goal - position)

    def take_cue(self, cue: Array) -> None:
        """Give the controller a new cue (3,)."""
        self._follower.cue = cue
        self._last_followed = None

    def stay(self, position: Array) -> None:
        """Note that it has been told to hold at `position` (3,), so that a wait goes on from there."""
        self._station = np.append(position[:2], self._station[2])

    def _note_move(self, t: float, own: Odometry, velocity: Array) -> None:
        self._has_left_pad = True
        self._station = own.position
        self._moved_t = t
        self._moved_velocity = velocity

    def _waiting_height_m(self, t: float) -> float:
        """Return the height that is clear of the unseen target, or the one that a climb to it has reached."""
        clear_m = (
            self._search.target_ceiling_m(t) + self._place_above_target_m + self._settings.search_height_m
        )
        if self._last_followed is None:
            return clear_m
        reached_m = self._height_when_lost_m + _FIRST_CLIMB_M + _LOST_CLIMB_M_S * (t - self._last_followed.t)
        return min(clear_m, reached_m)

    def _place_azimuth(self, teammates: Mapping[str, Teammate]) -> float:
        """Return the direction of its place. The team closes up when one is heard to have left.

        A silent teammate keeps its place in the formation, since it may still be in it.
        """
        gone = {name for name, mate in teammates.items() if mate.landed or mate.leaving}
        flying = [index for index, name in enumerate(self._team) if name not in gone]
        return place_azimuth(self._index, len(self._team), flying)
