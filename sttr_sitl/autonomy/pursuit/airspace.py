"""Where an observer may fly: inside the fence, between the floor and the ceiling, and clear of the volumes.

An observer knows its own position only as well as its GPS does, and cannot stop at once. So it keeps its
reported position a margin inside each of these limits, which keeps its true one inside the limit itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.pursuit.obstacles import MARGIN_SIGMAS
from sttr_sitl.autonomy.pursuit.settings import KeepOut, SafetySettings
from sttr_sitl.autonomy.self_calibration.settings import DataSheet
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import MIN_LENGTH
from sttr_sitl.core.stamped import Array

_OVERSHOOT_M = 0.25
"""The overshoot of a straight stop from full speed. It aims to stop this far above the floor."""
_CEILING_MARGIN_M = 0.5
"""How far under the ceiling it aims to stop. That covers a climb that the default watchdog has to end."""
_FENCE_MARGIN_M = 1.0
"""The same inside the fence. A vehicle that stops while it dodges, or in gusts, swings half of this wide."""
_KEEP_OUT_MARGIN_M = 1.0
"""How far it stays from a keep-out volume: half an airframe, and how far a vehicle swings wide in a turn."""
_GRID_POINTS = 41
"""The middle of a fence is looked for among so many points on each axis. An odd number hits a square's."""
_MOST_PUSHES = 6
"""A point is moved out of one limit after another so often. A corner of the fence and a volume take three."""
_SPARE_M = 0.5
"""A point is moved this much further than it must be, so that the safety filter does not brake there."""


def keep_out_margin_m(sigma_m: float) -> float:
    """Return how far a vehicle stays from a keep-out volume, if its position has an error of this σ."""
    return _KEEP_OUT_MARGIN_M + MARGIN_SIGMAS * sigma_m


@dataclass(frozen=True)
class Volumes:
    """`n` keep-out volumes as arrays in m, so that many points can be measured against all at once."""

    centres: Array
    """East and north of each middle, (n, 2)."""
    halves: Array
    """Half of each box's extent, (n, 2)."""
    radii: Array
    bottoms: Array
    """Minus infinity for a volume that stands on the ground."""
    tops: Array

    @classmethod
    def of(cls, volumes: Sequence[KeepOut]) -> Self:
        """Gather volumes into arrays, in the same order."""
        return cls(
            centres=np.array([each.centre_m for each in volumes], float).reshape(-1, 2),
            halves=np.array([each.size_m for each in volumes], float).reshape(-1, 2) / 2,
            radii=np.array([each.radius_m for each in volumes], float),
            bottoms=np.array([each.bottom_m if each.bottom_m > 0 else -math.inf for each in volumes], float),
            tops=np.array([each.top_m for each in volumes], float),
        )

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> "Volumes":
        return Volumes(
            centres=self.centres[chosen],
            halves=self.halves[chosen],
            radii=self.radii[chosen],
            bottoms=self.bottoms[chosen],
            tops=self.tops[chosen],
        )

    @cached_property
    def _columns(self) -> tuple[NDArray[np.float32], ...]:
        """Seven columns (n, 1) in single precision: the centres' two, the halves' two, and the rest."""
        table = np.column_stack([self.centres, self.halves, self.radii, self.bottoms, self.tops])
        return tuple(np.ascontiguousarray(table.T[..., None], np.float32))

    def least_distances(self, points: Array) -> Array:
        """Return the distance in m (...) from each point (..., 3) to the nearest volume. In one it is 0."""
        return np.sqrt(self.squared_distances(points).min(axis=0), dtype=float).reshape(points.shape[:-1])

    def squared_distances(self, points: Array) -> NDArray[np.float32]:
        """Return the squared distance in m² (n, m) from each volume to each of `m` points (..., 3).

        The planner spends most of its time here, so this works in place and in single precision.
        """
        east, north, up = np.ascontiguousarray(points.reshape(-1, 3).T, np.float32)
        centre_east, centre_north, half_east, half_north, radii, bottoms, tops = self._columns
        squares = _squared_excess(np.abs(east - centre_east), half_east)
        squares += _squared_excess(np.abs(north - centre_north), half_north)
        squares = _squared_excess(np.sqrt(squares, out=squares), radii)
        heights = np.minimum(np.maximum(up, bottoms), tops)
        heights -= up
        squares += np.square(heights, out=heights)
        return squares

    def least_gaps(self, starts: Array, steps: Array) -> Array:
        """Return by how much each straight line misses the nearest volume on the map, in m (...).

        The lines lead from `starts` by `steps`, both (..., 3). Only the part that is level with a volume
        counts for it. The gap is the widest along the east and north axes, the line and its normal, so near a
        corner it is a little too small. It is negative if the line crosses the volume.
        """
        east, north, up = np.ascontiguousarray(
            np.broadcast_to(starts, steps.shape).reshape(-1, 3).T, np.float32
        )
        step_east, step_north, rise = np.ascontiguousarray(steps.reshape(-1, 3).T, np.float32)
        centre_east, centre_north, half_east, half_north, radii, bottoms, tops = self._columns
        rise = np.where(rise == 0, np.float32(MIN_LENGTH), rise)
        at_bottom = np.clip((bottoms - up) / rise, 0, 1)
        at_top = np.clip((tops - up) / rise, 0, 1)
        middle = (at_bottom + at_top) / 2
        half = np.abs(at_top - at_bottom) / 2

        off_east = east + middle * step_east - centre_east
        off_north = north + middle * step_north - centre_north
        level_m = np.hypot(step_east, step_north) + np.float32(MIN_LENGTH)
        cosine = step_east / level_m
        sine = step_north / level_m
        gaps = np.abs(off_east) - half * np.abs(step_east) - half_east
        np.maximum(gaps, np.abs(off_north) - half * np.abs(step_north) - half_north, out=gaps)
        across = (
            np.abs(off_north * cosine - off_east * sine)
            - half_east * np.abs(sine)
            - half_north * np.abs(cosine)
        )
        along = (
            np.abs(off_east * cosine + off_north * sine)
            - half_east * np.abs(cosine)
            - half_north * np.abs(sine)
        )
        gaps = np.maximum(gaps, np.maximum(across, along - half * level_m)) - radii
        return np.where(half > 0, gaps, np.inf).min(axis=0).astype(float).reshape(steps.shape[:-1])


