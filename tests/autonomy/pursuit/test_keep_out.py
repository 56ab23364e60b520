"""Keep-out volumes: their distances, the way round them, and what a flight and `check` make of them."""

import numpy as np
import pytest

import sttr_sitl
from sttr_sitl.autonomy.pursuit.detour import Navigator
from sttr_sitl.autonomy.pursuit.obstacles import way_to_open_ground
from sttr_sitl.autonomy.pursuit.safety import SafetyFilter
from sttr_sitl.autonomy.pursuit.settings import KeepOut, SafetySettings
from sttr_sitl.core.stamped import Odometry
from sttr_sitl.runner.run import fly

WALL, MAST = (
    KeepOut(centre_m=(0, 0), size_m=(1, 12), top_m=20),
    KeepOut(centre_m=(0, 0), radius_m=3, bottom_m=5),
)


@pytest.mark.parametrize(
    ("volume", "point", "normal", "distance"),
    [
        (WALL, (3.5, 10, 5), (0.6, 0.8, 0), 5),
        (WALL, (-3.5, 2, 24), (-0.6, 0, 0.8), 5),
        (WALL, (0.1, 2, 0.1), (1, 0, 0), -0.4),
        (MAST, (0, -5, 10), (0, -1, 0), 2),
        (MAST, (1, 0, 1), (0, 0, -1), 4),
    ],
)
def test_the_clearance_is_the_distance_to_the_surface(volume, point, normal, distance):
    found = volume.clearance(np.array(point, float))
    assert [*found[0], found[1]] == pytest.approx([*normal, distance])


@pytest.mark.parametrize("volume", [WALL, MAST, KeepOut(centre_m=(0, 0), size_m=(1, 90))])
@pytest.mark.parametrize("north", [0, 2])
def test_a_volume_in_the_way_is_flown_round(volume, north):
    safety, goal = SafetyFilter(SafetySettings(keep_out=(volume,))), np.array([20.0, north, 10])
    position, velocity, clearances = np.array([-20.0, north, 10]), np.zeros(3), []
    navigator = Navigator(safety.airspace)
    for step in range(250):
        wanted = navigator.steer(step / 10, position, goal - position)
        velocity += (safety.apply(step / 10, position, wanted, 0, []).velocity - velocity) / 4
        position = position + velocity / 10
        clearances.append(volume.clearance(position)[1])
    assert min(clearances) > 0.7 and position == pytest.approx(goal, abs=0.1)


def way_from(position, *volumes):
    return way_to_open_ground(
        Odometry(0, np.array(position, float), np.zeros(3), np.eye(3)), volumes, [], time_s=4
    )


def test_the_way_to_open_ground_gains_room_and_never_leads_through_a_volume():
    velocity = way_from((-3, 0, 10), WALL)
    assert np.linalg.norm(velocity) == pytest.approx(4) and velocity[2] == 0
    assert WALL.level_clearance((-3, 0, 10) + 4 * velocity)[1] >= 15
    behind = KeepOut(centre_m=(-5, 0), size_m=(1, 90))
    assert abs(way_from((-2.5, 0, 10), WALL, behind)[1]) > 3


@pytest.mark.parametrize(("position", "volume"), [((-16, 0, 10), WALL), ((0, 0, 4), MAST)])
def test_ground_is_open_far_from_a_volume_and_beneath_one(position, volume):
    assert not way_from(position, volume).any()


def test_a_team_follows_round_a_mast_and_one_that_starts_inside_a_volume_fails(tmp_path):
    short = ["perception.kind=synthetic", "duration_s=12"]
    mast = "safety.keep_out=[{centre_m: [10, 1], radius_m: 1, bottom_m: 11.9}]"
    free = []
    fly(
        sttr_sitl.load_scenario(overrides=short),
        "builtin",
        tmp_path / "free",
        record=False,
        on_step=free.append,
    )
    assert any(np.hypot(*step.truth["obs0"].position[:2] - (10, 1)) < 1 for step in free)
    summary = sttr_sitl.run("figure-eight", tmp_path / "round", overrides=[*short, mast], record=False)
    assert summary.metrics["min_keep_out_distance_m"] > 0.5 and summary.metrics["following_fraction"] > 0.95
    hall = "safety.keep_out=[{centre_m: [0, 0], size_m: [200, 200]}]"
    summary = sttr_sitl.run(
        "figure-eight", tmp_path / "in", overrides=[*short, "duration_s=1", hall], record=False
    )
    assert "min_keep_out_distance_m" in [gate.metric for gate in summary.failed_gates]


def test_check_names_the_volume_that_the_target_flies_through():
    volumes = "safety.keep_out=[{centre_m: [90, 0], radius_m: 1}, {centre_m: [0, 0], radius_m: 2}]"
    (finding,) = (
        each
        for each in sttr_sitl.check(overrides=["duration_s=6", volumes]).findings
        if each.topic == "keep-out"
    )
    assert (
        finding.status == "problem"
        and "safety.keep_out.1" in finding.evidence
        and "keep_out.0" not in finding.evidence
    )
