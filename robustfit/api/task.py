"""What one fit was asked to do: its problem and its options, checked against each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from intervals._support import Floats, InputError, Ints
from robustfit.api.options import FitOptions, check_rows
from robustfit.costs import Method
from robustfit.estimators.outputs import divided
from robustfit.models.centring import Centring, centre
from robustfit.problem import Binding, Problem, Specification
from robustfit.problem.event_rows import Unobserved

_NOISE_OF_ONE = (
    "absolute_sigma was given without sigma, so the standard errors assume noise of exactly 1 in every row, "
    "whatever the residuals show. Give sigma, or leave out absolute_sigma."
)


@dataclass(frozen=True, eq=False)
class Task:
    specification: Specification
    options: FitOptions
    problem: Problem
    """In the user's own free parameters."""
    warnings: tuple[str, ...]
    dropped: Ints
    """The rows that were left out, for a missing value or a weight of zero."""
    unobserved: Unobserved
    centring: Centring | None = None
    noise_ratios: Floats | None = None
    """Where each output has its own scale: for each value, that scale over the first output's."""

    @classmethod
    def of(cls, binding: Binding, options: FitOptions) -> Task:
        problem, warnings = binding.problem, binding.warnings
        if problem.noise.correlated and (
            options.estimation.method is not Method.LS or problem.model.outputs is not None
        ):
            raise InputError(
                "A covariance matrix needs method='ls' and one output, since it mixes each outlier into the other "
                "rows. For a robust fit, give one sigma for each row."
            )
        problem.parameters.require_met()
        check_rows(options, problem.n, problem.parameters.freedom, len(binding.dropped))
        if options.absolute_sigma and problem.noise.uniform:
            warnings += (_NOISE_OF_ONE,)
        return cls(binding.specification, options, problem, warnings, binding.dropped, binding.unobserved)

    @property
    def names(self) -> tuple[str, ...]:
        """All the parameters, the fixed ones too."""
        return self.problem.parameters.names

    @cached_property
    def working(self) -> Problem:
        """The problem that is solved. Its parameters are the user's unless the task was `centred`."""
        problem = divided(self.problem, self.noise_ratios)
        return problem if self.centring is None else replace(problem, model=self.centring.model)

    def centred(self) -> Task:
        """Return the task with any polynomial in a far-off column written about that column's middle."""
        return self if self.problem.parameters.bounded else replace(self, centring=centre(self.problem.model))

    def reported(self, params: Floats) -> dict[str, float]:
        """Name the values of all the user's parameters at a point of the working problem."""
        return self.problem.parameters.named(params if self.centring is None else self.centring.restore(params))
