"""Whole flights with an ordinary drone's sensors, on synthetic perception unless they say otherwise."""

import csv

import numpy as np
import pytest

import sttr_sitl
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario


def flown(folder, *overrides, record=False, on_step=lambda _: None):
    scenario = load_scenario("figure-eight-gps", ["perception.kind=synthetic", "duration_s=15", *overrides])
    return fly(scenario, "builtin", folder, record=record, on_step=on_step, one_process=True)


def test_it_follows_from_pixels(tmp_path):
    summary = flown(tmp_path, "perception.kind=vision")
    assert summary.passed, summary.failed_gates


@pytest.mark.parametrize(
    "trouble",
    [
        ["network.loss=0.3", "network.latency_s=0.2"],
        ["faults=[{kind: land, observers: [obs2], start_s: 8}]"],
        ["faults=[{kind: gps-jump, observers: [obs1], start_s: 5, end_s: 10, offset_m: [6, -4, 3]}]"],
        ["observers.count=2", "gates.min_separation_m=3"],
    ],
)
def test_it_follows_through(tmp_path, trouble):
    summary = flown(tmp_path, "gates.velocity_rmse_m_s=null", *trouble)
    assert summary.passed, summary.failed_gates


def test_six_observers_stay_within_64_kbit_s(tmp_path):
    sizes = []
    overrides = "observers.count=6", "estimator.name=range-aware", "duration_s=2"
    flown(tmp_path, *overrides, on_step=lambda step: sizes.extend(each.size_bytes for each in step.packets))
    assert 700 < max(sizes) <= 64_000 / 8 / 10


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return flown(tmp_path_factory.mktemp("gps"), "duration_s=8", "seed=3", record=True)


def test_a_replay_is_exact_and_shows_what_calibration_gains(recorded, tmp_path):
    sttr_sitl.replay(recorded.folder, tmp_path / "same")
    for file in ("estimates.csv", "vehicles.csv"):
        assert (tmp_path / "same" / file).read_bytes() == (recorded.folder / file).read_bytes()
    off = sttr_sitl.replay(recorded.folder, tmp_path / "off", overrides={"self_calibration.enabled": False})
    assert off.metrics["relative_position_rmse_m"] > 2 * recorded.metrics["relative_position_rmse_m"]


def test_the_csv_files_give_the_relative_error_and_a_gps_error_moves_the_vehicle(recorded):
    def rows(file, key):
        return {
            (row["t"], row[key]): row
            for row in csv.DictReader((recorded.folder / file).read_text().splitlines())
        }

    def vector(row, prefix=""):
        return np.array([float(row[f"{prefix}p{axis}"]) for axis in "xyz"])

    vehicles, (start, end) = rows("vehicles.csv", "vehicle"), recorded.pursuit_s
    errors = [
        vector(row)
        - vector(vehicles[t, name], "own_")
        - vector(vehicles[t, "target"])
        + vector(vehicles[t, name])
        for (t, name), row in rows("estimates.csv", "observer").items()
        if start <= float(t) <= end
    ]
    assert np.sqrt(np.square(errors).sum(axis=1).mean()) == pytest.approx(
        recorded.metrics["relative_position_rmse_m"]
    )
    hovering = vehicles[repr(start), "target"]
    assert hovering["own_px"] == ""
    assert (
        np.linalg.norm(vector(hovering, "nav_") - (14, 0, 10))
        < 0.4
        < 1
        < np.linalg.norm(vector(hovering) - (14, 0, 10))
    )


def test_check_forecasts_with_the_profile_and_warns_of_two_observers():
    forecast = sttr_sitl.check(
        "figure-eight-gps", overrides=["duration_s=3", "observers.count=2", "camera.fov_deg=110"]
    )
    (finding,) = (each for each in forecast.findings if each.topic == "calibration")
    assert finding.status != "ok" and "two observers" in finding.evidence
    assert forecast.metrics["position_rmse_m"] > 0.5


def test_an_observer_does_not_give_up_its_search_before_the_slowest_has_climbed(tmp_path):
    heights = []

    def note(step):
        heights.extend([step.reported(name).position[2] for name in step.outputs] * (step.phase == "takeoff"))

    unlevelled = "self_calibration.pad_height_sigma_m=1000"  # so that one has far further to climb
    flown(tmp_path, "sensors.profile=poor", "seed=1003", "duration_s=0.1", unlevelled, on_step=note)
    assert len(heights) > 3 * 80 and max(heights) < 14.5
