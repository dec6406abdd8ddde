"""Cells to a column of numbers or of categories."""

from typing import Any

import numpy as np
import pandas as pd

from intervals.errors import InputError
from robustfit.tables.column import Column
from robustfit.tables.options import ReadOptions

_MISSING = {"", "na", "n/a", "nan", "null", "none"}


def interpret(name: str, cells: Any, options: ReadOptions) -> Column:
    """Read cells as numbers where any is one, and as categories otherwise."""
    if isinstance(cells, pd.Categorical):
        return as_labels(name, cells, options)
    if cells.dtype.kind in "fiub":
        return Column(name, np.array(cells, dtype=np.float64))
    values, words = np.full(len(cells), np.nan), []
    for row, cell in enumerate(cells):
        if str(cell).strip().casefold() not in _MISSING:
            try:
                values[row] = float(cell)
            except (TypeError, ValueError):
                words.append(row)
    if words and np.isnan(values).all():
        return as_labels(name, cells, options)
    if words:
        raise InputError(f"Row {words[0] + 1}, column '{name}': {cells[words[0]]!r} is not a number.")
    return Column(name, values)


def as_labels(name: str, cells: Any, options: ReadOptions) -> Column:
    """Read cells as categories, whatever they look like."""
    codes, levels = pd.factorize(cells, sort=True)
    return Column(name, np.where(codes < 0, np.nan, codes), tuple(str(level) for level in levels))
