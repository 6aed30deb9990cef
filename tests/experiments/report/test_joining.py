import shutil

import pandas as pd
import pytest

from experiments import cli
from experiments.store.store import Store
from tests.experiments.tiny import TINY, add_method

TERMS = ("profile=demo", "fair.passes=32", "fair.measures=[localisation]", "limit=8")


def leaderboard(out, *words):
    return cli.main(["reproduce", "leaderboard", *TINY, *TERMS, f"out_dir={out}", *words])


def overlaps(out):
    rows = pd.read_csv(out / "comparison.csv")
    return rows[rows.measure == "overlap"].set_index("method")


@pytest.fixture(scope="module")
def published(trained, tmp_path_factory):
    """An output folder with three methods, and their export in results/."""
    out = shutil.copytree(trained, tmp_path_factory.mktemp("theirs") / "out")
    assert leaderboard(out, "method=gradcam,rise,centre") == 0
    assert cli.main(["export", f"out_dir={out}", f"--results={out / 'results'}", "--small"]) == 0
    return out


@pytest.fixture
def join(published, out, tmp_path):
    mine = add_method(tmp_path, "blue", "return [problem.input[2] - problem.input[1]]")
    return lambda *words, out=out: leaderboard(
        out, "method=blue", mine, f"--results={published / 'results'}", *words
    )


def test_a_method_runs_alone_and_gets_the_table_of_a_joint_run(
    join, published, out, tmp_path, capsys
):
    assert join() == 0
    assert {run.method.name for run in Store(out).runs()} == {"blue", "full"}
    found, screen = overlaps(out), capsys.readouterr().out
    methods = found.value.drop("centre")
    gap = methods["blue"] - methods.drop("blue").max()
    assert f"{[*methods.index].index('blue') + 1}/3 {gap:+.2f} ±" in screen
    assert "RISE" in (out / "leaderboard.tex").read_text()

    together = shutil.copytree(published, tmp_path / "together")
    assert join(out=together) == 0
    figures = ["n", "value", "value_low", "value_high", "p_holm"]
    pd.testing.assert_frame_equal(found[figures], overlaps(together)[figures], atol=1e-5)


@pytest.mark.parametrize(("limit", "shared"), [(3, 3), (10, 8)])
def test_methods_are_compared_on_the_samples_that_all_have(join, out, limit, shared):
    assert join(f"limit={limit}") == 0
    assert overlaps(out).n.tolist() == [shared] * 4


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("task.data.split_seed=1", "your data differ"),
        ("task.train.epochs=1", "your weights differ"),
        ("seed=1", "your settings"),
        ("fair.passes=16", "nothing is published at 16 passes"),
    ],
)
def test_other_terms_are_named_and_nothing_published_is_compared(join, out, capsys, change, reason):
    assert join(change, "limit=2") == 0
    assert reason in " ".join(capsys.readouterr().out.split())
    assert [*overlaps(out).index] == ["blue"]


def test_without_data_no_synthetic_data_stands_in(tmp_path, capsys):
    places = [f"data_dir={tmp_path}", f"out_dir={tmp_path / 'out'}"]
    assert cli.main(["reproduce", "leaderboard", "method=ig", *places]) == 2
    assert "truth/photos" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
