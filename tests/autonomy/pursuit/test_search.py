"""The search round the cue and after a loss, the leads that draw it aside, and the battery that ends it."""

import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.mission import StateReason
from tests.autonomy.pursuit.point_masses import Team

CUE = np.array([0.0, 0.0, 10.0])


def at_the_cue(t):
    return CUE


def from_cue_m(team):
    """Return how far the middle of the team has been from the cue at each step, on the map."""
    return np.linalg.norm(np.array(team.path).mean(axis=1)[:, :2], axis=1)


@pytest.mark.parametrize("speed", [3, 8])
def test_a_target_that_keeps_its_course_unseen_is_found_where_it_stopped(speed):
    def target(t):
        flown_m = min(speed * max(t - 1, 0), speed * 7 + 80)
        return CUE + flown_m * np.array([-0.6, 0.8, 0])

    team = Team(CUE, "safety.fence_m=300")
    team.fly(8, target)
    team.fly(80 / speed + 2)
    assert team.positions[:, 2].min() > 15, "it flies above the level of the target that it cannot see"
    team.fly(8, target)
    assert team.states == ["follow"] * 3


def test_a_target_far_from_the_cue_is_found_as_the_search_widens():
    team = Team(CUE)
    while team.t < 120 and team.states != ["follow"] * 3:
        team.fly(2, lambda t: np.array([25.0, -50, 10]))
    assert team.states == ["follow"] * 3
    assert team.least_separation_m() > 4


def test_a_search_stays_within_its_radius_and_the_fence():
    team = Team(
        CUE,
        "pursuit.search_radius_m=20",
        "safety.fence_corners_m=[[-50, -50], [18, -50], [18, 50], [-50, 50]]",
    )
    team.fly(30)
    assert 12 < from_cue_m(team).max() < 20 + 10, "the fence pushes the ring aside"
    assert np.array(team.path)[..., 0].max() < 18


@pytest.mark.parametrize("setting", ["pursuit.search_radius_m=0", "pursuit.controller=hover"])
def test_a_team_that_is_not_to_roam_waits_above_the_target(setting):
    team = Team(CUE, setting)
    team.fly(25)
    assert from_cue_m(team).max() < 0.5
    assert team.positions[:, 2] == pytest.approx([10 + 2.08 + 4.5] * 3, abs=0.1)


def test_a_box_that_one_camera_always_sees_far_ahead_does_not_lead_the_team_away():
    team = Team(CUE, "pursuit.search_radius_m=1")
    team.fly(28, false_box=(-25, 0, -3))
    assert 5 < from_cue_m(team).max() < 30
    assert from_cue_m(team)[-1] < 3


def test_nor_does_one_that_takes_the_place_of_a_target_that_has_just_been_lost():
    team = Team(CUE, "pursuit.search_radius_m=100")
    team.fly(4, at_the_cue)
    team.fly(16, false_box=(-13, 0, -2))  # The star begins a second later.
    assert from_cue_m(team).max() < 40


def test_a_new_cue_takes_the_team_off_its_target_and_to_another():
    team = Team(CUE)
    team.fly(2, at_the_cue)
    assert team.states == ["follow"] * 3
    for pilot in team.pilots.values():
        pilot.take_cue(np.array([70.0, 0, 10]))
    team.fly(8, at_the_cue)
    assert team.states == ["search"] * 3
    team.fly(14, lambda t: np.array([72.0, 3, 11]))
    assert team.states == ["follow"] * 3


def test_one_whose_battery_runs_low_goes_home_in_time_and_the_rest_close_up():
    def target(t):
        return CUE + np.array([2 * t, 0, 0])

    def battery(name, t):
        return math.ceil(100 - t / (0.7 if name == "obs1" else 20)) / 100

    team = Team(CUE)
    home = team.positions[1, :2]
    while team.t < 70 and team.states[1:2] != ["land"]:
        team.fly(1, target, battery=battery)
    assert team.decisions["obs1"].status.reason == StateReason.AT_PAD
    assert team.positions[1, :2] == pytest.approx(home, abs=1)
    assert 0.15 < battery("obs1", team.t + 5) < 0.35
    first, second = team.positions[[0, 2], :2] - target(team.t)[:2]
    assert abs(first @ second) < 0.15 * np.linalg.norm(first) * np.linalg.norm(second)


def test_after_a_loss_the_ring_widens_before_a_target_that_turned_unseen_is_beneath_it():
    team = Team(CUE)
    team.fly(3, at_the_cue)
    team.fly(2.4)
    level_m = np.linalg.norm(team.positions[:, :2], axis=1)
    assert level_m.min() > 11.3
    team.fly(15, at_the_cue)
    assert np.linalg.norm(team.positions - CUE, axis=1) == pytest.approx([10] * 3, abs=0.2)
