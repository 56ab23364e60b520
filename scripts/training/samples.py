"""Training windows: cut from pictures, with drones and birds pasted in, and then degraded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import cv2
import numpy as np

from scripts.training.cutouts import cut_outs
from scripts.training.pictures import Picture, crop, damage
from scripts.training.sprites import Layer, Sprite, draw_airframes, draw_sprites, lettering, scrap, vehicle
from sttr_sitl.core.images import Tensor
from sttr_sitl.core.stamped import Array, Image

T = TypeVar("T")

LARGEST_PX = 70
"""Searches shrink a drone that is wider."""
_SMALLEST_REAL_PX = 7
"""A narrower real drone is a speck, like a distant bird or an insect, so it is not taught."""
_SPRITES = 12_000
_BIRDS = 1000
_AIRFRAMES = 5000
_CUT_OUT_SHARE = 0.25
"""Of pasted drones. The drawn ones come in far more shapes."""
_LEAST_CONTRAST = 22
"""Grey levels between a pasted drone and what it hides. Fainter ones would teach the network to guess."""
_FAINT = 0.3
"""A faint drone needs only this share of that contrast. A track must go on where a search would not start."""
_SOFT_SHARE = 0.4
"""Of pasted things, which are as soft as a photograph's own detail."""
_LONGEST_BLUR_PX = 7.0
"""An exposure of 10 ms in a turn of 100°/s, with the default lens."""
_SHEAR = 0.03
"""A rolling shutter's skew: a readout of 35 ms in a turn of 60°/s."""
_ROLL_RAD = 0.17
"""The standard deviation of a window's roll."""
_STRETCH_LOG = (-0.25, 0.6)
"""The range of the logarithm of a window's stretch. It reaches the stretch from 16:9 to a square."""
_REAL_BOX_WEIGHT = 0.1
"""A real box's weight in the loss, where a simulator's counts as 1. Real ones are a pixel or two off."""
_PASTED_BOX_WEIGHT = 0.25
"""The same for a pasted drone's box, which is of another shape."""


@dataclass(frozen=True)
class Place:
    """A point in a picture, and how much the picture is enlarged there."""

    picture: Picture
    centre: Array
    zoom: float = 1.0


@dataclass(frozen=True)
class Window:
    image: Image
    boxes: Array
    """(n, 5): u, v, width and height in pixels, and the weight of the box's shape in the loss."""
    layers: tuple[Layer, ...] = ()
    """What was pasted on it."""
    motion: Tensor | None = None
    """Its difference images (side, side, 2), in grey levels."""


