"""Keeps a source's newest frame, and puts it on the autopilot's clock."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sttr_sitl.autonomy.perception.camera_settings import CameraSettings
from sttr_sitl.core import jpeg
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Frame, Image
from sttr_sitl.onboard.clock import ClockOffset
from sttr_sitl.onboard.interfaces import Capture, Clock
from sttr_sitl.onboard.settings import VideoSettings

READ_LIMIT_S = 3.0
"""A source that blocks for this long gives up, and is opened again."""
_OLDEST_S = 1.0
"""A frame that is further from now is no guide to where the target is."""


@dataclass(frozen=True)
class Shot:
    """A frame as its source delivers it."""

    stamp: float | None
    """On the source's clock. None if it states no time."""
    size: tuple[int, int]
    picture: bytes | Callable[[], Image]
    """A JPEG, or what makes the BGR pixels. That is called only for a frame that is taken."""


Source = Callable[[threading.Event], Iterator[Shot]]
"""Yields frames as they come, until the event is set."""


class Feed:
    """A `Camera`. A thread drains the source, so a slow observer drops frames and never falls behind."""

    def __init__(self, source: Source, video: VideoSettings, camera: CameraSettings, clock: Clock) -> None:
        self.arrivals, self.offset_s = 0, 0.0
        self._video, self._camera, self._clock = video, camera, clock
        self._changed, self._stop = threading.Condition(), threading.Event()
        self._newest: tuple[Shot, float, float] | Exception | None = None
        self._warned = False
        self._thread = threading.Thread(target=self._drain, args=(source,), daemon=True)
        self._thread.start()

    def take(self, limit_s: float) -> Capture | None:
        with self._changed:
            self._changed.wait_for(lambda: self._newest is not None, limit_s)
            newest, self._newest = self._newest, None
        if isinstance(newest, Exception):
            raise newest
        if newest is None:
            return None
        shot, arrived, exposed = newest
        if self._video.on_autopilot_clock and shot.stamp is not None:
            t = shot.stamp
        else:
            t = self._clock.at(exposed - self._video.latency_s)
        t += self._camera.clock_offset_s
        self.offset_s = 0.0 if shot.stamp is None else t - shot.stamp
        frame = self._frame(t, shot) if self._is_recent(t) else None
        return Capture(frame, arrived) if frame else None

    def close(self) -> None:
        self._stop.set()
        self._thread.join(2 * READ_LIMIT_S)

    def _drain(self, source: Source) -> None:
        offset, expected = ClockOffset(), (self._camera.width, self._camera.height)
        try:
            for shot in source(self._stop):
                arrived = time.monotonic()
                if shot.size != expected:
                    raise InputError(
                        "{}: its frames are {} × {}, but camera.width and camera.height say {} × {}".format(
                            self._video.source, *shot.size, *expected
                        )
                    )
                exposed = arrived if shot.stamp is None else shot.stamp - offset.add(shot.stamp, arrived)
                self.arrivals += 1
                self._offer((shot, arrived, exposed))
        except Exception as error:
            self._offer(error)

    def _offer(self, newest: tuple[Shot, float, float] | Exception) -> None:
        with self._changed:
            self._newest = newest
            self._changed.notify()

    def _is_recent(self, t: float) -> bool:
        age_s = self._clock.now() - t
        if abs(age_s) > _OLDEST_S and not self._warned:
            self._warned = True
            message = (
                "warning: %s: a frame is stamped %.1f s from now. Such frames are dropped. See video.clock"
            )
            logging.getLogger(__name__).warning(message, self._video.source, -age_s)
        return abs(age_s) <= _OLDEST_S

    def _frame(self, t: float, shot: Shot) -> Frame | None:
        """Perception reads the JPEG that is recorded, so that a replay is exact. None if it is damaged."""
        if not isinstance(shot.picture, bytes):
            return Frame(t, None, jpeg.encode(shot.picture(), self._camera.jpeg_quality))
        frame = Frame(t, None, shot.picture)
        try:
            height, width, _ = frame.image.shape
        except ValueError:
            return None
        return frame if (width, height) == shot.size else None
