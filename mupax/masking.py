"""From selection vectors s to filtered inputs X^s."""

import numpy as np
import torch
from torch import Tensor

from mupax.grid import ChunkGrid


class MaskApplier:
    """Builds each batch on the device, directly in the layout that the model reads."""

    def __init__(
        self, x: Tensor, fill: Tensor, grid: ChunkGrid, device: torch.device, channels_last: bool
    ) -> None:
        self._grid, self._channels_last = grid, channels_last
        self._changed = (x != fill).numpy()
        self._x = self._stored(x[None]).contiguous().to(device)
        self._fill = self._stored(fill[None]).to(device) if (fill != 0).any() else None
        whole_axes = x.ndim - len(grid.shape)
        self._cells = (*[1] * whole_axes, *grid.shape)
        sizes = (*x.shape[:whole_axes], *grid.chunk)
        self._cell_of = [
            torch.arange(length, device=device) // size
            for length, size in zip(x.shape, sizes, strict=True)
        ]
        if channels_last:
            self._cell_of.append(self._cell_of.pop(0))

    def __call__(self, masks: np.ndarray) -> Tensor:
        """A fresh batch, for masks shaped `(batch, chunks)`."""
        dtype = self._x.dtype if self._fill is None else torch.bool
        kept = torch.from_numpy(masks).to(self._x.device, dtype, copy=True)
        kept = self._stored(kept.view(len(masks), *self._cells))
        # Innermost axis first, while there is little to move; the others then copy whole rows.
        for axis in range(kept.ndim - 1, 0, -1):
            if kept.shape[axis] != self._x.shape[axis]:
                kept = kept.index_select(axis, self._cell_of[axis - 1])
        # A product is several times faster than a selection.
        batch = kept.mul_(self._x) if self._fill is None else torch.where(kept, self._x, self._fill)
        return batch.movedim(-1, 1) if self._channels_last else batch

    def live_chunks(self) -> np.ndarray:
        changed = self._changed.reshape(-1, *self._grid.extent).sum(axis=0)
        return self._grid.pool(changed).ravel() > 0

    def _stored(self, batch: Tensor) -> Tensor:
        """The axes in the order in which they lie in memory."""
        return batch.movedim(1, -1) if self._channels_last else batch
