"""Absurd values are refused at once, by key and limit."""

import json

import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.load import load_scenario


def waypoints(*points):
    return f"target: {{path: waypoints, waypoints: {json.dumps(points)}}}"


ABSURD = {
    "seed: a number of 50000 characters is past the limit of 100": "seed: " + "7" * 50_000,
    "world.scenery_seed: a number of 9002 characters": "world: {scenery_seed: 0x" + "f" * 9000 + "}",
    "target.waypoints.1.0: should be within 100000 m of the origin": waypoints((0, 0, 9), (1e200, 0, 9)),
    "not 300000. If these are map coordinates": waypoints((3e5, 6.1e6, 9), (3e5 + 9, 6.1e6, 9)),
    "target.waypoints.1.2: should be less than or equal to 10000": waypoints((0, 0, 9), (0, 0, 3e5)),
    "0.01 m or more apart": waypoints((0, 0, 9), (1e-200, 0, 9)),
    "target.speed_m_s: should be greater than or equal to 0.001": "target: {speed_m_s: 1e-12}",
    "target.acceleration_m_s2: should be greater than or equal": "target: {acceleration_m_s2: 1e-300}",
    "target.size_m.0: should be less than or equal to 100000": "target: {size_m: [1e11, 10]}",
    "target.size_m: one of the two should be at least 0.01 m": "target: {size_m: [1e-300, 1e-300]}",
    "past the limit of 1e+07 s": "target: {path: square, size_m: [9000, 9000], speed_m_s: 0.001}",
    "faults.0.bias_deg_s.2: should be less than": "faults: [{kind: gyro-bias, bias_deg_s: [0, 0, 1e300]}]",
    "target.file: should be a file name of at most 4096": "target: {file: " + "a" * 5000 + "}",
}


@pytest.mark.parametrize("message", ABSURD)
def test_an_absurd_value_is_refused_with_its_key_and_limit(cli, tmp_path, message):
    (tmp_path / "absurd.yaml").write_text(ABSURD[message])
    status, said = cli("run", tmp_path / "absurd.yaml", "--out", tmp_path / "out")
    assert status == 2 and "absurd.yaml, line 1: " in said and message in said
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("overrides", [["seed=" + "7" * 50_000], {"seed": 10**50_000}], ids=["text", "int"])
def test_a_huge_number_in_an_override_gets_a_short_refusal(overrides):
    with pytest.raises(InputError, match=r"seed.*past the limit of 100") as refusal:
        load_scenario(overrides=overrides)
    assert len(str(refusal.value)) < 400


def test_a_mistake_in_every_item_of_a_long_list_is_told_once():
    points = [(400_000 + step, 5_000_000, 10) for step in range(10_000)]
    with pytest.raises(InputError) as refusal:
        load_scenario(overrides={"target.path": "waypoints", "target.waypoints": points})
    (line,) = str(refusal.value).splitlines()
    assert "target.waypoints.0.0: should be within 100000 m" in line
