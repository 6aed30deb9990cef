"""The comparison's charts, each from the rows of one of its tables."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from experiments.analysis.blocks import Block, slugify
from experiments.analysis.charts import (
    BARS,
    Chart,
    dot_figure,
    method_style,
    name_lines,
    new_figure,
    wrapped,
)


def dots(block: Block, frame: pd.DataFrame, titles: Mapping[str, str]) -> Iterator[Chart]:
    shown = {titles[name]: own for name in titles if len(own := frame[frame["measure"] == name])}
    if shown:
        figure = dot_figure("Which map is best?", block.caption, shown, "value")
        yield Chart(f"comparison_{block.slug}", f"Further right is better. {BARS}", figure)


def against_passes(frame: pd.DataFrame, titles: Mapping[str, str]) -> Iterator[Chart]:
    """One for each model on which methods met at several equal budgets."""
    equal = frame[frame["budget"].str.fullmatch(r"\d+ passes") & frame["measure"].isin([*titles])]
    for (_, dataset, model), rows in equal.groupby(["task", "dataset", "model"], sort=False):
        if rows["budget"].nunique() < 2:
            continue
        rows = rows.assign(given=rows["budget"].str.split().str[0].astype(int)).sort_values("given")
        names = [name for name in titles if name != "pointing" and name in {*rows["measure"]}]
        figure = new_figure("Quality against passes", f"{dataset}; model: {model}", 4.4, 10)
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            _lines_against_passes(axes, rows[rows["measure"] == name].dropna(subset="value"))
            axes.set(xscale="log", xlabel="Passes given", title=titles[name])
            axes.set_xticks(rows["given"].unique(), [f"{n:,}" for n in rows["given"].unique()])
            axes.minorticks_off()
        description = (
            "Higher is better. A dotted method keeps its own number of passes. Rivals were tuned "
            "at 256. The tables have the intervals."
        )
        yield Chart(f"passes_{slugify(dataset)}", description, figure)


def _lines_against_passes(axes: Axes, rows: pd.DataFrame) -> None:
    is_control, ends = rows["role"] == "control", []
    if is_control.any():
        floor = rows["value"][is_control].max()
        axes.axhline(floor, color="grey", linewidth=0.8)
        ends.append((floor, "The best control", "grey"))
    for (method, label), own in rows[~is_control].groupby(["method", "label"]):
        style = method_style(method)
        if own["passes"].nunique() == 1 and len(own) > 1:
            style |= {"linestyle": ":", "linewidth": 0.8, "marker": ""}
        axes.plot("given", "value", data=own, label=label, **style)
        ends.append((own["value"].iloc[-1], wrapped(label, 28), style["color"]))
    name_lines(axes, ends)


def curves(block: Block, frame: pd.DataFrame) -> Iterator[Chart]:
    """Each method has a panel, since twenty lines in one cannot be read."""
    methods = frame.groupby("label", sort=False)
    lines, columns = math.ceil(len(methods) / 5), min(5, len(methods))
    figure = new_figure("Confidence in the target", block.caption, 1.5 + 1.2 * lines)
    grid = figure.subplots(lines, columns, sharex=True, sharey=True, squeeze=False)
    for axes, (label, own) in zip(grid.flat, methods, strict=False):
        for (fill, curve), line in own.groupby(["fill", "curve"]):
            if colour := {"zero": "#000000", "road": "#E69F00"}.get(fill):
                style = {"color": colour, "linestyle": "--" if curve == "deletion" else "-"}
                axes.plot("fraction", "confidence", data=line, label=f"{curve}, {fill}", **style)
        axes.set_title(wrapped(label, 100 // columns), size=7.5, pad=3)
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for axes in grid.flat[len(methods) :]:
        axes.remove()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    description = (
        "Against the share of the input that is inserted or deleted, best positions first. Under a "
        "good map, insertion rises early and deletion falls early."
    )
    yield Chart(f"curves_{block.slug}", description, figure)
