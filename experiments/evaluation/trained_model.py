"""What is explained: a task's data and its frozen model."""

import copy
import gc
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from experiments.config.devices import choose_device, set_tf32, uses_tf32
from experiments.config.job import TaskConfig
from experiments.evaluation.metrics import randomise_weights
from experiments.store.keys import component_digest, identity, reader_cache, version_of
from experiments.store.manifest import hardware, software
from experiments.store.runs import TaskInfo
from experiments.store.store import Store
from experiments.training.checkpoints import frozen_model, obtain_checkpoint
from mupax.errors import InputError
from mupax.fast.forward import FastForward
from tasks.dataset import Dataset, Sample
from tasks.digests import digest
from tasks.objective import Objective
from tasks.progress import notify, track

CALIBRATION_INPUTS = 16

_latest: list["TrainedModel"] = []


class TrainedModel:
    """Loads the data and obtains the weights. The model is built only if something needs it.

    With several training seeds, this is the first seed's model, and `for_sample` gives the others.
    """

    def __init__(self, task: TaskConfig, first: "TrainedModel | None" = None) -> None:
        self.task, self._first = task, first
        self.device = choose_device(task.device)
        tf32 = set_tf32(self.device, task.tf32)
        self.store = Store(task.out_dir)
        self.dataset: Dataset = first.dataset if first else _loaded(task)
        self.objective: Objective = task.objective.build(dataset=self.dataset)
        self.store.create()
        self.checkpoint = obtain_checkpoint(task, self.objective, self.store, self.device)
        self.fingerprint = digest(
            self.dataset.digest,
            self.checkpoint.digest,
            component_digest(task.model),
            component_digest(task.objective),
            task.compile,
            self.device.type,
            *([tf32] if self.device.type == "cuda" else []),
            identity(FastForward),
            [version_of(library) for library in ("torch", "timm")],
        )
        self.warmed_up: set[str] = set()
        self._background = torch.empty(0)
        self._paths: dict[tuple[nn.Module, str], FastForward] = {}
        stored = self.store.remembered(digest(self.fingerprint, "test"), self._predict_test_split)
        self.unmasked = {name: np.asarray(prediction) for name, prediction in stored.items()}

    @cached_property
    def seeds(self) -> list["TrainedModel"]:
        """The model of each training seed."""
        first = self.task.recipe.seed
        others = map(self.task.with_seed, range(first + 1, first + self.task.seeds))
        return [self, *(TrainedModel(task, self) for task in others)]

    def for_sample(self, sample: Sample) -> "TrainedModel":
        """The model that a test sample is dealt to."""
        return self.seeds[self._turns[sample.id] % len(self.seeds)]

    @cached_property
    def _turns(self) -> dict[str, int]:
        return turns_within_classes(self.dataset.test)

    @cached_property
    def twin(self) -> "TrainedModel":
        """The same network, trained on masks. All seeds share the first one's."""
        return self._first.twin if self._first else TrainedModel(self.task.twin, self)

    @cached_property
    def network(self) -> nn.Module:
        return frozen_model(self.task, self.objective, self.checkpoint).to(self.device)

    @property
    def forward(self) -> FastForward:
        """What predicts and judges, always in float32."""
        return self.fast_path(self.network, "fp32")

    @cached_property
    def randomised(self) -> nn.Module:
        """The same architecture with weights that have learnt nothing."""
        model = copy.deepcopy(self.network)
        randomise_weights(model, self.background(CALIBRATION_INPUTS), seed=0)
        return model

    def fast_path(self, model: nn.Module, precision: str) -> FastForward:
        if (model, precision) not in self._paths:
            example = self.batch((self.dataset.train or self.dataset.test)[:1])[0]
            self._paths[model, precision] = FastForward(
                model, example, precision=precision, compile=self.task.compile
            )
        return self._paths[model, precision]

    def info(self, keep: float) -> TaskInfo:
        data = self.dataset
        fingerprints = [model.fingerprint for model in self.seeds]
        return TaskInfo(
            name=self.task.name,
            kind=self.objective.kind,
            dataset=data.name,
            origin=data.origin,
            modality=data.modality,
            names=list(data.names),
            axes={name: np.asarray(values).tolist() for name, values in data.axes.items()},
            model=self.task.model_name,
            paper_model=self.task.paper_model,
            fingerprint=digest(fingerprints) if self.task.seeds > 1 else self.fingerprint,
            quality=self._pooled_quality,
            test_size=len(data.test),
            keep=keep,
            trained_with_masks=self.task.trains and self.task.recipe.masked > 0,
        )

    def provenance(self) -> dict[str, Any]:
        data, checkpoint = self.dataset, self.checkpoint
        found: dict[str, Any] = {
            "software": software(),
            "hardware": hardware(self.device) | {"tf32": uses_tf32(self.device, self.task.tf32)},
            "data": {"digest": data.digest, "digest_of": "arrays", "skipped": data.skipped},
            "weights": {
                "digest": checkpoint.digest,
                "training_seconds": checkpoint.facts.get("seconds"),
            },
        }
        if len(self.seeds) > 1:
            found["seeds"] = [
                {
                    "seed": model.task.recipe.seed,
                    "weights": model.checkpoint.digest,
                    "quality": model.quality,
                }
                for model in self.seeds
            ]
        return found

    @cached_property
    def quality(self) -> dict[str, float]:
        """Of this seed alone, on the whole test split."""
        test = self.dataset.test
        predictions = np.stack([self.unmasked[sample.id] for sample in test])
        return self.objective.quality(test, predictions)

    @cached_property
    def _pooled_quality(self) -> dict[str, float]:
        test = self.dataset.test
        predictions = np.stack([self.for_sample(sample).unmasked[sample.id] for sample in test])
        return self.objective.quality(test, predictions)

    def batch(self, samples: Sequence[Sample]) -> Tensor:
        return torch.from_numpy(np.stack([sample.load() for sample in samples])).to(self.device)

    def background(self, count: int) -> Tensor:
        """See `mupax.Problem`."""
        train = self.dataset.train or self.dataset.test  # A held-out folder has nothing else.
        if len(self._background) < min(count, len(train)):
            order = np.random.default_rng(0).permutation(len(train))[:count]
            self._background = self.batch([train[index] for index in order])
        return self._background[:count].clone()

    def _predict_test_split(self) -> dict[str, Any]:
        test, size = self.dataset.test, self.forward.batch_size
        batches = [test[start : start + size] for start in range(0, len(test), size)]
        predictions: dict[str, Any] = {}
        for samples in track(batches, f"{self.task.name}: test split", len(batches)):
            rows = self.objective.predict(self.forward(self.batch(samples))).tolist()
            predictions |= zip((sample.id for sample in samples), rows, strict=True)
        return predictions