class Sampler:
    """Draws windows. `real` has a list of pictures for each source, and all sources are equally likely."""

    def __init__(
        self, simulated: Sequence[Picture], real: Sequence[Sequence[Picture]], sprites: int = _SPRITES
    ) -> None:
        self._simulated = simulated
        self._real = real or [simulated]
        self._exact = {picture.name for picture in simulated}
        self._simulated_drones = [(picture, box) for picture in simulated for box in picture.boxes]
        drones = (
            [(picture, box) for picture in each for box in picture.boxes if box[2] >= _SMALLEST_REAL_PX]
            for each in self._real
        )
        self._real_drones = [each for each in drones if each] or [self._simulated_drones]
        self._cut_outs = [found for each in real if (found := cut_outs(each))]
        self._drones, self._birds = (
            draw_sprites(min(max(sprites, 2), most), birds)
            for most, birds in ((_SPRITES, False), (_BIRDS, True))
        )

    @cached_property
    def _airframes(self) -> list[Sprite]:
        """The simulators' airframes, which are drawn when they are first needed."""
        return draw_airframes(min(len(self._drones), _AIRFRAMES))

    def picture(self, rng: np.random.Generator, simulated: bool) -> Picture:
        return pick(rng, self._simulated if simulated else pick(rng, self._real))

    def anywhere(self, rng: np.random.Generator, simulated: bool) -> Place:
        picture = self.picture(rng, simulated)
        zoom = 1.0 if simulated or rng.random() < 0.5 else math.exp(rng.uniform(-1, 0.4))
        return Place(picture, rng.uniform(0.05, 0.95, 2) * picture.image.shape[1::-1], zoom)

    def on_drone(self, rng: np.random.Generator, simulated: bool) -> tuple[Place, float]:
        """A labelled drone, and its width after zooming."""
        picture, box = pick(rng, self._simulated_drones) if simulated else _pick_of(rng, self._real_drones)
        size = box[2:].max()
        zoom = 1.0 if rng.random() < 0.6 else math.exp(rng.uniform(-0.7, 0.47))
        if size * zoom > LARGEST_PX:  # close photographs also stand in for distant drones
            zoom = math.exp(rng.uniform(math.log(14), math.log(LARGEST_PX))) / size
        zoom = min(max(zoom, min(1, (6 if simulated else 9) / size)), LARGEST_PX / size)
        return Place(picture, box[:2], zoom), size * zoom

    def cut(self, rng: np.random.Generator, place: Place, side: int, spread: float = 0.3) -> Window:
        """A window with the place up to `spread` of the side from its middle."""
        span = round(side / place.zoom)
        corner = np.round(place.centre - (span - 1) / 2 + span * rng.uniform(-spread, spread, 2)).astype(int)
        image = crop(place.picture.image, *corner, span)
        if span != side:
            image = cv2.resize(
                image, (side, side), interpolation=cv2.INTER_AREA if span > side else cv2.INTER_LINEAR
            )
        boxes = (place.picture.boxes - (corner[0] - 0.5, corner[1] - 0.5, 0, 0)) * (side / span) - (
            0.5,
            0.5,
            0,
            0,
        )
        boxes = boxes[(np.abs(boxes[:, :2] - side / 2) < side / 2 + 4).all(axis=1)]
        weight = 1.0 if place.picture.name in self._exact else _REAL_BOX_WEIGHT
        return Window(image, np.column_stack([boxes, np.full(len(boxes), weight)]))

    def paste(
        self,
        rng: np.random.Generator,
        window: Window,
        centre: Array,
        width: float,
        kind: str,
        faint: bool = False,
    ) -> Window:
        """With a `drone`, `airframe`, `bird`, `vehicle` or `scrap` added, if there is room and it shows.

        An `airframe` is one of the simulators'. A `faint` thing may be hard to see.
        """
        if (np.abs(window.boxes[:, :2] - centre) < (window.boxes[:, 2:4] + width) * 0.6).all(axis=1).any():
            return window
        for _ in range(3):
            if kind == "scrap" and rng.random() < 0.3:
                sprite = lettering(rng)
            elif kind == "scrap":
                sprite = scrap(rng, self.cut(rng, self.anywhere(rng, False), 64).image)
            elif kind == "vehicle":
                sprite = vehicle(rng)
            elif kind == "airframe":
                sprite = pick(rng, self._airframes)
            elif kind == "drone" and self._cut_outs and rng.random() < _CUT_OUT_SHARE:
                sprite = _pick_of(rng, self._cut_outs)
            else:
                sprite = pick(rng, self._drones if kind == "drone" else self._birds)
            side_px = width / sprite.size.max()
            layer = _layer(rng, window.image, sprite, centre, side_px, _FAINT if faint else 1.0)
            if layer is not None:
                box = [*centre, *sprite.size * side_px, 1.0 if kind == "airframe" else _PASTED_BOX_WEIGHT]
                boxes = np.vstack([window.boxes, box]) if kind in ("drone", "airframe") else window.boxes
                return Window(covered(window.image, layer), boxes, (*window.layers, layer))
        return window


def pick(rng: np.random.Generator, choices: Sequence[T]) -> T:
    return choices[int(rng.random() * len(choices))]


def _pick_of(rng: np.random.Generator, sources: Sequence[Sequence[T]]) -> T:
    """A source counts by the root of its size, since large ones repeat themselves."""
    chances = np.sqrt([len(each) for each in sources]).cumsum()
    return pick(rng, sources[chances.searchsorted(rng.random() * chances[-1])])


def covered(image: Image, layer: Layer) -> Image:
    """The image with a layer over it."""
    return cv2.add(cv2.subtract(image, _hidden(image, layer.opacity)), layer.colour)


def _hidden(image: Image, opacity: Image) -> Image:
    return cv2.multiply(image, cv2.cvtColor(opacity, cv2.COLOR_GRAY2RGB), scale=1 / 255)


