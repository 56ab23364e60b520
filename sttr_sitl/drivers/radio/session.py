"""What one observer keeps about a teammate's datagrams: which are new, and the offset of its clock."""

import math
import statistics
from collections import deque

from sttr_sitl.drivers.radio.envelope import Echo, Envelope

_WINDOW = 256
"""How many datagrams late one may be. That is 4 s at 60 Hz, after which an estimator has no use for it."""
_SILENT_S = 1.0
"""A teammate that has been silent for this long may have restarted, so another session of it is answered."""
_OFFSET_SAMPLES = 31
"""Three seconds at 10 Hz. Two crystals drift apart by well under a millisecond in that time."""


class PeerSession:
    """Rejects replays with no shared clock.

    A teammate's session counts only once it echoes this observer's own, which no recording from before this
    start can. From then on each counter is taken once, as in IPsec (RFC 4303).
    """

    def __init__(self, teammate: int) -> None:
        self._teammate = teammate
        self._session: int | None = None
        self._newest = self._seen = 0
        self._echoed_t = self._accepted_t = -math.inf
        self._heard: tuple[int, float, float] | None = None
        self._offsets: deque[float] = deque(maxlen=_OFFSET_SAMPLES)

    @property
    def offset_s(self) -> float | None:
        """Its clock minus this observer's. A link that is slower one way adds half of the difference."""
        return statistics.median(self._offsets) if self._offsets else None

    def echo(self, now: float) -> Echo | None:
        """What to tell it of the last datagram that came from it."""
        if self._heard is None:
            return None
        session, sent_t, arrived_t = self._heard
        return Echo(self._teammate, session, sent_t, now - arrived_t)

    def admit(self, envelope: Envelope, echo: Echo | None, now: float) -> bool:
        """Whether an authentic datagram is new. `echo` is its echo of this observer's present session."""
        if envelope.session != self._session:
            if echo is None or echo.sent_t <= self._echoed_t:
                if now - self._accepted_t > _SILENT_S:
                    self._heard = envelope.session, envelope.sent_t, now
                return False
            self._session, self._newest, self._seen = envelope.session, envelope.counter - 1, -1
            self._offsets.clear()
        behind = self._newest - envelope.counter
        if behind >= 0:
            if behind >= _WINDOW or self._seen >> behind & 1:
                return False
            self._seen |= 1 << behind
        else:
            self._seen = (self._seen << min(-behind, _WINDOW) | 1) & ((1 << _WINDOW) - 1)
            self._newest, self._heard = envelope.counter, (envelope.session, envelope.sent_t, now)
        self._accepted_t = now
        if echo is not None:  # the four times of NTP
            self._echoed_t = max(self._echoed_t, echo.sent_t)
            self._offsets.append((envelope.sent_t - echo.held_s - echo.sent_t + envelope.sent_t - now) / 2)
        return True
