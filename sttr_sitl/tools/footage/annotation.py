"""Draws boxes on footage, and writes it as a video or as a folder of pictures.

`perceive` shows the target's box and flow in green, and other boxes in orange. `detect` shows every box
with its score.
"""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from sttr_sitl.autonomy.perception.pipeline import PerceptionResult
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Detection, Frame, Image
from sttr_sitl.formats.pictures import Picture

_WIDEST_PX = 1280
"""Wider footage is shrunk to this, so that encoding takes less time than perception."""
_TICKS_PER_S = 90_000
"""MPEG's usual clock, which the common frame rates divide."""
_TICK_S = Fraction(1, _TICKS_PER_S)
_TARGET = (60, 255, 90)
_OTHER = (255, 160, 30)
_WHITE = (255, 255, 255)
_BLACK = (0, 0, 0)
_BOX_MARGIN_PX = 3
"""Between a box and its outline, so that a small drone is not hidden."""
_CAPTION_PX = 20
"""The height of one line of text."""
_FLOW_MAGNIFIED = 3
"""One frame's flow is a few pixels, and would be hidden inside the box."""
_BT601 = 6
_LIMITED_RANGE = 1
"""FFmpeg's codes for the colours that it converts RGB to. A player guesses if they are not stated."""
_LONGEST_SIDE_PX = 1920
"""Larger footage is shrunk to this, which any player and encoder takes."""
_UNTIMED_FPS = 30
"""For frames that state no time."""


class AnnotatedVideo:
    """Writes H.264 that keeps the frames' own timing."""

    def __init__(self, path: Path, camera: Camera) -> None:
        self._scale = min(1.0, _WIDEST_PX / camera.width)
        width, height = (2 * max(1, round(side * self._scale / 2)) for side in (camera.width, camera.height))
        self._size = (width, height)
        self._first_t = 0.0
        self._tick = -1
        self._container = av.open(f"file:{path}", "w", format="mp4")
        options = {"preset": "superfast", "crf": "21", "bf": "0"}
        stream = self._stream = self._container.add_stream("libx264", options=options)
        stream.width = width
        stream.height = height + _CAPTION_PX
        stream.pix_fmt = "yuv420p"
        stream.codec_context.time_base = _TICK_S
        stream.codec_context.colorspace = _BT601
        stream.codec_context.color_range = _LIMITED_RANGE

    def add(self, index: int, frame: Frame, percept: PerceptionResult | None) -> None:
        """Draw and encode one frame. `percept` is None for a frame that has no pose."""
        shrunk = cv2.resize(frame.image, self._size, interpolation=cv2.INTER_AREA)
        image = np.pad(np.asarray(shrunk, np.uint8), ((0, _CAPTION_PX), (0, 0), (0, 0)))
        if percept is not None:
            self._draw(image, percept)
        _text(image, f"frame {index}   t {frame.t:.2f} s   {_status(percept)}", (6, len(image) - 6), _WHITE)
        self._first_t = frame.t if self._tick < 0 else self._first_t
        self._tick = max(self._tick + 1, round((frame.t - self._first_t) * _TICKS_PER_S))
        picture = av.VideoFrame.from_ndarray(image, format="rgb24")
        picture.pts = self._tick
        picture.time_base = _TICK_S
        self._container.mux(self._stream.encode(picture))

    def close(self) -> None:
        with self._container:
            self._container.mux(self._stream.encode())

    def _draw(self, image: Image, percept: PerceptionResult) -> None:
        sighting = percept.sighting
        for box in percept.detections:
            if sighting is None or box != sighting.box:
                _text(image, f"{box.u:.0f},{box.v:.0f}", self._box(image, box, _OTHER), _OTHER)
        if sighting is not None:
            self._box(image, box := sighting.box, _TARGET)
            if sighting.flow is not None:
                tip = self._point(*((box.u, box.v) + _FLOW_MAGNIFIED * sighting.flow))
                cv2.arrowedLine(image, self._point(box.u, box.v), tip, _TARGET, 1, cv2.LINE_AA)

    def _box(self, image: Image, box: Detection, colour: tuple[int, int, int]) -> tuple[int, int]:
        """Draw it, and return the place for its label."""
        across, down = (side / 2 + _BOX_MARGIN_PX / self._scale for side in (box.width, box.height))
        left, top = self._point(box.u - across, box.v - down)
        cv2.rectangle(image, (left, top), self._point(box.u + across, box.v + down), colour)
        return left, top - _BOX_MARGIN_PX

    def _point(self, u: float, v: float) -> tuple[int, int]:
        return round(u * self._scale), round(v * self._scale)


def _status(percept: PerceptionResult | None) -> str:
    if percept is None:
        return "no pose in the logs"
    if (measurement := percept.measurement) is None:
        return "no target"
    return "no rate" if measurement.rate is None else f"rate {np.degrees(length(measurement.rate)):.1f} deg/s"


def _text(image: Image, text: str, at: tuple[int, int], colour: tuple[int, int, int]) -> None:
    for shade, shift in ((_BLACK, 1), (colour, 0)):
        cv2.putText(
            image, text, (at[0] + shift, at[1] + shift), cv2.FONT_HERSHEY_SIMPLEX, 0.45, shade, 1, cv2.LINE_AA
        )


def draw_boxes(image: Image, boxes: Sequence[Detection], size: tuple[int, int]) -> Image:
    """Make a copy of the image, resized to `size` (width, height), with each box outlined under its score."""
    drawn = np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA), np.uint8)
    scale = np.divide(size, image.shape[1::-1])
    for box in boxes:
        centre = scale * (box.u, box.v)
        reach = scale * (box.width, box.height) / 2 + _BOX_MARGIN_PX
        first, last = (np.round(centre + side * reach).astype(int).tolist() for side in (-1, 1))
        cv2.rectangle(drawn, first, last, _TARGET)
        for colour, offset in ((_BLACK, 1), (_TARGET, 0)):
            at = max(first[0], 0) + offset, max(first[1] - _BOX_MARGIN_PX, 12) + offset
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
        stream = self._stream
        t = picture.index / _UNTIMED_FPS if picture.t is None else picture.t
        if self._start_s is None:
            self._start_s = t
            stream.width, stream.height = _shown_size(picture.image, 2)  # H.264 needs even sides
        frame = av.VideoFrame.from_ndarray(draw_boxes(picture.image, boxes, (stream.width, stream.height)))
        self._tick = max(self._tick + 1, round((t - self._start_s) / _TICK_S))
        frame.pts = self._tick
        frame.time_base = _TICK_S
        self._container.mux(stream.encode(frame))

    def close(self) -> None:
        with self._container:
            if self._start_s is not None:
                self._container.mux(self._stream.encode())
