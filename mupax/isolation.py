"""Guards that leave the caller's random generators and model as they were."""

import random
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

import numpy as np
import torch
from torch import Tensor, nn


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, and restore them afterwards."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    # Asking for the state of an idle GPU would start it.
    gpus = list(range(torch.cuda.device_count())) if torch.cuda.is_initialized() else []
    mps_state = torch.mps.get_rng_state() if torch.backends.mps.is_available() else None
    try:
        with torch.random.fork_rng(devices=gpus, device_type="cuda"):
            random.seed(seed)
            np.random.seed(seed % 2**32)  # noqa: NPY002
            torch.default_generator.manual_seed(seed % 2**63)
            if gpus:
                torch.cuda.manual_seed_all(seed % 2**63)
            if mps_state is not None:
                torch.mps.manual_seed(seed % 2**63)
            yield
    finally:
        if mps_state is not None:
            torch.mps.set_rng_state(mps_state)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


@contextmanager
def borrowed(model: nn.Module) -> Iterator[None]:
    """Put a model in eval mode, then restore each module's mode, buffers and gradients."""
    # A frozen TorchScript module has no mode.
    modes = [(module, module.training) for module in model.modules() if hasattr(module, "training")]
    buffers = [
        (module, name, buffer, _saved(buffer))
        for module in model.modules()
        for name, buffer in module.named_buffers(recurse=False)
    ]
    gradients = [(parameter, parameter.grad) for parameter in model.parameters()]
    try:
        for parameter, _ in gradients:
            parameter.grad = None
        for module, _ in modes:
            _set_mode(module, False)
        yield
    finally:
        for module, training in modes:
            _set_mode(module, training)
        for module, name, buffer, saved in buffers:
            if saved is not None:
                _restore(buffer, saved)
            if getattr(module, name, None) is not buffer:
                setattr(module, name, buffer)
        for parameter, gradient in gradients:
            parameter.grad = gradient


def uncompiled() -> AbstractContextManager[object]:
    """Run what `torch.compile` wrapped as plain Python, in which it can be watched."""
    in_use = "torch._dynamo" in sys.modules  # It is slow to import.
    return torch.compiler.set_stance("force_eager") if in_use else nullcontext()


def _set_mode(module: nn.Module, training: bool) -> None:
    if module.training != training:
        # Some layers do more in these than set the flag. An exported program refuses both.
        with suppress(NotImplementedError, TypeError):
            module.train(True) if training else module.eval()
        module.training = training


def _saved(buffer: Tensor) -> Tensor | None:
    """A copy, unless the buffer has no values, or is an expanded view that cannot be written."""
    if buffer.is_meta or nn.parameter.is_lazy(buffer):
        return None
    with suppress(RuntimeError):  # A sparse or nested tensor has no strides.
        strides = zip(buffer.stride(), buffer.shape, strict=True)
        if buffer.layout == torch.strided and any(s == 0 and n > 1 for s, n in strides):
            return None
    return buffer.detach().clone()


def _restore(buffer: Tensor, saved: Tensor) -> None:
    """Through `.data`, so that a backward pass which the caller has pending stays valid."""
    mode = torch.inference_mode() if buffer.is_inference() else nullcontext()
    with mode, suppress(RuntimeError):  # What cannot be written here, the model could not change.
        if buffer.layout == torch.strided and buffer.shape == saved.shape:
            buffer.data.copy_(saved)
        else:
            buffer.data = saved
