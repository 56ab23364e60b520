"""Reading another device's clock from the stamps that it sends."""

import math
import threading
import time
from collections import deque

_WINDOW_S = 2.0
"""Long enough to hold one message that met no delay, and too short for a crystal to drift."""
_LONGEST_LEAD_S = 0.01
"""Over two gyro samples. The clock is not carried further past its newest stamp, as a simulator's stops."""
_JUMP_S = 1.0
"""No link delays a stamp by this much more than the others, so the device's clock has been set back."""
_SLOWEST_RATE = 0.02
"""Keeps a wait that is scaled by the rate finite."""


class ClockOffset:
    """A device's clock minus the host's. Delays only lower a sample, so it is the highest recent one."""

    def __init__(self) -> None:
        self._highest: deque[tuple[float, float]] = deque()

    def add(self, stamp: float, arrived: float) -> float:
        """Take in a stamp that came at that value of `time.monotonic`, and return the offset."""
        offset, highest = stamp - arrived, self._highest
        if highest and offset < highest[-1][1] - _JUMP_S:
            highest.clear()
        while highest and highest[-1][1] <= offset:
            highest.pop()
        highest.append((arrived, offset))
        while highest[0][0] < arrived - _WINDOW_S:
            highest.popleft()
        return highest[0][1]


class AutopilotClock:
    """A `Clock` that follows the stamps of the autopilot's messages. It never runs backwards."""

    def __init__(self) -> None:
        self._lock, self._filter = threading.Lock(), ClockOffset()
        self._offset_s, self._newest, self._latest = 0.0, -math.inf, -math.inf
        self._mark: tuple[float, float] | None = None
        self.rate = 1.0

    def note(self, stamp: float, arrived: float) -> None:
        with self._lock:
            self._offset_s, self._newest = self._filter.add(stamp, arrived), max(stamp, self._newest)
            then, host_then = self._mark = self._mark or (stamp, arrived)
            if arrived - host_then >= _WINDOW_S:
                self.rate = max((stamp - then) / (arrived - host_then), _SLOWEST_RATE)
                self._mark = stamp, arrived

    def at(self, host_t: float) -> float:
        return min(host_t + self._offset_s, self._newest + _LONGEST_LEAD_S)

    def now(self) -> float:
        with self._lock:
            self._latest = max(self._latest, self.at(time.monotonic()))
            return self._latest
