"""Whole flights that once passed in silence. Each now fails, or says what was wrong."""

import shutil

import pytest

import sttr_sitl
from tests.release.files import RELEASE_3

INTO_A_BUILDING = ["target.path=waypoints", "target.waypoints=[[40,5,4],[70,10,4]]", "target.speed_m_s=5"]


def flown(folder, *overrides, record=False):
    settings = ["perception.kind=synthetic", "duration_s=3", *overrides]
    return sttr_sitl.run("figure-eight", folder, overrides=settings, record=record)


@pytest.mark.parametrize("kind", ["land", "gps-loss"])
def test_a_team_that_comes_down_early_fails(tmp_path, kind):
    summary = flown(tmp_path, "duration_s=20", f"faults=[{{kind: {kind}, start_s: 12}}]")
    assert not summary.passed and summary.metrics["min_observers_flying"] == 0
    assert [gate.metric for gate in summary.failed_gates] == ["min_observers_flying"]
    assert summary.metrics["on_target_fraction"] < 0.9
    assert "had left the pursuit" in summary.causes[0]


def test_a_blind_observer_is_named_though_the_team_passes(tmp_path):
    blind = "faults=[{kind: camera-black, observers: [obs2], start_s: 19}]"
    summary = flown(tmp_path, "duration_s=25", "target.path=hover", blind)
    assert summary.passed
    (warning,) = (each for each in summary.warnings if each.startswith("obs"))
    assert warning.startswith("obs2 did not measure the target for 6.")


def test_a_late_fault_a_raised_path_and_an_idle_key_are_warned_of(tmp_path):
    underground = "target={path: waypoints, waypoints: [[0,0,-6],[3,0,-6]], height_m: 25}"
    summary = flown(tmp_path, "duration_s=1", underground, "faults=[{kind: gyro-bias, start_s: 200}]")
    warnings = "\n".join(summary.warnings)
    assert "faults.0" in warnings and "raised" in warnings and "target.height_m has no effect" in warnings


def test_a_collision_fails_the_replay_with_no_summary_to_say_so(tmp_path):
    crashed = flown(tmp_path / "run", "duration_s=7", *INTO_A_BUILDING, record=True)
    assert crashed.failed_gates[0].metric == "collisions"
    (crashed.folder / "summary.json").unlink()
    replayed = sttr_sitl.replay(crashed.folder, tmp_path / "again")
    assert replayed.gates == crashed.gates and replayed.verdict == "failed"


def test_an_old_collision_survives_replays_and_the_loss_of_its_summary(tmp_path):
    first = sttr_sitl.replay(RELEASE_3 / "run-crash", tmp_path / "first")
    (first.folder / "summary.json").unlink()
    second = sttr_sitl.replay(first.folder, tmp_path / "second")
    assert [gate.metric for gate in second.failed_gates] == ["collisions"]
    bare = shutil.copytree(RELEASE_3 / "run-crash", tmp_path / "bare")
    (bare / "summary.json").unlink()
    assert sttr_sitl.replay(bare, tmp_path / "third").verdict == "did not finish"


def test_an_old_run_replays_by_its_own_gates_and_says_which_it_lacks(tmp_path):
    old = RELEASE_3 / "run-early-landing"
    as_flown = sttr_sitl.replay(old, tmp_path / "as-flown")
    assert as_flown.passed and any("min_observers_flying" in each for each in as_flown.warnings)
    assert not sttr_sitl.replay(old, tmp_path / "today", overrides=["gates.min_observers_flying=2"]).passed
