"""An operator's session: the radio, its record, and the two ways to drive it, by keys or by a script."""

import codecs
import contextlib
import dataclasses
import io
import json
import math
import os
import re
import select
import termios
import time
import tty
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.live import Live

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.new_file import new_file
from sttr_sitl.drivers.clock import HostClock
from sttr_sitl.drivers.radio.settings import read_key
from sttr_sitl.drivers.radio.team_radio import TeamRadio, open_port
from sttr_sitl.onboard.operator_messages import REPORT_PERIOD_S, OrderAnswer, VehicleReport
from sttr_sitl.tools.ground.commands import Give, Quit, Wait, parse_line
from sttr_sitl.tools.ground.qgroundcontrol import TargetServer
from sttr_sitl.tools.ground.screen import draw
from sttr_sitl.tools.ground.settings import GroundSettings
from sttr_sitl.tools.ground.station import OLD_AFTER_S, OperatorStation, SentOrder, state_of

JOURNAL = "ground.jsonl"
"""The file with a line for each order, answer and report."""
_POLL_S = 0.05
"""The longest that a report or a repeat waits for the loop."""
_REDRAW_S = 0.25
"""Between redrawings of the screen, unless a key is pressed."""
_ANSWER_LIMIT_S = 10.0
"""How long a script waits for the answers to an order before it goes on. The order is still repeated."""
_KEPT_EVENTS = 100
"""More than a tall terminal shows."""
_LONGEST_LINE = 500
"""In characters. Six names and a cue take half of this."""
_RUB_OUT = ("\x7f", "\b")
_CLEAR_LINE = "\x15"
"""Ctrl-U."""
_END_OF_INPUT = "\x04"
"""Ctrl-D."""
_ESCAPE_SEQUENCE = re.compile(r"\x1b(\[[0-9;]*|O)?.?")
"""What an arrow or a function key sends."""


class OperatorSession:
    """Joins the station to its record in the folder `out`, and to QGroundControl. `stack` closes them."""

    def __init__(self, stack: ExitStack, settings: GroundSettings, out: Path) -> None:
        self.events: deque[str] = deque(maxlen=_KEPT_EVENTS)
        self.on_event: Callable[[str], None] = lambda _: None
        self.all_went_well = True
        """Whether every order so far was carried out."""
        self.team = settings.team
        key = read_key(settings.radio.key_file)
        radio = stack.enter_context(
            closing(TeamRadio(open_port(settings.radio), settings.membership, key, HostClock()))
        )
        self._server = None
        if settings.qgroundcontrol_port is not None:
            self._server = stack.enter_context(
                closing(TargetServer(settings.qgroundcontrol_port, settings.origin))
            )
        with new_file(out / JOURNAL) as path:
            self._journal = stack.enter_context(path.open("wb", buffering=0))
        self.station = OperatorStation(radio, self.team, self._note_order)
        stack.callback(self.station.abandon)
        self._states: dict[str, str] = {}
        self._recorded_at: dict[str, float] = {}
        self._served_at = -math.inf

    def update(self) -> None:
        """Serve the radio once, and note what is new."""
        for difference in self.station.update():
            self.note(f"warning: {difference}")
            self._record({"difference": difference})
        for name, view in self.station.vehicles.items():
            if view.report is None:
                continue
            if self._recorded_at.get(name) != view.heard_at:
                self._recorded_at[name] = view.heard_at
                self._record({"vehicle": name, "report": dataclasses.asdict(view.report)})
            is_silent = time.monotonic() - view.heard_at > OLD_AFTER_S
            state = "not heard" if is_silent else _state_and_reason(view.report)
            if self._states.get(name) != state:
                self._states[name] = state
                self.note(f"{name}: {state}")
        if self._server is not None and time.monotonic() - self._served_at >= REPORT_PERIOD_S:
            self._served_at = time.monotonic()
            self._server.show(self.station.target())

    def wait_for(self, condition: Callable[[], bool], limit_s: float) -> bool:
        """Serve the radio until a condition holds, and return whether it did within `limit_s`."""
        deadline = time.monotonic() + limit_s
        self.update()
        while not condition():
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_S)
            self.update()
        return True

    def note(self, event: str) -> None:
        """Show the operator that something has happened."""
        self.events.append(f"{datetime.now():%H:%M:%S} {printable(event)}")
        self.on_event(self.events[-1])

    def _note_order(self, order: SentOrder) -> None:
        entry = {"vehicle": order.vehicle, "order": order.command, "cue_m": order.cue, "number": order.number}
        self._record(entry | {"sends": order.sends, "outcome": order.outcome})
        if order.outcome is not None:
            self.all_went_well &= order.outcome == OrderAnswer.DONE
            self.note(f"{order.command} {order.vehicle}: {order.outcome}")

    def _record(self, entry: Mapping[str, object]) -> None:
        if self._journal.closed:
            return
        stamped = {"time": datetime.now(UTC).isoformat(timespec="milliseconds"), **entry}
        try:
            self._journal.write(json.dumps(stamped).encode() + b"\n")
        except OSError as error:  # A full disk must not cost the operator the team.
            self._journal.close()
            self.note(f"warning: the record ends here, and orders still go out: {error.strerror}")


