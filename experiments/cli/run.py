"""`mupax run`: a Hydra application. We check its jobs first, and write their tables afterwards."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from omegaconf import DictConfig, OmegaConf

from experiments.cli.reproduce import finish, prepare
from experiments.config.compose import Composer
from experiments.config.extensions import CONF
from experiments.config.job import LOGISTICS
from experiments.config.launching import Launch, hydra_main
from experiments.config.overrides import GROUPS, as_text, for_hydra, key_of, value_of
from experiments.studies import carry_out
from mupax.errors import InputError
from tasks.digests import digest

NARROW = ("task.", "method.")


def run(arguments: Namespace) -> int:
    path = (arguments.config_path or CONF).expanduser().resolve()
    composer, shown = Composer(arguments.config_name, path), arguments.shown
    if arguments.cfg or (shown and arguments.cfg is None):
        if "--shell-completion" not in shown:
            composer.compose(arguments.overrides)  # For our wording of its errors.
        flags = [*shown, f"--cfg={arguments.cfg}"] if arguments.cfg else shown
        hydra_main(composer, print, [*for_hydra(arguments.overrides), *flags])
        return 0

    multirun = arguments.multirun or value_of("hydra.mode", arguments.overrides) == "MULTIRUN"
    words = for_hydra(arguments.overrides, multirun)
    given = composer.parsed(words)
    general = [word for word in _fixed(given) if not key_of(word).startswith(NARROW)]
    sweeper = composer.compose(general).hydra.sweeper
    declared = composer.parsed([f"{key}={to}" for key, to in (sweeper.get("params") or {}).items()])
    multirun = multirun or bool(declared)
    # The command line wins over a sweep in a file.
    overrides = [*{each.get_key_element(): each for each in (*declared, *given)}.values()]
    swept = [override.key_or_group for override in overrides if override.is_sweep_override()]
    combinations = _combinations(sweeper, overrides) if multirun else [words]
    if arguments.cfg is not None:
        print("---\n".join(OmegaConf.to_yaml(composer.resolved(job)[0]) for job in combinations))
        return 0

    jobs = [composer.job(job) for job in combinations]
    if swept and jobs[0].sweep.name is None:
        is_named = declared and jobs[0].experiment and "experiment" not in swept
        name = jobs[0].experiment if is_named else _name(_fixed(overrides), swept)
        words.append(f"++sweep.name={as_text(name)}")
    if {*swept} & {*GROUPS}:
        words = [forced for word in words for forced in _forced(word)]
    launch = Launch(composer, combinations[0], swept, multirun)
    prepare(jobs, launch)
    launch.run_application(carry_out, words)
    return finish(jobs, "run", launch.failures())


def _fixed(overrides: Sequence[Override]) -> list[str]:
    return [str(override.input_line) for override in overrides if not override.is_sweep_override()]


def _combinations(sweeper: DictConfig, overrides: Sequence[Override]) -> list[list[str]]:
    """The overrides of each job of a sweep, as far as they are known beforehand."""
    sweeps = [override for override in overrides if override.is_sweep_override()]
    if any(override.key_or_group == "sweep.measure" for override in sweeps):
        raise InputError("sweep.measure cannot be swept; list several as in [kept,agreement]")
    if not sweeper._target_.endswith("BasicSweeper"):  # A plug-in chooses values as it goes.
        files = [
            f"{each.key_or_group}={next(each.sweep_string_iterator())}"
            for each in sweeps
            if each.key_or_group in GROUPS
        ]
        return [[*files, *_fixed(overrides)]]
    for override in sweeps:
        if override.is_interval_sweep():
            raise InputError(
                f"{override.input_line} needs a sweeper plug-in, as in hydra/sweeper=optuna; "
                "without one, use range(...) or a,b,c"
            )
        if not [*override.sweep_string_iterator()]:
            raise InputError(f"{override.input_line} gives no value to run")
    sweepers: dict[str, Any] = {
        kind.__name__: kind for kind in Plugins.instance().discover(Sweeper)
    }
    (combinations,) = sweepers["BasicSweeper"].split_arguments(overrides, max_batch_size=None)
    return combinations


def _name(fixed: Sequence[str], swept: Sequence[str]) -> str:
    """The swept keys, and a hash of what is held fixed."""
    free = (*LOGISTICS, "launcher", "sweep.measure")
    held = [word for word in fixed if key_of(word) not in free and "hydra" not in key_of(word)]
    return f"{'+'.join(sorted(swept))}-{digest(sorted(held))[:4]}"


def _forced(word: str) -> list[str]:
    """Hydra first tries each override on a swept group's default file, which may lack its key."""
    key = key_of(word)
    if not key.startswith(NARROW):
        return [word]
    return [f"++{key}=0", f"~{key}"] if word.startswith("~") else [f"++{word.lstrip('+')}"]
