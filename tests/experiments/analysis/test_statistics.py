import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import f1_score, precision_score, recall_score

from experiments.analysis.intervals import estimate, holm, swap_test
from experiments.analysis.statistics import class_f1, compare, mean, mean_of, scores

PAIRS = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=30)


def records(group=None, **columns):
    samples = np.arange(len(next(iter(columns.values()))))
    return pd.DataFrame({"sample": samples, "group": samples if group is None else group} | columns)


def scipy_interval(groups, statistic):
    found = stats.bootstrap(
        (np.arange(groups),),
        statistic,
        method="percentile",
        vectorized=False,
        n_resamples=3000,
        rng=1,
    )
    return tuple(found.confidence_interval)


def assert_just_encloses(found, expected):
    """Far from 0 and 1, the unseen group of 40 adds little to a plain bootstrap."""
    assert -0.005 < expected[0] - found.low < 0.07 and -0.005 < found.high - expected[1] < 0.07


@settings(max_examples=25, deadline=None)
@given(PAIRS)
def test_scores_are_scikit_learns(pairs):
    labels, predictions = np.array(pairs).T
    frame = records(label=labels, prediction=predictions)
    found = {name: each.value for name, each in estimate(scores(frame, 5)).items()}
    macro = {"average": "macro", "zero_division": 0}
    assert found == pytest.approx(
        {
            "precision": precision_score(labels, predictions, **macro),
            "recall": recall_score(labels, predictions, **macro),
            "macro_f1": f1_score(labels, predictions, **macro),
            "weighted_f1": f1_score(labels, predictions, average="weighted", zero_division=0),
        }
    )
    by_class = f1_score(labels, predictions, labels=range(5), average=None, zero_division=np.nan)
    assert [each.value for each in class_f1(frame, 5)] == pytest.approx(by_class, nan_ok=True)


def test_interval_of_a_mean_resamples_groups_as_scipy_does():
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 12, 40)
    group = np.repeat(np.arange(40), sizes)
    values = rng.normal(size=40)[group] + 0.1 * rng.normal(size=len(group))
    sums = np.bincount(group, values)
    found = mean(records(group, value=values), "value")
    expected = scipy_interval(40, lambda drawn: sums[drawn].sum() / sizes[drawn].sum())
    assert found == pytest.approx((values.mean(), *expected), abs=0.03)
    ungrouped = mean(records(value=values), "value")
    assert found.high - found.low > 2 * (ungrouped.high - ungrouped.low)


def test_intervals_of_macro_f1_and_its_paired_difference_enclose_scipys():
    rng = np.random.default_rng(1)
    labels = rng.integers(3, size=(40, 3))
    first = np.where(rng.random((40, 1)) < 0.8, labels, (labels + 1) % 3)
    second = np.where(rng.random((40, 3)) < 0.8, first, 0)

    def macro_f1(predictions, drawn):
        pairs = (3 * labels[drawn] + predictions[drawn]).ravel()
        confusion = np.bincount(pairs, minlength=9).reshape(3, 3)
        return np.mean(2 * confusion.diagonal() / (confusion.sum(0) + confusion.sum(1)))

    group = np.repeat(np.arange(40), 3)
    a, b = (records(group, label=labels.ravel(), prediction=p.ravel()) for p in (first, second))
    expected = scipy_interval(40, partial(macro_f1, first))
    assert_just_encloses(estimate(scores(a, 3))["macro_f1"], expected)
    expected = scipy_interval(40, lambda drawn: macro_f1(first, drawn) - macro_f1(second, drawn))
    assert_just_encloses(compare(a, b, partial(scores, classes=3)).estimate, expected)


@pytest.mark.parametrize("right", [0, 20])
def test_unanimous_outcomes_get_the_exact_binomial_interval(right):
    found = mean(records(correct=np.full(20, bool(right))), "correct")
    assert found[1:] == pytest.approx(tuple(stats.binomtest(right, 20).proportion_ci()))


def test_identical_methods_are_not_known_to_be_equal():
    same = records(label=np.arange(20) % 2, prediction=np.arange(20) % 2)
    found = compare(same, same, partial(scores, classes=2))
    unseen = stats.binomtest(0, 20).proportion_ci().high
    assert found.estimate == pytest.approx((0, -unseen, unseen), abs=0.01)
    assert found.p == 1


@pytest.mark.parametrize("frame", [records([0, 0], value=[1.0, 3.0]), records(value=[2.0, 2.0])])
def test_no_interval_without_variation_between_groups(frame):
    assert mean(frame, "value") == pytest.approx((2, math.nan, math.nan), nan_ok=True)


@pytest.mark.parametrize(("groups", "tolerance"), [(9, 1e-12), (16, 0.015)])
def test_sign_flips_are_scipys(groups, tolerance):
    a, b = np.random.default_rng(3).normal(size=(2, groups, 2)) + np.array([0.3, 0])[:, None, None]
    group = np.repeat(np.arange(groups), 2)
    tallies = [mean_of("value")(records(group, value=each.ravel())) for each in (a, b)]
    expected = stats.permutation_test(
        ((a - b).mean(axis=1),),
        np.mean,
        permutation_type="samples",
        n_resamples=np.inf,
    )
    found = swap_test(*tallies)
    assert found == pytest.approx(expected.pvalue, abs=tolerance)


def test_comparison_uses_shared_samples_only():
    first, second = records(value=[1.0, 2.0, 4.0, 100.0]), records(value=[0.0, 0.0, 1.0])
    found = compare(first, second, mean_of("value"))
    assert (found.estimate.value, found.n, found.p) == pytest.approx((2, 3, 2 / 2**3))


def test_holm_by_hand():
    found = holm([0.04, math.nan, 0.01, 0.03, 0.6])
    assert found == pytest.approx([0.09, math.nan, 0.04, 0.09, 0.6], nan_ok=True)


@given(st.lists(st.floats(0, 1), max_size=8))
def test_holm_lies_between_no_correction_and_bonferroni(p_values):
    for p, adjusted in zip(p_values, holm(p_values), strict=True):
        assert p <= adjusted <= min(1, p * len(p_values))


@pytest.mark.parametrize("groups", [2, 3, 10, 29])
def test_a_mean_of_few_groups_gets_students_interval(groups):
    values = np.random.default_rng(groups).normal(size=groups)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean(records(value=values), "value")[1:] == pytest.approx(tuple(expected))


def test_a_difference_of_means_gets_the_paired_t_interval_in_any_order_of_records():
    first, second = np.random.default_rng(0).normal(0, 0.09, (2, 30))
    found = compare(records(value=first), records(value=second)[::-1], mean_of("value"))
    expected = stats.ttest_rel(first, second).confidence_interval()
    assert found.estimate[1:] == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("groups", "verdict"), [(1, "undecided"), (58, "undecided"), (59, "equal")]
)
def test_identical_shares_are_equal_only_in_enough_groups(groups, verdict):
    same = records(np.arange(3 * groups) // 3, hit=np.ones(3 * groups, bool))
    assert compare(same, same, mean_of("hit")).verdict(0.05) == verdict


def test_an_interval_does_not_depend_on_the_names_of_groups():
    values = np.random.default_rng(0).normal(size=40)
    named, renamed = (records(names, value=values) for names in (np.arange(40), -np.arange(40)))
    assert mean(named, "value") == mean(renamed, "value")
