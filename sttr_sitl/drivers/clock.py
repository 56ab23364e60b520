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
_STEP_S = 0.25
"""A stamp that is further ahead of its stream's last is doubted. That is five periods of a slow stream."""
_WITNESSES = 3
"""How many doubted stamps in a row must agree before they are believed."""
_LONGEST_DELAY_S = 5.0
"""No link holds a message back for longer."""
_FASTEST_RATE = 2.0
"""Across a gap in a stream, its clock is believed to have run up to this many times as fast as the host's."""


class Clock(Protocol):
    """The autopilot's clock, on which frames, odometry and teammates' messages are all put. It is in s."""

    def now(self) -> float:
        """Return the present time."""

    def at(self, host_t: float) -> float:
        """Return what the clock read at a recent host time."""


class HostClock:
    """The computer's own clock as a `Clock`, for a member of the team that has no autopilot."""

    def now(self) -> float:
        return time.monotonic()

    def at(self, host_t: float) -> float:
        return host_t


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


class StampGate:
    """Lets through the stamps of one stream that follow on from each other.

    One false stamp far in the future would otherwise make every later message look old.
    """

    def __init__(self) -> None:
        self.restarted = False
        """The device's clock has begun again. No stamp passes from then on."""
        self._newest: _Arrival | None = None
        self._doubted_stamp = -math.inf
        self._doubted_in_a_row = 0

    def admit(self, stamp: float, arrived: float) -> bool:
        """Return whether a stamp that came at the host time `arrived` is both new and credible."""
        newest = self._newest
        step_s = math.inf if newest is None else stamp - newest.stamp
        if self.restarted or -_LONGEST_DELAY_S <= step_s <= 0:
            return False
        if not 0 < step_s <= _STEP_S:
            if not self._is_confirmed(stamp):
                return False
            if step_s < 0:
                self.restarted = True
                return False
            if newest is not None and step_s > _FASTEST_RATE * (arrived - newest.host_t) + _LONGEST_DELAY_S:
                return False
        self._newest = _Arrival(stamp, arrived)
        self._doubted_in_a_row = 0
        return True

    def _is_confirmed(self, stamp: float) -> bool:
        """Count a doubted stamp, and return whether enough in a row have agreed."""
        agrees = 0 < stamp - self._doubted_stamp <= _JUMP_S
        self._doubted_in_a_row = self._doubted_in_a_row + 1 if agrees else 1
        self._doubted_stamp = stamp
        return self._doubted_in_a_row >= _WITNESSES


class AutopilotClock:
    """A `Clock` that follows the stamps of the autopilot's messages. It never runs backwards."""

    def __init__(self) -> None:
        self.rate = 1.0
        """Its seconds in one of the host's. That is under 1 in a simulator that cannot keep real time."""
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

    def seconds_since(self, host_t: float) -> float:
        """Return how long ago a host time was, scaled down in a slow simulator. This needs no new stamps."""
        return (time.monotonic() - host_t) * min(self.rate, 1.0)
