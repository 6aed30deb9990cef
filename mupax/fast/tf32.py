"""TF32: from Ampere on, a CUDA GPU may round float32 to 10 bits inside products and convolutions.

torch allows it by default in convolutions alone. It has had two sets of switches since 2.9, and
refuses to read the old ones once the new ones disagree with them.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch


@contextmanager
def without_tf32(device: torch.device) -> Iterator[None]:
    """Compute in true float32, then put back the caller's setting, whichever way it was made."""
    with ExitStack() as undo:
        if device.type == "cuda":
            _pause_by_old_switches(undo)
            _pause_by_new_switches(undo)
        yield


def _pause_by_old_switches(undo: ExitStack) -> None:
    matmul, cudnn = torch.backends.cuda.matmul, torch.backends.cudnn
    with suppress(RuntimeError):
        if matmul.allow_tf32:
            if torch.get_float32_matmul_precision() == "medium":
                undo.callback(torch.set_float32_matmul_precision, "medium")
            _set(matmul, "allow_tf32", False, True, undo)
    # By the new switch alone, `cudnn.flags()` would raise inside the model. The price: afterwards
    # convolutions hold their setting, as they do after `flags()`, and no longer follow a parent.
    with suppress(RuntimeError):
        if cudnn.allow_tf32:
            _set(cudnn, "allow_tf32", False, True, undo)


def _pause_by_new_switches(undo: ExitStack) -> None:
    """A switch that is "none" reads as its parent does. cuDNN's is the parent of all of CUDA's."""
    backends: Any = torch.backends
    parent = backends.cudnn.fp32_precision
    own = "none" if parent == backends.fp32_precision else parent
    _set(backends.cudnn, "fp32_precision", "ieee", own, undo)
    for child in (backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn):
        if child.fp32_precision == "tf32":
            _set(child, "fp32_precision", "ieee", "tf32", undo)


def _set(owner: Any, name: str, now: Any, afterwards: Any, undo: ExitStack) -> None:
    setattr(owner, name, now)
    undo.callback(setattr, owner, name, afterwards)
