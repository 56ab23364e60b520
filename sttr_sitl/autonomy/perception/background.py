"""Tells a thing in the air from scenery, by how its box and the background round it behave.

A branch or a roof is joined to its surroundings, so one shift takes both to where they were in an earlier
frame. A drone either has plain background all round it, or slides across that background. None of this
depends on the detector, and the comparison is local, so the parallax of a flying camera hardly disturbs it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from sttr_sitl.autonomy.perception.motion import carried
from sttr_sitl.core.images import Tensor, cut_window
from sttr_sitl.core.stamped import Array, Detection, Image

_PATCH_PX = 36
"""A patch's side. It holds the box, and half a box's width of background on each side."""
_BOX_PX = 18
"""The box's longer side in a patch. A drone of the usual 20 px then keeps nearly all its detail."""
_SMALLEST_BOX_PX = 10
"""A smaller box is widened to this, since blur spreads an object so far."""
_OUTLINE_PX = 2
"""The object's part of a patch reaches this far past its box, so that it holds the whole outline."""
_REACH_PX = 12
"""How far a patch is sought from where it should have been. It covers a box that hops along a hedge."""
_BLUR_PX = 0.7
"""Both patches are blurred by this σ, which hides the differences that resampling makes."""
_NOISE = 1.5
"""The RMS difference in grey levels that noise and compression leave between two blurred patches."""
_FAINTEST_TEXTURE = 5.0
"""Grey levels that are added to a texture's RMS, so that a plain background cannot seem to slide."""
_STRAY_PIXELS = 20
"""So many pixels of a background may be noise. A trunk or a mast has more."""
_FIXED_REACH_PX = 4
"""Fixed scenery is sought only this far, or the search would follow a drone across a faint background."""
_FIXED_SLIP = 0.2
"""An object whose slip is under this is fixed to its background."""
CLEAR_ISOLATION = 4.0
"""One whose isolation is over this has no background to be fixed to."""


@dataclass(frozen=True)
class Patch:
    """A box and the background round it, cut from one grey frame at a standard size."""

    image: Image
    box: Detection

    @cached_property
    def _pixels(self) -> Tensor:
        return _cut(self.image, self.box.centre, np.eye(2) * self._scale, _PATCH_PX)

    @property
    def _scale(self) -> float:
        """The frame's pixels for each of the patch's."""
        return max(self.box.size_px, _SMALLEST_BOX_PX) / _BOX_PX

    @cached_property
    def _masks(self) -> tuple[Image, Image]:
        """The pixels of the object, and those of its background."""
        offsets = np.abs(np.arange(_PATCH_PX) - (_PATCH_PX - 1) / 2)
        columns, rows = (
            offsets <= max(side, _SMALLEST_BOX_PX / 2) / 2 / self._scale + _OUTLINE_PX
            for side in (self.box.width, self.box.height)
        )
        inside = np.outer(rows, columns)
        return inside.astype(np.uint8), (~inside).astype(np.uint8)

    @cached_property
    def _textures(self) -> list[float]:
        """The RMS variation of the object and of its background, in grey levels."""
        return [float(cv2.meanStdDev(self._pixels, mask=mask)[1][0, 0]) for mask in self._masks]

    @cached_property
    def _deviations(self) -> Tensor:
        """How far each pixel is from the background's mean."""
        return np.abs(self._pixels - np.float32(cv2.mean(self._pixels, self._masks[1])[0]))

    @cached_property
    def contrast(self) -> float:
        """The most that the object differs from its background's mean, in grey levels."""
        return float(self._deviations[self._masks[0] > 0].max())

    @cached_property
    def isolation(self) -> float:
        """How many times more the object differs from its background than any of that background does."""
        background = np.sort(self._deviations[self._masks[1] > 0])
        return self.contrast / (float(background[-_STRAY_PIXELS]) + _NOISE)

    def can_compare(self, pixel: Array, earlier_from_now: Array) -> bool:
        """Return whether it can be compared with the patch round `pixel` (u, v) in an earlier frame.

        It cannot if either reaches the frame's edge, which would seem to slide, or after a very wide turn.
        """
        area_ratio = abs(np.linalg.det(self._earlier_from_patch(earlier_from_now))) / self._scale**2
        return 0.25 < area_ratio < 4 and self._is_inside(self.box.centre) and self._is_inside(pixel)

    def slip(self, earlier: Image, pixel: Array, earlier_from_now: Array, reach_px: int = _REACH_PX) -> float:
        """Return how badly the object and its background fit an earlier frame, if they move as one.

        It is near 0 for scenery, and near 1 for a thing that has crossed a textured background. They are
        sought round `pixel` (u, v), and turned by the homography (3, 3) of the camera's motion. It is 0 too
        if they cannot be compared, since that is no evidence of a drone.
        """
        if not self.can_compare(pixel, earlier_from_now):
            return 0.0
        region = _cut(earlier, pixel, self._earlier_from_patch(earlier_from_now), _PATCH_PX + 2 * reach_px)
        misfits = cv2.matchTemplate(region, self._pixels, cv2.TM_SQDIFF)
        centre = np.array(_lowest_place(misfits)) + (_PATCH_PX - 1) / 2
        difference = cv2.getRectSubPix(region, (_PATCH_PX, _PATCH_PX), centre.tolist()) - self._pixels
        difference -= cv2.mean(difference)[0]  # the exposure may have changed
        residuals = [math.sqrt(cv2.mean(difference**2, mask)[0]) for mask in self._masks]
        return max(
            math.sqrt(max(residual**2 - _NOISE**2, 0)) / (texture + _FAINTEST_TEXTURE)
            for residual, texture in zip(residuals, self._textures, strict=True)
        )

    def is_fixed(self, earlier: Image, pixel: Array, earlier_from_now: Array) -> bool:
        """Return whether the object is joined to a background, and has not left it since an earlier frame."""
        if self.isolation >= CLEAR_ISOLATION:
            return False
        return self.slip(earlier, pixel, earlier_from_now, _FIXED_REACH_PX) < _FIXED_SLIP

    def _earlier_from_patch(self, earlier_from_now: Array) -> Array:
        """Return the matrix (2, 2) that takes a step in the patch to one in the earlier frame."""
        corners = carried(self.box.centre + np.vstack([np.zeros(2), np.eye(2)]), earlier_from_now)
        return (corners[1:] - corners[0]).T * self._scale

    def _is_inside(self, pixel: Array) -> bool:
        """Return whether a patch round that pixel (u, v) is inside the frame."""
        margin_px = self._scale * _PATCH_PX / 2
        height, width = self.image.shape
        return bool(margin_px <= pixel[0] < width - margin_px and margin_px <= pixel[1] < height - margin_px)


def _cut(image: Image, centre: Array, image_from_patch: Array, side: int) -> Tensor:
    window = cut_window(image, centre, image_from_patch, side).astype(np.float32)
    return np.asarray(cv2.GaussianBlur(window, (5, 5), _BLUR_PX), np.float32)


def _lowest_place(surface: object) -> tuple[float, float]:
    """Return the column and row of a surface's minimum, refined by a parabola along each."""
    values = np.asarray(surface, float)
    row, column = np.unravel_index(values.argmin(), values.shape)
    return _vertex(values[row], int(column)), _vertex(values[:, column], int(row))


def _vertex(values: Array, index: int) -> float:
    if not 0 < index < len(values) - 1:
        return index
    before, lowest, after = values[index - 1 : index + 2].tolist()
    return index + (before - after) / (2 * (before + after - 2 * lowest) + 1e-9)
