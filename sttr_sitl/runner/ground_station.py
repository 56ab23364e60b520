"""The ground station, which runs a flight from take-off to landing."""

from collections.abc import Mapping

import numpy as np

from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle, stopping_point, way_to_land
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
            off_m = length(target.position - self._above_ground(self._start))
            climbed = MissionState.TAKEOFF not in states.values() and off_m < _AT_START_M
            if climbed or elapsed_s > self._vertical_limit_s:
                self.phase = Phase.SEARCH
        elif self.phase == Phase.SEARCH:
            ready = set(states.values()) <= {MissionState.FOLLOW, MissionState.LAND}
            if ready or elapsed_s > self._scenario.observers.acquire_timeout_s:
                self.phase = Phase.PURSUIT
        elif self.phase == Phase.PURSUIT and elapsed_s > self._scenario.duration_s + 2 * _ROUNDING_S:
            self.phase = Phase.LANDING
        self._began.setdefault(self.phase, t)

    def command(self, t: float, vehicles: Mapping[str, Vehicle], odometry: Mapping[str, Odometry]) -> bool:
        """Fly the target, or land everyone, stalled computers too. Returns True once all have landed."""
        if self._ground_m is None:
            self._ground_m = odometry[TARGET].position[2]
        if self.phase != Phase.LANDING:
            vehicles[TARGET].fly(t, self.target_setpoint(t, odometry[TARGET]))
            return False
        # An observer that has lost the target cannot know where it lands, so the target lands clear of them.
        spots = [
            Obstacle(stopping_point(each) * (1, 1, 0), np.zeros(3), covariance=self._covariance)
            for name, each in odometry.items()
            if name != TARGET
        ]
        elapsed_s = t - self._began[Phase.LANDING]
        room_m = self._scenario.safety.separation_m + _LANDING_ROOM_M
        if (velocity := way_to_land(odometry[TARGET], spots, room_m, elapsed_s)) is None:
            vehicles[TARGET].land()
        else:
            vehicles[TARGET].fly(t, Setpoint(velocity, 0.0))
        for name, vehicle in vehicles.items():
            has_started = name == TARGET or self._states.get(name) == MissionState.LAND
            if elapsed_s > (_FIND_SPOT_S if has_started else _OWN_LANDING_S):
                vehicle.land()
        airborne = [name for name, vehicle in vehicles.items() if not vehicle.on_ground()]
        if airborne and elapsed_s > 2 * self._vertical_limit_s:
            raise SimulatorError(f"{', '.join(airborne)} did not land in time")
        return not airborne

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

    def _above_ground(self, position: Array) -> Array:
        """The position, raised if the target's GPS would put it in the ground that it took off from."""
        if self._ground_m is None:
            return position
        return np.append(position[:2], max(position[2], self._ground_m + LOWEST_M))
