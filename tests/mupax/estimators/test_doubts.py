import numpy as np
import pytest

import mupax
from mupax.estimators import doubts


def scrambled(batch):
    """A loss that no chunk predicts."""
    return np.sin(batch @ np.sqrt(np.arange(64)) * 1e4) * 2


@pytest.mark.parametrize("estimator", ["paper", "regression"])
def test_noise_is_told_from_signal(estimator):
    settings = {"x": np.ones(64), "target": 1, "samples": 400, "estimator": estimator}
    with pytest.warns(mupax.MuPAXWarning, match="mostly noise. Raise samples"):
        assert mupax.explain(scrambled, **settings).doubts == (doubts.MOSTLY_NOISE,)
    assert mupax.explain(lambda b: b @ np.cos(np.arange(64) / 5), **settings).doubts == ()


def test_one_clear_chunk_among_many_is_no_noise():
    weights = np.cos(np.arange(2000)) / 100
    weights[7] = 9
    e = mupax.explain(lambda batch: batch @ weights - 3, np.ones(2000), chunk=1, samples=400)
    assert (e.scores.argmax(), e.doubts) == (7, ())


@pytest.mark.filterwarnings("ignore:.*tied at")
def test_a_target_that_no_mask_keeps_is_reported():
    def needs_nearly_all(batch):
        return batch @ np.linspace(0.4, 0.6, 64) - 28

    with pytest.warns(mupax.MuPAXWarning) as caught:
        e = mupax.explain(needs_nearly_all, np.ones(64), samples=400, estimator="paper")
    assert "behind no mask. Try a larger chunk" in str(caught[0].message)
    assert e.unmasked_loss == pytest.approx(np.logaddexp(0, -4))
    assert mupax.explain(needs_nearly_all, np.ones(64), chunk=16, quantile=0.5).doubts == ()


def test_a_chunk_without_effect_scores_the_neutral_value():
    weights = np.append(np.cos(np.arange(12)), np.zeros(200))
    e = mupax.explain(lambda b: b @ weights, np.ones(212), chunk=1, keep_probability=0.3)
    assert e.scores[12:].mean() == pytest.approx(e.neutral, rel=0.02)
