"""What a companion computer knows of its vehicle from PX4's messages: its state, its pose and its gyro."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, heading
from sttr_sitl.core.stamped import Gyro, Odometry
from sttr_sitl.drivers.clock import AutopilotClock, StampGate
from sttr_sitl.drivers.vehicle.client import KEPT_REPORTS, nearest_report
from sttr_sitl.drivers.vehicle.connection import Fields, Px4Connection
from sttr_sitl.drivers.vehicle.link import Origin, Px4Mode
from sttr_sitl.drivers.vehicle.local_frame import LocalFrame

RATE_WINDOW_S = 1.0
"""The rate of a stream is counted over this long."""
HEARTBEAT_LIMIT_S = 3.5
"""After this long without a heartbeat, the mode is unknown. PX4 sends one a second, so three were lost."""
_KEPT_SAMPLES = 1000
"""Four seconds of the gyro."""
_JUMP_M = 1.0
"""A step of the position that the velocity does not explain to within this is a jump, and not noise."""
_TURN_RAD = math.radians(10)
"""A reset that turns the heading by less is routine, like the one that PX4 makes 1.5 m above the ground."""
_SETTLING_S = 1.0
"""The pose is unsteady for this long after a jump, while bearings from before it are still in use."""
_ORIGIN_LIMIT_S = 0.5
"""The pose is also unsteady once it has been carried on by its velocity alone for this long."""
_UNKNOWN_SATELLITES = 255
"""How GPS_RAW_INT says that the count is not known."""


@dataclass(frozen=True)
class VehicleState:
    """What the autopilot last said. The defaults are those of a vehicle that has not been heard."""

    linked: bool = False
    """Its odometry and its heartbeat still come."""
    restarted: bool = False
    """Its clock has begun again, so nothing that it reported before still holds."""
    heartbeat_at: float = -math.inf
    """When its mode was last stated, by `time.monotonic`."""
    armed: bool = False
    offboard: bool = False
    landing: bool = False
    on_ground: bool = False
    has_gps: bool = False
    armable: bool = False
    """Its arming checks pass."""
    has_position: bool = False
    steady: bool = True
    """Its position and its heading have not jumped of late."""
    resets: int = 0
    """How often its estimator has been reset since the program connected."""
    battery: float | None = None
    """The charge of its emptiest battery, from 1 to 0, or None if it reports none."""
    satellites: int | None = None
    """How many its GPS receiver sees, or None if it has not said."""
    gps_lost: bool = False
    """That receiver had a fix, and has none now."""


class StreamRates(NamedTuple):
    """How many messages a second come."""

    odometry_hz: float
    gyro_hz: float


class PoseTrack:
    """Keeps a vehicle's recent odometry in the world frame, through resets and moves of PX4's origin.

    When the origin moves, the reported position jumps at once, but the new origin comes up to a second later.
    So after any reset or jump, the position is carried on by the velocity until PX4 has stated its origin.
    """

    def __init__(self, home: Origin) -> None:
        self.history: deque[Odometry] = deque(maxlen=KEPT_REPORTS)
        self.has_position = False
        self.resets = 0
        self.needs_origin = True
        self._home = home
        self._frame: LocalFrame | None = None
        self._reset_counter: int | None = None
        self._carried_since: float | None = None
        self._upset_t = -math.inf

    @property
    def steady(self) -> bool:
        return not self.history or self.history[-1].t - self._upset_t > _SETTLING_S

    def set_origin(self, origin: Origin) -> None:
        self._frame = LocalFrame.at(*origin, self._home)
        self.needs_origin = False

    def add(self, t: float, fields: Fields) -> bool:
        """Take in an ODOMETRY message that is newer than the last. Returns whether it could be used."""
        position = np.array([fields["x"], fields["y"], fields["z"]], float)
        velocity = np.array([fields["vx"], fields["vy"], fields["vz"]], float)
        attitude = np.array(fields["q"], float)
        self.has_position = bool(np.isfinite(position + velocity).all())
        if self._frame is None or not np.isfinite(attitude).all() or not attitude.any():
            return False
        odometry = self._frame.odometry(t, position, velocity, attitude)
        was_reset = self._reset_counter not in (None, fields["reset_counter"])
        self._reset_counter = fields["reset_counter"]
        self.resets += was_reset
        if self.history:
            self.history.append(self._continued(self.history[-1], odometry, was_reset))
        elif self.has_position:
            self.history.append(odometry)
        return bool(self.history)

    def _continued(self, last: Odometry, new: Odometry, was_reset: bool) -> Odometry:
        """Return the new report, with the position that is to be believed."""
        if not self.has_position:
            return replace(new, position=last.position, velocity=np.zeros(3))
        turn = math.remainder(heading(new.world_from_body) - heading(last.world_from_body), math.tau)
        if was_reset and abs(turn) > _TURN_RAD:
            self._upset_t = new.t
        carried = last.position + (new.t - last.t) * (last.velocity + new.velocity) / 2
        jumped = math.dist(new.position, carried) > _JUMP_M
        if was_reset or (jumped and self._carried_since is None):
            self.needs_origin = True
        if not self.needs_origin:
            self._carried_since = None
            if jumped:  # the origin does not explain it, so PX4 has changed its mind about where it is
                self._upset_t = new.t
            return new
        if self._carried_since is None:
            self._carried_since = new.t
        if new.t - self._carried_since > _ORIGIN_LIMIT_S:
            self._upset_t = new.t
        return replace(new, position=carried)


class Telemetry:
    """Follows PX4's messages in MAVSDK's thread, and answers from any other without waiting."""

    def __init__(self, home: Origin, watchdog_s: float) -> None:
        self.clock = AutopilotClock()
        self._watchdog_s = watchdog_s
        self._lock = threading.Lock()
        self._said = VehicleState()
        self._pose = PoseTrack(home)
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=_KEPT_SAMPLES)
        """The gyro's time, and its rates about the forward, right and down axes."""
        self._odometry_gate = StampGate()
        self._gyro_gate = StampGate()
        self._gyro_read_t = -math.inf
        self._odometry_at = -math.inf
        self._heartbeat_t = -math.inf
        self._had_fix = False

    def listen(self, connection: Px4Connection) -> None:
        connection.subscribe("HEARTBEAT", self._on_heartbeat)
        connection.subscribe("SYS_STATUS", self._on_system_status)
        connection.subscribe("EXTENDED_SYS_STATE", self._on_landed_state)
        connection.subscribe("GPS_GLOBAL_ORIGIN", self._on_origin)
        connection.subscribe("GPS_RAW_INT", self._on_gps)
        connection.subscribe("ODOMETRY", self._on_odometry)
        connection.subscribe("HIGHRES_IMU", self._on_imu)

    @property
    def needs_origin(self) -> bool:
        """Whether PX4 has yet to state its origin, at all or since the last reset."""
        return self._pose.needs_origin

    def state(self) -> VehicleState:
        with self._lock:
            odometry_comes = self.clock.seconds_since(self._odometry_at) <= self._watchdog_s
            heartbeat_comes = self.clock.now() - self._heartbeat_t <= HEARTBEAT_LIMIT_S
            return replace(
                self._said,
                linked=odometry_comes and heartbeat_comes,
                restarted=self._odometry_gate.restarted,
                has_position=self._pose.has_position,
                steady=self._pose.steady,
                resets=self._pose.resets,
            )

    def odometry_near(self, t: float) -> Odometry:
        """Return the report that is nearest to `t`. There is one once the vehicle has been `linked`."""
        with self._lock:
            return nearest_report(self._pose.history, t)

    def gyro(self) -> Gyro:
        """Return the gyro's samples since the last call."""
        with self._lock:
            rows = np.array([each for each in self._samples if each[0] > self._gyro_read_t]).reshape(-1, 4)
        if len(rows):
            self._gyro_read_t = rows[-1, 0]
        return Gyro(rows[:, 0], rows[:, 1:] @ FRD_FROM_BODY)

    def rates(self) -> StreamRates:
        since_t = self.clock.now() - RATE_WINDOW_S
        with self._lock:
            reports = sum(each.t > since_t for each in self._pose.history)
            samples = sum(each[0] > since_t for each in self._samples)
        return StreamRates(reports / RATE_WINDOW_S, samples / RATE_WINDOW_S)

    def _on_heartbeat(self, fields: Fields) -> None:
        with self._lock:
            self._heartbeat_t = self.clock.now()
            self._said = replace(
                self._said,
                heartbeat_at=time.monotonic(),
                armed=bool(fields["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED),
                offboard=fields["custom_mode"] == Px4Mode.OFFBOARD,
                landing=fields["custom_mode"] == Px4Mode.LAND,
            )

    def _on_system_status(self, fields: Fields) -> None:
        healthy = fields["onboard_control_sensors_health"]
        present = fields["onboard_control_sensors_present"]
        percent = fields["battery_remaining"]
        with self._lock:
            self._said = replace(
                self._said,
                has_gps=bool(healthy & present & mav.MAV_SYS_STATUS_SENSOR_GPS),
                armable=bool(healthy & mav.MAV_SYS_STATUS_PREARM_CHECK),
                battery=percent / 100 if 0 <= percent <= 100 else None,
            )

    def _on_gps(self, fields: Fields) -> None:
        count = fields["satellites_visible"]
        has_fix = fields["fix_type"] >= mav.GPS_FIX_TYPE_3D_FIX
        with self._lock:
            self._had_fix |= has_fix
            self._said = replace(
                self._said,
                satellites=None if count == _UNKNOWN_SATELLITES else count,
                gps_lost=self._had_fix and not has_fix,
            )

    def _on_landed_state(self, fields: Fields) -> None:
        with self._lock:
            on_ground = fields["landed_state"] == mav.MAV_LANDED_STATE_ON_GROUND
            self._said = replace(self._said, on_ground=on_ground)

    def _on_origin(self, fields: Fields) -> None:
        with self._lock:
            origin = fields["latitude"] / 1e7, fields["longitude"] / 1e7, fields["altitude"] / 1e3
            self._pose.set_origin(origin)

    def _on_odometry(self, fields: Fields) -> None:
        t = fields["time_usec"] / 1e6
        arrived = time.monotonic()
        with self._lock:
            if self._odometry_gate.admit(t, arrived) and self._pose.add(t, fields):
                self.clock.note(t, arrived)
                self._odometry_at = arrived

    def _on_imu(self, fields: Fields) -> None:
        t = fields["time_usec"] / 1e6
        rates = fields["xgyro"], fields["ygyro"], fields["zgyro"]
        arrived = time.monotonic()
        with self._lock:
            if self._gyro_gate.admit(t, arrived) and None not in rates:
                self.clock.note(t, arrived)
                self._samples.append((t, *rates))
