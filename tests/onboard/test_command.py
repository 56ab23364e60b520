"""`sttr-sitl onboard` as a process, against a stand-in for PX4. The real one is in tests/sim/gazebo."""

import contextlib
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.onboard.log import Log
from sttr_sitl.recording.codec import encode
from tests.onboard.fake_px4 import HOLD, LAND, OFFBOARD, POSITION, FakePx4
from tests.onboard.kit import KEY, free_port, until, write_clip, write_config
from tests.paths import ROOT
from tests.results.browser import CHROMIUM, Browser

WITHOUT_SIMULATORS = """
import sys
sys.modules.update(dict.fromkeys(["mujoco", "OpenGL", "sttr_sitl.sim", "sttr_sitl.scenario"]))
from sttr_sitl.cli._app import main
main()
"""
BREAKS = """
class Breaks:
    def __init__(self, settings):
        pass

    def detect(self, image):
        raise RuntimeError("the detector broke")
"""


class Onboard:
    def __init__(self, folder, px4, take_off, frames, changes):
        write_clip(folder / "clip.mp4", frames)
        config = write_config(folder, autopilot={"address": px4.address, "take_off": take_off}, **changes)
        self.px4, self.out, self._said = px4, folder / "out", folder / "said.txt"
        main = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{WITHOUT_SIMULATORS}"
        with self._said.open("w") as said:
            command = [sys.executable, "-c", main, "onboard", config, "--out", self.out]
            self.process = subprocess.Popen(command, cwd=folder, stdout=said, stderr=said)

    @property
    def said(self):
        return self._said.read_text()

    def reaches(self, **wanted):
        def reached():
            assert self.process.poll() is None, self.said
            with contextlib.suppress(FileNotFoundError):
                return wanted.items() <= json.loads((self.out / "status.json").read_text()).items()

        until(reached)

    def end(self):
        self.process.terminate()
        return self.process.wait(60)


@pytest.fixture
def onboard(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(px4, take_off=False, frames=1200, **changes):
            stack.callback(px4.close)
            started = Onboard(tmp_path, px4, take_off, frames, changes)
            stack.callback(started.process.wait)
            stack.callback(started.process.kill)
            return started

        yield start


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
    px4.mode = POSITION
    program.reaches(control="released")
    time.sleep(0.3)
    px4.setpoints.clear()
    px4.mode = OFFBOARD
    time.sleep(1)
    assert program.end() == 0 and not px4.setpoints and not px4.commands
    assert "gyro 2" in program.said and "odometry" in program.said

    periods = list(Log(program.out).periods())
    assert periods[-1].sensors.odometry.position == pytest.approx([0, 11.12, 10.5], abs=0.01)
    assert periods[-1].sensors.gyro.rates[0] == pytest.approx([0.01, -0.02, -0.03])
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
    program = onboard(px4 := FakePx4(), take_off=True)
    until(lambda: px4.setpoints and px4.setpoints[-1][2] < -1)
    assert px4.commands[0] == OFFBOARD and px4.commands[-1] == "arm"
    px4.withheld.add(mav.MAVLINK_MSG_ID_ODOMETRY)
    program.reaches(reason="the autopilot is silent")
    until(lambda: not any(px4.setpoints[-1]))
    px4.withheld.clear()
    until(lambda: px4.setpoints[-1][2] < -1)
    assert program.end() == 0
    assert px4.mode == HOLD and not any(px4.setpoints[-1]) and Log(program.out).settings.name == "a"


def test_it_holds_for_a_silent_camera_and_lands_when_ordered(onboard):
    program = onboard(px4 := FakePx4(flying=True), take_off=True, frames=60)
    until(lambda: px4.setpoints)
    px4.mode = OFFBOARD
    until(lambda: px4.setpoints[-1][2] < -1)
    program.reaches(reason="its camera is silent", control="flying")
    until(lambda: px4.setpoints[-1] == pytest.approx((0, 0, 0), abs=1e-6))
    program.process.send_signal(signal.SIGUSR1)
    program.reaches(control="released", state="land")
    assert program.end() == 0 and px4.commands == [LAND]


def test_an_exception_leaves_the_vehicle_holding(onboard, tmp_path):
    (tmp_path / "breaks.py").write_text(BREAKS)
    program = onboard(px4 := FakePx4(), take_off=True, perception={"detector": "breaks:Breaks"})
    until(lambda: px4.setpoints and px4.setpoints[-1][2] < -1)
    px4.height_m = 12.0
    assert program.process.wait(60) == 3 and "the detector broke" in program.said
    assert px4.mode == HOLD and not any(px4.setpoints[-1])


@pytest.mark.parametrize(
    ("vehicle", "changes", "status", "complaint"),
    [
        ({"COM_OBL_RC_ACT": 7}, {}, 2, "COM_OBL_RC_ACT is 7"),
        ({"COM_OF_LOSS_T": 30.0}, {}, 2, "COM_OF_LOSS_T is 30 s"),
        ({"withheld": [mav.MAVLINK_MSG_ID_HIGHRES_IMU]}, {}, 3, "sends HIGHRES_IMU at 0 Hz"),
        (
            {},
            {"safety": {"fence_m": 10.5, "ceiling_m": 30}},
            2,
            "11 m north and 0 m up from `origin`, which is out",
        ),
    ],
)
def test_it_refuses_a_vehicle_that_is_not_safe_to_fly(onboard, vehicle, changes, status, complaint):
    program = onboard(px4 := FakePx4(**vehicle), take_off=True, **changes)
    assert program.process.wait(60) == status and complaint in program.said, program.said
    assert not px4.commands and not px4.setpoints and not program.out.exists()
