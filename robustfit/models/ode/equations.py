"""A system with its runs, and what evaluates it in floats."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from intervals.arithmetic import Op
from intervals.expression import Node, Program, depending_on, topological
from intervals.ode import (
    Events,
    RightHandSide,
    System,
)
from robustfit.models.ode.courses import Course
from robustfit.models.ode.exponential import ExponentialIntegrator, has_exponential
from robustfit.models.ode.integrators import FunctionIntegrator, GraphIntegrator
from robustfit.models.ode.runs import Regimen, RunReader


@dataclass(frozen=True, eq=False)
class Equations:
    """A system, with what evaluates it in floats. Some of its parameters are covariates: columns of the data."""

    system: System
    covariates: Mapping[str, str] = field(default_factory=dict)
    """From a name in the system to the table's spelling."""
    held: Mapping[str, float] = field(default_factory=dict)
    function: RightHandSide | None = None
    """Takes the place of the system's rates where it could not be traced, for the reason in `refusal`."""
    refusal: str = ""
    reader: RunReader | None = None
    runs: Mapping[int, Regimen] = field(default_factory=dict)
    """By the number of their experiment. Without any, the system's own doses are all."""
    _solvers: dict[tuple[str, ...], _Integration] = field(default_factory=dict, init=False)
    _courses: dict[Any, Course] = field(default_factory=dict, init=False)

    @property
    def experiment(self) -> str | None:
        return None if self.reader is None else self.reader.experiment

    def with_meanings(self, meanings: Mapping[str, Node]) -> Equations:
        """Return the equations with graphs in place of some parameters, in the doses of every run too."""
        runs = {
            code: replace(run, doses=tuple(dose.given(meanings, self.system.start) for dose in run.doses))
            for code, run in self.runs.items()
        }
        return replace(self, system=self.system.fix(meanings), runs=runs)

    def course(self, run: Regimen, conditions: Mapping[str, float]) -> Course:
        """Return a run under some values of the covariates."""
        if not run.doses and not run.inputs and not self.system.doses:
            return _undisturbed(self.system)
        key = (run, *(conditions.items() if run.doses else ()))
        if key not in self._courses:
            doses = tuple(dose.given({**self.held, **conditions}, self.system.start) for dose in run.doses)
            self._courses[key] = Course(replace(self.system, doses=doses, inputs=run.inputs))
        return self._courses[key]

    @cached_property
    def free(self) -> tuple[str, ...]:
        known = {*self.covariates, *self.held, *(self.reader.spellings if self.reader else ())}
        return tuple(name for name in self.system.parameters if name not in known)

    @cached_property
    def driving(self) -> set[str]:
        """The parameters and covariates that move the states."""
        return {*self.system.dynamics().parameters, *(self.function.parameters if self.function else ())}

    @cached_property
    def differentiable(self) -> bool:
        """Whether the sensitivity equations hold. They miss the effect of moving a jump that is no event."""
        order = topological(Events(self.system, movable=True).rates)
        movable = depending_on(order, [*self.system.states, *self.free])
        return self.function is None and not any(node.op is Op.STEP and node in movable for node in order)

    def solver(self, varied: tuple[str, ...]) -> _Integration:
        """Return what computes the outputs, and their derivatives by some parameters."""
        if varied not in self._solvers:
            self._solvers[varied] = _solver(self.system, self.function, varied)
        return self._solvers[varied]


# Like its solver, it is shared by all the fits of a model.
_undisturbed = lru_cache(maxsize=16)(Course)


class _Integration(NamedTuple):
    integrator: ExponentialIntegrator | FunctionIntegrator | GraphIntegrator
    programs: list[Program]
    """For each output, its value and its derivatives."""
    states: tuple[str, ...]
    """What the integrator returns."""


# Groups, and fits repeated with other options, share one model, whose derivatives cost as much as a small fit.
@lru_cache(maxsize=16)
def _solver(system: System, function: RightHandSide | None, varied: tuple[str, ...]) -> _Integration:
    moving = [name for name in varied if name in system.dynamics().parameters]
    kind = ExponentialIntegrator if has_exponential(system) else GraphIntegrator
    integrator = FunctionIntegrator(system.dynamics(), function) if function else kind(system, moving)
    still = replace(system, states=())
    programs = [
        Program([o.value, *((system if p in moving else still).derivatives([o.value], p)[0] for p in varied)])
        for o in system.outputs
    ]
    return _Integration(integrator, programs, integrator.states)
