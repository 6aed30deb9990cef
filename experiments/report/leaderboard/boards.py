"""The ranks arranged for a reader: a board for each task, with the ground truth of its kind."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

from experiments.report.blocks import block_order
from experiments.report.leaderboard.contests import FAITHFULNESS, FAMILIES, TRUTH, Family
from experiments.report.tables.table import Row
from experiments.store.runs import MethodInfo

KINDS = {"audio": "Audio", "image": "Images", "volume": "Volumes", "landmarks": "Landmarks"}
PLANTED = "planted_"
_TRUTHS = {"mosaics": "Truth: mosaics", "pets": "Truth: pets"}


class Column(NamedTuple):
    """One contest's rows by method. It has none if its study was not run."""

    heading: str
    family: Family
    rows: Mapping[str, Row]

    @property
    def ranks(self) -> dict[str, int]:
        ranks = {name: row["rank"] for name, row in self.rows.items()}
        return {name: int(rank) for name, rank in ranks.items() if not math.isnan(rank)}

    @property
    def rivals(self) -> int:
        return sum(self.rows[name]["role"] != "control" for name in self.ranks)

    @property
    def tells_apart(self) -> bool:
        return len(set(self.ranks.values())) > 1

    @property
    def decides(self) -> bool:
        """Whether it may order the board. A useless map can be stable, tight and cheap."""
        planted = any(row["task"].startswith(PLANTED) for row in self.rows.values())
        return self.family is FAITHFULNESS or (self.family is TRUTH and planted)

    def shows_merit(self, method: str) -> bool:
        """Whether the method is ranked here, and beat the controls if there were any."""
        return method in self.ranks and self.rows[method]["beats_controls"] is not False


@dataclass(frozen=True)
class Board:
    """`about` is a row of the task that it is named after."""

    about: Row
    columns: Sequence[Column]

    @property
    def title(self) -> str:
        return f"{KINDS.get(self.about['kind'], self.about['kind'])}: {self.about['dataset']}"

    @property
    def has_other_models(self) -> bool:
        """Whether a column was measured on another model than the one that it is named after."""
        rows = (row for column in self.columns for row in column.rows.values())
        return any(row["model"] != self.about["model"] for row in rows)

    @cached_property
    def methods(self) -> list[MethodInfo]:
        """The best first, and the controls last. Ties go by name, to favour nobody."""
        rows = (row for column in self.columns for row in column.rows.values())
        found = {
            row["method"]: MethodInfo(row["method"], row["label"], row["role"]) for row in rows
        }
        return sorted(
            found.values(),
            key=lambda one: (one.role == "control", self._mean_rank(one.name), one.label.lower()),
        )

    @cached_property
    def leaders(self) -> list[MethodInfo]:
        """Those with the best ranks in the deciding columns, if they beat the controls in one.

        A method cannot take the lead by missing a study.
        """
        return [
            one
            for one in self._fully_run
            if self._mean_rank(one.name) == self._mean_rank(self._fully_run[0].name)
            and any(column.shows_merit(one.name) for column in self.deciding)
        ]

    @property
    def lead_heading(self) -> str:
        """It says so if a method that missed a study ranks as well as the leaders."""
        best = self._mean_rank(self.leaders[0].name)
        partly_run = (one for one in self._rivals if one not in self._fully_run)
        unsettled = any(self._mean_rank(one.name) <= best for one in partly_run)
        return "First of those fully run" if unsettled else "First"

    @property
    def answer(self) -> str:
        if self.leaders:
            return f"{self.lead_heading}: {', '.join(one.label for one in self.leaders)}"
        if self.deciding:
            return "No lead: the best have not beaten every control"
        if any(column.decides and column.ranks for column in self.columns):
            return "No lead: these samples tell no methods apart"
        return "No lead: it needs planted markers or faithfulness"

    @cached_property
    def deciding(self) -> list[Column]:
        """A column that lacks most methods is left out: a good rank among a few says little."""
        found = [column for column in self.columns if column.decides and column.tells_apart]
        most = max((column.rivals for column in found), default=0)
        return [column for column in found if 2 * column.rivals >= most]

    @property
    def _rivals(self) -> list[MethodInfo]:
        return [one for one in self.methods if one.role != "control"]

    @cached_property
    def _fully_run(self) -> list[MethodInfo]:
        most = max((len(self._ranks(one.name)) for one in self._rivals), default=0)
        return [one for one in self._rivals if len(self._ranks(one.name)) == most]

    def _ranks(self, method: str) -> list[int]:
        """In the deciding columns that it was run for. If it failed throughout, it comes last."""
        tried = (column for column in self.deciding if method in column.rows)
        return [column.ranks.get(method, len(column.ranks) + 1) for column in tried]

    def _mean_rank(self, method: str) -> float:
        return fmean(self._ranks(method) or [math.inf])


def boards(rows: Sequence[Row]) -> list[Board]:
    """Of the maps as they come. Sets with ground truth alone join each task of their kind."""
    blocks: dict[tuple[str, str, str, str], list[Row]] = defaultdict(list)
    for row in (row for row in rows if row["resolution"] == "native"):
        blocks[row["task"], row["dataset"], row["model"], row["profile"]].append(row)
    tasks: dict[tuple[str, str], list[list[Row]]] = defaultdict(list)
    truths: dict[tuple[str, str], list[list[Row]]] = defaultdict(list)
    for own in (blocks[key] for key in sorted(blocks, key=block_order)):
        kind = own[0]["kind"], own[0]["profile"]
        (truths if all(row["family"] == TRUTH.name for row in own) else tasks)[kind].append(own)
    found = []
    for kind in {**tasks, **truths}:
        joining = sorted(truths[kind], key=lambda own: not own[0]["task"].startswith(PLANTED))
        found += [Board(own[0], _columns([*joining, own])) for own in tasks[kind]]
        if not tasks[kind]:
            found.append(Board(joining[0][0], _columns(joining)))
    return sorted(found, key=lambda board: [*KINDS, board.about["kind"]].index(board.about["kind"]))


def _columns(blocks: Sequence[Sequence[Row]]) -> list[Column]:
    columns = []
    taken: Counter[str] = Counter()
    for family in FAMILIES:
        parts = [[row for row in own if row["family"] == family.name] for own in blocks]
        for rows in [rows for rows in parts if rows] or [[]]:
            heading = _truth_heading(rows[0]["task"]) if family is TRUTH and rows else family.title
            taken[heading] += 1
            heading += f" {taken[heading]}" if taken[heading] > 1 else ""
            columns.append(Column(heading, family, {row["method"]: row for row in rows}))
    return columns


def _truth_heading(task: str) -> str:
    if task.startswith(PLANTED):
        return "Truth: pair" if task.endswith("_pair") else "Truth: marker"
    return _TRUTHS.get(task, "Truth: own")
