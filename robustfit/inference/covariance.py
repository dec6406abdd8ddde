"""The covariance of each method's estimate.

All of it is worked out in coordinates in which the Jacobian's columns are orthonormal and the noise is 1, so that
neither an ill-conditioned design nor the data's units cost any digits.

A method's own formula, or its bootstrap, holds under any symmetric noise, but only once many rows decide each
parameter. On few rows the corrected covariance leans on least squares instead. Under normal noise, the error of that
fit is independent of its residuals, and any other fit differs from it by a function of those residuals. So a fit's
error is that of least squares plus their difference, which is known.
"""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.costs import LossCost, LossSum, Method, Squares, SScale
from robustfit.costs.scales import standardise
from robustfit.estimators.results import Estimate, Options
from robustfit.inference.bootstrap import bootstrap_covariance
from robustfit.inference.jacobian import factorise_jacobian, jacobian_at
from robustfit.models.base import parts_of
from robustfit.problem import Problem
from robustfit.solvers.linear import Factorisation, factorise
from robustfit.solvers.quadratic import lengths

# A sandwich is not trusted when the curvature of the loss, in some direction, is below this share of least squares'.
_LEAST_CURVATURE = 1e-8
# With so many rows to a parameter, a method's own covariance and the one from least squares count alike.
_EVEN_ROWS = 25.0
# In scales. Its square is finite.
FAR = 1e100
# In scales. The rounding of a wider one would spill into the other parameters' errors.
_WIDEST_SHIFT = 1e11


