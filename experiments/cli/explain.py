"""Read a file, load a model, call the library, and write what it found."""

import math
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from experiments.config.compose import Composer
from experiments.config.devices import choose_device, set_tf32
from experiments.config.overrides import key_of
from experiments.explain.inputs import check_reading_flags, read_input
from experiments.explain.methods import ChosenMethod, chosen_methods, run_mupax, run_rival
from experiments.explain.models import Model, load_model
from experiments.explain.outputs import write_outputs
from mupax import InputError, MuPAXWarning
from mupax.checks import check_budget
from mupax.losses import CLASS_LOSSES, resolve_loss
from mupax.models.masking import MaskedModel
from mupax.models.targets import label_index
from mupax.plots.content import InputView, Map
from mupax.settings import Settings
from tasks.data.formats.kinds import inputs_in, modality_of
from tasks.progress import notify

NAMES_PRINTED = 5


def explain(flags: Namespace) -> int:
    """What can be refused is refused before a model is downloaded or trained."""
    files = _files(flags.file, flags.out)
    if flags.model is None and "image" not in files.values():
        raise InputError(f"{flags.file}: only images have a default model; pass --model")
    check_reading_flags(flags, {*files.values()})
    check_budget(flags.samples or 1, name="--samples")
    resolve_loss(flags.loss)
    composer = Composer()
    methods = chosen_methods(flags, composer)
    model = _model(flags, composer)
    with warnings.catch_warnings():
        warnings.simplefilter("always", MuPAXWarning)
        if flags.file in files:
            return _explain_file(flags.file, files[flags.file], flags, model, methods, flags.out)
        failed = 0
        for path, modality in files.items():
            out = flags.out / "explanations" / path.relative_to(flags.file)
            try:
                failed += bool(_explain_file(path, modality, flags, model, methods, out))
            except InputError as error:
                failed += 1
                notify(f"mupax: {path} is skipped: {error}")
    print(f"Explained {len(files) - failed} of {len(files)} files")
    return int(failed > 0)


def _files(path: Path, out: Path) -> dict[Path, str]:
    """Each input with its modality: the one that `path` is, or those in that folder."""
    if not path.is_dir():
        return {path: modality_of(path)}
    earlier = (out / "explanations").resolve()
    found = {
        one: kind for one, kind in inputs_in(path).items() if earlier not in one.resolve().parents
    }
    if not found:
        raise InputError(f"{path} holds no image, sound, volume, array, text or table")
    return found


def _model(flags: Namespace, composer: Composer) -> Model:
    for_task = [one for one in flags.overrides if not key_of(one).startswith("method")]
    config = composer.resolved(
        [one for one in for_task if key_of(one) in ("device", "profile", "tf32")]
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


def _explain_file(
    path: Path,
    modality: str,
    flags: Namespace,
    model: Model,
    methods: Sequence[ChosenMethod],
    out: Path,
) -> int:
    """A method that fails does not cost the others their maps."""
    say_once = cache(notify)
    warnings.showwarning = lambda message, *_, **__: say_once(f"mupax: warning: {message}")
    file = read_input(path, modality, flags, model)
    fill = None if (modality, flags.fill) == ("table", "mean") else flags.fill
    stated = {"loss": flags.loss, "output": flags.output, "fill": fill}
    keywords = (
        model.keywords
        | file.keywords
        | {key: one for key, one in stated.items() if one is not None}
    )
    target, landmark = _target(flags, model, file.x)
    masked = MaskedModel(model.network, file.x, [target], Settings(**keywords))
    answer = _answer(masked, landmark)
    print(f"{path.name}: {answer}\nModel: {model.label}")
    call = {"model": model.network, "x": file.x, "target": target, **keywords}
    maps: dict[str, Map] = {}
    for method in methods:
        stem = f"explanation_{method.name}" if maps else "explanation"
        try:
            if method.is_mupax:
                view, drawn = run_mupax(method, masked, call, file.axes, out / f"{stem}.npz")
            else:
                view, drawn = run_rival(method, masked, model, file.axes, out / f"{stem}.npz")
        except InputError as error:
            if not maps and method is methods[-1]:
                raise
            notify(f"mupax: {method.label} is left out: {error}")
            continue
        maps[stem] = replace(drawn, label=method.label)
        _print_largest(view, drawn)
    about = f"{path.name}, row {flags.row}" if modality == "table" else path.name
    volume = path if modality == "volume" else None
    drawings = write_outputs(
        view, maps, f"{answer}\n{model.label}; {about}", out, volume, file.wave
    )
    names = [*(f"{stem}.npz" for stem in maps), *(one.name for one in drawings)]
    print(f"Written to {out}: {', '.join(names)}")
    return 0 if len(maps) == len(methods) else 2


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


def _print_largest(view: InputView, drawn: Map) -> None:
    if view.names is not None and not drawn.doubts:
        effects = drawn.values - (drawn.neutral or 0)
        order = np.argsort(-np.abs(effects), kind="stable")[:NAMES_PRINTED]
        print(f"  Highest first: {' | '.join(view.names[index] for index in order)}")
        print(f"  Their {drawn.scale}: {' | '.join(f'{effects[index]:+.3g}' for index in order)}")
