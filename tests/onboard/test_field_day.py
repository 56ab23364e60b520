"""A whole day in the field on three real PX4s: export, bench, and a flight from `ground` over serial radios.

Each PX4 flies in its own simulator, SIH. The 30 Hz cameras draw the target and the teammates as dark boxes
from the simulators' truth, and a plug-in finds those, so this tests everything but the networks. Each PX4's
link has the budget of 230400 baud, whose lower rates let three programs share a small computer.
"""

import json
import math
import os
import subprocess
import sys
import threading
import time
from contextlib import closing
from itertools import combinations

import cv2
import numpy as np
import pymap3d
import pytest
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, NED_FROM_WORLD, from_quaternion
from sttr_sitl.core.images import encode_jpeg
from sttr_sitl.onboard.log import Log
from sttr_sitl.results.summary import read_summary
from sttr_sitl.runner.live.relay import CameraStream
from tests.drivers.serial_channel import SerialChannel
from tests.onboard.kit import ORIGIN, until
from tests.onboard.real_px4 import RealPx4

pytestmark = pytest.mark.gazebo
PADS_M = {"alpha": (10, 0), "bravo": (-5, 9), "charlie": (-5, -9)}
CAMERA = CameraSettings(width=320, height=240, fov_deg=60, rate_hz=30)
SCENARIO = """
extends: figure-eight-gps
camera: {width: 320, height: 240, fov_deg: 60, rate_hz: 30}
perception: {detector: "dark:Dark", rate_from: boxes}
safety: {fence_m: 60, ceiling_m: 30}
"""
DETECTOR = """
import cv2
from sttr_sitl.core.stamped import Detection

class Dark:
    def __init__(self, settings):
        pass

    def detect(self, image):
        outlines, _ = cv2.findContours((image[..., 0] < 90).astype("uint8"), cv2.RETR_EXTERNAL, 1)
        boxes = map(cv2.boundingRect, outlines)
        return [Detection(x + (w - 1) / 2, y + (h - 1) / 2, w, h, 0.9) for x, y, w, h in boxes]
"""


class Site:
    """Three vehicles with their cameras, and a target that hovers until it is sent east at 1 m/s."""

    def __init__(self, stack, folder):
        self.px4s = {}
        self.streams = {}
        self.set_off_at = math.inf
        self.least_separation_m = math.inf
        self.target_log = {}
        """Where the target was, by alpha's clock."""
        for name, pad in PADS_M.items():
            (folder / name).mkdir(parents=True)
            home = pymap3d.enu2geodetic(*pad, 0, *ORIGIN)
            px4 = RealPx4(
                folder / name, 230400 // 20, home=home, station_options="-m custom", SIM_BAT_DRAIN=86400
            )
            self.px4s[name] = stack.enter_context(closing(px4))
            self.streams[name] = stack.enter_context(closing(CameraStream(CAMERA.model())))
        for px4 in self.px4s.values():
            until(lambda px4=px4: "HEARTBEAT" in px4.heard, 300)
            truth = mav.MAVLINK_MSG_ID_HIL_STATE_QUATERNION
            px4.codec.command_long_send(
                px4.system_id, 1, mav.MAV_CMD_SET_MESSAGE_INTERVAL, 0, truth, 2e4, *[0] * 5
            )
            until(lambda px4=px4: "HIL_STATE_QUATERNION" in px4.heard)
        self._stop = threading.Event()
        threading.Thread(target=self._film, daemon=True).start()
        stack.callback(self._stop.set)

    @property
    def target(self):
        return np.array([np.clip(time.monotonic() - self.set_off_at, 0, 15), 0, 6])

    def truth(self, name):
        """The time, the position and world_from_body."""
        state = self.px4s[name].heard["HIL_STATE_QUATERNION"]
        position = np.array(pymap3d.geodetic2enu(state.lat / 1e7, state.lon / 1e7, state.alt / 1e3, *ORIGIN))
        attitude = NED_FROM_WORLD @ from_quaternion(state.attitude_quaternion) @ FRD_FROM_BODY
        return state.time_usec / 1e6, position, attitude

    def _film(self):
        camera = CAMERA.model()
        rng = np.random.default_rng(0)
        period_s = 1 / CAMERA.rate_hz
        due_at = time.monotonic()
        while not self._stop.wait((due_at := max(due_at + period_s, time.monotonic())) - time.monotonic()):
            truth = {name: self.truth(name) for name in self.px4s}
            self.target_log[truth["alpha"][0]] = self.target
            gaps_m = (math.dist(a[1], b[1]) for a, b in combinations(truth.values(), 2))
            self.least_separation_m = min(self.least_separation_m, *gaps_m)
            for name, (t, position, attitude) in truth.items():
                picture = np.full((camera.height, camera.width, 3), 170, np.uint8)
                picture[:80] = rng.integers(190, 250)  # so that no frame repeats the last
                for place in (self.target, *(each[1] for other, each in truth.items() if other != name)):
                    seen = ((place - position) @ attitude - CAMERA.offset_m) @ CAMERA.body_from_camera()
                    if seen[2] > 1:
                        centre = camera.pixels(seen[None])[0]
                        half = camera.fx * np.array([0.29, 0.12]) / seen[2]
                        corners = np.rint([centre - half + 0.5, centre + half - 0.5]).astype(int)
                        cv2.rectangle(picture, *map(tuple, corners.tolist()), (0, 0, 0), cv2.FILLED)
                self.streams[name].offer(t, encode_jpeg(picture, 80))


