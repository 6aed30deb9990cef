"""Each method as a function that gives a case's map at each of several budgets."""

import math
import warnings
from collections.abc import Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from captum.attr import KernelShap
from lime import lime_image
from pytorch_grad_cam import GradCAM
from pytorch_grad_cam.utils.model_targets import ClassifierOutputTarget
from skimage.transform import resize
from torch import Tensor, nn

import mupax
from experiments.bench.photos.cases import Case
from mupax.grid import ChunkGrid
from mupax.isolation import seeded_globals

Maps = list[np.ndarray]
BATCH = 10


def explanation(case: Case, masks: int, cuts: int, **settings: Any) -> mupax.Explanation:
    settings |= {"chunk": _grid(case, cuts).chunk, "samples": masks}
    if not isinstance(case.forward, nn.Module):
        settings["batch_size"] = BATCH
    return mupax.explain(case.forward, case.x, case.target, **settings)


def chunk_scores(case: Case, budgets: Sequence[int], **settings: Any) -> Maps:
    found = [explanation(case, masks, **settings) for masks in budgets]
    return [one.grid.expand(one.scores) for one in found]


def heatmap(case: Case, budgets: Sequence[int], **settings: Any) -> Maps:
    return [explanation(case, masks, **settings).heatmap for masks in budgets]


def rise(case: Case, budgets: Sequence[int], cells: int, keep: float) -> Maps:
    """Petsiuk et al.'s masks, which dim the photo to black. Budgets must rise.

    Each position is divided by how much of it the masks showed, where the paper divides by the
    expectation of that. The limit is the same, and the noise is less.
    """
    side, random = case.x.shape[-1], np.random.default_rng(0)
    cell = math.ceil(side / cells)
    # Bilinear enlargement is this matrix on each side of the grid; a crop takes some of its rows.
    enlarge = resize(np.eye(cells), ((cells + 1) * cell, cells), order=1, mode="reflect")
    crops = torch.from_numpy(enlarge).float().unfold(0, side, 1)
    sums, maps, done = torch.zeros(2, side * side, dtype=torch.float64), [], 0
    for budget in budgets:
        drawn = torch.from_numpy(random.random((budget - done, cells * cells + 2)))
        for some in drawn.split(BATCH):
            grids = (some[:, 2:] < keep).float().view(-1, cells, cells)
            down, across = (some[:, :2] * cell).long().T
            masks = crops[down].mT @ grids @ crops[across]
            seen = case.forward(case.x * masks[:, None]).softmax(dim=1)[:, case.target]
            sums += torch.stack([seen, torch.ones_like(seen)]) @ masks.flatten(1)
        maps.append((sums[0] / sums[1].clamp_min(1e-12)).view(side, side).numpy())
        done = budget
    return maps


def lime(case: Case, budgets: Sequence[int]) -> Maps:
    """The package's defaults: quickshift superpixels, hidden by their mean colour."""

    def probabilities(images: np.ndarray) -> np.ndarray:
        return case.forward(torch.from_numpy(images).movedim(-1, 1)).softmax(dim=1).numpy()

    image, maps, segment = case.x.movedim(0, -1).contiguous().numpy(), [], None
    for budget in budgets:
        with patch.object(lime_image, "tqdm", iter):
            found = lime_image.LimeImageExplainer(random_state=0).explain_instance(
                image,
                probabilities,
                labels=(case.target,),
                top_labels=None,
                num_samples=budget,
                segmentation_fn=segment,
            )
        weights = np.zeros(found.segments.max() + 1)
        for label, weight in found.local_exp[case.target]:
            weights[label] = weight
        maps.append(weights[found.segments])
        segment = lambda _, segments=found.segments: segments  # noqa: E731
    return maps


def kernel_shap(case: Case, budgets: Sequence[int], cuts: int) -> Maps:
    """Captum's, on the logit, with its default baseline of zero."""
    labels, maps = torch.from_numpy(_grid(case, cuts).labels())[None, None], []
    for budget in budgets:
        with seeded_globals(0), warnings.catch_warnings(action="ignore"):
            values: Tensor = KernelShap(case.forward).attribute(
                case.x[None],
                target=case.target,
                feature_mask=labels,
                n_samples=budget,
                perturbations_per_eval=BATCH,
            )
        maps.append(values[0, 0].numpy())
    return maps


def grad_cam(case: Case, budgets: Sequence[int]) -> Maps:
    """The grad-cam package, at the layer that its manual gives for a ResNet."""
    layer = case.network.get_submodule("1.layer4")[-1]  # type: ignore[index]
    with GradCAM(case.network, [layer]) as method:
        x = case.x[None].clone().requires_grad_()
        return [method(x, [ClassifierOutputTarget(case.target)])[0]]
    raise RuntimeError("grad-cam swallowed an error")


def centre(case: Case, budgets: Sequence[int]) -> Maps:
    rows, columns = (np.arange(length) - (length - 1) / 2 for length in case.x.shape[1:])
    return [-np.hypot(rows[:, None], columns)]


def _grid(case: Case, cuts: int) -> ChunkGrid:
    return ChunkGrid(case.x.shape, [math.ceil(length / cuts) for length in case.x.shape[1:]])
