"""Named losses. Each takes a batch of outputs and one target, and returns one number per row."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.errors import InputError
from mupax.structures import only_row

Loss = Callable[[Any, Any], Any]

_LABELS_NEEDED = "target must be a label's index, or hold a 0 or 1 for every label"
_PROBABILITIES_NEEDED = "loss='log_loss' needs probabilities; for logits use 'cross_entropy'"
_SIGMOID_NEEDED = "loss='dice' needs probabilities; end the model with a sigmoid"


def cross_entropy(outputs: Any, target: Any) -> Tensor:
    """For logits and a class index. A single column is read as the logit of class 1."""
    logits = _class_columns(outputs, other_class=torch.zeros_like)
    # The usual log-softmax rounds every confident row to 0, and masks could not be ranked.
    return torch.nn.functional.softplus(-log_odds(logits, class_index(target, logits.shape[1])))


def log_odds(logits: Tensor, index: int) -> Tensor:
    """Of one class against all others."""
    others = torch.cat([logits[:, :index], logits[:, index + 1 :]], dim=1)
    return logits[:, index] - others.logsumexp(dim=1)


def binary_cross_entropy(outputs: Any, target: Any) -> Tensor:
    """For independent logits, and one label's index or a 0 or 1 for every label.

    A single column is read as the logit of class 1, and the target as the class.
    """
    if np.ndim(target) > 0:
        logits, wanted = _rows_and_goal(outputs, target)
        each = torch.nn.functional.binary_cross_entropy_with_logits(
            logits, wanted.expand_as(logits), reduction="none"
        )
        return _valid_if((wanted >= 0) & (wanted <= 1), each.mean(dim=1), _LABELS_NEEDED)
    logits = _class_columns(outputs, other_class=torch.neg)
    return torch.nn.functional.softplus(-logits[:, class_index(target, logits.shape[1])])


def log_loss(outputs: Any, target: Any) -> Tensor:
    """For probabilities and a class index. A single column is read as that of class 1."""
    probabilities = _class_columns(outputs, other_class=lambda column: 1 - column)
    losses = -probabilities[:, class_index(target, probabilities.shape[1])].clamp(0, 1).log()
    outside = (probabilities < -1e-5) | (probabilities > 1 + 1e-5)
    return _valid_if(~outside, losses, _PROBABILITIES_NEEDED)


def mse(outputs: Any, target: Any) -> Tensor:
    """Mean squared difference from a target shaped like one output."""
    rows, goal = _rows_and_goal(outputs, target)
    return (rows - goal).square().mean(dim=1)


def mae(outputs: Any, target: Any) -> Tensor:
    """Mean absolute difference from a target shaped like one output."""
    rows, goal = _rows_and_goal(outputs, target)
    return (rows - goal).abs().mean(dim=1)


def dice(outputs: Any, target: Any) -> Tensor:
    """One minus the soft Dice overlap of probabilities with a target shaped like one output."""
    rows, goal = _rows_and_goal(outputs, target)
    total = (rows.square() + goal.square()).sum(dim=1)
    # Equal to 1 - 2 <rows, goal> / total, and 0 for two empty masks.
    losses = (rows - goal).square().sum(dim=1) / total.clamp_min(torch.finfo(total.dtype).tiny)
    return _valid_if(~((rows.min() < 0) | (goal.min() < 0)), losses, _SIGMOID_NEEDED)


def confidence(losses: Tensor) -> Tensor:
    """`exp(-loss)`, in [0, 1]. For a classifier, the probability of the target.

    In double precision, or a confident model's would all round to 1. MPS has none, and so its
    losses come to the CPU.
    """
    return torch.exp(-(losses.cpu() if losses.is_mps else losses).double())


NAMED: dict[str, Loss] = {
    "cross_entropy": cross_entropy,
    "binary_cross_entropy": binary_cross_entropy,
    "log_loss": log_loss,
    "mse": mse,
    "mae": mae,
    "dice": dice,
}
CLASS_LOSSES = (cross_entropy, binary_cross_entropy, log_loss)


def resolve_loss(loss: str | Loss | None) -> Loss:
    if loss is None:
        return cross_entropy
    if callable(loss):
        return loss
    if not isinstance(loss, str) or loss not in NAMED:
        raise InputError(f"loss must be a function or one of {', '.join(NAMED)}; got {loss!r}")
    return NAMED[loss]


def own_target(outputs: Any, loss: Loss) -> Any:
    """The target that stands for a batch of one output: its class, or else the output itself."""
    if loss in CLASS_LOSSES:
        other = (lambda column: 1 - column) if loss is log_loss else torch.zeros_like
        columns = _class_columns(outputs, other)
        if len(columns) != 1:
            raise InputError(
                f"the model gives {len(columns)} rows for a batch of one; it must keep the batch "
                "axis, which squeeze() drops"
            )
        return int(columns.argmax())
    return only_row(outputs)


def _floats(values: Any, what: str) -> Tensor:
    try:
        tensor = values if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"a named loss needs {what} as one array of numbers, got a {type(values).__name__}; "
            "pass a function as `loss`"
        ) from error
    return tensor if tensor.dtype == torch.float64 else tensor.float()


def _valid_if(valid: Tensor, losses: Tensor, complaint: str) -> Tensor:
    """On a GPU the losses turn NaN instead, since asking would make the host wait every batch."""
    if not losses.is_cpu:
        return torch.where(valid.all(), losses, torch.nan)
    if not valid.all():
        raise InputError(complaint)
    return losses


def _class_columns(outputs: Any, other_class: Callable[[Tensor], Tensor]) -> Tensor:
    columns = _floats(outputs, "the model's output")
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2:
        raise InputError(
            f"a class loss needs outputs shaped (batch, classes), got {tuple(columns.shape)}; "
            "pass loss='mse' or a function"
        )
    return torch.cat([other_class(columns), columns], dim=1) if columns.shape[1] == 1 else columns


def class_index(target: Any, classes: int) -> int:
    try:
        index = operator.index(target)
    except TypeError:
        index = -1
    if not 0 <= index < classes:
        raise InputError(f"target must be a class index from 0 to {classes - 1}, got {target!r}")
    return index


def _rows_and_goal(outputs: Any, target: Any) -> tuple[Tensor, Tensor]:
    rows = _floats(outputs, "the model's output")
    goal = _floats(target, "the target")
    goal = goal.to(rows, non_blocking=rows.is_cuda)  # Or the host would wait for every batch.
    if goal.numel() != 1 and goal.squeeze().shape != rows[0].squeeze().shape:
        raise InputError(
            f"target has shape {tuple(goal.shape)}, but one output has {tuple(rows.shape[1:])}"
        )
    return rows.reshape(len(rows), -1), goal.reshape(-1)
