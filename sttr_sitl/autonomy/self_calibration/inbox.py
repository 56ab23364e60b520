"""Sorts the team's reports into moments, and remembers where each teammate said that it was."""

import bisect
import math
from collections import deque
from collections.abc import Iterator

from sttr_sitl.autonomy.messages.message import Mate, Message

LONGEST_WAIT_S = 1.5
"""A teammate that has been silent for longer is not waited for, and a moment that is older does not wait."""
_KEPT = 256
"""Positions and reports' times, by observer: 4 s at 60 Hz."""


class Inbox:
    """Messages may come late, twice or in any order."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._pending: list[Message] = []
        self._known: dict[int, deque[float]] = {}
        self._newest: dict[int, tuple[float, float]] = {}
        """By sender: the time of its newest message, and when that came."""
        self._tracks: dict[int, list[Mate]] = {}

    def add(self, message: Message, now: float) -> None:
        known = self._known.setdefault(message.sender, deque(maxlen=_KEPT))
        if message.t in known or message.t > now + LONGEST_WAIT_S:
            return
        known.append(message.t)
        self._newest[message.sender] = max(
            self._newest.get(message.sender, (-math.inf, now)), (message.t, now)
        )
        for mate in message.mates:
            track = self._tracks.setdefault(mate.observer, [])
            at = bisect.bisect_left(track, mate.t, key=lambda each: each.t)
            if at == len(track) or track[at].t != mate.t:
                track.insert(at, mate)
                del track[:-_KEPT]
        if message.report is not None:
            bisect.insort(self._pending, message, key=lambda each: (each.t, each.sender))

    def moments(self, now: float) -> Iterator[list[Message]]:
        """Oldest first, the reports of each camera period to which no more are likely to come."""
        heard_to = min((t for t, came in self._newest.values() if now - came <= LONGEST_WAIT_S), default=now)
        horizon = max(heard_to + self._period_s / 2, now - LONGEST_WAIT_S)
        while self._pending and (first := self._pending[0].t) <= horizon:
            count = bisect.bisect_left(self._pending, first + 0.9 * self._period_s, key=lambda each: each.t)
            moment, self._pending = self._pending[:count], self._pending[count:]
            yield moment

    def nearest(self, observer: int, t: float) -> Mate | None:
        """That observer's position from the time nearest to `t`."""
        track = self._tracks.get(observer, [])
        at = bisect.bisect_left(track, t, key=lambda each: each.t)
        return min(track[max(at - 1, 0) : at + 1], key=lambda each: abs(each.t - t), default=None)
