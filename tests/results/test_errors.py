import numpy as np
import pytest

from sttr_sitl.formats.logs import Track
from sttr_sitl.results.errors import accuracy, rmse, velocity_lag

TIMES = np.arange(400) / 10


def velocity(times):
    return np.column_stack([5 * np.cos(0.5 * times), 4 * np.sin(times), np.zeros(len(times))])


def test_rmse_is_over_lengths():
    assert rmse(np.array([[3.0, 4, 0], [0, 0, 0]])) == pytest.approx(12.5**0.5)
    assert rmse(np.zeros((0, 3))) is None


@pytest.mark.parametrize("lag", [-0.2, 0.0, 0.137, 1.5])
def test_a_known_lag_is_found_through_noise(lag):
    times = np.tile(TIMES[20:-20], 3)
    noisy = velocity(times - lag) + np.random.default_rng(0).normal(0, 0.1, (len(times), 3))
    assert velocity_lag(times, noisy, TIMES, velocity(TIMES)) == pytest.approx(lag, abs=0.005)


def test_a_steady_target_has_no_lag():
    assert velocity_lag(TIMES, np.ones((400, 3)), TIMES, np.ones((400, 3))) is None


def test_accuracy_interpolates_and_leaves_out_what_the_truth_does_not_cover():
    truth = Track(np.array([0.0, 2.0]), np.array([[0.0, 0, 0], [4, 0, 0]]), np.array([[2.0, 0, 0]] * 2))
    found = accuracy(np.array([0.5, 9.0]), np.array([[1.0, 3, 4], [99, 0, 0]]), np.zeros((2, 3)), truth)
    assert (found.position_rmse_m, found.velocity_rmse_m_s, found.median_position_error_m) == (5, 2, 5)
