"""Against closed forms and enumeration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeClassifier

import mupax
from mupax.estimators import doubts
from tests.mupax import enumeration
from tests.mupax.enumeration import ALL_MASKS, X

pytestmark = pytest.mark.filterwarnings("error::mupax.MuPAXWarning")


def curved(batch):
    return np.tanh(enumeration.model(batch))


def enumerated_effects():
    outputs = curved(ALL_MASKS * X)
    return np.array([outputs[kept == 1].mean() - outputs[kept == 0].mean() for kept in ALL_MASKS.T])


@given(st.integers(1, 260), st.integers(0, 99))
def test_a_linear_models_effects_are_coefficient_times_distance_from_the_reference(columns, seed):
    random = np.random.default_rng(seed)
    table, weights = random.integers(99, size=(7, columns)), random.normal(size=columns)
    e = mupax.explain(lambda rows: rows @ weights + 5, table[0] + 100, fill=table, seed=seed)
    np.testing.assert_allclose(e.scores, weights * (table[0] + 100 - table.mean(0)), atol=1e-8)


def test_a_table_is_its_means_and_its_commonest_values():
    table = pd.DataFrame(
        {
            "age": [61, 40, 22, 30],
            "dose": [1.0, np.nan, 2, 6],
            "plan": ["pro", "basic", "basic", None],
            "ward": pd.Categorical(["north", "north", "north", "south"]),
            "smoker": [True, False, False, False],
        }
    )

    def price(rows):
        flags = 7 * (rows.plan == "pro") + 11 * (rows.ward == "north") + 13 * rows.smoker
        return 2 * rows.age - 3 * rows.dose + flags

    for row in (table.iloc[0], table.iloc[[0]]):
        e = mupax.explain(price, row, fill=table, quantile=0.5)
        np.testing.assert_allclose(e.scores, [2 * (61 - 38.25), -3 * (1 - 3), 7, 0, 13])
        assert len(e.losses) == 2**4  # The ward is the usual one, and needs no mask.


def test_a_row_of_any_length_is_a_row_to_scikit_learn():
    rows = np.random.default_rng(0).normal(size=(400, 300))
    model = LinearRegression().fit(rows, rows[:, 7])
    np.testing.assert_allclose(
        mupax.explain(model.predict, rows[0]).scores, model.coef_ * rows[0], atol=1e-9
    )


def test_a_budget_that_covers_every_mask_enumerates_them():
    e = mupax.explain(curved, X, samples=5000)
    np.testing.assert_allclose(e.scores, enumerated_effects(), atol=1e-12)
    assert len(e.losses) == 1024 and not e.stderr.any()


def test_the_default_budget_agrees_with_enumeration_within_its_error():
    found = [mupax.explain(curved, X, seed=seed) for seed in range(40)]
    errors = np.array([e.scores for e in found]) - enumerated_effects()
    assert 0.9 <= np.mean(np.abs(errors) < 1.96 * np.array([e.stderr for e in found])) <= 0.98
    assert np.abs(errors).max() < 0.15 * np.abs(enumerated_effects()).max()


def test_a_region_has_the_summed_effect_of_its_positions():
    x, regions = np.random.default_rng(0).random((30, 30)), np.arange(900).reshape(30, 30) // 200
    e = mupax.explain(lambda batch: batch.sum((1, 2)), x, regions=regions - 1)
    np.testing.assert_allclose(e.scores, np.bincount(regions.ravel(), x.ravel())[1:])


def test_a_certain_classifier_has_finite_effects():
    rows = np.random.default_rng(0).normal(size=(50, 4))
    tree = DecisionTreeClassifier().fit(rows, rows[:, 2] > 0.5)
    e = mupax.explain(tree.predict_proba, np.full(4, 2.0), fill=rows)
    np.testing.assert_allclose(e.scores, [0, 0, 2 * np.log(99), 0], atol=1e-12)


@pytest.mark.parametrize(
    ("model", "settings", "doubt"),
    [
        (lambda batch: np.ones(len(batch)), {}, doubts.CONSTANT),
        (curved, {"samples": 12}, doubts.TOO_FEW_MASKS),
        (lambda batch: np.sin(1e5 * curved(batch)), {}, doubts.MOSTLY_NOISE),
    ],
)
def test_effects_that_say_nothing_say_so(model, settings, doubt):
    with pytest.warns(mupax.MuPAXWarning, match=doubt):
        assert mupax.explain(model, X, **settings).doubts == (doubt,)


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        (np.zeros(10), {}, "masking changes nothing"),
        (X, {"samples": 1}, "at least 2"),
        (np.ones(5000), {"regions": np.arange(5000)}, "limit is 4,096"),
    ],
)
def test_what_cannot_give_effects_is_refused(x, settings, message):
    with pytest.raises(mupax.InputError, match=message):
        mupax.explain(lambda batch: batch.sum(1), x, **settings)
