"""Differential equations with their doses, inputs and experiments, to JSON and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from intervals._support import Floats
from intervals.expression import names_in
from intervals.ode import TIME, Dose, Input, Output, System
from robustfit.api.saving.file import real, reals, require, word, words
from robustfit.api.saving.graphs import StepReader, StepWriter
from robustfit.models.ode.equations import Equations
from robustfit.models.ode.model import ODEModel, Samples
from robustfit.models.ode.runs import Regimen, RunReader


def written_equations(model: ODEModel, step: StepWriter) -> dict[str, Any]:
    equations, system, reader = model.equations, model.equations.system, model.equations.reader
    found = {
        "states": system.states,
        "rates": step.all(system.rates),
        "initial": step.all(system.initial),
        "parameters": system.parameters,
        "outputs": [[one.name, step(one.observed), step(one.value)] for one in system.outputs],
        "start": system.start,
        "clock": system.clock,
        **_written_forcing(system, step),
        "predictors": list(model.predictors),
        "columns": model.sources,
        "covariates": list(equations.covariates.items()),
        "held": equations.held,
        "runs": [{"number": code, **_written_forcing(run, step)} for code, run in equations.runs.items()],
    }
    if reader is not None:
        found["table"] = {
            "spellings": list(reader.spellings.items()),
            "triggers": list(reader.triggers.items()),
            "repeats": reader.repeats,
            "experiment": reader.experiment,
            "labels": reader.labels,
        }
    return found


def _written_forcing(run: System | Regimen, step: StepWriter) -> dict[str, Any]:
    return {
        "doses": [[dose.state, *step.all(dose.graphs), dose.row] for dose in run.doses],
        "inputs": [[one.column, one.held, one.times, one.values] for one in run.inputs],
    }


def read_equations(
    given: Mapping[str, Any], known: Mapping[str, Floats], outputs: Sequence[str] | None, step: StepReader
) -> ODEModel:
    """`known` has the predictors of the rows to bind, and `outputs` the output of each."""
    states = words(given["states"])
    forcing = _read_forcing(given, states, step)
    system = System(
        states,
        step.all(given["rates"]),
        step.all(given["initial"]),
        words(given["parameters"]),
        tuple(Output(word(name), step(observed), step(value)) for name, observed, value in given["outputs"]),
        real(given["start"]),
        word(given["clock"]),
        doses=forcing.doses,
        inputs=forcing.inputs,
    )
    # Compiled code runs these, and checks no position.
    require(len(set(states)) == len(states) == len(system.rates) == len(system.initial) > 0, "a state lacks its rate")
    allowed = {TIME, *states, *system.parameters, *(one.name for one in system.inputs)}
    require(set(names_in([*system.drivers, *(one.value for one in system.outputs)])) <= allowed, "a name is unknown")
    equations = Equations(system, _pairs(given["covariates"]), {n: real(v) for n, v in given["held"].items()})
    if (table := given.get("table")) is not None:
        triggers = {int(place): words(names) for place, names in table["triggers"]}
        spellings, experiment = _pairs(table["spellings"]), table["experiment"] and word(table["experiment"])
        reader = RunReader(system, spellings, triggers, words(table["repeats"]), experiment, words(table["labels"]))
        runs = {int(run["number"]): _read_forcing(run, states, step) for run in given["runs"]}
        written = [[(one.column, one.held) for one in run.inputs] for run in (forcing, *runs.values())]
        require(all(own == written[0] for own in written), "a run has other inputs than its system")
        equations = replace(equations, reader=reader, runs=runs)
    columns = {name: known[name] for name in words(given["predictors"])}
    count, labels = len(columns[system.clock]), [one.name for one in system.outputs]
    output = np.array([labels.index(name) for name in outputs] if outputs else [0] * count)
    model = ODEModel(equations, Samples(np.arange(count), output, columns, np.full(count, np.nan), ()))
    model.sources = words(given["columns"])
    return model


def _pairs(given: Any) -> dict[str, str]:
    return {word(name): word(column) for name, column in given}


def _read_forcing(given: Mapping[str, Any], states: Sequence[str], step: StepReader) -> Regimen:
    doses = tuple(
        Dose(word(state), step(amount), step(time), step(duration), int(row))
        for state, amount, time, duration, row in given["doses"]
    )
    inputs = tuple(
        Input(word(column), bool(held), reals(times, -1), reals(values, len(times)))
        for column, held, times, values in given["inputs"]
    )
    require(all(dose.state in states for dose in doses), "a dose goes into no state")
    require(all((np.diff(one.times) > 0).all() for one in inputs), "the times of an input are out of order")
    return Regimen(doses, inputs)
