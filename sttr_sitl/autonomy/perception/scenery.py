"""Watches the target's track for signs that it is on scenery, and remembers such scenery."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sttr_sitl.autonomy.perception.background import Patch
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.perception.motion import homography_of_turn
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Array, Detection, Image

_CHECK_PERIOD_S = 0.29
"""Over this time a drone that drifts by 0.2 m/s at 10 m slides by two pixels, which can be seen."""
_PARALLAX_M = 1.5
"""A track is scenery if it has been fixed from its start, while the camera moved this far across the line of
sight. A target would have had to keep step with the camera to a few centimetres."""
_REMEMBERED = 6
"""The most pieces of scenery that are remembered. Each holds a frame."""
_SAME_DIRECTION_COSINE = 0.9
"""A box is compared with remembered scenery within 25° of it. From further round, that looks different."""


class _Look(NamedTuple):
    """A box in a frame, and where the camera was."""

    grey: Image
    pose: CameraPose
    box: Detection


class SceneryWatch:
    """Checks one camera's track of the target three times a second."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._last_check: _Look | None = None
        self._fixed_since: CameraPose | None = None
        self._has_moved = False
        self._scenery: deque[_Look] = deque(maxlen=_REMEMBERED)

    def begin(self) -> None:
        """Start on a new track."""
        self._last_check = None
        self._has_moved = False

    def exposes(self, grey: Image, pose: CameraPose, box: Detection) -> bool:
        """Take the track's newest box. Return whether the track has turned out to be on scenery."""
        last = self._last_check
        if last is not None and pose.t - last.pose.t < _CHECK_PERIOD_S:
            return False
        now = _Look(grey, pose, box)
        self._last_check = now
        if last is None or self._fixed_since is None or not self._is_fixed(now, last):
            self._has_moved = last is not None
            self._fixed_since = pose
            return False
        if not Patch(grey, box).can_compare(last.box.centre, self._earlier_from_now(now, last)):
            # That is no sign of scenery. Remembered as such, it would match every later box in its direction.
            self._fixed_since = pose
            return False
        line_of_sight = pose.world_from_camera @ self._camera.ray(box.u, box.v)
        across_m = length(np.cross(pose.position - self._fixed_since.position, line_of_sight))
        is_scenery = not self._has_moved and across_m > _PARALLAX_M
        if is_scenery:
            self._scenery.append(now)
        return is_scenery

    def knows(self, grey: Image, pose: CameraPose, box: Detection) -> bool:
        """Return whether a box and its background look like scenery on which a track has ended.

        A drone that was wrongly dropped is free again as soon as it is before another background.
        """
        now = _Look(grey, pose, box)
        return any(
            self._direction(now) @ self._direction(each) > _SAME_DIRECTION_COSINE
            and self._is_fixed(now, each)
            for each in self._scenery
        )

    def _direction(self, look: _Look) -> Array:
        return look.pose.world_from_camera @ self._camera.ray(look.box.u, look.box.v)

    def _is_fixed(self, now: _Look, earlier: _Look) -> bool:
        patch = Patch(now.grey, now.box)
        return patch.is_fixed(earlier.grey, earlier.box.centre, self._earlier_from_now(now, earlier))

    def _earlier_from_now(self, now: _Look, earlier: _Look) -> Array:
        turn = earlier.pose.world_from_camera.T @ now.pose.world_from_camera
        return homography_of_turn(self._camera, turn)
