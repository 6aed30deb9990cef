"""Networks of timm and Transformers, with their own preprocessing, as the fields of a `Model`.

Methods see a picture in [0, 1], where zero is black. The normalisation is the network's first step.
"""

from collections import OrderedDict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn

from mupax.errors import InputError


def from_timm(name: str, weights: Path | None) -> dict[str, Any]:
    import timm.data

    from tasks.models import backbones

    network = backbones.timm_with_head(name, weights)
    if not network.num_classes:
        raise InputError(f"{name} gives features, and has no classes to explain")
    config = timm.data.resolve_model_data_config(network)
    transform = timm.data.create_transform(**config, normalize=False)
    whole = nn.Sequential(backbones.Normalise(network, config["input_size"][0]), network).eval()
    if subset := timm.data.infer_imagenet_subset(network):
        vars(whole)["classes_"] = timm.data.ImageNetInfo(subset).label_descriptions()
    return {
        "network": whole,
        "keywords": {"loss": "cross_entropy" if network.num_classes > 1 else None},
        "modality": "image",
        "shape": tuple(config["input_size"]),
        "crop": lambda picture: transform(picture).numpy() / np.float32(255),
    }


def from_transformers(name: str) -> dict[str, Any]:
    from tasks.models.transformer_models import load

    network, modality, processor, tokenizer = load(name)
    from transformers import logging

    logging.set_verbosity_error()  # Its notices are about its own calls, which no user can change.
    if modality != "image":
        keywords = {"tokenizer": tokenizer}
        return {
            "network": network,
            "keywords": keywords,
            "modality": modality,
            "extractor": processor,
        }
    pixels, config = _Pixels(processor, name), network.config
    whole = nn.Sequential(OrderedDict(pixels=pixels, network=network)).eval()
    vars(whole)["config"] = config  # It holds the labels.
    chooses_one = config.problem_type in (None, "single_label_classification")
    return {
        "network": whole,
        "keywords": {"loss": "cross_entropy" if chooses_one and config.num_labels > 1 else None},
        "modality": modality,
        "shape": (len(pixels.black), None, None),
        "crop": pixels.crop,
    }


class _Pixels(nn.Module):
    """From [0, 1] to a processor's own values, going by what it makes of black and of white."""

    black: Tensor
    span: Tensor

    def __init__(self, processor: Any, name: str) -> None:
        super().__init__()
        self.process = lambda picture: processor(picture, return_tensors="pt")["pixel_values"][0]
        self.reverses = bool(getattr(processor, "do_flip_channel_order", False))
        black, white = (self.process(Image.new("RGB", (64, 64), one)) for one in ("black", "white"))
        if black.ndim != 3 or torch.equal(black, white):
            raise InputError(f"{name} does not take a plain picture; use mupax.explain in Python")
        centre = (slice(None), black.shape[1] // 2, black.shape[2] // 2, None, None)
        self.register_buffer("black", black[centre])
        self.register_buffer("span", (white - black)[centre])

    def crop(self, picture: Image.Image) -> np.ndarray:
        values = (self.process(picture) - self.black.cpu()) / self.span.cpu()
        return (values.flip(0) if self.reverses else values).numpy()

    def forward(self, x: Tensor) -> Tensor:
        return self.black + self.span * (x.flip(1) if self.reverses else x)
