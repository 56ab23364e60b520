"""Keeps a camera's newest frame, and puts it on the autopilot's clock."""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, model_validator

from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.config.section import Section, UserFile
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.images import encode_jpeg
from sttr_sitl.core.stamped import Frame, Image
from sttr_sitl.drivers.clock import Clock, ClockOffset

READ_LIMIT_S = 3.0
"""A source that blocks for this long gives up, and is opened again."""
_OLDEST_S = 1.0
"""A frame that is further from now is no guide to where the target is."""
_CREDENTIALS = re.compile(r"(?<=//)[^/]*@|\?.*")
"""Where a stream's address may hold a password or a token."""
_OptionText = Annotated[str, Field(max_length=10_000)]
_log = logging.getLogger(__name__)


class FrameClock(StrEnum):
    """The clock that stamps a camera's frames."""

    OWN = "own"
    AUTOPILOT = "autopilot"


class VideoSettings(Section):
    """Where the frames come from. Give one of `topic`, `device`, `url` and `file`."""

    topic: str | None = Field(default=None, max_length=1000)
    """A Gazebo camera's image topic."""
    device: UserFile | None = None
    """A V4L2 camera, such as `/dev/video0`."""
    url: str | None = Field(default=None, max_length=2000)
    """A stream that FFmpeg opens, such as `rtsp://192.168.144.25:8554/main`."""
    file: UserFile | None = None
    """A video, played once at its own speed."""
    options: dict[_OptionText, _OptionText] = Field(default={}, max_length=50)
    """FFmpeg's options, such as `{input_format: mjpeg}` or `{rtsp_transport: tcp}`."""
    clock: FrameClock | None = None
    """Whose clock stamps the frames. Its own is measured. Default: the autopilot's for a `topic` alone."""
    latency_s: float = Field(default=0.0, ge=0, le=0.9)
    """With its own clock: the least time from an exposure to its frame's arrival, which that cannot show."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(each is not None for each in (self.topic, self.device, self.url, self.file)) != 1:
            raise ValueError("needs exactly one of topic, device, url and file")
        return self

    @property
    def source(self) -> str:
        """The source, for messages: without any password."""
        return str(self.topic or self.device or self.file or _CREDENTIALS.sub("", self.url or ""))

    @property
    def on_autopilot_clock(self) -> bool:
        return self.topic is not None if self.clock is None else self.clock == FrameClock.AUTOPILOT


@dataclass(frozen=True)
class Shot:
    """A frame as its source delivers it."""

    stamp: float | None
    """The time in s on the source's clock, or None if it states no time."""
    size: tuple[int, int]
    """The width and the height in pixels."""
    picture: bytes | Callable[[], Image]
    """A JPEG, or a function that makes the BGR pixels. That is called only for a frame that is taken."""


ShotSource = Callable[[threading.Event], Iterator[Shot]]
"""A function that yields frames as they come, until the event is set."""


@dataclass(frozen=True)
class Capture:
    """A frame on the autopilot's clock."""

    frame: Frame
    arrived: float
    """When the program got it, by `time.monotonic`."""


@dataclass(frozen=True)
class _TimedShot:
    """A shot with the times of its arrival and its exposure, both by `time.monotonic`."""

    shot: Shot
    arrived: float
    exposed: float


class Feed:
    """A camera's frames. A thread drains the source, so a slow observer drops frames and never lags."""

    def __init__(
        self, source: ShotSource, video: VideoSettings, camera: CameraSettings, clock: Clock
    ) -> None:
        self.arrivals = 0
        """How many frames have come, taken or not."""
        self.offset_s = 0.0
        """The autopilot's clock minus the camera's."""
        self._video = video
        self._camera = camera
        self._clock = clock
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self._newest: _TimedShot | Exception | None = None
        self._warned = False
        self._thread = threading.Thread(target=self._drain, args=(source,), daemon=True)
        self._thread.start()

    def take(self, limit_s: float) -> Capture | None:
        """Return the newest frame that has not been taken, waiting up to `limit_s` for one.

        If the source has failed, this raises its exception.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._newest is not None, limit_s)
            newest = self._newest
            self._newest = None
        if isinstance(newest, Exception):
            raise newest
        if newest is None:
            return None
        shot = newest.shot
        if self._video.on_autopilot_clock and shot.stamp is not None:
            t = shot.stamp
        else:
            t = self._clock.at(newest.exposed - self._video.latency_s)
        t += self._camera.clock_offset_s
        self.offset_s = 0.0 if shot.stamp is None else t - shot.stamp
        frame = self._frame(t, shot) if self._is_recent(t) else None
        return Capture(frame, newest.arrived) if frame else None

    def close(self) -> None:
        self._stop.set()
        self._thread.join(2 * READ_LIMIT_S)

    def _drain(self, source: ShotSource) -> None:
        offset = ClockOffset()
        try:
            for shot in source(self._stop):
                arrived = time.monotonic()
                self._check_size(shot)
                exposed = arrived if shot.stamp is None else shot.stamp - offset.add(shot.stamp, arrived)
                self.arrivals += 1
                self._offer(_TimedShot(shot, arrived, exposed))
        except Exception as error:
            self._offer(error)

    def _check_size(self, shot: Shot) -> None:
        width, height = shot.size
        if (width, height) != (self._camera.width, self._camera.height):
            raise InputError(
                f"{self._video.source}: its frames are {width} × {height}, but camera.width and "
                f"camera.height say {self._camera.width} × {self._camera.height}"
            )

    def _offer(self, newest: _TimedShot | Exception) -> None:
        with self._changed:
            self._newest = newest
            self._changed.notify()

    def _is_recent(self, t: float) -> bool:
        ahead_s = t - self._clock.now()
        if abs(ahead_s) > _OLDEST_S and not self._warned:
            self._warned = True
            text = "warning: %s: a frame is stamped %.1f s from now. Such frames are dropped. See video.clock"
            _log.warning(text, self._video.source, ahead_s)
        return abs(ahead_s) <= _OLDEST_S

    def _frame(self, t: float, shot: Shot) -> Frame | None:
        """Return the shot as a JPEG, or None if it is damaged.

        Perception then reads the very JPEG that is recorded, which makes a replay exact.
        """
        if not isinstance(shot.picture, bytes):
            return Frame(t, None, encode_jpeg(shot.picture(), self._camera.jpeg_quality))
        frame = Frame(t, None, shot.picture)
        try:
            height, width, _ = frame.image.shape
        except ValueError:
            return None
        return frame if (width, height) == shot.size else None
