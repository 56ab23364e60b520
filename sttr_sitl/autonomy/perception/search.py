"""Chooses the pixels that the detector sees: a window round an expected vehicle, or the whole frame."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import partial

from sttr_sitl.autonomy.perception.detector import Detector, VerifiedDetector
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.images import resized
from sttr_sitl.core.stamped import Array, Detection, Frame, Image

SURE_SCORE = 0.6
"""Few boxes on the background reach this score, and most on a drone do."""
SEARCH_PERIOD_S = 0.25
"""The least time between two searches of the whole frame. It trades the time to find a lost vehicle against
the cost of a search, which is that of thirty windows."""
MAX_TIGHT_TARGET_PX = 32
"""A wider vehicle leaves the tight window no room for its motion."""
_MAX_TARGET_PX = 44
"""A vehicle expected to be wider than this is shrunk to it, so that it fills under half a wide window."""
_COARSE_SHRINK = 3
"""A search also shrinks the frame this much. The detector is trained up to 70 px, and so reaches 200 px."""
_MIDDLE_SHRINK = 2
"""A cascade looks at this size too. On the tuning sets it finds up to 6% more of the drones."""
_EDGE_SHARE = 0.3
"""A box whose centre is nearer to the window's edge than this share of its size has lost a rotor to it."""


class WindowSize(IntEnum):
    """A window's side in pixels, as the network sees it. Each divides by the network's stride of 32."""

    TIGHT = 64
    """Takes half the time, and suits a vehicle that was seen a moment ago."""
    WIDE = 96


class Searcher:
    """Searches one camera's whole frames. The target's and the teammates' trackers share each search."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self._last_search_t = -math.inf
        self._last_boxes: list[Detection] = []

    def has_searched(self, frame: Frame) -> bool:
        """Return whether this frame has been searched already, so that `whole` costs nothing."""
        return frame.t == self._last_search_t

    def is_due(self, frame: Frame, period_s: float) -> bool:
        """Return whether the last search was at least `period_s` before this frame."""
        return frame.t - self._last_search_t >= period_s

    def whole(self, frame: Frame) -> list[Detection]:
        """Return every box in the frame."""
        if not self.has_searched(frame):
            self._last_boxes = in_frame(self.detector, frame.image)
            self._last_search_t = frame.t
        return self._last_boxes


def windows_to_try(size_px: float, score: float) -> tuple[WindowSize, ...]:
    """Return the windows for a track of that size and score. Try each until one has a box of `SURE_SCORE`."""
    if score >= SURE_SCORE and size_px <= MAX_TIGHT_TARGET_PX:
        return WindowSize.TIGHT, WindowSize.WIDE
    return (WindowSize.WIDE,)


def in_window(
    detector: Detector, frame: Frame, camera: Camera, pixel: Array, size_px: float, window: WindowSize
) -> list[Detection]:
    """Detect in a window round `pixel` (u, v), where a vehicle `size_px` wide is expected.

    The boxes are in the frame's pixels. One that the window cuts has the wrong centre, and is left out.
    """
    side = min(round(window * max(1.0, size_px / _MAX_TARGET_PX)), camera.height, camera.width)
    left = _window_start(pixel[0], side, camera.width)
    top = _window_start(pixel[1], side, camera.height)
    crop = frame.image[top : top + side, left : left + side]
    shrink = side / window
    boxes = [_enlarged(box, shrink) for box in detector.detect(resized(crop, 1 / shrink))]
    return [replace(box, u=box.u + left, v=box.v + top) for box in boxes if _is_clear_of_edges(box, side)]


def in_frame(detector: Detector, image: Image) -> list[Detection]:
    """Detect in a whole picture: shrunk for large drones, and then at full size for small ones.

    A large box hides the later, smaller ones on its parts.
    """
    is_cascade = isinstance(detector, VerifiedDetector)
    shrinks = (_COARSE_SHRINK, _MIDDLE_SHRINK, 1) if is_cascade else (_COARSE_SHRINK, 1)
    found: list[Detection] = []
    for shrink in shrinks:
        shrunk = resized(image, 1 / shrink)
        is_new = partial(_is_new, shrink=shrink, found=found)
        if isinstance(detector, VerifiedDetector):
            # A shrunk picture can be as small as a tracked window, but still needs the whole cascade.
            boxes = detector.search(shrunk, wanted=is_new)
        else:
            boxes = [box for box in detector.detect(shrunk) if is_new(box)]
        found += [_enlarged(box, shrink) for box in boxes]
    return found


def _window_start(centre_px: float, side: int, image_px: int) -> int:
    """Return a window's first pixel along one axis, moved as far as is needed to keep it in the picture."""
    return min(max(round(centre_px - side / 2), 0), image_px - side)


def _is_clear_of_edges(box: Detection, side: int) -> bool:
    return (
        min(box.u, side - box.u) > _EDGE_SHARE * box.width
        and min(box.v, side - box.v) > _EDGE_SHARE * box.height
    )


def _is_new(box: Detection, shrink: float, found: Sequence[Detection]) -> bool:
    """Return whether a shrunk picture's box is too large to leave to the full size, and not yet found."""
    box = _enlarged(box, shrink)
    suits_this_size = shrink == 1 or box.width > _MAX_TARGET_PX
    return suits_this_size and not any(earlier.contains_centre_of(box) for earlier in found)


def _enlarged(box: Detection, shrink: float) -> Detection:
    """Return a box of a shrunk picture in the pixels of the original."""
    if shrink == 1:
        return box
    return Detection(
        u=(box.u + 0.5) * shrink - 0.5,
        v=(box.v + 0.5) * shrink - 0.5,
        width=box.width * shrink,
        height=box.height * shrink,
        score=box.score,
    )
