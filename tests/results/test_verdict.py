"""Flights that must not pass, and trouble that must be named, on a made-up flight whose truth is known."""

import math
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import sttr_sitl
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.results.compare import compare
from sttr_sitl.results.report.page import write_report
from sttr_sitl.results.writer import RunWriter
from sttr_sitl.sim.collision import Contact
from sttr_sitl.sim.truth import TARGET
from tests.results.flights import PURSUIT_START, edit, scenario, steps, write

HOVER = "target={path: hover, height_m: 10}"
"""The made-up target circles 2 m from this path."""
SETTINGS = scenario(HOVER)
FLIGHT = list(steps(SETTINGS, 80))
LANDING_START = PURSUIT_START + 80
WALL = Contact(0.2, "obs1", "a wall", (1.0, 2.0, 3.0))


def moved(flight, indices, name, **truth):
    """Change one vehicle's truth at those steps of the whole flight."""
    flight = list(flight)
    for index in indices:
        changed = replace(flight[index].truth[name], **{k: np.array(v, float) for k, v in truth.items()})
        flight[index] = replace(flight[index], truth={**flight[index].truth, name: changed})
    return flight


def stalled(flight, during, name):
    flight = list(flight)
    for index in (PURSUIT_START + each for each in during):
        step = flight[index]
        flight[index] = replace(
            step,
            sensors={n: each for n, each in step.sensors.items() if n != name},
            outputs={n: each for n, each in step.outputs.items() if n != name},
        )
    return flight


def failed(summary):
    return {gate.metric: gate.value for gate in summary.failed_gates}


def test_a_sound_flight_passes_with_no_warning(tmp_path):
    summary = write(tmp_path, SETTINGS, FLIGHT)
    assert summary.passed and summary.warnings == ()
    expected = {
        "on_target_fraction": 1,
        "min_observers_flying": 3,
        "min_fence_distance_m": 150 - 10,
        "min_ceiling_distance_m": 60 - 12,
        "tilt_rms_deg": 0,
        "landing_error_m": None,
    }
    assert {name: summary.metrics[name] for name in expected} == pytest.approx(expected)


def test_two_observers_must_fly_to_the_end(tmp_path):
    one_lands = edit(FLIGHT, range(60, 80), "obs0", state="land")
    summary = write(tmp_path / "one", SETTINGS, one_lands)
    assert summary.passed and summary.metrics["on_target_fraction"] == pytest.approx(220 / 240)
    assert (
        "obs0 was flying home, landing or on the ground for 2.0 s of the pursuit, from t = 7.0"
        in summary.warnings[0]
    )
    two_land = edit(one_lands, [79], "obs2", state="land")
    (gate,) = write(tmp_path / "two", SETTINGS, two_land).failed_gates
    assert (gate.metric, gate.value, gate.failed_at_s) == ("min_observers_flying", 1, pytest.approx(8.9))
    assert write(tmp_path / "relaxed", scenario(HOVER, "gates.min_observers_flying=1"), two_land).passed


def test_an_observer_that_never_left_the_ground_is_not_flying_whatever_it_says(tmp_path):
    flight = moved(FLIGHT, range(len(FLIGHT)), "obs0", position=(10, 0, 0.1))
    flight = moved(flight, range(len(FLIGHT)), "obs1", position=(-5, 9, 0.1))
    summary = write(tmp_path, SETTINGS, flight)
    assert failed(summary)["min_observers_flying"] == 1
    assert summary.metrics["on_target_fraction"] <= 1 / 3