def _layer(
    rng: np.random.Generator, image: Image, sprite: Sprite, centre: Array, side_px: float, clearness: float
) -> Layer | None:
    """The sprite, `side_px` across, to go over the image. None if it is too faint or small there.

    `clearness` scales the contrast that it needs.
    """
    fine = max(4, round(side_px * rng.uniform(1, 1.4)))  # the finer, the sharper it is pasted
    small = cv2.resize(sprite.pixels, (fine, fine), interpolation=cv2.INTER_AREA)
    scale = side_px / fine
    u, v = centre - scale * (fine - 1) / 2
    layer = cv2.warpAffine(small, np.array([[scale, 0, u], [0, scale, v]]), image.shape[1::-1])
    if rng.random() < _SOFT_SHARE:
        layer = cv2.GaussianBlur(layer, (5, 5), rng.uniform(0.3, 0.9))
    opacity = cv2.extractChannel(layer, 3)
    colour = cv2.cvtColor(layer, cv2.COLOR_RGBA2RGB)
    hidden = _hidden(image, opacity)
    haze = rng.uniform(0, 0.45) * rng.random() * clearness
    colour = cv2.addWeighted(colour, (1 - haze) * rng.uniform(0.7, 1.1), hidden, haze, 0)
    contrast = cv2.norm(colour, hidden, cv2.NORM_L1) / 3 / max(cv2.sumElems(opacity)[0] / 255, 1e-3)
    clutter = cv2.meanStdDev(image, mask=opacity)[1].mean()
    least_contrast = clearness * (_LEAST_CONTRAST + clutter * min(1.5, 22 / side_px))
    if contrast < least_contrast or side_px < 7 + math.sqrt(clearness) * min(clutter / 3, 10):
        return None
    return Layer(colour, opacity)


def degrade(rng: np.random.Generator, window: Window, harshly: bool) -> Window:
    """Mirror and blur it, and change its colours. `harshly` adds what consumer cameras do to a picture."""
    image = window.image
    motion = window.motion
    boxes = window.boxes.copy()
    side = len(image)
    mirror, moving, soft, sharp, tone, squeezed = rng.random(6) < (0.5, 0.2, 0.2, 0.25, 0.5, 0.35)
    if mirror:
        image = cv2.flip(image, 1)
        motion = None if motion is None else cv2.flip(motion, 1)
        boxes[:, 0] = side - 1 - boxes[:, 0]
    if moving:
        shear = rng.normal(0, _SHEAR)
        skew = np.array([[1, shear, -shear * side / 2], [0, 1, 0]])
        streak = _streak(rng)
        image, motion = (
            None
            if each is None
            else cv2.filter2D(
                cv2.warpAffine(each, skew, (side, side), borderMode=cv2.BORDER_REPLICATE), -1, streak
            )
            for each in (image, motion)
        )
        boxes[:, 0] += shear * (boxes[:, 1] - side / 2)
    if harshly and soft:
        image = cv2.GaussianBlur(image, (7, 7), rng.uniform(0.5, 1.4))
    if harshly and sharp:
        amount = rng.uniform(0.3, 1.5)
        image = cv2.addWeighted(image, 1 + amount, cv2.GaussianBlur(image, (5, 5), 1.2), -amount, 0)
    if harshly and tone:
        grey = cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
        saturation = rng.uniform(0.1, 1.5)
        curve = (np.linspace(0, 1, 256) ** math.exp(rng.normal(0, 0.25)) * 255).astype(np.uint8)
        image = cv2.LUT(cv2.addWeighted(image, saturation, grey, 1 - saturation, 0), curve)
    return Window(damage(rng, [image], 25 if harshly and squeezed else 55)[0], boxes, motion=motion)


def distort(rng: np.random.Generator, window: Window) -> Window:
    """Turned and stretched about its middle, as by a banking camera or a picture resized to a square."""
    side = len(window.image)
    angle = rng.normal(0, _ROLL_RAD)
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    tall = math.exp(rng.uniform(*_STRETCH_LOG)) ** 0.5 if rng.random() < 0.5 else 1.0
    linear = np.diag([1 / tall, tall]) @ turn
    middle = np.full(2, (side - 1) / 2)
    warp = np.column_stack([linear, middle - linear @ middle])
    image = cv2.warpAffine(window.image, warp, (side, side), borderMode=cv2.BORDER_REPLICATE)
    boxes = window.boxes.copy()
    boxes[:, :2] = boxes[:, :2] @ linear.T + warp[:, 2]
    boxes[:, 2:4] = np.sqrt(boxes[:, 2:4] ** 2 @ linear.T**2)  # those of the ellipse in the box
    boxes[:, 4] = np.minimum(boxes[:, 4], _PASTED_BOX_WEIGHT)
    return Window(image, boxes)


def _streak(rng: np.random.Generator) -> Array:
    """A kernel that smears a picture along a line, mostly a level one, about the middle of the exposure."""
    angle = rng.normal(0, 0.7)
    length = 1 + (_LONGEST_BLUR_PX - 1) * rng.random() ** 2
    points = np.outer(np.linspace(-0.5, 0.5, 9) * length, (math.sin(angle), math.cos(angle)))
    shares = np.maximum(1 - np.abs(points[..., None] - np.arange(-4, 5)), 0)
    return shares[:, 0].T @ shares[:, 1] / len(points)
