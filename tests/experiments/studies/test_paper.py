import json
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file
from sklearn.metrics import f1_score

import mupax as library
from experiments import cli
from experiments.config.compose import Composer
from experiments.config.devices import has_bfloat16
from experiments.config.mask_rules import MaskRule
from experiments.config.planner import Planner
from experiments.evaluation.trained_model import TrainedModel
from experiments.store.store import Store
from experiments.studies import jobs_of
from mupax.grid import ChunkGrid
from tasks.digests import seed_from
from tests.experiments.tiny import TINY, run_of, stamps, table

ADDED = ["mupax_adaptive", "random"]


def test_table1_has_the_papers_rows_and_a_second_run_computes_nothing(
    mupax, out, capsys, monkeypatch
):
    assert mupax("reproduce", "table1", "method.samples=40") == 0
    printed = capsys.readouterr()
    assert "synthetic" in printed.out.lower()
    assert "PROFILE=laptop" in printed.err
    rows = table(out, "table1")
    assert list(rows.method) == ["full", "mupax", "lime", "gradcam", "shap", "ig", *ADDED]
    assert list(rows.method[~rows.in_paper]) == ADDED
    assert "Random chunks \N{DAGGER}" in printed.out
    assert list(rows.kept) == [1] + [0.5] * 7
    assert (rows.runtime_mean[1:] > 0).all()
    assert (out / "figures" / "figure2.png").exists()
    passes = {
        name: tuple(run_of(out, name).table("cost").loc[0, ["forward_passes", "backward_passes"]])
        for name in rows.method[1:6]
    }
    assert passes == {
        "mupax": (40, 0), "lime": (40, 0), "gradcam": (1, 1), "shap": (40, 40), "ig": (50, 50)
    }  # fmt: skip

    before, first = stamps(out, "maps", "records", "models"), (out / "table1.csv").read_text()
    monkeypatch.setattr(torch.nn.Module, "__call__", lambda *_: pytest.fail("a model ran"))
    assert mupax("reproduce", "table1", "method.samples=40") == 0
    assert mupax("report") == 0
    assert stamps(out, "maps", "records", "models") == before
    assert (out / "table1.csv").read_text() == first


@pytest.mark.parametrize(
    ("command", "task", "profile"),
    [("table1", "mosmed", "laptop"), ("table2", "cephadoadu", "paper")],
)
def test_the_added_rows_come_under_any_profile_unless_methods_are_named(command, task, profile):
    def methods(*more):
        words = [f"profile={profile}", f"task={task}", "task.data.synthetic=20", *more]
        return {job.method_info.name for job in jobs_of(Planner(Composer(), words, command))}

    assert methods() == {"mupax", "lime", "gradcam", "shap", "ig", *ADDED}
    assert methods("method=ig") == {"ig"}


