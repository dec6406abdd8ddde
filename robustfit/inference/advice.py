"""Warnings about what a fit's numbers do not show by themselves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from intervals._support import Bools, Floats, listing, row_list
from robustfit.costs import Method
from robustfit.estimators import methods
from robustfit.estimators.distances import robust_distances
from robustfit.estimators.results import Estimate, FitStatus, Options
from robustfit.inference.block_covariance import BlockUncertainty
from robustfit.inference.covariance import Uncertainty
from robustfit.inference.verdicts import Verdicts
from robustfit.models.grouped import by_groups
from robustfit.problem import Problem
from robustfit.solvers.arrow import Arrow
from robustfit.solvers.quadratic import lengths

_MOVED_BY_LEVERAGE = (Method.HUBER, Method.TUKEY, Method.ARCTAN, Method.L1)
# Remote rows are worth a warning once they hold this much of the say in one parameter.
_TELLING_LEVERAGE = 0.3
_TIED = 0.999
_LISTED = 30
# The false discovery rate at which a remote row is worth a warning.
_DOUBTFUL = 0.02


def advice(problem: Problem, estimate: Estimate, plain: Uncertainty, names: Sequence[str]) -> list[str]:
    """`plain` is the uncertainty of least squares at the fit's scale, and reports the parameters `names`."""
    return [
        *_unusable_start(problem),
        *_inseparable(problem, plain, names),
        *_barely_separable(problem, estimate, plain),
        *_on_bounds(problem, estimate),
        *_on_constraints(problem, estimate, plain),
        *_leverage(problem, estimate, plain),
    ]


def _unusable_start(problem: Problem) -> list[str]:
    if not problem.parameters.started.all() or problem.design is not None:
        return []
    undefined = np.unique(
        problem.model.rows[~np.isfinite(problem.residuals(problem.parameters.start[None])[0])]
    ).tolist()
    return (
        [f"At the given start the model is undefined in {row_list(undefined)}, so another was found."]
        if undefined
        else []
    )


def _inseparable(problem: Problem, uncertainty: Uncertainty, names: Sequence[str]) -> list[str]:
    design: Floats | Arrow = uncertainty.factors.design
    no_effect = design.column_lengths == 0 if isinstance(design, Arrow) else ~np.any(design, axis=0)
    idle = [name for name, is_idle in zip(problem.model.names, no_effect, strict=True) if is_idle]
    tangled = [name for name, lost in zip(names, uncertainty.inseparable, strict=True) if lost and name not in idle]
    warnings = []
    if idle:
        warnings.append(
            f"A small change in {listing(idle, _LISTED)} does not change the predictions, so the data give no "
            "standard error there, and other values may fit as well."
        )
    if tangled:
        warnings.append(
            f"The data cannot separate {listing(tangled, _LISTED)}: other values fit equally well, so these have "
            "no standard errors. Fix one of them, or remove a term."
        )
    return warnings


def _barely_separable(problem: Problem, estimate: Estimate, uncertainty: Uncertainty) -> list[str]:
    """A curve whose best fit lies far along a valley, or at its infinite end, has errors that mean little."""
    if problem.design is not None:
        return []
    own = replace(uncertainty, embedding=None)
    vague = own.stderr > np.abs(estimate.params)
    if isinstance(own, BlockUncertainty):
        # Its correlation with all the others together shows in how much they inflate a parameter's error.
        tied = own.factors.transform.row_squares > 1 / (1 - _TIED**2)
    else:
        tied = np.any((np.abs(own.correlation - np.eye(problem.p)) > _TIED)[:, vague], axis=1)
    names = [name for name, chosen in zip(problem.model.names, vague & tied, strict=True) if chosen]
    if not names:
        return []
    return [
        f"The data barely separate {listing(names, _LISTED)}: their errors exceed their values, and a change in "
        "one is undone by another. Measure over a wider range, fix one of them, or use a simpler model."
    ]


def _on_bounds(problem: Problem, estimate: Estimate) -> list[str]:
    reached = problem.parameters.on_bounds(estimate.params)
    if len(reached) > _LISTED // 3 and by_groups(problem.model):
        names = listing([name for name, _, _ in reached])
        return [f"{names} lie on their bounds, and their standard errors take no account of that."]
    return [
        f"{name} lies on its {side} bound, {bound:g}, and its standard error takes no account of that."
        for name, side, bound in reached
    ]


def active_constraints(problem: Problem, estimate: Estimate, plain: Uncertainty) -> tuple[str, ...]:
    """Return the inequalities on which the fit lies."""
    if (constraints := problem.parameters.constraints) is None:
        return ()
    design = plain.factors.design
    sizes = design.column_lengths if isinstance(design, Arrow) else lengths(design.T)
    # A parameter that the data hardly decide has a huge error, and is not on a distant constraint for that.
    errors = np.divide(plain.noise, sizes, out=np.zeros(len(sizes)), where=sizes > 1e-300)
    return constraints.active(estimate.params, np.minimum(errors, np.abs(estimate.params).max()))


def _on_constraints(problem: Problem, estimate: Estimate, plain: Uncertainty) -> list[str]:
    return [
        f"The constraint `{text}` is active: the fit lies on it, and the standard errors take no account of that."
        for text in active_constraints(problem, estimate, plain)
    ]


def _leverage(problem: Problem, estimate: Estimate, uncertainty: Uncertainty) -> list[str]:
    """The shape of a curve or a polynomial sets rows of its Jacobian apart, so there the predictors count."""
    model = problem.model
    numeric = [values for name, values in model.predictors.items() if name not in model.levels]
    if estimate.cost.method not in _MOVED_BY_LEVERAGE or not numeric:
        return []
    plane = model.linear is not None and problem.p <= len(numeric) + 1
    distances = robust_distances(uncertainty.factors.design if plane else np.column_stack(numeric))
    remote = distances.values > 1.5 * distances.cutoff
    leverage = uncertainty.factors.leverage[remote]
    if leverage.sum() < _TELLING_LEVERAGE or (model.linear is None and leverage.mean() < 2 * problem.p / problem.n):
        return []
    if not _are_rejected(problem.starting_at(estimate.params), remote):
        return []
    return [
        f"High leverage in {row_list(np.unique(model.rows[remote]).tolist())}: the predictors there lie far from the "
        f"rest, and '{estimate.cost.method}' does not resist such rows. Compare with the method 'mm' or 'lts'."
    ]


def _are_rejected(problem: Problem, remote: Bools) -> bool:
    """Remote rows are common among few, and do no harm if they follow the model. The default method tells."""
    found = methods.estimate(problem, Options(Method.MM))
    rejected = Verdicts(problem, found, Options(Method.MM), _DOUBTFUL).flagged
    return found.status is FitStatus.NOT_CONVERGED or bool(rejected[remote].any())
