"""Train a model on a task, repeatably, in a run that survives being killed."""

import json
import math
import os
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from experiments.config.recipe import Recipe
from experiments.training.step import Learner, prepared
from mupax.errors import InputError
from mupax.isolation import seeded_globals
from mupax.versions import version
from tasks.dataset import Sample
from tasks.digests import digest, weights_digest
from tasks.objective import Objective
from tasks.progress import notify, track

MOST_WORKERS = 8
# The state is saved no oftener than this allows: ConvNeXt-XLarge's 5.6 GB every nine minutes.
SAVED_BYTES_PER_SECOND = 10e6

Batch = tuple[Tensor, Tensor, int]
"""Inputs, labels, and a seed for dropout."""


@version(1)
def train(
    model: nn.Module, objective: Objective, recipe: Recipe, device: torch.device, resume_path: Path
) -> None:
    """Leave the model on the device, in eval mode, with the weights of its best epoch.

    The best epoch has the lowest loss on the validation split (the training split if there is
    none), masked as often as the training samples are. The test split is never read.

    The state goes to `resume_path` between epochs, and a later call goes on from there. The
    caller deletes that file once it has saved the model.
    """
    dataset = objective.dataset
    if not dataset.train:
        raise InputError(f"{dataset.name} has no training samples")
    recipe.check(dataset.shape[1:], landmarks=np.ndim(dataset.train[0].label) > 0)
    if recipe.balanced and np.ndim(dataset.train[0].label):
        raise InputError("task.train.balanced is for classes, but this task has landmarks")
    state = _State(digest(repr(recipe), dataset.digest, weights_digest(model.state_dict())))
    with prepared(model, recipe, device):
        learner = Learner(model, objective, recipe, device)
        state.restore(resume_path, learner)
        total = (recipe.epochs - state.epochs_done) * _batch_count(dataset.train, recipe)
        for _ in track(_steps(learner, state, resume_path), "Training", total):
            pass
        model.load_state_dict(state.best)


def _steps(learner: Learner, state: "_State", resume_path: Path) -> Iterator[None]:
    """Run the remaining epochs, and yield after each batch."""
    recipe, objective = learner.recipe, learner.objective
    count, saved_at = _batch_count(objective.dataset.train, recipe), time.monotonic()
    for epoch in range(state.epochs_done, recipe.epochs):
        # Seeded by the epoch, so that no generator's state has to be saved.
        generator = np.random.default_rng([recipe.seed, epoch + 1])
        samples = _epoch(objective.dataset.train, recipe, generator)
        order = np.array_split(generator.permutation(len(samples)), count)
        batches = [[samples[index] for index in indices] for indices in order]
        learner.objective = objective.unweighted() if recipe.balanced else objective
        loader = _loader(batches, learner, generator, training=True)
        for step, (inputs, labels, seed) in enumerate(loader):
            with seeded_globals(seed):
                learner.step(inputs, labels, (epoch * count + step + 0.5) / (recipe.epochs * count))
            yield
        learner.objective = objective
        state.finish_epoch(_validation_loss(learner), learner.model)
        # The best weights, the latest, and two moments.
        size = 4 * sum(tensor.nbytes for tensor in state.best.values())
        if time.monotonic() - saved_at >= size / SAVED_BYTES_PER_SECOND:
            state.save(resume_path, learner)
            saved_at = time.monotonic()


def _epoch(
    samples: Sequence[Sample], recipe: Recipe, generator: np.random.Generator
) -> Sequence[Sample]:
    if not recipe.balanced:
        return samples
    labels = np.array([sample.label for sample in samples])
    classes, counts = np.unique(labels, return_counts=True)
    members = (generator.permutation(np.flatnonzero(labels == label)) for label in classes)
    return [samples[index] for indices in members for index in indices[: counts.min()]]


def _batch_count(samples: Sequence[Sample], recipe: Recipe) -> int:
    return math.ceil(len(_epoch(samples, recipe, np.random.default_rng(0))) / recipe.batch_size)


def _validation_loss(learner: Learner) -> float:
    size, dataset = learner.recipe.batch_size, learner.objective.dataset
    samples = dataset.validation or dataset.train
    generator = np.random.default_rng([learner.recipe.seed, 0])  # The same masks in every epoch.
    batches = [samples[start : start + size] for start in range(0, len(samples), size)]
    loader = _loader(batches, learner, generator, training=False)
    return sum(learner.loss(x, labels) * len(x) for x, labels, _ in loader) / len(samples)


def _loader(
    batches: Sequence[Sequence[Sample]],
    learner: Learner,
    generator: np.random.Generator,
    training: bool,
) -> DataLoader[Batch]:
    """On a CPU the batches draw from `generator` in turn. For a GPU, workers prepare them side by
    side, so each has a generator of its own, and the number of workers changes nothing."""
    is_cpu = learner.device.type == "cpu"
    generators = [generator] * len(batches) if is_cpu else generator.spawn(len(batches))
    workers = 0
    if not is_cpu and sys.platform == "linux":  # Elsewhere each would import torch in every epoch.
        workers = min(MOST_WORKERS, len(os.sched_getaffinity(0)), len(batches) - 1)
    return DataLoader(
        _Batches(batches, generators, learner.recipe, training),
        batch_size=None,
        num_workers=workers,
        multiprocessing_context="fork" if workers else None,
        generator=torch.Generator(),  # Or it would draw from the global one.
    )


