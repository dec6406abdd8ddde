"""How surprising each row's residual would be on clean data, and which rows chance does not explain.

A residual over a robust scale has no fixed distribution: on a dozen rows, a fit that may reject five of them often
finds a few that agree far too well. So rows are judged by least squares on the other rows. For one row left out, that
ratio follows Student's distribution exactly, whatever the design.

Outliers hide each other from that test, so suspects are also left out together. A forward search (Atkinson and Riani
2000) starts from the rows that the robust fit keeps, and takes the others in, the nearest first. While k rows are
still out, each of them at least t errors away, the chance that a given clean row belongs to such a set is at most

    C(n - 1, k - 1) · P(k rows that were named beforehand are all t errors away).

That holds however the set was found, and so for every method. A row's p-value is the least of these bounds, each
divided by the share of the chance that sets of its size may spend, and is never below Student's for the row itself.
"""

import math
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.costs.scales import order_statistic
from robustfit.costs.small_samples import default_h
from robustfit.models.base import parts_of
from robustfit.solvers.arrow import Arrow, ArrowFactors, orthonormal, projected, row_squares

CLEAR_RATE = 0.01
"""The false discovery rate among clear outliers."""

# Rows within so many scales are no suspects.
ORDINARY = 1.8
# In scales. Its square is finite.
_FAR = 1e100
# Keeps a direction that the rows taken in do not decide, in which any other row is then easy to explain.
_RIDGE = 1e-13
# On many rows the search takes in this share of them at once.
_STEP = 0.02
# Sets of two or more rows spend _SETS / (k (k - 1)) of the chance each, and one row alone dof / (dof + _ALONE). The sum
# exceeds 1 by what the events have in common, and by what larger sets leave unused, as benchmarks/rates.py measures.
_SETS, _ALONE = 0.8, 7.0
# A scale that is given has no error, as if it came from this many rows.
_KNOWN = 1e12
_LEAST_SHARED_DOF = 5


class _Entries(NamedTuple):
    """Suspects in the order in which they were taken in, each with its distance in errors and their freedom."""

    rows: Ints
    ratios: Floats
    dof: Floats


def p_values(
    basis: Floats | Arrow,
    scaled: Floats,
    *,
    resistant: bool = False,
    known_scale: bool = False,
    outputs: Ints | None = None,
    silent: Bools | None = None,
) -> Floats:
    """Return for each row the chance of so large a residual under normal noise.

    Args:
        basis: Orthonormal columns that span the design, or the Jacobian.
        scaled: The residuals over the fit's scale.
        resistant: Whether the fit leaves outliers their residuals, so that it can name suspects.
        known_scale: Whether the scale was given, rather than estimated.
        outputs: Numbers that set rows apart which have a scale of their own.
        silent: Rows that show nothing of the noise. They are not judged, and only help to decide the parameters.
    """
    telling = np.ones(len(scaled), dtype=bool) if silent is None else ~silent
    scaled = np.clip(np.nan_to_num(scaled, nan=_FAR), -_FAR, _FAR)
    if outputs is None:
        return _of_own_rows(basis, scaled, telling, resistant, known_scale)
    chances = np.ones(len(scaled))
    for own in parts_of(outputs, len(scaled)):
        # The other outputs were weighted by estimates, so an output is judged alone unless that wastes its rows.
        alone, dof = orthonormal(basis[own]), _freedom(basis[own]).sum()
        if dof < _LEAST_SHARED_DOF or own.sum() - alone.shape[1] > dof / 2:
            chances[own] = _of_own_rows(alone, scaled[own], telling[own], resistant, known_scale)
        else:
            chances[own] = _of_own_rows(basis, scaled, own & telling, resistant, known_scale)[own]
    return chances


