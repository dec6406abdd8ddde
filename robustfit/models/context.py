"""Decide which names of a model are columns and which are parameters, and collect the rows that can be used."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from intervals._support import Bools, Floats, InputError, Ints, row_list
from robustfit.tables import Table

# Short names are one slip away from too many others for a resemblance to be worth a refusal.
_SHORTEST_REFUSED = 4


@dataclass(frozen=True)
class Context:
    """What a model is bound to."""

    table: Table
    declared: Collection[str] = ()
    """The names that the user gave a start, bounds or a fixed value, and so means as parameters."""
    usable: Bools | None = None
    """False for rows that are left out whatever the model reads, such as those without a weight."""
    scope: Bools | None = None
    """False for the rows of other groups, which not even a function of whole columns may see."""
    by: str | None = None
    """The column that forms the groups, which `.` in a formula leaves out."""
    experiment: str | None = None
    """The column whose values are separate runs of differential equations."""


@dataclass(frozen=True)
class Names:
    """The meaning of the names in a model."""

    columns: Mapping[str, str]
    """From a name as written to the table's own spelling."""
    parameters: tuple[str, ...]
    notes: tuple[str, ...]


def classify(names: Iterable[str], context: Context) -> Names:
    """Take each name as a column or a parameter, and report a parameter that resembles a column."""
    written, table = list(dict.fromkeys(names)), context.table
    columns, parameters, notes = {}, [], []
    for name in written:
        own = table.find(name)
        if own == name:
            columns[name] = name
        elif own is not None and own not in written and name not in context.declared:
            columns[name] = own
            notes.append(
                f"'{name}' was taken as the column '{own}', which differs only by case, spacing or a unit. "
                "To fit it as a parameter, give it a start or rename it."
            )
        else:
            parameters.append(name)
    for name in parameters:
        if name not in context.declared:
            notes.extend(_resemblances(name, table, columns.values()))
    return Names(columns, tuple(parameters), tuple(notes))


def _resemblances(name: str, table: Table, used: Collection[str]) -> list[str]:
    column = next((own for own in table.names if _is_slip(name.casefold(), own.casefold(), own in used)), None)
    if column is None:
        return []
    if max(len(name), len(column)) >= _SHORTEST_REFUSED:
        raise InputError(
            f"There is no column '{name}' in {table.source}. Did you mean '{column}'? "
            f"If '{name}' is a parameter, give it a start or rename it."
        )
    return [f"'{name}' was fitted as a parameter, although it resembles the column '{column}'."]


def _is_slip(name: str, column: str, column_is_used: bool) -> bool:
    if _letters(name) == _letters(column):
        return True
    if min(len(name), len(column)) < 3 or name[0] != column[0]:
        return False
    # Parameters are often named after a column of the model, as conc0 or dose_max are.
    extends = name.startswith(column) and name != column + column[-1]
    if column_is_used and (extends or stem(name) == stem(column)):
        return False
    swapped = sorted(name) == sorted(column) and sum(a != b for a, b in zip(name, column, strict=True)) == 2
    return swapped or difflib.SequenceMatcher(None, name, column).ratio() >= (0.75 if len(column) <= 4 else 0.8)


def _letters(name: str) -> str:
    return re.sub(r"[\s._-]", "", name)


def stem(name: str) -> str:
    """Return a name without the digits that end it."""
    return name.rstrip("0123456789")


def complete_rows(columns: Mapping[str, Floats], context: Context) -> Ints:
    """Return the positions of the usable rows with a value in every column. Infinite values are refused."""
    keep = np.ones(len(context.table), dtype=bool) if context.usable is None else context.usable.copy()
    if context.scope is not None:
        keep &= context.scope
    faulty = {name: values for name, values in columns.items() if not np.isfinite(values).all()}
    for values in faulty.values():
        keep &= ~np.isnan(values)
    for name, values in faulty.items():
        if (infinite := np.isinf(values) & keep).any():
            raise InputError(
                f"Row {np.argmax(infinite) + 1}, column '{name}': the value is infinite. "
                "Correct it, or leave the cell empty to drop the row."
            )
    if not keep.any():
        empty = [name for name, values in columns.items() if len(values) and np.isnan(values).all()]
        cause = f"column '{empty[0]}' holds no values" if empty else "no row has every value that the fit needs"
        raise InputError(f"There are no rows to fit: {cause}. Check the data, or use other columns.")
    return np.flatnonzero(keep)


def on_rows(values: Floats, rows: Ints) -> Floats:
    """Select rows, without a copy when they are all there is."""
    return values if len(rows) == len(values) else values[rows]


def require_defined(values: Floats, label: str, rows: Ints) -> None:
    """Refuse an expression of the data alone that is undefined in some row."""
    if not (finite := np.isfinite(values)).all():
        bad = rows[~finite]
        raise InputError(
            f"{label} is undefined or infinite in {row_list(bad)}. "
            f"Correct or remove {'that row' if len(bad) == 1 else 'those rows'}, or change the formula."
        )
