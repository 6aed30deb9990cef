"""Which number is explained: the output that the target names, its log-odds, or a loss."""

import difflib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax import losses
from mupax.errors import InputError, warn
from mupax.models.bound import BoundModel
from mupax.models.generation import SpanLikelihood
from mupax.models.text import is_transformer
from mupax.structures import HALF, as_array

LOSS_OF_PROBLEM = {"multi_label_classification": "binary_cross_entropy", "regression": "mse"}
# Steps of autograd that only move numbers about.
MOVES = ("Select", "Slice", "Index", "View", "Reshape", "Squeeze", "Unsqueeze", "ToCopy", "Clone")


@dataclass(frozen=True)
class Target:
    """One thing to explain.

    Attributes:
        value: A class, an output's index, or what the loss compares outputs with.
        loss: From a batch of outputs to a number for each row. Lower is better.
        quantity: What that is: a "loss", or minus the "output", "log-odds" or "log-likelihood".
        name: The class's label, or the text, if known.
        chance: For a class loss, the confidence `exp(-loss)` of a guess.
        column: The output that holds the class's logit, or the one predicted number.
    """

    value: Any
    loss: Callable[[Any], Any]
    quantity: str = "loss"
    name: str | None = None
    chance: float | None = None
    column: int | None = None


class OutputReader:
    """Makes targets for one model. `probed` holds its outputs for a few masked inputs."""

    def __init__(
        self, bound: BoundModel, loss: str | losses.Loss | None, is_adaptive: bool, probed: Any
    ) -> None:
        self._bound, self._stated, self._is_adaptive, self.probed = bound, loss, is_adaptive, probed
        self._owner = getattr(bound.model, "__self__", bound.model)
        plain = bound.plain
        is_array = bound.reads_array and plain is not None
        self.columns = plain[0].numel() if is_array and _could_be_classes(plain) else None
        self._labels = self._known_labels() if self.columns else []

    def target(self, wanted: Any, position: int = 0) -> Target:
        """`position` is its place among the targets that the model was bound with."""
        model, stated = self._bound.model, self._stated
        if isinstance(model, SpanLikelihood):
            text = model.spans[position].text
            return Target(None, lambda outputs: -outputs[:, position], "log-likelihood", text)
        if self._is_adaptive and stated in (None, "cross_entropy"):
            return self._output(wanted)
        loss = losses.resolve_loss(stated or self._declared_loss(wanted))
        if loss in losses.CLASS_LOSSES and self._bound.reads_array:
            return self._class_loss(loss, wanted)
        value = losses.own_target(self._bound.plain, loss) if wanted is None else wanted
        placed = self._placed(value)
        # A loss against the model's own answer has no slope there, but one predicted number has.
        column = 0 if self.columns == 1 else None
        return Target(value, lambda outputs: loss(outputs, placed), column=column)

    def _output(self, wanted: Any) -> Target:
        """The output itself, or its log-odds if the model is known to choose one class."""
        if isinstance(wanted, tuple):
            return self._entry(wanted)
        self._require_columns()
        is_probability, is_one_column = self._sum_to_one(), self.columns == 1
        if is_one_column and not (self._labels or self._stated):
            if wanted is not None and self._index(wanted) not in (0, 1):
                raise InputError(f"the model has one output, so leave out target={wanted!r}")
            return Target(None, lambda outputs: -_finite(_floats(outputs)[:, 0]), "output")

        def logits(outputs: Tensor) -> Tensor:
            columns = _floats(outputs).log() if is_probability else _finite(_floats(outputs))
            return torch.cat([torch.zeros_like(columns), columns], 1) if is_one_column else columns

        own = logits(self._bound.plain)
        index = int(own.argmax()) if wanted is None else self._index(wanted)
        index = losses.class_index(index, own.shape[1])
        value, name = self._label(index)
        # In a classifier written as [0, s], only the other column says anything of class 0.
        is_blank = self.columns == 2 and not _floats(self.probed)[:, index].any()
        is_known = is_probability or self._sum_to_one(logarithms=True) or self._chooses_one_class()
        if is_known or is_one_column or is_blank or self._stated:
            column = None if is_probability or is_one_column or is_blank else index
            return Target(
                value,
                lambda out: -losses.log_odds(logits(out), index),
                "log-odds",
                name,
                None,
                column,
            )
        return Target(value, lambda outputs: -logits(outputs)[:, index], "output", name)

    def _entry(self, place: tuple[int, ...]) -> Target:
        """As in Captum, a tuple names one entry of an output with several axes."""
        plain, entry = self._bound.plain, (slice(None), *place)
        with suppress(IndexError, TypeError):
            if plain[entry].ndim == 1:
                return Target(place, lambda outputs: -_finite(outputs[entry].float()), "output")
        raise InputError(
            f"target={place} is no entry of an output of shape {tuple(plain.shape[1:])}"
        )

    def _class_loss(self, loss: losses.Loss, wanted: Any) -> Target:
        self._require_columns()
        assert self.columns
        gives = "" if loss is losses.log_loss else self._probabilities_given()
        if gives in ("independent", "log") and self.columns > 1:
            loss = losses.binary_cross_entropy

        def read(outputs: Tensor) -> Tensor:
            columns = _floats(outputs)
            if gives in ("", "log"):
                return columns - _log(-columns.expm1()) if gives else columns
            return _log(columns) if gives == "exclusive" else _log(columns) - _log(1 - columns)

        if wanted is None:
            index = losses.own_target(read(self._bound.plain), loss)
            if self.columns == 1 and not self._labels and index == 0:
                index = self._class_of_one_low_column()
        elif np.ndim(wanted) and np.shape(wanted) != (1,):  # A 0 or 1 for every label.
            placed = self._placed(wanted)
            return Target(wanted, lambda outputs: loss(read(outputs), placed), chance=0.5)
        else:
            index = losses.class_index(self._index(wanted), max(2, self.columns))
        chance = 1 / max(2, self.columns if loss is losses.cross_entropy else 2)
        value, name = self._label(index)
        return Target(value, lambda outputs: loss(read(outputs), index), "loss", name, chance)

    def _class_of_one_low_column(self) -> int:
        """Whoever picks one class out of many asks for that class, though it is below one half."""
        if isinstance(self._bound.output, int):
            return 1
        step, columns = self._last_step
        if "Softmax" in step:
            return int(columns > 2)
        if columns > 1:
            warn(
                f"the output is one of {columns} columns and says no, so the map shows what speaks "
                "against it; pass target=1 for what speaks for it, or else target=0"
            )
        return 0

    def _probabilities_given(self) -> str:
        """For a loss that reads logits: "exclusive", "independent" or "log" ones, or else ""."""
        rows, stated, gives = _floats(self.probed), self._stated, ""
        if not self.probed.is_floating_point():
            if stated is None:
                warn("the model returns whole numbers, which are read as logits; see loss=")
        elif self._sum_to_one():
            gives = "exclusive"
        elif _within_unit_range(rows) and self._last_step[0].startswith(("Sigmoid", "Softmax")):
            gives = "independent"
        elif _within_unit_range(rows):
            if stated is None and not self._last_step[0].startswith(("Addmm", "Convolution")):
                warn(
                    "the outputs lie in [0, 1] and are read as logits, but may be probabilities; "
                    "say which, with loss='log_loss' or 'cross_entropy'"
                )
        elif (rows <= 0).all() and not self._sum_to_one(logarithms=True):
            gives = "log" if self._last_step[0].startswith(("LogSigmoid", "LogSoftmax")) else ""
        if gives and stated == "cross_entropy":
            warn("loss='cross_entropy' reads logits, but the model gives probabilities")
            return ""
        return gives

    def _sum_to_one(self, logarithms: bool = False) -> bool:
        rows, rounding = _floats(self.probed), 2e-2 if self.probed.dtype in HALF else 1e-3
        rows = rows.exp() if logarithms else rows
        sums_to_one = bool(((rows.sum(dim=1) - 1).abs() < rounding).all())
        return rows.shape[1] > 1 and sums_to_one and _within_unit_range(rows)

    @cached_property
    def _last_step(self) -> tuple[str, int]:
        """Autograd's name for the step that made the outputs, and its number of columns."""
        with suppress(Exception), torch.inference_mode(False), torch.enable_grad():
            x = self._bound.whole()
            step = self._bound(x.requires_grad_(x.is_floating_point()).clone()).grad_fn
            while step.name().startswith(MOVES):
                step = step.next_functions[0][0]
            shape = step._input_metadata[0].shape
            return step.name(), shape[1] if len(shape) == 2 else 1
        return "", 0

    def _chooses_one_class(self) -> bool:
        if is_transformer(self._owner) and "Classification" in type(self._owner).__name__:
            return self._owner.config.problem_type in (None, "single_label_classification")
        return False

    def _declared_loss(self, wanted: Any) -> str | None:
        """From a Transformers config, or for a scikit-learn regressor that is given no class."""
        if wanted is None:
            with suppress(AttributeError):
                return (
                    "mse" if self._owner.__sklearn_tags__().estimator_type == "regressor" else None
                )
        config = getattr(self._owner, "config", None)
        return LOSS_OF_PROBLEM.get(str(getattr(config, "problem_type", None)))

    def _known_labels(self) -> list[Any]:
        """From `classes_`, as in scikit-learn, or from a Transformers config."""
        by_index = getattr(getattr(self._owner, "config", None), "id2label", None) or {}
        labels = getattr(self._owner, "classes_", [by_index[key] for key in sorted(by_index)])
        # A single column speaks for the second of two classes, unless it holds the label itself.
        is_label = getattr(self._bound.model, "__name__", "") == "predict"
        is_pair = self.columns == 1 and self._bound.output is None and not is_label
        fits = len(labels) == (2 if is_pair else self.columns or 0) > 1
        return np.asarray(labels, dtype=object).tolist() if fits else []

    def _index(self, wanted: Any) -> Any:
        if not isinstance(wanted, str) and np.size(wanted) == 1:
            wanted = as_array(wanted).item()
        if self._labels:
            return label_index(self._labels, wanted)
        return int(wanted) if isinstance(wanted, str) and wanted.isdecimal() else wanted

    def _label(self, index: int) -> tuple[Any, str | None]:
        """What asks for this class again as a target, and its name."""
        if not self._labels:
            return index, None
        label = self._labels[index]
        return label if isinstance(label, Number) else index, str(label)

    def _require_columns(self) -> None:
        if self.columns is None:
            raise InputError(
                f"the model gives outputs of shape {tuple(self._bound.plain.shape[1:])}; pick one "
                "box, pixel or token with output=, or compare them all with loss='mse'"
            )

    def _placed(self, value: Any) -> Any:
        """An array goes to the outputs' device now, and not with every batch."""
        plain = self._bound.plain
        if not self._bound.reads_array or plain.is_cpu:
            return value
        dtype = torch.promote_types(plain.dtype, torch.float32)
        return torch.tensor(as_array(value), dtype=dtype).to(plain.device)


