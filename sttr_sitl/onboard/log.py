"""The onboard program's own folder: its settings, and a recording with no truth in it."""

import contextlib
import logging
import math
import pickle
import queue
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.autonomy.perception.networks import weight_versions
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Sensors
from sttr_sitl.onboard.authority import Control
from sttr_sitl.onboard.orders import Receipt
from sttr_sitl.onboard.settings import CompanionSettings, load_companion_settings
from sttr_sitl.recording import foxglove
from sttr_sitl.recording.codec import decode, encode
from sttr_sitl.recording.folder import (
    FLUSH_PERIOD_S,
    FORMAT_VERSION,
    ONBOARD_RECORDING,
    ONBOARD_SETTINGS,
    claim,
)
from sttr_sitl.recording.mcap_reader import McapReader
from sttr_sitl.recording.mcap_writer import McapWriter
from sttr_sitl.recording.observer_topics import observer_messages, read_observer

_PERIOD_TOPIC = "/period"
_KEPT_PERIODS = 600
"""How many periods may wait for a stalled disk. That is a minute at 10 Hz, and about 35 MB at 640 × 480."""
_CLOSING_LIMIT_S = 10.0
"""How long the end of the program waits for the disk."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Health:
    """How the program kept up. Counts are since it started."""

    control: Control
    latency_s: float | None
    """Wall time from the frame's arrival to its setpoint, with the radio's wait at its set length."""
    frame_age_s: float | None
    """From the frame's exposure to its setpoint, on the autopilot's clock. Both are None with no frame."""
    frames: int
    dropped: int
    camera_offset_s: float
    offsets_s: Mapping[str, float]
    """Each teammate's clock minus this observer's."""
    rejects: Mapping[str, int]
    clock_rate: float
    resets: int = 0
    """How often PX4 has reset its estimator."""
    sent: int | None = None
    """How many messages it has sent. None in recordings up to release 0.4, which sent one in each period."""


@dataclass(frozen=True)
class OnboardPeriod:
    """One camera period of the onboard program, as it is recorded."""

    sensors: Sensors
    heard: Mapping[str, tuple[bytes, ...]]
    """By channel."""
    output: Output
    health: Health
    receipts: tuple[Receipt, ...] = ()
    """The orders that came since the last period, in order."""


@dataclass(frozen=True)
class PeriodEnd:
    """Written after a period's other messages, so a reader knows that it has them all."""

    heard: Mapping[str, tuple[bytes, ...]]
    health: Health
    receipts: tuple[Receipt, ...] = ()


class LogWriter:
    """Claims a folder, and records every period in it."""

    def __init__(
        self, folder: Path, settings: CompanionSettings, camera: Camera, replay_of: str | None = None
    ) -> None:
        versions = {"sttr-sitl": version("sttr-sitl")} | weight_versions(settings.perception)
        claim(folder, text := settings.recorded(), ONBOARD_SETTINGS)
        self._name = settings.name
        self._camera = camera
        self._flushed_t = -math.inf
        self._file = McapWriter(folder / ONBOARD_RECORDING)
        self._file.note("run", {"format_version": str(FORMAT_VERSION), "camera": encode(camera).decode()})
        self._file.note("versions", versions)
        if replay_of is not None:
            self._file.note("replay", {"of": replay_of.encode(errors="replace").decode()})
        self._file.attach(ONBOARD_SETTINGS, text)

    def add(self, period: OnboardPeriod) -> None:
        t = period.sensors.t
        name = self._name
        messages = observer_messages(name, period.sensors, period.output)
        if self._flushed_t == -math.inf:
            messages[f"/{name}/calibration"] = foxglove.calibration(t, name, self._camera)
        self._file.add(t, messages | {_PERIOD_TOPIC: PeriodEnd(period.heard, period.health, period.receipts)})
        if t - self._flushed_t >= FLUSH_PERIOD_S:
            self._flushed_t = t
            self._file.flush()

    def close(self) -> None:
        self._file.close()


class BackgroundLog:
    """Runs a `LogWriter` in a thread of its own, so that a full or stalled disk costs only the recording.

    The recording then ends where it is. One with a gap would not replay to the same decisions.
    """

    def __init__(self, writer: LogWriter) -> None:
        self.recording = True
        self._writer = writer
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, period: OnboardPeriod) -> None:
        if self.recording and self._waiting.qsize() >= _KEPT_PERIODS:
            self._end("the disk does not keep up")
        if not self.recording:
            return
        if (frame := period.sensors.frame) is not None:  # its pixels are large, and are not recorded
            period = replace(period, sensors=replace(period.sensors, frame=replace(frame, pixels=None)))
        self._waiting.put(pickle.dumps(period))  # a copy, which the next period cannot change

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(_CLOSING_LIMIT_S)

    def _run(self) -> None:
        try:
            with contextlib.closing(self._writer):
                while (data := self._waiting.get()) is not None:
                    self._writer.add(pickle.loads(data))
        except Exception as error:
            self._end(str(error))

    def _end(self, cause: str) -> None:
        self.recording = False
        _log.warning("warning: the recording ends here, and the flight goes on: %s", cause)


class Log(McapReader):
    """Reads such a folder, even one whose program was killed."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / ONBOARD_RECORDING)
        self.settings = load_companion_settings(folder / ONBOARD_SETTINGS)

    def periods(self, *, pixels: bool = True) -> Iterator[OnboardPeriod]:
        """Yield every whole period. With `pixels=False`, frames are not decoded, and so not checked."""

        def read(messages: dict[str, bytes]) -> OnboardPeriod:
            sensors, output = read_observer(messages, self.settings.name, pixels)
            end = decode(messages[_PERIOD_TOPIC], PeriodEnd)
            return OnboardPeriod(sensors, end.heard, output, end.health, end.receipts)

        return self.groups(_PERIOD_TOPIC, read)
