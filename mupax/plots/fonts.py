"""Fonts for names in any script."""

from matplotlib import font_manager, get_cachedir, rcParams
from matplotlib.figure import Figure
from matplotlib.text import Text

from mupax.errors import warn

# Matplotlib takes each character from the first font that has it. Linux, macOS, then Windows.
FAMILIES = (
    *("DejaVu Sans", "Noto Sans", "Noto Sans CJK JP", "Noto Sans CJK SC", "Noto Sans Devanagari"),
    *("Noto Sans Bengali", "Noto Sans Tamil", "Noto Sans Thai", "Noto Emoji", "Symbola"),
    *("WenQuanYi Zen Hei", "Droid Sans Fallback", "Arial Unicode MS", "Hiragino Sans"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),
    "Segoe UI Emoji",
)


def fit_fonts(figure: Figure) -> None:
    """Give each text the user's own fonts and then `FAMILIES`. Call this before drawing.

    A character that none has is written as its code, such as [732B], with one warning.
    """
    installed = font_manager.get_font_names()
    families = [*rcParams["font.family"], *(name for name in FAMILIES if name in installed)]
    axes = [axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)]
    ticks = {axis: axis.get_majorticklabels() for axis in axes}  # This fills in their text.
    texts = [text for text in figure.findobj(Text) if not _is_plain(text.get_text())]
    lacking = {ord(letter) for text in texts for letter in text.get_text() if letter != "\n"}
    for family in families if texts else ():
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        lacking -= font_manager.get_font(path).get_charmap().keys()
    codes = {code: f"[{code:04X}]" for code in sorted(lacking)}
    for axis, labels in ticks.items():
        names = [label.get_text() for label in labels]
        # Tick labels are written afresh at every drawing.
        if (spelt := [name.translate(codes) for name in names]) != names:
            axis.set_ticks(axis.get_majorticklocs(), spelt)
    for text in texts:
        text.set(text=text.get_text().translate(codes), fontfamily=families)
    if codes:
        warn(
            f"no installed font has {''.join(map(chr, list(codes)[:8]))!r}, so the picture shows "
            f"codes such as {next(iter(codes.values()))}; install Noto or add a font to "
            f"matplotlib's font.family, and delete fontlist*.json in "
            f"{get_cachedir()} so that it is found"
        )


def _is_plain(text: str) -> bool:
    return text.isascii() and text.isprintable()
