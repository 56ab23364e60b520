"""A real place: where the directions of its photograph lie in the world, and the light that falls there."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.panorama import Panorama

_GAMMA = 2.2
"""A pixel's value goes with the light to the power of one over this."""
_METER_SIZE_PX = (128, 64)
"""The size at which the light is metered, with pixels of 2.8°."""
_LOWEST_SUN_DEG = 5.0
"""The sun is looked for above this, where white walls and water no longer outshine the sky."""
_CLEAR_SKY_BLUENESS = 0.3
"""How much more blue than red a cloudless sky has, as a share of its blue."""
_SUN_OVER_AMBIENT = (0.6, 1.4)
"""The sun's strength over the ambient light's under cloud and in clear weather, as in shipped sceneries."""
_CAST_SHARE = 0.5
"""The power to which the picture's mean colour tints the light. The rest is the colour of things in it."""
_EXTREME_PERCENT = 0.1
"""The share of a photograph that is darker than its black, and the share brighter than its white."""
_LIGHTEST_BLACK = 48.0
"""The greatest black level, that of thick haze. A photograph with nothing darker just has no shadows."""
_DARKEST_WHITE = 200.0
"""The least white level, for the same reason."""
_EDGE_STRIP_PX = 512
"""The height of the strip about the horizon in which the photograph's sharpness is measured."""
_STRONG_EDGE_PERCENT = 0.2
"""The share of that strip's pixels that count as its strongest edges."""
_REBLUR_PX = 1.5
"""The σ of the blur that shows how sharp those edges were."""
_GRADIENT_VARIANCE_PX2 = 0.45
"""The variance that this way of measuring finds in a perfect step, since a gradient spans two pixels."""
_BLUR_RANGE_PX = (0.3, 3.0)
"""The least σ is that of a pixel's own width. A picture that is softer than the greatest has no edges."""


@dataclass(frozen=True)
class Light:
    """How a photograph was lit and exposed, in the terms of a scenery."""

    sun_direction: Array
    """The way that the light travels, (3,)."""
    sunlight: float
    ambient: float
    black: Array
    """The RGB levels (3,) at which the photograph shows something black."""
    white: Array
    """Those at which it shows something white in full light."""


