"""`iv.integrate`: check the input, then delegate."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from intervals._jit import finishes_compiling
from intervals._support import InputError, suggestion
from intervals.arithmetic.interval import Interval
from intervals.expression.arguments import read_pair
from intervals.expression.graph import constant, named
from intervals.expression.syntax import Form, parse_statements
from intervals.ode.functions import RightHandSide, numbered
from intervals.ode.simulating import EnclosureOptions, trajectories
from intervals.ode.system import System, initial_name
from intervals.ode.text import parse_system, require_no_data
from intervals.results import Trajectories
from intervals.typing import Enclosure, Numbers

Range = tuple[float, float]


@finishes_compiling
def integrate(
    rhs: str | Callable[..., Any] | Sequence[str | float] | Mapping[str, str | float],
    x0: Any,
    times: float | Numbers,
    params: Any = None,
    method: Enclosure = "auto",
    *,
    start: float = 0.0,
    sensitivities: bool = False,
    excess: float = 0.2,
    max_boxes: float | None = None,
    max_seconds: float | None = 300.0,
) -> Trajectories:
    """Enclose every solution of x' = rhs that starts in `x0`, for all parameters in `params`.

    Args:
        rhs: A function such as `lambda t, x, k: -k * x`; equations such as "x' = v; v' = -x"; or the formula of each
            rate, in a list or by the name of its state.
        x0: The initial values, in order or by name. Each is a number, a pair (lo, hi) or an `Interval`. It is None if
            the equations hold them.
        times: When the states are wanted, in any order.
        params: The parameters, by name or in order, each given as an initial value is.
        method: "muller", "taylor", or "auto", which intersects both and splits the box where that pays.
        start: The time of the initial values.
        sensitivities: Also enclose the derivatives by the parameters and by the initial values that are intervals.
        excess: `auto` splits until no enclosure is wider than the true range by more than this share of it.
        max_boxes: `auto` also stops splitting once it has examined so many boxes.
        max_seconds: Any method stops after so long. The enclosures are then wider, or infinite from some time on.

    Raises:
        InputError: For bad input, with the cause and the mend.
    """
    if not isinstance(start, numbers.Real) or not math.isfinite(start):
        raise InputError(f"The start must be a finite time, not {start!r}.")
    first, given = _entries(x0, "x0"), _entries(params, "params")
    if callable(rhs):
        function = RightHandSide(rhs, _keys(first), _keys(given))
        states, text = function.states, None
    else:
        text = _equations(rhs, first)
        states = tuple(line.left.text for line in parse_statements(text) if line.form is Form.RATE)
    values = _by_name(first, states, "x0", "state") if states and first else {}
    box = {initial_name(x, start): ends for x, ends in values.items() if ends[0] < ends[1]}
    initial = {x: constant(lo) if lo == hi else named(initial_name(x, start)) for x, (lo, hi) in values.items()}
    if text is None:
        parameters = (*function.parameters, *box)
        system = System(states, function.traced(), tuple(initial[x] for x in states), parameters, start=float(start))
    else:
        system = parse_system(text, initial, float(start))
    require_no_data(system)
    unknown = [name for name in system.parameters if name not in box]
    box |= _by_name(given, unknown, "params", "parameter")
    if missing := [name for name in unknown if name not in box]:
        raise InputError(
            f"'{missing[0]}' has no value. Give a number or a pair, as in params={{'{missing[0]}': (1, 2)}}."
        )
    return trajectories(system, times, box, EnclosureOptions(method, sensitivities, excess, max_boxes, max_seconds))


def _entries(values: Any, what: str) -> Mapping[str, Any] | list[Any]:
    if values is None or isinstance(values, Mapping):
        return values or []
    if isinstance(values, Interval | np.ndarray):
        return list(values) if values.ndim else [values]
    if isinstance(values, str) or not isinstance(values, Sequence | numbers.Real):
        raise InputError(f"{what} must be a list or a mapping of numbers, pairs (lo, hi) or intervals, not {values!r}.")
    return list(values) if isinstance(values, Sequence) else [values]


def _keys(entries: Mapping[str, Any] | list[Any]) -> list[str] | int:
    return list(entries) if isinstance(entries, Mapping) else len(entries)


def _equations(rhs: Any, first: Mapping[str, Any] | list[Any]) -> str:
    """Return the rates as lines `x' = ...`."""
    if isinstance(rhs, str):
        statements = parse_statements(rhs)
        if any(line.form is not Form.EXPRESSION for line in statements):
            return rhs
        rhs = [line.right.written for line in statements]
    if isinstance(rhs, list | tuple):
        states = numbered("x", _keys(first))
        if len(states) != len(rhs):
            raise InputError(
                f"There are {len(rhs)} rates but {len(states)} initial values. Give one of each for every state."
            )
        rhs = dict(zip(states, rhs, strict=True))
    if not isinstance(rhs, Mapping) or not all(isinstance(rate, str | numbers.Real) for rate in rhs.values()):
        raise InputError('rhs must be a function f(t, x), equations such as "x\' = -k*x", or a formula for each rate.')
    return "\n".join(f"`{state}`' = {rate}" for state, rate in rhs.items())


def _by_name(entries: Mapping[str, Any] | list[Any], names: Sequence[str], what: str, kind: str) -> dict[str, Range]:
    known = f"The {kind}s are {', '.join(names)}." if names else f"There are no {kind}s."
    if not isinstance(entries, Mapping):
        if entries and len(entries) != len(names):
            raise InputError(
                f"{what} has {len(entries)} values. {known} Write a range as a pair within a list: [(1, 2)]."
            )
        entries = dict(zip(names, entries, strict=False))
    for name in entries:
        if name not in names:
            raise InputError(f"{what} names '{name}', which is no {kind}.{suggestion(str(name), names)} {known}")
    return {name: _range(name, value) for name, value in entries.items()}


def _range(name: str, value: Any) -> Range:
    if isinstance(value, str | numbers.Real) or (isinstance(value, np.ndarray) and not value.ndim):
        # An interval also holds a number that no double equals.
        value = Interval.parse(value) if isinstance(value, str) else Interval(value)
    lo, hi = read_pair(name, value)
    if math.isinf(lo) or math.isinf(hi):
        raise InputError(f"'{name}' must be finite, but reaches from {lo:g} to {hi:g}. Narrow it.")
    return lo, hi
