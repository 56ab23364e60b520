"""What the built-in autopilot believes about its own vehicle: the truth, with errors sized like PX4's."""

import numpy as np

from sttr_sitl.core.geometry.frames import from_rotvec
from sttr_sitl.core.stamped import Odometry
from sttr_sitl.sim.gauss_markov import GaussMarkov
from sttr_sitl.sim.truth import TrueState

_SIGMA = [0.018, 0.018, 0.025, 0.05, 0.05, 0.013, *np.radians([0.09, 0.09, 0.27])]
_MEMORY_S = [10, 10, 30, 3, 3, 1, 10, 10, 20]
"""Position, velocity and attitude about the world's three axes, as PX4 shows them in `figure-eight`."""
_DEAD_RECKONING_M_S2 = 0.04
"""Standard deviation of the acceleration error that GPS would otherwise correct."""


class Navigation:
    def __init__(self, period_s: float, rng: np.random.Generator) -> None:
        self.gps = True
        self.gps_error = np.zeros(3)
        """The GPS receiver's position error in m, which the autopilot cannot tell from motion."""
        self.without_gps_s = 0.0
        self._period_s = period_s
        self._errors = GaussMarkov(_SIGMA, _MEMORY_S, period_s, rng)
        self._bias = np.append(rng.normal(0, _DEAD_RECKONING_M_S2, 2), 0)

    def estimate(self, t: float, truth: TrueState) -> Odometry:
        errors = self._errors.step()
        lost_s = self.without_gps_s = 0.0 if self.gps else self.without_gps_s + self._period_s
        return Odometry(
            t,
            truth.position + self.gps_error + errors[:3] + self._bias * lost_s**2 / 2,
            truth.velocity + errors[3:6] + self._bias * lost_s,
            from_rotvec(errors[6:]) @ truth.world_from_body,
        )
