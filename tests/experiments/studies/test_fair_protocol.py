import numpy as np
import pandas as pd
import pytest
from PIL import Image

from experiments.config.compose import Composer
from experiments.config.planner import Planner
from experiments.report.tables.leak_audit import leak_audit
from experiments.store.store import Store
from experiments.studies import jobs_of
from tests.experiments.tiny import add_method, run_of, stamps, table

# The mask's shape spells the label, whatever the image: left half or right half.
SPELLS_THE_LABEL = """\
side = np.indices(problem.spatial_shape)[1] >= problem.spatial_shape[1] // 2
return [side == bool(target) for target in problem.targets]"""
# Noise that differs between targets, so that the audit cannot clear it by identity alone.
NOISE = """\
cells = [np.random.default_rng([problem.seed, t]).random((8, 8)) for t in problem.targets]
return [np.kron(one, np.ones((4, 4))) for one in cells]"""
CONTROLS = ("random", "random_pixels", "centre", "brightest", "edges")
CLASSES = ("<b>50%_a&b", "=1+1")


@pytest.fixture
def sided(tmp_path):
    """Overrides for images whose class is their brighter side, so that a mask can imitate one."""
    random = np.random.default_rng(0)
    for label, name in enumerate(CLASSES):
        (tmp_path / "sides" / name).mkdir(parents=True)
        for index in range(60):
            pixels = random.uniform(0.2, 0.6, (32, 32))
            pixels[:, 16 * label : 16 * label + 16] += 0.3
            Image.fromarray((pixels * 255).astype(np.uint8)).save(
                tmp_path / "sides" / name / f"{index}.png"
            )
    (tmp_path / "task").mkdir()
    (tmp_path / "task" / "sides.yaml").write_text(
        "defaults: [folders/images, _self_]\nname: sides\ndata: {folder: sides}\n"
        "model: {_target_: sides_model.build, name: Linear}\n"
        "train: {epochs: 20, learning_rate: 0.002, masked: 0, frozen: [], flip: []}\n"
    )
    (tmp_path / "sides_model.py").write_text(
        "from torch import nn\n\ndef build(channels, outputs, pretrained):\n"
        "    return nn.Sequential(nn.Flatten(), nn.Linear(channels * 32 * 32, outputs))\n"
    )
    return ["task=sides", "task.data.synthetic=null", f"data_dir={tmp_path}", "limit=24"]


def test_the_audit_flags_a_leak_and_odd_class_names_stay_text(mupax, out, tmp_path, sided):
    add_method(tmp_path, "speller", SPELLS_THE_LABEL)
    folder = add_method(tmp_path, "noise", NOISE)
    chosen = ["method=speller,noise", "fair.subset=1", folder, *sided]
    assert mupax("reproduce", "all", *chosen) == 0
    flagged = leak_audit(Store(out).runs()).groupby("method").flagged.any().to_dict()
    clear = dict.fromkeys(["noise", *CONTROLS], False)
    assert flagged == {"speller": True} | clear

    page = (out / "report.html").read_text()
    assert "&lt;b&gt;50%_a&amp;b" in page
    assert CLASSES[0] not in page
    assert r"50\%\_a\&b" in (out / "classes.tex").read_text()
    cells = set(pd.read_csv(out / "classes.csv", dtype=str).to_numpy().ravel())
    assert {CLASSES[0], "'=1+1"} <= cells


def test_methods_meet_on_equal_terms(mupax, out):
    checked = ("fair.subset=2", "fair.enumerated=2")
    assert mupax("reproduce", "fair", "method=mupax,lime,gradcam", *checked) == 0
    rows = table(out, "fair").query("method != 'full'")
    assert set(rows.method) == {"mupax", "lime", "gradcam", *CONTROLS}
    assert set(rows.kept) == {0.5}
    assert set(rows.target) == {"true", "predicted", "wrong"}

    def checks(method):
        records = run_of(out, method, "fair").table("checks").query("resolution == 'native'")
        return records.groupby("metric").value.mean()

    assert checks("brightest").input_correlation == pytest.approx(1)
    assert checks("centre")[["stability", "randomisation"]].tolist() == pytest.approx([1, 1])
    assert abs(checks("random").stability) < 0.4
    assert checks("gradcam").stability == pytest.approx(1)
    assert checks("gradcam").randomisation < 0.9
    assert checks("lime").localisation > checks("random").localisation

    passes = {
        (study, name): set(run_of(out, name, study).table("cost").forward_passes)
        for study in ("fair", "budget")
        for name in ("mupax", "lime")
    }
    assert passes.pop(("fair", "lime")) == {500}
    assert list(passes.values()) == [{100}] * 3
    repeat = run_of(out, "mupax", "fair").table("repeat")
    assert (len(repeat), repeat.same_seed.max()) == (2, 0)
    assert repeat.other_seed.min() > 0

    curves = run_of(out, "lime", "fair").table("curves").groupby(["sample", "resolution", "fill"])
    for _, (deletion, insertion) in curves["values"]:
        assert (deletion[0], deletion[-1]) == pytest.approx((insertion[-1], insertion[0]), abs=1e-5)


def test_every_landmark_gets_its_own_mask(mupax, out):
    landmarks = ["task=cephadoadu", "task.data.synthetic=30", "task.train.epochs=2", "limit=2"]
    assert mupax("reproduce", "all", *landmarks, "method=mupax", "fair.subset=1") == 0
    run = run_of(out, "mupax")
    assert list(run.table("masked").part) == list(range(10)) * 2
    assert set(run.table("cost").forward_passes) == {100}
    masks = Store(out).example(next(iter(run.examples.values()))).masks
    assert len(np.unique(masks, axis=0)) == 10
    assert {"full", "mean_position", "mupax"} == set(table(out, "table2").method)
    assert set(run_of(out, "mupax", "fair").table("curves").part) == {0, 1}


def test_the_ablation_has_the_papers_rows_and_mask_rules_reuse_maps(mupax, out):
    jobs = jobs_of(Planner(Composer(), ["task.samples=2000"], "ablation"))
    assert len({(job.method.digest, job.mask) for job in jobs}) == len(jobs) == 21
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
