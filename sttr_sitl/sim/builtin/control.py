"""The built-in autopilot's velocity and attitude loops, with the gains that PX4 flies with here.

They run fifty times a simulated second for every vehicle, so they work on plain floats.
"""

import math
from collections.abc import Sequence

from sttr_sitl.sim.scene.airframe import GRAVITY, Airframe

_VELOCITY_GAIN_PER_S = (1.8, 1.8, 4.0)
"""East, north and up: PX4's MPC_XY_VEL_P_ACC and MPC_Z_VEL_P_ACC."""
_INTEGRAL_GAIN_PER_S2 = (0.4, 0.4, 2.0)
"""PX4's MPC_XY_VEL_I_ACC and MPC_Z_VEL_I_ACC."""
_INTEGRAL_LIMIT_M_S2 = 4.0
"""Enough to cancel the drag of a wind of 28 m/s on a shipped airframe."""
_TILT_GAIN_PER_S = 6.5
"""PX4's MC_ROLL_P."""
_YAW_GAIN_PER_S = 2.8
"""PX4's MC_YAW_P."""
_MAX_TILT_RATE_RAD_S = math.radians(220)
"""PX4's MC_ROLLRATE_MAX."""
_MAX_YAW_RATE_RAD_S = math.radians(120)
"""The MC_YAWRATE_MAX of `sitl/px4/parameters.yaml`."""
_MAX_TILT_TANGENT = math.tan(math.radians(45))
"""PX4's MPC_TILTMAX_AIR."""
_MIN_LIFT_M_S2 = 0.2 * GRAVITY
"""PX4's MPC_THR_MIN of 0.12, over a hover thrust of 0.585."""


def _clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


class FlightController:
    """A PI loop from velocity error to thrust, and a P loop from attitude error to body rates."""

    def __init__(self, airframe: Airframe) -> None:
        self._mass_kg = airframe.mass_kg
        self._integral = [0.0, 0.0, 0.0]

    def step(
        self,
        velocity_error: Sequence[float],
        feed_forward: Sequence[float],
        yaw: float,
        rotation: Sequence[float],
        dt: float,
    ) -> tuple[float, float, float, float]:
        """Return the thrust in N, and the three body rates in rad/s, to ask for.

        `velocity_error` (m/s) and `feed_forward` (m/s²) are in the world frame. `rotation` is the nine
        numbers of world_from_body, row by row.
        """
        wanted = []
        for axis, error in enumerate(velocity_error):
            integral = self._integral[axis] + _INTEGRAL_GAIN_PER_S2[axis] * error * dt
            self._integral[axis] = _clip(integral, _INTEGRAL_LIMIT_M_S2)
            wanted.append(feed_forward[axis] + _VELOCITY_GAIN_PER_S[axis] * error + self._integral[axis])

        # The thrust per kg in the world frame. Where the tilt is limited, lift comes first.
        up = max(wanted[2] + GRAVITY, _MIN_LIFT_M_S2)
        allowed = min(1.0, up * _MAX_TILT_TANGENT / max(math.hypot(wanted[0], wanted[1]), 1e-9))
        east = wanted[0] * allowed
        north = wanted[1] * allowed
        size = math.sqrt(east * east + north * north + up * up)

        # How far that thrust leans from the body's own vertical is the error in tilt.
        forward = (rotation[0] * east + rotation[3] * north + rotation[6] * up) / size
        left = (rotation[1] * east + rotation[4] * north + rotation[7] * up) / size
        yaw_error = math.remainder(yaw - math.atan2(rotation[3], rotation[0]), math.tau)
        yaw_rate = _clip(_YAW_GAIN_PER_S * yaw_error, _MAX_YAW_RATE_RAD_S)
        return (
            self._mass_kg * up / max(rotation[8], 0.5),
            _clip(-_TILT_GAIN_PER_S * left, _MAX_TILT_RATE_RAD_S) + yaw_rate * rotation[6],
            _clip(_TILT_GAIN_PER_S * forward, _MAX_TILT_RATE_RAD_S) + yaw_rate * rotation[7],
            yaw_rate * rotation[8],
        )
