"""The safety filter's program against SciPy's SLSQP, which takes the balls as they are."""

import numpy as np
import pytest
from scipy.optimize import minimize

from sttr_sitl.autonomy.pursuit.obstacles import Obstacle
from sttr_sitl.autonomy.pursuit.safety import (
    FlightEnvelope,
    HalfSpaces,
    SafetyFilter,
    SafetyLimit,
    nearest_velocity,
)
from sttr_sitl.autonomy.pursuit.settings import SafetySettings


def slack(velocity, envelope, ranks):
    """By how much each limit is kept."""
    return np.concatenate(
        [
            [envelope.max_speed_m_s - np.linalg.norm(velocity), envelope.max_climb_m_s - abs(velocity[2])],
            [envelope.max_change_m_s - np.linalg.norm(velocity - envelope.previous)],
            *(rank.normals @ velocity - rank.bounds for rank in ranks),
        ]
    )


def widest_slack(envelope, ranks):
    """The most by which any velocity keeps all limits. Negative if none does."""
    kept = {"type": "ineq", "fun": lambda x: slack(x[:3], envelope, ranks) - x[3]}
    found = minimize(lambda x: -x[3], [*envelope.previous + 0.01, -30], constraints=kept, method="SLSQP")
    return slack(found.x[:3], envelope, ranks).min()


def test_wherever_a_velocity_keeps_all_limits_the_answer_does():
    rng, safety = np.random.default_rng(0), SafetyFilter(SafetySettings(fence_m=20, ceiling_m=20))
    feasible = fence_alone = 0
    for _ in range(600):
        position = rng.uniform((-20, -20, 2), (20, 20, 20))
        near = [
            Obstacle(position + rng.normal(0, 4, 3), rng.normal(0, 3, 3)) for _ in range(rng.integers(1, 6))
        ]
        envelope = FlightEnvelope(rng.uniform(-1, 1, 3) * (5, 5, 3), rng.choice([0.6, 5, 100]), 8, 3)
        ranks = safety.limits(position, near)
        velocity, gave_way = nearest_velocity(rng.normal(0, 8, 3), envelope, ranks)
        assert slack(velocity, envelope, []).min() > -1e-9
        assert bool(gave_way) == (slack(velocity, envelope, ranks).min() < -1e-4)
        if widest_slack(envelope, ranks) > 0:
            feasible += 1
            assert gave_way == ()
        elif widest_slack(envelope, ranks[:1]) > 0:
            fence_alone += 1
            assert "fence" not in gave_way
    assert feasible > 150 and fence_alone > 50


def test_the_answer_is_the_nearest_to_the_wish():
    wall = HalfSpaces(SafetyLimit.FENCE, np.array([[-1.0, 0, 0]]), np.array([-3.0]))
    velocity, _ = nearest_velocity(np.array([20.0, 20, 0]), FlightEnvelope(np.zeros(3), 99, 5, 3), [wall])
    assert velocity == pytest.approx([3, 4, 0], abs=1e-3)


def test_pressed_against_the_fence_it_keeps_the_fence_and_says_that_separation_gave_way():
    safety, position = SafetyFilter(SafetySettings(fence_m=20)), np.array([19.0, 0, 10])
    for step in range(20):
        pushing = Obstacle(position - (3, 0, 0), np.array([2.0, 0, 0]))
        setpoint = safety.apply(step / 10, position, np.zeros(3), 0.0, [pushing])
    assert setpoint.velocity[0] < 1e-4 and safety.gave_way == ("separation",)
