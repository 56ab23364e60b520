"""The verifier's lessons: close-ups of drones, and of what a detector takes for one."""

import math
from typing import NamedTuple

import numpy as np

from scripts.training.mistakes import Mistakes
from scripts.training.pictures import compressed
from scripts.training.samples import LARGEST_PX, Sampler, Window, degrade, distort
from sttr_sitl.autonomy.perception.detector import close_up, close_up_span
from sttr_sitl.core.stamped import Array, Image

_SHARES = {
    "simulated drone": 0.08,
    "real drone": 0.12,
    "pasted drone": 0.25,
    "mistake": 0.45,
    "misfit": 0.03,
    "pasted bird": 0.03,
    "pasted scrap": 0.03,
    "anything": 0.01,
}
"""Of the close-ups. Birds and scraps are pasted like the drones, so that pasting itself is no clue.
A misfit is a box on a small part of a drone, or one far too large for it."""
_FITTING = (0.3, 2.2)
"""A box fits a drone if its size is between these multiples of the label's."""
_HAZY_SHARE = 0.15
"""This share of close-ups lose contrast. Without that, a white drone in a grey sky is refused."""
_HAZE = (0.3, 0.7)
"""The range of how much contrast they lose."""
_CLEAR_JPEG = (65, 96)
"""The qualities of ordinary cameras. Without compression, a pasted drone would be the sharpest thing."""


class CloseUp(NamedTuple):
    image: Image
    is_drone: bool
    mistake: int | None
    """Its index among the mistakes, if it is one."""


class CloseUps:
    """Draws close-ups, as far off in place and size as a detector's boxes are.

    A share of them is `clear`: not blurred, noisy or hazy, but only compressed.
    """

    def __init__(self, sampler: Sampler, mistakes: Mistakes, clear: float = 0.0) -> None:
        self._sampler = sampler
        self._mistakes = mistakes
        self._clear = clear

    def batch(self, rng: np.random.Generator, count: int) -> list[CloseUp]:
        kinds = rng.choice(list(_SHARES), count, p=list(_SHARES.values()))
        mistakes = self._mistakes.draw(rng, count) if len(self._mistakes) else [None] * count
        return [self._draw(rng, kind, mistake) for kind, mistake in zip(kinds, mistakes, strict=True)]

    def _draw(self, rng: np.random.Generator, kind: str, mistake: int | None) -> CloseUp:
        sampler = self._sampler
        offset = np.zeros(2)
        if kind in ("simulated drone", "real drone", "misfit"):
            place, size = sampler.on_drone(rng, kind == "simulated drone")
        elif mistake is not None and (kind == "mistake" or rng.random() < 0.35):
            place, size = self._mistakes.place(mistake)
        else:
            place = sampler.anywhere(rng, rng.random() < 0.1)
            size = 20.0
        if kind.startswith("pasted"):
            size = math.exp(rng.triangular(math.log(8), math.log(22), math.log(LARGEST_PX)))
        elif kind == "misfit" and size > 30:
            offset = rng.uniform(-0.4, 0.4, 2) * (size, size / 3)
            size = size * rng.uniform(0.1, 0.25)
        elif kind == "misfit":
            offset = rng.normal(0, 0.3 * size, 2)
            size = size * rng.uniform(2.6, 4)
        side = round(close_up_span(size) * 1.45 + 2 * np.abs(offset).max())
        window = sampler.cut(rng, place, side, spread=0)
        middle = np.full(2, (side - 1) / 2)
        if kind.startswith("pasted"):
            window = sampler.paste(rng, window, middle, size, kind.removeprefix("pasted "))
        if rng.random() < 0.4:
            window = distort(rng, window)
        clear = rng.random() < self._clear
        if clear:
            window = Window(compressed(window.image, int(rng.integers(*_CLEAR_JPEG))), window.boxes)
        else:
            window = degrade(rng, window, kind != "simulated drone" and rng.random() < 0.6)
        centre = middle + offset + rng.normal(0, 0.06 * size, 2)
        image = close_up(window.image, centre, size * math.exp(rng.normal(0, 0.17)))
        if clear:
            image = image[:, :: rng.choice((1, -1))]
        elif rng.random() < _HAZY_SHARE:
            image = (image + rng.uniform(*_HAZE) * (image.mean(axis=(0, 1)) - image)).round().astype(np.uint8)
        return CloseUp(image, fits(window.boxes, middle, size), mistake if kind == "mistake" else None)


def fits(boxes: Array, centre: Array, size: float) -> bool:
    """Whether a box of that centre and size is on one of these drones, and about as large."""
    on = (np.abs(boxes[:, :2] - centre) < boxes[:, 2:4] / 2 + 1).all(axis=1)
    ratios = size / boxes[on, 2:4].max(axis=1)
    return bool(((ratios > _FITTING[0]) & (ratios < _FITTING[1])).any())
