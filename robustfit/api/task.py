"""What one fit was asked to do: its problem and its options, checked against each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from intervals._support import Floats, InputError, Ints
from robustfit.api.options import FitOptions, check_rows
from robustfit.costs import Method
from robustfit.estimators.noise_fitting import Weighing
from robustfit.estimators.outputs import divided
from robustfit.models.centring import Centring, centre
from robustfit.problem import Binding, Problem, Specification
from robustfit.problem.event_rows import Unobserved
from robustfit.problem.noise_models import NoiseKind, read_kinds
from robustfit.problem.quantities import Quantities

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
    quantities: Quantities
    centring: Centring | None = None
    noise_ratios: Floats | None = None
    """Where each output has its own scale, or the noise a model: each value's noise over the fit's scale."""
    weighing: Weighing | None = None
    """The model of the noise that gave the ratios."""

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
        task = cls(
            binding.specification, options, problem, warnings, binding.dropped, binding.unobserved, binding.quantities
        )
        kinds = set((task.noise_kinds or {}).values()) - {NoiseKind.CONSTANT}
        if kinds and problem.noise.correlated:
            raise InputError("A covariance matrix describes the errors in full. Give either it or noise, not both.")
        if task.has_given_scale and (shaped := [f"'{kind}'" for kind in sorted(kinds) if kind.has_shape]):
            raise InputError(
                f"The noise {shaped[0]} has parameters to estimate, so its scale cannot be held by scale or "
                "absolute_sigma. Leave those out; or if the noise is known, give it for each row as sigma."
            )
        if options.absolute_sigma and problem.noise.uniform and kinds != {NoiseKind.POISSON}:
            return replace(task, warnings=(*warnings, _NOISE_OF_ONE))
        return task

    @property
    def noise_kinds(self) -> dict[str, NoiseKind] | None:
        """The kind of each output's noise, if the user named any."""
        given = self.specification.noise
        return None if given is None else read_kinds(given, self.problem.model)

    @property
    def has_given_scale(self) -> bool:
        return self.options.estimation.scale is not None or self.options.absolute_sigma

    def under(self, weighing: Weighing) -> Task:
        return replace(self, noise_ratios=weighing.ratios, weighing=weighing)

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
