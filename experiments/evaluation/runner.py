"""Carry out a job: record the samples that the store lacks, then put the run together."""

from __future__ import annotations

import dataclasses
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from experiments.config.job import Job
from experiments.evaluation.maps import Explainer, MethodError
from experiments.evaluation.trained_model import TrainedModel, trained_model
from experiments.evaluation.trial import PartlyRecorded, Recorder, Tables, Trial
from experiments.store.keys import identity
from experiments.store.manifest import provenance
from experiments.store.runs import Example, MethodInfo, Record, Run
from tasks.dataset import Sample
from tasks.digests import digest
from tasks.progress import notify, track

if TYPE_CHECKING:
    from experiments.studies.study import Study

NOT_REACHED = "not computed: its job has not finished"
REFERENCE_LABELS = {"full": "Whole input", "mean_position": "Mean position"}


def run_job(job: Job, study: Study) -> tuple[Run, list[str]]:
    """The run, and a line for each of this job's samples on which the method failed."""
    trained = trained_model(job.task)
    trials = _trials(job, trained)
    own = trials if job.shard is None else trials[job.shard :: job.shards]
    pending = [trial for trial in own if not _is_done(trial, study)]
    failures = []
    for trial in track(pending, job.title, len(pending)):
        try:
            # A copy, so that the input which it caches goes when the sample is done.
            _record(dataclasses.replace(trial), study)
        except MethodError as error:
            trained.store.put_record(_failure_key(trial, study), str(error))
            failures.append(f"{job.title} failed on {trial.sample.id}: {error}")
            notify(failures[-1])
    # Each shard stores all that is there; under the lock, the last one sees everything.
    with trained.store.lock("runs"):
        run = _method_run(trained, trials, study)
        names = ("full", *trained.objective.guesses()) if study.has_references else ()
        for one in (run, *(_reference_run(job, study, trained, name) for name in names)):
            last = trained.store.run(one.id)
            if last and (last.records, last.task) == (one.records, one.task):
                one = dataclasses.replace(one, provenance=one.provenance | last.provenance)
            trained.store.put_run(one)
    return run, failures


def _trials(job: Job, trained: TrainedModel) -> list[Trial]:
    explainers = {one: Explainer(one, job.method, job.seed, job.precision) for one in trained.seeds}
    for explainer in explainers.values():
        explainer.owner = explainers[trained].owner
    return [
        Trial(job, explainers[trained.for_sample(sample)], sample, position)
        for position, sample in enumerate(trained.dataset.test[: job.limit])
    ]


def _keys(trial: Trial, study: Study) -> dict[Recorder, str]:
    """Where each of the sample's records is stored."""
    about = (trial.explainer.key, trial.sample.id, trial.sample.digest, trial.grid.chunk)
    return {
        recorder: digest(about, recorder.__name__, identity(recorder), settings)
        for recorder, settings in study.recorders(trial).items()
    }


def _failure_key(trial: Trial, study: Study) -> str:
    return digest("failure", [*_keys(trial, study).values()])


def _example_key(trial: Trial, study: Study) -> str | None:
    return next(iter(_keys(trial, study).values())) if trial.position < study.examples else None


def _is_done(trial: Trial, study: Study) -> bool:
    store, example = trial.explainer.trained.store, _example_key(trial, study)
    recorded = all(map(store.record, _keys(trial, study).values()))
    return recorded and (example is None or store.has_example(example))


def _record(trial: Trial, study: Study) -> None:
    store, sample = trial.explainer.trained.store, trial.sample
    for recorder, key in _keys(trial, study).items():
        if store.record(key) is None:
            try:
                store.put_record(key, recorder(trial))
            except PartlyRecorded as error:
                store.put_record(digest(key, "partial"), error.tables)
                raise
    if example := _example_key(trial, study):
        masks = trial.own_masks(trial.maps(trial.job.target))
        store.put_example(example, sample.digest, Example(sample.load(), masks))


def _method_run(trained: TrainedModel, trials: list[Trial], study: Study) -> Run:
    run, store = _empty_run(trials[0].job, trained), trained.store
    run.provenance["maps"] = trials[0].explainer.owner
    for trial in trials:
        keys = _keys(trial, study).values()
        stored = [store.record(key) for key in keys]
        if None in stored:
            run.failures[trial.sample.id] = store.record(_failure_key(trial, study)) or NOT_REACHED
        # A check that failed late does not take the sample's other results with it.
        for key, tables in zip(keys, stored, strict=True):
            found = store.record(digest(key, "partial")) if tables is None else tables
            _add_records(run, trained, trial.sample, found or {})
        if stored[0] and (example := _example_key(trial, study)):
            run.examples[trial.sample.id] = example
    return run


def _reference_run(job: Job, study: Study, trained: TrainedModel, name: str) -> Run:
    """The run of the whole input, or of a guess that looks at no input."""
    run = dataclasses.replace(
        _empty_run(job, trained),
        experiment="",
        method=MethodInfo(name, REFERENCE_LABELS.get(name, name), "reference"),
        settings={
            key: value
            for key, value in job.settings.items()
            if not key.startswith(("method.", "experiment."))
        },
    )
    objective, store = trained.objective, trained.store
    guesses = objective.guesses()
    for position, sample in enumerate(trained.dataset.test[: job.limit]):
        unmasked = trained.for_sample(sample).unmasked[sample.id]
        prediction = guesses.get(name, unmasked)
        records = [
            {"target": "true", "part": part, "kept": float(name == "full")}
            | objective.outcome(sample, target, prediction, unmasked)
            for part, target in enumerate(objective.targets("true", sample, unmasked))
        ]
        _add_records(run, trained, sample, {"masked": records})
        if name == "full" and position < study.examples:
            key = run.examples[sample.id] = digest(sample.digest, len(records))
            if not store.has_example(key):
                whole = np.ones((len(records), *trained.dataset.shape[1:]), dtype=np.float32)
                store.put_example(key, sample.digest, Example(sample.load(), whole))
    return run


def _empty_run(job: Job, trained: TrainedModel) -> Run:
    return Run(
        study=job.study,
        experiment=job.experiment,
        profile=job.profile,
        task=trained.info(job.keep),
        method=job.method_info,
        settings=job.settings,
        samples=[sample.id for sample in trained.dataset.test[: job.limit]],
        records={},
        finished=datetime.now(UTC).isoformat(),
        provenance=provenance(trained) | _each_seed(trained),
    )


def _each_seed(trained: TrainedModel) -> dict[str, list[Record]]:
    seeds = [
        {"seed": one.task.recipe.seed, "weights": one.checkpoint.digest, "quality": one.quality}
        for one in trained.seeds
    ]
    return {"seeds": seeds} if len(seeds) > 1 else {}


def _add_records(run: Run, trained: TrainedModel, sample: Sample, tables: Tables) -> None:
    whose: Record = {"sample": sample.id, "group": sample.group}
    if len(trained.seeds) > 1:
        whose["training_seed"] = trained.for_sample(sample).task.recipe.seed
    for name, records in tables.items():
        run.records.setdefault(name, []).extend(whose | record for record in records)
