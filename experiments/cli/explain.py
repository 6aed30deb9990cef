"""Read a file, load a model, call the library, and write what it found."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from experiments.config.compose import Composer
from experiments.explain.inputs import check_reading_flags
from experiments.explain.methods import ChosenMethod, chosen_methods, run_mupax, run_rival
from experiments.explain.models import Model
from experiments.explain.outputs import write_outputs
from experiments.explain.preparation import chosen_model, prepare
from mupax import InputError, MuPAXWarning
from mupax.checks import check_budget
from mupax.losses import resolve_loss
from mupax.plots.content import InputView, Map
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
    model = chosen_model(flags, composer)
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
    file, call, masked, answer = prepare(path, modality, flags, model)
    print(f"{path.name}: {answer}\nModel: {model.label}")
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


def _print_largest(view: InputView, drawn: Map) -> None:
    if view.names is not None and not drawn.doubts:
        effects = drawn.values - (drawn.neutral or 0)
        order = np.argsort(-np.abs(effects), kind="stable")[:NAMES_PRINTED]
        print(f"  Highest first: {' | '.join(view.names[index] for index in order)}")
        print(f"  Their {drawn.scale}: {' | '.join(f'{effects[index]:+.3g}' for index in order)}")
