"""What a study composes its jobs with."""

from collections.abc import Sequence
from typing import Any

from omegaconf import OmegaConf

from experiments.config.compose import Composer
from experiments.config.job import OTHER_NAMES, Job
from experiments.config.overrides import key_of, value_of
from mupax.errors import InputError


class Planner:
    """`task=` and `method=` narrow a plan. Any other override goes to each job that has its key.

    A study adds to `notices` what the user should hear once, and may give the `reason` why there
    is no job at all.
    """

    def __init__(self, composer: Composer, overrides: Sequence[str], artefact: str) -> None:
        self.composer, self.artefact = composer, artefact
        self.chosen = {group: value_of(group, overrides) for group in ("task", "method")}
        self._overrides = [one for one in overrides if key_of(one) not in self.chosen]
        self.notices: set[str] = set()
        self.reason = f"{artefact} has no row for method={self.chosen['method']}"
        self._roles: dict[str, str] = {}
        self._refused: dict[str, InputError] = {}
        self._taken: set[str] = set()

    def names(self, group: str) -> list[str]:
        """The tasks or methods asked for; by default, all."""
        chosen = self.chosen[group]
        names = self.composer.options(group) if chosen is None else chosen.split(",")
        return [*dict.fromkeys(OTHER_NAMES.get(name, name) for name in names)]

    def job(
        self, study: str, *choice: str, last: Sequence[str] = (), fixed: Sequence[str] = ()
    ) -> Job:
        """The user's overrides come between `choice` and `last`, less those of the `fixed` keys."""
        overrides = [one for one in self._overrides if key_of(one) not in fixed]
        if narrow := [one for one in overrides if one.startswith(("task.", "method."))]:
            lacking = self.composer.lacking([*choice, *overrides])
            self._refused |= lacking
            self._taken |= {*map(key_of, narrow)} - {*lacking}
            overrides = [
                one for one in overrides if one not in narrow or key_of(one) not in lacking
            ]
        return self.composer.job([*choice, *overrides, *last], study)

    def role(self, method: str) -> str:
        if method not in self._roles:
            known = method in self.composer.options("method")
            file: Any = self.composer.file(f"method/{method}").config if known else {}
            # Composing is slow, and needed only if the file leaves the role to others.
            stated = (
                OmegaConf.select(file, "role", throw_on_resolution_failure=False) if file else None
            )
            self._roles[method] = stated or self.composer.compose([f"method={method}"]).method.role
        return self._roles[method]

    def refuse_unused(self) -> None:
        """An override that no job has a key for is a slip."""
        for key in self._refused.keys() - self._taken:
            raise self._refused[key]