def _squared_excess(values: NDArray[np.float32], limits: NDArray[np.float32]) -> NDArray[np.float32]:
    """Overwrite each value with the square of how far it is over its limit, or 0, and return them."""
    values -= limits
    np.maximum(values, 0, out=values)
    values *= values
    return values


class Airspace:
    """The limits of the `safety` section, drawn in by the overshoot of a stop and by the GPS error."""

    def __init__(self, settings: SafetySettings, sheet: DataSheet) -> None:
        self.fence = settings.fence
        self.fence_margin_m = _FENCE_MARGIN_M + MARGIN_SIGMAS * sheet.position_sigma_m
        """How far inside the fence an observer stays."""
        self.lowest_m = settings.floor_m + _OVERSHOOT_M
        self.highest_m = settings.ceiling_m - _CEILING_MARGIN_M - MARGIN_SIGMAS * sheet.height_sigma_m
        self.volume_margin_m = keep_out_margin_m(sheet.position_sigma_m)
        """How far it stays from each of `keep_out`."""
        taller_m = max(keep_out_margin_m(sheet.height_sigma_m) - self.volume_margin_m, 0.0)
        self.keep_out = tuple(_taller(each, taller_m) for each in settings.keep_out)
        """The keep-out volumes, made taller by as much as a GPS height is worse than a position."""
        self.volumes = Volumes.of(self.keep_out)
        self._settings = settings
        low = self.fence.corners.min(axis=0)
        high = self.fence.corners.max(axis=0)
        grid = np.stack(np.meshgrid(*np.linspace(low, high, _GRID_POINTS).T), axis=-1).reshape(-1, 2)
        rooms_m = self.fence_room_m(grid)
        self._middle = grid[rooms_m.argmax()].tolist()
        """The centre of the largest circle that fits, inside which the fence needs no measuring."""
        self._middle_room_m = float(rooms_m.max())

    def check(self) -> None:
        """Raise InputError if the fence or the ceiling leaves no room to fly."""
        settings = self._settings
        if self._middle_room_m <= 0:
            fence = "safety.fence_corners_m: this polygon"
            if settings.fence_corners_m is None:
                fence = f"safety.fence_m: {settings.fence_m:g} m"
            raise InputError(
                f"{fence} leaves no room to fly. An observer stays {self.fence_margin_m:.3g} m inside the "
                "fence, for braking and its GPS error"
            )
        if self.highest_m <= self.lowest_m:
            least_m = settings.ceiling_m - self.highest_m + self.lowest_m
            raise InputError(
                f"safety.ceiling_m: {settings.ceiling_m:g} m leaves no room to fly above safety.floor_m "
                f"({settings.floor_m:g} m). It must be over {least_m:.4g} m, for braking and the GPS error"
            )

    def fence_room_m(self, points: Array) -> Array:
        """Return how far each point (..., 2 or 3) is inside the fence, less the margin."""
        return self.fence.depths(points) - self.fence_margin_m

    def has_fence_room(self, point: Array, room_m: float) -> bool:
        """Return whether a point (3,) is at least so far inside the fence, on top of the margin."""
        if math.dist(point[:2].tolist(), self._middle) + room_m <= self._middle_room_m:
            return True
        return bool(self.fence_room_m(point) >= room_m)

    def volumes_near(self, point: Array, room_m: float) -> list[KeepOut]:
        """Return the volumes whose margins are within `room_m` of a point (3,)."""
        if not self.keep_out:
            return []
        is_near = np.sqrt(self.volumes.squared_distances(point[None])[:, 0]) < self.volume_margin_m + room_m
        return [self.keep_out[index] for index in is_near.nonzero()[0].tolist()]

    def moved_inside_fence(self, point: Array) -> Array:
        """Return a point (3,) near to the given one, with room from the fence, the floor and the ceiling."""
        point = np.append(point[:2], min(max(point[2], self.lowest_m), self.highest_m))
        for _ in range(_MOST_PUSHES):
            if self.has_fence_room(point, 0.0):
                break
            inward, depths_m = self.fence.nearest_edges(point)
            point[:2] += inward[0] * (self.fence_margin_m + _SPARE_M - depths_m[0])
        return point

    def moved_inside(self, point: Array) -> Array:
        """Return a point (3,) near to the given one at which an observer may fly, if one is easily found."""
        for _ in range(_MOST_PUSHES):
            point = self.moved_inside_fence(point)
            if not (volumes := self.volumes_near(point, 0.0)):
                break
            point = self._moved_off(point, volumes[0])
        return point

    def _moved_off(self, point: Array, volume: KeepOut) -> Array:
        """Return the point moved out of a volume's margin: the shortest way that the ceiling allows."""
        room_m = self.volume_margin_m + _SPARE_M
        away, distance_m = volume.clearance(point)
        moved = point + away * (room_m - distance_m)
        if self.lowest_m <= moved[2] <= self.highest_m:
            return moved
        away, distance_m = volume.level_clearance(point)
        return point + away * (room_m - distance_m)


def _taller(volume: KeepOut, by_m: float) -> KeepOut:
    return volume.model_copy(update={"top_m": volume.top_m + by_m, "bottom_m": volume.bottom_m - by_m})
