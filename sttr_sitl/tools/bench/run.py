"""Runs the bench test. It sends the autopilot no setpoint and no request for a mode, so it cannot arm."""

import contextlib
import logging
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from sttr_sitl.autonomy.observer import Observer
from sttr_sitl.autonomy.perception.settings import CameraMount
from sttr_sitl.core.errors import AutopilotError, InputError
from sttr_sitl.core.stamped import Frame, Gyro
from sttr_sitl.drivers.camera.feed import Feed, FrameClock
from sttr_sitl.drivers.clock import Clock, HostClock
from sttr_sitl.drivers.vehicle.companion import CompanionLink
from sttr_sitl.drivers.vehicle.connection import Px4Connection
from sttr_sitl.drivers.vehicle.telemetry import Telemetry
from sttr_sitl.onboard import preflight
from sttr_sitl.onboard.run import camera_source, make_observer
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.tools.bench import camera
from sttr_sitl.tools.bench.computer import clocks_finding, disk_finding
from sttr_sitl.tools.bench.radio import RadioTest
from sttr_sitl.tools.bench.turning import TurnTracker, fit_mount
from sttr_sitl.tools.finding import Finding, Severity

_SAMPLE_FRAMES = 15
"""How many frames are judged and timed."""
_POLL_S = 0.1
_SAMPLING_LIMIT_S = 10.0
"""How long they have to come after the first, on top of the wait that was asked for."""


