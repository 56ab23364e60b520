"""The detectors, which put a box round each drone in an image: a YOLO, and a cascade that verifies one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sttr_sitl.autonomy.perception.settings import YoloLayout
from sttr_sitl.core.images import Tensor, cut_window, resized
from sttr_sitl.core.stamped import Array, Detection, Image

# YOLO
YOLO_STRIDE_PX = 32
"""The cell size of YOLO's coarsest grid. An image's sides must divide by it."""
FIRST_CLASS_COLUMN = {YoloLayout.YOLOV8: 4, YoloLayout.YOLOV5: 5, YoloLayout.YOLOX: 5}
"""Where the classes' scores begin in a row of output: after the box, and the objectness if there is one."""
PADDING_GREY = 114
"""The grey level that Ultralytics pads with in training. In a difference image it means no change."""
MOTION_CHANNELS = 5
"""A YOLO with this many inputs takes two difference images after the colours, as `motion.py` makes them."""
_MAX_BOXES = 50
"""Bounds the time that an image of clutter can take."""
_MERGE_SHARE = 0.4
"""Boxes whose centres are within this share of the best one's size are merged. More would join neighbours."""

# The cascade
CLOSE_UP_PX = 64
"""The side of the close-ups that the verifiers were trained on."""
PROPOSAL_SCORE = 0.2
"""A box of the first stage is verified if it scores this. Weaker ones are hardly ever accepted."""
_MAX_PROPOSALS = 32
"""Verifying one costs about a fiftieth of the first stage on a whole frame."""
_VERIFIER_WEIGHT = 0.5
"""The verifier's share of a box's log odds, against the proposer's. It was chosen on the tuning sets."""
_BIAS_LOG_ODDS = -1.0
"""Added to that mixture. It too was chosen on the tuning sets."""
_MIN_DOUBTFUL_LOG_ODDS = -2.0
"""A box above this goes on to the large verifier, which hardly ever rescues a weaker one."""
_MAX_DOUBTFUL_LOG_ODDS = 2.5
"""A box of this or more does not, since the large verifier hardly ever overturns it."""
_MAX_DOUBTFUL = 8
"""It verifies at most so many, the best first. Each costs about a third of the first stage on a frame."""
_LARGE_VERIFIER_WEIGHT = 0.6
"""The large verifier's share of a doubtful box's log odds. From 0.4 to 0.8 do alike on the tuning sets."""
_RESOLVED_PX = 16
"""A box this large shows a shape. On the tuning sets, smaller doubtful ones are too often birds."""
_RESOLVED_LOG_ODDS = 0.3
"""A doubtful box that shows a shape gains this."""
_ACCEPTED_SCORE = 0.5
"""Weaker boxes are dropped, so that a large, weak one cannot hide a small, sure one."""
_SCORE_MARGIN = 1e-4
"""A score is kept this far from 0 and 1, so that its log odds are finite."""


class Detector(Protocol):
    """Anything that finds drones in an image. A plug-in detector has this form."""

    def detect(self, image: Image) -> Sequence[Detection]:
        """Return boxes in the pixels of `image`, which is a whole RGB frame or a window cut from one."""


