"""A vehicle's link to its operator: it takes each order once, reports, and notices a silence."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sttr_sitl.autonomy.messages import Vector
from sttr_sitl.autonomy.observer import Output
from sttr_sitl.autonomy.pursuit.obstacles import SILENCE_S
from sttr_sitl.core.stamped import Array
from sttr_sitl.drivers.radio.team_radio import OPERATOR, ORDER_PREFIX, Rejection, Service, TeamRadio
from sttr_sitl.drivers.vehicle.telemetry import VehicleState
from sttr_sitl.onboard.authority import Control
from sttr_sitl.onboard.operator_messages import (
    REPORT_PERIOD_S,
    OrderAnswer,
    OrderSlip,
    TargetReport,
    VehicleReport,
    decode_order,
    encode_report,
)

STALE_AFTER_S = 2.0
"""An order that took longer to come is dropped. A repeat of it will follow if the operator still wants it."""
_KEPT_ANSWERS = 64
"""How many orders are remembered, so that a repeat is answered again and not carried out again."""


@dataclass(frozen=True, kw_only=True)
class ProgramState:
    """What the program has to report."""

    control: Control
    state: str
    reason: str
    vehicle: VehicleState
    position: Array
    output: Output | None
    """That of the last period, if there has been one."""
    age_s: float
    """The time since that period."""


class OperatorLink:
    """Receives the orders for the observer at place `index` in the team, and sends its reports.

    Its times are the computer's, which `host_time` gives, since the autopilot's clock stops with its link.
    """

    def __init__(self, radio: TeamRadio, index: int, host_time: Callable[[], float] = time.monotonic) -> None:
        self._radio = radio
        self._index = index
        self._host_time = host_time
        self._run = secrets.randbits(32)
        self._answers: deque[tuple[int, OrderAnswer]] = deque(maxlen=_KEPT_ANSWERS)
        self._last_answer = 0, OrderAnswer.DONE
        self._heard_at = host_time()
        self._report_due_at = -math.inf

    @property
    def silent_s(self) -> float:
        """How long the operator has not been heard, at most since the start."""
        return self._host_time() - self._heard_at

    @property
    def report_due(self) -> bool:
        return self._host_time() >= self._report_due_at

    def new_orders(self) -> Iterator[OrderSlip]:
        """Yield the orders that have come and are fresh, each only once. The caller must `answer` each."""
        if any(notice.sender == OPERATOR for notice in self._radio.notices(Service.HEARTBEAT)):
            self._heard_at = self._host_time()
        for notice in self._radio.notices(Service.ORDER):
            slip = decode_order(notice.payload)
            if slip is None:
                self._radio.refuse_order(Rejection.MALFORMED)
            elif slip.vehicle != self._index:
                continue
            elif slip.run != self._run or abs(self._host_time() - slip.stamp) > STALE_AFTER_S:
                self._radio.refuse_order(Rejection.STALE)
            elif (earlier := dict(self._answers).get(slip.number)) is not None:
                self.answer(slip, earlier)
            else:
                self._heard_at = self._host_time()
                yield slip

    def answer(self, slip: OrderSlip, answer: OrderAnswer) -> None:
        """Put the answer to an order in the reports, of which the next is then due at once."""
        self._last_answer = slip.number, answer
        if self._last_answer not in self._answers:
            self._answers.append(self._last_answer)
        self._report_due_at = -math.inf

    def report(self, program: ProgramState) -> None:
        """Tell the operator how things stand."""
        now = self._host_time()
        self._report_due_at = now + REPORT_PERIOD_S
        vehicle = program.vehicle
        estimate = None if program.output is None else program.output.estimate
        target = None
        if estimate is not None:
            target = TargetReport(
                position=_vector(estimate.position),
                velocity=_vector(estimate.velocity),
                trusted=estimate.trusted,
            )
        rejects = self._radio.rejects()
        report = VehicleReport(
            run=self._run,
            stamp=now,
            answered=self._last_answer[0],
            answer=self._last_answer[1],
            control=program.control,
            state=program.state,
            reason=program.reason,
            armed=vehicle.armed,
            has_gps=vehicle.has_gps and vehicle.has_position,
            satellites=vehicle.satellites,
            battery=vehicle.battery,
            teammates=sum(link.silent_s <= SILENCE_S for link in self._radio.links().values()),
            dropped_orders=sum(count for cause, count in rejects.items() if cause.startswith(ORDER_PREFIX)),
            age_s=program.age_s,
            position=_vector(program.position),
            target=target,
        )
        self._radio.notify(Service.STATUS, encode_report(report), answering=[OPERATOR])


def _vector(array: Array) -> Vector:
    x, y, z = array.tolist()
    return x, y, z
