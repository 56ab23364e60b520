"""Tells perception where to expect the target, from marks and from where it was last seen."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.perception.association import Expected, Priors, locate
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.perception.pipeline import PerceptionResult
from sttr_sitl.autonomy.perception.vision import NEW_TRACK_SCORE
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import unit
from sttr_sitl.core.stamped import Detection
from sttr_sitl.tools.footage.settings import Mark

MEMORY_S = 3.0
"""A marked target that is lost for longer is not looked for until the next mark."""
_SOUGHT_S = 0.6
"""A surveyed target is sought for this long after each mark, which is the longest gap in a track."""
_MARK_SIGMA_PX = 8.0
"""How well a person points at a drone."""
_MARK_SPAN_PX = 30.0
"""A middling size for a drone, since a mark gives none."""
_SIGMA = math.radians(1.5)
"""The uncertainty in rad of the target's last direction."""
_SIGMA_PER_S = math.radians(3)
"""How fast that grows, in rad/s. More would let in other drones."""
_ANY_SIZE = 3.0
"""A standard deviation of the log of the size that admits any box."""
_SAME_SIZE = 0.4
"""The scatter in the log of a detector's sizes."""
_ANYWHERE = 10.0
"""A standard deviation in rad that admits every direction."""
_NOWHERE = 1e-9
"""A standard deviation in rad that admits none."""
_KEEPS_COURSE_S = 1.0
"""A lost target is taken to keep its course for this long, which is about how long a drone does."""
_MOST_LISTED = 5
"""Keeps a message within a few lines."""


class Target:
    """Follows the marked drone, or with no marks the only one in view.

    Marks that are `surveyed` cover all of the target's time in view, so it is sought nowhere else.
    """

    def __init__(self, camera: Camera, marks: Sequence[Mark], surveyed: bool = False) -> None:
        for mark in marks:
            if not (0 <= mark.u < camera.width and 0 <= mark.v < camera.height):
                place = f"--target {mark.frame},{mark.u:g},{mark.v:g}"
                raise InputError(
                    f"{place}: that pixel is outside the frame of {camera.width} × {camera.height}"
                )
        self._camera = camera
        self._marks = {mark.frame: mark for mark in marks}
        self._last: tuple[float, Expected] | None = None
        self._rate = np.zeros(3)
        self._advice = ""
        self._was_seen = False
        self._surveyed = surveyed
        self._sought_until = -math.inf

    def is_sought(self, index: int, t: float) -> bool:
        """Whether to look at this frame at all. Frames come in order."""
        if (mark := self._marks.get(index)) is not None:
            self._sought_until = t + (0.0 if mark.ends_track else _SOUGHT_S)
        return not self._surveyed or t <= self._sought_until

    def priors(self, index: int, pose: CameraPose) -> Priors:
        """Tell what to expect in the frame of this number."""
        camera = self._camera
        ahead = pose.world_from_camera[:, 2]
        if (mark := self._marks.get(index)) is not None:
            direction = pose.world_from_camera @ camera.ray(mark.u, mark.v)
            span_px, spread = (mark.size_px, _SAME_SIZE) if mark.size_px else (_MARK_SPAN_PX, _ANY_SIZE)
            marked = Expected(direction, _MARK_SIGMA_PX / camera.fx, span_px / camera.fx, spread)
            self._last = (pose.t, marked)
            self._rate = np.zeros(3)
            return Priors(marked, trusted=True)
        if self._marks and self._last is not None and (age := pose.t - self._last[0]) <= MEMORY_S:
            last = self._last[1]
            direction = unit(last.direction + self._rate * min(age, _KEEPS_COURSE_S))
            sigma = _SIGMA + _SIGMA_PER_S * age
            return Priors(replace(last, direction=direction, sigma=sigma), trusted=False)
        sigma = _NOWHERE if self._marks else _ANYWHERE
        return Priors(Expected(ahead, sigma, _MARK_SPAN_PX / camera.fx, _ANY_SIZE), trusted=False)

    def note(self, index: int, percept: PerceptionResult) -> None:
        """Remember where the target was. With no marks, refuse to choose between several drones."""
        sure = [box for box in percept.detections if box.score >= NEW_TRACK_SCORE]
        if len(sure) > 1 and not self._marks and not self._was_seen:
            choices = " or ".join(_option(index, box) for box in sure[:_MOST_LISTED])
            raise InputError(
                f"frame {index} shows {len(sure)} drones. Say which to follow: {choices}{self._advice}"
            )
        self._was_seen = percept.sighting is not None
        if percept.sighting is not None and (measurement := percept.measurement) is not None:
            seen = locate(percept.sighting.box, self._camera, percept.pose)
            self._last = percept.pose.t, Expected(seen.direction, _SIGMA, seen.span, _SAME_SIZE)
            self._rate = self._rate if measurement.rate is None else measurement.rate
            self._advice = self._advice or f". To keep the earlier frames, add {_option(index, seen.box)}"


def _option(index: int, box: Detection) -> str:
    return f"--target {index},{box.u:.0f},{box.v:.0f}"
