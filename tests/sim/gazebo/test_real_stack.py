"""Flights on real Gazebo and real PX4."""

import json
import os
import signal
import subprocess
import sys
import threading
from unittest.mock import patch

import numpy as np
import pytest
from pyulog import ULog

from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.replay import replay
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from tests.sim.gazebo.leftovers import marked_environment, processes, wait_for

pytestmark = pytest.mark.gazebo
SETTINGS = {"perception.kind": "synthetic", "observers.count": 2, "duration_s": 3, "target.speed_m_s": 2}
SHORT = [f"--set={key}={value}" for key, value in SETTINGS.items()]


def launch(out, *arguments):
    env = marked_environment()
    command = [sys.executable, "-m", "sttr_sitl", "run", "--sim", "gazebo", "--out", out, *arguments]
    return subprocess.Popen(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ), env


def assert_no_imu_gap(ulog):
    """PX4's estimator got one sample of 4 ms at every physics step, for as long as it was logged."""
    imu = ULog(str(ulog), ["sensor_combined"]).get_dataset("sensor_combined").data
    assert len(imu["timestamp"]) > 1000
    assert set(np.diff(imu["timestamp"])) == set(imu["gyro_integral_dt"]) == {4000}


def test_the_default_scenario_passes_its_gates(tmp_path):
    run, env = launch(tmp_path / "run")
    output = run.communicate(timeout=1200)[0]
    assert run.returncode == 0, output
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["sim"] == "gazebo" and summary["passed"]
    for name in ("target", "obs0", "obs1", "obs2"):
        log = ULog(str(tmp_path / f"run/logs/{name}.ulg"), ["vehicle_local_position"])
        assert log.data_list[0].data["z"].min() < -9
        assert_no_imu_gap(tmp_path / f"run/logs/{name}.ulg")
    assert not processes(env)
    replay(tmp_path / "run", tmp_path / "again")
    assert (tmp_path / "again/estimates.csv").read_bytes() == (tmp_path / "run/estimates.csv").read_bytes()


def test_starting_the_cameras_never_hangs_the_server(tmp_path, without_px4):
    """With no PX4 on the cores, and no pause for the renderer, about one start in thirty hangs."""
    scenario = load_scenario("paper-eight")
    world = without_px4(make_layout(scenario, onboard_config(scenario), tmp_path))
    for _ in range(100):
        for cameras in (False, False, True, True):
            world.begin_step(cameras)
            snapshot = world.finish_step()
    assert set(snapshot.images) == set(scenario.observers.names)


def test_stopping_a_px4_for_a_second_costs_it_no_imu_sample(tmp_path, lockstep):
    env = marked_environment()
    stops = []

    def stop_one_px4(step):
        if step.phase == "pursuit" and not stops:
            px4 = next(
                pid for pid, line in processes(env).items() if "bin/px4 -i" in line and "/obs0 " in line
            )
            os.kill(px4, signal.SIGSTOP)
            stops.append(threading.Timer(1.0, os.kill, (px4, signal.SIGCONT)))
            stops[0].start()

    with patch.dict(os.environ, env):
        summary = fly(load_scenario("figure-eight", SETTINGS), "gazebo", tmp_path, on_step=stop_one_px4)
    assert stops and summary.passed
    assert len(summary.warnings) == (lockstep == "python")
    for name in ("target", "obs0", "obs1"):
        assert_no_imu_gap(tmp_path / f"logs/{name}.ulg")


def test_a_px4_that_stays_stopped_ends_the_run_with_its_name(tmp_path):
    run, env = launch(tmp_path / "run", *SHORT)
    log = tmp_path / "run/logs/px4-obs1.log"
    assert wait_for(lambda: log.exists() and "Armed" in log.read_text(), 600)
    px4 = next(pid for pid, line in processes(env).items() if "bin/px4 -i" in line and "/obs1 " in line)
    os.kill(px4, signal.SIGSTOP)
    output = run.communicate(timeout=600)[0]
    assert run.returncode == 3 and "px4-obs1 stopped answering" in output, output
    assert wait_for(lambda: not processes(env), 10)


def test_two_runs_at_once_do_not_disturb_each_other(tmp_path):
    runs = [launch(tmp_path / str(seed), *SHORT, "--seed", str(seed))[0] for seed in (1, 2)]
    outputs = [run.communicate(timeout=1200)[0] for run in runs]
    assert [run.returncode for run in runs] == [0, 0], outputs


@pytest.mark.parametrize(
    ("victim", "stop", "status"),
    [
        ("sttr_sitl run", signal.SIGINT, 130),
        ("sttr_sitl run", signal.SIGTERM, 130),
        ("sttr_sitl run", signal.SIGKILL, -signal.SIGKILL),
        ("world.sdf", signal.SIGKILL, 3),
        ("bin/px4 -i", signal.SIGKILL, 3),
        ("__main__.py control", signal.SIGKILL, 3),
        ("__main__.py sensors", signal.SIGKILL, 3),
        ("guardian.py", signal.SIGKILL, 3),
    ],
)
def test_nothing_is_left_behind(tmp_path, victim, stop, status):
    run, env = launch(tmp_path / "run", *SHORT)
    log = tmp_path / "run/logs/px4-obs0.log"
    assert wait_for(lambda: log.exists() and "gz_bridge" in log.read_text(), 180)
    os.kill(next(pid for pid, command in processes(env).items() if victim in command), stop)
    output = run.communicate(timeout=180)[0]
    assert run.returncode == status, output
    assert wait_for(lambda: not processes(env), 10)
    if status > 0:
        assert json.loads((tmp_path / "run/summary.json").read_text())["error"]
