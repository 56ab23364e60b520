"""The last stage of a whole-frame search: a DINOv2 vision transformer that judges a close-up."""

from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from timm.models.vision_transformer import checkpoint_filter_fn, vit_small_patch14_dinov2
from torch import nn
from torch.nn import functional

from scripts.training.backbone import normalised
from sttr_sitl.core.errors import InputError

_SIDE = 98
"""The side in pixels to which a close-up is enlarged. It did better than 70 in a linear probe."""
_BLOCKS = 10
"""How many of the twelve blocks are kept. Of 4 to 12, this did best in a linear probe."""
_FROZEN_BLOCKS = 3
"""Each saves about a twelfth of the time of a training step."""
_HEAD_GAIN = 10.0
"""The new head learns so many times as fast as the blocks, which would otherwise bend to suit it."""
_BOX_PATCHES = slice(2, 5)
"""Of the 7 × 7 patches, the rows and columns that the box covers."""


class LargeVerifier(nn.Module):
    """DINOv2's ViT-S/14, read at its class token and at the patches in the box."""

    def __init__(self, backbone: Path | None) -> None:
        """With the weights of a safetensors file in timm's layout, or random ones."""
        super().__init__()
        self.vit = vit = vit_small_patch14_dinov2(img_size=_SIDE)
        if backbone is not None:
            try:
                vit.load_state_dict(checkpoint_filter_fn(load_file(backbone), vit))
            except (OSError, SafetensorError, RuntimeError) as error:
                raise InputError(f"{backbone}: not timm's DINOv2 ViT-S/14 in safetensors format") from error
        vit.blocks = vit.blocks[:_BLOCKS]
        vit.requires_grad_(False)
        for part in (vit.blocks[_FROZEN_BLOCKS:], vit.norm):
            part.requires_grad_(True)
        self.head = nn.Linear(2 * vit.embed_dim, 1)
        nn.init.zeros_(self.head.weight)

    def blend(self, pretrained: "LargeVerifier", share: float) -> None:
        """Keep only `share` of the transformer's change since `pretrained`: a weight-space ensemble."""
        with torch.no_grad():
            for tuned, first in zip(self.vit.parameters(), pretrained.vit.parameters(), strict=True):
                tuned.lerp_(first, 1 - share)

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        """The log-odds that each close-up shows a drone."""
        tokens = self.vit.forward_features(functional.interpolate(normalised(images), _SIDE, mode="bilinear"))
        patches = tokens[:, 1:].unflatten(1, self.vit.patch_embed.grid_size)[:, _BOX_PATCHES, _BOX_PATCHES]
        return self.head(torch.cat([tokens[:, 0], patches.mean(dim=(1, 2))], dim=1))[:, 0] * _HEAD_GAIN
