"""The way to a goal when keep-out volumes or a corner of the fence stand in the straight one.

The shortest level way round is found on a visibility graph. Its nodes are the corners of an octagon round
each volume, and the corners at which the fence juts in. A volume joins the graph only once a way crosses it,
so the rest of a large site costs next to nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.pursuit.airspace import Airspace, Volumes
from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.geometry.frames import MIN_LENGTH, length, shortened
from sttr_sitl.core.stamped import Array

CRUISE_M_S = 5.0
"""The speed of a level flight to a goal: PX4's MPC_XY_CRUISE."""
CLIMB_M_S = 3.0
"""PX4's MPC_Z_VEL_MAX_UP."""
_HEIGHT_GAIN_PER_S = 1.0
"""Speed per metre from the height of a way. It is a quarter of the gain of PX4's loop on the climb."""
_CORNER_ROOM_M = 1.2
"""A way turns this far outside a margin, since a vehicle cuts each corner a little."""
_TOP_ROOM_M = 0.7
"""A way passes this far above a volume's margin, where the safety filter no longer brakes the descent."""
_GRAZE_M = 0.01
"""A way's end counts as this far outside a margin in which it lies."""
_TURNED_M = 1.0
"""A vehicle this near to a turn has made it: two airframes' widths."""
_REPLAN_S = 1.0
"""A way is planned afresh this often, since the goal may move and the vehicle may be pushed off it."""
_MOST_WALLS = 80
"""No way is sought round more volumes than this, which takes about a tenth of a second."""
_MOST_LOW_WALLS = 6
"""The same for volumes that can be flown over instead, so that a planning step stays within milliseconds."""
_LOOK_AHEAD_S = 2.5
"""A wanted velocity is checked this far ahead: before the safety filter would brake for what is there."""
_LEAST_SPEED_M_S = 0.3
"""A slower wanted velocity is only holding a place, and has no course to check."""
_FURTHEST_SIDE_M = 100
"""The far side of a volume that a velocity points into is looked for this far on, a metre at a time."""

_AXES = np.array([[math.cos(angle), math.sin(angle)] for angle in np.arange(8) * math.tau / 8])
"""The outward normals (8, 2) of an octagon's sides."""
_OCTAGON = (_AXES + np.roll(_AXES, -1, axis=0)) / (1 + math.cos(math.tau / 8))
"""The corners (8, 2) of the octagon round a unit circle."""


@dataclass(frozen=True)
class Way:
    """A level flight through `turns`, each (2,) east and north in m, at `height_m` or above."""

    turns: tuple[Array, ...]
    height_m: float

    def points(self, start: Array, goal: Array) -> Array:
        """Return its start, turns and goal on the map, (n, 2)."""
        return np.array([start[:2], *self.turns, goal[:2]])

    def length_m(self, start: Array, goal: Array) -> float:
        """Return its length on the map."""
        return float(np.linalg.norm(np.diff(self.points(start, goal), axis=0), axis=1).sum())


