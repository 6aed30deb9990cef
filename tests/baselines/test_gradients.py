"""SHAP and Integrated Gradients, and what they share with Grad-CAM."""

import dataclasses

import numpy as np
import pytest
import shap
import torch
from captum.attr import IntegratedGradients as CaptumIntegratedGradients

from baselines.gradcam import GradCam
from baselines.ig import IntegratedGradients
from baselines.shap import Shap
from tests.baselines.networks import IMAGE, VOLUME, additive_problem, additive_weights, problem_for

BATCHED = [IntegratedGradients(steps=20), Shap(samples=20)]
ALL = [*BATCHED, GradCam(layer="3")]


@pytest.mark.parametrize("shape", [IMAGE, VOLUME])
def test_shap_agrees_with_the_library(shape):
    problem = problem_for(shape)
    rseed = int(np.random.default_rng(problem.seed).integers(2**32))
    explainer = shap.GradientExplainer(problem.model, problem.background(5))
    values = explainer.shap_values(problem.input[None], nsamples=30, rseed=rseed)
    expected = np.moveaxis(values[0].sum(axis=0), -1, 0)[problem.targets]
    maps = Shap(background=5, samples=30, magnitude=False)(problem)
    np.testing.assert_allclose(maps, expected, atol=1e-6)


@pytest.mark.parametrize("baseline", ["zero", "mean"])
@pytest.mark.parametrize("shape", [IMAGE, VOLUME])
def test_ig_agrees_with_captum_and_adds_up_to_the_change_in_score(shape, baseline):
    problem = problem_for(shape, targets=[np.int64(2)])  # Captum itself refuses a NumPy target.
    x = problem.input[None]
    start = problem.background(5).mean(0, keepdim=True) * (baseline == "mean")
    maps = IntegratedGradients(baseline=baseline, background=5)(problem)
    expected = CaptumIntegratedGradients(problem.model).attribute(x, start, target=2).sum(dim=1)
    np.testing.assert_allclose(maps, expected, atol=1e-6)
    change = (problem.model(x) - problem.model(start))[0, 2].item()
    assert maps.sum() == pytest.approx(change, abs=0.01)


@pytest.mark.parametrize("magnitude", [False, True])
@pytest.mark.parametrize(
    ("kind", "settings"), [(IntegratedGradients, {}), (Shap, {"background_kind": "black"})]
)
def test_a_linear_model_gives_weight_times_input(kind, settings, magnitude):
    weights = additive_weights(IMAGE) - additive_weights(IMAGE, seed=1)
    problem = additive_problem(weights)
    terms = weights * problem.input
    expected = (terms.abs() if magnitude else terms).sum(dim=0)
    maps = kind(magnitude=magnitude, **settings)(problem)
    np.testing.assert_allclose(maps[0], expected, atol=1e-8)


@pytest.mark.parametrize(("zeros", "magnitude"), [(0, True), (0.5, True), (0.9, False)])
def test_shap_keeps_its_signs_only_against_a_background_of_zeros(zeros, magnitude):
    problem = problem_for(VOLUME)
    background = problem.background(5)
    background[background < background.quantile(zeros)] = 0
    problem = dataclasses.replace(problem, background=lambda _count: background)
    found = Shap(samples=8, magnitude="auto")(problem)
    np.testing.assert_array_equal(found, Shap(samples=8, magnitude=magnitude)(problem))
    assert (found.min() >= 0) == magnitude


def test_shap_splits_a_large_input_over_independent_calls(monkeypatch):
    weights = additive_weights(VOLUME)
    problem, calls = additive_problem(weights), []
    shap_values = shap.GradientExplainer.shap_values

    def spy(self, x, nsamples, rseed):
        calls.append((nsamples, rseed))
        return shap_values(self, x, nsamples=nsamples, rseed=rseed)

    monkeypatch.setattr(shap.GradientExplainer, "shap_values", spy)
    monkeypatch.setattr("baselines.shap.VALUES_PER_CALL", 8 * weights.numel())
    maps = Shap(samples=20, background=1, magnitude=False)(problem)
    counts, seeds = zip(*calls, strict=True)
    assert counts == (8, 8, 4)
    assert len(set(seeds)) == 3
    expected = weights * (problem.input - problem.background(1)[0])
    np.testing.assert_allclose(maps, expected, atol=1e-8)


@pytest.mark.parametrize("method", BATCHED)
@pytest.mark.parametrize(("batch_size", "expected"), [(8, [8, 8, 4]), (1, [1] * 20)])
def test_only_the_samples_pass_through_the_model_in_small_batches(method, batch_size, expected):
    problem = problem_for(IMAGE, targets=[0], batch_size=batch_size)
    sizes = gradient_batches(problem)
    method(problem)
    assert sizes == expected


def gradient_batches(problem, limit=1000, error=None):
    """A list that grows by the length of each batch on the fast path, which fails above a limit."""
    sizes, differentiable = [], problem.forward.differentiable

    def watched(batch):
        sizes.append(len(batch))
        if len(batch) > limit:
            raise error
        return differentiable(batch)

    problem.forward.differentiable = watched
    return sizes


@pytest.mark.parametrize("method", BATCHED)
def test_the_batch_is_halved_until_it_fits_and_stays_so(method):
    problem = problem_for(IMAGE, batch_size=8)
    expected = method(problem)
    sizes = gradient_batches(problem, 3, torch.OutOfMemoryError("CUDA out of memory"))
    np.testing.assert_allclose(method(problem), expected, atol=1e-6)
    assert sizes == [8, 4] + [2] * 20


@pytest.mark.parametrize(
    ("error", "tried"),
    [(torch.OutOfMemoryError("out of memory"), [8, 4, 2, 1]), (RuntimeError("bad shape"), [8])],
)
def test_errors_that_halving_cannot_cure_are_raised(error, tried):
    problem = problem_for(IMAGE, batch_size=8)
    sizes = gradient_batches(problem, 0, error)
    with pytest.raises(RuntimeError, match=str(error)):
        IntegratedGradients()(problem)
    assert sizes == tried


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_frozen_model_and_a_caller_without_autograd(method, mode):
    expected = method(problem_for(IMAGE))
    problem = problem_for(IMAGE)
    problem.model.requires_grad_(False)
    with mode():
        maps = method(problem_for(IMAGE, problem.model))
    np.testing.assert_array_equal(maps, expected)


@pytest.mark.parametrize("method", ALL)
def test_no_gradient_of_a_parameter_is_computed(method):
    problem, computed = problem_for(IMAGE), []
    for parameter in problem.model.parameters():
        parameter.register_hook(computed.append)
    method(problem)
    assert not computed
