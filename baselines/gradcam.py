"""Grad-CAM (Selvaraju et al., arXiv 1610.02391), through the `grad-cam` package.

Weigh a layer's channels by the pooled gradient of the score, keep the positive part of their sum,
and enlarge it to the input's size. The library scales every map to [0, 1].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pytorch_grad_cam import GradCAM
from torch import Tensor

from baselines.gradients import TargetScore, differentiable
from baselines.layers import LayerTap
from mupax.checks import check_choice
from mupax.errors import InputError
from mupax.method import Method, Problem


class _MaxPooledGradCAM(GradCAM):
    def get_cam_weights(
        self, input_tensor: Any, layer: Any, targets: Any, activations: Any, grads: np.ndarray
    ) -> np.ndarray:
        return grads.max(axis=tuple(range(2, grads.ndim)))


_POOLINGS = {"mean": GradCAM, "max": _MaxPooledGradCAM}


@dataclass(kw_only=True)
class GradCam(Method):
    """`layer` is a dotted module name; `pooling` turns a channel's gradients into its weight."""

    layer: str
    pooling: str = "mean"

    needs_gradients = True
    libraries = ("grad-cam",)

    def __post_init__(self) -> None:
        self.layer = str(self.layer)  # YAML reads the names in a Sequential as numbers.
        check_choice("pooling", self.pooling, tuple(_POOLINGS))

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        shape = problem.spatial_shape
        if len(shape) not in (2, 3):
            raise InputError(f"Grad-CAM needs 2 or 3 spatial axes, got shape {shape}")
        tap = LayerTap(problem.model, self.layer, len(shape))
        with differentiable(problem.model):
            return [self._map(problem, target, tap) for target in problem.targets]

    def _map(self, problem: Problem, target: Any, tap: LayerTap) -> np.ndarray:
        def only_column(row: Tensor) -> Tensor:
            if not row.requires_grad:
                raise tap.unusable("has no effect on the score")
            return row[0]

        cam = _POOLINGS[self.pooling](TargetScore(problem, target), [tap.layer])
        try:  # The library's own `with` block would swallow an IndexError.
            with tap.attached():
                return cam(problem.input.detach().clone()[None], [only_column])[0]
        finally:
            cam.activations_and_grads.release()
