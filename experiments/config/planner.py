"""What a study composes its jobs with."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from experiments.config.compose import Composer
from experiments.config.job import OTHER_NAMES, Job, flattened
from experiments.config.overrides import chooses_a_file, key_of, value_of
from experiments.config.schema import UnknownKeyError


class Planner:
    """`task=` and `method=` narrow a plan. Any other override goes to each job that has its key.

    A study adds to `notices` what the user should hear once, and may give the `reason` why there
    is no job at all.
    """

    def __init__(self, composer: Composer, overrides: Sequence[str], command: str) -> None:
        self._composer, self.command = composer, command
        self.chosen = {group: value_of(group, overrides) for group in ("task", "method")}
        self._overrides = [word for word in overrides if key_of(word) not in self.chosen]
        self.keys_set_by_user = {*map(key_of, overrides)}
        self.notices: set[str] = set()
        self.reason = f"{command} has no row for method={self.chosen['method']}"
        self._roles: dict[str, str] = {}
        self._refused: dict[str, UnknownKeyError] = {}
        self._taken: set[str] = set()

    @cached_property
    def profile(self) -> str:
        """The name of its file, which chooses the setups."""
        files = [word for word in self._overrides if chooses_a_file(word)]
        return self._composer.compose(files).hydra.runtime.choices.profile

    def options(self, group: str) -> list[str]:
        """The files of a config group, such as "method" or "experiment/ablation"."""
        return self._composer.options(group)

    def file(self, name: str) -> dict[str, Any]:
        """One config file as it is written, such as "tuned/image"."""
        return self._composer.file(name)

    def keys_set_by(self, file: str) -> list[str]:
        """The keys that a config file sets itself."""
        return list(flattened(self.file(file)))

    def names(self, group: str) -> list[str]:
        """The tasks or methods asked for; by default, all."""
        chosen = self.chosen[group]
        names = self.options(group) if chosen is None else chosen.split(",")
        return [*dict.fromkeys(OTHER_NAMES.get(name, name) for name in names)]

    def role(self, method: str) -> str:
        if method not in self._roles:
            file = self.file(f"method/{method}") if method in self.options("method") else {}
            stated = file.get("role")  # Composing is slower.
            self._roles[method] = stated or self._composer.compose([f"method={method}"]).method.role
        return self._roles[method]

    def job(
        self, study: str, *choice: str, last: Sequence[str] = (), fixed: Sequence[str] = ()
    ) -> Job:
        """The user's overrides come between `choice` and `last`, less those of the `fixed` keys."""
        overrides = [word for word in self._overrides if key_of(word) not in fixed]
        try:
            job = self._composer.job([*choice, *overrides, *last], study)
        except UnknownKeyError as error:
            keys = (key_of(word) for word in overrides if word.startswith(("task.", "method.")))
            lacking = [key for key in keys if f"{key}.".startswith(f"{error.key}.")]
            if not lacking:
                raise
            self._refused |= dict.fromkeys(lacking, error)
            return self.job(study, *choice, last=last, fixed=[*fixed, *lacking])
        self._taken |= {*map(key_of, overrides)}
        return job

    def refuse_unused(self) -> None:
        """An override that no job has a key for is a slip."""
        for key in self._refused.keys() - self._taken:
            raise self._refused[key]
