"""The part of a message that self-calibration reads: one frame's sightings, with no correction applied."""

import struct
from typing import NamedTuple

Vector = tuple[float, float, float]

TARGET_SUBJECT = 255
"""In place of a teammate's place in the team."""
MAX_SIGHTINGS = 4
"""The target and three teammates. With more, six observers on `range-aware` would pass 64 kbit/s."""
_REPORT = struct.Struct("<3e3f3eefB")
_SIGHTING = struct.Struct("<B3f2e")
_LARGEST_HALF = 65504.0


class Ray(NamedTuple):
    """One box, as a unit vector in the camera frame."""

    subject: int
    direction: Vector
    sigma: float
    """Per image axis, in rad."""
    span: float
    """The angle across its width, in rad."""


class Report(NamedTuple):
    """The sender's camera at the message's time, as its autopilot reports it, and what it saw."""

    offset: Vector
    """From the sender's position to the camera."""
    attitude: Vector
    """world_from_camera, as a rotation vector."""
    rate: Vector
    """The airframe's angular velocity in the world frame."""
    clock_s: float
    """The clock offset that the sender has already allowed for in this pose."""
    jump_variance_m2: float
    """The sum so far of what GPS jumps have added to its position's variance, so that no loss hides one."""
    rays: tuple[Ray, ...]


def half(value: float) -> float:
    """The value, limited to what two bytes hold."""
    return min(max(value, -_LARGEST_HALF), _LARGEST_HALF)


def pack(report: Report) -> bytes:
    offset, attitude, rate, clock_s, variance, rays = report
    head = _REPORT.pack(*map(half, offset), *attitude, *map(half, rate), clock_s, variance, len(rays))
    return head + b"".join(
        _SIGHTING.pack(ray.subject, *ray.direction, half(ray.sigma), ray.span) for ray in rays
    )


def unpack(data: bytes) -> tuple[Report, float]:
    """The report that is all of `data`, and the sum of its numbers. Raises struct.error."""
    head, rows = _REPORT.unpack_from(data), list(_SIGHTING.iter_unpack(data[_REPORT.size :]))
    ox, oy, oz, ax, ay, az, wx, wy, wz, clock_s, variance, count = head
    if len(rows) != count:
        raise struct.error("the wrong number of sightings")
    rays = tuple(Ray(subject, (x, y, z), sigma, span) for subject, x, y, z, sigma, span in rows)
    return Report((ox, oy, oz), (ax, ay, az), (wx, wy, wz), clock_s, variance, rays), sum(
        map(sum, [head, *rows])
    )


def size_bytes(sightings: int) -> int:
    return _REPORT.size + sightings * _SIGHTING.size
