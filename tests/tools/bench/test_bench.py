"""`sttr-sitl bench`: what it makes of a vehicle that is turned by hand, and of one that is set up wrongly."""

import itertools
import math
import re
import threading
from contextlib import ExitStack, closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.core.stamped import Frame, Gyro
from sttr_sitl.onboard.settings import load_companion_settings
from sttr_sitl.runner.live.relay import CameraStream
from sttr_sitl.tools.bench.camera import turning_findings
from sttr_sitl.tools.bench.radio import RadioTest
from sttr_sitl.tools.bench.turning import TurnTracker, fit_mount
from tests.onboard.fake_px4 import FakePx4
from tests.onboard.kit import free_port, settings_of, write_config
from tests.tools.bench.hand import Hand, mount

CAMERA = {"width": 320, "height": 240}


def turned(folder, hand, late_s=0.0, seconds=6):
    """The fit and the findings, for frames that are stamped `late_s` after their exposure."""
    settings = settings_of(folder, camera=CAMERA)
    tracker = TurnTracker(settings.camera.model())
    for t in np.arange(0.8, seconds - 0.3, 0.1):
        tracker.add(Frame(t + late_s, None, hand.jpeg(t)))
    times = np.arange(0, seconds, 0.004)
    fit = fit_mount(tracker.turns, Gyro(times, hand.gyro(times)))
    return fit, {finding.topic: finding for finding in turning_findings(settings, fit)}


def test_a_mount_that_is_5_degrees_off_and_frames_that_are_50_ms_late_are_measured(tmp_path):
    true = mount(down_deg=13, left_deg=-4)
    fit, findings = turned(tmp_path, Hand(1, true), late_s=0.05)
    assert math.degrees(Rotation.from_matrix(true.T @ fit.body_from_camera).magnitude()) < 1
    assert fit.clock_offset_s == pytest.approx(-0.05, abs=0.01)
    assert [findings[topic].status for topic in ("mount", "timing", "lens")] == ["problem", "problem", "ok"]
    advised = (float(re.search(r"to (\d+\.\d+)", findings[topic].advice)[1]) for topic in ("mount", "timing"))
    assert tuple(advised) == (pytest.approx(13, abs=1), pytest.approx(0.05, abs=0.01))
    assert "Straighten" in findings["mount"].advice and "video.latency_s" in findings["timing"].advice


@pytest.mark.parametrize(
    ("hand", "topic", "status", "words"),
    [
        ({"body_from_camera": mount(roll_deg=180)}, "mount", "problem", "The camera is upside down"),
        ({"body_from_camera": mount() @ np.diag([-1, 1, 1])}, "mount", "problem", "mirrored"),
        ({"fov_deg": 65}, "lens", "problem", "pans and tilts 1.2"),
        ({"sizes": (1, 0, 0)}, "mount", "warning", "one axis alone"),
        ({"sizes": (0, 0, 0)}, "mount", "warning", "was not turned"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, hand, topic, status, words):
    _, findings = turned(tmp_path, Hand(2, **{"body_from_camera": mount()} | hand), seconds=5)
    assert findings[topic].status == status and words in findings[topic].evidence


def film(stack, px4, hand):
    """Serve the hand's frames on PX4's clock, and return the config's `video`."""
    stream = stack.enter_context(closing(CameraStream(type("Size", (), CAMERA))))
    stop = threading.Event()

    def serve():
        for step in itertools.count(math.ceil(10 * px4.now())):
            jpeg = hand.jpeg(step / 10)
            if stop.wait(step / 10 - px4.now()):
                return
            stream.offer(step / 10, jpeg)

    threading.Thread(target=serve, daemon=True).start()
    stack.callback(stop.set)
    rates = hand.gyro(px4.booted_s + 0.004 * np.arange(50_000)) * [1, -1, -1]
    px4.gyro = lambda t: rates[round((t - px4.booted_s) / 0.004)]
    return {"url": stream.url, "clock": "autopilot"}


def test_the_whole_test_finds_what_is_wrong_and_never_arms(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b = (f"127.0.0.1:{free_port()}" for _ in range(2))
    with ExitStack() as stack:
        px4 = stack.enter_context(closing(FakePx4(COM_OBL_RC_ACT=0)))
        common = {"camera": CAMERA, "video": film(stack, px4, Hand(3, mount()))}
        radio = {"port": int(b[10:]), "peers": {"a": a}}
        teammate = write_config(tmp_path, name="b", radio=radio, pursuit={"standoff_m": 12}, **common)
        stack.enter_context(closing(RadioTest(load_companion_settings(teammate))))
        autopilot = {"address": px4.address, "system_id": 1, "take_off": True}
        config = write_config(
            tmp_path, radio={"port": int(a[10:]), "peers": {"b": b}}, autopilot=autopilot, **common
        )
        status, said = cli("bench", config, "--turn", "6")
    said = " ".join(said.split())
    assert status == 1 and not px4.commands and not px4.setpoints
    for words in (
        "ok autopilot",
        "warning parameters",
        "ok camera",
        "ok mount",
        "ok timing",
        "b answers",
        "disk",
    ):
        assert words in said, said
    assert "problem team" in said and "pursuit.standoff_m is 10.0 and 12.0" in said


def test_an_armed_vehicle_a_missing_camera_and_a_silent_teammate_are_all_named(tmp_path, cli):
    with closing(FakePx4(flying=True)) as px4:
        config = write_config(tmp_path, autopilot={"address": px4.address, "system_id": 1})
        status, said = cli("bench", config, "--wait", "3")
    said = " ".join(said.split())
    assert status == 1 and "is armed" in said and "problem camera" in said and "b does not answer" in said
    assert cli("bench", config, "--turn", "nan")[0] == 2
