import random
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

import mupax
from tests.mupax.enumeration import SETTINGS, X, loss, model
from tests.mupax.networks import small_cnn

pytestmark = pytest.mark.filterwarnings("ignore:The map is mostly noise")
# So that a recorder sees every draw, repeats included.
every_draw = patch("mupax.estimators.draws.FEW_CHUNKS", -1)


class Recorder:
    def __init__(self, function):
        self.function, self.batches = function, []

    def __call__(self, batch):
        self.batches.append(batch)
        return self.function(batch)

    @property
    def rows(self):
        return np.concatenate(self.batches)


def total(batch):
    weights = np.cos(np.arange(batch[0].size))
    return batch.reshape(len(batch), -1) @ weights


@pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")
@given(data=st.data())
@every_draw
def test_chi_is_the_papers_sum_over_the_inputs_that_the_model_saw(data):
    shape = data.draw(st.lists(st.integers(1, 6), min_size=1, max_size=5))
    sizes = st.none() | st.integers(1, 4)
    chunk = data.draw(st.lists(sizes, min_size=1, max_size=len(shape)))
    x = np.random.default_rng(0).uniform(0.1, 1, shape)
    seen = Recorder(total)
    e = mupax.explain(seen, x, 1.0, loss, chunk, samples=50)

    mu = loss(total(seen.rows), 1.0)
    assert e.threshold == pytest.approx(np.quantile(mu, 0.2, method="inverted_cdf"))
    accepted = [(row, one) for row, one in zip(seen.rows, mu, strict=True) if one <= e.threshold]
    assert e.accepted == len(accepted)
    np.testing.assert_allclose(e.saliency, np.mean([row / (m + 1) for row, m in accepted], axis=0))
    retained = np.mean([row > 0 for row, _ in accepted], axis=0)
    np.testing.assert_allclose(np.broadcast_to(e.grid.expand(e.retention), shape), retained)
    np.testing.assert_allclose(e.retention * e.goodness, e.scores)


@every_draw
def test_the_theorems_form_averages_the_first_n_accepted():
    seen = Recorder(model)
    e = mupax.explain(seen, X, threshold=1.5, accept=30, batch_size=7, **SETTINGS)
    mu = loss(model(seen.rows), 2.0)
    first = np.flatnonzero(mu <= 1.5)[:30]
    assert (e.accepted, len(e.losses)) == (30, first[-1] + 1)
    assert len(seen.rows) < first[-1] + 8
    np.testing.assert_allclose(e.saliency, (seen.rows[first] / (mu[first, None] + 1)).mean(axis=0))


@every_draw
def test_a_pilot_fixes_the_threshold_on_masks_of_its_own():
    seen = Recorder(model)
    e = mupax.explain(seen, X, accept=20, pilot=100, **SETTINGS)
    mu = loss(model(seen.rows), 2.0)
    assert e.threshold == pytest.approx(np.sort(mu[:100])[19])
    np.testing.assert_allclose(e.losses, mu[100 : 100 + len(e.losses)])
    assert not np.array_equal(seen.rows[:20], seen.rows[100:120])


@every_draw
def test_after_a_pilot_a_fixed_number_of_masks_is_drawn_and_rejected_by_its_threshold():
    seen = Recorder(model)
    e = mupax.explain(seen, X, threshold="pilot", pilot=100, samples=60, **SETTINGS)
    mu = loss(model(seen.rows), 2.0)
    assert len(mu) == 160
    assert e.threshold == pytest.approx(np.sort(mu[:100])[19])
    accepted = 100 + np.flatnonzero(mu[100:] <= np.sort(mu[:100])[19])
    chi = np.mean([seen.rows[row] / (mu[row] + 1) for row in accepted], axis=0)
    np.testing.assert_allclose(e.saliency, chi, rtol=1e-6)
    np.testing.assert_array_equal(e.losses, mupax.explain(model, X, samples=60, **SETTINGS).losses)


@pytest.mark.parametrize("sampler", ["stratified", "iid", "fraction"])
@every_draw
def test_masks_depend_on_the_seed_alone(sampler):
    def masks(**settings):
        seen = Recorder(model)
        mupax.explain(seen, X, sampler=sampler, **SETTINGS, **{"samples": 90} | settings)
        assert max(map(len, seen.batches)) <= settings.get("batch_size", 200)
        return seen.rows

    np.testing.assert_array_equal(masks(batch_size=1), masks(batch_size=33))
    np.testing.assert_array_equal(masks(), masks(samples=200)[:90])
    assert not np.array_equal(masks(), masks(seed=1))


