"""Operations on many small vectors at once, (n, 3)."""

import numpy as np

from sttr_sitl.core.stamped import Array

_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3)


def cross(a: Array, b: Array) -> Array:
    """a × b along the last axis. For a few vectors, NumPy's own takes several times as long."""
    products = a[..., :, None] * b[..., None, :]
    return products.reshape(*products.shape[:-2], 9) @ _LEVI_CIVITA


def lengths(vectors: Array) -> Array:
    """(..., 1), and never 0."""
    return np.maximum(np.sqrt((vectors * vectors).sum(-1, keepdims=True)), 1e-12)


def rotate(rotvecs: Array, vectors: Array) -> Array:
    """Each vector turned by its rotation vector, by Rodrigues' formula."""
    angles = lengths(rotvecs)
    axes = rotvecs / angles
    across = cross(axes, vectors)
    return vectors + np.sin(angles) * across + (1 - np.cos(angles)) * cross(axes, across)


def across_axes(directions: Array) -> Array:
    """(..., 2, 3): the unit vectors of growing azimuth and elevation at each direction."""
    azimuth = np.arctan2(directions[..., 1], directions[..., 0])
    axes = np.zeros((*azimuth.shape, 2, 3))
    axes[..., 0, 0], axes[..., 0, 1] = -np.sin(azimuth), np.cos(azimuth)
    axes[..., 1, :] = cross(directions, axes[..., 0, :])
    return axes
