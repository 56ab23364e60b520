"""Flights among `world.obstacles`, with and without a map of them."""

import math
from pathlib import Path

import numpy as np
import pytest

from sttr_sitl.config.settings import dump_settings
from sttr_sitl.core.errors import InputError
from sttr_sitl.onboard.settings import load_companion_settings
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.live.settings import Ports, companion_settings
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.replay import replay
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.survey import surveyed_obstacles

HOVER = ("target.path=hover", "target.cue_error_m=0")
TREE = "world.obstacles=[{kind: tree, centre_m: [41.125, 27.375], radius_m: 3, top_m: 16.625}]"
IN_THE_WAY = (
    "target={path: waypoints, waypoints: [[0, 0, 10], [0, 40, 10]], speed_m_s: 3, cue_error_m: 0}",
    "world.obstacles=[{kind: building, centre_m: [10.5, 11], size_m: [3, 3], top_m: 20}]",
    "duration_s=8",
)
"""obs0 flies north at 9.8 m east, straight at this building."""


def scenario_with(*overrides):
    return load_scenario("figure-eight", ["perception.kind=synthetic", "world.scenery=open", *overrides])


def flown(folder, *overrides):
    return fly(scenario_with(*overrides), "builtin", folder, one_process=True)


def test_without_a_map_an_observer_hits_what_is_in_its_way(tmp_path):
    summary = flown(tmp_path, *IN_THE_WAY)
    failed = {gate.metric: gate for gate in summary.failed_gates}
    assert "obs0 hit a building" in failed["collisions"].name
    assert failed["min_obstacle_distance_m"].value < 0
    assert any("past the edge of world.obstacles.0 (a building). See safety.map" in c for c in summary.causes)


def test_with_a_map_it_flies_round_and_a_replay_is_told_the_same(tmp_path):
    steps = {"flown": [], "replayed": []}
    scenario = scenario_with(*IN_THE_WAY, "safety.map=surveyed")
    summary = fly(scenario, "builtin", tmp_path / "run", one_process=True, on_step=steps["flown"].append)
    gates = {gate.metric: gate for gate in summary.gates}
    assert gates["min_obstacle_distance_m"].value > 1
    assert not {"collisions", "min_keep_out_distance_m"} & set(gates)
    assert steps["flown"][-1].truth["obs0"].position[1] > 14, "it did not get past the building"
    replay(tmp_path / "run", tmp_path / "replay", on_step=steps["replayed"].append)
    setpoints = [[step.outputs["obs0"].setpoint for step in each] for each in steps.values()]
    velocities = [[setpoint.velocity.tolist() for setpoint in each if setpoint] for each in setpoints]
    assert velocities[0] == velocities[1]


def test_an_obstacle_hides_the_target_from_synthetic_perception(tmp_path):
    wall = "world.obstacles=[{kind: building, centre_m: [5, 0], size_m: [1, 4], top_m: 30}]"
    summary = flown(tmp_path, *HOVER, wall, "duration_s=3", "observers.acquire_timeout_s=1")
    occluded = {name: misses["occluded"] for name, misses in summary.misses_by_observer.items()}
    assert occluded == {"obs0": pytest.approx(30, abs=1), "obs1": 0, "obs2": 0}
    assert any("a building at (6, 0) hid the target from obs0" in cause for cause in summary.causes)


def test_the_team_is_told_the_survey_with_a_margin_and_never_the_true_place():
    own = "safety.keep_out=[{centre_m: [90, 0], radius_m: 1}]"
    assert onboard_config(scenario_with(TREE)).settings.safety.keep_out == ()
    scenario = scenario_with(TREE, own, "safety.map=surveyed", "world.survey_sigma_m=0.4")
    config = onboard_config(scenario)
    users, told = config.settings.safety.keep_out
    (stated,) = surveyed_obstacles(scenario)
    assert (users,) == scenario.safety.keep_out
    assert (told.centre_m, told.radius_m, told.top_m) == (stated.centre_m, 4, stated.top_m + 1)
    assert not any(true in repr(config) for true in ("41.125", "27.375", "16.625", "17.625"))
    assert config.cue.tolist() == onboard_config(scenario_with()).cue.tolist()


def test_a_live_program_gets_the_same_volumes_and_its_config_takes_no_map(tmp_path):
    scenario = load_scenario("figure-eight", [TREE, "safety.map=surveyed"])
    config = onboard_config(scenario)
    given = companion_settings(scenario, config, "obs1", Ports(1, 2), "tcp://127.0.0.1:3", 4, Path("/key"))
    (file := tmp_path / "obs1.yaml").write_text(dump_settings(given))
    assert load_companion_settings(file).safety.keep_out == config.settings.safety.keep_out != ()
    with pytest.raises(InputError, match=r"safety\.map: only a scenario has obstacles to survey"):
        load_companion_settings(file, ["safety.map=surveyed"])


def test_a_pad_that_was_not_given_moves_clear_of_an_obstacle(tmp_path):
    scenario = scenario_with(
        *HOVER, "world.obstacles=[{kind: tree, centre_m: [10, 0], radius_m: 3, top_m: 9}]"
    )
    _, moved, *others = make_layout(scenario, onboard_config(scenario), tmp_path).pads
    assert 4.5 <= math.dist(moved.position[:2], (10, 0)) < 4.8
    assert [np.hypot(*pad.position[:2]) for pad in others] == pytest.approx([9.78, 9.78], abs=0.01)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ([TREE, "observers.pads_m=[[9, 0], [41, 29], [0, 9]]"], r"pads_m.1: .* world.obstacles.0 \(a tree\)"),
        (
            [TREE.replace("41.125, 27.375", "1, 1")],
            r"obstacles.0 \(a tree\): the target would take off inside",
        ),
        ([TREE, "world.file=site.sdf"], "world.obstacles: they are drawn as part of the scenery"),
        ([TREE.replace("radius_m: 3, ", "")], "world.obstacles.0: give size_m for a box, or radius_m"),
        ([TREE.replace("tree", "pylon")], "obstacles.0.kind: should be 'building', 'tree' or 'mast'"),
        ([TREE.replace(", top_m: 16.625", "")], "world.obstacles.0.top_m: needs a value"),
    ],
)
def test_a_site_that_cannot_be_flown_is_refused_before_anything_is_written(tmp_path, overrides, reason):
    with pytest.raises(InputError, match=reason):
        flown(tmp_path / "run", *HOVER, *overrides)
    assert not (tmp_path / "run").exists()


def test_a_map_with_more_volumes_than_an_observer_takes_is_refused():
    volume = {"centre_m": [50, 50], "radius_m": 1, "top_m": 5}
    site = {"world.obstacles": [volume | {"kind": "mast"}] * 300, "safety.keep_out": [volume] * 101}
    with pytest.raises(
        InputError, match=r"safety\.map: .* make 401 volumes, and an observer takes at most 400"
    ):
        load_scenario("figure-eight", site | {"safety.map": "surveyed"})
