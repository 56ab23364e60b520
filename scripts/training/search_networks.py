"""The two networks of a whole-frame search."""

import torch
from torch import nn
from torch.nn import functional
from torchvision.models import ResNet
from torchvision.ops import Conv2dNormActivation

from scripts.training.backbone import normalised
from scripts.training.detector_loss import STRIDE

_FIRST_LOG_ODDS = -5.0
"""About one cell in a hundred is on a drone."""


class Proposer(nn.Module):
    """A YOLO head at stride 8, on the first block of each of ResNet-18's first three stages."""

    def __init__(self, resnet: ResNet) -> None:
        super().__init__()
        self.stem = nn.Sequential(resnet.conv1, resnet.bn1, resnet.relu, resnet.maxpool).requires_grad_(False)
        self.fine = nn.Sequential(resnet.layer1[0], resnet.layer2[0])
        self.coarse = nn.Sequential(resnet.layer3[0], Conv2dNormActivation(256, 128, 3))
        self.neck = nn.Sequential(Conv2dNormActivation(256, 64, 1), Conv2dNormActivation(64, 64, 3))
        self.head = nn.Conv2d(64, 5, 1)
        self.head.weight.data *= 0.1
        self.head.bias.data = torch.tensor([1, 1, 1, 1, _FIRST_LOG_ODDS])

    def forward(self, images: torch.Tensor) -> dict[str, torch.Tensor] | torch.Tensor:
        """In training, what `detector_loss` takes. Otherwise boxes in the `yolov8` layout."""
        fine = self.fine(self.stem.eval()(normalised(images)))
        coarse = functional.interpolate(self.coarse(fine), scale_factor=2.0)
        cells = self.head(self.neck(torch.cat([fine, coarse], dim=1))).float()
        if self.training:
            return {"boxes": cells[:, :4].flatten(2), "scores": cells[:, 4:].flatten(2)}
        before, after, odds = cells.split(2, dim=1)
        ones = torch.ones_like(odds)
        centres = torch.cat([ones.cumsum(3), ones.cumsum(2)], dim=1) - 0.5
        boxes = torch.cat([centres + (after - before) / 2, after + before], dim=1) * STRIDE
        return torch.cat([boxes, odds.sigmoid()], dim=1).flatten(2)


class Verifier(nn.Module):
    """ResNet-18's first three stages. The first keeps its weights."""

    def __init__(self, resnet: ResNet) -> None:
        super().__init__()
        self.stem = nn.Sequential(resnet.conv1, resnet.bn1, resnet.relu, resnet.maxpool, resnet.layer1)
        self.stem.requires_grad_(False)
        self.tuned = nn.Sequential(resnet.layer2, resnet.layer3)
        self.head = nn.Conv2d(256, 1, 3)
        nn.init.zeros_(self.head.weight)

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        """The log-odds that each close-up shows a drone."""
        return self.head(self.tuned(self.stem.eval()(normalised(images)))).mean(dim=(1, 2, 3)) / 4
