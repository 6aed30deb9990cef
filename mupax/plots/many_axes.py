"""Four axes and more: one plane through the peak, and the scores along each other axis."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mupax.plots.colours import Scale, faded, pixels_of
from mupax.plots.content import InputView, Map
from mupax.plots.images import SIDE, overlay, show
from mupax.plots.signals import curve
from mupax.plots.volumes import Plane, cut_map, peak


def draw(figure: Figure, view: InputView, maps: Sequence[Map]) -> None:
    *others, down, across = np.argsort(view.shape, kind="stable").tolist()
    plane, pixels = Plane(min(down, across), max(down, across)), pixels_of(view.channels)
    ratio = float(np.clip(view.shape[plane.down] / view.shape[plane.across], 0.5, 1.2))
    kept = maps[0].kept if len(maps) == 1 else None
    widths = [1, 1, 1.2] if kept is None else [1, 1, 1, 1.2]
    figure.set_size_inches(
        (sum(widths) + 0.3) * SIDE, len(maps) * max(SIDE * ratio + 0.5, 1.1 * len(others))
    )
    rows = figure.add_gridspec(len(maps), len(widths), width_ratios=widths)
    for row, one in enumerate(maps):
        point, scale = peak(one), Scale.of(one)
        plain, tinted = (figure.add_subplot(rows[row, at], box_aspect=ratio) for at in (0, 1))
        show(plain, plane.cut(pixels, point), f"Input {plane.title(point)}")
        overlay(tinted, plane.cut(pixels, point), cut_map(one, plane, point), scale, one.label)
        scale.bar(tinted.inset_axes((1.04, 0.1, 0.04, 0.8)), horizontal=False)
        plain.set(xlabel=f"axis {plane.across}", ylabel=f"axis {plane.down}")
        tinted.set(xlabel=f"axis {plane.across}", yticks=[])
        for numbers in (plain.xaxis, plain.yaxis, tinted.xaxis):
            numbers.set_major_locator(MaxNLocator(5, integer=True))
        if kept is not None:
            best = figure.add_subplot(rows[row, 2], box_aspect=ratio, xticks=[], yticks=[])
            show(best, faded(plane.cut(pixels, point), plane.cut(kept, point)), one.kept_label)
        lines = rows[row, -1].subgridspec(len(others), 1)
        for at, axis in enumerate(sorted(others)):
            line = (*point[:axis], slice(None), *point[axis + 1 :])
            panel = figure.add_subplot(lines[at], xlabel=f"axis {axis}")
            curve(panel, np.arange(view.shape[axis]), one, line)
            panel.axvline(point[axis], color="0.5", linewidth=0.6, linestyle=":")
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            panel.set_title("" if at else "Through the peak")
