"""Which new fixes of the target an observer trusts."""

from types import SimpleNamespace

import numpy as np
import pytest

from sttr_sitl.autonomy.knowledge import Probation
from sttr_sitl.core.stamped import Estimate


def passed(probation, steps, *, east_m, last_views_s):
    """Whether a fix passes in each step of 0.1 s. Each camera sees it until its time in `last_views_s`."""
    verdicts = []
    for t in np.array(steps) / 10:
        views = [SimpleNamespace(t=min(t, last_s)) for last_s in last_views_s]
        verdicts.append(probation.passes(Estimate(t, np.array([east_m, 0.0, 5.0]), np.zeros(3)), views))
    return verdicts


def test_one_false_box_that_crosses_a_true_bearing_is_never_trusted():
    assert not any(passed(Probation(), range(6), east_m=0, last_views_s=[0, 9]))


def test_two_cameras_that_keep_seeing_it_are_trusted_soon_and_three_at_once():
    assert passed(Probation(), range(5), east_m=0, last_views_s=[9, 9]) == [False] * 3 + [True] * 2
    assert all(passed(Probation(), range(5), east_m=0, last_views_s=[0, 0, 0]))


@pytest.mark.parametrize(("east_m", "at_once"), [(1, True), (6, False)])
def test_after_a_short_loss_only_a_fix_elsewhere_is_new(east_m, at_once):
    probation = Probation()
    passed(probation, range(5), east_m=0, last_views_s=[9, 9])
    assert not probation.passes(Estimate(0.5, np.zeros(3), np.zeros(3), trusted=False), [])
    assert passed(probation, [12], east_m=east_m, last_views_s=[9, 9]) == [at_once]
