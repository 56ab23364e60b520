"""One direction between two radios: its losses, its delays and its counts."""

import math
import random
from dataclasses import dataclass

from sttr_sitl.scenario.network import NetworkSettings


@dataclass
class LinkCounts:
    sent: int = 0
    lost: int = 0
    late: int = 0
    """Delivered, but after the receiver had stopped waiting."""
    rejected: int = 0
    """Delivered, but with a checksum that does not match."""
    sent_bytes: int = 0


class LinkModel:
    """Losses follow a two-state Markov chain in continuous time (Gilbert's model).

    It is down for a fraction `loss` of the time, in stays of mean length `burst_s`. After `dt`,
    P(down) = loss + (was_down - loss) exp(-dt / (burst_s (1 - loss))).
    """

    def __init__(self, settings: NetworkSettings, seed: str) -> None:
        self.counts = LinkCounts()
        self._settings = settings
        self._random = random.Random(seed)
        self._damage = random.Random(f"{seed} damage")
        self._down = False
        self._last_t = -math.inf

    def delays(self, t: float) -> list[float]:
        """The delay of each copy that arrives of a message sent at `t`. Always takes four random draws."""
        settings = self._settings
        fate, repeat, *jitters = (self._random.random() for _ in range(4))
        memory_s = settings.burst_s * (1 - settings.loss)
        memory = math.exp(-abs(t - self._last_t) / memory_s) if memory_s else 0.0
        self._down = fate < settings.loss + (self._down - settings.loss) * memory
        self._last_t = t
        copies = 0 if self._down else 1 + (repeat < settings.duplicates)
        return sorted(settings.latency_s - settings.jitter_s * math.log1p(-draw) for draw in jitters[:copies])

    def corrupt(self, payload: bytes) -> bytes:
        """The payload as it arrives: with one random bit flipped, in a share `corruption` of the calls."""
        fate, place = self._damage.random(), self._damage.random()
        if fate >= self._settings.corruption or not payload:
            return payload
        byte, bit = divmod(int(place * 8 * len(payload)), 8)
        return payload[:byte] + bytes([payload[byte] ^ 1 << bit]) + payload[byte + 1 :]
