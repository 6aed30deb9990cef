"""A pandas row. A function gets data frames, with the row's column names and dtypes."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.errors import InputError
from mupax.models.inputs import Input, array_input
from mupax.structures import as_array


def is_frame(x: Any) -> bool:
    pandas = sys.modules.get("pandas")  # Whoever has a row has imported it.
    return pandas is not None and isinstance(x, pandas.DataFrame)


def is_row(x: Any) -> bool:
    """A series of numbers that is indexed by numbers or times is a signal."""
    if "pandas" in sys.modules and isinstance(x, sys.modules["pandas"].Series):
        return x.dtype.kind not in "biuf" or x.index.dtype.kind == "O"
    return is_frame(x) and (len(x) == 1 or any(dtype.kind == "O" for dtype in x.dtypes))


def row_input(x: Any, fill: Any, wants_tensors: bool) -> Input:
    pandas = sys.modules["pandas"]
    row = x if is_frame(x) else x.to_frame().T.infer_objects()
    if len(row) != 1:
        raise InputError(f"x must be one row, such as X.iloc[[0]], but has {len(row)}")
    columns = [row.iloc[:, index] for index in range(row.shape[1])]
    cells = [column.iloc[0] for column in columns]
    fills = _fills(0 if fill is None else fill, row, cells)
    described: dict[str, Any] = {
        "kind": "table",
        "names": tuple(map(str, row.columns)),
        "cells": tuple(
            f"{cell:.6g}" if isinstance(cell, float | np.floating) else str(cell) for cell in cells
        ),
        "had_batch_axis": is_frame(x),
        "fill_name": "the reference",
        "advice": "It gets a data frame with the row's columns",
    }
    if texts := [name for name, dtype in row.dtypes.items() if dtype.kind == "O"]:
        described["advice"] += f", of which {texts} are {row.dtypes[texts[0]]}"
    if wants_tensors:
        return replace(array_input(np.array(cells), fills, wants_tensors), **described)

    dtypes = fill.dtypes.to_dict() if is_frame(fill) and not is_frame(x) else {}
    choices = [
        _fill_and_cell(column, one, dtypes.get(column.name))
        for column, one in zip(columns, fills, strict=True)
    ]

    def frame(switches: Tensor) -> Any:
        kept = as_array(switches).astype(int).T
        taken = [
            pair.take(on).reset_index(drop=True) for pair, on in zip(choices, kept, strict=True)
        ]
        return pandas.concat(taken, axis=1).set_axis(row.columns, axis=1)

    # Masking works on a switch for each column. One that equals its fill is always on.
    same = [pair.nunique(dropna=False) == 1 for pair in choices]
    values = np.array([_as_number(cell) for cell in cells])
    forms = (frame, lambda switches: frame(switches).to_numpy(copy=True))
    return Input(values, torch.ones(len(cells), dtype=torch.bool), same, forms, **described)


def _fills(fill: Any, row: Any, cells: list[Any]) -> list[Any]:
    """One for each column; by name, if `fill` has names."""
    if isinstance(fill, str):
        raise InputError(f"fill={fill!r} means nothing for a table; give the table, as fill=X")
    if is_frame(fill):
        if fill.empty:
            raise InputError("fill is a table without rows")
        fill = {name: _usual_value(column) for name, column in fill.items()}
    if isinstance(fill, Mapping) or is_row(fill):
        missing = [name for name in row.columns if name not in fill]
        if missing:
            raise InputError(f"fill has no value for the columns {missing}")
        return [fill[name] for name in row.columns]
    values = as_array(fill) if isinstance(fill, Tensor) else np.array(fill, dtype=object)
    if values.ndim == 2 and values.shape[1] == len(cells):
        table = sys.modules["pandas"].DataFrame(values, columns=row.columns).infer_objects()
        return _fills(table, row, cells)
    if values.size not in (1, len(cells)):
        raise InputError(f"fill has {values.size} values for {len(cells)} columns")
    others = [name for name, dtype in row.dtypes.items() if dtype.kind not in "biuf"]
    if values.ndim == 0 and others:
        raise InputError(f"the columns {others} hold no numbers; give the table, as fill=X")
    return list(np.broadcast_to(values.ravel(), len(cells)))


def _usual_value(column: Any) -> Any:
    """The mean of numbers, and the commonest value of anything else."""
    if column.dtype.kind in "iuf" and len(column) > 1:
        return column.mean()
    return column.mode(dropna=column.notna().any()).iloc[0]


def _fill_and_cell(column: Any, fill: Any, fill_dtype: Any) -> Any:
    """Two rows in the column's dtype. Integers turn to floats if the fill is a fraction."""
    pandas, dtype = sys.modules["pandas"], column.dtype
    if isinstance(fill_dtype, pandas.CategoricalDtype):  # A series has lost its own.
        dtype = fill_dtype
    pair = pandas.Series([fill, column.iloc[0]], dtype=object)
    try:
        if isinstance(dtype, pandas.CategoricalDtype):
            if not pair.dropna().isin(dtype.categories).all():
                raise ValueError("it is none of its categories")
        elif dtype.kind in "biu" and not _holds(dtype, fill):
            dtype = float
        return pair.astype(dtype)
    except (ValueError, TypeError) as error:
        raise InputError(f"fill {fill!r} does not fit column {column.name!r}: {error}") from error


def _holds(dtype: Any, value: Any) -> bool:
    try:
        return bool(sys.modules["pandas"].Series([value]).astype(dtype).iloc[0] == value)
    except (ValueError, TypeError):
        return False


def _as_number(cell: Any) -> float:
    return float(cell) if isinstance(cell, Real | np.bool_) and math.isfinite(cell) else 1.0
