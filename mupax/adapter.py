"""MuPAX as one of the benchmark's methods."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.algorithm import explain_masked
from mupax.errors import InputError
from mupax.estimators import rejection
from mupax.estimators.draws import Draws
from mupax.explanation import Explanation
from mupax.grid import Grid
from mupax.method import Method, Problem
from mupax.models.masking import MaskedModel
from mupax.settings import Settings
from mupax.versions import version


@version(1)
class MuPAXMethod(Method):
    """Takes the keywords of `mupax.explain`, less those that the problem supplies.

    The map holds the scores and not chi, whose factor X would rank positions by brightness.
    """

    tolerates_bfloat16 = True

    def __init__(self, **settings: Any) -> None:
        try:
            checked = Settings(**settings, loss=None, seed=0)  # Now, before a model is trained.
        except TypeError as error:
            raise InputError(str(error)) from error
        self.settings = settings
        self.is_adaptive = checked.chosen_estimator() == "adaptive"
        # Otherwise one target could steer the others' masks, prolong their call, or fail it.
        has_fixed_draws = checked.given_threshold is None and not checked.may_stop_early
        self.shares_passes = has_fixed_draws and not self.is_adaptive

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        """Every pass counts in the benchmark, so none is spent on probing the model."""
        return [self.map_of(one) for one in self._explain(problem, quiet=True)]

    def explanations(self, problem: Problem) -> list[Explanation]:
        """With one more pass, which gives them their `unmasked_loss`."""
        return self._explain(problem, quiet=False)

    def draws(self, problem: Problem) -> tuple[Grid, list[Draws]]:
        """The chunks, and for each target the masks with their losses, for another estimator."""
        masked, settings = self._masked(problem, problem.targets, quiet=True)
        with torch.no_grad():
            return masked.grid, rejection.drawn(masked, settings)

    def _explain(self, problem: Problem, quiet: bool) -> list[Explanation]:
        calls = [[one] for one in problem.targets] if self.is_adaptive else [problem.targets]
        found = []
        for targets in calls:
            masked, settings = self._masked(problem, targets, quiet)
            found += explain_masked(masked, settings)
        return found

    def _masked(
        self, problem: Problem, targets: Sequence[Any], quiet: bool
    ) -> tuple[MaskedModel, Settings]:
        defaults: dict[str, Any] = {"channel_axis": 0, "progress": False if quiet else None}
        # As a function of our own, even a named loss needs no look at the model's outputs.
        loss = partial(_log_odds_against, problem) if self.is_adaptive else partial(problem.loss)
        settings = Settings(**defaults | self.settings, loss=loss, seed=problem.seed)
        masked = MaskedModel(problem.forward, problem.input, targets, settings, not quiet)
        return masked, settings

    @staticmethod
    def map_of(explanation: Explanation) -> np.ndarray:
        spread = explanation.grid.expand(explanation.scores)
        return np.broadcast_to(spread, explanation.input.shape).mean(axis=0)


def _log_odds_against(problem: Problem, outputs: Tensor, target: Any) -> Tensor:
    """Of the problem's confidence. For a classifier, `mupax.explain` reads the same number."""
    loss = problem.loss(outputs, target)
    return loss + torch.log(-torch.expm1(-loss))
