"""Covers a polygon with the shapes that obstacles and keep-out volumes have: boxes and circles."""

from dataclasses import dataclass

import numpy as np

from sttr_sitl.core.geometry.polygon import Polygon
from sttr_sitl.core.stamped import Array

_SAMPLES = 9
"""How far a shape reaches past the polygon is measured at this many points along each of its two axes."""
_CUT_SHARES = (1 / 3, 1 / 2, 2 / 3)
"""A box may be cut at these shares of a side."""
_MOST_CUTS_AT_CORNERS = 8
"""A box may also be cut at the polygon's corners, if it holds no more than this many."""
_THINNEST_M = 0.05
"""No box is thinner, so that each is a volume even after its place is rounded."""


@dataclass(frozen=True)
class Footprint:
    """A box that is square to east and north, or a circle, in m."""

    centre_m: tuple[float, float]
    size_m: tuple[float, float] = (0.0, 0.0)
    radius_m: float = 0.0


def cover(polygon: Polygon, slack_m: float, most: int) -> tuple[list[Footprint], float]:
    """Return shapes that together hold all of the polygon, and how far in m they reach beyond it.

    That is one circle if it fits to within `slack_m`. Otherwise the box that reaches furthest beyond the
    polygon is cut in two, until all fit or there are `most` of them.
    """
    boxes = [np.array([polygon.corners.min(axis=0), polygon.corners.max(axis=0)])]
    excesses_m = [_box_excess_m(polygon, boxes[0])]
    circle, circle_excess_m = _circle(polygon, centre=boxes[0].mean(axis=0))
    if circle_excess_m <= min(slack_m, excesses_m[0]):
        return [circle], circle_excess_m
    while max(excesses_m) > slack_m and len(boxes) < most:
        worst = int(np.argmax(excesses_m))
        halves = _best_cut(polygon, boxes[worst])
        boxes[worst : worst + 1] = halves
        excesses_m[worst : worst + 1] = [_box_excess_m(polygon, half) for half in halves]
    if circle_excess_m <= max(excesses_m) > slack_m:
        return [circle], circle_excess_m
    sizes = [np.maximum(box[1] - box[0], _THINNEST_M) for box in boxes]
    shapes = [Footprint(_pair(box.mean(axis=0)), _pair(size)) for box, size in zip(boxes, sizes, strict=True)]
    return shapes, max(excesses_m)


def _pair(values: Array) -> tuple[float, float]:
    return float(values[0]), float(values[1])


def _circle(polygon: Polygon, centre: Array) -> tuple[Footprint, float]:
    """Return the circle about `centre` that holds the polygon, and a bound on how far it reaches beyond."""
    radius_m = float(np.linalg.norm(polygon.corners - centre, axis=1).max())
    return Footprint(_pair(centre), radius_m=radius_m), radius_m - float(polygon.depths(centre))


def _box_excess_m(polygon: Polygon, box: Array) -> float:
    """A box is its lowest and its highest corner, (2, 2)."""
    grid = np.stack(np.meshgrid(*np.linspace(box[0], box[1], _SAMPLES).T), axis=-1)
    return max(0.0, -float(polygon.depths(grid).min()))


def _best_cut(polygon: Polygon, box: Array) -> list[Array]:
    """Cut a box in two, and shrink each half to its part of the polygon. Return the halves of least area."""
    within = polygon.corners[((polygon.corners >= box[0]) & (polygon.corners <= box[1])).all(axis=1)]
    choices = []
    for axis in np.argsort(box[0] - box[1]):
        low, high = box[:, axis]
        cuts = [low + share * (high - low) for share in _CUT_SHARES]
        if len(within) <= _MOST_CUTS_AT_CORNERS:
            cuts += [at for at in within[:, axis] if low + _THINNEST_M < at < high - _THINNEST_M]
        for at in cuts:
            lower = box.copy()
            upper = box.copy()
            lower[1, axis] = at
            upper[0, axis] = at
            choices.append([part for half in (lower, upper) if (part := _shrunk(polygon, half)) is not None])
    return min(choices, key=lambda halves: round(sum(np.prod(half[1] - half[0]) for half in halves), 6))


def _shrunk(polygon: Polygon, box: Array) -> Array | None:
    """Return the smallest box round the part of the polygon that is in `box`, or None if no part is.

    An edge that only runs along the box's side does not count, so the box is first made a hair smaller.
    """
    hair_m = 1e-6
    inner = box + np.array([[hair_m], [-hair_m]])
    starts = polygon.corners
    steps = np.roll(starts, -1, axis=0) - starts
    shares = (inner[:, None] - starts) / np.where(steps == 0, hair_m**2, steps)
    enters = np.maximum(shares.min(axis=0).max(axis=1), 0)
    leaves = np.minimum(shares.max(axis=0).min(axis=1), 1)
    ends = [(starts + share[:, None] * steps)[enters <= leaves] for share in (enters, leaves)]
    corners = np.stack(np.meshgrid(*inner.T), axis=-1).reshape(-1, 2)
    points = np.vstack([*ends, corners[polygon.contains(corners)]])
    return np.array([points.min(axis=0) - hair_m, points.max(axis=0) + hair_m]) if len(points) else None
