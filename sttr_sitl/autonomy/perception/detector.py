"""YOLO: boxes round the drones in an image."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

import cv2
import numpy as np

from sttr_sitl.autonomy.perception.onnx_model import Tensor
from sttr_sitl.autonomy.perception.settings import Layout
from sttr_sitl.autonomy.perception.yolo_layouts import decode
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Detection, Image

_STRIDE = 32
"""That of YOLO's coarsest grid. An image's sides must divide by it."""
_PADDING_GREY = 114
"""What Ultralytics pads with in training."""
_MOST_BOXES = 50
"""Bounds the time that an image of clutter can take."""
_SAME_SHARE = 0.4
"""Boxes whose centres are within this share of the best one's size are merged. More would join neighbours."""


class Detector(Protocol):
    def detect(self, image: Image) -> Sequence[Detection]:
        """Boxes in the pixels of `image`, which is a whole frame or a window cut from one."""


class Yolo:
    """Fits an image to a YOLO network, however that is run, and merges its output into one box a drone."""

    def __init__(
        self,
        network: Callable[[Tensor], Tensor],
        layout: Layout,
        class_index: int,
        min_score: float,
        input_size: tuple[int, int] | None = None,
    ) -> None:
        """`network` takes an image (1, 3, height, width) in [0, 1], and gives a row in `layout` for each box.

        `input_size` is the (height, width) of a network that takes only one size.
        """
        self._network, self._class, self._min_score = network, class_index, min_score
        self.layout, self._input_size = layout, input_size

    def with_min_score(self, min_score: float) -> "Yolo":
        return Yolo(self._network, self.layout, self._class, min_score, self._input_size)

    def detect(self, image: Image) -> list[Detection]:
        height, width = image.shape[:2]
        rows, columns = self._input_size or (-(-height // _STRIDE) * _STRIDE, -(-width // _STRIDE) * _STRIDE)
        scale = min(1.0, rows / height, columns / width)
        fitted = (
            image if scale == 1 else cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        )
        tensor = np.full((1, 3, rows, columns), _PADDING_GREY, np.float32)
        tensor[0, :, : fitted.shape[0], : fitted.shape[1]] = fitted.transpose(2, 0, 1)
        tensor /= 255
        boxes, scores = decode(self._network(tensor), self.layout, self._class)
        kept = (scores >= self._min_score / 2) & np.isfinite(boxes).all(axis=1)
        boxes, scores = boxes[kept], scores[kept]
        found: list[Detection] = []
        while len(scores) and scores.max() >= self._min_score and len(found) < _MOST_BOXES:
            # Neighbouring cells see the same drone. Their weighted mean is steadier than the best alone.
            best = boxes[scores.argmax()]
            same = (np.abs(boxes[:, :2] - best[:2]) <= np.abs(best[2:]) * _SAME_SHARE + 1).all(axis=1)
            weights = scores[same] ** 2
            u, v, box_width, box_height = (weights @ boxes[same] / weights.sum() / scale).tolist()
            found.append(
                Detection(u - 0.5, v - 0.5, max(box_width, 1.0), max(box_height, 1.0), float(scores.max()))
            )
            boxes, scores = boxes[~same], scores[~same]
        return found


def choose_class(path: Path, names: dict[int, str], wanted: str | int | None) -> int:
    """The number of the class that `wanted` names or numbers. It may be None if there is only one."""
    for index, name in names.items():
        if wanted in (index, name) or (wanted is None and len(names) == 1):
            return index
    problem = "it has several classes" if wanted is None else f"it has no class {wanted!r}"
    raise InputError(
        f"{path}: {problem}. Set perception.detector_class to one of {', '.join(names.values())}"
    )


def padded(image: Tensor, stride: int, smallest: int = 0) -> Tensor:
    """The image widened to the right and downwards, to sides that divide by a detector's `stride`."""
    more = [-(-max(side, smallest) // stride) * stride - side for side in image.shape[2:]]
    widths = (0, 0), (0, 0), (0, more[0]), (0, more[1])
    return np.pad(image, widths, constant_values=_PADDING_GREY / 255) if any(more) else image
