"""Check the method of a fit, and its options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any, TypeVar

import numpy as np

from intervals._support import InputError, listing, suggestion
from intervals.search import SearchOptions
from intervals.typing import SearchKeywords
from robustfit.costs import Method
from robustfit.estimators.results import OPTIONS_OF, Options
from robustfit.inference.covariance import Covariance
from robustfit.problem.checks import number, whole_number
from robustfit.solvers.solution import Settings, Solver

Choice = TypeVar("Choice", bound=StrEnum)

SEARCH_OPTIONS = (*SearchKeywords.__annotations__, "enclosure", "certificate")
_NAMES_ELSEWHERE = {"p0": "start", "maxfev": "max_iterations", "max_nfev": "max_iterations", "loss": "method"}


PROFILED = (Method.LS, Method.HUBER, Method.TUKEY, Method.ARCTAN, Method.GM, Method.MM)


class IntervalMethod(StrEnum):
    WALD = "wald"
    PROFILE = "profile"


@dataclass(frozen=True)
class FitOptions:
    estimation: Options
    fdr: float | None
    absolute_sigma: bool
    bootstrap: int | None
    search: Mapping[str, Any]
    """The options of a proof, as they were given."""
    covariance: Covariance = Covariance.CORRECTED
    interval: IntervalMethod = IntervalMethod.WALD
    ranges: bool = False

    @property
    def max_seconds(self) -> float | None:
        """The limit on all the work, if one was given."""
        return self.search.get("max_seconds")

    @property
    def only_for_proofs(self) -> list[str]:
        """Those search options that were given and that fits by groups do not use either."""
        return [name for name in self.search if name not in ("workers", "scheduler", "progress", "max_seconds")]


def choice(value: Any, kind: type[Choice], what: str) -> Choice:
    """Return the member of an enum that a text names."""
    names = [member.value for member in kind]
    if isinstance(value, str) and (tidy := value.strip().lower().replace("_", "-")) in names:
        return kind(tidy)
    hint = suggestion(value, names) if isinstance(value, str) else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} Choose from {', '.join(names)}.")


def share(value: Any, what: str) -> float:
    if not 0 < number(value, what) < 1:
        raise InputError(f"{what} must lie between 0 and 1, both excluded, not {value:g}. Write 0.1 for 10%.")
    return float(value)


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_ | int):
        raise InputError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


def _positive(value: Any, what: str) -> float:
    if number(value, what) <= 0:
        raise InputError(f"{what} must be above 0, not {value:g}.")
    return float(value)


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "h": partial(whole_number, least=1),
    "kappa": _positive,
    "efficiency": share,
    "fraction": share,
    "scale": _positive,
    "cutoff": _positive,
    "fdr": share,
    "solver": lambda value, what: choice(value, Solver, what),
    "max_iterations": partial(whole_number, least=1),
    "history": flag,
    "absolute_sigma": flag,
    "bootstrap": partial(whole_number, least=20),
    "covariance": lambda value, what: choice(value, Covariance, what),
    "interval": lambda value, what: choice(value, IntervalMethod, what),
    "ranges": flag,
}


def fit_options(method: Any, seed: Any, given: Mapping[str, Any]) -> FitOptions:
    """Check everything that can be checked without the data. An option that is None is not given."""
    chosen = _method(method)
    for name in given:
        if name not in _CHECKS and name not in SEARCH_OPTIONS:
            known = [*_CHECKS, *SEARCH_OPTIONS, "start", "bounds", "fix", "sigma", "weights", "verify", "by", "seed"]
            known += ["per", "experiment", "noise", "derive", "constraints", "constraint_tol"]
            hint = suggestion(_NAMES_ELSEWHERE.get(name, name), [*known, "method"])
            raise InputError(f"Unknown option '{name}'.{hint or f' The options are {listing(known, len(known))}.'}")
    values = {
        name: _CHECKS[name](value, name) for name, value in given.items() if name in _CHECKS and value is not None
    }
    _check_combination(chosen, values)

    def among(*names: str) -> dict[str, Any]:
        return {name: values[name] for name in names if name in values}

    estimation = Options(
        chosen,
        seed=whole_number(seed, "seed", 0),
        settings=Settings(**among("solver", "max_iterations", "history")),
        **among("h", "kappa", "efficiency", "fraction", "scale", "cutoff"),
    )
    search = {name: given[name] for name in SEARCH_OPTIONS if given.get(name) is not None}
    if "max_seconds" in search:
        SearchOptions(max_seconds=search["max_seconds"])
    absolute = values.get("absolute_sigma", False)
    return FitOptions(
        estimation,
        values.get("fdr"),
        absolute,
        values.get("bootstrap"),
        search,
        **among("covariance", "interval", "ranges"),
    )


def _method(method: Any) -> Method:
    if not isinstance(method, str) and hasattr(method, "__len__"):
        raise InputError("The third argument is the method, not data. Pass arrays by name: rf.fit(f, x=x, y=y).")
    if isinstance(method, str) and method in list(Solver):
        raise InputError(f"'{method}' is a solver, not a method. Write method='ls' and solver='{method}'.")
    return choice(method, Method, "method")


def refuse_profiles(method: Method) -> None:
    if method not in PROFILED:
        raise InputError(
            f"Profile intervals and ranges need a cost that is a sum of smooth losses, and that of '{method}' is not. "
            f"Use one of the methods {listing(PROFILED)}."
        )


def _check_combination(method: Method, values: Mapping[str, Any]) -> None:
    if values.get("interval") == IntervalMethod.PROFILE or values.get("ranges"):
        refuse_profiles(method)
    for name in values:
        takers = [other.value for other in Method if name in OPTIONS_OF[other]]
        if takers and method not in takers:
            raise InputError(f"The method '{method}' has no option {name}, which belongs to {listing(takers)}.")
    for rivals in (("kappa", "efficiency", "fraction"), ("cutoff", "fdr")):
        if len(both := [name for name in rivals if name in values]) > 1:
            raise InputError(f"{listing(both)} set the same thing in different ways. Give only one of them.")


def check_rows(options: FitOptions, n: int, p: int, dropped: int) -> None:
    """Check what depends on the numbers of rows and of parameters."""
    # With known errors, least squares needs no spare row to measure them.
    needed = p if options.absolute_sigma and options.estimation.method is Method.LS else p + 1
    if n < needed:
        lost = f", after {dropped} with missing values or no weight were dropped" if dropped else ""
        raise InputError(
            f"Too few rows: {p} parameter{'s need' if p > 1 else ' needs'} at least {needed}, "
            f"and the data have {n}{lost}. Add rows, simplify the model, or fix a parameter."
        )
    h = options.estimation.h
    if h is not None and not p < h <= n:
        raise InputError(
            f"h = {h} is out of range. It is the number of rows kept: from {p + 1} to {n} here, "
            f"and {(n + p + 1) // 2} resists the most outliers."
        )
