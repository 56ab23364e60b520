"""Whole flights in the built-in world."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.random_faults import fly_one
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.builtin.world import BuiltinWorld

SYNTHETIC = "perception.kind=synthetic"


def run(out, *arguments):
    command = [sys.executable, "-m", "sttr_sitl", "run", "--out", out, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


def test_the_default_scenario_passes_from_pixels(tmp_path):
    result = run(tmp_path / "run")
    assert result.returncode == 0, result.stdout + result.stderr
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["pursuit_s"][1] - summary["pursuit_s"][0] == pytest.approx(30)
    assert summary["metrics"]["median_rate_error_deg_s"] <= 1
    assert summary["metrics"]["wrong_target_fraction"] <= 0.001


def test_the_same_seed_gives_the_same_files_however_it_is_recorded_and_another_seed_does_not(tmp_path, cli):
    for name, seed in (("first", 5), ("again", 5), ("other", 6)):
        scenario = load_scenario("figure-eight", ["duration_s=2", f"seed={seed}"])
        fly(scenario, "builtin", tmp_path / name, one_process=name == "again", light=name != "first")
    for file in ("measurements.csv", "estimates.csv", "truth.csv"):
        first, again, other = ((tmp_path / name / file).read_bytes() for name in ("first", "again", "other"))
        assert first == again != other
    exact, light = ((tmp_path / name / "run.mcap").stat().st_size for name in ("first", "again"))
    assert light < exact / 10 and cli("report", tmp_path / "again")[0] == 0
    status, said = cli("replay", tmp_path / "again", "--out", tmp_path / "replayed")
    assert status == 2 and "--light recording has no frames" in said


@pytest.mark.parametrize("latency_s", [0, 0.35])
def test_a_world_in_its_own_process_flies_the_same_at_any_latency(tmp_path, latency_s):
    settings = [SYNTHETIC, "duration_s=3", f"observers.compute_latency_s={latency_s}"]
    for name in ("apart", "together"):
        fly(load_scenario("figure-eight", settings), "builtin", tmp_path / name, one_process=name != "apart")
    assert (tmp_path / "apart/truth.csv").read_bytes() == (tmp_path / "together/truth.csv").read_bytes()


def test_a_world_that_runs_ahead_of_the_observers_gives_them_the_same_frames(tmp_path):
    settings = ["duration_s=1", "observers.compute_latency_s=0.35"]
    for name in ("apart", "together"):
        scenario = load_scenario("figure-eight-gps", settings)
        fly(scenario, "builtin", tmp_path / name, one_process=name != "apart", light=True)
    apart, together = ((tmp_path / name / "measurements.csv").read_text() for name in ("apart", "together"))
    assert apart == together and len(apart.splitlines()) > 20


def test_a_run_leaves_no_temporary_files(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    run(tmp_path / "run", "--set", SYNTHETIC, "--set", "duration_s=1")
    assert (tmp_path / "run/summary.json").exists() and not list(temporary.iterdir())


def worlds_of(pid):
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [
        int(each) for each in children if b"simulation_process" in Path(f"/proc/{each}/cmdline").read_bytes()
    ]


def test_a_world_that_is_killed_leaves_the_results_so_far(tmp_path):
    def kill(step):
        if step.t == 9:
            os.kill(*worlds_of(os.getpid()), signal.SIGKILL)

    summary = fly(load_scenario("figure-eight", [SYNTHETIC]), "builtin", tmp_path / "run", on_step=kill)
    assert "signal 9" in summary.error and summary.metrics["position_rmse_m"] < 1
    assert not worlds_of(os.getpid())


def test_a_killed_run_leaves_no_world_behind(tmp_path):
    command = [sys.executable, "-m", "sttr_sitl", "run", "--out", tmp_path, "--set", "duration_s=3000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as flight:
        next(line for line in flight.stderr if "pursuit" in line)
        assert worlds_of(flight.pid)
        flight.kill()
        assert flight.communicate(timeout=60)[1] == ""  # the world shares this pipe, so it has ended quietly


def test_two_overlapping_partitions_of_six_observers_keep_them_apart():
    outcome = fly_one(179)
    assert outcome.error is None and outcome.closest["teammate"][0] >= 3


def test_with_the_cameras_blacked_out_the_run_fails(tmp_path):
    black = "faults=[{kind: camera-black, start_s: -1}]"
    result = run(
        tmp_path / "run", "--set", black, "--set", "duration_s=2", "--set", "observers.acquire_timeout_s=1"
    )
    metrics = json.loads((tmp_path / "run/summary.json").read_text())["metrics"]
    assert result.returncode == 1
    assert metrics["tracked_fraction"] == 0 and metrics["position_rmse_m"] is None


@pytest.mark.parametrize("dead", ["network.loss=1", "network.outages=[{start_s: 7, end_s: 999}]"])
@pytest.mark.parametrize("count", [3, 6])
def test_with_the_radio_dead_the_vehicles_stay_apart(tmp_path, dead, count):
    scenario = load_scenario("figure-eight", [SYNTHETIC, dead, f"observers.count={count}"])
    summary = fly(scenario, "builtin", tmp_path / "run", record=False)
    assert not summary.passed and summary.error is None
    assert summary.metrics["min_flight_separation_m"] >= 3


def test_a_simulator_that_fails_leaves_the_results_so_far(tmp_path, monkeypatch):
    step = BuiltinWorld.finish_step

    def failing(world):
        if (snapshot := step(world)).t > 9:
            raise SimulatorError("gone")
        return snapshot

    monkeypatch.setattr(BuiltinWorld, "finish_step", failing)
    summary = fly(load_scenario("figure-eight", [SYNTHETIC]), "builtin", tmp_path / "run", one_process=True)
    assert summary.error == "gone" and not summary.passed
    assert summary.metrics["position_rmse_m"] < 1 and (tmp_path / "run/report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--set", "world.scenery=moon"], 2, "Choose from autumn, hall, open, park, town"),
        (["--set", "pursuit.standof_m=3"], 2, "standoff_m"),
        (["--sim", "real"], 2, "builtin, gazebo"),
        (["--gui"], 2, "--sim gazebo"),
        (["--sim", "gazebo", "--px4", "nowhere"], 3, "Install"),
    ],
)
def test_a_run_that_cannot_start_says_why_and_writes_nothing(tmp_path, arguments, status, message):
    result = run(tmp_path / "run", *arguments)
    assert result.returncode == status and message in result.stderr and "Traceback" not in result.stderr
    assert not (tmp_path / "run").exists()


def test_with_a_gimbal_the_formation_keeps_its_room_through_hard_turns(tmp_path):
    """As gently as a fixed camera needs, the correction would let the target come within 6 m."""
    settings = ["perception.kind=synthetic", "duration_s=8", "seed=3", "pursuit.headway_s=1.6"]
    summary = fly(load_scenario("paper-eight", settings), "builtin", tmp_path, record=False)
    assert summary.metrics["min_separation_m"] > 7
