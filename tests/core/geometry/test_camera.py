import math

import numpy as np
import pytest

from sttr_sitl.core.geometry.camera import Camera
from tests.core.geometry.lenses import FOLDING, IDEAL, LENSES, WIDE_FISHEYE, grid, opencv_pixels


@pytest.mark.parametrize("name", LENSES)
def test_every_pixel_has_the_ray_that_opencv_projects_onto_it(name):
    camera, pixels = LENSES[name], grid(LENSES[name])
    rays = camera.rays(pixels)
    assert np.linalg.norm(rays, axis=1) == pytest.approx(1)
    assert opencv_pixels(camera, rays) == pytest.approx(pixels, abs=1e-4)
    assert camera.pixels(7 * rays) == pytest.approx(opencv_pixels(camera, rays), abs=1e-8)


def test_the_field_of_view_runs_from_edge_to_edge():
    x, _, z = IDEAL.ray(639.5, 239.5)
    assert math.degrees(math.atan2(x, z)) == pytest.approx(40)


@pytest.mark.parametrize("camera", [*LENSES.values(), WIDE_FISHEYE])
def test_the_principal_point_looks_along_the_axis(camera):
    assert camera.ray(camera.cx, camera.cy) == pytest.approx([0, 0, 1])
    assert camera.pixel(np.array([0, 0, 3.0])) == pytest.approx([camera.cx, camera.cy])
    assert camera.pixel(np.array([0, 0, -3.0])) is None


def test_a_fisheye_sees_behind_its_own_plane():
    camera, angle = Camera(640, 480, 180.0, 180.0, 320.0, 240.0, (0.0,) * 4, fisheye=True), math.radians(100)
    direction = np.array([math.sin(angle), 0, math.cos(angle)])
    assert camera.pixel(direction) == pytest.approx([320 + 180 * angle, 240])
    assert camera.ray(320 + 180 * angle, 240) == pytest.approx(direction)
    pixels = grid(WIDE_FISHEYE)[17 * 8 : 17 * 9]
    assert WIDE_FISHEYE.pixels(WIDE_FISHEYE.rays(pixels)) == pytest.approx(pixels, abs=1e-4)


def test_what_a_polynomial_folds_back_into_the_image_is_not_seen():
    outside = np.array([1.3, 0.0, 1.0])
    assert 0 < opencv_pixels(FOLDING, outside)[0, 0] < 640
    assert FOLDING.pixel(outside) is None


def test_corners_past_the_fold_still_point_outwards():
    x, y, z = FOLDING.ray(639, 479)
    assert x > y > 0.3 and z > 0.5
