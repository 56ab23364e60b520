"""The operator's end of the radio: it keeps each vehicle's last report, and repeats orders until answered."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from importlib.metadata import version

from sttr_sitl.autonomy.messages import Vector
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.drivers.radio.team_radio import Service, TeamRadio
from sttr_sitl.onboard.authority import Control
from sttr_sitl.onboard.greeting import OPERATOR_NAME, Greeter, Greeting
from sttr_sitl.onboard.operator_messages import (
    REPORT_PERIOD_S,
    Command,
    OrderAnswer,
    OrderSlip,
    TargetReport,
    VehicleReport,
    decode_report,
    encode_order,
)
from sttr_sitl.onboard.program import HoldReason

READY = "ready"
"""The state of a vehicle that waits on the ground for the order to start."""
LANDED = "landed"
"""The state of a vehicle that has flown, and is disarmed."""
OLD_AFTER_S = 3.5
"""What is known of a vehicle is old after this long, when three of its reports have been lost."""
_REPEAT_S = 0.5
"""Between repeats of an order. It is about a round trip on a busy telemetry radio."""
_PATIENCE_S = 5.0
"""An order that sets a vehicle in motion is given up after this long. Later, it would be a surprise."""
_STOPPING = (Command.HOLD, Command.RETURN, Command.LAND)
"""The orders that are repeated for as long as it takes, and that go before any that still wait."""


class NoAnswer(StrEnum):
    """Why an order ended without the vehicle's answer."""

    NEVER_HEARD = "not sent: the vehicle has not been heard yet"
    GIVEN_UP = f"no answer in {_PATIENCE_S:g} s, and it is not sent again"
    REPLACED = "no answer, and a later order has replaced it"
    RESTARTED = "no answer, and the vehicle's program has restarted"
    ABANDONED = "no answer before the operator left"


@dataclass
class SentOrder:
    """One order to one vehicle, and how far it has got."""

    vehicle: str
    command: Command
    cue: Vector | None
    given_at: float
    number: int = field(default_factory=lambda: 1 + secrets.randbelow(2**32 - 1))
    """It is never 0, which in a report means that no order has come."""
    sends: int = 0
    sent_at: float = -math.inf
    outcome: OrderAnswer | NoAnswer | None = None
    """None while it is being repeated."""


@dataclass
class VehicleView:
    """All that the operator knows of one vehicle."""

    report: VehicleReport | None = None
    heard_at: float = -math.inf
    """When that report came."""
    waiting: deque[SentOrder] = field(default_factory=deque)
    """The orders that it has not answered. Only the first is being sent."""


def state_of(report: VehicleReport) -> str:
    """Return a vehicle's state in a word: its mission's while its program flies it, or else what has it."""
    if report.control == Control.FLYING:
        return report.state
    if report.control == Control.WAITING:
        return READY if report.reason == HoldReason.NO_START else Control.WAITING
    if not report.armed:
        return LANDED
    return report.state if report.state == MissionState.LAND else Control.RELEASED


