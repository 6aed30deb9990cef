"""Clips of two GTZAN genres, joined at a random time. The true region is the asked genre's span."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from mupax import InputError
from tasks.data.gtzan import Gtzan
from tasks.data.pipeline.splits import take_turns
from tasks.dataset import Dataset, Sample
from tasks.digests import digest, seed_from

# Raise this when the same clips start to give other samples.
VERSION = 1
SHARES = (0.3, 0.7)


@dataclass(frozen=True, kw_only=True)
class JoinedGenres(Gtzan):
    """Of three genres that sound unlike. Among all ten, a small head seldom names both parts.

    Training shows each clip beside silence, and each joined clip under both of its labels.
    """

    task = "truth/genres"
    classes_shown = 2
    genres = frozenset({"classical", "metal", "pop"})

    @property
    def has_regions(self) -> bool:
        return True

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        data = super().load(data_dir, cache_dir)
        train = [_joined([clip], 0) for clip in data.train]
        train += [_joined(pair, asked) for pair in _pairs(data.train) for asked in (0, 1)]
        validation, test = (
            [_joined(pair, turn % 2) for turn, pair in enumerate(_pairs(clips))]
            for clips in (data.validation, data.test)
        )
        if not test:
            raise InputError(f"{data.name} needs test tracks of two genres to join")
        return replace(
            data,
            name=f"{data.name}, joined genres",
            train=train,
            validation=validation,
            test=test,
            digest=digest([[clip.digest for clip in part] for part in (train, validation, test)]),
        )


def _pairs(clips: Sequence[Sample]) -> Iterator[list[Sample]]:
    """No clip serves twice. A partner is among the next few, so tracks repeat late."""
    left = take_turns([(str(clip.label), clip) for clip in clips], seed=0)
    random, genres = np.random.default_rng(0), len({clip.label for clip in clips})
    while left:
        first = left.pop(0)
        others = [*islice((clip for clip in left if clip.label != first.label), genres)]
        if not others:
            return
        left.remove(second := others[random.integers(len(others))])
        yield [first, second]


def _joined(clips: Sequence[Sample], asked: int) -> Sample:
    """The first clip has one end, and the second, or else silence, has the rest."""
    name = " with ".join(clip.id for clip in clips)
    random = np.random.default_rng(seed_from(name))
    share, direction = random.uniform(*SHARES), int(random.choice([1, -1]))

    def of_first(x: np.ndarray) -> np.ndarray:
        span = np.arange(x.shape[-1])[::direction] < share * x.shape[-1]
        return np.broadcast_to(span, x[:1].shape)

    def load() -> np.ndarray:
        first = clips[0].load()
        return np.where(of_first(first), first, clips[1].load() if clips[1:] else np.float32(0))

    return Sample(
        id=f"{name}, part {asked + 1}",
        group=clips[asked].group,
        label=clips[asked].label,
        digest=digest(VERSION, name, [clip.digest for clip in clips], asked),
        load=load,
        region=lambda: of_first(clips[0].load()) ^ bool(asked),
    )
