"""Signals: the input as a line, and each map as a line under it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mupax.plots.colours import FAINT, FOR, INK
from mupax.plots.content import InputView, Map

MOST_CHANNELS = 12
# More points than a page can tell apart.
MOST_POINTS = 4000


def draw(figure: Figure, view: InputView, maps: Sequence[Map]) -> None:
    (length,) = view.shape
    channels = view.channels[:, :MOST_CHANNELS].astype(float)
    height = 1.3 + 0.2 * (channels.shape[1] - 1)
    figure.set_size_inches(7, height + 1.1 * len(maps) + 0.5)
    top, *axes = figure.subplots(
        1 + len(maps), sharex=True, height_ratios=[height] + [1.1] * len(maps)
    )
    at = np.arange(length, dtype=float)
    if view.seconds is not None:
        at = view.start + at * view.seconds / length
    if channels.shape[1] > 1:
        # One above the other, on a common scale.
        channels = (channels - channels.mean(axis=0)) / (np.ptp(channels, axis=0).max() or 1)
        numbers = np.arange(channels.shape[1])
        channels -= numbers
        top.set_yticks(-numbers, map(str, numbers))
        top.set_ylabel(f"channel (of {view.channels.shape[1]})")
    top.plot(at, channels, color=INK, linewidth=0.7)
    top.set_title("Input", loc="left")
    if len(maps) == 1 and maps[0].kept is not None:
        step = at[1] - at[0] if length > 1 else 1
        changes = np.flatnonzero(np.diff(maps[0].kept > 0.5, prepend=False, append=False))
        spans = [(at[a] - step / 2, (b - a) * step) for a, b in changes.reshape(-1, 2)]
        top.broken_barh(
            spans, (0, 1), transform=top.get_xaxis_transform(), color=FOR, alpha=0.15, linewidth=0
        )
        top.set_title(maps[0].kept_note("shaded"), size="medium")
    for panel, one in zip(axes, maps, strict=True):
        curve(panel, at, one)
        panel.set_title(one.label, loc="left")
    top.margins(x=0)
    axes[-1].set_xlabel("position" if view.seconds is None else "time (s)")
    figure.align_ylabels()


def curve(panel: Axes, at: np.ndarray, one: Map, line: Any = slice(None)) -> None:
    """The scores along one `line` of a map, in their 95% interval if they have one."""
    values, margin = np.where(one.scored[line], one.values[line], np.nan), one.margin[line]
    if margin.any():
        few = slice(None, None, max(1, len(at) // MOST_POINTS))
        low, high = (values - margin)[few], (values + margin)[few]
        panel.fill_between(at[few], low, high, color=FOR, alpha=0.2, linewidth=0)
    if one.neutral is not None:
        panel.axhline(one.neutral, color=FAINT, linewidth=0.6)
    panel.plot(at, values, color=FOR, linewidth=1.2, marker="." if len(at) <= 32 else "")
    panel.set_ylabel(f"{one.scale},\n95% interval" if margin.any() else one.scale)
    panel.margins(x=0 if len(at) > 32 else 0.03)
