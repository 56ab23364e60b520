"""Where the pads lie, and that flights keep apart and inside the fence from take-off to landing."""

import itertools
import math

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario

HOVER = "target.path=hover"


def scenario_with(*overrides):
    return load_scenario("figure-eight", ["perception.kind=synthetic", *overrides])


def pads_and_cue(tmp_path, *overrides):
    """Return the pads, the target's first, and the cue."""
    scenario = scenario_with(*overrides)
    config = onboard_config(scenario)
    return make_layout(scenario, config, tmp_path).pads, config.cue


def true_paths(tmp_path, *overrides):
    """Fly, and return every step's true positions (steps, vehicles, 3), the target's first."""
    scenario = scenario_with(*overrides)
    steps = []
    fly(scenario, "builtin", tmp_path / "run", record=False, one_process=True, on_step=steps.append)
    names = ("target", *scenario.observers.names)
    paths = np.array([[step.truth[name].position for name in names] for step in steps])
    assert paths[:, :, 2].max(axis=0).min() > 5 and paths[-1, :, 2].max() < 0.5
    return paths


def closest_m(paths):
    pairs = itertools.combinations(paths.transpose(1, 0, 2), 2)
    return min(np.linalg.norm(one - other, axis=1).min() for one, other in pairs)


def test_pads_that_have_room_lie_under_the_formation(tmp_path):
    pads, cue = pads_and_cue(tmp_path)
    radius_m = 10 * math.cos(math.radians(12))
    for pad, angle in zip(pads[1:], np.radians([0, 120, 240]), strict=True):
        assert pad.position[:2] - cue[:2] == pytest.approx(
            radius_m * np.array([np.cos(angle), np.sin(angle)])
        )


@pytest.mark.parametrize(
    ("overrides", "from_target_m", "reach_m"),
    [
        (["target.cue_error_m=10"], 4.5, 149),
        (["target.cue_error_m=8", "sensors.profile=poor", "observers.count=5"], 10.25, 149),
        (["pursuit.standoff_m=2", "observers.count=6"], 4.5, 149),
        (["pursuit.standoff_m=4", "safety.fence_m=8", "observers.count=6"], 4.5, 7),
        (["sensors.profile=gps", "safety.fence_m=13"], 6.5, 9.5),
    ],
)
def test_pads_keep_clear_of_the_target_each_other_and_the_fence(tmp_path, overrides, from_target_m, reach_m):
    for seed in range(12):
        (target, *pads), cue = pads_and_cue(tmp_path, HOVER, f"seed={seed}", *overrides)
        assert min(math.dist(pad.position[:2], target.position[:2]) for pad in pads) >= from_target_m
        assert min(math.dist(a.position, b.position) for a, b in itertools.combinations(pads, 2)) >= 4.5
        assert max(np.abs(pad.position[:2]).max() for pad in pads) <= reach_m
        for pad in pads:
            east, north = (cue - pad.position)[:2]
            assert math.cos(pad.yaw - math.atan2(north, east)) == pytest.approx(1)


def test_given_pads_stay_where_they_are_whatever_the_cue(tmp_path):
    given = [[-36, -3], [-33, -11], [4.5, 0]]
    for seed in range(3):
        (_, *pads), _ = pads_and_cue(tmp_path, HOVER, f"seed={seed}", f"observers.pads_m={given}")
        assert np.array([pad.position[:2] for pad in pads]) == pytest.approx(np.array(given), abs=1e-12)


@pytest.mark.parametrize(
    ("third", "reason"),
    [
        ("", "pads_m: should hold one pad for each of the 3 observers .* not 2"),
        ("[20, 3]", r"pads_m.2: the pad at \(20, 3\) is 3 m from obs0's pad, and must be 4.5 m"),
        ("[0, -2]", "pads_m.2: .* is 2 m from the target's pad"),
        ("[-151, 0]", "pads_m.2: .* is outside the fence of 150 m"),
        ("[0, 149.5]", "pads_m.2: .* is too near to the fence of 150 m. It must lie 1 m inside"),
        ("[50, 51]", "pads_m.2: .* is inside or under safety.keep_out.0"),
        ("[50, 53.25]", "pads_m.2: .* is only 0.25 m from safety.keep_out.0"),
    ],
)
def test_a_given_pad_with_no_room_is_refused(tmp_path, third, reason):
    roof = "safety.keep_out=[{centre_m: [50, 50], radius_m: 3, bottom_m: 5}]"
    with pytest.raises(InputError, match=reason):
        pads_and_cue(tmp_path, HOVER, roof, f"observers.pads_m=[[20, 0], [20, 10], {third}]")


def test_a_pad_does_not_move_under_a_keep_out_volume(tmp_path):
    roof = "safety.keep_out=[{centre_m: [6, 0], size_m: [6, 4], bottom_m: 5}]"
    pads, _ = pads_and_cue(tmp_path, HOVER, "target.cue_error_m=0", "pursuit.standoff_m=2", roof)
    assert all(pad.position[0] < 3 or abs(pad.position[1]) > 2 for pad in pads)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        (["safety.fence_m=9"], r"fence_m: obs0 would take off 9\.8 m east and 0\.0 m north .* fence of 9 m"),
        (["safety.fence_m=3", "pursuit.standoff_m=2"], "fence_m: a fence of 3 m has no room for obs0's pad"),
        (
            ["safety.fence_m=12", "sensors.position_sigma_m=5"],
            "fence_m: 12 m leaves no room .* 13.5 m inside",
        ),
        (["safety.ceiling_m=12", "sensors.profile=poor"], "ceiling_m: 12 m leaves no room .* over 12.75 m"),
        (
            ["safety.ceiling_m=5", "safety.floor_m=6"],
            "ceiling_m: 5 m leaves no room to fly above safety.floor_m",
        ),
    ],
)
def test_a_flight_with_no_room_is_refused_before_anything_is_written(tmp_path, overrides, reason):
    with pytest.raises(InputError, match=reason):
        fly(
            scenario_with(HOVER, "target.cue_error_m=0", *overrides),
            "builtin",
            tmp_path / "run",
            one_process=True,
        )
    assert not (tmp_path / "run").exists()


def test_the_take_off_is_clear_of_the_target_when_the_cue_is_a_standoff_wrong(tmp_path):
    assert closest_m(true_paths(tmp_path, "seed=25", HOVER, "target.cue_error_m=10", "duration_s=1")) > 3


def test_observers_with_an_ordinary_gps_stay_under_a_low_ceiling(tmp_path):
    paths = true_paths(
        tmp_path, "seed=1", HOVER, "sensors.profile=gps", "safety.ceiling_m=12", "duration_s=2"
    )
    assert paths[:, 1:, 2].max() < 12


def test_observers_that_the_target_leaves_at_the_fence_stay_apart_and_inside_until_they_have_landed(tmp_path):
    away = "target={path: waypoints, waypoints: [[0, 0, 12], [30, 30, 12]], speed_m_s: 3}"
    paths = true_paths(tmp_path, "seed=2", away, "observers.count=4", "safety.fence_m=16", "duration_s=9")
    assert np.abs(paths[:, 0, :2]).max() > 18, "the target did not leave the fence"
    assert closest_m(paths) > 3
    assert np.abs(paths[:, 1:, :2]).max() < 16
