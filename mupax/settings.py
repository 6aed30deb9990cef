"""The settings of an explanation, checked once."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from mupax.errors import InputError
from mupax.forward import PRECISION_NAMES
from mupax.grid import Chunk
from mupax.losses import Loss, resolve_loss
from mupax.sampling import SAMPLERS

ESTIMATORS = ("paper",)


@dataclass(frozen=True)
class Settings:
    """Every keyword of `mupax.explain`, which documents them."""

    loss: str | Loss | None = None
    chunk: Chunk = (8, 8)
    samples: int = 2000
    quantile: float = 0.2
    threshold: float | None = None
    fill: Any = 0.0
    seed: int = 0
    batch_size: int | None = None
    precision: str = "fp32"
    estimator: str = "paper"
    accept: int | None = None
    pilot: int = 200
    sampler: str = "stratified"
    keep_probability: float = 0.5

    def __post_init__(self) -> None:
        resolve_loss(self.loss)
        for name, least in {"samples": 1, "pilot": 1, "seed": 0}.items():
            self._check_integer(name, least)
        for name in ("accept", "batch_size"):
            if getattr(self, name) is not None:
                self._check_integer(name, 1)
        self._check_choice("sampler", SAMPLERS)
        self._check_choice("estimator", ESTIMATORS)
        self._check_choice("precision", PRECISION_NAMES)
        if not 0 < _number(self.quantile) <= 1:
            raise InputError(f"quantile must lie in (0, 1], got {self.quantile!r}")
        if not 0 < _number(self.keep_probability) < 1:
            raise InputError(f"keep_probability must lie in (0, 1), got {self.keep_probability!r}")
        if self.threshold is not None and not _number(self.threshold) >= 0:
            raise InputError(f"threshold must be a non-negative loss, got {self.threshold!r}")
        if self.accept is not None and self.accept > self.samples:
            raise InputError(
                f"accept={self.accept} cannot be reached within samples={self.samples} draws; "
                "raise samples, which caps them"
            )

    def _check_integer(self, name: str, least: int) -> None:
        value = getattr(self, name)
        if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
            raise InputError(f"{name} must be an integer of at least {least}, got {value!r}")

    def _check_choice(self, name: str, choices: Collection[str]) -> None:
        value = getattr(self, name)
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def _number(value: Any) -> float:
    return float(value) if isinstance(value, Real) else math.nan
