"""The flying half of an observer: from its estimate and its teammates to a state and a safe setpoint.

The supervisor picks the mission's state, the guidance or a route the velocity that it would like to fly in
that state, and the yaw planner the heading. The safety filter has the last word on the velocity.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.pursuit.controllers import STAY_AT_THE_CUE
from sttr_sitl.autonomy.pursuit.guidance import Guidance
from sttr_sitl.autonomy.pursuit.homing import Homing
from sttr_sitl.autonomy.pursuit.leads import Clues, LeadKind
from sttr_sitl.autonomy.pursuit.mission import (
    MissionState,
    MissionStatus,
    StateReason,
    Supervisor,
    has_quorum,
    in_formation,
)
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle, horizontal, obstacles_from
from sttr_sitl.autonomy.pursuit.orders import OPERATOR_HOLD
from sttr_sitl.autonomy.pursuit.own_state import OwnState
from sttr_sitl.autonomy.pursuit.route import Route, RoutePlanner
from sttr_sitl.autonomy.pursuit.safety import SafetyFilter, SafetyLimit
from sttr_sitl.autonomy.pursuit.search import Search
from sttr_sitl.autonomy.pursuit.yaw import TeammateAim, YawPlanner, horizontal_fov, teammate_azimuths
from sttr_sitl.core.geometry.frames import heading
from sttr_sitl.core.stamped import Array, Estimate, Measurement, Setpoint, Teammate

_STANDING_HEIGHT_M = 0.3
"""No airframe's centre is higher than this above the ground that it stands on."""


@dataclass(frozen=True)
class PilotDecision:
    """What the pilot decided in one period."""

    status: MissionStatus
    setpoint: Setpoint | None
    """None once the autopilot is to land the vehicle."""
    gave_way: tuple[SafetyLimit, ...] = ()
    """The limits that the safety filter could not keep."""


