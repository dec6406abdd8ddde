"""Named columns of equal length, each interpreted when it is first used."""

import dataclasses
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from intervals.arrays import Floats, Ints
from intervals.errors import InputError, suggestion
from robustfit.tables.column import Column, Kind
from robustfit.tables.interpret import as_labels, interpret
from robustfit.tables.options import ReadOptions

_NAMES_LISTED = 12


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """An immutable table. A fault in a column is raised when that column is asked for, so an unused one is harmless."""

    names: tuple[str, ...]
    cells: tuple[Any, ...]
    """For each column a 1-D array as it was given: floats, dates, a `pandas.Categorical`, or objects such as text."""
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: tuple[str, ...] = ()
    """What was detected in the file as a whole."""
    units: Mapping[str, str] = field(default_factory=dict)
    source: str = "the data"
    _read: dict[str, Column] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def __repr__(self) -> str:
        return f"Table({len(self)} rows: {self._listing()})"

    def find(self, name: str) -> str | None:
        """Return the table's own spelling of a name: the exact one, else the only one equal but for case and spaces."""
        if name in self.names:
            return name
        wanted = _folded(name)
        matches = list(dict.fromkeys(own for own in self.names if _folded(own) == wanted))
        return matches[0] if len(matches) == 1 else None

    def resolve(self, name: str) -> str:
        """As `find`, but raise `InputError` with a suggestion where there is no such column."""
        own = self.find(name)
        if own is None:
            hint = suggestion(name, self.names)
            raise InputError(f"There is no column '{name}' in {self.source}.{hint} The columns are {self._listing()}.")
        return own

    def column(self, name: str) -> Column:
        """Return a column as numbers or categories; raise `InputError` for a word among numbers or an ambiguity."""
        own = self.resolve(name)
        if own not in self._read:
            forced = any(self.find(wanted) == own for wanted in self.options.categorical)
            self._read[own] = (as_labels if forced else interpret)(own, self._cells_of(own), self.options)
        return self._read[own]

    def numbers(self, name: str) -> Floats:
        """Return a column that has to be numeric, with NaN where a value is missing."""
        column = self.column(name)
        if column.kind is Kind.CATEGORICAL:
            row = int(np.argmax(~np.isnan(column.values)))
            raise InputError(
                f"Row {row + 1}, column '{column.name}': {str(self._cells_of(column.name)[row])!r} is not a number. "
                "This column holds categories, and numbers are needed here."
            )
        return column.values

    def labels(self, name: str) -> Column:
        """Return any column as categories, for grouping: numbers and words alike are then just labels."""
        own = self.resolve(name)
        return as_labels(own, self._cells_of(own), self.options)

    def notes_on(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return what was detected in the file and in the named columns."""
        return tuple(dict.fromkeys([*self.notes, *(note for name in names for note in self.column(name).notes)]))

    def take(self, rows: Ints) -> "Table":
        """Return the given rows. Columns that were already read keep their levels and their origin in time."""
        part = dataclasses.replace(self, cells=tuple(cells[rows] for cells in self.cells))
        for name, column in self._read.items():
            part._read[name] = dataclasses.replace(column, values=column.values[rows])
        return part

    def timed_like(self, other: "Table") -> "Table":
        """Return this table counting dates from the same origin as `other`, as a prediction for new rows needs."""
        clocks = {self.find(name): column.clock for name, column in other._read.items() if column.clock}
        aligned = dataclasses.replace(self)
        for own, clock in clocks.items():
            if own is not None:
                aligned._read[own] = self.column(own).counted_by(clock)
        return aligned

    def _cells_of(self, own: str) -> Any:
        places = [place for place, name in enumerate(self.names) if name == own]
        if len(places) > 1:
            raise InputError(
                f"The name '{own}' is repeated: it heads columns {' and '.join(str(place + 1) for place in places)} of "
                f"{self.source}. Rename one, or name all {len(self.names)} columns with --names."
            )
        return self.cells[places[0]]

    def _listing(self) -> str:
        more = len(self.names) - _NAMES_LISTED
        return ", ".join(self.names[:_NAMES_LISTED]) + (f" and {more} more" if more > 0 else "")


def tidy_names(names: Sequence[Any]) -> tuple[str, ...]:
    """Return names without stray spaces; a column that has none is named by its place, as V1, V2 and so on."""
    return tuple(_tidy(str(name)) or f"V{place}" for place, name in enumerate(names, 1))


def _tidy(name: str) -> str:
    visible = "".join(letter for letter in name if letter not in "\ufeff\u200b\u200e\u200f\u2060")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", _tidy(name)).casefold()
