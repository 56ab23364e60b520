"""What the operator and a vehicle say to each other, and its encoding as bytes, which are little-endian."""

import math
import struct
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from sttr_sitl.autonomy.messages import Vector
from sttr_sitl.onboard.authority import Control

REPORT_PERIOD_S = 1.0
"""How often a vehicle reports, and the operator sends a heartbeat. For three vehicles that takes 5 kbit/s."""
_ORDER = struct.Struct("<BIIdB3f")
"""The fields of an `OrderSlip`."""
_REPORT = struct.Struct("<IdIBBBBBBHe3h3h3h")
"""The numbers of a `VehicleReport`. Its state and its reason follow as text."""
_STEP = 0.1
"""Positions and speeds in a report are counted in tenths of a metre, or of a metre a second."""
_LARGEST_STEPS = 2**15 - 1
_UNKNOWN = 255
"""In place of a battery's percentage, or of a count of satellites."""
_MOST_COUNT = 2**16 - 1
_LONGEST_AGE_S = 60_000.0
"""A two-byte float holds little more."""
_LONGEST_TEXT_BYTES = 160
"""Enough for PX4's reason not to arm."""
_ARMED = 1
_HAS_GPS = 2
_HAS_TARGET = 4
_TRUSTED = 8
_NOWHERE = (0.0, 0.0, 0.0)


class Command(StrEnum):
    """What the operator can order: a start, and each `OrderKind`. A member's place here is its number."""

    START = "start"
    HOLD = "hold"
    RESUME = "resume"
    CUE = "cue"
    RETURN = "return"
    LAND = "land"


class OrderAnswer(StrEnum):
    """What a vehicle says to an order. A member's place here is its number."""

    DONE = "done"
    PILOT_HAS_IT = "refused: the pilot or the autopilot has the vehicle"
    ALREADY_FLYING = "refused: it has started already"
    NOT_READY = "refused: its camera, autopilot, position or battery is not ready"
    MAY_NOT_START = "refused: its config says operator.may_start: false"
    OUTSIDE_FENCE = "refused: that is outside its fence, or not above the ground"
    GOING_HOME = "refused: it is on its way home"
    LANDING = "refused: it is landing"


@dataclass(frozen=True)
class OrderSlip:
    """One order to one vehicle, as it travels."""

    vehicle: int
    """The vehicle's place in the team."""
    run: int
    """That of the vehicle's reports, so that a program which has restarted does not take the order."""
    number: int
    """A random number, which is the same in each repeat of the order."""
    stamp: float
    """When this repeat left, in s on the clock of the vehicle's reports."""
    command: Command
    cue: Vector = _NOWHERE
    """With `Command.CUE`: east, north and up from the origin, in m."""


@dataclass(frozen=True, kw_only=True)
class TargetReport:
    """A vehicle's estimate of the target, in the world frame and SI units."""

    position: Vector
    velocity: Vector
    trusted: bool


@dataclass(frozen=True, kw_only=True)
class VehicleReport:
    """What a vehicle tells the operator of itself."""

    run: int
    """A random number that its program drew when it started."""
    stamp: float
    """When the report left, in s on its computer's clock, which runs even if its autopilot is silent."""
    answered: int
    """The number of the last order that it took, or 0."""
    answer: OrderAnswer
    control: Control
    state: str
    reason: str
    armed: bool
    has_gps: bool
    satellites: int | None
    battery: float | None
    """From 1 to 0."""
    teammates: int
    """How many it has heard of late."""
    dropped_orders: int
    """How many were forged, replayed or stale."""
    age_s: float
    """How old its position and its estimate were when the report left."""
    position: Vector
    target: TargetReport | None


def encode_order(slip: OrderSlip) -> bytes:
    command = list(Command).index(slip.command)
    return _ORDER.pack(slip.vehicle, slip.run, slip.number, slip.stamp, command, *slip.cue)


def decode_order(payload: bytes) -> OrderSlip | None:
    """Return the order in `payload`, or None unless it is whole, known and finite."""
    try:
        vehicle, run, number, stamp, command, east, north, up = _ORDER.unpack(payload)
        slip = OrderSlip(vehicle, run, number, stamp, list(Command)[command], (east, north, up))
    except (struct.error, IndexError):
        return None
    return slip if all(map(math.isfinite, (stamp, *slip.cue))) else None


def encode_report(report: VehicleReport) -> bytes:
    target = report.target
    flags = _ARMED * report.armed | _HAS_GPS * report.has_gps
    if target is not None:
        flags |= _HAS_TARGET | _TRUSTED * target.trusted
    numbers = _REPORT.pack(
        report.run,
        report.stamp,
        report.answered,
        list(OrderAnswer).index(report.answer),
        list(Control).index(report.control),
        flags,
        _UNKNOWN if report.satellites is None else report.satellites,
        _UNKNOWN if report.battery is None else round(100 * report.battery),
        report.teammates,
        min(report.dropped_orders, _MOST_COUNT),
        min(report.age_s, _LONGEST_AGE_S),
        *_steps(report.position),
        *_steps(_NOWHERE if target is None else target.position),
        *_steps(_NOWHERE if target is None else target.velocity),
    )
    return numbers + f"{report.state}\n{report.reason}".encode(errors="replace")[:_LONGEST_TEXT_BYTES]


def decode_report(payload: bytes) -> VehicleReport | None:
    """Return the report in `payload`, or None unless it is whole, known and finite."""
    try:
        numbers = _REPORT.unpack_from(payload)
        run, stamp, answered, answer, control, flags, satellites, percent, teammates, dropped = numbers[:10]
        answer = list(OrderAnswer)[answer]
        control = list(Control)[control]
    except (struct.error, IndexError):
        return None
    age_s, *steps = numbers[10:]
    if not math.isfinite(stamp + age_s):
        return None
    state, _, reason = payload[_REPORT.size :][:_LONGEST_TEXT_BYTES].decode(errors="replace").partition("\n")
    target = TargetReport(
        position=_vector(steps[3:6]), velocity=_vector(steps[6:]), trusted=bool(flags & _TRUSTED)
    )
    return VehicleReport(
        run=run,
        stamp=stamp,
        answered=answered,
        answer=answer,
        control=control,
        state=state,
        reason=reason,
        armed=bool(flags & _ARMED),
        has_gps=bool(flags & _HAS_GPS),
        satellites=None if satellites == _UNKNOWN else satellites,
        battery=None if percent == _UNKNOWN else percent / 100,
        teammates=teammates,
        dropped_orders=dropped,
        age_s=age_s,
        position=_vector(steps[:3]),
        target=target if flags & _HAS_TARGET else None,
    )


def _steps(vector: Vector) -> list[int]:
    """Return a vector in whole steps. What is beyond their range is at its edge, and a NaN is zero."""
    steps = np.nan_to_num(np.divide(vector, _STEP)).clip(-_LARGEST_STEPS, _LARGEST_STEPS)
    return [round(each) for each in steps.tolist()]


def _vector(steps: list[int]) -> Vector:
    x, y, z = (round(each * _STEP, 1) for each in steps)
    return x, y, z
