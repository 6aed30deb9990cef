"""The explaining stage: a method's maps, timed, counted and stored."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from experiments.config.component import Component, built_method, with_resolved_chunk
from experiments.config.devices import precision_for, synchronise
from experiments.evaluation.trained_model import TrainedModel
from experiments.store.keys import component_digest, identity, version_of
from mupax.errors import MuPAXWarning
from mupax.fast.forward import FastForward
from mupax.method import Problem
from tasks.dataset import Sample
from tasks.digests import digest, seed_from
from tasks.progress import notify

COSTS = ("seconds", "forward_passes", "backward_passes")
CONDITIONS = ("threads", "precision")


class MethodError(Exception):
    """A method failed on one sample. The other samples go on."""


@dataclass(frozen=True)
class Maps:
    """One map per target, and what they cost together."""

    values: list[np.ndarray]
    cost: dict[str, Any]


class Explainer:
    """A method on a trained model. `randomised` explains an untrained copy instead."""

    def __init__(
        self,
        trained: TrainedModel,
        method: Component,
        seed: Any,
        precision: str,
        randomised: bool = False,
    ) -> None:
        self.trained, self.seed, self.randomised = trained, seed, randomised
        self.component = with_resolved_chunk(method, trained.dataset.shape[1:])
        self.method = built_method(self.component)
        versions = [version_of(library) for library in self.method.libraries]
        code = [identity(definition) for definition in self.method.definitions()]
        self.precision = precision_for(self.method, precision, trained.device)
        terms = (code, versions, seed, randomised, self.precision)
        self.key = digest(trained.fingerprint, component_digest(self.component), *terms)
        self.owner = self.key  # Names all of a run's maps, for `mupax runs remove`.

    def reseeded(self) -> "Explainer":
        return self._variant([self.seed, "again"], randomised=False)

    def untrained(self) -> "Explainer":
        return self._variant(self.seed, randomised=True)

    def _variant(self, seed: Any, randomised: bool) -> "Explainer":
        variant = Explainer(self.trained, self.component, seed, self.precision, randomised)
        variant.owner = self.owner
        return variant

    def maps(self, sample: Sample, targets: Sequence[Any], others: Sequence[Any] = ()) -> Maps:
        """Stored maps, made if need be. `others` targets are explained too where that is free."""
        store, shares = self.trained.store, self.method.shares_passes
        found = {digest(target): store.map(self._map_key(sample, target)) for target in targets}
        missing = [target for target in targets if found[digest(target)] is None]
        everything = list({digest(target): target for target in (*targets, *others)}.values())
        for call in [everything] if shares and missing else [[target] for target in missing]:
            made = self.compute(sample, call)
            for target, values in zip(call, made.values, strict=True):
                facts = {"sample": sample.id, "target": target}
                facts |= {"method": self.component.target, "owner": self.owner}
                store.put_map(self._map_key(sample, target), values, facts | made.cost)
                found[digest(target)] = values, made.cost
        stored = [entry for target in targets if (entry := found[digest(target)])]
        calls = stored[:1] if shares else stored
        cost = {name: sum(facts[name] for _, facts in calls) for name in COSTS}
        cost |= {name: stored[0][1][name] for name in CONDITIONS}
        return Maps([values for values, _ in stored], cost)

    def compute(self, sample: Sample, targets: Sequence[Any]) -> Maps:
        """Explain afresh, and neither read nor write the store."""
        trained = self.trained
        if self.component.target not in trained.warmed_up:  # A method's first call is slow.
            self._attribute(self._problem(sample, targets[:1]))
            trained.warmed_up.add(self.component.target)
        problem = self._problem(sample, targets)
        with _counting(problem.model, problem.forward) as cost:
            synchronise(trained.device)
            started = time.perf_counter()
            values, doubts = self._attribute(problem)
            synchronise(trained.device)
            cost["seconds"] = time.perf_counter() - started
        if doubts:
            notify(f"{sample.id}: {doubts[0]}")
        conditions = {"threads": torch.get_num_threads(), "precision": problem.forward.precision}
        return Maps(list(values), cost | conditions)

    def _attribute(self, problem: Problem) -> tuple[np.ndarray, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MuPAXWarning)
            try:
                values = self.method(problem)
            except Exception as error:
                raise MethodError(f"{type(error).__name__}: {error}") from error
        return values, [str(warning.message) for warning in caught]

    def _problem(self, sample: Sample, targets: Sequence[Any]) -> Problem:
        trained = self.trained
        model = trained.randomised if self.randomised else trained.network
        return Problem(
            model=model,
            forward=trained.fast_path(model, self.precision),
            input=trained.batch([sample])[0],
            targets=targets,
            loss=trained.objective.loss,
            score=trained.objective.score,
            seed=seed_from(self.seed, sample.id),
            background=trained.background,
            kind=trained.dataset.modality,
        )

    def _map_key(self, sample: Sample, target: Any) -> str:
        return digest(self.key, sample.id, sample.digest, target)


@contextmanager
def _counting(model: nn.Module, forward: FastForward) -> Iterator[dict[str, float]]:
    """Count the inputs that go through the model, in each direction."""
    cost: dict[str, float] = dict.fromkeys(COSTS, 0)

    def went_back(gradient: Tensor) -> None:
        cost["backward_passes"] += len(gradient)

    def went_forward(_module: nn.Module, _inputs: Any, outputs: Tensor) -> None:
        cost["forward_passes"] += len(outputs)
        if outputs.requires_grad:
            outputs.register_hook(went_back)

    before = forward.passes, forward.backward_passes
    with model.register_forward_hook(went_forward):
        yield cost
    if forward.rewrites:  # Otherwise the fast path ran the model itself, under the hook.
        cost["forward_passes"] += forward.passes - before[0]
        cost["backward_passes"] += forward.backward_passes - before[1]
