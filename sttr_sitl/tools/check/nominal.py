"""How the team would move if it never lost the target.

A missed sighting or message does not feed back, so that each cause of a failure shows by itself.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from sttr_sitl.autonomy.pursuit.controllers import make_controller, place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.guidance import Follower
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle
from sttr_sitl.autonomy.pursuit.safety import SafetyFilter
from sttr_sitl.autonomy.pursuit.yaw import YAW_LAG_S, line_of_sight
from sttr_sitl.core.geometry.frames import UP, azimuth, from_euler, from_rotvec
from sttr_sitl.core.stamped import Array, Estimate, Odometry, Setpoint, Teammate
from sttr_sitl.results.step import Phase
from sttr_sitl.runner.ground_station import GroundStation
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults, FaultSchedule
from sttr_sitl.sim.builtin.control import FlightController
from sttr_sitl.sim.paths import target_path
from sttr_sitl.sim.scene.airframe import GRAVITY, ROTOR_SIGNS, Airframe, load_airframe
from sttr_sitl.sim.truth import TARGET, TrueState
from sttr_sitl.sim.world import World

_STEP_S = 0.04
"""About the longest step at which the attitude loop, of gain 6.5 per second, keeps its shape."""
_ACQUIRE_S = 0.5
"""From the first look at the target to the start of the pursuit."""


class PointMass:
    """One vehicle of `check`'s nominal flight. `state` is its true motion."""

    def __init__(self, airframe: Airframe, position: Array, yaw: float) -> None:
        self.state = TrueState(position, np.zeros(3), from_euler(0, 0, yaw))
        self._airframe = airframe
        self._controller = FlightController(airframe)

    def fly(self, setpoint: Setpoint, wind: Array, period_s: float) -> None:
        """m v̇ = thrust · R ẑ − m g ẑ − drag (v − wind), with body rates that obey at once."""
        frame = self._airframe
        steps = round(period_s / _STEP_S + 0.25)
        dt = period_s / steps
        most_thrust = len(ROTOR_SIGNS) * frame.max_rotor_thrust_n
        position = self.state.position
        velocity = self.state.velocity
        rotation = self.state.world_from_body
        ahead = [0.0] * 3 if setpoint.acceleration is None else setpoint.acceleration.tolist()
        for _ in range(steps):
            error = (setpoint.velocity - velocity).tolist()
            thrust, *rates = self._controller.step(error, ahead, setpoint.yaw, rotation.ravel().tolist(), dt)
            force = min(thrust, most_thrust) * rotation[:, 2] - frame.drag_n_s_m * (velocity - wind)
            change = dt * (force / frame.mass_kg - GRAVITY * UP)
            position = position + dt * (velocity + change / 2)
            velocity = velocity + change
            rotation = rotation @ from_rotvec(dt * np.array(rates))
        self.state = TrueState(position, velocity, rotation)


@dataclass(frozen=True)
class NominalStep:
    """One camera period of the nominal flight."""

    t: float
    phase: Phase
    truth: Mapping[str, TrueState]
    faults: Mapping[str, ActiveFaults]


class _WindOnly:
    """Stands in for the world that the fault schedule acts on, and keeps the wind."""

    wind = np.zeros(3)

    def set_wind(self, velocity: Array) -> None:
        self.wind = velocity

    def set_gps(self, name: str, working: bool) -> None:
        """Does nothing: a nominal flight ignores the loss of GPS."""


def nominal_flight(scenario: Scenario, cue: Array, errors: Array | None = None) -> list[NominalStep]:
    """Every camera period, from the observers' places round the cue to the end of the pursuit.

    `errors` (steps, observers, 2, 3) are added to the position and velocity that each observer follows.
    """
    names = scenario.observers.names
    period_s = 1 / scenario.camera.rate_hz
    air = _WindOnly()
    station = GroundStation(scenario)
    schedule = FaultSchedule(scenario, cast(World, air))
    bodies = _bodies(scenario, cue)
    followers = {name: _Follower(scenario, name, cue) for name in names}
    moments: list[NominalStep] = []
    while True:
        t = len(moments) * period_s
        truth = {name: body.state for name, body in bodies.items()}
        target = Odometry(t, truth[TARGET].position, truth[TARGET].velocity, truth[TARGET].world_from_body)
        station.advance(t, dict.fromkeys(names, "search" if t < _ACQUIRE_S else "follow"), target)
        if station.phase == "landing":
            return moments
        moments.append(NominalStep(t, station.phase, truth, schedule.apply(station.pursuit_t(t))))
        if station.phase != "pursuit":
            continue
        for index, (name, follower) in enumerate(followers.items()):
            off = np.zeros((2, 3)) if errors is None else errors[len(moments) - 1, index]
            believed = Estimate(t, target.position + off[0], target.velocity + off[1])
            bodies[name].fly(follower.setpoint(believed, truth), air.wind, period_s)
        bodies[TARGET].fly(station.target_setpoint(t, target), air.wind, period_s)


def _bodies(scenario: Scenario, cue: Array) -> dict[str, PointMass]:
    start = target_path(scenario.target, scenario.seed).positions(np.zeros(1))[0]
    bodies = {TARGET: PointMass(load_airframe(scenario.target.airframe, "target.airframe"), start, 0.0)}
    airframe = load_airframe(scenario.observers.airframe, "observers.airframe")
    for index, name in enumerate(scenario.observers.names):
        place = cue + place_offset(place_azimuth(index, scenario.observers.count), scenario.pursuit)
        place[2] = min(max(place[2], scenario.safety.floor_m), scenario.airspace().highest_m)
        bodies[name] = PointMass(airframe, place, azimuth(start - place))
    return bodies


class _Follower:
    """An observer's own controller, safety filter and latency."""

    def __init__(self, scenario: Scenario, name: str, cue: Array) -> None:
        self._name = name
        observers = scenario.observers
        self._place = place_azimuth(observers.names.index(name), observers.count)
        config = onboard_config(scenario, cue)
        allowed = config.settings.airspace()
        self._formation = place_offset(self._place, scenario.pursuit)
        self._follower = Follower(config, allowed, make_controller(scenario.pursuit))
        self._safety = SafetyFilter(config.settings.safety, allowed, latency_s=config.latency_s)
        self._lead_s = YAW_LAG_S + scenario.latency_periods / scenario.camera.rate_hz
        self._computing: deque[Setpoint] = deque(maxlen=scenario.latency_periods + 1)

    def setpoint(self, target: Estimate, truth: Mapping[str, TrueState]) -> Setpoint:
        t = target.t
        own = truth[self._name]
        wanted = self._follower.velocity(
            t,
            Odometry(t, own.position, own.velocity, own.world_from_body),
            target,
            azimuth=self._place,
            formation=self._formation,
            teammates=[
                Teammate(t, each.position, each.velocity)
                for name, each in truth.items()
                if name not in (self._name, TARGET)
            ],
        )
        yaw = azimuth(line_of_sight(target, own.position, own.velocity, self._lead_s))
        others = [Obstacle(each.position, each.velocity) for each in truth.values() if each is not own]
        self._computing.append(self._safety.apply(t, own.position, wanted, yaw, others))
        return self._computing[0]
