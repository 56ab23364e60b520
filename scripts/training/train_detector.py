"""Train the YOLO for tracked windows, and export it."""

import shutil
from pathlib import Path

import onnx
import torch
import typer
from ultralytics import YOLO
from ultralytics.nn.tasks import DetectionModel

from scripts.training.fit_yolo import Schedule, fit_yolo
from scripts.training.pictures import read_pictures
from scripts.training.samples import Sampler
from scripts.training.windows import Windows
from sttr_sitl.autonomy.perception.motion import DIFFERENCE_AGES_S

_SHARES = {
    "simulated drone": 0.14,
    "real drone": 0.05,
    "pasted airframe": 0.36,
    "pasted drone": 0.17,
    "bird": 0.04,
    "vehicle": 0.03,
    "scrap": 0.02,
    "mistake": 0.19,
}
"""Of the windows. The half with the simulators' airframes have exact boxes, which keep the centres exact."""
_SCHEDULE = Schedule(
    3e-3, [(48, 64, 2), (48, 64, 1), (48, 64, 2), (21, 96, 1)], mine_every=3, mine_after=0.05
)
"""The sides are those that a track uses. Mining costs about a tenth of the time."""


def new_model() -> DetectionModel:
    torch.manual_seed(0)
    model = DetectionModel(
        str(Path(__file__).with_name("yolo-drone.yaml")), ch=3 + len(DIFFERENCE_AGES_S), verbose=False
    )
    model.names = {0: "drone"}
    model.args = {}
    for layer in model.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 0.02
    return model.to(memory_format=torch.channels_last)


def train_detector(
    data: list[Path],
    work: Path = Path("training"),
    steps: int = 24_000,
    real: list[Path] | None = None,
    start: Path | None = None,
) -> Path:
    """Write `detector.pt` and `detector.onnx` in `work`, and return the second.

    `data` are folders of simulated pictures and `real` of real ones. `start` is an earlier `detector.onnx`.
    """
    work.mkdir(parents=True, exist_ok=True)
    sampler = Sampler(read_pictures(data), [read_pictures([folder]) for folder in real or []], steps)
    model = new_model()
    fit_yolo(model, Windows(sampler, _SHARES, tracks=True), _SCHEDULE, steps, work / "detector.ckpt", start)
    return export(model, work)


def export(model: DetectionModel, work: Path) -> Path:
    torch.save(
        {"model": model.to(memory_format=torch.contiguous_format), "train_args": {}}, work / "detector.pt"
    )
    exported = YOLO(work / "detector.pt").export(format="onnx", dynamic=True, imgsz=96, opset=18)
    graph = onnx.load(exported)
    kept = {
        entry.key: entry.value for entry in graph.metadata_props if entry.key not in ("description", "date")
    }
    onnx.helper.set_model_props(graph, kept)
    onnx.save(graph, exported)
    return Path(shutil.move(exported, work / "detector.onnx"))


if __name__ == "__main__":
    typer.run(train_detector)