def test_an_exported_team_passes_the_bench_and_is_flown_from_the_ground(stack, tmp_path):
    def start(log, *arguments):
        said = stack.enter_context((tmp_path / f"{log}.txt").open("w"))
        command = [sys.executable, "-m", "sttr_sitl", *map(str, arguments)]
        env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
        process = subprocess.Popen(
            command, cwd=tmp_path, env=env, stdin=subprocess.PIPE, stdout=said, stderr=said
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    def said(log):
        return (tmp_path / f"{log}.txt").read_text()

    site = Site(stack, tmp_path / "px4")
    radios = stack.enter_context(closing(SerialChannel(4, bit_s=40_000, latency_s=0.06)))
    vehicles = {
        name: {
            "system_id": px4.system_id,
            "autopilot": px4.address,
            "serial": device,
            "video": {"url": site.streams[name].url, "clock": "autopilot"},
        }
        for (name, px4), device in zip(site.px4s.items(), radios.devices, strict=False)
    }
    team = {
        "origin": ORIGIN,
        "cue_m": [0, 0, 6],
        "operator": {"serial": radios.devices[3]},
        "vehicles": vehicles,
    }
    (tmp_path / "team.yaml").write_text(json.dumps(team))
    (tmp_path / "day.yaml").write_text(SCENARIO)
    (tmp_path / "dark.py").write_text(DETECTOR)
    assert start("export", "export", "day.yaml", "--team", "team.yaml", "--out", "team").wait() == 0, said(
        "export"
    )

    benches = {
        name: start(f"bench-{name}", "bench", f"team/{name}/{name}.yaml", "--turn", 0) for name in PADS_M
    }
    for name, bench in benches.items():
        assert bench.wait(300) == 0, said(f"bench-{name}")

    programs = [
        start(name, "onboard", f"team/{name}/{name}.yaml", "--out", f"flown/{name}") for name in PADS_M
    ]
    ground = start("ground", "ground", "team/ground/ground.yaml", "--out", "flown/ground")

    def order(lines, then):
        """Type some lines, and wait until each vehicle has newly reported a state."""
        seen = len(said("ground"))
        ground.stdin.write(f"{lines}\n".encode())
        ground.stdin.flush()
        until(lambda: all(f"{name}: {then}" in said("ground")[seen:] for name in PADS_M), 180)

    def ranges_m():
        return [math.dist(site.truth(name)[1], site.target) for name in PADS_M]

    order("", then="ready")
    assert not any(px4.armed for px4 in site.px4s.values())
    order("start all", then="follow")
    order("hold all", then="hold: the operator")
    time.sleep(3)
    held = {name: site.truth(name)[1] for name in PADS_M}
    site.set_off_at = time.monotonic()
    time.sleep(3)
    assert all(math.dist(site.truth(name)[1], held[name]) < 1.5 for name in PADS_M)
    order("resume all", then="follow")
    until(lambda: site.target[0] == 15)
    time.sleep(3)
    assert ranges_m() == pytest.approx([10] * 3, abs=3)
    order("return all", then="landed")
    ground.stdin.close()
    assert ground.wait(30) == 0, said("ground")
    assert all(math.dist(site.truth(name)[1][:2], pad) < 5 for name, pad in PADS_M.items())
    assert site.least_separation_m > 3
    for name, program in zip(PADS_M, programs, strict=True):
        program.terminate()
        assert program.wait(30) == 0, said(name)
        periods = Log(tmp_path / "flown" / name).periods(pixels=False)
        orders = [receipt.command for period in periods for receipt in period.receipts]
        assert orders == ["start", "hold", "resume", "return"]

    rows = [[t, *position] for t, position in site.target_log.copy().items()]
    np.savetxt(tmp_path / "target.csv", rows, delimiter=",", header="t,x,y,z", comments="")
    scoring = start("score", "score", "flown", "--truth", "target.csv", "--light", "--out", "scored")
    assert scoring.wait(300) in (0, 1), said("score")
    metrics = read_summary(tmp_path / "scored").metrics
    # A step whose frame was skipped is never on target, and a busy computer skips many of 90 a second.
    handled = 1 - metrics["dropped_frame_fraction"]
    assert metrics["on_target_fraction"] >= 0.9 * handled > 0 and metrics["wrong_target_fraction"] <= 0.01
