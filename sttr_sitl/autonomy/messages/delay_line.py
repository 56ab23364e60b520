"""Keeps what an observer learns by waiting for the radio from being used before that wait is over."""

from collections import deque
from typing import Generic, TypeVar

from sttr_sitl.core.stamped import TIME_TOLERANCE_S

Item = TypeVar("Item")


class DelayLine(Generic[Item]):
    """A wait can outlast a camera period. The next frames are then handled without its result."""

    def __init__(self, wait_s: float) -> None:
        self._wait_s = wait_s
        self._items: deque[tuple[float, Item]] = deque()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, t: float, item: Item) -> None:
        """Add the result of the wait that began at `t`."""
        self._items.append((t + self._wait_s, item))

    def due(self, t: float) -> list[Item]:
        """Take out the results of the waits that are over by `t`, oldest first."""
        items = []
        while self._items and self._items[0][0] <= t + TIME_TOLERANCE_S:
            items.append(self._items.popleft()[1])
        return items
