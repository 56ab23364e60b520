"""Removes the camera's own motion from recent frames, so that what moved against the background shows.

The gyro gives a first guess of how the scenery moved between two frames, and the pictures correct it: once
for the whole frame, and again for each small part, which takes out most parallax. What is left is a pair of
difference images, which the detector takes beside the colours.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import cv2
import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.perception.detector import PADDING_GREY
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.images import Tensor, resized
from sttr_sitl.core.stamped import Array, Image

DIFFERENCE_AGES_S = (0.1, 0.6)
"""The ages of the two frames that are subtracted. The first has little parallax, and the second shows a
drone that drifts by only 0.1 m/s at 10 m."""
_DIFFERENCE_GAIN = 2.0
"""A faint drone differs from its background by about 20 grey levels, so differences are amplified."""
_DIFFERENCE_BLUR_PX = 0.7
"""This σ hides most of what resampling and noise leave."""
_AGE_TOLERANCE_S = 0.01
"""A frame counts as old enough if it is this much younger, since frames' times jitter."""
_FAR_PX = 1e4
"""A place further outside a frame than this is moved in, since OpenCV keeps places in 16 bits."""

# The whole frame's motion
_WORKING_PX = 320
"""It is found on pictures of about this width, which takes a millisecond."""
_CORNERS = 80
"""So many corners outvote those on a drone."""
_CORNER_QUALITY = 0.01
"""The weakest corner that is kept, as a share of the strongest. It is OpenCV's usual value."""
_CORNER_SPACING_PX = 12
"""Corners this far apart spread over the scenery, and few fit on a drone."""
_FEWEST_CORNERS = 16
"""Fewer could all be on one or two drones in a plain sky."""
_INLIER_PX = 0.7
"""A corner fits the scenery's motion if it is this near to it, in the working picture."""
_WELL_SPREAD = 0.12
"""A homography needs corners whose σ is this share of the picture's height. A skyline gets a similarity."""

# Each part's motion
_CELLS = 4
"""A window has at least this many cells along each side, so that a drone covers a minority of them."""
_LARGEST_CELL_PX = 40
"""A larger cell would miss the parallax of a house or a tree."""
_LUCAS_KANADE = {
    "winSize": (13, 13),
    "maxLevel": 2,
    "criteria": (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.03),
}
"""It follows a point over about 20 px, to a tenth of a pixel."""


@dataclass(eq=False)
class PastFrame:
    """A recent frame in grey, and how the scenery moved since the one before it."""

    t: float
    grey: Image
    guess: Array | None
    """The homography (3, 3) from its pixels to the previous frame's, as the gyro gives it."""
    step: Array | None = None
    """The same as the pictures give it. It is found when it is first needed."""

    @cached_property
    def small(self) -> Image:
        """The picture on which the whole frame's motion is found."""
        small = self.grey
        for _ in range(self.shrink.bit_length() - 1):  # OpenCV halves several times faster than it quarters
            small = resized(small, 0.5)
        return small

    @property
    def shrink(self) -> int:
        """The power of two by which that picture is smaller."""
        height, width = self.grey.shape
        return 1 << max(round(math.log2(min(width / _WORKING_PX, height))), 0)


class History:
    """One camera's frames of the last moments."""

    def __init__(self) -> None:
        self.frames: deque[PastFrame] = deque()
        """The oldest is first."""
        self._homographies: dict[float, Array] = {}

    def add(self, t: float, image: Image, guess: Array | None = None) -> None:
        """Add an RGB frame. `guess` is the homography to the previous frame's pixels, if a gyro gives one."""
        self._homographies.clear()
        frames = self.frames
        if frames and (frames[-1].grey.shape != image.shape[:2] or t <= frames[-1].t):
            frames.clear()
        frames.append(PastFrame(t, np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), np.uint8), guess))
        while len(frames) > 1 and t - frames[1].t >= DIFFERENCE_AGES_S[-1] - _AGE_TOLERANCE_S:
            frames.popleft()

    def aged(self, age_s: float) -> PastFrame:
        """Return the newest frame that is at least so old, or else the oldest."""
        latest_t = self.frames[-1].t - age_s + _AGE_TOLERANCE_S
        return next((frame for frame in reversed(self.frames) if frame.t <= latest_t), self.frames[0])

    def homography_to(self, t: float) -> Array:
        """Return the homography (3, 3) from the newest frame's pixels to those of the frame at time `t`."""
        if t not in self._homographies:
            self._homographies[t] = self._chain_to(t)
        return self._homographies[t]

    def _chain_to(self, t: float) -> Array:
        homography = np.eye(3)
        for earlier, later in pairwise(self.frames):
            if earlier.t >= t:
                if later.step is None:
                    later.step = _scenery_step(earlier, later)
                homography = homography @ later.step
        return homography

    def differences(self, left: int, top: int, width: int, height: int) -> Image:
        """Return the two difference images (height, width, 2) of a part of the newest frame."""
        now = self.frames[-1]
        part = np.ascontiguousarray(now.grey[top : top + height, left : left + width])
        earlier = [self.aged(age_s) for age_s in DIFFERENCE_AGES_S]
        aligned = {
            frame: part
            if frame is now
            else _aligned(frame.grey, part, left, top, self.homography_to(frame.t))
            for frame in set(earlier)
        }
        changes = [cv2.subtract(part, aligned[frame], dtype=cv2.CV_32F) for frame in earlier]
        return as_differences(np.asarray(cv2.merge(changes), np.float32))


