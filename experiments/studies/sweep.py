"""Whatever `mupax run` is asked for: any settings, judged by any measure, with seeds as repeats."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.analysis.blocks import Block, slugify
from experiments.analysis.cells import Row, interval, number, percent, plus_minus, text
from experiments.analysis.charts import BARS, Chart, draw_line, new_figure, wrapped
from experiments.analysis.statistics import SCORES, cost_columns, headline, mean, outcome_columns
from experiments.analysis.table import INTERVALS, TableSpec, View, listed
from experiments.config.job import Job
from experiments.config.schema import check_name
from experiments.evaluation.trial import Measure, Trial
from experiments.store.runs import SWEEP, Run
from experiments.studies import comparison, comparison_tables, paper
from experiments.studies.study import Study
from mupax.errors import InputError

FILLS = ("zero", "blur", "road")
ERRORS = ("error", "error_original")
CURVES = ("faithfulness", "insertion", "deletion")
# Measures of the map itself, each with the name that the comparison asks for it by.
OF_THE_MAP = {
    **{name: name for name in ("localisation", "stability", "randomisation", "input_correlation")},
    **{f"{curve}_{fill}": "faithfulness" for curve in CURVES for fill in FILLS},
    "faithfulness": "faithfulness",
    "divergence": "agreement",
}
COSTS = ("runtime_mean", "forward_passes", "backward_passes")
MEASURES = (*SCORES, *ERRORS, "agreement", "kept", *OF_THE_MAP, *COSTS)
# Runs made one at a time gather in the sweep of this name.
UNNAMED = "unnamed"


def check(job: Job) -> None:
    for name in _named(job.settings):
        check_name("sweep.measure", name, MEASURES)
        if name in (SCORES if job.task.kind == "landmarks" else ERRORS):
            raise InputError(f"sweep.measure={name} does not suit a {job.task.kind} task")


def measures(trial: Trial) -> list[Measure]:
    asked = {OF_THE_MAP.get(name) for name in _named(trial.job.settings)}
    of_the_map = comparison.named_measures(trial, FILLS)
    return paper.measures(trial) + [measure for name, measure in of_the_map if name in asked]


def objective(run: Run) -> float | list[float]:
    """NaN if a sample failed, so that a sweeper cannot gain by losing the hard ones."""
    figures = _figures([run])
    found = [math.nan if run.failures else figures.get(name, math.nan) for name in _shown([run])]
    return found if len(found) > 1 else found[0]


def varied(runs: Sequence[Run]) -> list[str]:
    """The keys that tell one method's runs apart, those with most values first.

    They are the swept ones, or if those are too few, all that differ. The seed is a repeat, unless
    nothing else varies.
    """
    settings = pd.DataFrame([run.settings for run in runs], dtype=object).map(repr)
    settings = settings.drop(columns="sweep.measure", errors="ignore")
    counts = settings.nunique().sort_values(ascending=False, kind="stable")
    differing = [key for key in counts.index[counts > 1] if key != "seed"]
    swept = [key for key in differing if any(key in run.swept for run in runs)]
    if not differing:
        return [*counts.index[counts > 1]]
    rows = (settings.filter([*keys, "seed"]).drop_duplicates() for keys in (swept, differing))
    return swept if swept and len({*map(len, rows)}) == 1 else differing


def rows(block: Block) -> Iterator[Row]:
    """One for each combination of settings."""
    first = _shown(block.runs)[0]
    for runs in _by_method(block):
        keys, repeats = varied(runs), defaultdict(list)
        for run in runs:
            repeats[*(_order(run.settings.get(key)) for key in keys)].append(run)
        for _, own in sorted(repeats.items()):
            alone = [_figures([run]).get(first) for run in own if len(own) > 1]
            yield {
                **paper.about(block, own[0]),
                "sweep": block.series,
                **{_column(key): own[0].settings.get(key) for key in keys},
                "seeds": len(own),
                **_figures(own),
                "seed_sd": pd.Series(alone, dtype=float).std(),
                "failed": sum(len(run.failures) for run in own),
                "measures": " ".join(_shown(block.runs)),
            }


def _figures(runs: Sequence[Run]) -> Row:
    masked, costs = (pd.concat([run.table(name) for run in runs]) for name in ("masked", "cost"))
    figures = outcome_columns(runs[0].task, masked) | cost_columns(costs)
    figures |= mean(masked, "agrees").columns("agreement")
    values = pd.concat([comparison_tables.values(run) for run in runs])
    by_name = dict(iter(values.groupby("measure")))
    for measure, own in by_name.items():
        if (name := "localisation" if measure == "overlap" else measure) in OF_THE_MAP:
            figures |= comparison_tables.summary(measure, own, name)
    fills = [by_name.get(f"faithfulness_{fill}") for fill in FILLS]
    if all(own is not None for own in fills):
        figures |= mean(pd.concat(fills), "value").columns("faithfulness")
    return figures


def _view(frame: pd.DataFrame) -> View:
    keys = [name for name in frame if "." in name or name == "seed"]
    columns = {
        "Method": paper.method_label,
        **{key.removeprefix("config."): text(key) for key in keys},
        "n": text("n"),
        "Seeds": text("seeds"),
        **{name: interval(name) for name in frame["measures"][0].split()},
        "Seed SD": number("seed_sd", 3),
        "Kept": percent("kept"),
        "Seconds ± SD": plus_minus("runtime_mean", "runtime_sd"),
    }
    return listed(columns)(frame)


def charts(block: Block, frame: pd.DataFrame) -> Iterator[Chart]:
    """One for each method's most varied key; methods with none share one, by name."""
    series: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    for runs in _by_method(block):
        key, *others = varied(runs) or ["method"]
        own = frame[frame["method"] == runs[0].method.name]
        names = own["label"] + own.apply(
            lambda row, others=others: "".join(f", {k}={row[_column(k)]}" for k in others), axis=1
        )
        series[key] |= dict(iter(own.groupby(names, sort=False)))
    shown = [name for name in dict.fromkeys([*_shown(block.runs), "runtime_mean"]) if name in frame]
    for key, lines in series.items():
        column = "label" if key == "method" else _column(key)
        ticks = sorted(
            {_order(value): value for own in lines.values() for value in own[column]}.items()
        )
        places = {order: place for place, (order, _) in enumerate(ticks)}
        are_numbers = key != "seed" and all(kind == 0 for order in places for kind, _ in order)
        height = 0.8 + 2.1 * math.ceil(len(shown) / 2) + 0.08 * len(lines)
        figure = new_figure(f"Sweep {block.series}, over {key}", block.caption, height)
        for place, measure in enumerate(shown, start=1):
            axes = figure.add_subplot(math.ceil(len(shown) / 2), min(2, len(shown)), place)
            shifts = np.linspace(-0.15, 0.15, len(lines) + 2)[1:-1]
            for shift, (name, own) in zip(shifts, lines.items(), strict=True):
                x = own[column].map(_order).map(places.get) + shift
                style = {"marker": "o", "linestyle": "-" if are_numbers else "none"}
                draw_line(axes, x, own, measure, label=wrapped(name, 44), **style)
            labels = [wrapped(str(value), 20) for _, value in ticks]
            axes.set_xticks(range(len(ticks)), labels, rotation=30, ha="right")
            axes.set(xlabel=wrapped(key, 50), ylabel=measure, xlim=(-0.5, len(ticks) - 0.5))
        figure.legend(handles=axes.get_lines(), loc="outside lower center", ncols=2)
        yield Chart(f"sweep_{block.slug}_{slugify(key)}", f"Seeds are pooled. {BARS}", figure)


