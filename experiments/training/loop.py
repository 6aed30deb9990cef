"""Train a model on a task, repeatably, in a run that survives being killed."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from experiments.config.recipe import Recipe
from experiments.training.state import TrainingState
from experiments.training.step import Learner, prepared
from mupax.errors import InputError
from mupax.isolation import seeded_globals
from mupax.versions import version
from tasks.dataset import Sample
from tasks.digests import digest, weights_digest
from tasks.objective import Objective
from tasks.progress import track


@version(1)
def train(
    model: nn.Module, objective: Objective, recipe: Recipe, device: torch.device, resume_path: Path
) -> None:
    """Leave the model on the device, in eval mode, with the weights of its best epoch.

    The best epoch has the lowest loss on the validation split (the training split if there is
    none), masked as often as the training samples are. The test split is never read.

    The state goes to `resume_path` after each epoch, and a later call goes on from there. The
    caller deletes that file once it has saved the model.
    """
    dataset = objective.dataset
    if not dataset.train:
        raise InputError(f"{dataset.name} has no training samples")
    recipe.check(dataset.shape[1:], landmarks=np.ndim(dataset.train[0].label) > 0)
    if recipe.balanced and np.ndim(dataset.train[0].label):
        raise InputError("task.train.balanced is for classes, but this task has landmarks")
    state = TrainingState(digest(repr(recipe), dataset.digest, weights_digest(model.state_dict())))
    with prepared(model, recipe, device):
        learner = Learner(model, objective, recipe, device)
        state.restore(resume_path, learner)
        total = (recipe.epochs - state.epochs_done) * _batch_count(dataset.train, recipe)
        for _ in track(_steps(learner, state, resume_path), "Training", total):
            pass
        model.load_state_dict(state.best)


def _steps(learner: Learner, state: TrainingState, resume_path: Path) -> Iterator[None]:
    """Run the remaining epochs, and yield after each batch."""
    recipe, objective = learner.recipe, learner.objective
    batches = _batch_count(objective.dataset.train, recipe)
    for epoch in range(state.epochs_done, recipe.epochs):
        # Seeded by the epoch, so that no generator's state has to be saved.
        generator = np.random.default_rng([recipe.seed, epoch + 1])
        samples = _epoch(objective.dataset.train, recipe, generator)
        learner.objective = objective.unweighted() if recipe.balanced else objective
        for index, batch in enumerate(np.array_split(generator.permutation(len(samples)), batches)):
            inputs, labels = _load([samples[i] for i in batch], recipe, generator, vary=True)
            progress = (epoch * batches + index + 0.5) / (recipe.epochs * batches)
            with seeded_globals(int(generator.integers(2**32))):  # For dropout.
                learner.step(inputs, labels, progress)
            yield
        learner.objective = objective
        _finish_epoch(learner, state)
        state.save(resume_path, learner)


def _epoch(
    samples: Sequence[Sample], recipe: Recipe, generator: np.random.Generator
) -> Sequence[Sample]:
    if not recipe.balanced:
        return samples
    labels = np.array([sample.label for sample in samples])
    classes, counts = np.unique(labels, return_counts=True)
    members = (generator.permutation(np.flatnonzero(labels == one)) for one in classes)
    return [samples[index] for indices in members for index in indices[: counts.min()]]


def _finish_epoch(learner: Learner, state: TrainingState) -> None:
    loss = _validation_loss(learner)
    state.epochs_done += 1
    if not math.isfinite(loss):
        raise InputError(
            f"training diverged: the validation loss is {loss} after epoch {state.epochs_done}; "
            "try a lower task.train.learning_rate"
        )
    if loss < state.best_loss:
        state.best_loss = loss
        state.best = {
            name: tensor.to("cpu", copy=True) for name, tensor in learner.model.state_dict().items()
        }


def _validation_loss(learner: Learner) -> float:
    recipe, dataset = learner.recipe, learner.objective.dataset
    samples = dataset.validation or dataset.train
    generator = np.random.default_rng([recipe.seed, 0])  # The same masks in every epoch.
    total = 0.0
    for start in range(0, len(samples), recipe.batch_size):
        batch = samples[start : start + recipe.batch_size]
        total += learner.loss(*_load(batch, recipe, generator, vary=False)) * len(batch)
    return total / len(samples)


def _load(
    samples: Sequence[Sample], recipe: Recipe, generator: np.random.Generator, vary: bool
) -> tuple[Tensor, Tensor]:
    inputs, labels = [], []
    for sample in samples:
        x, label = sample.load(), np.asarray(sample.label)
        if vary:
            x, label = recipe.vary(x, label, generator)
        inputs.append(recipe.mask(x, generator))
        labels.append(label.astype(np.float32 if label.ndim else np.int64))
    return torch.from_numpy(np.stack(inputs)), torch.from_numpy(np.stack(labels))


def _batch_count(samples: Sequence[Sample], recipe: Recipe) -> int:
    return math.ceil(len(_epoch(samples, recipe, np.random.default_rng(0))) / recipe.batch_size)
