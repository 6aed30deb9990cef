"""The model as a function of a mask: from selection vectors s to losses of f(X^s)."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mupax.checks import check_budget, checked_chunk
from mupax.errors import InputError, warn
from mupax.fast.forward import FastForward
from mupax.fast.memory import ASSUMED_EXPANSION, Batches, batch_size_for
from mupax.grid import ChunkGrid, Grid, RegionGrid
from mupax.isolation import borrowed, seeded_globals
from mupax.models.bound import BoundModel
from mupax.models.fills import fills_for
from mupax.models.layout import layout_of
from mupax.models.targets import OutputReader, Target
from mupax.settings import Settings
from mupax.structures import as_array


class MaskedModel:
    """Feeds masked inputs to the model. A `torch.nn.Module` gets them on the fast path.

    Args:
        targets: As the user gave them.
        call_plainly: Whether to try the model on the whole input first. By default it is, unless
            a function comes with its targets and a loss of its own, which leaves nothing to learn.

    Attributes:
        fills: By name, what masked positions may hold. The first is the default.
        advance: Is told the number of masks in each batch.
    """

    def __init__(
        self,
        model: Any,
        x: Any,
        targets: Sequence[Any],
        settings: Settings,
        call_plainly: bool | None = None,
    ) -> None:
        self._settings = settings
        self.advance: Callable[[int], object] = int
        with torch.no_grad(), seeded_globals(0):
            self.bound = bound = BoundModel(model, x, settings, targets)
            _check_chunks_early(bound.input.values.shape, settings)
            if call_plainly is None:
                has_all = not bound.reads_array and all(one is not None for one in targets)
                has_one_form = len(bound.input.forms) == 1 and not isinstance(model, nn.Module)
                call_plainly = not (has_all and has_one_form)
            if call_plainly:
                bound.call_plainly()
            self.input, self.device, self._has_run = bound.input, bound.device, call_plainly
            self.layout = layout_of(bound, settings)
            self.grid = self.layout.grid
            _check_chunks(self.grid.count, settings)
            self._x = self.input.tensor.to(bound.dtype)
            self.fills = fills_for(self._x, self.input, self.layout)
            self._apply = MaskApplier(self._x, self.fills, self.grid, self.device)
            with borrowed(bound):
                probed = self._probed() if call_plainly else None
                is_adaptive = self.layout.estimator == "adaptive"
                self.reader = OutputReader(bound, settings.loss, is_adaptive, probed)
                self.targets = [self.reader.target(one, at) for at, one in enumerate(targets)]

    @cached_property
    def fast_path(self) -> FastForward | None:
        bound, settings = self.bound, self._settings
        if isinstance(bound.model, nn.Module):
            return FastForward(
                bound,
                self._x.to(self.device),
                precision=settings.precision,
                batch_size=settings.batch_size if bound.takes_batches else 1,
                compile=settings.compile,
                convert=False,
            )
        if not isinstance(bound.model, FastForward) and settings.precision in ("bf16", "bfloat16"):
            warn("precision applies to a torch.nn.Module only; the function runs as it is")
        return None

    @property
    def batch_size(self) -> int:
        fast = self.bound.model if isinstance(self.bound.model, FastForward) else self.fast_path
        return min(self._batches.size, fast.batch_size) if fast else self._batches.size

    @cached_property
    def live_chunks(self) -> np.ndarray:
        """True for the chunks that masking changes: those that do not equal the fill already."""
        changed = (self._x != next(iter(self.fills.values()))).numpy()
        return self.grid.pool(changed.reshape(-1, *self.grid.extent).sum(axis=0)).ravel() > 0

    def masked(self, masks: np.ndarray | Tensor, fill: str | None = None) -> Tensor:
        """The inputs for masks shaped `(batch, chunks)`, in which True keeps a chunk."""
        return self._apply(torch.as_tensor(masks), fill or next(iter(self.fills)))

    def losses(
        self, masks: np.ndarray, fill: str | None = None, group_of: np.ndarray | None = None
    ) -> np.ndarray:
        """Shaped `(masks, targets)`. With `group_of` each chunk, masks have a column a group."""
        groups = None if group_of is None else torch.from_numpy(group_of).to(self.device)

        def evaluate(rows: Tensor) -> Tensor:
            """The losses stay on the device, so that the host can queue the next batch."""
            kept = rows if groups is None else rows.index_select(1, groups)
            outputs = self._outputs(self.masked(kept, fill))
            columns = [_one_per_row(target.loss(outputs), len(rows)) for target in self.targets]
            self.advance(len(rows))
            return torch.stack(columns, dim=1)

        self._batches.size = self.batch_size
        pieces = self._batches.run(evaluate, torch.from_numpy(masks).to(self.device))
        losses = as_array(torch.cat(pieces)).astype(np.float64)
        if np.isnan(losses).any():
            raise InputError(
                "the output or the loss is NaN, or the output infinite, on a masked input; check "
                "the model, or pass a fill that it can take"
            )
        return losses

    def unmasked_loss(self, target: Target) -> float | None:
        plain = self.bound.plain
        if plain is None:
            return None
        # On the CPU, the named losses say what is wrong with their arguments.
        with seeded_globals(0):
            loss = target.loss(plain.cpu() if self.bound.reads_array else plain)
        return float(as_array(_one_per_row(loss, 1))[0])

    @cached_property
    def _batches(self) -> Batches:
        fast = self.bound.model if isinstance(self.bound.model, FastForward) else self.fast_path
        usual = batch_size_for(ASSUMED_EXPANSION * self._x.nbytes, self.device)
        size = fast.batch_size if fast else self._settings.batch_size or usual
        return Batches(size if self.bound.takes_batches else 1)

    def _probed(self) -> Any:
        """The outputs under two masks, and then for the whole input."""
        if isinstance(self.bound.model, FastForward) and not self.bound.reads_array:
            return None
        alternate = torch.arange(self.grid.count) % 2 == 0
        probes = self.masked(torch.stack([alternate, ~alternate, alternate | True]))
        return self.bound.outputs_for(probes[-min(3, max(2, self._settings.batch_size or 3)) :])

    def _outputs(self, batch: Tensor) -> Any:
        if self.fast_path:
            return self.fast_path.consume(batch)
        if not self._has_run:
            with self.bound.first_call():
                outputs, self._has_run = self.bound(batch), True
            return outputs
        with borrowed(self.bound) if self.bound.reached else nullcontext():
            return self.bound(batch)


class MaskApplier:
    """Builds masked inputs on the model's device. `x` and `fills` have one shape and dtype."""

    def __init__(
        self, x: Tensor, fills: dict[str, Tensor], grid: Grid, device: torch.device
    ) -> None:
        self._grid, self._x = grid, x.to(device)
        self._fills = {name: one.to(device) if one.any() else None for name, one in fills.items()}
        if isinstance(grid, RegionGrid):
            self._region_of = torch.from_numpy(grid.regions.ravel() + 1).to(device)
            return
        sizes = (*x.shape[: x.ndim - len(grid.chunk)], *grid.chunk)
        self._cell_of = [
            torch.arange(length, device=device) // size
            for length, size in zip(x.shape, sizes, strict=True)
        ]

    def __call__(self, masks: Tensor, fill_name: str) -> Tensor:
        """A fresh batch, for masks shaped `(batch, chunks)`."""
        fill = self._fills[fill_name]
        if isinstance(self._grid, RegionGrid):  # Label -1 reads a first column that is always kept.
            masks = torch.cat([torch.ones_like(masks[:, :1]), masks], dim=1).to(self._x.device)
            masks = masks.index_select(1, self._region_of)
        dtype = self._x.dtype if fill is None else torch.bool
        kept = masks.to(self._x.device, dtype).view(len(masks), *self._grid.cuts)
        # Innermost axis first, while there is little to move; the others then copy whole rows.
        for axis in range(self._x.ndim, 0, -1):
            if kept.shape[axis] not in (1, self._x.shape[axis - 1]):
                kept = kept.index_select(axis, self._cell_of[axis - 1])
        # A product is several times faster than a selection.
        return kept * self._x if fill is None else torch.where(kept, self._x, fill)


