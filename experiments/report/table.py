"""A table in two forms: every number for the CSV file, and compact views for people."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from experiments.report.statistics import Estimate

Row = dict[str, Any]

MISSING = "\N{EN DASH}"
NOT_IN_PAPER = "\N{DAGGER}"
LEADING = ("task", "dataset", "model", "method", "target", "n", "kept")
CLASSIFICATION = ("precision", "recall", "macro_f1", "weighted_f1", "runtime_mean", "runtime_sd")
INTERVALS = (
    "Brackets are 95% bootstrap intervals over whole groups (tracks, patients). Where all "
    "resamples of a score agree, they are exact binomial bounds instead."
)
PAPER_COLUMNS = (
    f"Columns headed Paper are the paper's, from its own data, model and GPU; {NOT_IN_PAPER} marks "
    "a row that the paper lacks."
)


@dataclass(frozen=True)
class View:
    """Cells as text, each row a mapping from heading to cell.

    Attributes:
        caption: Names the data, the model and the profile.
        topic: What tells this view from the others under the same caption.
        labels: How many leading columns are words. They repeat when a wide view is split.
    """

    caption: str
    rows: list[dict[str, str]]
    notes: Sequence[str] = ()
    topic: str = ""
    labels: int = 1

    @property
    def grid(self) -> list[list[str]]:
        """The headings, then the rows. A column with nothing in it is left out."""
        headings = [
            heading
            for heading in dict.fromkeys(heading for row in self.rows for heading in row)
            if any(row.get(heading, MISSING) != MISSING for row in self.rows)
        ]
        return [headings, *([row.get(name, MISSING) for name in headings] for row in self.rows)]


@dataclass
class Table:
    """Rows for `<name>.csv`, which starts with the `leading` columns, and views of them."""

    name: str
    title: str
    leading: Sequence[str]
    notes: Sequence[str] = ()
    rows: list[Row] = field(default_factory=list)
    views: list[View] = field(default_factory=list)

    @property
    def frame(self) -> pd.DataFrame:
        rest = dict.fromkeys(key for row in self.rows for key in row if key not in self.leading)
        ordered = sorted(rest, key=_column_rank)
        return pd.DataFrame(self.rows, columns=[*self.leading, *ordered])

    def of(self, identity: Mapping[str, Any]) -> list[Row]:
        """The rows that have these values."""
        wanted = identity.items()
        return [row for row in self.rows if all(row.get(key) == value for key, value in wanted)]


def estimate_in(row: Row, name: str) -> Estimate:
    return Estimate(*(row.get(name + end, math.nan) for end in ("", "_low", "_high")))


def number(value: float | None, digits: int = 2, *, signed: bool = False) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return f"{value:{'+' if signed and round(value, digits) else ''}z.{digits}f}"


def percent(value: float | None) -> str:
    return MISSING if value is None or math.isnan(value) else f"{value:.0%}"


def interval(estimate: Estimate, digits: int = 2, *, signed: bool = False) -> str:
    value, low, high = (number(each, digits, signed=signed) for each in estimate)
    return value if low == MISSING else f"{value} [{low}, {high}]"


def cell(row: Row, name: str, digits: int = 2, *, signed: bool = False) -> str:
    """A row's figure with its interval."""
    return interval(estimate_in(row, name), digits, signed=signed)


def plus_minus(mean: float | None, sd: float | None, digits: int = 2) -> str:
    centre, spread = number(mean, digits), number(sd, digits)
    return centre if spread == MISSING else f"{centre} ± {spread}"


def second_digits(seconds: float) -> int:
    """Enough decimals for two significant digits."""
    return max(2, 1 - math.floor(math.log10(seconds))) if seconds > 0 else 2


def runtime(row: Row) -> str:
    return plus_minus(row["runtime_mean"], row["runtime_sd"], second_digits(row["runtime_mean"]))


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else number(p, 3)


def _column_rank(name: str) -> int:
    """Our figures come first, then the paper's, then what describes the run."""
    if name in ("profile", "origin", "label") or name.startswith("test_"):
        return 2
    return int(name.startswith("paper_") or name == "in_paper")
