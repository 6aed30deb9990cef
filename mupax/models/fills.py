"""What masked positions hold."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.errors import InputError
from mupax.models.inputs import Input, checked_array
from mupax.models.layout import MOST_LEADS, Layout
from mupax.structures import as_array

# The Gaussian's sigma, as a share of each side.
BLUR_SHARE = 0.05


def fills_for(x: Tensor, given: Input, layout: Layout) -> dict[str, Tensor]:
    """By name, with the shape and dtype of `x`, which is on the CPU."""
    fill = given.fill
    fills = {fill if isinstance(fill, str) else given.fill_name: fill}
    if fill is None:
        has_positions = layout.estimator == "adaptive" and not layout.has_named_parts
        fills = {"blur": "blur", "mean": "mean", "zero": 0} if has_positions else {"zero": 0}
    return {name: _shaped_like(x, one, layout) for name, one in fills.items()}


def blurred(x: np.ndarray, axes: Iterable[int], share: float = BLUR_SHARE) -> np.ndarray:
    """Under a Gaussian whose sigma is that share of each axis, with the borders mirrored.

    It is SciPy's `gaussian_filter`, through the FFT, as the kernel grows with the input.
    """
    result = x.astype(np.float64)
    for axis in axes:
        length = x.shape[axis]
        radius = int(4 * share * length + 0.5)
        kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (share * length)) ** 2)
        lines = np.moveaxis(result, axis, -1)
        padded = np.pad(lines, [(0, 0)] * (x.ndim - 1) + [(radius, radius)], mode="symmetric")
        size = padded.shape[-1]
        spectrum = np.fft.rfft(padded) * np.fft.rfft(kernel / kernel.sum(), size)
        result = np.moveaxis(np.fft.irfft(spectrum, size)[..., 2 * radius :], -1, axis)
    # But for rounding, a flat part is unchanged, and so its chunks are known not to matter.
    return np.where(np.abs(result - x) <= 1e-12 * np.abs(result).max(), x, result)


def _shaped_like(x: Tensor, fill: Any, layout: Layout) -> Tensor:
    if isinstance(fill, str):
        made = _made_from(as_array(x), fill, layout)
        fill = made if x.is_floating_point() else made.round()
    wanted = torch.from_numpy(checked_array(fill, "fill"))
    if wanted.ndim == x.ndim + 1:  # Several inputs, such as a whole table.
        wanted = wanted.double().mean(dim=0)
    held = wanted.to(x.dtype)
    if not x.is_floating_point() and not torch.equal(held.double(), wanted.double()):
        raise InputError(f"fill does not fit x's dtype, {x.dtype}; convert x to floats")
    try:
        return held.expand_as(x)
    except RuntimeError as error:
        raise InputError(
            f"fill of shape {tuple(wanted.shape)} does not broadcast to x's {tuple(x.shape)}"
        ) from error


def _made_from(x: np.ndarray, name: str, layout: Layout) -> np.ndarray:
    if layout.kind in ("table", "text"):
        other = "a table or a row" if layout.kind == "table" else "a token's id"
        raise InputError(f"fill={name!r} means nothing for a {layout.kind}; give {other}")
    axes = [axis for axis in range(x.ndim) if axis != layout.channel_axis]
    if layout.estimator == "adaptive":  # Leads, bands and variables each have their own level.
        few = min(MOST_LEADS, max(x.shape) // 3)
        axes = [axis for axis in axes if x.shape[axis] > few]
    if name == "mean":
        return x.mean(axis=tuple(axes), keepdims=True, dtype=np.float64)
    return blurred(x, [axis for axis in axes if layout.grid.cuts[axis] > 1])
