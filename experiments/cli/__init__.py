"""The `mupax` command. It imports nothing heavy until a command needs it."""

import argparse
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module, metadata
from itertools import pairwise
from pathlib import Path
from types import FrameType
from typing import Any

from experiments.explain.options import add_compare_options, add_explain_options

OVERRIDES = """\
Overrides are Hydra's key=value pairs:
  profile=demo|laptop|paper   task=gtzan|cats_dogs|mosmed|cephadoadu
  method=mupax|lime|gradcam|shap|ig|...   method.samples=500   model=resnet18
  data_dir=DIR   out_dir=DIR   limit=N   seed=N   device=auto   launcher=joblib|slurm
`mupax run --cfg` prints every key."""
COMPARE_OVERRIDES = """\
Overrides are Hydra's key=value pairs:
  limit=20 (files; null takes all)   fair.passes=256   fair.subset=5 (files for stability)
  method.layer=NAME   task.chunk=[16,16]   seed=N   device=auto"""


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
    # Hydra's flags that show something, and run nothing.
    shown: dict[str, Any] = {"dest": "shown", "default": [], "help": "as in Hydra"}
    for names in (["--resolve"], ["--hydra-help"], ["--version"], ["--shell-completion", "-sc"]):
        run.add_argument(*names, action="append_const", const=names[0], **shown)
    for names in (["--info", "-i"], ["--package", "-p"]):
        valued = f"{names[0]}={{}}".format
        run.add_argument(*names, action="append", nargs="?", const="all", type=valued, **shown)
    run.add_argument("--run", "-r", action="store_true", help=argparse.SUPPRESS)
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
        (reproduce, "those that a method joins on the leaderboard (default: the published ones)"),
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
    add_explain_options(explain)
    compare = command("compare", "compare", "find which method to trust, on your model and files")
    add_compare_options(compare)
    compare.add_argument("overrides", nargs="*", default=[], metavar="key=value")
    compare.epilog = COMPARE_OVERRIDES
    tune = command("tune", "tune", "choose the rivals' settings on tuning samples")
    tune.add_argument("kind", help="image, audio, volume or landmarks")
    doctor = command("doctor", "doctor", "name the device, and compare it with the CPU")
    bench = command("bench", "bench", "measure speed and memory")
    bench.add_argument("--only", metavar="PARTS", help="passes or scale alone")
    bench.add_argument(
        "--results", type=Path, metavar="DIR", help="where to write (default: bench/ in out_dir)"
    )
    configured = (reproduce, run, runs, report, export, verify, data, explain, tune, doctor, bench)
    for takes_overrides in configured:
        takes_overrides.add_argument("overrides", nargs="*", default=[], metavar="key=value")
        takes_overrides.epilog = OVERRIDES
    return parser


def _versions() -> str:
    return f"MuPAX {metadata.version('mupax')}, Hydra {metadata.version('hydra-core')}"


def parse(words: list[str]) -> argparse.Namespace:
    """The overrides may stand anywhere among the flags."""
    if words and words[0] not in ("-h", "--help", "--version") and re.match(r"-|.*=", words[0]):
        words = ["run", *words]  # As in any Hydra application.
    # An override is no value for the flag before it.
    bare = {"--cfg": "--cfg=", "-c": "--cfg=", "--info": "--info=all", "-i": "--info=all"}
    words = [
        bare.get(word, word) if "=" in after else word for word, after in pairwise([*words, ""])
    ]
    parser = build_parser()
    arguments, late = parser.parse_known_args(words)
    if unknown := [word for word in late if word.startswith("-")]:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    arguments.overrides = [*arguments.overrides, *late]  # argparse stops at the first flag.
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("MPLBACKEND", "Agg")
    logging.raiseExceptions = False  # A log that meets a full disk prints no traceback.
    if isinstance(sys.stdout, io.TextIOWrapper):  # Words and names may be in any script.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parse(list(sys.argv[1:] if argv is None else argv))
    from mupax.errors import InputError

    try:
        with interruptible():
            from experiments.config.extensions import add_folders

            add_folders(arguments.config_dir)
            return getattr(import_module(arguments.module), arguments.function)(arguments)
    except KeyboardInterrupt as stop:
        print("mupax: interrupted; the same command resumes", file=sys.stderr)
        return 128 + (stop.args[0] if stop.args else signal.SIGINT)
    except BrokenPipeError:  # As under `| head`.
        return 141
    except (InputError, OSError) as error:
        print(f"mupax: {error}", file=sys.stderr)
        return 2


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C or SIGTERM ends the block with `KeyboardInterrupt(number)`, and no more is stored.

    The signal is remembered, because a library may swallow that exception or raise its own.
    """
    from mupax.files import write_guards

    received: list[int] = []

    def raise_if_received() -> None:
        if received:
            raise KeyboardInterrupt(received[0])

    def stop(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        sys.unraisablehook = lambda _error: None  # Half-closed files complain as they are freed.
        raise_if_received()

    heeded = (n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN)
    handlers = {number: signal.signal(number, stop) for number in heeded}
    write_guards.add(raise_if_received)
    try:
        yield
    finally:
        write_guards.remove(raise_if_received)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        raise_if_received()
