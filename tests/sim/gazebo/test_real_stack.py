"""Flights on real Gazebo and real PX4. They need the machine's cores to themselves."""

import json
import os
import signal
import subprocess
import sys

import pytest
from pyulog import ULog

from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.replay import replay
from sttr_sitl.scenario.load import load_scenario
from tests.sim.gazebo.leftovers import marked_environment, processes, wait_for

pytestmark = pytest.mark.gazebo
SHORT = [
    f"--set={each}"
    for each in ("perception.kind=synthetic", "observers.count=2", "duration_s=3", "target.speed_m_s=2")
]


def launch(out, *arguments):
    env = marked_environment()
    command = [sys.executable, "-m", "sttr_sitl", "run", "--sim", "gazebo", "--out", out, *arguments]
    return subprocess.Popen(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ), env


def test_the_default_scenario_passes_its_gates(tmp_path):
    run, env = launch(tmp_path / "run")
    output = run.communicate(timeout=1200)[0]
    assert run.returncode == 0, output
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["sim"] == "gazebo" and summary["passed"]
    for name in ("target", "obs0", "obs1", "obs2"):
        log = ULog(str(tmp_path / f"run/logs/{name}.ulg"), ["vehicle_local_position"])
        assert log.data_list[0].data["z"].min() < -9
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
