"""The `mupax` command. It imports nothing heavy until a command needs it."""

import argparse
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from itertools import pairwise
from pathlib import Path

from experiments.explain.options import add_options
from experiments.interrupts import Interrupted, interruptible, raise_if_interrupted

# Hydra's flags that `mupax run` only passes on, and whether each takes a value.
HYDRA_FLAGS = {
    **dict.fromkeys(["--info", "-i", "--package", "-p", "--experimental-rerun"], True),
    **dict.fromkeys(["--resolve", "--hydra-help", "--version", "--run", "-r"], False),
    **dict.fromkeys(["--shell-completion", "-sc"], False),
}
OVERRIDES = """\
Overrides are Hydra's key=value pairs:
  profile=demo|laptop|paper   task=gtzan|cats_dogs|mosmed|cephadoadu
  method=mupax|lime|gradcam|shap|ig|...   method.samples=500   model=resnet18
  data_dir=DIR   out_dir=DIR   limit=N   seed=N   device=auto   launcher=joblib|slurm
`mupax run --cfg` prints every key."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mupax", description="MuPAX explanations, and the benchmark of its paper."
    )
    parser.add_argument("--version", action="version", version=_versions())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        added.set_defaults(module=f"experiments.cli.{module}", function=name)
        added.add_argument(
            "--config-dir",
            "-cd",
            type=Path,
            action="append",
            default=[],
            metavar="DIR",
            help="a folder with your own method/ or task/ configs, and their Python files",
        )
        return added

    reproduce = command("reproduce", "reproduce", "make a table or the figures of the paper")
    reproduce.add_argument(
        "artefact",
        help="table1, table2, figures, a study's name (ablation, fair, truth, ...), or all",
    )
    run = command(
        "run", "run", "run one method on one task, or a sweep; takes all of Hydra's flags"
    )
    run.add_argument("-m", "--multirun", action="store_true", help="sweep over a,b,c values")
    run.add_argument(
        "--cfg",
        "-c",
        nargs="?",
        const="",
        help="print the resolved config; or Hydra's job, hydra or all",
    )
    run.add_argument("--config-name", "-cn", default="config", help="the primary config")
    run.add_argument(
        "--config-path", "-cp", type=Path, metavar="DIR", help="the folder that holds it"
    )
    runs = command("runs", "runs", "list the stored runs, or take some out of the tables")
    runs.add_argument(
        "action",
        choices=["list", "remove"],
        help="then id=, study=, sweep=, task=, method=, experiment= or any setting",
    )
    runs.add_argument("--maps", action="store_true", help="remove the maps that only they use too")
    runs.add_argument("--dry-run", action="store_true", help="only say what would be removed")
    report = command("report", "results", "write tables, charts and report.html again")
    export = command("export", "results", "copy results without the data or local paths")
    verify = command("verify", "results", "compare your results with published ones")
    for takes_results, meaning in (
        (report, "rebuild from exported results, and not from the store"),
        (export, "where to write (default: results/<profile>)"),
        (verify, "the published results (default: results/<profile>)"),
    ):
        takes_results.add_argument("--results", type=Path, metavar="DIR", help=meaning)
    export.add_argument(
        "--add", action="store_true", help="keep the results there that your run lacks"
    )
    export.add_argument(
        "--small", action="store_true", help="keep each chart once: as a PNG that the report links"
    )
    data = command("data", "data", "list, check or download the data sets")
    data.add_argument("action", choices=["list", "check", "download"])
    explain = command(
        "explain",
        "explain",
        "explain an image, sound, volume, array, text or table row, or a folder",
    )
    add_options(explain)
    doctor = command("doctor", "doctor", "name the device, and compare it with the CPU")
    bench = command("bench", "bench", "measure speed and memory")
    bench.add_argument("--only", metavar="PARTS", help="passes or scale alone")
    bench.add_argument(
        "--results", type=Path, metavar="DIR", help="where to write (default: bench/ in out_dir)"
    )
    configured = (reproduce, run, runs, report, export, verify, data, explain, doctor, bench)
    for takes_overrides in configured:
        takes_overrides.add_argument("overrides", nargs="*", default=[], metavar="key=value")
        takes_overrides.epilog = OVERRIDES
    return parser


def _versions() -> str:
    names = {"MuPAX": "mupax", "Hydra": "hydra-core"}
    found = {
        label: next(iter(metadata.distributions(name=name)), None) for label, name in names.items()
    }
    return ", ".join(f"{label} {one.version}" for label, one in found.items() if one)


def parse(words: list[str]) -> argparse.Namespace:
    """The overrides may stand anywhere among the flags."""
    if words and words[0] not in ("-h", "--help", "--version") and re.match(r"-|.*=", words[0]):
        words = ["run", *words]  # As in any Hydra application.
    for_hydra: list[str] = []
    ours: list[str] = []
    for before, word in pairwise(["", *words]):
        is_value = HYDRA_FLAGS.get(before) and not re.match(r"-|.*=", word)
        if words[0] == "run" and (is_value or word.partition("=")[0] in HYDRA_FLAGS):
            for_hydra.append(word)
        elif before in ("--cfg", "-c") and "=" in word:  # An override, and not the flag's value.
            ours[-1:] = ["--cfg=", word]
        else:
            ours.append(word)
    parser = build_parser()
    arguments, late = parser.parse_known_args(ours)
    if unknown := [word for word in late if word.startswith("-")]:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    # argparse stops collecting overrides at the first flag.
    arguments.overrides, arguments.hydra_flags = [*arguments.overrides, *late], for_hydra
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Words and names may be in any script.
        sys.stdout.reconfigure(errors="backslashreplace")
    loggers = (logging.root, logging.getLogger("mupax"))
    before = [(logger, logger.handlers[:], logger.level) for logger in loggers]
    try:
        return interruptible(lambda: _dispatch(parse(words)), [signal.SIGINT, signal.SIGTERM])
    except KeyboardInterrupt as stop:
        # A progress bar was muted before it could end its line and show the cursor again.
        restore = "\x1b[?25h\n" if sys.stderr.isatty() else ""
        print(f"{restore}mupax: interrupted; the same command resumes", file=sys.stderr)
        return 128 + (stop.number if isinstance(stop, Interrupted) else signal.SIGINT)
    finally:  # Hydra takes these over.
        for logger, handlers, level in before:
            for handler in {*logger.handlers} - {*handlers}:
                handler.close()
            logger.handlers = handlers
            logger.setLevel(level)


def _dispatch(arguments: argparse.Namespace) -> int:
    from experiments.config.extensions import add_folders
    from mupax.errors import InputError
    from mupax.files import write_guards

    write_guards.add(raise_if_interrupted)
    try:
        add_folders(arguments.config_dir)
        return getattr(import_module(arguments.module), arguments.function)(arguments)
    except BrokenPipeError:  # As under `| head`.
        return 141
    except (InputError, OSError) as error:
        raise_if_interrupted()
        print(f"mupax: {error}", file=sys.stderr)
        return 2
