"""What can be shown about other devices without having one."""

import types
from unittest.mock import Mock

import numpy as np
import pytest
import torch

import mupax
from mupax import losses
from mupax.isolation import seeded_globals
from mupax.models import masking
from tests.mupax.networks import Around


def test_losses_come_to_the_host_once_and_not_for_every_batch(monkeypatch):
    monkeypatch.setattr(masking, "as_array", fetch := Mock(wraps=masking.as_array))
    mupax.explain(lambda b: b @ torch.arange(40.0).cos(), torch.ones(40), batch_size=4, samples=400)
    assert fetch.call_count == 2  # The masks' losses, and the whole input's.


@pytest.mark.parametrize("name", losses.NAMED)
def test_no_named_loss_reads_a_value_from_the_device(name):
    outputs = torch.ones(5, 3, device="meta")  # Reading from it is an error.
    target = 1 if losses.NAMED[name] in losses.CLASS_LOSSES else outputs[0]
    assert losses.NAMED[name](outputs, target).shape == (5,)


def test_a_module_without_weights_keeps_the_inputs_device():
    fast = mupax.FastForward(Around(None, lambda _, x: x * 2), torch.ones(3, device="meta"))
    assert fast(torch.ones(2, 3)).is_meta


def test_confidences_from_mps_are_doubles():
    tiny = torch.tensor([1e-9, 2e-9])
    on_mps = types.SimpleNamespace(is_mps=True, cpu=lambda: tiny)
    np.testing.assert_allclose(1 - losses.confidence(on_mps), tiny, rtol=1e-5)


def test_the_generator_of_mps_is_seeded_and_restored(monkeypatch):
    generator = torch.Generator().manual_seed(5)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.mps, "get_rng_state", generator.get_state)
    monkeypatch.setattr(torch.mps, "set_rng_state", generator.set_state)
    monkeypatch.setattr(torch.mps, "manual_seed", generator.manual_seed)
    with seeded_globals(9):
        assert generator.initial_seed() == 9
    assert generator.initial_seed() == 5
