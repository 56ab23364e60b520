import itertools

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.quorum import has_quorum
from sttr_sitl.core.stamped import Teammate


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
