"""The built-in autopilot's end of the MAVLink connection.

It numbers its modes as PX4 does, which is what lets MAVSDK's Offboard and Action plug-ins fly it.
"""

import math
import struct
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, NED_FROM_WORLD, to_quaternion
from sttr_sitl.core.stamped import Odometry, Setpoint
from sttr_sitl.drivers.vehicle.link import Px4Mode, custom_mode
from sttr_sitl.drivers.vehicle.local_frame import LocalFrame, swap_yaw

HOLD = Px4Mode.HOLD
LAND = Px4Mode.LAND
OFFBOARD = Px4Mode.OFFBOARD
_HEALTHY = mav.MAV_SYS_STATUS_PREARM_CHECK | mav.MAV_SYS_STATUS_SENSOR_GPS
_HEARTBEAT_S = 0.5
"""In wall time. MAVSDK drops a system after 3 s without a heartbeat."""
_ECHO_LIMIT_S = 15.0
"""In wall time. MAVSDK echoes within a millisecond."""
_NO_COVARIANCE = [math.nan] + [0.0] * 20
"""MAVLink marks an unknown covariance by a NaN in its first place."""
_HEADER = struct.Struct("<xB5xHx")
"""The payload's length and the message's id, in the header of a MAVLink 2 packet."""
_PING_FIELDS = struct.Struct("<12xB")
"""The `target_system` in the payload of PING. It is 0 in a request, and the asker's id in an echo."""
_SETPOINT_FIELDS = struct.Struct("<16x7f")
"""The velocity, the acceleration and the yaw in the payload of SET_POSITION_TARGET_LOCAL_NED."""
_UNKNOWN = -1
"""How MAVLink says that a battery's current or charge is not known."""
_UNKNOWN_VOLTAGE = 0xFFFF
_UNKNOWN_TEMPERATURE = 0x7FFF
_NO_POWER_DATA = (0, _UNKNOWN_VOLTAGE, _UNKNOWN, _UNKNOWN)
"""The processor's load, and the battery's voltage, current and charge, in SYS_STATUS."""
_NO_GPS_DATA = (0, 0, 0, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF, 0xFF)
"""All of GPS_RAW_INT after the kind of fix: no place, and unknown dilutions, speed, course and satellites."""
_NO_ERRORS = (0,) * 6
"""The six counts of errors in SYS_STATUS."""


def _fields(layout: struct.Struct, packet: bytes) -> tuple[Any, ...]:
    """Read fields from a packet's payload, whose last zeros are not sent. Pymavlink is much slower."""
    size, _ = _HEADER.unpack_from(packet)
    return layout.unpack_from(packet[_HEADER.size : _HEADER.size + size].ljust(layout.size, b"\0"))


