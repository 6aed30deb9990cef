"""Classifiers of images and spectrograms, on ImageNet backbones."""

from collections import OrderedDict
from pathlib import Path
from typing import Any

import timm
from torch import nn

from mupax.errors import InputError
from mupax.versions import version
from tasks.models import backbones

LITE0 = "tf_efficientnet_lite0.in1k"


@version(1)
def lite0_classifier(channels: int, outputs: int, pretrained: bool) -> nn.Module:
    """EfficientNet-Lite0 with a linear head."""
    backbone: Any
    backbone = backbones.timm_with_head(LITE0, None) if pretrained else timm.create_model(LITE0)
    backbone.reset_classifier(0)
    return _classifier(backbone, channels, nn.Linear(backbone.num_features, outputs))


@version(1)
def timm_classifier(
    channels: int,
    outputs: int,
    pretrained: bool,
    architecture: str,
    weights: str | None = None,
    hidden: int | None = None,
) -> nn.Module:
    """Any timm network. `hidden` puts a layer of that many ReLU units before the logits."""
    backbone = backbones.from_timm(architecture, pretrained, weights)
    features = backbone.head_hidden_size
    if hidden is None:
        return _classifier(backbone, channels, nn.Linear(features, outputs))
    head = nn.Sequential(nn.Linear(features, hidden), nn.ReLU(), nn.Linear(hidden, outputs))
    return _classifier(backbone, channels, head)


@version(1)
def imagenet_classifier(
    channels: int, outputs: int, pretrained: bool, architecture: str, weights: str | None = None
) -> nn.Module:
    """A timm network as it was published, with its own head."""
    if not timm.is_model(architecture):
        raise InputError(f"timm has no model called {architecture!r}")
    if pretrained:
        network = backbones.timm_with_head(architecture, Path(weights) if weights else None)
    else:
        network = timm.create_model(architecture, num_classes=outputs)
    if network.num_classes != outputs:
        raise InputError(
            f"{weights or architecture} has {network.num_classes:,} classes, "
            f"but the data has {outputs:,}"
        )
    return _classifier(network, channels, nn.Identity())


@version(1)
def linear_probe(
    channels: int, outputs: int, pretrained: bool, architecture: str, weights: str | None = None
) -> nn.Module:
    """A head on a hub network's features. Its weights leave that network out, so freeze it."""
    backbone = backbones.from_timm(architecture, pretrained=True, weights=weights)
    features = backbone.head_hidden_size
    head = nn.Sequential(nn.BatchNorm1d(features), nn.Linear(features, outputs))
    model = _classifier(backbone, channels, head)
    model.register_state_dict_post_hook(_drop_backbone)
    model.register_load_state_dict_pre_hook(_add_backbone)
    return model


def _drop_backbone(_model: nn.Module, state: dict[str, Any], prefix: str, *_: Any) -> None:
    for name in [name for name in state if name.startswith(f"{prefix}backbone.")]:
        del state[name]


def _add_backbone(model: Any, state: dict[str, Any], prefix: str, *_: Any) -> None:
    state.update(model.backbone.state_dict(prefix=f"{prefix}backbone."))


def _classifier(backbone: Any, channels: int, head: nn.Module) -> nn.Module:
    normalise = backbones.Normalise(backbone, channels)
    return nn.Sequential(OrderedDict(normalise=normalise, backbone=backbone, head=head))