def _one_per_row(values: Any, rows: int) -> Tensor:
    losses = values.detach() if isinstance(values, Tensor) else np.asarray(values)
    real = not losses.is_complex() if isinstance(losses, Tensor) else losses.dtype.kind in "biuf"
    if losses.shape not in ((rows,), (rows, 1)) or not real:
        raise InputError(
            f"the loss must return one number per row, shape ({rows},), but returned "
            f"{losses.dtype} of shape {tuple(losses.shape)}; torch's losses need reduction='none'"
        )
    if not isinstance(losses, Tensor):
        losses = torch.from_numpy(losses.astype(np.float64))
    return losses.reshape(rows)


def _check_chunks(chunks: int, settings: Settings) -> None:
    if settings.accept is not None:
        check_budget(settings.accept, chunks, "accept")
        check_budget(settings.pilot, chunks, "pilot")
    check_budget(1 if settings.may_stop_early else settings.most_draws, chunks)


def _check_chunks_early(shape: tuple[int, ...], settings: Settings) -> None:
    """Before the model is called, which may take long on an input of that size."""
    if settings.regions is None and not isinstance(settings.chunk, str | None):
        sizes = checked_chunk(settings.chunk)[-len(shape) :]
        _check_chunks(ChunkGrid(shape, sizes).count, settings)
