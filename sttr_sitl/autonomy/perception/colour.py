"""Remembers the colour of the target's hull, which tells it from other things in the air."""

from collections import deque

import cv2
import numpy as np

from sttr_sitl.core.images import cut_window_precisely
from sttr_sitl.core.stamped import Array, Detection, Frame

_PATCH_PX = 24
"""The side of the patch from which colours are read. Its rim is then background."""
_PATCH_BOX_PX = 16
"""The box's width in that patch. The middle 2 × 2 pixels are then hull."""
_BLACK_LEVEL = 10.0
"""Grey levels added before the logarithm, so that noise does not colour a dark hull."""
_COLOUR_FROM_LOG_RGB = np.array([[1 / 3, 1 / 3, 1 / 3], [1.0, -1.0, 0.0], [0.0, -1.0, 1.0]])
"""Gives a colour as brightness, red against green, and blue against green. Shade changes only the first."""
_MIN_COLOUR_SIGMAS = np.array([0.2, 0.05, 0.07])
"""Added to the remembered spread: what a turn to the other side of a rendered airframe changes."""
_BLEED_PX = 12.0
"""JPEG keeps colour at half resolution, so a box this narrow may have wholly its background's hue."""
_MIN_COLOUR_SAMPLES = 10
"""Enough for a median and a spread."""
_MAX_COLOUR_SAMPLES = 150
"""This is 15 s at the default rate, so a second spent on the wrong thing does not move the median."""
_MEDIAN_AND_SIGMAS = np.array([0.16, 0.5, 0.84])
"""The shares of a normal distribution below minus one σ, its median, and plus one σ."""


class ColourModel:
    """The colours of the target's last boxes in one camera."""

    def __init__(self) -> None:
        self._samples: deque[Array] = deque(maxlen=_MAX_COLOUR_SAMPLES)

    def learn(self, frame: Frame, box: Detection) -> None:
        """Remember the colour of a box that is known to be the target."""
        hull, _ = _hull_and_background_colours(frame, box)
        self._samples.append(hull)

    def forget(self) -> None:
        """Start afresh, as when the light has changed."""
        self._samples.clear()

    def chi2(self, frame: Frame, box: Detection) -> float:
        """Return the χ² of a box's hull colour against the target's, or 0 until there are enough samples.

        The background's hue bleeds into a small box, so as much of the residual as that explains is excused.
        """
        if len(self._samples) < _MIN_COLOUR_SAMPLES:
            return 0.0
        low, median, high = _quantiles(np.array(self._samples), _MEDIAN_AND_SIGMAS)
        sigmas = np.hypot((high - low) / 2, _MIN_COLOUR_SIGMAS)
        residual, background = (_hull_and_background_colours(frame, box) - median) / sigmas
        background[0] = 0.0  # its brightness does not bleed
        max_bleed = (_BLEED_PX / max(box.width, _BLEED_PX)) ** 2
        bleed = np.clip(residual @ background / max(background @ background, 1e-9), 0.0, max_bleed)
        return float(((residual - bleed * background) ** 2).sum())


def _quantiles(samples: Array, shares: Array) -> Array:
    """Return the quantiles (k, 3) of samples (n, 3), at shares (k,) under 1. It is quicker than NumPy's."""
    ordered = np.sort(samples, axis=0)
    ranks = shares * (len(ordered) - 1)
    below = ranks.astype(int)
    return np.asarray(ordered[below] + (ranks - below)[:, None] * (ordered[below + 1] - ordered[below]))


def _hull_and_background_colours(frame: Frame, box: Detection) -> Array:
    """Return the colours (2, 3) at a box's middle and round it. Each is a brightness and two hues."""
    frame_from_patch = np.eye(2) * box.size_px / _PATCH_BOX_PX
    patch = cut_window_precisely(frame.image, box.centre, frame_from_patch, _PATCH_PX)
    middle = slice(_PATCH_PX // 2 - 1, _PATCH_PX // 2 + 1)
    hull = patch[middle, middle]
    rim = np.array([patch[0], patch[-1], patch[:, 0], patch[:, -1]])
    rgb = np.array([cv2.mean(hull)[:3], cv2.mean(rim)[:3]])
    return np.asarray(np.log(rgb + _BLACK_LEVEL) @ _COLOUR_FROM_LOG_RGB.T, float)
