"""The model that `--model` names. Each kind imports its own libraries, which take seconds."""

import pkgutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import nn

from experiments.config.compose import Composer
from experiments.config.extensions import users_imports
from experiments.config.schema import suggestion
from experiments.explain import pretrained
from experiments.explain.exported import Exported
from mupax.errors import InputError
from mupax.models.bound import ESTIMATORS_METHODS

if TYPE_CHECKING:
    from experiments.evaluation.trained_model import TrainedModel

DEFAULT = "resnet18.a1_in1k"
_PICKLES = (".pt", ".pth", ".pkl", ".pickle", ".joblib", ".ckpt", ".bin")
_OTHER_FILES = (".onnx", ".h5", ".keras", ".pb", ".tflite", ".py")


@dataclass(frozen=True)
class Model:
    """A module or a function of batches, with what is known of the files that it reads.

    Attributes:
        label: What the output calls it.
        keywords: For `mupax.explain`.
        modality: The kind of file that it takes.
        shape: Of one input, with None for a free size.
        window: The values of a file that become 0 and 1.
        crop: Its own resizing and cropping, from a PIL image to `(channels, y, x)` in [0, 1].
        extractor: Its own features of a sound, from Transformers.
        columns: Those of a table that it was fitted on.
        trained: For a task's model.
        code: For a factory's model, the module that was named.
    """

    network: Any
    label: str
    keywords: dict[str, Any] = field(default_factory=dict)
    modality: str | None = None
    shape: tuple[int | None, ...] | None = None
    window: Sequence[float] | None = None
    crop: Callable[[Any], np.ndarray] | None = None
    extractor: Any = None
    columns: Sequence[str] = ()
    trained: "TrainedModel | None" = None
    code: ModuleType | None = None


def load_model(
    name: str | None, weights: Path | None, composer: Composer, overrides: Sequence[str]
) -> Model:
    """`overrides` are for a task's model."""
    name = name or DEFAULT
    path, architecture = Path(name).expanduser(), name.removeprefix("hf:").removeprefix("timm/")
    is_task = name in composer.options("task")
    if not is_task and _is_timm(architecture):
        label = architecture if weights is None else f"{architecture} ({weights.name})"
        return Model(label=label, **pretrained.from_timm(architecture, weights))
    if weights is not None:
        raise InputError("--weights goes with a timm model's name in --model")
    if is_task:
        return _from_task(name, composer, overrides)
    # Unless it is a factory in the user's own hf.py.
    on_hub = name.startswith("hf:") and ("/" in name or not Path("hf.py").is_file())
    if on_hub or (path / "config.json").is_file():
        name = name.removeprefix("hf:")
        return Model(label=name, **pretrained.from_transformers(name))
    if path.suffix.lower() == ".pt2":
        program = Exported(path)
        return Model(program, path.name, shape=program.input_shape)
    if ":" in name:
        with users_imports(Path.cwd()):
            return _from_factory(name)
    raise InputError(f"--model {name}: {_what_is_wrong(name, composer)}")


def _is_timm(name: str) -> bool:
    is_file = Path(name).suffix.lower() in (".pt2", ".safetensors", *_PICKLES, *_OTHER_FILES)
    if ":" in name or "/" in name or is_file or Path(name).is_dir():
        return False
    import timm

    return timm.is_model(name)


def _what_is_wrong(name: str, composer: Composer) -> str:
    suffix = Path(name).suffix.lower()
    if suffix in _PICKLES:
        return "a pickle is never loaded; use torch.export.save, or package.module:factory"
    if suffix == ".safetensors":
        return "give weights as --weights, and the timm model that they belong to as --model"
    if suffix in _OTHER_FILES:
        return "write a function that returns the model, and pass it as package.module:factory"
    if "/" in name:
        return f"no such model; for one of Transformers, pass --model hf:{name}"
    import timm

    hint = suggestion(name, [*composer.options("task"), *timm.list_models()])
    return f"no task, timm name, hf:ORG/NAME, .pt2 file or module:factory; {hint}"


def _from_task(name: str, composer: Composer, overrides: Sequence[str]) -> Model:
    from experiments.evaluation.trained_model import TrainedModel

    trained = TrainedModel(composer.job([*overrides, f"task={name}"], "paper").task)
    data, network, is_classifier = (
        trained.dataset,
        trained.network,
        trained.objective.kind != "landmarks",
    )
    vars(network)["classes_"] = data.names
    return Model(
        network,
        f"{name}, trained on {'synthetic data' if data.origin == 'synthetic' else data.name}",
        {"loss": "cross_entropy" if is_classifier else trained.objective.loss},
        data.modality,
        data.shape,
        data.axes.get("window"),
        trained=trained,
    )


def _from_factory(name: str) -> Model:
    try:
        factory = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"--model {name}: {error}") from error
    try:
        made = factory() if callable(factory) and not isinstance(factory, nn.Module) else factory
    except TypeError as error:
        raise InputError(
            f"--model {name} must take no arguments and return a model ({error})"
        ) from error
    # A scikit-learn estimator, or one of its bound methods.
    columns = list(getattr(getattr(made, "__self__", made), "feature_names_in_", ()))
    calls = [made, *(getattr(made, method, None) for method in ESTIMATORS_METHODS)]
    if not any(map(callable, calls)):
        raise InputError(f"--model {name} gave a {type(made).__name__}, not a model")
    code = sys.modules[name.partition(":")[0]]
    return Model(next(filter(callable, calls)), name, columns=columns, code=code)
