"""A table as CSV, Markdown, LaTeX and on the terminal. Users' names stay text in each."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rich.box
import rich.table
from rich.console import Console

from experiments.analysis.cells import MISSING, one_line
from experiments.analysis.table import Section, Table, View
from mupax.files import write_text

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"\(\pm\)",
        MISSING: "--",
        "\N{DAGGER}": r"\dag{}",
    }
)


def write_table(table: Table, folder: Path) -> list[Path]:
    """Write `<name>.csv`, and `.md` and `.tex` if the table has views."""
    forms = {"csv": as_csv} | ({"md": as_markdown, "tex": as_latex} if table.sections else {})
    for suffix, form in forms.items():
        write_text(folder / f"{table.name}.{suffix}", form(table))
    return [folder / f"{table.name}.{suffix}" for suffix in forms]


def as_csv(table: Table) -> str:
    frame = table.frame.map(_spreadsheet_text).rename(columns=_spreadsheet_text)
    return frame.to_csv(index=False, float_format="%.7g", lineterminator="\n")


def as_markdown(table: Table) -> str:
    parts = [f"# {_markdown(table.title)}"]
    for section in table.sections:
        parts.append(f"## {_markdown(section.caption)}")
        for view in section.views:
            parts += [f"### {_markdown(view.topic)}"] if view.topic else []
            parts.append(markdown_grid(view))
        parts += map(_markdown, section.notes)
    return "\n\n".join([*parts, *map(_markdown, table.notes)]) + "\n"


def markdown_grid(view: View) -> str:
    cells = view.cells.map(_markdown).rename(columns=_markdown)
    rule = [":--" if is_words else "--:" for is_words in view.is_words]
    return "\n".join(f"| {' | '.join(line)} |" for line in (cells.columns, rule, *cells.values))


def as_latex(table: Table) -> str:
    floats = [
        _latex_float(table, section, view)
        for section in table.sections
        for view in section.views
        if not view.is_detail
    ]
    return "\n\n".join(["% Needs \\usepackage{booktabs,graphicx}", *floats]) + "\n"


def print_table(table: Table) -> None:
    width = shutil.get_terminal_size(fallback=(120, 24)).columns
    console = Console(markup=False, highlight=False, emoji=False, width=width)

    def say(*lines: str) -> None:
        console.print("\n".join(one_line(line) for line in lines if line))

    sections = [s for s in table.sections if not all(view.is_detail for view in s.views)]
    if not sections:
        return
    console.print(f"\n{one_line(table.title)}", style="bold")
    for section in sections:
        for view in (view for view in section.views if not view.is_detail):
            console.print()
            say(section.caption, view.topic)
            for grid in _grids(view, console.width):
                console.print(grid)
        say(*section.notes)
    say(*table.notes)


def _grids(view: View, width: int) -> Iterator[rich.table.Table]:
    """As many as the columns need to fit the width. Each repeats the first column."""
    cells = view.cells.map(one_line).rename(columns=one_line)
    needed = {name: max(map(len, [*name.split(), *column])) + 2 for name, column in cells.items()}
    is_words = dict(zip(cells, view.is_words, strict=True))
    first, *others = cells
    pages = [[first]]
    for name in others:
        # A long text wraps, and so fits any page.
        fits = sum(needed[shown] for shown in (*pages[-1], name)) <= width or is_words[name]
        if not fits and pages[-1] != [first]:
            pages.append([first])
        pages[-1].append(name)
    for page in pages:
        grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
        for name in page:
            side: Any = "left" if is_words[name] else "right"
            grid.add_column(name, justify=side, overflow="fold", max_width=needed[name] - 2)
        for line in cells[page].values:
            grid.add_row(*line)
        yield grid


def _latex_float(table: Table, section: Section, view: View) -> str:
    cells = view.cells.map(_latex).replace(r"^\{\}\* ([-\d.]+)", r"\\textbf{\1}*", regex=True)
    tabular = cells.rename(columns=_latex).style.hide(axis="index")
    alignment = "".join("l" if is_words else "r" for is_words in view.is_words)
    caption = ". ".join(_latex(text) for text in (table.title, section.caption, view.topic) if text)
    notes = " ".join(map(_latex, (*section.notes, *table.notes)))
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\small",
            rf"\caption{{{caption}.}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            tabular.to_latex(column_format=alignment, hrules=True).strip() + "}",
            rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}",
            r"\end{table}",
        ]
    )


def _latex(text: str) -> str:
    escaped = one_line(text).translate(_LATEX)
    # After a row's end or a rule, these two would be read as the command's argument.
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped


def _markdown(text: str) -> str:
    # A bracket starts a link only with what follows it, so intervals stay legible in the source.
    return re.sub(r"[\\`*_<>|$&~#]|(?<=\])[(:]", r"\\\g<0>", one_line(text))


def _spreadsheet_text(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    is_number = re.fullmatch(r"-\d+(\.\d+)?(e[-+]?\d+)?", text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) and not is_number else text
