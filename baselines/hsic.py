"""HSIC (Novello et al., arXiv 2206.06219), on MuPAX's chunks and masks.

A chunk's score is the dependence between its being kept and the confidence in the target:
trace(K H L H) / (n - 1)^2, where H centres. The kernels are the authors': K says whether two masks
agree on the chunk, and L is a Gaussian of the confidences, as wide as their median.

With s the chunk's column of the masks, less its mean, H K H = 2 s s'. So no K is ever built.

Xplique takes a coarser grid and smooths the map. The arithmetic grows with the square of `samples`.
"""

from dataclasses import dataclass

import numpy as np

from baselines.grid_estimator import GridEstimator
from mupax.estimators.draws import PIECE_ENTRIES, Draws
from mupax.versions import version


@version(1)
@dataclass(kw_only=True)
class Hsic(GridEstimator):
    """The score has no sign: a chunk that speaks against the target scores high too."""

    def scores(self, draws: Draws) -> np.ndarray:
        count, confidences = len(draws), np.exp(-draws.losses)
        width = max(np.median(confidences), np.finfo(float).tiny)
        everyone = np.arange(count)
        kept = draws.sum_of_masks(everyone, np.ones(count)) / count
        total = np.zeros(draws.chunks)
        step = max(1, PIECE_ENTRIES // max(count, draws.chunks))
        for start in range(0, count, step):
            rows = slice(start, start + step)
            with np.errstate(over="ignore"):
                # L - 1, in which the tiny differences of a confident model survive.
                kernel = np.expm1(-0.5 * ((confidences[rows, None] - confidences) / width) ** 2)
            kernel -= kernel.mean(axis=1, keepdims=True)
            centred = np.unpackbits(draws.packed[rows], axis=1, count=draws.chunks) - kept
            total += (centred * draws.sum_of_masks(everyone, kernel)).sum(axis=0)
        return 2 * total / (count - 1) ** 2
