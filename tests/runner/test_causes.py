"""Flights that are broken in one known way each. The first sentence must name that way."""

from xml.etree import ElementTree

import pytest

import sttr_sitl
from sttr_sitl.runner.run import fly
from tests.release.files import rows

BROKEN = {
    "a camera that looks up": (
        ["camera.pitch_down_deg=-60"],
        "out of the view of obs0, obs1 and obs2",
        "out_of_view",
    ),
    "a long standoff": (["pursuit.standoff_m=90"], "too small for", "too_small"),
    "a black camera": (
        ["faults=[{kind: camera-black, observers: [obs1], start_s: 1}]"],
        "obs1 had no usable frame",
        "no_frame",
    ),
    "a poor detector": (["perception.synthetic.miss=0.3"], "the detector missed it", "undetected"),
    "a dead radio": (["network.outages=[{start_s: 1, end_s: 9}]"], "heard no teammate", None),
    "a slow radio": (["network.latency_s=1.5"], "only after the wait", None),
    "a wrong compass": (
        ["faults=[{kind: heading-bias, observers: [obs2], angle_deg: 15, start_s: 1}]"],
        "the bearings of obs2 were over 2° off. faults.0 (heading-bias) acted then",
        None,
    ),
    "a drifting gyro": (
        ["faults=[{kind: gyro-bias, bias_deg_s: [0, 0, 25], start_s: 1}]"],
        "the bearing rates of obs0, obs1 and obs2",
        None,
    ),
    "a GPS jump": (
        ["faults=[{kind: gps-jump, observers: [obs0], offset_m: [4, 0, 0], start_s: 1}]"],
        "the own position of obs0",
        None,
    ),
    "a landing": (
        ["faults=[{kind: land, observers: [obs0, obs2], start_s: 2}]"],
        "obs0 and obs2 had left",
        None,
    ),
}


@pytest.mark.parametrize("name", BROKEN)
def test_the_first_sentence_names_the_cause(name, tmp_path):
    overrides, words, usual_miss = BROKEN[name]
    short = ["perception.kind=synthetic", "duration_s=5", "observers.acquire_timeout_s=2"]
    scenario = sttr_sitl.load_scenario("figure-eight", [*short, *overrides])
    summary = fly(scenario, "builtin", tmp_path, record=False, one_process=True)
    assert not summary.passed and words in summary.causes[0], summary.causes
    assert summary.causes[0] in ElementTree.parse(tmp_path / "junit.xml").find(".//failure").get("message")
    if usual_miss is not None:
        assert summary.misses[usual_miss] > sum(summary.misses.values()) / 2, summary.misses


def test_a_building_that_hides_the_target_is_named_and_every_miss_is_counted_once(cli, tmp_path):
    through_a_building = "target={path: waypoints, waypoints: [[31, 70, 8], [31, 120, 8]], speed_m_s: 4}"
    settings = "--set", through_a_building, "--set", "duration_s=9", "--set", "observers.count=2"
    status, printed = cli("run", *settings, "--light", "--out", tmp_path)
    summary = sttr_sitl.read_summary(tmp_path)
    assert status == 1 and summary.misses["occluded"] > 20
    assert any("a building at (" in each and "hid the target from" in each for each in summary.causes)
    assert summary.causes[0] in printed and "hid the target from" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    start, end = summary.pursuit_s
    empty = [
        row["observer"]
        for row in rows(tmp_path / "measurements.csv")
        if start <= float(row["t"]) <= end and not row["gx"]
    ]
    assert {name: sum(each.values()) for name, each in summary.misses_by_observer.items()} == {
        name: empty.count(name) for name in ("obs0", "obs1")
    }
