"""Whether a task's model can be built, has its weights and takes the data. Nothing is fetched."""

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple
from unittest.mock import patch

import torch
from huggingface_hub import constants
from safetensors import SafetensorError, safe_open
from torch import nn

from experiments.config.job import TaskConfig
from experiments.doctor.findings import Findings
from experiments.store.store import Store
from experiments.training.checkpoints import frozen_model, obtain_checkpoint
from mupax.errors import InputError
from mupax.versions import declared_version
from tasks.dataset import Dataset
from tasks.models.hub import HubError


class Weights(NamedTuple):
    size: int
    must_download: bool


def check_model(
    task: TaskConfig, data: Dataset | None, layers: Collection[str], findings: Findings
) -> Weights:
    """`layers` are those that the methods name. Without `data`, the shapes go unchecked."""
    subject, must_download = f"{task.name} model", False
    # Ours are built without memory or arithmetic. A user's may need both.
    ours = bool(declared_version(task.model.definition))
    device = torch.device("meta" if ours and not task.checkpoint else "cpu")
    if task.checkpoint:
        if data is None:
            with safe_open(task.checkpoint, framework="pt"):
                findings.ok(subject, f"{task.checkpoint} opens; whether it fits was not tried")
            return Weights(0, False)
        objective = task.objective.build(dataset=data)
        checkpoint = obtain_checkpoint(task, objective, Store(task.out_dir), device)
        model = frozen_model(task, objective, checkpoint)
        text = f"has the weights of {task.checkpoint}"
    elif data is None and not ours:
        task.model.arguments()
        findings.ok(subject, f"{task.network_name} can be imported; it was not built")
        return Weights(0, False)
    else:
        try:
            # A user's function might download, whatever we set.
            model = _built(task, data, device, pretrained=ours)
            text = "needs no download" if ours else "builds; its starting weights were not tried"
        except InputError as error:
            if not isinstance(error.__cause__, HubError):
                raise
            model, must_download = _built(task, data, device, pretrained=False), True
    if data is not None:
        _check_input(task, model, data, device)
    names = [f".{name}" for name, _ in model.named_modules(remove_duplicate=False)]
    for layer in layers:
        if not any(name.endswith(f".{layer}") for name in names):
            raise InputError(f"{task.network_name} has no layer {layer!r}; set task.layers.last")

    size = sum(tensor.nbytes for tensor in model.state_dict().values())
    absent = f"{task.network_name} starts from weights that are not in {constants.HF_HUB_CACHE}"
    if not must_download:
        findings.ok(subject, f"{task.network_name} {text}")
    elif not constants.HF_HUB_OFFLINE:
        findings.note(subject, f"{absent}; the run will download about {size / 1e6:,.0f} MB")
    elif _was_trained(task):
        findings.note(subject, f"{absent}, so only the model that is already trained can be used")
    else:
        advice = "unset it, or give the file as task.model.weights=FILE"
        findings.fault(subject, f"{absent}, and HF_HUB_OFFLINE is set; {advice}")
    return Weights(size, must_download)


def _built(
    task: TaskConfig, data: Dataset | None, device: torch.device, pretrained: bool
) -> nn.Module:
    # All of our networks can take ImageNet's.
    channels, outputs = (data.shape[0], len(data.names)) if data else (3, 1000)
    with device, patch.object(constants, "HF_HUB_OFFLINE", True):
        return task.model.build(channels=channels, outputs=outputs, pretrained=pretrained)


def _check_input(task: TaskConfig, model: nn.Module, data: Dataset, device: torch.device) -> None:
    task.objective.build(dataset=data)
    try:
        with torch.no_grad():
            model.to(device).eval()(torch.zeros(1, *data.shape, device=device))
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(
            f"{task.network_name} does not take inputs of shape {data.shape}: "
            f"{str(error).splitlines()[0]}"
        ) from error


def _was_trained(task: TaskConfig) -> bool:
    """By its name alone, as the store's key would need all of the data."""
    pattern = Store(task.out_dir).model_path("*")
    for path in pattern.parent.glob(pattern.name):
        with suppress(SafetensorError), safe_open(path, framework="pt") as file:
            if (file.metadata() or {}).get("model") == task.model_name:
                return True
    return False