def test_table1_on_synthetic_data_ends_with_the_published_rows(mupax, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert mupax("reproduce", "table1", "method=random") == 0
    heading, brief = capsys.readouterr().out.partition("published results on real data")[1:]
    assert heading
    published = table(Path(__file__).parents[3] / "results" / "laptop", "table1")
    published = published[~published.model.str.contains("with masks|ResNet-50|ConvNeXt")]
    lines = brief.rstrip().splitlines()[-3:]
    for line, (data, rows) in zip(lines, published.groupby("dataset", sort=False), strict=True):
        best = rows.loc[rows.macro_f1.drop(["full", "mupax", *ADDED], errors="ignore").idxmax()]
        figures = [f"{f1:.2f}" for f1 in (*rows.macro_f1[["full", "mupax"]], best.macro_f1)]
        assert line.startswith(data)
        assert line.split()[-4:] == [*figures, best.label]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_demo_tells_methods_from_a_random_mask(tmp_path, seed):
    words = ["method=mupax,gradcam,ig,random", f"task.train.seed={seed}", "device=cpu"]
    assert cli.main(["reproduce", "table1", *words, f"out_dir={tmp_path}"]) == 0
    tasks = table(tmp_path, "table1").groupby("task")
    assert len(tasks) == 3
    for _, rows in tasks:
        assert rows.test_macro_f1["full"] > 0.9
        assert rows.macro_f1.drop("full").max() - rows.macro_f1["random"] >= 0.2


def test_a_row_equals_the_protocol_done_by_hand(mupax, out):
    overrides = ["method=mupax", "target=wrong", "task.keep=0.25", "limit=12"]
    mupax("reproduce", "table1", *overrides)
    trained = TrainedModel(Composer().job([*TINY, f"out_dir={out}"], "paper").task)
    labels, predictions = [], []
    for sample in trained.dataset.test[:12]:
        x, seed = sample.load(), seed_from(0, sample.id)
        e = library.explain(
            trained.network, x, 1 - sample.label, chunk=(4, 4), samples=100, seed=seed
        )
        labels.append(sample.label)
        predictions.append(int(trained.network(torch.tensor(x * e.mask(0.25))[None]).argmax()))
    assert predictions != labels
    assert list(run_of(out, "mupax").table("masked").prediction) == predictions
    expected = f1_score(labels, predictions, average="macro")
    assert table(out, "table1").macro_f1["mupax"] == pytest.approx(expected, abs=1e-4)


def test_another_mask_rule_or_a_higher_limit_reuses_the_maps(mupax, out):
    mupax("reproduce", "table1", "method=ig")
    before = stamps(out, "maps")
    mupax("reproduce", "table1", "method=ig", "method.mask.keep=0.125")
    assert stamps(out, "maps") == before
    assert table(out, "table1").kept["ig"] == 0.125
    mupax("reproduce", "table1", "method=ig", "limit=8")
    assert before.items() < stamps(out, "maps").items()
    assert len(stamps(out, "maps")) == len(before) + 2


def test_runtimes_from_different_numbers_of_threads_are_marked(mupax, out, monkeypatch):
    mupax("reproduce", "table1", "method=ig")
    assert "threads" not in (out / "table1.md").read_text()
    monkeypatch.setattr(torch, "get_num_threads", lambda: 99)
    mupax("reproduce", "table1", "method=gradcam")
    assert "the number of threads varied" in (out / "table1.md").read_text()


def test_a_users_checkpoint_replaces_training(mupax, out, tmp_path, capsys):
    (trained,) = stamps(out, "models")
    weights = load_file(trained)
    *_, bias = (name for name, value in weights.items() if value.shape == (2,))
    save_file(weights | {bias: torch.tensor([99.0, 0])}, tmp_path / "mine.safetensors")
    torch.save(weights, tmp_path / "pickled.pt")
    save_file({"w": torch.ones(1)}, tmp_path / "other.safetensors")

    def with_checkpoint(name):
        return mupax("reproduce", "table1", "method=gradcam", f"task.checkpoint={tmp_path / name}")

    assert with_checkpoint("mine.safetensors") == 0
    assert set(run_of(out, "full").table("masked").prediction) == {0}
    assert "mine.safetensors" in table(out, "table1").model["full"]
    for name, cause in {"pickled.pt": "never loaded", "other.safetensors": "does not fit"}.items():
        assert with_checkpoint(name) == 2
        assert cause in capsys.readouterr().err.splitlines()[-1].partition(name)[2]


def test_the_manifest_says_where_results_came_from(mupax, out):
    mupax("reproduce", "table1", "method=gradcam", "seed=7")
    text = (out / "manifest.json").read_text()
    (entry,) = json.loads(text)["tasks"]
    assert entry["software"]["packages"]["torch"] == torch.__version__.partition("+")[0]
    assert entry["data"]["digest"] != entry["weights"]["digest"]
    assert {run["config"]["seed"] for run in entry["runs"]} == {7}
    assert str(out.parent) not in text


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (MaskRule("top", keep=0.5), [0, 0, 1, 1, 1, 0]),
        (MaskRule("value", threshold=0.8), [0, 0, 0, 0, 1, 0]),
        (MaskRule("segments", count=2), [0, 0, 1, 1, 1, 0]),
        (MaskRule("segments", count=9), [0, 1, 1, 1, 1, 0]),
        (MaskRule("segments", count=2, positive_only=False), [1, 0, 0, 0, 1, 0]),
        (MaskRule("chi", keep=0.5), [0, 1, 1, 1, 0, 0]),
        (MaskRule("chi_input"), [0, 0.25, 0.5, 0.5, 0.75, 0]),
    ],
)
def test_mask_rules(rule, expected):
    values, x = np.array([-2, 0.25, 0.5, 0.5, 0.75, 0]), np.array([[1, 1, 1, 1, 0.1, 1]])
    assert rule.mask(values, x, ChunkGrid((6,), 1), seed=0).tolist() == expected


def test_a_task_can_be_repeated_for_a_model_that_saw_no_masks(mupax, out):
    both = ("task.train.masked=0.5", "also_without_masks=[cats_dogs]")
    assert mupax("reproduce", "table1", "method=gradcam", *both) == 0
    runs = [run for run in Store(out).runs() if run.method.name == "gradcam"]
    assert {run.task.model.rpartition(", ")[2] for run in runs} == {
        "trained with masks",
        "trained without masks",
    }
    assert len({run.provenance["weights"]["digest"] for run in runs}) == 2


@pytest.mark.skipif(not has_bfloat16(torch.device("cpu")), reason="needs bfloat16")
def test_bfloat16_reaches_only_the_methods_that_average_over_masks(mupax, out):
    command = ("reproduce", "table1", "method=mupax,occlusion,ig")
    assert mupax(*command) == 0
    before = stamps(out, "maps")
    assert mupax(*command, "precision=bf16") == 0
    used = {
        name: set(run_of(out, name).table("cost").precision)
        for name in ("mupax", "occlusion", "ig")
    }
    assert used == {"mupax": {"bf16"}, "occlusion": {"fp32"}, "ig": {"fp32"}}
    assert len(stamps(out, "maps").keys() - before.keys()) == 6 * 2  # For each class.
    assert "Explained in bfloat16, which is faster: MuPAX." in (out / "table1.md").read_text()
    assert mupax(*command, "precision=bf16", "fp32_methods=[mupax]") == 0
    assert set(run_of(out, "mupax").table("cost").precision) == {"fp32"}


@pytest.mark.slow
def test_the_ablation_has_the_papers_rows_and_mask_rules_reuse_maps(mupax, out):
    jobs = jobs_of(Planner(Composer(), ["task.samples=2000"], "ablation"))
    assert len({(repr(job.method), job.mask) for job in jobs}) == len(jobs) == 21
    narrowed = jobs_of(Planner(Composer(), ["method=mupax", "method.samples=200"], "ablation"))
    assert {job.experiment for job in narrowed if job.method.settings["samples"] == 500} == {
        "mupax_samples"
    }
    assert mupax("reproduce", "ablation", "method=gradcam") == 0
    made = len(stamps(out, "maps")) - len(Store(out).runs()[0].samples) * 2  # Less the fixture's.
    assert made == 6 * 3  # The baseline, another layer and max pooling.
    kept = {
        run.experiment: run.table("masked").kept.mean()
        for run in Store(out).runs()
        if run.experiment
    }
    assert kept["gradcam_threshold_high"] < kept["gradcam_threshold_low"]