def _by_method(block: Block) -> list[list[Run]]:
    names = dict.fromkeys(run.method.name for run in block.runs)
    return [[run for run in block.runs if run.method.name == name] for name in names]


def _named(settings: Mapping[str, Any]) -> list[str]:
    named = settings.get("sweep.measure") or []
    return [named] if isinstance(named, str) else list(named)


def _shown(runs: Sequence[Run]) -> list[str]:
    """The measures that the runs name, the newest run's first; by default, the task's own."""
    newest_first = sorted(runs, key=lambda run: run.finished, reverse=True)
    named = (_named(run.settings) or [headline(run.task)] for run in newest_first)
    return [*dict.fromkeys(name for names in named for name in names)]


def _column(key: str) -> str:
    """The prefix keeps a key such as `precision` apart from the table's own column."""
    return key if "." in key or key == "seed" else f"config.{key}"


def _order(value: Any) -> tuple[Any, ...]:
    """Sorts numbers, and lists of them, by size, and all else as text."""
    items = value if isinstance(value, list | tuple) else [value]
    return tuple((0, item) if isinstance(item, int | float) else (1, str(item)) for item in items)


TABLE = TableSpec(
    "sweeps",
    "Sweeps",
    rows,
    [_view],
    charts=charts,
    notes=(
        "Seeds are repeats: a row pools their records, and its interval resamples groups, not "
        "seeds. Seed SD is between the seeds' own figures for the first measure.",
        INTERVALS,
    ),
    leading=("task", "dataset", "model", "method", "target", "n", "kept"),
)

STUDY = Study(
    name=SWEEP,
    jobs=lambda plan: [],  # Hydra's sweeper makes them.
    measures=measures,
    tables=[TABLE],
    commands=["sweeps"],
    series=lambda job: job.sweep.name or UNNAMED,
)
