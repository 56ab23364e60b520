"""The message that an observer broadcasts each camera period, and its encoding as bytes.

The bytes are a header, then the `views`, `mates`, `shared` and any `report`, and last a CRC-32, all
little-endian. Times inside a message are sent as ages before the header's time, so that a clock offset moves
the whole message. Positions are doubles, which keeps map coordinates exact. The records are flat tuples,
because arrays of so few numbers would be slower.
"""

import math
import struct
import zlib
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

Vector = tuple[float, float, float]

VERSION = 2
"""The version of the encoding. A message of any other version is dropped."""
RELAYED_MATES = 5
"""The most teammates that one message passes on. A team of six fits, and in a larger one they take turns."""
TARGET_SUBJECT = 255
"""The `subject` of a ray to the target. It is the largest value of that one-byte field."""
MAX_SIGHTINGS = 4
"""The most rays in a report. With more, six observers on `range-aware` would pass 64 kbit/s."""
NO_RATE: tuple[float, ...] = (0.0,) * 5
"""The last five fields of a view that has no bearing rate."""

_HEADER = struct.Struct("<dBHBBH")
"""The time, the version, the sender, and the counts of views, mates and shared numbers."""
_BEARING = struct.Struct("<HI?d3d3f3f2f")
"""A `View` up to its `span_s`."""
_RATE = struct.Struct("<3f2f")
"""The rest of a `View`, which is sent only if it has a rate."""
_MATE = struct.Struct("<Hd3d3fe?")
_LEAVING = 0x8000
"""The bit of a mate's `observer` field that says `leaving`. Earlier releases drop such a message."""
_ON_PAD = 0x4000
"""The bit that says `on_pad`."""
_REPORT = struct.Struct("<3e3f3eefB")
"""A `Report`, with the count of its rays in place of them."""
_RAY = struct.Struct("<B3f2e")
_DOUBLE = struct.Struct("<d")
_CHECKSUM = struct.Struct("<I")
CHECKSUM_BYTES = _CHECKSUM.size
_LARGEST_HALF = 65504.0
"""The largest number that a two-byte float holds."""


class View(NamedTuple):
    """One `Measurement` of the target as a flat record, in SI units and the world frame.

    p and v are the camera's position and velocity, g is the unit bearing and h its rate. An unknown standard
    deviation is 0, and so is every field of a missed rate.
    """

    observer: int
    """The place in the team of the observer that measured it."""
    sequence: int
    """The count of that observer's earlier measurements, by which a copy is recognised."""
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
        """The identity of this view, which is the same in every copy of it."""
        return self.observer, self.sequence

    @property
    def position(self) -> Vector:
        """The camera's position, in m."""
        return self.px, self.py, self.pz

    @property
    def velocity(self) -> Vector:
        """The camera's velocity, in m/s."""
        return self.vx, self.vy, self.vz

    @property
    def bearing(self) -> Vector:
        """The unit vector from the camera to the target."""
        return self.gx, self.gy, self.gz

    @property
    def rate(self) -> Vector:
        """The bearing's rate of change, in rad/s."""
        return self.hx, self.hy, self.hz


class Mate(NamedTuple):
    """An observer's position, velocity and heading (rad) at the time `t`, as its autopilot reported them."""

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
    leaving: bool = False
    """Whether it has left the formation, to fly home or to land."""
    on_pad: bool = False
    """Whether it stands on the ground, and has yet to fly."""

    @property
    def position(self) -> Vector:
        """The position in the world frame, in m."""
        return self.px, self.py, self.pz

    @property
    def velocity(self) -> Vector:
        """The velocity in the world frame, in m/s."""
        return self.vx, self.vy, self.vz


class Ray(NamedTuple):
    """One detected box, as a direction and an angular width."""

    subject: int
    """The place in the team of the teammate in the box, or `TARGET_SUBJECT`."""
    direction: Vector
    """The unit vector to the box's centre, in the camera frame."""
    sigma: float
    """The standard deviation of that direction on each image axis, in rad."""
    span: float
    """The angle across the box's width, in rad."""


class Report(NamedTuple):
    """What self-calibration needs of one frame: the camera's pose and its boxes, both uncorrected."""

    offset: Vector
    """The vector from the sender's position to its camera, in m."""
    attitude: Vector
    """world_from_camera, as a rotation vector in rad."""
    rate: Vector
    """The airframe's angular velocity in the world frame, in rad/s."""
    clock_s: float
    """The clock offset that the sender has already allowed for in this pose."""
    jump_variance_m2: float
    """The variance that GPS jumps have added to the position. As a running total, it survives a loss."""
    rays: tuple[Ray, ...]


class Message(NamedTuple):
    """All that one observer says in the camera period at `t`."""

    t: float
    sender: int
    """The sender's place in the team."""
    views: tuple[View, ...]
    """The sender's own measurement, if it has one, and then those that it relays."""
    mates: tuple[Mate, ...]
    """The sender itself, and then the teammates that it relays."""
    shared: tuple[float, ...]
    """What the estimator tells its neighbours. It is empty, or starts with a position and a velocity."""
    report: Report | None = None


def encode(message: Message) -> bytes:
    """Return the bytes that carry a message."""
    t, sender, views, mates, shared, report = message
    parts = [_HEADER.pack(t, VERSION, sender, len(views), len(mates), len(shared))]
    for view in views:
        parts.append(_BEARING.pack(*view[:3], t - view.t, *view[4:15]))
        if view.has_rate:
            parts.append(_RATE.pack(*view[15:]))
    for mate in mates:
        flagged = mate.observer | _LEAVING * mate.leaving | _ON_PAD * mate.on_pad
        parts.append(_MATE.pack(flagged, t - mate.t, *mate[2:-2]))
    parts.append(struct.pack(f"<{len(shared)}d", *shared))
    if report is not None:
        parts.append(_encode_report(report))
    return with_checksum(b"".join(parts))


