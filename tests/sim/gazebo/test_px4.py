import subprocess

import pytest

from sttr_sitl.resources import SITL
from sttr_sitl.sim.gazebo.px4 import version_in


@pytest.mark.parametrize("version", ["Release 1.17.0 (17891583)", "1.17.0 0 (17891328)"])
def test_the_version_of_a_release_and_of_a_branch(version):
    assert version_in(f"PX4 git-hash: 0123456789abcdef\nPX4 version: {version}\n") == "1.17.0 0123456789"


def test_parameters_are_set_before_px4_s_own_simulator_script_runs(tmp_path):
    (own := tmp_path / "etc/init.d-posix/px4-rc.simulator").parent.mkdir(parents=True)
    own.write_text("echo simulator")
    script = 'param() { echo "$@"; }; . "$1"'
    env = {"R": f"{tmp_path}/", "PX4_PARAM_COM_DISARM_PRFLT": "-1", "PX4_GZ_WORLD": "sttr"}
    said = subprocess.check_output(["/bin/sh", "-c", script, "sh", SITL / "px4/px4-rc.simulator"], env=env)
    assert said.decode().splitlines() == ["set COM_DISARM_PRFLT -1", "simulator"]
