import pytest

from experiments.config.compose import Composer
from experiments.training import checkpoints
from experiments.training.loop import read_tensors
from tasks.digests import weights_digest
from tests.experiments.tiny import stamps

FILES = sorted(checkpoints.SHIPPED.glob("*.safetensors"))


def test_the_shipped_weights_are_small_whole_and_those_of_todays_recipes():
    composer, found = Composer(), set()
    for path in FILES:
        state, facts = read_tensors(path)
        name = facts["task"] if facts["task"] == "cephadoadu" else f"truth/{facts['task']}"
        task = composer.job(["profile=laptop", f"task={name}"]).task.with_seed(int(facts["seed"]))
        assert path.stem == checkpoints.training_key(task, facts["data"]), f"train {name} again"
        assert weights_digest(state) == facts["digest"]
        found.add(name)
    assert len(found) == 8
    assert sum(path.stat().st_size for path in FILES) < 10e6


@pytest.mark.parametrize(("words", "trains"), [((), False), (("task.data.split_seed=1",), True)])
def test_they_spare_the_training_on_the_same_data_alone(
    mupax, out, tmp_path, monkeypatch, words, trains
):
    monkeypatch.setattr(
        checkpoints, "SHIPPED", (out / "store" / "models").rename(tmp_path / "ours")
    )
    assert mupax("run", "method=centre", "limit=1", *words) == 0
    assert bool(stamps(out, "models")) == trains