@pytest.mark.parametrize("index", [1, LANDING_START + 2], ids=["take-off", "landing"])
@pytest.mark.parametrize(
    ("offset", "metric", "value"),
    [
        ((0, 0, 2.5), "min_flight_separation_m", 2.5),
        ((0, 0, 51.5), "min_ceiling_distance_m", -1.5),
        ((153, -154, 0), "min_fence_distance_m", -5),
    ],
)
def test_limits_hold_outside_the_pursuit_unless_relaxed_by_name(tmp_path, index, offset, metric, value):
    base = FLIGHT[index].truth[TARGET].position if "separation" in metric else (0, 0, 10)
    flight = moved(FLIGHT, [index], "obs0", position=np.add(base, offset))
    found = failed(write(tmp_path / "a", SETTINGS, flight))
    assert found[metric] == pytest.approx(value, abs=0.01)
    relaxed = scenario(HOVER, *(f"gates.{name}=null" for name in found))
    assert write(tmp_path / "b", relaxed, flight).passed


def test_a_pass_between_two_steps_is_seen(tmp_path):
    flight = moved(FLIGHT, [LANDING_START + 1], "obs0", position=(20, 25, 12))
    flight = moved(flight, [LANDING_START + 2], "obs0", position=(20, 35, 12))
    flight = moved(flight, range(LANDING_START + 1, LANDING_START + 3), "obs1", position=(19, 30, 12))
    assert failed(write(tmp_path, SETTINGS, flight)) == pytest.approx({"min_flight_separation_m": 1})


@pytest.mark.parametrize(("pursuit_m", "flight_m"), [(2, 2), (8, 3), ("null", None)])
def test_the_whole_flights_separation_follows_a_lower_one_in_the_pursuit(pursuit_m, flight_m):
    assert (
        scenario(f"gates.min_separation_m={pursuit_m}").gates.limits()["min_flight_separation_m"] == flight_m
    )


def test_a_position_that_is_not_a_number_is_not_skipped(tmp_path):
    flight = moved(FLIGHT, [PURSUIT_START + 5], "obs2", position=[math.nan] * 3)
    found = failed(write(tmp_path, SETTINGS, flight))
    assert {name: found[name] for name in ("min_separation_m", "min_fence_distance_m")} == {
        "min_separation_m": None,
        "min_fence_distance_m": None,
    }


def test_tilt_and_landing_error(tmp_path):
    flight = moved(FLIGHT, range(len(FLIGHT)), "obs0", world_from_body=from_euler(0, math.radians(12), 2))
    for name, east, north in (("obs0", 3, 4), ("obs1", 0, 1), ("obs2", 0, 0)):
        pad = FLIGHT[0].truth[name].position
        flight = moved(flight, [-1], name, position=(pad[0] + east, pad[1] + north, 0.1))
    metrics = write(tmp_path, SETTINGS, flight).metrics
    assert (metrics["tilt_rms_deg"], metrics["landing_error_m"]) == pytest.approx((12 / math.sqrt(3), 5))


def off_by(metres):
    return lambda output: replace(
        output.estimate, position=output.estimate.position + np.array([metres, 0, 0])
    )


def test_on_target_needs_trust_a_small_error_and_a_near_target(tmp_path):
    flight = edit(FLIGHT, range(4), "obs0", estimate=lambda output: replace(output.estimate, trusted=False))
    flight = edit(flight, range(8), "obs1", estimate=off_by(3.5))
    flight = stalled(flight, range(16), "obs2")
    summary = write(tmp_path / "a", SETTINGS, flight)
    assert summary.metrics["on_target_fraction"] == pytest.approx(1 - 28 / 240)
    assert summary.metrics["misleading_fraction"] == pytest.approx(8 / (240 - 16))
    assert (
        write(tmp_path / "b", scenario(HOVER, "pursuit.standoff_m=4"), FLIGHT).metrics["on_target_fraction"]
        == 0
    )


def without_packets(cut):
    lose = lambda packet: replace(packet, arrival_t=None) if cut(packet) else packet  # noqa: E731
    return [replace(step, packets=tuple(map(lose, step.packets))) for step in FLIGHT]


