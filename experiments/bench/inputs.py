"""Inputs to time the methods on."""

import skimage.data
import torch
from torch import Tensor, nn

SIDE = 128


def photograph(side: int = SIDE) -> Tensor:
    pixels = torch.from_numpy(skimage.data.chelsea()).permute(2, 0, 1) / 255
    return nn.functional.interpolate(pixels[None], (side, side), mode="area")[0].contiguous()


def noise(*shape: int) -> Tensor:
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))
