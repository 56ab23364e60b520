"""The training loop that the two YOLO networks share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from scripts.training.detector_loss import detector_loss
from scripts.training.exported import load_exported
from scripts.training.loop import as_batch, half_precision, optimise
from scripts.training.windows import Windows
from sttr_sitl.core.stamped import Array, Image


@dataclass(frozen=True)
class Schedule:
    learning_rate: float
    layouts: Sequence[tuple[int, int, int]]
    """Windows in a step, their side, and how many of them a mosaic is wide. Steps take these in turn."""
    mine_every: int
    """Steps between two pictures that are searched for mistakes."""
    mine_after: float
    """The share of the steps for which a new network is wrong everywhere, so that mining is no use."""


def fit_yolo(
    model: torch.nn.Module,
    windows: Windows,
    schedule: Schedule,
    steps: int,
    checkpoint: Path,
    start: Path | None,
) -> None:
    """Train on windows and on the network's own mistakes. `start` is an earlier export of it."""
    if start is not None:
        batch = windows.batch(np.random.default_rng(0), 384, 64, 2)
        load_exported(model, start, as_batch([each.image for each in batch]))

    def network(image: Image) -> Array:
        with torch.no_grad(), half_precision():
            found = model.eval()(as_batch([image]))[0]
        model.train()
        return found.reshape(5, -1).float().numpy().T

    def loss_of(rng: np.random.Generator, step: int) -> torch.Tensor:
        if step % schedule.mine_every == 0 and (start is not None or step > steps * schedule.mine_after):
            windows.mine(rng, network)
        batch = windows.batch(rng, *schedule.layouts[step % len(schedule.layouts)])
        with half_precision():
            found = model(as_batch([each.image for each in batch]))
        return detector_loss(found, [each.boxes for each in batch], len(batch[0].image))

    optimise(model, loss_of, steps, schedule.learning_rate, checkpoint)
