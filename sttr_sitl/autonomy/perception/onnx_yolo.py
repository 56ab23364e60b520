"""Loading a YOLO detector from an ONNX file, with or without Ultralytics' metadata."""

import ast
from pathlib import Path

import numpy as np

from sttr_sitl.autonomy.perception.detector import Yolo, choose_class, padded
from sttr_sitl.autonomy.perception.onnx_model import OnnxModel, Tensor
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.autonomy.perception.yolo_layouts import class_count, identify
from sttr_sitl.core.errors import InputError

_END_TO_END_SIDE = 128
"""An exported end-to-end head picks its best 300 cells, and fails on an image that has fewer."""
_TRIAL_SIDE = 192
"""Of the picture that a network of any size is tried on. It divides by every stride up to 64."""


def load_onnx_yolo(path: Path, settings: PerceptionSettings) -> Yolo:
    """The network is run once, on noise, since only its output's values tell some layouts apart."""
    model = OnnxModel(path)
    size, names, stride = _input_size(path, model), _names(path, model), _stride(path, model)
    labelled = model.metadata.get("end2end") == "True" or "'nms': True" in model.metadata.get("args", "")
    trial_size = size or (_TRIAL_SIDE, _TRIAL_SIDE)
    output = _try(path, model, trial_size)
    stated = settings.detector_layout or ("end-to-end" if labelled else None)
    layout, transposed = identify(path, output, trial_size, len(names) or None, stated)
    if not names:
        count, wanted = class_count(output.T if transposed else output, layout), settings.detector_class
        numbers = [*range(count), *([wanted] if layout == "end-to-end" and isinstance(wanted, int) else [])]
        names = {number: str(number) for number in numbers}
    smallest = _END_TO_END_SIDE if layout == "end-to-end" else 0

    def network(image: Tensor) -> Tensor:
        found = model(image if size else padded(image, stride, smallest))[0][0]
        return found.T if transposed else found

    return Yolo(network, layout, choose_class(path, names, settings.detector_class), settings.min_score, size)


def _input_size(path: Path, model: OnnxModel) -> tuple[int, int] | None:
    """The height and width that it takes, or None if it takes any. Refuses what is not a YOLO detector."""
    metadata, shapes = model.metadata, model.input_shapes
    if metadata.get("task", "detect") != "detect" or len(shapes) != 1 or len(shapes[0]) != 4:
        raise InputError(f"{path}: not a detection model, which takes one image and gives boxes")
    if "RTDETR" in metadata.get("head", "") + metadata.get("description", "").upper().replace("-", ""):
        raise InputError(f"{path}: this is an RT-DETR, and not a YOLO detection model")
    batch, channels, height, width = shapes[0]
    if batch not in (1, None) or channels not in (3, None):
        raise InputError(f"{path}: it takes {shapes[0]}. Export it for one RGB image, with batch=1")
    return (height, width) if height and width else None


def _names(path: Path, model: OnnxModel) -> dict[int, str]:
    """Empty if it names no classes. Older YOLOv5 exports give a list, and later ones a dict."""
    try:
        names = ast.literal_eval(model.metadata.get("names", "{}"))
        numbered = enumerate(names) if isinstance(names, list) else names.items()
        return {int(index): str(name) for index, name in numbered}
    except (ValueError, SyntaxError, AttributeError, TypeError) as error:
        raise InputError(f"{path}: its list of class names cannot be read") from error


def _stride(path: Path, model: OnnxModel) -> int:
    stride = model.metadata.get("stride", "32")
    if not stride.isdecimal() or not int(stride):
        raise InputError(f"{path}: its stride of {stride!r} is not a whole number of pixels")
    return int(stride)


def _try(path: Path, model: OnnxModel, size: tuple[int, int]) -> Tensor:
    try:
        output = model(np.random.default_rng(0).random((1, 3, *size), np.float32))[0]
    except Exception as error:  # ONNX Runtime's exception classes share no base
        raise InputError(f"{path}: it fails on an RGB image: {str(error).splitlines()[0]}") from error
    if output.ndim != 3 or len(output) != 1:
        raise InputError(
            f"{path}: not a detection model: it gives {list(output.shape)}, and no table of boxes"
        )
    return np.asarray(output[0])
