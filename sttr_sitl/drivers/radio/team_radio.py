"""One member's end of the team's radio: it seals what leaves, and lets in only what is authentic and new."""

import itertools
import secrets
import threading
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import NamedTuple, Protocol

from sttr_sitl.autonomy.messages import Message, decode, shift_clock
from sttr_sitl.drivers.clock import Clock
from sttr_sitl.drivers.radio.address import Address
from sttr_sitl.drivers.radio.compact import expand
from sttr_sitl.drivers.radio.envelope import (
    Echo,
    Envelope,
    LinkQuality,
    PeerSession,
    channel_of,
    seal,
    unseal,
)
from sttr_sitl.drivers.radio.sending import SendPlan, Transmitter
from sttr_sitl.drivers.radio.serial_port import SerialPort
from sttr_sitl.drivers.radio.settings import RadioSettings
from sttr_sitl.drivers.radio.udp import UdpPort

OPERATOR = 255
"""The operator's place in the team, in a datagram's one-byte field for its sender."""
_KEPT_MESSAGES = 1024
"""Over three seconds from five teammates at 60 Hz. Past it, the oldest unread message goes."""
_KEPT_NOTICES = 64
"""Of each kind. That is ten seconds of a whole team's reports."""
ORDER_PREFIX = "order: "
"""What the cause begins with, under which a dropped order is counted."""
_LONGEST_LEAD_S = 1.0
"""A stamp that is further in the future is false. Clocks are matched to a few hundredths of a second."""
_POLL_S = 0.2
"""How soon the listening thread notices that it should stop."""


class Port(Protocol):
    """What carries datagrams between computers."""

    def send(self, datagram: bytes) -> None:
        """Send a datagram to everyone, without waiting."""

    def receive(self, limit_s: float) -> list[bytes]:
        """Return the datagrams that come next, or none if `limit_s` passes first."""

    def close(self) -> None: ...


class Service(IntEnum):
    """The channels that carry something other than the observers' messages. Those count up from 0."""

    GREETING = 252
    """A member's version and settings. It is taken from anyone who has the key, whatever their plan."""
    HEARTBEAT = 253
    """Nothing but the envelope, which shows that its sender is there."""
    STATUS = 254
    """A vehicle's state, for the operator."""
    ORDER = 255
    """An operator's order."""


_SERVICES = frozenset(Service)


@dataclass(frozen=True)
class Membership:
    """The place in its team of an observer, or of the operator."""

    name: str | None
    """The observer's name, or None for the operator."""
    team: Sequence[str]
    """Every observer's name, in the team's order."""
    channels: Sequence[str]
    """The estimators' channels. The operator has none."""
    plan: int
    """A checksum of the settings that observers must share to understand each other's messages."""
    site: int
    """A checksum of the team's names and its origin, which the operator must share too."""

    @property
    def index(self) -> int:
        return OPERATOR if self.name is None else self.team.index(self.name)


class Rejection(StrEnum):
    """Why a datagram was dropped."""

    UNAUTHENTIC = "damaged or wrong key"
    OTHER_PLAN = "other team, origin or estimator"
    MALFORMED = "malformed"
    REPLAYED = "replayed or not yet answered"
    FUTURE = "stamped in the future"
    STALE = "stale"


class Notice(NamedTuple):
    """What came on one of the `Service` channels."""

    sender: int
    service: Service
    payload: bytes


class _Unread(NamedTuple):
    """A teammate's message, on this observer's clock."""

    t: float
    channel: str
    payload: bytes


def open_port(settings: RadioSettings, operator: Address | None = None) -> Port:
    """Open the serial port or the socket. `operator` is one more UDP address to send to."""
    if settings.serial is not None:
        return SerialPort(settings.serial, settings.baud)
    destinations = dict.fromkeys([*settings.destinations, *filter(None, [operator])])
    return UdpPort((settings.address, settings.port), list(destinations))


