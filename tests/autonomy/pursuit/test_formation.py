import itertools
import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.formation import place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.autonomy.pursuit.supervisor import Supervisor
from sttr_sitl.core.stamped import Estimate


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


def test_the_supervisor_follows_only_an_estimate_that_has_been_trusted_a_while():
    trusted, untrusted = (Estimate(0, np.zeros(3), np.zeros(3), flag) for flag in (True, False))
    script = [
        (False, trusted, False, "takeoff"), (True, None, False, "search"), (True, trusted, False, "search"),
        (True, trusted, False, "follow"), (True, untrusted, False, "hold"), (True, untrusted, False, "hold"),
        (True, untrusted, False, "hold"), (True, trusted, False, "hold"),
        (True, trusted, False, "follow"), (True, trusted, True, "land"), (True, trusted, False, "land"),
    ]  # fmt: skip
    supervisor = Supervisor()
    statuses = [supervisor.update(0.4 * index, *row[:3]) for index, row in enumerate(script)]
    assert [status.state for status in statuses] == [row[3] for row in script]
    assert "no longer" in statuses[4].reason


@pytest.mark.parametrize(("gap_frames", "held_frames"), [(1, 1), (8, 8), (15, 18)])
def test_following_resumes_at_once_after_a_brief_gap_but_not_after_a_long_one(gap_frames, held_frames):
    supervisor = Supervisor()
    states = [
        supervisor.update(frame / 10, True, Estimate(0, np.zeros(3), np.zeros(3), trusted), False).state
        for frame, trusted in enumerate([True] * 10 + [False] * gap_frames + [True] * 10)
    ]
    assert (states.count("hold"), states[-1]) == (held_frames, "follow")
