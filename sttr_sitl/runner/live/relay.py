"""Stands between the observers' programs and their devices, and adds the scenario's errors there.

It serves each camera as a stream, rewrites the attitude and the gyro in MAVLink, and passes the radio's
datagrams through the link model.
"""

import contextlib
import selectors
import socket
import struct
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, NED_FROM_WORLD, from_quaternion, to_quaternion
from sttr_sitl.core.stamped import Array, Odometry, Setpoint
from sttr_sitl.drivers.radio.envelope import MAX_BYTES, channel_of
from sttr_sitl.drivers.radio.framing import FRAMING_BYTES
from sttr_sitl.drivers.vehicle.local_frame import swap_yaw
from sttr_sitl.runner.live.settings import Ports
from sttr_sitl.runner.team import radios
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.instruments import Instruments
from sttr_sitl.sim.radio import Packet

_HOST = "127.0.0.1"
_POLL_S = 0.2
"""How soon its thread notices that it should stop."""
_HEADER_BYTES = mav.HEADER_LEN_V2
_CHECKSUM_BYTES = 2
_MAGIC = mav.PROTOCOL_MARKER_V2
_ODOMETRY = mav.MAVLINK_MSG_ID_ODOMETRY
_IMU = mav.MAVLINK_MSG_ID_HIGHRES_IMU
_SETPOINT = mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED
_NOWHERE = np.zeros(3)
_TICKS_PER_S = 1_000_000
_FILE_HEADER = struct.Struct("<4sHH4sHHIIQ")
"""That of IVF, the simplest container with a time on each frame."""
_FRAME_HEADER = struct.Struct("<Iq")
"""A frame's length in bytes, and its time in ticks."""


class CameraStream:
    """Serves motion JPEG over TCP on loopback. A reader that falls behind only misses frames."""

    def __init__(self, camera: Camera) -> None:
        size = camera.width, camera.height
        self._header = _FILE_HEADER.pack(b"DKIF", 0, _FILE_HEADER.size, b"MJPG", *size, _TICKS_PER_S, 1, 0)
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self._offered = threading.Condition()
        self._newest: bytes | None = None
        self._closed = False
        threading.Thread(target=self._serve, daemon=True).start()

    def offer(self, stamp: float, jpeg: bytes) -> None:
        with self._offered:
            self._newest = _FRAME_HEADER.pack(len(jpeg), round(stamp * _TICKS_PER_S)) + jpeg
            self._offered.notify()

    def close(self) -> None:
        with self._offered:
            self._closed = True
            self._offered.notify()
        with contextlib.suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)  # which ends a wait in `accept`
        self._server.close()

    def _serve(self) -> None:
        while not self._closed:
            with contextlib.suppress(OSError), self._server.accept()[0] as reader:
                reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                reader.sendall(self._header)
                while frame := self._next():
                    reader.sendall(frame)

    def _next(self) -> bytes | None:
        with self._offered:
            self._offered.wait_for(lambda: self._newest or self._closed)
            newest = self._newest
            self._newest = None
            return newest


class MavlinkErrors:
    """Puts a stepped run's attitude and gyro errors into MAVLink, where the program cannot see them."""

    def __init__(self, name: str, instruments: Instruments) -> None:
        self.t = 0.0
        """The newest time that PX4 has sent."""
        self._name = name
        self._instruments = instruments
        self._codec = mav.MAVLink(None)

    def apply(self, datagram: bytes) -> bytes:
        """Return the datagram as it is to arrive, in either direction."""
        return b"".join(map(self._changed, _packets(datagram)))

    def _changed(self, packet: bytes) -> bytes:
        kind = int.from_bytes(packet[7:_HEADER_BYTES], "little") if packet[0] == _MAGIC else None
        name = self._name
        instruments = self._instruments
        if kind in (_ODOMETRY, _IMU):  # both begin with their time, and lose any zeros at their end
            self.t = max(self.t, int.from_bytes(packet[_HEADER_BYTES:-_CHECKSUM_BYTES][:8], "little") / 1e6)
        if kind == _IMU and (bias := instruments.gyro_bias(name)).any():
            imu = self._codec.decode(bytearray(packet))
            imu.xgyro, imu.ygyro, imu.zgyro = (imu.xgyro, imu.ygyro, imu.zgyro) + FRD_FROM_BODY @ bias
            return self._packed(imu)
        if kind == _ODOMETRY and instruments.misreports_attitude(name):
            report = self._codec.decode(bytearray(packet))
            attitude = NED_FROM_WORLD @ from_quaternion(report.q) @ FRD_FROM_BODY
            attitude = instruments.navigation(name, Odometry(0, _NOWHERE, _NOWHERE, attitude)).world_from_body
            report.q = to_quaternion(NED_FROM_WORLD @ attitude @ FRD_FROM_BODY).tolist()
            return self._packed(report)
        if kind == _SETPOINT and instruments.misreports_attitude(name):
            order = self._codec.decode(bytearray(packet))
            order.yaw = swap_yaw(instruments.as_flown(name, Setpoint(_NOWHERE, swap_yaw(order.yaw))).yaw)
            return self._packed(order)
        return packet

    def _packed(self, message: Any) -> bytes:
        codec = self._codec
        codec.srcSystem = message.get_srcSystem()
        codec.srcComponent = message.get_srcComponent()
        codec.seq = message.get_seq()
        return bytes(message.pack(codec))


def _packets(datagram: bytes) -> Iterator[bytes]:
    while datagram:
        known = len(datagram) > _HEADER_BYTES and datagram[0] == _MAGIC
        end = _HEADER_BYTES + datagram[1] + _CHECKSUM_BYTES if known else len(datagram)
        yield datagram[:end]
        datagram = datagram[end:]


class Relay:
    """Carries the programs' MAVLink and radio, from `start` on, so that all find their autopilots at once."""

    def __init__(
        self, scenario: Scenario, instruments: Instruments, px4_ports: Mapping[str, tuple[int, int]]
    ) -> None:
        """`px4_ports` are, by observer, the port of PX4's link and the port that it sends to."""
        self._px4_ports = px4_ports
        self._radios = list(radios(scenario, FRAMING_BYTES).values())
        self._errors = {name: MavlinkErrors(name, instruments) for name in px4_ports}
        self._positions: Mapping[str, Array] = {}
        self._packets: list[Packet] = []
        self._pursuing = False
        self._t = 0.0
        self._lock = threading.Lock()
        self._stop = threading.Event()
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
            self._positions = positions
            packets = self._packets
            self._packets = []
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
        px4 = self._px4_ports[name][0]
        errors = self._errors[name]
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
