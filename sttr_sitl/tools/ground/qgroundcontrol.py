"""Serves the target's place to QGroundControl, which takes it for an aircraft from an ADS-B receiver.

The lines are those of the BaseStation format, SBS-1, over TCP. That needs no MAVLink link to a vehicle.
"""

import contextlib
import math
import socket

import pymap3d

from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.vehicle.link import Origin
from sttr_sitl.onboard.operator_messages import TargetReport

_ADDRESS = "FFFFFE"
"""The target's ICAO address, from a block that no country is given."""
_FOOT_M = 0.3048
_KNOT_M_S = 1852 / 3600
_FIELD_COUNT = 22
_CALLSIGN = 10
_ALTITUDE = 11
_SPEED = 12
_TRACK = 13
_LATITUDE = 14
_LONGITUDE = 15
_EMERGENCY = 19
"""These are the places of fields in a line. QGroundControl drops a position that leaves out the last."""
_MOST_CLIENTS = 8


class TargetServer:
    """Listens on a port of loopback, and never waits for a client."""

    def __init__(self, port: int, origin: Origin) -> None:
        self._origin = origin
        self._clients: list[socket.socket] = []
        try:
            self._server = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"qgroundcontrol_port: cannot listen on {port}: {error.strerror}") from error
        self._server.setblocking(False)

    def show(self, target: TargetReport | None) -> None:
        """Take in new clients, and tell them all where the target is, if that is known."""
        with contextlib.suppress(OSError):
            while len(self._clients) < _MOST_CLIENTS:
                self._clients.append(self._server.accept()[0])
        if target is None:
            return
        lines = _lines(target, self._origin).encode()
        for client in list(self._clients):
            try:
                client.send(lines, socket.MSG_DONTWAIT)
            except OSError:
                self._clients.remove(client)
                client.close()

    def close(self) -> None:
        for each in (*self._clients, self._server):
            each.close()


def _lines(target: TargetReport, origin: Origin) -> str:
    """Return the three messages that give a name, a position and a velocity."""
    latitude, longitude, altitude_m = pymap3d.enu2geodetic(*target.position, *origin)
    east, north, _ = target.velocity
    position = {
        _ALTITUDE: f"{altitude_m / _FOOT_M:z.0f}",
        _LATITUDE: f"{latitude:.7f}",
        _LONGITUDE: f"{longitude:.7f}",
        _EMERGENCY: "0",
    }
    velocity = {
        _SPEED: f"{math.hypot(east, north) / _KNOT_M_S:.0f}",
        _TRACK: f"{math.degrees(math.atan2(east, north)) % 360:.0f}",
    }
    return _line(1, {_CALLSIGN: "TARGET"}) + _line(3, position) + _line(4, velocity)


def _line(kind: int, fields: dict[int, str]) -> str:
    fields = {0: "MSG", 1: str(kind), 4: _ADDRESS} | fields
    return ",".join(fields.get(place, "") for place in range(_FIELD_COUNT)) + "\r\n"
