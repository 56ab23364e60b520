import math

import cv2
import numpy as np
import pytest

from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.optics import Optics, pinhole_for, rendered_camera
from sttr_sitl.sim.sensor_errors import SensorErrors
from tests.core.geometry.lenses import FOLDING, IDEAL, LENSES, WIDE_FISHEYE, opencv_pixels


def expose(camera, picture, noise=0.0, seed=0):
    settings = CameraSettings(noise=noise, jpeg_quality=100)
    return Optics(camera, settings, np.random.default_rng(seed)).expose(0.0, picture)


def white(camera):
    pinhole = pinhole_for(camera)
    return np.full((pinhole.height, pinhole.width, 3), 255, np.uint8)


@pytest.mark.parametrize("camera", [*LENSES.values(), WIDE_FISHEYE], ids=[*LENSES, "wide"])
def test_a_rendered_spot_lands_where_opencv_projects_it(camera):
    pinhole = pinhole_for(camera)
    assert pinhole == Camera(pinhole.width, pinhole.height, pinhole.fx, pinhole.fx, *centre_of(pinhole))
    points = np.array([[0.0, 0.0, 1], [0.55, -0.35, 1], [-0.6, 0.4, 1], [0.1, 0.45, 1]])
    points = np.vstack([points, [[2.5, 0.3, 1]]]) if camera is WIDE_FISHEYE else points
    v, u = np.mgrid[: pinhole.height, : pinhole.width].astype(np.float32)
    rays = np.dstack([u - pinhole.cx, v - pinhole.cy, np.full_like(u, pinhole.fx)])
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    cosines = (rays @ (points / np.linalg.norm(points, axis=1, keepdims=True)).T).max(axis=2)
    picture = (250 * np.exp((cosines - 1) / 0.005**2)).round().astype(np.uint8)
    image = expose(camera, cv2.cvtColor(picture, cv2.COLOR_GRAY2RGB)).image[..., 1]
    for expected in opencv_pixels(camera, points):
        left, top = expected.astype(int) - 20
        moments = cv2.moments(image[top : top + 41, left : left + 41])
        found = left + moments["m10"] / moments["m00"], top + moments["m01"] / moments["m00"]
        assert found == pytest.approx(expected, abs=0.1)


def centre_of(camera):
    return (camera.width - 1) / 2, (camera.height - 1) / 2


@pytest.mark.parametrize("name", LENSES)
def test_the_render_fills_the_lens_to_its_corners(name):
    assert expose(LENSES[name], white(LENSES[name])).image.min() >= 250


def test_a_wide_fisheye_is_black_past_72_degrees_and_its_render_is_bounded():
    picture = white(WIDE_FISHEYE)
    row = expose(WIDE_FISHEYE, picture).image[238, :, 1]
    edge = opencv_pixels(WIDE_FISHEYE, [math.tan(math.radians(72)), 0, 1])[0, 0]
    lit = np.flatnonzero(row > 128)
    assert (lit[0], lit[-1]) == pytest.approx((2 * 321 - edge, edge), abs=1)
    assert len(lit) == lit[-1] - lit[0] + 1
    assert max(picture.shape) <= 2048


def test_corners_that_have_no_ray_are_black():
    image = expose(FOLDING, white(FOLDING)).image
    assert image[0, 0].max() < 5 and image[-1, -1].max() < 5 and image[0, 320].min() > 250


def test_noise_has_its_size_and_the_image_is_its_jpeg():
    frame = expose(IDEAL, white(IDEAL) // 2, noise=6.0)
    grey = cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY)
    assert grey.mean() == pytest.approx(127, abs=0.2)
    assert grey.std() == pytest.approx(6 * math.hypot(0.299, 0.587, 0.114), rel=0.03)
    assert np.array_equal(
        cv2.imdecode(np.frombuffer(frame.jpeg, np.uint8), cv2.IMREAD_COLOR_RGB), frame.image
    )


def test_a_mount_error_turns_in_more_of_the_world_and_no_smear():
    scenario = load_scenario("figure-eight-gps", {"sensors.mount_sigma_deg": 3})
    camera = scenario.camera.model()
    rendered = rendered_camera(scenario, camera)
    u, v = np.meshgrid(np.arange(rendered.width) - rendered.cx, np.arange(rendered.height) - rendered.cy)
    ramps = np.rint(128 + np.dstack([u, v, u]) / 4).astype(np.uint8)  # each pixel says where it is
    corners = np.array([[0, 0], [639, 0], [0, 479], [639, 479]])
    for name in scenario.observers.names:
        errors = SensorErrors(scenario, name).camera
        picture = errors.picture(ramps, np.zeros(3), camera)
        sources = (picture[corners[:, 1], corners[:, 0], :2] - 128.0) * 4 + (camera.cx, camera.cy)
        shown = camera.pixels(errors.apparent(camera.rays(sources), np.zeros(3), camera))
        assert np.abs(shown - corners).max() < 4


def test_a_camera_with_no_errors_is_rendered_with_no_margin():
    scenario = load_scenario("figure-eight")
    assert rendered_camera(scenario, scenario.camera.model()) == scenario.camera.model()
