"""`mupax run`: a Hydra application. We check its jobs first, and write their tables afterwards."""

import itertools
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from experiments.cli.reproduce import finish
from experiments.config.compose import Composer
from experiments.config.job import LOGISTICS
from experiments.config.overrides import GROUPS, LOG_KEYS, as_text, for_hydra, key_of, value_of
from experiments.config.task_function import Launch
from mupax.errors import InputError
from tasks.digests import digest

SHOW_ONLY = {"--cfg", "--info", "-i", "--hydra-help", "--version", "-sc", "--shell-completion"}


def run(arguments: Namespace) -> int:
    path = arguments.config_path and arguments.config_path.expanduser().resolve()
    composer, flags = Composer(arguments.config_name, path), _flags(arguments, path)
    if SHOW_ONLY & {flag.partition("=")[0] for flag in flags}:
        if not {"-sc", "--shell-completion"} & {*flags}:
            composer.compose(arguments.overrides)  # For our wording of its errors.
        return _hydra(print, [*for_hydra(arguments.overrides), *flags])

    multirun = arguments.multirun or value_of("hydra.mode", arguments.overrides) == "MULTIRUN"
    words = for_hydra(arguments.overrides, multirun)
    general = [one for one in words if not key_of(one).startswith(("task.", "method."))]
    sweeper = composer.compose(general, RunMode.MULTIRUN).hydra.sweeper
    declared = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
    combinations, varied = [words], list[str]()
    if multirun or declared:
        combinations, varied = _grid(composer, [*declared, *words], sweeper._target_)
    if arguments.cfg is not None:
        print("---\n".join(OmegaConf.to_yaml(composer.resolved(one)[0]) for one in combinations))
        return 0

    jobs = [composer.job(one) for one in combinations]
    launch = Launch(composer, jobs, varied)
    words = [one for one in words if key_of(one) not in LOG_KEYS] + launch.log_overrides
    if varied and jobs[0].sweep.name is None:
        named = declared and jobs[0].experiment and "experiment" not in varied
        name = jobs[0].experiment if named else _name(jobs[0].overrides, varied)
        words.append(f"++sweep.name={as_text(name)}")
    if {*varied} & {*GROUPS}:
        words = [forced for one in words for forced in _forced(one)]
    if multirun or declared or not launch.serial:
        flags.append("--multirun")
    with launch.running():
        _hydra(launch, [*words, *flags])
    return finish(jobs, "run", launch.failures)


def _flags(arguments: Namespace, config_path: Path | None) -> list[str]:
    """Those for Hydra. A bare `--cfg` is ours."""
    flags = [*arguments.hydra_flags, "--config-name", arguments.config_name]
    if config_path:
        flags += ["--config-path", str(config_path)]
    if arguments.cfg:
        flags += ["--cfg", arguments.cfg]
    if "--resolve" in flags and arguments.cfg is None:
        raise InputError("--resolve goes with --cfg")
    if any(flag.startswith("--experimental") for flag in flags):
        raise InputError("--experimental-rerun loads a pickle; use --config-path JOB/.hydra")
    return flags


def _grid(composer: Composer, words: list[str], sweeper: str) -> tuple[list[list[str]], list[str]]:
    """The overrides of each job of a sweep, and the keys that it varies."""
    last = {one.get_key_element(): one for one in composer.parsed(words)}
    choices = []
    for key, one in last.items():
        value: Any = one.value()
        if not one.is_sweep_override():
            choices.append([str(one.input_line)])
        elif one.key_or_group == "sweep.measure":
            raise InputError("sweep.measure cannot be swept; list several as in [kept,agreement]")
        elif not one.is_interval_sweep():
            choices.append([f"{key}={each}" for each in one.sweep_string_iterator()])
        elif sweeper.endswith("BasicSweeper"):
            raise InputError(
                f"{one.input_line} needs a sweeper plug-in, as in hydra/sweeper=optuna; "
                "without one, use range(...) or a,b,c"
            )
        else:  # Only the plug-in knows what it will try, so the start stands for the interval.
            choices.append([f"{key}={int(value.start) if value.start % 1 == 0 else value.start}"])
        if not choices[-1]:
            raise InputError(f"{one.input_line} gives no value to run")
    varied = [one.key_or_group for one in last.values() if one.is_sweep_override()]
    return [*map(list, itertools.product(*choices))], varied


def _name(overrides: Sequence[str], varied: Sequence[str]) -> str:
    """The varied keys, and a hash of what is held fixed."""
    free = (*varied, *LOGISTICS, "launcher", "sweep.measure")
    fixed = [one for one in overrides if key_of(one) not in free and "hydra" not in key_of(one)]
    return f"{'+'.join(sorted(varied))}-{digest(sorted(fixed))[:4]}"


def _forced(word: str) -> list[str]:
    """Hydra first tries each override on a swept group's default file, which may lack its key."""
    key = key_of(word)
    if not key.startswith(("task.", "method.")):
        return [word]
    return [f"++{key}=0", f"~{key}"] if word.startswith("~") else [f"++{word.lstrip('+')}"]


def _hydra(job: Callable[[DictConfig], Any], words: list[str]) -> int:
    @hydra.main(config_path="pkg://conf", version_base="1.3")
    def application(config: DictConfig) -> Any:
        return job(config)

    # Hydra reads the process's own arguments, and its completion knows no subcommands.
    line = os.environ.get("COMP_LINE", "").replace(" run ", " ", 1)
    environment = patch.dict(os.environ, HYDRA_FULL_ERROR="1", COMP_LINE=line)
    with patch.object(sys, "argv", ["mupax", *words]), environment:
        try:
            application()
        except (HydraException, ValueError) as error:
            raise InputError(" ".join(str(error).split())) from error
        except SystemExit as stop:
            if stop.code:
                raise
    return 0
