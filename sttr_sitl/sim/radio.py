"""The simulated radio: who hears whom, and what each link loses, delays, repeats and damages."""

import heapq
import itertools
import math
import random
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.messages import shift_clock
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Array
from sttr_sitl.scenario.network import NetworkSettings, Outage


@dataclass(frozen=True)
class Packet:
    """The record of one message's trip over one link."""

    sender: str
    receiver: str
    sent_t: float
    arrival_t: float | None
    """When its first copy arrived, or None if it was lost."""
    size_bytes: int
    rejected: bool = False
    """Whether it arrived with a checksum that does not match."""


@dataclass
class LinkCounts:
    """The numbers of messages on one link so far, by what became of them."""

    sent: int = 0
    lost: int = 0
    late: int = 0
    """Those that were delivered after the receiver had stopped waiting."""
    rejected: int = 0
    """Those that were delivered with a checksum that does not match."""
    sent_bytes: int = 0


class RadioMedium:
    """Carries every observer's broadcasts to those that listen, in simulated time.

    Each link has a random stream of its own, so its losses depend on neither payloads nor other links.
    """

    def __init__(
        self, settings: NetworkSettings, team: Sequence[str], seed: int, wrapping_bytes: int = 0
    ) -> None:
        """`wrapping_bytes` is what a real radio adds to each payload, and counts on a shared channel."""
        check_observer_names(settings, team)
        self._settings = settings
        self._seed = seed
        self._links: dict[tuple[str, str], _Link] = {}
        self._inboxes: dict[str, list[tuple[float, int, bytes]]] = {name: [] for name in team}
        """Each receiver's heap of payloads, ordered by arrival time and then by the order of sending."""
        self._order = itertools.count()
        self._sending_ends: dict[str, deque[float]] = {name: deque() for name in team}
        """When each message in a sender's queue will have left."""
        self._wrapping_bytes = wrapping_bytes
        self._channel_free_t = -math.inf
        """When the shared channel will have carried all that waits for it."""
        clocks = random.Random(f"{seed} clocks")
        self._clock_offset_s = {name: clocks.gauss(0.0, settings.clock_sigma_s) for name in team}
        self._schedule_t0: float | None = None
        self._audiences_t = math.nan
        self._audiences: dict[str, list[str]] = {}

    @property
    def counts(self) -> dict[tuple[str, str], LinkCounts]:
        """The counts of each link that has been used, by (sender, receiver)."""
        return {pair: link.counts for pair, link in sorted(self._links.items())}

    def start_schedule(self, t0: float) -> None:
        """Count the times of outages from `t0`. Until then, only those with a negative start act."""
        self._schedule_t0 = t0

    def send(
        self,
        t: float,
        sender: str,
        payload: bytes,
        positions: Mapping[str, Array],
        mute: Collection[str] = (),
    ) -> list[Packet]:
        """Broadcast a payload, and return a packet for each listener.

        `positions` are those of all live radios, and the first call at each `t` fixes that time's topology.
        Radios in `mute` only listen, so nobody spends a neighbour on them.
        """
        if t != self._audiences_t:
            self._audiences_t = t
            self._audiences = audiences(self._settings, positions, mute)
        left_t = self._transmit(t, sender, len(payload))
        packets = []
        for receiver in self._audiences.get(sender, ()):
            link = self._link(sender, receiver)
            delays_s = link.delays_s(t)
            arrival_t = None
            rejected = False
            if delays_s and left_t is not None and self._reaches(t, sender, receiver, positions):
                arrival_t = left_t + delays_s[0]
                offset_s = self._clock_offset_s[sender] - self._clock_offset_s[receiver]
                intact = shift_clock(payload, offset_s) if offset_s else payload
                heard = link.corrupt(intact) if self._settings.corruption else intact
                rejected = heard != intact  # a checksum catches every single flipped bit
                for delay_s in delays_s:
                    heapq.heappush(self._inboxes[receiver], (left_t + delay_s, next(self._order), heard))
                link.counts.late += arrival_t > t + self._settings.wait_s + TIME_TOLERANCE_S
            link.counts.sent += 1
            link.counts.sent_bytes += len(payload)
            link.counts.lost += arrival_t is None
            link.counts.rejected += rejected
            packets.append(
                Packet(
                    sender,
                    receiver,
                    sent_t=t,
                    arrival_t=arrival_t,
                    size_bytes=len(payload),
                    rejected=rejected,
                )
            )
        return packets

    def receive(self, t: float, name: str) -> list[bytes]:
        """Return what has reached `name` by `t` and was not collected before, in order of arrival."""
        inbox = self._inboxes[name]
        payloads = []
        while inbox and inbox[0][0] <= t + TIME_TOLERANCE_S:
            _, _, payload = heapq.heappop(inbox)
            payloads.append(payload)
        return payloads

    def cuts_off(self, t: float, name: str) -> bool:
        """Return whether an outage at `t` parts an observer from everyone, the operator too."""
        return any(outage.observer in (name, None) and not outage.groups for outage in self._outages_at(t))

    def _link(self, sender: str, receiver: str) -> "_Link":
        if (sender, receiver) not in self._links:
            self._links[sender, receiver] = _Link(self._settings, seed=repr((self._seed, sender, receiver)))
        return self._links[sender, receiver]

    def _transmit(self, t: float, sender: str, size_bytes: int) -> float | None:
        """Queue a message, and return when its last bit leaves the sender, or None if the queue is full."""
        bandwidth_bit_s = self._settings.bandwidth_bit_s
        channel_bit_s = self._settings.channel_bit_s
        if bandwidth_bit_s is None and channel_bit_s is None:
            return t
        ends = self._sending_ends[sender]
        while ends and ends[0] <= t + TIME_TOLERANCE_S:
            ends.popleft()
        if len(ends) > self._settings.queue:
            return None
        end_t = ends[-1] if ends else t
        if bandwidth_bit_s is not None:
            end_t += 8 * size_bytes / bandwidth_bit_s
        if channel_bit_s is not None:  # The radios take turns, in the order in which their messages came.
            airtime_s = 8 * (size_bytes + self._wrapping_bytes) / channel_bit_s
            self._channel_free_t = max(t, self._channel_free_t) + airtime_s
            end_t = max(end_t, self._channel_free_t)
        ends.append(end_t)
        return end_t

    def _reaches(self, t: float, sender: str, receiver: str, positions: Mapping[str, Array]) -> bool:
        """Return whether the receiver is in range, and no outage cuts the link at `t`."""
        range_m = self._settings.range_m
        if range_m is not None and math.dist(positions[sender], positions[receiver]) > range_m:
            return False
        return not any(outage.cuts(sender, receiver) for outage in self._outages_at(t))

    def _outages_at(self, t: float) -> list[Outage]:
        outages = self._settings.outages
        if self._schedule_t0 is None:
            return [outage for outage in outages if outage.start_s < 0]
        elapsed_s = t - self._schedule_t0 + TIME_TOLERANCE_S
        return [outage for outage in outages if outage.start_s <= elapsed_s < outage.end_s]


