"""Waits for the vehicle, sets up its streams, and checks that it is safe to fly. Nothing here moves it."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

import numpy as np
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.core.errors import AutopilotError, InputError
from sttr_sitl.drivers.vehicle.client import READY_LIMIT_S
from sttr_sitl.drivers.vehicle.companion import CompanionLink
from sttr_sitl.drivers.vehicle.connection import Px4Connection
from sttr_sitl.drivers.vehicle.telemetry import RATE_WINDOW_S, StreamRates, Telemetry
from sttr_sitl.onboard.settings import CompanionSettings

_POLL_S = 0.02
"""How often a wait looks. It also spaces commands, so that a serial port's buffer does not overflow."""
_PATIENCE_S = 1.0
"""A wait that lasts this long is announced. Its request is repeated as often."""
_STREAM_LIMIT_S = 20.0
"""The wall time that a stream has to begin, and that a measurement of the rates may take."""
_MEASURING_S = 2.0
"""How long the rates have to reach what was asked for. One bad second does not condemn a link."""
_FULL_RATES = StreamRates(odometry_hz=50.0, gyro_hz=250.0)
"""The odometry's rate in a simulated run, and every sample of the gyro. A real one gives 200 Hz."""
_LEAN_RATES = StreamRates(odometry_hz=50.0, gyro_hz=100.0)
"""For a narrow link. PX4 scales all streams down alike, so to ask less of the gyro leaves more odometry."""
_STATE_HZ = 5.0
"""The rate of the land detector's and the arming checks' messages. It is that of PX4's Onboard mode."""
_LEAST_HZ = 20.0
"""Under this rate, the gaps are too long to carry a pose over."""
_ENOUGH_SHARE = 0.7
"""A stream falls short under this share of its full rate."""
_UNUSED_HZ = 1.0
"""The rate left to unused streams. They are not stopped, since a ground station may share the link."""
_UNUSED_STREAMS = (
    mav.MAVLINK_MSG_ID_ALTITUDE,
    mav.MAVLINK_MSG_ID_ATTITUDE,
    mav.MAVLINK_MSG_ID_ATTITUDE_QUATERNION,
    mav.MAVLINK_MSG_ID_ATTITUDE_TARGET,
    290,  # ESC_INFO, which pymavlink leaves out
    291,  # ESC_STATUS, likewise
    mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,
    mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED,
    mav.MAVLINK_MSG_ID_NAV_CONTROLLER_OUTPUT,
    mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT,
    mav.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED,
    mav.MAVLINK_MSG_ID_RC_CHANNELS,
    mav.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW,
    mav.MAVLINK_MSG_ID_TIMESYNC,
    mav.MAVLINK_MSG_ID_VFR_HUD,
    mav.MAVLINK_MSG_ID_WIND_COV,
)
"""The fast streams of PX4's Onboard mode that this program does not read."""
HOLD_ACTION = 5
"""The value of COM_OBL_RC_ACT that teammates expect."""
_OTHER_SAFE_ACTIONS = {
    0: "Position: it would obey the sticks, or with no remote control fly home",
    3: "Return: it would fly home",
    4: "Land: it would come down where it is",
}
"""The other values under which a vehicle neither drifts nor falls."""
LONGEST_LOSS_S = 1.0
"""PX4's default for COM_OF_LOSS_T, and what teammates allow for when they keep clear of a silent vehicle."""
_OVERRIDES_OFFBOARD = 0b10
"""The bit of COM_RC_OVERRIDE that lets the sticks take over from Offboard mode, before PX4 v1.18."""
_NO_MANUAL_CONTROL = 4
"""The value of COM_RC_IN_MODE under which PX4 ignores every stick."""
_GROUND_TOLERANCE_M = 15.0
"""Over three σ of a poor GPS's height. Mistaking the ellipsoid for sea level is usually off by more."""
_log = logging.getLogger(__name__)


def connect(stack: ExitStack, settings: CompanionSettings) -> CompanionLink:
    """Return the link to a vehicle that is ready to fly. `stack` closes it.

    Raises InputError if the vehicle is set up unsafely, and AutopilotError if something never comes.
    """
    autopilot = settings.autopilot
    connection = stack.enter_context(closing(Px4Connection(autopilot.address, autopilot.system_id)))
    if autopilot.take_off:
        _log.warning("Stand clear: the vehicle arms and takes off as soon as it is ready")
    await_heartbeat(connection, READY_LIMIT_S)
    link = CompanionLink(connection, settings.origin, settings.safety.watchdog_s)
    stack.callback(link.close)
    await_position(link, READY_LIMIT_S)
    fit_streams(link)
    check_parameters(connection)
    check_place(settings, link.telemetry)
    return link


