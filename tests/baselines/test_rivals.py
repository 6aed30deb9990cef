"""RISE, occlusion and KernelSHAP."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
import torch
from captum import attr
from hypothesis import given
from hypothesis import strategies as st
from skimage.transform import resize

from baselines.kernel_shap import KernelShap
from baselines.occlusion import Occlusion
from baselines.rise import Rise, smooth_masks
from mupax.grid import ChunkGrid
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

CHUNKED = [(IMAGE, (8, 12)), (GREY, (3, None)), (VOLUME, (4, 8, 8))]
shapes = st.lists(st.integers(1, 9), min_size=1, max_size=3).map(tuple)


def feature_mask(shape, chunk):
    return torch.from_numpy(ChunkGrid(shape, chunk).labels()).expand(1, *shape).contiguous()


def chunk_shares(weights, problem, chunk):
    labels = feature_mask(weights.shape, chunk)[0].numpy()
    return np.bincount(labels.ravel(), (weights * problem.input).ravel())[labels[0]]


def captum_kernel_shap(problem, chunk, samples):
    explainer = attr.KernelShap(lambda x: problem.confidence(problem.model(x), problem.targets[-1]))
    with seeded_globals(problem.seed):
        return explainer.attribute(
            problem.input[None],
            feature_mask=feature_mask(problem.input.shape, chunk),
            n_samples=samples,
            perturbations_per_eval=64,
        )[0, 0].numpy()


@pytest.mark.parametrize(("shape", "chunk"), CHUNKED)
def test_occlusion_agrees_with_captum(shape, chunk):
    problem = problem_for(shape)
    for target, values in zip(problem.targets, Occlusion(chunk=chunk)(problem), strict=True):
        expected = attr.FeatureAblation(probabilities(problem)).attribute(
            problem.input[None], target=target, feature_mask=feature_mask(shape, chunk)
        )
        np.testing.assert_allclose(values, expected[0, 0], atol=1e-6)


@given(shape=shapes, side=st.integers(2, 10))
def test_an_additive_model_gives_each_chunk_its_share(shape, side):
    weights, chunk = additive_weights((2, *shape)), (side,)
    problem = additive_problem(weights)
    for method in (Occlusion(chunk=chunk), KernelShap(chunk=chunk, samples=40)):
        expected = chunk_shares(weights, problem, chunk)
        np.testing.assert_allclose(method(problem)[0], expected, atol=1e-5)


@pytest.mark.parametrize(("shape", "chunk"), CHUNKED)
def test_kernel_shap_agrees_with_captum_when_samples_are_plentiful(shape, chunk):
    problem = problem_for(shape)
    expected = captum_kernel_shap(problem, chunk, 400)
    maps = KernelShap(chunk=chunk, samples=400)(problem)
    np.testing.assert_allclose(maps[-1], expected, atol=0.02 * np.ptp(expected))


def test_kernel_shap_approaches_the_shapley_values_of_every_ordering():
    problem, chunk = problem_for(IMAGE, targets=[0]), (10, 14)
    labels, exact = feature_mask(IMAGE, chunk), np.zeros(4)
    for order in itertools.permutations(range(4)):
        masks = torch.cat([torch.isin(labels, torch.tensor(order[:n])) for n in range(5)])
        exact[list(order)] += (
            probabilities(problem)(problem.input * masks)[:, 0].diff().numpy() / 24
        )
    values = KernelShap(chunk=chunk, samples=1000)(problem)[0, ::10, ::14].ravel()
    np.testing.assert_allclose(values, exact, atol=0.03 * np.ptp(exact))
    assert values.sum() == pytest.approx(exact.sum(), abs=1e-6)


@pytest.mark.parametrize(("samples", "lead"), [(35, -0.1), (140, 0.2)])
def test_kernel_shap_holds_up_when_samples_are_scarce(samples, lead):
    """Level with Captum's solver on fewer samples than chunks, and far ahead on as many."""
    problem, chunk = problem_for(IMAGE, targets=[0]), (2, 2)  # 140 chunks.
    with seeded_globals(0):
        reference = (
            attr.ShapleyValueSampling(probabilities(problem))
            .attribute(
                problem.input[None],
                target=0,
                feature_mask=feature_mask(IMAGE, chunk),
                n_samples=10,
                perturbations_per_eval=140,
            )[0, 0]
            .numpy()
        )
    ours = KernelShap(chunk=chunk, samples=samples)(problem)[0]
    theirs = captum_kernel_shap(problem, chunk, samples)
    _, our_agreement, their_agreement = np.corrcoef(np.reshape([reference, ours, theirs], (3, -1)))[
        0
    ]
    assert our_agreement > their_agreement + lead


@given(shape=shapes, cells=st.integers(1, 4), seed=st.integers(0, 99))
def test_rise_masks_are_shifted_crops_of_an_enlarged_grid(shape, cells, seed):
    rng = np.random.default_rng(seed)
    sizes = [math.ceil(length / cells) for length in shape]
    grids = torch.from_numpy(rng.integers(2, size=(2, *[cells] * len(shape)))).float()
    shifts = rng.integers(sizes, size=(2, len(shape)))
    large = [(cells + 1) * size for size in sizes]
    # The authors' call.
    enlarged = [
        resize(g, large, order=1, mode="reflect", anti_aliasing=False) for g in grids.numpy()
    ]
    masks = smooth_masks(grids, torch.from_numpy(shifts).float(), shape)
    for mask, whole, shift in zip(masks, enlarged, shifts, strict=True):
        crop = tuple(slice(at, at + length) for at, length in zip(shift, shape, strict=True))
        np.testing.assert_allclose(mask, whole[crop], atol=1e-5)


def test_rise_approaches_the_mean_over_every_mask():
    weights = torch.tensor([[0.8, 0.0, 0.0, 0.1]])
    problem = additive_problem(weights)
    cases = torch.tensor(list(itertools.product([0.0, 1.0], repeat=3)))
    masks = smooth_masks(cases[:, :2], cases[:, 2:], (4,))
    chances = (0.3 * cases[:, :2] + 0.7 * (1 - cases[:, :2])).prod(dim=1) / 2
    confidence = 0.1 + masks @ (weights * problem.input)[0]
    expected = (chances * confidence) @ masks / 0.3 - chances @ confidence
    values = Rise(samples=20_000, cells=2, keep_probability=0.3)(problem)[0]
    np.testing.assert_allclose(values, expected, atol=0.05 * np.ptp(expected.numpy()))


@pytest.mark.parametrize("shape", [(1, 50), (2, 1, 40), (1, 3, 30, 2), (1, 4, 5, 2, 9)])
def test_rise_is_flat_for_a_constant_model_of_any_shape(shape):
    maps = Rise(samples=40)(additive_problem(torch.zeros(shape)))
    np.testing.assert_allclose(maps, 0, atol=1e-7)


@pytest.mark.parametrize("method", [Occlusion(chunk=[4]), Rise(samples=400, cells=4)], ids=repr)
def test_a_model_too_confident_for_single_precision_is_still_explained(method):
    problem = dataclasses.replace(
        additive_problem(torch.tensor([[0.0] * 12 + [0.2] * 4])),
        loss=lambda outputs, _: 1e-10 * (1 - outputs.reshape(len(outputs), -1)[:, 0]),
    )
    (values,) = method(problem)
    assert values[12:].min() > values[:8].max()
