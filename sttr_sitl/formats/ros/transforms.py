"""Reads a bag's tree of frames from `/tf_static` and `/tf`, and what their names say of their axes."""

from array import array
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, FRD_FROM_BODY, NED_FROM_WORLD
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.ros.bag import Bag

BODY = "base_link"
"""The vehicle's frame in REP 105."""
_UPRIGHT_WORLDS = ("enu", "map", "odom", "world")
"""The last words of the names of fixed frames whose z points up."""
_MAX_DEPTH = 20
"""No vehicle hangs under more frames than this."""
_UNCHANGED = 1e-9
"""A transform whose numbers vary by less than this is a fixed one that is sent again and again."""


def xyz(vector: Any) -> tuple[float, float, float]:
    """Give the components of a Vector3 or a Point."""
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    """Give a Quaternion's components, in SciPy's order."""
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def is_z_down(frame: str) -> bool:
    """Whether the frame's name says that its z points down, as in REP 103."""
    return _words(frame)[-1] in ("ned", "frd")


def body_from(frame: str) -> Array:
    """Give the rotation (3, 3) into forward, left and up from a moving frame, by its name."""
    if "optical" in _words(frame):
        return BODY_FROM_FORWARD_CAMERA
    return FRD_FROM_BODY.T if is_z_down(frame) else np.eye(3)


@dataclass(frozen=True)
class Transform:
    """Matrices (n, 4, 4) that take one frame's points into another, at times (n,) in s. n is 1 if fixed."""

    times: Array
    matrices: Array

    @property
    def moves(self) -> bool:
        return len(self.times) > 1

    def inverse(self) -> "Transform":
        return Transform(self.times, np.asarray(np.linalg.inv(self.matrices), float))

    def __matmul__(self, other: "Transform") -> "Transform":
        moving = [each.times for each in (self, other) if each.moves]
        times = np.unique(np.concatenate(moving)) if moving else self.times
        return Transform(times, self._at(times) @ other._at(times))

    def _at(self, times: Array) -> Array:
        """Interpolate. The first and the last matrix hold beyond the ends."""
        if not self.moves or np.array_equal(times, self.times):
            return self.matrices
        times = np.clip(times, self.times[0], self.times[-1])
        turns = Slerp(self.times, Rotation.from_matrix(self.matrices[:, :3, :3]))(times)
        offsets = [np.interp(times, self.times, each) for each in self.matrices[:, :3, 3].T]
        return _matrices(np.column_stack(offsets), turns)


_IDENTITY = Transform(np.zeros(1), np.eye(4)[None])
_Edges = dict[tuple[str, str], Transform]
"""parent_from_child, by the names of the parent and the child."""


class TransformTree:
    """A bag's transforms. `/tf` is long, so it is read only if `/tf_static` has no answer."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag

    def between(self, to: str, source: str) -> Transform | None:
        """Give the transform from the frame `source` into `to`, or None if nothing joins them."""
        return _chain(self._static, to, source) or _chain(self._all, to, source)

    def moving_parent(self, frame: str) -> str | None:
        """Give the nearest frame above `frame` in which it moves, as a vehicle does in `odom`."""
        ancestors = _ancestors(self._all, frame)
        return next((name for name in ancestors if (_chain(self._all, name, frame) or _IDENTITY).moves), None)

    def world_from(self, frame: str) -> Array | None:
        """Give the matrix (4, 4) into east, north and up from a fixed frame, or None if its axes are unsaid.

        Its own name may say them. Or it may hang under a frame in NED, or upside down under one in ENU.
        """
        world_from_ned = np.eye(4)
        world_from_ned[:3, :3] = NED_FROM_WORLD.T
        if _words(frame)[-1] in ("ned", "enu"):
            return world_from_ned if is_z_down(frame) else np.eye(4)
        for ancestor in _ancestors(self._all, frame):
            # A localiser moves `odom` about in `map` by a little, which does not change its axes.
            matrix = (_chain(self._all, ancestor, frame) or _IDENTITY).matrices[0]
            if _words(ancestor)[-1] == "ned":
                return world_from_ned @ matrix
            if _words(ancestor)[-1] in _UPRIGHT_WORLDS and matrix[2, 2] < 0:
                return matrix
        return None

    @cached_property
    def _static(self) -> _Edges:
        """A later message replaces an earlier one."""
        return {pair: _transform(rows[-1:]) for pair, rows in self._rows("tf_static").items()}

    @cached_property
    def _all(self) -> _Edges:
        return {pair: _transform(rows) for pair, rows in self._rows("tf").items()} | self._static

    def _rows(self, name: str) -> dict[tuple[str, str], Array]:
        """Read each parent and child's sound rows (n, 8) of a time, an offset and a quaternion."""
        values: dict[tuple[str, str], array[float]] = {}
        for topic in (topic for topic in self._bag.types if topic.rpartition("/")[2] == name):
            for _, message in self._bag.messages(topic):
                for each in getattr(message, "transforms", ()):
                    pair = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
                    t = each.header.stamp.sec + each.header.stamp.nanosec / 1e9
                    row = t, *xyz(each.transform.translation), *xyzw(each.transform.rotation)
                    values.setdefault(pair, array("d")).extend(row)
        found = {}
        for pair, flat in values.items():
            rows = np.frombuffer(flat).reshape(-1, 8)
            sound = np.isfinite(rows).all(axis=1) & (np.linalg.norm(rows[:, 4:], axis=1) > 0)
            if sound.any():
                found[pair] = rows[sound]
        return found


def _transform(rows: Array) -> Transform:
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if np.ptp(rows[:, 1:], axis=0).max() < _UNCHANGED:
        rows = rows[:1]
    return Transform(rows[:, 0], _matrices(rows[:, 1:4], Rotation.from_quat(rows[:, 4:])))


def _matrices(offsets: Array, turns: Rotation) -> Array:
    matrices = np.tile(np.eye(4), (len(offsets), 1, 1))
    matrices[:, :3, :3] = turns.as_matrix()
    matrices[:, :3, 3] = offsets
    return matrices


def _chain(edges: _Edges, to: str, source: str) -> Transform | None:
    """Multiply the transforms along the shortest way from `to` to `source`."""
    neighbours: dict[str, list[str]] = {}
    for parent, child in edges:
        neighbours.setdefault(parent, []).append(child)
        neighbours.setdefault(child, []).append(parent)
    frame = to.lstrip("/")
    source = source.lstrip("/")
    towards_source = {source: source}
    queue = deque([source])
    while queue:
        nearer = queue.popleft()
        for other in neighbours.get(nearer, ()):
            if other not in towards_source:
                towards_source[other] = nearer
                queue.append(other)
    if frame not in towards_source:
        return None
    chain = _IDENTITY
    while frame != source:
        nearer = towards_source[frame]
        chain = chain @ (edges.get((frame, nearer)) or edges[nearer, frame].inverse())
        frame = nearer
    return chain


def _ancestors(edges: _Edges, frame: str) -> list[str]:
    """List the frames above `frame`, the nearest first."""
    parents = {child: parent for parent, child in edges}
    line = [frame.lstrip("/")]
    while line[-1] in parents and parents[line[-1]] not in line and len(line) <= _MAX_DEPTH:
        line.append(parents[line[-1]])
    return line[1:]


def _words(frame: str) -> list[str]:
    return frame.lower().replace("/", "_").split("_")
