"""Volumes: three planes through the peak of each map."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mupax.plots.colours import Scale, faded, pixels_of
from mupax.plots.content import DIRECTIONS, InputView, Map
from mupax.plots.images import overlay, show

WIDTH = 6.2
TALLEST = 2.1
# As radiologists look at them: each plane's name, and the directions to the top and to the right.
_ANATOMICAL = (("Axial", "A", "L"), ("Coronal", "S", "L"), ("Sagittal", "S", "P"))
_OPPOSITE = {pair[end]: pair[1 - end] for pair in DIRECTIONS for end in (0, 1)}


class Plane(NamedTuple):
    """The axes that run down and across a panel, and the step, 1 or -1, along each."""

    down: int
    across: int
    steps: tuple[int, int] = (1, 1)
    name: str = ""
    letters: str = ""
    """The directions to the top, right, bottom and left."""

    def cut(self, values: np.ndarray, point: Sequence[int]) -> np.ndarray:
        others = [axis for axis in range(len(point)) if axis not in (self.down, self.across)]
        moved = np.moveaxis(values, [*others, self.down, self.across], range(len(point)))
        return moved[tuple(point[axis] for axis in others)][:: self.steps[0], :: self.steps[1]]

    def title(self, point: Sequence[int]) -> str:
        places = (":" if axis in self[:2] else str(at) for axis, at in enumerate(point))
        return self.name or f"[{', '.join(places)}]"


def draw(figure: Figure, view: InputView, maps: Sequence[Map]) -> None:
    pixels, planes = pixels_of(view.channels), _planes(view.orientation)
    sizes = np.multiply(view.shape, 1.0 if view.spacing is None else view.spacing)
    if view.spacing is None:  # Nothing is known to be distorted, so thin slabs may be thickened.
        sizes = np.maximum(sizes, sizes.max() / 4)
    widths = [sizes[plane.across] for plane in planes]
    tallest = max(sizes[plane.down] for plane in planes)
    inches = min(WIDTH / sum(widths), TALLEST / tallest)
    kept = maps[0].kept if len(maps) == 1 else None
    rows = len(maps) if len(maps) > 1 else 2 + (kept is not None)
    figure.set_size_inches(
        inches * sum(widths) + 1.5,
        rows * (inches * tallest + (0.35 if len(maps) == 1 else 0.6)) + 0.25,
    )
    grid = figure.subplots(rows, 3, width_ratios=widths, squeeze=False)

    for row, one in zip(grid[int(len(maps) == 1) :], maps, strict=False):
        point, scale = peak(one), Scale.of(one)
        for panel, plane in zip(row, planes, strict=True):
            overlay(panel, plane.cut(pixels, point), cut_map(one, plane, point), scale)
            _mark(panel, plane, point, sizes)
            if len(maps) > 1:  # Each method is cut through its own peak.
                panel.set_xlabel(plane.title(point))
        row[1].set_title(one.label)
        own = inches * sizes[planes[-1].down]
        height, width = max(0.8 * own, 0.8) / own, 0.09 / (inches * widths[-1])
        scale.bar(row[-1].inset_axes((1 + width, (1 - height) / 2, width, height)), False)
    if len(maps) == 1:
        plain = [(grid[0], pixels, "Input")]
        plain += [] if kept is None else [(grid[-1], faded(pixels, kept), maps[0].kept_label)]
        for row, values, title in plain:
            for panel, plane in zip(row, planes, strict=True):
                show(panel, plane.cut(values, point), title if panel is row[1] else "")
                _mark(panel, plane, point, sizes)
        for panel, plane in zip(grid[-1], planes, strict=True):
            panel.set_xlabel(plane.title(point), size="large")


def peak(one: Map) -> tuple[int, ...]:
    """The highest position; of many, the one nearest to their middle."""
    values = np.where(one.scored, one.values, -np.inf)
    highest = np.argwhere(values == values.max())
    distances = np.square(highest - highest.mean(axis=0)).sum(axis=1)
    return tuple(map(int, highest[distances.argmin()]))


def cut_map(one: Map, plane: Plane, point: Sequence[int]) -> Map:
    regions = None if one.regions is None else plane.cut(one.regions, point)
    return replace(one, values=plane.cut(one.values, point), regions=regions)


def _planes(orientation: str | None) -> list[Plane]:
    if orientation is None:
        return [Plane(1, 2), Plane(0, 2), Plane(0, 1)]
    towards = {letter: (axis, 1) for axis, letter in enumerate(orientation)}
    towards |= {_OPPOSITE[letter]: (axis, -1) for axis, letter in enumerate(orientation)}
    planes = []
    for name, top, right in _ANATOMICAL:
        (down, step_down), (across, step_across) = towards[_OPPOSITE[top]], towards[right]
        letters = top + right + _OPPOSITE[top] + _OPPOSITE[right]
        planes.append(Plane(down, across, (step_down, step_across), name, letters))
    return planes


def _mark(panel: Axes, plane: Plane, point: Sequence[int], sizes: np.ndarray) -> None:
    """The true shape, the directions, and ticks that point at the peak without covering it."""
    shape = panel.images[0].get_size()
    y, x = (
        range(length)[::step].index(point[axis])
        for axis, step, length in zip(plane[:2], plane.steps, shape, strict=True)
    )
    panel.set_box_aspect(sizes[plane.down] / sizes[plane.across])
    panel.set_xticks([x], [""])
    panel.set_yticks([y], [""])
    panel.tick_params(top=True, right=True, length=3, width=0.8, pad=0)
    places = [(0.5, 1, 0, -7), (1, 0.5, -6, 0), (0.5, 0, 0, 6), (0, 0.5, 6, 0)]
    for letter, (across, up, *inwards) in zip(plane.letters, places, strict=False):
        panel.annotate(
            letter, (across, up), inwards, "axes fraction", "offset points",  # type: ignore[arg-type]
            color="white", ha="center", va="center", size="small",
            bbox={"boxstyle": "round,pad=0.15", "facecolor": "black", "alpha": 0.55, "lw": 0},
        )  # fmt: skip
