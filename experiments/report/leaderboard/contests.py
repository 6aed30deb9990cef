"""What is ranked: for each family of measures and each block, every method's value by sample."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from experiments.report.blocks import Block, method_order
from experiments.report.faithfulness import FILLS, faithfulness
from experiments.report.leaderboard.ranks import Values, Wins, runtime_wins, wins
from experiments.report.statistics.intervals import ALPHA, Estimate, differences
from experiments.report.statistics.measures import mean, share, share_of
from experiments.report.statistics.runtimes import drift
from experiments.report.tables.marker_check import counts
from experiments.store.runs import RESOLUTIONS, MethodInfo, Run


def _excess(records: pd.DataFrame) -> Estimate:
    return differences(share_of("rate")(records), share_of("chance")(records), [ALPHA])[0]


class Family(NamedTuple):
    """A family's measure. Higher is better if `sign` is 1; `reproduce <study>` records it."""

    name: str
    title: str
    study: str
    measure: str
    sign: int
    estimate: Callable[[pd.DataFrame], Estimate] = partial(mean, column="value")
    floor: float = -math.inf


TRUTH = Family("truth", "Ground truth", "truth", "overlap", 1, partial(share, column="value"))
FAITHFULNESS = Family("faithfulness", "Faithfulness", "fair", "faithfulness", 1)
STABILITY = Family("stability", "Stability", "fair", "stability", 1)
# Nothing beats having no leak.
LEAKAGE = Family("leakage", "Swap leakage", "leakage", "excess", -1, _excess, floor=0)
COST = Family("cost", "Cost", "timing", "seconds", -1)
FAMILIES = (TRUTH, FAITHFULNESS, STABILITY, LEAKAGE, COST)


class Entry(NamedTuple):
    """A method's records, with `sample`, `group` and `value`, and the samples that it failed on."""

    method: MethodInfo
    records: pd.DataFrame
    failed: frozenset[str]


@dataclass(frozen=True)
class Contest:
    """The methods that are ranked against each other.

    Attributes:
        judge: Finds who beats whom. Without one nobody is ranked, and `note` says why.
    """

    block: Block
    family: Family
    resolution: str
    entries: Sequence[Entry]
    judge: Callable[[Values], Wins] | None
    note: str = ""


def contests(studies: Mapping[str, Sequence[Block]]) -> Iterator[Contest]:
    for block in studies.get(TRUTH.study, ()):
        found = {run.id: block.records(run, "truth", measure="overlap") for run in block.methods}
        fault = "" if counts(block) else "Not ranked: the model failed its check on the marker."
        yield from _of_maps(block, TRUTH, found, fault, ranked=not fault)
    for block in studies.get(FAITHFULNESS.study, ()):
        yield from _faithfulness(block)
        found = {run.id: block.records(run, "checks", metric="stability") for run in block.methods}
        yield from _of_maps(block, STABILITY, found)
    for block in studies.get(LEAKAGE.study, ()):
        found = {run.id: _swaps(block, run) for run in block.methods}
        yield from _of_maps(block, LEAKAGE, found)
    for block in studies.get(COST.study, ()):
        yield from _cost(block)


def _of_maps(
    block: Block,
    family: Family,
    found: Mapping[str, pd.DataFrame],
    note: str = "",
    ranked: bool = True,
) -> Iterator[Contest]:
    judge = partial(wins, sign=family.sign, floor=family.floor) if ranked else None
    for resolution in RESOLUTIONS:
        entries = []
        for run in block.methods:
            records = found[run.id]
            chosen = records[records["resolution"] == resolution] if len(records) else records
            entries.append(Entry(run.method, chosen, frozenset(run.failures)))
        if any(len(entry.records) for entry in entries):
            yield Contest(block, family, resolution, entries, judge, note)


def _faithfulness(block: Block) -> Iterator[Contest]:
    curves = {run.id: block.records(run, "curves") for run in block.methods}
    # Records of version 0.1.0 lack ROAD's.
    fills = [one for one in FILLS if any(one in {*c.get("fill", ())} for c in curves.values())]
    found = {
        name: faithfulness(records, fills).rename(columns={"faithfulness": "value"})
        for name, records in curves.items()
    }
    note = f"These records lack a fill; they have {' and '.join(fills)}."
    return _of_maps(block, FAITHFULNESS, found, note if len(fills) < len(FILLS) else "")


def _swaps(block: Block, run: Run) -> pd.DataFrame:
    records = block.records(run, "leak", test="swap")
    return records.assign(value=records["rate"] - records["chance"]) if len(records) else records


def _cost(block: Block) -> Iterator[Contest]:
    """One run holds all methods' turns, so a turn that a method lacks is one that it failed."""
    turns = block.records(max(block.runs, key=lambda run: run.finished), "turns")
    if turns.empty:
        return
    first, again = turns[~turns["again"]], turns[turns["again"]]
    entries = [
        Entry(MethodInfo(*names), own.assign(value=own["seconds"]), frozenset(turns["sample"]))
        for names, own in first.groupby(["method", "label", "role"])
    ]
    entries.sort(key=lambda entry: method_order(entry.method))
    repeated = first.merge(again[["sample", "method"]])
    judge = partial(runtime_wins, drift=drift(repeated, again)) if len(repeated) else None
    note = "" if judge else "Not ranked: the machine's drift was not measured."
    yield Contest(block, COST, "native", entries, judge, note)
