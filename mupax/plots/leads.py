"""A signal of several leads or variables: each one's line, on the colours of its scores."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mupax.plots.colours import INK, ON_PAPER, Scale
from mupax.plots.content import InputView, Map


def draw(figure: Figure, view: InputView, maps: Sequence[Map]) -> None:
    lead_axis = int(np.argmin(view.shape))
    lines = np.moveaxis(view.channels.mean(axis=-1), lead_axis, 0)
    leads, length = lines.shape
    lines = (lines - lines.min(axis=1, keepdims=True)) / np.ptp(lines, axis=1)[:, None].clip(1e-30)
    start, step = (-0.5, 1.0) if view.seconds is None else (view.start, view.seconds / length)
    figure.set_size_inches(7.6, len(maps) * (0.32 * leads + 0.6) + 0.3)
    axes = figure.subplots(len(maps), sharex=True, squeeze=False)[:, 0]
    for panel, one in zip(axes, maps, strict=True):
        scale, extent = Scale.of(one, ON_PAPER), (start, start + length * step, leads - 0.5, -0.5)
        colours = scale(np.moveaxis(one.values, lead_axis, 0))
        panel.imshow(colours, aspect="auto", interpolation="nearest", extent=extent)
        at = start + (np.arange(length) + 0.5) * step
        panel.plot(at, np.arange(leads) + 0.45 - 0.9 * lines.T, color=INK, linewidth=0.6)
        panel.set_yticks(range(leads))
        panel.set_ylabel("lead or variable")
        panel.set_title(one.label, loc="left")
        scale.bar(panel.inset_axes((1.015, 0.05, 0.015, 0.9)), horizontal=False)
    axes[-1].set_xlabel("position" if view.seconds is None else "time (s)")
