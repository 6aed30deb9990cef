"""One picture: a row for each of a few files, and a column for each method."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from experiments.analysis.charts import RC, new_figure, wrapped
from experiments.compare.model import BoundFile
from mupax.files import atomic_write
from mupax.plots.colours import Scale, pixels_of, tinted
from mupax.plots.content import Map
from mupax.plots.fonts import fit_fonts

PANEL_INCHES = 1.5
OUTLINE_COLOUR = "#00e000"
KEY = "Orange speaks for the answer, and blue against it. Each map has its own scale."
KEYS = {
    "volume": "Each row shows the slice that its maps mark most.",
    "audio": "Each sound is shown as the model gets it.",
}


def write_gallery(
    rows: Sequence[tuple[BoundFile, Mapping[str, np.ndarray]]],
    modality: str,
    caption: str,
    path: Path,
) -> None:
    """Each file comes with its maps, by the methods' labels. One that failed on it is missing."""
    labels = [*dict.fromkeys(label for _, maps in rows for label in maps)]
    width = PANEL_INCHES * max(3, len(labels) + 1) + 0.7
    key = [KEY, KEYS.get(modality, "")]
    key += ["Outlines are green."] if any(file.sample.region for file, _ in rows) else []
    with matplotlib.style.context(["default", RC]):
        height = PANEL_INCHES * len(rows) + 1
        figure = new_figure("Maps of the model's own answers", caption, height, width)
        figure.supxlabel(wrapped(" ".join(filter(None, key)), int(15 * width)), size=7.5)
        grid = figure.subplots(len(rows), len(labels) + 1, squeeze=False)
        for line, (file, maps) in zip(grid, rows, strict=True):
            _draw_row(dict(zip([None, *labels], line, strict=True)), file, maps, modality)
        for axes, label in zip(grid[0], ["Input", *labels], strict=True):
            axes.set_title(wrapped(label, 22))
        fit_fonts(figure)
        with atomic_write(path) as picture:
            figure.savefig(picture, format="png")


def _draw_row(
    panels: Mapping[str | None, Axes],
    file: BoundFile,
    maps: Mapping[str, np.ndarray],
    modality: str,
) -> None:
    """The input's own panel is under None."""
    sample, x = file.sample, file.sample.load()
    depth = _most_marked_slice([*maps.values()]) if modality == "volume" else 0
    spacing = file.axes.get("spacing", (1, 1))
    aspect: Any = "auto" if modality == "audio" else spacing[1] / spacing[0]

    def flat(values: np.ndarray) -> np.ndarray:
        if modality == "volume":
            return np.rot90(values[:, :, depth])
        return values[::-1] if modality == "audio" else values

    pixels = pixels_of(np.moveaxis(x, 0, -1))
    for label, axes in panels.items():
        values = None if label is None else maps.get(label)
        if label is not None and values is None:
            axes.text(0.5, 0.5, "failed", ha="center", transform=axes.transAxes)
        elif x.ndim == 2:
            _draw_wave(axes, x[0], values)
        else:
            shown = pixels if values is None else tinted(pixels, _colours(values))
            axes.imshow(flat(shown), aspect=aspect, interpolation="nearest")
            if sample.region and (outline := flat(sample.region()[0])).any():
                axes.contour(outline, [0.5], colors=OUTLINE_COLOUR, linewidths=0.6)
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set_visible(False)
    name = sample.id if len(sample.id) <= 28 else f"…{sample.id[-27:]}"
    answer, bracket, confidence = file.answer.rpartition(" (")
    lines = [name, answer if len(answer) <= 28 else f"{answer[:27]}…", bracket[1:] + confidence]
    panels[None].set_ylabel("\n".join(wrapped(line, 30) for line in lines if line), size=6.5)


def _draw_wave(axes: Axes, wave: np.ndarray, values: np.ndarray | None) -> None:
    if values is not None:
        extent = (0, len(wave), wave.min(), wave.max())
        axes.imshow(_colours(values)[None], aspect="auto", extent=extent)
    axes.plot(wave, color="0.6", linewidth=0.3)
    axes.margins(0)


def _colours(values: np.ndarray) -> np.ndarray:
    """A map with no negative value need not have its zero where there is no effect."""
    return Scale.of(Map(values, neutral=0.0 if values.min() < 0 else None))(values)


def _most_marked_slice(maps: Sequence[np.ndarray]) -> int:
    """Every method has the same say."""
    marks = [np.maximum(values - np.median(values), 0).sum(axis=(0, 1)) for values in maps]
    return int(np.argmax(sum(mark / (mark.sum() or 1) for mark in marks)))
