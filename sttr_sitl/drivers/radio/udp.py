"""The team's radio, as UDP between named peers."""

import contextlib
import itertools
import re
import secrets
import socket
import threading
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from sttr_sitl.autonomy.messages import Message, decode, shift_clock
from sttr_sitl.config.section import Section, UserFile
from sttr_sitl.config.text import read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.clock import Clock
from sttr_sitl.drivers.radio.address import Address, is_loopback, parse_address
from sttr_sitl.drivers.radio.envelope import MAX_BYTES, Echo, Envelope, PeerSession, seal, unseal

_SHORTEST_KEY = 16
"""In characters. A shorter key could be found by trying."""
_LONGEST_KEY = 1000
"""In characters. A longer file is not a key."""
_KEPT_MESSAGES = 1024
"""Over three seconds from five teammates at 60 Hz. Past it, the oldest unread message goes."""
_LONGEST_LEAD_S = 1.0
"""A stamp that is further in the future is false. Clocks are matched to a few hundredths of a second."""
_POLL_S = 0.2
"""How soon the listening thread notices that it should stop."""


def _checked_address(text: str) -> str:
    if parse_address(text) is None:
        raise ValueError("should be an IPv4 address and a port, such as 192.168.1.21:25000")
    return text


def _checked_host(text: str) -> str:
    if ":" in text or parse_address(text, 1) is None:
        raise ValueError("should be an IPv4 address, such as 192.168.1.20 or 0.0.0.0")
    return text.strip()


def _checked_name(text: str) -> str:
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_-]{0,31}", text):
        raise ValueError(
            "a name is part of topics, so it is a Latin letter and up to 31 more, digits, - or _"
        )
    return text


ObserverName = Annotated[str, Field(json_schema_extra={"maxLength": 32}), AfterValidator(_checked_name)]
_PeerAddress = Annotated[str, Field(max_length=100), AfterValidator(_checked_address)]
_Host = Annotated[str, Field(max_length=100), AfterValidator(_checked_host)]


class RadioSettings(Section):
    """UDP between the observers."""

    port: int = Field(default=25000, ge=1, lt=2**16)
    """The port that this observer listens on."""
    address: _Host = "127.0.0.1"
    """The address that it listens on."""
    peers: dict[ObserverName, _PeerAddress] = Field(min_length=1, max_length=5)
    """Every teammate's name, with its `ADDRESS:PORT`."""
    key_file: UserFile | None = None
    """A file with the team's secret, of 16 to 1000 characters. Needed off loopback."""
    wait_s: float = Field(default=0.0, ge=0, le=1)
    """How long it listens after sending, before it updates. Its setpoint is that much later."""

    @property
    def destinations(self) -> list[Address]:
        """Each peer's address, once."""
        return list(dict.fromkeys(filter(None, map(parse_address, self.peers.values()))))

    @model_validator(mode="after")
    def _secured(self) -> Self:
        if is_loopback(self.address) and not all(is_loopback(host) for host, _ in self.destinations):
            raise ValueError("address: a peer is on another computer, so give this one's address too")
        if not is_loopback(self.address) and self.key_file is None:
            raise ValueError("key_file: a radio that is not on loopback needs the team's key")
        return self


@dataclass(frozen=True)
class Membership:
    """An observer's place in its team."""

    name: str
    team: Sequence[str]
    """Every observer's name, in the team's order."""
    channels: Sequence[str]
    plan: int
    """A checksum of the settings that the team must share."""


class Rejection(StrEnum):
    """Why a datagram was dropped."""

    UNAUTHENTIC = "damaged or wrong key"
    OTHER_PLAN = "other team, origin or estimator"
    MALFORMED = "malformed"
    REPLAYED = "replayed or not yet answered"
    FUTURE = "stamped in the future"


class _Unread(NamedTuple):
    """A teammate's message, on this observer's clock."""

    t: float
    channel: str
    payload: bytes


def read_key(path: Path | None) -> bytes:
    """Return the team's key, less any space round it. With no file it is empty, and only damage shows."""
    if path is None:
        return b""
    key = read_text(path, 4 * _LONGEST_KEY).strip()
    if not _SHORTEST_KEY <= len(key) <= _LONGEST_KEY:
        raise InputError(
            f"{path}: a key has {_SHORTEST_KEY} to {_LONGEST_KEY} characters. Try `openssl rand -hex 32`"
        )
    return key.encode()


