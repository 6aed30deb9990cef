"""Masks and their losses, drawn in batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mupax.errors import InputError
from mupax.losses import Loss
from mupax.masked_model import MaskedModel, as_array
from mupax.sampling import MaskStream

# Masks are unpacked this many entries at a time, so that memory does not grow with the budget.
PIECE_ENTRIES = 2**21


@dataclass(frozen=True)
class Draws:
    """Masks in the order drawn, at one bit a chunk, with their losses for one target.

    `block` is the length of the runs of masks that are independent of each other.
    """

    packed: np.ndarray
    losses: np.ndarray
    chunks: int
    block: int

    def __len__(self) -> int:
        return len(self.losses)

    def first(self, count: int) -> "Draws":
        return Draws(self.packed[:count], self.losses[:count], self.chunks, self.block)

    def sum_of_masks(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """`weights @ masks[rows]`, for weights shaped `(..., len(rows))`."""
        total = np.zeros((*weights.shape[:-1], self.chunks), dtype=weights.dtype)
        for piece, masks in self.pieces(rows, weights.dtype):
            total += weights[..., piece] @ masks
        return total

    def pieces(self, rows: np.ndarray, dtype: np.dtype) -> Iterator[tuple[slice, np.ndarray]]:
        """`masks[rows]` as zeros and ones, a slice of `rows` at a time."""
        step = max(1, PIECE_ENTRIES // self.chunks)
        for start in range(0, len(rows), step):
            piece = slice(start, start + step)
            masks = np.unpackbits(self.packed[rows[piece]], axis=1, count=self.chunks)
            yield piece, masks.astype(dtype)


class Drawer:
    """Evaluates a stream of masks. All targets share each forward pass."""

    def __init__(
        self, model: MaskedModel, stream: MaskStream, loss: Loss, targets: Sequence[Any]
    ) -> None:
        self._model, self._stream, self._loss, self._targets = model, stream, loss, targets
        self._packed: list[np.ndarray] = []
        self._losses: list[np.ndarray] = []
        self.count = 0

    def draw_batch(self, limit: int) -> np.ndarray:
        """Draw one more batch, up to `limit` draws in all; return its losses `(targets, batch)`."""
        masks = self._stream.take(min(self._model.batch_size, limit - self.count))
        outputs = self._model(masks)
        losses = np.stack(
            [_checked_losses(self._loss(outputs, target), len(masks)) for target in self._targets]
        )
        self._packed.append(np.packbits(masks, axis=1))
        self._losses.append(losses)
        self.count += len(masks)
        return losses

    def draw_up_to(self, limit: int) -> list[Draws]:
        """Draw until there are `limit` masks, and return all so far, once per target."""
        while self.count < limit:
            self.draw_batch(limit)
        self._packed = [np.concatenate(self._packed)]
        return [
            Draws(self._packed[0], losses, self._stream.chunks, self._stream.block)
            for losses in np.concatenate(self._losses, axis=1)
        ]


def _checked_losses(values: Any, rows: int) -> np.ndarray:
    losses = as_array(values)
    if losses.shape not in ((rows,), (rows, 1)) or losses.dtype.kind not in "biuf":
        raise InputError(
            f"the loss must return one number per row, shape ({rows},), but returned "
            f"{losses.dtype} of shape {losses.shape}; torch's losses need reduction='none'"
        )
    losses = losses.reshape(rows).astype(np.float64)
    if not (losses >= 0).all():
        if np.isnan(losses).any():
            raise InputError("the loss is NaN on a masked input; check the model's output and loss")
        raise InputError(f"the loss must be non-negative, but returned {losses.min():g}")
    return losses
