"""Checks of settings. Each error names the setting and what it may hold."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from mupax.errors import InputError
from mupax.grid import ChunkGrid


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, got {value!r}")


def check_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        raise InputError(f"{name} must be a number in ({above}, {below}), got {value!r}")


def check_share(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must be a fraction from 0 to 1, got {value!r}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, got {value!r}")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, got {value!r}")


def checked_chunk(chunk: Any) -> tuple[int | None, ...]:
    """The chunk as a tuple, so that a bad one is refused before there is an input to cut."""
    sizes = tuple(chunk) if isinstance(chunk, Iterable) else (chunk,)
    ChunkGrid((1,) * len(sizes), chunk)
    return sizes
