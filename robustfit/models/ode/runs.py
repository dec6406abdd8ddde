"""Read from the rows of a table the doses and the inputs of each run of a system."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from intervals._support import Bools, Floats, InputError, Ints, listing
from intervals.expression import ZERO, Program, constant, names_in
from intervals.ode import TIME, Dose, Input, System, error_at

#: The columns in which a row says that its dose is repeated so many more times, at such an interval.
REPEATS, INTERVAL = "ADDL", "II"
_MOST_REPEATS = 10_000

Columns = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Regimen:
    """All that is done to a system from its initial values on."""

    doses: tuple[Dose, ...] = ()
    inputs: tuple[Input, ...] = ()
    ranked: bool = True
    """Whether its doses come from the same table as its readings, so that their rows say which came first."""


@dataclass(frozen=True, eq=False)
class RunReader:
    """Knows which columns hold a system's doses and inputs. Columns go by the table's names."""

    system: System
    spellings: Mapping[str, str] = field(default_factory=dict)
    """The column of each name in a dose that rows give, and of each input."""
    triggers: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    """For the position of each dose that rows give, the columns that are neither 0 nor empty in such a row."""
    repeats: tuple[str, ...] = ()
    """The columns `REPEATS` and `INTERVAL`, if the table has them."""
    experiment: str | None = None
    labels: tuple[str, ...] = ()

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.spellings.values(), *self.repeats]))

    def name_of(self, code: int) -> str:
        """Return the words that say which run is meant, if there are several."""
        if self.experiment is None:
            return ""
        return (
            f" for {self.experiment} = {self.labels[code]}"
            if code < len(self.labels)
            else f" for a new {self.experiment}"
        )

    def dosing(self, columns: Columns, position: int | None = None) -> Bools:
        """Find the rows that give one of the system's doses, or any."""
        names = [
            own for at, names in self.triggers.items() if position in (None, at) for own in names if own in columns
        ]
        given = [np.nan_to_num(columns[own]) != 0 for own in names]
        return np.any([np.zeros(len(columns[self.system.clock]), dtype=bool), *given], axis=0)

    def read(self, columns: Columns, rows: Ints, code: int, earlier: Regimen | None = None) -> Regimen:
        """Return the run of some rows. What they say nothing of is as it was in an `earlier` run."""
        inputs = tuple(self._input(place, columns, rows, code, earlier) for place in range(len(self.system.inputs)))
        if earlier is not None and not self.dosing(columns)[rows].any():
            return Regimen(earlier.doses, inputs, ranked=False)
        doses = [
            given
            for position, dose in enumerate(self.system.doses)
            for given in (self._doses(position, columns, rows) if position in self.triggers else [dose])
        ]
        return Regimen(tuple(doses), inputs)

    def _doses(self, position: int, columns: Columns, rows: Ints) -> Iterator[Dose]:
        pattern, clock = self.system.doses[position], self.system.clock
        rows = rows[self.dosing(columns, position)[rows]]
        if len(rows) > 1 and TIME not in names_in([pattern.time]):
            raise error_at(
                pattern.place,
                f"The column '{self.triggers[position][0]}' gives doses in rows {rows[0] + 1} and {rows[1] + 1}, but "
                "`at` gives them one time. For a dose at the time of each row leave out `at`, or write `at t + lag`.",
            )
        names = [name for name in names_in(pattern.graphs) if name in self.spellings]
        needed = {TIME, *names_in([pattern.amount, pattern.time])}
        sizes = Program([pattern.amount, pattern.duration])
        # Whether either is 0 or infinite does not depend on its parameters, so any ordinary value serves.
        parameters = dict.fromkeys(names_in([pattern.amount, pattern.duration]), math.e)
        for row in rows.tolist():
            cells, blanks = {TIME: float(columns[clock][row])}, list[str]()
            for name in names:
                own = self.spellings[name]
                cells[name] = float(columns[own][row]) if own in columns else math.nan
                blanks += [name] if math.isnan(cells[name]) and own in self.triggers[position] else []
            cells |= dict.fromkeys(blanks, 0.0)
            amount, length = map(float, sizes({name: np.float64(one) for name, one in (parameters | cells).items()}))
            if not 0 < abs(amount) < math.inf:
                # An empty term of a sum is 0, and so is an empty AMT. An empty weight in AMT*WT would lose the dose.
                cells |= {name: math.nan for name in blanks if self.spellings[name].upper() != "AMT"}
            for name, cell in cells.items():
                if name in needed and not math.isfinite(cell):
                    raise InputError(
                        f"Row {row + 1} gives a dose, but its '{self.spellings.get(name, clock)}' is "
                        f"{'empty' if math.isnan(cell) else 'infinite'}. Correct that cell."
                    )
            dose = replace(pattern, row=row, duration=pattern.duration if 0 < abs(length) < math.inf else ZERO)
            known = {name: cell for name, cell in cells.items() if math.isfinite(cell)}
            yield dose.given(known, self.system.start)
            for delay in self._delays(columns, row):
                # A reading at the time of a repeat is of the trough, as it is in the programs that read such tables.
                time = dose.time if TIME in names_in([dose.time]) else dose.time + constant(delay)
                later = replace(dose, time=time, row=len(columns[clock]))
                yield later.given(known | {TIME: float(Fraction(repr(cells[TIME])) + delay)}, self.system.start)

    def _delays(self, columns: Columns, row: int) -> list[Fraction]:
        cells = [float(np.nan_to_num(columns[own][row])) if own in columns else 0.0 for own in self.repeats]
        count, interval = cells or (0.0, 0.0)
        if count and not (count.is_integer() and 0 < count <= _MOST_REPEATS and interval > 0):
            raise InputError(
                f"Row {row + 1} has {REPEATS} = {count:g} and {INTERVAL} = {interval:g}. To repeat a dose, give a "
                f"whole number of repeats up to {_MOST_REPEATS:,}, and an interval above 0."
            )
        return [number * Fraction(repr(interval)) for number in range(1, int(count) + 1)]

    def _input(self, place: int, columns: Columns, rows: Ints, code: int, earlier: Regimen | None) -> Input:
        wanted = self.system.inputs[place]
        own, times = self.spellings[wanted.column], columns[self.system.clock]
        values = columns.get(own, np.full(len(times), np.nan))
        rows = rows[~np.isnan(values[rows]) & np.isfinite(times[rows])]
        if not len(rows) and earlier is not None:
            return earlier.inputs[place]
        if (infinite := np.isinf(values[rows])).any():
            raise InputError(f"Row {rows[infinite][0] + 1}, column '{own}': the input is infinite. Correct it.")
        rows = rows[np.argsort(times[rows], kind="stable")]
        repeated = np.diff(times[rows]) == 0
        clash = repeated & (np.diff(values[rows]) != 0)
        # A held input may be changed by the next row at the same time. Rows far apart are of different runs.
        if (clash := clash & (np.diff(rows) > 1) if wanted.held else clash).any():
            first, second = rows[clash.argmax() :][:2]
            raise InputError(
                f"The input '{own}' has two values at t = {times[first]:.15g}{self.name_of(code)}, in rows {first + 1} "
                f"and {second + 1}. If they belong to different runs, name the column that tells these apart with "
                f"experiment. For an input that jumps, write `hold({wanted.column})` and give each time one value."
            )
        rows = rows[np.append(~repeated, True)[: len(rows)]]
        return replace(wanted, times=times[rows], values=values[rows])

    def check_inputs(self, run: Regimen, code: int, times: Floats, rows: Ints | None = None) -> None:
        """Refuse readings at some times, in any `rows`, for which an input is not known for long enough."""

        def row_of(place: Any) -> str:
            return "" if rows is None else f", which row {rows[place] + 1} needs"

        driving = names_in(self.system.rates)
        for measured in run.inputs:
            own, first = self.spellings[measured.column], measured.times.min(initial=np.inf)
            last = np.inf if measured.held else measured.times.max(initial=-np.inf)
            if measured.name in driving and first > self.system.start:
                raise InputError(
                    f"The input '{own}' has no value at the start, t = {self.system.start:.15g}{self.name_of(code)}"
                    f"{row_of(times.argmin())}. Add a row that gives it at or before that time."
                )
            if (outside := (times < first) | (times > last)).any():
                where, time = row_of(outside.argmax()), times[outside][0]
                side = "earlier" if time < first else "later"
                raise InputError(
                    f"The input '{own}' has no value at t = {time:.15g}{where}. Give it then or {side}"
                    + ("." if time < first else f", or keep its last value with `hold({measured.column})`.")
                )


