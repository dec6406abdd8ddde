"""A model's parameters: their names, which are fixed, and the bounds and the start of the others."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from intervals._support import Bools, Ends, Floats, InputError, listing, suggestion
from robustfit.problem.checks import is_list, number
from robustfit.problem.constraints import FitConstraints

Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Parameters:
    """A point is an array whose last axis runs over the `free` parameters, as `lower`, `upper` and `start` do."""

    names: tuple[str, ...]
    """All the parameters, in the model's order."""
    fixed: Mapping[str, float]
    lower: Floats
    upper: Floats
    start: Floats
    """NaN for each parameter that the user gave no start."""
    constraints: FitConstraints | None = None

    @classmethod
    def of(
        cls, names: Sequence[str], fixed: Mapping[str, float] | None = None, bounds: Ranges | None = None
    ) -> Parameters:
        """Return parameters with no start. One that `bounds` lacks is unbounded."""
        fixed, bounds = fixed or {}, bounds or {}
        ends = [bounds.get(name, (-np.inf, np.inf)) for name in names if name not in fixed]
        lower, upper = np.array(ends, dtype=float).reshape(-1, 2).T.copy()
        return cls(tuple(names), fixed, lower, upper, np.full(len(ends), np.nan))

    @classmethod
    def read(
        cls, names: Sequence[str], start: Any, bounds: Any, fix: Any, columns: Sequence[str], notes: list[str]
    ) -> Parameters:
        """Check a user's arguments, and add any doubt about them to the `notes`. Bounds that meet fix a parameter."""
        if not names:
            if bounds or fix:
                raise InputError("The model has no parameters, so it takes neither bounds nor fix. Leave them out.")
            return cls.of(names)
        ranges, fixed = _ranges(bounds, names, columns, notes), named_values(fix, names, "fix", columns)
        if isinstance(bounds, Mapping):
            cls.of(names, bounds=ranges).require_inside(fixed, "fixed value")
        fixed |= {name: lo for name, (lo, hi) in ranges.items() if lo == hi and name not in fixed}
        parameters = cls.of(names, fixed, ranges)
        only_free = is_list(start) and len(start) == len(parameters.free)
        given = named_values(start, parameters.free if only_free else names, "start", columns)
        parameters.require_inside(given, "start")
        return parameters.starting_at([given.get(name, np.nan) for name in parameters.free])

    def within(self, ranges: Ranges) -> Parameters:
        """Narrow the bounds to ranges outside which a model is undefined, where that leaves them any width."""
        if not ranges:
            return self
        own = Parameters.of(self.names, self.fixed, ranges)
        lower, upper = np.maximum(self.lower, own.lower), np.minimum(self.upper, own.upper)
        for name in np.array(self.free)[lower >= upper][:1]:
            raise InputError(
                f"The bounds of '{name}' leave it no room in which every dose comes after the start. Widen them."
            )
        return replace(self, lower=lower, upper=upper, start=np.clip(self.start, lower, upper))

    def among(self, constraints: FitConstraints) -> Parameters:
        """Add constraints. A start that misses them is only a hint, and moves to where they are met."""
        own = replace(self, lower=constraints.lower, upper=constraints.upper, constraints=constraints)
        return own.starting_at(own.inward(self.start))

    def inward(self, point: Floats) -> Floats:
        """As `clip`, but past the wall: on that of ka >= ke a model is symmetric, and no descent would leave it."""
        point = np.clip(point, self.lower, self.upper)
        if self.constraints is not None and np.isfinite(point).all() and self.constraints.broken(point[None])[0]:
            point = 2 * self.clip(point) - point
        return self.clip(point)

    @cached_property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)

    @cached_property
    def is_free(self) -> Bools:
        """For each of the `names`."""
        return np.array([name not in self.fixed for name in self.names])

    def named(self, point: Floats) -> dict[str, float]:
        """Return the values of all the parameters at a point, the fixed ones too."""
        values = {**self.fixed, **dict(zip(self.free, (point + 0.0).tolist(), strict=True))}
        return {name: values[name] for name in self.names}

    def starting_at(self, start: Floats | Sequence[float]) -> Parameters:
        return replace(self, start=np.asarray(start, dtype=float))

    @property
    def started(self) -> Bools:
        """Which free parameters have a start."""
        return ~np.isnan(self.start)

    @property
    def bounded(self) -> bool:
        """Whether any free parameter has a finite bound, or a constraint."""
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any()) or self.constraints is not None

    @property
    def freedom(self) -> int:
        """The number of free parameters, less that of the equations between them."""
        return len(self.free) - (0 if self.constraints is None else self.constraints.spent)

    @property
    def ranges(self) -> Ranges:
        """The bounds of each free parameter."""
        return dict(zip(self.free, zip(self.lower.tolist(), self.upper.tolist(), strict=True), strict=True))

    @property
    def open_ended(self) -> list[str]:
        """The free parameters that lack a finite bound on either side."""
        return [name for name, ends in self.ranges.items() if not all(map(math.isfinite, ends))]

    @property
    def box(self) -> Ends:
        """The bounds as a search takes them."""
        return Ends(self.lower, self.upper)

    @property
    def stated(self) -> tuple[tuple[str, ...], float]:
        """The text of each constraint, and by how much they may be missed."""
        return ((), 0.0) if self.constraints is None else (self.constraints.texts, self.constraints.tolerance)

    @property
    def given_box(self) -> Ends:
        """The bounds, but for those that constraints imply."""
        return self.box if self.constraints is None else Ends(*self.constraints.given_bounds)

    def clip(self, points: Floats | Sequence[Floats]) -> Floats:
        """Move points to within the bounds and the constraints."""
        inside = np.clip(points, self.lower, self.upper)
        if self.constraints is None:
            return inside
        return self.constraints.nearest(np.atleast_2d(inside)).reshape(inside.shape)

    def inside(self, points: Floats) -> Bools:
        """Mark each value that lies within its bounds, or on one, at the (k, p) points that meet the constraints."""
        within = (points >= self.lower) & (points <= self.upper)
        return within if self.constraints is None else within & self.constraints.met(points)[:, None]

    def interior(self, points: Floats) -> Bools:
        """Mark each value that lies strictly between its bounds."""
        return (points > self.lower) & (points < self.upper)

    def on_bounds(self, point: Floats) -> list[tuple[str, str, float]]:
        """List the name, the side and the value of each bound on which a point lies."""
        return [
            (name, side, bound)
            for side, bounds in zip(("lower", "upper"), self.given_box, strict=True)
            for name, value, bound in zip(self.free, point, bounds, strict=True)
            if value == bound
        ]

    def require_free(self) -> None:
        if not self.free:
            raise InputError("Every parameter is fixed, which leaves nothing to fit. Free at least one.")

    def require_met(self) -> None:
        """Refuse constraints that leave no point, or no choice."""
        if self.constraints is not None:
            self.constraints.require_met()
            if self.freedom < 1:
                raise InputError("The equations decide every parameter, which leaves nothing to fit. Remove one.")

    def require_finite(self, subject: str) -> None:
        if names := self.open_ended:
            raise InputError(
                f"{subject} needs finite bounds, and there are none for {listing(names)}. Give them as in "
                f"bounds={{'{names[0]}': (0, 10)}} or --bounds {names[0]}=0:10."
            )

    def require_inside(self, values: Mapping[str, float], what: str) -> None:
        ranges = self.ranges
        for name, value in values.items():
            lo, hi = ranges.get(name, (-np.inf, np.inf))
            if not lo <= value <= hi:
                raise InputError(
                    f"The {what} of '{name}', {value:g}, lies outside its bounds, {lo:g} to {hi:g}. "
                    "Move it inside, or widen the bounds."
                )


