import itertools
import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.controllers import Headway, place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.core.stamped import Estimate
from tests.autonomy.pursuit.point_masses import Team

CUE = np.array([0.0, 0.0, 10.0])


@pytest.mark.parametrize("count", range(2, 7))
def test_any_two_or_more_survivors_re_form_with_crossing_bearings(count):
    for size in range(2, count + 1):
        for flying in itertools.combinations(range(count), size):
            offsets = np.array(
                [place_offset(place_azimuth(i, count, flying), PursuitSettings()) for i in flying]
            )
            assert np.linalg.norm(offsets, axis=1) == pytest.approx(10)
            information = sum(np.eye(3) - np.outer(g, g) for g in offsets / 10)
            assert np.linalg.eigvalsh(information)[0] > 0.9
            assert min(math.dist(a, b) for a, b in itertools.combinations(offsets, 2)) > 9


def test_two_of_three_each_move_only_15_degrees():
    assert np.degrees([place_azimuth(i, 3, [0, 1]) for i in (0, 1)]) == pytest.approx([15, 105])


@pytest.mark.parametrize(
    ("speed", "settings", "distance_m"),
    [
        (5, [], 10),
        (7.5, [], 12),
        (10, [], 13),
        (7.5, ["pursuit.headway_s=0"], 10),
        (7.5, ["pursuit.standoff_m=15"], 15),
    ],
)
def test_the_formation_keeps_its_headway_from_a_fast_target_and_closes_up_after_it_stops(
    speed, settings, distance_m
):
    def target(t):
        flown_s = min(t, 25)
        return CUE + speed * (flown_s - 2 + 2 * math.exp(-flown_s / 2)) * np.array([0, 1, 0])

    team = Team(CUE, "safety.fence_m=400", "safety.max_speed_m_s=15", *settings)
    team.fly(24, target)
    assert np.linalg.norm(team.positions - target(team.t), axis=1).mean() == pytest.approx(
        distance_m, abs=0.3
    )
    team.fly(45, target)
    standoff_m = 15 if distance_m == 15 else 10
    assert np.linalg.norm(team.positions - target(team.t), axis=1) == pytest.approx([standoff_m] * 3, abs=0.2)


def test_one_wild_velocity_does_not_widen_the_formation():
    headway = Headway(PursuitSettings())
    speeds = [4] * 50 + [40] + [4] * 5
    stretches = [
        headway.stretch(Estimate(step / 10, CUE, np.array([speed, 0.0, 0.0])))
        for step, speed in enumerate(speeds)
    ]
    assert max(stretches) == 1
