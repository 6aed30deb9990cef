"""From the flags to a model, and from a file to that model's own answer on it."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from experiments.config.compose import Composer
from experiments.config.devices import choose_device, set_tf32
from experiments.config.overrides import key_of
from experiments.explain.inputs import InputFile, read_input
from experiments.explain.models import Model, load_model
from mupax.errors import InputError
from mupax.losses import CLASS_LOSSES, resolve_loss
from mupax.models.masking import MaskedModel
from mupax.models.targets import label_index
from mupax.settings import Settings
from tasks.progress import notify


class Prepared(NamedTuple):
    """`call` holds the arguments of `mupax.explain`, and `answer` names the target for people."""

    file: InputFile
    call: dict[str, Any]
    masked: MaskedModel
    answer: str


def chosen_model(flags: Namespace, composer: Composer) -> Model:
    for_task = [word for word in flags.overrides if not key_of(word).startswith("method")]
    config = composer.resolved(
        [word for word in for_task if key_of(word) in ("device", "profile", "tf32")]
    )[0]
    device = choose_device(str(config["device"]))
    set_tf32(device, config["tf32"])
    model = load_model(flags.model, flags.weights, composer, for_task)
    if model.trained and flags.loss:
        raise InputError("a task's model has the task's own loss; leave out --loss")
    if isinstance(model.network, torch.nn.Module):
        model.network.to(device).requires_grad_(False)
    if model.trained and model.trained.dataset.origin == "synthetic":
        notify("The model has seen no real data, so its answer says nothing about a real file.")
    return model


def prepare(path: Path, modality: str, flags: Namespace, model: Model) -> Prepared:
    file = read_input(path, modality, flags, model)
    fill = None if (modality, flags.fill) == ("table", "mean") else flags.fill
    stated = {"loss": flags.loss, "output": flags.output, "fill": fill}
    keywords = (
        model.keywords
        | file.keywords
        | {key: value for key, value in stated.items() if value is not None}
    )
    target, landmark = _target(flags, model, file.x)
    masked = MaskedModel(model.network, file.x, [target], Settings(**keywords))
    call = {"model": model.network, "x": file.x, "target": target, **keywords}
    return Prepared(file, call, masked, _answer(masked, landmark))


def _target(flags: Namespace, model: Model, x: Any) -> tuple[Any, str | None]:
    """As the library takes it; for a landmark, with its name."""
    trained = model.trained
    if trained and trained.objective.kind == "landmarks":
        task, data = trained.objective, trained.dataset
        index = label_index(data.names, flags.target or 0)
        predicted = task.predict(trained.forward(torch.as_tensor(x)[None]))[0]
        return task.targets("predicted", data.test[0], predicted)[index], data.names[index]
    if flags.target is None or resolve_loss(flags.loss) in CLASS_LOSSES:
        return flags.target, None
    try:
        return float(flags.target), None
    except ValueError as error:
        raise InputError(
            f"with this loss, --target must be a number, got {flags.target!r}"
        ) from error


def _answer(masked: MaskedModel, landmark: str | None) -> str:
    """The target, with what the model says of it for the whole input."""
    (target,) = masked.targets
    loss, plain = masked.unmasked_loss(target) or 0.0, masked.bound.plain
    name = landmark or target.name or f"class {target.value}"
    if target.quantity == "log-likelihood":
        return f"{name!r} (probability {math.exp(-loss):.2g})"
    if target.quantity == "output":
        return f"output {-loss:.4g}" if target.value is None else f"{name} (output {-loss:.4g})"
    if target.quantity == "log-odds":
        return f"{name} (confidence {math.exp(-np.logaddexp(0, loss)):.2f})"
    if target.chance or landmark:
        return f"{name} (confidence {math.exp(-loss):.2f})"
    return (
        f"output {plain.item():.4g}"
        if plain.numel() == 1
        else f"an output of shape {tuple(plain.shape[1:])}"
    )
