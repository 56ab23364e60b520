"""A simulated run's MAVSDK client for one vehicle. It speaks the world frame, and NED stays inside."""

import bisect
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import mavsdk
import numpy as np
from mavsdk.plugins.action.action import Action, ActionError
from mavsdk.plugins.offboard import offboard
from mavsdk.plugins.telemetry.telemetry import FixType, FlightMode, LandedState, Telemetry, TelemetryError

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.geometry.frames import NED_FROM_WORLD, heading
from sttr_sitl.core.stamped import Odometry, Setpoint
from sttr_sitl.drivers.vehicle.link import AutopilotLink
from sttr_sitl.drivers.vehicle.local_frame import LocalFrame, swap_yaw

READY_LIMIT_S = 180.0
"""The wall time that an autopilot has for each stage of getting ready. It is ten times a healthy one's."""
_ODOMETRY_LIMIT_S = 15.0
"""The wall time without odometry after which an autopilot counts as hung."""
_COMMAND_LIMIT_S = 10.0
"""The wall time without an answer to a command after which it counts as hung."""
_FRESH_S = 0.045
"""A report is fresh up to this age, which is two of PX4's periods of 20 ms."""
_CATCH_UP_S = 0.2
"""The wall time spent waiting for a fresh report. On a busy host PX4 can miss its turn, and it gets no other
while the world is paused."""
_USABLE_S = 1.0
"""After that wait a report of up to this age will do, since the gyro bridges the gap."""
_ROUNDING_S = 1e-6
"""MAVLink's stamps are whole microseconds."""
_RETRY_S = 0.02
"""Wall time between tries. The world runs on meanwhile, so a longer wait would delay the take-off."""
KEPT_REPORTS = 200
"""Four seconds at 50 Hz."""
_GROUND_STATION = (245, 190)
"""The MAVLink system and component ids that MAVSDK gives a ground station."""
_log = logging.getLogger("mavsdk")


def _quietly(level: mavsdk.LogLevel, message: str, *_: object) -> bool:
    _log.debug("%s: %s", level.name, message)
    return True


mavsdk.log_subscribe(_quietly)


def open_mavsdk(url: str, system_id: int, component_id: int) -> mavsdk.Mavsdk:
    """Return a MAVSDK that sends heartbeats under those ids. Raises ConnectionError for a bad address."""
    sdk = mavsdk.Mavsdk(mavsdk.Configuration.create_manual(system_id, component_id, True))
    if (result := sdk.add_any_connection(url)) != mavsdk.ConnectionResult.SUCCESS:
        raise ConnectionError(f"cannot open {url}: {result.name}")
    return sdk


def nearest_report(history: Sequence[Odometry], t: float) -> Odometry:
    """Return the report that is nearest to `t`, of one or more that are in order."""
    after = bisect.bisect_left(history, t, hi=len(history) - 1, key=lambda each: each.t)
    return min(history[after], history[max(after - 1, 0)], key=lambda each: abs(each.t - t))


