"""Train a small RAFT to give the motion of the drone in the middle of a window, and export it."""

from pathlib import Path

import numpy as np
import onnx
import onnxslim
import torch
import typer
from torch import nn
from torchvision.models.optical_flow import raft

from scripts.training.loop import as_batch, half_precision, optimise
from scripts.training.pictures import Picture, crop, damage, pairs_of, read_pictures
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.images import cut_window
from sttr_sitl.core.stamped import Array, Image

SIDE = 48
"""The window's side in pixels. It trades time for accuracy, as do the next two."""
TARGET_PX = 32
"""The drone's width in that window."""
ITERATIONS = 3
"""How many times RAFT refines its flow."""
_BATCH = 32
_HIDDEN = 32
_CORE = slice(SIDE // 2 - 4, SIDE // 2 + 4)
"""The pixels that a flight reads: the middle quarter of the drone."""


def _encoder(*widths: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for before, after, stride in zip((3, *widths), widths[:-1], (2, 2, 1, 2, 1), strict=False):
        layers += [nn.Conv2d(before, after, 3, stride, 1, bias=False), nn.BatchNorm2d(after), nn.ReLU()]
    return nn.Sequential(*layers, nn.Conv2d(widths[-2], widths[-1], 1))


class SmallRaft(nn.Module):
    """torchvision's RAFT with narrow layers and one pyramid level. Images are in [-1, 1]."""

    def __init__(self) -> None:
        super().__init__()
        correlation = raft.CorrBlock(num_levels=1, radius=1)
        motion = raft.MotionEncoder(
            in_channels_corr=correlation.out_channels, corr_layers=(32,), flow_layers=(8, 8), out_channels=32
        )
        recurrent = raft.RecurrentBlock(
            input_size=32 + 16, hidden_size=_HIDDEN, kernel_size=(3,), padding=(1,)
        )
        head = raft.FlowHead(in_channels=_HIDDEN, hidden_size=32)
        head.conv2.weight.data *= 0.1
        head.conv2.bias.data *= 0
        self.raft = raft.RAFT(
            feature_encoder=_encoder(16, 32, 32, 64, 64, 96),
            context_encoder=_encoder(8, 16, 16, 32, _HIDDEN + 16),
            corr_block=correlation,
            update_block=raft.UpdateBlock(motion_encoder=motion, recurrent_block=recurrent, flow_head=head),
        )

    def forward(self, first: torch.Tensor, second: torch.Tensor) -> torch.Tensor | list[torch.Tensor]:
        flows = self.raft(first, second, num_flow_updates=ITERATIONS)
        return flows if self.training else flows[-1]


def sample(rng: np.random.Generator, pair: tuple[Picture, Picture]) -> tuple[Image, Image, Array]:
    """Two windows on one drone, each as far off as a detector puts it, and its motion between them."""
    index = rng.integers(len(pair[0].boxes))
    pair = pair[:: rng.choice([1, -1])]
    size = pair[0].boxes[index, 2:].max()
    scale = size / TARGET_PX * rng.uniform(0.85, 1.18)
    side = int(scale * SIDE * 1.3) + 8
    centres = [picture.boxes[index, :2] for picture in pair]
    corners = [np.round(centre - side / 2).astype(int) for centre in centres]
    patches = damage(
        rng, [crop(picture.image, *corner, side) for picture, corner in zip(pair, corners, strict=True)]
    )
    offset = rng.normal(0, 1.0, 2)
    flow = rng.normal(0, rng.choice([0.8, 1.5, 3.0]), 2)
    frame_from_window = scale * from_euler(0, 0, rng.normal(0, 0.05))[:2, :2] * (rng.choice([1, -1]), 1)
    first, second = (
        cut_window(patch, centre - corner - frame_from_window @ shift, frame_from_window, SIDE)
        for patch, centre, corner, shift in zip(
            patches, centres, corners, (offset, offset + flow), strict=True
        )
    )
    return first, second, flow


def train_flow(data: list[Path], work: Path = Path("training"), steps: int = 16_000) -> Path:
    """Write `flow.onnx` in `work`. The loss covers the drone's core alone, and none of the background."""
    work.mkdir(parents=True, exist_ok=True)
    pairs = pairs_of(read_pictures(data))
    torch.manual_seed(0)
    model = SmallRaft().to(memory_format=torch.channels_last)

    def loss_of(rng: np.random.Generator, _: int) -> torch.Tensor:
        first, second, flow = zip(
            *(sample(rng, pairs[i]) for i in rng.integers(len(pairs), size=_BATCH)), strict=True
        )
        with half_precision():
            flows = model(as_batch(list(first)) * 2 - 1, as_batch(list(second)) * 2 - 1)
        wanted = torch.tensor(np.array(flow)).float()[:, :, None, None]
        errors = [(each[:, :, _CORE, _CORE] - wanted).abs().mean() for each in flows]
        return sum(0.6**age * error for age, error in enumerate(reversed(errors)))

    optimise(model, loss_of, steps, 2e-3, work / "flow.ckpt")
    return export(model, work / "flow.onnx")


def export(model: SmallRaft, path: Path) -> Path:
    blank = (torch.zeros(1, 3, SIDE, SIDE), torch.ones(1, 3, SIDE, SIDE))
    model.to(memory_format=torch.contiguous_format).eval()
    torch.onnx.export(
        model,
        blank,
        path,
        input_names=["first", "second"],
        output_names=["flow"],
        opset_version=18,
        dynamo=False,
    )
    graph = onnxslim.slim(onnx.load(path))
    onnx.helper.set_model_props(graph, {"target_px": str(TARGET_PX)})
    onnx.save(graph, path)
    return path


if __name__ == "__main__":
    typer.run(train_flow)
