"""The annotated footage of `detect`: every box with its score, as a video or as a folder of pictures."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from sttr_sitl.core.stamped import Detection, Image
from sttr_sitl.tools.footage.picture import Picture

_LONGEST_SIDE_PX = 1920
"""Larger footage is shrunk to this, which any player and encoder takes."""
_MARGIN_PX = 3
"""Between a box and its outline, so that a small drone is not hidden."""
_GREEN, _BLACK = (60, 255, 90), (0, 0, 0)
_TICK_S = Fraction(1, 90_000)
"""MPEG's clock."""
_UNTIMED_FPS = 30
"""For frames that state no time."""


def draw_boxes(image: Image, boxes: Sequence[Detection], size: tuple[int, int]) -> Image:
    """A copy of the image, resized to `size` (width, height), with each box outlined under its score."""
    drawn = np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA), np.uint8)
    scale = np.divide(size, image.shape[1::-1])
    for box in boxes:
        centre, reach = scale * (box.u, box.v), scale * (box.width, box.height) / 2 + _MARGIN_PX
        first, last = (np.round(centre + side * reach).astype(int).tolist() for side in (-1, 1))
        cv2.rectangle(drawn, first, last, _GREEN)
        for colour, offset in ((_BLACK, 1), (_GREEN, 0)):
            at = max(first[0], 0) + offset, max(first[1] - _MARGIN_PX, 12) + offset
            cv2.putText(drawn, f"{box.score:.2f}", at, cv2.FONT_HERSHEY_SIMPLEX, 0.4, colour, 1, cv2.LINE_AA)
    return drawn


def _shown_size(image: Image, multiple: int) -> tuple[int, int]:
    scale = min(1.0, _LONGEST_SIDE_PX / max(image.shape[:2]))
    width, height = (multiple * max(1, round(side * scale / multiple)) for side in image.shape[1::-1])
    return width, height


class BoxedPictures:
    """Writes a JPEG for each picture, named by its frame number and its own name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def add(self, picture: Picture, boxes: Sequence[Detection]) -> None:
        drawn = draw_boxes(picture.image, boxes, _shown_size(picture.image, 1))
        name = f"{picture.index:06}" + ("" if picture.file is None else f"-{picture.file.stem[:60]}")
        jpeg = cv2.imencode(".jpg", cv2.cvtColor(drawn, cv2.COLOR_RGB2BGR))[1]
        (self._folder / f"{name}.jpg").write_bytes(jpeg.tobytes())


class BoxedVideo:
    """Writes H.264 at the size of the first frame, with the frames' own timing."""

    def __init__(self, path: Path) -> None:
        self._container = av.open(f"file:{path}", "w", format="mp4")
        self._stream = self._container.add_stream("libx264", options={"preset": "superfast", "bf": "0"})
        self._stream.codec_context.time_base = _TICK_S
        self._start_s: float | None = None
        self._tick = -1

    def add(self, picture: Picture, boxes: Sequence[Detection]) -> None:
        stream, t = self._stream, picture.index / _UNTIMED_FPS if picture.t is None else picture.t
        if self._start_s is None:
            self._start_s = t
            stream.width, stream.height = _shown_size(picture.image, 2)  # H.264 needs even sides
        frame = av.VideoFrame.from_ndarray(draw_boxes(picture.image, boxes, (stream.width, stream.height)))
        self._tick = max(self._tick + 1, round((t - self._start_s) / _TICK_S))
        frame.pts, frame.time_base = self._tick, _TICK_S
        self._container.mux(stream.encode(frame))

    def close(self) -> None:
        with self._container:
            if self._start_s is not None:
                self._container.mux(self._stream.encode())