class _Link:
    """One direction between two radios, whose losses follow Gilbert's two-state Markov chain.

    The link is down for a fraction `loss` of the time, in stays of mean length `burst_s`. After `dt`,
    P(down) = loss + (was_down - loss) exp(-dt / (burst_s (1 - loss))).
    """

    def __init__(self, settings: NetworkSettings, seed: str) -> None:
        self.counts = LinkCounts()
        self._settings = settings
        self._random = random.Random(seed)
        self._damage_random = random.Random(f"{seed} damage")
        self._down = False
        self._last_t = -math.inf

    def delays_s(self, t: float) -> list[float]:
        """Return the delay of each copy that arrives of a message sent at `t`, shortest first.

        It always takes four random draws, so that one setting does not change what the others do.
        """
        settings = self._settings
        loss_draw, repeat_draw, *jitter_draws = (self._random.random() for _ in range(4))
        memory_s = settings.burst_s * (1 - settings.loss)
        correlation = math.exp(-abs(t - self._last_t) / memory_s) if memory_s else 0.0
        self._down = loss_draw < settings.loss + (self._down - settings.loss) * correlation
        self._last_t = t
        if self._down:
            return []
        copies = 2 if repeat_draw < settings.duplicates else 1
        jitters_s = (-settings.jitter_s * math.log1p(-draw) for draw in jitter_draws[:copies])  # exponential
        return sorted(settings.latency_s + jitter_s for jitter_s in jitters_s)

    def corrupt(self, payload: bytes) -> bytes:
        """Return the payload as it arrives: with a random bit flipped, in a share `corruption` of calls."""
        damage_draw = self._damage_random.random()
        place_draw = self._damage_random.random()
        if damage_draw >= self._settings.corruption or not payload:
            return payload
        byte, bit = divmod(int(place_draw * 8 * len(payload)), 8)
        damaged = bytearray(payload)
        damaged[byte] ^= 1 << bit
        return bytes(damaged)


def nearest(positions: Array, count: int, mute: Sequence[int] = ()) -> NDArray[np.intp]:
    """Return the indices (..., n, count) of the nearest others of each of `positions` (..., n, 3).

    Those in `mute` come after all the rest, and ties go to the lower index.
    """
    n = positions.shape[-2]
    squared_distance = ((positions[..., :, None, :] - positions[..., None, :, :]) ** 2).sum(-1)
    squared_distance[..., list(mute)] = np.finfo(float).max
    squared_distance[..., range(n), range(n)] = np.inf
    return np.argsort(squared_distance, axis=-1, kind="stable")[..., : min(count, n - 1)]


def audiences(
    settings: NetworkSettings, positions: Mapping[str, Array], mute: Collection[str] = ()
) -> dict[str, list[str]]:
    """Return, for each live radio, those that listen to it. Being a nearest neighbour is not mutual."""
    names = list(positions)
    listeners: dict[str, list[str]] = {name: [] for name in names}
    if settings.links is not None:
        pairs = {pair for a, b in settings.links for pair in ((a, b), (b, a)) if a != b}
        for sender, receiver in sorted(pairs):
            if sender in positions and receiver in positions:
                listeners[sender].append(receiver)
    elif settings.neighbours >= len(names) - 1:
        listeners = {sender: [name for name in names if name != sender] for sender in names}
    else:
        muted = [index for index, name in enumerate(names) if name in mute]
        heard = nearest(np.array(list(positions.values()), dtype=float), settings.neighbours, muted)
        for receiver, senders in zip(names, heard.tolist(), strict=True):
            for index in senders:
                listeners[names[index]].append(receiver)
    return listeners


def check_observer_names(settings: NetworkSettings, team: Sequence[str]) -> None:
    """Raise InputError if a link or an outage names an observer that is not in the team."""
    named = [("network.links", name) for pair in settings.links or () for name in pair]
    for index, outage in enumerate(settings.outages):
        alone = () if outage.observer is None else (outage.observer,)
        named += [(f"network.outages.{index}", name) for group in (alone, *outage.groups) for name in group]
    for key, name in named:
        if name not in team:
            raise InputError(f"{key}: there is no observer {name!r}. Choose from {', '.join(team)}")
