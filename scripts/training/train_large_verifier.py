"""Fine-tune DINOv2 on the close-ups that the proposer and the verifier find hard."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
import typer
from scipy.special import expit

from scripts.training.close_ups import CloseUp, CloseUps
from scripts.training.large_verifier import LargeVerifier
from scripts.training.loop import as_batch, optimise
from scripts.training.quantise import export_quantised_transformer
from scripts.training.train_verifier import close_up_loss, read_sources
from sttr_sitl.autonomy.perception.detector import VerifiedDetector, Verifier
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.stamped import Detection, Image

_BATCH = 32
"""Close-ups in each step."""
_LEARNING_RATE = 5e-5
"""In short trials, this did a little better than 1.5e-5."""
_DRAWN = 64
"""Close-ups drawn for a batch. Drawing and judging one costs a twentieth of learning from it."""
_EASY_CHANCE = 0.25
"""Added to the root of the verifier's error, for a close-up's chance. So some easy ones are learnt too."""
_LEAST_BELIEF = 0.05
"""A drone that the verifier believes in less seldom reaches the large one. Most cannot be made out at all."""
_CLEAR_SHARE = 0.75
"""Of the close-ups. With all of them degraded, the hard ones are smudges, and the network learns to guess."""
_TUNED_SHARE = 0.55
"""Of the way from DINOv2's weights to the tuned ones. Going all the way does worse on unfamiliar sources."""
_MINED_PROPOSAL = 0.1
"""A mined mistake's least score: somewhat below that of a box that reaches the large verifier."""
_MINED_ODDS = -4.0
"""Its least log odds after the verifier, which are also somewhat below such a box's."""


@dataclass(frozen=True)
class _Doubted:
    """A detector of every box that the first two stages do not firmly refuse, best first."""

    stages: VerifiedDetector

    def detect(self, image: Image) -> list[Detection]:
        judged = zip(*self.stages.propose_and_verify(image), strict=True)
        boxes = [replace(box, score=float(expit(odds))) for box, odds in judged if odds > _MINED_ODDS]
        return sorted(boxes, key=lambda box: -box.score)


def hard_batch(rng: np.random.Generator, close_ups: CloseUps, verifier: Verifier) -> list[CloseUp]:
    """Close-ups that are the more likely the more wrong `verifier` is about them, short of hopeless."""
    drawn = close_ups.batch(rng, _DRAWN)
    beliefs = expit(verifier(as_batch([each.image for each in drawn]).contiguous().numpy()).astype(float))
    drones = np.array([each.is_drone for each in drawn])
    chances = np.where(
        drones & (beliefs < _LEAST_BELIEF), 1e-6, np.abs(beliefs - drones) ** 0.5 + _EASY_CHANCE
    )
    return [drawn[index] for index in rng.choice(_DRAWN, _BATCH, replace=False, p=chances / chances.sum())]


def train_large_verifier(
    data: list[Path],
    backbone: Path,
    work: Path = Path("training"),
    steps: int = 2_800,
    real: list[Path] | None = None,
    proposer: Path | None = None,
    verifier: Path | None = None,
) -> Path:
    """Write `large-verifier.onnx` in `work`, to follow that proposer and verifier, or the shipped ones."""
    torch.manual_seed(0)
    model = LargeVerifier(backbone)
    stages = load_networks(
        PerceptionSettings(detector_proposer=proposer, detector_verifier=verifier)
    ).detector
    doubted = _Doubted(replace(stages, proposer=stages.proposer.with_min_score(_MINED_PROPOSAL)))
    sampler, mistakes = read_sources(data, real or [], doubted, work / "doubted", 2 * steps)
    close_ups = CloseUps(sampler, mistakes, _CLEAR_SHARE)

    def loss_of(rng: np.random.Generator, _: int) -> torch.Tensor:
        return close_up_loss(model, hard_batch(rng, close_ups, stages.verifier), mistakes)

    optimise(model, loss_of, steps, _LEARNING_RATE, work / "large-verifier.ckpt")
    model.blend(LargeVerifier(backbone), _TUNED_SHARE)
    return export_quantised_transformer(model, work / "large-verifier.onnx")


if __name__ == "__main__":
    typer.run(train_large_verifier)
