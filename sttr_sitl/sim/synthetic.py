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
"""A box's height over its width. It is that of the shipped airframes, seen from 12° above."""
_WIDTH_SIGMA = 0.1
"""The σ of the error in the logarithm of a box's width. The shipped detector is a little better at 12 px."""
_WIDTH_MEMORY_S = 2.5
"""The correlation time of that error, which changes with the background and the aspect."""


def apparent_width_m(airframe: Airframe, line_of_sight: Array) -> float:
    """Return how wide a quadcopter looks along a direction (3,) in its body frame."""
    forward, left, _ = map(abs, line_of_sight.tolist())
    spread = (forward + left) / math.hypot(forward, left) if forward or left else 1.0
    return airframe.width_m + 2 * airframe.rotor_offset_m * (spread - 1)


class SyntheticDetector:
    """Makes one camera's boxes and flow for one vehicle from its true position, with noise and misses."""

    def __init__(
        self, camera: Camera, noise: SyntheticSettings, period_s: float, rng: np.random.Generator
    ) -> None:
        self._camera = camera
        self._noise = noise
        self._rng = rng
        self._width_error = GaussMarkov(_WIDTH_SIGMA, _WIDTH_MEMORY_S, period_s, rng.spawn(1)[0])
        self._previous: Array | None = None
        """The vehicle's true pixel in the frame before, if it was seen there."""

    def look(self, point: Array | None, width_m: float) -> Sighting | None:
        """Return this frame's sighting of a vehicle that looks `width_m` wide, or None if it is not seen.

        `point` (3,) is the vehicle in the camera frame, in m, or None for a camera that sees nothing.
        """
        noise = self._noise
        previous = self._previous
        self._previous = None
        centre_draws, flow_draws = self._rng.standard_normal((2, 2))
        missed = self._rng.random() < noise.miss
        width_error = float(self._width_error.step())
        if point is None or missed or (pixel := self._camera.pixel(point)) is None:
            return None
        span = width_m / length(point)
        if self._camera.fx * span < noise.smallest_px:
            return None
        # A pixel spans less of an angle toward the picture's edge.
        pixel_span = self._camera.span(pixel[0], pixel[1], width_px=1.0)
        width_px = span * math.exp(width_error) / pixel_span
        self._previous = pixel
        u, v = (pixel + noise.pixel_sigma * centre_draws).tolist()
        box = Detection(u, v, width=width_px, height=width_px * _HEIGHT_PER_WIDTH, score=1.0)
        if previous is None:
            return Sighting(box, sigma_px=noise.pixel_sigma)
        flow = pixel - previous + noise.flow_sigma * flow_draws
        return Sighting(box, sigma_px=noise.pixel_sigma, flow=flow, flow_sigma_px=noise.flow_sigma)
