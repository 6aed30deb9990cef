"""Run the parts of the benchmark, print each ratio, and draw quality against seconds."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
import torch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from experiments.bench import costs, paper_cost, peers, precision, quality, scale
from experiments.bench.timing import Bench, Finding
from experiments.composer import Composer
from experiments.manifest import hardware, software
from experiments.report import style
from experiments.report.formats import write_table
from experiments.report.table import MISSING, Table, View
from mupax import MuPAXWarning
from mupax.checks import check_choice
from mupax.files import write_text

PARTS = {
    "passes": peers.passes,
    "overhead": costs.overhead,
    "landmarks": costs.landmarks,
    "repeats": costs.repeats,
    "compile": costs.compiled,
    "scale": scale.scale,
    "precision": precision.precision,
    "estimators": quality.fewer_masks,
    "paper_cost": paper_cost.paper_cost,
}
CHART = "chart"


def bench(arguments: Namespace) -> int:
    names = arguments.only.split(",") if arguments.only else [*PARTS, CHART]
    for name in names:
        check_choice("--only", name, [*PARTS, CHART])
    setting = Bench(Composer(), arguments.overrides)
    job = setting.job()
    folder, machine = job.setup.out_dir / "bench", hardware(torch.device("cpu"))
    caption = (
        f"{machine['processor']}, {machine['threads']} threads, torch "
        f"{software()['packages'].get('torch')}; profile: {job.profile}, in {job.setup.precision}"
    )
    print(caption)
    table = Table("bench", "Speed, memory and map quality", ["part", "case", "measure", "value"])
    table.views.append(View(caption, [], labels=2))
    with warnings.catch_warnings():
        # Untrained networks tie their losses, which does not change their speed.
        warnings.filterwarnings("ignore", ".*(tied at|is constant)", MuPAXWarning)
        for name in (name for name in names if name in PARTS):
            for finding in PARTS[name](setting):
                _note(table, name, finding)
                write_table(table, folder)
    if CHART in names:
        _chart(pd.DataFrame(quality.quality_curves(setting)), caption, folder)
    print(f"Written to {folder}")
    return 0


def _note(table: Table, part: str, finding: Finding) -> None:
    goal = MISSING
    if finding.at_least is not None:
        goal = f"{finding.at_least:g} or more: {_verdict(finding.value >= finding.at_least)}"
    if finding.at_most is not None:
        goal = f"{finding.at_most:g} or less: {_verdict(finding.value <= finding.at_most)}"
    value = f"{finding.value:.3g}"
    table.rows.append({"part": part} | vars(finding))
    cells = (finding.case, finding.measure, value, goal, finding.detail)
    table.views[0].rows.append(
        dict(zip(("Case", "Measure", "Value", "Goal", "From"), cells, strict=True))
    )
    note = "" if goal == MISSING else f" (goal {goal})"
    print(f"{finding.case}: {finding.measure}: {value}{note}\n    {finding.detail}", flush=True)


def _verdict(met: bool) -> str:
    return "met" if met else "missed"


def _chart(points: pd.DataFrame, caption: str, folder: Path) -> None:
    summary: Any = points.groupby(["method", "label", "masks"], sort=False, as_index=False).agg(
        n=("quality", "size"),
        seconds=("seconds", "median"),
        quality=("quality", "mean"),
        stderr=("quality", "sem"),
    )
    print(summary.drop(columns="method").round(3).to_string(index=False))
    write_text(folder / "quality.csv", summary.to_csv(index=False))
    budgets = ", ".join(map(str, summary.masks.unique()))
    title = f"Map quality against time, at {budgets} masks (n = {summary.n.max()}; bars: one SE)"
    with matplotlib.rc_context(style.RC):
        figure = style.new_figure(title, f"{points.title[0]}; {caption}", height=3.8, width=6)
        panel = figure.subplots()
        for method, rows in summary.groupby("method"):
            look = style.line_style(method)
            panel.errorbar(rows.seconds, rows.quality, rows.stderr, elinewidth=0.5, **look)
        panel.set(
            xscale="log", xlabel="seconds per image", ylabel="insertion area less deletion area"
        )
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set(
            major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter()
        )
        panel.grid()
        style.method_legend(figure, summary.to_dict("records"))
        style.save(style.Chart("quality_against_seconds", title, figure), folder)
