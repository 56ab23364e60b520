"""The later stages of a whole-frame search: larger networks judge a close-up of each proposed box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import expit, logit

from sttr_sitl.autonomy.perception.detector import Detector
from sttr_sitl.autonomy.perception.onnx_model import OnnxModel, Tensor
from sttr_sitl.autonomy.perception.windows import cut
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array, Detection, Image

SIDE = 64
"""Of a close-up, in pixels."""
PROPOSAL_SCORE = 0.2
"""A box of the first stage is judged if it scores this. Weaker ones are hardly ever accepted."""
_WIDEST_WINDOW_PX = 128
"""An image up to this size is a tracked window, which must be quick."""
_WINDOW_SCORE = 0.3
"""A window is verified only if no box in it scores this. A higher value would slow more frames."""
_MOST_PROPOSALS = 32
"""Each costs about a fiftieth of the first stage on a whole frame."""
_VERIFIER_WEIGHT, _BIAS = 0.5, -1.0
"""The two stages' log-odds are mixed in this share, and shifted. Both were chosen on the tuning sets."""
_DOUBTFUL = (-2.0, 2.5)
"""Boxes with log-odds between these go on to the large verifier. It hardly ever overturns the others."""
_MOST_DOUBTFUL = 8
"""It judges at most so many, the best first. Each costs about a third of the first stage on a whole frame."""
_LARGE_WEIGHT = 0.6
"""The large verifier's share of a doubtful box's log-odds. From 0.4 to 0.8 do alike on the tuning sets."""
_SHAPED_PX, _SHAPED_BIAS = 16, 0.3
"""A doubtful box this large gains those log-odds. On the tuning sets, smaller ones are too often birds."""
_ACCEPTED = 0.5
"""Weaker boxes are dropped, so that a large, weak one cannot hide a small, sure one."""


def close_up_span(size_px: float) -> float:
    """How many pixels a close-up covers: the box, and enough round it to show what it is attached to."""
    return 1.6 * size_px + 10


def close_up(image: Image, centre: Array, size_px: float) -> Image:
    return cut(image, centre, np.eye(2) * close_up_span(size_px) / SIDE, SIDE)


Verifier = Callable[[Tensor], Tensor]
"""Close-ups (n, 3, SIDE, SIDE) in [0, 1] to the log-odds (n,) that each shows a drone."""


@dataclass(frozen=True)
class VerifiedDetector:
    """A quick detector for tracked windows, and a cascade of a proposer and verifiers for whole frames.

    A window where the quick detector fails takes the cascade too, but not its slow last stage.
    """

    window_detector: Detector
    proposer: Detector
    network: Verifier
    min_score: float = 0.0
    large_network: Verifier | None = None

    def detect(self, image: Image) -> list[Detection]:
        if max(image.shape[:2]) > _WIDEST_WINDOW_PX:
            return self.search(image)
        boxes = list(self.window_detector.detect(image))
        if any(box.score >= _WINDOW_SCORE for box in boxes):
            return boxes
        verified = self._accepted(*self.judge(image))
        # Where both see a drone, the quick detector's box is the more exact, and the verified score holds.
        for index, sure in enumerate(verified):
            if (same := next((box for box in boxes if _overlap(box, sure)), None)) is not None:
                verified[index] = replace(same, score=sure.score)
                boxes.remove(same)
        return verified + boxes

    def search(self, image: Image, wanted: Callable[[Detection], bool] = lambda _: True) -> list[Detection]:
        """The boxes that the cascade accepts, in an image of any size. Only `wanted` ones are judged."""
        proposals, odds = self.judge(image, wanted)
        doubtful = [index for index in np.argsort(-odds) if _DOUBTFUL[0] < odds[index] < _DOUBTFUL[1]]
        if self.large_network is not None and (judged := doubtful[:_MOST_DOUBTFUL]):
            boxes = [proposals[index] for index in judged]
            shaped = np.array([max(box.width, box.height) >= _SHAPED_PX for box in boxes])
            last = _verify(self.large_network, image, boxes)
            odds[judged] += _LARGE_WEIGHT * (last - odds[judged]) + _SHAPED_BIAS * shaped
        return self._accepted(proposals, odds)

    def judge(
        self, image: Image, wanted: Callable[[Detection], bool] = lambda _: True
    ) -> tuple[list[Detection], Array]:
        """The proposer's `wanted` boxes, and the log-odds of each after the first two stages."""
        proposals = list(filter(wanted, self.proposer.detect(image)))[:_MOST_PROPOSALS]
        if not proposals:
            return [], np.zeros(0)
        first = logit(np.clip([box.score for box in proposals], 1e-4, 1 - 1e-4))
        second = _verify(self.network, image, proposals)
        return proposals, _VERIFIER_WEIGHT * second + (1 - _VERIFIER_WEIGHT) * first + _BIAS

    def _accepted(self, proposals: Sequence[Detection], odds: Array) -> list[Detection]:
        """The boxes whose new scores suffice, best first, and only one on each drone."""
        accepted: list[Detection] = []
        least = max(_ACCEPTED, self.min_score)
        for index in np.argsort(-odds).tolist():
            box = replace(proposals[index], score=float(expit(odds[index])))
            if box.score >= least and not any(_overlap(box, better) for better in accepted):
                accepted.append(box)
        return accepted


def load_verifier(path: Path) -> Verifier:
    model = OnnxModel(path)
    if model.input_shapes != [[None, 3, SIDE, SIDE]]:
        raise InputError(f"{path}: a verifier takes any number of {SIDE} px images, not {model.input_shapes}")
    return lambda views: model(views)[0]


def _verify(network: Verifier, image: Image, boxes: Sequence[Detection]) -> Array:
    views = np.stack([close_up(image, np.array([box.u, box.v]), max(box.width, box.height)) for box in boxes])
    return np.array(network((views.transpose(0, 3, 1, 2) / 255).astype(np.float32)), float)


def _overlap(one: Detection, other: Detection) -> bool:
    """Whether the larger box holds the smaller one's centre, as when that is on a part of the same drone."""
    across, down = abs(one.u - other.u), abs(one.v - other.v)
    return across < max(one.width, other.width) / 2 and down < max(one.height, other.height) / 2
