"""Puts what a renderer draws in front of the photograph of a place, in either world.

A renderer draws the vehicles and obstacles on one flat colour, the key. The photograph is sampled here, so
no texture limit bounds its size, and the drawing is given its blur and exposure before the two are joined.
"""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.sim.scene.catalogue import Colour
from sttr_sitl.sim.scene.mesh import Part
from sttr_sitl.sim.scene.place import Place

ANTI_ALIASING_SAMPLES = 4
"""How many samples a renderer takes in each pixel of what stands before a photograph."""
_KEYS = ((255, 0, 255), (0, 255, 0), (0, 255, 255), (0, 0, 255), (255, 255, 0), (255, 0, 0))
"""The colours that can be the key, from the least likely on a vehicle to the most."""
_CELL_PX = 8
"""The pitch of the grid on which the place in the photograph is worked out exactly."""
_GRID_ERROR_PX = 0.15
"""A cell in which interpolation would miss by more of the photograph's pixels is worked out in full."""
_PIXEL_SIGMA = 0.45
"""The σ of the blur, in pixels, below which a picture shimmers as it moves."""
_MOST_SMOOTHING_PX = 12.0
"""The greatest σ of the photograph's smoothing, in its pixels. Only rows near its poles would take more."""
_BAND_ROWS = 16
"""How many of the photograph's rows are smoothed alike."""
_MOST_BLUR_PX = 8.0
"""The greatest σ of the drawing's blur. No drone can be seen through it."""


def key_colour(parts: Sequence[Part]) -> Colour:
    """Return the colour to draw these parts on, which is the one that they resemble least."""
    return min(_KEYS, key=lambda key: max((_key_share(part.texture, key).max() for part in parts), default=0))


def _key_share(colours: NDArray[np.generic], key: Colour) -> NDArray[np.float32]:
    """Return how much (...) of the key each colour (..., 3) holds, on the colours' own scale."""
    channels = np.moveaxis(colours.astype(np.float32), -1, 0)
    full = np.minimum.reduce([channel for channel, level in zip(channels, key, strict=True) if level])
    empty = np.maximum.reduce([channel for channel, level in zip(channels, key, strict=True) if not level])
    return np.asarray(np.maximum(full - empty, 0), np.float32)


class Backdrop:
    """A place as one ideal camera sees it."""

    def __init__(self, place: Place, pinhole: Camera, key: Colour) -> None:
        self._place = place
        self._pinhole = pinhole
        self._key = key
        self._texture = _smoothed(place, pinhole)
        across, down = (
            (np.arange(-1, side // _CELL_PX + 2) + 0.5) * _CELL_PX - 0.5
            for side in (pinhole.width, pinhole.height)
        )
        self._node_rays = self._rays(*np.meshgrid(across, down))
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

    def _texels(self, position: Array, rays: Array, middle: float) -> tuple[Array, Array]:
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
        nodes = self._texels(position, self._node_rays @ world_from_camera.T, middle)
        bends = np.zeros(nodes[0].shape, np.float32)
        maps = []
        for values in nodes:
            grid = values.astype(np.float32)
            for order in ((2, 0), (0, 2)):
                bend = np.abs(cv2.Sobel(grid, -1, *order, ksize=1)[1:-1, 1:-1])
                np.maximum(bends[1:-1, 1:-1], bend, out=bends[1:-1, 1:-1])
            fine = np.asarray(cv2.resize(grid, None, fx=_CELL_PX, fy=_CELL_PX), np.float32)
            maps.append(fine)
        # A bend at a node spoils the four cells that meet there. A cell starts at its top left node.
        spoilt = cv2.dilate(
            (bends > 8 * _GRID_ERROR_PX).view(np.uint8), np.ones((2, 2), np.uint8), anchor=(0, 0)
        )
        cell_rows, cell_columns = np.nonzero(spoilt[:-1, :-1])
        steps = np.arange(_CELL_PX) + _CELL_PX // 2
        v, u = np.broadcast_arrays(
            (cell_rows * _CELL_PX)[:, None, None] + steps[:, None],
            (cell_columns * _CELL_PX)[:, None, None] + steps,
        )
        rays = self._rays(u.ravel() - _CELL_PX, v.ravel() - _CELL_PX) @ world_from_camera.T
        for fine, exact in zip(maps, self._texels(position, rays, middle), strict=True):
            fine[v.ravel(), u.ravel()] = exact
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
        # The drawing's colour, and its share of the key, give the colour in front and the share behind.
        gain = (light.white - light.black) / 255
        matrix = np.zeros((4, 5), np.float32)
        matrix[:3, :3] = np.diag(gain)
        matrix[:3, 3] = -(gain * self._key + light.black) / 255
        matrix[:3, 4] = light.black
        matrix[3, 3] = 1 / 255
        layer = cv2.transform(
            np.dstack([drawing, _key_share(drawing, self._key)]).astype(np.float32, copy=False), matrix
        )
        layer = cv2.GaussianBlur(layer, (0, 0), blur_px)
        return np.asarray(cv2.convertScaleAbs(layer[..., :3] + layer[..., 3:] * behind), np.uint8)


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
