"""Takes a GPS jump out of the observer's own position."""

import math
from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.self_calibration.data_sheet import DataSheet
from sttr_sitl.core.stamped import Array, Odometry

_MEMORY_S = 1.0
"""Long enough to catch PX4 sliding over a jump, and short enough that wandering does not add up."""
_VELOCITY_SIGMA_M_S = 0.1
"""Twice PX4's velocity error in `figure-eight`, to allow for hard turns."""
_GATE_SIGMAS = 5.0
"""An hour's wandering stays inside this."""
_LONGEST_STEP_S = 0.55
"""Over a longer gap, the velocities at its ends do not say how far the vehicle flew."""


class JumpFilter:
    """A jump is a change of the reported position that the reported velocity does not account for."""

    def __init__(self, sheet: DataSheet) -> None:
        self.variance_m2 = 0.0
        """The sum so far, on each axis, of what may have been left of each jump."""
        wander = np.square(sheet.position_sigmas_m) * _MEMORY_S / sheet.position_memory_s
        self._sigmas = np.sqrt(wander + (_VELOCITY_SIGMA_M_S * _MEMORY_S) ** 2)
        self._removed, self._unexplained = np.zeros(3), np.zeros(3)
        self._last: Odometry | None = None

    def smooth(self, odometry: Odometry) -> Odometry:
        """The odometry less every jump so far."""
        last, self._last = self._last, odometry
        if last is not None and 0 < (dt := odometry.t - last.t) <= _LONGEST_STEP_S:
            slip: Array = odometry.position - last.position - dt * (odometry.velocity + last.velocity) / 2
            self._unexplained = self._unexplained * math.exp(-dt / _MEMORY_S) + slip
            if (np.abs(self._unexplained) > _GATE_SIGMAS * self._sigmas).any():
                self._removed, self._unexplained = self._removed + self._unexplained, np.zeros(3)
                self.variance_m2 += float(_GATE_SIGMAS / 2 * self._sigmas[0]) ** 2
        return replace(odometry, position=odometry.position - self._removed)
