"""The user's model on the user's files, in the form that the runner takes."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from experiments.compare.files import UnlabelledFolder
from experiments.config.devices import choose_device, uses_tf32
from experiments.config.job import TaskConfig
from experiments.evaluation.trained_model import TrainedModel
from experiments.explain.models import Model
from experiments.explain.preparation import prepare
from experiments.store.keys import code_digest, identity, version_of
from experiments.store.manifest import hardware, software
from experiments.store.runs import TaskInfo
from experiments.store.store import Store
from mupax.errors import InputError
from mupax.fast.forward import FastForward
from mupax.grid import ChunkGrid, auto_chunk
from mupax.isolation import borrowed, seeded_globals
from mupax.method import Operator
from mupax.models.network import Network
from mupax.models.reach import modules_named_by
from tasks.classification import Classification
from tasks.data.pipeline.catalogue import Item
from tasks.dataset import Dataset, Sample
from tasks.digests import digest, weights_digest
from tasks.progress import notify, track

# A file has one target, which is the model's answer to it.
ANSWER = 0
# If so many files fail before one works, the fault is not theirs.
FAILURES_AT_THE_START = 10


class OwnAnswer(Classification):
    """The model's answer to one file, which stands in for the label that the file lacks."""

    def __init__(self, network: Network, score: Operator, target: Any) -> None:
        self._network, self._score, self._target = network, score, target

    def loss(self, outputs: Tensor, target: int) -> Tensor:
        return self._network.loss(outputs, self._target)

    def score(self, outputs: Tensor, target: int) -> Tensor:
        return self._score(outputs, self._target)

    def quality(self, samples: Sequence[Sample], predictions: np.ndarray) -> dict[str, float]:
        return {}


@dataclass(frozen=True)
class BoundFile:
    """A file as `mupax explain` prepares it.

    Attributes:
        is_array: If so, `network` serves every other array of its shape too. What a processor
            gives has further entries, or a transcript, which the network holds.
        behaviour: The answer's scores on a few masks. They tell a changed model where its weights
            and code cannot be seen.
        axes: As in `InputFile`.
    """

    sample: Sample
    network: Network
    is_array: bool
    objective: OwnAnswer
    answer: str
    behaviour: list[str]
    axes: dict[str, Any]


class FileModel(TrainedModel):
    """Files differ in their size and their answer, so each is dealt to a model of its own.

    Any of them stands for them all, as a task's first seed does. Nothing is trained.
    """

    def __init__(self, folder: "FolderModel", file: BoundFile) -> None:
        self._folder, self.file, sample = folder, file, file.sample
        self.task, self.device, self.store = folder.task, folder.device, folder.store
        self.dataset = replace(folder.dataset, shape=sample.load().shape, train=[sample])
        self.objective, self.unmasked = file.objective, {sample.id: np.asarray(ANSWER)}
        self.fingerprint = digest(folder.digest, sample.digest, file.answer, file.behaviour)
        self.warmed_up, self._paths = folder.warmed_up, folder.fast_paths

    @cached_property
    def seeds(self) -> list[TrainedModel]:
        return [*self._folder.models.values()]

    def for_sample(self, sample: Sample) -> TrainedModel:
        return self._folder.models[sample.id]

    @cached_property
    def network(self) -> nn.Module:
        """Shared where it can be, since a fast path takes a while to build."""
        own, shared = self.file.network, self._folder.networks
        return shared.setdefault(self.dataset.shape, own) if self.file.is_array else own

    def background(self, count: int) -> Tensor:
        """One blank input, as in `mupax explain`."""
        return torch.zeros(1, *self.dataset.shape, device=self.device)

    def info(self, keep: float) -> TaskInfo:
        fingerprints = [model.fingerprint for model in self.seeds]
        return replace(super().info(keep), fingerprint=digest(fingerprints))

    def provenance(self) -> dict[str, Any]:
        return {
            "software": software(),
            "hardware": hardware(self.device),
            "data": {"digest": self.dataset.digest, "skipped": self.dataset.skipped},
            "weights": {"digest": self._folder.weights},
        }