class Covariance(StrEnum):
    CORRECTED = "corrected"
    ASYMPTOTIC = "asymptotic"


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The covariance of the orthonormal coordinates is noise² · root · rootᵀ."""

    factors: Factorisation
    noise: float
    root: Floats
    dof: float
    """Infinite when the noise is known."""
    embedding: Floats | None = None
    """The matrix that takes the problem's parameters to those that are reported, if they differ."""

    def _reported(self, matrix: Floats) -> Floats:
        return matrix if self.embedding is None else self.embedding @ matrix

    @cached_property
    def inseparable(self) -> Bools:
        """For each parameter, whether the data leave it undetermined."""
        return np.any(self._reported(self.factors.null) != 0, axis=1)

    @cached_property
    def transform(self) -> Floats:
        with np.errstate(all="ignore"):
            return self._reported(self.factors.transform)

    @cached_property
    def _spread(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.inseparable[:, None], np.nan, self.transform @ self.root)

    @cached_property
    def stderr(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.inseparable, np.nan, self.noise * lengths(self._spread))

    @cached_property
    def correlation(self) -> Floats:
        """A parameter without error, as a fixed one is, correlates with no other."""
        with np.errstate(all="ignore"):
            sizes = lengths(self._spread)
            directions = self._spread / np.where(sizes == 0, 1.0, sizes)[:, None]
        correlation = np.clip(directions @ directions.T, -1, 1)
        np.fill_diagonal(correlation, np.where(self.inseparable, np.nan, 1.0))
        return correlation

    @property
    def covariance(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.correlation * np.outer(self.stderr, self.stderr)

    def quantile(self, level: float) -> float:
        """Return the multiple of a standard error that holds this share of Student's distribution."""
        from scipy.special import ndtri, stdtrit

        return float(ndtri((1 + level) / 2) if np.isinf(self.dof) else stdtrit(self.dof, (1 + level) / 2))

    def of_predictions(self, jacobian: Floats) -> Floats:
        """Return the standard errors of predictions with these derivatives: infinite where the data decide nothing."""
        defined = np.all(np.isfinite(jacobian), axis=1)
        rows, null = np.where(defined[:, None], jacobian, 0.0), self.factors.null
        undecided = (np.abs(rows @ null) > 1e-4 * (np.abs(rows) @ np.abs(null))).any(axis=1)
        errors = self.noise * lengths(self.factors.whiten(rows) @ self.root)
        return np.where(defined, np.where(undecided, np.inf, errors), np.nan)

    def of_combinations(self, slopes: Floats) -> Floats:
        """Return the standard errors of quantities with these derivatives in the reported parameters, or NaN."""
        errors = self.of_predictions(slopes if self.embedding is None else slopes @ self.embedding)
        return np.where(np.isfinite(errors), errors, np.nan)


class Request(NamedTuple):
    """How the errors are to be found."""

    options: Options
    absolute_sigma: bool = False
    resamples: int | None = None
    """Giving it forces a bootstrap."""
    trusted: Bools | None = None
    """For the corrected covariance, the rows that are no clear outliers. None asks for the asymptotic one."""
    outputs: Ints | None = None
    """Numbers that set rows apart which have a scale of their own."""
    silent: Bools | None = None
    """Rows that show nothing of the noise."""
    shifts: tuple[Floats, ...] = ()
    """Changes of the weighted predictions that would fit the data as well, where rows disagree one against one."""


def plain_uncertainty(
    factors: Factorisation, estimate: Estimate, options: Options, absolute_sigma: bool
) -> Uncertainty:
    """Return the uncertainty that least squares would have at the fit's scale."""
    noise, dof = plain_noise(factors.rank, estimate, options)
    found = Uncertainty(factors, noise, np.eye(factors.rank), dof)
    return _with_known_noise(found) if absolute_sigma else found


def plain_noise(rank: int, estimate: Estimate, options: Options) -> tuple[float, float]:
    """Return the noise that a fit's errors rest on, and its degrees of freedom."""
    dof, noise = float(len(estimate.residuals) - rank), estimate.scale
    if options.method is Method.LS and options.scale is None and dof:
        with np.errstate(all="ignore"):
            noise = float(lengths(estimate.residuals[None])[0] / np.sqrt(dof))
    return noise, dof


def uncertainty(factors: Factorisation, estimate: Estimate, request: Request) -> Uncertainty:
    """Return the uncertainty by the method's formula, or by a bootstrap where it has none."""
    options, resamples = request.options, request.resamples
    factors, request = _without_remote(factors, estimate, request)
    found = plain_uncertainty(factors, estimate, options, absolute_sigma=False)
    if found.noise > 0 and factors.rank and found.dof:
        corrected = request.trusted is not None and resamples is None
        with np.errstate(all="ignore"):
            covariance = _by_formula(factors, estimate, corrected) if resamples is None else None
            if resampled := covariance is None:
                covariance = bootstrap_covariance(factors.basis, estimate, options, found.noise, resamples)
            found = replace(found, root=_root(covariance))
            found = _corrected(found, estimate.residuals, request, efficient=not resampled) if corrected else found
    elif found.noise == 0:
        found = _of_exact_fit(found, estimate.residuals, request)
    return _with_shifts(_with_known_noise(found) if request.absolute_sigma else found, request.shifts)


def _of_exact_fit(found: Uncertainty, residuals: Floats, request: Request) -> Uncertainty:
    """The scale is 0, but trusted rows that are off the fit, as by rounding, still show some noise."""
    if request.trusted is None or not residuals[request.trusted].any():
        return found
    step = float(np.abs(residuals[request.trusted]).max())
    return _corrected(replace(found, noise=step), residuals, request, efficient=None)


def _with_shifts(found: Uncertainty, shifts: tuple[Floats, ...]) -> Uncertainty:
    """Widen the errors so that an interval of two of them reaches the other side of each disagreement."""
    if not shifts or not found.noise > 0:
        return found
    with np.errstate(all="ignore"):
        sizes = np.clip(np.nan_to_num(np.transpose(shifts) / found.noise), -_WIDEST_SHIFT, _WIDEST_SHIFT)
    moves = found.factors.basis.T @ sizes / 2
    return replace(found, root=np.hstack([found.root, moves]))


def _without_remote(factors: Factorisation, estimate: Estimate, request: Request) -> tuple[Factorisation, Request]:
    """A rejected row that is remote enough would set the coordinates, and leave no digits for the rows that count."""
    rejected = (estimate.weights == 0) & (np.abs(estimate.standardised) > Options.cutoff)
    if not rejected.any() or not factors.rank or np.linalg.norm(factors.basis[rejected], 2) < 1 - _LEAST_CURVATURE**0.5:
        return factors, request
    tamed = factorise(np.where(rejected[:, None], 0.0, factors.design))
    if tamed.rank != factors.rank:
        return factors, request
    return tamed, request._replace(trusted=None if request.trusted is None else request.trusted & ~rejected)


def reweighted_uncertainty(problem: Problem, estimate: Estimate, request: Request) -> Uncertainty:
    """Return the uncertainty of least squares on the rows that a trimmed fit kept."""
    refit = estimate.reweighted
    assert refit is not None
    jacobian = jacobian_at(problem, refit.params)
    kept = factorise_jacobian(problem, jacobian[refit.kept], refit.params)
    found = Uncertainty(kept, estimate.scale, np.eye(kept.rank), float(refit.kept.sum() - kept.rank))
    if request.trusted is None:
        return found
    factors, request = _without_remote(factorise_jacobian(problem, jacobian, refit.params), estimate, request)
    if factors.rank != kept.rank:
        return found
    root = factors.basis.T @ kept.whiten(factors.design)
    found = replace(found, factors=factors, root=root)
    with np.errstate(all="ignore"):
        correct = partial(_corrected, efficient=True) if estimate.scale > 0 else _of_exact_fit
        return _with_shifts(correct(found, refit.residuals, request), request.shifts)


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def _with_known_noise(found: Uncertainty) -> Uncertainty:
    return replace(found, noise=1.0, dof=np.inf)


def _corrected(own: Uncertainty, residuals: Floats, request: Request, efficient: bool | None) -> Uncertainty:
    """Blend a method's own uncertainty with that which follows from least squares on the trusted rows.

    `efficient` is None for a fit that has no uncertainty of its own.
    """
    assert request.trusted is not None
    trusted = request.trusted & (np.abs(residuals) < FAR * own.noise)
    basis, triangle = np.linalg.qr(own.factors.basis[trusted])
    scaled, (count, p) = residuals[trusted] / own.noise, (int(trusted.sum()), own.factors.rank)
    if count <= p or not np.abs(np.diagonal(triangle)).min() > _LEAST_CURVATURE**1.5:
        return own
    difference, leverage = basis.T @ scaled, np.einsum("ij,ij->i", basis, basis)
    errors = scaled - basis @ difference
    telling = np.ones(count, dtype=bool) if request.silent is None else ~request.silent[trusted]
    dof = float(count - p) if telling.all() else max(float(np.sum(1 - leverage[telling])), 1.0)
    variance = float(errors[telling] @ errors[telling]) / dof
    if not variance > 0:
        return own
    plain = variance * np.eye(p)
    if request.outputs is not None:
        plain, dof = _with_estimated_weights(basis, errors, telling * (1 - leverage), request.outputs[trusted])
    size = float(difference @ difference) / p / variance
    anchored = np.linalg.solve(triangle, _root(plain + np.outer(difference, difference) * widening(size)))
    share = own_share(p, leverage, bool(efficient)) * (efficient is not None and bool(telling.all()))
    covariance = share * own.root @ own.root.T + (1 - share) * anchored @ anchored.T
    return replace(own, noise=own.noise * math.sqrt(variance), root=_root(covariance / variance), dof=dof)


def widening(size: float) -> float:
    """A large difference widens an interval on one side only, and so needs about half of its square."""
    return (1 + size / 2) / (1 + size)


def own_share(p: int, leverage: Floats, efficient: bool) -> float:
    """Return how much a method's own covariance counts beside the one that follows from least squares."""
    # n / p in a balanced design, but few if a few rows decide some parameter, such as the height of a narrow peak.
    rows = p / float(leverage @ leverage)
    # Where the difference is most of the error, a blend of the two would cover nearly always.
    return rows**2 / (rows**2 + _EVEN_ROWS**2) if efficient else float(rows > _EVEN_ROWS)


def _with_estimated_weights(basis: Floats, errors: Floats, freedom: Floats, outputs: Ints) -> tuple[Floats, float]:
    """Return the covariance of least squares whose outputs were weighted by their own residuals, and its freedom.

    The factor for the error of the weights is Meier's (1953), and the freedom is Satterthwaite's.
    """
    p, covariance, vagueness = basis.shape[1], np.zeros((basis.shape[1],) * 2), 0.0
    pooled = float(errors @ errors) / (len(errors) - p)
    for own in parts_of(outputs, len(outputs)):
        share, dof = basis[own].T @ basis[own], float(np.sum(freedom[own]))
        variance, dof = (float(errors[own] @ errors[own]) / dof, dof) if dof >= 1 else (pooled, len(errors) - p)
        covariance += variance * (share + 4 * (share - share @ share) / dof)
        vagueness += float(np.sum(share**2)) / p / dof
    return covariance, min(1 / vagueness, len(errors) - p)


def _by_formula(factors: Factorisation, estimate: Estimate, corrected: bool) -> Floats | None:
    cost = estimate.cost
    if isinstance(cost, Squares):
        return np.eye(factors.rank)
    # The S-estimate has a sandwich too, but on fewer than some hundred rows it is far too small.
    if not isinstance(cost, LossSum):
        return None
    if cost.method in (Method.GM, Method.MM):
        return _sandwich(factors.basis, cost, replace(estimate, initial=None) if corrected else estimate)
    multiple = huber_multiple(estimate, factors.rank)
    return None if multiple is None else np.eye(factors.rank) * multiple


def huber_multiple(estimate: Estimate, p: int) -> float | None:
    """Return the variance of an M-estimate over that of least squares, by Huber's formula."""
    assert isinstance(estimate.cost, LossCost)
    psi, slope = _influence(estimate.cost, estimate)
    n, mean = len(psi), slope.mean()
    if mean <= 0:
        return None
    # Huber's correction K for small samples, as R's rlm applies it.
    correction = 1 + p * slope.var(ddof=1) / (n * mean**2)
    return float((psi @ psi / (n - p)) * (correction / mean) ** 2)


def _arguments(cost: LossCost, estimate: Estimate) -> tuple[Floats, Floats]:
    """Return the argument u of the loss for each row, and the factor κ v by which it is smaller than r / scale."""
    factor = cost.kappa * cost.leverage_weights * np.ones(len(estimate.residuals))
    return np.clip(standardise(estimate.residuals, factor * estimate.scale), -1e100, 1e100), factor


def _influence(cost: LossCost, estimate: Estimate) -> tuple[Floats, Floats]:
    """Return ψ and ψ′ as functions of r / scale."""
    (u, factor), loss = _arguments(cost, estimate), cost.loss
    return factor * loss.psi(u), loss.psi_prime(u) * (factor > 0)


def _sandwich(basis: Floats, cost: LossSum, estimate: Estimate) -> Floats | None:
    """Croux, Dhaene and Hoorelbeke's covariance, as R's lmrob gives it, which allows for the error of an S-scale."""
    psi, slope = _influence(cost, estimate)
    n, p = basis.shape
    curvature = (basis.T * slope) @ basis
    if np.linalg.eigvalsh(curvature)[0] < _LEAST_CURVATURE:
        return None
    bread = np.linalg.inv(curvature)
    first = estimate.initial
    if first is None or not isinstance(first.cost, SScale) or first.scale != estimate.scale:
        # A row draws the fit towards itself, by a share of its residual that this restores.
        pull = np.clip(slope * np.einsum("ij,ij->i", basis @ bread, basis), 0, 0.9)
        return bread @ ((basis.T * (psi / (1 - pull)) ** 2) @ basis) @ bread
    plain = bread @ ((basis.T * psi**2) @ basis) @ bread
    loss, (v, _), (u, factor) = first.cost.loss, _arguments(first.cost, first), _arguments(cost, estimate)
    chi, level = loss.values(v), first.cost.total / (n - p)
    a = bread @ (basis.T @ (slope * u * factor)) / np.mean(loss.psi(v) * v)
    g = bread @ (basis.T @ (psi * chi))
    full = plain + (np.mean(chi**2 - level**2) * np.outer(a, a) - np.outer(a, g) - np.outer(g, a)) / n
    return full if np.isfinite(full).all() and np.linalg.eigvalsh(full)[0] > 0 else plain
