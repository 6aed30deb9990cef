"""How often intervals hold the truth, by seeded simulation. `pytest -s` prints the figures."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from experiments.analysis.intervals import ALPHA, differences, estimate
from experiments.analysis.statistics import mean, mean_of, scores, share, share_of

TRIALS = 300
SINGLE, FIVES = np.arange(100), np.arange(100) // 5
UNEVEN = np.repeat(np.arange(20), [1] * 10 + [5] * 6 + [15] * 4)


def outcomes(rng, groups, rate):
    """Outcomes within a group have a correlation of one half."""
    return rng.random(len(groups)) < rng.beta(rate, 1 - rate, groups.max() + 1)[groups]


def a_share(groups, rate, rng):
    return rate, mean(pd.DataFrame({"group": groups, "hit": outcomes(rng, groups, rate)}), "hit")


def a_fraction(rng):
    """Mostly near 1, with a rare complete miss."""
    values = rng.uniform(0.96, 1, 100) * (rng.random(100) < 0.98)
    return 0.98**2, share(pd.DataFrame({"group": SINGLE, "value": values}), "value")


def classified(groups, shares, recalls, rng):
    """A group has one label, and an error names the next class. With the true macro F1."""
    classes, shares, recalls = len(shares), np.array(shares), np.array(recalls)
    labels = np.searchsorted(shares.cumsum(), (groups + 0.5) / (groups.max() + 1))
    right = np.choose(labels, [outcomes(rng, groups, recall) for recall in recalls])
    frame = {"group": groups, "label": labels, "prediction": (labels + ~right) % classes}
    predicted = shares * recalls + np.roll(shares * (1 - recalls), 1)
    truth = np.mean(2 * shares * recalls / (shares + predicted))
    return truth, scores(pd.DataFrame(frame), classes)


def macro_f1(*design):
    truth, tally = classified(*design)
    return truth, estimate(tally)["macro_f1"]


def f1_gap(rng):
    (a, first), (b, second) = (classified(SINGLE, [0.5] * 2, [r] * 2, rng) for r in (0.99, 0.96))
    return a - b, differences(first, second, [ALPHA])[0]


def share_gap(groups, rng):
    first = outcomes(rng, groups, 0.98)
    second = first & outcomes(rng, groups, 0.97)
    pair = [mean_of("hit")(pd.DataFrame({"group": groups, "hit": x})) for x in (first, second)]
    return 0.98 * 0.03, differences(*pair, [ALPHA])[0]


CASES = {
    "a share of 0.97": partial(a_share, SINGLE, 0.97),
    "a share of 0.97, in 20 groups of 5": partial(a_share, FIVES, 0.97),
    "a share of 0.9, in 20 groups of 1 to 15": partial(a_share, UNEVEN, 0.9),
    "a share of 0.5, in 20 groups of 1 to 15": partial(a_share, UNEVEN, 0.5),
    "an overlap near 1, with 2% complete misses": a_fraction,
    "macro F1 of 0.97, in 20 groups of 5": partial(macro_f1, FIVES, [0.5] * 2, [0.97] * 2),
    "macro F1 of 0.93, with a class of 10%": partial(macro_f1, SINGLE, [0.9, 0.1], [0.99, 0.85]),
    "macro F1 of 0.75, over ten classes": partial(macro_f1, SINGLE, [0.1] * 10, [0.75] * 10),
    "a paired difference of 0.03 in a share": partial(share_gap, SINGLE),
    "the same, in 20 groups of 5": partial(share_gap, FIVES),
    "a paired difference of 0.03 in macro F1": f1_gap,
}
# Coverage and mean width. docs/benchmark.md quotes the range of the first.
MEASURED = {
    "a share of 0.97": [0.997, 0.07],
    "a share of 0.97, in 20 groups of 5": [0.993, 0.20],
    "a share of 0.9, in 20 groups of 1 to 15": [0.987, 0.39],
    "a share of 0.5, in 20 groups of 1 to 15": [0.997, 0.49],
    "an overlap near 1, with 2% complete misses": [0.983, 0.07],
    "macro F1 of 0.97, in 20 groups of 5": [1.000, 0.21],
    "macro F1 of 0.93, with a class of 10%": [1.000, 0.20],
    "macro F1 of 0.75, over ten classes": [0.973, 0.20],
    "a paired difference of 0.03 in a share": [1.000, 0.10],
    "the same, in 20 groups of 5": [1.000, 0.35],
    "a paired difference of 0.03 in macro F1": [0.990, 0.12],
}


@pytest.mark.parametrize("case", CASES)
def test_intervals_keep_their_coverage(case):
    rng = np.random.default_rng(0)
    trials = [CASES[case](rng) for _ in range(TRIALS)]
    coverage = np.mean([found.low <= truth <= found.high for truth, found in trials])
    width = np.mean([found.high - found.low for _, found in trials])
    print(f"\n| {case} | {coverage:.3f} | {width:.2f} |")
    assert coverage >= 0.95
    assert [coverage, width] == pytest.approx(MEASURED[case], abs=0.011)


def test_classes_of_one_sample_do_not_make_macro_f1_certain():
    labels = np.arange(40)
    frames = [
        pd.DataFrame({"group": labels, "label": labels, "prediction": labels + 40 * wrong})
        for wrong in (labels < 10, labels >= 30)
    ]
    first, second = (scores(frame, 80) for frame in frames)
    found, exact = estimate(first)["macro_f1"], stats.binomtest(30, 40).proportion_ci()
    assert found.high - found.low == pytest.approx(exact.high - exact.low, abs=0.02)
    (gap,) = differences(first, second, [ALPHA])
    assert gap.low < -0.2 and gap.high > 0.2


def test_a_plain_interval_fails_the_same_simulation():
    rng, covered = np.random.default_rng(0), []
    for _ in range(TRIALS):
        frame = pd.DataFrame({"group": FIVES, "hit": outcomes(rng, FIVES, 0.97)})
        found = estimate(replace(mean_of("hit")(frame), extremes=None))["hit"]
        covered.append(found.low <= 0.97 <= found.high)
    assert np.mean(covered) < 0.8


@pytest.mark.parametrize("right", [0, 1, 12, 19, 20])
def test_groups_that_agree_within_themselves_get_clopper_and_pearsons_interval(right):
    found = mean(pd.DataFrame({"group": FIVES, "hit": right > FIVES}), "hit")
    assert found[1:] == pytest.approx(tuple(stats.binomtest(right, 20).proportion_ci()), abs=0.012)


@pytest.mark.parametrize("groups", [SINGLE, FIVES, UNEVEN])
def test_each_further_error_lowers_the_interval(groups):
    labels, found = groups % 2, []
    for errors in range(6):
        hit = errors <= SINGLE * 37 % 100
        frame = pd.DataFrame({"group": groups, "hit": hit, "label": labels})
        tally = scores(frame.assign(prediction=(labels + ~hit) % 2), 2)
        found.append([mean(frame, "hit"), estimate(tally)["macro_f1"]])
    steps = np.diff(found, axis=0)
    assert (steps[..., :2] < 0).all() and (steps[..., 2] <= 0).all()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 5), st.floats(0, 1), st.floats(0, 1)), min_size=1))
def test_higher_values_never_lower_an_end(rows):
    groups, one, other = np.array(rows).T
    lower, higher = (
        estimate(share_of("value")(pd.DataFrame({"group": groups, "value": values})))["value"]
        for values in (np.minimum(one, other), one)
    )
    # Single outcomes get exact ends and fractions drawn ones, which differ by the draws' noise.
    exact = len(set(groups)) == len(groups) and np.isin([one, other], (0, 1)).any()
    assert (np.array(lower) <= np.array(higher) + (0.02 if exact else 1e-9)).all()
    assert -1e-9 <= higher.low <= higher.value + 1e-9 <= higher.high + 2e-9 <= 1 + 3e-9
