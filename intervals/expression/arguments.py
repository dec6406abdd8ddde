"""Read a user's function and bounds."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from intervals.arrays import Floats
from intervals.errors import InputError, suggestion
from intervals.expression.graph import Node, named, names_in
from intervals.expression.lowering import parse_expressions
from intervals.expression.tracing import argument_names, trace, trace_named

Formula = str | Callable[..., Any] | Sequence[str | Callable[..., Any]]


class Posed(NamedTuple):
    """A function on a finite box."""

    outputs: list[Node]
    names: tuple[str, ...]
    lo: Floats
    hi: Floats


def read_formula(f: Formula, known: Sequence[str] = ()) -> tuple[list[Node], list[str]]:
    """Return the outputs of text, a function, or a list of these, and the variables that they take."""
    if isinstance(f, str):
        outputs = parse_expressions(f)
        return outputs, names_in(outputs)
    if isinstance(f, np.ufunc):
        names = list(known or "xy"[: f.nin])
        return trace(f, *map(named, names)), names
    if callable(f):
        outputs = trace_named(f, known)
        used = names_in(outputs)
        return outputs, [name for name in argument_names(f) or known if name in used or name in known or not known]
    if not isinstance(f, Sequence) or not f:
        raise InputError(f"f must be text such as 'x^2 - 1', a function, or a list of these, not {f!r}.")
    parts = [read_formula(part, known) for part in f]
    return [node for outputs, _ in parts for node in outputs], list({name: 0 for _, names in parts for name in names})


def pose(f: Formula, bounds: Any) -> Posed:
    """Read a function with its bounds: `{name: (lo, hi)}`, one pair for all variables, or a pair for each in turn."""
    if isinstance(bounds, Mapping):
        outputs, needed = read_formula(f, list(bounds))
    elif is_pair_list(bounds) and len(bounds) > 1 and callable(f) and len(argument_names(f)) == 1:
        needed = [f"{argument_names(f)[0]}[{j}]" for j in range(len(bounds))]
        outputs = trace(f, np.array([named(name) for name in needed], dtype=object))
    else:
        outputs, needed = read_formula(f)
        # An argument with a default keeps it.
        needed = [name for name in needed if name in names_in(outputs)] or needed
    by_name = _by_name(bounds, needed)
    for name in needed:
        if name not in by_name:
            mend = suggestion(name, by_name) or f" Give it some, as in {name}: (0, 1)."
            raise InputError(f"The variable '{name}' has no bounds.{mend}")
    if not by_name:
        raise InputError("The function has no variables, so there is nothing to search. Name at least one.")
    lo, hi = np.array([read_pair(name, pair) for name, pair in by_name.items()]).T.copy()
    for name, a, b in zip(by_name, lo, hi, strict=True):
        if math.isinf(a) or math.isinf(b):
            raise InputError(f"A search needs finite bounds, but those of '{name}' are {a:g} and {b:g}. Narrow them.")
    return Posed(outputs, tuple(by_name), lo, hi)


def is_pair_list(bounds: Any) -> bool:
    return (
        isinstance(bounds, Sequence | np.ndarray)
        and not isinstance(bounds, str)
        and not any(isinstance(item, numbers.Number) for item in bounds)
    )


def _by_name(bounds: Any, needed: Sequence[str]) -> Mapping[str, Any]:
    if bounds is None or isinstance(bounds, Mapping):
        return bounds or {}
    if not is_pair_list(bounds):
        return dict.fromkeys(needed, bounds)
    if len(bounds) != len(needed):
        raise InputError(
            f"There are {len(bounds)} pairs of bounds for the variables {', '.join(needed)}. "
            "Give them by name, as in {'x': (0, 1)}."
        )
    return dict(zip(needed, bounds, strict=True))


def read_pair(name: str, pair: Any) -> tuple[float, float]:
    """Read the two ends of a range, given as a pair or as an `Interval`."""
    try:
        if isinstance(pair, str):
            raise TypeError
        lo, hi = map(float, (pair.lo, pair.hi) if hasattr(pair, "lo") else pair)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The bounds of '{name}' must be two numbers, as in (0, 1), not {pair!r}.") from None
    if math.isnan(lo) or math.isnan(hi):
        raise InputError(f"The bounds of '{name}' hold NaN. Give two numbers, as in (0, 1).")
    if lo > hi:
        raise InputError(f"The bounds of '{name}' are reversed: {lo:g} is above {hi:g}. Put the lower one first.")
    return lo, hi
