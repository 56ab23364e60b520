"""A real or simulated PX4, as its companion computer sees it through MAVSDK."""

import contextlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mavsdk.plugins.action.action import ActionError
from mavsdk.plugins.offboard.offboard import OffboardResult
from mavsdk.plugins.param.param import Param, ParamError
from mavsdk.plugins.telemetry.telemetry import FlightMode, TelemetryError

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, heading
from sttr_sitl.core.stamped import Gyro, Setpoint
from sttr_sitl.drivers.clock import AutopilotClock
from sttr_sitl.drivers.vehicle.client import Vehicle
from sttr_sitl.drivers.vehicle.link import AutopilotLink

ODOMETRY_HZ = 50.0
GYRO_HZ = 250.0
"""The odometry's rate in a simulated run, and every sample that PX4 has of its gyro."""
_LANDED_STATE_HZ = 5.0
"""As in a simulated run."""
_LEAST_HZ = 20.0
_SHORTFALL = 0.7
"""Under this rate, the gaps are too long to carry a pose over. Under this share of a rate, it warns."""
_SAMPLING_S = 1.0
_SAMPLING_LIMIT_S = 20.0
"""How long the rates are measured for at the start, and the most wall time that this may take."""
_KEPT_SAMPLES = 1000
"""Four seconds of the gyro."""
_HEARTBEAT_LIMIT_S = 3.0
"""PX4 sends one a second."""


@dataclass(frozen=True)
class VehicleState:
    """What the autopilot last said."""

    linked: bool
    """Its odometry still comes."""
    armed: bool
    offboard: bool
    landing: bool
    on_ground: bool
    has_position: bool


