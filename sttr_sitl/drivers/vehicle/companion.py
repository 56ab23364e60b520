"""What a companion computer sends to its PX4: a stream of setpoints under a watchdog, and requests."""

import math
import threading
import time
from collections import deque
from enum import Enum, auto

import numpy as np
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.core.geometry.frames import NED_FROM_WORLD, heading
from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.drivers.vehicle.connection import Fields, Px4Connection
from sttr_sitl.drivers.vehicle.link import Origin, Px4Mode
from sttr_sitl.drivers.vehicle.local_frame import swap_yaw
from sttr_sitl.drivers.vehicle.telemetry import HEARTBEAT_LIMIT_S, Telemetry, VehicleState

_REPEAT_S = 0.05
"""The period at which the setpoint is repeated and the watchdog looks. It is MAVSDK's."""
_ORIGIN_RETRY_S = 0.2
"""Between requests for PX4's origin. That is several round trips of a serial link."""
_MODE_CHANGE_S = 0.5
"""A heartbeat that comes this long after a request for a mode shows whether PX4 took it."""
_HOLD_TRIES = 5
"""After this many requests for Hold, the setpoints end, and PX4's Offboard-loss action takes over."""
_KEPT_TEXTS = 5
"""How many of PX4's warnings are kept to explain a refusal."""
_FAILED_CHECK = "Preflight Fail"
"""How PX4's text about a failed arming check begins."""
_VELOCITY_AND_YAW = (
    mav.POSITION_TARGET_TYPEMASK_X_IGNORE
    | mav.POSITION_TARGET_TYPEMASK_Y_IGNORE
    | mav.POSITION_TARGET_TYPEMASK_Z_IGNORE
    | mav.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE
)
"""The type mask of a setpoint that has a velocity, an acceleration and a yaw."""


def _set_mode(mode: Px4Mode) -> tuple[int, ...]:
    return mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode.main, mode.sub


class Request(Enum):
    """What PX4 can be asked for. Each value is the MAVLink command, followed by its parameters."""

    OFFBOARD = _set_mode(Px4Mode.OFFBOARD)
    HOLD = _set_mode(Px4Mode.HOLD)
    LAND = (mav.MAV_CMD_NAV_LAND, *[None] * 7)  # it names no place, where zeros would be one
    ARM = (mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)


class CommandAnswer(Enum):
    """What PX4 has said to a request."""

    NONE = auto()
    ACCEPTED = auto()
    REFUSED = auto()


