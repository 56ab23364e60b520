"""Loads users' PyTorch weights: Ultralytics `.pt` detectors and torchvision RAFT checkpoints.

PyTorch is an optional extra, so it is imported only when such a file is loaded.
"""

import argparse
import importlib
import os
import tempfile
from pathlib import Path
from typing import Any

from sttr_sitl.autonomy.perception.detector import MOTION_CHANNELS, Yolo, padded
from sttr_sitl.autonomy.perception.flow import STOCK_RAFT_SIDE, STOCK_RAFT_TARGET_PX, Raft
from sttr_sitl.autonomy.perception.onnx_yolo import choose_class
from sttr_sitl.autonomy.perception.settings import PerceptionSettings, YoloLayout
from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.core.images import Tensor

_RAFT_UPDATES = 12
"""How many times RAFT refines its flow, which is torchvision's default."""
_LONGEST_CAUSE = 200
"""The most characters of a library's message that an error repeats."""


def load_yolo(path: Path, settings: PerceptionSettings) -> Yolo:
    """Load an Ultralytics checkpoint. This unpickles `path`, which can run code."""
    if path.suffix.lower() != ".pt":
        raise InputError(f"{path}: a detector should be an Ultralytics .pt or .onnx file")
    os.environ.update(YOLO_OFFLINE="true", YOLO_AUTOINSTALL="false")  # both are read at import
    torch, tasks = _import_libraries(path, "torch", "ultralytics.nn.tasks")
    device = _device(torch)
    # Ultralytics rewrites some names, such as yolov5n.pt, and then downloads the file that it cannot find.
    with tempfile.TemporaryDirectory() as folder:
        alias = Path(folder, "weights.pt")
        alias.symlink_to(path.absolute())
        try:
            model = tasks.load_checkpoint(str(alias), device)[0]
        except Exception as error:  # unpickling can raise anything
            cause = _short_cause(error).replace(str(alias), path.name)
            raise InputError(f"{path}: not an Ultralytics checkpoint that can be loaded: {cause}") from error
    # Ultralytics gives the task "detect" to any module that it does not know.
    detects = isinstance(model, tasks.DetectionModel) and model.task == "detect"
    if not detects or isinstance(model, tasks.RTDETRDetectionModel):
        raise InputError(f"{path}: this is a {type(model).__name__}, and not a YOLO detection model")
    if (channels := model.yaml.get("channels", 3)) not in (3, MOTION_CHANNELS):
        raise InputError(f"{path}: it takes {channels}-channel images, and the cameras give RGB")
    stride = int(model.stride.max())
    model = model.fuse(verbose=False)
    end_to_end = bool(getattr(model, "end2end", False))

    def network(image: Tensor) -> Tensor:
        with torch.inference_mode():
            found = model(torch.from_numpy(padded(image, stride)).to(device))[0][0].cpu().numpy()
        return found if end_to_end else found.T

    names = model.names if isinstance(model.names, dict) else dict(enumerate(model.names))
    return Yolo(
        network,
        layout=YoloLayout.END_TO_END if end_to_end else YoloLayout.YOLOV8,
        class_index=choose_class(path, names, settings.detector_class),
        min_score=settings.min_score,
        channels=channels,
    )


def load_raft(path: Path) -> Raft:
    """Load a torchvision RAFT checkpoint. Only tensors are read, so the file cannot run code."""
    torch, optical_flow = _import_libraries(path, "torch", "torchvision.models.optical_flow")
    try:
        # torchvision's training script saves its command line beside the weights.
        with torch.serialization.safe_globals([argparse.Namespace]):
            state = _state_dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"{path}: it is damaged, or holds more than tensors. Save only the model's state_dict()"
        ) from error
    large = any(name.startswith("mask_predictor.") for name in state)
    model = (optical_flow.raft_large if large else optical_flow.raft_small)(weights=None)
    try:
        model.load_state_dict(state)
    except RuntimeError as error:
        raise InputError(f"{path}: not the weights of torchvision's raft_small or raft_large") from error
    device = _device(torch)
    model.eval().to(device)

    def network(first: Tensor, second: Tensor) -> Tensor:
        with torch.inference_mode():
            images = (torch.from_numpy(image).to(device) for image in (first, second))
            return model(*images, num_flow_updates=_RAFT_UPDATES)[-1].cpu().numpy()

    return Raft(network, side=STOCK_RAFT_SIDE, target_px=STOCK_RAFT_TARGET_PX)


def _state_dict(saved: object) -> dict[str, Any]:
    """Return the weights in a state dict or a training checkpoint, less any prefix from DataParallel."""
    if isinstance(saved, dict):
        saved = next(
            (saved[key] for key in ("model", "state_dict", "model_state_dict") if key in saved), saved
        )
    if not isinstance(saved, dict):
        return {}
    return {str(name).removeprefix("module."): value for name, value in saved.items()}


def _import_libraries(path: Path, *names: str) -> list[Any]:
    """Import the modules that are needed to load `path`, or say how to install them."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        return [importlib.import_module(name) for name in names]
    except ImportError as error:
        raise SimulatorError(
            f"{path} needs the torch extra ({_short_cause(error)}). In a checkout of sttr-sitl, run: "
            'pip install ".[torch]"'
        ) from error


def _device(torch: Any) -> Any:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def _short_cause(error: Exception) -> str:
    """Return the first line of a library's error, made safe to print."""
    return printable(str(error).strip().partition("\n")[0][:_LONGEST_CAUSE]) or type(error).__name__
