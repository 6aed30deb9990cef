"""The one reader of tables, as people and spreadsheets save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from tasks.data.errors import UnreadableFileError, reading
from tasks.data.formats.text import read_text
from tasks.data.listing import folded

# Of two that split a file equally well, the first is taken: a comma may also be a decimal mark.
SEPARATORS = "\t;|,"
MISSING = re.compile(r"|na|n/a|nan|null|none|[-.?\u2013]", re.IGNORECASE)
SPREADSHEET_ERROR = re.compile(r"#[^\W\d][\w/]*[!?]?")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{grouping} '\u2019\xa0\u202f]\d{{3}})+|\d*)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, grouping in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """Up to its last cell that is not empty."""
        return max(index for index, cell in enumerate(self.cells, 1) if cell)


class Rows(NamedTuple):
    """A file's rows that hold more than dashes, with the spaces around their cells taken off."""

    path: Path
    separator: str
    rows: list[Row]

    def header(self, names: Collection[str] = ()) -> Row | None:
        """The first row with all these `names`; without any, the first that is no title."""
        if names:
            wanted = {*map(folded, names)}
            return next((row for row in self.rows if wanted <= {*map(folded, row.cells)}), None)
        usual = Counter(row.width for row in self.rows).most_common(1)[0][0]
        return next(row for row in self.rows if row.width > usual / 2)

    def below(self, header: Row) -> list[Row]:
        """Joined files repeat their header, and the repeats are left out."""
        rows = [row for row in self.rows if row.line > header.line and row.cells != header.cells]
        for row in rows:
            if row.width > header.width:
                raise UnreadableFileError(
                    self.path,
                    f"line {row.line} has more cells than the header on line {header.line}; name "
                    f"every column, and quote the cells that hold a {self.separator!r}",
                )
        return rows

    def numbers(self, cells: Sequence[str]) -> list[float | None]:
        """Under the one decimal mark that reads most of them. None for a cell that is no number."""
        dot, comma = ([number(cell, mark) for cell in cells] for mark in ".,")
        if dot.count(None) != comma.count(None) or dot == comma:
            return min(dot, comma, key=lambda numbers: numbers.count(None))
        # Such as 8.836. The file's other cells may settle it, or else its separator.
        marks = {_only_mark(cell) for row in self.rows for cell in row.cells} - {None}
        has_comma = any("," in cell for cell in cells)
        if not marks and (self.separator == "," or (self.separator != ";" and not has_comma)):
            marks = {"."}
        if len(marks) != 1:
            cell = next(cell for cell in cells if number(cell, ".") != number(cell, ","))
            raise ValueError(
                f"{cell} is ambiguous; write all numbers with one decimal mark, and without "
                "thousands separators"
            )
        return dot if marks == {"."} else comma


def number(cell: str, decimal_mark: str) -> float | None:
    cell = cell.replace("\u2212", "-")
    if not _NUMBERS[decimal_mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\deE{decimal_mark}]", "", cell).replace(",", "."))


def _only_mark(cell: str) -> str | None:
    marks = [mark for mark in ".," if number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def read_rows(path: Path, names: Collection[str] = (), encoding: str | None = None) -> Rows:
    """By the separator that gives the longest run of rows of one width, or else by spaces.

    `names` and `encoding` are those of `read_text`.
    """
    text = read_text(path, names, encoding)

    def split(separator: str) -> Rows:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        with reading(path, "a table"):
            rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        return Rows(path, separator, [row for row in rows if "".join(row.cells).strip("-")])

    def longest_run(table: Rows) -> int:
        runs = groupby(len(row.cells) for row in table.rows)
        return max((len([*run]) for width, run in runs if width > 1), default=0)

    best = max(map(split, SEPARATORS), key=longest_run)
    if not best.rows:
        raise UnreadableFileError(path, "is empty")
    if longest_run(best) < 2:
        text = re.sub(r" +$", "", text, flags=re.MULTILINE)
        if longest_run(spaced := split(" ")) > len(spaced.rows) / 2 > 0.5:
            return spaced
    return best


def read_table(
    path: Path, columns: Sequence[str] = (), encoding: str | None = None, exact_row: int = -1
) -> Any:
    """A data frame of these `columns`, in any letter case, or else of all that have a name.

    A spreadsheet's error, such as #DIV/0!, counts as missing, but is refused in the `exact_row`.
    """
    import pandas as pd

    table = read_rows(path, [*map(str, columns)], encoding)
    header = table.header([*map(str, columns)]) or table.header()
    assert header is not None
    names = header.cells[: header.width]
    is_numbered = names == [str(index) for index in range(len(names))]  # As pandas saves an array.
    if not (columns or is_numbered) and any(number(a, b) is not None for a in names for b in ".,"):
        reason = f"line {header.line} holds numbers; it must be a header, with the column names"
        raise UnreadableFileError(path, reason)
    rows = table.below(header)
    if not rows:
        raise UnreadableFileError(path, "needs a header with the column names, and a row below it")
    if short := next((row for row in rows if len(row.cells) < len(names)), None):
        reason = f"line {short.line} has fewer cells than the header on line {header.line}"
        raise UnreadableFileError(path, reason)
    found = {}
    for column in columns or filter(None, names):
        places = [at for at, name in enumerate(names) if name == column]
        places = places or [
            at for at, name in enumerate(names) if folded(name) == folded(str(column))
        ]
        if len(places) != 1:
            count = "has more than one" if places else "lacks the model's"
            raise UnreadableFileError(
                path, f"{count} column {column} in its header, on line {header.line}"
            )
        try:
            found[column] = _column(table, rows, places[0], exact_row)
        except ValueError as error:
            raise UnreadableFileError(path, f"column {column}: {error}") from error
    return pd.DataFrame(found)


def _column(table: Rows, rows: Sequence[Row], place: int, exact_row: int) -> list[Any]:
    """Numbers, flags or text. In text, only an empty cell is missing: None may be a category."""
    cells = [row.cells[place] for row in rows]
    if all(cell.lower() in ("true", "false") for cell in cells):
        return [cell.lower() == "true" for cell in cells]
    numbers = table.numbers(cells)
    others = [
        at for at, value in enumerate(numbers) if value is None and not MISSING.fullmatch(cells[at])
    ]
    texts = [at for at in others if not SPREADSHEET_ERROR.fullmatch(cells[at])]
    readable = len(cells) - numbers.count(None)
    if len(texts) > readable or (any(cells) and not readable):
        return [cell or None for cell in cells]
    for at in texts or {exact_row} & {*others}:
        raise ValueError(f"line {rows[at].line} has {cells[at]!r}, where other lines have numbers")
    if all(re.fullmatch(r"[-+]?\d{1,18}", cell) for cell in cells):
        return [int(cell) for cell in cells]
    return [float("nan") if value is None else value for value in numbers]
