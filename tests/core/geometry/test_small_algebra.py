"""The quick forms for one small vector or matrix, against NumPy's and SciPy's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.core.geometry.frames import cross_product, to_rotvec
from sttr_sitl.core.geometry.vectors import largest_eigenvalue

TURNS = Rotation.random(20, random_state=0)


@pytest.mark.parametrize("angle", [0.0, 1e-9, 0.3, 2.0, np.pi - 1e-6])
def test_a_rotation_gives_back_its_rotation_vector(angle):
    for rotvec in TURNS.apply([angle, 0, 0]):
        assert to_rotvec(Rotation.from_rotvec(rotvec).as_matrix()) == pytest.approx(rotvec, abs=1e-12)


def test_the_cross_product_is_numpy_s():
    a, b = np.random.default_rng(0).normal(size=(2, 3))
    assert cross_product(a, b) == pytest.approx(np.cross(a, b))


@pytest.mark.parametrize(
    "eigenvalues", [(3, 0, 0), (0.1, 0.9, 2), (1, 1, 0), (1, 1, 1), (0, 0, 0), (-3, -2, -1)]
)
def test_the_largest_eigenvalue_is_found_whichever_are_equal(eigenvalues):
    for turn in TURNS.as_matrix():
        matrix = turn @ np.diag(eigenvalues) @ turn.T
        assert largest_eigenvalue(matrix) == pytest.approx(max(eigenvalues), abs=1e-7)
