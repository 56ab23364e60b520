"""Loads a YOLO detector from an ONNX file, and works out how its output is laid out.

| Layout       | Output                            | A box is                                         |
|--------------|-----------------------------------|--------------------------------------------------|
| `yolov8`     | (4 + classes, n) or its transpose | centre, size, a score for each class             |
| `yolov5`     | (n, 5 + classes)                  | centre, size, objectness, a score for each class |
| `end-to-end` | (n, 6)                            | left, top, right, bottom, score, class           |
| `yolox`      | (n, 5 + classes), a row a cell    | as in `yolov5`, but usually relative to the cell |

All take RGB in [0, 1], but for YOLOX, which takes BGR in [0, 255].
"""

import ast
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sttr_sitl.autonomy.perception.detector import (
    FIRST_CLASS_COLUMN,
    MOTION_CHANNELS,
    YOLO_STRIDE_PX,
    Yolo,
    padded,
)
from sttr_sitl.autonomy.perception.onnx_model import OnnxModel
from sttr_sitl.autonomy.perception.settings import PerceptionSettings, YoloLayout
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.images import Tensor

_MIN_END_TO_END_PX = 128
"""An exported end-to-end head picks its best 300 cells, and fails on a smaller image, which has fewer."""
_TRIAL_PX = 192
"""The side of the picture that a network of any size is tried on. It divides by every stride up to 64."""
_GRID_STRIDES_PX = ((8, 16, 32), (8, 16, 32, 64))
"""The cell sizes of a YOLO's grids, in the order of its rows: for the usual model, and for a P6 model."""
_YOLOV5_ANCHORS = 3
"""YOLOv5 has this many rows for each cell."""
_MAX_OFFSET_CELLS = 32.0
"""YOLOX's centres are a few cells from their own at most. Centres in pixels reach across the picture."""
_MAX_FRACTION = 2.0
"""Boxes whose numbers are all below this are in fractions of the picture, as RT-DETR's are and no YOLO's."""
_SCORE_TOLERANCE = 1e-3
"""How far a fast sigmoid can overshoot 0 and 1."""


class _OutputFormat(NamedTuple):
    """One way to read a network's output."""

    layout: YoloLayout
    transposed: bool = False
    """True if the output has a column for each box, and not a row."""

    def rows(self, output: Tensor) -> Tensor:
        """Return the output with a row for each box."""
        return output.T if self.transposed else output


_FORMATS = (_OutputFormat(YoloLayout.YOLOV8, transposed=True), *map(_OutputFormat, YoloLayout))


def load_onnx_yolo(path: Path, settings: PerceptionSettings) -> Yolo:
    """Load a detector, with or without Ultralytics' metadata, or raise InputError.

    The network is run once, on noise, since only its output's values tell some layouts apart.
    """
    model = OnnxModel(path, settings)
    input_size = _input_size(path, model)
    names = _class_names(path, model)
    stride = _stride(path, model)
    trial_size = input_size or (_TRIAL_PX, _TRIAL_PX)
    output = _run_on_noise(path, model, trial_size)
    output_format = _identify_format(
        path,
        output,
        image_size=trial_size,
        classes=len(names) or None,
        stated=settings.detector_layout or _layout_in_metadata(model),
    )
    layout = output_format.layout
    names = names or _numbered_classes(output_format.rows(output), layout, settings.detector_class)
    min_side = _MIN_END_TO_END_PX if layout == YoloLayout.END_TO_END else 0
    is_yolox = layout == YoloLayout.YOLOX
    grid_strides = _strides_of_relative_boxes(output, trial_size) if is_yolox else None

    def network(image: Tensor) -> Tensor:
        if input_size is None:
            image = padded(image, stride, min_side)
        if is_yolox:
            image = np.ascontiguousarray(image[:, ::-1]) * 255
        rows = output_format.rows(model(image)[0][0])
        if grid_strides is None:
            return rows
        return _boxes_in_pixels(rows, (image.shape[2], image.shape[3]), grid_strides)

    return Yolo(
        network,
        layout=layout,
        class_index=choose_class(path, names, settings.detector_class),
        min_score=settings.min_score,
        input_size=input_size,
        channels=_channels(model),
    )


def choose_class(path: Path, names: dict[int, str], wanted: str | int | None) -> int:
    """Return the number of the class that `wanted` names or numbers. It may be None if there is only one."""
    for index, name in names.items():
        if wanted in (index, name) or (wanted is None and len(names) == 1):
            return index
    problem = "it has several classes" if wanted is None else f"it has no class {wanted!r}"
    raise InputError(
        f"{path}: {problem}. Set perception.detector_class to one of {', '.join(names.values())}"
    )


