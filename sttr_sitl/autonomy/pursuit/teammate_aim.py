"""Turns the camera a little off the target, so that it sees each teammate often enough to calibrate by."""

import math
from collections.abc import Collection, Mapping

from sttr_sitl.core.geometry.frames import wrap

_TEAMMATE_MARGIN, _TARGET_MARGIN = math.radians(7), math.radians(18)
"""How far inside the picture's edge each is kept. The target's is the lag of the yaw in a hard turn."""
_OVERDUE_S, _GIVE_UP_S = 1.0, 3.0
"""A teammate is turned to once it has gone unseen for the first, and until it has for the second."""
_TURN_RAD_S = math.radians(25)
"""Blurs the picture by under a pixel at an exposure of 5 ms."""


class TeammateAim:
    """In the usual formation of three, both teammates are in view, and the offset is 0."""

    def __init__(self, horizontal_fov: float) -> None:
        self._teammate_reach = horizontal_fov / 2 - _TEAMMATE_MARGIN
        self._most = max(horizontal_fov / 2 - _TARGET_MARGIN, 0.0)
        self._seen_t: dict[int, float] = {}
        self._chosen: int | None = None
        self._offset, self._t = 0.0, math.inf

    def offset(self, t: float, yaw: float, azimuths: Mapping[int, float], seen: Collection[int]) -> float:
        """What to add to `yaw`, in rad. `azimuths` are of the teammates that are near enough to be seen."""
        needed = {}
        for member, azimuth in azimuths.items():
            off = wrap(azimuth - yaw)
            if (turn := max(abs(off) - self._teammate_reach, 0.0)) <= self._most:
                needed[member] = math.copysign(turn, off)
            if member in seen or member not in needed or t - self._seen_t.setdefault(member, t) > _GIVE_UP_S:
                self._seen_t[member] = t
        oldest = min(needed, key=self._seen_t.__getitem__, default=None)
        if oldest is None or t - self._seen_t[oldest] > _OVERDUE_S:
            self._chosen = oldest
        wanted = 0.0 if self._chosen is None else needed.get(self._chosen, 0.0)
        step, self._t = _TURN_RAD_S * max(t - self._t, 0.0), t
        self._offset += min(max(wanted - self._offset, -step), step)
        return self._offset
