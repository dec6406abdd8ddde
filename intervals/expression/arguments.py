"""Read a user's function and bounds."""

import math
import numbers
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Ends, Floats, InputError, TraceError, suggestion
from intervals.expression.constraints import Constraint, read_constraints
from intervals.expression.floats import Program
from intervals.expression.graph import Node, named, names_in, substitute
from intervals.expression.lowering import lower_shorthands, parse_expressions
from intervals.expression.syntax import parse_statements
from intervals.expression.tape import Tape
from intervals.expression.tracing import argument_names, call_named, trace, trace_named

Formula = str | Callable[..., Any] | Sequence[str | Callable[..., Any]]

_PROBES = 8


class Posed(NamedTuple):
    """A function on a box, and the constraints that narrow it."""

    outputs: list[Node]
    names: tuple[str, ...]
    lo: Floats
    hi: Floats
    constraints: tuple[Constraint, ...] = ()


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


def pose(f: Formula, bounds: Any, constraints: Any = None, open_ends: bool = False) -> Posed:
    """Read a function with its bounds: `{name: (lo, hi)}`, one pair for all variables, or a pair for each in turn.

    With `open_ends`, an end may be None or infinite.
    """
    takes_vector = False
    shorthands = lower_shorthands(parse_statements(f)) if constraints is not None and isinstance(f, str) else {}
    if isinstance(bounds, Mapping):
        outputs, needed = read_formula(f, list(bounds))
    elif is_pair_list(bounds) and len(bounds) > 1 and callable(f) and len(argument_names(f)) == 1:
        needed = [f"{argument_names(f)[0]}[{j}]" for j in range(len(bounds))]
        outputs, takes_vector = trace(f, np.array([named(name) for name in needed], dtype=object)), True
    else:
        outputs, declared = read_formula(f)
        constrained = _constrained_names(constraints, declared, shorthands)
        # An argument with a default keeps it.
        used = {*names_in(outputs), *constrained}
        needed = [name for name in dict.fromkeys([*declared, *constrained]) if name in used] or declared
    by_name = _by_name(bounds, needed)
    for name in needed:
        if name not in by_name:
            mend = suggestion(name, by_name) or f" Give it some, as in {name}: (0, 1)."
            raise InputError(f"The variable '{name}' has no bounds.{mend}")
    if not by_name:
        raise InputError("The function has no variables, so there is nothing to search. Name at least one.")
    lo, hi = np.array([read_pair(name, _closed(pair)) for name, pair in by_name.items()]).T.copy()
    for name, a, b in zip(by_name, lo, hi, strict=True):
        if a == math.inf or b == -math.inf or (not open_ends and (math.isinf(a) or math.isinf(b))):
            raise InputError(f"A search needs finite bounds, but those of '{name}' are {a:g} and {b:g}. Narrow them.")
    # A variable that its bounds pin is a constant, so that as an exponent it allows a negative base.
    pinned = {name: a for name, a, b in zip(by_name, lo, hi, strict=True) if a == b}
    rules = read_constraints(constraints, list(by_name), shorthands)
    if pinned:
        outputs = substitute(outputs, pinned)
        rules = tuple(rule._replace(node=substitute([rule.node], pinned)[0]) for rule in rules)
    posed = Posed(outputs, tuple(by_name), lo, hi, rules)
    if callable(f) or not all(isinstance(part, str) for part in f):
        _check_trace(posed, lambda at: f(np.array([*at.values()])) if takes_vector else _on_floats(f, at))  # type: ignore[operator]
    return posed


def _constrained_names(constraints: Any, declared: Sequence[str], shorthands: Mapping[str, Node]) -> list[str]:
    """List the variables of constraints, where the bounds do not name them.

    A name that the function lacks is a further variable, unless it looks like a slip: no constraints tie it to the
    function's variables, or it is spelt much like one of those.
    """
    uses = [names_in([rule.node]) for rule in read_constraints(constraints, None, shorthands)]
    names, tied = list(dict.fromkeys(name for used in uses for name in used)), set(declared)
    while more := {name for used in uses if tied.intersection(used) for name in used} - tied:
        tied |= more
    slips = [
        name
        for name in names
        if declared and name not in declared and (name not in tied or _is_misspelt(name, declared, names))
    ]
    if slips:
        known = dict.fromkeys([*declared, *names])
        try:
            read_constraints(constraints, [name for name in known if name not in slips], shorthands)
        except InputError as error:
            cause, *place = str(error).partition("\n")
            raise InputError(
                "".join([cause, " If it is a further variable, give the bounds by name.", *place])
            ) from None
    return names


def _is_misspelt(name: str, declared: Sequence[str], constrained: Sequence[str]) -> bool:
    """Numbered names, as x1 and x12, are alike on purpose. So are two that both stand in the constraints."""
    stem = name.rstrip("0123456789")
    others = [each for each in declared if each not in constrained and each.rstrip("0123456789") != stem]
    return name.casefold() in ("inf", "infinity", "nan") or bool(suggestion(name, others))


def _closed(pair: Any) -> Any:
    if isinstance(pair, tuple | list) and len(pair) == 2 and any(end is None for end in pair):
        return -math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]
    return pair


def finite_part(lo: Floats, hi: Floats) -> Ends:
    """Return boxes within the given ones, in which an open end is replaced by one of the size of the other."""
    near = np.minimum(np.maximum(lo, 0.0), hi)
    reach = np.minimum(2 * np.maximum(np.minimum(np.abs(near), 1e300), 1.0), sys.float_info.max - np.abs(near))
    return Ends(np.where(lo > -np.inf, lo, near - reach), np.where(hi < np.inf, hi, near + reach))


def _on_floats(f: Formula, values: Mapping[str, float]) -> Any:
    if isinstance(f, str):
        return Program(parse_expressions(f))(values)
    return call_named(f, values) if callable(f) else np.concatenate([np.ravel(_on_floats(part, values)) for part in f])


def _check_trace(posed: Posed, call: Callable[[dict[str, float]], Any]) -> None:
    """A function that looks at its argument's type, or keeps state, may have shown the tracer another face."""
    shares = np.random.default_rng(0).random((_PROBES, len(posed.names)))
    box = finite_part(posed.lo, posed.hi)
    points = np.clip((1 - shares) * box.lo + shares * box.hi, *box)
    found = Tape(posed.outputs, posed.names).enclose(points, points)
    for point, lo, hi in zip(points, found.lo[:, :, 0], found.hi[:, :, 0], strict=True):
        at = dict(zip(posed.names, point, strict=True))
        with np.errstate(all="ignore"):
            try:
                values = np.ravel(call(at)).astype(float)
            except (ArithmeticError, ValueError):
                continue
            margin = 1e3 * (hi - lo) + 1e-6 * np.abs(hi)
            if values.shape != lo.shape or np.any(
                np.isfinite(values) & ((values < lo - margin) | (values > hi + margin))
            ):
                place = ", ".join(f"{name} = {value:.6g}" for name, value in at.items())
                raise TraceError(
                    f"The function cannot be traced: at {place} it returns another value on numbers than on symbols. "
                    "Let it depend on the values of its arguments alone."
                )


def is_pair_list(bounds: Any) -> bool:
    return (
        isinstance(bounds, Sequence | np.ndarray)
        and not isinstance(bounds, str)
        and not any(item is None or isinstance(item, numbers.Number) for item in bounds)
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
