"""Whether the battery would still get an observer home.

The observer is told nothing of its battery. It measures how fast the reported charge falls, which also
allows for the wind, the load and the battery's age.
"""

from collections import deque
from collections.abc import Callable

CRITICAL_CHARGE = 0.09
"""Below this it lands on the nearest clear spot, before PX4 lands it blindly at its BAT_CRIT_THR of 0.07."""
_SETTLING_S = 5.0
"""The first seconds in the air are left out, since a charge that is read from the voltage sags then."""
_SHORTEST_WINDOW_S = 8.0
"""The drain is not judged on less than this, in which PX4 reports four times."""
_LONGEST_WINDOW_S = 90.0
"""Nor on more, so that it follows a change in the wind. A battery of 20 minutes falls by 7% in it."""
_REPORT_STEP = 0.01
"""PX4 reports the charge in whole per cent, so it may have fallen by this much more than it seems."""
HOME_SPARE_SHARE = 0.15
"""The flight home is taken to need this much more than planned, for a head wind and for giving way."""


class BatteryGauge:
    """Says when one battery will only just get home with its `reserve`. Charges are shares of a full one."""

    def __init__(self, reserve: float) -> None:
        self.is_low = False
        """Whether it is time to fly home. That is never taken back."""
        self._reserve = reserve
        self._judged_charge: float | None = None
        self._readings: deque[tuple[float, float]] = deque()
        """The time and the charge at each change of that, the oldest first."""
        self._airborne_t: float | None = None
        self._t = 0.0

    def update(self, t: float, charge: float, time_home_s: Callable[[], float]) -> None:
        """Take in the charge that is reported in flight at `t`. Only a change in it needs `time_home_s`."""
        self._t = t
        if self._airborne_t is None:
            self._airborne_t = t
        readings = self._readings
        if t - self._airborne_t >= _SETTLING_S and (not readings or charge != readings[-1][1]):
            readings.append((t, charge))
        while len(readings) > 1 and readings[1][0] < t - _LONGEST_WINDOW_S:
            readings.popleft()
        if not self.is_low and charge != self._judged_charge:
            self._judged_charge = charge
            self.is_low = charge <= self._reserve + self._charge_for(time_home_s())

    def _charge_for(self, duration_s: float) -> float:
        """Return the charge that a flight of this length will take, or 0 if it is too soon to say."""
        if not self._readings:
            return 0.0
        first_t, first_charge = self._readings[0]
        if self._t - first_t < _SHORTEST_WINDOW_S:
            return 0.0
        drain_per_s = (max(first_charge - self._readings[-1][1], 0.0) + _REPORT_STEP) / (self._t - first_t)
        return drain_per_s * duration_s * (1 + HOME_SPARE_SHARE)
