"""Which model of the noise suits a fit's residuals."""

from collections.abc import Mapping, Sequence

import numpy as np

from intervals._support import Bools, Floats, listing
from robustfit.estimators.noise_shapes import shaped
from robustfit.inference.verdicts import Verdicts
from robustfit.problem.noise_models import NoiseKind, Spread, output_names

_TURNS = 3
# In log-likelihood. The simpler and the more usual kinds are named unless another is better by so much.
_HANDICAPS = {NoiseKind.COMBINED: 0.5, NoiseKind.POWER: 1.5}
_FAR, _MOST_ROWS = 4.0, 2000
# In log-likelihood. Data that follow their model of the noise pass this about once in 200 times.
_UNSUITED = 4.0


def mend_of_noise(verdicts: Verdicts, outputs: Sequence[str]) -> str:
    """Name the noise that suits these outputs best, given that a constant one does not."""
    kinds = {}
    for name in outputs:
        found = _evidence_of_output(verdicts, name)
        kinds[name] = max((kind for kind in found if kind is not NoiseKind.CONSTANT), key=found.__getitem__)
    return f"The noise that suits them is {_as_written(verdicts, kinds)}. Or give each row's error as sigma."


def unsuited_noise(verdicts: Verdicts) -> list[str]:
    """Warn where another model of the noise suits the residuals far better than the user's."""
    assert verdicts.weighing is not None
    spreads, better = verdicts.weighing.spreads, {}
    for name, spread in spreads.items():
        found = _evidence_of_output(verdicts, name)
        best = max(found, key=found.__getitem__)
        if found[best] - found.get(spread.kind, np.inf) > _UNSUITED + np.log(len(spreads)):
            better[name] = best
    if not better:
        return []
    kinds = {name: spread.kind for name, spread in spreads.items()} | better
    return [
        f"The residuals of {listing([*better])} do not spread as the model of the noise says, so the outliers and the "
        f"standard errors may be wrong. The noise that suits them is {_as_written(verdicts, kinds)}."
    ]


def _as_written(verdicts: Verdicts, kinds: Mapping[str, NoiseKind]) -> str:
    if len(output_names(verdicts.problem.model)) == 1:
        return "--noise {0} (noise='{0}')".format(*kinds.values())
    plain = {name: kind.value for name, kind in kinds.items()}
    return f"--noise {','.join(f'{name}={kind}' for name, kind in plain.items())} (noise={plain})"


def _evidence_of_output(verdicts: Verdicts, name: str) -> dict[NoiseKind, float]:
    """Return the log-likelihood of each kind that can serve one output, all of the same residuals."""
    problem, basis, weighing = verdicts.problem, verdicts.factors.basis, verdicts.weighing
    own = np.ones(problem.n, dtype=bool) if problem.model.outputs is None else problem.model.outputs == name
    with np.errstate(all="ignore"):
        factors = problem.noise.weigh(np.ones(problem.n))
        errors = (verdicts.estimate.reweighted or verdicts.estimate).residuals / factors
        own &= np.isfinite(errors) & (True if verdicts.silent is None else ~verdicts.silent)
        places = np.flatnonzero(own)[:: 1 + own.sum() // _MOST_ROWS]
        values, errors, freedom = problem.model.response[places], errors[places], 1 - verdicts.factors.leverage[places]
        given = (factors if weighing is None else factors * weighing.ratios)[places]
        typical = float(np.median(np.abs(values[values != 0]))) if values.any() else 1.0
        if weighing is None and isinstance(basis, np.ndarray) and 2 * basis.shape[1] < len(places):
            slopes, spread = basis[places] / given[:, None], Spread(NoiseKind.COMBINED, -2.0, typical)
            errors, freedom = _refitted(values, errors, given, slopes, verdicts.trusted[places], spread)
        return {
            kind: shaped(Spread(kind, typical=typical), values - errors, errors * given, freedom).evidence
            - _HANDICAPS.get(kind, 0.0)
            for kind in NoiseKind
            if not kind.needs_positive or (values > errors).all()
        }


def _refitted(
    values: Floats, errors: Floats, factors: Floats, slopes: Floats, kept: Bools, spread: Spread
) -> tuple[Floats, Floats]:
    """Return the errors and the freedom of each row under a growing spread, as far as the `slopes` tell.

    A fit with one scale misses the quiet rows by more than their noise, which would pass for a constant part of it.
    """
    left = errors
    for _ in range(_TURNS):
        roots = kept * factors / spread.at(values - left)
        basis, sizes, right = np.linalg.svd(slopes * roots[:, None], full_matrices=False)
        own = sizes > 1e-12 * sizes[0]
        left = errors - slopes @ (right[own].T @ (basis[:, own].T @ np.where(kept, errors * roots, 0.0) / sizes[own]))
        freedom = 1 - np.sum(basis[:, own] ** 2, axis=1)
        spread = shaped(spread, values - left, left * factors, freedom).spread
        misses = np.abs(left * factors / spread.at(values - left))
        kept = misses <= _FAR * np.median(misses) / 0.6745
    return left, freedom
