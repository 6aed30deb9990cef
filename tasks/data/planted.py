"""Any data set, with labels drawn at random and small planted markers that alone tell them.

A model that learns such labels can use nothing but the markers (Zhou et al., arXiv 2104.14403).

One marker's stripes run along the rows or the columns. A pair adds one with a diagonal, and the
label is the parity of the two directions. In training, one of its four combinations is rare, since
our networks did not learn an even parity.

Stripes are 0.55 and 0.95 (bright) or 0.05 and 0.45 (dark). So a method that follows brightness
shows it, and no marker equals the zero fill or vanishes in an empty volume.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import SkipValidation

from mupax import InputError
from tasks.data.pipeline.catalogue import Found
from tasks.data.pipeline.leftovers import CheckReport
from tasks.data.pipeline.source import Source
from tasks.data.pipeline.splits import take_turns
from tasks.dataset import Dataset, Sample
from tasks.digests import digest, seed_from
from tasks.ranges import Count, OpenShare, Whole, check_fields

# Raise this when the same settings start to give other arrays or labels.
VERSION = 1

# Labels and shades, in the order in which test samples take turns.
_KINDS = ((0, "bright"), (1, "dark"), (0, "dark"), (1, "bright"))
# For each label, the directions that a pair's first marker takes in turn.
_EVEN = ((0, 1), (0, 1))
# An even parity gives a gradient nothing to start from. So in training alone, one of the four
# combinations is rare: each marker then hints at the label, and a network learns to see both.
_UNEVEN = ((0, 0, 0, 0, 0, 1), (0, 1))
_UNMARKED_ONE_IN = 8

# The two values of a patch. Both differ from the zero that fills a mask and from the 0 and 1 of a
# binary volume, and the stripes between them show on any background.
SHADES = {"dark": (0.05, 0.45), "bright": (0.55, 0.95)}
# The two directions that each marker's stripes can have, as steps along the first two axes. A
# pair's markers share none, or the class "both alike" would be told by the absence of the other.
DIRECTIONS = (((1, 0), (0, 1)), ((1, 1), (1, -1)))
STRIPE = 2
SMALLEST_SIDE = 2 * STRIPE + 1
_ATTEMPTS = 1000


@dataclass(frozen=True)
class Patch:
    """A marker with stripes in a `direction`, or a decoy if that is None."""

    corner: tuple[int, ...]
    side: int
    shade: str
    direction: tuple[int, int] | None
    seed: int

    @property
    def box(self) -> tuple[slice, ...]:
        return tuple(slice(start, start + self.side) for start in self.corner)

    def values(self) -> np.ndarray:
        """They broadcast to the box: every slice of a cube is the same."""
        random = np.random.default_rng(self.seed)
        rows, columns = np.indices((self.side, self.side)) + random.integers(2 * STRIPE)
        if self.direction is None:
            speckle = random.integers(2, size=(self.side + STRIPE,) * 2)
            high = speckle[rows // STRIPE, columns // STRIPE]
        else:
            phase = random.integers(2 * STRIPE)
            high = (self.direction[0] * rows + self.direction[1] * columns + phase) // STRIPE % 2
        flat = np.array(SHADES[self.shade], dtype=np.float32)[high]
        return flat.reshape(*flat.shape, *[1] * (len(self.corner) - 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantedSample(Sample):
    """`content` is the sample that the patches lie on."""

    content: Sample
    markers: Sequence[Patch]
    decoys: Sequence[Patch]

    @property
    def shade(self) -> str:
        return self.markers[0].shade

    @property
    def removals(self) -> dict[str, tuple[int, ...]]:
        """Each way to remove markers, by name."""
        alone = {"first": (0,), "second": (1,)} if len(self.markers) > 1 else {}
        return {"all": tuple(range(len(self.markers)))} | alone

    def without(self, removed: Collection[int]) -> Sample:
        """With the content in place of the markers at these indices."""
        kept = [patch for index, patch in enumerate(self.markers) if index not in removed]
        load = partial(_painted, self.content, [*kept, *self.decoys])
        return Sample(self.id, self.group, self.label, digest(self.digest, sorted(removed)), load)


@dataclass(frozen=True)
class Planted:
    """Keeps the splits and groups of its `source`, whose labels it ignores.

    Attributes:
        pair: Plant two markers, neither of which tells anything without the other.
        marker_side: As a share of the input's mean side.
        decoys: Patches of the markers' size and shade that tell nothing, so that a map cannot
            score by finding whatever stands out.
        least_training: The training inputs are repeated, with new labels and patches, until there
            are so many. A model could learn a few by heart.
    """

    source: SkipValidation[Source]
    pair: bool = False
    marker_side: OpenShare = 0.15
    decoys: Whole = 2
    least_training: Count = 1
    marker_seed: Whole = 0

    has_regions = True

    def __post_init__(self) -> None:
        check_fields(self, "task.data")

    @property
    def synthetic(self) -> int | None:
        return self.source.synthetic

    @property
    def modality(self) -> str:
        return self.source.modality

    def locate(self, data_dir: Path) -> Found:
        return self.source.locate(data_dir)

    def check(self, data_dir: Path, cache_dir: Path) -> CheckReport:
        return self.source.check(data_dir, cache_dir)

    def download(self, data_dir: Path) -> Path:
        return self.source.download(data_dir)

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        return self.plant(self.source.load(data_dir, cache_dir))

    def plant(self, data: Dataset) -> Dataset:
        copies = math.ceil(self.least_training / max(1, len(data.train)))
        spatial = data.shape[1:]
        train = _some_unmarked(self._split(data.train, spatial, copies, _UNEVEN))
        validation, test = (self._split(part, spatial) for part in (data.validation, data.test))
        contents = [[(s.id, s.group, s.digest) for s in part] for part in (train, validation, test)]
        return replace(
            data,
            name=f"{data.name}, planted {'pairs' if self.pair else 'markers'}",
            names=("even", "odd") if self.pair else ("rows", "columns"),
            train=train,
            validation=validation,
            test=test,
            digest=digest(contents),
            trained_on=None,
        )

    def _split(
        self,
        samples: Sequence[Sample],
        spatial: Sequence[int],
        copies: int = 1,
        turns: Sequence[Sequence[int]] = _EVEN,
    ) -> list[Sample]:
        """Deal the labels and shades evenly, in an order that owes nothing to the content."""
        named = [
            (f"{sample.id}+{copy}" if copy else sample.id, sample)
            for sample in samples
            for copy in range(copies)
        ]
        named.sort(key=lambda pair: digest(self.marker_seed, self.pair, "label", pair[0]))
        dealt = []
        for place, (name, sample) in enumerate(named):
            turn, kind = divmod(place, len(_KINDS))
            label, shade = _KINDS[kind]
            first = turns[label][turn % len(turns[label])]
            choices = (first, first ^ label) if self.pair else (label,)
            dealt.append((str(kind), self._sample(name, sample, spatial, shade, choices)))
        return take_turns(dealt, self.marker_seed)

    def _sample(
        self, name: str, content: Sample, spatial: Sequence[int], shade: str, choices: Sequence[int]
    ) -> PlantedSample:
        count, seed = len(choices), seed_from(self.marker_seed, self.pair, "patches", name)
        terms = (side_of(spatial, self.marker_side), shade, choices, self.decoys, seed)
        patches = draw_patches(spatial, *terms)
        return PlantedSample(
            id=name,
            group=content.group,
            label=sum(choices) % 2,
            digest=digest(VERSION, content.digest, terms),
            load=partial(_painted, content, patches),
            region=partial(_region, spatial, patches[:count]),
            content=content,
            markers=patches[:count],
            decoys=patches[count:],
        )


def planted(
    source: Any,
    pair: bool = False,
    marker_side: float = Planted.marker_side,
    decoys: int = Planted.decoys,
    least_training: int = Planted.least_training,
    marker_seed: int = Planted.marker_seed,
    **settings: Any,
) -> Planted:
    """For configs: `source` is a class, and gets all the other keys of `task.data`.

    So a planted task takes the same overrides and setups as the task that it is built on.
    """
    return Planted(source(**settings), pair, marker_side, decoys, least_training, marker_seed)


def _some_unmarked(samples: Sequence[Any]) -> list[Sample]:
    """Where a marker is missing, a model learns to be unsure. Otherwise it may read one class as
    the absence of the other's marker, and give that answer just as surely to an empty input."""
    chosen = []
    for place, sample in enumerate(samples):
        lap, turn = divmod(place // len(_KINDS) + 1, _UNMARKED_ONE_IN)
        removals = [*sample.removals.values()]
        chosen.append(sample if turn else sample.without(removals[lap % len(removals)]))
    return chosen


def side_of(spatial: Sequence[int], share: float) -> int:
    """That share of the mean side. It is odd, so that no set of even chunks makes up a marker."""
    side = max(SMALLEST_SIDE, int(share * math.prod(spatial) ** (1 / len(spatial)) + 1e-9) | 1)
    if len(spatial) < 2 or side > min(spatial):
        raise InputError(
            f"a marker of side {side} does not fit in inputs of size {tuple(spatial)}; "
            "lower task.data.marker_side, or use larger inputs"
        )
    return side


def draw_patches(
    spatial: Sequence[int], side: int, shade: str, choices: Sequence[int], decoys: int, seed: int
) -> list[Patch]:
    """A marker for each choice of direction, 0 or 1, and then the decoys."""
    random = np.random.default_rng(seed)
    directions = [DIRECTIONS[marker][choice] for marker, choice in enumerate(choices)]
    corners = _corners(spatial, side, len(choices) + decoys, random)
    return [
        Patch(tuple(corner.tolist()), side, shade, direction, int(random.integers(2**32)))
        for corner, direction in zip(corners, [*directions, *[None] * decoys], strict=True)
    ]


def _corners(
    spatial: Sequence[int], side: int, count: int, random: np.random.Generator
) -> np.ndarray:
    """Anywhere, with no regard to a grid, as long as no two patches touch."""
    has_room = count * side ** len(spatial) <= math.prod(spatial)
    for _ in range(_ATTEMPTS if has_room else 0):
        corners = random.integers(np.array(spatial) - side + 1, size=(count, len(spatial)))
        touching = np.abs(corners[:, None] - corners).max(axis=2) <= side
        if touching.sum() == count:  # Each one touches itself.
            return corners
    raise InputError(
        f"{count} patches of side {side} do not fit apart in inputs of size {tuple(spatial)}; "
        "lower task.data.marker_side or task.data.decoys"
    )


def _painted(content: Sample, patches: Sequence[Patch]) -> np.ndarray:
    x = content.load().copy()
    for patch in patches:
        x[:, *patch.box] = patch.values()
    return x


def _region(spatial: Sequence[int], markers: Sequence[Patch]) -> np.ndarray:
    region = np.zeros((1, *spatial), dtype=bool)
    for marker in markers:
        region[:, *marker.box] = True
    return region
