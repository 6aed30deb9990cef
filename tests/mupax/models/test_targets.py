"""What is explained is what the user asked for, or else they are told."""

import numpy as np
import pytest
import torch
from scipy.special import log_softmax, softmax
from sklearn.linear_model import LinearRegression, LogisticRegression
from torch import nn

import mupax
from mupax.models.targets import label_index

pytestmark = pytest.mark.filterwarnings("error::mupax.MuPAXWarning", "ignore:.*tied")
X = torch.ones(8)
SETTINGS = {"samples": 100, "quantile": 0.4, "estimator": "paper"}


def head(columns, bias=0.0):
    """Its last column reads entry 5."""
    layer = nn.Linear(8, columns).requires_grad_(False)
    layer.weight[:] = torch.rand(columns, 8, generator=torch.Generator().manual_seed(0)) / 20
    layer.bias[:] = 0
    layer.weight[-1, 5], layer.bias[-1] = 3, bias
    return layer


@pytest.mark.parametrize(
    ("last", "output"),
    [
        (lambda y: y.softmax(1)[:, 9], None),
        (lambda y: y.log_softmax(1)[:, 9], None),
        (lambda y: y.softmax(1), 9),
    ],
)
def test_a_class_that_was_picked_is_explained_though_below_one_half(last, output):
    layer = head(10, bias=-1.5)
    assert 0.3 < layer(X).softmax(0)[9] < 0.5
    e = mupax.explain(lambda x: last(layer(x)), X, output=output, **SETTINGS)
    assert (e.target, e.scores.argmax()) == (1, 5)


def test_a_binary_classifier_still_says_no_and_a_cut_logit_asks():
    layer = head(2, bias=-5)
    assert mupax.explain(lambda x: layer(x).softmax(1)[:, 1], X, **SETTINGS).target == 0
    with pytest.warns(mupax.MuPAXWarning, match="pass target=1"):
        assert mupax.explain(lambda x: layer(x)[:, 1], X, **SETTINGS).target == 0


@pytest.mark.parametrize("target", [torch.tensor([1]), np.array([1]), [1]])
def test_an_index_in_a_batch_of_one_is_one_label_and_not_all(target):
    model = nn.Sequential(head(2), nn.Sigmoid())
    model[0].weight[0, 2] = 6
    e = mupax.explain(model, X, target, **SETTINGS)
    assert (e.target, e.scores.argmax()) == (1, 5)


@pytest.mark.parametrize("level", [-9, 2e5])
def test_a_regressor_is_not_read_as_a_logit(level):
    rows = np.random.default_rng(0).normal(size=(40, 8))
    model = LinearRegression().fit(rows, level + 3 * rows[:, 5] + rows.sum(axis=1) / 10)
    e = mupax.explain(model.predict, np.ones(8), **SETTINGS)
    assert (e.target, e.scores.argmax()) == (pytest.approx(level + 3.8), 5)


def test_a_decision_function_knows_its_two_classes():
    rows = np.random.default_rng(0).normal(size=(40, 8))
    model = LogisticRegression().fit(rows, np.where(rows[:, 5] > 0, "yes", "no"))
    e = mupax.explain(model.decision_function, np.ones(8), "yes", **SETTINGS)
    assert (e.target, e.target_name, e.scores.argmax()) == (1, "yes", 5)
    with pytest.raises(mupax.InputError, match="pass its predict_proba"):
        mupax.explain(model, np.ones(8))


@pytest.mark.parametrize(
    "model",
    [
        lambda x: (x[:, :, None] * x[:, None], x[None]),
        lambda x: {"last_hidden_state": x[:, :, None] * x[:, None], "pooler_output": x},
    ],
)
def test_a_hidden_state_is_not_taken_for_logits(model):
    with pytest.raises(mupax.InputError, match="output="):
        mupax.explain(model, X, **SETTINGS)


def test_logits_are_found_beside_features_and_passing_over_nested_ones_is_said():
    layer = head(3)
    e = mupax.explain(lambda x: {"embedding": x, "scores": layer(x)}, X, **SETTINGS)
    assert (e.target, e.scores.argmax()) == (2, 5)
    with pytest.warns(mupax.MuPAXWarning, match="entry 1 is explained"):
        mupax.explain(lambda x: ([x, x], layer(x)), X, **SETTINGS)


def test_dropout_that_eval_mode_cannot_stop_is_reported():
    layer = head(3)
    with pytest.warns(mupax.MuPAXWarning, match="differently each time|mostly noise") as said:
        mupax.explain(lambda x: layer(nn.functional.dropout(x)), X, **SETTINGS)
    assert "differently each time" in str(said[0].message)


