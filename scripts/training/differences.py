"""Makes up the difference images of a training window: what moved in it, and what alignment leaves."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from scripts.training.pictures import noise
from scripts.training.sprites import Layer
from sttr_sitl.autonomy.perception.motion import DIFFERENCE_AGES_S
from sttr_sitl.core.images import Tensor
from sttr_sitl.core.stamped import Array, Image

_STEP_PX = (0.25, 25.0)
"""The range of a thing's step against the background, in the first difference's tenth of a second."""
_STILL_SHARE = 0.1
"""Of the things, which hover."""
_MISALIGNMENTS_PX = (0.08, 0.15, 0.15, 0.3, 0.7)
"""The σ of the background's shift after alignment is one of these, and half as much again in the older."""
_PARALLAX_SHARES = (0.2, 0.35)
"""Of each age's windows, in which a near part of the background has moved against the rest."""
_FAILED_SHARES = (0.02, 0.1)
"""Of each age's windows, in which the alignment has failed."""
_UNSEEN_SHARES = (0.05, 0.3)
"""Of each age's windows, which the edge of the earlier frame crosses or leaves out."""
_BLURRED_SHARE = 0.3
"""Of the differences, between frames of which one is more blurred, as in a turn."""


def differences(rng: np.random.Generator, background: Image, layers: Sequence[Layer]) -> Tensor:
    """Return the grey levels (side, side, 2) by which a window with `layers` on it differs from before."""
    scenery = cv2.cvtColor(background, cv2.COLOR_RGB2GRAY).astype(np.float32)
    things = [
        np.dstack([cv2.cvtColor(colour, cv2.COLOR_RGB2GRAY), opacity]).astype(np.float32)
        for colour, opacity in layers
    ]
    steps = [_step(rng) for _ in things]
    now = _covered(scenery, things)
    misalignment_px = _MISALIGNMENTS_PX[rng.integers(len(_MISALIGNMENTS_PX))]
    found = []
    for age in range(len(DIFFERENCE_AGES_S)):
        if age == 0 or rng.random() > 0.08:  # in a sequence's first frames the two are the same
            before = _scenery_before(rng, scenery, age, misalignment_px * (1 + age / 2))
            further = DIFFERENCE_AGES_S[age] / DIFFERENCE_AGES_S[0]
            moves = [step * further * (1 + age * rng.normal(-0.2, 0.4, 2)) for step in steps]
            before = _covered(
                before,
                [_moved(thing, move, cv2.BORDER_CONSTANT) for thing, move in zip(things, moves, strict=True)],
            )
            difference = now - before
            if rng.random() < _BLURRED_SHARE:
                streaked = cv2.blur(before, (3, 1) if rng.random() < 0.5 else (1, 3))
                difference += (before - streaked) * rng.uniform(-1, 1.3)
            difference += noise(rng, difference.shape) * rng.uniform(0.7, 3) + rng.normal(0, 1.2)
            if rng.random() < _UNSEEN_SHARES[age]:
                offsets = np.indices(difference.shape).T - len(difference) * rng.uniform(-0.5, 1.5, 2)
                difference[offsets @ rng.normal(0, 1, 2) > 0] = 0
        found.append(difference)
    return np.dstack(found) * np.float32(rng.uniform(0.7, 1.25))


def _step(rng: np.random.Generator) -> Array:
    angle = rng.uniform(0, math.tau)
    length = math.exp(rng.uniform(*np.log(_STEP_PX))) * (rng.random() > _STILL_SHARE)
    return length * np.array([math.cos(angle), 0.7 * math.sin(angle)])


def _moved(
    image: Tensor, shift: Array, border: int = cv2.BORDER_REFLECT, strain: Array | None = None
) -> Tensor:
    linear = np.eye(2) if strain is None else np.eye(2) + strain
    offset = shift - (linear - np.eye(2)).sum(axis=1) * len(image) / 2
    return cv2.warpAffine(image, np.column_stack([linear, offset]), image.shape[1::-1], borderMode=border)


def _covered(scenery: Tensor, things: Sequence[Tensor]) -> Tensor:
    for thing in things:
        scenery = scenery * (1 - thing[..., 1] / 255) + thing[..., 0]
    return scenery


def _scenery_before(rng: np.random.Generator, scenery: Tensor, age: int, misalignment_px: float) -> Tensor:
    if rng.random() < _FAILED_SHARES[age]:
        misalignment_px = rng.uniform(2, 12)
    strain = rng.normal(0, misalignment_px / len(scenery), (2, 2))
    before = _moved(scenery, rng.normal(0, misalignment_px, 2), strain=strain)
    if rng.random() < _PARALLAX_SHARES[age]:
        # Near things are mostly darker or lighter than what is behind them, so a grey level outlines them.
        smooth = cv2.blur(scenery, (int(rng.integers(3, 14)),) * 2)
        level = smooth.flat[rng.integers(smooth.size)]
        is_near = (smooth < level if rng.random() < 0.6 else smooth > level).astype(np.float32)
        shift = rng.normal(0, 1 + 2.5 * age, 2)
        near = _moved(np.dstack([scenery * is_near, 255 * is_near]), shift)
        before = _covered(before, [near])
    return before
