import dataclasses
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mupax
from mupax.grid import ChunkGrid
from mupax.ranking import best, ranks


def planted(shape, chunk, region):
    def model(batch):
        return batch[(slice(None), *region)].reshape(len(batch), -1).mean(axis=1)

    x = np.random.default_rng(0).uniform(0.2, 1, shape)
    return mupax.explain(model, x, loss="mse", chunk=chunk, samples=300, quantile=0.15)


pytestmark = pytest.mark.filterwarnings("ignore:.*tied at the threshold")
CASES = [
    ((40,), (4,), np.s_[8:16,]),
    ((12, 10), (4, 4), np.s_[4:8, 4:10]),
    ((3, 16, 16), (4, 4), np.s_[:, 4:8, 8:16]),
    ((16, 16, 3), (4, 4, None), np.s_[4:8, 8:16, :]),
    ((1, 8, 8, 8), (4, 4, 4), np.s_[:, :4, 4:, :]),
    ((4, 6, 6, 6), (2, 3, 3, 3), np.s_[2:, :3, 3:, :]),
]


@pytest.mark.parametrize(("shape", "chunk", "region"), CASES)
def test_the_mask_is_the_planted_region_and_can_be_drawn(shape, chunk, region):
    e, expected = planted(shape, chunk, region), np.zeros(shape, dtype=bool)
    expected[region] = True
    np.testing.assert_array_equal(e.mask(keep=2 / e.scores.size), expected)
    figure = e.plot(keep=0.3)
    figure.canvas.draw()
    assert any("Best 30%" in panel.get_title() for panel in figure.axes)
    plt.close(figure)


def test_saving_loses_nothing(tmp_path):
    e = planted(*CASES[2])
    e.save(tmp_path / "new folder" / "é.npz")
    loaded = mupax.Explanation.load(str(tmp_path / "new folder" / "é.npz"))
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(e))


def test_saving_keeps_regions_names_and_doubts(tmp_path):
    regions = np.array([-1, 0, 0, 1, 2])
    e = mupax.explain(
        lambda b: b @ np.arange(5.0), np.ones(5), regions=regions, names=["猫", "b", "c"]
    )
    e = dataclasses.replace(e, values=("1",) * 5, doubts=("Doubtful.",), target_name="é")
    e.save(tmp_path / "e.npz")
    loaded = mupax.Explanation.load(tmp_path / "e.npz")
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(e))
    assert loaded.names == ("猫", "b", "c")


def test_unreadable_files_are_named(tmp_path):
    planted(*CASES[0]).save(tmp_path / "good.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "good.npz").read_bytes()[:300])
    stored = dict(np.load(tmp_path / "good.npz"))
    np.savez(tmp_path / "pickled.npz", **stored | {"input": np.array([{}], dtype=object)})
    np.savez(tmp_path / "newer.npz", facts=json.dumps({"format": 99}))
    causes = {"cut": "not a whole", "pickled": "pickle", "newer": "format 99", "absent": "No such"}
    for name, cause in causes.items():
        with pytest.raises(mupax.InputError, match=f"{name}.npz.*{cause}"):
            mupax.Explanation.load(tmp_path / f"{name}.npz")


@given(st.lists(st.tuples(st.integers(1, 7), st.integers(1, 9)), min_size=1, max_size=4))
def test_the_grid_agrees_with_integer_division(axes):
    shape, chunk = zip(*axes, strict=True)
    grid, values = ChunkGrid(shape, chunk), np.random.default_rng(0).random(shape)
    cells = [index // size for index, size in zip(np.indices(shape), chunk, strict=True)]
    labels = np.ravel_multi_index(cells, grid.shape)
    np.testing.assert_array_equal(grid.labels(), labels)
    means = [values[labels == label].mean() for label in range(grid.count)]
    np.testing.assert_allclose(grid.pool(values).ravel(), means)


def test_ties_are_broken_by_seed_in_whole_chunks():
    grid = ChunkGrid((8, 8), (2, 2))
    masks = np.array([best(ranks(np.zeros((8, 8)), seed, grid), 0.5) for seed in range(400)])
    assert set(np.unique(grid.pool(masks))) == {0, 1}
    np.testing.assert_allclose(masks.mean(axis=0), 0.5, atol=0.1)
