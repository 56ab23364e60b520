"""What the control loop does when the autopilot refuses, falls silent or reports nonsense."""

import ctypes
import math
import threading
from contextlib import closing
from unittest.mock import Mock

import numpy as np
import pytest

from sttr_sitl.core.errors import AutopilotError, InputError, SimulatorError
from sttr_sitl.core.stamped import Sensors
from sttr_sitl.drivers.vehicle import companion
from sttr_sitl.drivers.vehicle.connection import Px4Connection
from sttr_sitl.onboard import authority
from sttr_sitl.onboard.authority import Control
from sttr_sitl.onboard.log import BackgroundLog, OnboardPeriod
from sttr_sitl.onboard.program import HoldReason
from tests.onboard.fake_px4 import (
    ARM,
    GPS_ORIGIN,
    HEARTBEAT,
    HOLD,
    IMU,
    LAND,
    METRES_PER_E7,
    ODOMETRY,
    OFFBOARD,
    POSITION,
    FakePx4,
)
from tests.onboard.kit import settings_of, until
from tests.onboard.rig import Rig

NORTH = (5, 0, 0)
"""The rig's velocity, as PX4 gets it."""
STILL = (0, 0, 0)
BUTTON = "Preflight Fail: Press safety button first"


@pytest.fixture
def start(stack, tmp_path, monkeypatch):
    """Starts the control loop on a stand-in, without the checks before a flight, and with quick retries."""
    monkeypatch.setattr(authority, "_RETRY_S", 0.6)
    monkeypatch.setattr("sttr_sitl.drivers.vehicle.connection._REPORT_LIMIT_S", 0.1)
    monkeypatch.setattr(companion, "_MODE_CHANGE_S", 0.15)

    def start(px4, take_off=False, system_id=1):
        stack.callback(px4.close)
        px4.change(rates_hz={HEARTBEAT: 10, ODOMETRY: 50, IMU: 50})
        settings = settings_of(tmp_path, autopilot={"take_off": take_off})
        connection = stack.enter_context(closing(Px4Connection(px4.address, system_id)))
        until(connection.find_vehicle)
        link = stack.enter_context(closing(companion.CompanionLink(connection, settings.origin, 0.5)))
        until(lambda: link.telemetry.state().linked)
        return Rig(stack, settings, link)

    return start


@pytest.fixture
def flying(start):
    """A vehicle that a pilot has handed over, and that flies north at 5 m/s."""
    px4 = FakePx4(flying=True)
    rig = start(px4)
    px4.mode = OFFBOARD
    is_sent(px4, NORTH)
    return px4, rig


def is_sent(px4, velocity):
    seen = len(px4.setpoints)
    until(lambda: len(px4.setpoints) > seen and px4.setpoints[-1] == pytest.approx(velocity, abs=1e-6))


def test_it_arms_and_flies_only_its_own_vehicle(start, stack):
    teammate = stack.enter_context(closing(FakePx4(system_id=2)))
    px4 = FakePx4(system_id=3, port=teammate.port)
    start(px4, take_off=True, system_id=3)
    is_sent(px4, NORTH)
    assert px4.armed and set(until(lambda: px4.companions)) == {3}
    assert not teammate.commands and not teammate.setpoints


def test_without_an_id_it_takes_the_only_vehicles_and_stops_waiting_when_another_appears(start, stack):
    px4 = FakePx4(system_id=7)
    rig = start(px4, system_id=None)
    until(lambda: px4.companions[-1:] == [7])
    assert 1 not in px4.companions
    stack.enter_context(closing(FakePx4(system_id=4, port=px4.port)))
    error = until(lambda: rig.error)
    assert isinstance(error, InputError) and "systems 4, 7" in str(error)


def test_it_asks_to_arm_three_times_and_then_gives_px4s_reason(start):
    px4 = FakePx4()
    px4.refused[ARM] = "Arming denied: calibrating"
    rig = start(px4, take_off=True)
    error = until(lambda: rig.error)
    assert isinstance(error, AutopilotError) and not isinstance(error, SimulatorError)
    assert str(error) == "PX4 refused to arm: Arming denied: calibrating"
    assert 2 <= px4.commands.count(ARM) <= 3 and px4.commands.count(OFFBOARD) == 3


def test_an_unanswered_request_to_arm_is_not_sent_more_than_three_times(start):
    px4 = FakePx4()
    px4.ignored.add(ARM)
    rig = start(px4, take_off=True)
    assert "did not arm" in str(until(lambda: rig.error))
    assert 1 <= px4.commands.count(ARM) <= 3


