"""The part of a `Fit` that asks `inference/` for its outliers, its errors and its statistics."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from intervals._support import Bools, Floats, FrozenDict, read_only
from robustfit.api.fit_record import FitRecord
from robustfit.costs import Method
from robustfit.estimators.outputs import divided, output_codes
from robustfit.inference import block_covariance, covariance
from robustfit.inference.advice import active_constraints
from robustfit.inference.covariance import Covariance, Uncertainty
from robustfit.inference.diagnostics import Diagnostics, diagnose
from robustfit.inference.jacobian import Factors, factorised_at
from robustfit.inference.statistics import statistics
from robustfit.inference.verdicts import Verdicts
from robustfit.solvers.arrow import ArrowFactors

# With more parameters by group than this, `statistics` holds no correlations, nor the JSON `cov`.
_MOST_CORRELATED = 200


class FitInference(FitRecord):
    """Each answer is worked out when it is first asked for, and kept."""

    @cached_property
    def _verdicts(self) -> Verdicts:
        task = self._task
        outputs = None if task.noise_ratios is None else output_codes(task.problem.model)
        return Verdicts(task.working, self._estimate, task.options.estimation, task.options.fdr, outputs, task.weighing)

    @cached_property
    def cutoff(self) -> float:
        """A row is an outlier when |residual| / scale exceeds this.

        Under `fdr` the data decide it, and a remote row may exceed it unflagged, as its prediction is uncertain.
        """
        return self._verdicts.cutoff

    @cached_property
    def flagged(self) -> Bools:
        """For each row used, whether it is an outlier."""
        return self._verdicts.flagged

    @cached_property
    def _clear(self) -> Bools:
        return self._verdicts.clear

    @cached_property
    def _unjudged(self) -> Bools:
        # Least squares judges every row, and a batch of such fits has no verdicts at hand.
        return self._verdicts.unjudged if self.method.resistant else np.zeros(self.n, dtype=bool)

    @property
    def outliers(self) -> list[int]:
        """The 0-based positions of the outliers in the data as given. The list is a copy."""
        return sorted(set(self.rows[self.flagged].tolist()))

    @property
    def clear_outliers(self) -> list[int]:
        """Those of the `outliers` that chance does not explain, at a false discovery rate of 1%."""
        return sorted(set(self.rows[self._clear].tolist()))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """For each row used: its scaled residual, weight, leverage, robust distance, kind and p-value."""
        return diagnose(self._verdicts)

    @cached_property
    def _factors(self) -> Factors:
        problem, found = self._task.working, self._estimate
        same = found.reweighted is None or problem.design is not None
        return self._verdicts.factors if same else factorised_at(problem, found.params)

    @property
    def _request(self) -> covariance.Request:
        options, verdicts = self._task.options, self._verdicts
        request = covariance.Request(options.estimation, options.absolute_sigma, options.bootstrap)
        if options.covariance is not Covariance.CORRECTED or self.method is Method.LS:
            return request
        shifts = tuple(disagreement.shift for disagreement in verdicts.disagreements)
        request = request._replace(trusted=verdicts.trusted, shifts=shifts)
        return request._replace(outputs=verdicts.outputs, silent=verdicts.silent)

    @property
    def _kind_of_covariance(self) -> Any:
        return block_covariance if isinstance(self._factors, ArrowFactors) else covariance

    @cached_property
    def _plain(self) -> Uncertainty:
        """That of least squares on all rows at this fit's scale, which needs no bootstrap."""
        options, kind = self._task.options, self._kind_of_covariance
        found = kind.plain_uncertainty(self._factors, self._estimate, options.estimation, options.absolute_sigma)
        return self._for_user(found)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return self._for_user(self._kind_of_covariance.uncertainty(self._factors, self._estimate, self._request))

    def _for_user(self, found: Uncertainty) -> Uncertainty:
        """Map the uncertainty of the working parameters to all of the user's, among which fixed ones have none."""
        task = self._task
        if isinstance(found.factors, ArrowFactors):
            return replace(found, embedding=task.problem.parameters.is_free * 1.0)
        change = np.eye(task.problem.p) if task.centring is None else task.centring.matrix
        embedding = np.zeros((len(task.names), task.problem.p))
        embedding[task.problem.parameters.is_free] = change
        return replace(found, embedding=embedding)

    @cached_property
    def stderr(self) -> FrozenDict[str, float]:
        """Standard errors: 0 for a fixed parameter, and NaN, with a warning, where the data cannot give one."""
        return self._named(self._uncertainty.stderr)

    @cached_property
    def cov(self) -> Floats:
        """The covariance matrix of `params`, in their order."""
        return read_only(self._uncertainty.covariance)

    @property
    def active_constraints(self) -> tuple[str, ...]:
        """The inequalities on which the fit lies. The standard errors allow for equations, but not for these."""
        return active_constraints(self._task.working, self._estimate, self._plain) if self.constraints else ()

    @property
    def _is_vast(self) -> bool:
        return isinstance(self._factors, ArrowFactors) and len(self.params) > _MOST_CORRELATED

    @cached_property
    def statistics(self) -> FrozenDict[str, Any]:
        """Measures of the fit's quality, over all the rows used. None stands for one that is undefined."""
        found, ratios = self._estimate, self._task.noise_ratios
        # A model of the noise weighs the rows as sigma does.
        problem = self._task.problem if self._task.weighing is None else divided(self._task.problem, ratios)
        if ratios is not None and self._task.weighing is None:
            found = replace(found, residuals=found.residuals * ratios)
        correlation = None if self._is_vast else self._uncertainty.correlation
        has_chi2 = (
            self._task.problem.noise.sigma is not None
            if self._task.weighing is None
            else self._task.options.absolute_sigma
        )
        return statistics(problem, found, self.residuals, self._plain, correlation, has_chi2=has_chi2)

    @cached_property
    def reweighted(self) -> FrozenDict[str, Any] | None:
        """For `lms` and `lts`, the `params`, `stderr`, `scale` and `n` of least squares on the rows that were kept."""
        refit = self._estimate.reweighted
        if refit is None:
            return None
        if isinstance(factors := self._verdicts.factors, ArrowFactors):
            found = block_covariance.uncertainty(factors, self._estimate, self._request, refit=True)
        else:
            found = covariance.reweighted_uncertainty(self._task.working, self._estimate, self._request)
        found = self._for_user(found)
        params = FrozenDict(self._task.reported(refit.params))
        return FrozenDict(params=params, stderr=self._named(found.stderr), scale=self.scale, n=int(refit.kept.sum()))

    def _named(self, values: Floats) -> FrozenDict[str, float]:
        return FrozenDict(zip(self._task.names, values.tolist(), strict=True))
