"""Where the camera points in a search."""

import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.leads import LeadKind
from sttr_sitl.autonomy.pursuit.search import Focus
from sttr_sitl.autonomy.pursuit.yaw import YawPlanner
from sttr_sitl.core.stamped import Odometry

STILL = np.zeros(3)
HERE = Odometry(0, np.array([0.0, 0, 14]), STILL, np.eye(3))
FOV = math.radians(80)
TIMES = np.arange(150) / 10


def focus_to_the_north(lead=None):
    north = np.array([0.0, 10, 10])
    return Focus(north, STILL, aim=north, lead=lead, is_worth_moving=True)


def test_it_looks_steadily_at_a_lead():
    planner = YawPlanner(FOV)
    yaws = [planner.search(t, HERE, focus_to_the_north(LeadKind.UNCONFIRMED), 3) for t in TIMES]
    assert yaws == pytest.approx([math.pi / 2] * len(TIMES))


@pytest.mark.parametrize("searchers", [2, 3, 6])
def test_a_team_sweeps_the_whole_sky_between_them_and_none_turns_right_round(searchers):
    planner = YawPlanner(FOV)
    yaws = np.array([planner.search(t, HERE, focus_to_the_north(), searchers) for t in TIMES])
    assert math.tau / searchers < np.ptp(yaws) + FOV < math.tau / searchers + math.radians(65)
    assert np.abs(np.diff(yaws)).max() < 0.08


def test_one_that_is_alone_dwells_and_then_turns_right_round():
    planner = YawPlanner(FOV)
    yaws = [planner.look_alone(t, HERE, focus_to_the_north(), None) for t in TIMES]
    assert yaws[25] == pytest.approx(math.pi / 2)
    assert yaws[-1] - yaws[0] > math.tau