def test_the_safety_button_never_starts_the_motors(start):
    px4 = FakePx4()
    px4.refused[ARM] = BUTTON
    px4.armable = False
    rig = start(px4, take_off=True)
    assert BUTTON in str(until(lambda: rig.error))
    assert px4.commands.count(ARM) == 1 and not px4.armed


def test_a_camera_whose_frames_are_older_than_a_period_is_taken_up_again_after_a_silence(flying):
    _, rig = flying
    rig.camera_works = False
    rig.next_period(lambda period: period.sensors.hold == HoldReason.CAMERA_SILENT)
    rig.camera_delay_s = 0.3
    rig.camera_works = True
    rig.next_period(lambda period: period.sensors.hold is None)
    assert (np.diff([period.sensors.t for period in rig.periods]) > 0).all()


def test_a_camera_that_comes_late_never_starts_the_motors(start, monkeypatch):
    monkeypatch.setattr(authority, "_READY_LIMIT_S", 0.7)
    monkeypatch.setattr(Rig, "camera_works", False)
    px4 = FakePx4()
    rig = start(px4, take_off=True)
    assert "the camera or the link was not ready" in str(until(lambda: rig.error))
    assert not px4.commands and rig.periods[-1].sensors.hold == HoldReason.NO_CAMERA_YET


def test_an_order_to_land_cancels_the_take_off(start, monkeypatch):
    monkeypatch.setattr(Rig, "camera_works", False)
    px4 = FakePx4()
    rig = start(px4, take_off=True)
    rig.orders.land = True
    until(lambda: not rig.orders.land)
    rig.camera_works = True
    rig.run_for(1.2)
    px4.change(armed=True, mode=OFFBOARD)
    assert rig.run_for(0.5).sensors.hold == HoldReason.NO_HAND_OVER
    assert not px4.commands and not np.any(px4.setpoints)


@pytest.mark.parametrize("fault", ["refused", "ignored"])
def test_a_land_that_px4_does_not_take_is_repeated_while_the_vehicle_stays_inside_the_fence(flying, fault):
    px4, rig = flying
    setattr(px4, fault, {LAND: "not now"})
    rig.orders.land = True
    until(lambda: LAND in px4.commands)
    seen = len(px4.setpoints)
    until(lambda: px4.commands.count(LAND) >= 3)
    assert np.abs(px4.setpoints[seen:]).max() < 1e-6
    px4.north_m = 41  # which is 2 m outside the fence
    until(lambda: px4.setpoints[-1][0] < -0.5)
    rig.running.clear()
    is_sent(px4, STILL)  # by the watchdog
    rig.running.set()
    setattr(px4, fault, {})
    rig.next_period(lambda period: period.health.control == Control.RELEASED)
    assert px4.mode == LAND


def test_a_refused_land_is_not_repeated_on_a_pilot_who_has_taken_over(flying):
    px4, rig = flying
    px4.refused[LAND] = "not now"
    px4.withheld.add(HEARTBEAT)
    rig.run_for(0.2)
    rig.orders.land = True
    until(lambda: LAND in px4.commands)
    px4.change(mode=POSITION, refused={})
    rig.run_for(0.5)
    px4.withheld.clear()
    rig.next_period(lambda period: period.health.control == Control.RELEASED)
    assert px4.commands == [LAND] and px4.mode == POSITION


def test_a_refused_hold_is_repeated_at_zero_velocity_and_then_reported(flying):
    px4, rig = flying
    rig.close()
    px4.refused[HOLD] = "not now"
    assert not rig.link.hold()
    assert px4.commands == [HOLD] * 5 and px4.setpoints[-1] == STILL
    px4.refused.clear()
    assert rig.link.hold() and px4.mode == HOLD


def test_the_observer_is_told_for_as_long_as_the_gps_is_lost(flying):
    px4, rig = flying
    assert not rig.run_for(0.3).sensors.gps_lost
    px4.has_gps = False
    rig.next_period(lambda period: period.sensors.gps_lost)
    px4.has_gps = True
    rig.next_period(lambda period: not period.sensors.gps_lost)


def test_a_vehicle_that_never_had_a_fix_has_not_lost_one(start):
    px4 = FakePx4(flying=True)
    px4.has_gps = False
    assert not start(px4).run_for(0.3).sensors.gps_lost


