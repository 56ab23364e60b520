"""The compact encoding of a message, for a thin radio. It takes about half the bytes of the full one.

Like the full encoding, it begins with its time as a double, which is followed by its version, and it ends
with a CRC-32. All else is rounded to two bytes a number. A receiver turns it back into the full encoding,
so that observers and recordings know only that.
"""

import io
import math
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sttr_sitl.autonomy import messages
from sttr_sitl.autonomy.messages import NO_RATE, Mate, Message, Ray, Report, Vector, View

VERSION = 3
"""It stands where the full encoding has its own version."""
_POSITION_STEP_M = 0.02
"""Two bytes then reach 655 m from the origin, which is 255 m beyond the widest fence."""
_SPEED_STEP_M_S = 0.002
"""Two bytes then reach 65 m/s."""
_ANGLE_STEP_RAD = 1e-4
"""For attitudes and the parts of unit vectors. It is a twentieth of the default camera's pixel."""
_HEADING_STEP_RAD = math.tau / 256
"""A heading only says how wide a teammate looks, so one byte will do."""
_AGE_STEP_S = 0.001
"""Two bytes then reach 32 s."""
_LARGEST_STEPS = 2**15 - 1
_SEQUENCES = 2**16
"""A view's number wraps here. A copy has to be recognised for only a few seconds."""
_STATE_NUMBERS = 6
"""What an estimator shares begins with a position and a velocity. The rest goes as four-byte floats."""

_HEADER = struct.Struct("<dBBBBB")
"""The time, the version, the sender, and the counts of mates, views and shared numbers."""
_MATE = struct.Struct("<Bh3h3hB")
"""The observer with its two flags, and the age, position, velocity and heading."""
_BEARING = struct.Struct("<BHh3h3h3h2e")
"""The observer with its flag, and the sequence, age, position, velocity, bearing, σ and span."""
_RATE = struct.Struct("<5e")
_STATE = struct.Struct("<3h3h")
_REPORT = struct.Struct("<3e3h3eefB")
_RAY = struct.Struct("<B3h2e")
_FLOAT_BYTES = 4
_OBSERVER_BITS = 0x1F
_ON_PAD = 0x20
_LEAVING = 0x40
_LANDED = 0x80
_HAS_RATE = 0x80
_DOES_NOT_FIT = (struct.error, OverflowError, ValueError)
"""What packing raises for a number that is too large for its field, or is not finite."""


def pack(message: Message, most_bytes: float = math.inf) -> bytes:
    """Return the compact bytes of a message, less the parts that would take it past `most_bytes`.

    What keeps vehicles apart comes first: the sender's own position, which is always sent, and then the
    positions that it relays. Its bearing, its report, its estimate and the bearings that it relays follow.
    A part with a number beyond the encoding's range is left out too.
    """
    t = message.t
    itself, *relayed_mates = message.mates
    room = _Room(most_bytes - _HEADER.size - messages.CHECKSUM_BYTES - _MATE.size)
    own_views = [view for view in message.views if view.observer == message.sender]
    relayed_views = [view for view in message.views if view.observer != message.sender]

    mates = [
        _pack_mate(_within_range(itself), t),
        *room.take(_try(_pack_mate, mate, t) for mate in relayed_mates),
    ]
    views = room.take(_try(_pack_view, view, t) for view in own_views)
    report = room.take([_try(_pack_report, message.report)] if message.report else [])
    shared = room.take([_try(_pack_shared, message.shared)] if message.shared else [])
    views += room.take(_try(_pack_view, view, t) for view in relayed_views)

    shared_count = len(message.shared) if shared else 0
    header = _HEADER.pack(t, VERSION, message.sender, len(mates), len(views), shared_count)
    return messages.with_checksum(b"".join([header, *mates, *views, *shared, *report]))


