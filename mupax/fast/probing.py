"""The check that a rewritten network still computes what the original does.

Outputs must match to 0.05% of the largest; in bfloat16 to 25%, and half the spread between the
probes. Gradients must match to 5%.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves

# How far an output may stray, as a share of the largest in its row.
TOLERANCE = {"fp32": 5e-4, "tf32": 2e-2, "bf16": 0.25}
# A row near zero is held to this share of the largest row instead.
SMALLEST_SCALE = {"fp32": 0.1, "tf32": 0.1, "bf16": 1.0}
# Of a gradient's length. Rounding moves some units across a ReLU's corner, so it is looser.
GRADIENT_TOLERANCE = 0.05


def probes_like(example: Tensor) -> Tensor:
    """The example, half of it masked, and noise, which shows faults that a blank example hides."""
    noise = torch.rand(example.shape, generator=torch.Generator().manual_seed(0)).to(example.device)
    return torch.stack([example, example * (noise < 0.5), noise.to(example.dtype)])


def agree(actual: Any, expected: Any, precision: str) -> bool:
    """Outputs that cannot be compared, such as a dataclass, do not agree."""
    leaves = zip(tree_leaves(actual), tree_leaves(expected), strict=True)
    pairs = [(new, old) for new, old in leaves if old is not None]
    return bool(pairs) and all(
        isinstance(old, Tensor) and new.shape == old.shape and _close(new, old, precision)
        for new, old in pairs
    )


def gradients_agree(copy: nn.Module, model: nn.Module, probes: Tensor) -> bool:
    """For a random mix of the outputs, on the noise: blank parts tie, and a tie may go any way."""

    def gradient_of(network: nn.Module) -> Tensor:
        with torch.enable_grad():
            x = probes[-1:].clone().requires_grad_()
            output = network(x.clone())
            mix = torch.randn(output.shape, generator=torch.Generator().manual_seed(0))
            return torch.autograd.grad(output, x, mix.to(output))[0]

    new, old = gradient_of(copy), gradient_of(model)
    return bool((new - old).norm() <= GRADIENT_TOLERANCE * old.norm())


def _close(new: Tensor, old: Tensor, precision: str) -> bool:
    new, old = (torch.atleast_1d(rows).unsqueeze(-1).flatten(1).float() for rows in (new, old))
    scale, error = old.abs().amax(dim=1), (new - old).abs().amax(dim=1)
    allowed = TOLERANCE[precision] * scale.clamp_min(SMALLEST_SCALE[precision] * scale.max())
    if precision == "bf16":  # Outputs of 100 +/- 2 are not served by an error of 25.
        allowed = allowed.clamp_max((old.amax(dim=0) - old.amin(dim=0)).max() / 2)
    return bool((error <= allowed).all())
