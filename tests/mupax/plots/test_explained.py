import numpy as np
import pytest
from mupax.plots.explained import content_of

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
        ((2, 40), (1, 7), (1, 1), "array", (1, 7)),
        ((6,), (4,), (1,), "table", (4,)),
    ],
)
def test_the_picture_suits_the_input_and_peaks_where_the_model_reads(
    shape, place, chunk, kind, peak
):
    shown, one = content_of(planted(shape, place, chunk=chunk))
    assert shown.kind == kind and shown.shape == one.values.shape == one.kept.shape
    assert np.unravel_index(one.values.argmax(), shown.shape) == peak and one.kept[peak]


def test_a_word_of_several_tokens_is_drawn_once_in_its_place():
    e = planted((5,), (1,), regions=[-1, 1, 1, 0, -1], names=["film", "wonderful"], kind="text")
    shown, one = content_of(e)
    assert shown.names == ["wonderful", "film"] and one.kept.tolist() == [True, False]
    np.testing.assert_array_equal(one.values, e.scores[::-1])


def test_a_group_of_columns_gets_one_bar():
    e = planted((3,), (2,), regions=[0, 1, 1], names=["age", "place"])
    (panel,) = e.plot(title="risk").axes
    assert [name.get_text() for name in panel.get_yticklabels()] == ["place", "age = 2"]


def test_regions_that_are_never_masked_have_no_score_and_options_are_checked():
    regions = np.arange(36).reshape(6, 6) // 12 - 1
    e = planted((6, 6), (5, 5), regions=regions)
    np.testing.assert_array_equal(content_of(e)[1].regions, regions)
    assert content_of(e, kind="audio", seconds=2)[0].seconds == 2
    with pytest.raises(mupax.InputError, match="no option colour"):
        e.plot(colour="red")
