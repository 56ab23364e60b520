"""Sightings made from the geometry, for runs without images."""

import math

import numpy as np

from sttr_sitl.autonomy.perception.settings import SyntheticSettings
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Array, Detection, Sighting
from sttr_sitl.sim.gauss_markov import GaussMarkov
from sttr_sitl.sim.scene.airframe import Airframe

_HEIGHT_PER_WIDTH = 0.45
"""Of the shipped airframes' boxes, seen from 12° above."""
_STEP = np.array([[-0.5, 0.0], [0.5, 0.0]])
_WIDTH_SIGMA, _WIDTH_MEMORY_S = 0.1, 2.5
"""The error in the logarithm of a box's width. The shipped detector does a little better, at 12 px."""


def apparent_width_m(airframe: Airframe, line_of_sight: Array) -> float:
    """How wide a quadcopter looks along a direction in its body frame. It is widest along an arm."""
    forward, left = abs(line_of_sight[0]), abs(line_of_sight[1])
    spread = (forward + left) / math.hypot(forward, left) if forward or left else 1.0
    return airframe.width_m + 2 * airframe.rotor_offset_m * (spread - 1)


class SyntheticDetector:
    """Sees one vehicle, with noise and misses."""

    def __init__(
        self, camera: Camera, noise: SyntheticSettings, period_s: float, rng: np.random.Generator
    ) -> None:
        self._camera, self._noise, self._rng = camera, noise, rng
        self._width_error = GaussMarkov(_WIDTH_SIGMA, _WIDTH_MEMORY_S, period_s, rng.spawn(1)[0])
        self._previous: Array | None = None

    def look(self, point: Array | None, width_m: float) -> Sighting | None:
        """`point` is the vehicle in the camera frame, or None for a camera that sees nothing."""
        noise, previous, self._previous = self._noise, self._previous, None
        draws, missed = self._rng.standard_normal(4), self._rng.random() < noise.miss
        width_error = float(self._width_error.step())
        if point is None or missed or (pixel := self._camera.pixel(point)) is None:
            return None
        span = width_m / length(point)
        if self._camera.fx * span < noise.smallest_px:
            return None
        # A pixel spans less of an angle toward the picture's edge.
        width = span * math.exp(width_error) / length(np.diff(self._camera.rays(pixel + _STEP), axis=0)[0])
        self._previous = pixel
        u, v = (pixel + noise.pixel_sigma * draws[:2]).tolist()
        box = Detection(u, v, width, width * _HEIGHT_PER_WIDTH, 1.0)
        if previous is None:
            return Sighting(box, noise.pixel_sigma)
        return Sighting(
            box, noise.pixel_sigma, pixel - previous + noise.flow_sigma * draws[2:], noise.flow_sigma
        )
