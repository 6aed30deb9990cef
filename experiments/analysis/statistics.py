"""Statistics of a frame of records: means, classification scores and paired differences."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.analysis.intervals import (
    ALPHA,
    ROUNDING,
    Estimate,
    Extremes,
    Tally,
    differences,
    estimate,
    group_sums,
    holm,
    swap_test,
)
from experiments.store.runs import TaskInfo

Statistic = Callable[[pd.DataFrame], Tally]
SCORES = ("macro_f1", "precision", "recall", "weighted_f1")
DIFFERS, EQUAL, UNDECIDED = "differs", "equal", "undecided"


class Difference(NamedTuple):
    """One method's figure less another's, on the `n` samples that both have.

    `inner` has the 90% interval, which decides whether the two are equal.
    """

    estimate: Estimate = Estimate()
    inner: Estimate = Estimate()
    p: float = math.nan
    n: int = 0

    def verdict(self, margin: float) -> str:
        """A significant difference counts, however small. Equal is two one-sided tests at 5%."""
        if self.p < ALPHA:
            return DIFFERS
        return EQUAL if -margin < self.inner.low and self.inner.high < margin else UNDECIDED


def means(groups: np.ndarray, values: np.ndarray, names: Sequence[str]) -> Tally:
    """The mean of each column of `values`, leaving out the rows that are not defined."""
    defined = np.isfinite(values).all(axis=1)
    counters = np.column_stack([values, np.ones(len(values))])[defined]
    sums = group_sums(groups[defined], counters)
    return Tally(names, sums, lambda totals: totals[..., :-1] / totals[..., -1:])


def mean_of(column: str) -> Statistic:
    """The mean of a column; of a boolean one, the share that is true."""

    def tally(records: pd.DataFrame) -> Tally:
        is_share = _column(records, column).dtype == bool
        return share_of(column)(records) if is_share else _plain_mean(records, column)

    return tally


def share_of(column: str) -> Statistic:
    """The mean of a column whose values lie between 0 and 1."""

    def tally(records: pd.DataFrame) -> Tally:
        plain = _plain_mean(records, column)
        size = _usual_size(plain.sums[:, -1])
        return replace(plain, extremes=Extremes(np.array([[0, size]]), np.array([[size, size]])))

    return tally


def mean(records: pd.DataFrame, column: str) -> Estimate:
    return estimate(mean_of(column)(records))[column]


def share(records: pd.DataFrame, column: str) -> Estimate:
    return estimate(share_of(column)(records))[column]


def scores(records: pd.DataFrame, classes: int) -> Tally:
    """`SCORES` as scikit-learn has them: over the classes that occur, with 0 for 0/0."""
    sums = _class_counts(records, classes)
    actual = np.split(sums, 3, axis=1)[1]
    # Macro averages move most when the two rarest classes are taken for each other.
    totals = actual.sum(axis=0)
    rarest = np.argsort(np.where(totals > 0, totals, np.inf), kind="stable")[:2]
    labels = _usual_size(actual.sum(axis=1)) * (rarest[:, None] == np.arange(classes))
    worst, best = np.hstack([0 * labels, labels, labels[::-1]]), np.tile(labels, 3)
    return Tally(SCORES, sums, _scores, Extremes(worst, best), _accuracy)


def class_f1(records: pd.DataFrame, classes: int) -> list[Estimate]:
    """Each class's F1; NaN for one that is neither a label nor a prediction."""
    sums = _class_counts(records, classes)
    size = _usual_size(np.split(sums, 3, axis=1)[1].sum(axis=1))
    # Each class has its own counters, so one unseen group can stand for all.
    missed, found = (np.repeat([kind], classes, axis=1) * size for kind in ((0, 1, 0), (1, 1, 1)))
    names = [str(index) for index in range(classes)]
    return list(estimate(Tally(names, sums, _class_f1, Extremes(missed, found))).values())


def headline(task: TaskInfo) -> str:
    """The column that a task is judged by."""
    return "error" if task.kind == "landmarks" else "macro_f1"


def headline_label(task: TaskInfo) -> str:
    return "Radial error (px)" if task.kind == "landmarks" else "Macro F1"


