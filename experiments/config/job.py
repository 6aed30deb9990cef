"""One method on one task, as typed values. Nothing past this module sees a Hydra config."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from experiments.config.component import Component, resolved_chunk
from experiments.config.extensions import CONF
from experiments.config.mask_rules import MaskRule
from experiments.config.overrides import value_of
from experiments.config.recipe import Recipe
from experiments.config.schema import Config, FairKeys, MethodKeys, ModelKeys, SweepKeys, typed
from mupax.checks import checked_chunk
from mupax.errors import InputError

# These say which work is done, where and how, and never what comes of it.
LOGISTICS = (
    *("data_dir", "out_dir", "cache_dir", "device", "also_without_masks"),
    *("also_with_masks", "study", "shards", "shard"),
    "fair.tuned",  # What it sets is among the method's settings.
)
UNSET_IS_ABSENT = ("sweep.name", "sweep.measure", "fair.measures", "fair.by_magnitude", "tuning")
TWIN_MASKED = 0.5
OTHER_NAMES = {"mupax_default": "mupax_adaptive"}


@dataclass(frozen=True)
class TaskConfig:
    """All that decides a task's data and trained models.

    Attributes:
        objective: The key `task.problem`.
        network_name: The model's name, less how it was trained.
        seeds: How many models are trained, from `recipe.seed` upward.
        twin_recipe: That of the same network trained on masks.
        tuning: Whether the validation samples stand in for the test samples.
    """

    name: str
    data: Component
    objective: Component
    model: Component
    network_name: str
    paper_model: bool
    recipe: Recipe
    seeds: int
    twin_recipe: Recipe
    checkpoint: Path | None
    data_dir: Path
    cache_dir: Path
    out_dir: Path
    device: str
    compile: bool
    tf32: bool
    tuning: bool = False

    @property
    def model_name(self) -> str:
        """For tables."""
        if self.checkpoint:
            return f"{self.network_name} ({self.checkpoint.name})"
        if self.recipe.epochs and (self.recipe.masked or not self.paper_model):
            return f"{self.network_name}, trained with{'' if self.recipe.masked else 'out'} masks"
        return self.network_name

    @property
    def trains(self) -> bool:
        """Without training, there are no further seeds, and no twin is made unasked."""
        return self.checkpoint is None and self.recipe.epochs > 0

    @property
    def twin(self) -> "TaskConfig":
        return replace(self, recipe=self.twin_recipe, seeds=1, checkpoint=None)

    def with_seed(self, seed: int) -> "TaskConfig":
        return replace(self, recipe=replace(self.recipe, seed=seed), seeds=1)

    @property
    def kind(self) -> str:
        """Classification or landmarks: known before any data is loaded."""
        if not hasattr(self.objective.definition, "kind"):
            raise InputError(f"task.problem: {self.objective.target} must be an Objective class")
        return self.objective.definition.kind

    @property
    def modality(self) -> str:
        """As in `Problem.kind`: "array" where the source does not tell it before it is loaded."""
        return getattr(self.data.build(), "modality", "array")

    def require_data(self) -> None:
        """Raise `MissingDataError` unless the data is there, or is generated."""
        source = self.data.build()
        if source.synthetic is None:
            source.locate(self.data_dir)


@dataclass(frozen=True)
class MethodInfo:
    """A method, as tables name it.

    Attributes:
        name: The config's name, such as "gradcam".
        role: "paper" (one of its five), "rival" (ours, for the fair tables), "control", "own" (a
            user's), or "reference" (no map: "full" is the whole input, "mean_position" a guess).
    """

    name: str
    label: str
    role: str


@dataclass(frozen=True)
class Job:
    """`study`, `experiment` and `settings` are as in `Run`; `overrides` compose the job again.

    `swept` holds the keys that its sweep varies.
    """

    study: str
    experiment: str
    profile: str
    task: TaskConfig
    method: Component
    method_info: MethodInfo
    mask: MaskRule
    chunk: Any
    keep: float
    target: str
    limit: int | None
    seed: int
    precision: str
    fair: FairKeys
    sweep: SweepKeys
    settings: dict[str, Any]
    also_without_masks: bool
    also_with_masks: bool
    shards: int
    shard: int | None
    overrides: Sequence[str]
    swept: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        keys = [key for key in self.swept if key not in ("task", "method")]
        values = (f"{key}={value_of(key, self.overrides)}" for key in keys)
        what = ", ".join([self.experiment or self.method_info.label, *values])
        return f"{self.task.name} {self.study}: {what}"


class FailedSamplesError(Exception):
    """A job has stored all that it could, but failed on some samples. Each has a line in `args`."""


def job_from(
    values: dict[str, Any],
    choices: Mapping[str, Any],
    overrides: Sequence[str],
    referred_to: Collection[str],
) -> Job:
    """Check a resolved config. `choices` names the file chosen from each config group."""
    values = values | {"target": str(values.get("target")).lower()}  # YAML reads `true` as a flag.
    config: Config = typed(Config, values, referred_to=referred_to)
    keys, method = _split(MethodKeys, "method", config.method, referred_to)
    name = choices.get("method") or keys.name
    if name is None:
        raise InputError("choose a method, as in method=lime, or name this one with +method.name=")
    if keys.name not in (None, name):
        raise InputError(f"a method takes its name from its file, {name}; set method.label instead")
    name = OTHER_NAMES.get(name, name)
    if config.shard is not None and config.shard >= config.shards:
        raise InputError(f"shard must be below shards={config.shards}, got {config.shard}")
    try:
        checked_chunk(resolved_chunk(config.task.chunk, [1]))
    except InputError as error:
        raise InputError(f"task.{error}") from error
    precision = "fp32" if name in config.fp32_methods else config.precision
    settings = flattened(values) | {"method.name": name, "precision": precision}
    unset = [key for key in UNSET_IS_ABSENT if settings.get(key) in (None, False)]
    task_names = {config.task.name, choices.get("task")}
    return Job(
        study=config.study,
        experiment=str(choices.get("experiment") or "").rpartition("/")[2],
        profile=config.profile.name,
        task=_task_from(config, referred_to),
        method=method,
        method_info=MethodInfo(name, keys.label or name, keys.role),
        mask=keys.mask,
        chunk=config.task.chunk,
        keep=config.task.keep,
        target=config.target,
        limit=config.limit,
        seed=config.seed,
        precision=precision,
        fair=config.fair,
        sweep=config.sweep,
        settings={key: value for key, value in settings.items() if key not in (*LOGISTICS, *unset)},
        also_without_masks=bool(task_names & {*config.also_without_masks}),
        also_with_masks=bool(task_names & {*config.also_with_masks}),
        shards=config.shards,
        shard=config.shard,
        overrides=tuple(overrides),
    )


def flattened(node: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A nested config under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in node.items():
        name = f"{prefix}{key}"
        flat |= flattened(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat


def _split(kind: Any, key: str, node: dict, referred_to: Collection[str]) -> tuple[Any, Component]:
    ours = {name: node[name] for name in kind.__annotations__ if name in node}
    return typed(kind, ours, key, referred_to), Component.from_node(key, node, ours, referred_to)


def _task_from(config: Config, referred_to: Collection[str]) -> TaskConfig:
    task, named = config.task, _named_models()
    # What a file in conf/model set stays when a user changes the network under it.
    owners = [model for model in named if model["name"] == task.model.get("name")]
    changed = owners and not any(_network(model) == _network(task.model) for model in owners)
    inherited = {
        f"task.model.{key}"
        for model in named
        for key, value in model.items()
        if model["_target_"] != task.model.get("_target_") and (key, value) in task.model.items()
    }
    keys, model = _split(ModelKeys, "task.model", task.model, {*referred_to, *inherited})
    keys = ModelKeys() if changed else keys
    checkpoint = Path(task.checkpoint).expanduser() if task.checkpoint else None
    twin = asdict(task.train) | {"seed": task.train.seed + task.seeds, "masked": TWIN_MASKED}
    made = TaskConfig(
        name=task.name,
        data=Component.from_node("task.data", task.data, referred_to=referred_to),
        objective=Component.from_node("task.problem", task.problem, referred_to=referred_to),
        model=model,
        network_name=keys.name or _network(task.model)[1] or model.target,
        paper_model=bool(keys.paper),
        recipe=task.train,
        seeds=task.seeds if task.train.epochs and not checkpoint else 1,
        twin_recipe=typed(Recipe, twin | (task.twin or {}), "task.twin"),
        checkpoint=checkpoint,
        data_dir=Path(config.data_dir).expanduser(),
        cache_dir=Path(config.cache_dir).expanduser(),
        out_dir=Path(config.out_dir).expanduser(),
        device=config.device,
        compile=config.compile,
        tf32=config.tf32,
        tuning=config.tuning,
    )
    return made.twin if config.twin else made


@cache
def _named_models() -> list[dict[str, Any]]:
    files: list[Any] = [
        OmegaConf.to_container(OmegaConf.load(path)) for path in CONF.glob("model/*.yaml")
    ]
    return [file["task"]["model"] for file in files]


def _network(node: dict[str, Any]) -> tuple[str, str]:
    """The builder, and the architecture without its weights: resnet18.a1_in1k -> resnet18."""
    return node["_target_"], str(node.get("architecture", "")).partition(".")[0]
