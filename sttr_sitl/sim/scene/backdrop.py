"""Puts what a renderer draws in front of the photograph of a place, in either world.

A renderer draws the vehicles and obstacles on one flat colour, the key. The photograph is sampled here, so
no texture limit bounds its size, and the drawing is given its blur and exposure before the two are joined.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.scenario.descriptions import Colour
from sttr_sitl.sim.scene.mesh import Part
from sttr_sitl.sim.scene.place import Place

ANTI_ALIASING_SAMPLES = 4
"""How many samples a renderer takes in each pixel of what stands before a photograph."""
_KEYS = ((255, 0, 255), (0, 255, 0), (0, 255, 255), (0, 0, 255), (255, 255, 0), (255, 0, 0))
"""The colours that can be the key, from the least likely on a vehicle to the most."""
_CELL_PX = 8
"""The pitch of the grid on which the place in the photograph is worked out exactly."""
_GRID_ERROR_PX = 0.2
"""A cell in which interpolation would move the photograph by more than this is worked out in full."""
_PIXEL_SIGMA = 0.45
"""The σ of the blur, in pixels, below which a picture shimmers as it moves."""
_MOST_SMOOTHING_PX = 12.0
"""The greatest σ of the photograph's smoothing, in its pixels. Only rows near its poles would take more."""
_BAND_ROWS = 16
"""How many of the photograph's rows are smoothed alike."""
_MOST_BLUR_PX = 8.0
"""The greatest σ of the drawing's blur. No drone can be seen through it."""
_VALUES = np.arange(256, dtype=np.float32) / 255
_LIGHT_OF_VALUE = np.where(_VALUES > 0.04045, ((_VALUES + 0.055) / 1.055) ** 2.4, _VALUES / 12.92)
"""The share of white light that each pixel value stands for, by the sRGB standard."""


def key_colour(parts: Sequence[Part]) -> Colour:
    """Return the colour to draw these parts on, which is the one that they resemble least."""
    return min(_KEYS, key=lambda key: max((_key_share(part.texture, key).max() for part in parts), default=0))


def _key_share(colours: NDArray[np.generic], key: Colour) -> NDArray[np.float32]:
    """Return how much (...) of the key each colour (..., 3) holds, on the colours' own scale."""
    channels = np.moveaxis(colours.astype(np.float32, copy=False), -1, 0)
    full = np.minimum.reduce([channel for channel, level in zip(channels, key, strict=True) if level])
    empty = np.maximum.reduce([channel for channel, level in zip(channels, key, strict=True) if not level])
    return np.asarray(np.maximum(full - empty, 0), np.float32)


def _mixed_as_values(drawing: Image, key: Colour) -> NDArray[np.float32]:
    """Return a drawing whose pixels averaged light as it would be had they averaged their values."""
    mixed = drawing.astype(np.float32)
    light = cv2.LUT(drawing, _LIGHT_OF_VALUE)
    shares = _key_share(light, key)
    edges = np.nonzero((shares > 0) & (shares < 0.999))
    share = shares[edges][:, None]
    colours = np.interp((light[edges] - share * key / 255) / (1 - share), _LIGHT_OF_VALUE, np.arange(256))
    mixed[edges] = colours * (1 - share) + share * key
    return mixed


