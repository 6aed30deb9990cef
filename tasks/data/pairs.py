"""Two samples of different classes in one input. The true region is that of the class asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tasks.dataset import Dataset, Sample
from tasks.digests import digest, seed_from

# Raise this when the same samples start to give other pairs.
VERSION = 1


class Joint(NamedTuple):
    """Both are shaped as in `Sample`."""

    input: np.ndarray
    region: np.ndarray


Join = Callable[[Sequence[np.ndarray], np.random.Generator], Joint]
"""Puts inputs together. The first is the one asked for."""


def paired(data: Dataset, join: Join, name: str) -> Dataset:
    """Its validation and test samples, two by two. No pair crosses a split."""
    validation, test = ([*pairs(part, join)] for part in (data.validation, data.test))
    contents = [[sample.digest for sample in part] for part in (validation, test)]
    return replace(
        data,
        name=f"{data.name}, {name}",
        shape=test[0].load().shape,
        validation=validation,
        test=test,
        digest=digest(data.digest, contents),
    )


def pairs(samples: Sequence[Sample], join: Join) -> Iterator[Sample]:
    """No sample serves twice. A partner is among the next few, so groups still repeat late."""
    left, random = [*samples], np.random.default_rng(0)
    classes = len({sample.label for sample in samples})
    while left:
        first = left.pop(0)
        others = [other for other in left if other.label != first.label][:classes]
        if not others:
            return
        left.remove(second := others[random.integers(len(others))])
        yield joined([first, second] if random.integers(2) else [second, first], join)


def joined(parts: Sequence[Sample], join: Join) -> Sample:
    name = " with ".join(part.id for part in parts)

    def joint() -> Joint:
        return join([part.load() for part in parts], np.random.default_rng(seed_from(name)))

    return Sample(
        id=name,
        group=parts[0].group,
        label=parts[0].label,
        digest=digest(VERSION, name, [part.digest for part in parts]),
        load=lambda: joint().input,
        region=lambda: joint().region,
    )
