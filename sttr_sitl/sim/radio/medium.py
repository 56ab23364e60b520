"""The simulated medium that carries every observer's broadcasts."""

import heapq
import itertools
import math
import random
from collections import deque
from collections.abc import Collection, Mapping, Sequence

from sttr_sitl.autonomy.messages.message import shift_clock
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Array
from sttr_sitl.scenario.network import NetworkSettings
from sttr_sitl.sim.radio.link import LinkCounts, LinkModel
from sttr_sitl.sim.radio.packet import Packet
from sttr_sitl.sim.radio.topology import audiences, check_observer_names


class Radio:
    """Each link has a random stream of its own, so its losses depend on neither payloads nor other links."""

    def __init__(self, settings: NetworkSettings, team: Sequence[str], seed: int) -> None:
        check_observer_names(settings, team)
        self._settings = settings
        self._seed = seed
        self._links: dict[tuple[str, str], LinkModel] = {}
        self._inboxes: dict[str, list[tuple[float, int, bytes]]] = {name: [] for name in team}
        self._order = itertools.count()
        self._on_air: dict[str, deque[float]] = {name: deque() for name in team}
        clocks = random.Random(f"{seed} clocks")
        self._clock_offset_s = {name: clocks.gauss(0.0, settings.clock_sigma_s) for name in team}
        self._schedule_t0: float | None = None
        self._audiences_t = math.nan
        self._audiences: dict[str, list[str]] = {}

    @property
    def counts(self) -> dict[tuple[str, str], LinkCounts]:
        """By (sender, receiver)."""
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
        """Broadcast, and return a packet for each listener.

        `positions` are those of all live radios, and the first call at each `t` fixes that time's topology.
        Radios in `mute` only listen, so nobody spends a neighbour on them.
        """
        if t != self._audiences_t:
            self._audiences_t, self._audiences = t, audiences(self._settings, positions, mute)
        sent_t = self._transmit(t, sender, len(payload))
        packets = []
        for receiver in self._audiences.get(sender, ()):
            if (link := self._links.get((sender, receiver))) is None:
                link = LinkModel(self._settings, repr((self._seed, sender, receiver)))
                self._links[sender, receiver] = link
            delays, arrival_t, rejected = link.delays(t), None, False
            if delays and sent_t is not None and self._reaches(t, sender, receiver, positions):
                arrival_t = sent_t + delays[0]
                offset_s = self._clock_offset_s[sender] - self._clock_offset_s[receiver]
                heard = shift_clock(payload, offset_s) if offset_s else payload
                if self._settings.corruption:
                    whole, heard = heard, link.corrupt(heard)
                    rejected = heard != whole  # a checksum catches every single flipped bit
                for delay in delays:
                    heapq.heappush(self._inboxes[receiver], (sent_t + delay, next(self._order), heard))
                link.counts.late += arrival_t > t + self._settings.wait_s + TIME_TOLERANCE_S
            link.counts.sent += 1
            link.counts.sent_bytes += len(payload)
            link.counts.lost += arrival_t is None
            link.counts.rejected += rejected
            packets.append(Packet(sender, receiver, t, arrival_t, len(payload), rejected))
        return packets

    def receive(self, t: float, name: str) -> list[bytes]:
        """What has reached `name` by `t` and was not collected before, in order of arrival."""
        inbox, payloads = self._inboxes[name], []
        while inbox and inbox[0][0] <= t + TIME_TOLERANCE_S:
            payloads.append(heapq.heappop(inbox)[2])
        return payloads

    def _transmit(self, t: float, sender: str, size_bytes: int) -> float | None:
        """When the last bit leaves the sender. None if its queue is full."""
        if self._settings.bandwidth_bit_s is None:
            return t
        ends = self._on_air[sender]
        while ends and ends[0] <= t + TIME_TOLERANCE_S:
            ends.popleft()
        if len(ends) > self._settings.queue:
            return None
        ends.append((ends[-1] if ends else t) + 8 * size_bytes / self._settings.bandwidth_bit_s)
        return ends[-1]

    def _reaches(self, t: float, sender: str, receiver: str, positions: Mapping[str, Array]) -> bool:
        range_m = self._settings.range_m
        if range_m is not None and math.dist(positions[sender], positions[receiver]) > range_m:
            return False
        for outage in self._settings.outages:
            if self._schedule_t0 is None:
                active = outage.start_s < 0
            else:
                active = outage.start_s <= t - self._schedule_t0 + TIME_TOLERANCE_S < outage.end_s
            if active and outage.cuts(sender, receiver):
                return False
        return True
