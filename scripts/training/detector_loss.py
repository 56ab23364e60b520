"""The loss of a one-class YOLO head with one stride, whose boxes each have a weight."""

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

from sttr_sitl.core.stamped import Array

STRIDE = 8
_BOX_GAIN = 12.0
"""Against the scores. Flights need centres and widths to a fraction of a pixel, so it is high."""
_WIDEST_PX = 100
"""A wider drone is left to the search of the shrunk frame, so its cells are taught nothing."""
_SURE = 0.96
"""The score that is asked of a cell on a drone. Below 1, so that logits stay bounded."""


def _targets(boxes: Sequence[Array], side: int) -> tuple[torch.Tensor, ...]:
    """For each image and cell: the score, the box about the cell's centre, and the weight of each."""
    along = np.arange(side // STRIDE) * STRIDE + (STRIDE - 1) / 2
    cells = np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
    score, box_weight = np.zeros((2, len(boxes), len(cells)), np.float32)
    score_weight = np.ones_like(score)
    wanted = np.ones((*score.shape, 4), np.float32)
    for image, rows in enumerate(boxes):
        for row in rows:
            size = row[2:4].max()
            offset = row[:2] - cells
            distance = np.abs(offset).max(axis=1)
            # The four cells round a drone find it. The ring round those may, so it also learns the box.
            core = distance < max(STRIDE, 0.16 * size)
            near = distance < max(1.5 * STRIDE, 0.3 * size)
            cut_off = min(row[:2].min(), side - 1 - row[:2].max()) < 0.15 * size or size > _WIDEST_PX
            score_weight[image, near] = 0 if cut_off else 0.15
            if not cut_off:
                score[image, core] = _SURE
                score_weight[image, core] = 1
                wanted[image, near, :2] = offset[near]
                wanted[image, near, 2:] = row[2:4]
                box_weight[image, near] = row[4] * np.where(core, 1, 0.15)[near] * 4 / core.sum()
    return tuple(map(torch.from_numpy, (score, score_weight, wanted, box_weight)))


def detector_loss(found: dict[str, torch.Tensor], boxes: Sequence[Array], side: int) -> torch.Tensor:
    """`found` is the head's output in training, and `boxes` are those of `samples.Window`, for each image."""
    score, score_weight, wanted, box_weight = _targets(boxes, side)
    before, after = (found["boxes"].float().transpose(1, 2) * STRIDE).split(2, dim=2)
    errors = torch.cat([(after - before) / 2, after + before], dim=2) - wanted
    misfit = errors.abs() @ torch.tensor([2.0, 2.0, 1.0, 0.5]) / (wanted[..., 2:].amax(dim=2) + STRIDE)
    logits = found["scores"].float()[:, 0]
    scoring = functional.binary_cross_entropy_with_logits(logits, score, score_weight, reduction="sum")
    return (scoring + _BOX_GAIN * (misfit * box_weight).sum()) / (len(boxes) * (side / 64) ** 2)
