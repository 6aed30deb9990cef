"""How every chart looks, draws rows with their intervals, and is saved."""

import io
import textwrap
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter
from PIL import Image

from experiments.report.tables.cells import estimate_in
from experiments.report.tables.formats import one_line
from experiments.report.tables.table import Row
from mupax.files import atomic_write
from mupax.plots.fonts import fit_fonts

WIDTH = 7.0
PALETTE_SIZE = 128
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

# Okabe and Ito's colours, then Paul Tol's. Markers and dashes repeat the distinction for print.
_STYLES: dict[str, tuple[str, str, Any]] = {
    "full": ("#000000", ".", (0, (1, 2))),
    "mean_position": ("#000000", "|", (0, (4, 4))),
    "mupax": ("#D55E00", "o", "-"),
    "mupax_regression": ("#8C3B00", "*", (0, (6, 1, 2, 1))),
    "mupax_chi": ("#EE8866", "8", (0, (2, 1))),
    "mupax_adaptive": ("#CC3311", "h", "-"),
    "mupax_default": ("#CC3311", "H", (0, (7, 1, 1, 1, 1, 1))),
    "lime_grid": ("#117733", "d", (0, (2, 1, 5, 1))),
    "hsic": ("#AA4499", "<", (0, (6, 3))),
    "smoothgrad": ("#999933", ">", (0, (4, 1))),
    "lime": ("#009E73", "s", (0, (5, 1.5))),
    "gradcam": ("#0072B2", "^", (0, (5, 1.5, 1, 1.5))),
    "shap": ("#CC79A7", "D", (0, (2.5, 1.5))),
    "ig": ("#E69F00", "v", (0, (8, 1.5))),
    "rise": ("#56B4E9", "P", "-"),
    "occlusion": ("#332288", "X", (0, (4, 1, 1, 1, 1, 1))),
    "kernel_shap": ("#882255", "p", (0, (3, 3))),
    "random": ("#555555", "x", (0, (1, 1))),
    "centre": ("#808080", "o", (0, (3, 1, 1, 1))),
    "brightest": ("#A0A0A0", "^", (0, (2, 2))),
    "random_pixels": ("#333333", "s", (0, (1, 3))),
    "edges": ("#6E6E6E", "D", (0, (5, 2, 1, 2))),
}
# Controls recede, but a marker made of strokes would be lost in its own error bars.
_HOLLOW = {"centre", "brightest", "random_pixels", "edges"}
_SPARE_COLOURS = ("#44AA99", "#663300", "#004488", "#997700", "#6699CC")
_SPARE_MARKERS = ("h", (4, 1, 0), (6, 1, 0), (3, 1, 0), (4, 1, 45), (8, 1, 0))


@dataclass(frozen=True)
class Chart:
    """A figure for `figures/<name>.pdf` and `.png`, and what the page says under it."""

    name: str
    description: str
    figure: Figure
    shows_data: bool = False


def line_style(method: str) -> dict[str, Any]:
    """A method's colour, marker and dashes. They depend on its name alone."""
    spare = zlib.crc32(method.encode())
    colour, marker, dashes = _STYLES.get(method) or (
        _SPARE_COLOURS[spare % len(_SPARE_COLOURS)],
        _SPARE_MARKERS[spare % len(_SPARE_MARKERS)],
        (0, (6, 1, 2, 1)),
    )
    return {
        "color": colour,
        "marker": marker,
        "markerfacecolor": "white" if method in _HOLLOW else colour,
        "linestyle": dashes,
        "zorder": 3 + (method == "mupax"),
    }


def new_figure(title: str, caption: str, height: float, width: float = WIDTH) -> Figure:
    figure = Figure(figsize=(width, height), dpi=160, layout="constrained")
    figure.suptitle(
        f"{wrapped(title, int(width * 14))}\n{wrapped(caption, int(width * 14))}", size=8.5
    )
    return figure


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(one_line(text), width)


