"""As much of PX4 as the onboard program talks to, over UDP on loopback. The vehicle never moves."""

import contextlib
import socket
import struct
import threading
import time

from pymavlink.dialects.v20 import common as mav

from tests.onboard.kit import ORIGIN, free_port

POSITION, HOLD, LAND, OFFBOARD = (3, 0), (4, 3), (4, 6), (6, 0)
_HEALTHY = mav.MAV_SYS_STATUS_PREARM_CHECK | mav.MAV_SYS_STATUS_SENSOR_GPS
_BOOTED_S = 1000


class FakePx4:
    """Keeps each command and setpoint that it gets. It streams only what it has been asked for."""

    def __init__(self, flying=False, withheld=(), **parameters):
        self.armed, self.mode, self.height_m = flying, POSITION, 5.0 * flying
        self.parameters = {"COM_OBL_RC_ACT": 5, "COM_OF_LOSS_T": 1.0} | parameters
        self.commands, self.setpoints, self.withheld = [], [], set(withheld)
        self._periods_s, self._due, self._start = {mav.MAVLINK_MSG_ID_HEARTBEAT: 0.1}, {}, time.monotonic()
        self._socket, self._port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), free_port()
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.004)
        self.address = f"udpin://127.0.0.1:{self._port}"
        self._codec, self._stop = mav.MAVLink(self, 1, mav.MAV_COMP_ID_AUTOPILOT1), threading.Event()
        self._codec.robust_parsing = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def write(self, data):
        self._socket.sendto(data, ("127.0.0.1", self._port))

    def close(self):
        self._stop.set()
        self._thread.join()
        self._socket.close()

    def _serve(self):
        while not self._stop.is_set():
            with contextlib.suppress(TimeoutError):
                for message in self._codec.parse_buffer(self._socket.recv(4096)) or ():
                    self._hear(message)
            t = time.monotonic() - self._start + _BOOTED_S
            for kind, period_s in self._periods_s.items():
                # After a stall on a busy host, it catches up as a buffered link would.
                while (due := self._due.setdefault(kind, t)) <= t:
                    self._due[kind] = due + period_s
                    if kind not in self.withheld:
                        self._stream(kind, round(due * 1e6))

    def _stream(self, kind, t_us):
        codec, ned = self._codec, mav.MAV_FRAME_LOCAL_NED
        if kind == mav.MAVLINK_MSG_ID_HEARTBEAT:
            flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * self.armed
            mode = self.mode[0] << 16 | self.mode[1] << 24
            codec.extended_sys_state_send(0, 2 if self.height_m else 1)
            codec.heartbeat_send(mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_PX4, flags, mode, 4)
            codec.sys_status_send(_HEALTHY, _HEALTHY, _HEALTHY, *[0] * 10)
        elif kind == mav.MAVLINK_MSG_ID_ODOMETRY:
            pose = 0, 0, -self.height_m, [1, 0, 0, 0]
            codec.odometry_send(t_us, ned, ned, *pose, *[0] * 6, [0] * 21, [0] * 21)
        elif kind == mav.MAVLINK_MSG_ID_HIGHRES_IMU:
            codec.highres_imu_send(t_us, 0, 0, -9.8, 0.01, 0.02, 0.03, *[0] * 8)

    def _hear(self, message):
        if message.get_type() == "SET_POSITION_TARGET_LOCAL_NED":
            self.setpoints.append((message.vx, message.vy, message.vz))
        elif message.get_type() == "PARAM_REQUEST_READ" and message.param_id in self.parameters:
            value, kind = self.parameters[message.param_id], mav.MAV_PARAM_TYPE_REAL32
            if isinstance(value, int):  # PX4 sends an integer's bytes as they are
                (value,), kind = struct.unpack("f", struct.pack("i", value)), mav.MAV_PARAM_TYPE_INT32
            self._codec.param_value_send(message.param_id.encode(), value, kind, 2, 0)
        elif message.get_type() == "COMMAND_LONG":
            self._obey(message)
            self._codec.command_ack_send(message.command, mav.MAV_RESULT_ACCEPTED)

    def _obey(self, order):
        if order.command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._periods_s[int(order.param1)] = order.param2 / 1e6
        elif order.command == mav.MAV_CMD_REQUEST_MESSAGE:  # its origin is 11.1 m north of the world's
            self._codec.gps_global_origin_send(round(ORIGIN[0] * 1e7) + 1000, round(ORIGIN[1] * 1e7), 0)
        elif order.command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
            self.armed = True
            self.commands.append("arm")
        elif order.command in (mav.MAV_CMD_DO_SET_MODE, mav.MAV_CMD_NAV_LAND):
            self.mode = (
                LAND if order.command == mav.MAV_CMD_NAV_LAND else (int(order.param2), int(order.param3))
            )
            self.commands.append(self.mode)
