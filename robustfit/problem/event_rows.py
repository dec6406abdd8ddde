"""Rows that the columns EVID and MDV mark as holding no observation, as in the tables that pharmacologists keep."""

import contextlib
import re
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Bools, InputError, Ints
from robustfit.tables import Table

_MARKERS = ("EVID", "MDV")


class Unobserved(NamedTuple):
    """The rows that were never meant as observations, and what to say about them."""

    rows: Ints = np.empty(0, dtype=np.int64)
    notes: tuple[str, ...] = ()


def event_rows(table: Table, model: Any, scope: Bools | None) -> tuple[Bools | None, tuple[str, ...]]:
    """Mark the rows in which such a column is neither 0 nor empty, if there are any, and give the note on them."""
    marks = {}
    for name in table.names:
        # A formula that reads the column means something else by it, and so does a column of words.
        is_read = isinstance(model, str) and "'" not in model and name in re.findall(r"\w+", model)
        if name.upper() in _MARKERS and not is_read:
            with contextlib.suppress(InputError):
                marks[name] = (np.nan_to_num(table.numbers(name)) != 0) & (True if scope is None else scope)
    if not (names := [name for name, marked in marks.items() if marked.any()]):
        return None, ()
    marked = np.any(list(marks.values()), axis=0)
    which, rows = " or ".join(names), "the row" if marked.sum() == 1 else f"the {marked.sum():,} rows"
    return marked, (f"No observation was read from {rows} in which {which} is not 0.",)
