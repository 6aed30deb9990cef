"""From overrides to configs and jobs, with errors of one line."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from experiments.config.extensions import CONF, SearchPath, users_folders
from experiments.config.gpus import slurm_gpus
from experiments.config.job import Job, flattened, job_from
from experiments.config.overrides import GROUPS, for_hydra
from experiments.config.schema import UnknownKeyError, check_name, suggestion
from mupax.errors import InputError


class Composer:
    """Composes from our config folder and the user's. The arguments are Hydra's flags."""

    def __init__(self, config_name: str = "config", config_path: Path = CONF) -> None:
        if not config_path.is_dir():
            raise InputError(f"{config_path} is not a folder; check --config-path")
        self.config_name, self.config_path = config_name, config_path
        self.users_folders = users_folders()
        self._options: dict[str, list[str]] = {}
        OmegaConf.register_new_resolver("slurm_gpus", slurm_gpus, replace=True)
        Plugins.instance().register(SearchPath)
        # Hydra has one global instance, which a program that calls us may be using.
        theirs, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
        try:
            initialize_config_dir(str(config_path), "mupax", version_base="1.3")
            self.loader = GlobalHydra.instance().config_loader()
        finally:
            GlobalHydra.instance().hydra = theirs

    def options(self, group: str) -> list[str]:
        """The files of a config group, such as "method" or "experiment/ablation"."""
        if group not in self._options:
            self._options[group] = self.loader.get_group_options(group)
        return [name for name in self._options[group] if name[0] not in "._"]

    def file(self, name: str) -> dict[str, Any]:
        """One config file as it is written, such as "method/lime"."""
        source = next(source for source in self.loader.get_sources() if source.is_config(name))
        return _plain(source.load_config(name).config)

    def compose(self, overrides: Sequence[str]) -> DictConfig:
        """With Hydra's own node."""
        words = for_hydra(overrides)
        try:
            config = self.loader.load_configuration(self.config_name, words, RunMode.RUN)
        except Exception as error:  # Hydra, OmegaConf and YAML each have several kinds.
            raise self._reworded(error, words) from error
        for group, name in config.hydra.runtime.choices.items():
            if OmegaConf.is_list(config.get(group)):
                raise InputError(f"{group}/{name}.yaml must hold lines of `key: value`")
        return config

    def resolved(self, overrides: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The config as plain values, and the file chosen from each group."""
        config = self.compose(overrides)
        return _resolved(config), dict(config.hydra.runtime.choices)

    def job(self, overrides: Sequence[str], study: str | None = None) -> Job:
        config = self.compose([*overrides, *([f"study={study}"] if study else [])])
        return self.job_of(config, config.hydra)

    def job_of(self, config: DictConfig, hydra: Any) -> Job:
        """The checked job, for a config and Hydra's own node of it."""
        overrides = [*_plain(hydra.overrides.hydra), *_plain(hydra.overrides.task)]
        values = _resolved(config)
        referred_to = self._users_references | _references(_plain(config))
        job = job_from(values, dict(hydra.runtime.choices), overrides, referred_to)
        self._check_names_in_lists(values, job)
        return job

    def parsed(self, words: list[str]) -> list[Override]:
        try:
            return OverridesParser.create(self.loader).parse_overrides(words)
        except HydraException as error:
            word = getattr(error, "override", "an override")
            raise InputError(f"cannot read {word}: {str(error).splitlines()[0]}") from error

    def _reworded(self, error: Exception, words: list[str]) -> InputError:
        for override in self.parsed(words):
            if override.is_sweep_override():
                return InputError(f"{override.input_line} is a sweep, which needs `mupax run -m`")
        if isinstance(error, MissingConfigException):
            group, _, name = str(error.missing_cfg_file).rpartition("/")
            hint = suggestion(name, self.options(group))
            return InputError(f"unknown {group or 'config'} {name!r}; {hint}")
        cause = error.__cause__
        if isinstance(cause, ConfigAttributeError | ConfigKeyError):
            key = str(cause.full_key)
            return UnknownKeyError.among(key, [*cause.parent_node, *([] if "." in key else GROUPS)])
        if isinstance(error, UnicodeDecodeError):
            files = (path for path in self._users_files if error.object in path.read_bytes())
            return InputError(f"{next(files, 'a config file')} must be saved as UTF-8")
        message = " ".join((str(error) or str(cause)).split()).partition(" See http")[0]
        return InputError(f"cannot read the config: {message}")

    def _check_names_in_lists(self, values: dict[str, Any], job: Job) -> None:
        methods = [*self.options("method"), job.method_info.name]
        for name in values["fp32_methods"]:
            check_name("method in fp32_methods:", str(name), methods)
        for name in job.fair.convergence:
            check_name("method in fair.convergence:", name, methods)
        files = self.options("task")
        for key in ("also_without_masks", "also_with_masks"):
            for name in {*map(str, values[key])} - {*files, job.task.name}:
                names = [str(self.file(f"task/{file}").get("name")) for file in files]
                check_name(f"task in {key}:", name, {*files, *names})

    @property
    def _users_files(self) -> list[Path]:
        groups = (folder / group for folder in self.users_folders for group in GROUPS)
        return [path for group in groups for path in group.rglob("*.yaml")]

    @cached_property
    def _users_references(self) -> set[str]:
        """A method's file may refer to a task's key, which other methods' jobs hold too."""
        return _references({"": [path.read_text("utf-8", "replace") for path in self._users_files]})


def _plain(config: Any) -> Any:
    return OmegaConf.to_container(config)


def _resolved(config: DictConfig) -> dict[str, Any]:
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    hydra: Any = HydraConfig.instance()
    running = hydra.cfg
    try:
        hydra.cfg = running or config  # For `${hydra:...}`.
        values: Any = OmegaConf.to_container(ours, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    finally:
        hydra.cfg = running
    return values


def _references(config: dict[str, Any]) -> set[str]:
    """Every key that an interpolation names, with the keys above it."""
    found = set()
    for key, value in flattened(config).items():
        for dots, name in re.findall(r"\${\s*(?:oc\.select:\s*['\"]?)?(\.*)([\w.]+)", str(value)):
            path = [*(key.split(".")[: -len(dots)] if dots else []), *name.split(".")]
            found |= {".".join(path[: depth + 1]) for depth in range(len(path))}
    return found
