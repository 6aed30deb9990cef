"""Reasons not to trust a map. They are kept with it, for the picture."""

import math
from collections.abc import Iterable

import numpy as np

from mupax.errors import warn

CONSTANT = "The loss is the same for every mask, so the map says nothing."
NOTHING_RECOGNISED = "The model recognised the target behind no mask."
MOSTLY_NOISE = "The map is mostly noise."
TOO_FEW_MASKS = "There were too few masks to trust the map."
REMEDIES = {
    CONSTANT: "The model's answer may be constant, or saturated, or blind to this fill.",
    NOTHING_RECOGNISED: "Try a larger chunk, fill='blur' or a higher keep_probability.",
    MOSTLY_NOISE: "Raise samples.",
    TOO_FEW_MASKS: "Raise samples.",
}
NOTHING_TO_MASK = (
    "masking changes nothing, since x is constant or equals its fill; pass another value as fill="
)

# Float32 outputs differ by about this share between the rows of one batch.
ROUNDING = 1e-6
# A chunk stands out if it lies this many standard errors beyond the luckiest by chance.
STANDS_OUT = 1.5


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        warn(f"{doubt} {REMEDIES[doubt]}")


def is_constant(losses: np.ndarray) -> bool:
    return bool(np.isclose(losses, losses[0], rtol=ROUNDING, atol=0).all())


def is_mostly_noise(
    scores: np.ndarray, stderr: np.ndarray, neutral: float, share: float = 1 / 2
) -> bool:
    """If sampling error makes up this `share` of the scores' variance, and no chunk stands out."""
    noise, effects = float(np.mean(stderr**2)), np.abs(scores - neutral)
    luckiest = math.sqrt(2 * math.log(scores.size))
    stands_out = effects.max() >= (luckiest + STANDS_OUT) * noise**0.5
    return bool(noise > share * np.mean(effects**2) and not stands_out)
