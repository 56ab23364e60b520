"""Encoding and decoding JPEG."""

import cv2
import numpy as np
from numpy.typing import NDArray


def encode(bgr: NDArray[np.uint8], quality: int) -> bytes:
    """Encode a BGR picture (height, width, 3) as a baseline 4:2:0 JPEG, at a quality from 0 to 100."""
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def decode(jpeg: bytes) -> NDArray[np.uint8]:
    """Decode a picture as RGB (height, width, 3), turned as its EXIF says. Raises ValueError."""
    if not jpeg or (image := cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR_RGB)) is None:
        raise ValueError("a frame that is not a picture")
    return np.asarray(image, np.uint8)