class Yolo:
    """Fits an image to a YOLO network, however that is run, and merges its output into one box a drone."""

    def __init__(
        self,
        network: Callable[[Tensor], Tensor],
        layout: YoloLayout,
        class_index: int,
        min_score: float,
        input_size: tuple[int, int] | None = None,
        channels: int = 3,
    ) -> None:
        """`network` takes an image (1, 3, height, width) in [0, 1], and gives a row in `layout` for each box.

        `input_size` is the (height, width) of a network that takes only one size.
        """
        self.layout = layout
        self.channels = channels
        self._network = network
        self._class_index = class_index
        self._min_score = min_score
        self._input_size = input_size

    def with_min_score(self, min_score: float) -> "Yolo":
        """Return a detector with the same network and another threshold."""
        return Yolo(
            self._network,
            layout=self.layout,
            class_index=self._class_index,
            min_score=min_score,
            input_size=self._input_size,
            channels=self.channels,
        )

    def detect(self, image: Image) -> list[Detection]:
        """Return one box for each drone in an image, the best first.

        The image is RGB, and may have difference images as further channels if the network takes them.
        """
        tensor, scale = self._fit(image)
        boxes, scores = self._decode(self._network(tensor))
        (kept,) = (scores >= self._min_score / 2).nonzero()
        kept = kept[np.isfinite(boxes[kept]).all(axis=1)]
        return self._merge(boxes[kept], scores[kept], scale)

    def _fit(self, image: Image) -> tuple[Tensor, float]:
        """Return the image as the network's input, shrunk if it must be and padded, and its scale there."""
        height, width = image.shape[:2]
        rows, columns = self._input_size or (_round_up(height), _round_up(width))
        scale = min(1.0, rows / height, columns / width)
        fitted = image if scale == 1 else resized(np.ascontiguousarray(image[..., :3]), scale)
        tensor = np.full((1, self.channels, rows, columns), PADDING_GREY, np.float32)
        tensor[0, : fitted.shape[2], : fitted.shape[0], : fitted.shape[1]] = fitted.transpose(2, 0, 1)
        tensor /= 255
        return tensor, scale

    def _decode(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the centres and sizes (n, 4) and the scores (n,) of the followed class, from the output."""
        if self.layout == YoloLayout.END_TO_END:
            rows = rows[rows[:, 5] == self._class_index]
            top_left = rows[:, :2]
            bottom_right = rows[:, 2:4]
            return np.hstack([(top_left + bottom_right) / 2, bottom_right - top_left]), rows[:, 4]
        scores = rows[:, FIRST_CLASS_COLUMN[self.layout] + self._class_index]
        if self.layout != YoloLayout.YOLOV8:
            objectness = rows[:, 4]
            scores = scores * objectness
        return rows[:, :4], scores

    def _merge(self, boxes: Tensor, scores: Tensor, scale: float) -> list[Detection]:
        """Merge the boxes on each drone into one, in the pixels of the image before it was scaled.

        Neighbouring cells see the same drone. Their weighted mean is steadier than the best one alone.
        """
        merged: list[Detection] = []
        while len(scores) and len(merged) < _MAX_BOXES:
            index = scores.argmax()
            if scores[index] < self._min_score:
                break
            best = boxes[index]
            reach_px = np.abs(best[2:]) * _MERGE_SHARE + 1
            same = (np.abs(boxes[:, :2] - best[:2]) <= reach_px).all(axis=1)
            weights = scores[same] ** 2
            x, y, width, height = (weights @ boxes[same] / weights.sum() / scale).tolist()
            # YOLO measures from the top left pixel's corner, and a `Detection` from its centre.
            box = Detection(
                u=x - 0.5,
                v=y - 0.5,
                width=max(width, 1.0),
                height=max(height, 1.0),
                score=float(scores[index]),
            )
            merged.append(box)
            boxes = boxes[~same]
            scores = scores[~same]
        return merged


def padded(image: Tensor, stride: int, min_side: int = 0) -> Tensor:
    """Pad a YOLO's input (1, channels, height, width) at the right and bottom, to multiples of `stride`."""
    more_rows, more_columns = (_round_up(max(side, min_side), stride) - side for side in image.shape[2:])
    if not more_rows and not more_columns:
        return image
    widths = ((0, 0), (0, 0), (0, more_rows), (0, more_columns))
    return np.pad(image, widths, constant_values=PADDING_GREY / 255)


def _round_up(side: int, stride: int = YOLO_STRIDE_PX) -> int:
    """Return the least multiple of `stride` that is no smaller than `side`."""
    return (side + stride - 1) // stride * stride


Verifier = Callable[[Tensor], Tensor]
"""A network from close-ups (n, 3, 64, 64) in [0, 1] to the log odds (n,) that each shows a drone."""


def _any_box(box: Detection) -> bool:
    return True


@dataclass(frozen=True)
class VerifiedDetector:
    """A quick detector for sequences of frames, and a cascade of three stages for single pictures.

    In the cascade a proposer finds boxes, a verifier scores a close-up of each, and a large verifier scores
    those that are still in doubt. A search of a sequence asks the first verifier too.
    """

    window_detector: Detector
    proposer: Detector
    verifier: Verifier
    min_score: float = 0.0
    large_verifier: Verifier | None = None

    def detect(self, image: Image) -> list[Detection]:
        """Return the boxes that the cascade accepts in an RGB image."""
        return self.search(image)

    def search(self, image: Image, wanted: Callable[[Detection], bool] = _any_box) -> list[Detection]:
        """Run the whole cascade on an image of any size. Proposals that are not `wanted` are dropped."""
        proposals, log_odds = self.propose_and_verify(image, wanted)
        doubtful = [
            index
            for index in np.argsort(-log_odds)
            if _MIN_DOUBTFUL_LOG_ODDS < log_odds[index] < _MAX_DOUBTFUL_LOG_ODDS
        ][:_MAX_DOUBTFUL]
        if self.large_verifier is not None and doubtful:
            boxes = [proposals[index] for index in doubtful]
            is_resolved = np.array([box.size_px >= _RESOLVED_PX for box in boxes])
            change = verify(self.large_verifier, image, boxes) - log_odds[doubtful]
            log_odds[doubtful] += _LARGE_VERIFIER_WEIGHT * change + _RESOLVED_LOG_ODDS * is_resolved
        return self._accept(proposals, log_odds)

    def propose_and_verify(
        self, image: Image, wanted: Callable[[Detection], bool] = _any_box
    ) -> tuple[list[Detection], Array]:
        """Run the first two stages. Return the `wanted` proposals, and the log odds (n,) of each."""
        proposals = [box for box in self.proposer.detect(image) if wanted(box)][:_MAX_PROPOSALS]
        if not proposals:
            return [], np.zeros(0)
        proposed = np.array([log_odds_of(box.score) for box in proposals])
        verified = verify(self.verifier, image, proposals)
        return proposals, _VERIFIER_WEIGHT * verified + (1 - _VERIFIER_WEIGHT) * proposed + _BIAS_LOG_ODDS

    def _accept(self, proposals: Sequence[Detection], log_odds: Array) -> list[Detection]:
        """Rescore the proposals, and return those that suffice: the best first, and one for each drone."""
        accepted: list[Detection] = []
        min_score = max(_ACCEPTED_SCORE, self.min_score)
        for index in np.argsort(-log_odds).tolist():
            box = replace(proposals[index], score=score_of(log_odds[index]))
            if box.score >= min_score and not any(on_same_drone(box, better) for better in accepted):
                accepted.append(box)
        return accepted


def for_sequences(detector: Detector) -> Detector:
    """Return the part of a detector that looks at windows and tiles."""
    return detector.window_detector if isinstance(detector, VerifiedDetector) else detector


def takes_motion(detector: Detector) -> bool:
    """Return whether a detector takes difference images beside the colours."""
    return isinstance(detector, Yolo) and detector.channels == MOTION_CHANNELS


def log_odds_of(score: float) -> float:
    """Return the log odds of a score, which are finite even at 0 and 1."""
    score = min(max(score, _SCORE_MARGIN), 1 - _SCORE_MARGIN)
    return math.log(score / (1 - score))


def score_of(log_odds: float) -> float:
    """Return the score that has these log odds."""
    return (1 + math.tanh(log_odds / 2)) / 2


def close_up_span(size_px: float) -> float:
    """Return how many pixels a close-up covers: the box, and enough to show what it is attached to."""
    return 1.6 * size_px + 10


def close_up(image: Image, centre: Array, size_px: float) -> Image:
    """Cut out what a verifier sees of a box of `size_px` at `centre` (u, v)."""
    image_from_close_up = np.eye(2) * close_up_span(size_px) / CLOSE_UP_PX
    return cut_window(image, centre, image_from_close_up, CLOSE_UP_PX)


def verify(verifier: Verifier, image: Image, boxes: Sequence[Detection]) -> Array:
    """Return a verifier's log odds (n,) that each box shows a drone."""
    close_ups = np.stack([close_up(image, box.centre, box.size_px) for box in boxes])
    tensor = (close_ups.transpose(0, 3, 1, 2) / 255).astype(np.float32)
    return np.array(verifier(tensor), float)


def on_same_drone(one: Detection, other: Detection) -> bool:
    """Return whether the larger box holds the smaller one's centre, as when that is on one of its rotors."""
    across = abs(one.u - other.u) <= max(one.width, other.width) / 2
    return across and abs(one.v - other.v) <= max(one.height, other.height) / 2
