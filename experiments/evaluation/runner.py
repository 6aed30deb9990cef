"""Carry out a job: record what the store lacks of its samples, then put its run together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from experiments.config.job import Job, MethodInfo
from experiments.evaluation.maps import Explainer, MethodError
from experiments.evaluation.trained_model import TrainedModel, trained_model
from experiments.evaluation.trial import Measure, Trial
from experiments.store.runs import Example, Record, Records, Run, by_group
from tasks.dataset import Sample
from tasks.digests import digest
from tasks.progress import notify, track

NOT_REACHED = "not computed: its job has not finished"
REFERENCE_LABELS = {"full": "Whole input", "mean_position": "Mean position"}


@dataclass(frozen=True)
class Runner:
    """Of one job. The other fields are as in `experiments.studies.study.Study`."""

    job: Job
    measures: Callable[[Trial], Iterable[Measure]]
    series: str = ""
    examples: int = 0
    has_references: bool = False

    def run(self, trained: TrainedModel | None = None) -> tuple[Run, list[str]]:
        """The run, and a line for each of this job's samples on which the method failed."""
        job, trained = self.job, trained or trained_model(self.job.task)
        store, trials = trained.store, self._trials(trained)
        own = trials if job.shard is None else trials[job.shard :: job.shards]
        pending = [trial for trial in own if not self._is_done(trial)]
        failures = []
        for trial in track(pending, job.title, len(pending)):
            try:
                self._record(replace(trial))  # A copy, whose cached input goes when it is done.
            except MethodError as error:
                failures.append(f"{job.title} failed on {trial.sample.id}: {error}")
                notify(failures[-1])
        # Each shard stores all that is there; under the lock, the last one sees everything.
        with store.lock("runs"):
            names = ("full", *trained.objective.guesses()) if self.has_references else ()
            runs = [self._method_run(trained, trials)]
            runs += [self._reference_run(trained, trials, name) for name in names]
            runs = [replace(run, records=by_group(run.records)) for run in runs]
            for run in runs:
                for last in store.runs(run.id):
                    if (last.records, last.task) == (run.records, run.task):
                        run.provenance.update(last.provenance)  # Nothing was computed here.
                store.put_run(run)
        return runs[0], failures

    def _trials(self, trained: TrainedModel) -> list[Trial]:
        job = self.job
        explainers = {
            model: Explainer(model, job.method, job.seed, job.precision) for model in trained.seeds
        }
        for explainer in explainers.values():
            explainer.owner = explainers[trained].owner
        return [
            Trial(job, explainers[trained.for_sample(sample)], sample, position)
            for position, sample in enumerate(trained.dataset.test[: job.limit])
        ]

    def _by_key(self, trial: Trial) -> dict[str, Measure]:
        """The sample's measures, by where the store keeps their records."""
        sample = (trial.sample.id, trial.sample.digest, trial.position, trial.region_digest)
        about = (trial.explainer.key, sample, trial.grid.chunk, self.job.fair.by_magnitude)
        measures = [*self.measures(trial)]
        by_key = {digest(about, measure.key): measure for measure in measures}
        if len(by_key) < len(measures):
            raise ValueError("two measures have the same function name and arguments")
        return by_key

    def _missing(self, trial: Trial) -> dict[str, Measure]:
        return {
            key: measure
            for key, measure in self._by_key(trial).items()
            if measure.asked and trial.trained.store.record(key) is None
        }

    def _example_key(self, trial: Trial) -> str | None:
        return next(iter(self._by_key(trial))) if trial.position < self.examples else None

    def _is_done(self, trial: Trial) -> bool:
        example = self._example_key(trial)
        has_example = example is None or trial.trained.store.has_example(example)
        return has_example and not self._missing(trial)

    def _record(self, trial: Trial) -> None:
        store, sample = trial.trained.store, trial.sample
        for key, measure in self._missing(trial).items():
            try:
                store.put_record(key, measure.record(trial, *measure.arguments))
            except MethodError as error:
                store.put_record(digest(key, "failure"), str(error))
                raise
        if example := self._example_key(trial):
            masks = trial.own_masks(trial.maps(self.job.target))
            store.put_example(example, sample.digest, Example(sample.load(), masks))

    def _method_run(self, trained: TrainedModel, trials: list[Trial]) -> Run:
        run, store = self._empty_run(trained, trials), trained.store
        run.provenance["maps"] = trials[0].explainer.owner
        for trial in trials:
            for key, measure in self._by_key(trial).items():
                records = store.record(key)
                if records is None and (cause := store.record(digest(key, "failure"))):
                    run.failures[trial.sample.id] = cause
                    break  # The rest may be stored, from a run that allowed more passes.
                if records is None and measure.asked:
                    run.failures.setdefault(trial.sample.id, NOT_REACHED)
                _add_records(run, trained, trial.sample, records or {})
            if trial.sample.id not in run.failures and (example := self._example_key(trial)):
                run.examples[trial.sample.id] = example
        return run

    def _reference_run(self, trained: TrainedModel, trials: list[Trial], name: str) -> Run:
        """The run of the whole input, or of a guess that looks at no input."""
        of_method = ("method.", "experiment.")
        run = replace(
            self._empty_run(trained, trials),
            experiment="",
            method=MethodInfo(name, REFERENCE_LABELS.get(name, name), "reference"),
            settings={k: v for k, v in self.job.settings.items() if not k.startswith(of_method)},
        )
        objective, store, guesses = trained.objective, trained.store, trained.objective.guesses()
        for trial in trials:
            sample, prediction = trial.sample, guesses.get(name, trial.unmasked)
            records = [
                {"target": "true", "part": part, "kept": float(name == "full")}
                | objective.outcome(sample, target, prediction, trial.unmasked)
                for part, target in enumerate(trial.targets("true"))
            ]
            _add_records(run, trained, sample, {"masked": records})
            if name == "full" and trial.position < self.examples:
                key = run.examples[sample.id] = digest(sample.digest, len(records))
                if not store.has_example(key):
                    whole = np.ones((len(records), *trained.dataset.shape[1:]), dtype=np.float32)
                    store.put_example(key, sample.digest, Example(sample.load(), whole))
        return run

    def _empty_run(self, trained: TrainedModel, trials: list[Trial]) -> Run:
        job = self.job
        return Run(
            study=job.study,
            experiment=job.experiment,
            profile=job.profile,
            task=trained.info(job.keep),
            method=job.method_info,
            settings=job.settings,
            samples=[trial.sample.id for trial in trials],
            records={},
            series=self.series,
            swept=list(job.swept),
            finished=datetime.now(UTC).isoformat(),
            provenance=trained.provenance(),
        )


def _add_records(run: Run, trained: TrainedModel, sample: Sample, records: Records) -> None:
    whose: Record = {"sample": sample.id, "group": sample.group}
    if len(trained.seeds) > 1:
        whose["training_seed"] = trained.for_sample(sample).task.recipe.seed
    for name, rows in records.items():
        run.records.setdefault(name, []).extend(whose | row for row in rows)
