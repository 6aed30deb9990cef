"""The fair protocol's charts, each for one block and from the rows of one table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from experiments.report.blocks import Block
from experiments.report.charts.style import (
    Chart,
    draw_dots,
    draw_point,
    label_rows,
    line_style,
    method_legend,
    new_figure,
    plain_log_ticks,
)
from experiments.report.statistics.measures import headline, headline_label
from experiments.report.tables.cells import estimate_in
from experiments.report.tables.fair import TIMED_APART, predicted_rows
from experiments.report.tables.table import Row
from experiments.store.runs import RESOLUTIONS

BARS = "Bars are 95% intervals."
_POOLED: dict[str, Any] = {"color": "black", "marker": "|", "markersize": 7, "linestyle": "none"}


def fair_charts(block: Block, rows: Sequence[Row]) -> Iterator[Chart]:
    native, pooled = (predicted_rows(rows, resolution) for resolution in RESOLUTIONS)
    keeping = f"keeping {block.task.keep:.0%}"
    # Older stores lack the first of each pair.
    choices = (
        {"faithfulness": "Faithfulness", "insertion_zero": "Insertion area, zero fill"},
        {
            "divergence": f"Divergence in nats, {keeping}\n(lower is better)",
            headline(block.task): f"{headline_label(block.task)}, {keeping}",
        },
    )
    measures = {}
    for labels in choices:
        known = (name for name in labels if any(np.isfinite(row[name]) for row in native))
        if name := next(known, None):
            measures[name] = labels[name]
    if measures:
        yield _quality_chart(block, native, pooled, measures)
    if measures and (timed := [row for row in native if row["runtime_mean"] > 0]):
        yield _cost_chart(block, timed, measures)


def _quality_chart(
    block: Block, native: Sequence[Row], pooled: Sequence[Row], measures: dict[str, str]
) -> Chart:
    title = f"Quality of the maps as they come ({sample_count(native)})"
    figure = new_figure(title, block.caption, 1.5 + 0.18 * len(native))
    panels = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    for axes, (measure, label) in zip(panels, measures.items(), strict=True):
        draw_dots(axes, native, measure)
        axes.plot([row[measure] for row in pooled], range(len(pooled)), **_POOLED)
        axes.set_xlabel(label)
        if measure == "faithfulness":
            axes.axvline(0, color="black", linewidth=0.8)
            axes.set_xlabel(f"{label}\n(higher is better; chance is 0)")
    label_rows(panels[0], [row["label"] for row in native])
    figure.legend([Line2D([], [], **_POOLED)], ["The pooled map"], loc="outside lower right")
    return Chart(f"quality_{block.slug}", f"Maps for the predicted target. {BARS}", figure)


def _cost_chart(block: Block, rows: Sequence[Row], measures: dict[str, str]) -> Chart:
    title = f"Quality against cost, maps as they come ({sample_count(rows)})"
    figure = new_figure(title, block.caption, 3.4 + 0.04 * len(rows))
    panels = figure.subplots(1, len(measures), squeeze=False)[0]
    for axes, (measure, label) in zip(panels, measures.items(), strict=True):
        for row in rows:
            seconds, quality = estimate_in(row, "runtime_mean"), estimate_in(row, measure)
            draw_point(axes, seconds, quality, line_style(row["method"]))
        axes.set(xscale="log", xlabel="Seconds per sample (rough: timed apart)", ylabel=label)
        axes.grid()
        plain_log_ticks(axes.xaxis)
    method_legend(figure, rows, lines=False)
    description = f"Maps for the predicted target, against their time. {TIMED_APART} {BARS}"
    return Chart(f"cost_{block.slug}", description, figure)


def leak_chart(block: Block, rows: Sequence[Row]) -> Iterator[Chart]:
    figure = new_figure(f"Leak audit ({sample_count(rows)})", block.caption, 1.4 + 0.2 * len(rows))
    gain, steering = figure.subplots(1, 2, sharey=True)
    draw_dots(gain, rows, "gain")
    draw_dots(steering, rows, "steering")
    label_rows(gain, [row["label"] + " (flagged)" * row["flagged"] for row in rows])
    gain.locator_params(axis="x", nbins=5)
    gain.axvline(0, color="black", linewidth=0.8)
    gain.set_xlabel("Gain in the share correct\nfrom knowing the true target")
    steering.set(xlabel="Share steered to the wrong target", xlim=(-0.03, 1.03))
    if not np.isnan(control := rows[0]["steering_random"]):
        steering.axvline(control, label="Random chunks", **line_style("random") | {"marker": ""})
    if "steering_own" in rows[0]:
        own = [row["steering_own"] for row in rows]
        steering.plot(own, range(len(rows)), "k|", markersize=8, label="Own true-target mask")
    if steering.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower right", ncols=2)
    description = f"How much of its target a mask carries to the model. {BARS}"
    yield Chart(f"leak_{block.slug}", description, figure)


def sample_count(rows: Sequence[Row]) -> str:
    least, most = min(row["n"] for row in rows), max(row["n"] for row in rows)
    return f"n = {most}" if least == most else f"n = {least} to {most}"
