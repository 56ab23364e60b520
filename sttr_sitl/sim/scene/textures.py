"""Seeded textures that tile."""

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sttr_sitl.core.stamped import Image

_Floats = NDArray[np.float32]


def _noise(rng: np.random.Generator, size: int, roughness: float) -> _Floats:
    """Return zero-mean, unit-variance noise whose amplitude falls with frequency as f^-(2 - roughness)."""
    frequency = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)).astype(np.float32)
    frequency[0, 0] = np.inf
    spectrum = np.fft.rfft2(rng.standard_normal((size, size), dtype=np.float32))
    noise = np.fft.irfft2(spectrum * np.maximum(frequency, 2 / size) ** (roughness - 2))
    return (noise / noise.std()).astype(np.float32)


def _blend(a: ArrayLike, b: ArrayLike, share: ArrayLike) -> _Floats:
    part = np.clip(np.asarray(share, np.float32), 0, 1)[..., None]
    return np.asarray(a, np.float32) * (1 - part) + np.asarray(b, np.float32) * part


def _image(colours: _Floats) -> Image:
    return np.clip(colours, 0, 255).astype(np.uint8)


def mottled(rng: np.random.Generator, first: ArrayLike, second: ArrayLike, size: int = 128) -> Image:
    """Paint patches of two colours under a fine grain: grass and soil, leaves, concrete."""
    patches = _blend(first, second, 0.4 + 0.6 * _noise(rng, size, 0.5))
    return _image(patches * (1 + 0.14 * _noise(rng, size, 1.2))[..., None])


def ground(rng: np.random.Generator, first: ArrayLike, second: ArrayLike, size: int = 512) -> Image:
    """Paint mottled ground, crossed by paths and dotted with stones and shrubs."""
    image = mottled(rng, first, second, size)
    along = np.arange(-8, size + 9, 8)
    for order in (1, -1):
        across = rng.uniform(0.2, 0.8) * size + rng.uniform(0, 40) * np.sin(along * 2 * np.pi / size)
        path = np.column_stack([along, across][::order]).astype(np.int32)
        grey = rng.uniform(80, 190)
        cv2.polylines(image, [path], False, (grey, grey * 0.97, grey * 0.9), 9, cv2.LINE_AA)
    for x, y in rng.integers(0, size, (150, 2)).tolist():
        colour = (np.asarray(first) * rng.uniform(0.4, 1.7)).tolist()
        cv2.circle(image, (x, y), int(rng.integers(1, 4)), colour, -1, cv2.LINE_AA)
    return image


def facade(rng: np.random.Generator, wall: ArrayLike) -> Image:
    """Paint a wall with four storeys of four windows."""
    image = mottled(rng, wall, np.asarray(wall) * 0.85, 256)
    width, height = rng.integers(20, 46, 2).tolist()
    for x in range(9, 256, 64):
        for y in range(9, 256, 64):
            glass = (np.array([50, 65, 85]) * rng.uniform(0.4, 1.9)).tolist()
            cv2.rectangle(image, (x, y), (x + width, y + height), glass, -1)
            cv2.rectangle(image, (x, y), (x + width, y + height), (215, 215, 210), 1)
    return image


def sky(rng: np.random.Generator, zenith: ArrayLike, horizon: ArrayLike, cloud_cover: float) -> Image:
    """Paint a sky: once round the horizon from left to right, and from the horizon up to the zenith."""
    height = np.linspace(1, 0, 256, dtype=np.float32)[:, None]
    clear = _blend(horizon, zenith, height**0.5)
    noise = np.asarray(cv2.resize(_noise(rng, 512, 0.45), (512, 256), interpolation=cv2.INTER_AREA))
    cloud = np.clip(0.7 * noise + 3 * cloud_cover - 1.2, 0, 0.9) * np.minimum(1, 14 * height)
    return _image(_blend(clear, (244 - 14 * np.clip(noise, 0, 3))[..., None], cloud))
