"""Intervals and paired tests that treat each group (a track, a patient) as one observation.

Every measure is a function of sums over records. So a resample, or a swap of two methods within
some groups, is one row of a matrix product with the groups' sums.

Shares and F1 scores get Gaffke's bound, which for single outcomes is Clopper and Pearson's. Macro
averages run low in small samples, so their upper end is raised by twice the bootstrap's bias, and
they are taken to vary at least as much as the accuracy. Other means get a percentile bootstrap;
under 30 groups that runs narrow, and they get Student's interval.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

ALPHA = 0.05
RESAMPLES = 4000
SWAPS = 9999
FEWEST_TO_RESAMPLE = 30
# A spread below this is rounding.
ROUNDING = 1e-12


class Estimate(NamedTuple):
    """A value with its interval. What cannot be estimated is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


class Extremes(NamedTuple):
    """The sums of the worst and the best groups that could be met, each `(kinds, counters)`."""

    worst: np.ndarray
    best: np.ndarray


@dataclass(frozen=True)
class Tally:
    """Measures of some records, in a form that can be resampled.

    Attributes:
        sums: `(groups, counters)`, with the groups in the order of their first records.
        statistic: Turns totals `(..., counters)` into measures `(..., len(names))`.
        extremes: For shares and F1 scores. Without them the measures are means, and the last
            counter is the number of records.
        accuracy: For averages over classes, which need it: the statistic of the share right.
    """

    names: Sequence[str]
    sums: np.ndarray
    statistic: Callable[[np.ndarray], np.ndarray]
    extremes: Extremes | None = None
    accuracy: Callable[[np.ndarray], np.ndarray] | None = None


def group_sums(groups: np.ndarray, counters: np.ndarray) -> np.ndarray:
    """Add up the rows of `counters` within each group."""
    index, names = pd.factorize(groups)
    sums = np.zeros((len(names), counters.shape[1]))
    np.add.at(sums, index, counters)
    return sums


def estimate(tally: Tally) -> dict[str, Estimate]:
    """Each measure with its 95% interval."""
    if len(tally.sums) == 0:
        return dict.fromkeys(tally.names, Estimate())
    values = tally.statistic(tally.sums.sum(axis=0))
    if tally.extremes is None and len(tally.sums) < FEWEST_TO_RESAMPLE:
        width = _half_width(_residuals(tally.sums), ALPHA)
        low, high = values - width, values + width
    elif tally.extremes is None:
        low, high = _percentile_bootstrap(tally)
    elif _one_outcome_a_group(tally.sums):
        exact = stats.binomtest(int(tally.sums[:, 0].sum()), len(tally.sums)).proportion_ci()
        low, high = np.array([exact.low]), np.array([exact.high])
    else:
        low, high = _ends(*_with_unseen_group(tally, tally.extremes), ALPHA)
    return {
        name: Estimate() if math.isnan(value) else Estimate(*map(float, (value, lower, upper)))
        for name, value, lower, upper in zip(tally.names, values, low, high, strict=True)
    }


def differences(first: Tally, second: Tally, alphas: Sequence[float]) -> list[Estimate]:
    """The first measure of `first` minus that of `second`, with an interval for each alpha.

    Both have the same groups. A difference of means gets Student's interval.
    """
    if len(first.sums) == 0:
        return [Estimate() for _ in alphas]
    gap = float((first.statistic(first.sums.sum(0)) - second.statistic(second.sums.sum(0)))[0])
    if first.extremes is None or second.extremes is None:
        residuals = _residuals(first.sums) - _residuals(second.sums)
        widths = [float(_half_width(residuals, alpha)[0]) for alpha in alphas]
        return [Estimate(gap, gap - width, gap + width) for width in widths]
    worst, best = _with_unseen_group(first, first.extremes)
    other_worst, other_best = _with_unseen_group(second, second.extremes)
    gaps = (worst - other_best)[..., :1], (best - other_worst)[..., :1]
    return [Estimate(gap, *(end.item() for end in _ends(*gaps, alpha))) for alpha in alphas]


def _residuals(sums: np.ndarray) -> np.ndarray:
    """How far each group moves the means, shaped `(groups, means)`."""
    totals = sums.sum(axis=0)
    return (sums[:, :-1] - sums[:, -1:] * totals[:-1] / totals[-1]) / totals[-1]


def _half_width(residuals: np.ndarray, alpha: float) -> np.ndarray:
    """Of Student's interval. NaN if the groups all agree, which is no certainty."""
    groups = len(residuals)
    if groups < 2:
        return np.full(residuals.shape[1], math.nan)
    error = residuals.std(axis=0, ddof=1) * groups**0.5
    return np.where(error > ROUNDING, error * stats.t.isf(alpha / 2, groups - 1), math.nan)


