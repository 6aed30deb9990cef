"""A simulated GPU: which tensors it holds, who waited for it, and who broke its rules."""

import sys
import weakref
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import torch

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
OWN_FILES = {str(HERE / f"{name}.py") for name in ("gpu", "rules", "simulation")}


@dataclass
class Gpu:
    """Its tensors are CPU tensors whose storage is marked, so views and `.data` follow suit.

    Attributes:
        memory: In bytes. It holds tensors alone: no kernel asks for workspace.
        total_memory: What it reports, of which other programs leave only `memory`.
        waits: How often the host waited for the device, by the line of ours that made it.
        faults: Every broken rule, even if the code under test caught the error.
        refusals: How often memory ran out.
    """

    kind: str
    memory: float
    generation: int
    total_memory: int = 2**34
    used: int = 0
    peak: int = 0
    refusals: int = 0
    waits: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)
    # Whether tensors made from nothing land here, as they do inside a call on this device.
    is_current: bool = False

    @property
    def device(self):
        return torch.device(self.kind, 0)

    def holds(self, tensor):
        return getattr(_storage(tensor), "gpu", None) is self

    def take(self, tensor):
        if self.kind == "mps" and tensor.dtype in (torch.float64, torch.complex128):
            self.refuse(TypeError, "MPS has no float64")
        storage = _storage(tensor)
        if storage is None or getattr(storage, "gpu", None) is self:
            return
        size = storage.nbytes()
        if self.used + size > self.memory:
            self.refusals += 1
            raise torch.OutOfMemoryError(f"CUDA out of memory. Tried to allocate {size} bytes")
        storage.gpu = self
        self.used += size
        self.peak = max(self.peak, self.used)
        weakref.finalize(storage, self._free, size)

    def wait(self):
        self.waits[_caller()] += 1

    def refuse(self, kind, message):
        self.faults.append(f"{message}, at {_caller()}")
        raise kind(f"simulated {self.kind}: {self.faults[-1]}")

    def _free(self, size):
        self.used -= size


def _storage(tensor):
    """None for tensors without plain memory: sparse ones, and those of a tracer."""
    with torch._C.DisableTorchFunction():
        is_plain = type(tensor) in (torch.Tensor, torch.nn.Parameter)
        if is_plain and tensor.layout == torch.strided and not tensor.is_meta:
            return tensor.untyped_storage()
    return None


def _caller():
    """The innermost line of this project, so that a library's doings go to whoever called it."""
    frame = sys._getframe()
    while frame:
        name = frame.f_code.co_filename
        if name.startswith(str(ROOT)) and name not in OWN_FILES and "site-packages" not in name:
            return f"{Path(name).relative_to(ROOT).as_posix()}:{frame.f_lineno}"
        frame = frame.f_back
    return "outside the project"
