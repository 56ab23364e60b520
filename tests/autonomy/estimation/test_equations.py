import math

import numpy as np
import pytest

from sttr_sitl.autonomy.estimation.pseudolinear import bearing_equations, observability_matrix, rate_equations
from sttr_sitl.autonomy.estimation.trust import observability
from tests.autonomy.estimation.scenes import CAMERAS, VELOCITY, fly, line, measure, nodes_for, ticks, views_of


@pytest.mark.parametrize("equations", [bearing_equations, rate_equations])
def test_the_true_state_solves_the_pseudo_linear_equations_of_an_older_view(equations):
    moving = measure(1.0, "a", rate_age_s=0.05, velocity=np.array([-3.0, 6, 1]))
    residual = equations(views_of([moving], 1.08))[0] @ [*line(1.08), *VELOCITY, -1]
    assert np.abs(residual).max() < 2e-3


@pytest.mark.parametrize("elapsed_s", [0.0, 3.0])
def test_theorem_1(elapsed_s):
    def rank(*positions):
        views = views_of([measure(0, "a", position) for position in positions], 0)
        return np.linalg.matrix_rank(observability_matrix(views, elapsed_s), tol=1e-6)

    a, b = CAMERAS["a"], CAMERAS["b"]
    behind, opposite = a + (a - line(0)), line(0) - (a - line(0))
    assert rank(a) == 4
    assert rank(a, behind) == rank(a, behind, opposite) == 5
    assert rank(a, b) == rank(a, behind, b) == 6


def test_one_step_of_bearings_without_rates_leaves_the_velocity_open():
    views = views_of([measure(0, name) for name in CAMERAS], 0)
    views.has_rate[:] = 0
    assert np.linalg.matrix_rank(observability_matrix(views), tol=1e-6) == 3


@pytest.mark.parametrize("angle", [0, 0.1, 1, math.pi / 2, math.pi])
def test_the_measure_of_two_bearings(angle):
    bearings = np.array([[1, 0, 0], [math.cos(angle), math.sin(angle), 0]])
    expected = math.sqrt(1.5) * math.sin(min(angle, math.pi - angle) / 2)
    assert observability(bearings) == pytest.approx(expected, abs=1e-7)


def test_three_perpendicular_bearings_are_the_best():
    assert observability(np.eye(3)) == pytest.approx(1)


def test_stt_r_lags_the_same_at_any_frame_rate():
    def speeding(t):
        return line(t) + np.array([0.25 * t**2, 0, 0])

    def lag_s(step_s):
        last = fly(nodes_for("stt-r"), ticks(4, step_s), lambda t, o: measure(t, o, path=speeding))[-1]
        return (VELOCITY[0] + 0.5 * 4 - last.velocity[0]) / 0.5 + step_s / 2

    assert [lag_s(0.04), lag_s(0.2)] == pytest.approx([lag_s(0.1)] * 2, rel=0.05)
