"""`rf.fit`: check the input, then delegate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack, overload

from intervals._jit import finishes_compiling
from intervals._support import InputError, time_limit, with_help_of
from intervals.typing import Constraints, Numbers, SearchKeywords
from robustfit.api.fit_result import Fit
from robustfit.api.group_fit import Plan
from robustfit.api.group_results import GroupedFits
from robustfit.api.groups import fit_groups
from robustfit.api.options import fit_options, flag
from robustfit.api.solving import solve, solve_and_prove
from robustfit.api.task import Task
from robustfit.problem import Specification, bind
from robustfit.typing import Bounds, Data, Derive, FitKeywords, MethodName, Model, NoiseName, PerRow, Values


@overload
def fit(
    model: Model,
    data: Data | None = None,
    method: MethodName = "mm",
    start: Values | Numbers | None = None,
    bounds: Bounds | None = None,
    fix: Values | None = None,
    sigma: PerRow | None = None,
    weights: PerRow | None = None,
    verify: bool = False,
    by: None = None,
    seed: int = 0,
    *,
    x: Any = None,
    y: PerRow | None = None,
    per: Mapping[str, str] | None = None,
    experiment: str | None = None,
    noise: NoiseName | Mapping[str, NoiseName] | None = None,
    derive: Derive | None = None,
    constraints: Constraints | None = None,
    constraint_tol: float | None = None,
    **options: Unpack[FitKeywords],
) -> Fit: ...


@overload
def fit(
    model: Model,
    data: Data | None = None,
    method: MethodName = "mm",
    start: Values | Numbers | None = None,
    bounds: Bounds | None = None,
    fix: Values | None = None,
    sigma: PerRow | None = None,
    weights: PerRow | None = None,
    verify: bool = False,
    by: str = ...,
    seed: int = 0,
    *,
    x: Any = None,
    y: PerRow | None = None,
    per: Mapping[str, str] | None = None,
    experiment: str | None = None,
    noise: NoiseName | Mapping[str, NoiseName] | None = None,
    derive: Derive | None = None,
    constraints: Constraints | None = None,
    constraint_tol: float | None = None,
    **options: Unpack[FitKeywords],
) -> GroupedFits: ...


@finishes_compiling
@with_help_of(FitKeywords, SearchKeywords)
def fit(
    model: Model,
    data: Data | None = None,
    method: MethodName = "mm",
    start: Values | Numbers | None = None,
    bounds: Bounds | None = None,
    fix: Values | None = None,
    sigma: PerRow | None = None,
    weights: PerRow | None = None,
    verify: bool = False,
    by: str | None = None,
    seed: int = 0,
    *,
    x: Any = None,
    y: PerRow | None = None,
    per: Mapping[str, str] | None = None,
    experiment: str | None = None,
    noise: NoiseName | Mapping[str, NoiseName] | None = None,
    derive: Derive | None = None,
    constraints: Constraints | None = None,
    constraint_tol: float | None = None,
    **options: Unpack[FitKeywords],
) -> Fit | GroupedFits:
    """Fit a model to data, and flag the rows that do not follow it.

    Args:
        model: A formula such as "rate ~ Vm*conc/(K + conc)" or "y ~ x + group", differential equations, a file that
            holds either, or a Python function f(x, a, b).
        data: A path, a data frame, a mapping of names to columns, or what `read_table` returned.
        method: mm, s, gm, lts and lms resist wrong responses and wrong predictors; huber, tukey, arctan and l1 only
            wrong responses; ls (least squares) and minimax neither.
        start: {name: value} for some or all parameters. Without it, a start is found.
        bounds: {name: (lo, hi)}, or one pair for all parameters.
        fix: {name: value} for parameters that are held.
        sigma: Each row's standard deviation, as a column's name or an array; or, for ls, a covariance matrix.
        weights: Each row's weight, as a column's name or an array.
        verify: Prove that the fit is the global optimum within the bounds, by a search. See `Fit.proof`.
        by: The column whose groups each get a fit of their own. The result then maps each group to its fit.
        seed: For the random searches and the bootstrap. The same seed gives the same result.
        x: For a function, its first argument: an array, or the name of a column of the data.
        y: For a function, the response, likewise.
        per: {parameter: column} for parameters that take a value in each group of that column, as `Vm[state]` does.
        experiment: For differential equations, the column whose values are separate runs, each with its own doses.
        noise: How the spread grows with the prediction ŷ: "constant", "proportional", "poisson" (as √ŷ), "combined"
            (√(a² + b²ŷ²)) or "power"; or {output: kind}. It is estimated from the residuals. See `Fit.noise`.
        derive: Quantities to report, as {"half": "log(2)/k"}. See `Fit.derived`.
        constraints: What the parameters must meet, such as "ka >= ke" or "a + b = 1; a >= 0".
        constraint_tol: Let each constraint be missed by this much (0).

    Raises:
        InputError: For bad input, with the cause and the mend.
    """
    checked = fit_options(method, seed, options)
    proving = flag(verify, "verify")
    if "certificate" in checked.search and (not proving or by is not None):
        raise InputError(
            "A certificate holds one proof, and by makes many. Fit one group at a time, or leave out certificate."
            if proving
            else "A certificate holds a proof, and none was asked for. Add verify=True."
        )
    if checked.ranges and not proving:
        raise InputError(
            "ranges are proved by a search, so they need verify=True. Without one, use interval='profile'."
        )
    with time_limit(checked.max_seconds):
        specification = Specification.of(
            model,
            data,
            x,
            y,
            start=start,
            bounds=bounds,
            fix=fix,
            sigma=sigma,
            weights=weights,
            per=per,
            derive=derive,
            experiment=experiment,
            noise=noise,
            constraints=constraints,
            constraint_tol=constraint_tol,
        )
        solver = solve_and_prove if proving else solve
        if by is None:
            return solver(Task.of(bind(specification), checked))
        return fit_groups(Plan(specification, checked, solver), by, proving)
