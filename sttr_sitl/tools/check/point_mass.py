"""A quadcopter as a point mass that tilts to accelerate, under the built-in autopilot's gains."""

import numpy as np

from sttr_sitl.core.geometry.frames import UP, from_euler, from_rotvec
from sttr_sitl.core.stamped import Array, Setpoint
from sttr_sitl.sim.builtin.control import Controller
from sttr_sitl.sim.scene.airframe import GRAVITY, ROTOR_SIGNS, Airframe
from sttr_sitl.sim.truth import TrueState

_STEP_S = 0.04
"""About the longest step at which the attitude loop, of gain 6.5 per second, keeps its shape."""


class PointMass:
    """One vehicle of `check`'s nominal flight. `state` is its true motion."""

    def __init__(self, airframe: Airframe, position: Array, yaw: float) -> None:
        self.state = TrueState(position, np.zeros(3), from_euler(0, 0, yaw))
        self._airframe, self._controller = airframe, Controller(airframe)

    def fly(self, setpoint: Setpoint, wind: Array, period_s: float) -> None:
        """m v̇ = thrust · R ẑ − m g ẑ − drag (v − wind), with body rates that obey at once."""
        frame, steps = self._airframe, round(period_s / _STEP_S + 0.25)
        dt, most_thrust = period_s / steps, len(ROTOR_SIGNS) * frame.max_rotor_thrust_n
        position, velocity, rotation = self.state.position, self.state.velocity, self.state.world_from_body
        ahead = [0.0] * 3 if setpoint.acceleration is None else setpoint.acceleration.tolist()
        for _ in range(steps):
            error = (setpoint.velocity - velocity).tolist()
            thrust, *rates = self._controller.step(error, ahead, setpoint.yaw, rotation.ravel().tolist(), dt)
            force = min(thrust, most_thrust) * rotation[:, 2] - frame.drag_n_s_m * (velocity - wind)
            change = dt * (force / frame.mass_kg - GRAVITY * UP)
            position, velocity = position + dt * (velocity + change / 2), velocity + change
            rotation = rotation @ from_rotvec(dt * np.array(rates))
        self.state = TrueState(position, velocity, rotation)
