"""What numpy's functions do when they meet a node while a Python function is traced."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from intervals.arithmetic.operations import UFUNCS, Op
from intervals.expression.graph import ONE, PI, ZERO, Node, apply, as_node, constant, refuse

_OPERATIONS = UFUNCS | {"power": Op.POW, "float_power": Op.POW}


def _heaviside(x: Node, at_zero: Node) -> Node:
    return at_zero * apply(Op.STEP, x) + (1 - at_zero) * (1 - apply(Op.STEP, -x))


_RULES: dict[str, Callable[..., Node]] = {name: partial(apply, op) for name, op in _OPERATIONS.items()} | {
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "hypot": lambda x, y: apply(Op.SQRT, x**2 + y**2),
    "deg2rad": lambda x: x * (PI / 180),
    "radians": lambda x: x * (PI / 180),
    "sign": lambda x: apply(Op.STEP, x) - apply(Op.STEP, -x),
    "heaviside": lambda x, at_zero: apply(Op.STEP, x) if at_zero is ONE else _heaviside(x, at_zero),
    "expit": lambda x: 1 / (1 + apply(Op.EXP, -x)),
    "erfc": lambda x: 1 - apply(Op.ERF, x),
    "ndtr": lambda x: (1 + apply(Op.ERF, x * apply(Op.SQRT, constant(Fraction(1, 2))))) / 2,
}


class NodeArray(np.ndarray):
    """An array of nodes, which a traced function gets when it combines a node with an array of its own."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return trace_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        # Each element must get the graph that it would get alone.
        if function in (np.polyval, np.clip) and any(isinstance(arg, NodeArray) for arg in args):
            return trace_function(function, args, options)
        return super().__array_function__(function, types, args, options)


def trace_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Apply a ufunc to nodes, numbers and arrays of either."""
    operands = [np.asarray(operand, dtype=object) for operand in inputs]
    if ufunc is not np.matmul:
        if ufunc.__name__ not in _RULES:
            refuse(f"it calls {ufunc.__name__}, which has no interval form. Use the functions of the model language")
        rule = _RULES[ufunc.__name__]
        ufunc = np.frompyfunc(lambda *values: rule(*map(as_node, values)), ufunc.nin, 1)
    if options.get("out") is not None:
        if options["out"][0].dtype != object:
            refuse("it writes into an array of floats. Build a new array instead, as in `y = y + z`")
        options = {**options, "out": (np.asarray(options["out"][0]),)}
    if method == "reduce" and options.get("axis", 0) is None:
        operands, options = [operands[0].ravel()], {**options, "axis": 0}
    result = getattr(ufunc, method)(*operands, **options)
    return result.view(NodeArray) if isinstance(result, np.ndarray) else result


def _polynomial(coefficients: Any, x: Any) -> Any:
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients)


def _clip(x: Any, lo: Any = None, hi: Any = None) -> Any:
    raised = x if _is_open(lo) else np.maximum(x, lo)
    return raised if _is_open(hi) else np.minimum(raised, hi)


def _is_open(end: Any) -> bool:
    return end is None or (isinstance(end, float) and np.isinf(end))


# A node may stand for a whole column, so only functions that treat each element alone are safe to trace.
_FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.ones_like: lambda x, dtype=None: ONE,
    np.zeros_like: lambda x, dtype=None: ZERO,
    np.full_like: lambda x, fill_value, dtype=None: as_node(fill_value),
    np.polyval: _polynomial,
    np.clip: _clip,
}


def trace_function(function: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Apply one of numpy's other functions to a node."""
    if function not in _FUNCTIONS:
        refuse(f"it calls np.{function.__name__}, which has no interval form. Use the functions of the model language")
    return _FUNCTIONS[function](*args, **options)


def _offer_methods() -> None:
    """On a plain array of objects, numpy computes `np.exp(array)` by calling each element's `exp` method."""
    for name in _RULES:
        if getattr(getattr(np, name, None), "nin", None) == 1:
            setattr(Node, name, lambda node, rule=_RULES[name]: rule(node))


_offer_methods()
