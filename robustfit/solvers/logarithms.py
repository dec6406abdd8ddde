"""Descend in the logarithms of the parameters whose positive bounds span decades.

Such a parameter has to move by factors, and where it is tiny or huge it has hardly any effect. A step that is limited
by its effect would throw it against a bound; one that is limited to a factor does not.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.models.base import Subset
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.descent import descend
from robustfit.solvers.quadratic import Quadratic
from robustfit.solvers.solution import Iterate, Settings, Solution
from robustfit.solvers.step_rules import Projection

_WIDE = 999.0
#: No step changes the logarithms by more than this.
_LONGEST = 4.0


def spanning_decades(problem: Problem) -> Bools:
    """Mark the parameters that are searched in logarithms. Those that enter linearly are solved for instead.

    A constraint is written in its parameters' own values, so they keep those.
    """
    lower, upper = problem.parameters.lower, problem.parameters.upper
    wide = (lower > 0) & (upper / _WIDE > lower) & np.isfinite(upper)
    wide[list(problem.model.separable)] = False
    constraints = problem.parameters.constraints
    return wide if constraints is None else wide & ~constraints.involved


@dataclass(frozen=True, eq=False)
class _InLogarithms(Problem):
    """Takes points whose wide parameters are logarithms. The bounds stay as they were given."""

    @cached_property
    def wide(self) -> Bools:
        return spanning_decades(self)

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        return self.point(self.parameters.lower), self.point(self.parameters.upper)

    def point(self, params: Floats) -> Floats:
        return np.where(self.wide, np.log(params), params)

    def params(self, point: Floats) -> Floats:
        inside, (lowest, highest) = np.where(self.wide, np.exp(point), point), self.ends
        lower, upper = self.parameters.lower, self.parameters.upper
        return np.where(point <= lowest, lower, np.where(point >= highest, upper, inside))

    def residuals(self, params: Floats, subset: Subset = None) -> Floats:
        return super().residuals(self.params(params), subset)

    def linearise(self, params: Floats, subset: Subset = None, separable: bool = False) -> tuple[Floats, Floats]:
        residuals, jacobian = super().linearise(params := self.params(params), subset, separable)
        return residuals, jacobian if separable else jacobian * np.where(self.wide, params, 1.0)[:, None]


class _ByFactors(Projection):
    """The radius is a distance in the logarithms. Other parameters go as far if they change the fit as much."""

    def __init__(self, local: Quadratic, separable: tuple[int, ...], wide: Bools) -> None:
        super().__init__(local, separable)
        self.wide, self.size = wide, np.ones(len(local.rss))

    def weights(self, local: Quadratic, members: Ints) -> Floats:
        ranges = np.maximum(local.above - local.below, 1e-300)
        others = super().weights(local, members) / np.sqrt(np.clip(local.rss, 1e-300, 1e300))[:, None]
        within = np.maximum(others, _LONGEST / ranges)
        within[:, self.linear] = others[:, self.linear]
        return np.where(self.wide, 1 / local.lengths, within)

    def adapt(self, local: Quadratic, step: Floats, success: Floats, members: Ints) -> None:
        super().adapt(local, step, success, members)
        self.size[members] = np.minimum(self.size[members], _LONGEST)


def descend_by_factors(batch: Batch, starts: Floats, settings: Settings) -> Solution:
    """Descend by variable projection, with the wide parameters in logarithms."""
    problem = _InLogarithms(*(getattr(batch.problem, part.name) for part in fields(Problem)))
    batch = replace(batch, problem=problem, lower=problem.point(batch.lower), upper=problem.point(batch.upper))
    rule = partial(_ByFactors, separable=problem.model.separable, wide=problem.wide)
    found = descend(batch, problem.point(starts), rule, settings)
    history = tuple(Iterate(problem.params(step.params), step.rss) for step in found.history)
    return replace(found, params=problem.parameters.clip(problem.params(found.params)), history=history)
