"""`sttr-sitl onboard` as a process, against a stand-in for PX4. The real one is in tests/sim/gazebo."""

import resource
import signal
import subprocess
import time

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.onboard.log import Log
from sttr_sitl.recording.codec import encode
from tests.onboard.fake_px4 import ARM, HOLD, LAND, OFFBOARD, POSITION, FakePx4
from tests.onboard.kit import KEY, free_port, until
from tests.results.browser import CHROMIUM, Browser

BREAKS = """
class Breaks:
    def __init__(self, settings):
        pass

    def detect(self, image):
        raise RuntimeError("the detector broke")
"""
CHATTY = """
import os, pathlib

class Chatty:
    def __init__(self, settings):
        pass

    def detect(self, image):
        if not pathlib.Path("printed").exists():
            print("x" * 300_000, flush=True)
            os.write(2, b"y" * 300_000)
            pathlib.Path("printed").touch()
        return []
"""


def test_it_flies_only_between_a_hand_over_in_the_air_and_the_pilot_taking_over(onboard, tmp_path, cli):
    (tmp_path / "team.key").write_text(KEY)
    radio = {"port": free_port(), "peers": {"b": f"127.0.0.1:{free_port()}"}, "key_file": "team.key"}
    program = onboard(px4 := FakePx4(), radio=radio)
    until(lambda: len(px4.setpoints) > 60)  # past the time at which it would arm
    px4.armed, px4.mode = True, OFFBOARD
    seen = len(px4.setpoints)
    until(lambda: len(px4.setpoints) > seen + 20)
    assert not np.any(px4.setpoints), "it took off"
    px4.height_m = 10.5
    program.reaches(control="flying", state="search")
    px4.battery_percent = 87
    px4.mode = POSITION
    program.reaches(control="released")
    time.sleep(0.3)
    px4.setpoints.clear()
    px4.mode = OFFBOARD
    time.sleep(1)
    assert program.end() == 0 and not px4.setpoints and not px4.commands
    assert "gyro 2" in program.said and "waiting for teammate b" in program.said

    periods = list(Log(program.out).periods())
    assert periods[-1].sensors.odometry.position == pytest.approx([0, 11.12, 10.5], abs=0.01)
    assert periods[-1].sensors.gyro.rates[0] == pytest.approx([0.01, -0.02, -0.03])
    assert (periods[0].sensors.battery, periods[-1].sensors.battery) == (None, 0.87)
    assert KEY not in program.said and all(KEY.encode() not in f.read_bytes() for f in program.out.iterdir())
    status, said = cli("replay", program.out, "--out", tmp_path / "again")
    assert status == 0 and "a recorded (open-loop replay of out)" in said
    again = [encode(each.output) for each in Log(tmp_path / "again").periods()]
    assert again == [encode(each.output) for each in periods]
    assert cli("replay", program.out, "--out", tmp_path / "no", "--set", "pursuit.standoff_m=5")[0] == 2
    assert cli("report", program.out)[0] == 0
    if CHROMIUM:
        with Browser(tmp_path / "profile") as browser:
            browser.open(program.out / "report.html")
            browser.until("document.querySelectorAll('.js-plotly-plot').length == 5")
            assert "has taken over" in browser.evaluate("document.body.innerText") and not browser.errors()


def test_it_takes_off_if_told_to_and_holds_for_a_lost_link_and_a_signal(onboard):
    program = onboard(px4 := FakePx4(), take_off=True, system_id=1)
    until(lambda: px4.setpoints and px4.setpoints[-1][2] < -1)
    assert px4.commands[0] == OFFBOARD and px4.commands[-1] == ARM
    px4.withheld.add(mav.MAVLINK_MSG_ID_ODOMETRY)
    program.reaches(reason="the autopilot is silent")
    until(lambda: not any(px4.setpoints[-1]))
    px4.withheld.clear()
    until(lambda: px4.setpoints[-1][2] < -1)
    assert program.end() == 0
    assert px4.mode == HOLD and not any(px4.setpoints[-1]) and Log(program.out).settings.name == "a"


def test_it_holds_for_a_silent_camera_and_lands_when_ordered(onboard):
    program = onboard(px4 := FakePx4(flying=True), take_off=True, system_id=1, frames=60)
    until(lambda: px4.setpoints)
    px4.mode = OFFBOARD
    until(lambda: px4.setpoints[-1][2] < -1)
    program.reaches(reason="its camera is silent", control="flying")
    until(lambda: px4.setpoints[-1] == pytest.approx((0, 0, 0), abs=1e-6))
    program.process.send_signal(signal.SIGUSR1)
    program.reaches(control="released", state="land")
    assert program.end() == 0 and px4.commands == [LAND]


def test_it_flies_home_when_the_pursuit_is_ended_and_still_lands_when_ordered(onboard):
    px4 = FakePx4(flying=True)
    program = onboard(px4, take_off=True, system_id=1, frames=60, mission={"end": "return"})
    until(lambda: px4.setpoints)
    px4.mode = OFFBOARD
    program.reaches(control="flying")
    program.process.send_signal(signal.SIGUSR2)
    program.reaches(control="flying", state="return")
    assert not px4.commands
    program.process.send_signal(signal.SIGUSR1)
    program.reaches(control="released", state="land")
    assert program.end() == 0 and px4.commands == [LAND]


def test_an_exception_leaves_the_vehicle_holding(onboard, tmp_path):
    (tmp_path / "breaks.py").write_text(BREAKS)
    program = onboard(px4 := FakePx4(), take_off=True, system_id=1, perception={"detector": "breaks:Breaks"})
    until(lambda: px4.setpoints and px4.setpoints[-1][2] < -1)
    px4.height_m = 12.0
    assert program.process.wait(60) == 3 and "the detector broke" in program.said
    assert px4.mode == HOLD and not any(px4.setpoints[-1])


def test_a_full_disk_and_a_blocked_terminal_cost_only_the_recording_and_the_status(onboard, tmp_path):
    (tmp_path / "chatty.py").write_text(CHATTY)
    px4 = FakePx4(flying=True)
    program = onboard(px4, system_id=1, terminal=subprocess.PIPE, perception={"detector": "chatty:Chatty"})
    until(lambda: px4.setpoints)
    px4.change(mode=OFFBOARD, height_m=10.5)
    until(lambda: (tmp_path / "printed").exists())  # far more than the unread pipe holds
    resource.prlimit(program.process.pid, resource.RLIMIT_FSIZE, (2000, 2000))
    program.reaches(recording=False, control="flying")  # Until the hand-over, an order to land is dropped.
    program.process.send_signal(signal.SIGUSR1)
    until(lambda: px4.mode == LAND)
    program.process.terminate()
    said = program.process.communicate(timeout=60)[0]
    assert program.process.returncode == 0 and b"the recording ends here, and the flight goes on" in said


def test_a_refusal_to_arm_ends_it_with_status_3_and_px4s_reason(onboard):
    px4 = FakePx4()
    px4.refused[ARM] = "Preflight Fail: Press safety button first"
    px4.armable = False
    program = onboard(px4, take_off=True, system_id=1)
    assert program.process.wait(120) == 3
    assert "error: PX4 refused to arm: Preflight Fail: Press safety button first" in program.said
    assert px4.commands.count(ARM) == 1 and px4.mode == HOLD