def method_legend(figure: Figure, rows: Iterable[Row], *, lines: bool = True) -> None:
    labels = {row["method"]: wrapped(row["label"], 24) for row in rows}
    plain: dict[str, Any] = {} if lines else {"linestyle": "none"}
    handles = [Line2D([], [], **line_style(method) | plain) for method in labels]
    figure.legend(handles, list(labels.values()), loc="outside lower center", ncols=4)


def save(chart: Chart, folder: Path, *, with_pdf: bool = True) -> list[Path]:
    """Write the PDF, then the PNG; return their paths."""
    canvas = FigureCanvasAgg(chart.figure)
    fit_fonts(chart.figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    if not chart.shows_data:
        image = _with_palette(image)
    pdf, png = (folder / f"{chart.name}.{suffix}" for suffix in ("pdf", "png"))
    if with_pdf:
        # The layout is the slow part, and is settled now.
        chart.figure.set_layout_engine(None)
        drawn = io.BytesIO()
        chart.figure.savefig(drawn, format="pdf", metadata={"CreationDate": None})
        with atomic_write(pdf) as file:
            file.write(drawn.getvalue())
    with atomic_write(png) as file:
        image.save(file, format="png")
    return [pdf, png] if with_pdf else [png]


def _with_palette(image: Image.Image) -> Image.Image:
    """A chart has few colours, and a palette makes it and the page a third of the size."""
    small = image.quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    pixels = np.asarray(image).reshape(-1, 3)
    _, first, counts = np.unique(pixels @ (1, 2**8, 2**16), return_index=True, return_counts=True)
    commonest_last = first[np.argsort(counts, kind="stable")]
    # Each entry takes the commonest colour that it stands for; Pillow's own would tint the greys.
    palette = np.zeros((PALETTE_SIZE, 3), dtype=np.uint8)
    palette[np.asarray(small).ravel()[commonest_last]] = pixels[commonest_last]
    small.putpalette(palette.tobytes())
    return small


def draw_curves(axes: Axes, rows: Sequence[Row], x: str, y: str) -> None:
    """A line for each method, with markers and intervals at some of its points."""
    by_method = defaultdict(list)
    for row in rows:
        by_method[row["method"]].append((row[x], *estimate_in(row, y)))
    for index, (method, points) in enumerate(by_method.items()):
        places, values, low, high = np.array(points, dtype=float).T
        style = line_style(method)
        # Methods take turns along a long curve, and their bars stand side by side, or eleven
        # intervals would hide each other.
        step = max(1, len(places) // 3)
        marked = slice(index % step, None, step)
        shift = np.ptp(places) * 0.005 * (index - (len(by_method) - 1) / 2)
        axes.plot(places, values, markevery=marked, **style)
        bars = places[marked] + shift, low[marked], high[marked]
        axes.vlines(*bars, color=style["color"], linewidth=0.6, alpha=0.55)
    axes.grid()


def draw_dots(axes: Axes, rows: Sequence[Row], name: str) -> None:
    """A dot with its interval for each row, from the top down."""
    for place, row in enumerate(rows):
        draw_point(axes, estimate_in(row, name), (place, place, place), line_style(row["method"]))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(axis="x")


def draw_point(axes: Axes, x: Sequence[float], y: Sequence[float], style: dict[str, Any]) -> None:
    """A marker with bars. `x` and `y` are each a value, its low end and its high end."""
    bars = [x[1], x[2], np.nan, x[0], x[0]], [y[0], y[0], np.nan, y[1], y[2]]
    axes.plot(*bars, color=style["color"], linewidth=0.9, alpha=0.7)
    axes.plot(x[0], y[0], **{**style, "linestyle": "none", "markersize": 5})


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [wrapped(label, 60) for label in labels])


def plain_log_ticks(axis: Axis) -> None:
    """Write a logarithmic axis in plain numbers, since mathematical text is switched off."""
    low, high = axis.get_view_interval()
    steps = (1,) if high / low > 200 else (1, 2, 5) if high / low > 4 else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())
