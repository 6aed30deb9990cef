"""Which methods beat which, by a paired test of every pair with Holm's correction."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from experiments.report.statistics.equivalence import DIFFERS
from experiments.report.statistics.intervals import ALPHA, ROUNDING, holm
from experiments.report.statistics.runtimes import ratio, runtime_verdict

SIZES = 100
MOST_COUNTED = 200
# Each method's records: `sample`, `group` and `value`, with one row for a sample.
Values = Mapping[str, pd.DataFrame]
# Pairs of a winner and a loser.
Wins = set[tuple[str, str]]


def wins(values: Values, sign: int, floor: float = -math.inf) -> Wins:
    """Higher values win if `sign` is 1, and lower ones if it is -1.

    A method whose mean is below `floor` is raised to it.
    """
    everyone = pd.concat(values, names=["method"]).reset_index("method")
    table = everyone.pivot(index=["group", "sample"], columns="method", values="value")
    table += (floor - table.mean()).clip(lower=0)
    groups, _ = pd.factorize(table.index.get_level_values("group"))
    columns = {name: sign * table[name].to_numpy(float) for name in values}
    pairs = list(combinations(values, 2))
    # A sample that only one of the two was given adds nothing.
    gaps = [np.bincount(groups, np.nan_to_num(columns[a] - columns[b])) for a, b in pairs]
    adjusted = holm([sign_flip_test(one) for one in gaps])
    return {
        (a, b) if gap.sum() > 0 else (b, a)
        for (a, b), gap, p in zip(pairs, gaps, adjusted, strict=True)
        if p < ALPHA
    }


def runtime_wins(values: Values, drift: float) -> Wins:
    """The faster method wins only if the ratio lies beyond the drift and the margin too."""
    timed = {name: one.assign(seconds=one["value"]) for name, one in values.items()}
    ratios = {(a, b): ratio(timed[a], timed[b]) for a, b in combinations(values, 2)}
    adjusted = holm([one.p for one in ratios.values()])
    return {
        (a, b) if found.difference.value < 1 else (b, a)
        for ((a, b), found), p in zip(ratios.items(), adjusted, strict=True)
        if runtime_verdict(found, drift, p) == DIFFERS
    }


def sign_flip_test(gaps: np.ndarray) -> float:
    """The two-sided p-value of the groups' differences.

    Holm's correction over 171 pairs asks for 0.0003, which drawn flips can hardly resolve. With the
    differences rounded to `SIZES` sizes, every flip can be counted by convolution.
    """
    gaps = gaps[np.abs(gaps) > ROUNDING]
    if len(gaps) == 0:
        return 1.0
    if len(gaps) > MOST_COUNTED:
        return float(2 * stats.norm.sf(abs(gaps.sum()) / math.hypot(*gaps)))
    sizes = np.rint(SIZES * np.abs(gaps) / np.abs(gaps).max()).clip(1).astype(int)
    lesser = sizes[gaps * np.sign(gaps.sum()) <= 0].sum()
    # How many flips leave the lesser side with each total, up to the one observed.
    flips = np.zeros(lesser + 1)
    flips[0] = 1
    for size in sizes:
        flips[size:] += flips[:-size]
    return min(1.0, float(2 * flips.sum() * 0.5 ** len(gaps)))
