import itertools
import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.controllers import place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings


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
