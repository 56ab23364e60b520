"""Cutting scaled and turned windows out of a frame."""

import math

import cv2
import numpy as np

from sttr_sitl.core.stamped import Array, Frame, Image


def cut(image: Image, centre: Array, frame_from_window: Array, side: int) -> Image:
    """A square window whose middle is the frame's pixel `centre`.

    `frame_from_window` (2, 2) takes a step in the window to a step in the frame.
    """
    (a, b), (c, d) = frame_from_window.tolist()
    shrink = int(math.sqrt(abs(a * d - b * c)) + 0.5)
    if shrink > 1:  # sampling alone would alias, so cut a finer window and average it down
        fine = cut(image, centre, frame_from_window / shrink, side * shrink)
        return np.asarray(cv2.resize(fine, (side, side), interpolation=cv2.INTER_AREA), np.uint8)
    corner = centre - frame_from_window @ np.full(2, (side - 1) / 2)
    window = cv2.warpAffine(
        image,
        np.column_stack([frame_from_window, corner]),
        (side, side),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    return np.asarray(window, np.uint8)


def cut_from_frame(frame: Frame, centre: Array, frame_from_window: Array, side: int) -> Image:
    """Resample a window from a frame, as `cut` does. Small row numbers round least in OpenCV's float32."""
    u, v = centre.tolist()
    reach = sum(map(abs, frame_from_window[1].tolist())) * side / 2 + 1
    last_row = len(frame.image) - 1
    top, bottom = (min(max(math.floor(edge), 0), last_row) for edge in (v - reach, v + reach))
    return cut(frame.image[top : bottom + 1], np.array([u, v - top]), frame_from_window, side)
