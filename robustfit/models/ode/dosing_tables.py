"""Find the columns that give doses and inputs, and what is doubtful about a table of doses."""

from collections.abc import Mapping

import numpy as np

from intervals._support import Bools, InputError, Ints, listing, row_list
from intervals.expression import names_in
from intervals.ode import System, error_at, no_such_input
from robustfit.models.context import Context
from robustfit.models.ode.runs import INTERVAL, REPEATS, Columns, RunReader
from robustfit.tables import Table

_SUBJECTS = ("ID", "subject")
# The values of EVID that set the states back to their initial values.
_RESETS = (3, 4)


def run_reader(system: System, columns: Mapping[str, str], observed: Bools, context: Context) -> RunReader:
    """`columns` has the column of each name that is one, and `observed` says which rows have an observation."""
    table, spellings, triggers = context.table, dict[str, str](), dict[int, tuple[str, ...]]()
    for measured in system.inputs:
        if (own := table.find(measured.column)) is None:
            raise no_such_input(measured, table.names)
        spellings[measured.column] = own
    constants = names_in([*system.rates, *system.initial, *(output.value for output in system.outputs)])
    for position, dose in enumerate(system.doses):
        given = [name for name in names_in([dose.amount]) if name in columns]
        # A weight that the equations hold too is a constant of its run, however seldom it is written.
        sizes = [columns[name] for name in [name for name in given if name not in constants] or given]
        blanks = {own: int((np.nan_to_num(table.numbers(own)[observed]) == 0).sum()) for own in sizes}
        # Of AMT*WT, only the column that is mostly blank says when there is a dose.
        chosen = tuple(own for own, count in blanks.items() if 2 * count >= max(blanks.values()))
        if dose.is_pattern and not chosen:
            raise error_at(
                dose.place,
                f"This dose has no time. Give one, as in `{dose.state} += 100 at 0, 24`, or take its amount from a "
                f"column. The columns are {listing(table.names)}.",
            )
        if dose.is_pattern or (chosen and _is_written_once(chosen, observed, context)):
            triggers[position] = chosen
            spellings |= {name: columns[name] for name in names_in(dose.graphs) if name in columns}
    repeats = tuple(own for name in (REPEATS, INTERVAL) if triggers and (own := _exactly(table, name)))
    if len(repeats) == 1 and repeats[0].upper() == REPEATS:
        raise InputError(
            f"The column '{repeats[0]}' repeats doses, but there is no column {INTERVAL} for the interval."
        )
    experiment = context.experiment and table.resolve(context.experiment)
    labels = tuple(table.labels(experiment).levels or ()) if experiment else ()
    return RunReader(system, spellings, triggers, repeats if len(repeats) == 2 else (), experiment, labels)


def _is_written_once(columns: tuple[str, ...], observed: Bools, context: Context) -> bool:
    """Tell an amount that stands in rows of its own from one, such as a subject's dose, that every row repeats."""
    cells = np.column_stack([np.nan_to_num(context.table.numbers(own)) for own in columns])
    return not cells[observed].any() and bool(cells.any())


def _exactly(table: Table, name: str) -> str | None:
    return next((own for own in table.names if own.casefold() == name.casefold()), None)


def _filled(table: Table, name: str, rows: Ints) -> tuple[str, np.ndarray]:
    """Return a column's own name and its numbers in some rows, with 0 for all else and if there is no such column."""
    try:
        own = _exactly(table, name)
        return own or name, np.nan_to_num(table.numbers(own)[rows]) if own else np.zeros(len(rows))
    except InputError:
        return name, np.zeros(len(rows))


