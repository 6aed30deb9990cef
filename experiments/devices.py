"""Which device does the work, and in what precision."""

import re

import torch

from mupax.errors import InputError
from mupax.method import Method


def choose_device(name: str) -> torch.device:
    """The device called `cpu`, `cuda`, `cuda:<n>` or `mps`; `auto` takes a GPU if there is one."""
    gpus = torch.cuda.device_count() if name != "cpu" and torch.cuda.is_available() else 0
    if name == "auto":
        name = "cuda" if gpus else "mps" if torch.backends.mps.is_available() else "cpu"
    if name == "cpu":
        return torch.device("cpu")
    if name == "mps":
        if not torch.backends.mps.is_available():
            raise InputError("device=mps, but torch finds no Apple GPU; try device=cpu")
        return torch.device("mps")
    match = re.fullmatch(r"cuda(?::([0-9]+))?", str(name))
    if match is None:
        raise InputError(f"device must be auto, cpu, cuda, cuda:<n> or mps, got {name!r}")
    index = int(match[1] or 0)
    if not gpus:
        raise InputError(f"device={name}, but torch finds no CUDA GPU; try device=cpu")
    if index >= gpus:
        raise InputError(f"device={name}, but the last CUDA GPU is cuda:{gpus - 1}")
    return torch.device("cuda", index)


def synchronise(device: torch.device) -> None:
    """Wait for the device's queued work, so that a clock read afterwards has counted it."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    elif device.type == "mps":
        torch.mps.synchronize()


def has_bfloat16(device: torch.device) -> bool:
    """Natively, that is. Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    if device.type == "mps":
        return torch.backends.mps.is_macos_or_newer(14, 0)
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()


def precision_for(method: Method | type[Method], wanted: str, device: torch.device) -> str:
    """The precision in which a method explains."""
    return wanted if method.tolerates_bfloat16 and has_bfloat16(device) else "fp32"


def mixed_dtype(device: torch.device, precision: str) -> torch.dtype | None:
    """The type for autocast in training, or None for plain float32. See `Recipe.precision`."""
    if precision == "fp32" or (precision, device.type) == ("auto", "cpu"):
        return None
    if has_bfloat16(device):
        return torch.bfloat16
    return torch.float16 if device.type == "cuda" else None