def await_position(link: CompanionLink, limit_s: float) -> None:
    """Ask for the streams, and wait for them. A GPS fix and PX4's origin each have `limit_s` to come."""
    connection = link.connection
    telemetry = link.telemetry

    def ask_for_streams() -> None:
        connection.check_alone()
        _ask_for_rates(connection, _FULL_RATES)

    wait("a GPS fix", lambda: telemetry.state().has_gps, limit_s, ask_for_streams)
    wait("PX4's origin", lambda: not telemetry.needs_origin, limit_s)
    wait("the stream ODOMETRY", lambda: telemetry.rates().odometry_hz > 0, _STREAM_LIMIT_S, ask_for_streams)
    wait("the stream HIGHRES_IMU", lambda: telemetry.rates().gyro_hz > 0, _STREAM_LIMIT_S, ask_for_streams)


def check_parameters(connection: Px4Connection) -> None:
    """Raise InputError if PX4's parameters make a flight unsafe, and warn of those that are unwise."""
    _check_offboard_loss(connection)
    _check_pilot_override(connection)


def wait(
    what: str, has_come: Callable[[], bool], limit_s: float, ask: Callable[[], None] | None = None
) -> None:
    """Wait until something has come, say so if that takes a while, and `ask` for it now and then."""
    began = time.monotonic()
    asked_at = -math.inf
    announced = False
    while not has_come():
        now = time.monotonic()
        if now - began > limit_s:
            raise AutopilotError(f"waited {limit_s:g} s in vain for {what}")
        if now - began > _PATIENCE_S and not announced:
            announced = True
            _log.warning("waiting for %s", what)
        if ask is not None and now - asked_at > _PATIENCE_S:
            asked_at = now
            ask()
        time.sleep(_POLL_S)


def await_heartbeat(connection: Px4Connection, limit_s: float) -> None:
    """Wait until the connection has found its vehicle."""
    sender = "an autopilot" if connection.system_id is None else f"system {connection.system_id}"
    what = f"the heartbeat of {sender} at {connection.url}"
    if connection.url.startswith("serial"):
        what += " (PX4 leaves TELEM2 off until MAV_1_CONFIG is set)"
    others: set[int] = set()

    def name_the_others() -> None:
        new = set(connection.heard()) - others - {connection.system_id}
        if new and connection.system_id is not None:
            others.update(new)
            _log.warning("note: the link also carries system %s", ", ".join(map(str, sorted(new))))

    wait(what, connection.find_vehicle, limit_s, name_the_others)


def _set_rate(connection: Px4Connection, message_id: int, rate_hz: float) -> None:
    connection.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)
    time.sleep(_POLL_S)


def _ask_for_rates(connection: Px4Connection, rates: StreamRates) -> None:
    _set_rate(connection, mav.MAVLINK_MSG_ID_SYS_STATUS, _STATE_HZ)
    _set_rate(connection, mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, _STATE_HZ)
    _set_rate(connection, mav.MAVLINK_MSG_ID_GPS_RAW_INT, _STATE_HZ)
    _set_rate(connection, mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN, _UNUSED_HZ)  # it comes only when it changes
    _set_rate(connection, mav.MAVLINK_MSG_ID_ODOMETRY, rates.odometry_hz)
    _set_rate(connection, mav.MAVLINK_MSG_ID_HIGHRES_IMU, rates.gyro_hz)


def _falls_short(rates: StreamRates) -> bool:
    return any(rate_hz < _ENOUGH_SHARE * full_hz for rate_hz, full_hz in zip(rates, _FULL_RATES, strict=True))


def _measure(connection: Px4Connection, telemetry: Telemetry, wanted: StreamRates) -> StreamRates:
    """Ask for some rates, and return the best that then come."""
    _ask_for_rates(connection, wanted)
    deadline = time.monotonic() + _STREAM_LIMIT_S
    began_t = telemetry.clock.now()
    best = StreamRates(0.0, 0.0)
    while _falls_short(best) and time.monotonic() < deadline:
        time.sleep(_POLL_S)
        elapsed_s = telemetry.clock.now() - began_t
        if elapsed_s >= RATE_WINDOW_S:
            best = StreamRates(*map(max, best, telemetry.rates()))
        if elapsed_s >= _MEASURING_S:
            break
    return best


