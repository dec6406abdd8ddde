"""An ODE system bound to its observations."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from intervals._support import Floats, InputError, Ints
from intervals.arithmetic import Op
from intervals.expression import ONE, ZERO, Node, Program, apply, named, names_in, substitute
from intervals.ode import (
    RANK,
    TIME,
    Reading,
    check_doses,
    natural_bounds,
    observer_of,
    private,
)
from intervals.results import EnclosureMethod
from robustfit.models.base import Model, Subset
from robustfit.models.differences import difference_jacobian
from robustfit.models.enclosures import RowEnclosures
from robustfit.models.graph_model import Equation
from robustfit.models.magnitudes import Magnitudes, typical_size
from robustfit.models.ode.courses import Course, SharedSolution
from robustfit.models.ode.equations import Equations
from robustfit.models.ode.integrators import PRECISION, SENSITIVITY_PRECISION
from robustfit.models.ode.rows import JoinedRows
from robustfit.models.ode.runs import Regimen, new_runs, split_runs

# With no more rows than this, it costs more to pick out a subset's times than to stop at them all.
_FEW_ROWS = 64

_Solve = Callable[[Mapping[str, Any], int, Course, Floats], Floats]


@dataclass(frozen=True)
class Samples:
    """The observed values, ordered by their row in the data and then by output."""

    rows: Ints
    output: Ints
    columns: Mapping[str, Floats]
    """The time, the covariates and the number of the experiment, by the table's names."""
    response: Floats
    raw: Sequence[Mapping[str, Floats]]
    """For each output, the columns on the left of its '~', for its own values only."""

    @classmethod
    def of(
        cls, columns: Mapping[str, Floats], rows: Sequence[Ints], responses: Sequence[Floats], raw: Sequence[Any]
    ) -> Samples:
        """Merge the rows and responses of each output, given whole columns."""
        merged = np.concatenate(rows)
        order = np.argsort(merged, kind="stable")
        output = np.repeat(np.arange(len(rows)), [len(own) for own in rows])[order]
        own = {name: values[merged[order]] for name, values in columns.items()}
        return cls(merged[order], output, own, np.concatenate(responses)[order], raw)


