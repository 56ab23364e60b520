"""Puts an observer's attitude and gyro errors into the MAVLink between its PX4 and its program."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, NED_FROM_WORLD, from_quaternion, to_quaternion
from sttr_sitl.core.stamped import Odometry, Setpoint
from sttr_sitl.drivers.vehicle.local_frame import swap_yaw
from sttr_sitl.sim.instruments import Instruments

_HEADER_BYTES, _CHECKSUM_BYTES, _MAGIC = 10, 2, 0xFD
"""Those of MAVLink 2."""
_ODOMETRY, _IMU = mav.MAVLINK_MSG_ID_ODOMETRY, mav.MAVLINK_MSG_ID_HIGHRES_IMU
_SETPOINT = mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED
_NOWHERE = np.zeros(3)


class MavlinkErrors:
    """The same errors as in a stepped run, applied outside the program, which so never sees them."""

    def __init__(self, name: str, instruments: Instruments) -> None:
        self.t = 0.0
        """The newest time that PX4 has sent."""
        self._name, self._instruments, self._codec = name, instruments, mav.MAVLink(None)

    def apply(self, datagram: bytes) -> bytes:
        """The datagram as it arrives, in either direction."""
        return b"".join(map(self._changed, _packets(datagram)))

    def _changed(self, packet: bytes) -> bytes:
        kind = int.from_bytes(packet[7:_HEADER_BYTES], "little") if packet[0] == _MAGIC else None
        name, instruments = self._name, self._instruments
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
        codec.srcSystem, codec.srcComponent = message.get_srcSystem(), message.get_srcComponent()
        codec.seq = message.get_seq()
        return bytes(message.pack(codec))


def _packets(datagram: bytes) -> Iterator[bytes]:
    while datagram:
        known = len(datagram) > _HEADER_BYTES and datagram[0] == _MAGIC
        end = _HEADER_BYTES + datagram[1] + _CHECKSUM_BYTES if known else len(datagram)
        yield datagram[:end]
        datagram = datagram[end:]
