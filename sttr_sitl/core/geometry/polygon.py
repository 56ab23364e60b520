"""A polygon on the map, such as a geofence. It may be concave."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.frames import MIN_LENGTH
from sttr_sitl.core.stamped import Array

MOST_CORNERS = 200
"""The most corners that settings may give a polygon. A fence that is drawn on a map has a few dozen."""
_SAME_PLACE_M = 0.001
"""Corners that are nearer than this count as one, and edges that are nearer than this touch."""
_PAIRS_AT_ONCE = 500_000
"""Points are measured in batches of this many pairs of a point and an edge, which take about 50 MB."""


class Polygon:
    """An outline of east and north in m, whose edges do not cross.

    The corners may go round either way, and the last may repeat the first. A ValueError says why they
    make no polygon. Points may have a height as their third value, which is ignored.
    """

    def __init__(self, corners: Sequence[Sequence[float]] | Array) -> None:
        given = np.array(corners, dtype=float).reshape(-1, 2)
        distinct = np.linalg.norm(np.roll(given, -1, axis=0) - given, axis=1) >= _SAME_PLACE_M
        if distinct.sum() < 3:
            raise ValueError(f"a polygon needs at least 3 different corners, not {distinct.sum()}")
        kept = given[distinct]
        _refuse_crossings(kept, numbers=np.flatnonzero(distinct))
        area_m2 = float(_cross(kept - kept[0], np.roll(kept, -1, axis=0) - kept[0]).sum()) / 2
        self.area_m2 = abs(area_m2)
        self.corners: Array = kept if area_m2 > 0 else kept[::-1]
        """The corners (n, 2), anticlockwise. Edge i leads from corner i to the next."""
        self._edges = np.roll(self.corners, -1, axis=0) - self.corners

    @classmethod
    def square(cls, reach_m: float) -> "Polygon":
        """Return the square that reaches so far east, west, north and south of the origin."""
        return cls(reach_m * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]))

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Return whether each of the points (..., 2) is inside or on the outline."""
        return np.asarray(self.depths(points) >= 0)

    def depths(self, points: Array) -> Array:
        """Return the distance in m from each point (..., 2) to the outline. Outside it is negative."""
        level = np.asarray(points, dtype=float)[..., :2]
        flat = level.reshape(-1, 2)
        batches = np.array_split(flat, 1 + len(flat) * len(self.corners) // _PAIRS_AT_ONCE)
        return np.concatenate([self._depths(batch) for batch in batches]).reshape(level.shape[:-1])

    def nearest_edges(self, point: Array, within_m: float = np.inf) -> tuple[Array, Array]:
        """Return the way inward (k, 2) and the depth in m (k,) for each edge near a point, nearest first.

        Inside, each unit vector leads away from the nearest point of an edge that is within `within_m`.
        Outside there is one row, with the shortest way back and a negative depth.
        """
        level = np.asarray(point, dtype=float)[None, :2]
        offsets = _from_segments(level, self.corners, self._edges)[0]
        distances_m = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances_m, kind="stable")
        is_inside = bool(self._encloses(level)[0]) or distances_m[order[0]] < MIN_LENGTH
        rows = order[distances_m[order] <= within_m] if is_inside else order[:1]
        side = 1.0 if is_inside else -1.0
        left_of_edges = self._edges[rows, ::-1] * (-1.0, 1.0)
        inward = np.where(distances_m[rows, None] < MIN_LENGTH, left_of_edges, side * offsets[rows])
        return inward / np.linalg.norm(inward, axis=1, keepdims=True), side * distances_m[rows]

    def leg_depths(self, starts: Array, ends: Array) -> Array:
        """Return the least distance in m (n,) to the outline along straight legs from starts to ends (n, 2).

        For a leg that is not wholly inside it is 0 or less, though not the least depth of that leg.
        """
        starts = np.asarray(starts, dtype=float)[:, :2]
        ends = np.asarray(ends, dtype=float)[:, :2]
        gaps_m = _gaps(starts, ends - starts, self.corners, self._edges).min(axis=1)
        return np.asarray(np.minimum(gaps_m, np.minimum(self.depths(starts), self.depths(ends))))

    def _depths(self, points: Array) -> Array:
        distances_m = np.linalg.norm(_from_segments(points, self.corners, self._edges), axis=2).min(axis=1)
        return np.where(self._encloses(points), distances_m, -distances_m)

    def _encloses(self, points: Array) -> NDArray[np.bool_]:
        """A point (n, 2) is inside if a ray from it to the east crosses an odd number of edges."""
        starts_north = self.corners[:, 1] > points[:, 1:]
        spans = starts_north != np.roll(starts_north, -1, axis=1)
        is_on_left = _cross(self._edges, points[:, None] - self.corners) > 0
        return np.asarray((spans & (is_on_left != starts_north)).sum(axis=1) % 2 == 1)


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _from_segments(points: Array, starts: Array, steps: Array) -> Array:
    """Return the vector (n, m, 2) to each of the points (n, 2) from the nearest point of each segment."""
    offsets = points[:, None] - starts
    along = (offsets * steps).sum(axis=2) / np.maximum((steps * steps).sum(axis=1), MIN_LENGTH**2)
    return np.asarray(offsets - np.clip(along, 0, 1)[..., None] * steps)


def _gaps(starts: Array, steps: Array, other_starts: Array, other_steps: Array) -> Array:
    """Return the distance (n, m) between each of n segments and each of m others. It is 0 if they cross."""
    gaps, straddles = _from_ends(starts, steps, other_starts, other_steps)
    other_gaps, other_straddles = _from_ends(other_starts, other_steps, starts, steps)
    return np.where(straddles & other_straddles.T, 0.0, np.minimum(gaps, other_gaps.T))


def _from_ends(
    starts: Array, steps: Array, other_starts: Array, other_steps: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """Return how far (n, m) each segment's nearer end is from each other one, and if it spans that line."""
    ends = (starts, starts + steps)
    distances = [np.linalg.norm(_from_segments(end, other_starts, other_steps), axis=2) for end in ends]
    sides = [_cross(other_steps, end[:, None] - other_starts) for end in ends]
    return np.minimum(*distances), sides[0] * sides[1] < 0


def _refuse_crossings(corners: Array, numbers: NDArray[np.intp]) -> None:
    """Raise a ValueError if two edges touch anywhere but at a corner that they share."""
    edges = np.roll(corners, -1, axis=0) - corners
    rows = np.arange(len(corners))
    following = np.roll(rows, -1)
    touch = _gaps(corners, edges, corners, edges) < _SAME_PLACE_M
    corner_on_edge = np.linalg.norm(_from_segments(corners, corners, edges), axis=2) < _SAME_PLACE_M
    doubles_back = corner_on_edge[rows, following] | corner_on_edge[following[following], rows]
    touch[rows, following] = doubles_back
    touch[following, rows] = doubles_back
    if len(pairs := np.argwhere(np.triu(touch, k=1))):
        first, second = numbers[pairs[0]]
        raise ValueError(
            f"the edges that start at corners {first} and {second}, counted from 0, cross or touch. "
            "List the corners in their order round the outline"
        )
