"""The keys `device`, `precision` and `tf32`: which device does the work, and how it rounds."""

import os
import re
import warnings
from collections.abc import Sequence

import torch

from experiments.config.job import Job
from mupax.errors import InputError
from mupax.method import Method
from tasks.progress import notify

TORCH_BUILDS = "https://pytorch.org/get-started/locally/"


def choose_device(name: str) -> torch.device:
    """The device called `cpu`, `cuda`, `cuda:<n>` or `mps`; `auto` takes a GPU if there is one.

    From then on, cuDNN and cuBLAS use kernels that repeat their results.
    """
    if name == "auto":
        name = _best_device()
    if name == "cpu":
        return torch.device("cpu")
    if name == "mps":
        if not torch.backends.mps.is_available():
            raise InputError("device=mps, but torch finds no Apple GPU; try device=cpu")
        return torch.device("mps")
    match = re.fullmatch(r"cuda(?::([0-9]+))?", str(name))
    if match is None:
        raise InputError(f"device must be auto, cpu, cuda, cuda:<n> or mps, got {name!r}")
    index, gpus = int(match[1] or 0), _gpu_count()
    if not gpus:
        raise InputError(
            f"device={name}, but torch finds no CUDA GPU. Pass device=cpu, or mend this: "
            f"{why_no_gpu()}"
        )
    if index >= gpus:
        raise InputError(f"device={name}, but the last CUDA GPU is cuda:{gpus - 1}")
    device = torch.device("cuda", index)
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # Read at the first product.
    torch.backends.cudnn.deterministic, torch.backends.cudnn.benchmark = True, False
    try:
        torch.ones(1, device=device)  # torch also lists a GPU for which it has no kernels.
    except RuntimeError as error:
        raise InputError(
            f"torch {torch.__version__} cannot run on {device} ({_first_line(error)}). "
            f"Pass device=cpu, or see {TORCH_BUILDS} for a build that suits the GPU"
        ) from error
    return device


def why_no_gpu() -> str:
    """In torch's own words."""
    try:
        with warnings.catch_warnings(action="ignore"):
            torch.cuda.init()
    except (RuntimeError, AssertionError) as error:  # The second from a build without CUDA.
        return _first_line(error)
    return "torch lists no CUDA device"


def warn_of_cpu(jobs: Sequence[Job]) -> None:
    """Call it before any work, on the machine that does the work."""
    wants_gpu = any((job.profile, job.task.device) == ("paper", "auto") for job in jobs)
    if wants_gpu and _best_device() == "cpu":
        notify(
            f"The paper profile is meant for a GPU, but will run on the CPU: {why_no_gpu()}\n"
            "That can take weeks. profile=laptop is made for CPUs; device=cpu hides this notice."
        )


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
    native = device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
    # ONEDNN_MAX_CPU_ISA can forbid the instructions that the processor has.
    return native and bool(torch.ops.mkldnn._is_mkldnn_bf16_supported())


def uses_tf32(device: torch.device, wanted: bool) -> bool:
    """Whether `tf32=wanted` has any effect. NVIDIA's libraries let the environment forbid it."""
    allowed = wanted and device.type == "cuda" and os.environ.get("NVIDIA_TF32_OVERRIDE") != "0"
    return allowed and torch.cuda.get_device_capability(device)[0] >= 8


def set_tf32(device: torch.device, tf32: bool) -> bool:
    """Give products and convolutions one precision, in this process; return whether it is TF32.

    By the old switches, which every torch has, and which `torch.export` still reads.
    """
    used = uses_tf32(device, tf32)
    if device.type == "cuda":
        torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = used
    return used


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


def _best_device() -> str:
    return "cuda" if _gpu_count() else "mps" if torch.backends.mps.is_available() else "cpu"


def _gpu_count() -> int:
    with warnings.catch_warnings(action="ignore"):  # About an old driver: `why_no_gpu` says it.
        return torch.cuda.device_count() if torch.cuda.is_available() else 0


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