def _input_size(path: Path, model: OnnxModel) -> tuple[int, int] | None:
    """Return the height and width that it takes, or None for any. Refuses what is not a YOLO detector."""
    metadata = model.metadata
    shapes = model.input_shapes
    if metadata.get("task", "detect") != "detect" or len(shapes) != 1 or len(shapes[0]) != 4:
        raise InputError(f"{path}: not a detection model, which takes one image and gives boxes")
    if "RTDETR" in metadata.get("head", "") + metadata.get("description", "").upper().replace("-", ""):
        raise InputError(f"{path}: this is an RT-DETR, and not a YOLO detection model")
    batch, channels, height, width = shapes[0]
    if batch not in (1, None) or channels not in (3, MOTION_CHANNELS, None):
        raise InputError(f"{path}: it takes {shapes[0]}. Export it for one RGB image, with batch=1")
    return (height, width) if height and width else None


def _channels(model: OnnxModel) -> int:
    return model.input_shapes[0][1] or 3


def _class_names(path: Path, model: OnnxModel) -> dict[int, str]:
    """Return the names in the metadata by number, if any. Older YOLOv5 exports list them without numbers."""
    try:
        names = ast.literal_eval(model.metadata.get("names", "{}"))
        numbered = enumerate(names) if isinstance(names, list) else names.items()
        return {int(index): str(name) for index, name in numbered}
    except (ValueError, SyntaxError, AttributeError, TypeError) as error:
        raise InputError(f"{path}: its list of class names cannot be read") from error


def _numbered_classes(rows: Tensor, layout: YoloLayout, wanted: str | int | None) -> dict[int, str]:
    """Name each class by its number, for a file that names none."""
    if layout == YoloLayout.END_TO_END:
        # Its output shows only the classes that it happened to find, so take the user's word for another.
        numbers = list(range(int(rows[:, 5].max(initial=0)) + 1))
        if isinstance(wanted, int):
            numbers.append(wanted)
    else:
        numbers = list(range(rows.shape[1] - FIRST_CLASS_COLUMN[layout]))
    return {number: str(number) for number in numbers}


def _stride(path: Path, model: OnnxModel) -> int:
    """Return the number of pixels by which an image's sides must divide."""
    stride = model.metadata.get("stride", str(YOLO_STRIDE_PX))
    if not stride.isdecimal() or not int(stride):
        raise InputError(f"{path}: its stride of {stride!r} is not a whole number of pixels")
    return int(stride)


def _layout_in_metadata(model: OnnxModel) -> YoloLayout | None:
    """Return the layout that the metadata states. Ultralytics only ever marks the end-to-end one."""
    is_marked = model.metadata.get("end2end") == "True" or "'nms': True" in model.metadata.get("args", "")
    return YoloLayout.END_TO_END if is_marked else None


def _run_on_noise(path: Path, model: OnnxModel, size: tuple[int, int]) -> Tensor:
    """Return the table of boxes that the network gives for a picture of noise, of that height and width."""
    try:
        output = model(np.random.default_rng(0).random((1, _channels(model), *size), np.float32))[0]
    except Exception as error:  # ONNX Runtime's exception classes share no base
        raise InputError(f"{path}: it fails on an RGB image: {str(error).splitlines()[0]}") from error
    if output.ndim != 3 or len(output) != 1:
        raise InputError(
            f"{path}: not a detection model: it gives {list(output.shape)}, and no table of boxes"
        )
    return np.asarray(output[0])


def _identify_format(
    path: Path, output: Tensor, image_size: tuple[int, int], classes: int | None, stated: YoloLayout | None
) -> _OutputFormat:
    """Return the one format that fits what the network gave for a picture of `image_size`, or refuse.

    `classes` is how many its metadata names, and `stated` the layout that the user or the metadata gave.
    """
    fitting = [
        each
        for each in _FORMATS
        if stated in (None, each.layout) and _shape_fits(each.rows(output), each.layout, classes, image_size)
    ]
    if _is_plainly_yolox(output, image_size, classes):
        if stated in (None, YoloLayout.YOLOX):
            return _OutputFormat(YoloLayout.YOLOX)
        raise InputError(
            f"{path}: this is a YOLOX export, whose boxes are relative to their cells, and is not in the "
            f"{stated} layout. Leave perception.detector_layout out, or set it to yolox"
        )
    if stated is None and classes:  # YOLOX's exporter names no classes, and YOLOv6 has the same shape
        fitting = [each for each in fitting if each.layout != YoloLayout.YOLOX]
    shape_decides = len(fitting) == 1 and fitting[0].transposed
    if stated is None and not shape_decides:
        fitting = [each for each in fitting if _values_fit(each.rows(output), each.layout, classes)]
    if len(fitting) == 1:
        return fitting[0]
    layouts = [each.layout for each in fitting]
    yolov5_row_counts = [_YOLOV5_ANCHORS * _cell_count(image_size, strides) for strides in _GRID_STRIDES_PX]
    if YoloLayout.YOLOV5 in layouts and len(output) in yolov5_row_counts:
        return _OutputFormat(YoloLayout.YOLOV5)
    # In the other layouts, scores are not all whole numbers, nor sizes mostly larger than centres.
    if YoloLayout.END_TO_END in layouts:
        return _OutputFormat(YoloLayout.END_TO_END)

    subject = f"{path}: its output of {' × '.join(map(str, output.shape))}"
    if classes:
        subject += " for 1 class" if classes == 1 else f" for {classes} classes"
    if layouts:
        choices = " or ".join(layouts)
        raise InputError(f"{subject} could be {choices}. Set perception.detector_layout to say which")
    if stated is not None:
        raise InputError(f"{subject} is not in the {stated} layout. See perception.detector_layout")
    raise InputError(f"{subject} is in none of YOLO's layouts ({', '.join(YoloLayout)})")


