"""A vehicle that is rocked by hand inside a textured sphere, with its camera on a lever."""

import math

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.core.images import encode_jpeg

_SPHERE_M = 10.0
_LEVER_M = np.array([0.2, 0.0, 0.0])
_OPTICAL = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])


def mount(down_deg=10.0, left_deg=0.0, roll_deg=0.0):
    return Rotation.from_euler("ZYX", [left_deg, down_deg, roll_deg], degrees=True).as_matrix() @ _OPTICAL


class Hand:
    """Rocks the vehicle about each axis by `sizes` times up to 20°, at rates that the seed decides."""

    def __init__(self, seed, body_from_camera, sizes=(1, 1, 1), size=(320, 240), fov_deg=80.0):
        self._rng = rng = np.random.default_rng(seed)
        self._hz = rng.uniform(0.3, 1.1, (3, 2))
        self._phases = rng.uniform(0, math.tau, (3, 2))
        self._sizes = np.radians(10) * np.array(sizes)
        self._body_from_camera = body_from_camera
        texture = cv2.resize(rng.uniform(0, 255, (120, 240)), (1440, 720), interpolation=cv2.INTER_CUBIC)
        self._texture = texture.astype(np.float32)
        u, v = np.meshgrid(*(np.arange(each) - (each - 1) / 2 for each in size))
        rays = np.dstack([u, v, np.full_like(u, size[0] / 2 / math.tan(math.radians(fov_deg) / 2))])
        self._rays = (rays / np.linalg.norm(rays, axis=2, keepdims=True)).astype(np.float32)
        self._noise = rng.normal(0, 2, (size[1] + 50, size[0])).astype(np.float32)

    def attitude(self, t):
        waves = np.sin(math.tau * self._hz * np.reshape(t, (-1, 1, 1)) + self._phases).sum(axis=2)
        return Rotation.from_euler("ZYX", self._sizes * waves)

    def gyro(self, t, period_s=0.004):
        """The mean rates (n, 3) in the body frame over the periods that end at those times, with errors."""
        turns = (self.attitude(np.subtract(t, period_s)).inv() * self.attitude(t)).as_rotvec()
        return turns / period_s + 0.01 + self._rng.normal(0, 0.01, turns.shape)

    def jpeg(self, t):
        (world_from_body,) = self.attitude(t).as_matrix()
        rays = self._rays @ (world_from_body @ self._body_from_camera).T.astype(np.float32)
        x, y, z = cv2.split(_SPHERE_M * rays + (world_from_body @ _LEVER_M).astype(np.float32))
        column = (0.5 - np.arctan2(y, x) / math.tau) * 1440
        row = (0.5 - np.arctan2(z, np.hypot(x, y)) / math.pi) * 720
        grey = cv2.remap(self._texture, column, row, cv2.INTER_LINEAR)
        grey += self._noise[self._rng.integers(50) :][: len(grey)]
        return encode_jpeg(cv2.cvtColor(grey.clip(0, 255).astype(np.uint8), cv2.COLOR_GRAY2BGR), 90)
