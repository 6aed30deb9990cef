"""Signed effects of named parts: words, columns, regions, and the values of a small array.

A part's effect is how much keeping it raises the output, on average over all masks: its Banzhaf
value. That is the slope of a linear regression of the output on the masks. Masks come in opposite
pairs, whose difference is free of every interaction between two parts, so the effects of a linear
or quadratic model are exact as soon as the pairs determine them.
"""

import numpy as np

from mupax.errors import InputError
from mupax.estimators import doubts
from mupax.estimators.estimate import Estimate, bounded
from mupax.models.masking import MaskedModel
from mupax.settings import ADAPTIVE_PASSES, Settings

# Two pairs for each part: one to determine its effect, and one to tell the error.
PASSES_PER_PART = 4
MOST_PARTS = 4096


def planned_passes(masked: MaskedModel, settings: Settings) -> int:
    parts = int(masked.live_chunks.sum())
    if parts > MOST_PARTS:
        raise InputError(
            f"x has {parts:,} words, columns or regions, and the limit is {MOST_PARTS:,}; join "
            "some with regions=, or pass estimator='regression'"
        )
    passes = settings.samples or max(ADAPTIVE_PASSES, PASSES_PER_PART * parts)
    return min(passes - passes % 2, 2**parts)


def estimate(masked: MaskedModel, settings: Settings) -> list[Estimate]:
    live, pairs = masked.live_chunks, planned_passes(masked, settings) // 2
    if not live.any():
        raise InputError(doubts.NOTHING_TO_MASK)
    if not pairs:
        raise InputError("samples must be at least 2: a mask and its opposite")
    drawn = _distinct_masks(int(live.sum()), pairs, np.random.default_rng(settings.seed))
    masks = np.ones((2 * pairs, live.size), dtype=bool)
    masks[:, live] = np.concatenate([drawn, ~drawn])
    found = []
    for target, losses in zip(masked.targets, masked.losses(masks).T, strict=True):
        scores, stderr = np.zeros((2, live.size))
        kept, opposite = -bounded(losses).reshape(2, -1)
        scores[live], stderr[live] = fitted_effects(drawn, kept - opposite)
        if doubts.is_constant(losses):
            scores[:], doubt = 0, [doubts.CONSTANT]
        elif not np.isfinite(stderr).all():
            doubt = [doubts.TOO_FEW_MASKS]
        else:
            doubt = [doubts.MOSTLY_NOISE] * doubts.is_mostly_noise(scores[live], stderr[live], 0)
        scores, stderr = scores.reshape(masked.grid.shape), stderr.reshape(masked.grid.shape)
        whole = masked.unmasked_loss(target)
        found.append(Estimate(scores, stderr, losses, whole, (*masked.fills,), (*doubt,)))
    return found


def fitted_effects(masks: np.ndarray, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The effects and their standard errors, from each mask's output less its opposite's."""
    signs, (pairs, parts) = 2.0 * masks - 1, masks.shape
    inverse = np.linalg.pinv(signs.T @ signs, rcond=1e-10, hermitian=True)
    effects = inverse @ (contrasts @ signs)
    unseen = 1 - pairs / 2 ** (parts - 1)  # The share of all pairs that was not drawn.
    if unseen == 0:
        return effects, np.zeros(parts)
    if pairs <= parts or np.linalg.matrix_rank(inverse, hermitian=True) < parts:
        return effects, np.full(parts, np.inf)
    noise = np.square(contrasts - signs @ effects).sum() / (pairs - parts)
    return effects, np.sqrt(noise * unseen * inverse.diagonal())


def _distinct_masks(parts: int, pairs: int, random: np.random.Generator) -> np.ndarray:
    """One of each pair, and no pair twice. A budget that covers all pairs so enumerates them."""
    if parts > 62:  # Too many to number, or for two to be alike.
        return random.random((pairs, parts)) < 0.5
    numbers = random.choice(2 ** (parts - 1), pairs, replace=False)
    return (numbers[:, None] >> np.arange(parts)) % 2 == 1
