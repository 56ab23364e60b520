"""The shortest level way round keep-out volumes that are too tall to fly over, by a visibility graph."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.stamped import Array

_CORNER_ROOM_M = 1.5
"""A way turns this far outside a volume's margin, since a vehicle cuts each corner a little."""
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=2)))
"""The signs (4, 2) of a box's corners, east and north of its middle."""
_GRAZE_M = 0.01
"""A way's end counts as this far outside a box in which it lies."""


def turning_points(
    start: Array, goal: Array, volumes: Sequence[KeepOut], *, margin_m: float, reach_m: float
) -> list[Array]:
    """Return the points (2,) at which the shortest way from `start` to `goal` turns, east and north in m.

    Each volume counts as the box round it, `margin_m` wider on every side. The way stays within `reach_m` of
    the origin on each axis. The list is empty if the straight way is clear, or if there is no way.
    """
    if not volumes:
        return []
    from scipy.sparse.csgraph import dijkstra  # Few flights need it, and it is slow to import.

    ends = np.array([start[:2], goal[:2]])
    centres = np.array([volume.centre_m for volume in volumes])
    halves = np.array([np.divide(volume.size_m, 2) + volume.radius_m + margin_m for volume in volumes])
    corners = (centres[:, None] + (halves[:, None] + _CORNER_ROOM_M) * _CORNERS).reshape(-1, 2)
    points = np.vstack([ends, corners[np.abs(corners).max(axis=1) <= reach_m]])
    lengths_m = np.linalg.norm(points[:, None] - points, axis=2)
    for centre, half in zip(centres, halves, strict=True):
        depth_m = (half - np.abs(ends - centre)).min(axis=1).max()
        lengths_m[_crossing(points - centre, half - max(depth_m + _GRAZE_M, 0.0))] = 0.0
    _, next_toward_goal = dijkstra(lengths_m, indices=1, return_predecessors=True)
    turns = []
    index = next_toward_goal[0]
    while index > 1:
        turns.append(points[index])
        index = next_toward_goal[index]
    return turns


def _crossing(points: Array, half: Array) -> NDArray[np.bool_]:
    """Return whether the line between each two of the points (n, 2) crosses a box about the origin, (n, n).

    It does unless the east axis, the north axis or the line's own normal separates them.
    """
    east, north = points.T
    beyond_sides = np.hstack([points >= half, points <= -half])
    beyond_same_side = (beyond_sides[:, None] & beyond_sides).any(axis=2)
    moment = np.abs(east[:, None] * north - north[:, None] * east)
    reach = half[0] * np.abs(north[:, None] - north) + half[1] * np.abs(east[:, None] - east)
    return np.asarray(~beyond_same_side & (moment < reach))
