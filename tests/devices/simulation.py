"""A machine with a GPU, for code that must run on one.

Inside `with simulated("cuda", memory=2**30) as gpu:`, tensors are CPU tensors that keep a GPU's
rules, and `gpu.waits`, `gpu.peak` and `gpu.faults` say what happened. It shows tensors mixed across
devices, `.numpy()` on the device, CPU generators and kernels, float64 on MPS, waits for the host, a
limit on memory, and TF32's rounding. It cannot show speed, whether a real kernel exists, is right
or repeats itself, other operators that MPS lacks, cuDNN's workspace, fragmentation, drivers,
several GPUs, a GPU's random numbers or `compile=true`.
"""

import math
from contextlib import contextmanager

import pytest
import torch
import torch._dynamo  # Optimisers import it, and it must not see a GPU when it loads.

from tests.devices.gpu import Gpu
from tests.devices.rules import KernelRules, PythonRules

NAME = "Simulated GPU"


@contextmanager
def simulated(kind, memory=math.inf, generation=8, tf32=False):
    """`kind` is "cuda" or "mps". `tf32` is where cuDNN's switch starts; torch's default is on."""
    gpu = Gpu(kind, memory, generation)
    python_rules = PythonRules(gpu)
    run_backward = torch.autograd._engine_run_backward

    def run_backward_with_rules(*args, **kwargs):
        with python_rules:  # torch suspends them within `backward`, but hooks need them.
            return run_backward(*args, **kwargs)

    class Autocast(torch.autocast):
        """The CPU's stands in, so that tensors do get the narrow dtype."""

        def __init__(self, device_type, *args, **kwargs):
            super().__init__("cpu" if device_type == kind else device_type, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch, _tf32_switches(tf32):
        patch.setattr(torch.backends.cudnn, "deterministic", False)
        patch.setattr(torch.autograd, "_engine_run_backward", run_backward_with_rules)
        patch.setattr(torch, "autocast", Autocast)
        # Or optimisers would ask the driver whether a graph is being captured.
        patch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
        patch.setattr(torch.accelerator, "current_accelerator", lambda *_, **__: None)
        patch.setattr(torch.cuda, "is_available", lambda: kind == "cuda")
        patch.setattr(torch.backends.mps, "is_available", lambda: kind == "mps")
        for owner, name, function in (_cuda if kind == "cuda" else _mps)(gpu):
            patch.setattr(owner, name, function)
        with python_rules, KernelRules(gpu):
            yield gpu


def _cuda(gpu):
    return [
        (torch.cuda, "device_count", lambda: 1),
        (torch.cuda, "get_device_capability", lambda device=None: (gpu.generation, 0)),
        (torch.cuda, "get_device_properties", lambda device=None: gpu),
        (torch.cuda, "get_device_name", lambda device=None: NAME),
        (torch.cuda, "synchronize", lambda device=None: gpu.wait()),
    ]


def _mps(gpu):
    generator = torch.Generator()
    return [
        (torch.backends.mps, "is_macos_or_newer", lambda *version: True),
        (torch.mps, "synchronize", gpu.wait),
        (torch.mps, "get_rng_state", generator.get_state),
        (torch.mps, "set_rng_state", generator.set_state),
        (torch.mps, "manual_seed", generator.manual_seed),
    ]


@contextmanager
def _tf32_switches(in_convolutions):
    matmul, cudnn = torch.backends.cuda.matmul, torch.backends.cudnn
    before = matmul.allow_tf32, cudnn.allow_tf32
    matmul.allow_tf32, cudnn.allow_tf32 = False, in_convolutions
    try:
        yield
    finally:
        matmul.allow_tf32, cudnn.allow_tf32 = before
