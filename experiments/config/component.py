"""A class or function named in the config, with its settings."""

import inspect
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hydra.errors import HydraException
from hydra.utils import instantiate

from experiments.config.schema import UnknownKeyError, typed
from mupax.errors import InputError
from mupax.grid import auto_chunk
from mupax.method import Method
from mupax.versions import declared_version

# The benchmark passes these itself.
SUPPLIED = ("channels", "outputs", "pretrained", "dataset")
HYDRA_KEYS = ("_args_", "_convert_", "_partial_", "_recursive_")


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
        """The class or function."""
        return self._partial({}).func

    def definitions(self) -> list[Any]:
        """Its own, and that of each `_target_` among its settings."""
        nested = (Component(self.key, target, {}) for target in _targets_in(self.settings))
        return [part.definition for part in (self, *nested)]

    def takes(self, name: str) -> bool:
        return _takes(inspect.signature(self.definition), name)

    def with_settings(self, **settings: Any) -> "Component":
        return replace(self, settings=self.settings | settings)

    def arguments(self) -> dict[str, Any]:
        """The settings, checked against the names and types that the target takes."""
        definitions = self.definitions()
        signature, checked = inspect.signature(definitions[0]), dict(self.settings)
        for name, value in self.settings.items():
            if not _takes(signature, name):
                raise UnknownKeyError.among(f"{self.key}.{name}", signature.parameters)
            checked[name] = value if name == "chunk" else self._typed(name, definitions)
        for parameter in [*signature.parameters.values()][len(checked.get("_args_", [])) :]:
            is_variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            is_required = parameter.default is parameter.empty and not is_variadic
            if is_required and parameter.name not in (*checked, *SUPPLIED):
                raise InputError(f"the config has no {self.key}.{parameter.name}")
        return checked

    def build(self, **supplied: Any) -> Any:
        arguments = self.arguments()
        # Plain values bypass Hydra, which would read a `${` in them a second time.
        hydras = [key for key in arguments if key in HYDRA_KEYS or any(_targets_in(arguments[key]))]
        make = self._partial({key: arguments.pop(key) for key in hydras})
        try:
            return make(**arguments, **supplied)
        except (InputError, TypeError) as error:
            named = "" if self.key in str(error) else f"{self.key}: "
            raise InputError(f"{named}{error}") from error

    def _partial(self, settings: dict[str, Any]) -> partial:
        node = settings | {"_target_": self.target, "_partial_": True, "_convert_": "all"}
        try:
            return instantiate(node)
        except HydraException as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            raise InputError(f"{self.key}: cannot load {self.target}: {cause}") from error

    def _typed(self, name: str, definitions: Sequence[Any]) -> Any:
        """By the first definition to name it: a wrapper hands its other keys to what it wraps."""
        key, value = f"{self.key}.{name}", self.settings[name]
        wrapped = filter(_is_ours, definitions[1:])
        for definition in (definitions[0], *wrapped):
            if parameter := inspect.signature(definition).parameters.get(name):
                kind = bool if parameter.annotation == "bool" else parameter.annotation
                # A user's own annotations may be loose, so only their flags are held to them.
                is_flag = kind is bool and isinstance(value, str)
                if kind is parameter.empty or not (_is_ours(definition) or is_flag):
                    break
                found = typed(kind, value, key)
                return found if isinstance(value, str) else value
        return value


def resolved_chunk(chunk: Any, spatial: Sequence[int]) -> Any:
    """The library's automatic grid for "auto", and about 50 chunks for "auto:50"."""
    if auto := re.fullmatch(r"auto(?::([1-9]\d{0,6}))?", str(chunk)):
        return list(auto_chunk(spatial, count=int(auto[1] or 0)))
    return chunk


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


def _is_ours(definition: Any) -> bool:
    return bool(declared_version(definition)) or definition.__module__.startswith("tasks.data.")


def _takes(signature: inspect.Signature, name: str) -> bool:
    takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    return takes_any or name in (*signature.parameters, *HYDRA_KEYS)
