"""Tells from the sightings that the calibrator rejects whether the fault is its own."""

from collections.abc import Sequence

_MEMORY = 30
"""The number of recent sightings over which the rejected share is averaged."""
_MOST_REJECTED = 0.25
"""The rejected share above which the filter is taken to be wrong. One camera on a wrong box gives a sixth,
and one observer's wrong correction a third or more."""
_LONGEST_SHUT_OUT_S = 1.5
"""The filter is also taken to be wrong if it rejects all of one camera's sightings for this long. A camera
whose correction is wrong recognises no teammates, and so sends too few sightings to raise the share."""


class Rejections:
    """Keeps count of the rejected sightings since the filter last started."""

    def __init__(self) -> None:
        self.blame_the_filter = False
        """Whether they are too many, or too lasting, to come from wrong boxes alone."""
        self._share = 0.0
        self._shut_out_since: dict[int, float] = {}
        """When the first of each camera's unbroken run of rejected sightings came."""

    def count(self, t: float, observers: Sequence[int], rejected: Sequence[bool]) -> None:
        """Take in the update at `t`: who made each of its sightings, and whether that was rejected."""
        kept = (1 - 1 / _MEMORY) ** len(rejected)
        self._share = kept * self._share + (1 - kept) * sum(rejected) / len(rejected)
        accepted = {observer for observer, is_out in zip(observers, rejected, strict=True) if not is_out}
        for observer in accepted:
            self._shut_out_since.pop(observer, None)
        first_times = [self._shut_out_since.setdefault(each, t) for each in set(observers) - accepted]
        shut_out_s = t - min(first_times, default=t)
        self.blame_the_filter = self._share > _MOST_REJECTED or shut_out_s > _LONGEST_SHUT_OUT_S
