"""The three parts: choosing the command's defaults, their quality, and their seconds."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from experiments.bench.part import ROUNDS, Bench, Measurement, machine
from experiments.bench.photos import candidates, contenders
from experiments.bench.photos.cases import NETWORK, open_album
from experiments.bench.photos.contenders import Contender
from experiments.bench.photos.report import AREAS, SECONDS, caption_of, write_report
from experiments.bench.photos.scoring import scores
from experiments.bench.photos.summary import NOTES, cells, entries, fewest_passes, summarise
from experiments.bench.photos.timing import timed
from experiments.report.tables.cells import cell
from experiments.report.tables.formats import as_csv, write_table
from experiments.report.tables.table import Row, Table, View
from mupax.files import write_text


def tuning(bench: Bench) -> Iterator[Measurement]:
    if (areas := _areas(bench, "tuning", candidates.CANDIDATES)) is None:
        return
    start, caption = candidates.CANDIDATES[0].largest, caption_of(areas, "tuning")
    rows = [summarise(areas, entry) for entry in entries(areas)]
    gaps = [summarise(areas, entry, start) for entry in entries(areas) if entry != start]
    title, notes = "Candidates for the command's defaults", [candidates.NOTE, *NOTES]
    table = Table("tuning", title, ["method", "passes"], notes, rows + gaps)
    table.views.append(View(caption, cells(rows), topic="Each candidate"))
    table.views.append(View(caption, cells(gaps), topic="Paired differences", labels=3))
    write_table(table, bench.results)
    best = max(rows, key=lambda row: row["quality"])
    case = f"{best['method']}, {best['passes']} masks"
    yield Measurement(case, "quality of the best candidate", best["quality"], _detail(best))


def quality(bench: Bench) -> Iterator[Measurement]:
    if (areas := _areas(bench, "test", contenders.ALL)) is None:
        return
    _write_records(bench, AREAS, areas)
    for ours in contenders.DEFAULTS:
        for rival in contenders.TO_MATCH:
            gap = summarise(areas, ours.largest, rival.largest)
            yield Measurement(
                f"{ours.label}, {ours.budgets[-1]} masks",
                f"quality less that of {rival.label} with {rival.budgets[-1]:,}",
                gap["quality"],
                _detail(gap),
                at_least=0,
            )
        rise = contenders.RISE.largest
        fewest = fewest_passes(areas, ours.label, rise)
        budget = ours.budgets[-1] if math.isnan(fewest) else int(fewest)
        yield Measurement(
            ours.label,
            f"fewest masks of {', '.join(map(str, ours.budgets))} that match RISE with {rise[1]:,}",
            fewest,
            f"difference at {budget}: {_detail(summarise(areas, (ours.label, budget), rise))}",
            at_most=100,
        )


def seconds(bench: Bench) -> Iterator[Measurement]:
    if (album := open_album(bench, "test")) is None:
        return
    raced = (contenders.PAPER, contenders.DEFAULTS[-1])
    # The plain module: the rivals' users have no other, and MuPAX pays for its own fast copy.
    times = timed(album.case(album.paths[0], album.network), contenders.ALL, raced)
    _write_records(bench, SECONDS, times.assign(machine=machine()))
    paper, ours = (times.set_index(["method", "passes"]).seconds[one.largest] for one in raced)
    yield Measurement(
        f"The command's default on {NETWORK}",
        "speed over MuPAX by the paper, both in fp32",
        paper / ours,
        f"{ours:.1f} s against {paper:.1f} s, set-up included; medians of {ROUNDS} rounds",
        at_least=5,
    )


def _areas(bench: Bench, split: str, chosen: Sequence[Contender]) -> pd.DataFrame | None:
    if (album := open_album(bench, split)) is None:
        return None
    found = scores(album, chosen, bench.job().task.out_dir / "bench" / "maps")
    return found.assign(precision=album.forward.precision)


def _write_records(bench: Bench, name: str, records: pd.DataFrame) -> None:
    rows: list = records.to_dict("records")
    write_text(bench.results / name, as_csv(Table(name, name, list(records), rows=rows)))
    write_report(bench.results)


def _detail(row: Row) -> str:
    both, black, blurred = (
        cell(row, name, 3, signed="less_method" in row) for name in ("quality", "black", "blurred")
    )
    return f"both fills {both}, black {black}, blurred {blurred}; {row['n']} photos"
