"""Partition SHAP and ShapBPT, beside their libraries as their authors call them."""

import numba.typed
import numpy as np
import pytest
import shap
import shap_bpt
import torch
from scipy.ndimage import gaussian_filter

from baselines.partition_shap import PartitionShap
from baselines.shap_bpt import ShapBpt
from mupax import InputError
from mupax.isolation import seeded_globals
from tests.baselines.networks import (
    GREY,
    IMAGE,
    VOLUME,
    additive_problem,
    additive_weights,
    probabilities,
    problem_for,
)

FILLS = {
    0.0: np.zeros_like,
    "mean": lambda x: np.ones_like(x) * x.mean(axis=(1, 2), keepdims=True),
    "blur": lambda x: gaussian_filter(x, (0, 0.05 * x.shape[1], 0.05 * x.shape[2])),
}


def predictor(problem, target):
    """Of images with their channels last."""
    return lambda images: probabilities(problem)(
        torch.from_numpy(images).float().permute(0, 3, 1, 2)
    )[:, [target]].double().numpy()  # fmt: skip


@pytest.mark.parametrize(("shape", "fill"), [(GREY, 0.0), (IMAGE, "blur"), ((3, 23, 17), "mean")])
def test_partition_shap_is_shaps_with_its_image_masker(shape, fill, monkeypatch):
    monkeypatch.setattr(numba.typed, "List", list)  # The tests run without numba's compiler.
    problem = problem_for(shape)
    x = problem.input.numpy()
    masker = shap.maskers.Image(FILLS[fill](x).transpose(1, 2, 0))
    maps = PartitionShap(samples=100, fill=fill)(problem)
    for target, values in zip(problem.targets, maps, strict=True):
        predict = predictor(problem, target)
        explainer = shap.PartitionExplainer(lambda images, f=predict: f(images)[:, 0], masker)
        with seeded_globals(problem.seed):
            direct = explainer(x.transpose(1, 2, 0)[None], max_evals=100).values[0].sum(axis=-1)
        np.testing.assert_allclose(values, direct, atol=1e-3 * np.ptp(direct))


@pytest.mark.parametrize(("shape", "fill"), [(GREY, 0.0), (IMAGE, "blur"), (IMAGE, "mean")])
def test_shap_bpt_is_its_librarys(shape, fill):
    problem = problem_for(shape)
    x = problem.input.numpy()
    image, hidden = x.transpose(1, 2, 0), FILLS[fill](x).transpose(1, 2, 0)
    rgb = np.rint(255 * np.broadcast_to(image, (*shape[1:], 3))).astype(np.uint8)
    maps = ShapBpt(samples=100, fill=fill)(problem)
    for target, values in zip(problem.targets, maps, strict=True):
        predict = predictor(problem, target)
        explainer = shap_bpt.Explainer(
            lambda masks, f=predict: f(np.where(masks[..., None], image, hidden)), rgb, 1
        )
        (direct,) = explainer.explain_instance(max_evals=98)
        np.testing.assert_allclose(values, direct, atol=1e-3 * np.ptp(direct))


@pytest.mark.parametrize("shape", [(2, 7), (1, 3, 2, 2)])
def test_partition_shap_credits_each_position_of_an_additive_model(shape):
    weights = additive_weights(shape)
    problem = additive_problem(weights)
    (values,) = PartitionShap(samples=200)(problem)
    np.testing.assert_allclose(values, (weights * problem.input).sum(dim=0), atol=1e-6)


@pytest.mark.parametrize("samples", [4, 5, 64, 65])
@pytest.mark.parametrize("method", [PartitionShap, ShapBpt])
def test_every_pass_counts_and_none_is_wasted(method, samples):
    problem = problem_for(IMAGE, targets=[0])
    before = problem.forward.passes
    method(samples=samples)(problem)
    assert samples - 1 <= problem.forward.passes - before <= samples


@pytest.mark.parametrize(("shape", "words"), [(VOLUME, "images only"), ((2, 9, 9), "1 or 3")])
def test_shap_bpt_refuses_what_is_no_image(shape, words):
    with pytest.raises(InputError, match=words):
        ShapBpt()(problem_for(shape))
