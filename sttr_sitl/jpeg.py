"""JPEG in strips that decode on their own, since a tracker reads only a few rows of each frame."""

import re
import struct

import cv2
import numpy as np
from numpy.typing import NDArray

_STRIP = 16
"""The side of a block of pixels with its half-size colour. A restart marker ends each row of blocks."""
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_FRAME, _SCAN, _END = 0xC0, 0xDA, b"\xff\xd9"


def encode(bgr: NDArray[np.uint8], quality: int) -> bytes:
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_RST_INTERVAL, -(-bgr.shape[1] // _STRIP)]
    return cv2.imencode(".jpg", bgr, options)[1].tobytes()


def decode(jpeg: bytes) -> NDArray[np.uint8]:
    """RGB."""
    if not jpeg or (image := cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR_RGB)) is None:
        raise ValueError("a frame that is not a picture")
    return np.asarray(image, np.uint8)


class Strips:
    """Decodes the bytes that `encode` gave, as far as they are asked for."""

    def __init__(self, jpeg: bytes) -> None:
        at, starts = 2, {}
        while _SCAN not in starts:
            starts[jpeg[at + 1]] = at
            at += 2 + int.from_bytes(jpeg[at + 2 : at + 4])
        self._header, self._height_at = bytearray(jpeg[:at]), starts[_FRAME] + 5
        self._strips = _RESTART.split(jpeg[at : -len(_END)])
        self._image = np.empty((*struct.unpack_from(">HH", jpeg, self._height_at), 3), np.uint8)
        self._first, self._last = len(self._strips), 0

    def rows(self, top: int, bottom: int) -> NDArray[np.uint8]:
        """Exactly those rows of the whole picture. Colour is interpolated, which takes one more each way."""
        first, last = max(top - 1, 0) // _STRIP, min(bottom // _STRIP + 1, len(self._strips))
        if first < self._first or last > self._last:
            first, last = self._first, self._last = min(first, self._first), max(last, self._last)
            part = self._image[first * _STRIP : last * _STRIP]
            struct.pack_into(">H", self._header, self._height_at, len(part))
            marked = (strip + bytes([0xFF, 0xD0 + n % 8]) for n, strip in enumerate(self._strips[first:last]))
            part[:] = decode(b"".join([self._header, *marked])[:-2] + _END)
        return self._image[top:bottom]
