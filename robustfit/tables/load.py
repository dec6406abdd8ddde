"""The one door through which data come in."""

import csv
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from intervals.errors import InputError
from robustfit.tables.frames import table_from_memory
from robustfit.tables.options import ReadOptions
from robustfit.tables.table import Table, tidy_names


def load_table(data: Any, options: ReadOptions | None = None) -> Table:
    """Return the table in a path, `-` (standard input), a pandas or polars frame, a mapping of columns, or a Table."""
    if isinstance(data, Table):
        return data
    options = options or ReadOptions()
    if not isinstance(data, str | os.PathLike):
        return table_from_memory(data, options)
    try:
        text = sys.stdin.read() if data == "-" else Path(data).read_text()
    except OSError as error:
        raise InputError(f"Cannot read '{data}': {error.strerror}.") from None
    names, *rows = csv.reader(text.splitlines())
    return Table(tidy_names(names), tuple(np.array(rows, dtype=object).T), options, source=f"'{data}'")
