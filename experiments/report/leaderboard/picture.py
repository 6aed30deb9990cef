"""The leaderboard as one picture. It is laid out in inches, from the top left."""

from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Rectangle

from experiments.report.charts.style import WIDTH, Chart, new_figure
from experiments.report.leaderboard.boards import Board, Column, boards
from experiments.report.leaderboard.contests import FAITHFULNESS, TRUTH
from experiments.report.tables.formats import one_line
from experiments.report.tables.table import MISSING, Row
from experiments.store.runs import MethodInfo

_BOARD, _LABELS, _ROW, _GAP, _HEAD, _TOP, _KEY = WIDTH / 2, 1.22, 0.148, 0.06, 1.04, 0.45, 0.5
_INK, _FAINT, _CONTROL, _BLANK = "#1b1f24", "#5c636b", "#e4e4e4", "#ffffff"
_DESCRIPTION = (
    "Each number is a rank, and 1 is best; methods that the paired tests cannot tell apart can "
    "share one. Rows are in the order of their mean rank in the columns with bold headings. "
    "Blue says whether the map is right, and green what it costs in stability, leakage and time. "
    "Controls never look at the model: they are there to be beaten, not to be used."
)


def leaderboard_chart(rows: Sequence[Row]) -> Iterator[Chart]:
    found = boards(rows)
    if not found:
        return
    lines = [found[start : start + 2] for start in range(0, len(found), 2)]
    heights = [_HEAD + _ROW * max(len(one.methods) for one in line) + 0.24 for line in lines]
    height = _TOP + sum(heights) + _KEY
    synthetic = all(row["origin"] == "synthetic" for row in rows)
    figure = new_figure("", "", height)
    figure.set_layout_engine("none")
    title = "Which method, for my kind of data?" + (" (Synthetic data)" if synthetic else "")
    figure.suptitle(title, x=0.1 / WIDTH, y=1 - 0.1 / height, ha="left", size=11, weight="bold")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    for index, line in enumerate(lines):
        for place, board in enumerate(line):
            _draw_board(axes, board, 0.1 + place * _BOARD, _TOP + sum(heights[:index]))
    _draw_key(axes, height - _KEY + 0.04)
    yield Chart("leaderboard", _DESCRIPTION, figure)


def shade(column: Column, method: MethodInfo) -> Any:
    """Darker when fewer methods are ahead. Controls neither get a colour nor count as ahead."""
    if method.role == "control":
        return _CONTROL
    of_merit = column.family in (TRUTH, FAITHFULNESS)
    if method.name not in column.ranks or not column.tells_apart:
        return _BLANK
    if of_merit and not column.shows_merit(method.name):
        return _BLANK
    ranks = [rank for name, rank in column.ranks.items() if column.rows[name]["role"] != "control"]
    ahead = sum(rank < column.ranks[method.name] for rank in ranks)
    return _ramp(of_merit, ahead / max(len(ranks) - 1, 1))


def _ramp(of_merit: bool, behind: float) -> Any:
    # Lightness carries the rank and a gap parts the two hues, so colour vision is not needed.
    lead = (1 - behind) ** 2
    return (
        colormaps["Blues"](0.17 + 0.7 * lead)
        if of_merit
        else colormaps["Greens"](0.08 + 0.37 * lead)
    )


