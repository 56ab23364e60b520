"""The scenario's `px4` section and PX4's injected failures, as far as they need no PX4."""

import pytest

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.scenario.load import dump_scenario, load_resolved, load_scenario
from sttr_sitl.scenario.px4 import station_address
from sttr_sitl.sim.gazebo.px4_failures import Injection, confirm
from sttr_sitl.sim.gazebo.px4_parameters import user_parameters

EXPORT = """# Onboard parameters for Vehicle 1
#
# Vehicle-Id Component-Id Name Value Type
1\t1\tMPC_XY_VEL_MAX\t8.500000000000000000\t9
1\t1\tCOM_RC_IN_MODE\t4\t6
"""


def test_a_params_file_beside_the_scenario_is_read(tmp_path):
    (tmp_path / "mine.params").write_text(EXPORT)
    (tmp_path / "mine.yaml").write_text("px4:\n  parameters: mine.params\n")
    given = load_scenario(tmp_path / "mine.yaml").px4.parameters
    assert user_parameters(given, "px4.parameters") == {"MPC_XY_VEL_MAX": 8.5, "COM_RC_IN_MODE": 4}


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("MPC_Z_P 2", "line 6: expected vehicle, component"),
        ("1 1 MPC_Z_P nan 9", "line 6: MPC_Z_P should be a number"),
        ("1 1 COM_RC_IN_MODE 1 6", "line 6: COM_RC_IN_MODE was already given"),
        ("1 1 SYS_AUTOSTART 4019 6", "Choose the airframe with px4.airframe"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, complaint):
    (tmp_path / "mine.params").write_text(EXPORT + line)
    with pytest.raises(InputError, match=complaint):
        user_parameters(tmp_path / "mine.params", "px4.parameters")


def test_the_settings_survive_a_run_folder(tmp_path):
    overrides = ["px4.parameters={MPC_Z_P: 1.5}", "px4.ground_station=true", "observers.model=model://x500"]
    scenario = load_scenario("figure-eight", [*overrides, f"world.file={tmp_path}/site.sdf"])
    assert (scenario.px4.parameters, scenario.observers.model) == ({"MPC_Z_P": 1.5}, "model://x500")
    assert station_address(scenario.px4.ground_station) == ("127.0.0.1", 14550)
    (tmp_path / "stored.yaml").write_text(dump_scenario(scenario))
    assert load_resolved(tmp_path / "stored.yaml") == scenario


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("px4.parameters={'A; shutdown': 1}", "is no parameter name"),
        ("px4.parameters.MPC_Z_P=high", "MPC_Z_P should be a number"),
        ("px4.ground_station=laptop; ls", "IPv4 address"),
        ("px4.ground_station=127.0.0.1:0", "IPv4 address"),
        ("world.origin=[151.2, -33.9, 0]", "latitude within"),
        ("camera.rate_hz=61", "rate_hz"),
    ],
)
def test_a_bad_value_is_refused(setting, complaint):
    with pytest.raises(InputError, match=complaint):
        load_scenario("figure-eight", [setting])


@pytest.mark.parametrize(
    "setting",
    [
        "world.file=site.sdf",
        "observers.model=model://x500_mono_cam",
        "target.model=model://x500",
        "px4.airframe=4010",
        "px4.parameters.MPC_Z_P=2",
        "px4.ground_station=true",
        "faults=[{kind: motor-failure}]",
    ],
)
def test_the_built_in_world_refuses_what_only_gazebo_can_fly(cli, tmp_path, setting):
    status, said = cli("run", "--set", setting, "--out", tmp_path / "run")
    assert status == 2 and "--sim gazebo" in " ".join(said.split()) and setting[:6] in said
    assert not (tmp_path / "run").exists()


def test_a_failure_with_no_log_to_show_it_is_an_error():
    with pytest.raises(SimulatorError, match="compass-failure did nothing on obs0"):
        confirm([Injection("compass-failure", 12.0)], [], "obs0")
