"""The datagram that carries a message between real computers, with its authentication and replay check.

A datagram is a header, an echo for each teammate, the message, and the first 16 bytes of an HMAC-SHA256
of all that, little-endian. It is not encrypted.
"""

import hmac
import math
import statistics
import struct
from collections import deque
from typing import NamedTuple

MAX_BYTES = 8192
"""Four times the largest message of a shipped estimator."""
_VERSION = 1
_HEADER = struct.Struct("<BBBBIQQd")
"""The version, sender, channel, number of echoes, plan, session, counter and time."""
_ECHO = struct.Struct("<BQdf")
"""The fields of an `Echo`."""
_TAG_BYTES = 16
"""Half of the digest, which is the least that RFC 2104 recommends."""
_WINDOW = 256
"""How many datagrams late one may be. That is 4 s at 60 Hz, after which an estimator has no use for it."""
_WHOLE_WINDOW = (1 << _WINDOW) - 1
"""A bit for each of those datagrams."""
_SILENT_S = 1.0
"""A teammate that has been silent for this long may have restarted, so another session of it is answered."""
_OFFSET_SAMPLES = 31
"""Three seconds at 10 Hz. Two crystals drift apart by well under a millisecond in that time."""


class Echo(NamedTuple):
    """The last datagram that the sender heard from one teammate."""

    teammate: int
    session: int
    sent_t: float
    """On that teammate's clock."""
    held_s: float
    """From its arrival until this datagram was sent."""


class Envelope(NamedTuple):
    """A message with what its receiver needs to trust it and to time it."""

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


class LinkQuality(NamedTuple):
    """How well one member of the team is heard."""

    delivered: float
    """The share of its last datagrams that came, of up to 256."""
    round_trip_s: float
    """The median time there and back, without the wait for an answer."""
    silent_s: float
    """The time since the last that came."""


def seal(envelope: Envelope, key: bytes) -> bytes:
    """Return the datagram that carries the envelope."""
    sender, channel, plan, session, counter, sent_t, echoes, payload = envelope
    header = _HEADER.pack(_VERSION, sender, channel, len(echoes), plan, session, counter, sent_t)
    body = b"".join([header, *(_ECHO.pack(*echo) for echo in echoes), payload])
    return body + _tag(body, key)


def unseal(datagram: bytes, key: bytes) -> Envelope | None:
    """Return the envelope, or None unless it is whole and sealed with `key`. That is checked first."""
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


def envelope_bytes(echoes: int) -> int:
    """Return what an envelope with so many echoes adds to its message."""
    return _HEADER.size + echoes * _ECHO.size + _TAG_BYTES


def channel_of(datagram: bytes) -> int | None:
    """Return the channel that a datagram claims to be on, as anyone who overhears it can tell."""
    return _HEADER.unpack_from(datagram)[2] if len(datagram) >= _HEADER.size else None


def _tag(body: bytes, key: bytes) -> bytes:
    return hmac.digest(key, body, "sha256")[:_TAG_BYTES]


class PeerSession:
    """Tells which of one teammate's datagrams are new, with no shared clock, and measures its clock.

    A teammate's session counts only once it echoes this observer's own, which no recording from before this
    start can. From then on each counter is taken once, as in IPsec (RFC 4303).
    """

    def __init__(self, teammate: int) -> None:
        self._teammate = teammate
        self._session: int | None = None
        self._newest = 0
        self._seen = 0
        """Bit n is set if the counter `_newest - n` has been taken."""
        self._echoed_t = -math.inf
        self._accepted_t = -math.inf
        self._heard: tuple[int, float, float] | None = None
        """The session, the time of sending and the time of arrival of the datagram to echo."""
        self._offsets: deque[float] = deque(maxlen=_OFFSET_SAMPLES)
        self._round_trips: deque[float] = deque(maxlen=_OFFSET_SAMPLES)
        self._first_counter = 0

    @property
    def offset_s(self) -> float | None:
        """Its clock minus this observer's. A link that is slower one way adds half of the difference."""
        return statistics.median(self._offsets) if self._offsets else None

    def quality(self, now: float) -> LinkQuality | None:
        """Return how well it is heard, or None if it has not answered."""
        if not self._round_trips:
            return None
        sent = min(self._newest - self._first_counter + 1, _WINDOW)
        came = (self._seen & ((1 << sent) - 1)).bit_count()
        return LinkQuality(came / sent, statistics.median(self._round_trips), now - self._accepted_t)

    def knows(self, session: int) -> bool:
        """Return whether that is the session of the teammate that counts now."""
        return session == self._session

    def is_newest(self, envelope: Envelope) -> bool:
        """Return whether no datagram that was sent after this admitted one has come."""
        return envelope.counter == self._newest

    def echo(self, now: float) -> Echo | None:
        """Return what to tell the teammate of the last datagram that came from it."""
        if self._heard is None:
            return None
        session, sent_t, arrived_t = self._heard
        return Echo(self._teammate, session, sent_t, now - arrived_t)

    def admit(self, envelope: Envelope, echo: Echo | None, now: float) -> bool:
        """Return whether an authentic datagram is new. `echo` is its echo of this observer's session."""
        if envelope.session != self._session:
            if echo is None or echo.sent_t <= self._echoed_t:
                if now - self._accepted_t > _SILENT_S:
                    self._heard = envelope.session, envelope.sent_t, now
                return False
            self._session = envelope.session
            self._newest = envelope.counter - 1
            self._seen = _WHOLE_WINDOW  # nothing from before this datagram counts
            self._first_counter = envelope.counter
            self._offsets.clear()
            self._round_trips.clear()
        is_newest = envelope.counter > self._newest
        if not self._take_counter(envelope.counter):
            return False
        if is_newest:
            self._heard = envelope.session, envelope.sent_t, now
        self._accepted_t = now
        if echo is not None:  # the four times of NTP
            self._echoed_t = max(self._echoed_t, echo.sent_t)
            self._offsets.append((envelope.sent_t - echo.held_s - echo.sent_t + envelope.sent_t - now) / 2)
            self._round_trips.append(now - echo.sent_t - echo.held_s)
        return True

    def _take_counter(self, counter: int) -> bool:
        """Mark a counter as taken. Returns False if it already was, or is too old to tell."""
        if counter > self._newest:
            self._seen = (self._seen << min(counter - self._newest, _WINDOW)) & _WHOLE_WINDOW
            self._newest = counter
        behind = self._newest - counter
        if behind >= _WINDOW or self._seen & (1 << behind):
            return False
        self._seen |= 1 << behind
        return True
