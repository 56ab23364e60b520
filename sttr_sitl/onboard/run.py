"""Puts the onboard program together from its settings, and runs it until a signal."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import cv2

from sttr_sitl.autonomy.estimation.registry import check_estimators
from sttr_sitl.autonomy.observer import Observer
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.drivers.camera.feed import Feed, ShotSource
from sttr_sitl.drivers.radio.udp import UdpRadio, read_key
from sttr_sitl.drivers.vehicle.companion import CompanionLink
from sttr_sitl.drivers.vehicle.link import AutopilotLink
from sttr_sitl.onboard.checks import check_vehicle
from sttr_sitl.onboard.log import LogWriter
from sttr_sitl.onboard.program import Program
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.onboard.status import StatusLine
from sttr_sitl.recording.folder import refuse_results

LAND_SIGNAL = signal.SIGUSR1
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


def make_observer(settings: CompanionSettings, camera: Camera) -> Observer:
    check_estimators(settings.estimator)
    return Observer(settings.name, settings.onboard_config(camera), load_networks(settings.perception))


def run_onboard(settings: CompanionSettings, out: Path) -> None:
    """Fly until a signal raises KeyboardInterrupt. However it ends, the vehicle is left holding."""
    signal.signal(LAND_SIGNAL, signal.SIG_IGN)
    for stop in _STOP_SIGNALS:
        if signal.getsignal(stop) == signal.SIG_DFL:
            signal.signal(stop, signal.default_int_handler)
    cv2.setNumThreads(1)  # its idle threads spin
    refuse_results(out)
    key = read_key(settings.radio.key_file)
    camera = settings.camera.model()
    source = _source(settings)
    observer = make_observer(settings, camera)
    link = AutopilotLink(settings.autopilot.address, origin=settings.origin)
    with ExitStack() as stack:
        autopilot = stack.enter_context(
            closing(CompanionLink(settings.name, link, settings.safety.watchdog_s))
        )
        print(f"{settings.name}: waiting for the autopilot at {link.url}", file=sys.stderr, flush=True)
        autopilot.connect()
        check_vehicle(settings, autopilot)
        radio = stack.enter_context(
            closing(UdpRadio(settings.radio, settings.membership, key, autopilot.clock))
        )
        feed = stack.enter_context(closing(Feed(source, settings.video, settings.camera, autopilot.clock)))
        log = stack.enter_context(closing(LogWriter(out, settings, camera)))
        status = StatusLine(settings.name, out, autopilot)
        program = Program(settings, observer, autopilot.clock, feed, autopilot, radio)
        signal.signal(LAND_SIGNAL, lambda *_: setattr(program, "land_ordered", True))
        with _holding_afterwards(autopilot):
            while True:
                if period := program.step():
                    log.add(period)
                status.update(period)


def _source(settings: CompanionSettings) -> ShotSource:
    if settings.video.topic is not None:
        from sttr_sitl.drivers.camera.gazebo import gazebo_source

        return gazebo_source(settings.video.topic)
    from sttr_sitl.drivers.camera.ffmpeg import ffmpeg_source

    return ffmpeg_source(settings.video, settings.camera)


@contextmanager
def _holding_afterwards(autopilot: CompanionLink) -> Iterator[None]:
    """Stop the vehicle before anything else is closed. A second signal does not cut that short."""
    try:
        yield
    finally:
        for stop in _STOP_SIGNALS:
            signal.signal(stop, signal.SIG_IGN)
        autopilot.hold()
        autopilot.let_go()
