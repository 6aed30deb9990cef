"""What the ground-truth study records: a map against the true region, and the model's check."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.evaluation.fair_records import at_each_resolution
from experiments.evaluation.trained_model import TrainedModel, trained_model
from experiments.evaluation.trial import Tables, Trial
from experiments.store.runs import Record
from mupax.versions import version
from tasks.data.planted import PlantedSample
from tasks.dataset import Sample
from tasks.digests import digest


@version(1)
def true_region(trial: Trial) -> Tables:
    """The map of the true target, since the region is that target's; and the region as a map."""
    sample = trial.sample
    tables: Tables = {"truth": [], "oracle": []}
    if sample.region is None:
        return tables
    maps = trial.maps("true")
    shade = {"shade": sample.shade} if isinstance(sample, PlantedSample) else {}
    for part, (values, region) in enumerate(zip(maps.values, sample.region(), strict=True)):
        if region.any():
            for name, records in _scored(trial, values, region).items():
                tables[name] += [{"part": part} | record | shade for record in records]
    return tables | {"cost": [{"target": "true"} | maps.cost]}


def _scored(trial: Trial, values: np.ndarray, region: np.ndarray) -> Tables:
    counts = {"overlap": int(np.count_nonzero(region)), "pointing": 1}
    chance = float(region.mean(dtype=np.float64))

    def measure(maps: Sequence[np.ndarray]) -> Tables:
        return {
            table: [
                {"measure": name, "value": share_inside(one, region, count), "chance": chance}
                for name, count in counts.items()
            ]
            for table, one in zip(("truth", "oracle"), maps, strict=True)
        }

    both = [np.broadcast_to(values, region.shape), region.astype(np.float32)]
    return at_each_resolution(trial, both, measure)


def share_inside(values: np.ndarray, region: np.ndarray, count: int) -> float:
    """The share of the `count` best positions that lie in the region.

    It is the mean over every way to break ties, so a constant map scores exactly chance.
    """
    last = np.partition(values, -count, axis=None)[-count]
    above = region[values > last]
    return float(above.sum() + (count - above.size) * region[values == last].mean()) / int(count)


@version(1)
def marker_check(trial: Trial) -> Tables:
    """How often the model is right on the whole test split, with its markers and without."""
    trained = trained_model(trial.job.task)
    key = digest("marker_check", [one.fingerprint for one in trained.seeds])
    return {"marker_check": trained.store.remembered(key, lambda: _right_answers(trained))}


def _right_answers(trained: TrainedModel) -> list[Record]:
    test: Any = trained.dataset.test
    records = []
    for removed, markers in ({"none": ()} | test[0].removals).items():
        right = sum(
            _count_right(
                model, [s.without(markers) for s in test if trained.for_sample(s) is model]
            )
            for model in trained.seeds
        )
        records.append({"removed": removed, "right": right, "total": len(test)})
    return records


def _count_right(model: TrainedModel, samples: Sequence[Sample]) -> int:
    right, size = 0, model.forward.batch_size
    for start in range(0, len(samples), size):
        batch = samples[start : start + size]
        answers = model.objective.predict(model.forward(model.batch(batch)))
        right += int(np.sum(answers == [sample.label for sample in batch]))
    return right
