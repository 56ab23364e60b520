"""Whole flights in which an observer loses its GPS over a roof, and has to land blind."""

import pytest

import sttr_sitl
from sttr_sitl.runner.run import fly

ROOF = {"centre_m": [10, 0], "size_m": [10, 10], "top_m": 5}
OVER_THE_ROOF = {
    "duration_s": 12,
    "perception.kind": "synthetic",
    "world.scenery": "open",
    "target.path": "hover",
    "observers.count": 2,
    "observers.pads_m": [[20, 0], [-10, 0]],
    "mission.fly_out": True,
    "safety.keep_out": [ROOF],
    "faults": [{"kind": "gps-loss", "observers": ["obs0"], "start_s": 4}],
}


@pytest.mark.parametrize("sim", ["builtin", pytest.param("gazebo", marks=pytest.mark.gazebo)])
def test_it_makes_for_open_ground_before_the_autopilot_lands_it(tmp_path, sim):
    steps = []
    scenario = sttr_sitl.load_scenario("figure-eight", OVER_THE_ROOF)
    summary = fly(scenario, sim, tmp_path, record=False, on_step=steps.append)
    assert summary.error is None
    (roof,) = scenario.safety.keep_out
    lost = next(step for step in steps if step.sensors and step.sensors["obs0"].gps_lost)
    assert lost.t - summary.pursuit_s[0] == pytest.approx(4, abs=1)
    assert roof.level_clearance(lost.truth["obs0"].position)[1] < 0
    assert "lost its GPS" in lost.outputs["obs0"].reason
    assert not any(step.sensors["obs1"].gps_lost for step in steps if step.sensors)
    assert summary.metrics["min_flight_separation_m"] > 3  # The nearest open ground is beneath the target.
    end = steps[-1].truth["obs0"].position
    assert end[2] < 1 and roof.level_clearance(end)[1] > 3