class Navigator:
    """Leads one vehicle to a goal, over or round what is in the way, whichever is quicker.

    `also_avoided` are volumes that count here, though not in the safety filter.
    """

    def __init__(self, airspace: Airspace, also_avoided: Sequence[KeepOut] = ()) -> None:
        self._airspace = airspace
        self._volumes = Volumes.of((*airspace.keep_out, *also_avoided))
        self._fence_turns = _fence_turns(airspace)
        self._way = Way((), -math.inf)
        self._planned_t = -math.inf

    def way(self, t: float, position: Array, goal: Array) -> Way:
        """Return the way from `position` to `goal`, both (3,), as it was last planned or afresh."""
        if not 0 <= t - self._planned_t < _REPLAN_S:
            self._way = self.plan(position, goal)
            self._planned_t = t
        elif self._way.turns and length(self._way.turns[0] - position[:2]) < _TURNED_M:
            self._way = replace(self._way, turns=self._way.turns[1:])
        return self._way

    def plan(self, start: Array, goal: Array) -> Way:
        """Return the quickest way between two points (3,). It is the straight one if there is none."""
        level_m = max(start[2], goal[2])
        over = self._way_under(self._airspace.highest_m - _TOP_ROOM_M, start, goal, _MOST_WALLS)
        if over is not None and over.height_m <= level_m + _TOP_ROOM_M:
            return over
        ways = [way for way in (over, self._way_under(level_m, start, goal, _MOST_LOW_WALLS)) if way]

        def duration_s(way: Way) -> float:
            return way.length_m(start, goal) / CRUISE_M_S + max(way.height_m - level_m, 0.0) / CLIMB_M_S

        return min(ways, key=duration_s, default=Way((), -math.inf))

    def toward(self, t: float, position: Array, goal: Array, straight: Array) -> Array:
        """Return the velocity (3,) along the way to `goal`, at the speed of the velocity `straight` to it."""
        way = self.way(t, position, goal)
        velocity = straight.copy()
        if way.turns:
            to_turn = way.turns[0] - position[:2]
            velocity[:2] = to_turn * length(straight[:2]) / max(length(to_turn), MIN_LENGTH)
        velocity[2] = max(straight[2], min(_HEIGHT_GAIN_PER_S * (way.height_m - position[2]), CLIMB_M_S))
        return velocity

    def steer(self, t: float, position: Array, wanted: Array) -> Array:
        """Return a wanted velocity (3,) whose goal is unknown, led past any volume that it points at."""
        speed = length(wanted[:2])
        if not len(self._volumes) or not _LEAST_SPEED_M_S < speed < math.inf:
            return wanted
        course = np.append(wanted[:2] / speed, 0.0)
        ahead_m = length(shortened(wanted[:2], CRUISE_M_S)) * _LOOK_AHEAD_S
        if not self._airspace.volumes_near(position, ahead_m):
            return wanted
        ahead_m = max(ahead_m, speed)
        points = position + np.outer(ahead_m + np.arange(_FURTHEST_SIDE_M), course)
        is_clear = self._volumes.least_distances(points) > self._airspace.volume_margin_m
        return self.toward(t, position, self._airspace.moved_inside(points[is_clear.argmax()]), wanted)

    def _way_under(self, height_m: float, start: Array, goal: Array, most_walls: int) -> Way | None:
        """Return the shortest way that need not go above `height_m`, or None if there is none."""
        margin_m = self._airspace.volume_margin_m
        ends = np.array([start[:2], goal[:2]])
        outlines = _Outlines(self._volumes, margin_m, ends)
        is_reached = self._volumes.bottoms - margin_m < height_m
        is_wall = is_reached & (self._volumes.tops + margin_m > height_m)
        in_graph = np.zeros(len(self._volumes), bool)
        while in_graph.sum() <= most_walls:
            points = self._shortest_way(ends, outlines, in_graph)
            if points is None:
                return None
            legs = np.arange(len(points) - 1)
            is_crossed = outlines.crossed(points, legs, legs + 1, is_reached).any(axis=0)
            crossed = np.flatnonzero(is_reached)[is_crossed]
            walls = crossed[is_wall[crossed] & ~in_graph[crossed]]
            if not len(walls):
                return Way(tuple(points[1:-1]), self._height_over(crossed, max(start[2], goal[2])))
            in_graph[walls] = True
        return None

    def _height_over(self, crossed: NDArray[np.intp], level_m: float) -> float:
        """Return the height that clears the crossed volumes, but for those that a flight passes under."""
        margin_m = self._airspace.volume_margin_m
        height_m = -math.inf
        for index in crossed[np.argsort(self._volumes.bottoms[crossed])]:
            if self._volumes.bottoms[index] - margin_m < max(height_m, level_m):
                height_m = max(height_m, self._volumes.tops[index] + margin_m + _TOP_ROOM_M)
        return float(height_m)

    def _shortest_way(self, ends: Array, outlines: "_Outlines", in_graph: NDArray[np.bool_]) -> Array | None:
        """Return the points (n, 2) of the shortest way between the `ends` (2, 2), round the graph's walls."""
        if not in_graph.any() and self._stays_in_fence(ends, np.array([0]), np.array([1])).all():
            return ends
        turns = np.vstack([outlines.corners(in_graph), self._fence_turns])
        points = np.vstack([ends, turns[self._airspace.fence_room_m(turns) >= 0]])
        first, second = np.triu_indices(len(points), k=1)
        is_open = np.asarray(~outlines.crossed(points, first, second, in_graph).any(axis=1))
        is_open[is_open] = self._stays_in_fence(points, first[is_open], second[is_open])
        lengths_m = np.full((len(points), len(points)), math.inf)
        lengths_m[first[is_open], second[is_open]] = np.linalg.norm(points[first] - points[second], axis=1)[
            is_open
        ]
        order = _shortest_path(np.minimum(lengths_m, lengths_m.T))
        return None if order is None else points[order]

    def _stays_in_fence(
        self, points: Array, first: NDArray[np.intp], second: NDArray[np.intp]
    ) -> NDArray[np.bool_]:
        """Return whether each leg between two of the points (n, 2) keeps as far inside as it must."""
        if not len(self._fence_turns):  # No leg between two points inside a convex fence leaves it.
            return np.ones(len(first), bool)
        fence = self._airspace.fence
        depths_m = fence.depths(points)
        least_m = np.minimum(np.minimum(depths_m[first], depths_m[second]), self._airspace.fence_margin_m)
        return np.asarray(fence.leg_depths(points[first], points[second]) >= least_m - _GRAZE_M)