def as_differences(grey_levels: Tensor) -> Image:
    """Return differences (height, width, 2) as the detector takes them. No change is `PADDING_GREY`."""
    smooth = cv2.GaussianBlur(grey_levels, (3, 3), _DIFFERENCE_BLUR_PX)
    scaled = cv2.addWeighted(smooth, _DIFFERENCE_GAIN, smooth, 0, PADDING_GREY, dtype=cv2.CV_8U)
    return np.asarray(scaled, np.uint8)


def carried(pixels: Array, homography: Array) -> Array:
    """Return where a homography takes pixels (..., 2)."""
    mapped = pixels @ homography[:, :2].T + homography[:, 2]
    return np.asarray(mapped[..., :2] / np.maximum(mapped[..., 2:], 1e-6), float)


def homography_of_turn(camera: Camera, earlier_from_now: Array) -> Array:
    """Return the homography of a camera that turned by a rotation (3, 3). It leaves out the lens."""
    x = camera.cx / camera.fx
    y = camera.cy / camera.fy
    inverse = np.array([[1 / camera.fx, 0.0, -x], [0.0, 1 / camera.fy, -y], [0.0, 0.0, 1.0]])
    return camera.matrix @ earlier_from_now @ inverse


def _scenery_step(earlier: PastFrame, later: PastFrame) -> Array:
    """Return the homography from one frame's pixels to the previous one's, or else the gyro's guess."""
    guess = np.eye(3) if later.guess is None else later.guess
    corners = cv2.goodFeaturesToTrack(later.small, _CORNERS, _CORNER_QUALITY, _CORNER_SPACING_PX)
    if corners is None or len(corners) < _FEWEST_CORNERS:
        return guess
    shrink = later.shrink
    middle = (shrink - 1) / 2
    small_pixels = np.asarray(corners[:, 0], float)
    pixels = small_pixels * shrink + middle
    start = np.clip((carried(pixels, guess) - middle) / shrink, -_FAR_PX, _FAR_PX)
    moved, followed = _follow(later.small, earlier.small, small_pixels, start)
    pixels = pixels[followed]
    moved = moved[followed] * shrink + middle
    if len(pixels) < _FEWEST_CORNERS:
        return guess
    if pixels.std(axis=0).min() > _WELL_SPREAD * later.grey.shape[0]:
        step, fits = cv2.findHomography(pixels, moved, cv2.RANSAC, _INLIER_PX * shrink, maxIters=100)
    else:
        start = carried(pixels, guess)
        rest, fits = cv2.estimateAffinePartial2D(start, moved, ransacReprojThreshold=_INLIER_PX * shrink)
        step = None if rest is None else np.vstack([rest, (0, 0, 1)]) @ guess
    is_sound = (
        step is not None and fits.sum() >= _FEWEST_CORNERS and 0.5 < np.linalg.det(step) / step[2, 2] ** 3 < 2
    )
    return np.asarray(step, float) if is_sound else guess


def _follow(first: Image, second: Image, pixels: Array, start: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return where pixels (n, 2) of one picture are in another, and which of them could be followed."""
    moved, followed, _ = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
        first,
        second,
        np.float32(pixels),
        np.float32(start),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        **_LUCAS_KANADE,
    )
    return moved.reshape(-1, 2).astype(float), followed.ravel() == 1


@lru_cache(maxsize=64)
def _cell_centres(width: int, height: int, cell_px: int) -> tuple[Array, Array]:
    """Return the centres (rows, columns, 2) of a part's cells, and those (n, 2) without the outermost ring.

    That ring lies outside the part, so that every pixel lies between centres. Do not modify the arrays.
    """
    columns, rows = (
        (np.arange(-1, math.ceil(side / cell_px) + 1) + 0.5) * cell_px - 0.5 for side in (width, height)
    )
    centres = np.dstack(np.meshgrid(columns, rows))
    return centres, centres[1:-1, 1:-1].reshape(-1, 2)


def _aligned(earlier: Image, part: Image, left: int, top: int, earlier_from_now: Array) -> Image:
    """Return an earlier frame's view of a part of the newest. Where it has none, that is the part itself."""
    height, width = part.shape
    cell_px = max(min(min(height, width) // _CELLS, _LARGEST_CELL_PX), 1)
    centres, pixels = _cell_centres(width, height, cell_px)
    earlier_from_part = earlier_from_now @ np.array([[1, 0, left], [0, 1, top], [0, 0, 1]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    rough = cv2.warpPerspective(
        earlier, earlier_from_part, (width, height), part.copy(), flags, cv2.BORDER_TRANSPARENT
    )

    moved, followed = _follow(part, np.asarray(rough, np.uint8), pixels, pixels)
    shifts = ((moved - pixels) * followed[:, None]).reshape(len(centres) - 2, -1, 2).astype(np.float32)
    # A median over neighbours, so that the cells on a drone do not take its motion out as well.
    smooth = cv2.merge([cv2.medianBlur(each, 5) for each in cv2.split(shifts)])
    places = centres + np.asarray(cv2.copyMakeBorder(smooth, 1, 1, 1, 1, cv2.BORDER_REPLICATE), float)
    sources = carried(places, earlier_from_part).clip(-_FAR_PX, _FAR_PX).astype(np.float32)
    dense = cv2.resize(sources, None, fx=cell_px, fy=cell_px)[
        cell_px : cell_px + height, cell_px : cell_px + width
    ]
    return np.asarray(
        cv2.remap(earlier, dense, None, cv2.INTER_LINEAR, part.copy(), cv2.BORDER_TRANSPARENT), np.uint8
    )
