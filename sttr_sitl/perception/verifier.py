"""The second stage of a whole-frame search: a larger network judges a close-up of each box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import expit, logit

from sttr_sitl.errors import InputError
from sttr_sitl.perception.detector import Detector
from sttr_sitl.perception.onnx_model import OnnxModel, Tensor
from sttr_sitl.perception.windows import cut
from sttr_sitl.stamped import Array, Detection, Image

SIDE = 64
"""Of a close-up, in pixels."""
PROPOSAL_SCORE = 0.2
"""A box of the first stage is judged if it scores this. Weaker ones are hardly ever accepted."""
_WIDEST_WINDOW_PX = 128
"""An image up to this size is a tracked window, which must be quick."""
_WINDOW_SCORE = 0.3
"""A window is verified only if no box in it scores this. A higher value would slow more frames."""
_MOST_PROPOSALS = 24
"""Each costs about a tenth of the first stage on a whole frame."""
_VERIFIER_WEIGHT, _BIAS = 0.5, -1.0
"""The two stages' log-odds are mixed in this share, and shifted. Both were chosen on the tuning sets."""
_DOUBTFUL, _SECOND_SPAN = 1.0, 1.25
"""A box whose log-odds are within the first gets a second close-up, mirrored and wider by the second.

That is a tenth of the boxes on the tuning sets, and does as well as a second close-up of them all.
"""
_ACCEPTED = 0.5
"""Weaker boxes are dropped, so that a large, weak one cannot hide a small, sure one."""


def close_up_span(size_px: float) -> float:
    """How many pixels a close-up covers: the box, and enough round it to show what it is attached to."""
    return 1.6 * size_px + 10


def close_up(image: Image, centre: Array, size_px: float, wider: float = 1.0) -> Image:
    return cut(image, centre, np.eye(2) * wider * close_up_span(size_px) / SIDE, SIDE)


@dataclass(frozen=True)
class VerifiedDetector:
    """A quick detector for tracked windows. Whole frames, and windows where it fails, take two stages."""

    window_detector: Detector
    proposer: Detector
    network: Callable[[Tensor], Tensor]
    """Close-ups (n, 3, SIDE, SIDE) in [0, 1] to the log-odds (n,) that each shows a drone."""
    min_score: float = 0.0

    def detect(self, image: Image) -> list[Detection]:
        if max(image.shape[:2]) > _WIDEST_WINDOW_PX:
            return self.search(image)
        boxes = list(self.window_detector.detect(image))
        if any(box.score >= _WINDOW_SCORE for box in boxes):
            return boxes
        verified = self.search(image)
        # Where both see a drone, the quick detector's box is the more exact, and the verified score holds.
        for index, sure in enumerate(verified):
            if (same := next((box for box in boxes if _overlap(box, sure)), None)) is not None:
                verified[index] = replace(same, score=sure.score)
                boxes.remove(same)
        return verified + boxes

    def search(self, image: Image) -> list[Detection]:
        """The boxes that both stages accept, in an image of any size."""
        proposals = self.proposer.detect(image)[:_MOST_PROPOSALS]
        if not proposals:
            return []
        first = logit(np.clip([box.score for box in proposals], 1e-4, 1 - 1e-4))
        second = self._judged(_close_ups(image, proposals))
        if len(doubtful := np.flatnonzero(np.abs(_mixed(first, second)) < _DOUBTFUL)):
            views = _close_ups(image, [proposals[index] for index in doubtful.tolist()], _SECOND_SPAN)
            second[doubtful] = (second[doubtful] + self._judged(views[:, :, ::-1])) / 2
        scores = expit(_mixed(first, second))
        return [box for box in _accepted(proposals, scores) if box.score >= self.min_score]

    def _judged(self, views: Image) -> Array:
        return np.array(self.network((views.transpose(0, 3, 1, 2) / 255).astype(np.float32)), float)


def load_verifier(path: Path) -> Callable[[Tensor], Tensor]:
    model = OnnxModel(path)
    if model.input_shapes != [[None, 3, SIDE, SIDE]]:
        raise InputError(f"{path}: a verifier takes any number of {SIDE} px images, not {model.input_shapes}")
    return lambda views: model(views)[0]


def _close_ups(image: Image, boxes: Sequence[Detection], wider: float = 1.0) -> Image:
    return np.stack(
        [close_up(image, np.array([box.u, box.v]), max(box.width, box.height), wider) for box in boxes]
    )


def _mixed(first: Array, second: Array) -> Array:
    return _VERIFIER_WEIGHT * second + (1 - _VERIFIER_WEIGHT) * first + _BIAS


def _accepted(proposals: Sequence[Detection], scores: Array) -> list[Detection]:
    """The boxes whose new scores suffice, best first, and only one on each drone."""
    accepted: list[Detection] = []
    for index in np.argsort(-scores).tolist():
        box = replace(proposals[index], score=float(scores[index]))
        if box.score >= _ACCEPTED and not any(_overlap(box, better) for better in accepted):
            accepted.append(box)
    return accepted


def _overlap(one: Detection, other: Detection) -> bool:
    """Whether the larger box holds the smaller one's centre, as when that is on a part of the same drone."""
    across, down = abs(one.u - other.u), abs(one.v - other.v)
    return across < max(one.width, other.width) / 2 and down < max(one.height, other.height) / 2
