"""A task's weights: the user's own, those that ship, or trained once and kept in the store."""

import dataclasses
import json
import time
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import save
from torch import Tensor, nn

from experiments.config.extensions import ROOT
from experiments.config.job import TaskConfig
from experiments.store.keys import component_digest, identity
from experiments.store.store import Store, report_damage
from experiments.training.loop import host_copy, read_tensors, train
from mupax.errors import InputError
from mupax.files import atomic_write
from mupax.isolation import borrowed, seeded_globals
from tasks.data.pipeline.catalogue import check_class_order
from tasks.digests import digest, file_digest, weights_digest
from tasks.objective import Objective
from tasks.progress import notify

# Files of a store's models/, by the same names. So they serve only the same data and recipe.
SHIPPED = ROOT / "results" / "weights"


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    path: Path
    state: dict[str, Tensor]
    digest: str
    facts: dict[str, str]


def obtain_checkpoint(
    task: TaskConfig, objective: Objective, store: Store, device: torch.device
) -> Checkpoint:
    data = objective.dataset
    if task.checkpoint:
        try:
            checkpoint = _read(task.checkpoint)
        except (OSError, SafetensorError) as error:
            raise InputError(
                f"task.checkpoint: {task.checkpoint} cannot be read as safetensors ({error}). "
                "Pickled checkpoints are never loaded; save the model's state_dict with "
                "safetensors.torch.save_file"
            ) from error
        check_class_order(checkpoint.facts.get("classes"), data.names, task.checkpoint)
        return checkpoint
    if task.recipe.epochs and not data.train:
        raise InputError(
            f"{data.name} has only test samples, so nothing can be trained. Give trained weights "
            "as task.checkpoint=FILE, or set task.data.test_fraction below 1 with a train folder"
        )
    key = training_key(task, data.training_digest)
    with store.lock(key):  # Whoever comes second waits, and finds the weights.
        path = store.model_path(key)
        if not path.exists() and (shipped := _read_if_whole(SHIPPED / path.name)):
            notify(f"{task.name}: using the weights that ship with MuPAX, seed {task.recipe.seed}")
            return shipped
        return _read_if_whole(path) or _train_and_save(task, objective, path, device)


def frozen_model(task: TaskConfig, objective: Objective, checkpoint: Checkpoint) -> nn.Module:
    model = _build(task, objective, pretrained=False)
    try:
        model.load_state_dict(checkpoint.state)
    except RuntimeError as error:
        detail = " ".join(str(error).split())[:300]
        if "size mismatch" in detail and objective.kind == "classification":
            detail += " If the data lacks some of its classes, list all in task.data.class_names"
        raise InputError(f"{checkpoint.path} does not fit task.model: {detail}") from error
    return model.eval().requires_grad_(False)


def _build(task: TaskConfig, objective: Objective, pretrained: bool) -> nn.Module:
    channels, outputs = objective.dataset.shape[0], len(objective.dataset.names)
    with seeded_globals(task.recipe.seed):
        return task.model.build(channels=channels, outputs=outputs, pretrained=pretrained)


def training_key(task: TaskConfig, data_digest: str) -> str:
    start = Path(str(task.model.settings.get("weights"))).expanduser()
    return digest(
        data_digest,
        component_digest(task.objective),
        identity(train),
        component_digest(task.model),
        file_digest(start) if start.is_file() else None,
        dataclasses.asdict(task.recipe),
    )


def _train_and_save(
    task: TaskConfig, objective: Objective, path: Path, device: torch.device
) -> Checkpoint:
    if task.recipe.epochs:
        notify(f"{task.name}: training {task.model_name} on {device}")
    model, started = _build(task, objective, pretrained=True), time.perf_counter()
    _refuse_misfit(model, task, objective)
    progress = path.with_suffix(".training")
    if task.recipe.epochs:
        train(model, objective, task.recipe, device, progress)
    state = host_copy(model)
    facts = {
        "digest": weights_digest(state),
        "model": task.model_name,
        "dataset": objective.dataset.name,
        "data": objective.dataset.training_digest,
        "task": task.name,
        "seed": str(task.recipe.seed),
        "classes": json.dumps(objective.dataset.names),
        "seconds": f"{time.perf_counter() - started:.0f}",
    }
    with atomic_write(path) as file:
        file.write(save(state, facts))
    progress.unlink(missing_ok=True)
    if task.recipe.epochs:
        notify(f"{task.name}: trained in {facts['seconds']} s; weights in {path}")
    return Checkpoint(path, state, facts["digest"], facts)


def _refuse_misfit(model: nn.Module, task: TaskConfig, objective: Objective) -> None:
    data, sample = objective.dataset, (objective.dataset.train or objective.dataset.test)[0]
    try:
        with torch.no_grad(), seeded_globals(0), borrowed(model):
            outputs = model(torch.from_numpy(sample.load())[None])
            objective.training_loss(outputs, torch.tensor(np.array([sample.label])))
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(
            f"task.model: {task.model_name} does not suit the {objective.kind} task {data.name}, "
            f"whose inputs are {data.shape}: {str(error).splitlines()[0]}"
        ) from error


def _read(path: Path) -> Checkpoint:
    state, facts = read_tensors(path)
    return Checkpoint(path, state, weights_digest(state), facts)


def _read_if_whole(path: Path) -> Checkpoint | None:
    if not path.exists():
        return None
    try:
        checkpoint = _read(path)
    except SafetensorError as error:
        report_damage(path, error)
        return None
    if checkpoint.facts.get("digest") != checkpoint.digest:
        report_damage(path, "its checksum differs")
        return None
    return checkpoint
