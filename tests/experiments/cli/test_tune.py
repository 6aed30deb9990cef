import pandas as pd
import pytest
import yaml

from experiments import cli
from experiments.config.compose import Composer
from experiments.config.extensions import CONF
from experiments.config.planner import Planner
from experiments.store.store import Store
from experiments.studies import jobs_of
from tests.experiments.tiny import TINY

RULE = yaml.safe_load((CONF / "tuning.yaml").read_text())


def test_tuning_keeps_the_best_that_it_tried_and_sees_no_test_sample(mupax, out):
    words = [*TINY, "profile=demo", f"out_dir={out}", "limit=2", "method=rise", "fair.passes=32"]
    assert cli.main(["tune", "image", *words]) == 0
    chosen = yaml.safe_load((out / "tuned" / "image.yaml").read_text())["rise"]
    tried = pd.read_csv(out / "tuned" / "image.csv")
    assert len(tried) == tried.score.nunique() == 4 + 2 + 1
    settings = [f"{key}={value}" for key, value in chosen.items()]
    assert tried.settings[tried.score.idxmax()].split() == settings

    (run,) = Store(out).runs()
    data = Composer().job(words).task.data.build().load(out, out / "cache")
    assert run.samples == [sample.id for sample in data.validation[:2]]
    measures = "sweep.measure=[localisation,faithfulness_zero,faithfulness_road]"
    assert mupax("run", *words[-3:], *settings, "method.samples=32", "tuning=true", measures) == 0
    swept = pd.read_csv(out / "sweeps.csv").filter(
        regex="^(localisation|faithfulness_(zero|road))$"
    )
    assert swept.mean(axis=1).item() == pytest.approx(tried.score.max(), abs=1e-4)


@pytest.mark.parametrize("kind", RULE["tasks"])
def test_the_shipped_settings_are_the_best_of_those_tried(kind):
    tried = pd.read_csv(CONF / "tuned" / f"{kind}.csv")
    best = tried.loc[tried.groupby("method").score.idxmax()].set_index("method").settings
    chosen = yaml.safe_load((CONF / "tuned" / f"{kind}.yaml").read_text())
    written = {m: " ".join(f"{k}={v}" for k, v in own.items()) for m, own in chosen.items()}
    assert written == best.to_dict()
    assert {*RULE["methods"]} - {*chosen} <= {"shap_bpt"}


def settings_of(command, task, *words):
    job, *_ = jobs_of(Planner(Composer(), [f"task={task}", "method=occlusion", *words], command))
    return {key: job.settings[key] for key in ("method.chunk", "method.fill")}


@pytest.mark.parametrize(
    ("task", "kind"), [("gtzan", "audio"), ("mosmed", "volume"), ("cephadoadu", "landmarks")]
)
def test_a_rival_gets_the_settings_of_its_kind_of_input(task, kind):
    chosen = yaml.safe_load((CONF / "tuned" / f"{kind}.yaml").read_text())["occlusion"]
    assert settings_of("leaderboard", task).items() <= chosen.items()


@pytest.mark.parametrize(
    "words",
    [
        ("leaderboard", "cats_dogs", "fair.tuned=null"),
        ("leaderboard", "cats_dogs", "task.chunk=[8,8]", "method.fill=0.0"),
        ("table1", "cats_dogs"),
    ],
)
def test_a_users_own_settings_and_the_papers_stay(words):
    assert settings_of(*words) == {"method.chunk": [8, 8], "method.fill": 0}