@lru_cache(maxsize=64)  # in a simulation, every listener gets the same bytes
def decode(payload: bytes, team_size: int) -> Message | None:
    """Return the message in `payload`, or None unless it is whole, undamaged, finite and about this team."""
    body = payload[: -_CHECKSUM.size]
    if with_checksum(body) != payload:
        return None
    try:
        message = _decode_body(body)
    except struct.error:
        return None
    return message if _is_usable(message, team_size) else None


def shift_clock(payload: bytes, offset_s: float) -> bytes:
    """Return the same message as a clock that is `offset_s` ahead would have written it."""
    t = _DOUBLE.unpack_from(payload)[0] + offset_s
    return with_checksum(_DOUBLE.pack(t) + payload[_DOUBLE.size : -_CHECKSUM.size])


def size_bytes(views: int, with_rates: bool, mates: int, shared: int) -> int:
    """Return the size of a message with so many views, mates and shared numbers, and with no report."""
    view_bytes = _BEARING.size + with_rates * _RATE.size
    return _HEADER.size + views * view_bytes + mates * _MATE.size + shared * _DOUBLE.size + _CHECKSUM.size


def report_bytes(rays: int) -> int:
    """Return the size that a report with so many rays adds to a message."""
    return _REPORT.size + rays * _RAY.size


def with_checksum(body: bytes) -> bytes:
    """Append the CRC-32, which catches every error of up to 3 bits and every burst of up to 32."""
    return body + _CHECKSUM.pack(zlib.crc32(body))


def _clip_to_half(value: float) -> float:
    """Limit a value to what a two-byte float holds."""
    return min(max(value, -_LARGEST_HALF), _LARGEST_HALF)


def _encode_report(report: Report) -> bytes:
    pose = *map(_clip_to_half, report.offset), *report.attitude, *map(_clip_to_half, report.rate)
    head = _REPORT.pack(*pose, report.clock_s, report.jump_variance_m2, len(report.rays))
    rays = (_RAY.pack(ray.subject, *ray.direction, _clip_to_half(ray.sigma), ray.span) for ray in report.rays)
    return head + b"".join(rays)


def _decode_body(body: bytes) -> Message:
    """Read a message without its checksum. Raise `struct.error` if the bytes are not of that form."""
    t, version, sender, view_count, mate_count, shared_count = _HEADER.unpack_from(body)
    if version != VERSION:
        raise struct.error("another version of the encoding")
    offset = _HEADER.size
    views = []
    for _ in range(view_count):
        observer, sequence, has_rate, age_s, *bearing = _BEARING.unpack_from(body, offset)
        offset += _BEARING.size
        rate = NO_RATE
        if has_rate:
            rate = _RATE.unpack_from(body, offset)
            offset += _RATE.size
        views.append(View._make((observer, sequence, has_rate, t - age_s, *bearing, *rate)))
    mates = []
    for _ in range(mate_count):
        flagged, age_s, *motion = _MATE.unpack_from(body, offset)
        offset += _MATE.size
        flags = bool(flagged & _LEAVING), bool(flagged & _ON_PAD)
        mates.append(Mate._make((flagged & ~(_LEAVING | _ON_PAD), t - age_s, *motion, *flags)))
    shared = struct.unpack_from(f"<{shared_count}d", body, offset)
    rest = body[offset + shared_count * _DOUBLE.size :]
    return Message(t, sender, tuple(views), tuple(mates), shared, _decode_report(rest) if rest else None)


def _decode_report(data: bytes) -> Report:
    """Read the report that fills `data`. Raise `struct.error` if the bytes are not of that form."""
    ox, oy, oz, ax, ay, az, wx, wy, wz, clock_s, jump_variance_m2, ray_count = _REPORT.unpack_from(data)
    rows = _RAY.iter_unpack(data[_REPORT.size :])
    rays = tuple(Ray(subject, (x, y, z), sigma, span) for subject, x, y, z, sigma, span in rows)
    if len(rays) != ray_count:
        raise struct.error("the wrong number of rays")
    return Report(
        offset=(ox, oy, oz),
        attitude=(ax, ay, az),
        rate=(wx, wy, wz),
        clock_s=clock_s,
        jump_variance_m2=jump_variance_m2,
        rays=rays,
    )


def all_finite(numbers: Iterable[float]) -> bool:
    """Return whether no number is infinite or NaN. One such number would make their sum so too."""
    return math.isfinite(sum(numbers))


def _is_usable(message: Message, team_size: int) -> bool:
    """Return whether every number in a message is finite, and every observer in it is one of the team."""
    if message.sender >= team_size or not all_finite((message.t, *message.shared)):
        return False
    records: tuple[View | Mate, ...] = (*message.views, *message.mates)
    if not all(record.observer < team_size and all_finite(record) for record in records):
        return False
    report = message.report
    if report is None:
        return True
    # A report's camera is placed from the first mate, so that must be the sender.
    if not message.mates or message.mates[0].observer != message.sender:
        return False
    subjects = {TARGET_SUBJECT, *range(team_size)} - {message.sender}
    pose = *report.offset, *report.attitude, *report.rate, report.clock_s, report.jump_variance_m2
    return all_finite(pose) and all(
        ray.subject in subjects and ray.span > 0 and all_finite((*ray.direction, ray.sigma, ray.span))
        for ray in report.rays
    )
