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
def test_the_formation_keeps_its_headway_from_a_fast_target(speed, settings, distance_m):
    def target(t):
        return CUE + speed * (t - 2 + 2 * math.exp(-t / 2)) * np.array([0, 1, 0])

    team = Team(CUE, "safety.fence_m=400", "safety.max_speed_m_s=15", *settings)
    team.fly(24, target)
    assert np.linalg.norm(team.positions - target(team.t), axis=1).mean() == pytest.approx(
        distance_m, abs=0.3
    )


def stretches_for(speeds):
    """The formation's size in each tenth of a second, for a target with these speeds."""
    headway = Headway(PursuitSettings())
    return [
        headway.stretch(Estimate(step / 10, CUE, np.array([speed, 0.0, 0.0])))
        for step, speed in enumerate(speeds)
    ]


def test_the_room_outlasts_half_a_minute_between_dashes_and_is_given_up_within_two_minutes():
    after_the_dash = stretches_for([8.5] * 50 + [1] * 1200)[50:]
    assert after_the_dash[300] > 1.25 and after_the_dash[-1] == 1


def test_one_wild_velocity_does_not_widen_the_formation():
    assert max(stretches_for([4] * 50 + [40] + [4] * 5)) == 1
