"""The mission's states, and the quorum."""

import itertools

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.mission import Supervisor, has_quorum
from sttr_sitl.core.stamped import Estimate, Teammate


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
