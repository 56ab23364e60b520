"""A calibrated camera: pixels to rays and back, in OpenCV's conventions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sttr_sitl.core.geometry.lens import Lens
from sttr_sitl.core.stamped import Array


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels. The centre of the top left pixel is (0, 0)."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    """(k1, k2, p1, p2[, k3[, k4, k5, k6]]), or (k1, k2, k3, k4) for a fisheye."""
    fisheye: bool = False
    """The equidistant model, in place of the radial-tangential one."""
    xi: float = 0.0
    """The unified (Mei) model's mirror parameter, or 0 for none. See `unified`."""

    @classmethod
    def ideal(cls, width: int, height: int, horizontal_fov: float) -> "Camera":
        """A centred pinhole with square pixels, and a field of view in rad."""
        focal = width / 2 / math.tan(horizontal_fov / 2)
        return cls(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)

    def unified(self, xi: float) -> "Camera":
        """The camera for which these are the parameters of Mei's unified model, with fx and fy as γ₁ and γ₂.

        They are rescaled by 1 + ξ, so that fx and fy stay the pixels per rad at the centre.
        """
        return replace(self._rescaled(1 + xi), xi=xi)

    def as_stated(self) -> "Camera":
        """The parameters as a calibration file states them, which undoes `unified`."""
        return replace(self._rescaled(1 / (1 + self.xi)), xi=0.0) if self.xi else self

    def _rescaled(self, scale: float) -> "Camera":
        powers = (2, 4, 1, 1, 6)  # of the radius, by which k1, k2, p1, p2 and k3 exceed the first
        distortion = tuple(k / scale**power for k, power in zip(self.distortion, powers, strict=False))
        return replace(self, fx=self.fx / scale, fy=self.fy / scale, distortion=distortion)

    @cached_property
    def matrix(self) -> Array:
        """K, (3, 3)."""
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    @cached_property
    def widest_angle(self) -> float:
        """The angle from the optical axis to the farthest corner of the image."""
        corners = np.array([(u, v) for u in (0.0, self.width - 1) for v in (0.0, self.height - 1)])
        return float(np.arccos(self.rays(corners)[:, 2].min()))

    @cached_property
    def lens(self) -> Lens | None:
        """The distortion, or None for a pinhole."""
        bent = self.fisheye or self.xi or any(self.distortion)
        return Lens(self.distortion, self.fisheye, self.xi) if bent else None

    def rays(self, pixels: Array) -> Array:
        """Unit vectors (n, 3) in the camera frame through pixels (n, 2)."""
        rays = np.ones((len(pixels), 3))
        rays[:, :2] = (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        if self.lens is not None:
            return self.lens.rays(rays[:, 0] + 1j * rays[:, 1])
        return rays / np.sqrt((rays * rays).sum(axis=1, keepdims=True))

    def pixels(self, points: Array) -> Array:
        """Where points (n, 3) within the camera's view fall, (n, 2)."""
        if self.lens is None:
            return points[:, :2] / points[:, 2:] * (self.fx, self.fy) + (self.cx, self.cy)
        plane = self.lens.project(points)
        return np.column_stack([plane.real * self.fx + self.cx, plane.imag * self.fy + self.cy])

    def ray(self, u: float, v: float) -> Array:
        """The unit vector (3,) in the camera frame through one pixel."""
        return self.rays(np.array([[u, v]], dtype=float))[0]

    def pixel(self, point: Array) -> Array | None:
        """Where one point of the camera frame is seen, or None if it is outside the image."""
        # A distortion polynomial can fold points from far outside the view back into the image.
        if point[2] <= math.cos(self.widest_angle) * math.sqrt(point @ point):
            return None
        pixel = self.pixels(point[None])[0]
        return pixel if 0 <= pixel[0] <= self.width - 1 and 0 <= pixel[1] <= self.height - 1 else None
