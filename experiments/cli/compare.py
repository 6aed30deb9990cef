"""`mupax compare`: run the comparison on a user's model and files, and say which method to use."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import cache

import numpy as np

from experiments.analysis.blocks import Block
from experiments.analysis.cells import one_line
from experiments.analysis.writers import print_table, write_table
from experiments.compare.advice import advice
from experiments.compare.files import modality_for
from experiments.compare.gallery import write_gallery
from experiments.compare.model import ANSWER, FileModel, FolderModel
from experiments.config.compose import Composer
from experiments.config.job import Job
from experiments.config.overrides import as_text, key_of
from experiments.config.planner import Planner
from experiments.config.schema import check_name
from experiments.evaluation.maps import Explainer, MethodError
from experiments.evaluation.runner import Runner
from experiments.explain.inputs import check_reading_flags
from experiments.explain.preparation import chosen_model
from experiments.store.runs import Run
from experiments.studies import comparison, jobs_of
from mupax.errors import InputError
from mupax.losses import resolve_loss
from tasks.data.listing import portable
from tasks.progress import notify

DEFAULTS = ("profile=laptop", "profile.name=compare", "limit=20", "fair.subset=5")
# With the keys below them. Any other key is for a task that is named as --model.
STUDY_KEYS = (
    *("limit", "seed", "fair", "method", "task.chunk", "task.samples", "task.data.mask_labels"),
    *("device", "precision", "fp32_methods", "tf32", "compile"),
)
(TABLE,) = (spec for spec in comparison.STUDY.tables if spec.name == "comparison")
GALLERY = "gallery.png"
GALLERY_FILES = 4
# A method that fails on each of so many files cannot serve the model.
FILES_TRIED = 3


def compare(flags: Namespace) -> int:
    """The status is 1 if a method in the table failed on some files."""
    composer = Composer()
    jobs = _jobs(flags, composer)
    say_once = cache(notify)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say_once(f"mupax: warning: {message}")
        folder = _load(flags, composer, jobs[0])
        if jobs[0].fair.tuned == "auto" and folder.dataset.modality in composer.options("tuned"):
            jobs = _jobs(flags, composer, f"fair.tuned={folder.dataset.modality}")
        runs = _run(jobs, [*folder.models.values()])
        block = Block(runs)
        table = TABLE.table([block])
        written = write_table(table, flags.out)
        rows = table.frame.to_dict("records")
        best_first = dict.fromkeys(row["method"] for row in rows if row["role"] != "control")
        _draw(folder, jobs, block, [*best_first])
    print_table(table)
    print(f"\nWritten to {flags.out}: {', '.join([*(path.name for path in written), GALLERY])}")
    print(f"\n{one_line(advice(rows, len(folder.models), jobs[0].fair.passes))}")
    return int(any(run.failures for run in runs))


def _jobs(flags: Namespace, composer: Composer, *last: str) -> list[Job]:
    """One for each method, then the controls; checked before a model is downloaded."""
    own = [word for word in flags.overrides if _is_for_the_study(word)]
    if flags.model not in composer.options("task"):
        for word in flags.overrides:
            if word not in own:
                raise InputError(
                    f"compare takes no {key_of(word)}=; besides its flags, such as --out, it takes "
                    f"{', '.join(STUDY_KEYS)}"
                )
    places = {
        "task.name": portable(flags.file.resolve().name or "files"),
        "task.data.folder": flags.file,
        "task.data.masks": flags.outlines,
        "out_dir": flags.out,
    }
    words = [f"{key}={as_text(str(value))}" for key, value in places.items() if value]
    methods = ",".join(name.strip() for name in flags.method.split(","))
    chosen = ["task=compare/files", f"method={methods}", *DEFAULTS, *words, *own, *last]
    jobs = jobs_of(Planner(composer, chosen, "comparison"))
    for name in jobs[0].fair.measures or ():  # The others need classes, or data to train on.
        check_name("fair.measures", name, comparison.HEADLINE)
    for job in jobs:
        comparison.check(job)
    return sorted(jobs, key=lambda job: job.method_info.role == "control")


def _is_for_the_study(override: str) -> bool:
    return f"{key_of(override)}.".startswith(tuple(f"{key}." for key in STUDY_KEYS))


def _load(flags: Namespace, composer: Composer, job: Job) -> FolderModel:
    source = job.task.data.build()
    files = source.files(written=[flags.out / GALLERY])
    if flags.model is None and "image" not in files.values():
        raise InputError(f"{flags.file}: only images have a default model; pass --model")
    check_reading_flags(flags, {*files.values()})
    resolve_loss(flags.loss)
    model = chosen_model(flags, composer)
    modality = modality_for(files, model.modality)
    items = source.items(files, modality)
    folder = FolderModel(job.task, items, modality, job.limit, model, flags)
    used, skipped = len(folder.models), len(folder.dataset.skipped)
    notes = [f"Comparing on {used} of {len(items)} {modality} files, with {model.label}"]
    notes += ["limit=null takes all"] if used + skipped < len(items) else []
    notes += ["files of other kinds are passed over"] if len(items) < len(files) else []
    notify("; ".join(notes))
    return folder


def _run(jobs: Sequence[Job], models: Sequence[FileModel]) -> list[Run]:
    study, runs = comparison.STUDY, list[Run]()
    for number, job in enumerate(jobs, 1):
        method = job.method_info
        if method.role == "control" and not runs:
            raise InputError("no method is left to compare; choose others with --method")
        notify(f"Method {number} of {len(jobs)}: {method.label}")
        if reason := _common_failure(job, models[:FILES_TRIED]):
            notify(f"mupax: {method.label} is left out: {reason}")
        else:
            runs.append(Runner(job, study.measures, study.series(job)).run(models[0])[0])
    return runs


def _common_failure(job: Job, models: Sequence[FileModel]) -> str | None:
    """Why the method fails, if it does on all of these. A map that it makes is stored."""
    reason = None
    for model in models:
        try:
            _map(job, model)
            return None
        except MethodError as error:
            reason = str(error).removeprefix(f"{InputError.__name__}: ")
    return reason


def _map(job: Job, model: FileModel) -> np.ndarray:
    explainer = Explainer(model, job.method, job.seed, job.precision)
    return explainer.maps(model.file.sample, [ANSWER]).values[0]


def _draw(folder: FolderModel, jobs: Sequence[Job], block: Block, methods: Sequence[str]) -> None:
    """The first files, so that none is picked by its result, with the methods in this order."""
    by_name = {job.method_info.name: job for job in jobs}
    failures = {run.method.name: run.failures for run in block.runs}
    rows = []
    for name, model in [*folder.models.items()][:GALLERY_FILES]:
        served = [by_name[method] for method in methods if name not in failures[method]]
        rows.append((model.file, {job.method_info.label: _map(job, model) for job in served}))
    write_gallery(rows, folder.dataset.modality, block.caption, folder.task.out_dir / GALLERY)