def headline_statistic(task: TaskInfo) -> Statistic:
    if task.kind == "landmarks":
        return mean_of("error")
    return partial(scores, classes=len(task.names))


def outcome_columns(task: TaskInfo, records: pd.DataFrame) -> dict[str, Any]:
    """The count, the kept fraction, and the task's measures with their intervals."""
    if task.kind == "landmarks":
        found = {name: mean(records, name) for name in ("error", "error_original")}
    else:
        found = estimate(scores(records, len(task.names)))
    columns = {"n": count(records), "kept": spread(records, "kept")[0]}
    for name, value in found.items():
        columns |= value.columns(name)
    return columns


def cost_columns(costs: pd.DataFrame) -> dict[str, float]:
    runtime = mean(costs, "seconds")
    return {
        "runtime_mean": runtime.value,
        "runtime_sd": spread(costs, "seconds")[1],
        "runtime_mean_low": runtime.low,
        "runtime_mean_high": runtime.high,
        "forward_passes": spread(costs, "forward_passes")[0],
        "backward_passes": spread(costs, "backward_passes")[0],
    }


def count(records: pd.DataFrame) -> int:
    """The number of samples, each of which may have several records."""
    return len(set(_column(records, "sample")))


def spread(records: pd.DataFrame, column: str) -> tuple[float, float]:
    """A column's mean and sample SD."""
    values = _column(records, column).astype(float)
    return (
        float(values.mean()) if len(values) else math.nan,
        float(values.std(ddof=1)) if len(values) > 1 else math.nan,
    )


def compare(
    first: pd.DataFrame, second: pd.DataFrame, statistic: Statistic, alpha: float = ALPHA
) -> Difference:
    shared = set(_column(first, "sample")) & set(_column(second, "sample"))
    if not shared:
        return Difference()
    first = first[first["sample"].isin(shared)]
    second = second.set_index("sample", drop=False).loc[first["sample"].unique()]
    a, b = statistic(first), statistic(second)
    outer, inner = differences(a, b, (alpha, 2 * alpha))
    return Difference(outer, inner, swap_test(a, b), len(shared))


def corrected(found: Sequence[Difference]) -> list[Difference]:
    """With Holm's p-values, for tests that are read together."""
    adjusted = holm([difference.p for difference in found])
    return [difference._replace(p=p) for difference, p in zip(found, adjusted, strict=True)]


def _plain_mean(records: pd.DataFrame, column: str) -> Tally:
    values = _column(records, column).astype(float)
    return means(_column(records, "group"), values[:, None], [column])


def _usual_size(sizes: np.ndarray) -> float:
    """The mean size of the group that a record belongs to."""
    return float(sizes @ sizes / max(sizes.sum(), 1))


def _column(records: pd.DataFrame, name: str) -> np.ndarray:
    # A run that failed on every sample has no records, and so no columns.
    return records[name].to_numpy() if len(records) else np.empty(0)


def _class_counts(records: pd.DataFrame, classes: int) -> np.ndarray:
    actual, predicted = (
        _column(records, name)[:, None] == np.arange(classes) for name in ("label", "prediction")
    )
    return group_sums(_column(records, "group"), np.hstack([actual & predicted, actual, predicted]))


def _class_f1(totals: np.ndarray) -> np.ndarray:
    right, actual, predicted = np.split(totals, 3, axis=-1)
    with np.errstate(invalid="ignore"):
        return 2 * right / (actual + predicted)


def _accuracy(totals: np.ndarray) -> np.ndarray:
    right, actual, _ = np.split(totals, 3, axis=-1)
    return np.asarray(right.sum(axis=-1, keepdims=True) / actual.sum(axis=-1, keepdims=True))


def _scores(totals: np.ndarray) -> np.ndarray:
    right, actual, predicted = np.split(totals, 3, axis=-1)
    occurring = np.count_nonzero(actual + predicted, axis=-1)
    f1 = 2 * right / np.maximum(actual + predicted, ROUNDING)
    macro = (f1, right / np.maximum(predicted, ROUNDING), right / np.maximum(actual, ROUNDING))
    weighted = (f1 * actual).sum(axis=-1) / actual.sum(axis=-1)
    return np.stack([*(each.sum(axis=-1) / occurring for each in macro), weighted], axis=-1)
