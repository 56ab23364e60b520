"""The safety filter on point masses that lag their setpoints, with controllers that try to break it."""

import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.obstacles import obstacles_from, way_to_clear_ground, way_to_land
from sttr_sitl.autonomy.pursuit.safety import SafetyFilter
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.core.stamped import Odometry, Teammate

DT, LAG_S = 0.1, 0.4


def simulate(starts, wish, settings, heard_every=1, seconds=15):
    positions = np.array(starts, float)
    velocities, filters = np.zeros_like(positions), [SafetyFilter(settings) for _ in starts]
    path, asked = [], []
    for step in range(round(seconds / DT)):
        t = step * DT
        if step % heard_every == 0:
            heard = [Teammate(t, p.copy(), v.copy()) for p, v in zip(positions, velocities, strict=True)]
        commands = np.array(
            [
                each.apply(
                    t, positions[i], wish(i, positions), 0.0, obstacles_from(heard[:i] + heard[i + 1 :], t)
                ).velocity
                for i, each in enumerate(filters)
            ]
        )
        velocities += (commands - velocities) * DT / LAG_S
        positions += velocities * DT
        path.append(positions.copy())
        asked.append(commands)
    return np.array(path), np.array(asked)


@pytest.mark.parametrize("heard_every", [1, 10])
@pytest.mark.parametrize("seed", range(3))
def test_observers_that_charge_at_each_other_stay_apart(seed, heard_every):
    rng = np.random.default_rng(seed)
    starts = [
        (20 * math.cos(a), 20 * math.sin(a), rng.uniform(9, 11)) for a in np.arange(4) * 1.57 + rng.random(4)
    ]
    path, _ = simulate(starts, lambda i, p: 5 * (p[i - 2] - p[i]), SafetySettings(), heard_every)
    gaps = [np.linalg.norm(path[:, i] - path[:, j], axis=1).min() for i in range(4) for j in range(i)]
    assert 3 < min(gaps) < 8


@pytest.mark.parametrize("wish", [(99, 0, 0), (-99, 99, -99), (0, -99, 99), (math.nan, 0, 0)])
def test_the_fence_floor_ceiling_speed_and_acceleration_hold(wish):
    settings = SafetySettings(fence_m=40, ceiling_m=20, floor_m=3, max_speed_m_s=9, max_acceleration_m_s2=5)
    path, asked = simulate([(0, 0, 10)], lambda *_: np.array(wish, float), settings)
    assert np.abs(path[..., :2]).max() <= 40
    assert path[..., 2].min() >= 3 and path[..., 2].max() <= 20
    assert np.linalg.norm(asked, axis=2).max() <= 9 + 1e-9
    assert np.linalg.norm(np.diff(asked, axis=0), axis=2).max() <= 5 * DT + 1e-9


def test_a_safe_wish_passes_unchanged():
    _, asked = simulate(
        [(0, 0, 10), (0, 17, 10)], lambda *_: np.array([5.0, 0, 0]), SafetySettings(), seconds=3
    )
    assert asked[-1] == pytest.approx(np.array([[5, 0, 0]] * 2))


def test_a_long_silent_teammate_is_avoided_at_every_height():
    silent, safety = [Teammate(-10.0, np.array([20.0, 0, 10]), np.zeros(3))], SafetyFilter(SafetySettings())
    position = np.array([0.0, 0, 18])
    for step in range(100):
        wish = np.array([5.0, 0, 0])
        position = (
            position
            + DT * safety.apply(step * DT, position, wish, 0, obstacles_from(silent, step * DT)).velocity
        )
    assert 12 < position[0] < 16


def test_an_observer_does_not_land_on_a_teammate():
    grounded = obstacles_from([Teammate(0.0, np.zeros(3), np.zeros(3))], 0.0)
    assert way_to_clear_ground(np.array([0.0, 1, 12]), grounded, 4) == pytest.approx([0, 2, 0])
    assert way_to_clear_ground(np.array([0.0, 5, 12]), grounded, 4) is None


def test_a_fast_vehicle_brakes_before_its_autopilot_lands_it():
    def ordered(speed, elapsed_s):
        odometry = Odometry(0.0, np.array([0.0, 0, 12]), np.array([speed, 0, -3.0]), np.eye(3))
        return way_to_land(odometry, [], 4, elapsed_s)

    assert ordered(12, 0).tolist() == [0, 0, 0]
    assert ordered(1, 1) is None
    assert ordered(12, 10) is None, "a vehicle that cannot stop must still land"


@pytest.mark.parametrize("stopped_at_m", [6, 9, 12])
def test_a_teammate_that_fell_silent_at_speed_is_avoided_for_good_wherever_it_stopped(stopped_at_m):
    silent, safety = (
        [Teammate(-600.0, np.array([0.0, 0, 10]), np.array([6.0, 0, 0]))],
        SafetyFilter(SafetySettings()),
    )
    teammate, position = np.array([stopped_at_m, 0, 10]), np.array([30.0, 20, 10])
    for step in range(150):
        wish, t = teammate - position, step * DT
        position = position + DT * safety.apply(t, position, wish, 0, obstacles_from(silent, t)).velocity
        assert math.dist(position, teammate) > 4


def test_a_teammate_that_px4_had_to_stop_is_avoided_where_it_came_to_rest():
    # The last report and the resting place of an observer whose program was killed on real PX4.
    silent = [Teammate(-600.0, np.array([-6.6, 7.6, 13.2]), np.array([-4.8, -5.2, -0.9]))]
    teammate, position = np.array([-20.0, -4.5, 12.1]), np.array([-35.0, -15, 12])
    safety = SafetyFilter(SafetySettings())
    for step in range(150):
        wish, t = teammate - position, step * DT
        position = (
            position + DT * safety.apply(t, position, wish, 0, obstacles_from(silent, t, True)).velocity
        )
        assert math.dist(position, teammate) > 4
