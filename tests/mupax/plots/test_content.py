from dataclasses import replace

import numpy as np
import pytest

import mupax

pytestmark = pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")


def planted(shape, place, **settings):
    """The explanation of a model that reads one place alone."""

    def model(batch):
        return batch.reshape(len(batch), *shape)[(slice(None), *place)]

    return mupax.explain(model, np.full(shape, 2.0), loss="mse", samples=100, **settings)


@pytest.mark.parametrize(
    ("shape", "place", "chunk", "kind", "peak"),
    [
        ((3, 8, 12), (0, 2, 9), (1, 1), "image", (2, 9)),
        ((8, 12, 3), (2, 9, 0), (1, 1, None), "image", (2, 9)),
        ((1, 3, 8, 12), (0, 0, 2, 9), (1, 1), "image", (2, 9)),
        ((1, 5, 6, 5), (0, 1, 2, 3), (1, 1, 1), "volume", (1, 2, 3)),
        ((2, 40), (1, 7), (1,), "signal", (7,)),
        ((2, 40), (1, 7), (1, 1), "signal", (1, 7)),
        ((6,), (4,), (1,), "table", (4,)),
    ],
)
def test_the_picture_suits_the_input_and_peaks_where_the_model_reads(
    shape, place, chunk, kind, peak
):
    shown, one = planted(shape, place, chunk=chunk).content()
    assert shown.kind == kind and shown.shape == one.values.shape == one.kept.shape
    assert np.unravel_index(one.values.argmax(), shown.shape) == peak and one.kept[peak]


def test_a_word_of_several_tokens_is_drawn_once_in_its_place():
    e = planted((5,), (1,), regions=[-1, 1, 1, 0, -1], names=["film", "wonderful"], kind="text")
    shown, one = e.content()
    assert shown.names == ["wonderful", "film"] and one.kept.tolist() == [True, False]
    np.testing.assert_array_equal(one.values, e.scores[::-1])


def test_a_group_of_columns_gets_one_bar():
    e = planted((3,), (2,), regions=[0, 1, 1], names=["age", "place"])
    (panel,) = e.plot(title="risk").axes
    assert [name.get_text() for name in panel.get_yticklabels()] == ["place", "age = 2"]


def test_regions_that_are_never_masked_have_no_score_and_options_are_checked():
    regions = np.arange(36).reshape(6, 6) // 12 - 1
    e = planted((6, 6), (5, 5), regions=regions)
    np.testing.assert_array_equal(e.content()[1].regions, regions)
    assert e.content(kind="audio", seconds=2)[0].seconds == 2
    with pytest.raises(mupax.InputError, match="no option colour"):
        e.plot(colour="red")


def test_only_what_stands_out_from_the_noise_is_marked():
    weights = np.array([0.02, 4, 0, -3, 0.1])
    e = mupax.explain(lambda batch: batch @ weights, np.ones(5), names=list("abcde"))
    assert e.content()[1].kept.tolist() == [False, True, False, True, False]
    assert e.content(keep=0.6)[1].kept.tolist() == [True, True, False, False, True]
    assert not replace(e, stderr=np.full(5, 2.5)).content()[1].kept.any()
    assert not replace(e, doubts=("Doubtful.",)).content()[1].kept.any()


def test_each_lead_is_a_line_on_its_own_scores():
    x = np.random.default_rng(0).normal(0, 0.05, (12, 200))
    x[7, 100:120] += 2
    e = mupax.explain(lambda batch: batch[:, 7, 100:120].mean(axis=1), x)
    (panel,) = e.plot().axes
    lead, time = np.unravel_index(panel.images[0].get_array().sum(axis=2).argmin(), x.shape)
    assert (len(panel.lines), lead) == (12, 7) and 100 <= time < 120
