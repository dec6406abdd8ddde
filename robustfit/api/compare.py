"""`rf.compare`: which of several models the same data support."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from intervals._support import FORMAT, InputError, jsonable
from intervals.results import Frame, Result
from robustfit.api.fit_result import Fit
from robustfit.costs import Method
from robustfit.estimators.methods import estimate
from robustfit.inference.deviance import deviances
from robustfit.inference.statistics import f_test, is_nested


@dataclass(frozen=True)
class ComparedFit:
    """One fit's line in a comparison."""

    model: str
    parameters: int
    """The number that the data determine."""
    dof: int
    rss: float
    aic: float
    bic: float
    delta_aic: float
    """By how much the AIC exceeds the lowest."""
    akaike_weight: float
    against: int | None
    """The position of the next simpler fit, against which `f` and `p` test this one."""
    f: float | None
    p: float | None
    deviance: float | None = None
    """For robust fits, the least of 2 Σ ρ(residual / scale) at the comparison's `scale`."""


@dataclass(frozen=True)
class Comparison(Result):
    """Which of several fits the same data support.

    Attributes:
        fits: In the order given, each with its `model`, `parameters`, `dof`, `rss`, `aic`, `bic`, `delta_aic` and
            `akaike_weight`, and the `f` and `p` of its test `against` the next simpler one. For robust fits, all but
            `rss` rest on each one's `deviance`.
        best: The position of the fit with the lowest AIC.
        warnings: All that a user should know before relying on the comparison.
        scale: For robust fits, the common scale of their deviances; otherwise None.
    """

    fits: tuple[ComparedFit, ...]
    best: int
    warnings: tuple[str, ...]
    scale: float | None = None

    _view = "robustfit.report.comparison"

    def _frame(self) -> Frame:
        columns = {part.name: [getattr(fit, part.name) for fit in self.fits] for part in fields(ComparedFit)}
        return ("fit", range(len(self.fits))), columns

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON has it."""
        return dict(jsonable({"format": FORMAT, **asdict(self)}))


def compare(*fits: Fit | Sequence[Fit]) -> Comparison:
    """Compare fits of the same rows by AIC and BIC, and test each against the next simpler one by F.

    The F test holds only if the simpler model is a special case of the other. That is checked for linear models.
    Robust fits are compared by their robust deviance at a common scale, so that outliers do not sway the answer.

    Args:
        fits: Two or more results of `fit`, or one list of them.
    """
    given: Any = tuple(fits[0]) if len(fits) == 1 and isinstance(fits[0], list | tuple) else fits
    _check(given)
    return _compared(_under_common_weights(given))


def _under_common_weights(fits: tuple[Fit, ...]) -> tuple[Fit, ...]:
    """Sums of squares compare only under the same weights: those that the fullest model gave its noise."""
    if fits[0]._task.weighing is None or all(fit.method.resistant for fit in fits):
        return fits
    weighing = min(fits, key=lambda fit: (fit.statistics["dof"], _log_noise(fit)))._task.weighing
    assert weighing is not None
    tasks = [fit._task.under(weighing) for fit in fits]
    return tuple(
        Fit(task, estimate(task.working.starting_at(fit._estimate.params), task.options.estimation))
        for task, fit in zip(tasks, fits, strict=True)
    )


def _log_noise(fit: Fit) -> float:
    """Of models that are equally full, the one that leaves the least noise gives the weights, whatever their order."""
    with np.errstate(divide="ignore"):
        return float(np.log(fit._task.working.noise.unweigh(np.full(fit.n, _spread(fit)[0]))).mean())


def _compared(fits: tuple[Fit, ...]) -> Comparison:
    found = [fit.statistics for fit in fits]
    aic, bic = (np.array([one[name] for one in found]) for name in ("aic", "bic"))
    robust, scale = None, None
    if all(fit.method.resistant for fit in fits):
        with np.errstate(all="ignore"):
            robust, first = deviances([fit._verdicts for fit in fits])
        scale, dispersion = robust[first].cost.held_scale, robust[first].dispersion
        aic, bic = (
            np.array([one.value / dispersion + penalty * one.rank for one in robust])
            for penalty in (2, np.log(fits[0].n))
        )
    deltas = np.subtract(aic, aic.min(), where=aic > aic.min(), out=np.zeros(len(fits)))
    weights = np.exp(-deltas / 2) / np.exp(-deltas / 2).sum()
    lines, warnings = [], _warnings(fits)
    for place, (fit, own) in enumerate(zip(fits, found, strict=True)):
        simpler = [other for other in range(len(fits)) if found[other]["dof"] > own["dof"]]
        nested = [other for other in simpler if is_nested(fits[other]._task.working, fit._task.working)]
        against = min(nested, key=lambda other: found[other]["dof"], default=None)
        if simpler and not nested:
            warnings.append(f"No simpler model is a special case of '{fit.model}', so it has no F test. Use the AIC.")
        test: tuple[float | None, float | None] = None, None
        if against is not None:
            plain = f_test(_spread(fits[against]), _spread(fit))
            with np.errstate(all="ignore"):
                test = (plain["f"], plain["p"]) if robust is None else robust[place].against(robust[against])
        criteria = float(aic[place]), float(bic[place]), float(deltas[place]), float(weights[place])
        deviance = None if robust is None else robust[place].value
        sizes = fit.n - own["dof"], own["dof"], own["rss"]
        lines.append(ComparedFit(fit._caption, *sizes, *criteria, against, *test, deviance))
    best = min(range(len(fits)), key=lambda place: (aic[place], lines[place].parameters))
    return Comparison(tuple(lines), best, tuple(warnings), scale)


def _spread(fit: Fit) -> tuple[float, int]:
    return float(np.hypot.reduce(fit._estimate.residuals)), fit.statistics["dof"]


def _check(fits: tuple[Fit, ...]) -> None:
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("compare takes two or more results of rf.fit, as in rf.compare(line, parabola).")
    first = fits[0]._task.problem
    for fit in fits[1:]:
        if fit.n != first.n or not np.array_equal(fit.response, first.model.response):
            raise InputError(
                f"'{fits[0].model}' and '{fit.model}' were fitted to different responses or rows ({first.n} and "
                f"{fit.n}), so their residuals cannot be compared. Fit both to the same response and complete rows."
            )
        if not np.allclose(fit._task.problem.weighted_response, first.weighted_response, rtol=1e-12, atol=0):
            raise InputError("The fits have different weights. Give each the same sigma and weights.")
        if (
            len(
                {
                    (one._task.weighing is None, *(noise["kind"] for noise in one.noise.values()))
                    for one in (fit, fits[0])
                }
            )
            > 1
        ):
            raise InputError("The fits have different models of the noise. Give each the same noise.")


def _warnings(fits: tuple[Fit, ...]) -> list[str]:
    warnings = [f"The fit of '{fit.model}' did not converge." for fit in fits if not fit.converged]
    if not all(fit.method is Method.LS for fit in fits) and not all(fit.method.resistant for fit in fits):
        warnings.append(
            "AIC, BIC and the F test rest on sums of squares over all rows, outliers too, and hold only for least "
            "squares. Fit every model by method='ls', or every one by a robust method such as 'mm'."
        )
    return warnings
