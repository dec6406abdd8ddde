"""Bounds to offer a user whose proof cannot start, or did not finish. They are guesses, and no proof rests on them."""

import math
import shlex
from collections.abc import Mapping

import numpy as np

from intervals._support import Ends, Floats, InputError, listing
from intervals.arithmetic import format_down, format_interval, format_up
from intervals.results import Proof
from robustfit.estimators.results import Estimate, Options
from robustfit.inference.covariance import plain_uncertainty
from robustfit.inference.jacobian import factorise_jacobian, jacobian_at
from robustfit.models.grouped import GroupedModel
from robustfit.problem import Problem

#: A first box reaches this factor beyond the estimate each way. A narrower one still spans so many errors each way.
_WIDE, _ERRORS = 10.0, 10.0
_NARROWING = 8.0
#: A parameter holds a proof up if the open boxes lie in this many slices of it, and in the root of the most of any.
_LEAST_SLICES = 3.0
_MOST_NAMED, _SAMPLE = 4, 10_000


class UnboundedError(InputError):
    """A proof of a nonlinear model was asked for without finite bounds."""


def first_box(problem: Problem, fit: Estimate) -> str:
    """Advise bounds about a plain fit. Those that the user gave are kept."""
    box, ranges = problem.parameters.box, {}
    for name, value, error, lo, hi in zip(problem.model.names, fit.params, _errors(problem, fit), *box, strict=True):
        reach = _WIDE * (max(abs(value), error) or 1.0)
        ends = sorted((value / _WIDE, value * _WIDE)) if abs(value) > 3 * error else (-reach, reach)
        low, high = _rounded(*ends)
        ranges[name] = lo if lo > -math.inf else low, hi if hi < math.inf else high
    for name, members in problem.model.families.items() if isinstance(problem.model, GroupedModel) else ():
        if own := [ranges.pop(member) for member in members]:
            ranges[name] = min(lo for lo, _ in own), max(hi for _, hi in own)
    return f"To search widely around the plain fit, give {_typed(ranges)}"


def obstacles(problem: Problem, fit: Estimate, proof: Proof, *, linear: bool) -> list[str]:
    """Say what an unfinished search has ruled out, and which parameters its open boxes still spread over."""
    names, (lo, hi) = problem.model.names, proof.cover
    if not len(lo):
        return []
    hull = Ends(lo.min(axis=0), hi.max(axis=0))
    searched = Ends(*np.array([*proof.search_box.values()]).T)
    narrowed = [
        f"{names[j]} in {format_interval(hull.lo[j], hull.hi[j], _digits(hull.lo[j], hull.hi[j]) + 1)}"
        for j in np.flatnonzero(_widths(hull, searched) < _widths(searched, searched) / 2)
    ]
    remarks = [f"So far it is proved that every global minimiser has {listing(narrowed, len(names))}."] * bool(narrowed)
    if linear:
        return [
            *remarks,
            f"The proof is held up by the number of terms, {len(names)}: each multiplies its work several times. "
            "Drop or fix one" + (", or raise h." if "h" in fit.cost.tuning else "."),
        ]
    stride = len(lo) // _SAMPLE + 1
    slices = _widths(hull, searched) / np.median(_widths(Ends(lo[::stride], hi[::stride]), searched), axis=0)
    slices = np.nan_to_num(slices, nan=1.0)
    chosen = [j for j in np.argsort(-slices, kind="stable") if slices[j] >= max(_LEAST_SLICES, slices.max() ** 0.5)]
    if not (chosen := chosen[:_MOST_NAMED]):
        return remarks
    advice = f"The proof is held up by {listing([names[j] for j in chosen])}, over which the open boxes still spread."
    ranges = {name: (float(low), float(high)) for name, low, high in zip(names, *problem.parameters.box, strict=True)}
    closer = dict(ranges)
    for j, error in zip(chosen, _errors(problem, fit)[chosen], strict=True):
        low, high = _rounded(*_narrower(float(fit.params[j]), float(error), float(hull.lo[j]), float(hull.hi[j])))
        closer[names[j]] = max(low, ranges[names[j]][0]), min(high, ranges[names[j]][1])
    if closer == ranges:
        return [*remarks, f"{advice} The data decide them poorly, so fix one of them."]
    return [*remarks, f"{advice} Fix one that you know, or prove the fit in a smaller box, such as {_typed(closer)}"]


def _errors(problem: Problem, fit: Estimate) -> Floats:
    """Return those of least squares, and a parameter's own size where it has none."""
    factors = factorise_jacobian(problem, jacobian_at(problem, fit.params), fit.params)
    errors = plain_uncertainty(factors, fit, Options(fit.cost.method), absolute_sigma=False).stderr
    return np.where(np.isfinite(errors), errors, np.abs(fit.params))


def _widths(boxes: Ends, searched: Ends) -> Floats:
    """A parameter that keeps its sign is measured in logarithms, as the search cuts it by ratio."""
    with np.errstate(all="ignore"):
        signed = (searched.lo > 0) | (searched.hi < 0)
        return np.where(signed, np.abs(np.log(boxes.hi / boxes.lo)), boxes.hi - boxes.lo)


def _narrower(value: float, error: float, lo: float, hi: float) -> tuple[float, float]:
    if lo * hi > 0:
        factor = abs(hi / lo) ** (math.copysign(0.5, lo) / _NARROWING)
        low, high = sorted((value / factor, value * factor))
    else:
        low, high = value - (hi - lo) / 2 / _NARROWING, value + (hi - lo) / 2 / _NARROWING
    return max(min(low, value - _ERRORS * error), lo), min(max(high, value + _ERRORS * error), hi)


def _digits(lo: float, hi: float) -> int:
    """Return how many significant digits it takes to show the width of a range."""
    return min(1 + round(math.log10(max(abs(lo), abs(hi)) / (hi - lo) * 3)), 17) if lo < hi else 17


def _rounded(lo: float, hi: float) -> tuple[float, float]:
    digits = _digits(lo, hi)
    return float(format_down(lo, digits)), float(format_up(hi, digits))


def _typed(ranges: Mapping[str, tuple[float, float]]) -> str:
    """Spell bounds for Python and for the shell. No full stop follows, since it would be copied with them."""
    ends = {name: [repr(float(end)).removesuffix(".0") for end in pair] for name, pair in ranges.items()}
    keyword = ", ".join(f"{name!r}: ({lo}, {hi})" for name, (lo, hi) in ends.items())
    flag = ",".join(f"{name}={lo}:{hi}" for name, (lo, hi) in ends.items())
    return f"bounds={{{keyword}}} or --bounds {shlex.quote(flag)}"
