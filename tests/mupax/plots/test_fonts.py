import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

from mupax import MuPAXWarning
from mupax.plots import fonts

# Unassigned in Unicode, so that no font on any machine has it.
RARE = "\U0002fa1f"


@pytest.fixture(autouse=True)
def forget_fonts(monkeypatch):
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])


def chart():
    figure = Figure(figsize=(2, 1))
    panel = figure.subplots()
    panel.barh([f"é{RARE}", "plain"], [1, 2])
    panel.set_title(RARE)
    return figure


def saved_in_silence(figure):
    with warnings.catch_warnings(action="error"):
        figure.savefig(io.BytesIO(), format="png")
    (panel,) = figure.axes
    return [panel.get_title(), *(label.get_text() for label in panel.get_yticklabels())]


def test_without_a_font_there_is_one_notice_and_the_names_stay_distinct():
    figure = chart()
    with pytest.warns(MuPAXWarning, match="no installed font") as notices:
        fonts.fit_fonts(figure)
    assert len(notices) == 1
    assert saved_in_silence(figure) == ["[2FA1F]", "é[2FA1F]", "plain"]


def test_an_installed_font_of_the_list_is_used(tmp_path, monkeypatch):
    font, glyphs = FontBuilder(1000), [".notdef", "rare"]
    font.setupGlyphOrder(glyphs)
    font.setupCharacterMap({ord(RARE): "rare"})
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Noto Sans CJK SC", "styleName": "Regular"})
    font.setupOS2(usWeightClass=400)
    font.setupPost()
    font.save(tmp_path / "rare.ttf")
    font_manager.fontManager.ttflist[:] = [
        entry for entry in font_manager.fontManager.ttflist if "Noto" not in entry.name
    ]
    font_manager.fontManager.addfont(tmp_path / "rare.ttf")
    figure = chart()
    with warnings.catch_warnings(action="error"):
        fonts.fit_fonts(figure)
    assert saved_in_silence(figure) == [RARE, f"é{RARE}", "plain"]
