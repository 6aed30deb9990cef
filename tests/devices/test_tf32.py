"""TF32 is one stated choice, it costs the fast path no rewrite, and a user's setting survives."""

import logging

import pytest
import torch
from torch import nn

from experiments.config.devices import set_tf32
from mupax import FastForward, MuPAXWarning
from mupax.fast.probing import agree
from mupax.fast.rewrites import fold_batch_norm, private_copy
from mupax.fast.tf32 import without_tf32
from mupax.fast.tracing import tracing
from mupax.isolation import seeded_globals
from tests.devices.rules import tf32_allowed
from tests.devices.simulation import simulated

BACKENDS = torch.backends
WAYS = {
    "torch's default": lambda patch: None,
    "old switch": lambda patch: setattr(BACKENDS.cuda.matmul, "allow_tf32", True),
    "high": lambda patch: torch.set_float32_matmul_precision("high"),
    "medium": lambda patch: torch.set_float32_matmul_precision("medium"),
    "new, for all": lambda patch: patch.setattr(BACKENDS, "fp32_precision", "tf32"),
    "new, for products": lambda patch: setattr(BACKENDS.cuda.matmul, "fp32_precision", "tf32"),
    "new, for one part": lambda patch: setattr(BACKENDS.cudnn.rnn, "fp32_precision", "ieee"),
}


def switches():
    """What each of them reads; torch refuses some when old and new ones are mixed."""

    def read(getter):
        try:
            return getter()
        except (RuntimeError, AttributeError):
            return None

    owners = [BACKENDS, BACKENDS.cuda.matmul, BACKENDS.cudnn]
    owners += [BACKENDS.cudnn.conv, BACKENDS.cudnn.rnn]
    names = ("allow_tf32", "fp32_precision")
    getters = [lambda o=owner, n=name: getattr(o, n) for owner in owners for name in names]
    return [*map(read, [*getters, torch.get_float32_matmul_precision])]


@pytest.mark.parametrize("way", WAYS)
def test_a_users_setting_is_paused_and_put_back(way):
    with simulated("cuda", tf32=True) as gpu, pytest.MonkeyPatch.context() as patch:
        try:
            WAYS[way](patch)
            before = switches()
            with pytest.raises(KeyError), without_tf32(gpu.device):
                assert not tf32_allowed(in_convolutions=True)
                assert not tf32_allowed(in_convolutions=False)
                raise KeyError
            assert switches() == before
        finally:
            torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize(
    ("wanted", "generation", "override", "used"),
    [(False, 8, "1", False), (True, 8, "1", True), (True, 7, "1", False), (True, 8, "0", False)],
)
def test_the_choice_holds_for_products_and_convolutions(
    monkeypatch, wanted, generation, override, used
):
    monkeypatch.setenv("NVIDIA_TF32_OVERRIDE", override)
    with simulated("cuda", generation=generation, tf32=True) as gpu:
        assert set_tf32(gpu.device, wanted) is used
        x = torch.full((1, 1, 1), 1 + 2**-13, device="cuda")
        one = torch.ones_like(x)
        assert (x @ one).item() == torch.conv1d(x, one).item() == (1 if used else x.item())


def test_the_choice_means_nothing_on_a_cpu():
    before = switches()
    assert set_tf32(torch.device("cpu"), True) is False
    assert switches() == before


def test_rounding_that_would_fail_the_probe_costs_no_rewrite():
    with seeded_globals(0):
        model = nn.Sequential(nn.Conv2d(1, 4, 8), nn.BatchNorm2d(4, momentum=1), nn.Flatten())
        model(x := torch.rand(64, 1, 8, 8) + 30)  # The norm then takes away nearly all of each sum.
    with simulated("cuda", tf32=True), torch.no_grad():
        model, x = model.eval().to("cuda"), x.to("cuda")
        with tracing(model) as trace:
            expected = model(x)
        fold_batch_norm(folded := private_copy(model), trace)
        assert not agree(folded(x), expected, "fp32")
        fast = FastForward(model, x[0])
        assert fast.rewrites == ("fold_batch_norm", "use_channels_last") and not fast.left_out
        assert tf32_allowed(in_convolutions=True)


class Bypassed(nn.Module):
    """The convolution's output is used twice, so its norm cannot be folded."""

    def __init__(self):
        super().__init__()
        self.conv, self.norm = nn.Conv2d(1, 2, 3), nn.BatchNorm2d(2).eval()
        self.norm.running_var.fill_(9)

    def forward(self, x):
        features = self.conv(x)
        return (self.norm(features) + features).flatten(1)


def test_a_rewrite_that_is_left_out_is_named(caplog):
    said = "leaves out fold_batch_norm.*outputs do not match"
    with simulated("cuda"), pytest.warns(MuPAXWarning, match=said):
        fast = FastForward(Bypassed().to("cuda"), torch.ones(1, 4, 4))
    assert (fast.rewrites, [*fast.left_out]) == (("use_channels_last",), ["fold_batch_norm"])
    with caplog.at_level(logging.INFO, "mupax"):
        FastForward(Bypassed(), torch.ones(1, 4, 4))
    assert "leaves out fold_batch_norm" in caplog.text


class Flagged(nn.Sequential):
    def forward(self, x):
        with torch.backends.cudnn.flags(enabled=True):
            return super().forward(x)


def test_a_model_may_set_cudnns_flags_and_keeps_its_rewrites():
    with simulated("cuda", generation=7, tf32=True):
        model = Flagged(nn.Conv2d(1, 2, 3), nn.BatchNorm2d(2)).to("cuda")
        fast = FastForward(model, torch.ones(1, 4, 4))
    assert fast.rewrites == ("fold_batch_norm", "use_channels_last")


def test_a_model_that_refuses_the_probes_is_said_to_lose_every_rewrite():
    def only_ones(_module, inputs):
        assert bool((inputs[0] == 1).all()), "not my kind of input"

    with simulated("cuda"), pytest.warns(MuPAXWarning, match="every rewrite.*not my kind"):
        model = nn.Sequential(nn.Conv2d(1, 2, 3)).to("cuda")
        model.register_forward_pre_hook(only_ones)
        FastForward(model, torch.ones(1, 4, 4))
