"""A table in two forms: every number for the CSV file, and compact views for people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

Row = dict[str, Any]

MISSING = "\N{EN DASH}"
NOT_IN_PAPER = "\N{DAGGER}"
LEADING = ("task", "dataset", "model", "method", "target", "n", "kept")
CLASSIFICATION = ("precision", "recall", "macro_f1", "weighted_f1", "runtime_mean", "runtime_sd")
INTERVALS = (
    "Brackets are 95% intervals over whole groups (tracks, patients). Those of shares and F1 "
    "scores allow for a group that was not met, as Clopper and Pearson's do."
)
TRUE_TARGET = (
    "As in the paper, masks are chosen knowing the true answer unless a row says otherwise, so a "
    "gain over the whole input may be that answer leaking through the mask."
)
_PAPER_COLUMNS = (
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


def with_paper_note(table: Table) -> Table:
    """Explain the paper's columns, unless none is shown, as with a user's own data."""
    for headings, *body in (view.grid for view in table.views):
        has_columns = any(heading.startswith("Paper") for heading in headings)
        if has_columns or any(NOT_IN_PAPER in text for line in body for text in line):
            return replace(table, notes=(*table.notes, _PAPER_COLUMNS))
    return table


def _column_rank(name: str) -> int:
    """Our figures come first, then the paper's, then what describes the run."""
    if name in ("profile", "origin", "label") or name.startswith("test_"):
        return 2
    return int(name.startswith("paper_") or name == "in_paper")
