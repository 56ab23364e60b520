"""Operations on pictures: JPEG, scaling, and cutting out scaled and turned windows."""

import io
import math

import cv2
import numpy as np
import PIL.Image
from numpy.typing import NDArray

Pixels = NDArray[np.uint8]
"""A picture (height, width, 3)."""
Tensor = NDArray[np.float32]
"""A neural network's input or output."""
MAX_PIXELS = 1 << 25
"""A frame's limit, which 8K video is within."""


def encode_jpeg(bgr: Pixels, quality: int) -> bytes:
    """Encode a BGR picture as a baseline 4:2:0 JPEG, at a quality from 0 to 100."""
    _, jpeg = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])
    return jpeg.tobytes()


def decode_jpeg(jpeg: bytes) -> Pixels:
    """Decode a picture as RGB, turned as its EXIF says. Raises ValueError if it is damaged or too large."""
    try:
        with PIL.Image.open(io.BytesIO(jpeg), formats=("JPEG", "PNG")) as header:
            fits = math.prod(header.size) <= MAX_PIXELS
    except Exception:  # Pillow's exceptions vary with the damage
        fits = False
    image = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR_RGB) if fits else None
    if image is None:
        raise ValueError("a frame that is not a picture")
    return np.asarray(image, np.uint8)


def resized(image: Pixels, scale: float) -> Pixels:
    """Return a picture with its sides multiplied by `scale`, averaging its pixels so that none alias."""
    if scale == 1:
        return image
    return np.asarray(cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), np.uint8)


def cut_window(
    image: Pixels, centre: NDArray[np.float64], image_from_window: NDArray[np.float64], side: int
) -> Pixels:
    """Resample a square window of `side` pixels, whose middle is the picture's pixel `centre` (u, v).

    `image_from_window` (2, 2) takes a step in the window to a step in the picture. Beyond the picture's
    edge, the window repeats the edge's pixels.
    """
    (a, b), (c, d) = image_from_window.tolist()
    area_ratio = abs(a * d - b * c)
    shrink = int(math.sqrt(area_ratio) + 0.5)
    if shrink > 1:  # sampling alone would alias, so cut a finer window and average it down
        fine = cut_window(image, centre, image_from_window / shrink, side * shrink)
        return np.asarray(cv2.resize(fine, (side, side), interpolation=cv2.INTER_AREA), np.uint8)
    u, v = centre.tolist()
    middle = (side - 1) / 2
    window = cv2.warpAffine(
        image,
        np.array([[a, b, u - (a * middle + b * middle)], [c, d, v - (c * middle + d * middle)]]),
        (side, side),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    return np.asarray(window, np.uint8)


def cut_window_precisely(
    image: Pixels, centre: NDArray[np.float64], image_from_window: NDArray[np.float64], side: int
) -> Pixels:
    """Resample a window as `cut_window` does, from only the band of rows that it covers.

    OpenCV computes the places to sample in float32, in which small row numbers are rounded least.
    """
    u, v = centre.tolist()
    rows_per_column, rows_per_row = image_from_window[1].tolist()
    reach_px = (abs(rows_per_column) + abs(rows_per_row)) * side / 2 + 1
    last_row = len(image) - 1
    top = min(max(math.floor(v - reach_px), 0), last_row)
    bottom = min(max(math.floor(v + reach_px), 0), last_row)
    return cut_window(image[top : bottom + 1], np.array([u, v - top]), image_from_window, side)
