"""The team's radio as UDP between named peers."""

import contextlib
import itertools
import secrets
import socket
import threading
from collections import Counter, deque
from collections.abc import Mapping
from pathlib import Path

from sttr_sitl.autonomy.messages.message import decode, shift_clock
from sttr_sitl.autonomy.observer import channels
from sttr_sitl.config.text import read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.radio.envelope import MAX_BYTES, Envelope, seal, unseal
from sttr_sitl.drivers.radio.session import PeerSession
from sttr_sitl.onboard.interfaces import Clock
from sttr_sitl.onboard.settings import CompanionSettings

_SHORTEST_KEY, _LONGEST_KEY = 16, 1000
_KEPT_MESSAGES = 1024
"""Over three seconds from five teammates at 60 Hz. Past it, the oldest unread message goes."""
_POLL_S = 0.2
"""How soon its thread notices that it should stop."""


def read_key(path: Path | None) -> bytes:
    """The team's key, less any space round it. With no file it is empty, and the tag is only a checksum."""
    if path is None:
        return b""
    key = read_text(path, 4 * _LONGEST_KEY).strip()
    if not _SHORTEST_KEY <= len(key) <= _LONGEST_KEY:
        raise InputError(
            f"{path}: a key has {_SHORTEST_KEY} to {_LONGEST_KEY} characters. Try `openssl rand -hex 32`"
        )
    return key.encode()


class UdpRadio:
    """A `Radio`. A thread takes each datagram as it arrives, since that moment measures the clocks."""

    def __init__(self, settings: CompanionSettings, key: bytes, clock: Clock) -> None:
        self._team, self._plan, self._key, self._clock = settings.team, settings.plan, key, clock
        self._index, self._channels = self._team.index(settings.name), list(channels(settings.estimator))
        self._destinations = settings.radio.destinations
        self._peers = {index: PeerSession(index) for index in range(len(self._team)) if index != self._index}
        self._session, self._counter = secrets.randbits(64), itertools.count()
        self._inbox: deque[tuple[float, str, bytes]] = deque(maxlen=_KEPT_MESSAGES)
        self._rejects = Counter[str]()
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((settings.radio.address, settings.radio.port))
        except OSError as error:
            self._socket.close()
            where = f"{settings.radio.address}:{settings.radio.port}"
            raise InputError(f"radio: cannot listen on {where}: {error.strerror}") from error
        self._socket.settimeout(_POLL_S)
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def send(self, payloads: Mapping[str, bytes]) -> None:
        with self._lock:
            now = self._clock.now()
            echoes = tuple(filter(None, (peer.echo(now) for peer in self._peers.values())))
        for channel, payload in payloads.items():
            stamp = self._plan, self._session, next(self._counter), now
            envelope = Envelope(self._index, self._channels.index(channel), *stamp, echoes, payload)
            datagram = seal(envelope, self._key)
            for destination in self._destinations:
                with contextlib.suppress(OSError):  # a network that is down is a lost message
                    self._socket.sendto(datagram, socket.MSG_DONTWAIT, destination)

    def receive(self, until_t: float) -> dict[str, list[bytes]]:
        heard: dict[str, list[bytes]] = {channel: [] for channel in self._channels}
        with self._lock:
            for _ in range(len(self._inbox)):
                t, channel, payload = item = self._inbox.popleft()
                if t <= until_t:
                    heard[channel].append(payload)
                else:
                    self._inbox.append(item)
        return heard

    def offsets_s(self) -> dict[str, float]:
        with self._lock:
            offsets = {self._team[index]: peer.offset_s for index, peer in self._peers.items()}
        return {name: offset for name, offset in offsets.items() if offset is not None}

    def rejects(self) -> dict[str, int]:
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
                    if cause := self._take_in(datagram):
                        self._rejects[cause] += 1

    def _take_in(self, datagram: bytes) -> str | None:
        """Put its message in the inbox, or return why not."""
        if (envelope := unseal(datagram, self._key)) is None:
            return "damaged or wrong key"
        if envelope.plan != self._plan:
            return "other team, origin or estimator"
        message, peer = decode(envelope.payload, len(self._team)), self._peers.get(envelope.sender)
        if peer is None or message is None or message.sender != envelope.sender:
            return "malformed"
        if envelope.channel >= len(self._channels):
            return "malformed"
        ours = self._index, self._session
        echo = next((each for each in envelope.echoes if (each.teammate, each.session) == ours), None)
        if not peer.admit(envelope, echo, self._clock.now()) or (offset_s := peer.offset_s) is None:
            return "replayed or not yet answered"
        channel = self._channels[envelope.channel]
        self._inbox.append((message.t - offset_s, channel, shift_clock(envelope.payload, -offset_s)))
        return None
