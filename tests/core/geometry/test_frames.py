import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.core.geometry.frames import from_euler, from_quaternion, to_quaternion


def test_rotations_agree_with_scipy():
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    for rotation in Rotation.concatenate([Rotation.random(200, rng=np.random.default_rng(0)), half_turns]):
        matrix, quaternion = rotation.as_matrix(), rotation.as_quat(scalar_first=True)
        assert from_quaternion(2 * quaternion) == pytest.approx(matrix)
        assert abs(to_quaternion(matrix) @ quaternion) == pytest.approx(1)
        assert from_euler(*rotation.as_euler("xyz")) == pytest.approx(matrix)
