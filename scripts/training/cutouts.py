"""Real drones cut out of plain skies, so that they can be pasted in front of clutter."""

from collections.abc import Sequence

import cv2
import numpy as np

from scripts.training.pictures import Picture, crop
from scripts.training.sprites import Sprite
from sttr_sitl.core.stamped import Array, Image

_NARROWEST_PX = 26
"""A narrower drone is mostly mixed with its sky."""
_SIDE = 128
"""A larger cut-out is shrunk to this many pixels, the side of the drawn sprites."""
_ROUGHEST_SKY = 4.0
"""The most that a plain sky differs from a smooth fit, as an RMS in grey levels."""
_LEAST_CONTRAST = 45.0
"""The drone must differ from that fit by this many grey levels somewhere."""
_OPAQUE_SHARE = 0.4
"""Of the peak contrast. A pixel that differs this much from the sky is all drone."""


def cut_out(image: Image, box: Array) -> Sprite | None:
    """The drone in a box (u, v, width, height). None unless it stands out, whole, from a smooth sky."""
    side = round(box[2:].max() * 1.3)
    if (
        box[2] < _NARROWEST_PX
        or (np.abs(box[:2] * 2 - image.shape[1::-1]) + box[2:] > image.shape[1::-1]).any()
    ):
        return None
    patch = crop(image, *np.round(box[:2] - (side - 1) / 2).astype(int), side)
    if side > _SIDE:
        patch = cv2.resize(patch, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
    v, u = np.meshgrid(*[np.linspace(-side / 2, side / 2, len(patch))] * 2, indexing="ij")
    inside = (np.abs(u) < box[2] * 0.55) & (np.abs(v) < box[3] * 0.55 + 1)
    terms = np.dstack([np.ones_like(u), u, v, u * u, u * v, v * v])
    sky = terms @ np.linalg.lstsq(terms[~inside], patch[~inside])[0]
    contrast = np.sqrt(np.mean((patch - sky) ** 2, axis=2))
    roughness = np.sqrt(np.mean(contrast[~inside] ** 2))
    peak = np.percentile(contrast[inside], 99)
    if roughness > _ROUGHEST_SKY or peak < _LEAST_CONTRAST:
        return None
    floor = 2 * roughness + 3
    opacity = (np.clip((contrast - floor) / max(_OPAQUE_SHARE * peak - floor, 5), 0, 1) * inside)[..., None]
    solid = opacity[..., 0] > 0.3
    size = 2 * np.array([np.abs(u[solid]).max(), np.abs(v[solid]).max()])
    if np.ptp(u[solid]) < 0.6 * box[2]:
        return None
    colour = np.clip(patch - (1 - opacity) * sky, 0, 255 * opacity)
    return Sprite(np.dstack([colour, 255 * opacity]).round().astype(np.uint8), size / side)


def cut_outs(pictures: Sequence[Picture]) -> list[Sprite]:
    sprites = (cut_out(picture.image, box) for picture in pictures for box in picture.boxes)
    return [sprite for sprite in sprites if sprite is not None]
