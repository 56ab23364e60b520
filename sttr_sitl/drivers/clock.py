"""Reads another device's clock from the stamps that it sends. Host times are those of `time.monotonic`."""

import math
import threading
import time
from collections import deque
from typing import NamedTuple, Protocol

_WINDOW_S = 2.0
"""Long enough to hold one message that met no delay, and too short for a crystal to drift."""
_LONGEST_LEAD_S = 0.01
"""Over two gyro samples. The clock is not carried further past its newest stamp, as a simulator's stops."""
_JUMP_S = 1.0
"""No link delays a stamp by this much more than the others, so the device's clock has been set back."""
_SLOWEST_RATE = 0.02
"""Keeps a wait that is scaled by the rate finite."""


class Clock(Protocol):
    """The autopilot's clock, on which frames, odometry and teammates' messages are all put. It is in s."""

    def now(self) -> float:
        """Return the present time."""

    def at(self, host_t: float) -> float:
        """Return what the clock read at a recent host time."""

    @property
    def rate(self) -> float:
        """Its seconds in one of the host's. That is under 1 in a simulator that cannot keep real time."""


class _Arrival(NamedTuple):
    """A stamp on a device's clock, and the host time at which it arrived."""

    stamp: float
    host_t: float

    @property
    def offset_s(self) -> float:
        return self.stamp - self.host_t


class ClockOffset:
    """Estimates a device's clock minus the host's. A delay only lowers a sample, so the highest counts."""

    def __init__(self) -> None:
        self._highest: deque[_Arrival] = deque()
        """The recent arrivals that no later one has exceeded, so the first has the highest offset."""

    def add(self, stamp: float, arrived: float) -> float:
        """Take in a stamp that came at the host time `arrived`, and return the offset in s."""
        new = _Arrival(stamp, arrived)
        highest = self._highest
        if highest and new.offset_s < highest[-1].offset_s - _JUMP_S:
            highest.clear()
        while highest and highest[-1].offset_s <= new.offset_s:
            highest.pop()
        highest.append(new)
        while highest[0].host_t < arrived - _WINDOW_S:
            highest.popleft()
        return highest[0].offset_s


class AutopilotClock:
    """A `Clock` that follows the stamps of the autopilot's messages. It never runs backwards."""

    def __init__(self) -> None:
        self.rate = 1.0
        self._lock = threading.Lock()
        self._offset = ClockOffset()
        self._offset_s = 0.0
        self._newest_stamp = -math.inf
        self._last_reading = -math.inf
        self._rate_start: _Arrival | None = None

    def note(self, stamp: float, arrived: float) -> None:
        """Take in a stamp that came at the host time `arrived`."""
        with self._lock:
            self._offset_s = self._offset.add(stamp, arrived)
            self._newest_stamp = max(stamp, self._newest_stamp)
            start = self._rate_start
            if start is None:
                self._rate_start = _Arrival(stamp, arrived)
            elif arrived - start.host_t >= _WINDOW_S:
                self.rate = max((stamp - start.stamp) / (arrived - start.host_t), _SLOWEST_RATE)
                self._rate_start = _Arrival(stamp, arrived)

    def at(self, host_t: float) -> float:
        return min(host_t + self._offset_s, self._newest_stamp + _LONGEST_LEAD_S)

    def now(self) -> float:
        with self._lock:
            self._last_reading = max(self._last_reading, self.at(time.monotonic()))
            return self._last_reading
