"""On a simulated GPU, into which each test puts a fault of its own."""

from functools import partial

import numpy as np
import pytest
import torch

from experiments.cli import doctor, main
from experiments.config.component import Component
from mupax import Method
from tests.devices.simulation import NAME, simulated


def examined(kind, methods, capsys):
    with simulated(kind):
        status = main(["doctor", f"method={methods}"])
    return status, capsys.readouterr().out


def test_every_method_runs_on_the_cpu(capsys):
    assert main(["doctor", "device=cpu"]) == 0
    assert "ok    kernel_shap in 3D: runs" in capsys.readouterr().out


@pytest.mark.parametrize(("kind", "name"), [("cuda", NAME), ("mps", "mps")])
def test_a_sound_device_is_named_and_agrees(kind, name, capsys):
    status, printed = examined(kind, "mupax", capsys)
    assert status == 0
    assert name in printed.splitlines()[0]
    assert "mupax in 3D: differs from the CPU by 0.00%" in printed


def test_a_wrong_kernel_is_caught_where_it_is_used(monkeypatch, capsys):
    convolve = torch.nn.Conv2d._conv_forward

    def mirrored(module, x, weight, bias):
        return convolve(module, x, weight.flip(-1) if x.is_cuda else weight, bias)

    monkeypatch.setattr(torch.nn.Conv2d, "_conv_forward", mirrored)
    status, printed = examined("cuda", "centre,gradcam,ig", capsys)
    faults = [line[6:].partition(":")[0] for line in printed.splitlines() if "FAULT" in line]
    assert (status, faults) == (1, ["training in 2D", "gradcam in 2D", "ig in 2D"])


class Slipping(Method):
    def __init__(self, slip):
        self.slip = slip

    def attribute(self, problem):
        if self.slip == "numpy":
            return [problem.input.numpy()[0]]
        if self.slip == "generator":  # As with a GPU's own generator.
            generator = np.random.default_rng([problem.seed, problem.input.is_cuda])
            return [generator.random(problem.spatial_shape)]
        return [problem.input.cpu().numpy()[int(problem.input.is_cuda)]]


@pytest.mark.parametrize(
    ("slip", "is_sound", "words"),
    [
        ("numpy", False, "TypeError"),
        ("generator", True, "as another seed does"),
        ("channel", False, "differs from the CPU"),
    ],
)
def test_a_users_method_may_draw_on_the_device_but_not_fail_there(
    monkeypatch, slip, is_sound, words
):
    monkeypatch.setattr(doctor, "built_method", lambda _method: Slipping(slip))
    with simulated("cuda") as gpu:
        found = doctor.compare(partial(doctor.maps, Component("method", "", {}), 2), gpu.device)
    assert found[0] == is_sound
    assert words in found[1]