def _state_and_reason(report: VehicleReport) -> str:
    state = state_of(report)
    return report.reason if report.reason.startswith(f"{state} ") else f"{state}: {report.reason}"


def run_script(session: OperatorSession, descriptor: int) -> bool:
    """Carry out the lines that come from a file or a pipe. Returns whether all were done, and in time.

    A `wait` that runs out, or a line that is wrong, ends the script. The vehicles then lose the operator.
    """
    station = session.station
    for number, line in enumerate(_lines(session, descriptor), start=1):
        try:
            command = parse_line(line, session.team)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        match command:
            case Quit():
                break
            case Give():
                station.give(command.command, command.vehicles, command.cue)
                session.wait_for(lambda: not station.busy, _ANSWER_LIMIT_S)
            case Wait(state=None):
                session.wait_for(lambda: False, command.limit_s)
            case Wait(state=str(state)) if not session.wait_for(
                partial(station.all_are, state, command.vehicles), command.limit_s
            ):
                session.note(f"line {number}: waited {command.limit_s:g} s in vain for {state}")
                return False
    return session.all_went_well and not station.busy


def _lines(session: OperatorSession, descriptor: int) -> Iterator[str]:
    """Yield the lines of UTF-8 text that come, and serve the radio while there is none."""
    utf8 = codecs.getincrementaldecoder("utf-8-sig")(errors="replace")
    decoder = io.IncrementalNewlineDecoder(utf8, translate=True)
    unfinished = ""
    while True:
        session.wait_for(lambda: bool(select.select([descriptor], [], [], 0)[0]), math.inf)
        if not (data := os.read(descriptor, _LONGEST_LINE)):
            yield unfinished
            return
        *lines, unfinished = (unfinished + decoder.decode(data)).split("\n")
        yield from lines
        if len(unfinished) > _LONGEST_LINE:
            raise InputError(f"a command has at most {_LONGEST_LINE} characters")


def run_screen(session: OperatorSession, descriptor: int, console: Console) -> None:
    """Show the team on a terminal, and take commands from its keys, until `quit` or Ctrl-D."""
    typed = ""
    drawn_at = -math.inf
    with _key_by_key(descriptor), Live(console=console, screen=True, auto_refresh=False) as live:
        while True:
            session.update()
            keys = ""
            if select.select([descriptor], [], [], _POLL_S)[0]:
                keys = os.read(descriptor, _LONGEST_LINE).decode(errors="replace") or _END_OF_INPUT
            for key in _ESCAPE_SEQUENCE.sub("", keys):
                if key == _END_OF_INPUT or (key in "\r\n" and not _enter(session, typed)):
                    return
                typed = _edited(typed, key)
            if keys or time.monotonic() - drawn_at >= _REDRAW_S:
                drawn_at = time.monotonic()
                live.update(draw(session.station, session.events, typed, console.height), refresh=True)


def _edited(typed: str, key: str) -> str:
    """Return the unfinished command after one more key."""
    if key in ("\r", "\n", _CLEAR_LINE):
        return ""
    if key in _RUB_OUT:
        return typed[:-1]
    return (typed + key)[:_LONGEST_LINE] if key.isprintable() else typed


def _enter(session: OperatorSession, line: str) -> bool:
    """Carry out a typed line. Returns False if it asks to quit."""
    try:
        command = parse_line(line, session.team)
    except InputError as error:
        session.note(str(error))
        return True
    if isinstance(command, Give):
        session.station.give(command.command, command.vehicles, command.cue)
    elif isinstance(command, Wait):
        session.note("`wait` and `sleep` are for scripts")
    return not isinstance(command, Quit)


@contextlib.contextmanager
def _key_by_key(descriptor: int) -> Iterator[None]:
    """Have a terminal hand over each key at once, and keep Ctrl-S and Ctrl-Z from stopping the radio."""
    before = termios.tcgetattr(descriptor)
    tty.setcbreak(descriptor)
    mode = termios.tcgetattr(descriptor)
    mode[tty.IFLAG] &= ~termios.IXON
    mode[tty.CC][termios.VSUSP] = b"\0"
    termios.tcsetattr(descriptor, termios.TCSANOW, mode)
    try:
        yield
    finally:
        with contextlib.suppress(termios.error):  # the terminal may have gone
            termios.tcsetattr(descriptor, termios.TCSANOW, before)
