"""Plain convolutional networks in 2D and 3D. They have no pretrained weights, and need no timm."""

from collections import OrderedDict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from torch import Tensor, nn

from mupax.errors import InputError
from mupax.versions import version

Stride = int | Sequence[int]


def conv_block(
    inputs: int, outputs: int, dimensions: int = 2, stride: Stride = 1, dilation: int = 1
) -> nn.Sequential:
    """Convolution, batch norm and ReLU. The kernel is wide enough for no input to be skipped."""
    if dimensions not in (2, 3):
        raise InputError(f"task.model.dimensions must be 2 or 3, got {dimensions!r}")
    layers: Any = (nn.Conv2d, nn.BatchNorm2d) if dimensions == 2 else (nn.Conv3d, nn.BatchNorm3d)
    convolution, norm = layers
    steps = (stride,) * dimensions if isinstance(stride, int) else tuple(stride)
    kernel = tuple(max(3, step | 1) for step in steps)
    padding = tuple(dilation * (size // 2) for size in kernel)
    return nn.Sequential(
        convolution(inputs, outputs, kernel, steps, padding, dilation, bias=False),
        norm(outputs),
        nn.ReLU(inplace=True),
    )


class GlobalPool(nn.Module):
    """The mean, or the maximum, of each channel."""

    def __init__(self, maximum: bool = False) -> None:
        super().__init__()
        self.maximum = maximum

    def forward(self, x: Tensor) -> Tensor:
        return x.flatten(2).amax(dim=2) if self.maximum else x.flatten(2).mean(dim=2)


@version(1)
def small_classifier(
    channels: int,
    outputs: int,
    pretrained: bool,
    dimensions: int,
    widths: Sequence[int],
    strides: Sequence[Stride],
    maximum: bool = False,
) -> nn.Module:
    """One block per width and stride, then each channel's mean or `maximum`, then logits."""
    if len(widths) != len(strides):
        raise InputError(f"task.model needs one stride per width, got {strides} for {widths}")
    blocks = (
        conv_block(inputs, width, dimensions, stride)
        for (inputs, width), stride in zip(pairwise([channels, *widths]), strides, strict=True)
    )
    return nn.Sequential(
        OrderedDict(
            stages=nn.Sequential(*blocks),
            pool=GlobalPool(maximum),
            head=nn.Linear(widths[-1], outputs),
        )
    )


@version(1)
def small_heatmaps(channels: int, outputs: int, pretrained: bool, width: int = 16) -> nn.Module:
    """Heatmaps at a quarter of the input's resolution; dilated blocks supply the context."""
    stages = nn.Sequential(
        conv_block(channels, width // 2, stride=2),
        conv_block(width // 2, width, stride=2),
        conv_block(width, width, dilation=2),
        conv_block(width, width, dilation=3),
        conv_block(width, width),
    )
    return nn.Sequential(OrderedDict(stages=stages, head=nn.Conv2d(width, outputs, 1)))


@version(1)
def paper_volume_classifier(
    channels: int,
    outputs: int,
    pretrained: bool,
    widths: Sequence[int] = (64, 128, 256),
    hidden: int = 512,
    dropout: float = 0.3,
) -> nn.Module:
    """The paper's 3D CNN. It puts batch norm after the pooling, where it cannot be folded."""
    blocks = (
        nn.Sequential(
            nn.Conv3d(inputs, width, 3, padding=1),
            nn.ReLU(inplace=True),
            nn.MaxPool3d(2),
            nn.BatchNorm3d(width),
        )
        for inputs, width in pairwise([channels, *widths])
    )
    head = nn.Sequential(
        nn.Linear(widths[-1], hidden), nn.ReLU(), nn.Dropout(dropout), nn.Linear(hidden, outputs)
    )
    return nn.Sequential(OrderedDict(stages=nn.Sequential(*blocks), pool=GlobalPool(), head=head))
