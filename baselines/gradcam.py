"""Grad-CAM (Selvaraju et al., arXiv 1610.02391), through the `grad-cam` package.

Weigh a layer's channels by the pooled gradient of the score, keep the positive part of their sum,
and enlarge it to the input's size. The library scales every map to [0, 1].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from pytorch_grad_cam import GradCAM
from torch import Tensor, nn

from baselines.gradients import TargetScore, differentiable
from baselines.layers import LAYOUT_ADVICE, enlarged, find_layer, last_layer
from baselines.layouts import LAYOUTS, Grid, Layout, LayoutReader, features_of, token_count
from mupax.checks import check_choice, check_count
from mupax.errors import InputError
from mupax.method import Method, Problem
from mupax.versions import version

POOLINGS = {"mean": np.mean, "max": np.max}


@version(2)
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
        check_choice("pooling", self.pooling, POOLINGS)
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
            tap = _LayerTap(reader, name, layout)
            return [self._map(problem, target, tap) for target in problem.targets]

    def _map(self, problem: Problem, target: Any, tap: "_LayerTap") -> np.ndarray:
        tap.score = TargetScore(problem, target)
        cam = _LibraryCam(tap, self.pooling)
        try:  # The library's own `with` block would swallow an IndexError.
            return cam(problem.input.detach().clone()[None], [torch.sum])[0]
        finally:
            cam.activations_and_grads.release()


class _LayerTap(nn.Module):
    """A target's `score`, with one layer's output led through `outlet`, for the library's hooks.

    The autograd graph starts there. The model gets a copy, which an in-place ReLU may overwrite.
    """

    score: TargetScore

    def __init__(self, reader: LayoutReader, name: str, layout: Layout | None) -> None:
        super().__init__()
        self.reader, self.name, self.layout = reader, name, layout
        self.layer, self.outlet = find_layer(reader.model, name), nn.Identity()
        if type(self.layer).__module__.startswith("torch.jit"):
            raise InputError("Grad-CAM cannot reach the layers of a TorchScript model")

    def forward(self, batch: Tensor) -> Tensor:
        reader = self.reader
        candidates: list[tuple[list[Layout], list[Grid]]] = []

        def divert(module: nn.Module, _inputs: Any, output: Any) -> Any:
            if candidates:
                raise self.unusable("runs more than once in a pass")
            features = features_of(output)
            layouts = [] if features is None else reader.by_shape(module, features)
            if features is None or not (layouts or token_count(features) > 1):
                raise self.unusable(f"gives no feature map with {reader.axes} spatial axes")
            candidates.append((layouts, reader.grids()))
            copy = self.outlet(features.detach().requires_grad_()).clone()
            return copy if output is features else type(output)([copy, *output[1:]])

        with reader.following(), self.layer.register_forward_hook(divert):
            scores = self.score(batch)
        if not (candidates and scores.requires_grad):
            raise self.unusable("has no effect on the score")
        if self.layout is None:
            ((layouts, grids),) = candidates
            is_clear = len(layouts) == 1
            self.layout = layouts[0] if is_clear else reader.by_probe(self.layer, layouts, grids)
        if self.layout is None:
            raise InputError(
                f"cannot tell where layer {self.name!r} keeps its positions; name another, or "
                f"{LAYOUT_ADVICE}"
            )
        return scores

    def unusable(self, reason: str) -> InputError:
        return InputError(
            f"layer {self.name!r} {reason}; name a whole block or stage instead, or set "
            "method.layer=auto"
        )


class _LibraryCam(GradCAM):
    """The library's method, with our layout, pooling and enlargement.

    It would enlarge a volume by a cubic zoom with aligned corners, which shifts the map and rings.
    """

    def __init__(self, tap: _LayerTap, pooling: str) -> None:
        super().__init__(tap, [tap.outlet])
        self.pool: Any = POOLINGS[pooling]

    def get_cam_weights(
        self, x: Tensor, layer: Any, targets: Any, features: Any, grads: Any
    ) -> Any:
        return self.pool(grads, axis=tuple(range(2, grads.ndim)))

    def get_cam_image(
        self, x: Tensor, layer: Any, targets: Any, features: Any, grads: Any, _smooth: bool = False
    ) -> np.ndarray:
        layout = self.model.layout
        features, grads = (
            layout.channels_first(torch.from_numpy(array)).numpy() for array in (features, grads)
        )
        if layout.kind == "tokens" and not grads.any():
            raise self.model.unusable(
                "has patch tokens that get no gradient, as after the last attention"
            )
        (coarse,) = super().get_cam_image(x, layer, targets, features, grads)
        return enlarged(np.maximum(coarse, 0).astype(np.float32), tuple(x.shape[2:]))[None]

    def get_target_width_height(self, x: Tensor) -> None:
        """No size, so that the library does not enlarge the map again."""