@every_draw
def test_stratified_masks_keep_every_chunk_equally_often():
    seen = Recorder(model)
    mupax.explain(seen, X, samples=200, keep_probability=0.25, **SETTINGS)
    assert (seen.rows > 0).sum(axis=0).tolist() == [50] * 10


@pytest.mark.parametrize("settings", [{"samples": 200}, {"accept": 25}], ids=str)
@every_draw
def test_targets_share_passes_and_equal_separate_calls(settings):
    settings = settings | {"loss": lambda out, y: (out - y) ** 2, "chunk": 1, "batch_size": 10}
    seen = Recorder(model)
    together = mupax.explain_targets(seen, X, [-1.0, 0.5, 2.0], **settings)
    costs = []
    for e in together:
        alone = Recorder(model)
        np.testing.assert_array_equal(
            e.scores, mupax.explain(alone, X, e.target, **settings).scores
        )
        costs.append(len(alone.rows))
    assert max(costs) - 10 < len(seen.rows) < max(costs) + 10


@pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")
@pytest.mark.parametrize("estimator", ["paper", "regression"])
@pytest.mark.parametrize("fill", [0.0, 0.5])
def test_no_masked_input_is_evaluated_twice_and_the_estimate_stays(estimator, fill):
    x = np.full((30, 30), fill)
    x[4:9, 10:17] = 1  # Six of the hundred chunks.
    settings = {"target": 1.0, "loss": loss, "chunk": (3, 3), "fill": fill, "estimator": estimator}

    def row_by_row(batch):
        return np.array([total(row[None])[0] for row in batch])

    seen = Recorder(row_by_row)
    e = mupax.explain(seen, x, samples=800, **settings)
    assert len(seen.rows) == len(np.unique(seen.rows, axis=0)) == 2**6
    with every_draw:
        plain = mupax.explain(row_by_row, x, samples=800, **settings)
    np.testing.assert_array_equal([e.scores, e.stderr], [plain.scores, plain.stderr])


@pytest.mark.parametrize("estimator", ["paper", "regression"])
def test_tolerance_draws_until_the_error_is_small_enough(estimator):
    settings = SETTINGS | {"estimator": estimator}
    loose, tight = (
        mupax.explain(model, X, tolerance=tolerance, samples=20_000, **settings)
        for tolerance in (0.02, 0.01)
    )
    assert (loose.converged, tight.converged) == (True, True)
    assert 0.007 < tight.stderr.max() <= 0.01
    assert 2 < len(tight.losses) / len(loose.losses) < 7
    at_once = mupax.explain(model, X, samples=len(tight.losses), **settings)
    np.testing.assert_allclose(tight.scores, at_once.scores)
    assert at_once.converged is None
    with pytest.warns(mupax.MuPAXWarning, match="not reached"):
        capped = mupax.explain(model, X, tolerance=0.001, samples=333, **settings)
    assert (capped.converged, len(capped.losses)) == (False, 333)


@pytest.mark.parametrize("fill", [0.0, 0.3])
def test_the_fast_path_sees_the_same_masked_inputs_as_a_plain_function(fill):
    net, x = small_cnn().eval(), torch.rand(3, 13, 10)
    for chunk in [(4, 3), (2, 5, None)]:
        fast, plain = (
            mupax.explain(one, x, 1, chunk=chunk, samples=40, fill=fill)
            for one in (net, net.forward)
        )
        np.testing.assert_allclose(fast.losses, plain.losses, rtol=1e-4)


def test_no_target_means_the_models_own_answer():
    net, x = small_cnn().eval(), torch.rand(3, 16, 16)
    assert mupax.explain(net, x, chunk=(4, 4), samples=20).target == net(x[None]).argmax()
    e = mupax.explain(net, x, loss="mse", chunk=(4, 4), samples=20)
    np.testing.assert_allclose(e.target, net(x[None])[0].detach(), atol=1e-5)


