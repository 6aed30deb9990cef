"""Where a layer's output keeps its positions and its channels.

Shapes settle this for a convolutional network. For tokens, and where two layouts fit, we change
one corner of the input and see which part of the output follows. That costs two more passes.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from mupax.fast.tracing import watching

LAYOUTS = ("auto", "channels_first", "channels_last")
_MAKES_GRID = (
    nn.Conv2d | nn.ConvTranspose2d | nn.MaxPool2d | nn.AvgPool2d
    | nn.Conv3d | nn.ConvTranspose3d | nn.MaxPool3d | nn.AvgPool3d
)  # fmt: skip

Grid = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """`kind` is channels_first, channels_last or tokens, whose patches begin at `first`."""

    kind: str
    grid: Grid
    first: int = 0

    def channels_first(self, output: Tensor) -> Tensor:
        """The output as `(1, channels, *grid)`."""
        if self.kind == "tokens":
            patches = output.flatten(0, 1)[self.first : self.first + math.prod(self.grid)]
            output = patches.reshape(1, *self.grid, -1)
        return output if self.kind == "channels_first" else output.movedim(-1, 1)


def features_of(output: Any) -> Tensor | None:
    """A layer's tensor, which Transformers' blocks put first in a tuple."""
    first = output[0] if type(output) in (tuple, list) and output else output
    return first if isinstance(first, Tensor) and first.is_floating_point() else None


def token_count(output: Tensor) -> int:
    """The length of `(1, tokens, channels)` or `(tokens, 1, channels)`; 0 for anything else."""
    is_tokens = output.ndim == 3 and 1 in output.shape[:2] and output.shape[2] > 1
    return output.shape[0] * output.shape[1] if is_tokens else 0


class LayoutReader:
    """Reads the layers of one model on one input. `layout` and `grid` are the user's settings."""

    def __init__(self, model: nn.Module, x: Tensor, layout: str, grid: Grid | None) -> None:
        self.model, self.x, self.layout, self.grid = model, x, layout, grid
        self.axes = x.ndim - 1
        self.convolved: list[Grid] = []
        self.mixes_last_axis = False

    def following(self) -> AbstractContextManager[Any]:
        """Watch one pass, since a layer is read in the light of those before it."""
        self.convolved, self.mixes_last_axis = [], False

        def note(module: nn.Module, _inputs: Any, output: Any) -> None:
            if isinstance(module, _MAKES_GRID) and getattr(output, "ndim", 0) == self.axes + 2:
                self.convolved.append(tuple(output.shape[2:]))
            if isinstance(module, nn.Linear | nn.LayerNorm) and getattr(output, "ndim", 0) > 2:
                self.mixes_last_axis = True

        return watching(self.model, note)

    def grids(self) -> list[Grid]:
        """The grids that can exist by now, the likeliest first."""
        grids = list(dict.fromkeys(reversed(self.convolved)))
        if not self.mixes_last_axis:
            return grids
        # Transformers cut patches, and merge them two by two, without a convolution.
        sides = self.x.shape[1:]
        patches = (size for size in range(2, min(sides) + 1) if math.gcd(*sides) % size == 0)
        grids = grids or [tuple(side // size for side in sides) for size in patches]
        halved = [tuple(-(-side // 2**n) for side in grid) for grid in grids for n in range(1, 6)]
        return list(dict.fromkeys(grids + halved))

    def by_shape(self, module: nn.Module, output: Tensor) -> list[Layout]:
        """The layouts that an output may have: none, one, or two if shapes cannot tell."""
        if self.grid is not None and token_count(output) - math.prod(self.grid) >= 0:
            return [Layout("tokens", self.grid, token_count(output) - math.prod(self.grid))]
        if output.ndim != self.axes + 2 or len(output) != 1 or _is_attention(output):
            return []
        first = Layout("channels_first", tuple(output.shape[2:]))
        last = Layout("channels_last", tuple(output.shape[1:-1]))
        if isinstance(module, _MAKES_GRID):
            return [first]
        if self.layout != "auto":
            return [first if self.layout == first.kind else last]
        if not self.mixes_last_axis:
            moved = self.convolved[-1:] == [last.grid] and first.grid not in self.convolved
            return [last if moved else first]
        return [layout for layout in (first, last) if layout.grid in self.grids()] or [first, last]

    def by_probe(
        self, module: nn.Module, layouts: list[Layout], grids: list[Grid]
    ) -> Layout | None:
        """The one of `layouts`, or of tokens on `grids`, that the probe confirms."""
        changes, extras = self._probe
        if (change := changes.get(module)) is None:
            return None
        if count := token_count(change):
            # A class token outlives the pooling of the patches, but then depends on the input.
            ends = [extras[count]] if count in extras else [(0, 0), *extras.values()]
            layouts = [
                Layout("tokens", grid, before)
                for before, after in dict.fromkeys(ends)
                for grid in grids
                if before + math.prod(grid) + after == count
            ]
        confirmed = [layout for layout in layouts if self._follows_corner(layout, change)]
        return confirmed[0] if len(confirmed) == 1 else None

    def _follows_corner(self, layout: Layout, change: Tensor) -> bool:
        moved = layout.channels_first(change)[0].mean(dim=0)
        inside = _corner(layout.grid)
        return not inside.all() and bool(moved[inside].median() > 1.1 * moved[~inside].median())

    @cached_property
    def _probe(self) -> tuple[dict[nn.Module, Tensor], dict[int, tuple[int, int]]]:
        """How far each output moves, and the numbers of tokens at each end that are no patches.

        Class, distillation and register tokens start as constants, which is how they are found.
        """
        x = self.x.detach()
        noise = torch.rand(x.shape, generator=torch.Generator().manual_seed(0)).to(x)
        noise = x.min() + noise * (float(x.max() - x.min()) or 1)
        other = torch.lerp(x, noise, torch.where(_corner(x.shape[1:]), 1, 0.02).to(x))
        changes, extras = {}, {}
        for (module, before), (_, after) in zip(self._seen(x), self._seen(other), strict=False):
            if before.shape != after.shape:
                break
            change = (after - before).abs()
            if module is not None:
                changes[module] = change
            if (count := token_count(change)) and count not in extras and change.any():
                moving = change.flatten(0, 1).any(dim=1).nonzero()
                if len(moving) < count:
                    extras[count] = (int(moving[0]), count - 1 - int(moving[-1]))
        return changes, extras

    def _seen(self, x: Tensor) -> list[tuple[nn.Module | None, Tensor]]:
        """Every output with positions, and every input of tokens, in the order of the pass."""
        seen: list[tuple[nn.Module | None, Tensor]] = []

        def keep(module: nn.Module, inputs: Any, output: Any) -> None:
            for owner, tensor in ((None, features_of(inputs)), (module, features_of(output))):
                if tensor is not None and (
                    token_count(tensor) or (owner is module and tensor.ndim > 3)
                ):
                    seen.append((owner, tensor.to("cpu", torch.float32, copy=True)))

        with torch.no_grad(), watching(self.model, keep):
            self.model(x[None].clone())
        return seen


def _corner(grid: Sequence[int]) -> Tensor:
    """The top right. Read with its axes swapped or shifted, it lands somewhere else."""
    halves = [
        slice(side // 2, None) if axis % 2 else slice(-(-side // 2))
        for axis, side in enumerate(grid)
    ]
    inside = torch.zeros(tuple(grid), dtype=torch.bool)
    inside[tuple(halves)] = True
    return inside


def _is_attention(output: Tensor) -> bool:
    """Square matrices whose rows are probabilities."""
    if not 1 < output.shape[-1] == output.shape[-2]:
        return False
    return bool(output.min() >= 0 and (output.sum(dim=-1) - 1).abs().max() < 1e-2)
