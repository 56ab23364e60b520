"""Train the first stage of a whole-frame search, from an ImageNet ResNet-18."""

from pathlib import Path

import numpy as np
import torch
import typer

from scripts.training.backbone import load_backbone
from scripts.training.fit_yolo import Schedule, fit_yolo
from scripts.training.loop import as_batch
from scripts.training.pictures import read_pictures
from scripts.training.quantise import export_quantised
from scripts.training.samples import Sampler
from scripts.training.search_networks import Proposer
from scripts.training.windows import Windows

_SHARES = {
    "simulated drone": 0.14,
    "real drone": 0.17,
    "pasted drone": 0.36,
    "bird": 0.03,
    "scrap": 0.02,
    "mistake": 0.28,
}
"""Of the windows. Most drones are pasted, since those are the most varied."""
_SCHEDULE = Schedule(
    1.5e-3, [(54, 64, 3), (24, 96, 2), (48, 64, 2), (24, 96, 1)], mine_every=2, mine_after=0.02
)
"""Mining costs about a tenth of the time. The rate was not searched."""


def train_proposer(
    data: list[Path],
    backbone: Path | None = None,
    work: Path = Path("training"),
    steps: int = 20_000,
    real: list[Path] | None = None,
    start: Path | None = None,
) -> Path:
    """Write `proposer.onnx` in `work`, from a ResNet-18's `model.safetensors` or an earlier proposer."""
    work.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    model = Proposer(load_backbone(backbone)).to(memory_format=torch.channels_last)
    sampler = Sampler(read_pictures(data), [read_pictures([folder]) for folder in real or []], steps)
    windows = Windows(sampler, _SHARES, distorted=0.4)
    fit_yolo(model, windows, _SCHEDULE, steps, work / "proposer.ckpt", start)
    rng = np.random.default_rng(0)
    examples = [as_batch([each.image for each in windows.batch(rng, 9, 64, 3)]) for _ in range(40)]
    return export_quantised(model, work / "proposer.onnx", examples, {2: "height", 3: "width"})


if __name__ == "__main__":
    typer.run(train_proposer)
