"""Running the detector on a window round the expected target, or over the whole frame."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from sttr_sitl.autonomy.perception.detector import Detector
from sttr_sitl.autonomy.perception.verifier import VerifiedDetector
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Detection, Frame, Image

_LARGEST_PX = 44
"""A target expected to be wider than this is shrunk to it."""
_WIDE_PX, _TIGHT_PX = 96, 64
"""The two windows' sides. A network's time goes with the area, and a side must divide by its stride of 32."""
TIGHT_LARGEST_PX = 32
"""A wider target leaves the tight window no room for its motion."""
SURE_SCORE = 0.6
"""Few boxes on the background reach this, and most on a drone do."""
_COARSE_SHRINK = 3
"""The detector is trained on drones of up to 70 px, so a search reaches 200 px."""
_MIDDLE_SHRINK = 2
"""A cascade also looks at this size. On the tuning sets it finds up to 6% more of the drones."""
_EDGE_SHARE = 0.3
"""A box whose centre is nearer to the window's edge than this share of its size has lost a rotor to it."""


class Searcher:
    """Searches a camera's whole frames, and none of them twice."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self._t, self._boxes = -math.inf, list[Detection]()

    def has_searched(self, frame: Frame) -> bool:
        return frame.t == self._t

    def is_due(self, frame: Frame, every_s: float) -> bool:
        return frame.t - self._t >= every_s

    def whole(self, frame: Frame) -> list[Detection]:
        """Every box in the frame."""
        if not self.has_searched(frame):
            self._t, self._boxes = frame.t, in_frame(self.detector, frame.image)
        return self._boxes


def tightness(size_px: float, score: float) -> tuple[bool, ...]:
    """The windows to try for a track of that size and score, until one gives a box of `SURE_SCORE`."""
    return (True, False) if score >= SURE_SCORE and size_px <= TIGHT_LARGEST_PX else (False,)


def in_window(
    detector: Detector, frame: Frame, camera: Camera, pixel: Array, size_px: float, tight: bool = False
) -> list[Detection]:
    """A `tight` window takes half the time, and suits a target that was seen a moment ago."""
    network_px = _TIGHT_PX if tight else _WIDE_PX
    height, width = camera.height, camera.width
    side = min(round(network_px * max(1.0, size_px / _LARGEST_PX)), height, width)
    left, top = (
        min(max(round(at - side / 2), 0), limit - side)
        for at, limit in zip(pixel, (width, height), strict=True)
    )
    window = frame.image[top : top + side, left : left + side]
    shrink = side / network_px
    found = [_enlarged(box, shrink) for box in detector.detect(_shrunk(window, shrink))]
    # A box that the window cuts has the wrong centre.
    return [
        replace(box, u=box.u + left, v=box.v + top)
        for box in found
        if min(box.u, side - box.u) > _EDGE_SHARE * box.width
        and min(box.v, side - box.v) > _EDGE_SHARE * box.height
    ]


def in_frame(detector: Detector, image: Image) -> list[Detection]:
    """At full size for small targets, and shrunk for large ones. A large box hides those on its parts."""
    cascade = detector if isinstance(detector, VerifiedDetector) else None
    found: list[Detection] = []
    for shrink in (_COARSE_SHRINK, _MIDDLE_SHRINK, 1) if cascade else (_COARSE_SHRINK, 1):
        small, is_new = _shrunk(image, shrink), partial(_is_new, shrink=shrink, found=found)
        # A shrunk picture can be as small as a tracked window, but still needs the whole cascade.
        boxes = cascade.search(small, is_new) if cascade else list(filter(is_new, detector.detect(small)))
        found += [_enlarged(box, shrink) for box in boxes]
    return found


def _is_new(box: Detection, shrink: float, found: Sequence[Detection]) -> bool:
    """Whether a box of the shrunk picture is too large to leave to the full one, and in none found so far."""
    box = _enlarged(box, shrink)
    return (shrink == 1 or box.width > _LARGEST_PX) and not any(_holds(big, box) for big in found)


def _holds(big: Detection, box: Detection) -> bool:
    return abs(box.u - big.u) < big.width / 2 and abs(box.v - big.v) < big.height / 2


def _shrunk(image: Image, shrink: float) -> Image:
    if shrink == 1:
        return image
    return np.asarray(
        cv2.resize(image, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA), np.uint8
    )


def _enlarged(box: Detection, shrink: float) -> Detection:
    """A box of the shrunk picture, in the pixels of the whole one."""
    if shrink == 1:
        return box
    u, v = ((at + 0.5) * shrink - 0.5 for at in (box.u, box.v))
    return Detection(u, v, box.width * shrink, box.height * shrink, box.score)