class UdpRadio:
    """Sends and receives messages. A thread takes each as it arrives, since that moment times the clocks."""

    def __init__(self, settings: RadioSettings, member: Membership, key: bytes, clock: Clock) -> None:
        self._member = member
        self._key = key
        self._clock = clock
        self._index = member.team.index(member.name)
        self._destinations = settings.destinations
        self._peers = {index: PeerSession(index) for index in range(len(member.team)) if index != self._index}
        self._session = secrets.randbits(64)
        self._counter = itertools.count()
        self._inbox: deque[_Unread] = deque(maxlen=_KEPT_MESSAGES)
        self._rejects = Counter[str]()
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((settings.address, settings.port))
        except OSError as error:
            self._socket.close()
            where = f"{settings.address}:{settings.port}"
            raise InputError(f"radio: cannot listen on {where}: {error.strerror}") from error
        self._socket.settimeout(_POLL_S)
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def send(self, payloads: Mapping[str, bytes]) -> None:
        """Send each channel's message to every peer."""
        with self._lock:
            now = self._clock.now()
            echoes = tuple(filter(None, (peer.echo(now) for peer in self._peers.values())))
        for channel, payload in payloads.items():
            envelope = Envelope(
                sender=self._index,
                channel=self._member.channels.index(channel),
                plan=self._member.plan,
                session=self._session,
                counter=next(self._counter),
                sent_t=now,
                echoes=echoes,
                payload=payload,
            )
            datagram = seal(envelope, self._key)
            for destination in self._destinations:
                with contextlib.suppress(OSError):  # a network that is down is a lost message
                    self._socket.sendto(datagram, socket.MSG_DONTWAIT, destination)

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

    def offsets_s(self) -> dict[str, float]:
        """Return each known teammate's clock minus this observer's."""
        with self._lock:
            offsets = {self._member.team[index]: peer.offset_s for index, peer in self._peers.items()}
        return {name: offset for name, offset in offsets.items() if offset is not None}

    def rejects(self) -> dict[str, int]:
        """Return how many datagrams have been dropped, by cause."""
        with self._lock:
            return dict(self._rejects)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._socket.close()

    def _listen(self) -> None:
        while not self._stop.is_set():
            with contextlib.suppress(OSError):
                datagram = self._socket.recv(MAX_BYTES + 1)
                with self._lock:
                    if rejection := self._take_in(datagram):
                        self._rejects[rejection.value] += 1

    def _take_in(self, datagram: bytes) -> Rejection | None:
        """Put a datagram's message in the inbox, or return why not."""
        envelope = unseal(datagram, self._key)
        if envelope is None:
            return Rejection.UNAUTHENTIC
        if envelope.plan != self._member.plan:
            return Rejection.OTHER_PLAN
        message = decode(envelope.payload, len(self._member.team))
        peer = self._peers.get(envelope.sender)
        if peer is None or message is None or message.sender != envelope.sender:
            return Rejection.MALFORMED
        if envelope.channel >= len(self._member.channels):
            return Rejection.MALFORMED
        now = self._clock.now()
        echo = self._own_echo(envelope)
        if echo is not None and echo.sent_t > now + _LONGEST_LEAD_S:
            return Rejection.FUTURE
        is_new = peer.admit(envelope, echo, now)
        offset_s = peer.offset_s
        if not is_new or offset_s is None:
            return Rejection.REPLAYED
        if _newest_stamp(message) - offset_s > now + _LONGEST_LEAD_S:
            return Rejection.FUTURE  # what it says would pass for the newest for ever
        channel = self._member.channels[envelope.channel]
        self._inbox.append(_Unread(message.t - offset_s, channel, shift_clock(envelope.payload, -offset_s)))
        return None

    def _own_echo(self, envelope: Envelope) -> Echo | None:
        """Return the envelope's echo of this observer's present session, if it has one."""
        for echo in envelope.echoes:
            if echo.teammate == self._index and echo.session == self._session:
                return echo
        return None


def _newest_stamp(message: Message) -> float:
    return max([message.t, *(view.t for view in message.views), *(mate.t for mate in message.mates)])
