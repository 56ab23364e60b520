"""Makes a first pass over a still camera's footage, to find the drones in it and choose the one to follow.

A drone is told from scenery by the pixels alone, for any detector. A branch or a roof is joined to its
surroundings, and moves with them. A drone either has plain background all round it, or is somewhere that
looked different a moment ago.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.detector import Detector, VerifiedDetector
from sttr_sitl.autonomy.perception.vision import NEW_TRACK_SCORE
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Detection, Frame, Image
from sttr_sitl.tools.footage.confirmation import BoxTrack, Hit, Linker
from sttr_sitl.tools.footage.settings import Mark

SEARCH_PERIOD_S = 0.19
"""Five searches a second. More cost time, and with fewer a fast drone's boxes cannot be linked."""
_STRONG_SCORE = 0.8
"""With the verifiers, birds and aircraft in Halmstad's clips seldom score this, and even distant drones do.
Another detector's scores are not known, so it is held only to the score that starts a track."""
_WORKING_PX = 640
"""The scenery's motion is found on a picture of at most this width, which bounds the time taken."""
_CORNERS = 200
"""So many corners outvote those on a drone."""
_CORNER_QUALITY = 0.01
"""The weakest corner that is kept, as a share of the strongest. It is OpenCV's usual value."""
_CORNER_SPACING_PX = 12
"""Corners this far apart spread over the scenery, and few fit on a drone."""
_FEWEST_CORNERS = 20
"""Fewer could all be on one or two drones in a plain sky."""
_SLACK_PX = 3
"""How far wind, parallax and the fit's own error may shift a piece of scenery."""
_OUTLINE_PX = 2
"""A patch reaches this far past its box, so that it holds the outline of an object of one colour."""
_ALIKE = 0.7
"""Two patches show the same thing if their correlation is above this. Foliage in wind stays above it."""
_RING = (0.75, 1.25)
"""The surroundings lie between these distances from a box's centre, in units of its longer side."""
_SMALLEST_SIDE_PX = 8
"""A smaller box is widened to this, since blur spreads an object so far."""
_PLAIN = 0.25
"""Surroundings are plain if they vary by less than this share of the object's contrast."""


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
    linker = Linker(camera.width, strong_score)
    searched_t = -math.inf
    before = None
    searches = 0
    shift = np.zeros(2)
    farthest = 0.0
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
        searches = searches + 1
        searched_t = frame.t
        before = grey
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


def scenery_motion(before: Image, now: Image) -> Array:
    """Find the similarity (2, 3) that moves the scenery between two grey pictures, or else the identity."""
    scale = min(1.0, _WORKING_PX / now.shape[1])
    before, now = (
        np.asarray(cv2.resize(each, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), np.uint8)
        for each in (before, now)
    )
    corners = cv2.goodFeaturesToTrack(before, _CORNERS, _CORNER_QUALITY, _CORNER_SPACING_PX)
    if corners is None or len(corners) < _FEWEST_CORNERS:
        return np.eye(2, 3)
    moved, followed, _ = cv2.calcOpticalFlowPyrLK(before, now, corners, corners.copy())
    if (kept := followed.ravel() == 1).sum() < _FEWEST_CORNERS:
        return np.eye(2, 3)
    motion, agreed = cv2.estimateAffinePartial2D(corners[kept] / scale, moved[kept] / scale)
    return np.eye(2, 3) if motion is None or agreed.sum() < _FEWEST_CORNERS else np.asarray(motion, float)


def has_arrived(box: Detection, now: Image, before: Image, motion: Array) -> bool:
    """Whether the box's content was not yet at that place of the scenery, in the grey picture `before`."""
    size = np.maximum(np.round([box.width, box.height]) + 2 * _OUTLINE_PX, _SMALLEST_SIDE_PX).astype(int)
    was_at = cv2.invertAffineTransform(motion) @ (box.u, box.v, 1)
    if not (0 <= was_at[0] < now.shape[1] and 0 <= was_at[1] < now.shape[0]):
        return False  # scenery that has just come into view
    patch = cv2.getRectSubPix(now, size.tolist(), (box.u, box.v))
    around = cv2.getRectSubPix(before, (size + 2 * _SLACK_PX).tolist(), was_at.tolist())
    return bool(cv2.matchTemplate(around, patch, cv2.TM_CCOEFF_NORMED).max() < _ALIKE)


def stands_clear(box: Detection, grey: Image) -> bool:
    """Whether the box holds something of high contrast, with plain background all round it."""
    side = max(box.width, box.height, _SMALLEST_SIDE_PX)
    inner, outer = (round(share * side) for share in _RING)
    patch = cv2.getRectSubPix(grey, (2 * outer + 1,) * 2, (box.u, box.v)).astype(np.float32)
    distance = np.abs(np.mgrid[-outer : outer + 1, -outer : outer + 1]).max(axis=0)
    deviation = np.abs(patch - np.median(patch[distance > inner]))
    # A percentile, so that a few noisy pixels do not count, but a trunk or a mast does.
    return bool(
        np.percentile(deviation[distance > inner], 99) < _PLAIN * deviation[distance <= side / 2].max()
    )
