"""Figures 1 to 4, in the paper's arrangement: the original, then each method's masked input.

Each shows the first test sample, so that nothing is picked by its result.
Figure 3 shows the slice in which the masks together keep most, and Figure 4 the landmarks with
MuPAX's lowest and highest mean error.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from experiments.analysis.blocks import Block
from experiments.analysis.charts import WIDTH, Chart, new_figure, wrapped
from experiments.studies.panels import (
    COLOUR_KEY,
    MASK_COLOURS,
    MASK_KEY,
    TRUTH_COLOUR,
    Panel,
    example_samples,
    panels,
)

_NUMBERS = {"audio": 1, "image": 2, "volume": 3}


def class_figure(block: Block, _: pd.DataFrame) -> Iterator[Chart]:
    if not (samples := example_samples(block)):
        return
    sample, number = samples[0], _NUMBERS[block.task.modality]
    shown, audio = panels(block, sample), block.task.modality == "audio"
    rows = math.ceil(len(shown) / (3 if audio else 6))
    columns = math.ceil(len(shown) / rows)
    truth = block.task.names[shown[0].record["label"]]
    title = (
        f"Figure {number}. {sample}, true class {truth}; masks for the "
        f"{shown[-1].record['target']} target, in {MASK_COLOURS[block.task.modality]}"
    )
    height = 0.6 + rows * (1.55 if audio else min(WIDTH / columns, 2.2) + 0.3)
    figure = new_figure(title, block.caption, height)
    for index, panel in enumerate(shown):
        axes = figure.add_subplot(rows, columns, index + 1)
        _show(axes, panel, f"Pred: {panel.outcome}", 108 // columns)
        if audio:
            _time_and_frequency(
                axes, block, panel, index % columns == 0, index + columns >= len(shown)
            )
    slices = " The slice has most of the kept signal." if block.task.modality == "volume" else ""
    description = f"The first test sample under each method's mask. {MASK_KEY}{slices}"
    yield Chart(f"figure{number}", description, figure)


def landmark_figure(block: Block, _: pd.DataFrame) -> Iterator[Chart]:
    if not (samples := example_samples(block)):
        return
    sample = samples[0]
    shown_runs = [run for run in block.runs if sample in run.examples]
    judge = next((run for run in shown_runs if run.method.name == "mupax"), shown_runs[0])
    errors = judge.table("masked").groupby("part")["error"].mean()
    parts = {"Best": int(errors.idxmin()), "Worst": int(errors.idxmax())}
    rows = [panels(block, sample, part) for part in parts.values()]
    title = f"Figure 4. {sample}; masks for the {rows[0][-1].record['target']} target"
    figure = new_figure(title, block.caption, 1 + 2 * (min(WIDTH / len(rows[0]), 2.2) + 0.25))
    grid = figure.subplots(2, len(rows[0]), squeeze=False)
    for line, shown, (rank, part) in zip(grid, rows, parts.items(), strict=True):
        for axes, panel in zip(line, shown, strict=True):
            _show(axes, panel, panel.outcome, 100 // len(shown))
            record, radius = panel.record, len(panel.pixels) / 32
            axes.add_patch(
                Circle((record["x"], record["y"]), radius, color=panel.colour, linewidth=0)
            )
            axes.plot(
                record["true_x"],
                record["true_y"],
                "x",
                color=TRUTH_COLOUR,
                markersize=5,
                mew=0.6,
                scalex=False,
                scaley=False,
            )
        line[0].set_ylabel(f"{rank} landmark:\n{wrapped(block.task.names[part], 22)}", size=7.5)
    figure.supxlabel(wrapped(COLOUR_KEY, 120), size=7)
    ranked = f"The landmarks with the lowest and highest mean error ({judge.method.label})"
    yield Chart("figure4", f"{ranked}, on the first test sample. {MASK_KEY}", figure)


def _show(axes: Axes, panel: Panel, outcome: str, letters: int) -> None:
    axes.imshow(panel.pixels, interpolation="none")
    axes.set_title(f"{wrapped(panel.label, letters)}\n{wrapped(outcome, letters)}", size=7.5)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)


def _time_and_frequency(axes: Axes, block: Block, panel: Panel, left: bool, bottom: bool) -> None:
    bands, frames = panel.pixels.shape[:2]
    seconds, hertz = block.task.axes.get("seconds"), block.task.axes.get("hertz")
    axes.set_aspect("auto")
    if seconds:
        times = np.linspace(0, seconds, 4)
        axes.set_xticks(times / seconds * frames - 0.5, [f"{time:.2g}" for time in times])
        axes.set_xlabel("Time (s)" if bottom else "")
    if hertz:
        marks = [mark for mark in (250, 1000, 2000, 4000, 8000) if hertz[0] <= mark <= hertz[-1]]
        places = np.interp(marks, hertz, np.linspace(bands - 1, 0, len(hertz)))
        axes.set_yticks(places, [f"{mark / 1000:g}" if left else "" for mark in marks])
        axes.set_ylabel("Frequency (kHz)" if left else "")
