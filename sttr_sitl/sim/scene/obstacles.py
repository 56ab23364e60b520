"""Whether scenery is in the way of a vehicle or of a line of sight, in either world."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.scene.airframe import Airframe
from sttr_sitl.sim.scene.mesh import Part

_NAMES = {
    "crowns": "a tree",
    "trunks": "a tree",
    "walls": "a building",
    "other_walls": "a building",
    "roofs": "a building",
    "site_crowns": "a tree",
    "site_trunks": "a tree",
    "site_walls": "a building",
    "site_roofs": "a building",
    "site_masts": "a mast",
}
"""What each solid part of a scenery is called. Indoors, the sky is the room."""
_MAX_SAMPLES = 1000
"""The most places tested along one step. It bounds the work for a vehicle that has been flung away."""


class Obstacles:
    """The scenery's triangles. A vehicle is a level spheroid of its airframe's width and height."""

    def __init__(self, parts: Sequence[Part], *, outdoors: bool = True) -> None:
        names = _NAMES if outdoors else _NAMES | {"sky": "the room"}
        solid = [part for part in parts if part.name in names]
        self._names = [names[part.name] for part in solid for _ in part.mesh.faces]
        self._triangles = np.vstack([np.empty((0, 3, 3)), *(p.mesh.vertices[p.mesh.faces] for p in solid)])
        # Each triangle's bounding box. Each side is a contiguous array, for speed.
        self._west, self._south, self._bottom = self._triangles.min(axis=1).T.copy()
        self._east, self._north, self._top = self._triangles.max(axis=1).T.copy()

    def first_touched(self, start: Array, end: Array, airframe: Airframe) -> tuple[str, Array] | None:
        """Return what a vehicle first touches on the line from `start` to `end`, and where it is then."""
        radii = np.array([airframe.width_m / 2, airframe.width_m / 2, airframe.leg_m])
        near = self._within(np.minimum(start, end) - radii, np.maximum(start, end) + radii)
        if len(near):
            # Samples a quarter of a radius apart miss a graze by under 1% of the radius.
            count = min(_MAX_SAMPLES, 2 + math.ceil(4 * np.linalg.norm((end - start) / radii)))
            for point in np.linspace(start, end, count):
                distances = distances_from_origin((self._triangles[near] - point) / radii)
                if distances.min() <= 1:
                    return self._names[near[distances.argmin()]], point
        return None

    def first_crossed(self, start: Array, end: Array) -> tuple[str, Array] | None:
        """Return what the line from `start` to `end` first passes through, and where (Möller–Trumbore)."""
        near = self._within(np.minimum(start, end), np.maximum(start, end))
        if not len(near):
            return None
        corners = self._triangles[near]
        first_edge = corners[:, 1] - corners[:, 0]
        second_edge = corners[:, 2] - corners[:, 0]
        from_corner = start - corners[:, 0]
        line = end - start
        p = np.cross(line, second_edge)
        q = np.cross(from_corner, first_edge)
        with np.errstate(divide="ignore", invalid="ignore"):  # a line in a triangle's plane never crosses it
            scale = 1 / np.vecdot(p, first_edge)
            u = np.vecdot(p, from_corner) * scale
            v = q @ line * scale
            along = np.vecdot(q, second_edge) * scale
            crossed = np.flatnonzero((u >= 0) & (v >= 0) & (u + v <= 1) & (along >= 0) & (along <= 1))
        if not len(crossed):
            return None
        first = crossed[along[crossed].argmin()]
        return self._names[near[first]], start + along[first] * line

    def _within(self, low: Array, high: Array) -> NDArray[np.intp]:
        """Return the indices of the triangles whose bounding boxes overlap the box from `low` to `high`."""
        (near,) = ((self._west <= high[0]) & (self._east >= low[0])).nonzero()
        if len(near):
            near = near[(self._south[near] <= high[1]) & (self._north[near] >= low[1])]
        if len(near):
            near = near[(self._bottom[near] <= high[2]) & (self._top[near] >= low[2])]
        return near


def distances_from_origin(triangles: Array) -> Array:
    """Return the distance (n,) from the origin to each triangle (n, 3 corners, 3)."""
    edges = np.roll(triangles, -1, axis=1) - triangles
    along = -(triangles * edges).sum(axis=2) / np.maximum((edges**2).sum(axis=2), 1e-18)
    to_edges = np.linalg.norm(triangles + along.clip(0, 1)[..., None] * edges, axis=2).min(axis=1)
    normals = np.cross(edges[:, 0], edges[:, 1])
    areas = np.linalg.norm(normals, axis=1)
    over_face = (areas > 1e-12) & ((np.cross(triangles, edges) * normals[:, None]).sum(axis=2) >= 0).all(
        axis=1
    )
    to_planes = np.abs((triangles[:, 0] * normals).sum(axis=1)) / np.maximum(areas, 1e-12)
    return np.where(over_face, to_planes, to_edges)
