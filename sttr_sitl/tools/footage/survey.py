"""A first pass over a still camera's footage, which finds the drones in it and chooses the one to follow."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.detector import Detector
from sttr_sitl.autonomy.perception.verifier import VerifiedDetector
from sttr_sitl.autonomy.perception.vision import NEW_TRACK_SCORE
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Frame
from sttr_sitl.tools.footage.confirmation import BoxTrack, Hit, Linker
from sttr_sitl.tools.footage.scenery import has_arrived, scenery_motion, stands_clear
from sttr_sitl.tools.footage.settings import Mark

SEARCH_PERIOD_S = 0.19
"""Five searches a second. More cost time, and with fewer a fast drone's boxes cannot be linked."""
_STRONG_SCORE = 0.8
"""With the verifiers, birds and aircraft in Halmstad's clips seldom score this, and even distant drones do.
Another detector's scores are not known, so it is held only to the score that starts a track."""


@dataclass(frozen=True)
class Survey:
    """What the first pass found."""

    marks: tuple[Mark, ...]
    """Wherever a search saw the chosen drone. Empty if there is none."""
    others: tuple[Mark, ...]
    """The first sight of each drone that was in view with the chosen one."""
    scenery_turn: float
    """The farthest that the scenery moved from where it began, in rad. It is near zero for a still camera."""


def survey(
    frames: Iterable[tuple[int, Frame]], camera: Camera, detector: Detector, on_frame: Callable[[], None]
) -> Survey:
    """Choose the drone that is seen longest and most clearly, and in its absence the next by that rule."""
    strong_score = _STRONG_SCORE if isinstance(detector, VerifiedDetector) else NEW_TRACK_SCORE
    linker, searched_t, before = Linker(camera.width, strong_score), -math.inf, None
    searches, shift, farthest = 0, np.zeros(2), 0.0
    for index, frame in frames:
        on_frame()
        if frame.t - searched_t < SEARCH_PERIOD_S:
            continue
        grey = np.asarray(cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY), np.uint8)
        motion = np.eye(2, 3) if before is None else scenery_motion(before, grey)
        shift += motion @ (camera.cx, camera.cy, 1) - (camera.cx, camera.cy)
        farthest = max(farthest, math.hypot(*shift) / camera.fx)
        hits = []
        for box in search.in_frame(detector, frame.image):
            flying = stands_clear(box, grey) or (
                before is not None and has_arrived(box, grey, before, motion)
            )
            hits.append(Hit(searches, index, frame.t, box, flying))
        linker.add(frame.t, hits)
        searches, searched_t, before = searches + 1, frame.t, grey
    chosen: list[BoxTrack] = []
    others: list[BoxTrack] = []
    for track in linker.tracks():
        (others if any(map(track.overlaps, chosen)) else chosen).append(track)
    ends = [track.hits[-1] for track in chosen if track.hits[-1].search < searches - 1]
    marks = [_mark(hit, camera, hit in ends) for track in chosen for hit in track.hits]
    marks.sort(key=lambda mark: mark.frame)
    return Survey(tuple(marks), tuple(_mark(track.hits[0], camera, False) for track in others), farthest)


def _mark(hit: Hit, camera: Camera, ends_track: bool) -> Mark:
    u, v = np.clip(hit.pixel, 0, (camera.width - 1, camera.height - 1)).tolist()
    return Mark(hit.frame, u, v, max(hit.box.width, hit.box.height), ends_track)
