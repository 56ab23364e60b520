"""The onboard program's config, and what a live run makes of a scenario."""

import re
from pathlib import Path

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mav
from scipy.spatial.transform import Rotation

from sttr_sitl.config.settings import dump_settings
from sttr_sitl.core.errors import InputError
from sttr_sitl.onboard.settings import load_companion_settings
from sttr_sitl.runner.live.relay import MavlinkErrors
from sttr_sitl.runner.live.settings import Ports, companion_settings
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.instruments import Instruments
from tests.onboard.kit import settings_of
from tests.paths import ROOT

AWAY = {"b": "192.0.2.7:25000"}


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"safety": None}, "a.yaml.*safety: it needs a fence"),
        ({"safety": {"fence_m": 50}}, "line 7: safety: it needs a fence"),
        ({"origin": None}, "a.yaml.*origin: needs a value"),
        ({"cue_m": [47.4, -1.6, 420]}, "line 3: cue_m: should be above the ground and inside"),
        ({"video": {"file": "a.mp4", "topic": "/image"}}, "exactly one of"),
        ({"radio": {"peers": AWAY}}, "radio.address: a teammate is on another computer"),
        ({"radio": {"peers": AWAY, "address": "0.0.0.0"}}, "radio.key_file: .* needs the team's key"),
        ({"radio": {"peers": {"b": "drone2:25000"}}}, "radio.peers.b: should be an IPv4 address and a port"),
        ({"radio": {"peers": {"a": "127.0.0.1:25001"}}}, "should hold only the others"),
        ({"name": "9 lives"}, "line 1: name"),
        ({"seed": 3}, "seed: unknown key"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        settings_of(tmp_path, **changes)


def test_a_streams_password_is_not_recorded(tmp_path):
    video = {"url": "rtsp://me:s3cr@t@127.0.0.1/main?token=s3cret", "options": {"passphrase": "s3cret"}}
    recorded = settings_of(tmp_path, video=video).recorded()
    assert "s3cr" not in recorded and "rtsp://127.0.0.1/main" in recorded


def test_the_manuals_configs_load(tmp_path):
    blocks = re.findall(r"```yaml\n(# \w+\.yaml\n.*?)```", (ROOT / "docs/onboard.md").read_text(), re.DOTALL)
    for block in blocks:
        (tmp_path / "config.yaml").write_text(block)
        assert len(load_companion_settings(tmp_path / "config.yaml").team) > 1
    assert len(blocks) == 2


def test_a_live_observer_is_told_what_a_stepped_one_is_and_no_seed(tmp_path):
    scenario = load_scenario("figure-eight-gps", ["seed=987654", "sensors.tilt_sigma_deg=0.7"])
    config = onboard_config(scenario)
    given = companion_settings(
        scenario, config, "obs1", Ports(1, 2), "tcp://127.0.0.1:3", 4, Path("/key"), 22
    )
    (tmp_path / "obs1.yaml").write_text(text := dump_settings(given))
    told = vars(load_companion_settings(tmp_path / "obs1.yaml").onboard_config(config.camera))
    assert told.pop("cue").tolist() == config.cue.tolist()
    assert told.pop("settings").model_dump() == config.settings.model_dump()
    assert told.pop("failsafe") and "system_id: 22" in text
    assert told.items() <= vars(config).items() and "seed" not in text and "987654" not in text


def test_an_observer_is_not_handed_the_scenario_or_the_true_clock_offset():
    config = onboard_config(load_scenario("figure-eight", ["seed=987654", "sensors.clock_offset_s=0.0321"]))
    assert "987654" not in repr(config) and "0.0321" not in repr(config)
    assert not hasattr(config.settings, "target")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--sim", "builtin"], "--live needs --sim gazebo"),
        (["--set", "perception.kind=synthetic"], "perception.kind: this cannot act with --live"),
        (["fault-computer-slow"], "faults.0 (computer-slow): this cannot act with --live"),
    ],
)
def test_a_live_run_refuses_what_it_cannot_honour(cli, tmp_path, arguments, complaint):
    status, said = cli("run", "--live", "--sim", "gazebo", "--out", tmp_path / "out", *arguments)
    assert status == 2 and complaint in said and not (tmp_path / "out").exists()


def test_a_live_runs_heading_and_gyro_errors_enter_its_mavlink():
    scenario = load_scenario()
    instruments, px4 = Instruments(scenario, scenario.camera.model()), mav.MAVLink(None, 21, 1)
    errors = MavlinkErrors("obs0", instruments)
    odometry = px4.odometry_encode(5_000_000, 1, 1, 1, 2, 3, [1, 0, 0, 0], *[0] * 6, [0] * 21, [0] * 21)
    datagram = odometry.pack(px4) + px4.highres_imu_encode(5_004_000, *[0] * 14).pack(px4)
    assert errors.apply(datagram) == datagram and errors.t == 5.004
    instruments.step({"obs0": ActiveFaults(heading_bias=0.1, gyro_bias=np.array([0.01, 0.02, 0.03]))})
    report, imu = mav.MAVLink(None).parse_buffer(errors.apply(datagram))
    assert Rotation.from_quat(report.q, scalar_first=True).as_rotvec() == pytest.approx(
        [0, 0, -0.1], abs=1e-6
    )
    assert (imu.xgyro, imu.ygyro, imu.zgyro) == pytest.approx((0.01, -0.02, -0.03))
    assert (report.x, report.get_srcSystem()) == (1, 21)
