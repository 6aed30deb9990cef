"""Images: the input, each map laid over it, and the best part."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, NullLocator

from mupax.plots.colours import Scale, faded, grey, pixels_of, tinted
from mupax.plots.content import InputView, Map

SIDE = 2.3
MOST_COLUMNS = 5
# Beyond this ratio of its sides, an input is stretched to be seen.
SLENDER = 4


def draw(figure: Figure, view: InputView, maps: Sequence[Map]) -> None:
    rows, columns = view.shape
    tall, wide = view.spacing if view.spacing is not None else (1, 1)
    ratio = rows * tall / (columns * wide)
    stretched = not 1 / SLENDER <= ratio <= SLENDER
    ratio = float(np.clip(ratio, 0.5, 2)) if stretched else ratio
    first, *_ = panels(figure, pixels_of(view.channels), maps, ratio, numbered=stretched)
    if view.uncropped is not None:
        _show_crop(first, pixels_of(view.uncropped), view.crop)


def _show_crop(panel: Axes, photo: np.ndarray, crop: Sequence[float]) -> None:
    """The whole photo takes the input's place, faded where the model did not see it."""
    rows, columns = photo.shape[:2]
    top, bottom, left, right = np.multiply(crop, [rows, rows, columns, columns]).round().astype(int)
    seen = np.zeros((rows, columns))
    seen[top:bottom, left:right] = 1
    panel.images[0].remove()
    show(panel, faded(photo, 0.35 + 0.65 * seen), "Input; the model saw the frame")
    panel.add_artist(Rectangle((left, top), right - left, bottom - top, fill=False, color="white"))
    panel.set(xlim=(0, columns), ylim=(rows, 0), box_aspect=rows / columns)


def panels(
    figure: Figure, pixels: np.ndarray, maps: Sequence[Map], ratio: float, numbered: bool
) -> list[Axes]:
    """Draw the panels, each `ratio` times as tall as it is wide, and return them."""
    kept = maps[0].kept if len(maps) == 1 else None
    count = 1 + len(maps) + (kept is not None)
    rows = math.ceil(count / MOST_COLUMNS)
    columns = math.ceil(count / rows)
    width = SIDE * float(np.clip(ratio**-0.5, 0.75, 1.25))
    margin = 0.27 * numbered
    figure.set_size_inches(
        columns * (width + 0.1) + 2 * margin, rows * (width * ratio + 0.78 + margin)
    )
    axes = [
        figure.add_subplot(rows, columns, at + 1, box_aspect=ratio, anchor="N")
        for at in range(count)
    ]
    show(axes[0], pixels, "Input")
    for panel, one in zip(axes[1:], maps, strict=False):
        scale = Scale.of(one)
        overlay(panel, pixels, one, scale, one.label)
        # Sized in inches, so that the bar is the same under a panel of any shape.
        height = width * ratio
        scale.bar(panel.inset_axes((0.06, -(0.16 + margin) / height, 0.88, 0.09 / height)))
    if kept is not None:
        show(axes[-1], faded(pixels, kept), maps[0].kept_label)
    for at, panel in enumerate(axes):
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True) if numbered else NullLocator())
        panel.tick_params(labelleft=at % columns == 0)
    return axes


def show(panel: Axes, pixels: np.ndarray, title: str = "") -> None:
    # A few long rows, such as channels, must not run into each other.
    blend = "nearest" if min(pixels.shape[:2]) <= 16 else "antialiased"
    panel.imshow(pixels.clip(0, 1), aspect="auto", origin="upper", interpolation=blend)
    panel.set_title(title)
    panel.spines[:].set(visible=True, linewidth=0.4)


def overlay(panel: Axes, pixels: np.ndarray, one: Map, scale: Scale, title: str = "") -> None:
    """Lay a map with two axes over its pixels. A part without a score stays plain grey."""
    colours = tinted(pixels, scale(one.values))
    show(panel, np.where(one.scored[..., None], colours, grey(pixels)), title)
    if one.regions is not None:
        lines = LineCollection(list(_borders(one.regions)), colors="0.85", linewidths=0.3)
        panel.add_collection(lines, autolim=False)


def _borders(regions: np.ndarray) -> np.ndarray:
    """The edges between pixels of different regions, as `(edges, 2 ends, xy)`."""
    beside = np.argwhere(regions[:, 1:] != regions[:, :-1])[:, None, ::-1]
    below = np.argwhere(regions[1:] != regions[:-1])[:, None, ::-1]
    upright, level = np.array([[0.5, -0.5], [0.5, 0.5]]), np.array([[-0.5, 0.5], [0.5, 0.5]])
    return np.concatenate([beside + upright, below + level])
