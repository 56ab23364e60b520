"""Sorts the reports that reach one observer, and picks the rays for the calibrator's next update.

A *moment* is the messages of one camera period, from all observers.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from sttr_sitl.autonomy.messages import TARGET_SUBJECT, Mate, Message, Ray, Report

LONGEST_WAIT_S = 1.5
"""The longest that a moment waits for late reports. A teammate silent for longer is not waited for."""
_KEPT_PER_OBSERVER = 256
"""How many of each observer's positions and message times are remembered. That is 4 s at 60 Hz."""
_MOMENT_SHARE = 0.9
"""A moment's length as a share of the camera period. It is under 1, so that it holds no camera twice."""
_TIME = attrgetter("t")
_TIME_AND_SENDER = attrgetter("t", "sender")


class Inbox:
    """Sorts the team's messages into moments, and remembers where each observer said that it was.

    Messages may come late, twice or in any order.
    """

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._pending: list[Message] = []
        """The messages with a report that are in no moment yet, oldest first."""
        self._known_times: dict[int, dict[float, None]] = {}
        """The times of each sender's recent messages, in order of arrival. They tell a copy."""
        self._newest: dict[int, tuple[float, float]] = {}
        """The time of each sender's newest message, and when that arrived."""
        self._tracks: dict[int, list[Mate]] = {}

    def add(self, message: Message, now: float) -> None:
        """Take in a message that arrived at `now`, unless it is a copy, or stamped far in the future."""
        known_times = self._known_times.setdefault(message.sender, {})
        if message.t in known_times or message.t > now + LONGEST_WAIT_S:
            return
        known_times[message.t] = None
        if len(known_times) > _KEPT_PER_OBSERVER:
            del known_times[next(iter(known_times))]
        newest = self._newest.get(message.sender, (-math.inf, now))
        self._newest[message.sender] = max(newest, (message.t, now))
        for mate in message.mates:
            track = self._tracks.setdefault(mate.observer, [])
            if not track or track[-1].t < mate.t:
                track.append(mate)
            elif track[index := bisect.bisect_left(track, mate.t, key=_TIME)].t != mate.t:
                track.insert(index, mate)
            del track[:-_KEPT_PER_OBSERVER]
        if message.report is not None:
            bisect.insort(self._pending, message, key=_TIME_AND_SENDER)

    def moments(self, now: float) -> Iterator[list[Message]]:
        """Take out, oldest first, each moment to which no more reports are likely to come."""
        live_times = (t for t, arrival_t in self._newest.values() if now - arrival_t <= LONGEST_WAIT_S)
        all_heard_t = min(live_times, default=now)
        complete_t = max(all_heard_t + self._period_s / 2, now - LONGEST_WAIT_S)
        while self._pending and self._pending[0].t <= complete_t:
            end_t = self._pending[0].t + _MOMENT_SHARE * self._period_s
            count = bisect.bisect_left(self._pending, end_t, key=_TIME)
            moment = self._pending[:count]
            del self._pending[:count]
            yield moment

    def nearest(self, observer: int, t: float) -> Mate | None:
        """Return that observer's position from the time nearest to `t`, or None if it was never heard of."""
        track = self._tracks.get(observer, [])
        if track and track[-1].t <= t:
            return track[-1]
        index = bisect.bisect_left(track, t, key=_TIME)
        either_side = track[max(index - 1, 0) : index + 1]
        return min(either_side, key=lambda each: abs(each.t - t), default=None)


class ReportedRay(NamedTuple):
    """A ray, with the message and the report that it came in."""

    message: Message
    report: Report
    ray: Ray

    @property
    def pair(self) -> tuple[int, int]:
        """Who saw whom: the sender's place in the team, and the ray's subject."""
        return self.message.sender, self.ray.subject


class Batch:
    """The rays for one update, picked from the moments since the last one.

    A box's error lasts for several frames, so the newest ray from each camera to each teammate says nearly
    as much as all of them. The rays to the target must meet, so they are all from one moment: the newest of
    those that have the most.
    """

    def __init__(self) -> None:
        self.t = -math.inf
        """The time of the newest moment."""
        self.target_t = -math.inf
        """The time of the moment that gave the rays to the target."""
        self._to_teammates: dict[tuple[int, int], ReportedRay] = {}
        self._to_target: list[ReportedRay] = []

    @property
    def rays(self) -> list[ReportedRay]:
        """The rays to the target, and then those to teammates."""
        return [*self._to_target, *self._to_teammates.values()]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The `pair` of each of those rays."""
        return [*(each.pair for each in self._to_target), *self._to_teammates]

    def add(self, moment: Sequence[Message]) -> None:
        """Take in a moment, whose rays replace the older ones that they can."""
        self.t = moment[0].t
        to_target = []
        for message in moment:
            report = report_of(message)
            for ray in report.rays:
                if ray.subject == TARGET_SUBJECT:
                    to_target.append(ReportedRay(message, report, ray))
                else:
                    self._to_teammates[message.sender, ray.subject] = ReportedRay(message, report, ray)
        if len(to_target) >= len(self._to_target):
            self._to_target = to_target
            self.target_t = self.t


def report_of(message: Message) -> Report:
    """Return the report of a message from a moment, all of which have one."""
    assert message.report is not None
    return message.report
