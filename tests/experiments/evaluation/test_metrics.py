"""On a linear model, whose curves have closed forms and whose true map is known."""

from itertools import permutations

import numpy as np
import pytest
import quantus
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from torch import nn

from experiments.evaluation import metrics
from mupax import FastForward
from mupax.ranking import ranks
from tests.mupax.networks import small_cnn

SIDE, STEPS = 8, 16


def linear_problem(seed):
    random = np.random.default_rng(seed)
    x = torch.tensor(random.uniform(0.1, 1, (1, SIDE, SIDE))).float()
    weights = torch.tensor(random.normal(size=(1, SIDE * SIDE))).float()
    model = nn.Sequential(nn.Flatten(), nn.Linear(SIDE * SIDE, 1, bias=False))
    model[1].weight.data = weights
    return FastForward(model, x, batch_size=5), x, (x[0] * weights.view(SIDE, SIDE)).numpy()


def insertion_masks(values):
    return ranks(values, seed=0) < np.linspace(0, SIDE * SIDE, STEPS + 1)[:, None, None]


def curves(forward, x, values, fill=0.0):
    inserted = insertion_masks(values)
    return [
        metrics.masked_outputs(forward, x, m, fill)[:, 0].numpy() for m in (~inserted, inserted)
    ]


@given(st.integers(0, 999), st.booleans())
def test_curves_are_partial_sums_of_the_contributions(seed, blur):
    forward, x, oracle = linear_problem(seed)
    fill = metrics.blurred(x, 0.2) if blur else torch.zeros_like(x)
    left = oracle / x[0].numpy() * fill[0].numpy()
    values = np.random.default_rng(seed + 1).random((SIDE, SIDE))
    gained = np.cumsum([0, *(oracle - left).ravel()[np.argsort(-values.ravel())]])[::4]
    deletion, insertion = curves(forward, x, values, fill)
    np.testing.assert_allclose(insertion, left.sum() + gained, atol=1e-4)
    np.testing.assert_allclose(deletion, oracle.sum() - gained, atol=1e-4)


@given(st.integers(0, 999))
def test_the_oracle_beats_a_random_map_which_beats_the_inverted_oracle(seed):
    forward, x, oracle = linear_problem(seed)
    maps = (oracle, np.random.default_rng(seed + 1).random(oracle.shape), -oracle)
    deletion, insertion = np.array(
        [[curve.mean() for curve in curves(forward, x, values)] for values in maps]
    ).T
    assert deletion[0] < deletion[1] < deletion[2]
    assert insertion[0] > insertion[1] > insertion[2]
    found = [metrics.share_inside(one, oracle > np.median(oracle), 32) for one in maps]
    assert 1 == found[0] > found[1] > found[2] == 0
    agreement = [metrics.rank_correlation(one, np.exp(oracle)) for one in maps]
    assert agreement == pytest.approx([1, 0, -1], abs=0.5)


def test_the_deletion_curve_is_quantus_pixel_flipping():
    torch.manual_seed(0)
    model = nn.Sequential(nn.Conv2d(1, 4, 3), nn.Tanh(), nn.Flatten(), nn.Linear(144, 3)).eval()
    x, values = torch.rand(1, SIDE, SIDE) * 5, np.random.default_rng(0).random((SIDE, SIDE))
    flipping = quantus.PixelFlipping(
        features_in_step=4, perturb_baseline=0.0, normalise=False, disable_warnings=True
    )
    (theirs,) = flipping(
        model, x[None].numpy(), np.array([2]), values[None, None], channel_first=True, device="cpu"
    )
    masks = ~insertion_masks(values)
    ours = metrics.masked_outputs(FastForward(model, x), x, masks).softmax(1)[:, 2]
    assert np.ptp(theirs) > 0.05
    np.testing.assert_allclose(ours[1:], theirs, atol=1e-5)


def test_blur_and_undefined_values():
    point = torch.zeros(2, 101)
    point[0, 50] = 1
    spread = metrics.blurred(point, 0.05)
    assert (spread[0] * (torch.arange(101) - 50) ** 2).sum() == pytest.approx(5.05**2, rel=0.01)
    assert not spread[1].any()
    assert metrics.rank_correlation(np.ones(5), np.arange(5)) is None


def test_a_randomised_model_forgets_its_weights_but_still_sees_its_input():
    model, inputs = small_cnn().eval(), torch.rand(16, 3, 8, 8)
    before = model[0].weight.clone()
    metrics.randomise_weights(model, inputs, seed=1)
    assert (
        abs(metrics.rank_correlation(before.detach().numpy(), model[0].weight.detach().numpy()))
        < 0.2
    )
    assert model[:2](inputs).std().item() == pytest.approx(1, abs=0.05)
    assert not any(module.training for module in model.modules())


def regions(shape):
    return arrays(bool, shape).filter(np.any)


@given(arrays(np.float32, (2, 3), elements=st.integers(-1, 1)), regions((2, 3)), st.integers(1, 6))
def test_ties_count_as_the_mean_over_every_way_to_break_them(values, region, count):
    flat, inside = values.ravel().tolist(), region.ravel().tolist()
    orders = (sorted(lots, key=lambda place: -flat[place]) for lots in permutations(range(6)))
    expected = np.mean([[inside[place] for place in order[:count]] for order in orders])
    assert metrics.share_inside(values, region, count) == pytest.approx(expected)


@given(regions((4, 5, 3)))
def test_the_region_scores_one_and_a_constant_map_chance(region):
    for count in (1, region.sum()):
        assert metrics.share_inside(region.astype(np.float32), region, count) == 1
        constant = metrics.share_inside(np.ones(region.shape), region, count)
        assert constant == pytest.approx(region.mean())
