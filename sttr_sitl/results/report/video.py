"""One camera's recorded frames as H.264, which every current browser plays, with what to draw on each."""

import base64
import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction
from typing import IO, Any

import av
from av.video.reformatter import VideoReformatter

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Detection

BUDGET_BYTES = 5_000_000
"""For all cameras together. A long run goes past it rather than fall below the lowest bit rate."""
MAX_FRAMES = 3000
"""Per camera. A longer pursuit shows every second frame, every third, and so on."""
MAX_WIDTH = 960
"""Wider frames are shrunk, since the page's column never shows more."""
_LOWEST_BIT_S = 150_000
"""Below this, a small drone is lost in the compression."""
_SEARCH_S = 5.0
_BASE64_BYTES = 3 << 18
"""A multiple of 3, so that the encoded blocks join without padding."""
_BT601 = 6
_LIMITED_RANGE = 1
_MOST_WAITING = 16
"""Frames. A few keep every camera's thread at work, and more would only take memory."""


class Video:
    """Encodes in a thread of its own, beside the other cameras. `frames` is complete after `close`."""

    def __init__(
        self, file: IO[bytes], camera: Camera, rate_hz: int, duration_s: float, cameras: int
    ) -> None:
        """`cameras` is how many share the page."""
        self.frames: list[dict[str, Any]] = []
        self._file = file
        self._rate_hz = rate_hz
        self._stride = math.ceil(duration_s * self._rate_hz / MAX_FRAMES)
        self._next_tick = 0
        self._thread = ThreadPoolExecutor(1)
        self._waiting: deque[Future[None]] = deque()
        self._decoder = av.CodecContext.create("mjpeg", "r")
        self._reformatter = VideoReformatter()
        self._container = av.open(file, "w", format="mp4")
        share = 8 * BUDGET_BYTES / cameras / (duration_s + _SEARCH_S)
        bit_s = str(round(max(share, _LOWEST_BIT_S / self._stride)))
        options = {"preset": "ultrafast", "crf": "27", "maxrate": bit_s, "bufsize": bit_s, "g": "30"}
        stream = self._stream = self._container.add_stream("libx264", self._rate_hz, options)
        scale = min(1.0, MAX_WIDTH / camera.width)
        stream.width, stream.height = (2 * round(side * scale / 2) for side in (camera.width, camera.height))
        stream.pix_fmt = "yuv420p"
        stream.codec_context.colorspace = _BT601
        stream.codec_context.color_range = _LIMITED_RANGE

    def add(self, t: float, jpeg: bytes, output: Output) -> None:
        """A frame that cannot be decoded is left out."""
        self._waiting.append(self._thread.submit(self._encode, t, jpeg, output))
        if len(self._waiting) > _MOST_WAITING:
            self._waiting.popleft().result()

    def close(self) -> None:
        self._thread.shutdown()
        with self._container:
            while self._waiting:
                self._waiting.popleft().result()
            if self.frames:
                self._container.mux(self._stream.encode())

    def base64(self) -> Iterator[str]:
        self._file.seek(0)
        while block := self._file.read(_BASE64_BYTES):
            yield base64.b64encode(block).decode()

    def _encode(self, t: float, jpeg: bytes, output: Output) -> None:
        tick = round((t - self.frames[0]["t"]) * self._rate_hz) if self.frames else 0
        if tick < self._next_tick:
            return
        try:
            (picture,) = self._decoder.decode(av.Packet(jpeg))
        except (av.FFmpegError, ValueError):
            return
        size = self._stream.width, self._stream.height
        picture = self._reformatter.reformat(picture, *size, "yuv420p", dst_color_range=_LIMITED_RANGE)
        picture.pts = tick
        picture.time_base = Fraction(1, self._rate_hz)
        picture.pict_type = av.video.frame.PictureType.NONE  # or every frame stays a key frame, as in JPEG
        self._container.mux(self._stream.encode(picture))
        self._next_tick = tick + self._stride
        self.frames.append(_overlay(t, output))


def _overlay(t: float, output: Output) -> dict[str, Any]:
    sighting = output.sighting
    overlay: dict[str, Any] = {"t": round(t, 3)}
    if others := [_box(box) for box in output.detections if sighting is None or box != sighting.box]:
        overlay["others"] = others
    if sighting is not None:
        overlay["box"] = _box(sighting.box)
        if sighting.flow is not None:
            overlay["flow"] = sighting.flow.round(2).tolist()
    return overlay


def _box(box: Detection) -> list[float]:
    return [round(float(value), 2) for value in (box.u, box.v, box.width, box.height, box.score)]
