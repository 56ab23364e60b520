import resource
import subprocess
import sys
from contextlib import closing

import pytest

from sttr_sitl.core.resources import SITL
from sttr_sitl.sim.gazebo.px4 import StartupRequests, version_in, without_real_time_priority
from sttr_sitl.sim.gazebo.run_warnings import logged_warnings


@pytest.mark.parametrize("version", ["Release 1.17.0 (17891583)", "1.17.0 0 (17891328)"])
def test_the_version_of_a_release_and_of_a_branch(version):
    assert version_in(f"PX4 git-hash: 0123456789abcdef\nPX4 version: {version}\n") == "1.17.0 0123456789"


def test_only_a_px4_that_missed_imu_samples_is_warned_of(tmp_path):
    (tmp_path / "px4-obs0.log").write_bytes(b"\xff\nERROR [sensors] MAG #0 failed:  TIMEOUT!\n")
    assert logged_warnings(tmp_path) == []
    (tmp_path / "px4-obs1.log").write_text("ERROR [sensors] Accel #0 fail:  TIMEOUT!\t\n")
    (tmp_path / "px4-target.log").write_text("ERROR [sensors] Gyro #1 fail:  TIMEOUT!\t\n")
    (warning,) = logged_warnings(tmp_path)
    assert "of obs1, target missed" in warning


def test_px4_s_scripts_reach_the_launcher_and_are_configured_before_the_simulator_starts(tmp_path):
    (own := tmp_path / "etc/init.d-posix/px4-rc.simulator").parent.mkdir(parents=True)
    own.write_text('param compare A 1 || echo "differs: $?"; printf "shown: %s\\n" "$(param show -q B)"')
    (tmp_path / "px4-alias.sh").write_text(f"R={tmp_path}/")
    answers = {"configure": (0, ""), "param compare A 1": (1, ""), "param show -q B": (0, "=7\n a\\b\n")}
    asked = []
    with closing(StartupRequests(tmp_path, lambda request: asked.append(request) or answers[request])):
        script = '. "$1/px4-alias.sh"\n. "$1/px4-rc.simulator"'
        command = ["/bin/sh", "-c", script, "sh", SITL / "px4"]
        said = subprocess.check_output(command, env={"STTR_PX4_BIN": str(tmp_path)}, text=True, timeout=60)
    assert asked == list(answers)
    assert said == "differs: 1\nshown: =7\n a\\b\n"


def test_px4_is_started_so_that_it_cannot_starve_gazebo():
    if resource.getrlimit(resource.RLIMIT_RTPRIO)[0]:
        pytest.skip("this user's own limits allow real-time priority")
    grab = "import os; os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))"
    done = subprocess.run([*without_real_time_priority(), sys.executable, "-c", grab], capture_output=True)
    assert b"PermissionError" in done.stderr
