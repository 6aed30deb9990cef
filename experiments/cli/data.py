"""`mupax data`: what is there, whether it reads, and how to get it."""

from argparse import Namespace

from experiments.config.compose import Composer
from experiments.config.job import TaskConfig
from experiments.config.overrides import value_of
from experiments.store.keys import reader_cache
from mupax.errors import InputError
from tasks.data.errors import MissingDataError

# Tasks that only the ground-truth study runs, and that read files of their own.
TRUTH_TASKS = {"pets": "truth/pets", "mosaics": "truth/mosaics", "photos": "truth/photos"}


def data(arguments: Namespace) -> int:
    composer, overrides = Composer(), arguments.overrides
    chosen = value_of("task", overrides)
    if arguments.action == "download" and chosen is None:
        raise InputError("say which data to download, as in `mupax data download task=cats_dogs`")
    status, tasks = 0, composer.options("task")
    for name in chosen.split(",") if chosen else [*tasks, *TRUTH_TASKS.values()]:
        file = name if name in tasks else TRUTH_TASKS.get(name, name)
        # The default profile generates its data, and these commands are about real files.
        task = composer.job(["profile=laptop", *overrides, f"task={file}"], "paper").task
        try:
            failed = ACTIONS[arguments.action](task)
        except InputError as error:
            if chosen and arguments.action != "list":
                raise
            print(f"{name}: {error}")
            failed = arguments.action == "check" and not isinstance(error, MissingDataError)
        # Published sets have faulty files, which must not fail a check of the main tasks.
        status |= failed and bool(chosen or name in tasks)
    return status


def _list(task: TaskConfig) -> int:
    found = task.data.build().locate(task.data_dir)
    origin = "the paper's data" if found.origin == "paper" else found.origin
    print(f"{task.name}: {found.name} ({origin}) in {found.root}")
    return 0


def _check(task: TaskConfig) -> int:
    report = task.data.build().check(task.data_dir, reader_cache(task))
    print(f"{task.name}: ", "\n  ".join(report.lines()), sep="")
    return int(bool(report.unreadable))


def _download(task: TaskConfig) -> int:
    print(f"{task.name}: in {task.data.build().download(task.data_dir)}")
    return 0


ACTIONS = {"list": _list, "check": _check, "download": _download}
