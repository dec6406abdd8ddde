"""The numbers in a cost that come from the local fit: its scale, κ and leverage weights.

They mean nothing once the search has refuted that fit, so they are estimated again. A checkpoint keeps them, since its
boxes hold only for the cost with which they were made.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from intervals._support import Floats
from intervals.search import another_problem
from robustfit.costs import Cost, LossCost, LossSum, Method, SScale
from robustfit.estimators.fitter import Fitter
from robustfit.estimators.floors import off_the_floor
from robustfit.estimators.high_breakdown import leverage_weights
from robustfit.estimators.irls import Descent
from robustfit.estimators.methods import estimate_at, fitter_near
from robustfit.estimators.results import Estimate, FitStatus, Options
from robustfit.models.interruption import interruptible
from robustfit.problem import Problem

# Tunings that agree to the first share differ by rounding, and to the second by how far an iteration was carried.
_ROUNDING, _SAME = 1e-6, 1e-4
# The scale of the rows off a floor comes from a search, which is carried to about this share.
_FLOOR = 1e-2


class Attempt(NamedTuple):
    """A local fit to be proved, and how many went before it. One that is `provisional` has a tuning still to check."""

    local: Estimate
    number: int = 0
    provisional: bool = False

    @classmethod
    def of(cls, local: Estimate, number: int = 0) -> "Attempt":
        return cls(local, number, local.status is FitStatus.NOT_CONVERGED)

    def setting(self, options: Options) -> dict[str, Floats]:
        """Return what a checkpoint keeps of it."""
        local = self.local
        return {
            "tuning": _tuning(local.cost),
            "asked": _asked(local.cost, options),
            "attempt": np.array([self.number, self.provisional], dtype=float),
            "start": local.params,
            **({} if local.initial is None else {"initial": local.initial.params}),
        }


def resumed(problem: Problem, options: Options, local: Estimate, stored: Mapping[str, Floats], path: object) -> Attempt:
    """Return the attempt that a checkpoint holds. Another machine, release or budget may give another local fit."""
    cost, own, tuning = local.cost, _tuning(local.cost), stored["tuning"]
    given = np.array([options.fraction is None, isinstance(cost, LossSum) and options.scale is not None])
    asked = _asked(cost, options)
    if not (_agree(own[:2][given], tuning[:2][given], _ROUNDING) and _agree(asked, stored.get("asked", asked), 0)):
        raise another_problem(path)
    alike = _agree(own, tuning, _ROUNDING)
    # The first release stored nothing but the tuning.
    number, provisional = stored.get("attempt", (0, not alike))
    if isinstance(cost, LossCost) and not np.array_equal(own, tuning):
        kappa, scale = tuning[:2].tolist()
        cost = replace(cost, kappa=kappa, scale=scale, leverage_weights=tuning[2:] if len(tuning) > 2 else 1.0)
        initial = local.initial
        if "initial" in stored and not alike:
            initial = estimate_at(
                problem,
                options,
                replace(local, cost=SScale.of(problem.n, problem.parameters.freedom), initial=None),
                stored["initial"],
            )
        start = local.params if alike else stored.get("start", local.params)
        local = estimate_at(problem, options, replace(local, cost=cost, initial=initial), start)
    return Attempt(local, int(number), bool(provisional))


def retuned(problem: Problem, options: Options, found: Estimate) -> Estimate | None:
    """Return the fit that the method gives from this point, or None if its cost is tuned as before.

    The scale of `mm` is the least S-scale, so it only ever falls: its own optimum may lie in another basin than that.
    """
    if not isinstance(found.cost, LossSum) or (found.scale == 0 and found.cost.method in (Method.MM, Method.GM)):
        return None
    cost, initial = replace(found.cost, scale=options.scale), found.initial
    fitter = fitter_near(problem, options, found.params)
    if found.floor is not None:
        with interruptible():
            fresh = off_the_floor(fitter, replace(found, scale=0.0))
            return fresh if 0 < fresh.scale < found.scale * (1 - _FLOOR) else None
        return None
    if cost.method in (Method.MM, Method.GM):
        resistant = _descended(fitter, found.params, SScale.of(problem.n, problem.parameters.freedom))
        if cost.method is Method.GM:
            cost = replace(cost, leverage_weights=leverage_weights(fitter, fitter.system.point(resistant.params)))
        elif initial is None or resistant.scale < initial.scale * (1 - _SAME):
            initial = resistant
        if cost.scale is None and resistant.scale == 0:
            exact = fitter.conclude(replace(cost, scale=0.0), resistant.params, resistant.residuals)
            return replace(exact, initial=initial)
        if cost.scale is None and initial is not None:
            cost = replace(cost, scale=initial.scale)
    if cost.scale is not None and options.fraction is None and _agree(_tuning(cost), _tuning(found.cost), _SAME):
        return None
    fresh = replace(_descended(fitter, found.params, cost), initial=initial)
    return None if _agree(_tuning(fresh.cost), _tuning(found.cost), _SAME) else fresh


def _descended(fitter: Fitter, params: Floats, cost: Cost) -> Estimate:
    descent = Descent(fitter.system.point(params), failure="it ran out of time (max_seconds)")
    with interruptible():
        descent = fitter.descend(descent.point, cost)
    return fitter.finish(descent, cost)


def _tuning(cost: Cost) -> Floats:
    """Return κ, the scale and any leverage weights, as a checkpoint stores them."""
    if not isinstance(cost, LossCost):
        return np.zeros(2)
    leverage = cost.leverage_weights
    return np.array([cost.kappa, cost.held_scale, *(leverage if isinstance(leverage, np.ndarray) else ())])


def _asked(cost: Cost, options: Options) -> Floats:
    """Describe which parts of the tuning the user chose."""
    return np.array([isinstance(cost, LossSum) and options.scale is not None, options.fraction or 0.0])


def _agree(ours: Floats, theirs: Floats, share: float) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=share, atol=0)
