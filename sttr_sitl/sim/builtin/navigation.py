"""What the built-in autopilot believes about its own vehicle: the truth, with errors sized like PX4's."""

import numpy as np

from sttr_sitl.core.geometry.frames import from_rotvec
from sttr_sitl.core.stamped import Odometry
from sttr_sitl.sim.gauss_markov import GaussMarkov
from sttr_sitl.sim.truth import TrueState

_POSITION_SIGMA_M = (0.018, 0.018, 0.025)
"""The position error east, north and up. This and the next five are as PX4 shows them in `figure-eight`."""
_POSITION_MEMORY_S = (10, 10, 30)
"""The correlation times of the position error."""
_VELOCITY_SIGMA_M_S = (0.05, 0.05, 0.013)
"""The velocity error east, north and up."""
_VELOCITY_MEMORY_S = (3, 3, 1)
"""The correlation times of the velocity error."""
_ATTITUDE_SIGMA_DEG = (0.09, 0.09, 0.27)
"""The attitude error about the world's three axes."""
_ATTITUDE_MEMORY_S = (10, 10, 20)
"""The correlation times of the attitude error."""
_DEAD_RECKONING_M_S2 = 0.04
"""The standard deviation of the horizontal acceleration error that GPS would otherwise correct."""


class Navigation:
    """Stands in for an autopilot's estimator. Its errors wander, and grow while it has no GPS."""

    def __init__(self, period_s: float, rng: np.random.Generator) -> None:
        self.gps = True
        """Whether the GPS works."""
        self.gps_error = np.zeros(3)
        """The GPS receiver's position error in m, which the autopilot cannot tell from motion."""
        self.without_gps_s = 0.0
        self._period_s = period_s
        self._errors = GaussMarkov(
            sigma=[*_POSITION_SIGMA_M, *_VELOCITY_SIGMA_M_S, *np.radians(_ATTITUDE_SIGMA_DEG)],
            memory_s=[*_POSITION_MEMORY_S, *_VELOCITY_MEMORY_S, *_ATTITUDE_MEMORY_S],
            dt=period_s,
            rng=rng,
        )
        self._acceleration_bias = np.append(rng.normal(0, _DEAD_RECKONING_M_S2, 2), 0)

    def estimate(self, t: float, truth: TrueState) -> Odometry:
        """Move on by one period, and return what the autopilot believes at `t`."""
        position_error, velocity_error, attitude_error = self._errors.step().reshape(3, 3)
        self.without_gps_s = 0.0 if self.gps else self.without_gps_s + self._period_s
        position = truth.position + self.gps_error + position_error
        velocity = truth.velocity + velocity_error
        if not self.gps:
            position += self._acceleration_bias * self.without_gps_s**2 / 2
            velocity += self._acceleration_bias * self.without_gps_s
        return Odometry(
            t=t,
            position=position,
            velocity=velocity,
            world_from_body=from_rotvec(attitude_error) @ truth.world_from_body,
        )
