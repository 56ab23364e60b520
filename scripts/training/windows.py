"""A detector's lessons: batches of windows, and the places where it is wrong."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import cv2
import numpy as np

from scripts.training.differences import differences
from scripts.training.samples import LARGEST_PX, Place, Sampler, Window, degrade, distort, pick
from sttr_sitl.autonomy.perception.motion import DIFFERENCE_AGES_S, as_differences
from sttr_sitl.core.images import Tensor
from sttr_sitl.core.stamped import Array, Image

_MINED_A_PICTURE = 8
_MINED_KEPT = 20_000
_MINED_SCORE = 0.1
_MINED_SIDE = 384
_MOTION_SHARE = 0.8
"""Of the windows for tracks. The others are like a sequence's first frame, which has nothing before it."""
_HARSH_SHARES = {"simulated drone": 0, "pasted airframe": 0.35, "mistake": 0.4}
"""The share of each kind of window that gets a consumer camera's damage. The simulated cameras have none."""


class Windows:
    """Draws windows of each kind in its share: `simulated drone`, `real drone`, `pasted drone`,
    `pasted airframe`, `bird`, `vehicle`, `scrap` or `mistake`. A share of them is `distorted`, which makes
    their boxes less exact. Windows for `tracks` have difference images, and their drones may be hard to see.
    """

    def __init__(
        self, sampler: Sampler, shares: Mapping[str, float], distorted: float = 0.0, tracks: bool = False
    ) -> None:
        self._tracks = tracks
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
        found = network(self._as_input(part[:height, :width]))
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
        background = window.image
        has_motion = self._tracks and rng.random() < (
            0.3 if kind in ("simulated drone", "real drone") else _MOTION_SHARE
        )
        for _ in range(
            side // 48 if kind in ("pasted drone", "pasted airframe", "bird", "vehicle", "scrap") else 0
        ):
            width = math.exp(rng.triangular(math.log(8), math.log(24), math.log(LARGEST_PX)))
            centre = rng.uniform(0.22, 0.78, 2) * side
            window = sampler.paste(rng, window, centre, width, kind.removeprefix("pasted "), self._tracks)
        if kind != "simulated drone" and rng.random() < self._distorted:
            window = distort(rng, window)
        if has_motion:
            window = replace(window, motion=differences(rng, background, window.layers))
        window = degrade(rng, window, rng.random() < _HARSH_SHARES.get(kind, 0.8))
        return replace(window, image=self._as_input(window.image, window.motion))

    def _as_input(self, image: Image, motion: Tensor | None = None) -> Image:
        """The channels that the network takes. With no `motion`, nothing has changed."""
        if not self._tracks:
            return image
        still = np.zeros((*image.shape[:2], len(DIFFERENCE_AGES_S)), np.float32)
        return np.dstack([image, as_differences(still if motion is None else motion)])


def _mosaic(windows: list[Window], across: int) -> Window:
    side = len(windows[0].image)
    rows = range(0, len(windows), across)
    image = np.vstack([np.hstack([each.image for each in windows[row : row + across]]) for row in rows])
    shifts = side * np.array([(index % across, index // across, 0, 0, 0) for index in range(len(windows))])
    return Window(image, np.vstack([each.boxes + shift for each, shift in zip(windows, shifts, strict=True)]))
