"""A small autopilot for the built-in world: it follows setpoints, holds and lands."""

from collections.abc import Sequence

import numpy as np

from sttr_sitl.autonomy.pursuit.obstacles import stopping_point
from sttr_sitl.core.geometry.frames import heading, wrap
from sttr_sitl.core.stamped import Array, Odometry
from sttr_sitl.drivers.vehicle.local_frame import LocalFrame
from sttr_sitl.sim.builtin.control import Controller
from sttr_sitl.sim.builtin.mavlink import LAND, OFFBOARD, Endpoint
from sttr_sitl.sim.builtin.navigation import Navigation
from sttr_sitl.sim.truth import TrueState
from sttr_sitl.sim.world import Pad

_DEAD_RECKONING_LIMIT_S = 5.0
"""Without GPS for this long it lands, as PX4 does."""
_MAX_VERTICAL_M_S, _TOUCHDOWN_M_S, _FLARE_HEIGHT_M = 3.0, 1.0, 3.0
"""PX4's MPC_Z_VEL_MAX_DN and MPC_LAND_SPEED as flown here, and the height between the two."""
_TOUCHING_M, _POSITION_GAIN_PER_S = 0.02, 0.95
"""The give of MuJoCo's contacts, and PX4's MPC_XY_P."""
_IDLE = (0.0, 0.0, 0.0, 0.0)


class Autopilot:
    def __init__(self, pad: Pad, period_s: float, rng: np.random.Generator) -> None:
        self.endpoint = Endpoint(LocalFrame(pad.position))
        self.navigation = Navigation(period_s, rng)
        self._controller = Controller(pad.airframe)
        self._standing_m = pad.airframe.leg_m + _TOUCHING_M
        self._truth = TrueState(pad.position, np.zeros(3), np.eye(3))
        self._velocity_error, self._heading_error = np.zeros(3), 0.0
        self._odometry: Odometry | None = None
        self._landing_spot: Array | None = None
        self._wanted: tuple[list[float], list[float], float] | None = None

    def plan(self) -> None:
        """Decide what to fly for the coming camera period."""
        endpoint, height = self.endpoint, self._truth.position[2]
        if self.navigation.without_gps_s > _DEAD_RECKONING_LIMIT_S:
            endpoint.mode = LAND
        velocity, acceleration, yaw = np.zeros(3), np.zeros(3), heading(self._truth.world_from_body)
        if endpoint.mode == OFFBOARD and (setpoint := endpoint.setpoint):
            velocity, yaw = setpoint.velocity.copy(), setpoint.yaw - self._heading_error
            velocity[2] = min(max(velocity[2], -_MAX_VERTICAL_M_S), _MAX_VERTICAL_M_S)
            acceleration = acceleration if setpoint.acceleration is None else setpoint.acceleration
        elif endpoint.mode == LAND:
            velocity[2] = -(_MAX_VERTICAL_M_S if height > _FLARE_HEIGHT_M else _TOUCHDOWN_M_S)
            velocity[:2] = self._toward_landing_spot()
        resting = height < self._standing_m and velocity[2] <= 0
        flying = endpoint.armed and not resting
        self._wanted = (
            ((velocity - self._velocity_error).tolist(), acceleration.tolist(), yaw) if flying else None
        )

    def _toward_landing_spot(self) -> Array:
        """It holds the place at which it can stop, as PX4 does, for as long as it knows where it is."""
        if self._odometry is None or not self.navigation.gps:
            return np.zeros(2)
        if self._landing_spot is None:
            self._landing_spot = stopping_point(self._odometry)
        return _POSITION_GAIN_PER_S * (self._landing_spot - self._odometry.position)[:2]

    def control(self, velocity: Sequence[float], rotation: Sequence[float], dt: float) -> tuple[float, ...]:
        """Thrust and body rates, from the true motion. `plan` has put the estimate's errors in the goal."""
        if self._wanted is None:
            return _IDLE
        goal, acceleration, yaw = self._wanted
        error = (goal[0] - velocity[0], goal[1] - velocity[1], goal[2] - velocity[2])
        return self._controller.step(error, acceleration, yaw, rotation, dt)

    def report(self, t: float, truth: TrueState) -> None:
        odometry = self._odometry = self.navigation.estimate(t, truth)
        self._truth, self._velocity_error = truth, odometry.velocity - truth.velocity
        self._heading_error = wrap(heading(odometry.world_from_body) - heading(truth.world_from_body))
        self.endpoint.report(odometry, on_ground=bool(truth.position[2] < self._standing_m))
