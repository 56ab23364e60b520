"""The three layouts of a YOLO's output: how to decode each, and how to tell which one a network has.

`yolov8`: (4 + classes, n) or its transpose. Centre, size, and a score for each class. Also YOLOv9 and YOLO11.
`yolov5`: (n, 5 + classes). Centre, size, objectness, and a score for each class. Also YOLOv7.
`end-to-end`: (n, 6). Left, top, right, bottom, score and class. YOLOv10, YOLO26, and any export with NMS.
"""

from pathlib import Path
from typing import get_args

import numpy as np

from sttr_sitl.autonomy.perception.onnx_model import Tensor
from sttr_sitl.autonomy.perception.settings import Layout
from sttr_sitl.core.errors import InputError

_BOX_COLUMNS = {"yolov8": 4, "yolov5": 5}
"""How many columns come before the classes' scores."""
_ANCHORS, _STRIDES = 3, (8, 16, 32, 64)
"""YOLOv5 has this many rows for each cell of its first three grids, or of all four in a P6 model."""


def decode(output: Tensor, layout: Layout, class_index: int) -> tuple[Tensor, Tensor]:
    """Centres and sizes (n, 4), and scores (n,), of one class. `output` has a row for each box."""
    if layout == "end-to-end":
        rows = output[output[:, 5] == class_index]
        return np.hstack([(rows[:, :2] + rows[:, 2:4]) / 2, rows[:, 2:4] - rows[:, :2]]), rows[:, 4]
    scores = output[:, _BOX_COLUMNS[layout] + class_index]
    return output[:, :4], scores * output[:, 4] if layout == "yolov5" else scores


def class_count(output: Tensor, layout: Layout) -> int:
    """For an end-to-end layout this is only a lower bound: the classes that `output` happens to show."""
    if layout == "end-to-end":
        return int(output[:, 5].max(initial=0)) + 1
    return output.shape[1] - _BOX_COLUMNS[layout]


def identify(
    path: Path, output: Tensor, image_size: tuple[int, int], classes: int | None, stated: Layout | None
) -> tuple[Layout, bool]:
    """The layout, and whether the output must be transposed to give a row for each box.

    `output` is what the network gave for a picture of `image_size`. `classes` is how many its metadata
    names, and `stated` the layout that the user or the metadata gave.
    """
    readings: list[tuple[Layout, bool]] = [("yolov8", True), *((each, False) for each in get_args(Layout))]
    fitting = [
        (layout, transposed)
        for layout, transposed in readings
        if stated in (None, layout) and _has_shape(output.T if transposed else output, layout, classes)
    ]
    if stated is None and [transposed for _, transposed in fitting] != [True]:
        fitting = [each for each in fitting if _has_values(output.T if each[1] else output, each[0], classes)]
    layouts = [layout for layout, _ in fitting]
    if len(layouts) > 1 and "yolov5" in layouts and len(output) in _anchor_counts(image_size):
        return "yolov5", False
    if "end-to-end" in layouts:  # scores are not all whole numbers, nor sizes mostly larger than centres
        return "end-to-end", False
    if len(fitting) == 1:
        return fitting[0]
    what = f"its output of {' × '.join(map(str, output.shape))}" + (
        "" if not classes else " for 1 class" if classes == 1 else f" for {classes} classes"
    )
    if fitting:
        raise InputError(
            f"{path}: {what} could be {' or '.join(layouts)}. Set perception.detector_layout to say which"
        )
    if stated is not None:
        raise InputError(f"{path}: {what} is not in the {stated} layout. See perception.detector_layout")
    raise InputError(f"{path}: {what} is in none of YOLO's layouts ({', '.join(get_args(Layout))})")


def _has_shape(rows: Tensor, layout: Layout, classes: int | None) -> bool:
    if layout == "end-to-end":
        return rows.shape[1] == 6
    scored = class_count(rows, layout)
    return scored == classes if classes else scored > 0 and len(rows) > rows.shape[1]


def _has_values(rows: Tensor, layout: Layout, classes: int | None) -> bool:
    if layout == "end-to-end":
        labels, ordered = rows[:, 5], (rows[:, 2:4] >= rows[:, :2]).all(axis=1)
        whole = (labels == np.round(labels)) & (labels >= 0) & (labels < (classes or np.inf))
        return bool(whole.all()) and 2 * ordered.sum() >= len(rows) and _are_scores(rows[:, 4])
    in_fractions = 0 < np.abs(rows[:, :4]).max(initial=0) <= 2  # as RT-DETR's boxes are, and no YOLO's
    return _are_scores(rows[:, 4:]) and not in_fractions


def _are_scores(values: Tensor) -> bool:
    return bool(((values > -1e-3) & (values < 1 + 1e-3)).all())  # a fast sigmoid can overshoot


def _anchor_counts(image_size: tuple[int, int]) -> list[int]:
    cells = np.cumsum([(image_size[0] // stride) * (image_size[1] // stride) for stride in _STRIDES])
    return [_ANCHORS * int(count) for count in cells[2:]]
