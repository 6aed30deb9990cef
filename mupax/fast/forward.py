"""The fast forward path, shared by every method and metric that only calls the model."""

import logging
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

import mupax.fast.rewrites as rewrites
from mupax.checks import check_choice
from mupax.errors import warn
from mupax.fast.fusion import can_fuse_on
from mupax.fast.memory import ASSUMED_EXPANSION, Batches, batch_size_for, gradient_batch_size_for
from mupax.fast.placement import device_for, dtypes_for
from mupax.fast.plans import checked_copy
from mupax.fast.probing import agree, gradients_agree, probes_like
from mupax.fast.tf32 import without_tf32
from mupax.fast.tracing import Trace, tracing
from mupax.isolation import borrowed, seeded_globals, uncompiled
from mupax.settings import PRECISION_NAMES
from mupax.structures import joined, widened
from mupax.versions import version


@version(1)
class FastForward:
    """Calls a network on batches of any length, as fast as can be trusted.

    The work is done by a private copy with batch norm folded, channels last and, on a CPU,
    activations fused. The copy must match the original on a few probes; a rewrite that does not
    is left out, and a network that cannot be inspected or copied is called as it is. Build a new
    `FastForward` when the network's weights change.

    Args:
        model: Never modified.
        example: One typical input, without a batch axis.
        precision: "fp32", or "bf16", which is faster on hardware that has it and moves the outputs.
        batch_size: By default it follows from the largest activation and the size of a GPU.
            It is halved whenever memory runs out, and is 1 for a network that takes no more.
        compile: Run full batches through `torch.compile`, which takes a while to start.
        convert: Give inputs the device and dtype of the weights; integers stay as they are if the
            network takes them. If false, inputs get the example's.

    Attributes:
        passes: The number of inputs evaluated so far.
        backward_passes: The number of those whose gradient was taken.
        rewrites: The names of the rewrites in use.
        left_out: Those that failed their check, each with the reason.
    """

    def __init__(
        self,
        model: nn.Module,
        example: Tensor,
        *,
        precision: str = "fp32",
        batch_size: int | None = None,
        compile: bool = False,
        convert: bool = True,
    ) -> None:
        check_choice("precision", precision, PRECISION_NAMES)
        self.precision = PRECISION_NAMES[precision]
        self.device = device_for(model, example.device) if convert else example.device
        self.passes = 0
        self.rewrites: tuple[str, ...] = ()
        self.left_out: dict[str, str] = {}
        self.backward_passes = 0
        self._original = self._model = model
        self._compiled: dict[torch.Size, Callable[[Tensor], Any]] = {}
        with torch.inference_mode(False), torch.no_grad(), seeded_globals(0), borrowed(model):
            example = example.detach().to(self.device)
            self.dtype = _dtype_taken(model, example) if convert else example.dtype
            self._probes = probes_like(example.to(self.dtype))
            trace = self._first_pass()
            size = self._probes[0].nbytes
            largest = max(trace.largest, size) if trace else ASSUMED_EXPANSION * size
            self._batches = Batches(batch_size or batch_size_for(largest, self.device))
            total = trace.total if trace and trace.last_layer is not None else None
            self._gradient_limit = batch_size or gradient_batch_size_for(total, size, self.device)
            if trace:  # The compiler does its own fusing.
                self._adopt_fastest_copy(trace, fuse=can_fuse_on(self.device) and not compile)
            if compile:
                self._adopt_compiled()
        if self.precision == "bf16" and rewrites.use_bfloat16.__name__ not in self.rewrites:
            self.precision = "fp32"
            warn("the model fails or strays too far in bfloat16; using its own precision")
        self._report_left_out()

    @property
    def batch_size(self) -> int:
        return self._batches.size

    @batch_size.setter
    def batch_size(self, size: int) -> None:
        self._batches.size = size

    @property
    def gradient_batch_size(self) -> int:
        """For `differentiable`, which keeps every layer's activations."""
        return min(self.batch_size, self._gradient_limit)

    def in_batches(self, call: Callable[[Any], Any], rows: Any) -> list[Any]:
        """`call` on each batch of `rows`. Should it run out of memory, the batches are halved."""
        return self._batches.run(call, rows)

    def __call__(self, batch: Tensor) -> Any:
        """The outputs for a batch, in at least single precision. The batch is left intact."""
        return self.consume(batch.detach().to(self.device, self.dtype, copy=True))

    def differentiable(self, batch: Tensor) -> Tensor:
        """One call whose output carries the gradient of the batch, though of no weight.

        The model itself serves if the copy's gradients do not match its own on a probe, and in
        place of a bfloat16 copy, whose gradients can be off by half their length.
        """
        if not self._copy_has_gradients:
            return self._original(batch)
        output = widened(self._model(batch))
        self.passes += len(batch)
        if output.requires_grad:
            output.register_hook(self._count_backward)
        return output

    def consume(self, batch: Tensor) -> Any:
        """A call without the copy: `batch` has the right device and dtype, and may be spoilt."""
        with torch.no_grad(), nullcontext() if self.rewrites else borrowed(self._model):
            outputs = self._run(self._model, batch)
        self.passes += len(batch)
        return outputs

    def _run(self, model: nn.Module, batch: Tensor) -> Any:
        def call(piece: Tensor) -> tuple[int, Any]:
            # A piece may have to be tried again.
            given = piece.clone() if self._spoils_input else piece
            return len(piece), widened(self._compiled.get(piece.shape, model)(given))

        return joined(self._batches.run(call, batch), self._one_output)

    def _first_pass(self) -> Trace | None:
        """Call the model on the example. There is no trace if it cannot bear being watched."""
        trace: Trace | None
        try:
            with uncompiled(), tracing(self._model) as trace:
                self._one_output = self._model(x := self._probes[:1].clone())
        except Exception:
            trace, self._one_output = None, self._model(x := self._probes[:1].clone())
        self._spoils_input = x._version > 0
        return trace

    def _count_backward(self, gradient: Tensor) -> None:
        self.backward_passes += len(gradient)

    @cached_property
    def _copy_has_gradients(self) -> bool:
        if not self.rewrites or self.precision == "bf16":
            return False
        with torch.inference_mode(False), seeded_globals(0), borrowed(self._original):
            try:
                with without_tf32(self.device):
                    return gradients_agree(self._model, self._original, self._probes)
            except Exception:  # An unusual model may raise anything.
                return False

    def _adopt_fastest_copy(self, trace: Trace, fuse: bool) -> None:
        size = self.batch_size
        try:
            with without_tf32(self.device):  # Its rounding would pass for a fault of the copy.
                self._model, self.rewrites, self.left_out = checked_copy(
                    self._model,
                    trace,
                    self.precision,
                    fuse,
                    lambda m: self._run(m, self._probes.clone()),
                )
        except Exception as error:
            self.batch_size = size  # That the model refuses a probe says nothing of its batches.
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            self.left_out = {"every rewrite": f"the model fails on a probe, with {cause}"}

    def _report_left_out(self) -> None:
        """A CPU user loses little by it, and many ordinary networks refuse one rewrite."""
        say = logging.getLogger("mupax").info if self.device.type in ("cpu", "meta") else warn
        for name, reason in self.left_out.items():
            if name != rewrites.use_bfloat16.__name__:  # That has a warning of its own.
                say(f"the fast path leaves out {name}, which costs only time ({reason})")

    def _adopt_compiled(self) -> None:
        batch = self._probes[torch.arange(self.batch_size) % len(self._probes)]
        expected = self._run(self._model, batch.clone())
        # TF32 cannot be paused here: the compiler would start again when it came back.
        rounds = self.device.type == "cuda" and self.precision == "fp32"
        try:
            private = self._model if self.rewrites else rewrites.private_copy(self._model)
            compiled = rewrites.compiled(private)
            actual = widened(compiled(batch.clone()))
            if not agree(actual, expected, "tf32" if rounds else self.precision):
                raise ValueError("its outputs differ")
        except Exception as error:  # Often there is no C++ compiler.
            warn(f"torch.compile is not used: {str(error).partition(chr(10))[0]}")
        else:
            self._model, self._compiled = private, {batch.shape: compiled}
            self.rewrites += ("compile",)


def _dtype_taken(model: nn.Module, example: Tensor) -> torch.dtype:
    dtypes = dtypes_for(model, example.dtype, own_first=False)
    for dtype in dtypes:
        if dtype.is_floating_point:
            break
        with suppress(Exception):
            model(example[None].to(dtype, copy=True))
            break
    return dtype
