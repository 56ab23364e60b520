"""The safety filter on point masses that lag their setpoints, with controllers that try to break it."""

import math

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.airspace import Airspace
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle, obstacles_from, way_to_land
from sttr_sitl.autonomy.pursuit.safety import SafetyFilter
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.autonomy.self_calibration.settings import DataSheet
from sttr_sitl.core.geometry.polygon import Polygon
from sttr_sitl.core.stamped import Odometry, Teammate

DT, LAG_S = 0.1, 0.4


def hovering(*position):
    return Odometry(0.0, np.array(position, float), np.zeros(3), np.eye(3))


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


def fly_alone(safety, start, wish, obstacles=lambda t: [], gps_error=(0, 0, 0), late_steps=2):
    """Return the true path (steps, 3) of a vehicle whose setpoints take effect `late_steps` late."""
    position = np.array(start, float)
    velocity = np.zeros(3)
    setpoints = [np.zeros(3)] * late_steps
    path = []
    for step in range(150):
        t = step * DT
        setpoints.append(
            safety.apply(t, position + gps_error, np.array(wish, float), 0, obstacles(t)).velocity
        )
        velocity += (setpoints.pop(0) - velocity) * DT / LAG_S
        position = position + velocity * DT
        path.append(position)
    return np.array(path)


@pytest.mark.parametrize(("sigma_m", "height_sigma_m"), [(1, 1.5), (2.5, 4)])
def test_the_true_position_stays_in_the_fence_though_the_gps_is_far_off(sigma_m, height_sigma_m):
    settings = SafetySettings(fence_m=30, ceiling_m=25)
    sheet = DataSheet(position_sigma_m=sigma_m, height_sigma_m=height_sigma_m)
    safety = SafetyFilter(settings, Airspace(settings, sheet))
    error = -2.5 * np.array([sigma_m, -sigma_m, height_sigma_m])
    furthest = np.abs(fly_alone(safety, (0, 0, 14), (9, -9, 9), gps_error=error)).max(axis=0)
    assert (furthest <= (30, 30, 25)).all() and (furthest > (28, 28, 24)).all()


@pytest.mark.parametrize("course_deg", range(0, 360, 45))
def test_a_polygon_with_a_notch_and_a_sharp_corner_holds_it(course_deg):
    settings = SafetySettings(fence_corners_m=[(-30, -20), (60, -20), (10, 10), (20, 40), (0, 15), (-30, 40)])
    wish = 12 * np.array([math.cos(math.radians(course_deg)), math.sin(math.radians(course_deg)), 0])
    depths_m = settings.fence.depths(fly_alone(SafetyFilter(settings), (0, 0, 10), wish))
    assert 0 < depths_m.min() < 2


def test_it_stays_further_above_a_volume_than_beside_it_since_a_gps_height_is_worse():
    settings = SafetySettings(keep_out=[{"centre_m": (0, 0), "radius_m": 20, "top_m": 10}])
    safety = SafetyFilter(settings, Airspace(settings, DataSheet(position_sigma_m=1, height_sigma_m=4)))
    assert fly_alone(safety, (0, 0, 30), (0, 0, -3), gps_error=(0, 0, 10))[:, 2].min() == pytest.approx(
        11, abs=0.4
    )


def test_a_slow_computer_brakes_sooner_for_the_fence_and_the_ceiling():
    safety = SafetyFilter(SafetySettings(fence_m=40, ceiling_m=20), latency_s=1.5)
    assert (fly_alone(safety, (0, 0, 5), (12, 0, 3), late_steps=15) <= (40, 40, 20)).all()


@pytest.mark.parametrize("speed", [2, 6])
@pytest.mark.parametrize("course", [(1, 0, 0), (0.6, 0.8, 0)])
def test_a_vehicle_that_is_driven_against_the_fence_steps_aside_in_time(speed, course):
    velocity = speed * np.array(course, float)
    start = np.array([-5.0, 0, 9.5]) - 10 * np.array(course)
    safety = SafetyFilter(SafetySettings(fence_m=20, ceiling_m=10))
    path = fly_alone(safety, (-5, 0, 9.5), velocity, lambda t: [Obstacle(start + velocity * t, velocity)])
    chaser = start + np.outer(np.arange(1, 151) * DT, velocity)
    assert np.linalg.norm(path - chaser, axis=1).min() > 3.3
    assert np.abs(path[:, :2]).max() < 20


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
    assert way_to_land(hovering(0, 1, 12), grounded, 4, 0) == pytest.approx([0, 2, 0])
    assert way_to_land(hovering(0, 5, 12), grounded, 4, 0) is None


@pytest.mark.parametrize(
    ("north_m", "up_m", "north_m_s", "lands"),
    [(3, 12.1, 0, False), (4.5, 12, -2, False), (4.5, 12, 2, True), (0, 17, 0, True)],
)
def test_nor_beside_one_that_is_level_with_it_or_will_stop_too_near(north_m, up_m, north_m_s, lands):
    teammate = Obstacle(np.array([0.0, north_m, up_m]), np.array([0.0, north_m_s, 0]))
    assert (way_to_land(hovering(0, 0, 12), [teammate], 4, 0) is None) == lands


@pytest.mark.parametrize(
    ("start", "grounded"),
    [
        ((18, 0), [(16, 0)]),
        ((19, 19), [(17, 17)]),
        ((0, 0), [(-2, 0), (2, 0)]),
        ((19, 0), [(19, 3), (19, -3), (16, 0)]),
        ((22, 5), []),
    ],
)
def test_one_that_is_hemmed_in_finds_a_spot_inside_the_fence(start, grounded):
    others = [Obstacle(np.array([*each, 0.0]), np.zeros(3)) for each in grounded]
    position = np.array([*start, 12.0])
    for step in range(60):
        velocity = way_to_land(hovering(*position), others, 4, step * DT, fence=Polygon.square(19))
        if velocity is None:
            break
        position += velocity * DT
    assert velocity is None and np.abs(position[:2]).max() < 19
    assert all(math.dist(position[:2], each) > 3.5 for each in grounded)


def test_one_that_has_moved_aside_comes_to_rest_before_its_autopilot_lands_it():
    drifting = Odometry(0.0, np.array([0.0, 0, 12]), np.array([1.5, 0, 0]), np.eye(3))
    assert way_to_land(drifting, [], 4, 5, has_moved_aside=True).tolist() == [0, 0, 0]
    assert way_to_land(hovering(0, 0, 12), [], 4, 5, has_moved_aside=True) is None


def test_one_that_cannot_get_back_inside_the_fence_still_lands():
    assert way_to_land(hovering(500, 0, 12), [], 4, 1, fence=Polygon.square(19)) == pytest.approx([-2, 0, 0])
    assert way_to_land(hovering(500, 0, 12), [], 4, 11, fence=Polygon.square(19)) is None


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