def _of_own_rows(basis: Floats | Arrow, scaled: Floats, own: Bools, resistant: bool, known_scale: bool) -> Floats:
    """The other rows help to decide the parameters, but not the scale."""
    (n, p), chances = basis.shape, np.ones(len(scaled))
    ordinary = np.abs(scaled) <= max(ORDINARY, order_statistic(np.abs(scaled), default_h(n, p)))
    if resistant and own.any():
        entries = _forward_search(basis, scaled, ordinary, own, known_scale)
        chances[entries.rows] = _in_sets(entries, int(own.sum()), _freedom(basis[own]).sum() - 1)
    # Beside a gross outlier, least squares would call its neighbours wrong, and every other row right.
    rest = np.where(own, ~discoveries(chances, CLEAR_RATE), ordinary)
    left = (
        basis if rest.all() else orthonormal(basis[rest]) if isinstance(basis, Arrow) else np.linalg.qr(basis[rest])[0]
    )
    errors, freedom = scaled[rest] - projected(left, scaled[rest]), _freedom(left)
    alone, dof = _one_left_out(errors[own[rest]], freedom[own[rest]], known_scale)
    chances[own & rest] = np.minimum(chances[own & rest], alone * (1 + resistant * _ALONE / max(dof, 1)))
    return chances


def trusted_rows(chances: Floats, scaled: Floats) -> Bools:
    """Return all rows but those that the fit sets apart and chance does not explain, whatever the user's cutoff."""
    return ~discoveries(chances, CLEAR_RATE) | (np.abs(scaled) <= ORDINARY)


def discoveries(chances: Floats, rate: float) -> Bools:
    """Return the rows that Benjamini and Hochberg's rule flags at this false discovery rate."""
    ordered = np.sort(chances[chances <= rate])
    passed = ordered[ordered <= rate * np.arange(1, len(ordered) + 1) / len(chances)]
    return chances <= passed.max(initial=-1.0)


def _freedom(basis: Floats | Arrow) -> Floats:
    """Return the share of each row's variance that a least-squares fit leaves in its residual."""
    return 1 - row_squares(basis)


def _one_left_out(errors: Floats, freedom: Floats, known_scale: bool) -> tuple[Floats, float]:
    """From the residuals of least squares, return each row's p-value against the others, and its degrees of freedom."""
    from scipy.special import stdtr

    squares = np.divide(errors**2, freedom, out=np.zeros(len(freedom)), where=freedom > 1e-12)
    dof = _KNOWN if known_scale else round(float(freedom.sum()) - 1, 6)
    if dof < 1:
        return np.ones(len(squares)), 0.0
    variances = 1.0 if known_scale else (errors @ errors - squares) / dof
    return 2 * stdtr(dof, -_ratios(squares, variances)), dof


def _ratios(squares: Floats, variances: Floats | float) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(squares > 0, np.sqrt(squares / np.maximum(variances, 0)), 0.0)


def _forward_search(basis: Floats | Arrow, scaled: Floats, ordinary: Bools, own: Bools, known_scale: bool) -> _Entries:
    """Take the own suspects in, the nearest first."""
    taken = _TakenInBlocks(basis, scaled) if isinstance(basis, Arrow) else _Taken(basis, scaled)
    taken.add(np.flatnonzero(ordinary))
    errors, leverage = taken.against(np.flatnonzero(ordinary & own))
    rss, dof = float(errors @ errors), round(float(np.sum(1 - leverage)), 6)
    waiting, count = np.flatnonzero(own & ~ordinary), int(ordinary.sum())
    steps = [_Entries(waiting[:0], errors[:0], errors[:0])]
    while len(waiting):
        errors, leverage = taken.against(waiting)
        squares = errors**2 / (1 + leverage)
        # Rows that decide a direction on their own must come in one by one, as each changes how the next is seen.
        order = np.argsort(squares, kind="stable")[: max(int(_STEP * count), 1)]
        order = order[: max(int(np.searchsorted(np.cumsum(leverage[order] > 1e6), 1)), 1)]
        sums = rss + np.concatenate([[0.0], np.cumsum(squares[order])])
        dofs = dof + np.concatenate([[0.0], np.cumsum(leverage[order] < 1 / _RIDGE**1.5)])
        variances = 1.0 if known_scale else sums[:-1] / np.maximum(dofs[:-1], 1e-9)
        freedom = np.full(len(order), _KNOWN) if known_scale else dofs[:-1]
        steps.append(_Entries(waiting[order], _ratios(squares[order], variances), freedom))
        taken.add(waiting[order])
        rss, dof, count, waiting = sums[-1], dofs[-1], count + len(order), np.delete(waiting, order)
    return _Entries(*map(np.concatenate, zip(*steps, strict=True)))