def check_dosing_table(reader: RunReader, columns: Columns, rows: Ints, observed: Bools, table: Table) -> list[str]:
    """Refuse what some rows ask for and a run cannot do, and return the doubts about them."""
    used = {*reader.sources, *(table.find(name) for name in reader.system.parameters)}
    if not reader.triggers:
        own, amounts = _filled(table, "AMT", rows)
        if own in used or not amounts.any():
            return []
        return [
            f"The column '{own}' was not used. For its doses, add a line like `{reader.system.states[0]} += {own}`."
        ]
    dosing, doubts = rows[reader.dosing(columns)[rows]], []
    if len(resets := rows[np.isin(_filled(table, "EVID", rows)[1], _RESETS)]):
        raise InputError(
            f"Row {resets[0] + 1} has an EVID of 3 or 4, which resets the states. Give each stretch between resets a "
            "label of its own in the column named by experiment, and write 1 for a dose or 2 for none."
        )
    own, steady = _filled(table, "SS", dosing)
    if steady.any() and own not in used:
        raise InputError(
            f"Row {dosing[steady != 0][0] + 1} gives a dose at steady state ('{own}'), which cannot be fitted as such. "
            f"Write out enough earlier doses, in rows or with the columns {REPEATS} and {INTERVAL}."
        )
    if reader.experiment is None:
        _require_one_subject(table, dosing, rows)
    if not len(dosing):
        doubts.append(f"No row gives a dose: {listing(sorted({*sum(reader.triggers.values(), ())}))} is 0 or empty.")
    elif len(rows) > 1 and len(dosing) == len(rows):
        doubts.append(
            "Every row gives a dose. If the column only repeats the size of one dose, say when that is, as in `at 0`."
        )
    elif len(both := dosing[observed[dosing]]) and not any(
        np.nan_to_num(columns[o][both]).any() for o in _read(reader, table)
    ):
        doubts.append(
            f"The 0 beside the dose in {row_list(both)} was fitted as an observation. If it is none, leave it empty."
        )
    own, rates = _filled(table, "RATE", dosing)
    if rates.any() and own not in used:
        doubts.append(f"The column '{own}' was not used. For infusions, write a dose as `x += AMT over AMT/{own}`.")
    own, targets = _filled(table, "CMT", dosing)
    if len(np.unique(targets)) > 1 and own not in used:
        doubts.append(
            f"The column '{own}' was not used, so its doses all went into the same state. Give each state a column."
        )
    own, targets = _filled(table, "CMT", rows[observed[rows]])
    if len(np.unique(targets)) > 1 and own not in used and len(reader.system.outputs) == 1:
        doubts.append(f"The column '{own}' was not used, so all observations are of one output. Give each a column.")
    return doubts


def _read(reader: RunReader, table: Table) -> list[str]:
    return [table.resolve(name) for name in names_in(output.observed for output in reader.system.outputs)]


def _require_one_subject(table: Table, dosing: Ints, rows: Ints) -> None:
    """Without `experiment`, everybody's doses would add up in one body."""
    for own in filter(None, (_exactly(table, name) for name in _SUBJECTS)):
        codes = table.labels(own).values
        if len(np.unique(codes[dosing])) > 1 and len(np.unique(codes[rows])) < len(rows):
            raise InputError(
                f"The doses belong to several values of '{own}', and would add up in one run. Write experiment='{own}' "
                f"(--experiment {own}) for one fit to them all, or by='{own}' for a fit to each."
            )


def require_one_run(table: Table) -> None:
    for own in filter(None, (_exactly(table, name) for name in _SUBJECTS)):
        if 1 < len(table.labels(own).levels or ()) < len(table):
            raise InputError(
                f"A simulation is of one run, but '{own}' has several values. Give the rows of one of them."
            )


def mend_for(system: System, name: str) -> str:
    return (
        f"For doses write `{system.states[0]} += {name}`, and for an input that varies `{name}(t)` or `hold({name})`."
    )


def changing_columns(
    reader: RunReader, constants: Mapping[str, str], columns: Columns, runs: Mapping[int, Ints], observed: Bools
) -> list[str]:
    """Warn of the columns that the equations take as `constants`, and that change along a run."""
    doubts, times = [], columns[reader.system.clock]
    for name, own in constants.items():
        given, mend = ~np.isnan(columns[own]), mend_for(reader.system, name)
        if reader.experiment is None and given.any() and observed.any() and not (given & observed).any():
            raise InputError(f"The column '{own}' is used as a constant, but is empty in every observed row. {mend}")
        for code, rows in ((code, rows[given[rows]]) for code, rows in runs.items()):
            count = len(np.unique(columns[own][rows]))
            if count > 1:
                found = (
                    f"changes along the run{reader.name_of(code)}, but"
                    if reader.experiment
                    else "stands in the equations, so"
                )
                doubts.append(
                    f"The column '{own}' {found} each of its {count} values was taken as a separate experiment, in "
                    f"which it is constant from the start. {mend}"
                    + " If the runs are separate, name their column with experiment."
                    * (reader.experiment is None)
                )
                break
            if len(np.unique(times[rows])) > 1 and observed[runs[code]].any() and not observed[rows].any():
                doubts.append(
                    f"The column '{own}' has values at several times{reader.name_of(code)}, and none beside an "
                    f"observation, but was taken as constant from the start. {mend}"
                )
                break
    return doubts
