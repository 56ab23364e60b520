"""The planner that looks ahead, and the ways round what it cannot get past."""

import itertools
import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.airspace import Airspace, Volumes
from sttr_sitl.autonomy.pursuit.detour import Navigator
from sttr_sitl.autonomy.pursuit.settings import KeepOut, SafetySettings
from sttr_sitl.autonomy.self_calibration.settings import DataSheet
from tests.autonomy.pursuit.point_masses import Team


def eastward(t):
    return np.array([4 * max(t - 1, 0), 0, 10])


@pytest.mark.parametrize(
    "volumes",
    [
        "{centre_m: [45, 8], radius_m: 3}, {centre_m: [60, -8], radius_m: 3}",
        "{centre_m: [70, 4], size_m: [60, 1]}",
        "{centre_m: [70, 5], size_m: [60, 1]}, {centre_m: [70, -5], size_m: [60, 1]}",
    ],
    ids=["trees on both sides", "a long wall", "a street"],
)
def test_the_team_keeps_the_target_in_sight_past_what_is_in_the_formation_s_way(volumes):
    team = Team((0, 0, 10), f"safety.keep_out=[{volumes}]")
    team.fly(30, eastward)
    distances_m = np.linalg.norm(team.positions - eastward(team.t), axis=1)
    assert np.mean(np.array(team.seen_by) >= 2) > 0.97
    assert distances_m.max() < 20
    assert team.least_clearance_m() > 0.8
    assert team.least_separation_m() > 3.5


def test_an_observer_leaves_a_place_from_which_a_wall_hides_a_hovering_target():
    team = Team((0, 0, 10), "safety.keep_out=[{centre_m: [5, 0], size_m: [1, 6]}]")
    team.fly(10, lambda t: np.array([0, 0, 10]))
    assert team.seen_by[0] == 2 and team.seen_by[-1] == 3


def test_two_observers_that_a_street_lines_up_with_the_target_still_cross_their_bearings():
    street = "safety.keep_out=[{centre_m: [70, 5], size_m: [80, 1]}, {centre_m: [70, -5], size_m: [80, 1]}]"
    team = Team((0, 0, 10), street, "observers.count=2")
    team.fly(20, eastward)
    first, second = team.positions - eastward(team.t)
    assert np.linalg.norm(np.cross(first, second)) / math.prod(map(np.linalg.norm, (first, second))) > 0.5


def test_under_a_low_ceiling_it_stands_further_out_to_keep_a_target_above_it_in_view():
    team = Team((0, 0, 8), "safety.ceiling_m=10.5")
    team.fly(10, lambda t: np.array([0, 0, 13]))
    assert np.linalg.norm(team.positions[:, :2], axis=1).min() > 12


def way_between(start, goal, **safety):
    settings = SafetySettings(**safety)
    start, goal = np.array(start, float), np.array(goal, float)
    way = Navigator(Airspace(settings, DataSheet())).plan(start, goal)
    legs = [np.linspace(*ends, 200) for ends in itertools.pairwise(way.points(start, goal))]
    return way, np.insert(np.vstack(legs), 2, max(way.height_m, start[2]), axis=1), settings


@pytest.mark.parametrize(
    ("length_m", "top_m", "goes_over"), [(80, 14, True), (8, 40, False), (80, 1000, False)]
)
def test_a_way_goes_over_a_wall_or_round_it_whichever_is_quicker(length_m, top_m, goes_over):
    wall = {"centre_m": (0, 0), "size_m": (1, length_m), "top_m": top_m}
    way, points, settings = way_between((-15, 0, 10), (15, 0, 10), keep_out=[wall])
    assert (not way.turns) == goes_over
    assert settings.keep_out[0].distances(points).min() >= 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_way_through_a_wood_keeps_its_margin_and_is_not_much_longer_than_the_straight_one(seed):
    centres = np.random.default_rng(seed).uniform(-50, 50, (100, 2))
    trees = [{"centre_m": centre, "radius_m": 2} for centre in centres.tolist()]
    _, points, settings = way_between((-60, 0, 10), (60, 0, 10), keep_out=trees)
    assert min(tree.distances(points).min() for tree in settings.keep_out) >= 0.99
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).sum() < 135


def test_a_way_goes_round_a_notch_in_the_fence():
    corners = [(-40, -40), (40, -40), (40, 40), (5, 40), (5, -10), (-5, -10), (-5, 40), (-40, 40)]
    _, points, settings = way_between((-20, 30, 10), (20, 30, 10), fence_corners_m=corners)
    assert settings.fence.depths(points).min() >= 0.98


@pytest.mark.parametrize("bottom_m", [0, 6])
@pytest.mark.parametrize("shape", [{"size_m": (0.2, 9)}, {"radius_m": 3}, {"size_m": (6, 4), "radius_m": 1}])
def test_a_line_of_sight_is_blocked_exactly_when_a_point_on_it_is_in_the_volume(shape, bottom_m):
    volume = KeepOut(centre_m=(2, -1), bottom_m=bottom_m, top_m=12, **shape)
    starts, ends = np.random.default_rng(0).uniform((-12, -12, 2), (12, 12, 20), (2, 200, 3))
    ends[:20, 2] = starts[:20, 2]
    least_m = volume.distances(np.linspace(starts, ends, 600)).min(axis=0)
    gaps_m = Volumes.of([volume]).least_gaps(starts, ends - starts)
    assert (least_m < 0).sum() > 10
    assert (gaps_m[least_m < 0] < 0).all()
    assert (gaps_m[least_m > 0.4] > 0).all()
