"""Against models whose evidence lies in a known place."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mupax
import mupax.testing
from mupax.estimators import doubts
from mupax.estimators.atoms import Atoms

pytestmark = pytest.mark.filterwarnings("error::mupax.MuPAXWarning")
SHAPE, BOX = (40, 56), np.s_[8:16, 30:40]


def planted(shape=SHAPE, box=BOX, shade=1.0):
    x = np.random.default_rng(0).normal(2, 0.05, shape).astype(np.float32)
    x[box] += shade
    return x


def reading(box, weight=1.0):
    return lambda batch: weight * batch[(slice(None), *box)].reshape(len(batch), -1).mean(1)


def overlap(e, box):
    """The share of the best positions, as many as the box has, that lie in it."""
    return e.mask(e.input[box].size / e.input.size)[box].mean()


@pytest.mark.parametrize(
    ("shape", "box"),
    [
        ((3000,), np.s_[2000:2200,]),
        (SHAPE, BOX),
        ((3, 40, 56), np.s_[:, 8:16, 30:40]),
        ((12, 500), np.s_[7:8, 300:360]),
        ((24, 20, 16), np.s_[4:10, 12:18, 2:7]),
        ((8, 12, 12, 10), np.s_[5:7, 2:6, 6:10, 0:4]),
    ],
)
@pytest.mark.parametrize("shade", [1, -1])
def test_bright_or_dark_evidence_is_found_along_every_axis(shape, box, shade):
    e = mupax.explain(reading(box, shade), planted(shape, box, shade))
    assert overlap(e, box) > 0.7
    assert (e.estimator, len(e.losses), e.fills) == ("adaptive", 256, ("blur", "mean"))


def test_what_lowers_the_output_scores_below_zero():
    other, x = np.s_[26:34, 6:16], planted()
    x[other] += 1
    e = mupax.explain(lambda batch: reading(BOX)(batch) - reading(other)(batch), x)
    assert e.scores[BOX].min() > 0 > e.scores[other].max()


@pytest.mark.parametrize("shade", [0, -1])
def test_an_area_whose_level_is_the_evidence_is_hidden_with_zero(shade):
    e = mupax.explain(reading(BOX), planted(shade=shade))
    assert e.fills == ("zero",) and overlap(e, BOX) > 0.7


@pytest.mark.parametrize("seed", range(6))
def test_a_lesion_far_smaller_than_the_first_atoms_holds_the_peak(seed):
    corner = np.random.default_rng(seed).integers([61, 61, 29])
    box, shade = tuple(slice(start, start + 3) for start in corner), (-1) ** seed
    e = mupax.explain(reading(box, shade), planted((64, 64, 32), box, shade))
    assert e.heatmap[box].max() == e.heatmap.max()


def test_the_seed_alone_decides_and_the_budget_is_kept():
    rows = []

    def model(batch):
        rows.append(len(batch))
        return reading(BOX)(batch)

    def scores(**settings):
        return mupax.explain(model, planted(), 0, lambda y, _: 9 - y, samples=64, **settings).scores

    first = scores()
    assert sum(rows) == 64
    np.testing.assert_array_equal(first, scores(batch_size=5))
    assert not np.array_equal(first, scores(seed=1))


def test_the_standard_error_is_the_spread_between_seeds():
    x, other = planted(), np.s_[24:, :20]
    x[other] += 0.5

    def model(batch):
        return (reading(BOX)(batch) - 2).clip(0) * (reading(other)(batch) - 1).clip(0)

    found = [mupax.explain(model, x, seed=seed) for seed in range(6)]
    spread = np.var([e.scores for e in found], axis=0, ddof=1).mean() ** 0.5
    assert 0.5 < np.mean([e.stderr**2 for e in found]) ** 0.5 / spread < 2
    pairs = itertools.combinations([e.scores.ravel() for e in found], 2)
    assert min(np.corrcoef(*pair)[0, 1] for pair in pairs) > 0.9


def test_targets_share_their_passes_and_each_finds_its_own_place():
    boxes, x, rows = [BOX, np.s_[26:34, 6:16]], planted(), []
    x[boxes[1]] += 1

    def model(batch):
        rows.append(len(batch))
        return np.stack([reading(box)(batch) for box in boxes], axis=1)

    found = mupax.explain_targets(model, x, [0, 1])
    assert sum(rows) == 256 + 4  # Four passes try the model out.
    assert min(map(overlap, found, boxes)) > 0.7


def test_the_benchmarks_method_is_the_librarys_default():
    problem = mupax.testing.planted_problem(2, targets=[1])
    e = mupax.explain(problem.model, problem.input, 1, "cross_entropy")
    # They reach the log-odds by two ways, whose rounding moves a few seeds.
    assert np.corrcoef(mupax.MuPAXMethod()(problem)[0].ravel(), e.heatmap.ravel())[0, 1] > 0.999


@pytest.mark.parametrize(
    ("model", "settings", "doubt"),
    [
        (lambda batch: np.full(len(batch), 3.0), {}, doubts.CONSTANT),
        (lambda batch: np.sin(1e4 * batch.sum((1, 2), dtype=float)), {}, doubts.MOSTLY_NOISE),
        (reading(BOX), {"samples": 6}, doubts.TOO_FEW_MASKS),
    ],
)
def test_a_map_that_says_nothing_says_so(model, settings, doubt):
    with pytest.warns(mupax.MuPAXWarning, match=doubt):
        e = mupax.explain(model, planted(), **settings)
    assert e.doubts == (doubt,) and np.isfinite(e.scores).all() and not e.content()[1].kept.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.full(SHAPE, 0.7)}, "x is constant"),
        ({"x": torch.zeros(3, *SHAPE)}, "x is constant"),
        ({"model": lambda batch: np.full(len(batch), np.nan)}, "NaN"),
        ({"model": lambda batch: np.full(len(batch), np.inf)}, "infinite"),
        ({"samples": 3}, "samples must be from 4"),
        ({"samples": 10**5}, "estimator='paper'"),
        ({"estimator": "adaptive", "chunk": (4, 4)}, "takes no chunk"),
    ],
)
def test_what_cannot_give_a_map_is_refused(change, message):
    with pytest.raises(mupax.InputError, match=message):
        mupax.explain(**{"model": reading(BOX), "x": planted()} | change)


@given(st.lists(st.integers(1, 20), min_size=1, max_size=4), st.integers(2, 300))
def test_halved_atoms_tile_their_parents(shape, count):
    coarse, _ = Atoms.whole(np.zeros((1, *shape))).halved(np.ones(1), 1 / 5)
    fine, parents = coarse.halved(coarse.sizes, 1 / count)
    points = np.bincount(fine.labels.ravel())
    np.testing.assert_allclose(points / points.sum(), fine.sizes)
    np.testing.assert_array_equal(parents[fine.labels], coarse.labels)
    assert ((fine.sizes <= 1.0001 / count) | (points == 1)).all()
