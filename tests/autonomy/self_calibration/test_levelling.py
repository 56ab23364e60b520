"""What the team learns of its errors in height while it stands on its pads."""

import numpy as np
import pytest

from sttr_sitl.autonomy.messages import Mate, Message, decode, encode
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.levelling import Levelling

HEIGHT_VARIANCE_M2 = 16.0


def said(observer, height_m, on_pad):
    mate = Mate(observer, 0.0, 0, 0, height_m, 0, 0, 0, on_pad=on_pad)
    return decode(encode(Message(0.0, observer, (), (mate,), ())), 3)


def corrections_m(heights_m, on_pads):
    levelling = Levelling(0, pad_sigma_m=2.0, drift_m2_s=0.3)
    assert not levelling.hear([said(*each) for each in zip(range(3), heights_m, on_pads, strict=True)])
    assert levelling.hear([said(0, 1.0, False)]) == on_pads[0]
    prior = Belief(0, np.zeros(34), HEIGHT_VARIANCE_M2 * np.eye(34))
    return levelling.levelled(prior, 0.0).corrections[:, 2]


def test_each_height_is_drawn_toward_the_teams_mean_which_is_left_alone():
    heights_m = np.array([37.0, 25.0, 31.0])
    share_that_is_error = HEIGHT_VARIANCE_M2 / (HEIGHT_VARIANCE_M2 + 2.0**2)
    expected_m = share_that_is_error * (heights_m.mean() - heights_m)
    assert corrections_m(heights_m, [True] * 3) == pytest.approx(expected_m)


@pytest.mark.parametrize(("height_m", "on_pad"), [(8.0, False), (60.0, True)], ids=["flying", "on a tower"])
def test_a_teammate_that_is_not_on_the_same_ground_is_left_out(height_m, on_pad):
    assert corrections_m([2.0, -2.0, height_m], [True, True, on_pad]) == pytest.approx([-1.6, 1.6, 0])


def test_an_observer_that_began_in_the_air_corrects_nothing():
    assert not corrections_m([9.0, -2.0, 3.0], [False, True, True]).any()