def expand(payload: bytes) -> bytes:
    """Return a compact message in the full encoding. Any other bytes come back as they are."""
    body = payload[: -messages.CHECKSUM_BYTES]
    if len(body) < _HEADER.size or _HEADER.unpack_from(body)[1] != VERSION:
        return payload
    if messages.with_checksum(body) != payload:
        return payload
    try:
        return messages.encode(_unpack(body))
    except _DOES_NOT_FIT:
        return payload


def compact_bytes(*, views: int, with_rates: bool, mates: int, shared: int, rays: int | None) -> int:
    """Return the size of a compact message with those parts. `rays` is None if it has no report."""
    size = _HEADER.size + mates * _MATE.size + views * (_BEARING.size + with_rates * _RATE.size)
    if shared:
        size += _STATE.size + (shared - _STATE_NUMBERS) * _FLOAT_BYTES
    if rays is not None:
        size += _REPORT.size + rays * _RAY.size
    return size + messages.CHECKSUM_BYTES


class _Room:
    """The bytes that are left in a message."""

    def __init__(self, free_bytes: float) -> None:
        self._free_bytes = free_bytes

    def take(self, parts: Iterable[bytes | None]) -> list[bytes]:
        """Return those of the parts that there is room for."""
        taken = []
        for part in parts:
            if part is not None and len(part) <= self._free_bytes:
                self._free_bytes -= len(part)
                taken.append(part)
        return taken


def _try(pack_part: Callable[..., bytes], *arguments: object) -> bytes | None:
    """Return a part's bytes, or None if one of its numbers does not fit."""
    try:
        return pack_part(*arguments)
    except _DOES_NOT_FIT:
        return None


def _steps(values: Iterable[float], step: float) -> list[int]:
    return [round(value / step) for value in values]


def _vector(steps: Sequence[int], step: float) -> Vector:
    x, y, z = steps
    return x * step, y * step, z * step


def _direction(steps: Sequence[int]) -> Vector:
    """Return the unit vector along those steps. Raises ValueError if they are all zero."""
    if not any(steps):
        raise ValueError("a direction of no length")
    return _vector(steps, 1 / math.hypot(*steps))


def _within_range(mate: Mate) -> Mate:
    """Return the sender's own state, brought to the edge of the encoding's range if it is beyond that."""

    def limited(values: Vector, step: float) -> list[float]:
        return np.clip(np.nan_to_num(values), -_LARGEST_STEPS * step, _LARGEST_STEPS * step).tolist()

    px, py, pz = limited(mate.position, _POSITION_STEP_M)
    vx, vy, vz = limited(mate.velocity, _SPEED_STEP_M_S)
    return mate._replace(px=px, py=py, pz=pz, vx=vx, vy=vy, vz=vz)


def _pack_mate(mate: Mate, t: float) -> bytes:
    return _MATE.pack(
        mate.observer | _LANDED * mate.landed | _LEAVING * mate.leaving | _ON_PAD * mate.on_pad,
        math.ceil((t - mate.t) / _AGE_STEP_S),  # A relayed position must never seem newer than it is.
        *_steps(mate.position, _POSITION_STEP_M),
        *_steps(mate.velocity, _SPEED_STEP_M_S),
        round(mate.heading / _HEADING_STEP_RAD) % 256,
    )


def _pack_view(view: View, t: float) -> bytes:
    bearing = _BEARING.pack(
        view.observer | _HAS_RATE * view.has_rate,
        view.sequence % _SEQUENCES,
        round((t - view.t) / _AGE_STEP_S),
        *_steps(view.position, _POSITION_STEP_M),
        *_steps(view.velocity, _SPEED_STEP_M_S),
        *_steps(view.bearing, _ANGLE_STEP_RAD),
        view.bearing_sigma,
        view.span_s,
    )
    return bearing + _RATE.pack(*view.rate, view.rate_sigma, view.rate_age_s) if view.has_rate else bearing


