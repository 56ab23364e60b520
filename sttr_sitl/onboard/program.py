"""The control loop. It feeds an `Observer` from a camera, an autopilot and a radio that never wait."""

import math
import time
from dataclasses import replace
from enum import StrEnum

from sttr_sitl.autonomy.observer import Observer, Output
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.core.errors import AutopilotError
from sttr_sitl.core.stamped import Sensors
from sttr_sitl.drivers.camera.feed import Capture, Feed
from sttr_sitl.drivers.radio.team_radio import TeamRadio
from sttr_sitl.drivers.vehicle.companion import CompanionLink
from sttr_sitl.drivers.vehicle.telemetry import VehicleState
from sttr_sitl.onboard.authority import Authority, Control
from sttr_sitl.onboard.log import Health, OnboardPeriod
from sttr_sitl.onboard.operator_link import OperatorLink, ProgramState
from sttr_sitl.onboard.orders import OrderDesk, Receipt
from sttr_sitl.onboard.orders import Orders as Orders
from sttr_sitl.onboard.settings import CompanionSettings

_POLL_S = 0.001
"""The resolution of the wait for the radio."""


class HoldReason(StrEnum):
    """Why the program keeps its observer from flying, in the words that its status and recording show."""

    NO_CAMERA_YET = "waiting for the camera's first frame"
    CAMERA_SILENT = "its camera is silent"
    AUTOPILOT_SILENT = "the autopilot is silent"
    ARMING = "waiting for PX4 to arm"
    NO_HAND_OVER = "waiting for Offboard mode in the air"
    NO_START = "waiting for the order to start"
    TAKEN_OVER = "the pilot or the autopilot has taken over"
    NO_POSITION = "PX4 does not know where it is"
    POSE_JUMPED = "PX4's position or heading has jumped"


