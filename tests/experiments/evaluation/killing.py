"""Run a command undisturbed, and then again under many kills. test_kills.py judges the outcome.

It is a program of its own, since each attempt is forked from it, and torch cannot fork once it has
worked. An attempt thus skips the imports and the planning, neither of which writes anything.
"""

import gc
import json
import os
import random
import signal
import sys
from fnmatch import fnmatch
from pathlib import Path
from unittest.mock import patch

import torch._dynamo  # noqa: F401  The optimisers import it at first use.

from experiments.cli import main, reproduce
from experiments.config.compose import Composer
from experiments.config.planner import Planner
from experiments.studies import check, jobs_of

# The first that fits. A late kill costs most, as its attempt must redo the tables before it.
STAGES = {
    "data": (["cache/*"], 40),
    "training": (["store/models/*"], 36),
    "maps": (["store/maps/*"], 48),
    "records": (["store/records/*", "store/examples/*", "store/inputs/*"], 44),
    "runs": (["store/runs/*"], 22),
    "figures": (["figures/*"], 4),
    "report": (["report.html", "manifest.json"], 2),
    "tables": (["*.csv", "*.md", "*.tex"], 4),
}
SIGNALS = [*[signal.SIGKILL] * 8, signal.SIGTERM, signal.SIGINT]
LONGEST_DELAY = 0.02


def stage_of(path):
    return next(
        (name for name, (where, _) in STAGES.items() if any(fnmatch(path, one) for one in where)),
        "",
    )


def attempt(words, out, on_write):
    """The command's exit status and output. `on_write` sees each file that is about to appear."""

    def watch(event, arguments):
        opened = event == "open" and arguments[2] & os.O_CREAT
        if opened or event == "os.rename":
            path = str(arguments[not opened])
            if path.startswith(f"{out}/") and not path.endswith((".partial", ".lock")):
                on_write(path.removeprefix(f"{out}/"))

    log = out.with_name("attempt.log")
    if not (child := os.fork()):
        with log.open("w") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.addaudithook(watch)
        status = main(words)
        sys.stdout.flush()
        os._exit(status)
    _, status, usage = os.wait4(child, 0)
    seconds = round(usage.ru_utime + usage.ru_stime, 1)
    return {"status": os.waitstatus_to_exitcode(status), "seconds": seconds, "log": log.read_text()}


def killer(paths, how, delay):
    """Sends the signal at the first of these files to be written, or `delay` seconds later."""
    armed = [True]

    def kill(*_):
        os.kill(os.getpid(), how)

    def on_write(path):
        if path in paths and armed:
            armed.clear()
            os.write(2, f"\nkilled at {path}\n".encode())
            signal.signal(signal.SIGALRM, kill)
            signal.setitimer(signal.ITIMER_REAL, delay) if delay else kill()

    return on_write


def kill_often(words, out):
    journal = out.with_name("written.txt")

    def note(path):
        with journal.open("a") as file:
            print(path, file=file)

    yield attempt(words, out, note)
    out.rename(out.with_name("calm"))
    written = [path for path in dict.fromkeys(journal.read_text().splitlines()) if stage_of(path)]
    moments, generator = [], random.Random(0)
    for stage, (_, kills) in STAGES.items():
        own = [index for index, path in enumerate(written) if stage_of(path) == stage]
        moments += [own[int((n + 0.5) * len(own) / kills)] for n in range(kills)]
    for moment in sorted(moments):
        how = generator.choice(SIGNALS)
        # Near the end, the command might finish first.
        waits = stage_of(written[moment]) not in ("tables", "figures", "report")
        delay = waits * generator.choice([0, generator.uniform(0, LONGEST_DELAY)])
        ended = attempt(words, out, killer({*written[moment:]}, how, delay))
        path = ended["log"].partition("\nkilled at ")[2].partition("\n")[0]
        yield ended | {"signal": how, "stage": stage_of(path) if path else None}
    yield attempt(words, out, lambda _path: None)


if __name__ == "__main__":
    out = Path(sys.argv[1], "killed")
    overrides, composer = [*sys.argv[2:], f"out_dir={out}"], Composer()
    jobs = jobs_of(Planner(composer, overrides, "all"))
    for job in jobs:
        check(job)  # For the imports that it makes.
    gc.freeze()
    with patch.multiple(reproduce, Composer=lambda: composer, jobs_of=lambda *_: jobs):
        for ended in kill_often(["reproduce", "all", *overrides], out):
            print(json.dumps(ended), flush=True)
