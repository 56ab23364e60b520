"""Chooses the pixels that the detector sees: a window round a vehicle, tiles, or a whole picture."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from sttr_sitl.autonomy.perception.detector import (
    Detector,
    VerifiedDetector,
    Yolo,
    for_sequences,
    takes_motion,
)
from sttr_sitl.autonomy.perception.motion import History
from sttr_sitl.core.images import resized
from sttr_sitl.core.stamped import Array, Detection, Image

SURE_SCORE = 0.6
"""Few boxes on the background reach this score, and most on a drone do."""
SWEEP_S = 0.5
"""A sweep covers the whole frame in this time. It trades a frame's cost against the wait."""
MAX_TIGHT_TARGET_PX = 32
"""A wider vehicle leaves the tight window no room for its motion."""
_MAX_TARGET_PX = 44
"""A vehicle expected to be wider than this is shrunk to it, so that it fills under half a wide window."""
_COARSE_SHRINK = 3
"""A search also shrinks the frame this much. The detector is trained up to 70 px, and so reaches 200 px."""
_MIDDLE_SHRINK = 2
"""A cascade looks at this size too. On the tuning sets it finds up to 6% more of the drones."""
_TILE_PX = 320
"""A tile's longest side, without its margin. One then takes about a third of a frame's time at 30 Hz."""
_TILE_MARGIN_PX = 24
"""A tile reaches this far into its neighbours, which is over half of the widest drone that it is for."""
_SEAM_PX = 2.0
"""Two tiles may each put a drone's centre just across their seam, so each keeps boxes this far outside."""
_EDGE_SHARE = 0.3
"""A box whose centre is nearer to the window's edge than this share of its size has lost a rotor to it."""


class WindowSize(IntEnum):
    """A window's side in pixels, as the network sees it. Each divides by the network's stride of 32."""

    TIGHT = 64
    """Takes half the time, and suits a vehicle that was seen a moment ago."""
    WIDE = 96


class Tile(NamedTuple):
    """A part of a frame, in the frame's pixels, and how much it is shrunk for the detector."""

    left: int
    top: int
    right: int
    bottom: int
    shrink: int

    def distance_px(self, pixel: Array) -> float:
        """Return how far a pixel (u, v) is from the tile, which is zero inside it."""
        u, v = pixel.tolist()
        return math.hypot(max(self.left - u, u - self.right, 0), max(self.top - v, v - self.bottom, 0))


class Sweep:
    """Deals out a frame's tiles over successive frames, so that no frame pays for a whole search."""

    def __init__(self, frames: int) -> None:
        self._frames = frames
        self._waiting: deque[list[Tile]] = deque()
        """The tiles of each frame that is left of this sweep."""

    def restart(self) -> None:
        """Begin a new sweep with the next frame."""
        self._waiting.clear()

    def next_tiles(self, tiles: Sequence[Tile], first_near: Array | None) -> list[Tile]:
        """Return this frame's share of the tiles. A sweep begins at the pixel `first_near`, if any."""
        if not self._waiting:
            ordered = list(tiles)
            if first_near is not None:
                ordered.sort(key=lambda tile: (tile.distance_px(first_near), tile.shrink))
            frames = self._frames
            ends = (math.ceil(len(ordered) * frame / frames) for frame in range(frames + 1))
            self._waiting.extend(ordered[start:end] for start, end in pairwise(ends))
        return self._waiting.popleft()


def tiles_of(detector: Detector, width: int, height: int) -> list[Tile]:
    """Return tiles that cover a frame twice: at full size for small drones, and shrunk for large ones.

    A plug-in detector is promised whole frames, so it has one tile of each size.
    """
    side_px = _TILE_PX if isinstance(for_sequences(detector), Yolo) else max(width, height)
    tiles = []
    for shrink in (1, _COARSE_SHRINK):
        columns = _edges(width, side_px * shrink)
        rows = _edges(height, side_px * shrink)
        if min(width, height) >= shrink:
            tiles += [
                Tile(left, top, right, bottom, shrink)
                for top, bottom in pairwise(rows)
                for left, right in pairwise(columns)
            ]
    return tiles


def _edges(side_px: int, longest_px: int) -> list[int]:
    """Return the ends of the fewest equal parts of a side that are no longer than `longest_px`."""
    parts = math.ceil(side_px / longest_px)
    return [round(side_px * part / parts) for part in range(parts + 1)]


def in_tile(detector: Detector, image: Image, tile: Tile, history: History | None) -> list[Detection]:
    """Return the boxes whose centres are in a tile, in the frame's pixels."""
    margin_px = _TILE_MARGIN_PX * tile.shrink
    left = max(tile.left - margin_px, 0)
    top = max(tile.top - margin_px, 0)
    boxes = _in_part(
        detector,
        image,
        history,
        rows=slice(top, tile.bottom + margin_px),
        columns=slice(left, tile.right + margin_px),
        shrink=tile.shrink,
    )
    return [
        box
        for box in boxes
        if tile.distance_px(box.centre) < _SEAM_PX and (tile.shrink == 1 or box.width > _MAX_TARGET_PX)
    ]


def windows_to_try(size_px: float, score: float) -> tuple[WindowSize, ...]:
    """Return the windows for a track of that size and score. Try each until one has a box of `SURE_SCORE`."""
    if score >= SURE_SCORE and size_px <= MAX_TIGHT_TARGET_PX:
        return WindowSize.TIGHT, WindowSize.WIDE
    return (WindowSize.WIDE,)


def in_window(
    detector: Detector,
    image: Image,
    pixel: Array,
    size_px: float,
    window: WindowSize,
    history: History | None = None,
) -> list[Detection]:
    """Detect in a window round `pixel` (u, v), where a vehicle `size_px` wide is expected.

    The boxes are in the frame's pixels. One that the window cuts has the wrong centre, and is left out.
    `history` ends with this frame. Without it the detector sees no motion.
    """
    height, width = image.shape[:2]
    side = min(round(window * max(1.0, size_px / _MAX_TARGET_PX)), height, width)
    left = _window_start(pixel[0], side, width)
    top = _window_start(pixel[1], side, height)
    rows = slice(top, top + side)
    columns = slice(left, left + side)
    boxes = _in_part(detector, image, history, rows=rows, columns=columns, shrink=side / window)
    return [box for box in boxes if _is_clear_of_edges(replace(box, u=box.u - left, v=box.v - top), side)]


def _in_part(
    detector: Detector, image: Image, history: History | None, *, rows: slice, columns: slice, shrink: float
) -> list[Detection]:
    """Detect in a part of a frame, after shrinking it. The boxes are in the frame's pixels."""
    detector = for_sequences(detector)
    part = image[rows, columns]
    channels = [part]
    if history is not None and takes_motion(detector) and shrink < _COARSE_SHRINK:
        channels.append(history.differences(columns.start, rows.start, *part.shape[1::-1]))
    shrunk = np.asarray(cv2.merge([resized(each, 1 / shrink) for each in channels]), np.uint8)
    boxes = [_enlarged(box, shrink) for box in detector.detect(shrunk)]
    return [replace(box, u=box.u + columns.start, v=box.v + rows.start) for box in boxes]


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
