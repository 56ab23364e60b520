"""ROS's frames: what their names say of their axes (REP 103), and a bag's fixed transforms between them."""

from collections import deque
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, FRD_FROM_BODY, NED_FROM_WORLD
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.ros.bag import Bag

BODY = "base_link"
"""The vehicle's frame in REP 105."""


def xyz(vector: Any) -> tuple[float, float, float]:
    """The components of a Vector3 or a Point."""
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    """A Quaternion's components, in SciPy's order."""
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def world_from(frame: str) -> Array:
    """The rotation into east, north and up from a fixed frame: ENU, unless its name ends in `ned`."""
    return NED_FROM_WORLD.T if _words(frame)[-1] == "ned" else np.eye(3)


def body_from(frame: str) -> Array:
    """The rotation into forward, left and up from a moving frame, by its name."""
    words = _words(frame)
    if "optical" in words:
        return BODY_FROM_FORWARD_CAMERA
    return FRD_FROM_BODY.T if words[-1] in ("frd", "ned") else np.eye(3)


class StaticTransforms:
    """The tree on `/tf_static`."""

    def __init__(self, bag: Bag) -> None:
        self._edges: dict[str, dict[str, Array]] = {}
        for topic in (topic for topic in bag.types if topic.rpartition("/")[2] == "tf_static"):
            for _, message in bag.messages(topic):
                for each in getattr(message, "transforms", ()):
                    self._add(
                        each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/"), each.transform
                    )

    def between(self, to: str, source: str) -> Array | None:
        """The matrix (4, 4) that takes points of the frame `source` into `to`. None if nothing joins them."""
        reached = {to.lstrip("/"): np.eye(4)}
        queue = deque(reached)
        while queue:
            frame = queue.popleft()
            for other, frame_from_other in self._edges.get(frame, {}).items():
                if other not in reached:
                    reached[other] = reached[frame] @ frame_from_other
                    queue.append(other)
        return reached.get(source.lstrip("/"))

    def _add(self, parent: str, child: str, transform: Any) -> None:
        quaternion = np.array(xyzw(transform.rotation))
        matrix = np.eye(4)
        matrix[:3, 3] = xyz(transform.translation)
        if np.isfinite([*quaternion, *matrix[:3, 3]]).all() and np.linalg.norm(quaternion) > 0:
            matrix[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
            self._edges.setdefault(parent, {})[child] = matrix
            self._edges.setdefault(child, {})[parent] = np.asarray(np.linalg.inv(matrix), float)


def _words(frame: str) -> list[str]:
    return frame.lower().replace("/", "_").split("_")