def _pack_shared(shared: Sequence[float]) -> bytes:
    if len(shared) > 255:
        raise ValueError("more numbers than the header can count")
    rest = shared[_STATE_NUMBERS:]
    state = _STATE.pack(*_steps(shared[:3], _POSITION_STEP_M), *_steps(shared[3:6], _SPEED_STEP_M_S))
    return state + struct.pack(f"<{len(rest)}f", *rest)


def _pack_report(report: Report) -> bytes:
    head = _REPORT.pack(
        *report.offset,
        *_steps(report.attitude, _ANGLE_STEP_RAD),
        *report.rate,
        report.clock_s,
        report.jump_variance_m2,
        len(report.rays),
    )
    rays = (
        _RAY.pack(ray.subject, *_steps(ray.direction, _ANGLE_STEP_RAD), ray.sigma, ray.span)
        for ray in report.rays
    )
    return head + b"".join(rays)


def _unpack(body: bytes) -> Message:
    """Read a message without its checksum. Raises one of `_DOES_NOT_FIT` if it is not of that form."""
    stream = io.BytesIO(body)
    t, _, sender, mate_count, view_count, shared_count = _read(stream, _HEADER)
    mates = tuple(_read_mate(stream, t) for _ in range(mate_count))
    views = tuple(_read_view(stream, t) for _ in range(view_count))
    shared = _read_shared(stream, shared_count) if shared_count else ()
    report = _read_report(stream) if stream.tell() < len(body) else None
    if stream.read():
        raise ValueError("bytes after the last part")
    return Message(t, sender, views, mates, shared, report)


def _read(stream: io.BytesIO, layout: struct.Struct) -> tuple[Any, ...]:
    return layout.unpack(stream.read(layout.size))


def _read_mate(stream: io.BytesIO, t: float) -> Mate:
    flags, age, *motion, heading = _read(stream, _MATE)
    return Mate(
        flags & _OBSERVER_BITS,
        t - age * _AGE_STEP_S,
        *_vector(motion[:3], _POSITION_STEP_M),
        *_vector(motion[3:], _SPEED_STEP_M_S),
        heading=math.remainder(heading * _HEADING_STEP_RAD, math.tau),
        landed=bool(flags & _LANDED),
        leaving=bool(flags & _LEAVING),
        on_pad=bool(flags & _ON_PAD),
    )


def _read_view(stream: io.BytesIO, t: float) -> View:
    flags, sequence, age, *vectors, bearing_sigma, span_s = _read(stream, _BEARING)
    has_rate = bool(flags & _HAS_RATE)
    fields = (
        flags & _OBSERVER_BITS,
        sequence,
        has_rate,
        t - age * _AGE_STEP_S,
        *_vector(vectors[:3], _POSITION_STEP_M),
        *_vector(vectors[3:6], _SPEED_STEP_M_S),
        *_direction(vectors[6:]),
        bearing_sigma,
        span_s,
        *(_read(stream, _RATE) if has_rate else NO_RATE),
    )
    return View._make(fields)


def _read_shared(stream: io.BytesIO, count: int) -> tuple[float, ...]:
    state = _read(stream, _STATE)
    rest = _read(stream, struct.Struct(f"<{count - _STATE_NUMBERS}f"))
    return *_vector(state[:3], _POSITION_STEP_M), *_vector(state[3:], _SPEED_STEP_M_S), *rest


def _read_report(stream: io.BytesIO) -> Report:
    ox, oy, oz, *attitude, wx, wy, wz, clock_s, jump_variance_m2, ray_count = _read(stream, _REPORT)
    rows = (_read(stream, _RAY) for _ in range(ray_count))
    return Report(
        offset=(ox, oy, oz),
        attitude=_vector(attitude, _ANGLE_STEP_RAD),
        rate=(wx, wy, wz),
        clock_s=clock_s,
        jump_variance_m2=jump_variance_m2,
        rays=tuple(Ray(subject, _direction(steps), sigma, span) for subject, *steps, sigma, span in rows),
    )
