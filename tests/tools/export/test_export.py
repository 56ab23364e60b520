"""`sttr-sitl export`: its folders must work on another computer, agree with each other, and arm nothing."""

import json
import shutil
import stat

import pytest

from sttr_sitl.drivers.radio.settings import read_key
from sttr_sitl.onboard.greeting import greeting_of
from sttr_sitl.onboard.settings import load_companion_settings
from sttr_sitl.sim.gazebo.px4_parameters import _read_params_file
from sttr_sitl.tools.ground.settings import load_ground_settings

LENS = """\
image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [500, 0, 320, 0, 500, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.1, 0, 0, 0, 0]}
"""


def team_file(folder, **changes):
    """A team on serial radios. Each change is a dotted path with `__` for the dots."""
    (folder / "my lens.yaml").write_text(LENS)
    vehicles = {
        name: {
            "system_id": system_id,
            "autopilot": "serial:///dev/ttyAMA0:921600",
            "serial": "/dev/ttyUSB0",
            "video": {"device": "/dev/video0"},
            "camera": {"calibration": "my lens.yaml"},
        }
        for system_id, name in enumerate(("charlie", "alpha", "bravo"), start=1)
    }
    values = {"origin": [52.2, 0.12, 14], "operator": {"serial": "/dev/ttyUSB1"}, "vehicles": vehicles}
    for path, value in changes.items():
        *parents, key = path.split("__")
        section = values
        for parent in parents:
            section = section[parent]
        section[key] = value
    (folder / "team.yaml").write_text(json.dumps(values))
    return folder / "team.yaml"


def test_the_folders_work_elsewhere_agree_and_arm_nothing(tmp_path, cli):
    obstacle = "world.obstacles=[{kind: mast, centre_m: [40, 40], radius_m: 1, top_m: 20}]"
    changes = (
        "safety.map=surveyed",
        obstacle,
        "pursuit.standoff_m=12",
        "observers.pads_m=[[-30,0],[-30,10],[-30,20]]",
    )
    sets = [word for each in changes for word in ("--set", each)]
    status, said = cli(
        "export", "figure-eight", "--team", team_file(tmp_path), "--out", tmp_path / "out", *sets
    )
    assert status == 0 and "sensors are perfect" in said, said
    moved = shutil.move(tmp_path / "out", tmp_path / "elsewhere")
    (tmp_path / "my lens.yaml").unlink()

    configs = [
        load_companion_settings(moved / name / f"{name}.yaml") for name in ("alpha", "bravo", "charlie")
    ]
    ground = load_ground_settings(moved / "ground" / "ground.yaml")
    assert len({greeting_of(each).checksum for each in configs}) == 1
    assert len({(each.membership.site, read_key(each.radio.key_file)) for each in (*configs, ground)}) == 1
    assert {stat.S_IMODE(key.stat().st_mode) for key in moved.glob("*/team.key")} == {0o600}
    assert not any(each.autopilot.take_off for each in configs)
    alpha = configs[0]
    assert (alpha.camera.model().fx, alpha.pursuit.standoff_m, alpha.calibrates) == (500, 12, True)
    assert alpha.send_plan.compact and alpha.safety.keep_out[0].centre_m == (40, 40)
    assert alpha.safety.keep_out[0].radius_m > 1
    parameters = _read_params_file(moved / "alpha" / "px4.params")
    assert [parameters[name] for name in ("MAV_SYS_ID", "COM_OBL_RC_ACT", "SER_TEL2_BAUD")] == [2, 5, 921600]
    assert "-30 m east and 20 m north" in (moved / "charlie" / "CHECKLIST.md").read_text()
    assert "onboard bravo.yaml" in (moved / "bravo" / "sttr-sitl.service").read_text()


def test_a_rehearsal_needs_no_team_file_and_each_export_has_its_own_key(tmp_path, cli):
    assert cli("export", "figure-eight-gps", "--out", tmp_path / "first")[0] == 0
    team = tmp_path / "first" / "team.yaml"
    assert cli("export", "figure-eight-gps", "--team", team, "--out", tmp_path / "second")[0] == 0
    team.write_text(team.read_text() + "key_file: ground/team.key\n")
    assert cli("export", "figure-eight-gps", "--team", team, "--out", tmp_path / "third")[0] == 0
    first, second, third = (
        read_key(tmp_path / each / "obs2" / "team.key") for each in ("first", "second", "third")
    )
    assert first == third != second
    obs2 = load_companion_settings(tmp_path / "first" / "obs2" / "obs2.yaml")
    assert (obs2.autopilot.address, obs2.autopilot.system_id) == ("udpin://127.0.0.1:14542", 3)
    status, said = cli("export", "figure-eight-gps", "--out", tmp_path / "first")
    assert status == 2 and "never overwritten" in said and team.exists()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"vehicles__alpha__system_id": 1}, "vehicles.alpha.system_id: is another vehicle's too"),
        ({"vehicles__alpha__serial": None}, "needs either an address or a serial radio"),
        ({"operator": {"address": "192.0.2.1:25000"}}, "same kind of radio"),
        ({"vehicles__bravo__camera": {"calibration": "absent.yaml"}}, "absent.yaml"),
        ({"cue_m": [0, 900, 5]}, "inside the fence"),
        ({"origin": [152.2, 0.12, 14]}, "latitude"),
    ],
)
def test_a_wrong_team_is_refused_and_leaves_nothing(tmp_path, cli, changes, cause):
    status, said = cli(
        "export", "figure-eight", "--team", team_file(tmp_path, **changes), "--out", tmp_path / "out"
    )
    assert status == 2 and cause in said and not (tmp_path / "out").exists(), said
