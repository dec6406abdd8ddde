"""The weighted, bounded problem that solvers, estimators and proofs see."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from intervals._support import Floats
from robustfit.models.base import Model, Subset, take
from robustfit.models.interruption import check_time, witness
from robustfit.problem.noise import Noise
from robustfit.problem.parameters import Parameters

#: Residuals on fewer rows than this say little about the others.
_TELLING_ROWS = 200


@dataclass(frozen=True, eq=False)
class Problem:
    """A model in its free parameters, with their bounds and start, and the noise of its rows.

    A residual is the response minus the prediction, weighed by the noise. A Jacobian holds the derivatives of the
    weighted *predictions*, so that it plays the part of a design: residuals(p + d) ≈ residuals(p) - jacobian @ d.
    Shapes and subsets are as for `Model`. At a point that misses a constraint, every residual is NaN.
    """

    model: Model
    parameters: Parameters
    noise: Noise = field(default_factory=Noise)

    @classmethod
    def of(cls, model: Model) -> Problem:
        """Return the unweighted, unbounded problem with no start."""
        return cls(model, Parameters.of(model.names))

    def starting_at(self, start: Floats) -> Problem:
        return replace(self, parameters=self.parameters.starting_at(start))

    def with_response(self, response: Floats) -> Problem:
        """Return the problem of fitting other values in the same rows. It is not for proofs."""
        model = copy.copy(self.model)
        model.response = response
        return replace(self, model=model)

    def uncorrelated(self) -> Problem:
        """Return the problem with independent errors, whose rows can be taken apart."""
        return replace(self, noise=self.noise.independent)

    @property
    def n(self) -> int:
        return len(self.model.response)

    @property
    def p(self) -> int:
        return len(self.model.names)

    @cached_property
    def design(self) -> Floats | None:
        """For a linear model, the weighted design, so that the residuals are `target - design @ params`."""
        linear, constraints = self.model.linear, self.parameters.constraints
        # Along a curved constraint even a linear model has several minima, and needs the searches that a curve gets.
        return (
            None if linear is None or (constraints and constraints.curved) else self.noise.weigh_columns(linear.design)
        )

    @cached_property
    def target(self) -> Floats:
        """The weighted response, less the part of a linear model that no parameter multiplies."""
        linear = self.model.linear
        return self.weighted_response if linear is None else self.noise.weigh(self.model.response - linear.offset)

    @cached_property
    def weighted_response(self) -> Floats:
        return self.noise.weigh(self.model.response)

    def canonical(self, params: Floats) -> Floats:
        """As `Model.canonical`, unless a start or bounds say which parameter is which."""
        return params if self.parameters.bounded or self.parameters.started.any() else self.model.canonical(params)

    def residuals(self, params: Floats, subset: Subset = None) -> Floats:
        """Return the weighted residuals, with shape (k, m)."""
        with np.errstate(all="ignore"):
            return self.residuals_of(params, self.model.predict(params, subset), subset)

    def linearise(self, params: Floats, subset: Subset = None, separable: bool = False) -> tuple[Floats, Floats]:
        """Return the weighted residuals and Jacobian, with shapes (k, m) and (k, m, p), or only its separable part."""
        with np.errstate(all="ignore"):
            predictions, jacobian = (self.model.basis if separable else self.model.linearise)(params, subset)
            return self.residuals_of(params, predictions, subset), self.noise.weigh_columns(jacobian, subset)

    def residuals_of(self, params: Floats, predictions: Floats, subset: Subset) -> Floats:
        """Return the weighted residuals, given the predictions at these points."""
        residuals = self.noise.weigh(take(self.model.response, subset) - predictions, subset)
        if (constraints := self.parameters.constraints) is not None:
            residuals = np.where(constraints.met(params)[:, None], residuals, np.nan)
        if subset is None or (subset.ndim == 1 and len(subset) >= min(self.n, _TELLING_ROWS)):
            witness(params, residuals, whole=residuals.shape[1] == self.n)
        else:
            check_time()
        return residuals
