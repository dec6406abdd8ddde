"""Which rows of a fit are outliers, and which of those are clear. Each answer is worked out when it is first needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intervals._support import Bools, Floats, Ints, read_only
from robustfit.estimators.lone_rows import amply_determined
from robustfit.estimators.noise_fitting import Weighing
from robustfit.estimators.results import Estimate, Options
from robustfit.inference import significance
from robustfit.inference.disagreements import Disagreement, disagreements, within_groups
from robustfit.inference.jacobian import Factors, factorised_at
from robustfit.inference.noise_doubt import as_normal, chances_with_doubt
from robustfit.inference.rounding import in_steps
from robustfit.models.grouped import by_groups
from robustfit.problem import Problem
from robustfit.solvers.linear import Factorisation

_ONE_STEP = 1.5


@dataclass(frozen=True, eq=False)
class Verdicts:
    problem: Problem
    estimate: Estimate
    options: Options
    fdr: float | None = None
    """The false discovery rate that flags rows in place of the options' cutoff."""
    outputs: Ints | None = None
    """Numbers that set rows apart which have a scale of their own."""
    weighing: Weighing | None = None

    @cached_property
    def factors(self) -> Factors:
        """Of the Jacobian of the fit by which rows are judged. For `lms` and `lts`, that is the refit."""
        return factorised_at(self.problem, (self.estimate.reweighted or self.estimate).params)

    @cached_property
    def silent(self) -> Bools | None:
        """The rows on a floor that the curve reaches, which show nothing of the noise."""
        floor = self.estimate.floor
        return None if floor is None else floor & self.estimate.kept

    @cached_property
    def _steps(self) -> Floats | None:
        """For an exact fit to rounded data, the residuals in steps."""
        estimate = self.estimate
        return in_steps(self.problem, (estimate.reweighted or estimate).residuals) if estimate.scale == 0 else None

    @property
    def _scaled(self) -> Floats:
        return self.estimate.standardised if self._steps is None else self._steps

    @cached_property
    def p_values(self) -> Floats:
        if self.estimate.misled:
            return np.ones(self.problem.n)
        scaled, model = self._scaled, self.problem.model
        if self.weighing is not None and self._steps is None:
            errors = self.problem.noise.unweigh((self.estimate.reweighted or self.estimate).residuals)
            scaled = as_normal(self.weighing, model, errors, scaled)
        chances = significance.p_values(
            self.factors.basis,
            scaled,
            resistant=self.options.method.resistant,
            known_scale=self.options.scale is not None,
            outputs=self.outputs,
            silent=self.silent,
        )
        if self.weighing is not None:
            chances = chances_with_doubt(self.weighing, model, chances, max(len(scaled) - self.factors.rank - 1, 1))
        return chances if self._steps is None else np.where(np.abs(self._steps) < _ONE_STEP, 1.0, chances)

    @cached_property
    def flagged(self) -> Bools:
        if self.fdr is None:
            return read_only(np.abs(self.estimate.standardised) > self.options.cutoff)
        return read_only(significance.discoveries(self.p_values, self.fdr))

    @cached_property
    def clear(self) -> Bools:
        """The flagged rows that chance does not explain, and that other rows outvote."""
        if not self.flagged.any():
            return self.flagged
        return self.flagged & significance.discoveries(self.p_values, significance.CLEAR_RATE) & ~self._disputed

    @cached_property
    def unjudged(self) -> Bools:
        """The flagged rows that are not clear for another reason than chance: a disagreement, or a misled fit."""
        if self.estimate.misled or not self.flagged.any():
            return self.flagged
        return self.flagged & self._disputed

    @property
    def _disputed(self) -> Bools:
        disputed = np.zeros(self.problem.n, dtype=bool)
        for disagreement in self.disagreements:
            disputed[disagreement.rows] = True
        return disputed

    @cached_property
    def disagreements(self) -> list[Disagreement]:
        """The effects of a linear model, or the parameters of a group, that rows decide one against one."""
        estimate, kept = self.estimate, np.abs(self.estimate.standardised) <= significance.ORDINARY
        if not self.options.method.resistant:
            return []
        if self.problem.design is None:
            return (
                within_groups(self.problem, estimate.reweighted or estimate, self.trusted)
                if by_groups(self.problem.model)
                else []
            )
        assert isinstance(self.factors, Factorisation)
        # The first test spares most fits their p-values.
        if amply_determined(self.factors.basis.T, kept) or amply_determined(self.factors.basis.T, self.trusted):
            return []
        return disagreements(self.problem, (estimate.reweighted or estimate).residuals, self.trusted)

    @cached_property
    def trusted(self) -> Bools:
        """The rows that errors rest on, whatever the cutoff."""
        if not self.options.method.resistant:
            return np.ones(self.problem.n, dtype=bool)
        return significance.trusted_rows(self.p_values, self._scaled)

    @cached_property
    def cutoff(self) -> float:
        """A size of the scaled residual that all flagged rows exceed, and as few of the others as can be."""
        if self.fdr is None:
            return self.options.cutoff
        from scipy.special import stdtrit

        sizes, dof = np.abs(self.estimate.standardised), max(self.problem.n - self.problem.parameters.freedom, 1)
        usual = float(-stdtrit(dof, self.fdr * max(self.flagged.sum(), 1) / len(sizes) / 2))
        above = float(sizes[self.flagged].min(initial=np.inf))
        below = float(sizes[sizes < above].max(initial=0.0))
        if below < usual < above:
            return usual
        return min(1.05 * below if usual <= below else np.inf, (below + above) / 2)

    @property
    def row_cutoffs(self) -> Floats | float:
        """The cutoffs that give exactly the flagged rows."""
        spared = ~self.flagged & (np.abs(self.estimate.standardised) > self.cutoff)
        return np.where(spared, np.inf, self.cutoff) if spared.any() else self.cutoff
