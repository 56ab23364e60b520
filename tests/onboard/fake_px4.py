"""As much of PX4 as the onboard program talks to, over UDP on loopback. It moves only when a test says so."""

import contextlib
import math
import socket
import struct
import threading
import time
from collections import deque

from pymavlink.dialects.v20 import common as mav

from tests.onboard.kit import ORIGIN, free_port

POSITION = (3, 0)
HOLD = (4, 3)
LAND = (4, 6)
OFFBOARD = (6, 0)
ARM = "arm"
HEARTBEAT = mav.MAVLINK_MSG_ID_HEARTBEAT
ODOMETRY = mav.MAVLINK_MSG_ID_ODOMETRY
IMU = mav.MAVLINK_MSG_ID_HIGHRES_IMU
GPS_ORIGIN = mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN
METRES_PER_E7 = 0.011119
"""A ten-millionth of a degree of latitude on PX4's sphere."""
_PARAMETERS = {"COM_OBL_RC_ACT": 5, "COM_OF_LOSS_T": 1.0, "COM_RC_IN_MODE": 3, "MAN_OVERRIDE_SPD": 1.0}
_ONBOARD_MODE_HZ = {
    mav.MAVLINK_MSG_ID_ATTITUDE: 100,
    mav.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: 50,
    mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 50,
    mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: 30,
    mav.MAVLINK_MSG_ID_RC_CHANNELS: 20,
}
"""Streams that only count against the link's budget."""


