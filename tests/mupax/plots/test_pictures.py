"""What each kind of picture shows, read back from its artists."""

import itertools

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from skimage.color import rgb2lab

from mupax import InputError
from mupax.plots import colours, volumes
from mupax.plots.content import InputView, Map
from mupax.plots.figure import draw

pytestmark = pytest.mark.filterwarnings("error")
PHOTO = np.random.default_rng(0).integers(0, 256, (12, 20, 3), dtype=np.uint8)


def spot(shape, at):
    values = np.zeros(shape)
    values[at] = 1
    return values


def titled(figure, title):
    return next(panel for panel in figure.axes if title in (panel.get_title(), panel.get_xlabel()))


def pixels(panel):
    return np.asarray(panel.images[0].get_array())


def brightest(panel):
    return np.unravel_index(pixels(panel).sum(axis=-1).argmax(), pixels(panel).shape[:2])


def words(artist):
    return [text.get_text() for text in artist.findobj(Text) if text.get_text()]


@pytest.mark.parametrize(
    ("values", "axis"),
    [
        (PHOTO, 2),
        (PHOTO.transpose(2, 0, 1) / 255, 0),
        (PHOTO.astype(np.float16), -1),
        (PHOTO / 127.5 - 1, 2),
        ((PHOTO / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225], 2),
        (np.dstack([PHOTO, np.full((12, 20), 255)]), 2),
    ],
)
def test_a_photo_gets_its_own_colours_back(values, axis):
    shown = colours.pixels_of(InputView(values, channel_axis=axis).channels)
    np.testing.assert_allclose(shown, PHOTO / 255, atol=1e-3)


def test_the_map_lies_over_a_visible_image_and_the_best_part_is_unchanged():
    values = spot((12, 20), (3, 15))
    figure = draw(InputView(PHOTO, channel_axis=2), [Map(values, "mine", kept=values > 0)])
    overlay = pixels(titled(figure, "mine"))
    assert brightest(titled(figure, "mine")) == (3, 15)
    lightness = PHOTO @ [0.299, 0.587, 0.114]
    assert np.corrcoef(overlay.mean(axis=2)[values == 0], lightness[values == 0])[0, 1] > 0.99
    unchanged = np.isclose(pixels(titled(figure, "What stands out")), PHOTO / 255, atol=1e-3).all(
        axis=2
    )
    np.testing.assert_array_equal(unchanged, values > 0)
    assert "score" in words(figure)


def test_regions_have_their_borders_drawn():
    regions = np.array([[0, 0, 1], [2, 2, 2]])
    figure = draw(InputView(np.ones((2, 3))), [Map(regions / 2, "mine", regions=regions)])
    middles = {
        tuple(one.mean(axis=0)) for one in titled(figure, "mine").collections[0].get_segments()
    }
    assert middles == {(1.5, 0), (0, 0.5), (1, 0.5), (2, 0.5)}


@pytest.mark.parametrize("shades", [colours.ON_PICTURES, colours.ON_PAPER])
def test_lightness_gives_the_strength_and_blue_against_yellow_the_sign(shades):
    scale = colours.Scale.of(Map(np.array([0.1, 0.5]), neutral=0.3), shades)
    steps = np.linspace(0, 0.2, 9)
    above, below = rgb2lab(scale(0.3 + steps)), rgb2lab(scale(0.3 - steps))
    np.testing.assert_allclose(above[:, 0], np.linspace(*above[[0, -1], 0], 9), atol=2)
    np.testing.assert_allclose(above[:, 0], below[:, 0], atol=2)
    assert (above[1:, 2] > 5).all() and (below[1:, 2] < -5).all()


def test_a_few_extreme_pixels_do_not_darken_the_rest_and_the_scale_says_so():
    values = np.random.default_rng(0).random((50, 50))
    values[0, 0] = 1000
    scale = colours.Scale.of(Map(values))
    assert scale.high == pytest.approx(1, abs=0.01) and scale.clipped == "max"
    assert colours.Scale.of(Map(spot((50, 50), (0, 0)))).high == 1
    smooth = np.exp(-np.square(np.indices((40, 40, 40)) - 20).sum(axis=0) / 18)
    assert colours.Scale.of(Map(smooth)).high == 1


ORIENTATIONS = [
    "".join(letters)
    for pairs in itertools.permutations(["LR", "PA", "IS"])
    for letters in itertools.product(*pairs)
]


