"""Hard negatives: the places where a detector sees a drone and there is none."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from scripts.training.pictures import Picture
from scripts.training.samples import LARGEST_PX, Place, pick
from sttr_sitl.autonomy.perception.detector import Detector
from sttr_sitl.core.stamped import Array

MINED_SCORE = 0.06
"""Well below the score of a proposal, since a picture that is a little different raises some of these."""
_MINED_A_PICTURE = 20
"""The most mistakes that are taken from one picture."""
_PICTURES_A_ROOT = 40
"""Of a source's n pictures, this times √n are mined, since large sources repeat themselves."""
_MARGIN_PX = 6
"""A box this close to a label may be on a rotor that the label leaves out."""
_LEAST_PRIORITY = 0.01
"""A mistake that the verifier has learnt is still shown, a hundredth as often as one that fools it."""


def mine(detector: Detector, pictures: Sequence[Picture], work: Path) -> Array:
    """The boxes on no drone in a sample of the pictures, at full size and shrunk. They are kept in `work`.

    A row is the picture's index, the centre in its pixels, the zoom, the box's zoomed size and its score.
    """
    names = "\n".join(picture.name for picture in pictures)
    saved = work / f"mistakes-{hashlib.sha256(names.encode()).hexdigest()[:12]}.npy"
    if saved.exists():
        return np.load(saved)
    rng = np.random.default_rng(0)
    rows = []
    # Pictures without a drone are those that show birds and aircraft, so they are preferred.
    chances = np.array([1 if len(picture.boxes) else 2 for picture in pictures])
    count = min(len(pictures), round(_PICTURES_A_ROOT * len(pictures) ** 0.5))
    for index in rng.choice(len(pictures), count, replace=False, p=chances / chances.sum()):
        picture = pictures[index]
        full = min(1, 900 / max(picture.image.shape))
        for zoom in (full * pick(rng, (1, 1, 0.75)), full * rng.uniform(0.3, 0.5)):
            image = cv2.resize(picture.image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
            found = []
            for box in detector.detect(image):
                centre = (np.array([box.u, box.v]) + 0.5) / zoom - 0.5
                near = np.abs(centre - picture.boxes[:, :2]) < picture.boxes[:, 2:] / 2 + _MARGIN_PX
                if not near.all(axis=1).any():
                    size = min(max(box.width, box.height, 5), LARGEST_PX)
                    found.append([index, *centre, zoom, size, box.score])
            rows += found[:_MINED_A_PICTURE]
    np.save(saved, mined := np.array(rows).reshape(-1, 6))
    return mined


class Mistakes:
    """Draws mistakes: each source by the root of its count, and the more often the more they fool."""

    def __init__(self, sources: Sequence[tuple[Sequence[Picture], Array]]) -> None:
        self._pictures = [pictures[int(row[0])] for pictures, rows in sources for row in rows]
        self._rows = np.vstack([rows for _, rows in sources])
        self._shares = np.concatenate([np.full(len(rows), max(len(rows), 1) ** -0.5) for _, rows in sources])
        self._priority = self._rows[:, 5].copy()

    def __len__(self) -> int:
        return len(self._rows)

    def draw(self, rng: np.random.Generator, count: int) -> list[int]:
        chances = self._shares * self._priority
        return rng.choice(len(self), count, p=chances / chances.sum()).tolist()

    def place(self, index: int) -> tuple[Place, float]:
        """With the width of its box after zooming."""
        _, u, v, zoom, size, _ = self._rows[index]
        return Place(self._pictures[index], np.array([u, v]), zoom), size

    def judged(self, index: int, belief: float) -> None:
        """Note how sure the verifier was, from 0 to 1, that this mistake is a drone."""
        self._priority[index] = max(_LEAST_PRIORITY, 0.3 * self._priority[index] + 0.7 * belief**0.5)
