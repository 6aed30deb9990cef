"""A table has every number in one long frame, for its CSV file, and views of it for people."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from experiments.analysis.blocks import Block
from experiments.analysis.cells import MISSING, Cell, Row
from experiments.analysis.charts import Chart

INTERVALS = "Brackets are 95% intervals over whole groups (tracks, patients)."


@dataclass(frozen=True)
class View:
    """Cells of text. A detail is left out of the terminal and of LaTeX."""

    cells: pd.DataFrame
    topic: str = ""
    is_detail: bool = False

    @property
    def is_words(self) -> list[bool]:
        """For each column. Words stand to the left, and figures to the right."""
        return [any(cell[:1].isalpha() for cell in column) for _, column in self.cells.items()]


Layout = Callable[[pd.DataFrame], View]


def listed(
    columns: Mapping[str, Cell], topic: str = "", where: str = "", is_detail: bool = False
) -> Layout:
    """A line for each row that the query `where` selects."""

    def view(frame: pd.DataFrame) -> View:
        lines = [{name: cell(row) for name, cell in columns.items()} for row in _rows(frame, where)]
        return View(_without_blank_columns(lines), topic, is_detail)

    return view


def crossed(
    lines: Mapping[str, Cell],
    heading: Cell,
    cell: Cell,
    topic: str = "",
    where: str = "",
    is_detail: bool = False,
) -> Layout:
    """A cell for each row. Rows that agree in the columns `lines` share a line."""

    def view(frame: pd.DataFrame) -> View:
        found: dict[tuple[str, ...], dict[str, str]] = {}
        for row in _rows(frame, where):
            start = {name: first(row) for name, first in lines.items()}
            found.setdefault(tuple(start.values()), start)[heading(row)] = cell(row)
        cells = _without_blank_columns([*found.values()])
        return View(cells if {*cells} - {*lines} else pd.DataFrame(), topic, is_detail)

    return view


@dataclass(frozen=True)
class Section:
    """The views of one data set and model."""

    caption: str
    views: Sequence[View]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    """Written to `<name>.csv`, `.md` and `.tex`. Its charts are drawn only when asked for."""

    name: str
    title: str
    frame: pd.DataFrame
    sections: Sequence[Section] = ()
    notes: Sequence[str] = ()
    charts: Iterable[Chart] = ()


@dataclass(frozen=True)
class TableSpec:
    """How a study's blocks become a table.

    Attributes:
        rows: Those of one block. The `layouts` and `charts` get them as a frame.
        overview: Charts of all blocks' rows together.
        leading: The CSV file's first columns.
        commands: Those that print it, if not all of its study's.
        keys, verified: The columns that tell a block's rows apart, and those that `mupax verify`
            compares.
        in_report: False if another table shows the same figures there.
    """

    name: str
    title: str
    rows: Callable[[Block], Iterable[Row]]
    layouts: Sequence[Layout] = ()
    charts: Callable[[Block, pd.DataFrame], Iterable[Chart]] = lambda block, frame: ()
    overview: Callable[[pd.DataFrame], Iterable[Chart]] = lambda frame: ()
    notes: Sequence[str] = (INTERVALS,)
    block_notes: Callable[[Block], Sequence[str]] = Block.notes
    leading: Sequence[str] = ("task", "dataset", "model", "method")
    commands: Sequence[str] = ()
    keys: Sequence[str] = ("method",)
    verified: Sequence[str] = ()
    in_report: bool = True

    def table(self, blocks: Sequence[Block]) -> Table:
        rows = {block: own for block in blocks if (own := list(self.rows(block)))}
        frames = {block: pd.DataFrame(own) for block, own in rows.items()}
        sections = []
        for block, frame in frames.items():
            views = [view for layout in self.layouts if len((view := layout(frame)).cells)]
            if views:
                sections.append(Section(block.caption, views, self.block_notes(block)))

        everything = in_columns([row for own in rows.values() for row in own], self.leading)

        def charts() -> Iterator[Chart]:
            yield from self.overview(everything) if frames else ()
            for block, frame in frames.items():
                yield from self.charts(block, frame)

        return Table(self.name, self.title, everything, sections, self.notes, charts())


def in_columns(rows: Sequence[Row], leading: Sequence[str]) -> pd.DataFrame:
    """After the `leading` columns come our figures, the paper's, and what describes the run."""

    def place(name: str) -> int:
        if name in ("profile", "origin", "label") or name.startswith("test_"):
            return 2
        return int(name.startswith("paper_") or name == "in_paper")

    rest = dict.fromkeys(name for row in rows for name in row if name not in leading)
    return pd.DataFrame(rows, columns=[*leading, *sorted(rest, key=place)])


def _rows(frame: pd.DataFrame, where: str) -> list[Row]:
    return (frame.query(where) if where else frame).to_dict("records")


def _without_blank_columns(lines: list[dict[str, str]]) -> pd.DataFrame:
    cells = pd.DataFrame(lines).fillna(MISSING)
    return cells.loc[:, (cells != MISSING).any()]