def named_values(given: Any, names: Sequence[str], what: str, columns: Sequence[str] = ()) -> dict[str, float]:
    """Return `{name: value}` from such a mapping, or from a list with a value for each name."""
    if given is None:
        return {}
    if is_list(given) and len(given) == len(names):
        given = dict(zip(names, given, strict=True))
    if not isinstance(given, Mapping):
        found = f"has {len(given)} values" if is_list(given) else f"is a {type(given).__name__}"
        raise InputError(f"{what} {found}, and the parameters are {listing(names)}. Write {{'{names[0]}': 1, ...}}.")
    _check_names(given, names, what, columns)
    return {name: number(value, f"The value of '{name}' in {what}") for name, value in given.items()}


def _check_names(given: Iterable[Any], names: Sequence[str], what: str, columns: Sequence[str]) -> None:
    known = set(names)
    for name in given:
        if name not in known:
            role = "a column of the data, not a parameter" if name in columns else "no parameter of the model"
            raise InputError(
                f"{what} names '{name}', which is {role}.{suggestion(str(name), names)} "
                f"The parameters are {listing(names)}."
            )


def _ranges(given: Any, names: Sequence[str], columns: Sequence[str], notes: list[str]) -> Ranges:
    """Return `{name: (lo, hi)}` from such a mapping, one pair for all, or (lows, highs) as `curve_fit` takes them."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        _check_names(given, names, "bounds", columns)
        return {name: _pair(pair, name) for name, pair in given.items()}
    ends = (given.lb, given.ub) if hasattr(given, "lb") else given
    pairs_in_a_list = isinstance(ends, list) and all(isinstance(end, tuple) for end in ends)
    if not is_list(ends) or len(ends) != 2 or pairs_in_a_list or any(np.size(e) not in (1, len(names)) for e in ends):
        raise InputError(
            f"bounds must be a mapping such as {{'{names[0]}': (0, 10)}}, or one pair (lo, hi) for all of "
            f"{listing(names)}."
        )
    lows, highs = (np.broadcast_to(np.array(end, dtype=object), len(names)) for end in ends)
    pairs = _as_pairs(given, names)
    try:
        taken = {name: _pair(pair, name) for name, *pair in zip(names, lows, highs, strict=True)}
    except InputError as error:
        if pairs:
            raise InputError(f"{error} Nested bounds are (lows, highs). For pairs, write {pairs}.") from None
        raise
    if pairs and pairs != taken:
        notes.append(
            f"The bounds were read as (lows, highs), as curve_fit reads them: {taken}. "
            f"If they are a pair for each parameter, write {pairs}."
        )
    return taken


def _as_pairs(given: Any, names: Sequence[str]) -> Ranges | None:
    """Return nested bounds as one range for each parameter, if they can be meant so."""
    if not is_list(given) or len(given) != len(names):
        return None
    try:
        pairs = {name: _pair(pair, name) for name, pair in zip(names, given, strict=True)}
    except InputError:
        return None
    # The (0, 0) of ((0, 0), (5, 9)) is two lower bounds: nobody fixes a parameter that way.
    return pairs if all(lo < hi for lo, hi in pairs.values()) else None


def _pair(pair: Any, name: str) -> tuple[float, float]:
    if not is_list(pair) or len(pair) != 2:
        raise InputError(f"The bounds of '{name}' must be a pair (lo, hi), not {pair!r}. Write None for an open end.")
    lo, hi = (
        missing if end is None else number(end, f"A bound of '{name}'", infinite=True)
        for end, missing in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if lo > hi:
        raise InputError(f"The bounds of '{name}' are reversed: {lo:g} is above {hi:g}. Give the lower bound first.")
    if lo == math.inf or hi == -math.inf:
        raise InputError(f"The bounds of '{name}', {lo:g} and {hi:g}, hold no number. Make one of them finite.")
    return lo, hi
