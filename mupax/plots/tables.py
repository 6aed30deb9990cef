"""A row of a table: a bar for each column, with its 95% interval."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mupax.plots.colours import AGAINST, FOR, INK
from mupax.plots.content import InputView, Map

MOST_BARS = 20
LONGEST_NAME = 36


def draw(figure: Figure, view: InputView, maps: Sequence[Map]) -> None:
    columns, scored = _strongest(maps), np.count_nonzero(maps[0].scored)
    names, rows = [_name(view, column) for column in columns], np.arange(len(columns))
    width = 0.065 * max(map(len, names)) + (3.8 if len(maps) == 1 else 2.3 * len(maps))
    figure.set_size_inches(width + 0.3, 0.2 * len(columns) + 0.9)
    axes = figure.subplots(1, len(maps), sharey=True, squeeze=False)[0]
    for panel, one in zip(axes, maps, strict=True):
        values, margin, origin = one.values[columns], one.margin[columns], one.neutral or 0.0
        marks_kept = len(maps) == 1 and one.kept is not None
        solid = one.kept[columns] > 0.5 if marks_kept else np.ones(len(rows), bool)  # type: ignore[index]
        colours = [
            to_rgba(FOR if value >= origin else AGAINST, 0.9 if full else 0.45)
            for value, full in zip(values, solid, strict=True)
        ]
        panel.use_sticky_edges = False
        panel.barh(rows, values - origin, 0.7, left=origin, color=colours)
        panel.axvline(origin, color=INK, linewidth=0.6)
        if margin.any():
            panel.errorbar(values, rows, xerr=margin, fmt="none", color=INK, lw=0.8, capsize=1.5)
        interval = ", with 95% interval" if margin.any() else ""
        level = f"\n{origin:.3g} means no effect" if origin else ""
        panel.set_xlabel(one.scale + interval + level)
        kept = one.kept_note("in full colour") if marks_kept else ""
        panel.set_title(". ".join(filter(None, [one.label, kept])))
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        panel.tick_params(axis="y", length=0)
        panel.spines["left"].set_visible(False)
    axes[0].set_yticks(rows, names, size="medium")
    axes[0].set_ylim(len(rows) - 0.4, -0.6)
    if len(columns) < scored:
        axes[0].set_ylabel(f"the strongest {len(columns)} of {scored:,}")


def _strongest(maps: Sequence[Map]) -> np.ndarray:
    """The columns with the largest effect under any method; the first method's largest first."""
    effects = [np.abs(one.values - (one.neutral or 0)) * one.scored for one in maps]
    strength = np.max([one / (one.max() or 1) for one in effects], axis=0)
    order = np.argsort(-strength, kind="stable")
    columns = order[maps[0].scored[order]][:MOST_BARS]
    return columns[np.argsort(-effects[0][columns], kind="stable")]


def _name(view: InputView, column: int) -> str:
    name = f"column {column}" if view.names is None else view.names[column]
    if view.cells is not None:
        return " = ".join(_short(part) for part in (name, view.cells[column]) if part != "")
    values = view.channels[column]
    if len(values) > 1:
        return _short(name)
    value = float(values[0])
    return f"{_short(name)} = {value:{',.0f' if 1000 <= abs(value) < 1e12 else '.4g'}}"


def _short(text: str) -> str:
    text = " ".join(str(text).split())
    half = LONGEST_NAME // 2  # Names that share a long beginning differ at the end.
    return text if len(text) <= LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"
