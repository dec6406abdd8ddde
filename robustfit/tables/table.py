"""Named columns of equal length, each interpreted when it is first used."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from intervals._support import Floats, InputError, Ints, suggestion
from robustfit.tables import limits
from robustfit.tables.cells import Content, as_text, content_of
from robustfit.tables.column import Clock, Column, ColumnKind
from robustfit.tables.decimal_marks import Habits
from robustfit.tables.distinct import cell_error
from robustfit.tables.interpret import as_labels, interpret
from robustfit.tables.names import folded, stem, tidy_names
from robustfit.tables.options import HOURS_FIRST, MINUTES_FIRST, ReadOptions

_NAMES_LISTED = 12
_ROWS_SAMPLED = 50
_TIME_FORMAT = re.compile(r"(?<![a-z:])(?:(?P<hours>h[a-z]*:m)|m[a-z]*:s)[a-z]*(?![a-z:])", re.I)
# What pandas and R's readr call a column whose heading was blank.
_STAND_IN = re.compile(r"Unnamed: \d+|\.\.\.\d+")
_ROWS_PREVIEWED = 5 * limits.MAX_LEVELS


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Data as they were read. `numbers(name)` returns one of the columns in `names`.

    A fault in a column is raised when that column is asked for, so an unused one is harmless. `notes` says what was
    detected in the file as a whole, and `warnings` what may have been read otherwise than it was meant.
    """

    names: tuple[str, ...]
    cells: tuple[Any, ...]
    """For each column a 1-D array as it was given: numbers, dates, a `pandas.Categorical`, or objects such as text."""
    options: ReadOptions = field(default_factory=ReadOptions)
    source: str = "the data"
    habits: Habits = field(default_factory=Habits)
    unnamed: frozenset[str] = frozenset()
    """Columns whose cell in the header was blank: row numbers or remarks, rather than variables."""
    indices: int = 0
    """How many of the last columns come from a data frame's index."""
    units: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _read: dict[str, Column] = field(default_factory=dict, init=False)
    _labels: dict[str, Column] = field(default_factory=dict, init=False)

    @classmethod
    def named(cls, headings: Sequence[Any], cells: Sequence[Any], options: ReadOptions, **details: Any) -> "Table":
        """Make a table from headings as they were found, which `options` may replace."""
        if options.names and len(options.names) != len(cells):
            raise InputError(f"--names gives {len(options.names)} names, but there are {len(cells)} columns.")
        headings = options.names or headings
        names = tidy_names(headings)
        unnamed = frozenset(name for name, heading in zip(names, headings, strict=True) if heading == "")
        repeated = [f"The name '{name}' heads {n} columns (--names)." for name, n in Counter(names).items() if n > 1]
        table = cls(names, tuple(cells), options, unnamed=unnamed, notes=tuple(repeated[:3]), **details)
        for name in options.categorical:
            table.resolve(name)
        return table

    def __len__(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def __repr__(self) -> str:
        return f"Table({len(self)} rows: {self._listing()})"

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that "all other columns" means: not those without a heading, nor those without a value."""
        return tuple(
            name
            for name, cells in zip(self.names, self.cells, strict=True)
            if name not in self.unnamed and any(not isinstance(cell, str) or cell for cell in cells)
        )

    def find(self, name: str) -> str | None:
        """Return the table's own spelling of a name, or None.

        That is the exact name; else the only one equal but for case and spaces; else the only one that adds a unit.
        """
        if name in self.names:
            return name
        wanted = folded(name)
        for form in (folded, stem):
            if matches := {own for own in self.names if form(own) == wanted}:
                return matches.pop() if len(matches) == 1 else None
        return None

    def resolve(self, name: str) -> str:
        """As `find`, but raise `InputError` with a suggestion where there is no such column."""
        own = self.find(name)
        if own is None:
            raise self.no_such_column(name)
        return own

    def no_such_column(self, name: str) -> InputError:
        """Return the error for a name that is no column. What was detected may be the cause, so it is repeated."""
        hint = suggestion(name, self.names)
        found = f"There is no column '{name}' in {self.source}.{hint} The columns are {self._listing()}."
        return InputError(" ".join([found, *(note for note in self.notes if not hint or "--section" in note)]))

    def column(self, name: str) -> Column:
        """Return a column as numbers or categories; raise `InputError` for a word among numbers or an ambiguity."""
        limits.check_levels(self._previewed_levels(name), name)
        column = self._interpreted(name)
        limits.check_levels(len(column.levels or ()), name)
        return column

    def numbers(self, name: str) -> Floats:
        """Return a column that has to be numeric, with NaN where a value is missing."""
        column = self._interpreted(name)
        if column.kind is ColumnKind.CATEGORICAL:
            row = int(np.argmax(~np.isnan(column.values)))
            problem = "is not a number. This column holds categories, and numbers are needed here."
            raise cell_error(row, column.name, self._cells_of(column.name)[row], problem)
        return column.values

    def labels(self, name: str) -> Column:
        """Return any column as categories, for grouping: numbers and words alike are then just labels."""
        own = self.resolve(name)
        if own not in self._labels:
            self._labels[own] = as_labels(own, self._cells_of(own), self.options)
        return self._labels[own]

    def unit_of(self, name: str) -> str:
        """Return the unit that the file gives for a column, or in which its dates were counted; or ""."""
        clock = self._read[name].clock if name in self._read else None
        return clock.unit if clock else self.units.get(name, "")

    def notes_on(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return what was detected in the file, and in those of the named columns that have been read."""
        read = [self._read[own] for name in names if (own := self.find(name)) in self._read]
        return tuple(dict.fromkeys([*self.notes, *(note for column in read for note in column.notes)]))

    def warnings_on(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the doubts about the file, and about a model that has read the named columns and no others."""
        used = [own for name in names if (own := self.find(name))]
        read = [column for own in used if (column := self._labels.get(own) or self._read.get(own))]
        warnings = [*self.warnings, *(warning for column in read for warning in column.warnings)]
        for own in used:
            if unused := [name for name in self._replicates.get(own, ()) if name not in used]:
                warnings.append(
                    f"The numbers to the right of '{own}' have no heading, and were not used ({', '.join(unused)}). "
                    f"If they are replicates, give each value a row of its own, under '{own}'."
                )
        return tuple(dict.fromkeys(warnings))

    def noting(
        self, before: Sequence[str] = (), after: Sequence[str] = (), warnings: Sequence[str] = (), **details: Any
    ) -> "Table":
        """Return the table with more notes and warnings, and with any other details that were found."""
        notes = (*before, *self.notes, *after)
        return dataclasses.replace(self, notes=notes, warnings=(*self.warnings, *warnings), **details)

    def take(self, rows: Ints) -> "Table":
        """Return the given rows. Columns that were already read keep their levels and their origin in time."""
        part = dataclasses.replace(self, cells=tuple(cells[rows] for cells in self.cells))
        for name, column in self._read.items():
            part._read[name] = dataclasses.replace(column, values=column.values[rows])
        return part

    def joined(self, other: "Table") -> "Table":
        """Return the table with the columns of another as long, which replace its own of the same names."""
        replaced = set(map(self.find, other.names))
        kept = [place for place, name in enumerate(self.names) if name not in replaced]
        names, cells = (self.names[place] for place in kept), (self.cells[place] for place in kept)
        return dataclasses.replace(self, names=(*names, *other.names), cells=(*cells, *other.cells), indices=0)

    def timed_like(self, other: "Table") -> "Table":
        """Return this table counting dates from the same origin as `other`, as a prediction for new rows needs."""
        return self.timed_by(other.clocks)

    def timed_by(self, clocks: Mapping[str, Clock]) -> "Table":
        """As `timed_like`, given the other table's `clocks`."""
        aligned = dataclasses.replace(self)
        aligned._read.update(self._read)
        for name, clock in clocks.items():
            if own := self.find(name):
                aligned._read[own] = self.column(own).counted_by(clock)
        return aligned

    @property
    def clocks(self) -> dict[str, Clock]:
        """For each column of dates or times that has been read, how it is counted."""
        return {name: column.clock for name, column in self._read.items() if column.clock}

    @cached_property
    def _replicates(self) -> dict[str, list[str]]:
        """The columns of numbers without a heading that follow each column with one, as under a merged cell."""
        own = self.names[: len(self.names) - self.indices]
        blank = [name in self.unnamed or _STAND_IN.fullmatch(name) is not None for name in own]
        found = {}
        for place in (place for place, is_blank in enumerate(blank) if not is_blank):
            following = itertools.takewhile(blank.__getitem__, range(place + 1, len(blank)))
            found[self.names[place]] = [self.names[at] for at in following if _holds_numbers(self.cells[at])]
        return found

    def _previewed_levels(self, name: str) -> int:
        """The first rows are enough to refuse a column of identifiers. Any other fault is judged on all rows."""
        own = self.resolve(name)
        if own in self._read or len(self) <= _ROWS_PREVIEWED:
            return 0
        try:
            return len(interpret(own, self._cells_of(own)[:_ROWS_PREVIEWED], self.options, self.habits).levels or ())
        except InputError:
            return 0

    def _interpreted(self, name: str) -> Column:
        own = self.resolve(name)
        if own not in self._read:
            if any(self.find(wanted) == own for wanted in self.options.categorical):
                self._read[own] = self.labels(own)
            else:
                self._read[own] = interpret(own, self._cells_of(own), self._options_for(own), self.habits)
        return self._read[own]

    def _options_for(self, own: str) -> ReadOptions:
        """A heading such as `Time (mm:ss)` says how the times below it are written."""
        found = None if self.options.time_format else _TIME_FORMAT.search(f"{own} {self.units.get(own, '')}")
        if found is None:
            return self.options
        return dataclasses.replace(self.options, time_format=HOURS_FIRST if found["hours"] else MINUTES_FIRST)

    def _cells_of(self, own: str) -> Any:
        if self.names.count(own) > 1:
            places = " and ".join(str(place) for place, name in enumerate(self.names, 1) if name == own)
            raise InputError(
                f"The column name '{own}' is repeated: it heads columns {places} of {self.source}. "
                f"Rename one, or name all {len(self.names)} columns with --names."
            )
        return self.cells[self.names.index(own)]

    def _listing(self) -> str:
        more = len(self.names) - _NAMES_LISTED
        return ", ".join(name[:40] for name in self.names[:_NAMES_LISTED]) + (f" and {more} more" if more > 0 else "")


def _holds_numbers(cells: Any) -> bool:
    """A sum or two beside a table do not make a column."""
    sample = [content_of(as_text(cell)) for cell in cells[:: 1 + len(cells) // _ROWS_SAMPLED]]
    values = sample.count(Content.VALUE)
    return values > max(1, sample.count(Content.WORD)) and 3 * values >= len(sample)