class _Outlines:
    """The volumes on the map, with their margins. One shrinks until neither of the `ends` (2, 2) is in it."""

    def __init__(self, volumes: Volumes, margin_m: float, ends: Array) -> None:
        self._volumes = volumes
        self._turning_radii = volumes.radii + margin_m + _CORNER_ROOM_M
        self._box_sides = volumes.centres @ _AXES.T + volumes.halves @ np.abs(_AXES.T)
        """How far each box reaches along each of the octagon's normals, (n, 8)."""
        outside_m = ((ends @ _AXES.T)[:, None] - self._box_sides).max(axis=2).min(axis=0)
        self._radii = np.minimum(volumes.radii + margin_m, outside_m - _GRAZE_M)

    def corners(self, chosen: NDArray[np.bool_]) -> Array:
        """Return the points (8 k, 2) at which a way may turn round the `k` chosen volumes."""
        volumes = self._volumes[chosen]
        offsets = (
            volumes.halves[:, None] * np.sign(_OCTAGON) + self._turning_radii[chosen, None, None] * _OCTAGON
        )
        return np.asarray(volumes.centres[:, None] + offsets).reshape(-1, 2)

    def crossed(
        self, points: Array, first: NDArray[np.intp], second: NDArray[np.intp], chosen: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Return whether each of `m` legs between two of the points (n, 2) crosses each chosen one, (m, k).

        It does unless a side of the octagon, or the leg's own line, separates them.
        """
        volumes = self._volumes[chosen]
        radii = self._radii[chosen]
        is_beyond = (points @ _AXES.T)[:, None] >= self._box_sides[chosen] + radii[:, None]
        sides = np.packbits(is_beyond, axis=2)[..., 0]
        normals = (points[second] - points[first])[:, ::-1] * (-1, 1)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), MIN_LENGTH)
        from_line_m = np.abs(normals @ volumes.centres.T - (normals * points[first]).sum(1, keepdims=True))
        straddles = from_line_m < np.abs(normals) @ volumes.halves.T + radii
        return np.asarray(straddles & (sides[first] & sides[second] == 0))


def _fence_turns(airspace: Airspace) -> Array:
    """Return the points (n, 2) at which a way may turn round the corners where the fence juts in."""
    corners = airspace.fence.corners
    arriving = corners - np.roll(corners, 1, axis=0)
    leaving = np.roll(arriving, -1, axis=0)
    juts_in = arriving[:, 0] * leaving[:, 1] < arriving[:, 1] * leaving[:, 0]
    turns = (corners[juts_in, None] + (airspace.fence_margin_m + _CORNER_ROOM_M) * _OCTAGON).reshape(-1, 2)
    return np.asarray(turns[airspace.fence_room_m(turns) >= _CORNER_ROOM_M / 2]) if len(turns) else turns


def _shortest_path(lengths: Array) -> list[int] | None:
    """Return the nodes of the shortest path from node 0 to node 1, given the edges' lengths (n, n).

    This is the Bellman-Ford method. Importing SciPy's in flight would stall the setpoints for too long.
    """
    to_goal = np.full(len(lengths), math.inf)
    to_goal[1] = 0.0
    following = np.ones(len(lengths), int)
    while (is_shorter := (by_way_of := lengths + to_goal).min(axis=1) < to_goal).any():
        following[is_shorter] = by_way_of[is_shorter].argmin(axis=1)
        to_goal[is_shorter] = by_way_of[is_shorter].min(axis=1)
    if to_goal[0] == math.inf:
        return None
    path = [0]
    while path[-1] != 1:
        path.append(int(following[path[-1]]))
    return path
