"""A rewrite for CPUs: each convolution and its activation as one oneDNN call.

The kernels are packed once, not on every pass, and no activation is written twice. The operators
are those that `torch.compile` emits, without its wait.
"""

from typing import Any

import torch
from torch import Tensor, nn

from mupax.rewrites import CHANNELS_LAST, calls_and_feeders

Activation = tuple[str, list[float]]

NO_ACTIVATION: Activation = ("none", [])
ACTIVATIONS: dict[type, Activation] = {
    nn.ReLU: ("relu", []),
    nn.ReLU6: ("hardtanh", [0.0, 6.0]),
    nn.SiLU: ("swish", []),
    nn.Hardswish: ("hardswish", []),
}


class FusedConvolution(nn.Module):
    """Stands for `conv` and then `after`, and falls back on them for inputs of another size."""

    def __init__(self, conv: Any, after: nn.Module, input_shape: torch.Size) -> None:
        super().__init__()
        self.conv, self.after, self.input_shape = conv, after, input_shape[1:]
        self.activation = ACTIVATIONS.get(type(after), NO_ACTIVATION)
        weight, padding = conv.weight, list(conv.padding)
        if _pads_as_tensorflow(conv):
            weight, padding = _with_even_padding(conv, input_shape)
        self.geometry = (padding, conv.stride, conv.dilation, conv.groups)
        self.unpacked = weight.detach().contiguous(memory_format=CHANNELS_LAST[weight.ndim])
        self.kernel, self.packed_for = self.unpacked, 0

    def forward(self, x: Tensor) -> Tensor:
        if x.shape[1:] != self.input_shape:
            return self.after(self.conv(x))
        if len(x) > self.packed_for:  # The best packing depends on the batch size.
            pack = torch.ops.mkldnn._reorder_convolution_weight
            self.kernel, self.packed_for = pack(self.unpacked, *self.geometry, x.shape), len(x)
        return torch.ops.mkldnn._convolution_pointwise(
            x, self.kernel, self.conv.bias, *self.geometry, *self.activation, ""
        )


def can_fuse_on(device: torch.device) -> bool:
    return device.type == "cpu" and torch.backends.cpu.get_cpu_capability().startswith("AVX")


def fuse_activations(model: nn.Module, probe: Tensor) -> None:
    shapes, feeders = calls_and_feeders(model, probe, tuple(ACTIVATIONS))
    followers = {conv: after for after, conv in feeders.items() if type(after) in ACTIVATIONS}
    replacements: dict[nn.Module, nn.Module] = {}
    for conv, shape in shapes.items():
        if _can_fuse(conv):
            after = followers.get(conv, nn.Identity())
            replacements |= {conv: FusedConvolution(conv, after, shape), after: nn.Identity()}
    for name, module in list(model.named_modules(remove_duplicate=False)):
        if module in replacements:
            model.set_submodule(name, replacements[module])


def _can_fuse(conv: Any) -> bool:
    plain = type(conv) in (nn.Conv2d, nn.Conv3d) or _pads_as_tensorflow(conv)
    return plain and conv.padding_mode == "zeros" and type(conv.padding) is tuple


def _pads_as_tensorflow(conv: Any) -> bool:
    return type(conv).__name__ == "Conv2dSame" and set(conv.dilation) == {1}


def _with_even_padding(conv: Any, input_shape: torch.Size) -> tuple[Tensor, list[int]]:
    """timm's "same" layers copy their input, to pad one end more than the other. A leading row of
    zeros on the kernel gives the same sums with equal padding, which needs no copy."""
    totals = [
        max(0, kernel - (length % stride or stride))
        for kernel, stride, length in zip(
            conv.kernel_size, conv.stride, input_shape[2:], strict=True
        )
    ]
    leading_zeros = [amount for total in reversed(totals) for amount in (total % 2, 0)]
    return nn.functional.pad(conv.weight, leading_zeros), [(total + 1) // 2 for total in totals]
