"""The types of the public functions' arguments, for annotating code that calls them."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any, Literal, Protocol

from intervals.typing import Array, Enclosure, Numbers, SearchKeywords
from robustfit.costs import Method
from robustfit.models.ode.source import ODE
from robustfit.tables import Table
from robustfit.tables.options import ReadKeywords as ReadKeywords


class _ScipyBounds(Protocol):
    lb: Any
    ub: Any


_Ends = Sequence[float | None] | Array

Model = str | os.PathLike[str] | Callable[..., Any] | ODE
Data = str | os.PathLike[str] | IO[Any] | Mapping[Any, Any] | Array | Table
"""A path, an open file, a mapping of columns, a data frame or a record array, or what `read_table` returned."""
MethodName = Literal["ls", "huber", "tukey", "arctan", "gm", "s", "mm", "l1", "minimax", "lms", "lts"] | Method
NoiseName = Literal["constant", "proportional", "poisson", "combined", "power"]
IntervalName = Literal["wald", "profile"]
Derive = Mapping[str, str] | str | Sequence[str]
"""{name: expression of the parameters}, or texts such as "half = log(2)/k"."""
Values = Mapping[str, float] | Array
"""Parameters' values by name: a mapping, or a pandas Series."""
Bounds = Mapping[str, _Ends] | Sequence[float | _Ends | None] | Array | _ScipyBounds
"""(lo, hi) for each name or for all, with None for an open end; or (lows, highs)."""
PerRow = str | float | Numbers | Sequence[Numbers]
"""A column's name, one number for all rows, a number for each, or a matrix."""


class FitKeywords(SearchKeywords, total=False):
    """Further keywords tune the method, the solver and the errors. One that is None keeps its default.

    Keywords:
        h: For lts and lms, the number of rows kept: (n + p + 1) // 2 for n rows and p parameters.
        kappa: The corner of the loss, in scales.
        efficiency: Choose kappa for this efficiency under normal noise (0.95; 0.29 for s).
        fraction: Choose kappa so that this share of the rows lies beyond it.
        scale: Hold the scale of the residuals at this value.
        cutoff: A row is an outlier when |residual| / scale exceeds this (2.5).
        fdr: Flag outliers at this false discovery rate instead.
        solver: The local solver: lm, marquardt, gauss-newton, newton, gradient, cg, simplex or hybrid.
        max_iterations: The solver's limit.
        history: Keep each iteration in `Fit.history`.
        covariance: "corrected" (the default) allows for leverage and few rows; "asymptotic" gives R's errors.
        absolute_sigma: Take sigma as the true noise, instead of scaling it to the residuals.
        bootstrap: Take the standard errors from this many resamples, 20 or more.
        interval: "wald" (the default) for symmetric confidence intervals, or "profile" for those that follow the cost.
        ranges: With verify, enclose each parameter and derived quantity over the whole confidence region.
        enclosure: How a proof encloses differential equations: "auto", "muller" or "taylor".
        certificate: With `verify`, a file to write, from which `check` confirms the proof.
    """

    h: int | None
    kappa: float | None
    efficiency: float | None
    fraction: float | None
    scale: float | None
    cutoff: float | None
    fdr: float | None
    solver: Literal["lm", "marquardt", "gauss-newton", "newton", "gradient", "cg", "simplex", "hybrid"] | None
    max_iterations: int | None
    history: bool | None
    covariance: Literal["corrected", "asymptotic"] | None
    absolute_sigma: bool | None
    bootstrap: int | None
    interval: IntervalName | None
    ranges: bool | None
    enclosure: Enclosure | None
    certificate: str | os.PathLike[str] | None


class IdentifyKeywords(SearchKeywords, total=False):
    """With data, further keywords describe the least-squares fit.

    Keywords:
        x: For a function, its first argument: an array, or the name of a column of the data.
        y: For a function, the response, likewise.
        start: {name: value} for some or all parameters.
        sigma: Each row's standard deviation, as a column's name, a number or an array.
        weights: Each row's weight, likewise.
        per: {parameter: column} for parameters that take a value in each group of that column, as `Vm[state]` does.
        experiment: For differential equations, the column whose values are separate runs, each with its own doses.
        absolute_sigma: Take sigma as the true noise, instead of scaling it to the residuals.
    """

    x: Any
    y: PerRow | None
    start: Values | Numbers | None
    sigma: PerRow | None
    weights: PerRow | None
    per: Mapping[str, str] | None
    experiment: str | None
    absolute_sigma: bool | None
