"""Atoms, the smallest regions that a mask keeps or hides, and the masks made of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

# In standard deviations. A lone bright atom would otherwise be like no other, and stand apart.
MOST_UNUSUAL_LOOK = 2


@dataclass(frozen=True)
class Atoms:
    """Boxes that tile a grid, each from `starts` up to `ends`.

    Attributes:
        values: The input on that grid, shaped `(channels, *grid)`.
    """

    values: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def whole(cls, values: np.ndarray) -> "Atoms":
        """A single atom."""
        ends = np.array([values.shape[1:]])
        return cls(values, np.zeros_like(ends), ends)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def dimensions(self) -> int:
        return sum(length > 1 for length in self.values.shape[1:])

    def halved(self, weights: np.ndarray, limit: float) -> tuple["Atoms", np.ndarray]:
        """Halve atoms until none weighs more than `limit`. Also gives each new atom's parent.

        Lengths are shares of an axis, so a short axis is cut as often as a long one.
        """
        starts, ends, parents = self.starts, self.ends.copy(), np.arange(len(self))
        density = weights / (ends - starts).prod(axis=1)
        while True:
            sides = ends - starts
            heavy = np.flatnonzero(
                (density[parents] * sides.prod(axis=1) > limit) & (sides > 1).any(axis=1)
            )
            if not heavy.size:
                return Atoms(self.values, starts, ends), parents
            axes = np.where(sides > 1, sides / self.values.shape[1:], 0)[heavy].argmax(axis=1)
            middles = starts[heavy, axes] + sides[heavy, axes] // 2
            upper_starts, upper_ends = starts[heavy], ends[heavy]
            upper_starts[np.arange(heavy.size), axes] = ends[heavy, axes] = middles
            starts, ends = np.vstack([starts, upper_starts]), np.vstack([ends, upper_ends])
            parents = np.append(parents, parents[heavy])

    @cached_property
    def labels(self) -> np.ndarray:
        """The atom at each point of the grid."""
        labels = np.empty(self.values.shape[1:], dtype=np.int64)
        for atom, box in enumerate(zip(self.starts.tolist(), self.ends.tolist(), strict=True)):
            labels[tuple(map(slice, *box))] = atom
        return labels

    @cached_property
    def sizes(self) -> np.ndarray:
        """As shares of the grid."""
        return (self.ends - self.starts).prod(axis=1) / self.labels.size

    @cached_property
    def place_distances(self) -> Tensor:
        """Squared, between the atoms' centres in the unit cube."""
        return _squared_distances((self.starts + self.ends) / 2 / self.values.shape[1:])

    @cached_property
    def look_distances(self) -> Tensor:
        """Squared, between the atoms' mean values, whose total variance is 1."""
        sums = [np.bincount(self.labels.ravel(), channel.ravel()) for channel in self.values]
        looks = np.transpose(sums) / self.sizes[:, None]
        looks -= self.sizes @ looks
        looks /= np.sqrt(self.sizes @ np.square(looks).sum(axis=1)) or 1
        return _squared_distances(looks.clip(-MOST_UNUSUAL_LOOK, MOST_UNUSUAL_LOOK))


def half_of_the_cells(
    distances: np.ndarray, density: np.ndarray, cells: int, random: np.random.Generator
) -> np.ndarray:
    """A mask. Each atom joins the nearest random seed, so cells are small where seeds are dense."""
    seeds = random.choice(len(density), cells, replace=False, p=density / density.sum())
    return (random.permutation(cells) < cells / 2)[distances[seeds].argmin(axis=0)]


def _squared_distances(points: np.ndarray) -> Tensor:
    rows = torch.from_numpy(points).float()
    return torch.cdist(rows, rows).square_()
