"""How every chart looks, draws figures with their intervals, and is saved."""

import io
import textwrap
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter
from PIL import Image
from scipy.optimize import isotonic_regression

from experiments.analysis.cells import one_line
from mupax.files import atomic_write
from mupax.plots.fonts import fit_fonts

WIDTH = 7.0
BARS = "Bars are 95% intervals."
RC: dict[Any, Any] = {
    # Names come from users: a dollar sign is not mathematics.
    "text.parse_math": False,
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 3,
    # Publishers refuse Type 3 fonts.
    "pdf.fonttype": 42,
}

# Okabe and Ito's colours, then Paul Tol's. Markers repeat the distinction for print.
_STYLES = {
    "mupax": ("#D55E00", "o"),
    "mupax_adaptive": ("#CC3311", "*"),
    "lime": ("#009E73", "s"),
    "gradcam": ("#0072B2", "^"),
    "shap": ("#CC79A7", "D"),
    "ig": ("#E69F00", "v"),
    "rise": ("#56B4E9", "P"),
    "occlusion": ("#332288", "X"),
    "kernel_shap": ("#882255", "p"),
    "hsic": ("#AA4499", "<"),
    "smoothgrad": ("#999933", ">"),
    "mupax_tuned": ("#EE7733", "h"),
    "partition_shap": ("#117733", "d"),
    "shap_bpt": ("#000000", "x"),
}
_SPARE_COLOURS = ("#44AA99", "#663300", "#004488", "#997700", "#6699CC")
_SPARE_MARKERS = "hd8H"


class Chart(NamedTuple):
    """A figure for `figures/<name>.pdf` and `.png`, and what the page says under it."""

    name: str
    description: str
    figure: Figure


def method_style(method: str) -> dict[str, Any]:
    """A method's colour and marker, which depend on its name alone."""
    lot = zlib.crc32(method.encode())
    spare = _SPARE_COLOURS[lot % len(_SPARE_COLOURS)], _SPARE_MARKERS[lot % len(_SPARE_MARKERS)]
    return dict(zip(("color", "marker"), _STYLES.get(method, spare), strict=True))


def new_figure(title: str, caption: str, height: float, width: float = WIDTH) -> Figure:
    figure = Figure(figsize=(width, height), dpi=160, layout="constrained")
    figure.suptitle(
        f"{wrapped(title, int(width * 14))}\n{wrapped(caption, int(width * 14))}", size=8.5
    )
    return figure


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(one_line(text), width)


def dot_figure(title: str, caption: str, panels: Mapping[str, pd.DataFrame], column: str) -> Figure:
    """A panel for each frame, and in each a line for every `label`, with a dot at its `column`."""
    labels = pd.concat(panels.values())["label"].unique().tolist()
    figure = new_figure(title, caption, 1.4 + 0.18 * len(labels))
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (name, frame) in zip(row, panels.items(), strict=True):
        for point in frame.to_dict("records"):
            place = labels.index(point["label"])
            is_control = point.get("role") == "control"
            colour = "grey" if is_control else method_style(point["method"])["color"]
            axes.plot([point[f"{column}_low"], point[f"{column}_high"]], [place] * 2, color=colour)
            axes.plot(point[column], place, "o", color=colour)
        axes.set(xlabel=wrapped(name, 90 // len(panels)), ylim=(len(labels) - 0.5, -0.5))
        axes.grid(axis="x")
    row[0].set_yticks(range(len(labels)), [wrapped(label, 60) for label in labels])
    return figure


def draw_line(axes: Axes, x: pd.Series, frame: pd.DataFrame, column: str, **style: Any) -> Line2D:
    """The `column` against `x`, with a bar for each interval."""
    (line,) = axes.plot(x, frame[column], **style)
    ends = frame.reindex(columns=[f"{column}_low", f"{column}_high"]).to_numpy(float).T
    axes.vlines(x, *ends, color=line.get_color(), linewidth=0.7, alpha=0.6)
    axes.grid(True)
    return line


def name_lines(axes: Axes, ends: Sequence[tuple[float, str, str]]) -> None:
    """Write each (height, name, colour) right of the axes, as near its height as there is room."""
    if not ends:
        return
    heights, names, colours = zip(*sorted(ends), strict=True)
    bottom, top = axes.get_ylim()
    room = (top - bottom) / max(24, len(ends)) * np.arange(len(ends))
    places = isotonic_regression(heights - room).x + room
    for height, place, name, colour in zip(heights, places, names, colours, strict=True):
        leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.4, "relpos": (0, 0.5)}
        style: dict[str, Any] = {"color": colour, "size": 7.5, "va": "center", "arrowprops": leader}
        axes.annotate(name, (0.97, height), (1.08, place), ("axes fraction", "data"), **style)


def save(figure: Figure, stem: Path, *, small: bool = False) -> list[Path]:
    """Write the PNG, then the PDF; return their paths. If `small`, only a PNG of few colours."""
    fit_fonts(figure)
    paths = [Path(f"{stem}.{suffix}") for suffix in (("png",) if small else ("png", "pdf"))]
    for path in paths:
        drawn = io.BytesIO()
        figure.savefig(drawn, format=path.suffix[1:], metadata={"CreationDate": None})
        figure.set_layout_engine(None)  # The layout is the slow part, and is settled now.
        with atomic_write(path) as file:
            if small:
                Image.open(drawn).convert("RGB").quantize(128).save(file, format="png")
            else:
                file.write(drawn.getvalue())
    return paths


def plain_log_ticks(axis: Axis) -> None:
    """Write a logarithmic axis in plain numbers, since mathematical text is switched off."""
    low, high = axis.get_view_interval()
    steps = (1,) if high / low > 200 else (1, 2, 5) if high / low > 4 else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())