class Program:
    """One observer on its devices. Call `step` over and over."""

    def __init__(
        self,
        settings: CompanionSettings,
        observer: Observer,
        *,
        camera: Feed,
        link: CompanionLink,
        radio: TeamRadio,
        orders: Orders,
        operator: OperatorLink | None = None,
    ) -> None:
        self._settings = settings
        self._observer = observer
        self._camera = camera
        self._telemetry = link.telemetry
        self._clock = link.telemetry.clock
        self._radio = radio
        self._orders = orders
        self._authority = Authority(link, settings.safety, settings.autopilot.take_off)
        self._desk = None if operator is None else OrderDesk(settings, operator, self._authority, orders)
        self._receipts: list[Receipt] = []
        """Those of the orders since the last period."""
        self._period_s = 1 / settings.camera.rate_hz
        self._period_t = -math.inf
        """The time of the last period."""
        self._newest_frame_t = -math.inf
        """When the newest frame was exposed."""
        self._frame_came_t = -math.inf
        self._frames_taken = 0
        self._messages_sent = 0
        self._frames_before_start = camera.arrivals
        self._last_output: Output | None = None
        self._last_output_at = -math.inf
        """When it was made, by `time.monotonic`."""

    def step(self) -> OnboardPeriod | None:
        """Handle the newest frame, or a period without one. Returns None if none is due, or PX4 is silent."""
        period = self._next_period()
        if period is not None:
            self._last_output = period.output
            self._last_output_at = time.monotonic()
        if self._desk is not None and self._desk.link.report_due:
            self._desk.link.report(self._program_state())
        return period

    @property
    def _mission(self) -> MissionState | None:
        """The observer's state in the last period."""
        return None if self._last_output is None else self._last_output.state

    def _next_period(self) -> OnboardPeriod | None:
        capture = self._camera.take(self._period_s)
        arrivals = self._camera.arrivals
        now = self._clock.now()
        state = self._telemetry.state()
        if capture is not None and capture.frame.t > self._newest_frame_t:
            self._newest_frame_t = capture.frame.t
            self._frame_came_t = now
        # A frame from before the last period cannot be used, but has shown that the camera works. That ends
        # the periods without one, which would otherwise stay ahead of a camera with any delay.
        if capture is not None and capture.frame.t <= self._period_t:
            capture = None
        camera_works = now - self._frame_came_t <= self._settings.safety.watchdog_s
        self._take_orders(state, camera_works)
        self._follow_the_vehicle(now, state, camera_works)
        due_without_frame = not camera_works and now - self._period_t >= self._period_s
        if not state.linked or (capture is None and not due_without_frame):
            return None

        t = now if capture is None else capture.frame.t
        self._period_t = t
        sensors = self._sensors(t, capture, state, self._hold_reason(state, camera_works))
        if self._radio.send(self._observer.sense(sensors)):
            self._messages_sent += 1
        overrun_s = self._listen()
        # A message from a later frame than this one belongs to a later period.
        heard = {name: tuple(each) for name, each in self._radio.receive(t + self._period_s / 2).items()}
        output = self._observer.act(heard)
        if output.setpoint is None:
            self._authority.land(self._clock.now(), self._telemetry.state())
        else:
            self._authority.fly(output.setpoint)
        receipts = tuple(self._receipts)
        self._receipts.clear()
        return OnboardPeriod(
            sensors, heard, output, self._health(capture, arrivals, overrun_s, state), receipts
        )

    def _take_orders(self, state: VehicleState, camera_works: bool) -> None:
        if self._desk is None:
            return
        for receipt in self._desk.update(state, self._mission, camera_works):
            self._receipts.append(receipt)
            if receipt.passed_on is not None:
                self._observer.obey(receipt.passed_on)

    def _program_state(self) -> ProgramState:
        vehicle = self._telemetry.state()
        output = self._last_output
        state: str = MissionState.HOLD
        reason: str = HoldReason.AUTOPILOT_SILENT
        if output is not None and vehicle.linked:
            state = output.state
            reason = output.reason
        return ProgramState(
            control=self._authority.control,
            state=state,
            reason=reason,
            vehicle=vehicle,
            position=self._telemetry.odometry_near(self._clock.now()).position,
            output=output,
            age_s=time.monotonic() - self._last_output_at,
        )

    def _follow_the_vehicle(self, now: float, state: VehicleState, camera_works: bool) -> None:
        """Do what cannot wait for a frame or for odometry: give up control, stop, arm or land."""
        authority = self._authority
        if state.restarted:
            raise AutopilotError("PX4 has restarted, so its clock and its frame are new. Start again")
        is_returning = authority.control == Control.FLYING and self._mission == MissionState.RETURN
        going_home = self._orders.end_pursuit or is_returning
        if going_home and not (state.linked and state.has_position and state.steady):
            self._orders.land = True  # It cannot find its way home.
        if (self._orders.land or self._orders.end_pursuit) and authority.control == Control.WAITING:
            authority.cancel_take_off()
            self._orders.land = False  # or it would land when a pilot hands it the vehicle later
            self._orders.end_pursuit = False
        authority.update(now, state, ready=state.linked and camera_works)
        if authority.landing or (self._orders.land and not state.linked):
            authority.land(now, state)
        elif not state.linked:
            authority.stop()

    def _hold_reason(self, state: VehicleState, camera_works: bool) -> str | None:
        """Return a `HoldReason`, or why PX4 did not arm, or None if the observer may fly."""
        control = self._authority.control
        if not camera_works:
            return HoldReason.CAMERA_SILENT if self._frames_taken else HoldReason.NO_CAMERA_YET
        if control == Control.WAITING:
            return self._waiting_reason(state)
        if control == Control.RELEASED:
            return HoldReason.TAKEN_OVER
        if not state.has_position:
            return HoldReason.NO_POSITION
        return None if state.steady else HoldReason.POSE_JUMPED

    def _waiting_reason(self, state: VehicleState) -> str:
        operator = self._settings.operator
        if self._authority.will_arm:
            return HoldReason.ARMING
        if operator is not None and operator.may_start and not state.armed:
            return self._authority.start_failure or HoldReason.NO_START
        return HoldReason.NO_HAND_OVER

    def _sensors(self, t: float, capture: Capture | None, state: VehicleState, hold: str | None) -> Sensors:
        mount = self._settings.camera
        odometry = self._telemetry.odometry_near(t)
        gyro = self._telemetry.gyro()
        coming_down = state.landing or state.on_ground or not state.has_position
        looking = not (self._mission == MissionState.TAKEOFF or state.on_ground)
        return Sensors(
            t=t,
            odometry=odometry,
            # Perception takes this offset off the gyro's times, and the frame's time already allows for it.
            gyro=replace(gyro, times=gyro.times + mount.clock_offset_s),
            body_from_camera=mount.body_from_camera(odometry.world_from_body),
            frame=capture.frame if capture and looking else None,
            land=self._orders.land or (self._authority.control == Control.RELEASED and coming_down),
            camera_on=looking,
            on_ground=state.on_ground,
            hold=hold,
            pursuit_over=self._orders.end_pursuit,
            battery=state.battery,
            gps_lost=state.gps_lost,
        )

    def _listen(self) -> float:
        """Wait for the teammates' messages. Returns the wall time in s that a slow simulator added."""
        wait_s = self._settings.radio.wait_s
        began = time.monotonic()
        end_t = self._clock.now() + wait_s
        while (left_s := end_t - self._clock.now()) > 0 and self._telemetry.state().linked:
            time.sleep(max(left_s, _POLL_S))
        return time.monotonic() - began - wait_s

    def _health(
        self, capture: Capture | None, arrivals: int, overrun_s: float, state: VehicleState
    ) -> Health:
        if capture is not None:
            self._frames_taken += 1
        frames = max(arrivals - self._frames_before_start, self._frames_taken)
        return Health(
            control=self._authority.control,
            latency_s=time.monotonic() - capture.arrived - overrun_s if capture else None,
            frame_age_s=self._clock.now() - capture.frame.t if capture else None,
            frames=frames,
            dropped=frames - self._frames_taken,
            camera_offset_s=self._camera.offset_s,
            offsets_s=self._radio.offsets_s(),
            rejects=self._radio.rejects(),
            clock_rate=self._clock.rate,
            resets=state.resets,
            sent=self._messages_sent,
        )