def _shape_fits(rows: Tensor, layout: YoloLayout, classes: int | None, image_size: tuple[int, int]) -> bool:
    """Return whether the table has this layout's shape, for that many classes or for some number."""
    boxes, columns = rows.shape
    if layout == YoloLayout.END_TO_END:
        return columns == 6
    if layout == YoloLayout.YOLOX and _strides_for(boxes, image_size) is None:
        return False
    class_columns = columns - FIRST_CLASS_COLUMN[layout]
    if classes:
        return class_columns == classes
    return class_columns > 0 and boxes > columns


def _values_fit(rows: Tensor, layout: YoloLayout, classes: int | None) -> bool:
    """Return whether each column holds the kind of number that it would in this layout."""
    if layout == YoloLayout.END_TO_END:
        labels = rows[:, 5]
        is_label = (labels == np.round(labels)) & (labels >= 0) & (labels < (classes or np.inf))
        has_ordered_corners = (rows[:, 2:4] >= rows[:, :2]).all(axis=1)
        mostly_ordered = 2 * has_ordered_corners.sum() >= len(rows)
        return bool(is_label.all()) and mostly_ordered and _are_scores(rows[:, 4])
    in_fractions = 0 < np.abs(rows[:, :4]).max(initial=0) <= _MAX_FRACTION
    return _are_scores(rows[:, 4:]) and not in_fractions


def _are_scores(values: Tensor) -> bool:
    return bool(((values > -_SCORE_TOLERANCE) & (values < 1 + _SCORE_TOLERANCE)).all())


def _cell_count(image_size: tuple[int, int], strides: tuple[int, ...]) -> int:
    """Return how many cells the grids of these strides have together, on a picture of (height, width)."""
    height, width = image_size
    return sum((height // stride) * (width // stride) for stride in strides)


def _strides_for(cells: int, image_size: tuple[int, int]) -> tuple[int, ...] | None:
    """Return the strides of the grids that have that many cells together, or None if none do."""
    return next((strides for strides in _GRID_STRIDES_PX if _cell_count(image_size, strides) == cells), None)


def _strides_of_relative_boxes(rows: Tensor, image_size: tuple[int, int]) -> tuple[int, ...] | None:
    """Return the grids' strides if each row's box is relative to one cell, or None if boxes are in pixels."""
    is_relative = np.abs(rows[:, :2]).max(initial=0) < _MAX_OFFSET_CELLS
    return _strides_for(len(rows), image_size) if is_relative else None


def _is_plainly_yolox(output: Tensor, image_size: tuple[int, int], classes: int | None) -> bool:
    """Return whether the output is a YOLOX's with relative boxes, which no other layout resembles."""
    return (
        _shape_fits(output, YoloLayout.YOLOX, classes, image_size)
        and _values_fit(output, YoloLayout.YOLOX, classes)
        and bool(output[:, :4].any())
        and _strides_of_relative_boxes(output, image_size) is not None
    )


def _boxes_in_pixels(rows: Tensor, image_size: tuple[int, int], strides: tuple[int, ...]) -> Tensor:
    """Return YOLOX's rows with their boxes in pixels.

    Each gives its centre as an offset from its cell's corner and its size as a logarithm, both in cells.
    """
    corners, cell_px = _grid_cells(image_size, strides)
    with np.errstate(over="ignore"):  # the detector drops a box of infinite size
        sizes = np.exp(rows[:, 2:4]) * cell_px
    return np.hstack([(corners + rows[:, :2]) * cell_px, sizes, rows[:, 4:]])


@lru_cache(maxsize=8)
def _grid_cells(image_size: tuple[int, int], strides: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Return each cell's column and row (n, 2) and its side in pixels (n, 1): grid by grid, row by row."""
    height, width = image_size
    cells = [
        (column, row, stride)
        for stride in strides
        for row in range(height // stride)
        for column in range(width // stride)
    ]
    table = np.array(cells, np.float32)
    return table[:, :2], table[:, 2:]
