"""Run the parts of the benchmark, and print and write each figure."""

from argparse import Namespace

import pandas as pd

from experiments.bench import (
    costs,
    paper_cost,
    peers,
    precision,
    quality,
    results,
    scale,
    validation,
)
from experiments.bench.chart import write_chart
from experiments.bench.part import Bench, conditions, machine, without_expected_warnings
from experiments.bench.photos import parts as photos
from experiments.config.compose import Composer
from experiments.report.tables.table import MISSING
from mupax.checks import check_choice

# These choose their own networks and precision, whatever the profile says.
SPEED_PARTS = {
    "passes": peers.passes,
    "overhead": costs.overhead,
    "landmarks": costs.landmarks,
    "repeats": costs.repeats,
    "compile": costs.compiled,
    "scale": scale.scale,
}
PARTS = SPEED_PARTS | {
    "precision": precision.precision,
    "estimators": quality.fewer_masks,
    "models": validation.models,
    "signs": validation.signs,
    "paper_cost": paper_cost.paper_cost,
    "tuning": photos.tuning,
    "photos": photos.quality,
    "photo_seconds": photos.seconds,
}
CHART = "chart"


def bench(arguments: Namespace) -> int:
    names = arguments.only.split(",") if arguments.only else [*PARTS, CHART]
    for name in names:
        check_choice("--only", name, [*PARTS, CHART])
    setting = Bench(Composer(), arguments.overrides, arguments.results)
    job, folder = setting.job(), setting.results
    results.stored_rows(folder)  # A table that cannot be added to is refused before the work.
    caption = conditions(job)
    shown = None
    with without_expected_warnings():
        for name in (name for name in names if name in PARTS):
            heading = machine() if name in SPEED_PARTS else caption
            if heading != shown:
                print(shown := heading)
            found = []
            for measurement in PARTS[name](setting):
                found.append(measurement)
                _print(results.cells(vars(measurement)))
                results.write_part(folder, name, found, heading, list(PARTS))
    if CHART in names and (points := list(quality.quality_curves(setting))):
        write_chart(pd.DataFrame(points), caption, folder)
    print(f"Written to {folder}")
    return 0


def _print(cells: dict[str, str]) -> None:
    case, measure, value, goal, detail = cells.values()
    note = "" if goal == MISSING else f" (goal {goal})"
    print(f"{case}: {measure}: {value}{note}\n    {detail}", flush=True)