class BenchTest:
    """Tests one vehicle. It waits up to `wait_s` for each device and teammate, and speaks through `say`."""

    def __init__(
        self, settings: CompanionSettings, *, turn_s: float, wait_s: float, say: Callable[[str], None]
    ) -> None:
        self._settings = settings
        self._turn_s = turn_s
        self._wait_s = wait_s
        self._say = say
        self._findings: list[Finding] = []

    def run(self) -> list[Finding]:
        """Return the findings. Raises InputError if the config's own files cannot be used."""
        settings = self._settings
        observer = make_observer(settings, settings.camera.model())
        with ExitStack() as stack:
            radio = None
            with self._checking("radio"):
                radio = stack.enter_context(closing(RadioTest(settings)))
            telemetry = self._test_autopilot(stack)
            began_t = 0.0 if telemetry is None else telemetry.clock.now()
            began_at = time.monotonic()
            frames: list[Frame] = []
            with self._checking("camera"):
                frames = self._test_camera(observer, telemetry)
            if radio is not None:
                if not radio.has_heard_all:
                    self._say("Waiting for the teammates.")
                self._findings += radio.findings(self._wait_s)
            if telemetry is not None:
                self._findings.append(
                    clocks_finding(telemetry.clock.now() - began_t, time.monotonic() - began_at)
                )
        if frames:
            frame_bytes = statistics.mean(len(frame.jpeg) for frame in frames)
            self._findings.append(disk_finding(Path.cwd(), frame_bytes, settings.camera.rate_hz))
        return self._findings

    @contextlib.contextmanager
    def _checking(self, topic: str) -> Iterator[None]:
        """Make a finding of each warning that the onboard program would give, and of its refusal to start."""
        findings = self._findings

        class Collector(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                kind, _, text = record.getMessage().partition(": ")
                if kind in ("warning", "note"):
                    findings.append(Finding(topic, Severity.WARNING, _sentence(text)))

        logger = logging.getLogger("sttr_sitl")
        logger.addHandler(collector := Collector())
        try:
            yield
        except (InputError, AutopilotError) as error:
            findings.append(Finding(topic, Severity.PROBLEM, _sentence(str(error))))
        finally:
            logger.removeHandler(collector)

    def _pass(self, topic: str, evidence: str) -> None:
        """Note that all is well with a topic, unless something else has been found of it."""
        if all(finding.topic != topic for finding in self._findings):
            self._findings.append(Finding(topic, Severity.OK, evidence))

    def _test_autopilot(self, stack: ExitStack) -> Telemetry | None:
        """Run the onboard program's own checks. Returns the telemetry, or None if the gyro does not come."""
        settings = self._settings
        self._say("Waiting for the autopilot and its GPS.")
        link = None
        with self._checking("autopilot"):
            link = self._connect(stack)
        if link is None:
            return None
        telemetry = link.telemetry
        with self._checking("parameters"):
            preflight.check_parameters(link.connection)
            self._pass("parameters", "PX4 holds if the program dies, and the sticks can take over.")
        with self._checking("position"):
            preflight.await_position(link, self._wait_s)
            with self._checking("streams"):
                rates = preflight.fit_streams(link)
                self._pass(
                    "streams",
                    f"ODOMETRY comes at {rates.odometry_hz:.0f} Hz, and the gyro at {rates.gyro_hz:.0f} Hz.",
                )
            where = preflight.check_place(settings, telemetry)
            self._pass("position", _sentence(where))
        return telemetry if telemetry.rates().gyro_hz else None

    def _connect(self, stack: ExitStack) -> CompanionLink:
        settings = self._settings
        autopilot = settings.autopilot
        connection = stack.enter_context(closing(Px4Connection(autopilot.address, autopilot.system_id)))
        preflight.await_heartbeat(connection, self._wait_s)
        link = stack.enter_context(
            closing(CompanionLink(connection, settings.origin, settings.safety.watchdog_s))
        )
        link.release()
        preflight.wait("the vehicle's mode", lambda: link.telemetry.state().heartbeat_at > 0, self._wait_s)
        if link.telemetry.state().armed:
            raise InputError("the vehicle is armed. Disarm it, and take its propellers off")
        self._pass("autopilot", f"System {connection.system_id} is a PX4, and is disarmed.")
        return link

    def _test_camera(self, observer: Observer, telemetry: Telemetry | None) -> list[Frame]:
        """Judge the camera, and return some of its frames."""
        settings = self._settings
        video = settings.video
        clock: Clock = HostClock() if telemetry is None else telemetry.clock
        if telemetry is None:
            video = video.model_copy(update={"clock": FrameClock.OWN})
        self._say("Waiting for the camera.")
        with closing(Feed(camera_source(settings), video, settings.camera, clock)) as feed:
            frames, rate_hz = self._sample(feed)
            self._findings.append(camera.frames_finding(settings.camera, frames, rate_hz))
            self._findings += self._test_turning(feed, telemetry)
        self._findings.append(camera.computing_finding(settings, observer, frames))
        return frames

    def _sample(self, feed: Feed) -> tuple[list[Frame], float]:
        """Return some frames, and the rate in Hz at which they came. Raises InputError if too few do."""
        deadline = time.monotonic() + self._wait_s + _SAMPLING_LIMIT_S
        frames: list[Frame] = []
        counts = []
        while len(frames) < _SAMPLE_FRAMES:
            if time.monotonic() > deadline:
                raise InputError(f"only {len(frames)} frames came from {self._settings.video.source}")
            capture = feed.take(_POLL_S)
            if capture is not None and (not frames or capture.frame.t > frames[-1].t):
                frames.append(capture.frame)
                counts.append(feed.arrivals)
        return frames, (counts[-1] - counts[0]) / (frames[-1].t - frames[0].t)

    def _test_turning(self, feed: Feed, telemetry: Telemetry | None) -> list[Finding]:
        settings = self._settings
        if settings.camera.mount == CameraMount.GIMBAL:
            return [
                Finding(
                    "mount", Severity.WARNING, "Not measured, since a gimbal does not turn with the gyro."
                )
            ]
        if telemetry is None or not self._turn_s:
            return [camera.not_turned("--turn is 0" if telemetry else "there is no gyro to compare with")]
        self._say(f"Now turn the vehicle for {self._turn_s:g} s. {camera.HOW_TO_TURN}")
        tracker = TurnTracker(settings.camera.model())
        runs = [telemetry.gyro()]
        deadline = time.monotonic() + self._turn_s
        while time.monotonic() < deadline:
            if (capture := feed.take(_POLL_S)) is not None:
                tracker.add(capture.frame)
            runs.append(telemetry.gyro())
        self._say("Put it down.")
        gyro = Gyro(np.concatenate([run.times for run in runs]), np.concatenate([run.rates for run in runs]))
        return camera.turning_findings(settings, fit_mount(tracker.turns, gyro))


def _sentence(text: str) -> str:
    """Return a message as a sentence. One that begins with a key or a path keeps its first letter."""
    first_word = text.partition(" ")[0]
    return f"{text[:1].upper() + text[1:] if first_word.isalpha() else text}."
