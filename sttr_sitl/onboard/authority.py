"""Decides who flies the vehicle, and makes the requests that arm it and land it.

waiting ─▶ flying ─▶ released, and never back
"""

import logging
import math
from enum import StrEnum

import numpy as np

from sttr_sitl.autonomy.pursuit.safety import SafetyFilter
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.core.errors import AutopilotError
from sttr_sitl.core.geometry.frames import heading
from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.drivers.vehicle.companion import CommandAnswer, CompanionLink, Request
from sttr_sitl.drivers.vehicle.telemetry import VehicleState

_ARM_TRIES = 3
"""Enough to get past a lost message or a passing objection."""
_RETRY_S = 1.5
"""Between tries to arm. PX4 wants a second of setpoints before the first."""
_TRYING_LIMIT_S = 10.0
"""All the tries are made within this long of the first, or not at all."""
_READY_LIMIT_S = 30.0
"""How long a take-off waits for the camera. Later, someone may be at the vehicle, mending it."""
_ORDERED_READY_LIMIT_S = 5.0
"""The same after the order to start, when the operator expects the motors at once or not at all."""
_log = logging.getLogger(__name__)


class Control(StrEnum):
    """Whether the program flies the vehicle."""

    WAITING = "waiting"
    FLYING = "flying"
    RELEASED = "released"


class Arming:
    """Asks PX4 for Offboard mode and then to arm, a few times in a few seconds. It raises if that fails.

    The motors thus start when the operator expects it, or never. It does not wait for PX4's arming checks
    to pass, since they may pass at the moment when someone presses the safety button on the airframe.
    """

    def __init__(self, link: CompanionLink, ready_limit_s: float = _READY_LIMIT_S) -> None:
        self.asked = False
        """Whether PX4 has been asked to arm."""
        self._link = link
        self._ready_limit_s = ready_limit_s
        self._tries = 0
        self._began_t = math.inf
        self._first_try_t = math.inf
        self._next_try_t = math.inf

    def update(self, t: float, state: VehicleState, ready: bool) -> None:
        """Take the next step at time `t`. `ready` is whether the camera and the link work."""
        link = self._link
        self._began_t = min(self._began_t, t)
        if not self._tries and t - self._began_t > self._ready_limit_s:
            raise AutopilotError(
                f"it did not take off: the camera or the link was not ready within {self._ready_limit_s:g} s"
            )
        if t - self._first_try_t > _TRYING_LIMIT_S:
            raise self._failure()
        if link.request == Request.ARM and link.answer == CommandAnswer.ACCEPTED:
            return  # the next heartbeat will show it
        due = t >= self._next_try_t
        arming_failed = link.request == Request.ARM and (due or link.answer == CommandAnswer.REFUSED)
        if (arming_failed and not state.armable) or (due and self._tries == _ARM_TRIES):
            raise self._failure()
        if not ready or not state.on_ground:
            return
        if link.request == Request.OFFBOARD and link.answer == CommandAnswer.ACCEPTED:
            self.asked = True
            self._next_try_t = t + _RETRY_S
            link.ask(Request.ARM)
        elif due:
            self._tries += 1
            self._first_try_t = min(self._first_try_t, t)
            self._next_try_t = t + _RETRY_S
            link.ask(Request.OFFBOARD)
        elif self._next_try_t == math.inf:
            self._next_try_t = t + _RETRY_S

    def _failure(self) -> AutopilotError:
        link = self._link
        what = "to arm" if link.request == Request.ARM else "to enter Offboard mode"
        if link.answer == CommandAnswer.REFUSED:
            return AutopilotError(f"PX4 refused {what}: {link.refusal()}")
        return AutopilotError(f"PX4 was asked {what}, but the vehicle did not arm in time")


class Authority:
    """Passes setpoints on only between a hand-over and the first time that the vehicle leaves Offboard."""

    def __init__(self, link: CompanionLink, safety: SafetySettings, take_off: bool) -> None:
        self.control = Control.WAITING
        self._link = link
        self._safety = safety
        self._arming = Arming(link) if take_off else None
        """None if it will not arm the vehicle."""
        self._was_ordered_to_start = False
        self.start_failure: str | None = None
        """Why the last start that the operator ordered came to nothing."""
        self._may_leave_ground = False
        self._fence = SafetyFilter(safety)
        self._landing_yaw: float | None = None
        """The heading at which it first asked to land."""
        self._warned = False

    @property
    def will_arm(self) -> bool:
        return self._arming is not None

    def begin_take_off(self) -> None:
        """Arm the vehicle and take off, as the operator has ordered. If that fails, it goes on waiting."""
        self._link.forget_request()
        self._arming = Arming(self._link, _ORDERED_READY_LIMIT_S)
        self._was_ordered_to_start = True
        self.start_failure = None

    def cancel_take_off(self) -> None:
        """Neither arm the vehicle nor lift it off the ground, unless a start is ordered later."""
        self._arming = None
        self._may_leave_ground = False

    def update(self, t: float, state: VehicleState, ready: bool) -> None:
        """Follow the autopilot's mode at time `t`. `ready` is whether the camera and the link work."""
        if state.armed and self._arming is not None:
            self._may_leave_ground = self._arming.asked
            self._arming = None
        handed_over = state.armed and state.offboard
        if self.control == Control.FLYING and not handed_over:
            self.control = Control.RELEASED
            self._link.release()
        elif self.control == Control.WAITING and handed_over:
            if self._may_leave_ground or not state.on_ground:
                self.control = Control.FLYING
        elif self.control == Control.WAITING:
            self._may_leave_ground = False  # if it armed the vehicle, someone else has since taken it
            self._link.connection.check_alone()
            if ready:
                self._link.stop()  # PX4 refuses Offboard mode until setpoints come
            if self._arming is not None:
                self._go_on_arming(self._arming, t, state, ready)

    def _go_on_arming(self, arming: Arming, t: float, state: VehicleState, ready: bool) -> None:
        try:
            arming.update(t, state, ready)
        except AutopilotError as error:
            if not self._was_ordered_to_start:
                raise
            self.start_failure = str(error)
            self.cancel_take_off()

    def fly(self, setpoint: Setpoint) -> None:
        """Fly a setpoint, unless a landing has begun."""
        if self.control == Control.FLYING and self._landing_yaw is None:
            self._link.fly(setpoint)

    def stop(self) -> None:
        """Stop the vehicle where it is."""
        if self.control == Control.FLYING:
            self._link.stop()

    @property
    def landing(self) -> bool:
        """Whether it has asked to land. From then on, `land` must be called in every period."""
        return self._landing_yaw is not None

    def land(self, t: float, state: VehicleState) -> None:
        """Ask PX4 to land, again if it has not, and keep the vehicle still inside the fence meanwhile."""
        if self.control != Control.FLYING or not state.offboard:
            return
        link = self._link
        odometry = link.telemetry.odometry_near(t)
        first_time = self._landing_yaw is None
        if self._landing_yaw is None:
            self._landing_yaw = heading(odometry.world_from_body)
        if state.linked and state.has_position and state.steady and not state.on_ground:
            no_floor_m = odometry.position[2] - self._safety.ceiling_m
            link.fly(self._fence.apply(t, odometry.position, np.zeros(3), self._landing_yaw, (), no_floor_m))
        else:
            link.stop()
        if first_time:
            link.ask(Request.LAND)
        elif link.still_offboard(state):
            if not self._warned:
                self._warned = True
                _log.warning(
                    "warning: PX4 has not begun to land. The vehicle stays put, and it is asked again"
                )
            link.ask(Request.LAND)
