"""Training for a simulated GPU: workers prepare the batches, and the kernels must repeat."""

import os
import sys
from dataclasses import replace

import pytest
import torch
from torch.utils.data import get_worker_info

from experiments.config.devices import choose_device
from experiments.training import loop
from tasks.classification import Classification
from tests.devices.simulation import simulated
from tests.experiments.training.test_training import RECIPE, SHAPE, bright_channel, network
from tests.tasks.toy_data import dataset


def trained(path, model, samples):
    task = Classification(dataset("ab", SHAPE, samples, bright_channel(4, 100)))
    with simulated("cuda") as gpu:
        loop.train(model, task, replace(RECIPE, epochs=1), gpu.device, path)
        assert not gpu.faults
        return torch.cat([weight.detach().flatten().cpu() for weight in model.parameters()])


@pytest.mark.skipif(sys.platform != "linux", reason="Workers are forked.")
def test_workers_prepare_the_batches_and_change_no_weight(tmp_path, monkeypatch):
    def in_worker(sample):
        return replace(sample, load=lambda: sample.load() if get_worker_info() else None)

    samples = bright_channel(23)
    with_workers = trained(tmp_path / "many", network(), [*map(in_worker, samples)])
    monkeypatch.setattr(loop, "MOST_WORKERS", 0)
    assert torch.equal(trained(tmp_path / "none", network(), samples), with_workers)


def test_training_asks_for_deterministic_kernels_and_puts_the_switch_back(tmp_path):
    model, seen = network(), set()
    model.register_forward_hook(lambda *_: seen.add(torch.are_deterministic_algorithms_enabled()))
    trained(tmp_path / "state", model, bright_channel(8))
    assert seen == {True}
    assert not torch.are_deterministic_algorithms_enabled()


def test_choosing_a_gpu_makes_its_libraries_repeat(monkeypatch):
    monkeypatch.delenv("CUBLAS_WORKSPACE_CONFIG", raising=False)
    with simulated("cuda"):
        choose_device("auto")
        assert torch.backends.cudnn.deterministic and not torch.backends.cudnn.benchmark
    assert os.environ["CUBLAS_WORKSPACE_CONFIG"] == ":4096:8"
