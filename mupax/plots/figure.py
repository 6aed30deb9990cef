"""A whole picture: the panels that suit the input, a title, and any doubts."""

import io
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from mupax.errors import InputError
from mupax.plots import audio, images, leads, many_axes, signals, tables, text, volumes
from mupax.plots.content import InputView, Map
from mupax.plots.fonts import fit_fonts

STYLE: dict[Any, Any] = {
    # Names come from users: a dollar sign is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 8,
    "axes.titlesize": "large",
    "axes.titlepad": 5,
    "axes.labelpad": 2,
    "axes.grid": False,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    **{f"{axis}tick.labelsize": 7.5 for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.major.pad": 2 for axis in "xy"},
}
WARNING = "#9C2A00"


class Picture(Figure):
    def _ipython_display_(self) -> None:
        """A notebook shows a cell's value, and then every open figure. This is shown once."""
        from IPython.display import Image, display

        self.savefig(png := io.BytesIO(), format="png")
        plt.close(self)
        display(Image(png.getvalue()))


def draw(view: InputView, maps: Sequence[Map], title: str = "") -> Figure:
    """Draw one method's map of an input, or those of several side by side."""
    _check(view, maps)
    several = len(maps) > 1
    doubts = [
        f"⚠ {one.label}: {doubt}" if several else f"⚠ {doubt}"
        for one in maps
        for doubt in one.doubts
    ]
    maps = [replace(one, label=f"{one.label} ⚠") if one.doubts else one for one in maps]
    # Outside the style: the first figure sets up a notebook's backend, which must not be undone.
    figure = plt.figure(layout="constrained", dpi=130, FigureClass=Picture)
    with plt.rc_context(STYLE):
        try:
            # These come first, so that one notice about fonts covers every text.
            heading = figure.suptitle(title, size=11, in_layout=bool(title))
            foot = figure.supxlabel(
                "\n".join(doubts), x=0.01, ha="left", size=8, color=WARNING, in_layout=bool(doubts)
            )
            _module_for(view).draw(figure, view, maps)
            fit_fonts(figure)
        except BaseException:
            plt.close(figure)
            raise
    width, height = figure.get_size_inches()
    for words in (heading, foot):
        size = float(words.get_fontsize()) / 72
        letters = int(width / (0.58 * size))
        lines = [
            part for line in words.get_text().split("\n") for part in textwrap.wrap(line, letters)
        ]
        words.set_text("\n".join(lines))
        height += 1.25 * size * len(lines) + 0.08 * bool(lines)
    figure.set_size_inches(width, height)
    return figure


def _module_for(view: InputView) -> Any:
    axes = len(view.shape)
    if view.kind == "text":
        return text
    if axes == 1:
        named = view.kind in ("auto", "array") and view.names is not None
        return tables if view.kind == "table" or named else signals
    if axes == 2 and view.kind == "signal":
        return leads
    if axes == 2:
        return audio if view.kind == "audio" else images
    return volumes if axes == 3 else many_axes


def _check(view: InputView, maps: Sequence[Map]) -> None:
    if not maps:
        raise InputError("there is no map to draw")
    for one in maps:
        for name in ("values", "stderr", "kept", "regions"):
            if (array := getattr(one, name)) is not None and array.shape != view.shape:
                raise InputError(
                    f"the map {one.label!r} has {name} of shape {array.shape}, but the input "
                    f"without its channels has shape {view.shape}"
                )
        if not (one.scored.any() and np.isfinite(one.values[one.scored]).all()):
            raise InputError(f"the map {one.label!r} has no scores, or NaN or infinite ones")
