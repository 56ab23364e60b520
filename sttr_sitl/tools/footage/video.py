"""The annotated video: the target's box and flow in green, and other boxes in orange."""

from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from sttr_sitl.autonomy.perception.pipeline import PerceptionResult
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Detection, Frame, Image

MAX_WIDTH = 1280
"""Wider footage is shrunk to this, so that encoding takes less time than perception."""
_TICKS_PER_S = 90_000
"""MPEG's usual clock, which the common frame rates divide."""
_TARGET, _OTHER, _WHITE, _BLACK = (60, 255, 90), (255, 160, 30), (255, 255, 255), (0, 0, 0)
_BOX_MARGIN_PX, _CAPTION_PX = 3, 20
_FLOW_MAGNIFIED = 3
"""One frame's flow is a few pixels, and would be hidden inside the box."""
_BT601, _LIMITED_RANGE = 6, 1
"""FFmpeg's codes for the colours that it converts RGB to. A player guesses if they are not stated."""


class AnnotatedVideo:
    """Writes H.264 that keeps the frames' own timing."""

    def __init__(self, path: Path, camera: Camera) -> None:
        self._scale = min(1.0, MAX_WIDTH / camera.width)
        width, height = (2 * max(1, round(side * self._scale / 2)) for side in (camera.width, camera.height))
        self._size, self._first_t, self._tick = (width, height), 0.0, -1
        self._container = av.open(f"file:{path}", "w", format="mp4")
        options = {"preset": "superfast", "crf": "21", "bf": "0"}
        stream = self._stream = self._container.add_stream("libx264", options=options)
        stream.width, stream.height, stream.pix_fmt = width, height + _CAPTION_PX, "yuv420p"
        stream.codec_context.time_base = Fraction(1, _TICKS_PER_S)
        stream.codec_context.colorspace, stream.codec_context.color_range = _BT601, _LIMITED_RANGE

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
        picture.pts, picture.time_base = self._tick, Fraction(1, _TICKS_PER_S)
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
