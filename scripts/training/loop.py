"""The optimisation loop that the networks share."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

_CHECKPOINT_EVERY = 250
"""Steps: about half a minute, which is the most that an interruption loses."""
_WARM_UP_STEPS = 150
"""Adam's estimate of the gradients' variance needs about 1 / (1 − β₂) steps to settle."""


def optimise(
    model: torch.nn.Module,
    loss_of: Callable[[np.random.Generator, int], torch.Tensor],
    steps: int,
    learning_rate: float,
    checkpoint: Path,
) -> None:
    """Take `steps` steps down `loss_of(rng, step)` on a cosine schedule, resuming from `checkpoint`."""
    weights = [p for p in model.parameters() if p.requires_grad]
    groups = [
        {"params": [p for p in weights if (p.ndim > 1) == decays], "weight_decay": 0.02 * decays}
        for decays in (True, False)
    ]
    optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)
    done = 0
    losses = []
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        model.load_state_dict(saved["model"])
        optimiser.load_state_dict(saved["optimiser"])
        done = saved["steps"]
    model.train()
    for step in range(done, steps):
        for group in optimiser.param_groups:
            decay = 0.505 + 0.495 * math.cos(math.pi * step / steps)
            group["lr"] = learning_rate * min(1, (step + 1) / _WARM_UP_STEPS) * decay
        loss = loss_of(np.random.default_rng(step), step)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights, 5.0, foreach=True)
        optimiser.step()
        losses.append(loss.item())
        if (step + 1) % _CHECKPOINT_EVERY == 0 or step + 1 == steps:
            print(f"{checkpoint.stem} {step + 1}/{steps}: loss {np.mean(losses):.4f}", flush=True)
            losses.clear()
            state = {"model": model.state_dict(), "optimiser": optimiser.state_dict(), "steps": step + 1}
            torch.save(state, checkpoint.with_suffix(".part"))
            checkpoint.with_suffix(".part").replace(checkpoint)
    model.eval()


def as_batch(windows: list[np.ndarray]) -> torch.Tensor:
    """Images as (n, 3, height, width) in [0, 1]."""
    return torch.from_numpy(np.stack(windows)).permute(0, 3, 1, 2).float() / 255


def half_precision() -> torch.autocast:
    """A context that computes in bfloat16, on processors that have it."""
    return torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported())