def label_index(labels: Sequence[Any], wanted: Any) -> int:
    """By label; by any of its names, in any case; or, where the labels are text, by index."""
    are_numbers = all(isinstance(label, Number) for label in labels)
    folded = str(wanted).casefold()
    tests: list[Callable[[Any], bool]] = [lambda label: label == wanted]
    if isinstance(wanted, str):
        tests.append(lambda label: wanted == str(label).partition(", ")[0])
        tests.append(lambda label: folded in [str(label).casefold(), *_names(label)])
    for test in tests:
        found = [index for index, label in enumerate(labels) if test(label)]
        if len(found) > 1:
            raise InputError(f"target {wanted!r} names the classes {found}; give an index")
        if found:
            return found[0]
    if not are_numbers and (folded.isdecimal() or not isinstance(wanted, str)):
        return losses.class_index(int(wanted) if folded.isdecimal() else wanted, len(labels))
    names = [name for label in labels for name in _names(label)]
    close = difflib.get_close_matches(folded, names, 1)
    hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(names[:10])}"
    raise InputError(f"the model has no class {wanted!r}; {hint}")


def _names(label: Any) -> list[str]:
    """ImageNet's labels are lists of synonyms."""
    return (f"{label:g}" if isinstance(label, float) else str(label)).casefold().split(", ")


def _could_be_classes(outputs: Tensor) -> bool:
    return sum(length > 1 for length in outputs.shape[1:]) <= 1


def _floats(outputs: Tensor) -> Tensor:
    columns = outputs.reshape(len(outputs), -1)
    return columns if columns.dtype == torch.float64 else columns.float()


def _finite(outputs: Tensor) -> Tensor:
    """An output of +inf is refused, as NaN is. One of -inf is the logarithm of a zero."""
    return outputs.masked_fill(outputs == torch.inf, torch.nan)


def _log(probabilities: Tensor) -> Tensor:
    return probabilities.clamp_min(torch.finfo(probabilities.dtype).tiny).log()


def _within_unit_range(outputs: Tensor) -> bool:
    return bool(((outputs >= 0) & (outputs <= 1)).all())
