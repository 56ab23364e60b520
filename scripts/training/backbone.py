"""The ImageNet ResNet-18 that the proposer and the verifier start from."""

from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torchvision.models import ResNet, resnet18

from sttr_sitl.core.errors import InputError

_IMAGENET_MEAN = 0.449
_IMAGENET_SIGMA = 0.226


def load_backbone(path: Path | None) -> ResNet:
    """With the weights of a safetensors file, or random ones."""
    resnet = resnet18()
    if path is not None:
        try:
            resnet.load_state_dict(load_file(path))
        except (OSError, SafetensorError, RuntimeError) as error:
            raise InputError(f"{path}: not a ResNet-18 in safetensors format") from error
    return resnet


def normalised(images: torch.Tensor) -> torch.Tensor:
    """Images in [0, 1], as the backbone expects them."""
    return (images - _IMAGENET_MEAN) / _IMAGENET_SIGMA
