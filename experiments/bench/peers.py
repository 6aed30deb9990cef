"""MuPAX against other black-box libraries, called as their own users call them."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from captum.attr import KernelShap, Lime
from lime import lime_image
from torch import Tensor, nn

import mupax
from experiments.bench.part import (
    CPU,
    LITE0,
    Bench,
    Measurement,
    medians,
    noise,
    photograph,
    seconds,
)
from experiments.devices import has_bfloat16
from mupax.grid import ChunkGrid
from mupax.isolation import seeded_globals

BATCH_SIZES = (8, 16, 32, 64)
TRIAL_MASKS = 64
GOALS = {"fp32": 2.0, "bf16": 4.0}
MEASURES = {
    "fp32": "speed over the fastest peer, both in fp32",
    "bf16": "speed in bf16 over the fastest peer in fp32: not at equal precision",
}


def passes(bench: Bench) -> Iterator[Measurement]:
    """Every contender gets the same module, chunks and number of masks. MuPAX's time includes
    building and checking its fast copy."""
    image = photograph()
    yield from _race("Lite0", bench.network("cats_dogs", 3, 2, LITE0), image, 1000, GOALS)
    yield from _race("ResNet-18", bench.network("cats_dogs", 3, 2, "resnet18"), image, 320, {})
    convnext = bench.network("cats_dogs", 3, 2, "convnext_atto")
    yield from _race("ConvNeXt-Atto", convnext, image, 320, {})
    yield from _race("Small 3D CNN", bench.network("mosmed", 1, 2), noise(1, 64, 64, 32), 320, {})


def _race(
    name: str, model: nn.Module, x: Tensor, masks: int, goals: dict[str, float]
) -> Iterator[Measurement]:
    chunk = (8,) * (x.ndim - 1)
    labels = ChunkGrid(x.shape, chunk).labels()
    peers = {
        "Captum KernelShap": partial(_captum, KernelShap, model, x, labels),
        "Captum Lime": partial(_captum, Lime, model, x, labels),
        "lime": partial(_lime, model, x, labels),
    }
    sizes = {peer: _best_batch_size(run) for peer, run in peers.items()}
    contenders: dict[str, Any] = {
        peer: partial(run, masks, sizes[peer]) for peer, run in peers.items()
    }
    precisions = ["fp32", "bf16"] if has_bfloat16(CPU) else ["fp32"]
    # A model that strays too far in bfloat16 falls back, and would be timed under a false name.
    precisions = [p for p in precisions if mupax.FastForward(model, x, precision=p).precision == p]
    for precision in precisions:
        explain = partial(mupax.explain, model, x, 0, chunk=chunk, precision=precision)
        explain(samples=TRIAL_MASKS)  # The peers were warmed up by the search for a batch size.
        contenders[precision] = partial(explain, samples=masks)
    times = medians(contenders)
    fastest = min(peers, key=times.__getitem__)
    for precision in precisions:
        yield Measurement(
            f"{name}, {precision}",
            MEASURES[precision],
            times[fastest] / times[precision],
            f"{1000 * times[precision] / masks:.2f} ms a mask against "
            f"{1000 * times[fastest] / masks:.2f} for {fastest} in batches of {sizes[fastest]}; "
            f"{masks} masks",
            at_least=goals.get(precision),
        )


def _best_batch_size(run: Callable[[int, int], None]) -> int:
    run(TRIAL_MASKS, BATCH_SIZES[0])
    return min(BATCH_SIZES, key=lambda size: seconds(partial(run, TRIAL_MASKS, size)))


def _captum(
    algorithm: Any, model: nn.Module, x: Tensor, labels: np.ndarray, masks: int, batch_size: int
) -> None:
    with torch.no_grad(), seeded_globals(0), warnings.catch_warnings(action="ignore"):
        algorithm(model).attribute(
            x[None],
            target=0,
            feature_mask=torch.from_numpy(labels)[None, None],
            n_samples=masks,
            perturbations_per_eval=batch_size,
        )


def _lime(model: nn.Module, x: Tensor, labels: np.ndarray, masks: int, batch_size: int) -> None:
    def probabilities(images: np.ndarray) -> np.ndarray:
        return model(torch.from_numpy(images).movedim(-1, 1)).softmax(dim=1).numpy()

    with torch.no_grad(), patch.object(lime_image, "tqdm", iter):
        lime_image.LimeImageExplainer(random_state=0).explain_instance(
            x.movedim(0, -1).contiguous().numpy(),
            probabilities,
            labels=(0,),
            top_labels=None,
            hide_color=0,
            num_samples=masks,
            batch_size=batch_size,
            segmentation_fn=lambda _: labels,
        )
