"""Text: each word on the colour of its score."""

import unicodedata
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from mupax.plots.colours import FAINT, INK, ON_PAPER, Scale
from mupax.plots.content import InputView, Map
from mupax.plots.fonts import fit_fonts

# In points.
WIDTH, SIZE, LINE, SPACE, PADDING, FOOT = 470, 10.5, 19, 2.0, 1.2, 36
MOST_WORDS = 600
LONGEST_WORD = 40
_WORD_STARTS = ("Ġ", "▁", "Ċ", " ")


def draw(figure: Figure, view: InputView, maps: Sequence[Map]) -> None:
    names = view.names if view.names is not None else view.channels[:, 0].tolist()
    words, joined = _words([str(name) for name in names])
    middle = int(np.where(maps[0].scored, maps[0].values, -np.inf).argmax())
    first = max(0, min(middle - MOST_WORDS // 2, len(words) - MOST_WORDS))
    places = [at for at in range(first, min(first + MOST_WORDS, len(words))) if words[at]]
    axes = figure.subplots(len(maps), squeeze=False)[:, 0]
    texts = []
    for panel, one in zip(axes, maps, strict=True):
        notes = [one.label]
        if len(maps) == 1 and one.kept is not None:
            notes.append(one.kept_note("underlined"))
        if len(words) > MOST_WORDS:
            notes.append(f"Positions {first:,} to {first + MOST_WORDS - 1:,} of {len(words):,}")
        panel.set_title(". ".join(filter(None, notes)), loc="left", size="medium", color=FAINT)
        panel.set_axis_off()
        style = {"size": SIZE, "ha": "center", "va": "baseline", "in_layout": False}
        texts.append([panel.text(0, 0, words[at], **style) for at in places])
    fit_fonts(figure)  # A word's width depends on its font.
    boxes = _wrap(texts[0], [joined[at] for at in places])
    if _runs_leftwards("".join(words)):
        boxes[:, 0] = WIDTH - boxes[:, 0] - boxes[:, 2]
    height = boxes[:, 1].max(initial=0) + LINE + FOOT
    figure.set_size_inches(WIDTH / 72 + 0.2, len(maps) * (height / 72 + 0.28))
    for panel, one, its_texts in zip(axes, maps, texts, strict=True):
        panel.set(xlim=(0, WIDTH), ylim=(height, 0))
        scale = Scale.of(one, ON_PAPER)
        for at, text, box in zip(places, its_texts, boxes, strict=True):
            _place(panel, text, box, scale(one.values[at]) if one.scored[at] else None)
            if len(maps) == 1 and one.kept is not None and one.kept[at] > 0.5:
                left, top, width = box
                panel.hlines(top + LINE - 4, left, left + width, color=INK, linewidth=0.7)
        bar = panel.inset_axes((12, height - FOOT + 4, 150, 5), transform=panel.transData)
        bar.set_in_layout(False)
        scale.bar(bar)


def _place(panel: Axes, text: Text, box: np.ndarray, colour: np.ndarray | None) -> None:
    left, top, width = box
    text.set(position=(left + width / 2, top + SIZE + 0.7), color=FAINT if colour is None else "k")
    if colour is not None:
        panel.add_artist(Rectangle((left, top), width, LINE - 4, facecolor=colour, linewidth=0))


def _words(names: list[str]) -> tuple[list[str], list[bool]]:
    """The words without their tokenizer's marks, and whether each continues the one before."""
    marks_starts = any(name.startswith(_WORD_STARTS) and name.strip() for name in names)
    words, joined = [], []
    for name in names:
        continues = name.startswith("##") and len(name) > 2 and not marks_starts
        joined.append(not name.startswith(_WORD_STARTS) if marks_starts else continues)
        word = " ".join((name[2:] if continues else name.lstrip("".join(_WORD_STARTS))).split())
        words.append(word if len(word) <= LONGEST_WORD else f"{word[: LONGEST_WORD - 1]}…")
    # A piece after a bare mark starts a word.
    return words, [one and bool(before) for one, before in zip(joined, ["", *words], strict=False)]


def _wrap(texts: Sequence[Text], joined: Sequence[bool]) -> np.ndarray:
    """The left, top and width of each word's box."""
    boxes, left, top = np.zeros((len(texts), 3)), 0.0, 0.0
    for at, text in enumerate(texts):
        size = text_to_path.get_text_width_height_descent(
            text.get_text(), text.get_fontproperties(), ismath=False
        )
        boxes[at, 2] = size[0] + 2 * PADDING
    word_of = np.cumsum(np.logical_not(joined))
    for at, width in enumerate(boxes[:, 2]):
        # The pieces of a word stay on one line, if they fit one.
        needed = width if joined[at] else min(boxes[word_of == word_of[at], 2].sum(), WIDTH)
        left += 0 if joined[at] or not left else SPACE
        if left and left + needed > WIDTH:
            left, top = 0.0, top + LINE
        boxes[at, :2] = left, top
        left += width
    return boxes


def _runs_leftwards(text: str) -> bool:
    directions = [unicodedata.bidirectional(character) for character in text]
    return directions.count("R") + directions.count("AL") > directions.count("L")