class FolderModel:
    """Reads the first `limit` usable items, and holds what their `models` share."""

    def __init__(
        self,
        task: TaskConfig,
        items: Sequence[Item],
        modality: str,
        limit: int | None,
        model: Model,
        flags: Namespace,
    ) -> None:
        self.task = replace(task, network_name=model.label)
        self.device, self.store = choose_device(task.device), Store(task.out_dir)
        self._modality, self._model, self._flags = modality, model, flags
        self._source: UnlabelledFolder = task.data.build()
        files, skipped = self._read(items, limit or len(items))
        samples = [file.sample for file in files]
        self.dataset = Dataset(
            name=task.name,
            origin="own",
            modality=modality,
            names=(),
            shape=samples[0].load().shape,
            train=(),
            validation=(),
            test=samples,
            digest=digest([(sample.id, sample.digest) for sample in samples]),
            skipped=skipped,
        )
        self.weights = _weights_digest(model.network)
        self.digest = digest(
            self.weights,
            model.code and code_digest(model.code),
            (flags.loss, flags.output),
            (task.compile, self.device.type, uses_tf32(self.device, task.tf32)),
            (identity(OwnAnswer), identity(FastForward), version_of("torch")),
        )
        self.warmed_up: set[str] = set()
        self.fast_paths: dict[tuple[nn.Module, str], FastForward] = {}
        self.networks: dict[tuple[int, ...], Network] = {}
        self.models = {file.sample.id: FileModel(self, file) for file in files}
        self.store.create()

    def _read(self, items: Sequence[Item], limit: int) -> tuple[list[BoundFile], dict[str, str]]:
        files: list[BoundFile] = []
        skipped, waiting, count = {}, iter(items), min(limit, len(items))
        for _ in track(range(count), "Reading the files", count):
            for item in waiting:
                try:
                    files.append(self._bound(item))
                    break
                except InputError as error:
                    skipped[item.id] = str(error).removeprefix(f"{item.path}: ")
                    notify(f"mupax: {item.id} is skipped: {skipped[item.id]}")
                if not files and len(skipped) == min(len(items), FAILURES_AT_THE_START):
                    raise InputError(f"none of the first {len(skipped)} files can be used")
        return files, skipped

    def _bound(self, item: Item) -> BoundFile:
        file, _, masked, answer = prepare(item.path, self._modality, self._flags, self._model)
        network, trained = Network(masked), self._model.trained
        score = trained.objective.score if trained else network.score
        objective = OwnAnswer(network, score, masked.targets[0].value)
        with torch.no_grad(), seeded_globals(0), borrowed(network):
            outputs = network(_probes(network.example))
            scores = objective.score(outputs, ANSWER)
        if scores.isnan().any():
            raise InputError("the model gives NaN where all or part of the input is zero")
        network.set_scale(outputs)
        x, content = network.example.cpu().numpy(), weights_digest({"x": network.example})
        region = self._outline(item, x.shape[1:]) if self._source.masks else None
        # Copies of a file are one group, and so count once in the tests.
        sample = Sample(item.id, content, ANSWER, content, lambda: x)
        if region is not None:
            sample = replace(sample, region=lambda: region)
        # Few digits, so that another number of threads is no other model.
        behaviour = [f"{value:.5g}" for value in scores.tolist()]
        is_array = isinstance(file.x, np.ndarray)
        return BoundFile(sample, network, is_array, objective, answer, behaviour, file.axes)

    def _outline(self, item: Item, shape: tuple[int, ...]) -> np.ndarray | None:
        try:
            return self._source.outline(item, shape, None if self._flags.size else self._model.crop)
        except InputError as error:
            notify(f"mupax: {item.id} goes without an outline: {error}")
            return None


def _probes(x: Tensor) -> Tensor:
    """Nothing, two halves of the chunks, and all of `x`: the range that methods and curves meet."""
    grid = ChunkGrid(x.shape[1:], auto_chunk(x.shape[1:]))
    half = grid.expand(np.random.default_rng(0).random(grid.shape) < 0.5)
    masks = np.stack([np.zeros_like(half), half, ~half, np.ones_like(half)])
    return torch.from_numpy(masks[:, None]).to(x) * x


def _weights_digest(network: Any) -> str:
    """Of a module, or of the modules that a function names."""
    modules = nn.ModuleList(modules_named_by(network))
    tensors = (*modules.named_parameters(), *modules.named_buffers())
    return weights_digest({name: tensor.detach() for name, tensor in tensors})
