"""Where an observer waits while it has no estimate to trust."""

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.guidance import Guidance
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.autonomy.pursuit.supervisor import Status
from sttr_sitl.core.stamped import Estimate, Odometry

CUE, PAD, STILL = np.array([0.0, 0, 10]), np.array([10.0, 0, 0]), np.zeros(3)


def waiting_height_m(crossing):
    """After a minute's search with `poor` heights. `crossing` gives an untrusted estimate's from its own."""
    guidance = Guidance("a", ("a", "b"), CUE, PursuitSettings(), height_sigma_m=4, memory_s=100)
    position, searching = PAD + CUE, Status("search", "", 0.0)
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