def turns_within_classes(samples: Sequence[Sample]) -> dict[str, int]:
    """Count each class's samples from a start of its own, so that no seed is tied to a class."""
    counters: dict[Any, Iterator[int]] = {}
    return {
        sample.id: next(counters.setdefault(_class_of(sample), itertools.count(len(counters))))
        for sample in samples
    }


def _class_of(sample: Sample) -> int | None:
    return None if np.ndim(sample.label) else int(sample.label)


def _loaded(task: TaskConfig) -> Dataset:
    data: Dataset = task.data.build().load(task.data_dir, reader_cache(task))
    origin = "" if data.origin == "paper" else f" ({data.origin})"
    skipped = f"; {len(data.skipped)} unusable files skipped" if data.skipped else ""
    notify(
        f"{task.name}: {data.name}{origin}, with {len(data.train)} training, "
        f"{len(data.validation)} validation and {len(data.test)} test samples{skipped}"
    )
    return _for_tuning(data) if task.tuning else data


def _for_tuning(data: Dataset) -> Dataset:
    """Its models are those of the data itself."""
    if not data.validation:
        raise InputError(f"tuning=true needs validation samples, and {data.name} has none")
    return replace(
        data,
        name=f"{data.name}, tuning samples",
        test=data.validation,
        digest=digest(data.digest, "tuning"),
        trained_on=data.training_digest,
    )


def trained_model(task: TaskConfig) -> TrainedModel:
    """Consecutive jobs on one task share its data and model."""
    if not _latest or _latest[0].task != task:
        release_trained_model()
        _latest.extend(TrainedModel(task).seeds)
    return _latest[0]


def release_trained_model() -> None:
    _latest.clear()
    gc.collect()  # A model and its seeds refer to each other.
    torch.cuda.empty_cache()
