"""The mission's states, the quorum, and where an observer waits while it has no estimate to trust."""

import itertools

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.mission import Guidance, MissionState, MissionStatus, Supervisor, has_quorum
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.core.stamped import Estimate, Odometry, Teammate

CUE, PAD, STILL = np.array([0.0, 0, 10]), np.array([10.0, 0, 0]), np.zeros(3)


def waiting_height_m(crossing):
    """After a minute's search with `poor` heights. `crossing` gives an untrusted estimate's from its own."""
    guidance = Guidance("a", ("a", "b"), CUE, PursuitSettings(), height_sigma_m=4, memory_s=100)
    position, searching = PAD + CUE, MissionStatus(MissionState.SEARCH, "", 0.0)
    for t in np.arange(600) / 10:
        estimate = crossing and Estimate(t, np.array([0, 0, crossing(position[2])]), STILL, trusted=False)
        odometry = Odometry(t, position, STILL, np.eye(3))
        position = position + 0.1 * guidance.velocity(t, searching, odometry, estimate, {}, PAD)
    return position[2]


def test_bearings_that_cross_on_a_climbing_teammate_do_not_raise_the_wait():
    assert waiting_height_m(lambda own_m: own_m) == pytest.approx(waiting_height_m(None))


def test_bearings_that_cross_on_the_target_lower_it():
    assert waiting_height_m(None) > 24
    assert waiting_height_m(lambda _: 8) == pytest.approx(8 + 2.08 + 4.5, abs=0.01)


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


def heard_at(t):
    return Teammate(t, np.zeros(3), np.zeros(3))


@pytest.mark.parametrize("count", range(2, 7))
def test_of_two_parts_of_a_team_exactly_one_flies_on_and_never_the_smaller(count):
    team = [f"obs{index}" for index in range(count)]
    for size in range(1, count):
        for part in map(set, itertools.combinations(team, size)):
            flying = set()
            for name in team:
                mates = {n: heard_at(10 if (n in part) == (name in part) else 5) for n in team if n != name}
                flying |= {name} if has_quorum(name, team, mates, 10) else set()
            assert flying in (part, set(team) - part) and 2 * len(flying) >= count


def test_those_never_heard_of_do_not_count():
    assert has_quorum("d", list("abcde"), {"e": heard_at(10)}, 10)
