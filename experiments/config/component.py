"""A class or function named in the config, with its settings."""

import inspect
import pkgutil
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from hydra.errors import HydraException
from hydra.utils import instantiate

from experiments.config.schema import typed, unknown_key
from mupax.errors import InputError
from mupax.grid import auto_chunk
from mupax.method import Method
from mupax.versions import declared_version

# The benchmark passes these itself.
SUPPLIED = ("channels", "outputs", "pretrained", "dataset")
HYDRA_KEYS = ("_args_", "_convert_", "_partial_", "_recursive_")

_accepted_by_hydra: set[str] = set()


@dataclass(frozen=True)
class Component:
    """`key` is where the config holds it, `target` its dotted name."""

    key: str
    target: str
    settings: dict[str, Any]

    @classmethod
    def from_node(
        cls, key: str, node: dict, ours: Collection[str] = (), referred_to: Collection[str] = ()
    ) -> "Component":
        if not isinstance(node.get("_target_"), str):
            raise InputError(f"{key} needs a _target_: the dotted name of a class or function")
        made = cls(key, node["_target_"], {})
        for name, value in node.items():
            only_referred_to = f"{key}.{name}" in referred_to and not made.takes(name)
            if name not in ("_target_", *ours) and not only_referred_to:
                made.settings[name] = value
        return made

    @property
    def definition(self) -> Any:
        if self.target in _accepted_by_hydra:
            with suppress(ImportError, AttributeError, ValueError):  # Far faster than Hydra.
                return pkgutil.resolve_name(self.target)
        found = _instantiated(self.key, {"_target_": self.target, "_partial_": True}).func
        _accepted_by_hydra.add(self.target)
        return found

    def definitions(self) -> list[Any]:
        """Its own, and that of each `_target_` among its settings."""
        nested = (Component(self.key, target, {}) for target in _targets_in(self.settings))
        return [part.definition for part in (self, *nested)]

    def takes(self, name: str) -> bool:
        parameters = inspect.signature(self.definition).parameters
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
        return takes_any or name in (*parameters, *HYDRA_KEYS)

    def with_settings(self, **settings: Any) -> "Component":
        return replace(self, settings=self.settings | settings)

    def arguments(self) -> dict[str, Any]:
        """The settings, checked against the names and types that the target takes."""
        parameters, checked = inspect.signature(self.definition).parameters, dict(self.settings)
        for name, value in self.settings.items():
            if not self.takes(name):
                raise unknown_key(f"{self.key}.{name}", parameters)
            if name in parameters and name != "chunk":
                checked[name] = self._checked(parameters[name], value)
        for one in [*parameters.values()][len(checked.get("_args_", [])) :]:
            optional = one.default is not one.empty or one.kind in (
                one.VAR_KEYWORD,
                one.VAR_POSITIONAL,
            )
            if not optional and one.name not in (*checked, *SUPPLIED):
                raise InputError(f"the config has no {self.key}.{one.name}")
        return checked

    def build(self, **supplied: Any) -> Any:
        arguments = self.arguments()
        for name, value in arguments.items():
            # Other settings bypass Hydra, which would read a `${` in them.
            if any(_targets_in(value)) and arguments.get("_recursive_", True):
                arguments[name] = _instantiated(f"{self.key}.{name}", value)
        keywords = {name: value for name, value in arguments.items() if name not in HYDRA_KEYS}
        try:
            return self.definition(*arguments.get("_args_", []), **keywords, **supplied)
        except (InputError, TypeError) as error:
            named = "" if self.key in str(error) else f"{self.key}: "
            raise InputError(f"{named}{error}") from error

    def _checked(self, parameter: inspect.Parameter, value: Any) -> Any:
        key, kind = f"{self.key}.{parameter.name}", parameter.annotation
        if isinstance(value, str):
            may_be_flag = isinstance(parameter.default, bool) or re.search(r"\bbool\b", str(kind))
            says_flag = value.lower() in ("true", "yes", "on", "false", "no", "off")
            if kind in (bool, "bool") or (may_be_flag and says_flag):
                return typed(bool, value, key)
        # A user's own annotations may be loose, so nothing else of theirs is held to them.
        is_ours = declared_version(self.definition) or self.target.startswith("tasks.data.")
        if kind is parameter.empty or not is_ours:
            return value
        found = typed(kind, value, key)
        return found if isinstance(value, str) else value


def resolved_chunk(chunk: Any, spatial: Sequence[int]) -> Any:
    """The library's automatic grid for "auto"; any other chunk as it is."""
    return list(auto_chunk(spatial)) if chunk == "auto" else chunk


def with_resolved_chunk(method: Component, spatial: Sequence[int]) -> Component:
    if "chunk" not in method.settings:
        return method
    return method.with_settings(chunk=resolved_chunk(method.settings["chunk"], spatial))


def built_method(method: Component) -> Method:
    """Before the data is loaded, a chunk of "auto" counts as 1."""
    built = with_resolved_chunk(method, spatial=[1]).build()
    if not isinstance(built, Method):
        raise InputError(f"method: {method.target} must be a subclass of mupax.Method")
    return built


def _targets_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        if "_target_" in value:
            yield value["_target_"]
        value = [*value.values()]
    if isinstance(value, list):
        for item in value:
            yield from _targets_in(item)


def _instantiated(key: str, node: Any) -> Any:
    try:
        return instantiate(node, _convert_="all")
    except HydraException as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise InputError(f"{key}: cannot load {next(_targets_in(node))}: {cause}") from error
