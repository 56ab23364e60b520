"""The boxes or the circle that cover an outline hold all of it, and little else."""

import math

import numpy as np
import pytest

from sttr_sitl.core.geometry.cover import cover
from sttr_sitl.core.geometry.polygon import Polygon


def covered(footprints, points):
    inside = np.zeros(len(points), bool)
    for each in footprints:
        offsets = np.abs(points - each.centre_m)
        inside |= (offsets <= np.array(each.size_m) / 2 + 1e-5).all(axis=1)
        inside |= np.linalg.norm(offsets, axis=1) <= each.radius_m + 1e-5
    return inside


def test_a_square_building_is_one_box_an_ell_is_two_and_a_ring_is_a_circle():
    (box,), excess_m = cover(Polygon([(0, 0), (8, 0), (8, 4), (0, 4)]), slack_m=1, most=12)
    assert (box.centre_m, box.size_m, excess_m) == ((4, 2), (8, 4), 0)
    ell = Polygon([(0, 0), (20, 0), (20, 7), (9, 7), (9, 20), (0, 20)])
    boxes, _ = cover(ell, slack_m=1, most=12)
    assert len(boxes) == 2 and sum(math.prod(each.size_m) for each in boxes) == pytest.approx(ell.area_m2)
    ring = [(5 + 9 * math.cos(angle), 9 * math.sin(angle)) for angle in np.arange(36) * math.tau / 36]
    (circle,), _ = cover(Polygon(ring), slack_m=1, most=12)
    assert (*circle.centre_m, circle.radius_m) == pytest.approx((5, 0, 9))


@pytest.mark.parametrize("seed", range(6))
def test_any_outline_is_wholly_covered_and_the_excess_is_as_stated(seed):
    rng = np.random.default_rng(seed)
    angles = (np.arange(7) + rng.random(7)) * math.tau / 7
    polygon = Polygon(rng.uniform(3, 30, (7, 1)) * np.column_stack([np.cos(angles), np.sin(angles)]))
    footprints, excess_m = cover(polygon, slack_m=1, most=12)
    points = np.vstack([polygon.corners, rng.uniform(-35, 35, (5000, 2))])
    inside = covered(footprints, points)
    assert len(footprints) <= 12
    assert inside[polygon.contains(points)].all()
    assert -polygon.depths(points[inside]).min() <= excess_m + 0.5
