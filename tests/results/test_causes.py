"""Which trouble the first sentence blames, in made-up flights. The pursuit begins at t = 1 s."""

from dataclasses import replace

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.core.geometry.frames import from_euler
from tests.results.flights import PURSUIT_START, edit, scenario, steps, write

SETTINGS = scenario()
FLIGHT = list(steps(SETTINGS, pursuit=300))
NAMES = SETTINGS.observers.names


def changed(flight, during, change):
    """Return the flight with `change(step)` in place of those steps of the pursuit."""
    return [change(step) if index - PURSUIT_START in during else step for index, step in enumerate(flight)]


def missed(flight, during, name):
    return edit(flight, during, name, measurement=None, sighting=None, detections=())


def turned_away(flight, during, name):
    def turn(step):
        away = replace(step.truth[name], world_from_body=from_euler(0.0, -1.2, 0.0))
        odometry = replace(step.sensors[name].odometry, world_from_body=away.world_from_body)
        sensors = replace(step.sensors[name], odometry=odometry)
        return replace(step, truth={**step.truth, name: away}, sensors={**step.sensors, name: sensors})

    return missed(changed(flight, during, turn), during, name)


def stalled(flight, during, name):
    def stall(step):
        sensors = {key: value for key, value in step.sensors.items() if key != name}
        return replace(step, sensors=sensors, outputs={key: step.outputs[key] for key in sensors})

    return changed(flight, during, stall)


def silenced(flight, during):
    return changed(
        flight, during, lambda step: replace(step, packets=[replace(p, arrival_t=None) for p in step.packets])
    )


def diverging(flight, during):
    """The error grows by 1 m each second."""
    start_t = flight[PURSUIT_START + during[0]].t
    for name in NAMES:
        flight = edit(
            flight,
            during,
            name,
            estimate=lambda o: replace(o.estimate, position=o.estimate.position + (o.estimate.t - start_t)),
        )
    return flight


@pytest.mark.parametrize("turn", [range(20, 45), range(120, 145)], ids=["long before", "just before"])
def test_a_loss_in_a_hard_turn_is_not_put_before_the_real_cause(turn, tmp_path):
    flight = stalled(turned_away(FLIGHT, turn, "obs0"), range(150, 300), "obs1")
    summary = write(tmp_path, SETTINGS, flight)
    assert summary.misses["out_of_view"] == 25
    assert summary.causes[0].startswith("From 16.0 s to 30.9 s obs1 had no usable frame"), summary.causes
    assert summary.cause_times_s[0] == pytest.approx(16.0)


def test_trouble_that_harmed_no_gate_is_not_told(tmp_path):
    flight = diverging(silenced(missed(FLIGHT, range(20, 50), "obs0"), range(150, 300)), range(170, 300))
    summary = write(tmp_path, SETTINGS, flight)
    assert [gate.metric for gate in summary.failed_gates] == ["position_rmse_m"]
    assert summary.causes[0].startswith("From 16.0 s to 30.9 s obs0, obs1 and obs2 heard no teammate")
    assert not any("detector" in cause for cause in summary.causes)


def test_a_brief_cause_comes_before_the_lasting_loss_that_it_set_off(tmp_path):
    flight = turned_away(stalled(FLIGHT, range(100, 125), "obs2"), range(125, 300), "obs2")
    first, second, *_ = write(tmp_path, SETTINGS, flight).causes
    assert "obs2 had no usable frame" in first and "out of the view of obs2" in second


def test_trouble_that_was_there_all_along_is_not_what_changed(tmp_path):
    def askew(output):
        return replace(
            output.measurement, bearing=from_euler(0, 0, np.radians(3)) @ output.measurement.bearing
        )

    flight = stalled(edit(FLIGHT, range(300), "obs0", measurement=askew), range(150, 300), "obs1")
    first, second = write(tmp_path, SETTINGS, flight).causes
    assert "obs1 had no usable frame" in first and "the bearings of obs0" in second


def test_a_radio_that_sends_less_often_than_the_camera_runs_is_not_down(tmp_path):
    seldom = changed(FLIGHT, {k for k in range(300) if k % 4}, lambda step: replace(step, packets=()))
    summary = write(tmp_path, SETTINGS, diverging(seldom, range(170, 300)))
    assert not summary.passed and "teammate" not in " ".join([*summary.causes, *summary.warnings])


def test_observers_that_fly_home_have_left_and_their_reason_and_battery_are_given(tmp_path):
    def drained(step):
        return replace(
            step, sensors={name: replace(each, battery=0.21) for name, each in step.sensors.items()}
        )

    flight = changed(FLIGHT, range(200, 300), drained)
    for name in NAMES[:2]:
        flight = edit(flight, range(200, 300), name, state=MissionState.RETURN, reason="its battery is low")
    summary = write(tmp_path, SETTINGS, flight)
    assert summary.metrics["min_observers_flying"] == 1
    assert summary.causes == (
        "From 21.0 s to 30.9 s obs0 and obs1 had left the pursuit (its battery is low, with 21% of its "
        "charge left). See observers.endurance_s or faults.",
    )
