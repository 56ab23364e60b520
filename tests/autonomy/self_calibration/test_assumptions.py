"""What the observers assume of their sensors, apart from what is true."""

from dataclasses import fields, replace

import pytest

from sttr_sitl.autonomy.self_calibration.settings import PROFILES, DataSheet
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario

ASSUMABLE = [each.name for each in fields(DataSheet) if each.name != "exposure_s"]


@pytest.mark.parametrize("key", ASSUMABLE)
def test_each_size_can_be_assumed_apart_from_the_true_one(key):
    half = getattr(PROFILES["gps"], key) / 2
    scenario = load_scenario("figure-eight-gps", {f"self_calibration.{key}": half})
    assert scenario.sensors.sizes == PROFILES["gps"]
    assert onboard_config(scenario).settings.data_sheet == replace(PROFILES["gps"], **{key: half})


def test_an_assumed_size_lies_over_the_assumed_profile_and_may_be_zero():
    changes = {"self_calibration.profile": "poor", "self_calibration.readout_s": 0}
    assert load_scenario("figure-eight-gps", changes).data_sheet == replace(PROFILES["poor"], readout_s=0)


def test_teammates_are_told_from_the_target_when_errors_are_twice_those_assumed(tmp_path):
    true = {f"sensors.{key}": 2 * getattr(PROFILES["gps"], key) for key in ASSUMABLE if "memory" not in key}
    assumed = {"self_calibration.profile": "gps", "self_calibration.airframe_width_m": 0.52 / 1.15}
    flight = {"perception.kind": "synthetic", "world.scenery": "open", "duration_s": 4, "seed": 4}
    scenario = load_scenario("figure-eight-gps", true | assumed | flight)
    metrics = fly(scenario, "builtin", tmp_path, record=False, one_process=True).metrics
    assert metrics["wrong_target_fraction"] == 0
    assert metrics["on_target_fraction"] > 0.9