def test_a_stamp_far_in_the_future_neither_freezes_it_nor_stops_a_land(flying):
    px4, rig = flying
    for kind in (ODOMETRY, IMU):
        for t in (1.7e9, 1.7e9 + 0.01, 1.7e9 + 0.02, 1.7e9 + 0.03):
            px4.send_stamped(kind, t)
    period = rig.run_for(0.5)
    assert period.sensors.t < 1e4 and rig.next_period(lambda period: len(period.sensors.gyro.times))
    is_sent(px4, NORTH)
    rig.orders.land = True
    until(lambda: px4.mode == LAND)


@pytest.mark.parametrize("silent", [{ODOMETRY, IMU}, {ODOMETRY, IMU, HEARTBEAT}])
def test_it_stops_for_a_silent_autopilot_and_still_lands_when_ordered(flying, silent):
    px4, rig = flying
    px4.withheld = silent
    is_sent(px4, STILL)
    rig.orders.land = True
    until(lambda: px4.mode == LAND)


def test_the_watchdog_stops_a_hung_loop_even_when_the_autopilots_clock_stops_too(flying):
    px4, rig = flying
    rig.running.clear()
    px4.withheld = {ODOMETRY, IMU}
    is_sent(px4, STILL)


def test_no_setpoint_is_repeated_while_the_interpreter_hangs(flying):
    px4, _ = flying
    seen = len(px4.setpoints)
    ctypes.PyDLL(None).usleep(1_500_000)  # which keeps Python's lock, so the stand-in reads on afterwards
    until(lambda: STILL in px4.setpoints[seen:] or len(px4.setpoints) > seen + 25)
    assert STILL in px4.setpoints[seen:][:25]  # at 20 Hz, thirty repeats would have come first


def test_nonsense_in_a_setpoint_or_a_report_stops_the_vehicle(flying):
    px4, rig = flying
    rig.velocity = (math.nan, 5.0, 0.0)
    is_sent(px4, STILL)
    rig.velocity = (0.0, 5.0, 0.0)
    for nonsense in ({"north_m": math.nan}, {"attitude": [math.nan] * 4}):
        is_sent(px4, NORTH)
        px4.change(**nonsense)
        is_sent(px4, STILL)
        px4.change(north_m=0.0, attitude=[1, 0, 0, 0])
    assert all(np.isfinite(each.sensors.odometry.position).all() for each in rig.periods)


def test_a_moved_origin_does_not_move_the_vehicle(flying):
    px4, rig = flying
    px4.withheld.add(GPS_ORIGIN)
    px4.change(origin_e7=px4.origin_e7 + 2700, north_m=-2700 * METRES_PER_E7, reset_counter=1)
    rig.next_period(lambda period: period.sensors.hold == HoldReason.POSE_JUMPED)  # as no origin has come
    px4.withheld.clear()
    rig.next_period(lambda period: period.sensors.hold is None)
    north_m = [each.sensors.odometry.position[1] for each in rig.periods]
    assert north_m == pytest.approx([11.12] * len(north_m), abs=0.05)


@pytest.mark.parametrize(
    ("change", "north_m", "holds"),
    [
        ({"attitude": [1, 0, 0, 0.02]}, 11.12, False),
        ({"attitude": [1, 0, 0, 0.3]}, 11.12, True),
        ({"north_m": 6.0}, 17.12, True),
    ],
)
def test_an_estimator_reset_is_counted_and_a_large_one_holds_the_vehicle(flying, change, north_m, holds):
    px4, rig = flying
    px4.change(reset_counter=1, **change)
    rig.next_period(lambda period: period.health.resets == 1)
    rig.run_for(0.3)
    last = rig.next_period(lambda period: period.sensors.hold is None)
    assert last.sensors.odometry.position[1] == pytest.approx(north_m, abs=0.05)
    assert not holds or any(each.sensors.hold == HoldReason.POSE_JUMPED for each in rig.periods)


def test_a_restarted_autopilot_ends_the_program(flying):
    px4, rig = flying
    px4.change(booted_s=0, armed=False)
    assert "PX4 has restarted" in str(until(lambda: rig.error))


def test_a_stalled_disk_ends_the_recording_and_delays_no_period(caplog):
    unblocked = threading.Event()
    log = BackgroundLog(Mock(add=lambda _: unblocked.wait()))
    sensors = Sensors(0.0, odometry=None, gyro=None, body_from_camera=None)
    for _ in range(700):
        log.add(OnboardPeriod(sensors, {}, None, None))
    assert not log.recording and "the disk does not keep up" in caplog.text
    unblocked.set()
    log.close()
