"""The leaderboard as a table."""

from collections.abc import Iterator, Mapping, Sequence

from experiments.report.blocks import Block
from experiments.report.leaderboard.boards import Board, Column, boards
from experiments.report.leaderboard.contests import COST, TRUTH, contests
from experiments.report.leaderboard.standings import standings
from experiments.report.tables.cells import number, second_digits
from experiments.report.tables.table import MISSING, Table, View

_LEADING = (
    *("kind", "task", "dataset", "model", "family", "measure", "resolution", "method", "rank"),
    *("value", "value_low", "value_high", "n", "failed", "beats_controls"),
)
_NOTES = (
    "A cell has the rank and, in brackets, the value, for maps as they come. The rank is one more "
    "than the number of methods that beat this one in a paired test (5%, Holm-corrected over all "
    "pairs). A shared rank does not show that methods are equal. leaderboard.csv has intervals, "
    "and the ranks of pooled maps.",
    "Ground truth is the overlap with the true region, faithfulness is insertion less deletion, "
    "and stability is the correlation between two seeds' maps: higher is better. Leakage is how "
    "much more often than chance a mask carries its target to another sample, and cost is in "
    "seconds: lower is better. Leakage below zero ranks as zero.",
    "Rows are in the order of their mean rank on planted markers (one, or a pair that must be "
    "read together) and faithfulness, less any column that the method was not run for, or with "
    "under half the methods of the fullest; that order is a summary, and no test. Controls "
    "never look at the model, which makes them cheap, free of leakage and often stable; a method "
    "that does not beat them on ground truth or faithfulness has shown nothing.",
)


def leaderboard_table(studies: Mapping[str, Sequence[Block]]) -> Table:
    rows = [row for contest in contests(studies) for row in standings(contest)]
    views = [_view(board) for board in boards(rows)]
    return Table("leaderboard", "Leaderboard", _LEADING, _NOTES, rows, views)


def _view(board: Board) -> View:
    cells = [
        {"Method": method.label + (" (control)" if method.role == "control" else "")}
        | {column.heading: _cell(column, method.name) for column in board.columns}
        for method in board.methods
    ]
    about = board.about
    origin = "" if about["origin"] == "paper" else f" ({about['origin']} data)"
    caption = f"{board.title}{origin}; model: {about['model']}; profile: {about['profile']}"
    return View(caption, cells, list(_notes(board)), board.answer)


def _cell(column: Column, method: str) -> str:
    if method not in column.ranks:
        return MISSING
    value = column.rows[method]["value"]
    digits = second_digits(value) if column.family is COST else 2
    return f"{column.ranks[method]} ({number(value, digits)})"


def _notes(board: Board) -> Iterator[str]:
    sizes, faults = [], []
    for heading, family, rows in (column for column in board.columns if column.rows):
        one = next(iter(rows.values()))
        source = f" ({one['dataset']}; {one['model']})" if family is TRUTH else ""
        sizes.append(f"{heading} {max(row['n'] + row['failed'] for row in rows.values())}{source}")
        faults += [f"{heading}. {one['note']}"] if one["note"] else []
        if failed := [
            f"{row['label']} on {row['failed']}" for row in rows.values() if row["failed"]
        ]:
            faults.append(
                f"{heading}. Samples without a value count as the worst that any method got: "
                f"{', '.join(failed)}."
            )
    yield f"Samples: {', '.join(sizes)}."
    yield from faults
    if missing := [column.family for column in board.columns if not column.rows]:
        named = (f"{one.title.lower()} (mupax reproduce {one.study})" for one in missing)
        yield f"Not measured: {', '.join(named)}."