def swap_test(first: Tally, second: Tally) -> float:
    """The p-value of a difference, from swapping the two methods' records within whole groups.

    For a mean this is the sign-flip test. It is two-sided, and exact when all the swaps number no
    more than `SWAPS`.
    """
    if len(first.sums) == 0:
        return math.nan
    changes = second.sums - first.sums
    changes = changes[changes.any(axis=1)]
    moved = _swaps(len(changes)) @ changes
    gaps = np.abs(
        first.statistic(first.sums.sum(axis=0) + moved)
        - second.statistic(second.sums.sum(axis=0) - moved)
    )[:, 0]
    # Rounding must not break a tie with the observed gap, which is the first.
    return float(np.mean(gaps >= gaps[0] - 1e-9 * gaps.max()))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjusted p-values. A NaN is a test that was not made: it stays, and is not counted."""
    p = np.array(p_values, dtype=float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return [float(value) for value in p]


def _one_outcome_a_group(sums: np.ndarray) -> bool:
    """Then `_with_unseen_group` gives Clopper and Pearson's interval, which scipy has exactly."""
    return sums.shape[1] == 2 and bool(np.isin(sums[:, 0], (0, 1)).all() & (sums[:, 1] == 1).all())


def _with_unseen_group(tally: Tally, extremes: Extremes) -> tuple[np.ndarray, np.ndarray]:
    """A Bayesian bootstrap with one more group: the worst, and then the best (Gaffke's bound).

    A plain bootstrap cannot know of errors that it has not met, and so fails near 0 and 1.
    Each result is `(kinds, resamples, measures)`.
    """
    weights, unseen = _dirichlet(len(tally.sums))
    # With the resamples adjacent in memory, sums over a few classes are much faster.
    seen = (weights @ tally.sums).T.copy()
    totals = [np.moveaxis((1 - unseen) * seen + unseen * end[..., None], 1, 2) for end in extremes]
    worst, best = map(tally.statistic, totals)
    if tally.accuracy is None:
        return worst, best
    observed = tally.sums.sum(axis=0)
    values = tally.statistic(observed)
    # An average over classes lies below the truth by about as much as its resamples lie below it.
    lift = 2 * (values - tally.statistic(seen.T).mean(axis=0)).clip(0)
    # Weights cancel within a class of one sample, so it must vary at least as the accuracy does.
    down, up = (values + tally.accuracy(end[:1]) - tally.accuracy(observed) for end in totals)
    return np.vstack([worst, down]).clip(0, 1), (np.vstack([best, up]) + lift).clip(0, 1)


def _ends(worst: np.ndarray, best: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.quantile(worst, alpha / 2, axis=1), np.quantile(best, 1 - alpha / 2, axis=1)
    return low.min(axis=0), high.max(axis=0)


def _percentile_bootstrap(tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    resampled = tally.statistic(_resamples(len(tally.sums)) @ tally.sums)
    low, high = np.quantile(resampled, [ALPHA / 2, 1 - ALPHA / 2], axis=0)
    # If all resamples agree, that shows too few groups rather than certainty.
    agree = np.isclose(low, high, rtol=1e-9, atol=ROUNDING)
    return np.where(agree, math.nan, low), np.where(agree, math.nan, high)


@lru_cache(maxsize=16)
def _resamples(groups: int) -> np.ndarray:
    """How often each group is drawn in each resample. All methods of a table get the same draws."""
    counts = np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), RESAMPLES)
    return counts.astype(float)


@lru_cache(maxsize=16)
def _dirichlet(groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Flat Dirichlet weights for the groups, and the share of the whole that one more takes."""
    # That share takes its own quantiles in turn, so unanimous outcomes get exact bounds.
    levels = np.linspace(0, 1, RESAMPLES + 1).clip(0.5 / RESAMPLES, 1 - 0.5 / RESAMPLES)
    weights = np.random.default_rng(0).dirichlet(np.ones(groups), len(levels))
    return weights, 1 - levels ** (1 / groups)


@lru_cache(maxsize=16)
def _swaps(groups: int) -> np.ndarray:
    """Which groups change sides in each rearrangement. The first row changes none."""
    if 2**groups <= SWAPS:
        return (np.arange(2**groups)[:, None] >> np.arange(groups) & 1).astype(float)
    drawn = np.random.default_rng(0).integers(2, size=(SWAPS, groups))
    return np.vstack([np.zeros(groups), drawn])
