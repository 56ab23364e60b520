"""Who flies the vehicle.

waiting ─▶ flying ─▶ released, and never back
"""

import math
from typing import Literal

from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.drivers.vehicle.companion import CompanionLink, VehicleState

Control = Literal["waiting", "flying", "released"]
_RETRY_S = 1.5
"""Between requests to arm. PX4 wants a second of setpoints before the first, and answers by its heartbeat."""


class Authority:
    """Passes setpoints on only between a hand-over and the first time that the vehicle leaves Offboard."""

    def __init__(self, autopilot: CompanionLink, take_off: bool) -> None:
        self.control: Control = "waiting"
        self._autopilot = autopilot
        self._take_off = take_off
        self._was_armed = False
        self._asked_t = math.inf

    @property
    def reason(self) -> str | None:
        """Why the program is not flying the vehicle, or None if it is."""
        if self.control == "waiting":
            arming = self._take_off and not self._was_armed
            return "waiting for PX4 to arm" if arming else "waiting for Offboard mode in the air"
        return "the pilot or the autopilot has taken over" if self.control == "released" else None

    def update(self, t: float, state: VehicleState, ready: bool) -> None:
        """Follow the autopilot's mode. `ready` is whether the camera and the link work."""
        handed_over = state.armed and state.offboard
        self._was_armed |= state.armed
        if self.control == "waiting" and handed_over and (self._take_off or not state.on_ground):
            self.control = "flying"
        elif self.control == "flying" and not handed_over:
            self.control = "released"
            self._autopilot.let_go()
        elif self.control == "waiting" and ready:
            self._autopilot.stay()  # PX4 refuses Offboard mode until setpoints come
            self._asked_t = min(self._asked_t, t)
            if self._take_off and not self._was_armed and state.on_ground and t - self._asked_t >= _RETRY_S:
                self._asked_t = t
                self._autopilot.start()

    def command(self, t: float, setpoint: Setpoint | None) -> None:
        """Fly the setpoint, or land if it is None."""
        if self.control == "flying" and setpoint is None:
            self._autopilot.land()
        elif self.control == "flying" and setpoint is not None:
            self._autopilot.fly(t, setpoint)

    def stop(self) -> None:
        """Stop the vehicle where it is."""
        if self.control == "flying":
            self._autopilot.stay()