@pytest.mark.parametrize(
    ("flight", "sentence"),
    [
        (
            edit(FLIGHT, range(20, 75), "obs1", measurement=None, sighting=None),
            "obs1 did not measure the target for 5.5 s, from t = 3.0 s.",
        ),
        (
            edit(FLIGHT, range(0, 80, 2), "obs1", measurement=None, sighting=None),
            "obs1 did not measure the target in 50% of its steps.",
        ),
        (stalled(FLIGHT, range(10, 70), "obs2"), "obs2 handled no frame for 6.0 s, from t = 2.0 s."),
        (
            without_packets(lambda packet: packet.sender == "obs0"),
            "obs0 was heard by no teammate for 8.0 s, from t = 1.0 s.",
        ),
        (
            without_packets(lambda packet: packet.receiver == "obs2"),
            "obs2 heard no teammate for 8.0 s, from t = 1.0 s.",
        ),
        (
            edit(FLIGHT, range(80), "obs0", estimate=None),
            "obs0 had no estimate that it trusted for 8.0 s, from t = 1.0 s.",
        ),
    ],
    ids=["blind", "half blind", "stalled", "silent", "deaf", "lost"],
)
def test_one_observers_long_trouble_is_named_and_nothing_else(tmp_path, flight, sentence):
    assert write(tmp_path, SETTINGS, flight).warnings == (sentence,)


def test_a_far_observer_and_a_target_off_its_path_are_named(tmp_path):
    flight = moved(FLIGHT, range(PURSUIT_START, PURSUIT_START + 60), "obs0", position=(40, 0, 12))
    flight = moved(flight, [PURSUIT_START + 70], TARGET, position=(0, 0, 17))
    warnings = "\n".join(write(tmp_path, SETTINGS, flight).warnings)
    assert "obs0 was over 20 m from the target for 6.0 s, from t = 1.0 s." in warnings
    assert "The target left its path at t = 8.0 s and was up to 7 m from it" in warnings


def test_brief_trouble_is_not_named(tmp_path):
    flight = edit(FLIGHT, range(20, 35), "obs1", measurement=None, sighting=None)
    assert write(tmp_path, SETTINGS, flight).warnings == ()


def test_leaving_the_fence_by_more_is_a_regression(tmp_path):
    write(tmp_path / "base", scenario(HOVER, "safety.fence_m=12"), FLIGHT)
    write(tmp_path / "new", scenario(HOVER, "safety.fence_m=5"), FLIGHT)
    assert "min_fence_distance_m" in compare(tmp_path / "base", tmp_path / "new", 0.1).regressions


CRASH = [replace(step, collisions=(WALL,) if index == 2 else ()) for index, step in enumerate(FLIGHT)]


@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError])
def test_a_collision_is_in_every_file_when_the_report_is_never_built(tmp_path, monkeypatch, stop):
    def stopped(*_):
        raise stop

    with monkeypatch.context() as patch, pytest.raises(stop):
        patch.setattr("sttr_sitl.results.report.page.write_report", stopped)
        write(tmp_path, SETTINGS, CRASH, record=True)
    stored = sttr_sitl.read_summary(tmp_path)
    assert not stored.passed and failed(stored) == {"collisions": 1}
    assert "obs1 hit a wall" in ElementTree.parse(tmp_path / "junit.xml").find(".//failure").text
    (tmp_path / "summary.json").unlink()
    assert write_report(tmp_path) == stored


def test_a_collision_stands_when_the_run_then_stops(tmp_path):
    summary = write(tmp_path, SETTINGS, CRASH[:4], "PX4 died")
    assert summary.verdict == "failed" and summary.failed_gates[0].metric == "collisions"
    assert "PX4 died" in summary.warnings[0]


@pytest.mark.parametrize("error", [None, "interrupted"])
def test_the_recording_alone_gives_the_stored_verdict(tmp_path, error):
    writer = RunWriter(tmp_path, SETTINGS, "builtin", SETTINGS.camera.model())
    writer.warnings.append("Something that only the simulator knew.")
    for step in FLIGHT:
        writer.add(step)
    stored = writer.finish(error)
    (tmp_path / "summary.json").unlink()
    assert write_report(tmp_path) == stored and stored.passed == (error is None)
