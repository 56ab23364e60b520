"""A UDP socket that carries the team's datagrams."""

import contextlib
import select
import socket
from collections.abc import Sequence

from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.radio.address import Address
from sttr_sitl.drivers.radio.envelope import MAX_BYTES


class UdpPort:
    """Listens at `own`, and sends each datagram to all of `destinations`."""

    def __init__(self, own: Address, destinations: Sequence[Address]) -> None:
        self._destinations = destinations
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(own)
        except OSError as error:
            self._socket.close()
            raise InputError(f"radio: cannot listen on {own[0]}:{own[1]}: {error.strerror}") from error
        self._socket.setblocking(False)

    def send(self, datagram: bytes) -> None:
        """Send a datagram to everyone, without waiting."""
        for destination in self._destinations:
            with contextlib.suppress(OSError):  # a network that is down is a lost message
                self._socket.sendto(datagram, destination)

    def receive(self, limit_s: float) -> list[bytes]:
        """Return the next datagram, or none if `limit_s` passes first."""
        select.select([self._socket], [], [], limit_s)
        try:
            return [self._socket.recv(MAX_BYTES + 1)]
        except OSError:
            return []

    def close(self) -> None:
        self._socket.close()
