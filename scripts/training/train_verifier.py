"""Fine-tune an ImageNet ResNet-18 to tell drones from a detector's mistakes."""

from pathlib import Path

import numpy as np
import torch
import typer
from torch.nn import functional

from scripts.training.backbone import load_backbone
from scripts.training.close_ups import CloseUps
from scripts.training.loop import as_batch, half_precision, optimise
from scripts.training.mistakes import MINED_SCORE, Mistakes, mine
from scripts.training.pictures import read_pictures
from scripts.training.quantise import export_quantised
from scripts.training.samples import Sampler
from scripts.training.search_networks import Verifier
from sttr_sitl.perception.onnx_yolo import load_onnx_yolo
from sttr_sitl.perception.settings import PerceptionSettings

_BATCH, _LEARNING_RATE = 48, 1e-3
"""The rate is of the size that is usual for fine-tuning with AdamW. Neither was searched."""


def train_verifier(
    data: list[Path],
    detector: Path,
    backbone: Path,
    work: Path = Path("training"),
    steps: int = 3_000,
    real: list[Path] | None = None,
) -> Path:
    """Write `verifier.onnx` in `work`. `backbone` is the `model.safetensors` of a ResNet-18."""
    work.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    model = Verifier(load_backbone(backbone)).to(memory_format=torch.channels_last)
    pictures = {folder: read_pictures([folder]) for folder in [*data, *(real or [])]}
    simulated = [each for folder in data for each in pictures[folder]]
    sampler = Sampler(simulated, [pictures[folder] for folder in real or []], 2 * steps)
    proposer = load_onnx_yolo(detector, PerceptionSettings(min_score=MINED_SCORE))
    mistakes = Mistakes([(each, mine(proposer, each, work)) for each in pictures.values()])
    print(f"{len(mistakes)} mistakes to learn from", flush=True)
    close_ups = CloseUps(sampler, mistakes)

    def loss_of(rng: np.random.Generator, _: int) -> torch.Tensor:
        batch = close_ups.batch(rng, _BATCH)
        with half_precision():
            odds = model(as_batch([each.image for each in batch])).float()
        for each, belief in zip(batch, odds.sigmoid().tolist(), strict=True):
            if each.mistake is not None:
                mistakes.judged(each.mistake, belief)
        labels = torch.tensor([each.is_drone for each in batch]) * 0.996 + 0.002
        return functional.binary_cross_entropy_with_logits(odds, labels)

    optimise(model, loss_of, steps, _LEARNING_RATE, work / "verifier.ckpt")
    rng = np.random.default_rng(0)
    examples = [as_batch([each.image for each in close_ups.batch(rng, _BATCH)]) for _ in range(8)]
    return export_quantised(model, work / "verifier.onnx", examples, {0: "count"})


if __name__ == "__main__":
    typer.run(train_verifier)