class FakePx4:
    """Keeps each command and setpoint that it gets. Of its pose, it streams only what it has been asked for.

    It starts 11.1 m north of the world's origin, where its own origin is. A parameter of None is absent.
    """

    def __init__(self, flying=False, withheld=(), system_id=1, port=None, budget_b_s=1e9, **parameters):
        self.armed = flying
        self.mode = POSITION
        self.height_m = 5.0 * flying
        self.north_m = 0.0
        self.attitude = [1, 0, 0, 0]
        self.gyro = lambda t: (0.01, 0.02, 0.03)
        """The rates about the forward, right and down axes at a time."""
        self.reset_counter = 0
        self.origin_e7 = round(ORIGIN[0] * 1e7) + 1000
        self.has_gps = True
        self.armable = True
        self.battery_percent = -1
        self.kind = mav.MAV_AUTOPILOT_PX4
        self.booted_s = 1000
        self.parameters = {
            name: each for name, each in (_PARAMETERS | parameters).items() if each is not None
        }
        self.withheld = set(withheld)
        self.refused = {}
        """The commands that it refuses, each with the reason that it gives."""
        self.ignored = set()
        """The commands that never reach it."""
        self.commands = []
        self.setpoints = []
        self.companions = []
        """The system id of each companion's heartbeat."""
        self.rates_hz = {HEARTBEAT: 10} | _ONBOARD_MODE_HZ
        self.system_id = system_id
        self.port = port or free_port()
        self.address = f"udpin://127.0.0.1:{self.port}"
        self._budget_b_s = budget_b_s
        self._due = {}
        self._start = time.monotonic()
        self._tasks = deque()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.004)
        self._codec = mav.MAVLink(self, system_id, mav.MAV_COMP_ID_AUTOPILOT1)
        self._codec.robust_parsing = True
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def change(self, **attributes):
        """Change several attributes between two messages."""
        self._tasks.append(lambda: vars(self).update(attributes))

    def now(self):
        return time.monotonic() - self._start + self.booted_s

    def send_stamped(self, kind, t):
        """Send one extra message with that stamp in s."""
        self._tasks.append(lambda: self._stream(kind, round(t * 1e6)))

    def write(self, data):
        self._socket.sendto(data, ("127.0.0.1", self.port))

    def close(self):
        self._stop.set()
        self._thread.join()
        self._socket.close()

    def _serve(self):
        while not self._stop.is_set():
            with contextlib.suppress(TimeoutError):
                for message in self._codec.parse_buffer(self._socket.recv(4096)) or ():
                    self._hear(message)
            while self._tasks:
                self._tasks.popleft()()
            t = time.monotonic() - self._start
            share = self._share()
            for kind in self.rates_hz.keys() & {HEARTBEAT, ODOMETRY, IMU}:
                # After a stall on a busy host, it catches up as a buffered link would.
                while (due := self._due.setdefault(kind, t)) <= t:
                    self._due[kind] = due + 1 / (self.rates_hz[kind] * (1 if kind == HEARTBEAT else share))
                    if kind not in self.withheld:
                        self._stream(kind, round((due + self.booted_s) * 1e6))

    def _share(self):
        """PX4 scales all streams down alike until they fit the budget."""
        known = self.rates_hz.keys() & mav.mavlink_map.keys()
        sizes = {kind: mav.mavlink_map[kind].unpacker.size + 12 for kind in known}
        return min(self._budget_b_s / sum(size * self.rates_hz[kind] for kind, size in sizes.items()), 1)

    def _stream(self, kind, t_us):
        codec = self._codec
        if kind == HEARTBEAT:
            flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * self.armed
            mode = self.mode[0] << 16 | self.mode[1] << 24
            healthy = (
                mav.MAV_SYS_STATUS_PREARM_CHECK * self.armable | mav.MAV_SYS_STATUS_SENSOR_GPS * self.has_gps
            )
            codec.extended_sys_state_send(0, 2 if self.height_m else 1)
            codec.heartbeat_send(mav.MAV_TYPE_QUADROTOR, self.kind, flags, mode, 4)
            codec.sys_status_send(healthy, healthy, healthy, 0, 0, 0, self.battery_percent, *[0] * 6)
            fix = mav.GPS_FIX_TYPE_3D_FIX if self.has_gps else mav.GPS_FIX_TYPE_NO_FIX
            codec.gps_raw_int_send(t_us, fix, *[0] * 7, 12 * self.has_gps)
        elif kind == ODOMETRY:
            ned = mav.MAV_FRAME_LOCAL_NED
            pose = self.north_m, 0, -self.height_m, self.attitude
            codec.odometry_send(t_us, ned, ned, *pose, *[0] * 6, [0] * 21, [0] * 21, self.reset_counter)
        elif kind == IMU:
            codec.highres_imu_send(t_us, 0, 0, -9.8, *self.gyro(t_us / 1e6), *[0] * 8)

    def _hear(self, message):
        kind = message.get_type()
        if getattr(message, "target_system", 0) not in (0, self.system_id):
            return
        if kind == "HEARTBEAT" and message.type == mav.MAV_TYPE_ONBOARD_CONTROLLER:
            self.companions.append(message.get_srcSystem())
        elif kind == "SET_POSITION_TARGET_LOCAL_NED":
            self.setpoints.append((message.vx, message.vy, message.vz))
        elif kind == "PARAM_REQUEST_READ" and message.param_id in self.parameters:
            value = self.parameters[message.param_id]
            value_type = mav.MAV_PARAM_TYPE_REAL32
            if isinstance(value, int):  # PX4 sends an integer's bytes as they are
                (value,) = struct.unpack("f", struct.pack("i", value))
                value_type = mav.MAV_PARAM_TYPE_INT32
            self._codec.param_value_send(message.param_id.encode(), value, value_type, 2, 0)
        elif kind == "COMMAND_LONG" and (result := self._obey(message)) is not None:
            self._codec.command_ack_send(message.command, result)

    def _obey(self, order):
        if order.command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            self.rates_hz[int(order.param1)] = 1e6 / order.param2
        elif order.command == mav.MAV_CMD_REQUEST_MESSAGE:
            if order.param1 == GPS_ORIGIN and GPS_ORIGIN not in self.withheld:
                self._codec.gps_global_origin_send(self.origin_e7, round(ORIGIN[1] * 1e7), 0)
        elif order.command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
            return self._carry_out(ARM)
        elif order.command == mav.MAV_CMD_NAV_LAND and math.isnan(order.param5):  # with no latitude
            return self._carry_out(LAND)
        elif order.command == mav.MAV_CMD_DO_SET_MODE:
            return self._carry_out((int(order.param2), int(order.param3)))
        return mav.MAV_RESULT_ACCEPTED

    def _carry_out(self, command):
        self.commands.append(command)
        if command in self.ignored:
            return None
        if (reason := self.refused.get(command)) is not None:
            self._codec.statustext_send(mav.MAV_SEVERITY_CRITICAL, reason.encode())
            return mav.MAV_RESULT_TEMPORARILY_REJECTED
        if command == ARM:
            self.armed = True
        else:
            self.mode = command
        return mav.MAV_RESULT_ACCEPTED
