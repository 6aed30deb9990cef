"""Noise fields for training masks. A mask keeps a field's lowest values, and so has its texture."""

import numpy as np

from mupax.grid import ChunkGrid

Shape = tuple[int, ...]


def _grain(spatial: Shape, generator: np.random.Generator) -> int:
    """An 8th, 16th or 32nd of the shortest side, and never a single pixel."""
    return max(2, min(spatial) // (8, 16, 32)[generator.integers(3)])


def _chunk_noise(spatial: Shape, generator: np.random.Generator) -> np.ndarray:
    grid = ChunkGrid(spatial, [_grain(spatial, generator)] * len(spatial))
    return grid.expand(generator.random(grid.shape, dtype=np.float32))


def _band_noise(spatial: Shape, generator: np.random.Generator) -> np.ndarray:
    rows = _grain(spatial[:1], generator)
    grid = ChunkGrid(spatial, [rows] + [None] * (len(spatial) - 1))
    return grid.expand(generator.random(grid.shape, dtype=np.float32))


def _blob_noise(spatial: Shape, generator: np.random.Generator) -> np.ndarray:
    grain = 3 * _grain(spatial, generator)
    noise = generator.random([length // grain + 3 for length in spatial])
    for length in spatial:
        # Interpolates the first axis and puts it last, so the axes end in their first order.
        positions = np.arange(length) / grain + generator.random()
        weights = np.maximum(0, 1 - np.abs(np.arange(len(noise))[:, None] - positions))
        noise = np.tensordot(noise, weights, axes=(0, 0))
    return noise


def _pixel_noise(spatial: Shape, generator: np.random.Generator) -> np.ndarray:
    return generator.random(spatial, dtype=np.float32)


MASKS = {"chunk": _chunk_noise, "band": _band_noise, "blob": _blob_noise, "pixel": _pixel_noise}