class OperatorStation:
    """Talks to the vehicles of `team`. Call `update` over and over.

    `on_order` is called with each order when it is given, and again when it has its outcome.
    """

    def __init__(
        self,
        radio: TeamRadio,
        team: Sequence[str],
        on_order: Callable[[SentOrder], None],
        host_time: Callable[[], float] = time.monotonic,
    ) -> None:
        self.radio = radio
        self.vehicles = {name: VehicleView() for name in team}
        self.greeter = Greeter(radio, Greeting(OPERATOR_NAME, version("sttr-sitl")), host_time)
        self._team = team
        self._on_order = on_order
        self._host_time = host_time
        self._heartbeat_at = -math.inf

    @property
    def busy(self) -> bool:
        """Whether any order is still being repeated."""
        return any(view.waiting for view in self.vehicles.values())

    def age_s(self, name: str) -> float:
        """Return how old a vehicle's position and estimate are, leaving out the radio's delay."""
        view = self.vehicles[name]
        return math.inf if view.report is None else self._host_time() - view.heard_at + view.report.age_s

    def all_are(self, state: str, names: Sequence[str]) -> bool:
        """Return whether each of those vehicles has lately reported that state, as `state_of` words it."""
        reports = self._fresh_reports(names)
        return len(reports) == len(names) and all(state_of(each) == state for each in reports)

    def target(self) -> TargetReport | None:
        """Return the newest estimate that a vehicle trusts, or None if there is none that is fresh."""
        targets = (report.target for report in self._fresh_reports(self._team))
        return next((target for target in targets if target is not None and target.trusted), None)

    def give(self, command: Command, names: Sequence[str], cue: Vector | None = None) -> None:
        """Begin to send an order to each of those vehicles."""
        for name in names:
            view = self.vehicles[name]
            if command in _STOPPING:
                self._end_all(view, NoAnswer.REPLACED)
            order = SentOrder(name, command, cue, given_at=self._host_time())
            view.waiting.append(order)
            self._on_order(order)
            if view.report is None:
                self._end_all(view, NoAnswer.NEVER_HEARD)

    def update(self) -> list[str]:
        """Take in the reports, send what is due, and return any new differences between the members."""
        now = self._host_time()
        for notice in self.radio.notices(Service.STATUS):
            if (report := decode_report(notice.payload)) is not None:
                self._hear(self.vehicles[self._team[notice.sender]], report, now)
        if now - self._heartbeat_at >= REPORT_PERIOD_S:
            self._heartbeat_at = now
            self.radio.notify(Service.HEARTBEAT)
        for index, view in enumerate(self.vehicles.values()):
            self._give_up_late_orders(view, now)
            if view.waiting and now - view.waiting[0].sent_at >= _REPEAT_S:
                self._send(index, view, now)
        return self.greeter.update()

    def abandon(self) -> None:
        """Stop repeating every order."""
        for view in self.vehicles.values():
            self._end_all(view, NoAnswer.ABANDONED)

    def _fresh_reports(self, names: Sequence[str]) -> list[VehicleReport]:
        """Return the reports that are not old, the newest first."""
        names = sorted((name for name in names if self.age_s(name) <= OLD_AFTER_S), key=self.age_s)
        return [report for name in names if (report := self.vehicles[name].report) is not None]

    def _hear(self, view: VehicleView, report: VehicleReport, now: float) -> None:
        if view.report is not None and view.report.run != report.run:
            self._end_all(view, NoAnswer.RESTARTED)
        view.report = report
        view.heard_at = now
        if view.waiting and view.waiting[0].number == report.answered:
            self._end(view.waiting.popleft(), report.answer)

    def _give_up_late_orders(self, view: VehicleView, now: float) -> None:
        for order in list(view.waiting):
            if order.command not in _STOPPING and now - order.given_at > _PATIENCE_S:
                view.waiting.remove(order)
                self._end(order, NoAnswer.GIVEN_UP)

    def _send(self, index: int, view: VehicleView, now: float) -> None:
        """Send a vehicle's first order, stamped by its clock. So it gets through even if no reports come."""
        assert view.report is not None
        order = view.waiting[0]
        order.sends += 1
        order.sent_at = now
        slip = OrderSlip(
            vehicle=index,
            run=view.report.run,
            number=order.number,
            stamp=view.report.stamp + now - view.heard_at,
            command=order.command,
            cue=order.cue or (0.0, 0.0, 0.0),
        )
        self.radio.notify(Service.ORDER, encode_order(slip), answering=[index])

    def _end_all(self, view: VehicleView, outcome: NoAnswer) -> None:
        while view.waiting:
            self._end(view.waiting.popleft(), outcome)

    def _end(self, order: SentOrder, outcome: OrderAnswer | NoAnswer) -> None:
        order.outcome = outcome
        self._on_order(order)
