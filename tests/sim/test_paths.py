import math

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.target import TargetSettings
from sttr_sitl.sim.paths import path_warnings, target_path


def flown(target, seconds=40, seed=0):
    path = target_path(target, seed)
    return np.array([path.state(t) for t in np.arange(0, seconds, 0.05)]).transpose(1, 0, 2)


def test_the_paper_eight_has_the_papers_velocity():
    path = target_path(load_scenario("paper-eight").target, 0)
    for t in (3.0, 7.5, 12.0, 19.0):
        paper = [-10 * math.sin(t * math.pi / 10), 10 * math.cos(t * math.pi / 5), 0]
        assert path.state(t + path.ramp_s / 2)[1] == pytest.approx(paper, abs=0.05)


def test_the_default_path_peaks_above_5_m_s_and_changes_height():
    positions, velocities, _ = flown(load_scenario().target, 30)
    assert np.linalg.norm(velocities, axis=1).max() > 5
    assert np.ptp(positions[:, 2]) == pytest.approx(4, abs=0.01)


def test_the_paper_square_turns_every_5_s_at_8_m_s():
    path = target_path(load_scenario("paper-square").target, 0)
    sides = [path.state(2.5 + 5 * side)[1][:2] for side in range(5)]
    assert np.array(sides) == pytest.approx(np.array([[0, -8], [-8, 0], [0, 8], [8, 0], [0, -8]]), abs=1e-6)


@pytest.mark.parametrize("kind", ["eight", "square", "random", "waypoints", "hover"])
def test_every_path_starts_from_rest_and_can_be_flown(kind):
    points = ((0, 0, 8), (20, 0, 10), (20, 0, 10), (10, 15, 12))
    _, velocities, accelerations = flown(TargetSettings(path=kind, waypoints=points), seed=4)
    assert np.linalg.norm(velocities[0]) < 0.06
    assert np.linalg.norm(velocities[:, :2], axis=1).max() < 5.9
    assert np.linalg.norm(accelerations, axis=1).max() < 7


def test_a_random_path_follows_its_seed():
    first, again, other = (flown(TargetSettings(path="random"), 5, seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)


def test_a_track_is_flown_from_lift_off_and_held_at_its_end(tmp_path):
    file = tmp_path / "track.csv"
    file.write_text("t,px,py,pz\n100,0,0,0\n105,0,0,5\n115,20,0,5\n120,20,0,0\n")
    path = target_path(TargetSettings(path="track", file=file), 0)
    assert path.state(5 + path.ramp_s / 2)[0] == pytest.approx([10, 0, 5])
    assert path.state(500)[0] == pytest.approx([20, 0, 5])
    file.write_text("t,px,py,pz\n0,0,0,-5\n1,2,0,-5\n")
    with pytest.raises(InputError, match="pz points up"):
        target_path(TargetSettings(path="track", file=file), 0)


def warnings_of(*overrides):
    return path_warnings(load_scenario(overrides=overrides))


@pytest.mark.parametrize(
    ("overrides", "advice"),
    [
        (("target.path=waypoints", "target.waypoints=[[0,0,-12],[8,0,-12]]"), "may be NED"),
        (("target.path=waypoints", "target.waypoints=[[0,0,9],[30,0,-3]]"), "lowest of target.waypoints"),
        (("target.height_m=2", "target.height_swing_m=3"), "target.height_swing_m"),
    ],
)
def test_a_path_that_is_raised_off_the_ground_is_warned_of(overrides, advice):
    (warning,) = warnings_of(*overrides)
    assert "is raised to 0.8 m" in warning and advice in warning


def test_waypoints_that_the_pursuit_does_not_reach_are_warned_of():
    path = "target.path=waypoints", "target.speed_m_s=2", "target.waypoints=[[0,0,5],[20,0,5],[20,40,5]]"
    (warning,) = warnings_of(*path, "duration_s=15")
    assert "cut after 2 of the 3 target.waypoints" in warning and "30.0 s away" in warning
    assert warnings_of(*path, "duration_s=31") == []


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("0,0,0,0 2,0,0,5 24,40,0,5 26,40,0,0", None),
        ("0,0,0,5 60,90,0,5", "cut after 20 s (duration_s), though target.file has 60.0 s"),
        ("0,0,0,0.5 9,30,0,0.5 10,30,0,5 31,50,0,5", "cut by its first 10.0 s, in which it covers 30 m"),
        ("0,0,0,5 8,9,0,0.1 12,18,0,0.1 21,30,0,5", "is raised to 0.8 m"),
        ("0,0,0,5 8,9,0,-3 21,30,0,5", "goes below the ground"),
    ],
)
def test_a_track_that_is_cut_or_raised_is_warned_of_once(tmp_path, rows, expected):
    file = tmp_path / "track.csv"
    file.write_text("\n".join(["t,px,py,pz", *rows.split()]))
    found = warnings_of("target.path=track", f"target.file={file}", "duration_s=20")
    assert [expected in warning for warning in found] == ([True] if expected else [])


ROUTE = [
    {"place_m": (0, 0)},
    {"place_m": (40, 0), "hold_s": 3},
    {"place_m": (40, 48), "speed_m_s": 8},
    {"place_m": (42, 48), "speed_m_s": 8},
    {"place_m": (42, 0), "speed_m_s": 8},
    {"place_m": (42, 0), "height_m": 4},
]


def test_a_route_is_flown_once_with_its_speeds_and_holds_and_within_the_acceleration():
    positions, velocities, accelerations = flown(TargetSettings(path="route", route=ROUTE, speed_m_s=4), 60)
    assert positions[[0, -1]] == pytest.approx(np.array([(0, 0, 10), (42, 0, 4)]), abs=1e-6)
    assert velocities.max(axis=0) == pytest.approx([4, 8, 0], abs=0.01)
    assert velocities.min(axis=0) == pytest.approx([0, -8, -1.5], abs=0.01)
    assert (np.linalg.norm(positions - (40, 0, 10), axis=1) < 1e-6).sum() * 0.05 == pytest.approx(3, abs=0.1)
    assert np.linalg.norm(accelerations, axis=1).max() <= 4.01
    assert np.linalg.norm(positions - (40, 48, 10), axis=1).min() < 0.01


def test_a_route_of_one_stop_is_a_hover_and_a_long_one_is_said_to_be_cut():
    positions, _, _ = flown(TargetSettings(path="route", route=[{"place_m": (3, 4), "height_m": 5}]), 2)
    assert positions == pytest.approx(np.tile((3, 4, 5), (len(positions), 1)))
    (warning,) = path_warnings(load_scenario(overrides={"target.path": "route", "target.route": ROUTE}))
    assert warning.startswith("The target's route is cut after 30 s")
