"""The version of the results that a class or function gives, under which they are stored."""

from collections.abc import Callable
from typing import Any, TypeVar

Definition = TypeVar("Definition")


def version(number: int) -> Callable[[Definition], Definition]:
    """Raise the number whenever the code starts to give other results, and they are made again."""

    def declare(definition: Any) -> Any:
        definition.result_version = number
        return definition

    return declare


def declared_version(definition: Any) -> int | None:
    """Its own, and never one that it inherits."""
    return getattr(definition, "__dict__", {}).get("result_version")
