"""A calibrated camera and its lens, which map pixels to rays and back, in OpenCV's conventions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.frames import angle_between
from sttr_sitl.core.stamped import Array

PlanePoints = NDArray[np.complex128]
"""Points (n,) on the image plane at focal length 1. Each is the complex number x + iy."""

_TABLE_SAMPLES = 1 << 15
"""The length of the table that inverts radial distortion. Its error is far below a thousandth of a pixel."""
_WIDEST_PINHOLE_RAD = math.radians(85)
"""That table ends at this angle from the axis, short of the tangent's pole."""
_WIDEST_FISHEYE_RAD = math.radians(150)
"""For a fisheye it ends here, past the half-angle of any real one."""
_MAX_ITERATIONS = 30
"""Bounds the iteration that inverts tangential distortion. Real lenses need only a few."""
_CONVERGED = 1e-9
"""That iteration stops at a step this small on the plane, which is about a millionth of a pixel."""
_TINY = 1e-300
"""Keeps the optical axis from dividing zero by zero."""


@dataclass(frozen=True)
class Camera:
    """A camera's intrinsics, in pixels. The centre of the top left pixel is (0, 0)."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    """The coefficients (k1, k2, p1, p2[, k3[, k4, k5, k6]]), or (k1, k2, k3, k4) for a fisheye."""
    fisheye: bool = False
    """True for the equidistant model, in place of the radial-tangential one."""
    xi: float = 0.0
    """The unified (Mei) model's mirror parameter, or 0 for none. See `unified`."""

    @classmethod
    def ideal(cls, width: int, height: int, horizontal_fov: float) -> "Camera":
        """Return a centred pinhole with square pixels, and that field of view in rad."""
        focal = width / 2 / math.tan(horizontal_fov / 2)
        return cls(width, height, fx=focal, fy=focal, cx=(width - 1) / 2, cy=(height - 1) / 2)

    def unified(self, xi: float) -> "Camera":
        """Return the camera whose parameters in Mei's unified model are these, with fx and fy as γ₁ and γ₂.

        They are rescaled by 1 + ξ, so that fx and fy stay the pixels per rad at the centre.
        """
        return replace(self._rescaled(1 + xi), xi=xi)

    def as_stated(self) -> "Camera":
        """Return the parameters as a calibration file states them, which undoes `unified`."""
        return replace(self._rescaled(1 / (1 + self.xi)), xi=0.0) if self.xi else self

    def _rescaled(self, scale: float) -> "Camera":
        """Return the same camera, described on an image plane that is `scale` times as large."""
        powers = (2, 4, 1, 1, 6)  # of the radius, by which k1, k2, p1, p2 and k3 exceed the first
        distortion = tuple(k / scale**power for k, power in zip(self.distortion, powers, strict=False))
        return replace(self, fx=self.fx / scale, fy=self.fy / scale, distortion=distortion)

    @cached_property
    def matrix(self) -> Array:
        """The camera matrix K, (3, 3)."""
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    @cached_property
    def widest_angle(self) -> float:
        """The angle in rad from the optical axis to the farthest corner of the image."""
        corners = np.array([(u, v) for u in (0.0, self.width - 1) for v in (0.0, self.height - 1)])
        return float(np.arccos(self.rays(corners)[:, 2].min()))

    @cached_property
    def lens(self) -> "Lens | None":
        """The distortion, or None for a pinhole."""
        is_distorted = self.fisheye or self.xi or any(self.distortion)
        return Lens(self.distortion, self.fisheye, self.xi) if is_distorted else None

    def rays(self, pixels: Array) -> Array:
        """Return the unit vectors (n, 3) in the camera frame through pixels (n, 2)."""
        rays = np.ones((len(pixels), 3))
        rays[:, :2] = (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        if self.lens is not None:
            return self.lens.rays(rays[:, 0] + 1j * rays[:, 1])
        return rays / np.sqrt((rays * rays).sum(axis=1, keepdims=True))

    def pixels(self, points: Array) -> Array:
        """Return the pixels (n, 2) of points (n, 3) in the camera frame, which must be within its view."""
        if self.lens is None:
            return points[:, :2] / points[:, 2:] * (self.fx, self.fy) + (self.cx, self.cy)
        plane = self.lens.project(points)
        return np.column_stack([plane.real * self.fx + self.cx, plane.imag * self.fy + self.cy])

    def ray(self, u: float, v: float) -> Array:
        """Return the unit vector (3,) in the camera frame through one pixel."""
        if self.lens is not None:
            return self.rays(np.array([[u, v]], dtype=float))[0]
        x = (u - self.cx) / self.fx
        y = (v - self.cy) / self.fy
        size = math.hypot(x, y, 1.0)
        return np.array([x / size, y / size, 1 / size])

    def span(self, u: float, v: float, width_px: float) -> float:
        """Return the angle in rad across a level line of that many pixels, whose middle is at (u, v)."""
        if self.lens is not None:
            left, right = self.rays(np.array([[u - width_px / 2, v], [u + width_px / 2, v]]))
            return angle_between(left, right)
        to_row = math.hypot((v - self.cy) / self.fy, 1.0) * self.fx
        across = u - self.cx
        return math.atan2(across + width_px / 2, to_row) - math.atan2(across - width_px / 2, to_row)

    def pixel(self, point: Array) -> Array | None:
        """Return the pixel (u, v) of one point in the camera frame, or None if it is outside the image."""
        # A distortion polynomial can fold points from far outside the view back into the image.
        x, y, z = point.tolist()
        if z <= math.cos(self.widest_angle) * math.hypot(x, y, z):
            return None
        if self.lens is None:
            u = x / z * self.fx + self.cx
            v = y / z * self.fy + self.cy
        else:
            u, v = self.pixels(point[None])[0].tolist()
        return np.array([u, v]) if 0 <= u <= self.width - 1 and 0 <= v <= self.height - 1 else None


class Lens:
    """Maps rays to the image plane and back, in any of OpenCV's three models of distortion.

    A ray at an angle θ from the axis lands at a radius of

        fisheye            θ (1 + k₁θ² + k₂θ⁴ + k₃θ⁶ + k₄θ⁸)
        radial-tangential  r (1 + k₁r² + k₂r⁴ + k₃r⁶) / (1 + k₄r² + k₅r⁴ + k₆r⁶), with r = tan θ
        unified            the same, with r = (1 + ξ) sin θ / (cos θ + ξ)

    In the last two it then moves by 2r²p + z²p̄, where z is the undistorted point and p = p₂ + ip₁.

    OpenCV's own inverses are not used: one diverges in the corners of a wide lens, and another stops at 90°
    from the axis.
    """

    def __init__(self, distortion: tuple[float, ...], fisheye: bool, xi: float = 0.0) -> None:
        """The arguments are those of `Camera`."""
        self._fisheye = fisheye
        self._xi = xi
        self._coefficients = (*distortion, *[0.0] * 8)[:8]  # those left out are zero
        p1, p2 = self._coefficients[2:4]
        self._tangential = 0j if fisheye else complex(p2, p1)
        self._table_angles, self._table_radii = self._radius_table()

    @property
    def reach(self) -> float:
        """The largest radius that has a ray. A fitted polynomial often turns back where it had no data."""
        return float(self._table_radii[-1])

    def project(self, points: Array) -> PlanePoints:
        """Return where points (n, 3) of the camera frame land on the plane."""
        across = np.asarray(points[:, 0] + 1j * points[:, 1], np.complex128)
        along = points[:, 2]
        off_axis = np.abs(across)
        plane = across * (self._distorted_radius(np.arctan2(off_axis, along)) / (off_axis + _TINY))
        if not self._tangential:
            return plane
        depths = (along + self._xi * np.hypot(off_axis, along)) / (1 + self._xi)
        return plane + self._tangential_shift(across / depths)

    def rays(self, plane: PlanePoints) -> Array:
        """Return the unit vectors (n, 3) that land on `plane`. Beyond `reach`, the outermost on that side."""
        shift = np.zeros_like(plane)
        for _ in range(_MAX_ITERATIONS):
            radial = plane - shift
            radii = np.abs(radial)
            angles = np.interp(radii, self._table_radii, self._table_angles)
            outward = radial / (radii + _TINY)
            if not self._tangential:
                break
            previous_shift = shift
            shift = self._tangential_shift(outward * self._undistorted_radius(angles))
            if np.abs(shift - previous_shift).max(initial=0) < _CONVERGED:
                break
        across = outward * np.sin(angles)
        return np.column_stack([across.real, across.imag, np.cos(angles)])

    def _radius_table(self) -> tuple[Array, Array]:
        """Return angles from the axis and the radii at which they land, as far as the radius still grows."""
        widest = _WIDEST_FISHEYE_RAD
        if not self._fisheye:
            widest = min(_WIDEST_PINHOLE_RAD + math.asin(min(self._xi, 1)), widest)
        angles = np.linspace(0, widest, _TABLE_SAMPLES)
        with np.errstate(all="ignore"):
            radii = self._distorted_radius(angles)
            grows = np.append(np.diff(radii) > 0, False)
        end = grows.argmin() + 1
        return angles[:end], radii[:end]

    def _undistorted_radius(self, angles: Array) -> Array:
        """Return the radius r at which rays would land with no distortion."""
        return (1 + self._xi) * np.sin(angles) / (np.cos(angles) + self._xi) if self._xi else np.tan(angles)

    def _distorted_radius(self, angles: Array) -> Array:
        """Return the radius at which rays land, before the tangential shift."""
        r = angles if self._fisheye else self._undistorted_radius(angles)
        r2 = r * r
        if self._fisheye:
            k1, k2, k3, k4 = self._coefficients[:4]
            return r * (1 + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4))))
        k1, k2, _, _, k3, k4, k5, k6 = self._coefficients
        return r * (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))

    def _tangential_shift(self, z: PlanePoints) -> PlanePoints:
        """Return how far tangential distortion moves the undistorted points `z`."""
        return z * (z.conj() * (2 * self._tangential) + z * self._tangential.conjugate())
