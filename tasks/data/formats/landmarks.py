"""Read landmark annotations as `(landmarks, 2)` arrays of (x, y) in the original's pixels."""

import ast
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tasks.data.errors import UnreadableFileError, reading
from tasks.data.formats.table import read_rows
from tasks.data.formats.text import read_text

# The rows of the paper's Table 2, spelt as there, each with its number in ISBI 2015.
LANDMARKS = {
    "Subspinale": 5,
    "Anterior nasal spine": 18,
    "Incision superus": 12,
    "Upper Incisor apex": None,
    "Orbitale": 3,
    "Porion": 4,
    "Incision inferius": 11,
    "Lower Incisor apex": None,
    "Subnasale": 15,
    "Soft tissue pogonion": 16,
}
ISBI_LANDMARKS = {name: number for name, number in LANDMARKS.items() if number}

_ISBI_LINES = 19


def read_cephadoadu_points(path: Path) -> np.ndarray:
    """From `[{"type": "1", "data": [{"x": 100, "y": 200}]}, ...]`, in any order.

    As in the authors' reader, the first point of each type counts, and other types are not read.
    """
    points: dict[float, tuple[float, float]] = {}
    for position, entry in enumerate(_entries(path), 1):
        try:
            entry = _lower_keys(entry)
            number = _number(entry["type"])
            if 1 <= number <= len(LANDMARKS) and number not in points and entry["data"]:
                point = _lower_keys(entry["data"][0])
                points[number] = _number(point["x"]), _number(point["y"])
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
            reason = f'entry {position} is not like {{"type": "1", "data": [{{"x": 1, "y": 2}}]}}'
            raise UnreadableFileError(path, reason) from error
        if len(points) == len(LANDMARKS):
            break
    for number, name in enumerate(LANDMARKS, 1):
        if number not in points:
            raise UnreadableFileError(path, f"lacks landmark {number} ({name})")
    return np.array([points[number] for number in range(1, len(LANDMARKS) + 1)])


def read_isbi_points(path: Path) -> np.ndarray:
    """From 19 lines of `x,y`. The class labels that may follow, one number a line, are ignored."""
    table, points = read_rows(path), []
    # A line that does not start with a digit is a title, a header or a comment.
    for line, cells in (row for row in table.rows if re.match(r"[^\w#]*\d", row.cells[0])):
        try:
            point = table.numbers([cell for cell in cells if cell])
        except ValueError as error:
            raise UnreadableFileError(path, f"line {line}: {error}") from error
        if len(point) == 2 and None not in point:
            points.append(point)
        elif len(points) < _ISBI_LINES:
            text = table.separator.join(cells)[:40]
            reason = f"line {line} should be landmark {len(points) + 1} as x,y, not {text!r}"
            raise UnreadableFileError(path, reason)
    # Landmarks are known by position alone, so one too few or too many could shift the others.
    if len(points) != _ISBI_LINES:
        raise UnreadableFileError(path, f"has {len(points)} landmarks, not {_ISBI_LINES}")
    return np.array([points[number - 1] for number in ISBI_LANDMARKS.values()])


def _entries(path: Path) -> Sequence[Any]:
    """The JSON that the file starts with, or else its first line as a Python literal."""
    text = read_text(path).strip()
    with reading(path, "a list of landmarks"):
        try:
            entries = json.JSONDecoder().raw_decode(text)[0]
        except json.JSONDecodeError as error:
            try:
                entries = ast.literal_eval(text.partition("\n")[0])
            except (SyntaxError, ValueError):
                raise error from None
    if not isinstance(entries, list | tuple):
        raise UnreadableFileError(path, "is not a list of landmarks")
    return entries


def _lower_keys(entry: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in entry.items()}


def _number(value: Any) -> float:
    value = value.replace(",", ".") if isinstance(value, str) else value
    if isinstance(value, bool) or not np.isfinite(float(value)):
        raise ValueError(value)
    return float(value)
