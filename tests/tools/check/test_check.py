import math
import re

import numpy as np
import pytest

import sttr_sitl
from sttr_sitl.config.settings import flatten
from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.sim.scene.airframe import load_airframe
from sttr_sitl.tools.check.nominal import PointMass
from tests.project.commands import call

STILL = "duration_s=2", "target.path=hover", "target.cue_error_m=0"
RUNNER = (
    "duration_s=8",
    "target.path=waypoints",
    "target.waypoints=[[0,0,10],[0,120,10]]",
    "target.speed_m_s=9",
)
KEYS = set(flatten(sttr_sitl.load_scenario()))


def findings(*overrides):
    return {finding.topic: finding for finding in sttr_sitl.check(overrides=overrides).findings}


def numbers(text):
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]


def test_figures_match_the_geometry():
    # 90° over 640 px is a focal length of 320 px. The lens is 0.14 m ahead, and the target 0.52 m wide.
    found = findings(*STILL, "camera.fov_deg=90", "observers.count=2", "pursuit.elevation_deg=0")
    assert {finding.status for finding in found.values()} == {"ok"}
    assert numbers(found["pixels"].evidence)[0] == pytest.approx(320 * 0.52 / 9.86, rel=0.05)
    assert numbers(found["geometry"].evidence)[0] == pytest.approx(
        math.sqrt(1.5) * math.sin(math.pi / 4), abs=0.03
    )
    assert numbers(found["radio"].evidence.partition("over")[2])[0] == pytest.approx(10 * math.sqrt(2), abs=1)


def test_the_forecast_is_near_the_flight(tmp_path):
    scenario = sttr_sitl.load_scenario(overrides=["duration_s=8", "perception.kind=synthetic"])
    expected, flown = sttr_sitl.check(scenario), sttr_sitl.run(scenario, tmp_path, record=False)
    assert expected.workable == flown.passed
    for metric, share in {
        "velocity_rmse_m_s": 0.25,
        "tracked_fraction": 0.08,
        "min_separation_m": 0.2,
    }.items():
        assert expected.metrics[metric] == pytest.approx(flown.metrics[metric], rel=share)


def test_a_body_leans_into_the_wind_by_drag_over_weight():
    airframe = load_airframe("quad")
    body = PointMass(airframe, np.array([0.0, 0, 10]), 0.0)
    for _ in range(300):
        body.fly(Setpoint(np.zeros(3), 0.0), np.array([10.0, 0, 0]), 0.1)
    east, _, up = body.state.world_from_body[:, 2]
    assert -east / up == pytest.approx(airframe.drag_n_s_m * 10 / (airframe.mass_kg * 9.81), rel=0.02)


@pytest.mark.parametrize(
    ("topic", "key", "overrides"),
    [
        ("pixels", "target.cue_error_m", (*STILL, "target.cue_error_m=80")),
        ("pace", "safety.max_speed_m_s", (*RUNNER, "safety.max_speed_m_s=1")),
        ("geofence", "safety.fence_m", (*RUNNER, "safety.fence_m=15")),
        ("separation", "pursuit.standoff_m", (*STILL, "pursuit.standoff_m=2", "safety.separation_m=1")),
        ("geometry", "observers.count", (*STILL, "pursuit.controller=hover", "target.cue_error_m=100",
                                         "pursuit.standoff_m=3", "safety.separation_m=1")),
        ("radio", "network.neighbours", (*STILL, "network.neighbours=0")),
        ("radio", "network.links", (*STILL, "network.links=[[obs0,obs1]]")),
        ("radio", "network.loss", (*STILL, "network.loss=1")),
        ("radio", "network.range_m", (*STILL, "network.range_m=5")),
        ("radio", "network.latency_s", (*STILL, "network.latency_s=1")),
        ("accuracy", "gates.position_rmse_m", (*STILL, "gates.position_rmse_m=0.001")),
        ("accuracy", "faults", (*STILL, "faults=[{kind: camera-black}]")),
    ],
)  # fmt: skip
def test_a_problem_names_the_setting_to_change(topic, key, overrides):
    found = findings(*overrides)
    assert found[topic].status == "problem" and key in found[topic].advice
    for finding in found.values():
        assert bool(finding.advice) == (finding.status != "ok")
        assert set(re.findall(r"[a-z]+(?:\.[a-z_]+)+", finding.advice)) <= KEYS


@pytest.mark.parametrize(
    ("topic", "key", "value"),
    [
        ("pixels", "pursuit.standoff_m", 60),
        ("view", "camera.pitch_down_deg", 55),
        ("radio", "network.bandwidth_bit_s", 1000),
        ("radio", "network.channel_bit_s", 5000),
    ],
)
def test_the_advised_value_cures_the_problem(topic, key, value):
    finding = findings(*STILL, f"{key}={value}")[topic]
    assert finding.status == "problem"
    advised = numbers(finding.advice.partition(f"{key} to")[2])[0]
    assert findings(*STILL, f"{key}={advised}")[topic].status != "problem"


def test_it_says_what_it_has_not_checked():
    gate = "gates.extra=[{metric: real_time_factor, min: 1000}]"
    forecast = sttr_sitl.check(overrides=[*STILL, gate, "faults=[{kind: gps-loss}]"])
    assert forecast.workable and "real_time_factor" not in forecast.metrics
    assert re.search("gps-loss.*real_time_factor", forecast.findings[-1].evidence)


def test_the_command_exits_1_on_a_problem_and_writes_nothing(tmp_path):
    changes = [f"--set={change}" for change in (*STILL, "network.loss=1")]
    (path := tmp_path / "mine.yaml").write_text("name: '[red]mine'")
    printed = call(tmp_path, "sttr-sitl", "check", path, *changes, status=1)
    assert "[red]mine is expected to fail" in printed and "network.loss" in printed
    assert list(tmp_path.iterdir()) == [path]


def test_a_note_on_a_file_is_given_once(tmp_path):
    (tmp_path / "track.csv").write_text("Süd\nt,px,py,pz\n0,0,0,8\n9,1,0,8\n", encoding="cp1252")
    changes = [f"--set={change}" for change in (*STILL, "target.path=track", "target.file=track.csv")]
    assert call(tmp_path, "sttr-sitl", "check", *changes).count("was read as cp1252") == 1


def test_it_warns_of_a_raised_path_an_idle_key_and_a_late_fault():
    path = "target.path=waypoints", "target.waypoints=[[0,0,-9],[4,0,-9]]", "target.height_m=20"
    forecast = sttr_sitl.check(overrides=["duration_s=2", *path, "faults=[{kind: wind, start_s: 9}]"])
    said = [str(finding) for finding in forecast.findings]
    assert said[0].startswith("path: The target's path is raised") and "floor_m" not in " ".join(said)
    idle, late = (line for line in said if line.startswith("settings: "))
    assert "target.height_m has no effect" in idle and "faults.0 (wind) never fires" in late


def test_computers_that_never_run_give_no_figure_of_calibration():
    found = findings(*STILL, "sensors.profile=gps", "faults=[{kind: computer-stall}]")
    assert "calibration" not in found and found["accuracy"].status == "problem"


def test_gps_errors_larger_than_the_formation_give_a_forecast_and_no_crash():
    overrides = ["duration_s=2", "pursuit.controller=circle", "sensors.position_sigma_m=20"]
    findings = sttr_sitl.check(overrides=overrides).findings
    assert "problem" in [each.status for each in findings]
