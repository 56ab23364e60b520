"""Each error of a profile has its stated size, measured in what an observer is given."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import Gyro, Odometry
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.gauss_markov import GaussMarkov
from sttr_sitl.sim.instruments import Instruments, true_camera_rate
from sttr_sitl.sim.sensor_errors import SensorErrors
from sttr_sitl.sim.shutter import CameraErrors
from sttr_sitl.sim.truth import TrueState
from sttr_sitl.sim.world import Snapshot

CAMERA, STILL = Camera.ideal(640, 480, math.radians(80)), np.zeros(3)
# East, north, up (m); heading, pitch, roll (°); the mount's three axes (°); focal length (%); clock (ms).
SIZES = {
    "rtk": [0.02, 0.02, 0.03, 3, 0.5, 0.5, 1, 1, 1, 1, 20],
    "gps": [1, 1, 1.5, 3, 0.5, 0.5, 1, 1, 1, 1, 20],
    "poor": [2.5, 2.5, 4, 8, 1, 1, 2, 2, 2, 3, 60],
}


def measured_errors(scenario):
    """Of each observer, all level and facing north, with the target 10 m ahead and 3 m to the right."""
    names, attitude, mount = (
        scenario.observers.names,
        from_euler(0, 0, math.pi / 2),
        scenario.camera.body_from_camera(),
    )
    truth = dict.fromkeys(names, TrueState(STILL, STILL, attitude))
    truth["target"] = TrueState(np.array([3.0, 10, 0]), STILL, attitude)
    gyros = dict.fromkeys(names, Gyro(np.array([1.0]), np.zeros((1, 3))))
    instruments = Instruments(scenario, CAMERA)
    navigation = {name: instruments.navigation(name, Odometry(1.0, STILL, STILL, attitude)) for name in names}
    sensors, views = instruments.read(
        Snapshot(1.0, truth, gyros, dict.fromkeys(names, mount), {}), navigation, True
    )
    for name in names:
        given, view = sensors[name], views[name]
        assert given.gyro.times[0] == given.odometry.t and (given.body_from_camera == mount).all()
        angles = Rotation.from_matrix(given.odometry.world_from_body).as_euler("ZYX", degrees=True) - (
            90,
            0,
            0,
        )
        turned = Rotation.from_matrix((attitude @ mount).T @ view.world_from_camera).as_rotvec(degrees=True)
        true = (truth["target"].position - attitude @ scenario.camera.offset_m) @ view.world_from_camera
        focal = view.points["target"][0] / view.points["target"][2] / (true[0] / true[2]) - 1
        yield [*instruments.gps_errors()[name], *angles, *turned, 100 * focal, 1000 * (given.odometry.t - 1)]


@pytest.mark.parametrize("profile", SIZES)
def test_each_error_has_its_stated_size_and_each_vehicle_its_own(profile):
    scenario = load_scenario(
        "figure-eight", [f"sensors.profile={profile}", "perception.kind=synthetic", "observers.count=6"]
    )
    errors = np.array(
        [list(measured_errors(scenario.model_copy(update={"seed": seed}))) for seed in range(100)]
    )
    assert np.sqrt((errors**2).mean(axis=(0, 1))) == pytest.approx(SIZES[profile], rel=0.1)
    assert abs(np.corrcoef(errors[:, :-1, 0].ravel(), errors[:, 1:, 0].ravel())[0, 1]) < 0.15


def test_one_size_can_be_set_alone_and_ideal_has_none():
    assert np.array(list(measured_errors(load_scenario("figure-eight")))) == pytest.approx(0, abs=1e-9)
    alone = np.array(list(measured_errors(load_scenario("figure-eight", ["sensors.heading_sigma_deg=5"]))))
    assert (np.abs(alone).max(axis=0) > 1e-9).tolist() == [column == 3 for column in range(11)]


@pytest.mark.parametrize(("profile", "memory_s"), [("gps", 300), ("poor", 100)])
def test_the_errors_wander_with_their_stated_memory(profile, memory_s):
    errors, rows = SensorErrors(load_scenario("figure-eight", [f"sensors.profile={profile}"]), "obs0"), []
    for _ in range(2000):
        errors.step()
        attitude = errors.misreport(Odometry(0, STILL, STILL, np.eye(3))).world_from_body
        rows.append([*errors.position, math.degrees(errors.heading), -math.degrees(attitude[2, 0])])
    memories = 2 * 0.1 * np.square(SIZES[profile][:5]) / np.diff(rows, axis=0).var(axis=0)
    assert memories == pytest.approx([memory_s] * 3 + [300, 60], rel=0.12)


def spot(errors, u, v, rate):
    """The centre and the variances (u, v) of a small spot at (u, v) of the ideal picture."""
    rows, columns = np.mgrid[:480, :640]
    ideal = 255 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 18)
    light = errors.picture(
        np.repeat(ideal[..., None], 3, 2).round().astype(np.uint8), np.array(rate), CAMERA
    )[..., 0]
    centre = np.array([np.average(axis, weights=light) for axis in (columns, rows)])
    return centre, [
        np.average((axis - at) ** 2, weights=light) for axis, at in zip((columns, rows), centre, strict=True)
    ]


def test_a_rolling_shutter_moves_a_late_row_by_the_turn_until_then():
    centre, _ = spot(CameraErrors(readout_s=0.02), 319.5, 419.5, [0, 2.0, 0])  # panning right
    assert centre == pytest.approx([319.5 - CAMERA.fx * 2 * 0.02 * 180 / 480, 419.5], abs=0.15)


def test_the_exposure_blurs_along_the_turn_by_its_length():
    _, sharp = spot(CameraErrors(), 320, 240, [0, 3.0, 0])
    centre, blurred = spot(CameraErrors(exposure_s=0.01), 320, 240, [0, 3.0, 0])
    assert math.sqrt(12 * (blurred[0] - sharp[0])) == pytest.approx(CAMERA.fx * 3 * 0.01, rel=0.06)
    assert (*centre, blurred[1]) == pytest.approx((320, 240, sharp[1]), abs=0.2)


@pytest.mark.parametrize("pixel", [(100, 60), (500, 400), (320, 250)])
def test_the_picture_shows_a_point_where_evaluation_expects_it(pixel):
    errors, rate = CameraErrors(from_euler(0.03, -0.04, 0.02), 1.03, 0.0, 0.035), [1.0, -1.5, 0.5]
    expected = CAMERA.pixels(errors.apparent(CAMERA.ray(*pixel)[None], np.array(rate), CAMERA))[0]
    assert spot(errors, *pixel, rate)[0] == pytest.approx(expected, abs=0.25)
    assert math.dist(expected, pixel) > 5


def test_the_cameras_rate_is_the_derivative_of_its_attitude():
    attitude, mount = Rotation.from_rotvec([[0.3, -0.2, 1.0], [1.2, 0.4, -0.7]])
    body_rate = np.array([0.5, -1.0, 2.0])
    later = attitude * Rotation.from_rotvec(1e-4 * body_rate) * mount
    expected = ((attitude * mount).inv() * later).as_rotvec() / 1e-4
    rate = true_camera_rate(body_rate, attitude.as_matrix(), mount.as_matrix(), gimbal=False)
    assert rate == pytest.approx(expected)


def test_a_gimbal_passes_on_only_the_turn_about_the_vertical():
    attitude = Rotation.from_rotvec([0.3, -0.2, 1.0])
    level_camera = Rotation.from_matrix([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])  # it looks east, with y down
    mount = attitude.inv() * level_camera
    body_rate = attitude.inv().apply([0.5, -1.0, 2.0])
    rate = true_camera_rate(body_rate, attitude.as_matrix(), mount.as_matrix(), gimbal=True)
    assert rate == pytest.approx([0, -2.0, 0])


def test_wandering_noise_keeps_its_size_and_forgets_exponentially():
    noise = GaussMarkov(np.full(20_000, 3.0), memory_s=2.0, dt=0.5, rng=np.random.default_rng(0))
    first = noise.value
    for _ in range(4):
        last = noise.step()
    assert (first.std(), last.std()) == pytest.approx((3, 3), rel=0.02)
    assert np.corrcoef(first, last)[0, 1] == pytest.approx(1 / math.e, abs=0.02)


def test_a_mount_error_turns_what_is_seen_the_other_way():
    turn = Rotation.from_euler("y", 2, degrees=True)  # the true camera looks 2° to the right
    (seen,) = CameraErrors(turn.as_matrix()).apparent(np.array([[0.0, 0, 10]]), STILL, CAMERA)
    assert math.degrees(math.atan2(seen[0], seen[2])) == pytest.approx(-2)