class Backdrop:
    """A place as one ideal camera sees it.

    `mixes_light` says that the renderer averages the light in a pixel, as Gazebo does, and not its values.
    """

    def __init__(self, place: Place, pinhole: Camera, key: Colour, mixes_light: bool = False) -> None:
        self._mixes_light = mixes_light
        self._place = place
        self._pinhole = pinhole
        self._key = key
        self._texture = _smoothed(place, pinhole)
        across, down = (
            (np.arange(-1, side // _CELL_PX + 2) + 0.5) * _CELL_PX - 0.5
            for side in (pinhole.width, pinhole.height)
        )
        self._node_rays = self._rays(*np.meshgrid(across, down)).astype(np.float32)
        steps = np.arange(_CELL_PX) + 0.5
        from_origin = self._rays(*np.meshgrid(steps, steps)) - self._rays(np.zeros(1), np.zeros(1))
        self._steps_in_cell = from_origin.astype(np.float32)
        """What takes the ray of a cell's top left node to the ray of each of its pixels."""
        footprint = _footprint(place, pinhole)
        smoothing = _smoothing(footprint)
        sampling = (place.panorama.pixels.shape[1] / self._texture.shape[1]) ** 2 / 6  # a bilinear one's
        self.blur_px = math.sqrt(place.blur_px**2 + smoothing**2 + sampling) / footprint
        """The σ of the photograph's blur in the middle of this camera's picture, in the camera's pixels."""

    def picture(
        self,
        position: Array,
        world_from_camera: Array,
        drawing: Image | None = None,
        corner: tuple[int, int] = (0, 0),
    ) -> Image:
        """Return the RGB picture (height, width, 3) from an optical frame at that pose.

        `drawing` is what a renderer drew on the key, with its top left at the pixel `corner` (u, v).
        """
        columns, rows = self._sources(position, world_from_camera)
        sampled = cv2.remap(self._texture, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
        picture = np.asarray(cv2.cvtColor(sampled, cv2.COLOR_RGBA2RGB), np.uint8)
        if drawing is not None:
            left, top = corner
            behind = picture[top:, left:]
            for window in self._drawn_windows(drawing):
                u = left + (window[1].start + window[1].stop) / 2
                v = top + (window[0].start + window[0].stop) / 2
                behind[window] = self._joined(drawing[window], behind[window], self._drawing_blur_px(u, v))
        return picture

    @property
    def reach_px(self) -> int:
        """How far the blur spreads what is drawn. A drawing should have this much key all round."""
        return math.ceil(3 * self._drawing_blur_px(0, 0))

    def _rays(self, u: Array, v: Array) -> Array:
        """Return the ray (..., 3) of each pixel, in the camera's frame."""
        pinhole = self._pinhole
        return np.stack([(u - pinhole.cx) / pinhole.fx, (v - pinhole.cy) / pinhole.fy, np.ones(u.shape)], -1)

    def _texels(self, position: Array, rays: NDArray[Any], middle: float) -> tuple[Array, Array]:
        """Return the texture's column and row for each ray. Columns lie within half a turn of `middle`."""
        height, width, _ = self._texture.shape
        columns, rows = self._place.photograph_pixels(position, rays)
        columns -= np.rint(columns - middle)
        return columns * width - 0.5, np.clip(rows * height - 0.5, 0, height - 1)

    def _sources(self, position: Array, world_from_camera: Array) -> list[NDArray[np.float32]]:
        """Return the texture's column and row (height, width) for every pixel.

        They are interpolated on a grid, but for where they bend sharply: at the horizon and the poles.
        """
        pinhole = self._pinhole
        middle = float(self._place.photograph_pixels(position, world_from_camera[:, 2])[0])
        turn = world_from_camera.T.astype(np.float32)
        nodes = self._texels(position, self._node_rays @ turn, middle)
        maps = [np.asarray(cv2.resize(grid, None, fx=_CELL_PX, fy=_CELL_PX), np.float32) for grid in nodes]
        bent = _is_bent(nodes[0]) | _is_bent(nodes[1])
        # A bend at a node spoils the four cells that meet there. A cell is named by its top left node.
        cells = np.nonzero(bent[:-1, :-1] | bent[1:, :-1] | bent[:-1, 1:] | bent[1:, 1:])
        rays = (self._node_rays[cells] @ turn)[:, None, None] + self._steps_in_cell @ turn
        half = _CELL_PX // 2
        for fine, exact in zip(maps, self._texels(position, rays, middle), strict=True):
            between_nodes = fine[half:-half, half:-half]
            by_cell = between_nodes.reshape(len(bent) - 1, _CELL_PX, -1, _CELL_PX)
            by_cell[cells[0], :, cells[1]] = exact
        inside = np.s_[_CELL_PX : _CELL_PX + pinhole.height, _CELL_PX : _CELL_PX + pinhole.width]
        return [fine[inside] for fine in maps]

    def _drawing_blur_px(self, u: float, v: float) -> float:
        """Return the σ that makes an anti-aliased edge at a pixel as soft as the photograph is there."""
        secant = float(np.linalg.norm(self._rays(np.array(u), np.array(v))))
        stretched_px = self.blur_px * secant**1.5  # the mean of the stretch outwards and that sideways
        return min(math.sqrt(max(stretched_px**2 - 1 / 12, 0.01)), _MOST_BLUR_PX)

    def _drawn_windows(self, drawing: Image) -> Iterator[tuple[slice, slice]]:
        """Yield the rows and columns of windows side by side that hold all that is drawn, and its blur."""
        drawn = cv2.bitwise_not(cv2.inRange(drawing, self._key, self._key))
        reach = self.reach_px
        columns = cv2.dilate(drawn.max(axis=0)[None], np.ones((1, 2 * reach + 1), np.uint8))[0]
        for left, right in np.flatnonzero(np.diff(columns > 0, prepend=False, append=False)).reshape(-1, 2):
            rows = np.flatnonzero(drawn[:, left:right].max(axis=1))
            yield slice(max(rows[0] - reach, 0), min(rows[-1] + reach + 1, len(drawn))), slice(left, right)

    def _joined(self, drawing: Image, behind: Image, blur_px: float) -> Image:
        """Return a drawing without its key, exposed and blurred like the photograph, and laid over it."""
        light = self._place.light
        values = _mixed_as_values(drawing, self._key) if self._mixes_light else drawing.astype(np.float32)
        # The drawing's colour, and its share of the key, give the colour in front and the share behind.
        gain = (light.white - light.black) / 255
        matrix = np.zeros((4, 5), np.float32)
        matrix[:3, :3] = np.diag(gain)
        matrix[:3, 3] = -(gain * self._key + light.black) / 255
        matrix[:3, 4] = light.black
        matrix[3, 3] = 1 / 255
        layer = cv2.transform(np.dstack([values, _key_share(values, self._key)]), matrix)
        layer = cv2.GaussianBlur(layer, (0, 0), blur_px)
        return np.asarray(cv2.convertScaleAbs(layer[..., :3] + layer[..., 3:] * behind), np.uint8)


def _is_bent(grid: Array) -> NDArray[np.bool_]:
    """Return at which of a grid's nodes its values curve too much to be interpolated."""
    middle = grid[1:-1, 1:-1]
    right = grid[1:-1, 2:] - middle
    left = middle - grid[1:-1, :-2]
    down = grid[2:, 1:-1] - middle
    up = middle - grid[:-2, 1:-1]
    slope = np.minimum(np.abs(right) + np.abs(down), np.abs(left) + np.abs(up)) / _CELL_PX
    error = np.maximum(np.abs(right - left), np.abs(down - up)) / 8  # the most that a parabola's chord misses
    return np.pad(error > _GRID_ERROR_PX * slope, 1)


def _footprint(place: Place, pinhole: Camera) -> float:
    """Return how many of the photograph's pixels one in the middle of the camera's picture is wide."""
    return float(place.panorama.pixels.shape[1] / math.tau / pinhole.fx)


def _smoothing(footprint: float) -> float:
    """Return the σ that stops a picture shimmering when it is sampled every `footprint` pixels."""
    return _PIXEL_SIGMA * math.sqrt(max(footprint**2 - 1, 0))


def _smoothed(place: Place, pinhole: Camera) -> Image:
    """Return the photograph as RGBA, which OpenCV samples fastest, less the detail that would shimmer.

    That is judged for each row, as seen from the flying height above the origin. Ground that is seen from
    nearer than it was photographed from keeps all its detail.
    """
    pixels = place.panorama.pixels
    footprint = _footprint(place, pinhole)
    height_ratio = 1.0 if place.height_m is None else place.flying_height_m / place.height_m
    shrink = max(1, math.floor(footprint * min(1.0, height_ratio) / 1.5))
    if shrink > 1:
        size = pixels.shape[1] // shrink, pixels.shape[0] // shrink
        pixels = np.asarray(cv2.resize(pixels, size, interpolation=cv2.INTER_AREA), np.uint8)
        footprint /= shrink
    texture = np.empty((*pixels.shape[:2], 4), np.uint8)
    for top in range(0, len(pixels), _BAND_ROWS):
        depression = ((top + _BAND_ROWS / 2) / len(pixels) - 0.5) * math.pi
        ratio = height_ratio if depression > 0 else 1.0
        seen_at = math.atan(ratio * math.tan(depression))
        rows_per_row = math.cos(depression) ** 2 / ratio + ratio * math.sin(depression) ** 2
        across, down = (
            min(_smoothing(footprint * stretch), _MOST_SMOOTHING_PX) + 1e-3
            for stretch in (1 / max(math.cos(seen_at), 1e-3), rows_per_row)
        )
        above = min(top, math.ceil(3 * down))
        side = math.ceil(3 * across)
        band = pixels[top - above : top + _BAND_ROWS + math.ceil(3 * down)]
        wrapped = cv2.copyMakeBorder(band, 0, 0, side, side, cv2.BORDER_WRAP)
        tall = cv2.GaussianBlur(wrapped, (1, 0), sigmaX=1, sigmaY=down)[above : above + _BAND_ROWS]
        smooth = cv2.GaussianBlur(tall, (0, 1), sigmaX=across)[:, side:-side]
        texture[top : top + _BAND_ROWS] = cv2.cvtColor(smooth, cv2.COLOR_RGB2RGBA)
    return texture
