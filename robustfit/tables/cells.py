"""Single cells: text, or a float where a workbook or a frame holds a true number."""

import datetime
import decimal
import functools
import math
import numbers
import re
from enum import Enum, auto
from typing import Any

import numpy as np

from robustfit.tables.dates import parse_moment
from robustfit.tables.numbers import is_plain, parse_number

Cell = str | float
Row = list[Cell]

MISSING_LABELS = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\\N"})
"""Among categories only these are missing: "none", "-" and "Na" may well be categories."""
_MISSING_NUMBERS = frozenset(
    {label.lower() for label in MISSING_LABELS}
    | {"n.a.", "n.a", "n. a.", "-nan", "nat", "none", "nil", "missing", "(blank)", "(null)", "#na", "#nv", "k.a."}
    | {".", "..", "...", "-", "--", "---", "–", "—", "−", "?", "*"}
)
_SPREADSHEET_ERROR = re.compile(r"#[^\W\d]+(?:/0)?[!?]|Err:\d{3}")
_LONGEST_VALUE = 400


class Content(Enum):
    EMPTY = auto()
    MISSING = auto()
    VALUE = auto()
    """A number, a date or a time."""
    WORD = auto()


def is_missing(text: str) -> bool:
    """Say whether stripped text stands for a missing number."""
    return text.lower() in _MISSING_NUMBERS or _SPREADSHEET_ERROR.fullmatch(text) is not None


@functools.lru_cache(maxsize=4096)
def content_of(cell: Cell) -> Content:
    if not isinstance(cell, str) or is_plain(cell):
        return Content.VALUE
    if not cell:
        return Content.EMPTY
    if is_missing(cell):
        return Content.MISSING
    if len(cell) <= _LONGEST_VALUE and (parse_number(cell) or parse_moment(cell)):
        return Content.VALUE
    return Content.WORD


def as_cell(value: Any) -> Cell:
    """Reduce any object in a workbook or a frame to stripped text or a float."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return _duration(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        try:
            return float(value)
        except OverflowError:
            return str(value)
    return "" if value is None or str(value) in ("NaT", "<NA>") else str(value)


def as_text(value: Any) -> str:
    """Write any cell as text, whole numbers without a point."""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64):
        return str(value)
    cell = as_cell(value)
    return cell if isinstance(cell, str) else as_text(cell)


def _duration(value: Any) -> str:
    if str(value) == "NaT":
        return ""
    microseconds = int(np.timedelta64(value, "us").astype(np.int64))
    seconds, fraction = divmod(abs(microseconds), 10**6)
    clock = f"{'-' * (microseconds < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{clock}.{fraction:06}" if fraction else clock
