"""What every estimator gives for one target."""

import math
from dataclasses import dataclass

import numpy as np

CERTAIN_LOG_ODDS = math.log(99)


@dataclass(frozen=True)
class Estimate:
    """The fields of the same names in `mupax.Explanation`, which documents them."""

    scores: np.ndarray
    stderr: np.ndarray
    losses: np.ndarray
    unmasked_loss: float | None
    fills: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    neutral: float | None = 0.0
    retention: np.ndarray | None = None
    goodness: np.ndarray | None = None
    threshold: float | None = None
    accepted: int | None = None
    converged: bool | None = None


def bounded(losses: np.ndarray) -> np.ndarray:
    """A probability of 0 or 1 counts as the surest of the others, and at least as 99%."""
    surest = np.abs(losses[np.isfinite(losses)]).max(initial=CERTAIN_LOG_ODDS)
    return losses.clip(-surest, surest)
