"""Landmark detectors on ImageNet backbones: one heatmap of logits per landmark."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn
from torch.nn import functional

from tasks.models import backbones
from tasks.models.plain import conv_block


class Lite0Heatmaps(nn.Module):
    """Lite0 down to a sixteenth of the input, and a decoder with skips back up to a quarter."""

    def __init__(self, channels: int, outputs: int, pretrained: bool, width: int = 32) -> None:
        super().__init__()
        network = backbones.lite0(pretrained)
        blocks = network.blocks
        self.normalise = backbones.Normalise(network, channels)
        self.backbone = nn.ModuleList(
            [
                nn.Sequential(network.conv_stem, network.bn1, blocks[0], blocks[1]),
                blocks[2],
                nn.Sequential(blocks[3], blocks[4]),
            ]
        )
        self.skips = nn.ModuleList(nn.Conv2d(features, width, 1) for features in (24, 40))
        self.decoder = nn.ModuleList(conv_block(inputs, width) for inputs in (112, width, width))
        self.head = nn.Conv2d(width, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        quarter = self.backbone[0](self.normalise(x))
        eighth = self.backbone[1](quarter)
        x = self.decoder[0](self.backbone[2](eighth))
        x = self.decoder[1](_resized(x, eighth) + self.skips[1](eighth))
        x = self.decoder[2](_resized(x, quarter) + self.skips[0](quarter))
        return self.head(x)


class TimmHeatmaps(nn.Module):
    """The paper's detector: a timm backbone, upsampling steps, and heatmaps of the input's size."""

    def __init__(
        self,
        channels: int,
        outputs: int,
        pretrained: bool,
        architecture: str,
        weights: str | None = None,
        widths: Sequence[int] = (256, 128, 64, 32),
    ) -> None:
        super().__init__()
        backbone = backbones.from_timm(architecture, pretrained, weights)
        self.normalise = backbones.Normalise(backbone, channels)
        self.backbone = backbone
        steps = (
            nn.Sequential(
                nn.Upsample(scale_factor=2, mode="bilinear"),
                conv_block(inputs, width),
                conv_block(width, width),
            )
            for inputs, width in pairwise([backbone.num_features, *widths])
        )
        self.decoder = nn.Sequential(*steps)
        self.head = nn.Conv2d(widths[-1], outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        features = self.backbone.forward_features(self.normalise(x))
        return _resized(self.head(self.decoder(features)), x)


def _resized(x: Tensor, like: Tensor) -> Tensor:
    return functional.interpolate(x, size=like.shape[-2:], mode="bilinear")
