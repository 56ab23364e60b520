"""Takes a GPS jump out of the observer's own position."""

import math
from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.self_calibration.settings import DataSheet
from sttr_sitl.core.stamped import Array, Odometry

_MEMORY_S = 1.0
"""How long unexplained motion adds up. That catches PX4 sliding over a jump, but not a GPS that wanders."""
_VELOCITY_SIGMA_M_S = 0.1
"""The assumed error of the reported velocity. It is twice PX4's in `figure-eight`, for hard turns."""
_GATE_SIGMAS = 5.0
"""How many σ of unexplained motion make a jump. An hour's wandering stays inside this."""
_LONGEST_ODOMETRY_GAP_S = 0.55
"""The longest gap that is tested. Over more, the velocities at its ends do not give the distance flown."""


class JumpFilter:
    """Removes jumps: changes of the reported position that the reported velocity does not account for."""

    def __init__(self, sheet: DataSheet) -> None:
        self.variance_m2 = 0.0
        """The variance, on each axis, of what may have been left of all the jumps so far."""
        wander_m2 = np.square(sheet.position_sigmas_m) * _MEMORY_S / sheet.position_memory_s
        self._sigmas_m: list[float] = np.sqrt(wander_m2 + (_VELOCITY_SIGMA_M_S * _MEMORY_S) ** 2).tolist()
        """The σ of the unexplained motion when there is no jump, (3,)."""
        self._removed: Array = np.zeros(3)
        self._unexplained: Array = np.zeros(3)
        self._last: Odometry | None = None

    def smooth(self, odometry: Odometry) -> Odometry:
        """Test the newest odometry for a jump, and return it with every jump so far taken out."""
        last = self._last
        self._last = odometry
        if last is not None and 0 < (dt := odometry.t - last.t) <= _LONGEST_ODOMETRY_GAP_S:
            flown = dt / 2 * (odometry.velocity + last.velocity)
            innovation = odometry.position - last.position - flown
            self._unexplained = self._unexplained * math.exp(-dt / _MEMORY_S) + innovation
            on_each_axis = zip(self._unexplained.tolist(), self._sigmas_m, strict=True)
            if any(abs(motion_m) > _GATE_SIGMAS * sigma_m for motion_m, sigma_m in on_each_axis):
                self._removed = self._removed + self._unexplained
                self._unexplained = np.zeros(3)
                # What stays inside the gate is not removed. Half the gate is taken as the σ of that.
                self.variance_m2 += (_GATE_SIGMAS / 2 * self._sigmas_m[0]) ** 2
        return replace(odometry, position=odometry.position - self._removed) if self.variance_m2 else odometry
