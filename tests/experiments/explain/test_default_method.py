"""The row `mupax_default` is what the command does."""

from dataclasses import replace

import numpy as np
import pytest
from experiments.explain.default_method import DefaultMuPAX
from torch import nn

from mupax import testing
from mupax.isolation import seeded_globals
from tests.baselines.networks import problem_for

pytestmark = pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")


def test_on_a_photo_it_gives_the_commands_map(explain):
    with seeded_globals(0):
        network = nn.Sequential(nn.Conv2d(3, 4, 3, 2), nn.ReLU(), nn.Flatten(), nn.Linear(400, 3))
    explain("cat.png", "--size", "21", "--target", "2", "seed=5", model=network.eval())
    stored = np.load("explanation.npz")
    problem = problem_for((3, 21, 21), network, targets=[2], seed=5, kind="image")
    (found,) = DefaultMuPAX()(replace(problem, input=problem.input.new_tensor(stored["input"])))
    assert problem.forward.passes == len(stored["losses"])
    np.testing.assert_allclose(found[::3, ::3], stored["scores"], atol=1e-4)


def test_a_sound_is_cut_into_bands_and_a_budget_can_be_set():
    problem = problem_for((1, 60, 8), kind="audio")
    found = DefaultMuPAX(samples=40)(problem)[0]
    assert problem.forward.passes == 40
    assert (found == found[::2, :1].repeat(2, axis=0)).all()


def test_its_settings_for_photos_keep_the_contract(monkeypatch):
    """All but finding the planted region, whose evidence is brightness, which a blur leaves."""
    planted = testing.planted_problem
    monkeypatch.setattr(
        testing, "planted_problem", lambda *a, **k: replace(planted(*a, **k), kind="image")
    )
    testing.check_method(DefaultMuPAX(samples=60), 2, control=True)


def test_the_command_takes_it_and_the_other_readings_of_the_masks_by_name(explain):
    network = nn.Sequential(nn.Flatten(), nn.Linear(3 * 8 * 8, 2))
    names = "mupax_default,mupax_chi,lime_grid,hsic"
    said = explain("cat.png", "--size", "8", "--method", names, "--samples", "40", model=network)
    assert said.out.count("samples=40") == 4