def stored_as(orientation, ras):
    turn = nibabel.orientations
    change = turn.ornt_transform(turn.axcodes2ornt("RAS"), turn.axcodes2ornt(orientation))
    return turn.apply_orientation(ras, change)


@given(st.sampled_from(ORIENTATIONS))
def test_the_planes_are_the_same_however_a_volume_is_stored(orientation):
    ras = np.random.default_rng(0).random((4, 5, 6))
    x, y, z = np.unravel_index(ras.argmax(), ras.shape)
    expected = [ras[::-1, ::-1, z].T, ras[::-1, y, ::-1].T, ras[x, ::-1, ::-1].T]
    stored = stored_as(orientation, ras)
    for plane, one in zip(volumes._planes(orientation), expected, strict=True):
        np.testing.assert_array_equal(plane.cut(stored, volumes.peak(Map(stored))), one)


def test_the_letters_are_on_the_side_of_the_peak_and_voxels_keep_their_shape():
    values = stored_as("LPS", spot((8, 10, 6), (7, 9, 5)))  # Right, anterior and superior.
    shown = InputView(values, orientation="LPS", spacing=(1, 1, 3))
    figure = draw(shown, [Map(values)])
    for name, letters, ratio in [
        ("Axial", "AR", 10 / 8),
        ("Coronal", "SR", 18 / 8),
        ("Sagittal", "SA", 1.8),
    ]:
        panel = titled(figure, name)
        places = {text.xy: text.get_text() for text in panel.texts}
        assert brightest(panel) == (0, 0) and places[0.5, 1] + places[0, 0.5] == letters
        assert panel.get_box_aspect() == pytest.approx(ratio)


def test_a_volume_of_unknown_orientation_gets_indices_and_no_anatomy():
    values = spot((8, 10, 6), (1, 2, 3))
    figure = draw(InputView(values), [Map(values)])
    assert brightest(titled(figure, "[:, 2, :]")) == (1, 3)
    assert not {"Axial", *"LRAPSI"} & set(words(figure))


def test_the_peak_of_two_equal_parts_lies_in_one_of_them():
    values = spot((9, 9, 9), np.s_[:3, :3, :3]) + spot((9, 9, 9), np.s_[6:, 6:, 6:])
    assert values[volumes.peak(Map(values))] == 1


def test_sound_has_seconds_across_and_kilohertz_upwards():
    shown = InputView(np.ones((41, 30)), "audio", seconds=3, start=6, hertz=np.arange(41) * 100.0)
    panel = titled(draw(shown, [Map(np.ones((41, 30)))]), "Input")
    across = {one.get_text(): one.get_position()[0] for one in panel.get_xticklabels()}
    up = {one.get_text(): one.get_position()[1] for one in panel.get_yticklabels()}
    assert across["7"] == pytest.approx(9.5) and up["2"] == 20 and not panel.yaxis_inverted()
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("time (s)", "frequency (kHz)")