class Vehicle:
    """A MAVSDK connection to one autopilot. Its clock must run while `connect` and `arm` wait for it."""

    def __init__(self, name: str, link: AutopilotLink, watchdog_s: float) -> None:
        self.name = name
        self._link = link
        self._watchdog_s = watchdog_s
        self.watchdog_stops = 0
        self._odometry: Odometry | None = None
        self._history: deque[Odometry] = deque(maxlen=KEPT_REPORTS)
        self._reported = threading.Condition()
        self._commanded_t = math.inf
        self._was_offboard = False
        self._had_fix = False
        self._landing = False
        self._closed = False
        self._busy = threading.Lock()
        self._delivering = threading.Lock()
        try:
            self._sdk = open_mavsdk(link.url, *_GROUND_STATION)
        except ConnectionError as error:
            raise SimulatorError(f"{name}: {error}") from error
        if link.plug_in is not None:
            self._sdk.subscribe_raw_bytes_to_be_sent(link.plug_in(self._deliver))

    def connect(self) -> None:
        """Wait until the autopilot knows where it is and is willing to arm."""
        with self._busy:
            self._system = self._persist("no heartbeat", lambda: self._sdk.first_autopilot(0.5))
            # A plug-in stops working when it is garbage-collected, so each is kept.
            self._telemetry = Telemetry(self._system)
            self._action = Action(self._system)
            self._offboard = offboard.Offboard(self._system)
            self._persist("its preflight checks fail", self._healthy)
            origin = self._persist("no origin", self._telemetry.get_gps_global_origin)
            self._frame = LocalFrame.at(
                origin.latitude_deg, origin.longitude_deg, origin.altitude_m, self._link.origin
            )
            self._telemetry.subscribe_odometry(self._on_odometry)

    def arm(self, yaw: float) -> None:
        """Arm in Offboard mode, told to stay where it is."""

        def start() -> bool:
            self._send(Setpoint(np.zeros(3), yaw))
            self._offboard.start()
            self._action.arm()
            return True

        with self._busy:
            self._persist("it refuses Offboard mode or arming", start)

    def odometry(self, t: float) -> Odometry:
        """Return the report for time `t`. The wait keeps the world from outrunning the autopilot."""
        fresh_s = _ROUNDING_S if self._link.lockstep else _FRESH_S
        usable_s = _ROUNDING_S if self._link.lockstep else _USABLE_S
        with self._reported:
            for age_s, limit_s in ((fresh_s, _CATCH_UP_S), (usable_s, _ODOMETRY_LIMIT_S)):
                if self._reported.wait_for(partial(self._reported_since, t - age_s), limit_s):
                    assert self._odometry is not None
                    return self._odometry
        raise SimulatorError(f"{self.name}: the autopilot sent no odometry for {_ODOMETRY_LIMIT_S:.0f} s")

    def odometry_near(self, t: float) -> Odometry:
        """Return the report that is nearest to `t`, of those that have come. This does not wait."""
        with self._reported:
            return nearest_report(self._history, t)

    def fly(self, t: float, setpoint: Setpoint) -> None:
        """Send a setpoint at simulated time `t`. The watchdog stops the vehicle if no other follows."""
        if not self._landing:
            self._commanded_t = t
            self._send(setpoint)

    def land(self) -> None:
        """Hand the vehicle to its autopilot's landing mode. Later setpoints are ignored."""
        if not self._landing:
            self._landing = True
            self._commanded_t = math.inf
            answered = threading.Event()
            self._action.land_async(lambda *_: answered.set())
            if self._link.lockstep and not answered.wait(_COMMAND_LIMIT_S):
                raise SimulatorError(f"{self.name}: the autopilot did not answer the order to land")

    def in_failsafe(self) -> bool:
        """Return whether the autopilot has left Offboard mode, as it does when it loses its position."""
        offboard_now = self._telemetry.flight_mode() == FlightMode.OFFBOARD
        self._was_offboard |= offboard_now
        return self._was_offboard and not offboard_now

    def on_ground(self) -> bool:
        return bool(self._telemetry.landed_state() == LandedState.ON_GROUND)

    def battery(self) -> float | None:
        """Return the battery's charge from 1 to 0, or None if the autopilot has reported none."""
        percent = self._telemetry.battery().remaining_percent
        return percent / 100 if percent >= 0 else None  # MAVSDK gives NaN or -1 for none

    def gps_lost(self) -> bool:
        """Return whether the GPS receiver has no fix, though it had one at an earlier call."""
        has_fix = bool(self._telemetry.gps_info().fix_type >= FixType.FIX_3D)
        self._had_fix |= has_fix
        return self._had_fix and not has_fix

    def close(self) -> None:
        with self._delivering:
            self._closed = True
        with self._busy:
            self._sdk.destroy()

    def _deliver(self, data: bytes) -> None:
        with self._delivering:  # a destroyed MAVSDK would crash on them
            if not self._closed:
                self._sdk.pass_received_raw_bytes(data)

    def _reported_since(self, t: float) -> bool:
        return self._odometry is not None and self._odometry.t >= t

    def _healthy(self) -> bool:
        health = self._telemetry.health()
        return bool(health.is_armable and health.is_global_position_ok)

    def _persist(self, problem: str, attempt: Callable[[], Any]) -> Any:
        """Repeat `attempt` until it returns something true, or raise SimulatorError with `problem`."""
        deadline = time.monotonic() + READY_LIMIT_S
        refusal = ""
        while not self._closed and time.monotonic() < deadline:
            try:
                if result := attempt():
                    return result
            except (ActionError, TelemetryError, offboard.OffboardError) as error:
                refusal = f" ({error})"
            time.sleep(_RETRY_S)
        raise SimulatorError(f"{self.name}: {problem} after {READY_LIMIT_S:.0f} s{refusal}")

    def _send(self, setpoint: Setpoint) -> None:
        yaw_deg = math.degrees(swap_yaw(setpoint.yaw))
        acceleration = np.zeros(3) if setpoint.acceleration is None else setpoint.acceleration
        self._offboard.set_position_velocity_acceleration_ned(
            offboard.PositionNedYaw(math.nan, math.nan, math.nan, yaw_deg),  # NaN: no position is held
            offboard.VelocityNedYaw(*(NED_FROM_WORLD @ setpoint.velocity), yaw_deg),
            offboard.AccelerationNed(*(NED_FROM_WORLD @ acceleration)),
        )

    def _on_odometry(self, report: Any, _: object) -> None:
        """Keep a report, and run the watchdog. In MAVSDK's thread, it acts even if the controller hangs."""
        p = report.position_body  # NED, whatever its name says, and so is the velocity
        v = report.velocity_body
        q = report.q
        odometry = self._frame.odometry(
            t=report.time_usec / 1e6,
            position=np.array([p.x_m, p.y_m, p.z_m]),
            velocity=np.array([v.x_m_s, v.y_m_s, v.z_m_s]),
            attitude=np.array([q.w, q.x, q.y, q.z]),
        )
        if (last := self._odometry) and not np.isfinite(odometry.position + odometry.velocity).all():
            odometry = Odometry(odometry.t, last.position, np.zeros(3), odometry.world_from_body)
        if odometry.t - self._commanded_t > self._watchdog_s:
            self._commanded_t = math.inf
            self.watchdog_stops += 1
            self._send(Setpoint(np.zeros(3), heading(odometry.world_from_body)))
        with self._reported:
            self._odometry = odometry
            self._history.append(odometry)
            self._reported.notify_all()
