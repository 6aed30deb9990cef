"""Checks of config values. Each message names the key."""

from collections.abc import Sequence
from math import isfinite
from numbers import Real
from typing import Any

from mupax import InputError


def check_integer(key: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, int) or isinstance(value, bool) or value < least:
        raise InputError(f"task.data.{key} must be a whole number from {least}, not {value!r}")


def check_fraction(key: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"task.data.{key} must lie between 0 and 1, not {value!r}")


def check_choice(key: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"task.data.{key} must be one of {', '.join(choices)}, not {value!r}")


def check_sizes(key: str, value: Any, count: int) -> None:
    if not _is_list(value, count):
        raise InputError(f"task.data.{key} must be a list of {count} sizes, not {value!r}")
    for size in value:
        check_integer(key, size)


def check_window(key: str, value: Any) -> None:
    numeric = _is_list(value, 2) and all(isinstance(x, Real) and isfinite(x) for x in value)
    if not numeric or value[0] >= value[1]:
        raise InputError(f"task.data.{key} must be [lowest, highest], not {value!r}")


def _is_list(value: Any, count: int) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str) and len(value) == count
