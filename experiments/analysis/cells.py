"""A row's figures as text. Each function here gives the `Cell` that writes one column."""

import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

Row = dict[str, Any]
Cell = Callable[[Row], str]

MISSING = "\N{EN DASH}"


def written(value: float | None, digits: int = 2, *, signed: bool = False) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return f"{value:{'+' if signed and round(value, digits) else ''}z.{digits}f}"


def text(name: str) -> Cell:
    return lambda row: MISSING if pd.isna(row.get(name)) is True else str(row[name])


def number(name: str, digits: int = 2, *, signed: bool = False) -> Cell:
    return lambda row: written(row.get(name), digits, signed=signed)


def percent(name: str) -> Cell:
    def cell(row: Row) -> str:
        if pd.isna(row.get(name)):
            return MISSING
        return "<1%" if 0 < row[name] <= 0.005 else f"{row[name]:.0%}"

    return cell


def interval(name: str, digits: int = 2, *, signed: bool = False) -> Cell:
    """The figure, with the interval in the columns `<name>_low` and `<name>_high`."""

    def cell(row: Row) -> str:
        value, low, high = (
            written(row.get(name + end), digits, signed=signed) for end in ("", "_low", "_high")
        )
        return value if low == MISSING else f"{value} [{low}, {high}]"

    return cell


def plus_minus(mean: str, sd: str, digits: int = 2) -> Cell:
    """A small mean gets more digits, so that two are significant."""

    def cell(row: Row) -> str:
        shown = max(digits, significant(row.get(mean)))
        centre, spread = written(row.get(mean), shown), written(row.get(sd), shown)
        return centre if spread == MISSING else f"{centre} ± {spread}"

    return cell


def p_value(name: str) -> Cell:
    return lambda row: "<0.001" if row.get(name, 1) < 0.001 else written(row.get(name), 3)


def significant(value: float | None) -> int:
    """Enough decimals for two significant digits."""
    return max(0, 1 - math.floor(math.log10(value))) if value and value > 0 else 0


def one_line(text: str) -> str:
    """Without line breaks, or the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)
