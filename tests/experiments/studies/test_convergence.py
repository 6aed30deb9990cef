import math

import numpy as np
import pytest

from experiments.studies import convergence
from experiments.studies.convergence import cuts_of, errors, every_mask, exact_limit
from mupax.estimators import rejection
from mupax.settings import Settings

LOSSES = ~every_mask(12) @ np.random.default_rng(0).exponential(0.3, 12)


@pytest.mark.parametrize(
    ("shape", "cuts"),
    [((500,), (12,)), ((128, 128), (3, 4)), ((150, 193), (4, 3)), ((28, 28, 28), (3, 2, 2))],
)
def test_inputs_are_cut_into_twelve(shape, cuts):
    assert cuts_of(shape) == cuts
    assert math.prod(cuts) == 12


@pytest.mark.parametrize(
    ("keywords", "limit"),
    [
        ({"quantile": 0.2}, [1, 1]),
        ({"quantile": 0.4}, [0.75, 0.5]),
        ({"threshold": 1.5, "keep_probability": 0.8}, [0.9, 0.8]),
        ({"threshold": 1.5, "sampler": "fraction"}, [5 / 6, 2 / 3]),
        ({"quantile": 0.4, "threshold": "pilot"}, [0.75, 0.5]),
    ],
)
def test_the_limit_of_two_chunks_worked_by_hand(keywords, limit):
    losses = np.array([7.0, 3.0, 1.0, 0.0])  # Of the masks 00, 01, 10 and 11.
    assert exact_limit(losses, Settings(**keywords)) == pytest.approx(limit)


@pytest.mark.parametrize("estimator", ["paper", "regression"])
def test_the_estimators_approach_the_limit(estimator, monkeypatch):
    monkeypatch.setattr(convergence, "BUDGETS", (100, 1600))
    few, many = errors(LOSSES, (3, 4), Settings(estimator=estimator), seed=0)
    assert many["error"] == pytest.approx(few["error"] / 4, rel=0.4)
    assert many["bias"] < 2 * many["bias_floor"] < many["spread"]


def test_a_bias_that_no_pair_of_seeds_could_show_is_measured(monkeypatch):
    chi = rejection.chi
    monkeypatch.setattr(convergence, "BUDGETS", (1600,))
    monkeypatch.setattr(
        rejection, "chi", lambda *given: chi(*given)._replace(scores=chi(*given).scores + 0.05)
    )
    (found,) = errors(LOSSES, (3, 4), Settings(), seed=0)
    assert found["bias"] == pytest.approx(0.05, abs=0.005)
    assert found["bias_floor"] < 0.01


def test_a_threshold_that_accepts_nothing_has_no_limit():
    assert errors(LOSSES + 1, (3, 4), Settings(threshold=0.5), seed=0) == []