class CompanionLink(Vehicle):
    """A companion computer's link to its own PX4, which also keeps the `clock`."""

    _IDENTITY = (1, 195)
    """MAVSDK's ids for a companion computer. As a ground station, it would hide the loss of the real one."""

    def __init__(self, name: str, link: AutopilotLink, watchdog_s: float) -> None:
        super().__init__(name, link, watchdog_s)
        self.clock = AutopilotClock()
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=_KEPT_SAMPLES)
        self._gyro_read_t = self._reported_at = -math.inf
        self._commanding = True
        self._sending = threading.Lock()
        self._has_position = True
        self._staying: Setpoint | None = None
        self._heartbeat = threading.Event()

    def connect(self) -> None:
        """Also ask for the rates that the observer needs. Raises SimulatorError if they do not come."""
        super().connect()
        telemetry = self._telemetry
        telemetry.subscribe_imu(self._on_imu)
        telemetry.subscribe_flight_mode(lambda *_: self._heartbeat.set())
        for ask, rate_hz in (
            (telemetry.set_rate_odometry, ODOMETRY_HZ),
            (telemetry.set_rate_imu, GYRO_HZ),
            (telemetry.set_rate_landed_state, _LANDED_STATE_HZ),
        ):
            with contextlib.suppress(TelemetryError):  # what counts is whether they come
                ask(rate_hz)
        self._check_rates()

    def parameters(self, integer: str, real: str) -> tuple[int, float]:
        """The values of an integer parameter and of a real one."""
        param = Param(self._system)
        try:
            return int(param.get_param_int(integer)), float(param.get_param_float(real))
        except ParamError as error:
            raise SimulatorError(
                f"{self.name}: cannot read {integer} and {real} from PX4: {error}"
            ) from error

    def state(self) -> VehicleState:
        mode = self._telemetry.flight_mode()
        silent_s = time.monotonic() - self._reported_at
        return VehicleState(
            linked=silent_s * min(self.clock.rate, 1.0) <= self._watchdog_s,
            armed=bool(self._telemetry.armed()),
            offboard=mode == FlightMode.OFFBOARD,
            landing=mode == FlightMode.LAND,
            on_ground=self.on_ground(),
            has_position=self._has_position,
        )

    def gyro(self) -> Gyro:
        with self._reported:
            rows = np.array([each for each in self._samples if each[0] > self._gyro_read_t]).reshape(-1, 4)
        self._gyro_read_t = rows[-1, 0] if len(rows) else self._gyro_read_t
        return Gyro(rows[:, 0], rows[:, 1:] @ FRD_FROM_BODY)

    def rates_hz(self) -> tuple[float, float]:
        since_t = self.clock.now() - _SAMPLING_S

        def rate_hz(items: Sequence[Any], time_of: Callable[[Any], float]) -> float:
            return sum(time_of(each) > since_t for each in items) / _SAMPLING_S

        with self._reported:
            return rate_hz(self._history, lambda each: each.t), rate_hz(self._samples, lambda each: each[0])

    def fly(self, t: float, setpoint: Setpoint) -> None:
        self._staying = None
        super().fly(t, setpoint)

    def stay(self) -> None:
        if self._odometry is not None and not self._landing:
            # In Offboard mode, sending the newest heading each time would let it wander.
            if self._staying is None or self._telemetry.flight_mode() != FlightMode.OFFBOARD:
                self._staying = Setpoint(np.zeros(3), heading(self._odometry.world_from_body))
            self._commanded_t = math.inf
            self._send(self._staying)

    def start(self) -> None:
        def arm(result: OffboardResult, *_: object) -> None:
            if result == OffboardResult.SUCCESS and self._commanding:
                self._action.arm_async(lambda *_: None)

        self._offboard.start_async(arm)

    def let_go(self) -> None:
        with self._sending:
            if self._commanding:
                self._commanding = False
                self._offboard.destroy()  # or MAVSDK would go on repeating the last setpoint

    def hold(self) -> None:
        """Stop the vehicle, and leave it in Hold mode, unless someone else has it by the next heartbeat."""
        if self._commanding and self._odometry is not None and not self._landing:
            self.stay()
            self._heartbeat.clear()
            fresh = self._heartbeat.wait(_HEARTBEAT_LIMIT_S / min(self.clock.rate, 1.0))
            if fresh and self._telemetry.flight_mode() == FlightMode.OFFBOARD:
                with contextlib.suppress(ActionError):  # PX4's failsafe then acts, once the setpoints end
                    self._action.hold()

    def _healthy(self) -> bool:
        """It need not be able to arm, since a pilot may already be flying it."""
        return bool(self._telemetry.health().is_global_position_ok)

    def _check_rates(self) -> None:
        deadline = time.monotonic() + _SAMPLING_LIMIT_S
        began_t = -math.inf
        while time.monotonic() < deadline and not self.clock.now() - _SAMPLING_S > began_t > -math.inf:
            began_t = self.clock.now() if began_t == -math.inf else began_t
            time.sleep(0.05)
        wanted = ("ODOMETRY", ODOMETRY_HZ), ("HIGHRES_IMU", GYRO_HZ)
        for (message, asked_hz), rate_hz in zip(wanted, self.rates_hz(), strict=True):
            text = (
                f"{self.name}: the autopilot sends {message} at {rate_hz:.0f} Hz, and {asked_hz:.0f} Hz was "
                "asked for. Check the link's baud rate and its MAV_n_RATE"
            )
            if rate_hz < _LEAST_HZ:
                raise SimulatorError(text)
            if rate_hz < _SHORTFALL * asked_hz:
                logging.getLogger(__name__).warning("warning: %s", text)

    def _send(self, setpoint: Setpoint) -> None:
        with self._sending:
            if self._commanding:
                super()._send(setpoint)

    def _on_imu(self, imu: Any, _: object) -> None:
        t = imu.timestamp_us / 1e6
        rate = imu.angular_velocity_frd
        self.clock.note(t, time.monotonic())
        sample = t, rate.forward_rad_s, rate.right_rad_s, rate.down_rad_s
        with self._reported:
            if math.isfinite(sum(sample)) and (not self._samples or t > self._samples[-1][0]):
                self._samples.append(sample)

    def _on_odometry(self, report: Any, _: object) -> None:
        t = report.time_usec / 1e6
        position = report.position_body
        self._has_position = math.isfinite(position.x_m + position.y_m + position.z_m)
        # After a reboot its stamps start again, in another frame. That counts as a lost link.
        if t > self._odometry.t if self._odometry is not None else self._has_position:
            self.clock.note(t, time.monotonic())
            super()._on_odometry(report, _)
            self._reported_at = time.monotonic()