@dataclass(frozen=True, eq=False)
class Place:
    """A photograph that was taken above the origin, in place of the ground and the sky."""

    panorama: Panorama
    height_m: float | None = None
    """The height that it was taken from. All below its horizon then lies on level ground.

    With None, the whole picture is infinitely far away.
    """
    flying_height_m: float = 10.0
    """Roughly the height from which it is looked at, for which it is smoothed so that it does not shimmer."""

    @cached_property
    def world_from_photograph(self) -> Array:
        """The rotation (3, 3) from the frame whose x axis is the picture's middle, and whose z is its top."""
        panorama = self.panorama
        angles_deg = panorama.roll_deg, -panorama.pitch_deg, 90 - panorama.heading_deg
        return from_euler(*map(math.radians, angles_deg))

    def photograph_pixels(self, position: Array, rays: Array) -> tuple[Array, Array]:
        """Return the photograph's column and row that each of `rays` (..., 3) from `position` (3,) meets.

        Both are shares of its width and height, from its left and its top.
        """
        turn = self.world_from_photograph.T.astype(rays.dtype)
        flat = rays.reshape(-1, 3).T
        directions = turn @ flat
        if self.height_m is not None:
            # From where the photograph was taken to where a ray meets the ground, over the ray's length.
            nearness = np.maximum(-flat[2], 0) / max(float(position[2]), 1e-3)
            directions += (turn @ (position - (0, 0, self.height_m))).astype(rays.dtype)[:, None] * nearness
        forward, left, up = directions.reshape(3, *rays.shape[:-1])
        columns = 0.5 - np.arctan2(left, forward) / math.tau
        rows = 0.5 - np.arctan2(up, np.sqrt(forward**2 + left**2)) / math.pi
        return columns, rows

    @cached_property
    def light(self) -> Light:
        """The light that the photograph shows. The sun is where its sky is brightest."""
        pixels = self.panorama.pixels
        step = max(1, len(pixels) // 512)
        sample = np.ascontiguousarray(pixels[::step, ::step])
        small = cv2.resize(sample, _METER_SIZE_PX, interpolation=cv2.INTER_AREA) / 255
        directions = _directions(*_METER_SIZE_PX) @ self.world_from_photograph.T
        areas = np.broadcast_to(np.cos(_latitudes(len(small)))[:, None], small.shape[:2])
        mean = np.average(small**_GAMMA, axis=(0, 1), weights=areas) ** (1 / _GAMMA) + 1e-3
        in_sky = directions[..., 2] > math.sin(math.radians(_LOWEST_SUN_DEG))
        sky = small[in_sky]
        brightness = sky.mean(axis=1) + 1e-3
        to_sun = ((brightness / brightness.max()) ** 40 * areas[in_sky]) @ directions[in_sky]
        blueness = np.average(1 - (sky[:, 0] + 1e-3) / (sky[:, 2] + 1e-3), weights=areas[in_sky] * brightness)
        ambient = float(mean.mean()) * 0.9  # so that the shipped park's own picture gives its own light
        darkest, brightest = np.percentile(sample.mean(axis=2), [_EXTREME_PERCENT, 100 - _EXTREME_PERCENT])
        cast = (mean / mean.max()) ** _CAST_SHARE
        return Light(
            sun_direction=-to_sun / np.linalg.norm(to_sun),
            sunlight=ambient * float(np.interp(blueness, (0, _CLEAR_SKY_BLUENESS), _SUN_OVER_AMBIENT)),
            ambient=ambient,
            black=min(darkest, _LIGHTEST_BLACK) * cast,
            white=max(brightest, _DARKEST_WHITE) * cast,
        )

    @cached_property
    def blur_px(self) -> float:
        """The σ of the photograph's own blur, in its pixels.

        Blurring a step again lowers its slope by a ratio that tells how blurred it was.
        """
        pixels = self.panorama.pixels
        top = max(0, (len(pixels) - _EDGE_STRIP_PX) // 2)
        grey = cv2.cvtColor(pixels[top : top + _EDGE_STRIP_PX], cv2.COLOR_RGB2GRAY).astype(np.float32)
        slopes = _slopes(grey)
        strongest = slopes > np.percentile(slopes[::2, ::2], 100 - _STRONG_EDGE_PERCENT) * 0.99
        strongest &= slopes >= cv2.dilate(slopes, np.ones((3, 3), np.uint8))  # only an edge's middle
        if not strongest.any():
            return _BLUR_RANGE_PX[0]
        reblurred = _slopes(cv2.GaussianBlur(grey, (0, 0), _REBLUR_PX))
        # The slope of a thin line falls further than a step's, so the lower ratios are those of steps.
        ratio = np.percentile(slopes[strongest] / (reblurred[strongest] + 1e-3), 25)
        variance = _REBLUR_PX**2 / max(ratio**2 - 1, 1e-3) - _GRADIENT_VARIANCE_PX2
        return float(np.clip(math.sqrt(max(variance, 0)), *_BLUR_RANGE_PX))


def _slopes(grey: cv2.typing.MatLike) -> NDArray[np.float32]:
    """Return the size of a picture's gradient at each pixel."""
    across = cv2.Sobel(grey, cv2.CV_32F, 1, 0, ksize=1)
    down = cv2.Sobel(grey, cv2.CV_32F, 0, 1, ksize=1)
    return np.asarray(cv2.magnitude(across, down), np.float32)


def _latitudes(rows: int) -> Array:
    """Return the angle above the horizon of each of a panorama's rows, in rad."""
    return np.asarray((0.5 - (np.arange(rows) + 0.5) / rows) * math.pi)


def _directions(width: int, height: int) -> Array:
    """Return the unit vector (height, width, 3) of each of a panorama's pixels, in its own frame."""
    longitude, latitude = np.meshgrid((0.5 - (np.arange(width) + 0.5) / width) * math.tau, _latitudes(height))
    level = np.cos(latitude)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], axis=-1)
