"""How a map becomes a mask. The paper leaves this open, and its ablation varies it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mupax.grid import ChunkGrid
from mupax.ranking import best, ranks
from tasks.ranges import Count, Share


@dataclass(frozen=True)
class MaskRule:
    """One of these rules, with the settings that it uses.

    top: The best `keep` of the positions.
    value: Positions at or above `threshold`, once the map is divided by its largest value.
    segments: The best `count` regions of equal value. With `positive_only` off, the largest in
        magnitude, whatever their sign.
    chi: The best `keep` of the positions by map times input, which for MuPAX is the paper's chi.
    chi_input: No selection: the input is weighted by the map, so MuPAX feeds the model chi itself.
    """

    rule: Literal["top", "value", "segments", "chi", "chi_input"] = "top"
    keep: Share = 0.5
    threshold: Share = 0.5
    count: Count = 5
    positive_only: bool = True

    def mask(self, values: np.ndarray, x: np.ndarray, grid: ChunkGrid, seed: int) -> np.ndarray:
        """Weights in [0, 1], shaped like the map, for the input `x`."""
        if self.rule == "top":
            kept = best(ranks(values, seed, grid), self.keep)
        elif self.rule == "value":
            kept = (values >= self.threshold * values.max()) & (values.max() > 0)
        elif self.rule == "segments":
            levels = np.unique(values[values > 0] if self.positive_only else values)
            kept = np.isin(values, levels[np.argsort(-np.abs(levels))[: self.count]])
        elif self.rule == "chi":
            kept = best(ranks(values * x.mean(axis=0), seed, grid), self.keep)
        else:
            kept = np.clip(values, 0, 1)
        return kept.astype(np.float32)
