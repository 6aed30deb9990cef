"""Rewrites that make a private copy of a network faster. Any of them may break an unusual one."""

import copy
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.utils.fusion import fuse_conv_bn_weights

CONVOLUTIONS = (nn.Conv1d, nn.Conv2d, nn.Conv3d)
CHANNELS_LAST = {4: torch.channels_last, 5: torch.channels_last_3d}


def private_copy(model: nn.Module) -> nn.Module:
    """A frozen copy that shares the weights' memory; rewrites replace weights, never edit them."""
    shared: dict[int, Any] = {
        id(weight): nn.Parameter(weight.detach(), requires_grad=False)
        for weight in model.parameters()
    }
    return copy.deepcopy(model, shared).eval()


@contextmanager
def watching(model: nn.Module, hook: Callable[[nn.Module, Any, Any], None]) -> Iterator[None]:
    """Call `hook(module, inputs, output)` after each submodule's forward pass."""
    with ExitStack() as stack:
        for module in model.modules():
            if not isinstance(module, torch.jit.ScriptModule):
                stack.enter_context(module.register_forward_hook(hook))
        yield


def fold_batch_norm(model: nn.Module, probe: Tensor) -> None:
    """Merge each batch norm into the convolution that feeds it.

    Pairs are found by watching one pass, which works where symbolic tracing does not.
    """
    calls: Counter[nn.Module] = Counter()
    feeder: dict[nn.Module, Any] = {}
    latest: list[Any] = [None, None]

    def note(module: nn.Module, inputs: Any, output: Any) -> None:
        calls[module] += 1
        if isinstance(module, CONVOLUTIONS):
            latest[:] = module, output
        elif isinstance(module, _BatchNorm) and inputs and inputs[0] is latest[1]:
            feeder[module] = latest[0]

    with watching(model, note):
        model(probe.clone())
    for name, norm in list(model.named_modules(remove_duplicate=False)):
        conv = feeder.get(norm)
        if conv is None or calls[conv] > 1 or calls[norm] > 1 or not isinstance(norm, _BatchNorm):
            continue
        if norm.running_mean is None or norm.running_var is None:
            continue
        conv.weight, conv.bias = fuse_conv_bn_weights(
            conv.weight,
            conv.bias,
            norm.running_mean,
            norm.running_var,
            norm.eps,
            norm.weight,
            norm.bias,
        )
        # timm's norm layers carry the activation that follows them as a child.
        rest = [child for child in norm.children() if not isinstance(child, nn.Identity)]
        model.set_submodule(name, rest[0] if len(rest) == 1 else nn.Sequential(*rest))


def use_channels_last(model: nn.Module, probe: Tensor) -> None:
    """Store weights and inputs with the channel axis innermost, as the fast kernels want them."""
    layout = CHANNELS_LAST[probe.ndim]
    for module in model.modules():
        if isinstance(module, CONVOLUTIONS) and module.weight.ndim == probe.ndim:
            module.weight.data = module.weight.data.to(memory_format=layout)
    model.register_forward_pre_hook(lambda _, inputs: inputs[0].contiguous(memory_format=layout))


def use_bfloat16(model: nn.Module, probe: Tensor) -> None:
    """Compute in bfloat16, all but the last layer: outputs of 8 bits would tie too many losses."""
    weighted: list[nn.Module] = []

    def note(module: nn.Module, *_: Any) -> None:
        if isinstance(module, (nn.Linear, *CONVOLUTIONS)):
            weighted.append(module)

    with watching(model, note):
        model(probe.clone())
    model.register_forward_pre_hook(lambda _, inputs: inputs[0].bfloat16())
    exact = {weight: weight.data for last in weighted[-1:] for weight in last.parameters()}
    model.bfloat16()
    for weight, data in exact.items():
        weight.data = data
    for last in weighted[-1:]:
        last.register_forward_pre_hook(lambda _, inputs: inputs[0].to(probe.dtype))
