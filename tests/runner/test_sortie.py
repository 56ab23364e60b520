"""Whole flights from pads far from the cue, past buildings, to a landing."""

import itertools
import math

import sttr_sitl
from sttr_sitl.runner.run import fly

PADS_M = [[-30, 6], [-30, 0], [-30, -6]]
SITE = {
    "duration_s": 6,
    "perception.kind": "synthetic",
    "world.scenery": "open",
    "target.path": "waypoints",
    "target.waypoints": [[0, 0, 10], [12, 0, 10], [13, 0, 10]],
    "target.speed_m_s": 2,
    "observers.pads_m": PADS_M,
    "observers.acquire_timeout_s": 3,
    "safety.keep_out": [
        {"centre_m": [-20, 0], "size_m": [4, 16], "top_m": 14},
        {"centre_m": [18, 0], "size_m": [18, 8], "top_m": 5},
    ],
}


def fly_site(folder, **changes):
    """Return the summary and the steps of a flight whose pursuit ends over a low roof."""
    steps = []
    scenario = sttr_sitl.load_scenario("figure-eight", SITE | changes)
    summary = fly(scenario, "builtin", folder / "run", record=False, on_step=steps.append)
    positions = [[state.position for state in step.truth.values()] for step in steps]
    assert min(math.dist(*pair) for each in positions for pair in itertools.combinations(each, 2)) > 3
    for volume in scenario.safety.keep_out:
        assert min(volume.clearance(position)[1] for each in positions for position in each) > 0.5
    return summary, steps


def test_the_search_begins_at_the_cue_and_all_land_beside_the_roof(tmp_path):
    summary, steps = fly_site(tmp_path)
    first_look = next(step for step in steps if step.phase == "search")
    target = first_look.truth["target"].position
    assert all(math.dist(first_look.truth[name].position, target) < 14 for name in first_look.outputs)
    assert summary.metrics["on_target_fraction"] > 0.95
    assert summary.metrics["landing_error_m"] > 20


def test_each_returns_to_its_own_pad_unless_it_is_ordered_to_land_on_the_way(tmp_path):
    order = {"kind": "land", "observers": ["obs0"], "start_s": 8}
    _, steps = fly_site(tmp_path, **{"mission.end": "return", "faults": [order]})
    ends = [steps[-1].truth[f"obs{index}"].position[:2] for index in range(3)]
    assert any(step.outputs["obs0"].state == "return" for step in steps)
    assert math.dist(ends[0], PADS_M[0]) > 30
    assert math.dist(ends[1], PADS_M[1]) < 1 and math.dist(ends[2], PADS_M[2]) < 1