def _draw_board(axes: Axes, board: Board, left: float, top: float) -> None:
    about = board.about
    origin = "" if about["origin"] == "paper" else f"; {about['origin']} data"
    remarks = "; other models too" * board.has_other_models + origin
    subtitle = _cut(about["model"], 66 - len(remarks)) + remarks
    _text(axes, left, top + 0.07, _cut(board.title, 42), size=9, weight="bold")
    _text(axes, left, top + 0.21, subtitle, size=6.5, color=_FAINT)
    _text(axes, left, top + 0.35, _answer(board), size=7.5, color="#08488e", weight="bold")
    width = min((_BOARD - _LABELS - _GAP - 0.28) / len(board.columns), 0.34)
    tops = [
        top + _HEAD + _ROW * index + _GAP * (method.role == "control")
        for index, method in enumerate(board.methods)
    ]
    for method, y in zip(board.methods, tops, strict=True):
        style = {"weight": "bold" if method in board.leaders else "normal"}
        style |= {"color": _FAINT, "style": "italic"} if method.role == "control" else {}
        _text(
            axes, left + _LABELS - 0.05, y + _ROW / 2, _cut(method.label, 20), ha="right", **style
        )
    for index, column in enumerate(board.columns):
        x = left + _LABELS + width * index + _GAP * (column.family not in (TRUTH, FAITHFULNESS))
        slanted = {"rotation": 45, "rotation_mode": "anchor", "size": 6.5}
        weight = "bold" if column in board.deciding else "normal"
        _text(axes, x + width / 2 - 0.03, tops[0] - 0.06, column.heading, weight=weight, **slanted)
        if column.ranks:
            for method, y in zip(board.methods, tops, strict=True):
                rank = str(column.ranks.get(method.name, MISSING))
                failed = column.rows.get(method.name, {}).get("failed")
                _cell(axes, x, y, width, shade(column, method), rank + ("*" if failed else ""))
        else:
            _gap(axes, column, x, tops[0], width, tops[-1] + _ROW - tops[0])


def _answer(board: Board) -> str:
    if len(board.answer) > 50 and board.leaders:
        count = f"{len(board.leaders)} methods, " if board.leaders[1:] else ""
        return f"{board.lead_heading}: {count}in bold"
    return board.answer


def _cell(axes: Axes, x: float, y: float, width: float, colour: Any, text: str) -> None:
    edge = "#e4e4e4" if colour == _BLANK else _BLANK
    box = Rectangle((x, y), width, _ROW, facecolor=colour, edgecolor=edge, linewidth=0.5)
    axes.add_artist(box)
    dark = to_rgb(colour)[1] < 0.53
    ink = _BLANK if dark else _FAINT if colour in (_BLANK, _CONTROL) else _INK
    _text(axes, x + width / 2, y + _ROW / 2 + 0.005, text, ha="center", color=ink)


def _gap(axes: Axes, column: Column, x: float, y: float, width: float, height: float) -> None:
    outline: dict[str, Any] = {
        "fill": False,
        "edgecolor": "#b5b5b5",
        "linestyle": ":",
        "linewidth": 0.6,
    }
    axes.add_artist(Rectangle((x + 0.02, y), width - 0.04, height, **outline))
    why = "not ranked" if column.rows else "not run"
    text = why if height > 3 * _ROW else MISSING
    upright = {"ha": "center", "rotation": 90 * (text == why), "size": 6.5, "color": _FAINT}
    _text(axes, x + width / 2, y + height / 2, text, **upright)


def _draw_key(axes: Axes, top: float) -> None:
    ramps = [[_ramp(of_merit, behind) for behind in (0, 0.35, 1)] for of_merit in (True, False)]
    entries = [
        (0.1, 0, ramps[0], "Is the map right? Rank 1 and dark are best"),
        (0.1, 1, ramps[1], "Is it stable, free of leakage, fast? Dark is best"),
        (_BOARD + 0.1, 0, [_BLANK], "Has not beaten every control, or no two ranks differ"),
        (_BOARD + 0.1, 1, [_CONTROL], "A control, not for use.   * Failed on some samples"),
    ]
    for x, line, colours, text in entries:
        y = top + 0.2 * line
        for index, colour in enumerate(colours):
            _cell(axes, x + 0.18 * index, y, 0.18, colour, "")
        _text(axes, x + 0.18 * len(colours) + 0.06, y + _ROW / 2, text)


def _text(axes: Axes, x: float, y: float, text: str, **style: Any) -> None:
    usual: dict[str, Any] = {"size": 7, "color": _INK, "va": "center"}
    axes.text(x, y, text, **usual | style)


def _cut(text: str, letters: int) -> str:
    """In the middle, since names tend to differ at their ends."""
    text = one_line(text)
    if len(text) <= letters:
        return text
    return f"{text[: letters * 2 // 3]}\N{HORIZONTAL ELLIPSIS}{text[1 - letters // 3 :]}"
