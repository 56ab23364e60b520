"""The ground station, which runs a flight from take-off to landing."""

import math
from collections.abc import Mapping

import numpy as np

from sttr_sitl.autonomy.config import MissionEnd
from sttr_sitl.autonomy.pursuit.airspace import keep_out_margin_m
from sttr_sitl.autonomy.pursuit.detour import CRUISE_M_S
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.autonomy.pursuit.obstacles import (
    LONGEST_DETOUR_S,
    Obstacle,
    horizontal,
    stopping_point,
    way_to_land,
)
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Array, Odometry, Setpoint
from sttr_sitl.drivers.vehicle.client import Vehicle
from sttr_sitl.results.step import Phase
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.paths import LOWEST_M, target_path
from sttr_sitl.sim.truth import TARGET

_CLIMB_M_S = 3.0
"""PX4's MPC_Z_VEL_MAX_UP."""
_SLOWEST_CLIMB_M_S = 1.0
"""A third of the rate that is asked for. A take-off or a landing that is slower than this is stuck."""
_SPARE_S = 20.0
"""On top of that, for the motors to spin up and for the last slow metres of a landing."""
_TARGET_GAIN_PER_S = 1.2
"""Speed per metre off the path. A little above PX4's MPC_XY_P of 0.95, to hold fast paths."""
_OWN_LANDING_S = 4.0
"""How long the observers have to start their own landings, before the ground station does it for them."""
_FIND_SPOT_S = 20.0
"""How long the target, or an observer that has started to land, has to find a clear spot."""
_ROUTE_SLOWNESS = 3.0
"""A flight out or home that takes this many times as long as a straight one at full speed is stuck."""
_LONGEST_ROUTE_S = 900.0
"""No such flight gets longer than this. The widest fence's diagonal takes 230 s at full speed."""
_AT_START_M = 0.5
"""The target has reached its path's start within this: about its own width."""
_LANDING_ROOM_M = 1.5
"""On top of the separation, since an observer may still be moving off a teammate's spot."""
_ROUNDING_S = 1e-6