class Pilot:
    """Flies one observer, by joining the supervisor, the guidance, the yaw planner and the safety filter."""

    def __init__(self, name: str, config: OnboardConfig) -> None:
        settings = config.settings
        airspace = settings.airspace()
        self._name = name
        self._config = config
        self._airspace = airspace
        self._supervisor = Supervisor()
        self._search = Search(config, airspace)
        self._guidance = Guidance(name, config, airspace, self._search)
        self._yaw_planner = YawPlanner(horizontal_fov(config.camera), config.latency_s)
        self._teammate_aim = TeammateAim(horizontal_fov(config.camera)) if settings.calibrates else None
        self._safety = SafetyFilter(settings.safety, airspace, latency_s=config.latency_s)
        self._routes = RoutePlanner(name, config, airspace)
        self._homing = Homing(config, airspace, self._routes, self._guidance.target_height_m)
        self._search_place: Array | None = None
        """Where it searches from, if that is not above its pad."""
        self._way_out: Route | None = None
        """The route to the search place, once it has begun."""
        self._has_set_off = False
        """Whether it has been in the air or free to fly, which settles where its home is."""
        self._unable_to_search_t = -math.inf
        """The last time at which its camera was off or it was told to hold."""
        self._reported_pad: Array | None = None
        """Where it took off, or the ground under where it was last told to hold, before any correction."""
        self._held_yaw: float | None = None
        """The heading at which the present order to hold, or the return, found it, in rad."""

    @property
    def expected_position(self) -> Array:
        """Where it takes the target to be, (3,) in m: at the estimate, or where its search has led."""
        return self._search.expected

    def take_cue(self, cue: Array) -> None:
        """Leave any target that is far from a new cue (3,), and go to search there."""
        self._search.take_cue(cue)
        self._guidance.take_cue(cue)

    def fly(
        self,
        t: float,
        own: OwnState,
        *,
        estimate: Estimate | None,
        teammates: Mapping[str, Teammate],
        teammate_bearings: Iterable[Measurement],
        teammate_ranges_m: Mapping[str, float] | None = None,
        crossing: Estimate | None = None,
    ) -> PilotDecision:
        """Decide the state and the setpoint for the period at `t`.

        `teammate_ranges_m` and `crossing` are as in `Clues`.
        """
        if own.ordered_to_hold and not self._homing.is_battery_low:
            own = replace(own, hold=own.hold or OPERATOR_HOLD)
        pad = self._pad(own)
        if not self._has_set_off:
            self._prepare(own, pad)
        self._homing.watch_battery(t, own)
        trusted = estimate if estimate is not None and estimate.trusted else None
        estimate = trusted if trusted is not None and self._search.admits(trusted.position) else None
        searches = estimate is None and self._may_search(t, pad, teammates)
        status = self._update_status(t, own, estimate, teammates, searches=searches)
        clues = Clues(
            crossing=crossing or estimate,
            own=own.measurement,
            own_range_m=own.range_m,
            teammates=teammate_bearings,
            teammate_ranges_m=teammate_ranges_m or {},
        )
        self._update_search(t, status, own, estimate, clues)
        obstacles = obstacles_from(teammates.values(), t, failsafe=self._config.failsafe)
        obstacles += self._target_obstacles(own, trusted)
        clearing = self._homing.velocity_without_gps(t, own, obstacles)
        if clearing is not None and status.state != MissionState.LAND and not own.hold:
            status = MissionStatus(MissionState.HOLD, StateReason.GPS_LOST, since=t)
        if status.state == MissionState.RETURN and (self._homing.is_battery_low or not own.ordered_to_hold):
            return PilotDecision(status, self._fly_home(t, own, obstacles), self._safety.gave_way)
        if own.hold and status.state != MissionState.LAND:
            held = MissionStatus(MissionState.HOLD, own.hold, since=t)
            return PilotDecision(held, self._stay_put(t, own, obstacles, pad), self._safety.gave_way)
        self._held_yaw = None

        plan = self._plan(status, own)
        if status.state == MissionState.LAND:
            wanted = self._homing.velocity_to_land(own, obstacles, elapsed_s=t - status.since)
            if wanted is None:
                return PilotDecision(status, setpoint=None)
        elif clearing is not None:
            wanted = clearing
        elif self._way_out is not None and not self._way_out.is_over:
            wanted = self._fly_out(t, own, self._way_out)
        elif status.state == MissionState.FOLLOW and estimate is not None:
            wanted = self._guidance.follow(t, own.odometry, estimate, teammates)
        elif self._flies_search(t, plan, pad, teammates):
            wanted = self._guidance.search(t, own.odometry, self._search.focus, teammates)
        else:
            station = pad if self._search_place is None else self._search_place
            wanted = self._guidance.wait(t, plan, own.odometry.position, station)
        setpoint = self._safety.apply(
            t,
            own.odometry.position,
            wanted,
            yaw=self._yaw(t, plan, own, estimate, teammates, searches=searches) + own.azimuth_error,
            obstacles=obstacles,
            ground_m=_ground_height_m(pad),
        )
        return PilotDecision(status, setpoint, self._safety.gave_way)

    def _may_search(self, t: float, pad: Array, teammates: Mapping[str, Teammate]) -> bool:
        """Return whether it is free to leave its spot to look for the target.

        It needs a quorum even where following does not, and a teammate to cross its bearing with. From a pad
        that is far from the cue, it goes only where `mission.fly_out` or the operator has asked for that.
        """
        pursuit = self._config.settings.pursuit
        if not has_quorum(self._name, self._config.team, teammates, t):
            return False
        if self._search.is_bound_for_cue:
            return True
        if (
            not pursuit.search_radius_m
            or pursuit.controller in STAY_AT_THE_CUE
            or not in_formation(t, teammates)
        ):
            return False
        return (
            self._search.has_left_cue
            or self._way_out is not None
            or not self._routes.is_far_from_formation(pad)
        )

    def _flies_search(
        self, t: float, plan: MissionStatus, pad: Array, teammates: Mapping[str, Teammate]
    ) -> bool:
        is_looking = plan.state != MissionState.TAKEOFF and self._search.focus.is_worth_moving
        return is_looking and self._may_search(t, pad, teammates)

    def _update_search(
        self, t: float, status: MissionStatus, own: OwnState, estimate: Estimate | None, clues: Clues
    ) -> None:
        """Keep the search up to date. Its pattern waits while the observer cannot fly it."""
        if not own.camera_on or own.hold or status.state == MissionState.TAKEOFF:
            self._unable_to_search_t = t
            self._search.restart()
        if status.state == MissionState.FOLLOW and estimate is not None:
            self._search.note_trusted(estimate)
        elif status.state != MissionState.TAKEOFF:
            self._search.update(t, clues)

    def _yaw(
        self,
        t: float,
        plan: MissionStatus,
        own: OwnState,
        estimate: Estimate | None,
        teammates: Mapping[str, Teammate],
        *,
        searches: bool,
    ) -> float:
        """Return the heading in rad: at the target or in search of it, and a little toward the team."""
        planner = self._yaw_planner
        focus = self._search.focus
        if plan.state == MissionState.TAKEOFF:
            return planner.aim_at(
                t, replace(own.odometry, velocity=np.zeros(3)), Estimate(t, focus.position, np.zeros(3))
            )
        if estimate is not None:
            yaw = planner.aim_at(t, own.odometry, estimate)
        elif searches:
            yaw = planner.search(t, own.odometry, focus, searchers=1 + len(in_formation(t, teammates)))
        else:
            yaw = planner.look_alone(t, own.odometry, focus, own.measurement)
        if self._teammate_aim is None:
            return yaw
        azimuths = teammate_azimuths(self._config, own.odometry.position, teammates)
        return yaw + self._teammate_aim.offset(t, yaw, azimuths, own.teammates_seen)

    def _target_obstacles(self, own: OwnState, trusted: Estimate | None) -> list[Obstacle]:
        """Return the target as an obstacle, or nothing if the observer has no idea where it is.

        It is at the trusted estimate. Without one, it is at a lead that the team has confirmed, and also on
        the observer's own bearing, as far off as the size of its box suggests.
        """
        if trusted is not None:
            return [Obstacle(trusted.position, trusted.velocity)]
        obstacles = []
        focus = self._search.focus
        if focus.lead in (LeadKind.CROSSING, LeadKind.UNBROKEN):
            obstacles.append(Obstacle(focus.position, focus.velocity))
        seen = own.measurement
        if seen is not None and math.isfinite(own.range_m):
            obstacles.append(Obstacle(seen.position + seen.bearing * own.range_m, np.zeros(3)))
        return obstacles

    def _pad(self, own: OwnState) -> Array:
        """Return where it took off, under the present correction. The first call notes the place."""
        if self._reported_pad is None:
            reported = own.odometry.position - own.correction
            started_in_the_air = bool(own.hold) and not own.on_ground
            self._reported_pad = horizontal(reported) if started_in_the_air else reported
        return self._reported_pad + own.correction

    def _prepare(self, own: OwnState, pad: Array) -> None:
        """Note where its home is, and plan the flight out if it takes off far from the formation."""
        self._homing.note_home(own, pad)
        self._has_set_off = not (own.hold and own.on_ground)
        if self._config.settings.mission.fly_out and not own.hold and self._routes.is_far_from_formation(pad):
            self._search_place = self._routes.search_place()
            self._way_out = self._routes.outward(pad, self._search_place)

    def _fly_out(self, t: float, own: OwnState, route: Route) -> Array:
        """Return the velocity along the route out. If that is blocked, the search begins where it is."""
        assert self._search_place is not None
        wanted = route.velocity(t, own.odometry.position, self._search_place, on_ground=bool(own.on_ground))
        if route.gave_up:
            self._search_place = own.odometry.position
        return wanted

    def _fly_home(self, t: float, own: OwnState, obstacles: list[Obstacle]) -> Setpoint:
        """Return the setpoint along the route home. It needs no camera, so it keeps its heading."""
        return self._safety.apply(
            t,
            own.odometry.position,
            self._homing.velocity_home(t, own),
            yaw=self._hold_yaw(own),
            obstacles=obstacles,
            ground_m=_ground_height_m(self._homing.home(own)),
        )

    def _hold_yaw(self, own: OwnState) -> float:
        """Return the heading that it had when it began to keep one, in rad."""
        if self._held_yaw is None:
            self._held_yaw = heading(own.odometry.world_from_body) + own.azimuth_error
        return self._held_yaw

    def _update_status(
        self,
        t: float,
        own: OwnState,
        estimate: Estimate | None,
        teammates: Mapping[str, Teammate],
        *,
        searches: bool,
    ) -> MissionStatus:
        safety = self._config.settings.safety
        if self._way_out is None:
            at_height = self._guidance.at_height(own.odometry, self._airspace.highest_m)
        else:
            at_height = self._way_out.is_over
        go_home = StateReason.PURSUIT_OVER if own.go_home else None
        return self._supervisor.update(
            t,
            at_height=at_height,
            estimate=estimate,
            land=own.land or bool(own.go_home and own.on_ground),  # It must not take off to fly home.
            quorum=not safety.quorum or has_quorum(self._name, self._config.team, teammates, t),
            go_home=StateReason.LOW_BATTERY if self._homing.is_battery_low else go_home,
            must_land=self._homing.reason_to_land(own),
            searches=searches or estimate is not None,
        )

    def _plan(self, status: MissionStatus, own: OwnState) -> MissionStatus:
        """Return the status to fly by. It differs from the supervisor's only in when the first search begins.

        That begins with the first frame, which a teammate's slow climb can put off. Until then the observer
        flies as it does at the end of its take-off.
        """
        if status.reason != StateReason.AT_HEIGHT:
            return status
        return replace(
            status,
            state=MissionState.SEARCH if own.camera_on else MissionState.TAKEOFF,
            since=max(status.since, self._unable_to_search_t),
        )

    def _stay_put(self, t: float, own: OwnState, obstacles: list[Obstacle], pad: Array) -> Setpoint:
        """Return the setpoint under an order to hold: it keeps its heading, and moves only to give way.

        A search that follows begins from here, and not from where it took off, unless it has flown out.
        """
        assert self._reported_pad is not None
        position = own.odometry.position
        self._reported_pad[:2] = (position - own.correction)[:2]
        self._guidance.stay(position)
        return self._safety.apply(
            t,
            position,
            np.zeros(3),
            yaw=self._hold_yaw(own),
            obstacles=obstacles,
            ground_m=_ground_height_m(pad),
        )


def _ground_height_m(pad: Array) -> float:
    """Return the height that the floor counts from: zero, or more if the GPS read high on the pad."""
    return max(float(pad[2]) - _STANDING_HEIGHT_M, 0.0)
