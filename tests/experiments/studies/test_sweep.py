import pandas as pd
import pytest

from experiments.store import Store
from tests.experiments.tiny import run_of, stamps


@pytest.mark.slow
def test_each_sweep_has_its_own_table_and_chart(mupax, out, capsys):
    assert mupax("run", "-m", "method.samples=20,40", "seed=0,1", "sweep.name=budget") == 0
    said = capsys.readouterr().err
    assert ("MuPAX, method.samples=40, seed=1" in said, said.count("Written to")) == (True, 1)
    assert "glyph" not in said  # What matplotlib's font library logs.
    assert mupax("run", "-m", "method.samples=20", "method.quantile=0.1,0.5") == 0
    assert mupax("run", "method=centre") == 0
    budget, quantile, single = sorted((out / "sweeps").iterdir())
    assert (budget.name, quantile.name[:-5], single.name) == (
        "budget",
        "method.quantile",
        "unnamed",
    )
    rows = pd.read_csv(budget / "sweeps.csv")
    assert (list(rows["method.samples"]), list(rows.seeds)) == ([20, 40], [2, 2])
    assert "method.quantile" not in rows
    assert list(pd.read_csv(quantile / "sweeps.csv")["method.quantile"]) == [0.1, 0.5]
    assert all(len(list(one.glob("figures/*.png"))) == 1 for one in (budget, quantile))
    assert pd.read_csv(out / "sweeps.csv").sweep.nunique() == 3


def test_a_sweep_scores_the_comparisons_measures_from_the_same_maps(mupax, out):
    sweep = ("run", "-m", "method=shap,ig", "method.background=4", "sweep.name=areas", "limit=3")
    assert mupax(*sweep) == 0
    maps = stamps(out, "maps")
    assert mupax(*sweep, "sweep.measure=[insertion_blur,deletion_zero]") == 0
    assert (stamps(out, "maps"), len(Store(out).runs())) == (maps, 2)
    rows = pd.read_csv(out / "sweeps" / "areas" / "sweeps.csv").set_index("method")
    curves = run_of(out, "ig", "sweep").table("curves")
    areas = curves.groupby(["curve", "fill"]).area.mean()
    assert rows.insertion_blur["ig"] == pytest.approx(areas["insertion", "blur"])
    assert rows.deletion_zero["ig"] == pytest.approx(areas["deletion", "zero"])
    assert "insertion" in (out / "sweeps" / "areas" / "sweeps.md").read_text("utf-8")

    assert mupax(*sweep, "sweep.measure=[faithfulness,divergence]") == 0
    rows = pd.read_csv(out / "sweeps" / "areas" / "sweeps.csv").set_index("method")
    run = run_of(out, "ig", "sweep")
    assert rows.faithfulness["ig"] == pytest.approx((areas["insertion"] - areas["deletion"]).mean())
    assert rows.divergence["ig"] == pytest.approx(run.table("kept").divergence.mean(), abs=1e-6)
    assert (len(run.records["cost"]), stamps(out, "maps")) == (3, maps)
