"""Polygons, against hand-worked answers and OpenCV's own test of a point."""

import cv2
import numpy as np
import pytest

from sttr_sitl.core.geometry.polygon import Polygon

ELL = [(0, 0), (20, 0), (20, 10), (10, 10), (10, 20), (0, 20)]


@pytest.mark.parametrize("corners", [ELL, ELL[::-1], [*ELL, ELL[0]], [ELL[0], *ELL]])
def test_either_direction_and_repeated_corners_give_one_polygon(corners):
    polygon = Polygon(corners)
    assert polygon.area_m2 == 300
    assert len(polygon.corners) == 6
    points = np.array([(5, 4, 99), (15, 14, 0), (7, 6, 0), (23, -4, 0), (20, 5, 0), (5, 10, 0)])
    assert polygon.depths(points) == pytest.approx([4, -4, 5, -5, 0, 5])
    assert polygon.contains(points).tolist() == [True, False, True, False, True, True]


def test_depths_agree_with_opencv_on_stars():
    rng = np.random.default_rng(0)
    for _ in range(10):
        angles = np.linspace(0, 2 * np.pi, 17)[:-1]
        corners = rng.uniform(5, 50, (16, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
        points = rng.uniform(-60, 60, (100, 2))
        expected = [cv2.pointPolygonTest(corners.astype(np.float32), tuple(point), True) for point in points]
        assert Polygon(corners).depths(points) == pytest.approx(expected, abs=1e-3)


def test_the_nearest_edges_lead_inward():
    polygon = Polygon(ELL)
    inward, depths = polygon.nearest_edges(np.array([1.0, 2.0, 7.0]), within_m=3)
    assert inward.tolist() == [[1, 0], [0, 1]]
    assert depths.tolist() == [1, 2]
    inward, depths = polygon.nearest_edges(np.array([23.0, -4.0]), within_m=1)
    assert inward == pytest.approx(np.array([[-0.6, 0.8]]))
    assert depths.tolist() == [-5]
    assert polygon.nearest_edges(np.array([20.0, 5.0]), within_m=1)[0].tolist() == [[-1, 0]]
    assert len(polygon.nearest_edges(np.array([5.0, 5.0]), within_m=1)[1]) == 0


def test_a_leg_that_cuts_a_concave_corner_is_not_inside():
    starts = np.array([(18, 8), (5, 5), (4, 14), (30, 30)])
    ends = np.array([(8, 18), (5, 5), (14, 4), (31, 31)])
    cuts, rests, passes, outside = Polygon(ELL).leg_depths(starts, ends)
    assert (cuts, rests, passes) == pytest.approx((0, 5, np.sqrt(2)))
    assert outside < 0


@pytest.mark.parametrize(
    ("corners", "cause"),
    [
        ([], "at least 3"),
        ([(0, 0), (1, 1), (0, 0)], "at least 3"),
        ([(0, 0), (1, 1), (2, 2)], "cross or touch"),
        ([(0, 0), (10, 10), (10, 0), (0, 10)], "corners 0 and 2"),
        ([(0, 0), (10, 0), (10, 10), (5, 0), (0, 10)], "cross or touch"),
    ],
)
def test_corners_that_make_no_polygon_are_refused(corners, cause):
    with pytest.raises(ValueError, match=cause):
        Polygon(corners)