class Endpoint:
    """Holds what the client has asked for: `armed`, `mode` and `setpoint`."""

    def __init__(self, frame: LocalFrame) -> None:
        self.armed = False
        self.mode = HOLD
        self._setpoint_packet: bytes | None = None
        self._frame = frame
        self._codec = mav.MAVLink(None, srcSystem=1, srcComponent=mav.MAV_COMP_ID_AUTOPILOT1)
        self._ping_packet = self._codec.ping_encode(0, 0, 0, 0).pack(self._codec)
        self._deliver: Callable[[bytes], None] = lambda _: None
        self._sending = threading.Lock()
        self._commands = ThreadPoolExecutor(1)
        self._echoed = threading.Event()
        self._heartbeat_at = 0.0
        self._on_ground = True
        self._has_fix = True

    @property
    def setpoint(self) -> Setpoint | None:
        """The newest setpoint. MAVSDK repeats them in wall time, so each is decoded only if it is flown."""
        if self._setpoint_packet is None:
            return None
        north, east, down, *acceleration, yaw = _fields(_SETPOINT_FIELDS, self._setpoint_packet)
        return Setpoint(
            velocity=np.array([east, north, -down]),
            yaw=swap_yaw(yaw),
            acceleration=NED_FROM_WORLD @ acceleration,
        )

    def plug_in(self, deliver: Callable[[bytes], None]) -> Callable[[bytes], None]:
        """Take the function that delivers bytes to MAVSDK, and return the one that receives its bytes."""
        self._deliver = deliver
        self._status()
        return self._receive

    def ping(self) -> None:
        """Ask MAVSDK for an echo. It sends in order, so that comes after every setpoint given so far."""
        self._echoed.clear()
        with self._sending:
            self._deliver(self._ping_packet)

    def await_echo(self) -> None:
        if not self._echoed.wait(_ECHO_LIMIT_S):
            raise SimulatorError(f"MAVSDK did not answer the built-in autopilot in {_ECHO_LIMIT_S:.0f} s")

    def report(self, odometry: Odometry, on_ground: bool, has_fix: bool = True) -> None:
        """Send the odometry, and the status if that has changed or is due."""
        changed = (on_ground, has_fix, self.mode) != (self._on_ground, self._has_fix, self._announced_mode)
        if changed or time.monotonic() > self._heartbeat_at + _HEARTBEAT_S:
            self._on_ground = on_ground
            self._has_fix = has_fix
            self._status()
        ned = mav.MAV_FRAME_LOCAL_NED
        attitude = to_quaternion(NED_FROM_WORLD @ odometry.world_from_body @ FRD_FROM_BODY).tolist()
        position = self._frame.to_local(odometry.position)
        velocity = NED_FROM_WORLD @ odometry.velocity
        fields = (*position.tolist(), attitude, *velocity.tolist(), 0, 0, 0, _NO_COVARIANCE, _NO_COVARIANCE)
        self._send(self._codec.odometry_encode(round(odometry.t * 1e6), ned, ned, *fields))

    def report_battery(self, remaining: float) -> None:
        """Send the battery's charge, from 0 to 1. MAVLink carries it in whole percent."""
        self._send(
            self._codec.battery_status_encode(
                id=0,
                battery_function=mav.MAV_BATTERY_FUNCTION_ALL,
                type=mav.MAV_BATTERY_TYPE_LIPO,
                temperature=_UNKNOWN_TEMPERATURE,
                voltages=[_UNKNOWN_VOLTAGE] * 10,
                current_battery=_UNKNOWN,
                current_consumed=_UNKNOWN,
                energy_consumed=_UNKNOWN,
                battery_remaining=round(100 * remaining),
            )
        )

    def _send(self, *messages: Any) -> None:
        with self._sending:
            self._deliver(b"".join(message.pack(self._codec) for message in messages))

    def _status(self) -> None:
        self._heartbeat_at = time.monotonic()
        self._announced_mode = self.mode
        flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * self.armed
        landed = mav.MAV_LANDED_STATE_ON_GROUND if self._on_ground else mav.MAV_LANDED_STATE_IN_AIR
        fix = mav.GPS_FIX_TYPE_3D_FIX if self._has_fix else mav.GPS_FIX_TYPE_NO_FIX
        self._send(
            self._codec.heartbeat_encode(
                mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_PX4, flags, self.mode, mav.MAV_STATE_ACTIVE
            ),
            self._codec.sys_status_encode(_HEALTHY, _HEALTHY, _HEALTHY, *_NO_POWER_DATA, *_NO_ERRORS),
            self._codec.extended_sys_state_encode(0, landed),
            self._codec.gps_raw_int_encode(0, fix, *_NO_GPS_DATA),
        )

    def _receive(self, packet: bytes) -> None:
        """Handle one of MAVSDK's packets. It holds the lock that delivery takes, so this must never send."""
        _, message_id = _HEADER.unpack_from(packet)
        if message_id == mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED:
            self._setpoint_packet = packet
        elif message_id == mav.MAVLINK_MSG_ID_PING and any(_fields(_PING_FIELDS, packet)):
            self._echoed.set()
        elif message_id == mav.MAVLINK_MSG_ID_COMMAND_LONG:
            self._commands.submit(self._answer, self._codec.decode(bytearray(packet)))

    def _answer(self, order: Any) -> None:
        self._send(self._codec.command_ack_encode(order.command, self._obey(order)))
        self._status()

    def _obey(self, order: Any) -> int:
        if order.command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
            self.armed = order.param1 == 1
        elif order.command == mav.MAV_CMD_NAV_LAND:
            self.mode = LAND
        elif order.command == mav.MAV_CMD_DO_SET_MODE:
            mode = custom_mode(int(order.param2), int(order.param3))
            if mode not in (HOLD, LAND, OFFBOARD) or (mode == OFFBOARD and self._setpoint_packet is None):
                return mav.MAV_RESULT_DENIED
            self.mode = Px4Mode(mode)
        elif (
            order.command == mav.MAV_CMD_REQUEST_MESSAGE
            and order.param1 == mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN
        ):
            latitude, longitude, altitude = self._frame.geodetic()
            origin = round(latitude * 1e7), round(longitude * 1e7), round(altitude * 1e3)
            self._send(self._codec.gps_global_origin_encode(*origin))
        else:
            return mav.MAV_RESULT_UNSUPPORTED
        return mav.MAV_RESULT_ACCEPTED
