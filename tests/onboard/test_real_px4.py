"""`sttr-sitl onboard` against a real PX4, which flies in its own simulator with no Gazebo."""

import math
import signal
import time
from contextlib import closing
from itertools import pairwise

import pytest

from sttr_sitl.onboard.log import Log
from tests.onboard.fake_px4 import HOLD, LAND, OFFBOARD, POSITION
from tests.onboard.kit import ORIGIN, until
from tests.onboard.real_px4 import RealPx4

pytestmark = pytest.mark.gazebo
RETURN = (4, 5)
LOW_CUE = {"cue_m": [10, 0, 4]}


def test_it_flies_on_230400_baud_through_a_moved_origin_and_a_reset_and_lands(onboard, tmp_path):
    px4 = RealPx4(tmp_path, budget_b_s=230400 // 20)
    program = onboard(px4, take_off=True, **LOW_CUE)
    program.reaches(control="flying", state="search")
    assert "heartbeat_type_onboard_controller: True" in px4.shell("listener", "telemetry_status")
    resets = program.status["resets"]
    px4.codec.set_gps_global_origin_send(
        px4.system_id, round(ORIGIN[0] * 1e7) + 2700, round(ORIGIN[1] * 1e7), 0
    )
    until(lambda: program.status["resets"] > resets and px4.heard["LOCAL_POSITION_NED"].x < -15)
    moved_t = program.status["t"]
    until(lambda: program.status["t"] > moved_t + 2)
    px4.shell("commander", "set_heading", (math.degrees(px4.heard["ATTITUDE"].yaw) + 30) % 360)
    until(lambda: "heading has jumped" in program.said, 30)
    program.process.send_signal(signal.SIGUSR1)
    until(lambda: px4.mode == LAND)
    assert program.end() == 0, program.said
    reports = [each.sensors.odometry for each in Log(program.out).periods(pixels=False)]
    assert max(math.dist(a.position + (b.t - a.t) * a.velocity, b.position) for a, b in pairwise(reports)) < 1


def test_57600_baud_is_refused(onboard, tmp_path):
    program = onboard(RealPx4(tmp_path, budget_b_s=57600 // 20), take_off=True)
    assert program.process.wait(120) == 3 and "baud rate" in program.said, program.said


def test_it_ends_with_px4s_reason_while_the_kill_switch_is_on(onboard, tmp_path):
    px4 = RealPx4(tmp_path, MAN_KILL_GEST_T=0.5)
    px4.sticks = lambda t: (-1000, 1000, 0, -1000)  # the gesture that stands for the switch
    until(lambda: any("Kill" in text for text in px4.texts), 60)
    px4.sticks = lambda t: (0, 0, 0, 0)
    program = onboard(px4, take_off=True)
    assert program.process.wait(120) == 3 and "termination active" in program.said, program.said
    assert not px4.armed


def test_a_check_that_passes_later_does_not_start_the_motors(onboard, tmp_path):
    px4 = RealPx4(tmp_path, COM_ARM_MIS_REQ=1)
    program = onboard(px4, take_off=True)
    until(lambda: any("Arming denied" in text for text in px4.texts))
    time.sleep(0.5)
    px4.shell("param", "set", "COM_ARM_MIS_REQ", 0)
    assert program.process.wait(120) == 3 and "PX4 refused to arm" in program.said, program.said
    assert not px4.armed and sum("Arming denied" in text for text in px4.texts) == 1


def test_it_arms_only_its_own_of_two_vehicles_and_leaves_it_holding(onboard, tmp_path, stack):
    (other := tmp_path / "other").mkdir()
    teammate = stack.enter_context(closing(RealPx4(other)))
    px4 = RealPx4(tmp_path, port=teammate.port)
    until(lambda: "HEARTBEAT" in px4.heard and "HEARTBEAT" in teammate.heard)
    program = onboard(px4, take_off=True)
    assert program.process.wait(120) == 2
    assert f"systems {teammate.system_id}, {px4.system_id}" in program.said
    program = onboard(px4, take_off=True, system_id=px4.system_id)
    until(lambda: px4.armed and px4.height_m > 2)
    assert program.end() == 0 and until(lambda: px4.mode == HOLD)
    assert not teammate.armed and teammate.mode != OFFBOARD


@pytest.mark.parametrize(("speed", "mode"), [(1.0, POSITION), (-1.0, OFFBOARD)])
def test_the_sticks_take_over_unless_it_warned_that_they_cannot(onboard, tmp_path, speed, mode):
    px4 = RealPx4(tmp_path, MAN_OVERRIDE_SPD=speed, COM_RC_LOSS_T=5.0)  # a busy host's sticks can pause
    px4.sticks = lambda t: (0, 0, 500, 0)
    program = onboard(px4, take_off=True, **LOW_CUE)
    program.reaches(control="flying", state="search")
    px4.sticks = lambda t: (0, 0, 500, round(800 * math.sin(4 * t)))
    moved_t = program.status["t"]
    until(lambda: program.status["t"] > moved_t + 4)
    assert px4.mode == mode and (program.status["control"] == "released") == (mode == POSITION)
    assert ("sticks cannot take the vehicle over" in program.said) == (mode == OFFBOARD)


@pytest.mark.parametrize(("action", "mode"), [(5, HOLD), (0, RETURN)])
def test_a_killed_program_leaves_it_holding_unless_it_warned_otherwise(onboard, tmp_path, action, mode):
    px4 = RealPx4(tmp_path, COM_OBL_RC_ACT=action)
    program = onboard(px4, take_off=True)
    until(lambda: px4.armed and px4.height_m > 2)
    program.process.kill()
    killed_ms = px4.heard["ATTITUDE"].time_boot_ms
    until(lambda: px4.mode == RETURN or px4.heard["ATTITUDE"].time_boot_ms > killed_ms + 9000)
    assert px4.mode == mode and ("COM_OBL_RC_ACT" in program.said) == (mode == RETURN)
