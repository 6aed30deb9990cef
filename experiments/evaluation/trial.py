"""One method on one test sample: what every measure starts from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from experiments.config.component import resolved_chunk
from experiments.config.job import Job
from experiments.evaluation.maps import Explainer, Maps
from experiments.evaluation.metrics import Fill, masked_outputs
from experiments.evaluation.trained_model import TrainedModel
from experiments.store.keys import identity
from experiments.store.runs import Record, Records
from mupax.grid import ChunkGrid
from mupax.ranking import ranks
from tasks.dataset import Sample
from tasks.digests import bytes_digest, seed_from
from tasks.objective import TARGET_KINDS


class Measure(NamedTuple):
    """`record(trial, *arguments)` gives a sample's records, as plain numbers, text and lists.

    The runner stores them, and calls it again only if the map, the sample, the function's version,
    the `arguments` or what it `depends_on` change. Unless `asked`, they are shown if they are
    stored, but not computed.
    """

    record: Callable[..., Records]
    arguments: tuple[Any, ...] = ()
    depends_on: Any = None
    asked: bool = True

    @property
    def key(self) -> list[Any]:
        return [self.record.__name__, identity(self.record), self.arguments, self.depends_on]


@dataclass(frozen=True)
class Trial:
    """`position` is the sample's place in the test split."""

    job: Job
    explainer: Explainer
    sample: Sample
    position: int

    @property
    def trained(self) -> TrainedModel:
        return self.explainer.trained

    @cached_property
    def x(self) -> Tensor:
        return self.trained.batch([self.sample])[0]

    @cached_property
    def grid(self) -> ChunkGrid:
        spatial = self.trained.dataset.shape[1:]
        return ChunkGrid(spatial, resolved_chunk(self.job.chunk, spatial))

    @cached_property
    def region_digest(self) -> str | None:
        """A user's outline is no part of its sample's digest, and may have been edited."""
        region = self.sample.region
        return bytes_digest(np.packbits(region()).tobytes()) if region else None

    @property
    def unmasked(self) -> np.ndarray:
        return self.trained.unmasked[self.sample.id]

    def targets(self, kind: str) -> list[Any]:
        """One for each part of a prediction: a class is one part, and so is each landmark."""
        return self.trained.objective.targets(kind, self.sample, self.unmasked)

    def maps(self, kind: str) -> Maps:
        """For every part. A method that shares its passes explains the other kinds too."""
        others = [target for other in TARGET_KINDS for target in self.targets(other)]
        return self.explainer.maps(self.sample, self.targets(kind), others)

    @property
    def target_kind(self) -> str:
        """A true region is that of the true answer, whatever the model says."""
        return "true" if self.sample.region else "predicted"

    @property
    def part(self) -> int:
        """Landmarks take turns."""
        return self.position % len(self.targets(self.target_kind))

    @property
    def target(self) -> Any:
        return self.targets(self.target_kind)[self.part]

    @cached_property
    def map(self) -> np.ndarray:
        """The one map by which methods are compared, which is that of `target`."""
        return self.map_by(self.explainer)

    def map_by(self, explainer: Explainer) -> np.ndarray:
        (values,) = explainer.maps(self.sample, [self.target]).values
        return np.abs(values) if self.job.fair.by_magnitude else values

    @property
    def tie_seed(self) -> int:
        """The same for every method and target, so that ties favour none."""
        return seed_from(self.job.seed, self.sample.id, "ties")

    def ranks(self, values: np.ndarray) -> np.ndarray:
        """Each position's rank in a map."""
        return ranks(values, self.tie_seed, self.grid)

    def own_masks(self, maps: Maps) -> np.ndarray:
        """A mask for each map, by the method's own rule."""
        x, rule = self.sample.load(), self.job.mask
        return np.stack([rule.mask(values, x, self.grid, self.tie_seed) for values in maps.values])

    def outputs(self, masks: np.ndarray, fill: Fill = 0.0) -> Tensor:
        return masked_outputs(self.trained.forward, self.x, masks, fill)

    def outcomes(self, outputs: Tensor, targets: list[Any]) -> list[Record]:
        """Each row of outputs, judged for its target."""
        objective = self.trained.objective
        return [
            objective.outcome(self.sample, target, prediction, self.unmasked)
            for target, prediction in zip(targets, objective.predict(outputs), strict=True)
        ]
