"""Puts the onboard program together from its settings, and runs it until a signal."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import cv2

from sttr_sitl.autonomy.estimation.registry import check_estimators
from sttr_sitl.autonomy.observer import Observer
from sttr_sitl.autonomy.perception.networks import describe_runtime, load_networks
from sttr_sitl.core.errors import AutopilotError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.drivers.camera.feed import Feed, ShotSource
from sttr_sitl.drivers.clock import Clock
from sttr_sitl.drivers.radio.settings import read_key
from sttr_sitl.drivers.radio.team_radio import TeamRadio, open_port
from sttr_sitl.drivers.vehicle.companion import CompanionLink
from sttr_sitl.onboard import preflight
from sttr_sitl.onboard.greeting import Greeter, greeting_of
from sttr_sitl.onboard.log import BackgroundLog, LogWriter
from sttr_sitl.onboard.operator_link import OperatorLink
from sttr_sitl.onboard.orders import Orders
from sttr_sitl.onboard.program import Program
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.onboard.status import StatusLine, never_blocking
from sttr_sitl.recording.folder import refuse_results

LAND_SIGNAL = signal.SIGUSR1
"""Lands the vehicle where it is."""
END_SIGNAL = signal.SIGUSR2
"""Ends the pursuit, as `mission.end` says."""
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
_NO_HOLD = "PX4 did not confirm Hold mode. The setpoints have ended, so its Offboard-loss action takes over"
_log = logging.getLogger(__name__)


def make_observer(settings: CompanionSettings, camera: Camera) -> Observer:
    """Return the observer that the settings describe, with its networks loaded."""
    check_estimators(settings.estimator)
    return Observer(settings.name, settings.onboard_config(camera), load_networks(settings.perception))


def open_radio(settings: CompanionSettings, key: bytes, clock: Clock) -> TeamRadio:
    """Return the observer's radio, which sends as its settings plan."""
    plan = settings.send_plan
    if plan.trimmed:
        _log.warning(
            f"warning: the radio has room for only {plan.message_bytes} bytes a message at "
            f"{plan.send_hz:.1f} Hz. Positions go first, and the team may not be able to follow"
        )
    return TeamRadio(
        open_port(settings.radio, settings.operator_address), settings.membership, key, clock, plan
    )


def run_onboard(settings: CompanionSettings, out: Path) -> None:
    """Fly until a signal raises KeyboardInterrupt. However it ends, the vehicle is left holding."""
    settings.airspace().check()
    orders = _listen_to_signals()
    cv2.setNumThreads(1)  # its idle threads spin
    refuse_results(out)
    key = read_key(settings.radio.key_file)
    camera = settings.camera.model()
    source = camera_source(settings)
    observer = make_observer(settings, camera)
    print(f"{settings.name}: {describe_runtime(settings.perception)}", file=sys.stderr)
    greeting = greeting_of(settings)
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    with ExitStack() as stack:
        stack.callback(_obey_stop_signals)  # so that a last word to a blocked terminal can be cut short
        stack.enter_context(never_blocking(sys.__stdout__))
        stack.enter_context(never_blocking(sys.__stderr__))
        link = preflight.connect(stack, settings)
        clock = link.telemetry.clock
        radio = stack.enter_context(closing(open_radio(settings, key, clock)))
        feed = stack.enter_context(closing(Feed(source, settings.video, settings.camera, clock)))
        log = stack.enter_context(closing(BackgroundLog(LogWriter(out, settings, camera))))
        status = stack.enter_context(closing(StatusLine(settings, out, link.telemetry, on_terminal)))
        operator = None if settings.operator is None else OperatorLink(radio, settings.membership.index)
        greeter = Greeter(radio, greeting)
        program = Program(
            settings, observer, camera=feed, link=link, radio=radio, orders=orders, operator=operator
        )
        with _holding_afterwards(link):
            while True:
                period = program.step()
                if period is not None:
                    log.add(period)
                for difference in greeter.update():
                    _log.warning("warning: %s", difference)
                status.update(period, log.recording, greeter.differences)


def _listen_to_signals() -> Orders:
    """Return the orders that signals will set. A signal that the parent ignores, as nohup does, stays so."""
    orders = Orders()

    def order_landing(*_: object) -> None:
        orders.land = True

    def end_pursuit(*_: object) -> None:
        orders.end_pursuit = True

    signal.signal(LAND_SIGNAL, order_landing)
    signal.signal(END_SIGNAL, end_pursuit)
    for stop in _STOP_SIGNALS:
        if signal.getsignal(stop) == signal.SIG_DFL:
            signal.signal(stop, signal.default_int_handler)
    return orders


def _obey_stop_signals() -> None:
    for stop in _STOP_SIGNALS:
        signal.signal(stop, signal.SIG_DFL)


def camera_source(settings: CompanionSettings) -> ShotSource:
    """Return the source of frames that the settings name."""
    if settings.video.topic is not None:
        from sttr_sitl.drivers.camera.gazebo import gazebo_source

        return gazebo_source(settings.video.topic)
    from sttr_sitl.drivers.camera.ffmpeg import ffmpeg_source

    return ffmpeg_source(settings.video, settings.camera)


@contextmanager
def _holding_afterwards(link: CompanionLink) -> Iterator[None]:
    """Stop the vehicle before anything else is closed. A second signal does not cut that short."""
    try:
        yield
    except BaseException as error:
        for stop in _STOP_SIGNALS:
            signal.signal(stop, signal.SIG_IGN)
        holds = link.hold()
        link.release()
        if not holds and isinstance(error, KeyboardInterrupt):
            raise AutopilotError(_NO_HOLD) from None
        if not holds:
            _log.warning("warning: %s", _NO_HOLD)
        raise
