"""How many inputs a batch may hold, and how a device says that it held too many."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import torch

# The size of a batch's largest activation. On a CPU, larger ones fall out of the cache.
CPU_BATCH_BYTES = 18 * 2**20
# On a GPU it is a share of the memory, up to where kernels need 64-bit indices.
GPU_BATCH_SHARE, GPU_BATCH_BYTES = 1 / 16, 2**32
LARGEST_BATCH = 1024
# Of the memory, for a backward pass, which keeps the activations of every layer at once.
GRADIENT_BATCH_SHARE = 1 / 4
# For a device whose memory is the host's, or unknown.
ASSUMED_MEMORY = 2**34
# Where a model's working memory cannot be watched, it is taken as this many times its input.
ASSUMED_EXPANSION = 8
# Likewise for all of its activations together. This is about ResNet-50's.
ASSUMED_TOTAL_EXPANSION = 128

OUT_OF_MEMORY = (
    "out of memory",
    "can't allocate memory",
    "not enough memory",  # The CPU allocator on Windows.
    "invalid buffer size",  # MPS.
    "_alloc_failed",  # cuBLAS, cuDNN, cuFFT.
    "_allocation_failed",  # cuDNN 9.
    "failed to allocate memory",  # ONNX Runtime.
    "resource_exhausted",  # JAX.
    "oom when allocating",  # TensorFlow.
)
# These come from a lack of workspace, but also from CUDA libraries that do not match each other.
PERHAPS_OUT_OF_MEMORY = (
    "cublas_status_not_initialized",
    "unable to find a valid cudnn algorithm",
    "unable to find an engine to execute",
)

Result = TypeVar("Result")


def batch_size_for(bytes_per_input: int, device: torch.device) -> int:
    budget = CPU_BATCH_BYTES
    if device.type != "cpu":
        budget = min(GPU_BATCH_BYTES, int(GPU_BATCH_SHARE * _memory_of(device)))
    return max(1, min(LARGEST_BATCH, budget // max(1, bytes_per_input)))


def gradient_batch_size_for(
    activation_bytes: int | None, input_bytes: int, device: torch.device
) -> int:
    """From all the activations of one input; None if its layers could not be watched."""
    kept = ASSUMED_TOTAL_EXPANSION * input_bytes if activation_bytes is None else activation_bytes
    return max(1, int(GRADIENT_BATCH_SHARE * _memory_of(device)) // max(1, kept + input_bytes))


def _memory_of(device: torch.device) -> int:
    """All of it, and not what is free, so that batches and their rounding repeat between runs."""
    if device.type == "cuda":
        with suppress(RuntimeError, AssertionError):  # No driver stands behind a fake tensor.
            return torch.cuda.get_device_properties(device).total_memory
    return ASSUMED_MEMORY


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error is certainly the refusal of an allocator."""
    text = str(error).lower()
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or any(
        phrase in text for phrase in OUT_OF_MEMORY
    )


def may_be_out_of_memory(error: BaseException) -> bool:
    """Whether a smaller batch is worth a try. If none helps, the error itself must be shown."""
    text = str(error).lower()
    return is_out_of_memory(error) or any(phrase in text for phrase in PERHAPS_OUT_OF_MEMORY)


class Batches:
    """A batch size that shrinks to what the model can take, and stays there."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._took_several = False

    def run(self, call: Callable[[Any], Result], rows: Any) -> list[Result]:
        """`call` on successive pieces of `rows`, which are halved whenever memory runs out.

        If the first piece of several fails in another way, its rows are tried one at a time.
        """
        results: list[Result] = []
        done, first = 0, self.size
        while done < len(rows):
            piece = rows[done : done + self.size]
            try:
                results.append(call(piece))
            except Exception as error:
                too_large = may_be_out_of_memory(error)
                if len(piece) == 1 or (self._took_several and not too_large):
                    if not (done or is_out_of_memory(error)):  # The size was not at fault.
                        self.size = first
                    raise
                self.size = min(self.size, len(piece) // 2) if too_large else 1
            else:
                done += len(piece)
                self._took_several |= len(piece) > 1
        return results
