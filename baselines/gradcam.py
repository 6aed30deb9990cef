"""Grad-CAM (Selvaraju et al., arXiv 1610.02391), through the `grad-cam` package.

Weigh a layer's channels by the pooled gradient of the score, keep the positive part of their sum,
and enlarge it to the input's size. The library scales every map to [0, 1].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytorch_grad_cam import GradCAM
from torch import Tensor

from baselines.gradients import TargetScore, differentiable
from baselines.last_layer import last_layer
from baselines.layers import LayerTap, LayoutInDoubtError
from baselines.layouts import LAYOUTS, LayoutReader
from mupax.checks import check_choice, check_count
from mupax.errors import InputError
from mupax.method import Method, Problem
from mupax.versions import version


class _MaxPooledGradCAM(GradCAM):
    def get_cam_weights(
        self, input_tensor: Any, layer: Any, targets: Any, activations: Any, grads: np.ndarray
    ) -> np.ndarray:
        return grads.max(axis=tuple(range(2, grads.ndim)))


_POOLINGS = {"mean": GradCAM, "max": _MaxPooledGradCAM}


@version(1)
@dataclass(kw_only=True)
class GradCam(Method):
    """Grad-CAM on a feature map or on tokens.

    Attributes:
        layer: A dotted module name, or `auto`. After a call, `chosen_layer` has the name.
        pooling: Turns a channel's gradients into its weight.
        layout: Where the layer has its channels, if that cannot be found out.
        grid: Likewise, the rows and columns of its tokens. Any other tokens must come first.
    """

    layer: str | None = "auto"
    pooling: str = "mean"
    layout: str = "auto"
    grid: Sequence[int] | None = None

    needs_gradients = True
    libraries = ("grad-cam",)

    def __post_init__(self) -> None:
        # YAML reads the names in a Sequential as numbers.
        self.layer = "auto" if self.layer is None else str(self.layer)
        self.chosen_layer: str | None = None
        check_choice("pooling", self.pooling, tuple(_POOLINGS))
        check_choice("layout", self.layout, LAYOUTS)
        if self.grid is not None:
            if not isinstance(self.grid, Sequence):
                raise InputError(f"grid must be a list such as [14, 14], got {self.grid!r}")
            for side in self.grid:
                check_count("grid", side)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        shape = problem.spatial_shape
        if len(shape) not in (2, 3):
            raise InputError(f"Grad-CAM needs 2 or 3 spatial axes, got shape {shape}")
        grid = None if self.grid is None else tuple(self.grid)
        if grid is not None and len(grid) != len(shape):
            raise InputError(f"grid needs {len(shape)} sides for shape {shape}, got {list(grid)}")
        reader = LayoutReader(problem.model, problem.input, self.layout, grid)
        with differentiable(problem.model):
            name, layout = last_layer(reader) if self.layer == "auto" else (str(self.layer), None)
            self.chosen_layer = name
            tap = LayerTap(reader, name, layout)
            try:
                return [self._map(problem, target, tap) for target in problem.targets]
            except LayoutInDoubtError as doubt:
                tap.settle(doubt)
            return [self._map(problem, target, tap) for target in problem.targets]

    def _map(self, problem: Problem, target: Any, tap: LayerTap) -> np.ndarray:
        def only_column(row: Tensor) -> Tensor:
            if not row.requires_grad:
                raise tap.unusable("has no effect on the score")
            return row[0]

        model = TargetScore(problem, target)
        cam = _POOLINGS[self.pooling](model, [tap.outlet], tap.channels_first)
        try:  # The library's own `with` block would swallow an IndexError.
            with tap.attached():
                values = cam(problem.input.detach().clone()[None], [only_column])[0]
            (gradient,) = cam.activations_and_grads.gradients
        finally:
            cam.activations_and_grads.release()
        if tap.layout and tap.layout.kind == "tokens" and not gradient.any():
            raise tap.unusable("has patch tokens that get no gradient, as after the last attention")
        return values