def test_each_row_gets_its_own_part_of_nested_arguments():
    def model(x, extra):
        return (x * extra["weights"]).sum(1, keepdim=True)

    explainer = mupax.MuPAX(model, multiply_by_inputs=False, **SETTINGS)
    maps = explainer.attribute(torch.ones(2, 8), None, {"weights": 3 * torch.eye(8)[[1, 6]] + 0.1})
    assert maps.argmax(1).tolist() == [1, 6]
    with pytest.raises(mupax.InputError, match="list of 2 values"):
        explainer.attribute(torch.ones(2, 8), None, ([1, 6],))


WEIGHTS = np.random.default_rng(0).normal(size=(8, 3))
ROW = np.linspace(1, 2, 8)


@pytest.mark.parametrize("target", [0, 1, 2, np.int64(2), torch.tensor([1])])
def test_without_a_loss_the_named_output_is_explained_in_its_own_units(target):
    e = mupax.explain(lambda batch: 1e5 * batch @ WEIGHTS + 3e5, ROW, target)
    np.testing.assert_allclose(e.scores, 1e5 * ROW * WEIGHTS[:, int(target)])
    assert e.quantity == "output"


@pytest.mark.parametrize(
    ("ending", "loss"),
    [(softmax, None), (log_softmax, None), (lambda z, axis: z, "cross_entropy")],
)
def test_a_model_that_is_known_to_choose_one_class_gets_log_odds(ending, loss):
    e = mupax.explain(lambda batch: ending(batch @ WEIGHTS[:, :2], axis=1), ROW, 1, loss)
    np.testing.assert_allclose(e.scores, ROW * (WEIGHTS[:, 1] - WEIGHTS[:, 0]))
    assert e.quantity == "log-odds"


def test_a_classifier_written_as_zero_and_a_score_explains_both_classes():
    def model(batch):
        return np.c_[np.zeros(len(batch)), batch @ WEIGHTS[:, 0]]

    no, yes = mupax.explain_targets(model, ROW, [0, 1])
    np.testing.assert_allclose([-no.scores, yes.scores], [ROW * WEIGHTS[:, 0]] * 2)


def test_a_tuple_names_an_entry_of_an_output_with_several_axes():
    def model(batch):
        return (batch @ WEIGHTS)[:, :, None] * np.array([1, -2])

    np.testing.assert_allclose(mupax.explain(model, ROW, (2, 1)).scores, -2 * ROW * WEIGHTS[:, 2])
    for target, message in ((None, "output="), ((5, 0), "no entry")):
        with pytest.raises(mupax.InputError, match=message):
            mupax.explain(model, ROW, target)


def test_with_a_loss_a_part_scores_high_if_it_lowers_it():
    e = mupax.explain(lambda batch: batch @ WEIGHTS[:, 0], ROW, 99.0, "mae")
    np.testing.assert_allclose(e.scores, ROW * WEIGHTS[:, 0])


@pytest.mark.parametrize("settings", [{}, {"chunk": 1}], ids=["default", "paper"])
def test_a_model_with_labels_is_asked_by_label(settings):
    rows = np.random.default_rng(0).normal(size=(200, 8))
    model = LogisticRegression().fit(rows, 1 + rows[:, :3].argmax(axis=1)).predict_proba
    for label in (1, 2, 3, "3"):
        e = mupax.explain(model, np.ones(8), label, **settings)
        assert (e.target, e.target_name, e.scores.argmax()) == (
            int(label),
            str(label),
            int(label) - 1,
        )
    with pytest.raises(mupax.InputError, match="no class 0; choose from 1, 2, 3"):
        mupax.explain(model, np.ones(8), 0, **settings)


def test_a_class_is_found_by_any_of_its_names_and_never_by_a_shared_one():
    names = ["tabby, tabby cat", "crane", "crane", "Cardigan, corgi", "cardigan", "7", "x"]
    wanted = ["Tabby", "TABBY CAT", "cardigan", "Cardigan", "corgi", "7", "6", 5]
    assert [label_index(names, one) for one in wanted] == [0, 0, 4, 3, 3, 5, 6, 5]
    with pytest.raises(mupax.InputError, match=r"classes \[1, 2\]; give an index"):
        label_index(names, "crane")
    with pytest.raises(mupax.InputError, match="did you mean tabby"):
        label_index(names, "taby")
