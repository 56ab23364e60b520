"""A detector's lessons: batches of windows, and the places where it is wrong."""

import math
from collections.abc import Callable, Mapping

import cv2
import numpy as np

from scripts.training.samples import LARGEST_PX, Place, Sampler, Window, degrade, distort, pick
from sttr_sitl.core.stamped import Array, Image

_MINED_A_PICTURE = 8
_MINED_KEPT = 20_000
_MINED_SCORE = 0.1
_MINED_SIDE = 384


class Windows:
    """Draws windows of each kind in its share: `simulated drone`, `real drone`, `pasted drone`, `bird`,
    `scrap` or `mistake`. A share of them is `distorted`, which makes their boxes less exact.
    """

    def __init__(self, sampler: Sampler, shares: Mapping[str, float], distorted: float = 0.0) -> None:
        self._sampler = sampler
        self._shares = shares
        self._distorted = distorted
        self._mistakes: list[Place] = []

    def batch(self, rng: np.random.Generator, count: int, side: int, across: int) -> list[Window]:
        """`count` windows, joined into mosaics `across` wide, whose cells see no border, as in a search."""
        kinds = rng.choice(list(self._shares), count, p=list(self._shares.values()))
        windows = [self._window(rng, kind, side) for kind in kinds]
        return [_mosaic(windows[at : at + across**2], across) for at in range(0, count, across**2)]

    def mine(self, rng: np.random.Generator, network: Callable[[Image], Array]) -> None:
        """Note where `network`, which gives rows of u, v, width, height and score, sees a false drone."""
        picture = self._sampler.picture(rng, rng.random() < 0.15)
        zoom = pick(rng, (1, 1, 1, 0.6, 1 / 3, 1.4))
        span = np.minimum(picture.image.shape[1::-1], round(_MINED_SIDE / zoom))
        left, top = corner = rng.integers(picture.image.shape[1::-1] - span + 1)
        part = picture.image[top : top + span[1], left : left + span[0]]
        part = cv2.resize(part, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
        height, width = (side // 64 * 64 for side in part.shape[:2])  # few shapes, so kernels are reused
        if not height or not width:
            return
        found = network(part[:height, :width])
        found = found[found[:, 4] > _MINED_SCORE]
        centres = found[np.argsort(-found[:, 4]), :2] / zoom + corner
        on_drone = np.abs(centres[:, None] - picture.boxes[:, :2]) < picture.boxes[:, 2:] / 2 + 6
        wrong = centres[~on_drone.all(axis=2).any(axis=1)][:_MINED_A_PICTURE]
        self._mistakes += [Place(picture, centre, zoom) for centre in wrong]
        del self._mistakes[:-_MINED_KEPT]

    def _window(self, rng: np.random.Generator, kind: str, side: int) -> Window:
        sampler = self._sampler
        if kind in ("simulated drone", "real drone"):
            window = sampler.cut(rng, sampler.on_drone(rng, kind == "simulated drone")[0], side)
        elif self._mistakes and rng.random() < (0.9 if kind == "mistake" else 0.4):
            window = sampler.cut(rng, pick(rng, self._mistakes), side)
        else:
            window = sampler.cut(rng, sampler.anywhere(rng, rng.random() < 0.12), side)
        for _ in range(side // 48 if kind in ("pasted drone", "bird", "scrap") else 0):
            width = math.exp(rng.triangular(math.log(8), math.log(24), math.log(LARGEST_PX)))
            centre = rng.uniform(0.22, 0.78, 2) * side
            window = sampler.paste(rng, window, centre, width, kind.removeprefix("pasted "))
        if kind != "simulated drone" and rng.random() < self._distorted:
            window = distort(rng, window)
        return degrade(rng, window, rng.random() < {"simulated drone": 0, "mistake": 0.5}.get(kind, 0.8))


def _mosaic(windows: list[Window], across: int) -> Window:
    side = len(windows[0].image)
    rows = range(0, len(windows), across)
    image = np.vstack([np.hstack([each.image for each in windows[row : row + across]]) for row in rows])
    shifts = side * np.array([(index % across, index // across, 0, 0, 0) for index in range(len(windows))])
    return Window(image, np.vstack([each.boxes + shift for each, shift in zip(windows, shifts, strict=True)]))
