"""Bind an ODE system to a table: find its time, its observed columns, and any columns in its equations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from intervals._support import Bools, Floats, InputError, Ints, TraceError, listing, suggestion
from intervals.expression import Program, named, names_in
from intervals.ode import TIME, Output, System, error_at
from robustfit.models.context import Context, classify, complete_rows, require_defined, stem
from robustfit.models.ode.dosing_tables import (
    changing_columns,
    check_dosing_table,
    mend_for,
    require_one_run,
    run_reader,
)
from robustfit.models.ode.equations import Equations
from robustfit.models.ode.model import ODEModel, Samples
from robustfit.models.ode.runs import RunReader, constant_within, split_runs
from robustfit.models.ode.source import ODE
from robustfit.tables import Table


def ode_model(model: System | ODE, context: Context) -> ODEModel:
    """Return the model with one observed value for each output in each row that has it."""
    table, equations = context.table, _equations(model)
    system, notes = equations.system, []
    if not system.outputs:
        system = replace(system, outputs=_outputs_by_name(system, table))
        notes.append(f"The model has no '~' line, so {listing([o.name for o in system.outputs])} was read as observed.")
    clock = _time_column(system, context)
    system = replace(_with_time_for(clock, system), clock=clock)
    observed = {name: _observed_column(name, output, table) for output in system.outputs for name in _read_by(output)}
    names = classify([*observed.values(), clock, *system.parameters], context)
    covariates = {name: names.columns[name] for name in system.parameters if name in names.columns}
    _check_covariates(system, covariates, list(observed.values()))
    if not names.parameters:
        raise InputError("The model has no parameter to fit. Give an unknown rate a name, or write `x(0) = ?`.")

    seen = np.any([~np.isnan(table.numbers(own)) for own in observed.values()], axis=0)
    seen &= True if context.usable is None else context.usable
    reader = run_reader(system, covariates, seen, context)
    _check_covariates(system, dict(reader.spellings), list(observed.values()))
    steady = [graph for at, dose in enumerate(system.doses) if at not in reader.triggers for graph in dose.graphs]
    used = names_in([*system.rates, *system.initial, *(output.value for output in system.outputs), *steady])
    used += equations.function.parameters if equations.function else ()
    covariates = {name: own for name, own in covariates.items() if name in used}
    predictors = {own: table.numbers(own) for own in (clock, *covariates.values())}
    records = {own: table.numbers(own) for own in (*reader.sources, *observed.values())} | predictors
    members = _members_of_runs(reader, records, context)
    moving = {name: own for name, own in covariates.items() if name in replace(equations, system=system).driving}
    notes += changing_columns(reader, moving, records, members, seen)
    if reader.experiment is not None:
        filled = {own: constant_within(records[own], members) for own in covariates.values()}
        records |= filled
        predictors |= filled | {reader.experiment: table.labels(reader.experiment).values}
    within = np.sort(np.concatenate([np.empty(0, dtype=np.int64), *members.values()]), kind="stable")
    notes += check_dosing_table(reader, records, within, seen, table)
    rows, responses, raw = [], [], []
    for output in system.outputs:
        own = {name: table.numbers(observed[name]) for name in _read_by(output)}
        rows.append(complete_rows(predictors | {observed[name]: values for name, values in own.items()}, context))
        raw.append({name: values[rows[-1]] for name, values in own.items()})
        responses.append(Program([output.observed])(raw[-1])[0])
        require_defined(responses[-1], f"The response {output.name}", rows[-1])
    samples = Samples.of(predictors, rows, responses, raw)
    system.check_times(samples.columns[clock], samples.rows)

    runs = {code: reader.read(records, own, code) for code, own in members.items()}
    forced = bool(system.doses or system.inputs or reader.experiment)
    equations = replace(equations, system=system, covariates=covariates)
    bound = ODEModel(replace(equations, reader=reader, runs=runs) if forced else equations, samples)
    bound.sources = tuple(dict.fromkeys([*predictors, *observed.values(), *reader.sources]))
    bound.notes = (*notes, *names.notes, *_doubts(system, bound, context))
    bound.unobserved = within[(_acting(reader, records) & ~seen)[within]]
    return bound


def system_on(system: System, times: Floats, context: Context) -> tuple[System, list[str]]:
    """Return a system with the doses, inputs and constants of a table that holds one run, and the doubts about it."""
    table, rows = context.table, np.arange(len(context.table))
    clock = _time_column(system, context)
    system = replace(_with_time_for(clock, system), clock=clock)
    names, seen = classify([clock, *system.parameters], context), np.zeros(len(table), dtype=bool)
    for own in filter(None, map(table.find, names_in(output.observed for output in system.outputs))):
        seen |= ~np.isnan(table.numbers(own))
    reader = run_reader(system, names.columns, seen, context)
    records = {own: table.numbers(own) for own in (*names.columns.values(), *reader.sources)}
    require_one_run(table)
    doubts = check_dosing_table(reader, records, rows, np.zeros_like(seen), table)
    run = reader.read(records, rows, 0)
    reader.check_inputs(run, 0, times)
    system, constants = replace(system, doses=run.doses, inputs=run.inputs), {}
    used = names_in([*system.drivers, *(output.value for output in system.outputs)])
    for name in (name for name in used if name in names.columns and name != TIME):
        if len(values := np.unique((column := records[names.columns[name]])[~np.isnan(column)])) != 1:
            raise InputError(
                f"The column '{name}' is used as a constant, but has {len(values)} values. {mend_for(system, name)}"
            )
        constants[name] = float(values[0])
    system = replace(system, parameters=tuple(name for name in system.parameters if name in used))
    return system.fix(constants), [*names.notes, *doubts]


def _members_of_runs(reader: RunReader, records: dict[str, Floats], context: Context) -> dict[int, Ints]:
    """Return the rows of each run. A dose counts even in a row whose observation is left out."""
    scope = np.ones(len(context.table), dtype=bool) if context.scope is None else context.scope
    codes = np.zeros(len(scope)) if reader.experiment is None else context.table.labels(reader.experiment).values
    if (lost := scope & np.isnan(codes) & reader.dosing(records)).any():
        raise InputError(f"Row {lost.argmax() + 1} gives a dose, but its '{reader.experiment}' is empty. Fill it in.")
    return split_runs(codes, np.flatnonzero(scope & ~np.isnan(codes)))


def _acting(reader: RunReader, records: dict[str, Floats]) -> Bools:
    """Find the rows that give a dose or the value of an input."""
    timed = ~np.isnan(records[reader.system.clock])
    inputs = [timed & ~np.isnan(records[reader.spellings[measured.column]]) for measured in reader.system.inputs]
    return np.any([reader.dosing(records), *inputs], axis=0)


def _with_time_for(clock: str, system: System) -> System:
    """Read the name of the column of times as t, as in `at TIME + lag`."""
    aliases = [name for name in system.parameters if name == clock and name not in names_in(system.initial)]
    return system.fix(dict.fromkeys(aliases, named(TIME)))


def _equations(model: System | ODE) -> Equations:
    if isinstance(model, System):
        return Equations(model)
    try:
        return Equations(model.system())
    except TraceError as error:
        return Equations(model.outline, function=model.rhs, refusal=str(error))


def _read_by(output: Output) -> list[str]:
    if not (names := names_in([output.observed])):
        raise error_at(output.place, "The left of '~' must be a column, or an expression of columns such as log(y).")
    return names


def _outputs_by_name(system: System, table: Table) -> tuple[Output, ...]:
    outputs = tuple(Output(state, named(state), named(state)) for state in system.states if state in table.names)
    if not outputs:
        raise InputError(f"The model does not say what is observed. Add a line such as `y ~ {system.states[-1]}`.")
    return outputs


def _time_column(system: System, context: Context) -> str:
    table = context.table
    if (own := table.find(system.clock)) is not None:
        return own
    # A table of doses has a customary name for it.
    customary = system.doses or system.inputs or context.experiment or "TIME" in table.names
    if system.clock == TIME and customary and (own := table.find("time")) is not None:
        return own
    observed = names_in([output.observed for output in system.outputs])
    others = [name for name in table.names if name not in observed] or ["time"]
    likely = next((name for name in others if name.casefold().startswith("t")), others[0])
    raise error_at(
        system.outputs[0].place if system.outputs else None,
        f"There is no column '{system.clock}' in {table.source} to give the time of each observation. The columns are "
        f"{listing(table.names)}. Rename one, or add a line such as t = `{likely}` to the model.",
    )


def _observed_column(name: str, output: Output, table: Table) -> str:
    if (own := table.find(name)) is None:
        hint = suggestion(name, table.names)
        raise error_at(
            output.place,
            f"There is no column '{name}' in {table.source}.{hint} The columns are {listing(table.names)}.",
        )
    return own


def _check_covariates(system: System, covariates: dict[str, str], observed: Sequence[str]) -> None:
    for name, own in covariates.items():
        if own in observed:
            raise InputError(
                f"'{name}' is an observed column, so it cannot also stand in the equations. "
                f"The states are {listing(system.states)}; if '{name}' is a parameter, rename it."
            )


def _doubts(system: System, model: ODEModel, context: Context) -> list[str]:
    """Tell of names whose reading the user may not expect."""
    numbered = {stem(state) for state in system.states if stem(state) != state}
    in_rates = names_in(system.rates)
    return [
        f"'{name}' has no equation, so it was fitted as a constant. If it is a state, add `{name}' = ...`."
        for name in model.names
        if stem(name) in numbered and stem(name) != name and name in in_rates and name not in context.declared
    ]