class ODEModel(Model):
    """Predictions by integration, and their derivatives by the sensitivity equations."""

    precision = 10 * PRECISION
    work = 0.0

    def __init__(self, equations: Equations, samples: Samples) -> None:
        self.equations, self.samples, self.names = equations, samples, equations.free
        self.response, self.rows, self.predictors = samples.response, samples.rows, samples.columns
        labels = [output.name for output in equations.system.outputs]
        self.response_name = ", ".join(labels)
        self.outputs = np.array(labels)[samples.output] if len(labels) > 1 else None
        self.effort = 0.02 if equations.function else 0.15
        readings = sum(named(private(index)) * output.value for index, output in enumerate(equations.system.outputs))
        passive = [name for name in self.names if name not in equations.driving]
        self.separable = tuple(self.names.index(name) for name in Equation.of(ZERO + readings, passive).separable)
        self._columns = {TIME: samples.columns[equations.system.clock]}
        self._columns |= {name: samples.columns[own] for name, own in equations.covariates.items()}
        self._all = np.arange(len(self.rows))
        if equations.reader is not None:
            self.optional = (*equations.reader.sources, *self._settled_by_experiment())
            self.levels = {equations.experiment: equations.reader.labels} if equations.experiment else {}
        self.solutions = self._shared_solutions()
        self._owners, self._moments = np.empty((2, len(self.rows)), dtype=np.intp)
        self._inputs = {measured.name: np.empty(len(self.rows)) for measured in equations.system.inputs}
        for index, (course, _, members, _, moments) in enumerate(self.solutions):
            self._owners[members], self._moments[members] = index, moments
            for measured in course.system.inputs:
                self._inputs[measured.name][members] = measured.at(self._columns[TIME][members])

    @property
    def slope_precision(self) -> float:
        return SENSITIVITY_PRECISION if self.equations.differentiable else self.precision ** (2 / 3)

    def predict(self, params: Floats, subset: Subset = None) -> Floats:
        return self._evaluate(params, subset, ())[..., 0]

    def linearise(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        if not self.equations.differentiable:
            return self._by_differences(params, subset)
        found = self._evaluate(params, subset, self.names)
        values, slopes = found[..., 0], found[..., 1:]
        if len(lost := np.flatnonzero(np.isnan(found).any(axis=(1, 2)))):
            # A sensitivity equation can be undefined where the states' own are not, as that of sqrt(x) is at 0.
            values[lost] = self.predict(params[lost], _of_members(subset, lost))
            if len(lost := lost[np.isfinite(values[lost]).all(axis=1)]):
                slopes[lost] = self._by_differences(params[lost], _of_members(subset, lost))[1]
        return values, slopes

    def basis(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        found = self._evaluate(params, subset, tuple(self.names[j] for j in self.separable))
        return found[..., 0], found[..., 1:]

    def at(self, columns: Mapping[str, np.ndarray]) -> Model:
        """Rows that give doses or inputs of their own replace those of their experiment."""
        equations, system = self.equations, self.equations.system
        if equations.reader is not None:
            runs, columns = new_runs(equations.reader, equations.runs, self.predictors, columns)
            equations = replace(equations, runs=runs)
        columns = {name: columns[name] for name in self.predictors}
        rows = np.flatnonzero(np.all([np.isfinite(values) for values in columns.values()], axis=0))
        system.check_times(columns[system.clock][rows], rows)
        count = len(system.outputs)
        return ODEModel(equations, Samples.of(columns, [rows] * count, [np.full(len(rows), np.nan)] * count, ()))

    def breaks(self, params: Floats, rows: Ints) -> Floats:
        """The start if anything is done to the system, and the times at which doses and inputs begin, end or turn."""
        systems = [self.solutions[index].course.system for index in np.unique(self._owners[rows])]
        ends = [time for own in systems for dose in own.doses for time in (dose.time, dose.time + dose.duration)]
        times = [*Program(ends)(dict(zip(self.names, params, strict=True)))]
        times += [time for own in systems for measured in own.inputs for time in measured.times]
        start = self.equations.system.start
        return np.unique([start, *(time for time in times if time >= start)] if times else [])

    def natural_bounds(self) -> dict[str, tuple[float, float]]:
        courses = dict.fromkeys(solution.course for solution in self.solutions)
        doses = tuple(dose for course in courses for dose in course.system.doses)
        return natural_bounds(replace(self.equations.system, doses=doses))

    def check_box(self, box: Mapping[str, tuple[float, float]]) -> None:
        for course in dict.fromkeys(solution.course for solution in self.solutions):
            check_doses(course.system, box)

    def fix(self, values: Mapping[str, float]) -> Model:
        model = ODEModel(replace(self.equations, held={**self.equations.held, **values}), self.samples)
        model.sources, model.notes, model.unobserved = self.sources, self.notes, self.unobserved
        return model if values else self

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Sizes at which each state changes noticeably over the data, and each output is as large as its column."""
        system, span = (
            self.equations.system.fix(self.equations.held),
            self._columns[TIME].max() - self.equations.system.start,
        )
        ratios = [rate * (span or 1.0) / named(x) for x, rate in zip(system.states, system.rates, strict=True)]
        ratios += [
            first / named(x) for x, first in zip(system.states, system.initial, strict=True) if first is not ZERO
        ]
        ratios += [
            o.value / typical_size(self.response[self.samples.output == i]) for i, o in enumerate(system.outputs)
        ]
        ratios += self._sizes_of_doses()
        # `Magnitudes` makes the argument of any function about 1.
        balanced = math.prod((apply(Op.TANH, ratio) for ratio in ratios), start=ONE)
        sizes = Magnitudes(
            balanced, [*self.names, *system.states], self._columns | self._inputs, np.ones(len(self.rows))
        )
        return np.abs(sizes.draw(rng, count)[:, : len(self.names)])

    def _sizes_of_doses(self) -> list[Node]:
        """Ratios that are about 1: of an amount to its state, and of a lag or a duration to the wait for a reading."""
        if not (solution := next((own for own in self.solutions if own.course.system.doses), None)):
            return []
        ratios = []
        for dose in {dose.place: dose for dose in reversed(solution.course.system.doses)}.values():
            (due,) = substitute([dose.time], dict.fromkeys(self.names, 0))
            due = due if due.op is Op.CONSTANT else ZERO
            waits = solution.stops[0] - float(due.value)
            wait = float(waits[waits > 0][:3].max(initial=0.0)) or 1.0
            delays = [delay / wait for delay in (dose.time - due, dose.duration) if names_in([delay])]
            ratios += [dose.amount / named(dose.state), *delays]
        return ratios

    def rough(self, tolerance: float) -> Model:
        from robustfit.models.ode.rough import rough

        return rough(self, tolerance)

    def enclosures(self, method: str = "auto") -> RowEnclosures:
        if self.equations.function is not None:
            raise InputError(f"A proof needs the equations themselves. {self.equations.refusal}")
        observers, members = [], []
        for experiment in self.solutions:
            system = experiment.course.system.fix({**self.equations.held, **experiment.conditions})
            readings = []
            for index, (output, raw) in enumerate(zip(system.outputs, self.samples.raw, strict=True)):
                own = np.flatnonzero(self.samples.output == index)
                if (chosen := np.isin(own, experiment.members)).any():
                    # An observed column may bear the name of a state.
                    (observed,) = substitute([output.observed], {name: named(private(name)) for name in raw})
                    columns = {name: values[own[chosen]] for name, values in self._columns.items()}
                    columns |= {private(name): values[chosen] for name, values in raw.items()}
                    if system.doses:
                        columns[RANK] = experiment.stops[1, self._moments[own[chosen]]]
                    readings.append(Reading(observed - output.value, columns))
                    members.append(own[chosen])
            observers.append(
                observer_of(replace(system, parameters=self.names), readings, EnclosureMethod.named(method))
            )
        return JoinedRows(observers, np.concatenate(members))

    def _by_differences(self, params: Floats, subset: Subset) -> tuple[Floats, Floats]:
        def predict(points: Floats, members: Ints) -> Floats:
            return self.predict(points, _of_members(subset, members))

        values = self.predict(params, subset)
        return values, difference_jacobian(predict, params, values, self.precision)

    def _settled_by_experiment(self) -> list[str]:
        """The predictors that new rows may leave out, if they are all of one run or name one that was fitted."""
        return [name for name in self.predictors if name != self.equations.system.clock and self.equations.experiment]

    def _shared_solutions(self) -> list[SharedSolution]:
        equations, times = self.equations, self._columns[TIME]
        names = [name for name in equations.covariates if name in equations.driving]
        codes = self.predictors[equations.experiment] if equations.experiment else np.zeros(len(times))
        settings, group = np.zeros((min(len(times), 1), 1)), np.zeros(len(times), dtype=np.intp)
        if names or equations.experiment:
            table = np.column_stack([codes, *(self._columns[name] for name in names)])
            settings, group = np.unique(table, axis=0, return_inverse=True)
        solutions, only = [], Regimen(equations.system.doses)
        for (code, *setting), members in zip(
            settings.tolist(), split_runs(group.ravel(), self._all).values(), strict=True
        ):
            run, conditions = equations.runs.get(int(code), only), dict(zip(names, setting, strict=True))
            if equations.reader is not None:
                equations.reader.check_inputs(run, int(code), times[members], self.rows[members])
            ranks = self.rows[members].astype(float) if run.ranked else np.full(len(members), np.inf)
            course = equations.course(run, conditions)
            solutions.append(SharedSolution.of(course, conditions, members, times[members], ranks))
        return solutions

    def _solutions_of(self, rows: Ints) -> list[SharedSolution]:
        """Return the solutions of some observed values; `members` are positions among them."""
        parts = split_runs(self._owners[rows], np.arange(len(rows)))
        return [self.solutions[index].part(members, self._moments[rows[members]]) for index, members in parts.items()]

    def _evaluate(self, params: Floats, subset: Subset, varied: tuple[str, ...], solve: _Solve | None = None) -> Floats:
        """Return (k, m, 1 + varied): the predictions, and their derivatives. `solve` replaces the integrator."""
        few = len(self._all) <= _FEW_ROWS and self.equations.experiment is None
        rows = self._all if subset is None or few else np.unique(subset)
        integrator, programs, names = self.equations.solver(varied)
        values = {**self.equations.held, **dict(zip(self.names, params.T, strict=True))}
        states = np.empty((len(params), len(rows), len(names)))
        for course, conditions, members, stops, moments in (
            self.solutions if rows is self._all else self._solutions_of(rows)
        ):
            states[:, members] = (solve or integrator)({**values, **conditions}, len(params), course, stops)[:, moments]
        values |= dict(zip(self.names, params.T[:, :, None], strict=True))
        found = np.empty((len(params), len(rows), 1 + len(varied)))
        for index, program in enumerate(programs):
            own = slice(None) if len(programs) == 1 else np.flatnonzero(self.samples.output[rows] == index)
            known = {name: column[rows[own]] for name, column in (self._columns | self._inputs).items()}
            known |= dict(zip(names, states[:, own].transpose(2, 0, 1), strict=True))
            for place, part in enumerate(program(values | known)):
                found[:, own, place] = part
        if subset is None:
            return found
        places = subset if rows is self._all else np.searchsorted(rows, subset)
        return found[:, places] if places.ndim == 1 else found[np.arange(len(params))[:, None], places]


def _of_members(subset: Subset, members: Ints) -> Subset:
    return subset if subset is None or subset.ndim == 1 else subset[members]
