"""Fine-tune an ImageNet ResNet-18 to tell drones from a detector's mistakes."""

from pathlib import Path

import numpy as np
import torch
import typer
from torch.nn import functional

from scripts.training.backbone import load_backbone
from scripts.training.close_ups import CloseUp, CloseUps
from scripts.training.loop import as_batch, half_precision, optimise
from scripts.training.mistakes import MINED_SCORE, Mistakes, mine
from scripts.training.pictures import read_pictures
from scripts.training.quantise import export_quantised
from scripts.training.samples import Sampler
from scripts.training.search_networks import Verifier
from sttr_sitl.autonomy.perception.detector import Detector
from sttr_sitl.autonomy.perception.onnx_yolo import load_onnx_yolo
from sttr_sitl.autonomy.perception.settings import PerceptionSettings

_BATCH = 48
"""Close-ups in each step. It was not searched."""
_LEARNING_RATE = 1e-3
"""Of the size that is usual for fine-tuning with AdamW. It was not searched."""


def read_sources(
    data: list[Path], real: list[Path], detector: Detector, work: Path, sprites: int
) -> tuple[Sampler, Mistakes]:
    """Read the simulated and the real folders, and mine the detector's mistakes on them into `work`."""
    work.mkdir(parents=True, exist_ok=True)
    pictures = {folder: read_pictures([folder]) for folder in [*data, *real]}
    simulated = [each for folder in data for each in pictures[folder]]
    sampler = Sampler(simulated, [pictures[folder] for folder in real], sprites)
    mistakes = Mistakes([(each, mine(detector, each, work)) for each in pictures.values()])
    print(f"{len(mistakes)} mistakes to learn from", flush=True)
    return sampler, mistakes


def close_up_loss(model: torch.nn.Module, batch: list[CloseUp], mistakes: Mistakes) -> torch.Tensor:
    """The cross-entropy of a batch. `mistakes` is told which of its own still fool the model."""
    with half_precision():
        odds = model(as_batch([each.image for each in batch])).float()
    for each, belief in zip(batch, odds.sigmoid().tolist(), strict=True):
        if each.mistake is not None:
            mistakes.judged(each.mistake, belief)
    labels = torch.tensor([each.is_drone for each in batch]) * 0.996 + 0.002
    return functional.binary_cross_entropy_with_logits(odds, labels)


def train_verifier(
    data: list[Path],
    detector: Path,
    backbone: Path,
    work: Path = Path("training"),
    steps: int = 3_000,
    real: list[Path] | None = None,
) -> Path:
    """Write `verifier.onnx` in `work`. `backbone` is the `model.safetensors` of a ResNet-18."""
    torch.manual_seed(0)
    model = Verifier(load_backbone(backbone)).to(memory_format=torch.channels_last)
    proposer = load_onnx_yolo(detector, PerceptionSettings(min_score=MINED_SCORE))
    sampler, mistakes = read_sources(data, real or [], proposer, work, 2 * steps)
    close_ups = CloseUps(sampler, mistakes)

    def loss_of(rng: np.random.Generator, _: int) -> torch.Tensor:
        return close_up_loss(model, close_ups.batch(rng, _BATCH), mistakes)

    optimise(model, loss_of, steps, _LEARNING_RATE, work / "verifier.ckpt")
    rng = np.random.default_rng(0)
    examples = [as_batch([each.image for each in close_ups.batch(rng, _BATCH)]) for _ in range(8)]
    return export_quantised(model, work / "verifier.onnx", examples, {0: "count"})


if __name__ == "__main__":
    typer.run(train_verifier)
