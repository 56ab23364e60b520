"""The datagram that carries a message between real computers, and its authentication.

It is a header, an echo for each teammate, the message, and the first 16 bytes of an HMAC-SHA256 of all
that, little-endian. It is not encrypted.
"""

import hmac
import math
import struct
from typing import NamedTuple

MAX_BYTES = 8192
"""Four times the largest message of a shipped estimator."""
_VERSION = 1
_HEADER, _ECHO = struct.Struct("<BBBBIQQd"), struct.Struct("<BQdf")
_TAG_BYTES = 16
"""Half of the digest, which is the least that RFC 2104 recommends."""


class Echo(NamedTuple):
    """The last datagram that the sender heard from one teammate."""

    teammate: int
    session: int
    sent_t: float
    """On that teammate's clock."""
    held_s: float
    """From its arrival until this datagram was sent."""


class Envelope(NamedTuple):
    sender: int
    channel: int
    plan: int
    """A checksum of the settings that a team must share."""
    session: int
    """A random number that the sender drew when it started."""
    counter: int
    """Counts the session's datagrams."""
    sent_t: float
    echoes: tuple[Echo, ...]
    payload: bytes


def seal(envelope: Envelope, key: bytes) -> bytes:
    sender, channel, plan, session, counter, sent_t, echoes, payload = envelope
    header = _HEADER.pack(_VERSION, sender, channel, len(echoes), plan, session, counter, sent_t)
    body = b"".join([header, *(_ECHO.pack(*echo) for echo in echoes), payload])
    return body + _tag(body, key)


def unseal(datagram: bytes, key: bytes) -> Envelope | None:
    """None unless it is whole, and was sealed with this key. Nothing is parsed before that is known."""
    body = datagram[:-_TAG_BYTES]
    if len(datagram) > MAX_BYTES or not hmac.compare_digest(_tag(body, key), datagram[-_TAG_BYTES:]):
        return None
    try:
        version, sender, channel, count, plan, session, counter, sent_t = _HEADER.unpack_from(body)
        places = range(_HEADER.size, _HEADER.size + count * _ECHO.size, _ECHO.size)
        echoes = tuple(Echo._make(_ECHO.unpack_from(body, at)) for at in places)
    except struct.error:
        return None
    if version != _VERSION or not math.isfinite(sent_t + sum(each.sent_t + each.held_s for each in echoes)):
        return None
    return Envelope(sender, channel, plan, session, counter, sent_t, echoes, body[places.stop :])


def channel_of(datagram: bytes) -> int | None:
    """The channel that it claims to be on, as anyone who overhears it can tell."""
    return _HEADER.unpack_from(datagram)[2] if len(datagram) >= _HEADER.size else None


def _tag(body: bytes, key: bytes) -> bytes:
    return hmac.digest(key, body, "sha256")[:_TAG_BYTES]