class GroundStation:
    """Calls the phases of a flight, and flies the target along its path."""

    def __init__(self, scenario: Scenario) -> None:
        self.phase = Phase.TAKEOFF
        self._scenario = scenario
        self._path = target_path(scenario.target, scenario.seed)
        self._start = self._path.positions(np.zeros(1))[0]
        self._covariance = 2 * np.diag(np.square(scenario.sensors.sizes.position_sigmas_m))
        """Of one vehicle's reported position relative to another's."""
        self._ground_m: float | None = None
        self._began: dict[Phase, float] = {}
        self._states: Mapping[str, str] = {}
        self._vertical_limit_s = (
            _SPARE_S + (self._start[2] + scenario.pursuit.standoff_m) / _SLOWEST_CLIMB_M_S
        )
        self._takeoff_limit_s = self._vertical_limit_s
        if (pads_m := scenario.observers.pads_m) is not None:
            from_start_m = max(math.dist(pad, self._start[:2]) for pad in pads_m)
            beyond_m = scenario.target.cue_error_m + scenario.pursuit.standoff_m
            self._takeoff_limit_s += self._time_for_route_s(from_start_m + beyond_m)
        self._volumes = (*scenario.safety.keep_out, *(each.volume for each in scenario.world.obstacles))
        """What the target must not land on."""
        self._detour_s = LONGEST_DETOUR_S if self._volumes else 0.0
        self._pads: dict[str, Array] = {}
        """Where each observer's autopilot said that it stood."""
        self._following_at_end: set[str] = set()
        """The observers that knew the target's height when the pursuit ended, and so fly home above it."""
        self._return_limit_s: float | None = None
        """The time allowed for the flight home. None until the pursuit has ended."""

    @property
    def returns(self) -> bool:
        """Whether the observers fly home after the pursuit."""
        return self._scenario.mission.end == MissionEnd.RETURN

    @property
    def cameras_on(self) -> bool:
        return self.phase in (Phase.SEARCH, Phase.PURSUIT)

    def pursuit_t(self, t: float) -> float | None:
        """The time since the pursuit began, or None before it."""
        return round(t - self._began[Phase.PURSUIT], 6) if Phase.PURSUIT in self._began else None

    def advance(self, t: float, states: Mapping[str, str], target: Odometry) -> None:
        """Move on if it is time. Every phase has a limit, so a stuck observer cannot hang the run."""
        self._states = states
        elapsed_s = t - self._began.setdefault(self.phase, t) + _ROUNDING_S
        if self.phase == Phase.TAKEOFF:
            climbed = MissionState.TAKEOFF not in states.values() and self._is_at_start(target)
            if climbed or elapsed_s > self._takeoff_limit_s:
                self.phase = Phase.SEARCH
        elif self.phase == Phase.SEARCH:
            ready = set(states.values()) <= {MissionState.FOLLOW, MissionState.RETURN, MissionState.LAND}
            if ready or elapsed_s > self._scenario.observers.acquire_timeout_s:
                self.phase = Phase.PURSUIT
        elif self.phase == Phase.PURSUIT and elapsed_s > self._scenario.duration_s + 2 * _ROUNDING_S:
            self.phase = Phase.LANDING
            self._following_at_end = {name for name, state in states.items() if state == MissionState.FOLLOW}
        self._began.setdefault(self.phase, t)

    def command(self, t: float, vehicles: Mapping[str, Vehicle], odometry: Mapping[str, Odometry]) -> bool:
        """Fly the target, or land everyone, stalled computers too. Returns True once all have landed."""
        if self._ground_m is None:
            self._ground_m = odometry[TARGET].position[2]
            self._pads = {name: each.position for name, each in odometry.items() if name != TARGET}
        if self.phase != Phase.LANDING:
            vehicles[TARGET].fly(t, self.target_setpoint(t, odometry[TARGET]))
            return False
        if self._return_limit_s is None:
            self._return_limit_s = self._time_to_return_s(odometry) if self.returns else 0.0
        elapsed_s = t - self._began[Phase.LANDING]
        if (velocity := self._target_way_to_land(odometry, elapsed_s)) is None:
            vehicles[TARGET].land()
        else:
            vehicles[TARGET].fly(t, Setpoint(velocity, 0.0))
        for name, vehicle in vehicles.items():
            if elapsed_s > self._time_to_hand_over_s(name):
                vehicle.land()
        airborne = [name for name, vehicle in vehicles.items() if not vehicle.on_ground()]
        if airborne and elapsed_s > 2 * self._vertical_limit_s + self._return_limit_s + self._detour_s:
            raise SimulatorError(f"{', '.join(airborne)} did not land in time")
        return not airborne

    def _target_way_to_land(self, odometry: Mapping[str, Odometry], elapsed_s: float) -> Array | None:
        """Return the target's velocity toward a clear spot, or None once its autopilot can land it.

        An observer that has lost the target cannot know where it lands, so the target lands clear of them.
        In a return it also leaves their pads free, and the way home of any that may not pass above it.
        """
        taken = []
        for name, pad in self._pads.items():
            spot = horizontal(stopping_point(odometry[name]))
            way = horizontal(pad) - spot if self.returns and name not in self._following_at_end else None
            taken.append(Obstacle(spot, np.zeros(3), sweep=way, covariance=self._covariance))
            if self.returns:
                taken.append(Obstacle(horizontal(pad), np.zeros(3), covariance=self._covariance))
        return way_to_land(
            odometry[TARGET],
            taken,
            separation_m=self._scenario.safety.separation_m + _LANDING_ROOM_M,
            elapsed_s=elapsed_s,
            volumes=self._volumes,
            volume_margin_m=keep_out_margin_m(self._scenario.sensors.sizes.position_sigma_m),
        )

    def _time_to_hand_over_s(self, name: str) -> float:
        """Return how long after the pursuit a vehicle may fly, before the ground station lands it."""
        if name == TARGET:
            return _FIND_SPOT_S + self._detour_s
        if self._states.get(name) not in (MissionState.RETURN, MissionState.LAND):
            return _OWN_LANDING_S
        return _FIND_SPOT_S + self._detour_s + (self._return_limit_s or 0.0)

    def _time_to_return_s(self, odometry: Mapping[str, Odometry]) -> float:
        """Return the time that the observer furthest from its pad is given to get there."""
        distances_m = [math.dist(odometry[name].position[:2], pad[:2]) for name, pad in self._pads.items()]
        return self._time_for_route_s(max(distances_m))

    def _time_for_route_s(self, distance_m: float) -> float:
        """Return the time for a route at a third of its speeds, even if it has to climb to the ceiling."""
        safety = self._scenario.safety
        level_s = _ROUTE_SLOWNESS * distance_m / min(CRUISE_M_S, safety.max_speed_m_s)
        vertical_s = 2 * safety.ceiling_m / min(_SLOWEST_CLIMB_M_S, safety.max_speed_m_s)
        return min(_SPARE_S + level_s + vertical_s, _LONGEST_ROUTE_S)

    def target_setpoint(self, t: float, odometry: Odometry) -> Setpoint:
        if (pursuit_t := self.pursuit_t(t)) is None:
            velocity = _TARGET_GAIN_PER_S * (self._above_ground(self._start) - odometry.position)
            return Setpoint(np.clip(velocity, -_CLIMB_M_S, _CLIMB_M_S), 0.0)
        position, velocity, acceleration = self._path.state(pursuit_t)
        return Setpoint(
            velocity + _TARGET_GAIN_PER_S * (self._above_ground(position) - odometry.position),
            0.0,
            acceleration,
        )

    def _is_at_start(self, target: Odometry) -> bool:
        return length(target.position - self._above_ground(self._start)) < _AT_START_M

    def _above_ground(self, position: Array) -> Array:
        """The position, raised if the target's GPS would put it in the ground that it took off from."""
        if self._ground_m is None:
            return position
        return np.append(position[:2], max(position[2], self._ground_m + LOWEST_M))


class RehearsalStation(GroundStation):
    """Flies only the target. That hovers until `waits_s` after the whole team has left the ground, and then
    keeps to its path for good."""

    def __init__(self, scenario: Scenario, waits_s: float) -> None:
        super().__init__(scenario)
        self._waits_s = waits_s
        self._set_off_t = math.inf

    def note_team_in_the_air(self, t: float) -> None:
        self._set_off_t = min(self._set_off_t, t + self._waits_s)

    def advance(self, t: float, states: Mapping[str, str], target: Odometry) -> None:
        elapsed_s = t - self._began.setdefault(self.phase, t)
        if self.phase == Phase.TAKEOFF and (self._is_at_start(target) or elapsed_s > self._vertical_limit_s):
            self.phase = Phase.SEARCH
        elif self.phase == Phase.SEARCH and t >= self._set_off_t:
            self.phase = Phase.PURSUIT
        self._began.setdefault(self.phase, t)
