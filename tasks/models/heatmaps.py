"""Landmark detectors: one heatmap of logits per landmark."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn
from torch.nn import functional

from mupax.versions import version
from tasks.models import backbones
from tasks.models.plain import conv_block

# Squares of this many pixels a side become channels. Nothing is lost, and the first stage is cheap.
FOLD = 4


@version(1)
class SmallUNet(nn.Module):
    """Heatmaps at an eighth of the input's resolution, from stages at an 8th, a 16th and a 32nd.

    Gradient methods go back through it once per landmark and target, so it has to be cheap.
    """

    def __init__(self, channels: int, outputs: int, pretrained: bool, width: int = 24) -> None:
        super().__init__()
        widths = [width, 2 * width, 4 * width]
        self.encoder = nn.ModuleList(
            nn.Sequential(conv_block(inputs, size, stride=2), conv_block(size, size))
            for inputs, size in pairwise([channels * FOLD**2, *widths])
        )
        self.context = conv_block(widths[2], widths[2], dilation=2)
        self.narrowing = nn.ModuleList(nn.Conv2d(2 * size, size, 1) for size in widths[1::-1])
        self.decoder = nn.ModuleList(conv_block(size, size) for size in widths[1::-1])
        self.head = nn.Conv2d(width, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        x, skips = functional.pixel_unshuffle(x, FOLD), []
        for stage in self.encoder:
            skips.append(x := stage(x))
        x = self.context(x)
        for narrow, stage, skip in zip(self.narrowing, self.decoder, skips[1::-1], strict=True):
            x = stage(_resized(narrow(x), skip) + skip)
        return self.head(x)


@version(1)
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
