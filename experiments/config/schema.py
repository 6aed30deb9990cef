"""Every config key with its type, and the check of a value against a type."""

import copy
import difflib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cache, reduce
from operator import getitem
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from experiments.config.mask_rules import MaskRule
from experiments.config.recipe import Recipe
from mupax.errors import InputError
from tasks.ranges import Count, Share, Whole

# A `_target_` with its settings, which are checked against that class or function.
Target = dict[str, Any]
# An empty one would put `${out_dir}/cache` at the root of the file system.
Folder = Annotated[str, Field(min_length=1)]
Shares = Annotated[list[Share], Field(min_length=1, max_length=1000)]


@dataclass(frozen=True)
class TaskKeys:
    name: str
    data: Target
    problem: Target
    model: Target
    train: Recipe
    chunk: Any
    keep: Share
    samples: Count | None = None
    layers: dict[str, str | None] | None = None
    checkpoint: str | None = None
    seeds: Annotated[int, Field(strict=True, ge=1, le=100)] = 1
    twin: dict[str, Any] | None = None
    gradcam_keep: Share | None = None
    shap_magnitude: bool | Literal["auto"] | None = None
    mupax_threshold: Literal["pilot"] | None = None
    lime: dict[str, Any] | None = None


@dataclass(frozen=True)
class MethodKeys:
    """Those under `method` that are ours. The others go to its `_target_`."""

    label: str | None
    role: Literal["paper", "rival", "control", "own"]
    mask: MaskRule
    name: str | None = None


@dataclass(frozen=True)
class ModelKeys:
    """Likewise under `task.model`."""

    name: str | None = None
    paper: bool | None = None


@dataclass(frozen=True)
class FairKeys:
    steps: Annotated[int, Field(strict=True, ge=2, le=1000)] | Shares
    blur: Share
    subset: Whole
    convergence: list[str]
    enumerated: Whole = 5
    timed: Count = 8
    passes: Count | None = 256
    measures: list[str] | None = None
    tuned: str | None = "auto"
    by_magnitude: bool = False


@dataclass(frozen=True)
class SweepKeys:
    name: str | None
    measure: list[str] | str | None


@dataclass(frozen=True)
class ProfileKeys:
    name: str


@dataclass(frozen=True)
class ExperimentKeys:
    parameter: Any = None
    value: Any = None


@dataclass(frozen=True)
class Config:
    profile: ProfileKeys
    task: TaskKeys
    method: Target
    data_dir: str
    out_dir: Folder
    cache_dir: str
    limit: Count | None
    seed: Whole
    device: Annotated[str, Field(pattern=r"^(auto|cpu|mps|cuda(:[0-9]+)?)$")]
    precision: Literal["fp32", "bf16"]
    fp32_methods: list[str]
    tf32: bool
    compile: bool
    target: Literal["true", "predicted", "wrong"]
    twin: bool
    also_with_masks: list[str]
    also_without_masks: list[str]
    study: str
    shards: Count
    shard: Whole | None
    fair: FairKeys
    sweep: SweepKeys
    tuning: bool = False
    experiment: ExperimentKeys = field(default_factory=ExperimentKeys)


class UnknownKeyError(InputError):
    key: str

    @classmethod
    def among(cls, key: str, valid: Iterable[str]) -> "UnknownKeyError":
        """`valid` holds the names that may end the key."""
        parent, dot, name = key.rpartition(".")
        error = cls(f"unknown key {key}; {suggestion(name, valid, parent + dot)}")
        error.key = key
        return error


def typed(kind: Any, value: Any, key: str = "", referred_to: Collection[str] = ()) -> Any:
    """`value`, which stands at `key`, as a `kind`. An unknown key must be `referred_to`."""
    try:
        return _adapter(kind).validate_python([value])[0]
    except ValidationError as errors:
        found = errors.errors()
    # An unknown key explains the other errors. Of a union's, the deepest is of the type meant.
    error = max(found, key=lambda each: (each["type"].startswith("unexpected"), len(each["loc"])))
    path, cause = error["loc"][1:], error["type"]
    where = ".".join([key, *(str(part) for part in path if str(part).isidentifier())]).strip(".")
    if cause in ("unexpected_keyword_argument", "invalid_key"):
        if where not in referred_to:
            parent = reduce(lambda outer, name: get_type_hints(outer)[str(name)], path[:-1], kind)
            raise UnknownKeyError.among(where, [*get_type_hints(parent)])
        value = copy.deepcopy(value)
        del reduce(getitem, path[:-1], value)[path[-1]]
        return typed(kind, value, key, referred_to)
    if cause == "value_error":
        raise InputError(str(error["ctx"]["error"]))
    if cause == "missing":
        raise InputError(f"the config has no {where}")
    wanted = _WORDING.get(cause) or error["msg"].partition(" should ")[2].partition(", unable")[0]
    raise InputError(f"{where} must {wanted}, got {error['input']!r}")


def check_name(key: str, name: str, valid: Collection[str]) -> None:
    if name not in valid:
        raise InputError(f"unknown {key} {name!r}; {suggestion(name, valid)}")


def suggestion(name: str, valid: Iterable[str], prefix: str = "") -> str:
    """The nearest valid names, or the first few if none is near."""
    names = sorted(valid)
    if near := difflib.get_close_matches(name.lower(), names, n=3, cutoff=0.6):
        return f"did you mean {' or '.join(prefix + other for other in near)}?"
    return f"choose from {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}"


_WORDING = {
    "dataclass_type": "hold keys of its own",
    "dict_type": "hold keys of its own",
    "bool_parsing": "be true or false",
    "bool_type": "be true or false",
    "list_type": "be a list, as in [a,b]",
    "tuple_type": "be a list, as in [a,b]",
    "string_too_short": "name a folder",
    "string_pattern_mismatch": "be auto, cpu, cuda, cuda:<n> or mps",
}


@cache
def _adapter(kind: Any) -> TypeAdapter:
    rules = ConfigDict(extra="forbid", coerce_numbers_to_str=True, arbitrary_types_allowed=True)
    return TypeAdapter(list[kind], config=rules)  # Around a bare dataclass, the rules are refused.
