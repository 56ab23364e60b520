"""Where an observer's teammates are, heard directly or passed on."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from sttr_sitl.autonomy.messages.message import Mate
from sttr_sitl.core.stamped import Teammate

RELAYED_MATES = 5
"""A team of six fits in every message. In a larger one, teammates take turns."""


class PeerTable:
    """Keeps the newest position of each teammate."""

    def __init__(self, observer: int) -> None:
        self._observer = observer
        self._newest: dict[int, Mate] = {}
        self._turns: deque[int] = deque()

    def hear(self, mates: Iterable[Mate]) -> None:
        for mate in mates:
            known = self._newest.get(mate.observer)
            if mate.observer == self._observer or (known is not None and known.t >= mate.t):
                continue
            if known is None:
                self._turns.append(mate.observer)
            self._newest[mate.observer] = mate

    def relay(self) -> list[Mate]:
        """The teammates whose turn it is to be passed on."""
        count = min(RELAYED_MATES, len(self._turns))
        self._turns.rotate(count)
        return [self._newest[self._turns[index]] for index in range(count)]

    def by_name(self, team: Sequence[str]) -> dict[str, Teammate]:
        return {
            team[index]: Teammate(
                mate.t, np.array(mate.position), np.array(mate.velocity), mate.landed, mate.heading
            )
            for index, mate in sorted(self._newest.items())
        }
