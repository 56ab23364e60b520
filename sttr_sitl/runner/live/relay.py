"""Carries the observers' programs' traffic: MAVLink with the sensors' errors, and radio by the link model."""

import selectors
import socket
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.stamped import Array
from sttr_sitl.drivers.radio.envelope import MAX_BYTES, channel_of
from sttr_sitl.runner.live.mavlink_errors import MavlinkErrors
from sttr_sitl.runner.live.settings import Ports
from sttr_sitl.runner.team import radios
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.instruments import Instruments
from sttr_sitl.sim.radio.packet import Packet

_HOST = "127.0.0.1"
_POLL_S = 0.2
"""How soon its thread notices that it should stop."""


class Relay:
    """Passes nothing on until `start`, so that all the programs find their autopilots at once."""

    def __init__(
        self, scenario: Scenario, instruments: Instruments, px4_ports: Mapping[str, tuple[int, int]]
    ) -> None:
        """`px4_ports` are, by observer, the port of PX4's link and the port that it sends to."""
        self._px4_ports, self._radios = px4_ports, list(radios(scenario).values())
        self._errors = {name: MavlinkErrors(name, instruments) for name in px4_ports}
        self._positions: Mapping[str, Array] = {}
        self._packets: list[Packet] = []
        self._pursuing, self._t = False, 0.0
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        with ExitStack() as stack:
            self._medium = _bind(stack, 0)
            self._links = {name: _bind(stack, port) for name, (_, port) in px4_ports.items()}
            with ExitStack() as reserved:
                self.ports = {
                    name: Ports(*(_bind(reserved, 0).getsockname()[1] for _ in range(2)))
                    for name in px4_ports
                }
            self._sockets = stack.pop_all()
        self.medium_port: int = self._medium.getsockname()[1]

    def start(self) -> None:
        self._thread.start()

    def period(self, t: float, pursuing: bool, positions: Mapping[str, Array]) -> tuple[Packet, ...]:
        """Note where the radios are, and return the packets that were sent since the last call."""
        if not self._thread.is_alive():
            raise SimulatorError("the relay between the observers and their autopilots has stopped")
        with self._lock:
            if pursuing and not self._pursuing:
                self._pursuing = True
                for radio in self._radios:
                    radio.start_schedule(t)
            self._positions, packets, self._packets = positions, self._packets, []
        return tuple(packets)

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        self._sockets.close()

    def _run(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._medium, selectors.EVENT_READ, (self._medium, self._broadcast))
            for name, link in self._links.items():
                selector.register(link, selectors.EVENT_READ, (link, partial(self._forward, name)))
            while not self._stop.is_set():
                for key, _ in selector.select(_POLL_S):
                    self._read(*key.data)
                self._deliver()

    def _read(self, source: socket.socket, handle: Callable[[bytes, int], None]) -> None:
        with suppress(OSError):
            datagram, (_, port) = source.recvfrom(MAX_BYTES)
            handle(datagram, port)

    def _forward(self, name: str, datagram: bytes, from_port: int) -> None:
        px4, errors = self._px4_ports[name][0], self._errors[name]
        to_port = self.ports[name].autopilot if from_port == px4 else px4
        self._links[name].sendto(errors.apply(datagram), (_HOST, to_port))
        self._t = max(self._t, errors.t)

    def _broadcast(self, datagram: bytes, from_port: int) -> None:
        sender = next((name for name, ports in self.ports.items() if ports.radio == from_port), None)
        if sender is not None and (channel := channel_of(datagram)) in range(len(self._radios)):
            with self._lock:
                packets = self._radios[channel or 0].send(self._t, sender, datagram, self._positions)
                self._packets += packets if channel == 0 else []

    def _deliver(self) -> None:
        for radio in self._radios:
            for name, ports in self.ports.items():
                for datagram in radio.receive(self._t, name):
                    with suppress(OSError):
                        self._medium.sendto(datagram, (_HOST, ports.radio))


def _bind(stack: ExitStack, port: int) -> socket.socket:
    bound = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    bound.bind((_HOST, port))
    return bound
