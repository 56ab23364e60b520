import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.yaw import YawPlanner
from sttr_sitl.core.geometry.frames import unit
from sttr_sitl.core.stamped import Estimate, Measurement, Odometry

HERE, TEAMMATE = np.array([0.0, 0, 14]), np.array([20.0, 5, 15])


def yaw_after_losing_it_to_the_east(t, age_s):
    planner, odometry = YawPlanner(np.zeros(3)), Odometry(0, HERE, np.zeros(3), np.eye(3))
    planner.yaw(0, "follow", odometry, Estimate(0, np.array([10.0, 0, 10]), np.zeros(3)), None, [])
    north_of_here = Measurement(t - age_s, "obs1", TEAMMATE, np.zeros(3), unit((0, 8, 10) - TEAMMATE))
    return planner.yaw(t, "hold", odometry, None, None, [north_of_here])


def test_it_looks_where_a_teammate_sees_the_target():
    assert yaw_after_losing_it_to_the_east(2, age_s=0.1) == pytest.approx(math.pi / 2)


def test_an_old_sighting_is_ignored():
    assert yaw_after_losing_it_to_the_east(2, age_s=1.5) == 0


def test_a_teammate_that_stares_at_something_else_does_not_stop_the_search():
    assert yaw_after_losing_it_to_the_east(20, age_s=0.1) != yaw_after_losing_it_to_the_east(21, age_s=0.1)
