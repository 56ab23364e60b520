"""What an observer broadcasts each period, and its bytes.

A message is a header, then `views`, `mates`, `shared`, any `report` and a CRC-32, little-endian.
Times inside it are ages before the header's time, so a clock offset moves the whole message. Positions are
doubles, which keeps map coordinates exact. Records are tuples: for so few numbers, arrays would cost time.
"""

import math
import struct
import zlib
from typing import NamedTuple

from sttr_sitl.autonomy.messages import report as reports
from sttr_sitl.autonomy.messages.report import TARGET_SUBJECT, Report, Vector

VERSION = 2
_HEADER = struct.Struct("<dBHBBH")
_TIME = struct.Struct("<d")
_BEARING = struct.Struct("<HI?d3d3f3f2f")
_RATE = struct.Struct("<3f2f")
_MATE = struct.Struct("<Hd3d3fe?")
_CHECKSUM = struct.Struct("<I")
_NO_RATE = (0.0,) * 5


class View(NamedTuple):
    """A `Measurement`, flat. An unknown standard deviation is 0, and so is every field of a missed rate."""

    observer: int
    sequence: int
    """Counts the observer's measurements, so that a copy is known by whichever route it came."""
    has_rate: bool
    t: float
    px: float
    py: float
    pz: float
    vx: float
    vy: float
    vz: float
    gx: float
    gy: float
    gz: float
    bearing_sigma: float
    span_s: float
    """The time since the observer's previous measurement."""
    hx: float
    hy: float
    hz: float
    rate_sigma: float
    rate_age_s: float

    @property
    def key(self) -> tuple[int, int]:
        """What is the same in every copy of this view, and in no other."""
        return self.observer, self.sequence

    @property
    def position(self) -> Vector:
        return self.px, self.py, self.pz

    @property
    def velocity(self) -> Vector:
        return self.vx, self.vy, self.vz

    @property
    def bearing(self) -> Vector:
        return self.gx, self.gy, self.gz

    @property
    def rate(self) -> Vector:
        return self.hx, self.hy, self.hz


class Mate(NamedTuple):
    """Where an observer was by its own GPS, and how fast."""

    observer: int
    t: float
    px: float
    py: float
    pz: float
    vx: float
    vy: float
    vz: float
    heading: float = 0.0
    landed: bool = False

    @property
    def position(self) -> Vector:
        return self.px, self.py, self.pz

    @property
    def velocity(self) -> Vector:
        return self.vx, self.vy, self.vz


class Message(NamedTuple):
    t: float
    sender: int
    """The sender's place in the team."""
    views: tuple[View, ...]
    """Its own measurement, if it has one, and those that it relays."""
    mates: tuple[Mate, ...]
    """Itself, and the teammates that it relays."""
    shared: tuple[float, ...]
    """What its estimator tells neighbours. If anything, first the predicted position and velocity."""
    report: Report | None = None


def encode(message: Message) -> bytes:
    t, sender, views, mates, shared, report = message
    parts = [_HEADER.pack(t, VERSION, sender, len(views), len(mates), len(shared))]
    for view in views:
        parts.append(_BEARING.pack(*view[:3], t - view.t, *view[4:15]))
        if view.has_rate:
            parts.append(_RATE.pack(*view[15:]))
    parts += [_MATE.pack(mate.observer, t - mate.t, *mate[2:]) for mate in mates]
    parts.append(struct.pack(f"<{len(shared)}d", *shared))
    return _sealed(b"".join(parts) + (b"" if report is None else reports.pack(report)))


def _sealed(body: bytes) -> bytes:
    return body + _CHECKSUM.pack(zlib.crc32(body))


def is_intact(payload: bytes) -> bool:
    """Whether the checksum matches. It catches every error of up to 3 bits, and every burst of up to 32."""
    return _sealed(payload[: -_CHECKSUM.size]) == payload


def decode(payload: bytes, team_size: int) -> Message | None:
    """None if the bytes are not a whole, undamaged, finite message about this team."""
    if not is_intact(payload):
        return None
    try:
        t, version, sender, view_count, mate_count, shared_count = _HEADER.unpack_from(payload)
        at, views, mates = _HEADER.size, [], []
        for _ in range(view_count):
            fields, rate = _BEARING.unpack_from(payload, at), _NO_RATE
            at += _BEARING.size
            if fields[2]:
                rate = _RATE.unpack_from(payload, at)
                at += _RATE.size
            views.append(View._make((*fields[:3], t - fields[3], *fields[4:], *rate)))
        for _ in range(mate_count):
            fields = _MATE.unpack_from(payload, at)
            at += _MATE.size
            mates.append(Mate._make((fields[0], t - fields[1], *fields[2:])))
        body = payload[at : -_CHECKSUM.size]
        shared, rest = struct.unpack_from(f"<{shared_count}d", body), body[shared_count * _TIME.size :]
        report, total = reports.unpack(rest) if rest else (None, 0.0)
        if at > len(payload) - _CHECKSUM.size:
            return None
    except struct.error:
        return None
    records = [(sender, t, total, *shared), *views, *mates]
    if version != VERSION or not all(each[0] < team_size and math.isfinite(sum(each)) for each in records):
        return None
    if report is not None and not _is_usable(report, sender, mates, team_size):
        return None
    return Message(t, sender, tuple(views), tuple(mates), shared, report)


def _is_usable(report: Report, sender: int, mates: list[Mate], team_size: int) -> bool:
    """A report needs its sender's position first, and rays with a width, at others than the sender."""
    subjects = {TARGET_SUBJECT, *range(team_size)} - {sender}
    return (
        bool(mates)
        and mates[0].observer == sender
        and all(ray.subject in subjects and ray.span > 0 for ray in report.rays)
    )


def shift_clock(payload: bytes, offset_s: float) -> bytes:
    """The same message as written by a clock that is `offset_s` ahead."""
    t = _TIME.unpack_from(payload)[0] + offset_s
    return _sealed(_TIME.pack(t) + payload[_TIME.size : -_CHECKSUM.size])


def size_bytes(views: int, with_rates: bool, mates: int, shared: int) -> int:
    view_bytes = _BEARING.size + with_rates * _RATE.size
    return _HEADER.size + views * view_bytes + mates * _MATE.size + shared * _TIME.size + _CHECKSUM.size
