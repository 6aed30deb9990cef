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
    modules = list(model.modules())
    # A hook must keep reporting to its owner, and not to a copy of it.
    shared: dict[int, Any] = {id(hook): hook for module in modules for hook in _hooks(module)}
    # A layer with its own `train`, as LoRA has, may edit its weights when the mode is restored.
    edited = any(type(module).train is not nn.Module.train for module in modules)
    for weight in model.parameters():
        data = weight.detach().clone() if edited else weight.detach()
        shared[id(weight)] = nn.Parameter(data, requires_grad=False)
    return copy.deepcopy(model, shared).eval()


def _hooks(module: nn.Module) -> list[Any]:
    return [*module._forward_pre_hooks.values(), *module._forward_hooks.values()]


@contextmanager
def watching(model: nn.Module, hook: Callable[[nn.Module, Any, Any], None]) -> Iterator[None]:
    """Call `hook(module, inputs, output)` after each submodule's forward pass."""
    with ExitStack() as stack:
        for module in model.modules():
            if not isinstance(module, torch.jit.ScriptModule):
                stack.enter_context(module.register_forward_hook(hook))
        yield


def calls_and_feeders(
    model: nn.Module, probe: Tensor, kinds: tuple[type, ...]
) -> tuple[dict[nn.Module, torch.Size], dict[nn.Module, Any]]:
    """Each convolution's input shape, and for each module of `kinds`, the convolution feeding it.

    They are found by watching one pass, which works where symbolic tracing does not. Modules that
    run more than once are left out, as are those whose values a user's hook may be reading.
    """
    calls = Counter(module for module in model.modules() if _hooks(module))
    shapes: dict[nn.Module, torch.Size] = {}
    feeders: dict[nn.Module, Any] = {}
    latest: list[Any] = []

    def note(module: nn.Module, inputs: Any, output: Any) -> None:
        calls[module] += 1
        if isinstance(module, CONVOLUTIONS) and inputs:
            shapes[module] = inputs[0].shape
            latest[:] = module, output, output._version
        elif isinstance(module, kinds) and inputs and latest and inputs[0] is latest[1]:
            # A residual sum may have been added in place, which counts as a new version.
            if inputs[0]._version <= latest[2] + (output is inputs[0]):
                feeders[module] = latest[0]
            latest.clear()

    with watching(model, note):
        model(probe.clone())
    return (
        {conv: shape for conv, shape in shapes.items() if calls[conv] == 1},
        {module: conv for module, conv in feeders.items() if calls[module] == calls[conv] == 1},
    )


def fold_batch_norm(model: nn.Module, probe: Tensor) -> None:
    """Merge each batch norm into the convolution that feeds it."""
    _, feeders = calls_and_feeders(model, probe, (_BatchNorm,))
    for name, norm in list(model.named_modules(remove_duplicate=False)):
        conv = feeders.get(norm)
        if conv is None or not isinstance(norm, _BatchNorm):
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


def compiled(model: nn.Module) -> Callable[[Tensor], Any]:
    """`torch.compile` for one batch shape, with the weights frozen into the graph."""
    from torch._inductor import config  # Slow to import.

    function = torch.compile(model, dynamic=False)

    def run(batch: Tensor) -> Any:
        with config.patch(freezing=True):
            return function(batch)

    return run
