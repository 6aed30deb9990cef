"""The benchmark's arithmetic and plumbing. Nothing here depends on how long anything takes."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from captum.attr import IntegratedGradients
from sklearn.metrics import f1_score

from experiments.bench import part as inputs
from experiments.bench import part as timing
from experiments.bench import peers, precision, quality, scale, validation, workload
from experiments.cli import main
from experiments.cli.bench import PARTS
from experiments.config.compose import Composer
from experiments.config.planner import Planner
from experiments.evaluation.trained_model import TrainedModel
from experiments.studies import jobs_of
from mupax.grid import ChunkGrid
from tests.experiments.tiny import TINY, table


def test_contenders_take_turns_and_get_their_medians(monkeypatch):
    order, clock = [], iter([1, 10, 9, 30, 2, 20])
    monkeypatch.setattr(timing, "seconds", lambda work: (work(), next(clock))[1])
    found = timing.medians({name: lambda name=name: order.append(name) for name in "ab"})
    assert (found, "".join(order)) == ({"a": 2, "b": 20}, "ababab")


@pytest.mark.parametrize("shape", [(3, 16, 16), (1, 16, 16, 8)])
def test_every_peer_evaluates_as_many_masks_as_it_is_given(shape):
    model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(int(np.prod(shape)), 2))
    x, sizes = inputs.noise(*shape), []
    labels = ChunkGrid(shape, (8,) * (len(shape) - 1)).labels()
    model.register_forward_hook(lambda _module, _inputs, output: sizes.append(len(output)))
    peers._captum(peers.KernelShap, model, x, labels, 24, 8)
    peers._captum(peers.Lime, model, x, labels, 24, 8)
    peers._lime(model, x, labels, 24, 8)
    assert sizes == [8] * 9


@pytest.mark.parametrize(
    ("asked", "native", "ending"),
    [
        ("bf16", True, "in bf16"),
        ("bf16", False, "in fp32 on this processor"),
        ("fp32", True, "in fp32"),
    ],
)
def test_the_heading_names_the_precision_that_runs(monkeypatch, asked, native, ending):
    monkeypatch.setattr(timing, "has_bfloat16", lambda _device: native)
    job = Composer().job([*TINY, f"precision={asked}"], "sweep")
    assert timing.conditions(job).endswith(ending)


def test_a_part_that_ignores_the_profile_is_not_headed_by_it(mupax, out, monkeypatch):
    for part in ("passes", "models"):
        monkeypatch.setitem(PARTS, part, lambda _bench: [timing.Measurement("a", "b", 1, "c")])
    assert mupax("bench", "--only", "passes,models", "precision=fp32") == 0
    speed, models = pd.read_csv(out / "bench" / "bench.csv").run
    assert (speed, models) == (timing.machine(), f"{speed}; profile: demo, in fp32")


@pytest.mark.skipif(sys.platform == "win32", reason="It reads the peak memory as Unix does.")
@pytest.mark.parametrize("estimator", ["paper", "regression"])
def test_a_process_that_measures_scale_gives_no_warning_about_its_few_masks(estimator):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scale._usage(scale.IMAGE, 40, estimator)
    assert [str(one.message) for one in caught] == []


def test_the_quality_parts_write_their_table_and_chart(mupax, out, monkeypatch):
    monkeypatch.setattr(quality, "CASES", [quality.Case("cats_dogs", 2, 2000, 1.0)])
    monkeypatch.setattr(precision, "SAMPLES", {"cats_dogs": 2})
    assert mupax("bench", "--only", "estimators,precision,chart", "limit=2") == 0
    found = pd.read_csv(out / "bench" / "bench.csv").set_index("part")
    assert "at 33 masks against" in found.detail["estimators"]
    curves = pd.read_csv(out / "bench" / "quality.csv")
    assert set(curves.method) == set(quality.CURVE_METHODS)
    assert set(curves.masks) == {10, 33, 100}
    assert (out / "bench" / "quality_against_seconds.pdf").exists()


def test_the_validation_figures_equal_those_worked_out_by_hand(mupax, out, tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "SAMPLES", {"cats_dogs": 3})
    assert mupax("bench", "--only", "models,signs", f"--results={tmp_path / 'here'}") == 0
    found = pd.read_csv(tmp_path / "here" / "bench.csv")
    assert list(found.part) == ["models", "models", "signs", "signs"]  # The second is the twin.

    trained = TrainedModel(Composer().job([*TINY, f"out_dir={out}"], "paper").task)
    model, samples = trained.network, trained.dataset.validation
    x, labels = trained.batch(samples), torch.tensor([sample.label for sample in samples])
    assert found.value[0] == pytest.approx(f1_score(labels, model(x).argmax(1), average="macro"))
    x, labels = x[:3], labels[:3]
    values = IntegratedGradients(model).attribute(x, target=labels).detach()

    def confidence(maps):
        kept = maps > maps.flatten(1).median(dim=1).values[:, None, None]
        return model(x * kept[:, None]).softmax(1)[range(3), labels].mean().item()

    gain = confidence(values.sum(1)) - confidence(values.abs().sum(1))
    assert found.value[3] == pytest.approx(gain, abs=0.01)


def test_a_task_without_data_is_named_and_passed_over(tmp_path, capsys):
    folders = [f"data_dir={tmp_path}", f"out_dir={tmp_path}"]
    parts = "precision,estimators,models,signs,chart"
    assert main(["bench", "--only", parts, "profile=laptop", *folders]) == 0
    assert "Skipping gtzan: Found no GTZAN data" in capsys.readouterr().err


def test_the_estimate_counts_the_passes_that_a_run_makes(mupax, out):
    methods = "method=mupax,occlusion,ig"
    jobs = jobs_of(Planner(Composer(), [*TINY, methods], "table1"))
    work = workload.Workload(workload.Sizes("image", (3, 32, 32), 2, train=0, test=6), 1)
    for job in jobs:
        work.add(job)
    assert mupax("reproduce", "table1", methods) == 0
    rows = table(out, "table1")
    made = 6 * (rows.forward_passes.sum() + rows.backward_passes.sum())
    # The estimate leaves out occlusion's pass of the whole input, and adds each mask's judging.
    assert +work.passes == {"paper": made - 6 + 6 * len(jobs)}
