"""Tells a flying object from a piece of the scenery, by the pixels alone and for any detector.

A branch or a roof is joined to its surroundings, and moves with them. A drone either has plain background all
round it, or is somewhere that looked different a moment ago.
"""

import cv2
import numpy as np

from sttr_sitl.core.stamped import Array, Detection, Image

_WORKING_PX = 640
"""The scenery's motion is found on a picture of at most this width, which bounds the time taken."""
_CORNERS, _CORNER_QUALITY, _CORNER_SPACING_PX = 200, 0.01, 12
"""Enough corners, spread widely enough, that those on a drone are outvoted."""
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


def scenery_motion(before: Image, now: Image) -> Array:
    """The similarity (2, 3) that takes the scenery from one grey picture to the next, or the identity."""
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