@pytest.mark.parametrize(
    "pieces", [["a", "won", "##der"], ["a", "Ġwon", "der"], ["▁a", "▁won", "der"]]
)
def test_words_are_joined_wrapped_and_never_mathematics(pieces):
    names = pieces + [f"{pieces[1][:-3]}$\\frac$" for _ in range(30)]
    values = spot(33, 1)
    figure = draw(InputView(np.arange(33), "text", names=names), [Map(values)], "$\\frac$")
    figure.canvas.draw()
    (panel,) = figure.axes
    assert [text.get_text() for text in panel.texts[:4]] == ["a", "won", "der", "$\\frac$"]
    boxes = [text.get_window_extent() for text in panel.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert boxes[2].x0 - boxes[1].x1 < boxes[1].x0 - boxes[0].x1 - 2
    assert max(box.x1 for box in boxes) < figure.bbox.x1 and boxes[-1].y0 < boxes[0].y0
    tinted = [min(patch.get_facecolor()[:3]) < 0.95 for patch in panel.patches]
    np.testing.assert_array_equal(tinted, values > 0)


def test_bars_start_at_no_effect_in_order_and_have_their_intervals():
    shown = InputView(np.array([61, 0.5, 2000]), "table", names=["age", "dose", "pay"])
    one = Map(np.array([0.3, 0.1, 0.6]), stderr=np.array([0.01, 0.02, np.inf]), neutral=0.25)
    (panel,) = draw(shown, [one]).axes
    assert [name.get_text() for name in panel.get_yticklabels()] == [
        "pay = 2,000",
        "dose = 0.5",
        "age = 61",
    ]
    np.testing.assert_allclose([bar.get_width() for bar in panel.patches], [0.35, -0.15, 0.05])
    lengths = [np.ptp(line[:, 0]) for line in panel.collections[0].get_segments()]
    np.testing.assert_allclose(lengths, [0, 3.92 * 0.02, 3.92 * 0.01])


def test_a_wide_table_keeps_its_strongest_columns_of_either_sign():
    values = np.linspace(0, 0.1, 100) - 5 * spot(100, 7)
    (panel,) = draw(InputView(np.zeros(100), "table"), [Map(values)]).axes
    assert panel.get_yticklabels()[0].get_text() == "column 7 = 0"
    assert panel.get_ylabel() == "the strongest 20 of 100"


def test_a_signal_is_a_line_over_its_scores():
    wave, values = np.sin(np.arange(50)), spot(50, np.s_[10:20])
    top, bottom = draw(InputView(wave), [Map(values, kept=values > 0)]).axes
    np.testing.assert_array_equal(top.lines[0].get_ydata(), wave)
    np.testing.assert_array_equal(bottom.lines[-1].get_ydata(), values)
    (shaded,) = top.collections[0].get_paths()
    assert (shaded.vertices[:, 0].min(), shaded.vertices[:, 0].max()) == (9.5, 19.5)


def test_four_axes_give_a_plane_and_lines_through_the_peak():
    values = spot((3, 8, 4, 9), (2, 5, 1, 7))
    figure = draw(InputView(values), [Map(values)])
    assert brightest(titled(figure, "Input [2, :, 1, :]")) == (5, 7)
    lines = {panel.get_xlabel(): panel.lines[1].get_ydata() for panel in figure.axes if panel.lines}
    np.testing.assert_equal(lines, {"axis 0": spot(3, 2), "axis 2": spot(4, 1)})


KINDS = [
    ("image", (1, 40)), ("volume", (1, 5, 6)), ("audio", (6, 7)), ("text", (3,)), ("table", (1,)),
    ("signal", (9,)), ("array", (2, 3, 1, 2, 3)),
]  # fmt: skip


@pytest.mark.parametrize(("kind", "shape"), KINDS)
def test_methods_stand_side_by_side_with_their_doubts_inside_the_picture(kind, shape):
    doubt = "The map is mostly noise. " * 8
    maps = [Map(np.zeros(shape), "flat", doubts=[doubt]), Map(-np.ones(shape), "$\\frac$")]
    figure = draw(InputView(np.zeros((2, *shape)), kind, channel_axis=0), maps, "title")
    figure.canvas.draw()
    assert {"flat ⚠", "$\\frac$", "title"} <= set(words(figure))
    assert figure.get_supxlabel().split() == f"⚠ flat: {doubt}".split()
    box = figure.get_tightbbox().transformed(figure.dpi_scale_trans)
    assert figure.bbox.padded(2).contains(*box.min) and figure.bbox.padded(2).contains(*box.max)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"kind": "volume"}, "cannot be drawn as"),
        ({"kind": "photo"}, "kind"),
        ({"orientation": "RLS"}, "orientation"),
        ({"spacing": (1, 0)}, "spacing must be positive"),
        ({"hertz": [1]}, "hertz needs 4"),
        ({"channel_axis": 2}, "channel_axis"),
        ({"channel_axis": 0}, "values of shape"),
    ],
)
def test_what_does_not_fit_the_input_is_named(known, message):
    with pytest.raises(InputError, match=message):
        draw(InputView(np.ones((4, 5)), **known), [Map(np.ones((4, 5)))])


def test_a_cropped_photo_shows_which_part_the_model_saw():
    view = InputView(PHOTO[:, 5:15], channel_axis=2, uncropped=PHOTO, crop=(0, 1, 0.25, 0.75))
    panel = draw(view, [Map(spot((12, 10), (3, 3)))]).axes[0]
    unchanged = np.isclose(pixels(panel), PHOTO / 255, atol=1e-3).all(axis=(0, 2))
    assert np.flatnonzero(unchanged).tolist() == list(range(5, 15))
