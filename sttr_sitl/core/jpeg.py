"""Encoding and decoding JPEG. A tracker reads few rows of each frame, so rows can be decoded alone."""

import re
import struct

import cv2
import numpy as np
from numpy.typing import NDArray

STRIP = 16
"""The side of a block of pixels with its half-size colour. A restart marker ends each row of blocks."""
_MARKER = re.compile(rb"\xff([^\x00])")
_START, _END = b"\xff\xd8", b"\xff\xd9"
_FRAME, _SCAN, _RESTART_INTERVAL, _RESTART = 0xC0, 0xDA, 0xDD, 0xD0
_OTHER_PLAIN_SEGMENTS = (0xE0, 0xDB, 0xC4)
"""JFIF, and the quantisation and Huffman tables. Any other, such as EXIF, may change the picture."""
_HALF_SIZE_COLOUR = b"\x22\x11\x11"
"""The sampling factors of 4:2:0."""


def encode(bgr: NDArray[np.uint8], quality: int) -> bytes:
    """A baseline 4:2:0 JPEG of `bgr` (height, width, 3), with a restart marker after each strip of rows."""
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_RST_INTERVAL, -(-bgr.shape[1] // STRIP)]
    return cv2.imencode(".jpg", bgr, options)[1].tobytes()


def decode(jpeg: bytes) -> NDArray[np.uint8]:
    """The whole picture as RGB (height, width, 3), turned as its EXIF says. Raises ValueError."""
    if not jpeg or (image := cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR_RGB)) is None:
        raise ValueError("a frame that is not a picture")
    return np.asarray(image, np.uint8)


class Strips:
    """Decodes rows of any JPEG: only the strips needed if it is laid out as by `encode`, and else all."""

    def __init__(self, jpeg: bytes) -> None:
        if (layout := _split(jpeg)) is None:
            self._image = decode(jpeg)
            self._strips: list[bytes] = []
            return
        self._header, self._height_at, self._strips = layout
        self._image = np.empty((*struct.unpack_from(">HH", jpeg, self._height_at), 3), np.uint8)
        self._first, self._last = len(self._strips), 0

    def rows(self, top: int, bottom: int) -> NDArray[np.uint8]:
        """Exactly `decode(jpeg)[top:bottom]`."""
        top, bottom, _ = slice(top, bottom).indices(len(self._image))
        if self._strips and top < bottom:  # colour is interpolated, which takes one more row each way
            self._decode(max(top - 1, 0) // STRIP, min(bottom // STRIP + 1, len(self._strips)))
        return self._image[top:bottom]

    def _decode(self, first: int, last: int) -> None:
        if first < self._first or last > self._last:
            first, last = min(first, self._first), max(last, self._last)
            part = self._image[first * STRIP : last * STRIP]
            struct.pack_into(">H", self._header, self._height_at, len(part))
            marked = (
                strip + bytes([0xFF, _RESTART + n % 8]) for n, strip in enumerate(self._strips[first:last])
            )
            part[:] = decode(b"".join([self._header, *marked])[:-2] + _END)
            self._first, self._last = first, last


def _split(jpeg: bytes) -> tuple[bytearray, int, list[bytes]] | None:
    """The header, where it states the height, and each strip's data. None unless laid out as by `encode`."""
    at, segments, height_at = len(_START), {}, 0
    while _SCAN not in segments:
        if len(jpeg) < at + 4 or jpeg[at] != 0xFF:
            return None
        kind, end = jpeg[at + 1], at + 2 + int.from_bytes(jpeg[at + 2 : at + 4])
        if kind not in (_FRAME, _SCAN, _RESTART_INTERVAL, *_OTHER_PLAIN_SEGMENTS):
            return None
        height_at = at + 5 if kind == _FRAME else height_at
        segments[kind], at = jpeg[at + 4 : end], end
    frame = segments.get(_FRAME, b"")
    if not jpeg.startswith(_START) or frame[7::3] != _HALF_SIZE_COLOUR or segments[_SCAN][:1] != b"\x03":
        return None
    rows, columns = (-(-side // STRIP) for side in struct.unpack_from(">HH", frame, 1))
    parts = _MARKER.split(jpeg[at:])
    markers = bytes(_RESTART + n % 8 for n in range(rows - 1)) + _END[1:]
    if not rows or segments.get(_RESTART_INTERVAL) != columns.to_bytes(2) or b"".join(parts[1::2]) != markers:
        return None
    return bytearray(jpeg[:at]), height_at, parts[:-1:2]