def split_runs(codes: Floats | Ints, rows: Ints) -> dict[int, Ints]:
    """Return the rows of each run, in their order."""
    if len(rows) and (codes == codes[rows[0]]).all():
        return {int(codes[rows[0]]): rows}
    rows = rows[np.argsort(codes[rows], kind="stable")]
    found, firsts = np.unique(codes[rows], return_index=True)
    return dict(zip(found.astype(int).tolist(), np.split(rows, firsts[1:]), strict=False))


def constant_within(values: Floats, runs: Mapping[int, Ints]) -> Floats:
    """Fill the empty cells of each run in which a column has just one value, as a weight that is written once."""
    filled = values.copy()
    for rows in runs.values():
        if len(known := np.unique(values[rows][~np.isnan(values[rows])])) == 1:
            filled[rows] = known[0]
    return filled


def new_runs(
    reader: RunReader, fitted: Mapping[int, Regimen], predictors: Columns, columns: Columns
) -> tuple[dict[int, Regimen], Columns]:
    """Return the runs of rows to predict, and their columns with the `predictors` that their experiments settle.

    An experiment that the fit did not see has a number beyond its labels.
    """
    experiment, columns, count = reader.experiment, dict(columns), len(columns[reader.system.clock])
    if experiment is not None and experiment not in columns:
        columns[experiment] = np.full(count, float(next(iter(fitted)) if len(fitted) == 1 else len(reader.labels)))
    codes = np.zeros(count) if experiment is None else columns[experiment]
    members, runs = split_runs(codes, np.flatnonzero(np.isfinite(codes))), {}
    for code, rows in members.items():
        lacks = [reader.spellings[u.column] for u in reader.system.inputs if reader.spellings[u.column] not in columns]
        lacks += [own[0] for own in reader.triggers.values() if set(own).isdisjoint(columns)]
        lacks += [name for name in predictors if name not in columns]
        if lacks and code not in fitted:
            raise InputError(
                f"A prediction needs either a value of '{experiment}' that the fit saw, or a run of its own with the "
                f"column '{lacks[0]}'. The fit saw {listing([reader.labels[known] for known in fitted])}."
            )
        runs[code] = reader.read(columns, rows, code, fitted.get(code))
    for name in predictors if experiment is not None else ():
        if name not in columns:
            columns[name] = np.full(count, np.nan)
            for code, rows in members.items():
                if len(values := np.unique(predictors[name][predictors[str(experiment)] == code])) > 1:
                    raise InputError(f"A prediction needs the column '{name}', which changes{reader.name_of(code)}.")
                columns[name][rows] = values[0]
        elif name not in (experiment, reader.system.clock):
            columns[name] = constant_within(columns[name], members)
    return runs, columns
