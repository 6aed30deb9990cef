"""The user's model, bound to its input, so that it takes one batch of tensors."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mupax.errors import InputError, warn
from mupax.fast.forward import FastForward
from mupax.fast.memory import may_be_out_of_memory
from mupax.fast.placement import device_for, dtypes_for
from mupax.isolation import borrowed
from mupax.losses import CLASS_LOSSES, NAMED, resolve_loss
from mupax.models import text
from mupax.models.generation import SpanLikelihood, writes_text
from mupax.models.inputs import Input, array_input, picture_input, scaled_channels_first
from mupax.models.outputs import array_in, selected
from mupax.models.reach import borrowing_all_that_run, modules_named_by
from mupax.models.tables import is_row, row_input
from mupax.settings import Settings
from mupax.structures import HALF, ends_with, is_array, parts_of, with_parts

# How far a row of a batch may stray from the plain call's, as a share of the largest output.
TOLERANCE, LOW_PRECISION_TOLERANCE = 1e-3, 5e-2
ESTIMATORS_METHODS = ("predict_proba", "decision_function", "predict")
WRAP_IT = "if it wants something else, wrap it in a function"


class BoundModel(nn.Module):
    """From a batch of `dtype` on `device` to the outputs: one array, unless the loss is a function.

    Attributes:
        plain: The outputs for the whole input, once `call_plainly` has run.
        takes_batches: False if it must be given one input at a time.
        reached: The modules that run but are no children of `model`, as under a lambda.
    """

    def __init__(self, model: Any, x: Any, settings: Settings, targets: Sequence[Any]) -> None:
        super().__init__()
        if not callable(model):
            method = next((one for one in ESTIMATORS_METHODS if hasattr(model, one)), None)
            advice = f"; pass its {method}" if method else ""
            raise InputError(f"model must be callable, got a {type(model).__name__}{advice}")
        self.training = False  # The model keeps its own mode.
        self.model, self.input = _with_input(model, x, settings, targets)
        self.reached = nn.ModuleList()
        self.output = settings.output
        self.reads_array = resolve_loss(settings.loss) in NAMED.values()
        has_entries = any(isinstance(target, tuple) for target in targets)
        self._expects_columns = resolve_loss(settings.loss) in CLASS_LOSSES and not has_entries
        self.args, self.kwargs = tuple(settings.args), dict(settings.kwargs or {})
        self.device, own = self.input.device or torch.device("cpu"), self.input.tensor.dtype
        self._dtypes = [own]
        if isinstance(model, FastForward):
            if self.args or self.kwargs or self.input.key:
                raise InputError("a FastForward takes one tensor; for more, pass the module")
            self.device, self._dtypes = model.device, [model.dtype]
        else:
            self._reach(list(modules_named_by(model)))
        if isinstance(model, nn.Module):
            self.device = device_for(model, self.device)
            self._dtypes = dtypes_for(model, own, own_first=self.input.device is not None)
        self.dtype, self._form = self._dtypes[0], self.input.forms[0]
        self.plain: Any = None
        self.takes_batches = True

    def forward(self, batch: Tensor) -> Any:
        outputs = self._call(batch)
        return array_in(outputs, len(batch)) if self.reads_array else outputs

    def whole(self) -> Tensor:
        """A fresh batch that holds the input alone."""
        return self.input.tensor[None].to(self.device, self.dtype, copy=True)

    def call_plainly(self) -> None:
        """Call the model on the whole input. A batch axis that was left on `x` is dropped."""
        given = self.input
        if given.had_batch_axis or given.values.ndim < 2 or len(given.values) > 1:
            self._call_in_a_dtype_that_runs()
            return
        error = None
        try:
            self._call_in_a_dtype_that_runs()
            # With an axis too many, a linear layer still runs, and gives that axis back.
            has_linear = any(isinstance(module, nn.Linear) for module in self.modules())
            may_be_misread = self.reads_array and (self._expects_columns or has_linear)
            if not may_be_misread or self.plain.ndim <= 2:
                return
        except InputError as refusal:
            error = refusal
        self.input = given.without_batch_axis()
        with suppress(InputError):
            self._call_in_a_dtype_that_runs()
            if error or self.plain.ndim <= 2:
                return
        if error:
            raise error
        self.input = given
        self._call_in_a_dtype_that_runs()

    def outputs_for(self, probes: Tensor) -> Any:
        """Learn if batches are safe, from a few inputs of which the last is the whole one."""
        try:
            outputs = self._call(probes.clone())
        except Exception:  # It may take one input and no more, or have run out of memory.
            outputs = None
        if is_array(outputs) and outputs.shape[:1] != probes.shape[:1]:
            if outputs.shape[:1] == probes.shape[1:2] != (1,):  # It has a row for each of x's.
                raise InputError(f"the model does not take axis 0 as the batch axis; {WRAP_IT}")
            outputs = None
        if outputs is not None:
            outputs = array_in(outputs, len(probes)) if self.reads_array else outputs
            if self._keeps_rows_apart(outputs):
                return outputs
        self.takes_batches = False
        return torch.cat([self(one[None].clone()) for one in probes]) if self.reads_array else None

    @contextmanager
    def first_call(self) -> Iterator[None]:
        """Finds the modules that the call reaches, and says what may be wrong if it fails."""
        if isinstance(self.model, FastForward):
            yield
            return
        others: list[nn.Module] = []
        try:
            with borrowing_all_that_run(self) as others:
                yield
        except Exception as error:
            if isinstance(error, InputError) or may_be_out_of_memory(error):
                raise
            raise InputError(_failure_message(error, self.input)) from error
        finally:
            self._reach(others)

    def _call(self, batch: Tensor) -> Any:
        fixed = {
            name: value.to(batch.device) if isinstance(value, Tensor) else value
            for name, value in self.input.others.items()
        }
        args, kwargs = _repeated((self.args, fixed | self.kwargs), len(batch))
        if self.input.key is None:
            args = (self._form(batch), *args)
        else:
            kwargs = {self.input.key: self._form(batch), **kwargs}
        model = self.model.consume if isinstance(self.model, FastForward) else self.model
        return selected(model(*args, **kwargs), self.output)

    def _call_in_a_dtype_that_runs(self) -> None:
        """The input's own, or else that of the weights; and last, the input's second form."""
        first, *others = self.input.forms
        calls = [(self._dtypes[0], first), *((self._dtypes[-1], form) for form in others)]
        calls += [(dtype, first) for dtype in self._dtypes[1:]]
        errors = []
        for self.dtype, self._form in calls:
            try:
                with self.first_call():
                    outputs = self._call(self.whole())
                break
            except InputError as error:
                errors.append(error)
        else:
            # That integers were refused is seldom the news.
            raise errors[-1 if self.input.values.dtype == np.uint8 else 0]
        self.plain = array_in(outputs, 1, says_which=True) if self.reads_array else outputs
        if self._form is scaled_channels_first:
            warn(
                "the model was given the picture as channels first, from 0 to 1, neither resized "
                "nor normalised; if it expects otherwise, pass as x the tensor that you give it"
            )
        elif errors and self.input.values.dtype == np.uint8 and self.input.values.max() > 1:
            warn(
                f"the model does not take uint8, so it was given x as {self.dtype}, from 0 to 255; "
                "if it expects another range, convert x as you do for the model"
            )

    def _keeps_rows_apart(self, outputs: Any) -> bool:
        if isinstance(self.model, FastForward) or self._ends_with_plain(outputs):
            return True
        with borrowed(self):
            is_random = not self._ends_with_plain(self(self.whole()))
        if is_random:
            warn(
                "the model answers the same input differently each time, which adds noise to "
                "the map; it may keep a state, or call dropout without training=self.training"
            )
        else:
            warn(f"the model mixes the inputs of a batch, so it gets one at a time; {WRAP_IT}")
        return is_random

    def _ends_with_plain(self, outputs: Any) -> bool:
        is_half = any(one.dtype in HALF for one in self.parameters()) or self.dtype in HALF
        is_coarse = is_half or self.device.type != "cpu" or torch.is_autocast_enabled("cpu")
        return ends_with(outputs, self.plain, LOW_PRECISION_TOLERANCE if is_coarse else TOLERANCE)

    def _reach(self, modules: list[nn.Module]) -> None:
        for module in modules:
            if module not in set(self.modules()):
                self.reached.append(module)


def _with_input(
    model: Any, x: Any, settings: Settings, targets: Sequence[Any]
) -> tuple[Any, Input]:
    """The model to call, and `x` as numbers, by the type of `x`."""
    fill, wants_tensors = settings.fill, isinstance(model, nn.Module | FastForward)
    pil = sys.modules.get("PIL.Image")  # Whoever has a picture has imported it.
    if pil and isinstance(x, pil.Image):
        return model, picture_input(x, fill, wants_tensors)
    if is_row(x):
        if fill is None and settings.chosen_estimator(has_named_parts=True) == "adaptive":
            raise InputError(
                "a table's row needs a reference, since zero is no usual value for a column; pass "
                "the whole table, or another row, as fill="
            )
        return model, row_input(x, fill, wants_tensors)
    is_span = writes_text(model) and settings.loss is None and settings.output is None
    has_tokens = text.is_transformer(model) and model.main_input_name == "input_ids"
    if is_array(x) and (is_span or (has_tokens and not torch.as_tensor(x).is_floating_point())):
        has_batch_axis = x.ndim > 1 and len(x) == 1
        x = {model.main_input_name: x if has_batch_axis else x[None]}
    if not isinstance(x, str | Mapping):
        return model, array_input(x, fill, wants_tensors)
    tokenizer = settings.tokenizer
    if tokenizer is None and (is_span or has_tokens):
        tokenizer = text.tokenizer_of(model)
    if not isinstance(x, str):
        given = text.token_input(x, fill, wants_tensors, tokenizer)
    elif tokenizer is None and has_tokens:
        raise InputError("x is text, and the model's tokenizer is not on disk; pass tokenizer=")
    elif tokenizer is None:
        return model, text.string_input(x, fill)
    else:
        given = text.tokenized_input(x, fill, tokenizer, model, may_cut=not is_span)
    # The paper's estimator masks with zero, also the ids that the user made.
    is_ours = isinstance(x, str) or settings.chosen_estimator(has_named_parts=True) == "adaptive"
    if fill is None and tokenizer is not None and given.kind == "text" and is_ours:
        given = text.with_blank_fill(given, tokenizer)
    if is_span:
        model = SpanLikelihood(model, given, tokenizer, targets)
        return model, model.input
    return model, given


def _repeated(value: Any, rows: int) -> Any:
    """Further inputs, with each array that is a batch of one repeated along the batch."""
    if not is_array(value):
        return with_parts(
            value, {key: _repeated(one, rows) for key, one in parts_of(value).items()}
        )
    if value.shape[:1] != (1,):
        return value
    return torch.cat([value] * rows) if isinstance(value, Tensor) else np.repeat(value, rows, 0)


def _failure_message(error: Exception, given: Input) -> str:
    lines = str(error).strip().splitlines() or [""]
    cause = lines[-1] if "TorchScript" in str(error) else lines[0]
    lacks_input = isinstance(error, TypeError) and "missing" in cause
    advice = "Give its further inputs with args= or kwargs=" if lacks_input else given.advice
    return (
        f"the model fails on a batch of shape {(1, *given.values.shape)}: "
        f"{type(error).__name__}: {cause[:300].rstrip('.')}. {advice}; {WRAP_IT}"
    )