class CompanionLink:
    """Commands one PX4. Nothing that the control loop calls here waits for it.

    A thread repeats the setpoint, and replaces one that is older than `watchdog_s` with a stop. If the whole
    interpreter hangs, so does that thread, and PX4's Offboard-loss action takes over.
    """

    def __init__(self, connection: Px4Connection, home: Origin, watchdog_s: float) -> None:
        """The connection must have found its vehicle. `home` is the world frame's origin."""
        self.connection = connection
        self.telemetry = Telemetry(home, watchdog_s)
        self.request: Request | None = None
        """The last request."""
        self.answer = CommandAnswer.NONE
        """The answer to the last request."""
        self._watchdog_s = watchdog_s
        self._asked_at = -math.inf
        self._texts: deque[str] = deque(maxlen=_KEPT_TEXTS)
        self._lock = threading.RLock()
        self._released = False
        self._setpoint: Setpoint | None = None
        self._moving_since: tuple[float, float] | None = None
        """When the setpoint was given, by PX4's clock and by the host's. It is None for a stop."""
        self._resets_at_stop = 0
        self._closing = threading.Event()
        self.telemetry.listen(connection)
        connection.subscribe("COMMAND_ACK", self._on_acknowledgement)
        connection.subscribe("STATUSTEXT", self._on_text)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def fly(self, setpoint: Setpoint) -> None:
        """Send a setpoint, which holds until the next or for `watchdog_s`. One with a NaN is a stop."""
        acceleration = np.zeros(3) if setpoint.acceleration is None else setpoint.acceleration
        if not np.isfinite([*setpoint.velocity, *acceleration, setpoint.yaw]).all():
            self.stop()
            return
        with self._lock:
            self._setpoint = setpoint
            self._moving_since = self.telemetry.clock.now(), time.monotonic()
            self._send_setpoint()

    def stop(self) -> None:
        """Send the setpoint of no motion and no turn, until there is another. It needs a first odometry."""
        state = self.telemetry.state()
        with self._lock:
            stopped = self._setpoint is not None and self._moving_since is None
            # In Offboard mode, to send the newest heading each time would let it wander.
            if not (stopped and state.offboard and state.resets == self._resets_at_stop):
                newest = self.telemetry.odometry_near(self.telemetry.clock.now())
                self._setpoint = Setpoint(np.zeros(3), heading(newest.world_from_body))
                self._moving_since = None
                self._resets_at_stop = state.resets
                self._send_setpoint()

    def ask(self, request: Request) -> None:
        """Send a request once. Its answer appears in `answer`."""
        with self._lock:
            if not self._released:
                self.request = request
                self.answer = CommandAnswer.NONE
                self._asked_at = time.monotonic()
                self.connection.command(*request.value)

    def forget_request(self) -> None:
        """Forget the last request, with its answer and PX4's reasons."""
        with self._lock:
            self.request = None
            self.answer = CommandAnswer.NONE
            self._texts.clear()

    def still_offboard(self, state: VehicleState) -> bool:
        """Return whether a heartbeat shows that the last request has not ended Offboard mode.

        Only then is it safe to ask again. On older news, a repeat could take the vehicle from its pilot.
        """
        return state.offboard and state.heartbeat_at > self._asked_at + _MODE_CHANGE_S

    def refusal(self) -> str:
        """Return PX4's reasons for not arming. This may take some seconds."""
        with self._lock:
            texts = list(self._texts)
        # PX4 sends text only on a link that also has a ground station, and the text may not name the check.
        if not any(text.startswith(_FAILED_CHECK) for text in texts):
            texts += self.connection.arming_problems()
        reasons = ". ".join(dict.fromkeys(text.rstrip(".") for text in texts))
        return reasons or "It gave no reason. A ground station may show it"

    def hold(self) -> bool:
        """Stop the vehicle and put it in Hold mode, unless someone else has it. This waits for heartbeats.

        Returns False if the vehicle may still be in Offboard mode.
        """
        if self._released or self._setpoint is None:
            return True
        self.stop()
        state = self._heartbeat_after(time.monotonic())
        for _ in range(_HOLD_TRIES):
            if state is None or not state.offboard:
                break
            self.ask(Request.HOLD)
            state = self._heartbeat_after(self._asked_at + _MODE_CHANGE_S)
        return state is not None and not state.offboard

    def release(self) -> None:
        """Send no setpoint and no request ever again."""
        with self._lock:
            self._released = True

    def close(self) -> None:
        self.release()
        self._closing.set()
        self._thread.join()

    def _heartbeat_after(self, host_t: float) -> VehicleState | None:
        """Wait for a heartbeat from after that time. Returns the state, or None if none comes."""
        while (state := self.telemetry.state()).heartbeat_at <= host_t:
            if self.telemetry.clock.seconds_since(host_t) > HEARTBEAT_LIMIT_S:
                return None
            time.sleep(_REPEAT_S)
        return state

    def _run(self) -> None:
        origin_asked_at = -math.inf
        while not self._closing.wait(_REPEAT_S):
            with self._lock:
                if self._is_stale():
                    self.stop()
                else:
                    self._send_setpoint()
            if self.telemetry.needs_origin and time.monotonic() - origin_asked_at >= _ORIGIN_RETRY_S:
                origin_asked_at = time.monotonic()
                self.connection.command(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)

    def _is_stale(self) -> bool:
        """Return whether the setpoint is too old. The host's clock counts too, since PX4's stops with it."""
        if self._moving_since is None:
            return False
        t, host_t = self._moving_since
        clock = self.telemetry.clock
        return max(clock.now() - t, clock.seconds_since(host_t)) > self._watchdog_s

    def _send_setpoint(self) -> None:
        setpoint = self._setpoint
        if setpoint is None or self._released:
            return
        acceleration = np.zeros(3) if setpoint.acceleration is None else setpoint.acceleration
        ned = [*(NED_FROM_WORLD @ setpoint.velocity).tolist(), *(NED_FROM_WORLD @ acceleration).tolist()]
        fields = dict(zip(("vx", "vy", "vz", "afx", "afy", "afz"), ned, strict=True))
        fields["yaw"] = swap_yaw(setpoint.yaw)
        fields["type_mask"] = _VELOCITY_AND_YAW
        fields["coordinate_frame"] = mav.MAV_FRAME_LOCAL_NED
        self.connection.send("SET_POSITION_TARGET_LOCAL_NED", fields)

    def _on_acknowledgement(self, fields: Fields) -> None:
        if not self.connection.is_for_us(fields) or fields["result"] == mav.MAV_RESULT_IN_PROGRESS:
            return
        with self._lock:
            if self.request is not None and fields["command"] == self.request.value[0]:
                accepted = fields["result"] == mav.MAV_RESULT_ACCEPTED
                self.answer = CommandAnswer.ACCEPTED if accepted else CommandAnswer.REFUSED

    def _on_text(self, fields: Fields) -> None:
        text = "".join(filter(str.isprintable, fields["text"]))
        with self._lock:
            if self.request is None or fields["severity"] > mav.MAV_SEVERITY_WARNING:
                return
            if fields["chunk_seq"] and self._texts:  # a long text comes in pieces
                self._texts[-1] += text
            else:
                self._texts.append(text)
