"""Who is compared on the test photos, with which settings and at which budgets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from experiments.bench.photos import methods

Entry = tuple[str, int]
"""A method's label, and a number of passes."""


@dataclass(frozen=True)
class Contender:
    """`budgets` are numbers of passes, in rising order. Maps are stored under `make`'s name."""

    label: str
    make: Callable[..., methods.Maps]
    budgets: tuple[int, ...]
    settings: Mapping[str, Any] = field(default_factory=dict)
    look: str = "mupax"

    @property
    def largest(self) -> Entry:
        return self.label, self.budgets[-1]


GRID = {"estimator": "regression", "cuts": 7, "fill": "blur", "quantile": 0.2}
DEFAULTS = (
    Contender("MuPAX, chunk scores", methods.chunk_scores, (50, 100, 200, 300), GRID, "mupax"),
    Contender("MuPAX, smooth heatmap", methods.heatmap, (100, 300), GRID, "mupax_regression"),
)
PAPER = Contender(
    "MuPAX by the paper",
    methods.chunk_scores,
    (2000,),
    {"estimator": "paper", "cuts": 8, "fill": 0.0},
    "ig",
)
RISE = Contender("RISE", methods.rise, (400, 1000, 4000), {"cells": 7, "keep": 0.5}, "rise")
LIME = Contender("LIME", methods.lime, (200, 1000), look="lime")
KERNEL_SHAP = Contender("KernelSHAP", methods.kernel_shap, (200, 400), {"cuts": 7}, "kernel_shap")
GRAD_CAM = Contender("Grad-CAM", methods.grad_cam, (1,), look="gradcam")
CENTRE = Contender("Centre", methods.centre, (0,), look="centre")

TO_MATCH = (PAPER, RISE, LIME)
RIVALS = (*TO_MATCH, KERNEL_SHAP, GRAD_CAM, CENTRE)
ALL = (*DEFAULTS, *RIVALS)


def pairs() -> list[tuple[Entry, Entry]]:
    """The default against every rival at its largest budget, then fewer masks against RISE."""
    fewer = [(ours.label, masks) for ours in DEFAULTS for masks in ours.budgets[:-1]]
    largest = [(ours.largest, rival.largest) for ours in DEFAULTS for rival in RIVALS]
    return [*largest, *((entry, RISE.largest) for entry in fewer)]