def fit_streams(link: CompanionLink) -> StreamRates:
    """Fit the streams into the link's budget, a twentieth of a serial port's baud, and return their rates."""
    connection = link.connection
    telemetry = link.telemetry
    rates = _measure(connection, telemetry, _FULL_RATES)
    if _falls_short(rates) or connection.url.startswith("serial"):  # even 921600 baud leaves no margin
        for message_id in _UNUSED_STREAMS:
            _set_rate(connection, message_id, _UNUSED_HZ)
        rates = _measure(connection, telemetry, _FULL_RATES)
    if rates.odometry_hz < _ENOUGH_SHARE * _FULL_RATES.odometry_hz:
        rates = _measure(connection, telemetry, _LEAN_RATES)
    text = (
        f"the autopilot sends ODOMETRY at {rates.odometry_hz:.0f} Hz and HIGHRES_IMU at "
        f"{rates.gyro_hz:.0f} Hz, where {_FULL_RATES.odometry_hz:.0f} and {_FULL_RATES.gyro_hz:.0f} Hz are "
        "wanted. Check the link's baud rate and its MAV_n_RATE"
    )
    if min(rates) < _LEAST_HZ:
        raise AutopilotError(text)
    if _falls_short(rates):
        _log.warning("warning: %s", text)
    return rates


def _check_offboard_loss(connection: Px4Connection) -> None:
    """Raise InputError unless PX4 fails safe without this program."""
    action = connection.integer_parameter("COM_OBL_RC_ACT")
    loss_s = connection.real_parameter("COM_OF_LOSS_T")
    if action is None or loss_s is None:
        raise AutopilotError("cannot read COM_OBL_RC_ACT and COM_OF_LOSS_T from PX4")
    if action in _OTHER_SAFE_ACTIONS:
        _log.warning(
            f"warning: if this program died, teammates would expect the vehicle to hold. But PX4's "
            f"COM_OBL_RC_ACT is {_OTHER_SAFE_ACTIONS[action]}. Set it to {HOLD_ACTION} (Hold)"
        )
    elif action != HOLD_ACTION:
        raise InputError(
            f"PX4's COM_OBL_RC_ACT is {action}, so the vehicle would drift or fall if this program died. "
            f"Set it to {HOLD_ACTION} (Hold)"
        )
    if loss_s > LONGEST_LOSS_S:
        raise InputError(
            f"PX4's COM_OF_LOSS_T is {loss_s:g} s, and the vehicle would fly on that long if this program "
            f"died. Set it to {LONGEST_LOSS_S:g} or less"
        )


def _check_pilot_override(connection: Px4Connection) -> None:
    """Warn unless a pilot can take the vehicle over by moving the sticks."""
    remedy = None
    if connection.integer_parameter("COM_RC_IN_MODE") == _NO_MANUAL_CONTROL:
        remedy = "Set COM_RC_IN_MODE to a source of manual control"
    elif (speed := connection.real_parameter("MAN_OVERRIDE_SPD")) is not None:
        if speed < 0:
            remedy = "Set MAN_OVERRIDE_SPD to 1"
    elif not (connection.integer_parameter("COM_RC_OVERRIDE") or 0) & _OVERRIDES_OFFBOARD:
        remedy = "Set COM_RC_OVERRIDE to 3, or use the mode switch"
    if remedy is not None:
        _log.warning("warning: the pilot's sticks cannot take the vehicle over from this program. %s", remedy)


def check_place(settings: CompanionSettings, telemetry: Telemetry) -> str:
    """Say where the vehicle is. Raises InputError if that is outside the fence, or a program flies it."""
    wait("the vehicle's mode", lambda: telemetry.state().linked, _STREAM_LIMIT_S)
    state = telemetry.state()
    if state.armed and state.offboard:
        raise InputError("the vehicle is already flying in Offboard mode. Switch it to Hold first")
    east, north, up = telemetry.odometry_near(telemetry.clock.now()).position.tolist()
    where = f"the vehicle is {east:z.0f} m east, {north:z.0f} m north and {up:z.0f} m up from `origin`"
    if state.on_ground and abs(up) > _GROUND_TOLERANCE_M:
        altitude_m = settings.origin[2] + up
        raise InputError(
            f"{where}, and on the ground. Give the ground's altitude above sea level there, which PX4 puts "
            f"at {altitude_m:z.0f} m"
        )
    if not settings.safety.fence.contains(np.array([east, north])) or up > settings.safety.ceiling_m:
        raise InputError(f"{where}, which is outside the fence")
    return where
