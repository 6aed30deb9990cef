"""A model with its optimiser on a device: one batch at a time, in as many parts as memory needs."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from fnmatch import fnmatchcase
from typing import Any

import torch
from torch import Tensor, nn

from experiments.config.devices import mixed_dtype
from experiments.config.recipe import Recipe
from mupax.errors import InputError
from mupax.fast.memory import is_out_of_memory, may_be_out_of_memory
from tasks.objective import Objective
from tasks.progress import notify

MAX_GRADIENT_NORM = 5.0


class Learner:
    """Takes optimiser steps and measures losses. Use it inside `prepared`."""

    def __init__(
        self, model: nn.Module, objective: Objective, recipe: Recipe, device: torch.device
    ) -> None:
        self.model, self.objective, self.recipe, self.device = model, objective, recipe, device
        self.micro_batch = recipe.batch_size
        self.optimiser = _optimiser(model, recipe)
        self._frozen = _frozen_modules(model, recipe)
        self._dtype = mixed_dtype(device, recipe.precision)
        # Only float16 is so narrow that small gradients vanish.
        self.scaler = torch.amp.GradScaler("cuda", enabled=self._dtype == torch.float16)

    def step(self, inputs: Tensor, labels: Tensor, progress: float) -> None:
        """Learn from one batch, at the rate for that share of the run."""
        self.model.train()
        for module in self._frozen:
            module.eval()

        def accumulate() -> None:
            self.optimiser.zero_grad()
            for loss in self._losses(inputs, labels):
                self.scaler.scale(loss).backward()

        self._within_memory(accumulate, len(inputs))
        for group in self.optimiser.param_groups:
            group["lr"] = self.recipe.rate(progress) * group["factor"]
        self.scaler.unscale_(self.optimiser)
        nn.utils.clip_grad_norm_(self.model.parameters(), MAX_GRADIENT_NORM)
        self.scaler.step(self.optimiser)
        self.scaler.update()
        self.optimiser.zero_grad()

    @torch.no_grad()
    def loss(self, inputs: Tensor, labels: Tensor) -> float:
        """The mean loss of a batch, in eval mode."""
        self.model.eval()
        return self._within_memory(lambda: float(sum(self._losses(inputs, labels))), len(inputs))

    def _losses(self, inputs: Tensor, labels: Tensor) -> Iterator[Tensor]:
        """Each micro-batch's share of the batch's mean loss."""
        parts = -(-len(inputs) // self.micro_batch)
        for x, y in zip(inputs.tensor_split(parts), labels.tensor_split(parts), strict=True):
            with self._autocast():
                outputs = self.model(x.to(self.device, memory_format=_layout(x, self.device)))
            yield self.objective.training_loss(outputs, y.to(self.device)) * (len(x) / len(inputs))

    def _autocast(self) -> AbstractContextManager[Any]:
        return torch.autocast(self.device.type, self._dtype) if self._dtype else nullcontext()

    def _within_memory(self, work: Callable[[], Any], batch: int) -> Any:
        while True:
            try:
                return work()
            except RuntimeError as error:
                if not may_be_out_of_memory(error):
                    raise
                size, cause = min(self.micro_batch, batch), _first_line(error)
                if size == 1:
                    advice = "Check that torch's CUDA libraries match, and that the GPU is free"
                    if is_out_of_memory(error):
                        advice = "Choose another device, a smaller model or smaller inputs"
                    raise InputError(
                        f"{self.device} cannot train on even one sample ({cause}). {advice}"
                    ) from error
            # Out here, the traceback no longer holds the failed pass's tensors.
            self.micro_batch = size // 2
            notify(f"Now training on {self.micro_batch} sample(s) at a time ({cause})")


@contextmanager
def prepared(model: nn.Module, recipe: Recipe, device: torch.device) -> Iterator[None]:
    """Move, lay out and freeze a model for training; leave it contiguous, thawed, in eval mode."""
    frozen = [
        parameter
        for module in _frozen_modules(model, recipe)
        for parameter in module.parameters()
        if parameter.requires_grad
    ]
    try:
        model.to(device)
        for parameter in frozen:
            parameter.requires_grad_(False)
        for parameter in model.parameters():
            parameter.data = parameter.data.to(memory_format=_layout(parameter, device))
        with _deterministic() if device.type == "cuda" else nullcontext():
            yield
    except (RuntimeError, MemoryError) as error:
        if not is_out_of_memory(error):
            raise
        raise InputError(
            f"{device} has too little memory for the model's weights, their gradients and the "
            f"optimiser's state ({_first_line(error)}). Choose another device or a smaller model, "
            "or freeze layers with task.train.frozen"
        ) from error
    finally:
        model.zero_grad()
        for parameter in frozen:
            parameter.requires_grad_(True)
        model.eval()
    # Not after a failure, when there may be no memory for it.
    for parameter in model.parameters():
        parameter.data = parameter.data.clone(memory_format=torch.contiguous_format)


@contextmanager
def _deterministic() -> Iterator[None]:
    """An operator that has no such kernel still runs, and torch names it in a warning."""
    was_on = torch.are_deterministic_algorithms_enabled()
    only_warned = torch.is_deterministic_algorithms_warn_only_enabled()
    torch.use_deterministic_algorithms(True, warn_only=only_warned or not was_on)
    try:
        yield
    finally:
        torch.use_deterministic_algorithms(was_on, warn_only=only_warned)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _layout(tensor: Tensor, device: torch.device) -> torch.memory_format:
    """Channels-last, which is faster, except on MPS, where its backward passes are unreliable."""
    layouts = {4: torch.channels_last, 5: torch.channels_last_3d} if device.type != "mps" else {}
    return layouts.get(tensor.ndim, torch.contiguous_format)


def _frozen_modules(model: nn.Module, recipe: Recipe) -> list[nn.Module]:
    frozen = []
    for pattern in recipe.frozen:
        found = [part for name, part in model.named_modules() if fnmatchcase(name, str(pattern))]
        if not found:
            raise InputError(f"task.train.frozen: no module of the model matches {pattern!r}")
        frozen += found
    return frozen


def _optimiser(model: nn.Module, recipe: Recipe) -> torch.optim.Optimizer:
    members: dict[tuple[float, float], list[nn.Parameter]] = {}
    for name, parameter in model.named_parameters():
        if parameter.requires_grad:
            factor = recipe.backbone_rate if name.startswith("backbone.") else 1.0
            decay = recipe.weight_decay if parameter.ndim > 1 else 0.0
            members.setdefault((factor, decay), []).append(parameter)
    if not members:
        raise InputError("task.train.frozen leaves no weights to train")
    groups = [
        {"params": parameters, "factor": factor, "weight_decay": decay}
        for (factor, decay), parameters in members.items()
    ]
    # A step on all weights at once needs another copy of them, and cannot be tried again.
    if recipe.optimiser == "rmsprop":
        return torch.optim.RMSprop(groups, alpha=0.9, foreach=False)
    return torch.optim.AdamW(groups, foreach=False)
