"""Operations on many small vectors at once, (n, 3)."""

import math

import numpy as np

from sttr_sitl.core.geometry.frames import MIN_LENGTH
from sttr_sitl.core.stamped import Array

_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3)
"""Takes the nine products aᵢbⱼ to the three components of a × b."""


def cross(a: Array, b: Array) -> Array:
    """Return a × b along the last axis. For a few vectors, NumPy's own takes several times as long."""
    products = a[..., :, None] * b[..., None, :]
    return products.reshape(*products.shape[:-2], 9) @ _LEVI_CIVITA


def lengths(vectors: Array) -> Array:
    """Return the length (..., 1) of each vector (..., 3). It is never 0, so it is safe to divide by."""
    return np.maximum(np.sqrt(np.vecdot(vectors, vectors))[..., None], MIN_LENGTH)


def rotate(rotvecs: Array, vectors: Array) -> Array:
    """Return each vector (..., 3) turned by its rotation vector in rad, by Rodrigues' formula."""
    angles = lengths(rotvecs)
    axes = rotvecs / angles
    across = cross(axes, vectors)
    return vectors + np.sin(angles) * across + (1 - np.cos(angles)) * cross(axes, across)


def largest_eigenvalue(symmetric: Array) -> float:
    """Return the largest eigenvalue of a symmetric matrix (3, 3), faster than LAPACK's call alone.

    It solves the characteristic cubic by its trigonometric form. Where the two largest eigenvalues are equal,
    the answer is good to eight digits, and elsewhere to nearly sixteen.
    """
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = symmetric.tolist()
    mean = (xx + yy + zz) / 3
    xx -= mean
    yy -= mean
    zz -= mean
    spread = math.sqrt((xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
    if not (cube := spread * spread * spread):
        return float(mean)
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    cosine = min(max(determinant / (2 * cube), -1.0), 1.0)
    return float(mean + 2 * spread * math.cos(math.acos(cosine) / 3))


def across_axes(directions: Array) -> Array:
    """Return the unit vectors (..., 2, 3) of growing azimuth and elevation at each direction (..., 3)."""
    azimuth = np.arctan2(directions[..., 1], directions[..., 0])
    axes = np.zeros((*azimuth.shape, 2, 3))
    axes[..., 0, 0] = -np.sin(azimuth)
    axes[..., 0, 1] = np.cos(azimuth)
    axes[..., 1, :] = cross(directions, axes[..., 0, :])
    return axes
