"""The benchmark's arithmetic and plumbing. Nothing here depends on how long anything takes."""

import sys

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from experiments.cli import bench, main
from mupax.grid import ChunkGrid


def linear(shape):
    return nn.Sequential(nn.Flatten(), nn.Linear(int(np.prod(shape)), 2)).requires_grad_(False)


def test_calls_take_turns_and_get_their_medians(monkeypatch):
    order, clock = [], iter([1, 10, 9, 30, 2, 20])
    monkeypatch.setattr(bench, "_seconds", lambda call: (call(), next(clock))[1])
    found = bench.median_seconds({name: lambda name=name: order.append(name) for name in "ab"})
    assert (found, "".join(order)) == ({"a": 2, "b": 20}, "ababab")


@pytest.mark.parametrize("shape", [(3, 16, 16), (1, 16, 16, 8)])
@pytest.mark.parametrize("peer", bench.PEERS)
def test_every_peer_evaluates_as_many_masks_as_it_is_given(peer, shape):
    model, sizes = linear(shape), []
    labels = ChunkGrid(shape, (8,) * (len(shape) - 1)).labels()
    model.register_forward_hook(lambda _module, _inputs, output: sizes.append(len(output)))
    bench.PEERS[peer](model, torch.rand(shape), labels, 24, 8)
    assert sizes == [8] * 3


def test_mupax_is_set_against_the_fastest_peer(tmp_path, monkeypatch):
    seconds = {"Captum KernelShap": 0.9, "Captum Lime": 0.6, "lime": 0.8, "fp32": 0.2, "bf16": 0.1}
    monkeypatch.setattr(bench, "NETWORKS", {"line": (lambda: linear((3, 16, 16)), (3, 16, 16), 50)})
    monkeypatch.setattr(bench, "median_seconds", lambda calls: {n: seconds[n] for n in calls})
    assert main(["bench", "--only", "passes", f"out_dir={tmp_path}"]) == 0
    row = pd.read_csv(tmp_path / "bench" / "passes.csv").iloc[0]
    assert (row.peer, row.peer_ms, row.mupax_ms, row.speed_up) == ("Captum Lime", 12, 4, 3)


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_usage_is_in_megabytes():
    row = bench.usage("regression", (1, 16, 16, 16), 40)
    assert 0 <= row["added_mb"] < row["peak_mb"]
    assert 100 < row["peak_mb"] < 100_000  # torch alone takes more than 100 MB.


def test_an_unknown_part_is_refused_with_the_choices(capsys):
    assert main(["bench", "--only", "photos"]) == 2
    assert "scale" in capsys.readouterr().err