class TeamRadio:
    """Sends and receives messages. A thread takes each as it arrives, since that moment times the clocks.

    It closes `port` with itself. Without a `plan`, every message leaves as it is given.
    """

    def __init__(
        self, port: Port, member: Membership, key: bytes, clock: Clock, plan: SendPlan | None = None
    ) -> None:
        team_size = len(member.team)
        self._port = port
        self._member = member
        self._key = key
        self._clock = clock
        self._index = member.index
        self._one_echo = plan is not None and plan.compact
        self._transmitters = (
            {channel: Transmitter(plan, self._index, team_size) for channel in member.channels}
            if plan
            else {}
        )
        others = [index for index in (*range(team_size), OPERATOR) if index != self._index]
        self._peers = {index: PeerSession(index) for index in others}
        self._teammates = [index for index in others if index != OPERATOR]
        self._session = secrets.randbits(64)
        self._counter = itertools.count()
        self._turns = itertools.count()
        self._inbox: deque[_Unread] = deque(maxlen=_KEPT_MESSAGES)
        self._notices = {service: deque[Notice](maxlen=_KEPT_NOTICES) for service in Service}
        self._rejects = Counter[str]()
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def send(self, payloads: Mapping[str, bytes]) -> bool:
        """Offer each channel's message of this period. Returns whether it was its turn to send."""
        due = {
            channel: self._transmitters[channel].outgoing(payload) if self._transmitters else payload
            for channel, payload in payloads.items()
        }
        leaving = {channel: payload for channel, payload in due.items() if payload is not None}
        echoed = self._teammates
        if leaving and self._one_echo:
            echoed = [echoed[next(self._turns) % len(echoed)]]
        for channel, payload in leaving.items():
            self._send(self._member.channels.index(channel), self._member.plan, payload, echoed)
        return bool(leaving)

    def notify(self, service: Service, payload: bytes = b"", answering: Sequence[int] | None = None) -> None:
        """Send a notice, with an echo for the members in `answering`, or for all. The others may drop it."""
        self._send(service, self._member.site, payload, list(self._peers) if answering is None else answering)

    def receive(self, until_t: float) -> dict[str, list[bytes]]:
        """Return each channel's new messages from up to that time, moved to this observer's clock."""
        heard: dict[str, list[bytes]] = {channel: [] for channel in self._member.channels}
        with self._lock:
            for _ in range(len(self._inbox)):
                unread = self._inbox.popleft()
                if unread.t <= until_t:
                    heard[unread.channel].append(unread.payload)
                else:
                    self._inbox.append(unread)
        return heard

    def notices(self, service: Service) -> list[Notice]:
        """Return the notices of one kind that have come since the last call, in order."""
        with self._lock:
            notices = list(self._notices[service])
            self._notices[service].clear()
        return notices

    def offsets_s(self) -> dict[str, float]:
        """Return each known teammate's clock minus this observer's."""
        with self._lock:
            offsets = {self._member.team[index]: self._peers[index].offset_s for index in self._teammates}
        return {name: offset for name, offset in offsets.items() if offset is not None}

    def links(self) -> dict[str, LinkQuality]:
        """Return how well each observer that has answered is heard."""
        with self._lock:
            now = self._clock.now()
            links = {self._member.team[index]: self._peers[index].quality(now) for index in self._teammates}
        return {name: link for name, link in links.items() if link is not None}

    def rejects(self) -> dict[str, int]:
        """Return how many datagrams have been dropped, by cause. Those of orders have a prefix."""
        with self._lock:
            return dict(self._rejects)

    def refuse_order(self, rejection: Rejection) -> None:
        """Count an order that came through, but that its reader drops."""
        with self._lock:
            self._count(rejection, Service.ORDER)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._port.close()

    def _send(self, channel: int, plan: int, payload: bytes, echoed: Sequence[int]) -> None:
        with self._lock:
            now = self._clock.now()
            echoes = tuple(filter(None, (self._peers[index].echo(now) for index in echoed)))
        envelope = Envelope(
            sender=self._index,
            channel=channel,
            plan=plan,
            session=self._session,
            counter=next(self._counter),
            sent_t=now,
            echoes=echoes,
            payload=payload,
        )
        self._port.send(seal(envelope, self._key))

    def _listen(self) -> None:
        while not self._stop.is_set():
            for datagram in self._port.receive(_POLL_S):
                with self._lock:
                    if rejection := self._take_in(datagram):
                        self._count(rejection, channel_of(datagram))

    def _count(self, rejection: Rejection, channel: int | None) -> None:
        self._rejects[ORDER_PREFIX + rejection if channel == Service.ORDER else rejection.value] += 1

    def _take_in(self, datagram: bytes) -> Rejection | None:
        """Put what a datagram carries where it is collected, or return why not."""
        envelope = unseal(datagram, self._key)
        if envelope is None:
            return Rejection.UNAUTHENTIC
        if envelope.channel in _SERVICES:
            return self._take_notice(envelope)
        if self._index == OPERATOR:  # It only overhears these, which show how good each link is.
            return self._admit(envelope) if envelope.sender in self._teammates else Rejection.MALFORMED
        return self._take_message(envelope)

    def _take_notice(self, envelope: Envelope) -> Rejection | None:
        notice = Notice(envelope.sender, Service(envelope.channel), envelope.payload)
        if notice.service == Service.GREETING:
            if envelope.session != self._session:
                self._notices[notice.service].append(notice)
            if (peer := self._peers.get(envelope.sender)) is not None and peer.knows(envelope.session):
                self._admit(envelope)  # or its counter would pass for a loss
            return None
        if envelope.plan != self._member.site:
            return Rejection.OTHER_PLAN
        if envelope.sender not in self._peers or (
            notice.service == Service.ORDER and notice.sender != OPERATOR
        ):
            return Rejection.MALFORMED
        if rejection := self._admit(envelope):
            return rejection
        if not self._peers[envelope.sender].is_newest(envelope):
            return Rejection.STALE  # a later one has overtaken it
        self._notices[notice.service].append(notice)
        return None

    def _take_message(self, envelope: Envelope) -> Rejection | None:
        if envelope.plan != self._member.plan:
            return Rejection.OTHER_PLAN
        payload = expand(envelope.payload)
        message = decode(payload, len(self._member.team))
        if envelope.sender not in self._teammates or message is None or message.sender != envelope.sender:
            return Rejection.MALFORMED
        if envelope.channel >= len(self._member.channels):
            return Rejection.MALFORMED
        if rejection := self._admit(envelope):
            return rejection
        offset_s = self._peers[envelope.sender].offset_s
        assert offset_s is not None, "a session is admitted by an echo, which also measures its clock"
        if _newest_stamp(message) - offset_s > self._clock.now() + _LONGEST_LEAD_S:
            return Rejection.FUTURE  # what it says would pass for the newest for ever
        channel = self._member.channels[envelope.channel]
        self._inbox.append(_Unread(message.t - offset_s, channel, shift_clock(payload, -offset_s)))
        return None

    def _admit(self, envelope: Envelope) -> Rejection | None:
        """Return why an authentic datagram from a member is not new, or None if it is."""
        now = self._clock.now()
        echo = self._own_echo(envelope)
        if echo is not None and echo.sent_t > now + _LONGEST_LEAD_S:
            return Rejection.FUTURE
        return None if self._peers[envelope.sender].admit(envelope, echo, now) else Rejection.REPLAYED

    def _own_echo(self, envelope: Envelope) -> Echo | None:
        """Return the envelope's echo of this member's present session, if it has one."""
        for echo in envelope.echoes:
            if echo.teammate == self._index and echo.session == self._session:
                return echo
        return None


def _newest_stamp(message: Message) -> float:
    return max([message.t, *(view.t for view in message.views), *(mate.t for mate in message.mates)])
