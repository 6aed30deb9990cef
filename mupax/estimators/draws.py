"""Masks and their losses, drawn in batches until a budget or a stopping rule is met."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mupax.errors import InputError, NoMaskAcceptedError
from mupax.estimators.estimate import Estimate
from mupax.estimators.sampling import BLOCK, FEWEST_BLOCKS, MaskStream
from mupax.models.masking import MaskedModel

# Masks are unpacked this many entries at a time, so that memory does not grow with the budget.
PIECE_ENTRIES = 2**21
# Masks go to the device, and losses come back, this many entries at a time.
CPU_ENTRIES, GPU_ENTRIES = 2**18, 2**24
# Beyond this many chunks that masking can change, two equal masks are too rare to look for.
FEW_CHUNKS = 28
GROWTH = 1.25
# With fewer, the standard error is itself too uncertain to stop on.
FEWEST_ACCEPTED = 30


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

    def __init__(self, model: MaskedModel, stream: MaskStream) -> None:
        self._model, self._stream = model, stream
        self._live = np.flatnonzero(model.live_chunks)
        self._known: dict[int, np.ndarray] = {}
        self._packed = np.empty((0, -(-stream.chunks // 8)), dtype=np.uint8)
        self._losses = np.empty((len(model.targets), 0))

    @property
    def batch_size(self) -> int:
        return self._model.batch_size

    @property
    def count(self) -> int:
        return len(self._packed)

    def draw_up_to(self, limit: int) -> list[Draws]:
        """Draw until there are `limit` masks, and return all so far, once per target."""
        done, chunks = self.count, self._stream.chunks
        # Filled in place, so that the masks are never held twice.
        self._packed = np.pad(self._packed, [(0, limit - done), (0, 0)])
        entries = CPU_ENTRIES if self._model.device.type == "cpu" else GPU_ENTRIES
        step = self.batch_size * max(1, entries // (chunks * self.batch_size))
        pieces = [self._packed[start : start + step] for start in range(done, limit, step)]
        for piece in pieces:
            piece[:] = np.packbits(self._stream.take(len(piece)), axis=1)
        if pieces:
            new = self._evaluate_packed(pieces)
            self._losses = np.concatenate([self._losses, new], axis=1)
        return [Draws(self._packed, losses, chunks, self._stream.block) for losses in self._losses]

    def _evaluate_packed(self, pieces: Sequence[np.ndarray]) -> np.ndarray:
        evaluate = self._evaluate_distinct if len(self._live) <= FEW_CHUNKS else self._evaluate
        unpacked = (np.unpackbits(one, axis=1, count=self._stream.chunks) for one in pieces)
        return np.concatenate([evaluate(masks.view(bool)) for masks in unpacked]).T.copy()

    def _evaluate_distinct(self, masks: np.ndarray) -> np.ndarray:
        """As `_evaluate`, but masks that give the same input go through the model only once."""
        codes = (masks[:, self._live] @ (1 << np.arange(len(self._live)))).tolist()
        new = {code: row for row, code in enumerate(codes) if code not in self._known}
        if new:
            self._known.update(zip(new, self._evaluate(masks[list(new.values())]), strict=True))
        return np.array([self._known[code] for code in codes])

    def _evaluate(self, masks: np.ndarray) -> np.ndarray:
        losses = self._model.losses(masks)
        if (losses < 0).any():
            raise InputError(f"the loss must be non-negative, but returned {losses.min():g}")
        return losses


def first_accepted(
    drawer: Drawer, thresholds: Sequence[float], count: int, cap: int
) -> list[Draws]:
    """For each target, the draws up to and including its `count`-th accepted mask."""
    missing, all_draws = count, []
    while missing > 0 and drawer.count < cap:
        all_draws = drawer.draw_up_to(min(cap, drawer.count + max(missing, drawer.batch_size)))
        pairs = zip(all_draws, thresholds, strict=True)
        missing = count - min(int(np.sum(draws.losses <= limit)) for draws, limit in pairs)
    return [
        draws.first(int(np.searchsorted(np.cumsum(draws.losses <= limit), count)) + 1)
        for draws, limit in zip(all_draws, thresholds, strict=True)
    ]


def until_precise(
    drawer: Drawer, estimate: Callable[[int, Draws], Estimate], tolerance: float, cap: int
) -> list[Estimate]:
    """For each target, the first estimate whose standard errors are all within the tolerance."""
    finished: dict[int, Estimate] = {}
    size = min(cap, FEWEST_BLOCKS * BLOCK)
    while True:
        all_draws = drawer.draw_up_to(size)
        for index in set(range(len(all_draws))) - set(finished):
            try:
                found = estimate(index, all_draws[index])
            except NoMaskAcceptedError:
                if size == cap:
                    raise
                continue
            is_enough = (found.accepted or 0) >= FEWEST_ACCEPTED
            converged = bool(is_enough and found.stderr.max() <= tolerance)
            if converged or size == cap:
                finished[index] = dataclasses.replace(found, converged=converged)
        if len(finished) == len(all_draws):
            return [finished[index] for index in range(len(all_draws))]
        size = min(cap, math.ceil(GROWTH * size / BLOCK) * BLOCK)
