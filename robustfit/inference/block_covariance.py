"""The covariance of a fit with very many groups, without its matrix.

It follows `covariance`, but for one simplification: a method's own covariance is taken as a multiple of that of least
squares. So all that is kept is the factorised Jacobian, that multiple, and a few changes of the parameters.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from intervals._support import Bools, Floats
from robustfit.costs import HighBreakdown, LossSum, Squares
from robustfit.estimators.results import Estimate, Options
from robustfit.inference import covariance
from robustfit.inference.bootstrap import bootstrap_covariance
from robustfit.inference.covariance import Request, Uncertainty
from robustfit.solvers.arrow import Arrow, ArrowFactors
from robustfit.solvers.linear import factorise
from robustfit.solvers.quadratic import lengths

# A bootstrap refits groups with about so many parameters.
_RESAMPLED = 16


@dataclass(frozen=True, eq=False)
class BlockUncertainty(Uncertainty):
    """The covariance of the parameters is noise² · (multiple · (XᵀX)⁻¹ + root · rootᵀ).

    The `embedding` marks the reported parameters that are the problem's.
    """

    factors: ArrowFactors  # type: ignore[assignment]
    multiple: float = 1.0

    def _reported(self, matrix: np.ndarray) -> np.ndarray:
        if self.embedding is None:
            return matrix
        found = np.zeros((len(self.embedding), *matrix.shape[1:]), dtype=matrix.dtype)
        found[self.embedding > 0] = matrix
        return found

    @cached_property
    def inseparable(self) -> Bools:
        return self._reported(self.factors.inseparable)

    @cached_property
    def stderr(self) -> Floats:
        spread = np.hypot(np.sqrt(self.multiple) * self.factors.unit_errors, lengths(self.root))
        return np.where(self.inseparable, np.nan, self.noise * self._reported(spread))

    @cached_property
    def _spread(self) -> Floats:
        own = np.sqrt(self.multiple) * self.factors.transform.dense() * self.factors.units[:, None]
        return np.where(self.inseparable[:, None], np.nan, self._reported(np.hstack([own, self.root])))

    def of_predictions(self, jacobian: Arrow) -> Floats:  # type: ignore[override]
        design = self.factors.design
        # New rows have a group more, for those without a label, whose slopes are NaN.
        rows = replace(jacobian, group=np.minimum(jacobian.group, design.own.shape[1] - 1), own=design.own)
        squares = self.multiple * self.factors.whiten(rows).row_squares + sum((rows @ one) ** 2 for one in self.root.T)
        return np.where(self.factors.undecided(rows), np.inf, self.noise * np.sqrt(squares))

    def of_combinations(self, slopes: Floats) -> Floats:
        own = slopes if self.embedding is None else slopes[:, self.embedding > 0]
        whitened = [self.factors.transform.transposed_times(row * self.factors.units) for row in own]
        errors = np.hypot(np.sqrt(self.multiple) * lengths(np.array(whitened)), lengths(own @ self.root))
        return np.where(own[:, self.factors.inseparable].any(axis=1), np.nan, self.noise * errors)


def plain_uncertainty(
    factors: ArrowFactors, estimate: Estimate, options: Options, absolute_sigma: bool
) -> BlockUncertainty:
    noise, dof = (1.0, np.inf) if absolute_sigma else covariance.plain_noise(factors.rank, estimate, options)
    return BlockUncertainty(factors, noise, np.empty((factors.design.p, 0)), dof)


def uncertainty(factors: ArrowFactors, estimate: Estimate, request: Request, refit: bool = False) -> Uncertainty:
    """Return the uncertainty of an estimate, or of its `refit`."""
    found = plain = plain_uncertainty(factors, estimate, request.options, absolute_sigma=False)
    trusted = request.trusted
    residuals = (estimate.reweighted or estimate).residuals if refit else estimate.residuals
    if plain.noise == 0 and trusted is not None:
        found = replace(plain, noise=float(np.abs(residuals[trusted]).max(initial=0.0)))
    if found.noise > 0 and found.dof and not (isinstance(estimate.cost, Squares) and request.resamples is None):
        with np.errstate(all="ignore"):
            found = _robust(found, estimate, residuals / found.noise, request, refit)
    found = replace(found, noise=1.0, dof=np.inf) if request.absolute_sigma else found
    if not request.shifts or not found.noise > 0:
        return found
    moves = [plain.factors.solve(shift / found.noise) / 2 for shift in request.shifts]
    return replace(found, root=np.column_stack([found.root, *moves]))


def _robust(
    plain: BlockUncertainty, estimate: Estimate, scaled: Floats, request: Request, refit: bool
) -> BlockUncertainty:
    is_corrected = request.trusted is not None and request.resamples is None
    counted = request.trusted if request.trusted is not None else estimate.kept | (not estimate.cost.method.resistant)
    counted = counted & (np.abs(scaled) < covariance.FAR)
    factors = _on_rows(plain.factors, counted)
    difference = factors.solve(scaled := np.where(counted, scaled, 0.0))
    telling = counted if request.silent is None else counted & ~request.silent
    errors, leverage = (scaled - factors.design @ difference)[telling], factors.leverage
    dof = max(float(np.sum(1 - leverage[telling])), 1.0)
    if not (variance := float(errors @ errors) / dof) > 0:
        return plain
    if refit and not is_corrected:
        assert estimate.reweighted is not None
        return replace(plain, factors=_on_rows(plain.factors, estimate.reweighted.kept))
    by_formula = isinstance(estimate.cost, LossSum) and request.resamples is None
    share = covariance.own_share(factors.rank, leverage, efficient=by_formula) if is_corrected else 1.0
    share *= not refit and estimate.scale > 0 and (not is_corrected or bool(telling[counted].all()))
    own = covariance.huber_multiple(estimate, factors.rank) if by_formula and share else None
    if own is None and share:
        own = _resampled(plain, estimate, request, counted) * variance
    elif own is not None:
        # Huber's multiple is of least squares on all the rows.
        own *= counted.mean()
    if not is_corrected:
        return replace(plain, factors=factors, multiple=own or variance)
    size = float(lengths((factors.design @ difference)[None])[0]) ** 2 / factors.rank / variance
    root = difference * np.sqrt((1 - share) * covariance.widening(size) / variance)
    multiple = share * (own or 0.0) / variance + 1 - share
    return BlockUncertainty(factors, plain.noise * np.sqrt(variance), root[:, None], dof, multiple=multiple)


def _on_rows(factors: ArrowFactors, rows: Bools) -> ArrowFactors:
    """A group that has too few of the rows to decide its parameters keeps all of its own."""
    design = factors.design
    found = ArrowFactors(design.rows_times(rows.astype(float)), factors.cutoff)
    if found.rank == factors.rank:
        return found
    short = (found.basis.own < found.rank).sum(axis=0) < (factors.basis.own < factors.rank).sum(axis=0)
    return ArrowFactors(design.rows_times((rows | short[design.group]) * 1.0), factors.cutoff)


def _resampled(plain: BlockUncertainty, estimate: Estimate, request: Request, counted: Bools) -> float:
    """Return the variance of the method over that of least squares, from a bootstrap of a few of the groups."""
    design, rng = plain.factors.design, np.random.default_rng(request.options.seed)
    kinds, groups = design.own.shape
    chosen = rng.permutation(groups)[: max(_RESAMPLED // kinds, 2)]
    rows = np.flatnonzero(np.isin(design.group, chosen))
    own = [design.local[:, rows] * (design.group[rows] == group) for group in chosen]
    basis = factorise(np.vstack([*own, design.border[:, rows]]).T, 1e-9).basis
    residuals, cost = (estimate.reweighted or estimate).residuals[rows], estimate.cost
    cost = cost.for_sample(len(rows) / len(design)) if isinstance(cost, HighBreakdown) else cost
    some = replace(estimate, residuals=residuals, reweighted=None, cost=cost)
    found = bootstrap_covariance(basis, some, request.options, plain.noise, request.resamples)
    basis, scaled = basis[counted[rows]], residuals[counted[rows]] / plain.noise
    errors = scaled - basis @ np.linalg.lstsq(basis, scaled)[0]
    spare = len(basis) - basis.shape[1]
    if spare < 1 or not errors.any():
        return 1.0
    return float(np.sum((basis @ found) * basis) / basis.shape[1] / (errors @ errors / spare))
