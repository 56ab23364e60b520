"""Lens distortion in OpenCV's three models, between rays and the image plane at focal length 1.

A point of the plane is the complex number x + iy. OpenCV's own inverses are not used: one diverges in the
corners of a wide lens, and another stops at 90° from the axis.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.stamped import Array

Plane = NDArray[np.complex128]

_SAMPLES = 1 << 15
"""In the table that inverts the radial part. Its error is then far below a thousandth of a pixel."""
_WIDEST_PINHOLE, _WIDEST_FISHEYE = math.radians(85), math.radians(150)
"""Where that table ends: short of tan's pole, and past the half-angle of any fisheye."""
_MOST_ITERATIONS, _CONVERGED = 30, 1e-9
"""For the tangential part. Real lenses converge in a few, to a millionth of a pixel."""
_TINY = 1e-300
"""Keeps the optical axis from dividing zero by zero."""


class Lens:
    """Maps rays to the image plane and back. A ray θ from the axis lands at a radius of

    fisheye            θ (1 + k₁θ² + k₂θ⁴ + k₃θ⁶ + k₄θ⁸)
    radial-tangential  r (1 + k₁r² + k₂r⁴ + k₃r⁶) / (1 + k₄r² + k₅r⁴ + k₆r⁶), with r = tan θ

    unified            the same, with r = (1 + ξ) sin θ / (cos θ + ξ)

    The last two then move by 2r²p + z²p̄, where z is the undistorted point and p = p₂ + ip₁.
    """

    def __init__(self, distortion: tuple[float, ...], fisheye: bool, xi: float = 0.0) -> None:
        self._fisheye, self._xi = fisheye, xi
        self._k = (*distortion, *[0.0] * 8)[:8]
        self._tangential = 0j if fisheye else complex(self._k[3], self._k[2])
        widest = _WIDEST_FISHEYE if fisheye else min(_WIDEST_PINHOLE + math.asin(min(xi, 1)), _WIDEST_FISHEYE)
        angles = np.linspace(0, widest, _SAMPLES)
        with np.errstate(all="ignore"):
            radii = self._radius(angles)
            end = np.append(np.diff(radii) > 0, False).argmin() + 1
        self._angles, self._radii = angles[:end], radii[:end]

    @property
    def reach(self) -> float:
        """The largest radius that has a ray. A fitted polynomial often turns back where it had no data."""
        return float(self._radii[-1])

    def project(self, points: Array) -> Plane:
        """Where points (n, 3) of the camera frame land on the plane, (n,)."""
        across = np.asarray(points[:, 0] + 1j * points[:, 1], np.complex128)
        off_axis = np.abs(across)
        plane = across * (self._radius(np.arctan2(off_axis, points[:, 2])) / (off_axis + _TINY))
        if not self._tangential:
            return plane
        depths = (points[:, 2] + self._xi * np.hypot(off_axis, points[:, 2])) / (1 + self._xi)
        return plane + self._shift(across / depths)

    def rays(self, plane: Plane) -> Array:
        """The unit vectors (n, 3) that land on `plane`. Beyond `reach`, the outermost on that side."""
        shift = np.zeros_like(plane)
        for _ in range(_MOST_ITERATIONS):
            radial = plane - shift
            radii = np.abs(radial)
            angles, outward = np.interp(radii, self._radii, self._angles), radial / (radii + _TINY)
            if not self._tangential:
                break
            before, shift = shift, self._shift(outward * self._undistorted(angles))
            if np.abs(shift - before).max(initial=0) < _CONVERGED:
                break
        across = outward * np.sin(angles)
        return np.column_stack([across.real, across.imag, np.cos(angles)])

    def _undistorted(self, angles: Array) -> Array:
        """The radius r before distortion."""
        return (1 + self._xi) * np.sin(angles) / (np.cos(angles) + self._xi) if self._xi else np.tan(angles)

    def _radius(self, angles: Array) -> Array:
        k, r = self._k, angles if self._fisheye else self._undistorted(angles)
        s = r * r
        if self._fisheye:
            return r * (1 + s * (k[0] + s * (k[1] + s * (k[2] + s * k[3]))))
        return r * (1 + s * (k[0] + s * (k[1] + s * k[4]))) / (1 + s * (k[5] + s * (k[6] + s * k[7])))

    def _shift(self, z: Plane) -> Plane:
        return z * (z.conj() * (2 * self._tangential) + z * self._tangential.conjugate())