class _Taken:
    """The least-squares fit to the rows that have been taken in, as a QR factor."""

    def __init__(self, basis: Floats, scaled: Floats) -> None:
        self.table, self.triangle = (
            np.column_stack([basis, scaled]),
            _RIDGE * np.eye(basis.shape[1], basis.shape[1] + 1),
        )

    def add(self, rows: Ints) -> None:
        self.triangle = np.asarray(np.linalg.qr(np.vstack([self.triangle, self.table[rows]]), mode="r"))

    def against(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the errors of some rows, and the variances of their predictions."""
        own = self.table[rows]
        whitened = own[:, :-1] @ np.linalg.inv(self.triangle[:-1, :-1])
        return own[:, -1] - whitened @ self.triangle[:-1, -1], row_squares(whitened)


class _TakenInBlocks:
    """As `_Taken`. A fit in blocks is cheap enough to be made anew."""

    def __init__(self, basis: Arrow, scaled: Floats) -> None:
        self.basis, self.scaled, self.inside = basis, scaled, np.zeros(len(scaled), dtype=bool)

    def add(self, rows: Ints) -> None:
        self.inside[rows] = True

    def against(self, rows: Ints) -> tuple[Floats, Floats]:
        design = self.basis[self.inside].over_diagonal(np.full(self.basis.p, _RIDGE))
        factors, target = ArrowFactors(design, _RIDGE / 100), np.zeros(len(design))
        target[: self.inside.sum()] = self.scaled[self.inside]
        own = self.basis[rows]
        return self.scaled[rows] - own @ factors.solve(target), factors.whiten(own).row_squares


def _in_sets(entries: _Entries, n: int, dof: float) -> Floats:
    """Return the suspects' p-values as members of the sets that were out, among n rows of which one alone has `dof`."""
    from scipy.special import gammaln, stdtr

    k = np.arange(len(entries.rows), 0, -1)
    chances = np.where(entries.dof >= 1, 2 * stdtr(np.maximum(entries.dof, 1), -entries.ratios), 1.0)
    sets = (k > 1) & (chances > 0) & (chances < 0.5)
    k, rest = k[sets], entries.dof[sets]
    # The predictions of rows that are out share the errors of the fit. This is their mean squared correlation.
    p = max(n - 1 - dof, 0.0)
    shared = p / ((rest + 2) * (rest + 2 + p))
    bounds = _log_all_beyond(entries.ratios[sets], k / (1 + (k - 1) * shared), rest)
    bounds += gammaln(n) - gammaln(k) - gammaln(n - k + 1) + np.log(k * (k - 1.0) / _SETS)
    chances[chances >= 0.5] = 1.0
    chances[sets] = np.maximum(chances[sets], np.exp(np.minimum(bounds, 0)))
    chances[-1:] = np.minimum(chances[-1:] * (1 + _ALONE / np.maximum(entries.dof[-1:], 1)), 1)
    # A row is out for as long as any that was taken in before it.
    return np.minimum.accumulate(chances)


def _log_all_beyond(ratios: Floats, counts: Floats, dof: Floats) -> Floats:
    """Return log P(all of `counts` normal errors exceed `ratios` times a scale that has `dof` degrees of freedom).

    The integrand over x = log(scale) is log-concave, so Laplace's method is within a few per cent.
    """
    from scipy.special import erfcx, log_ndtr

    x = -np.log1p(counts * ratios**2 / dof) / 2
    for _ in range(8):
        z, square = ratios * np.exp(x), np.exp(2 * x)
        hazard = math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))
        curvature = 2 * dof * square + counts * z * hazard * (1 + z * np.clip(hazard - z, 0, 1 / z))
        x += (-dof * np.expm1(2 * x) - counts * z * hazard) / curvature
    peak = dof * (x - np.expm1(2 * x) / 2) + counts * (log_ndtr(-ratios * np.exp(x)) + math.log(2))
    return peak + np.log(2 * dof / curvature) / 2