@dataclass
class _Batches(Dataset[Batch]):
    """Masked, and for `training` varied too."""

    batches: Sequence[Sequence[Sample]]
    generators: Sequence[np.random.Generator]
    recipe: Recipe
    training: bool

    def __len__(self) -> int:
        return len(self.batches)

    def __getitem__(self, index: int) -> Batch:
        generator, inputs, labels = self.generators[index], [], []
        for sample in self.batches[index]:
            x, label = sample.load(), np.asarray(sample.label)
            if self.training:
                x, label = self.recipe.vary(x, label, generator)
            inputs.append(self.recipe.mask(x, generator))
            labels.append(label.astype(np.float32 if label.ndim else np.int64))
        seed = int(generator.integers(2**32)) if self.training else 0
        return torch.from_numpy(np.stack(inputs)), torch.from_numpy(np.stack(labels)), seed


@dataclass
class _State:
    """What a run needs to go on after a kill.

    Attributes:
        run: A hash of what is being trained. Another run's file is never resumed.
        best: The weights with the lowest validation loss so far, on the CPU.
    """

    run: str
    epochs_done: int = 0
    best_loss: float = math.inf
    best: dict[str, Tensor] = field(default_factory=dict)

    def finish_epoch(self, loss: float, model: nn.Module) -> None:
        self.epochs_done += 1
        if not math.isfinite(loss):
            raise InputError(
                f"training diverged: the validation loss is {loss} after epoch {self.epochs_done}; "
                "try a lower task.train.learning_rate"
            )
        if loss < self.best_loss:
            self.best_loss, self.best = loss, host_copy(model)

    def save(self, path: Path, learner: Learner) -> None:
        sections = {"best": self.best, "model": host_copy(learner.model)}
        for index, moments in learner.optimiser.state_dict()["state"].items():
            sections[f"optimiser{index}"] = moments
        tensors = {
            f"{section}/{name}": tensor.cpu().contiguous()
            for section, members in sections.items()
            for name, tensor in members.items()
        }
        facts = json.dumps(
            {
                "run": self.run,
                "epochs_done": self.epochs_done,
                "best_loss": self.best_loss,
                "micro_batch": learner.micro_batch,
                "scaler": learner.scaler.state_dict(),
            }
        )
        checksum = digest(facts, weights_digest(tensors))
        path.parent.mkdir(parents=True, exist_ok=True)
        try:  # It renames a file of its own into place. `save` would hold the gigabytes twice.
            save_file(tensors, path, {"facts": facts, "checksum": checksum})
        except SafetensorError as error:
            raise OSError(f"cannot write {path}: {error}") from error

    def restore(self, path: Path, learner: Learner) -> None:
        """Take up the saved run, if the file is there, whole, and of this run."""
        if not path.exists():
            return
        try:
            tensors, metadata = read_tensors(path)
            if digest(metadata.get("facts"), weights_digest(tensors)) != metadata.get("checksum"):
                raise ValueError("its checksum does not match")
        except (OSError, SafetensorError, ValueError) as error:
            notify(f"The training state {path} is damaged ({error}); training starts again")
            return
        facts = json.loads(metadata["facts"])
        if facts["run"] != self.run:
            notify(f"The training state {path} belongs to another run; training starts again")
            return
        sections: dict[str, dict[str, Tensor]] = {}
        for key, tensor in tensors.items():
            section, name = key.split("/", 1)
            sections.setdefault(section, {})[name] = tensor
        self.epochs_done, self.best_loss = facts["epochs_done"], facts["best_loss"]
        self.best = {name: tensor.clone() for name, tensor in sections["best"].items()}
        learner.micro_batch = facts["micro_batch"]
        learner.model.load_state_dict(sections["model"])
        if facts["scaler"]:
            learner.scaler.load_state_dict(facts["scaler"])
        weights = [weight for group in learner.optimiser.param_groups for weight in group["params"]]
        for index, weight in enumerate(weights):
            for name, saved in sections.get(f"optimiser{index}", {}).items():
                # In the weight's layout, as before the kill: the layout can change the rounding.
                like = saved if name == "step" else weight
                learner.optimiser.state[weight][name] = torch.empty_like(like).copy_(saved)
        notify(f"Resuming training after epoch {self.epochs_done}")


def host_copy(model: nn.Module) -> dict[str, Tensor]:
    """Its state as safetensors takes it: contiguous, and with no memory shared."""
    return {
        name: tensor.to("cpu", copy=True).contiguous()
        for name, tensor in model.state_dict().items()
    }


def read_tensors(path: Path) -> tuple[dict[str, Tensor], dict[str, str]]:
    """With the file's metadata."""
    with safe_open(path, framework="pt") as file:
        names = file.keys()
        return {name: file.get_tensor(name) for name in names}, file.metadata() or {}
