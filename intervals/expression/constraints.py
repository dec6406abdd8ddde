"""Read constraints, given as text or as functions, into graphs. Nothing here loads compiled code."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Ends, InputError, TraceError, suggestion
from intervals.expression.floats import Program
from intervals.expression.graph import Node, named
from intervals.expression.lowering import lower
from intervals.expression.printing import to_text
from intervals.expression.syntax import Kind, Syntax, parse_relations
from intervals.expression.tracing import argument_names, call_named, required_names, trace

_PROBES = 8


class Constraint(NamedTuple):
    """A point meets this if `node` is defined there and is 0, for an `equation`, or else at most 0."""

    text: str
    node: Node
    equation: bool


def read_constraints(
    given: Any, names: Sequence[str] | None, shorthands: Mapping[str, Node] | None = None
) -> tuple[Constraint, ...]:
    """Read None, text, a function whose values must be at most 0, or a list of these.

    Constraints may use the `names` (any name, if they are None), and the `shorthands`, each of which stands for its
    graph. A chain gives one constraint for each of its links, and a function one for each of its values.
    """
    if given is None:
        return ()
    if isinstance(given, str):
        return tuple(link for chain in parse_relations(given) for link in _links(chain, names, shorthands or {}))
    if callable(given):
        return _traced(given, names, shorthands or {})
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(
            "A constraint must be text such as 'x + y <= 1', or a function whose values must be at most 0, "
            f"not {given!r}. Put several in a list."
        )
    return tuple(constraint for part in given for constraint in read_constraints(part, names, shorthands))


def read_tolerance(value: Any) -> float:
    """Check `constraint_tol`, for which None means 0."""
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf
    ):
        raise InputError(f"constraint_tol must be a finite number, 0 or more, not {value!r}.")
    return float(value or 0.0)


def targets_of(constraints: Sequence[Constraint], tolerance: float) -> Ends:
    """Return the range in which each constraint's node must lie."""
    least = [0.0 - tolerance if each.equation else -math.inf for each in constraints]
    return Ends(np.array(least), np.full(len(constraints), tolerance))


def _links(chain: Syntax, names: Sequence[str] | None, shorthands: Mapping[str, Node]) -> list[Constraint]:
    if names is not None:
        known = {*names, *shorthands}
        for piece in chain.walk():
            if piece.kind is Kind.NAME and piece.text not in known and piece.written != "pi":
                raise piece.error(_unknown(piece.text, [*names, *shorthands]))
    sides, links = [lower(side, shorthands) for side in chain.children], []
    for i, sign in enumerate(chain.operators):
        text = " ".join(chain.source[chain.children[i].start : chain.children[i + 1].end].split())
        links.append(Constraint(text, sides[i + 1] - sides[i] if sign == ">" else sides[i] - sides[i + 1], sign == "="))
    return links


def _unknown(name: str, known: Sequence[str]) -> str:
    listed = ", ".join(known[:20]) + ", ..." * (len(known) > 20)
    return f"Unknown name '{name}' in a constraint.{suggestion(name, known) or f' It may use: {listed}.'}"


def _traced(
    function: Callable[..., Any], names: Sequence[str] | None, shorthands: Mapping[str, Node]
) -> tuple[Constraint, ...]:
    needed = required_names(function)
    nodes = {**{name: named(name) for name in (needed if names is None else names)}, **shorthands}
    takes_vector = len(needed) == 1 and bool(names) and all(name.endswith(f"[{j}]") for j, name in enumerate(nodes))
    for name in () if takes_vector else needed:
        if name not in nodes:
            raise InputError(_unknown(name, list(nodes)))

    def call(values: Mapping[str, Any]) -> Any:
        return function(np.array([*values.values()])) if takes_vector else call_named(function, values)

    if not takes_vector and (taken := argument_names(function)):
        nodes = {name: nodes[name] for name in taken if name in nodes}
    try:
        outputs = trace(call, nodes)
    except TraceError as error:
        raise TraceError(f"{error} A constraint's function returns numbers that must be at most 0.") from error
    if all(name not in shorthands for name in nodes):
        _check_trace(call, outputs, list(nodes))
    return tuple(Constraint(f"{to_text(output, limit=200)} <= 0", output, False) for output in outputs)


def _check_trace(call: Callable[[Mapping[str, Any]], Any], outputs: Sequence[Node], names: Sequence[str]) -> None:
    """A function that looks at its argument's type, or keeps state, may have shown the tracer another face."""
    program = Program(outputs)
    for point in np.random.default_rng(0).uniform(0.1, 2.0, (_PROBES, len(names))):
        at = dict(zip(names, point, strict=True))
        with np.errstate(all="ignore"):
            try:
                values, traced = np.ravel(call(at)).astype(float), np.array(program(at), dtype=float)
            except (ArithmeticError, ValueError):
                continue
            if values.shape != traced.shape or np.any(np.abs(values - traced) > 1e-6 * (1 + np.abs(traced))):
                raise TraceError(
                    "A constraint's function cannot be traced: it returns other values on numbers than on symbols. "
                    "Let it depend on the values of its arguments alone."
                )