def test_a_function_gets_the_kind_of_x_and_a_module_gets_tensors():
    seen = Recorder(lambda batch: batch.sum(1))
    mupax.explain(seen, torch.rand(9), chunk=1, samples=20, threshold=9)
    mupax.explain(seen, np.arange(9, dtype=">u2"), 0, chunk=1, samples=20, threshold=99)
    assert isinstance(seen.batches[0], torch.Tensor)
    assert seen.batches[-1].dtype == np.uint16
    net, x = small_cnn(), np.random.default_rng(0).random((3, 16, 16))[:, ::-1]
    from_array = mupax.explain(net, x, chunk=(4, 4), samples=40)
    from_tensor = mupax.explain(net, torch.tensor(x.copy()).float(), chunk=(4, 4), samples=40)
    np.testing.assert_array_equal(from_array.scores, from_tensor.scores)


@every_draw
def test_masked_positions_take_the_fill():
    seen, fill = Recorder(model), -np.arange(10.0)
    mupax.explain(seen, X, fill=fill, samples=20, **SETTINGS)
    assert ((seen.rows == X) ^ (seen.rows == fill)).all()
    assert (seen.rows == fill).mean() == 0.5


class Restless(nn.Module):
    """Draws random numbers, counts its calls in a buffer and overwrites its input."""

    def __init__(self, body):
        super().__init__()
        self.body = body
        self.register_buffer("calls", torch.zeros(()))

    def forward(self, x):
        self.calls += 1
        noise = torch.rand(()) + np.random.rand() + random.random()  # noqa: NPY002
        return self.body(x.mul_(2)) * (1 + 0.01 * noise)


@pytest.mark.parametrize("restless", [False, True])
@pytest.mark.parametrize("precision", ["fp32", "bf16"])
@pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")
def test_a_call_leaves_everything_as_it_was(restless, precision):
    net = (Restless(small_cnn()) if restless else small_cnn()).train()
    x = torch.rand(3, 16, 16)
    net(x[None].repeat(2, 1, 1, 1)).sum().backward()
    list(net.modules())[-1].eval()

    def state():
        tensors = [x, torch.get_rng_state(), *net.state_dict().values()]
        return (
            [(t.tolist(), t.stride(), t.dtype) for t in tensors],
            [(p.grad.tolist(), p.requires_grad) for p in net.parameters()],
            [(m.training, len(m._forward_hooks), len(m._forward_pre_hooks)) for m in net.modules()],
            (str(np.random.get_state()), random.getstate()),  # noqa: NPY002
        )

    before = state()
    first = mupax.explain(net, x, chunk=(4, 4), samples=40, precision=precision)
    assert state() == before
    torch.rand(1)
    again = mupax.explain(net, x, chunk=(4, 4), samples=40, precision=precision)
    np.testing.assert_array_equal(first.scores, again.scores)


def test_attribute_follows_captums_convention():
    net, inputs = small_cnn(), torch.rand(2, 3, 16, 16)
    explainer = mupax.MuPAX(net, chunk=(4, 4), samples=40)
    maps = explainer.attribute(inputs, target=torch.tensor([2, 0]))
    for row, target in enumerate([2, 0]):
        alone = mupax.explain(net, inputs[row], target, chunk=(4, 4), samples=40)
        np.testing.assert_allclose(
            maps[row], np.broadcast_to(alone.grid.expand(alone.scores), (3, 16, 16))
        )
    assert torch.equal(explainer.attribute((inputs,), target=2)[0][0], maps[0])
    assert isinstance(explainer.attribute(inputs.numpy()), np.ndarray)
    with pytest.raises(mupax.InputError, match="3 targets for 2 inputs"):
        explainer.attribute(inputs, target=[0, 1, 2])


@pytest.mark.parametrize("progress", [None, True])
def test_a_bar_shows_when_asked_for_and_not_in_a_pipe(progress, capsys):
    mupax.explain(model, X, samples=300, progress=progress, **SETTINGS)
    assert ("300/300" in capsys.readouterr().err) == bool(progress)


def test_importing_the_library_loads_nothing_heavier_than_torch():
    code = (
        "import sys, numpy.random, torch; before = set(sys.modules); import mupax;"
        "new = {name.split('.')[0] for name in set(sys.modules) - before};"
        "print(*new - sys.stdlib_module_names)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert set(loaded.stdout.split()) - {"numpy", "torch"} == {"mupax"}
