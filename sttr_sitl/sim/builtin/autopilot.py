"""A small autopilot for the built-in world: it follows setpoints, holds and lands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sttr_sitl.core.geometry.frames import heading, wrap
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Array, Odometry
from sttr_sitl.drivers.vehicle.local_frame import LocalFrame
from sttr_sitl.sim.builtin.battery import Battery
from sttr_sitl.sim.builtin.control import FlightController
from sttr_sitl.sim.builtin.mavlink import LAND, OFFBOARD, Endpoint
from sttr_sitl.sim.builtin.navigation import Navigation
from sttr_sitl.sim.scene.airframe import GRAVITY
from sttr_sitl.sim.truth import TrueState
from sttr_sitl.sim.world import Pad

_DEAD_RECKONING_LIMIT_S = 5.0
"""Without GPS for this long it lands, as PX4 does."""
_CRITICAL_CHARGE = 0.07
"""PX4's BAT_CRIT_THR. Below it the vehicle lands where it is, as PX4 does with COM_LOW_BAT_ACT at 2."""
_BATTERY_PERIOD_S = 2.0
"""PX4 sends BATTERY_STATUS to a companion computer this often."""
_BRAKING_S = 0.6
"""How far ahead it picks its landing spot, as a time at its present horizontal velocity."""
_MAX_VERTICAL_M_S = 3.0
"""PX4's MPC_Z_VEL_MAX_DN, as flown here."""
_TOUCHDOWN_M_S = 1.0
"""PX4's MPC_LAND_SPEED, as flown here."""
_FLARE_HEIGHT_M = 3.0
"""A landing slows from the one speed to the other at this height."""
_TOUCHING_M = 0.02
"""A vehicle this near to standing is on the ground. It allows for the give of MuJoCo's contacts."""
_POSITION_GAIN_PER_S = 0.95
"""PX4's MPC_XY_P."""
_IDLE = (0.0, 0.0, 0.0, 0.0)
"""The thrust and body rates of a vehicle at rest."""


class _Goal(NamedTuple):
    """What the controller should truly fly: the setpoint less the estimate's errors, in plain floats."""

    velocity: list[float]
    acceleration: list[float]
    yaw: float


def _battery_of(pad: Pad) -> Battery | None:
    if pad.endurance_s is None:
        return None
    return Battery(
        endurance_s=pad.endurance_s,
        weight_n=pad.airframe.mass_kg * GRAVITY,
        max_thrust_n=4 * pad.airframe.max_rotor_thrust_n,
    )


class Autopilot:
    """Flies one vehicle. Each camera period takes one `plan`, several `control`s, and one `report`."""

    def __init__(self, pad: Pad, period_s: float, rng: np.random.Generator) -> None:
        self.endpoint = Endpoint(LocalFrame(pad.position))
        self.navigation = Navigation(period_s, rng)
        self._controller = FlightController(pad.airframe)
        self._battery = _battery_of(pad)
        self._battery_due_t = 0.0
        self._standing_m = pad.airframe.leg_m + _TOUCHING_M
        self._truth = TrueState(pad.position, np.zeros(3), np.eye(3))
        self._velocity_error = np.zeros(3)
        self._heading_error = 0.0
        self._odometry: Odometry | None = None
        self._landing_spot: Array | None = None
        self._goal: _Goal | None = None

    def plan(self) -> None:
        """Decide what to fly for the coming camera period."""
        endpoint = self.endpoint
        height = self._truth.position[2]
        battery_critical = self._battery is not None and self._battery.remaining < _CRITICAL_CHARGE
        if battery_critical or self.navigation.without_gps_s > _DEAD_RECKONING_LIMIT_S:
            endpoint.mode = LAND
        velocity = np.zeros(3)
        acceleration = np.zeros(3)
        yaw = heading(self._truth.world_from_body)
        if endpoint.mode == OFFBOARD and (setpoint := endpoint.setpoint):
            velocity = setpoint.velocity
            yaw = setpoint.yaw - self._heading_error
            velocity[2] = min(max(velocity[2], -_MAX_VERTICAL_M_S), _MAX_VERTICAL_M_S)
            acceleration = acceleration if setpoint.acceleration is None else setpoint.acceleration
        elif endpoint.mode == LAND:
            velocity[2] = -(_MAX_VERTICAL_M_S if height > _FLARE_HEIGHT_M else _TOUCHDOWN_M_S)
            velocity[:2] = self._toward_landing_spot()
        resting = height < self._standing_m and velocity[2] <= 0
        self._goal = None
        if endpoint.armed and not resting:
            self._goal = _Goal((velocity - self._velocity_error).tolist(), acceleration.tolist(), yaw)

    def _toward_landing_spot(self) -> Array:
        """Return the velocity (east, north) that holds the place where it can stop, as PX4 does with GPS."""
        if self._odometry is None or not self.navigation.gps:
            return np.zeros(2)
        if self._landing_spot is None:
            braking = self._odometry.velocity * (1, 1, 0) * _BRAKING_S
            self._landing_spot = self._odometry.position + braking
        return _POSITION_GAIN_PER_S * (self._landing_spot - self._odometry.position)[:2]

    def control(self, velocity: Sequence[float], rotation: Sequence[float], dt: float) -> tuple[float, ...]:
        """Return the thrust in N and three body rates in rad/s, from the true velocity and attitude."""
        goal = self._goal
        battery = self._battery
        if goal is None or (battery is not None and battery.empty):
            return _IDLE
        wanted = goal.velocity
        error = (wanted[0] - velocity[0], wanted[1] - velocity[1], wanted[2] - velocity[2])
        controls = self._controller.step(error, goal.acceleration, goal.yaw, rotation, dt)
        if battery is not None:
            battery.drain(thrust_n=controls[0], dt=dt)
        return controls

    def report(self, t: float, truth: TrueState) -> None:
        """Update the autopilot's estimate from the truth, and send it over MAVLink."""
        odometry = self.navigation.estimate(t, truth)
        self._odometry = odometry
        self._truth = truth
        self._velocity_error = odometry.velocity - truth.velocity
        self._heading_error = wrap(heading(odometry.world_from_body) - heading(truth.world_from_body))
        if self._battery is not None and t >= self._battery_due_t - TIME_TOLERANCE_S:
            self._battery_due_t += _BATTERY_PERIOD_S
            self.endpoint.report_battery(self._battery.remaining)
        on_ground = bool(truth.position[2] < self._standing_m)
        self.endpoint.report(odometry, on_ground=on_ground, has_fix=self.navigation.gps)
