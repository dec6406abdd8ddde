"""What numpy's and scipy's functions do when given an `Interval`. Any that is not listed here is refused."""

import functools
import inspect
import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from intervals.arithmetic import linear
from intervals.arithmetic.interval import Interval, NoEnclosureError, as_interval, enclose, select
from intervals.arithmetic.operations import UFUNCS, Op
from intervals.arithmetic.rounding import PI

_REDUCIBLE = (Op.ADD, Op.MUL, Op.MIN, Op.MAX)


def _exact_and_rising(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    return lambda x: x.rearranged(function)


def _heaviside(x: Interval, at_zero: Interval) -> Interval:
    (lo, hi), nothing = x.ends, Interval.empty()
    return select(lo < 0, 0.0, nothing) | select(x.contains(0.0), at_zero, nothing) | select(hi > 0, 1.0, nothing)


def _vector_product(a: Interval, b: Interval) -> Interval:
    return (a[..., None, :] @ b[..., None])[..., 0, 0]


_COMPOSED: dict[str, Callable[..., Interval]] = {
    "positive": operator.pos,
    "conjugate": operator.pos,
    "power": operator.pow,
    "float_power": operator.pow,
    "matmul": operator.matmul,
    "vecdot": _vector_product,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "expit": lambda x: 1 / (1 + enclose(Op.EXP, -x)),
    "hypot": lambda x, y: (x**2 + y**2) ** 0.5,
    "heaviside": _heaviside,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (Interval(*PI) / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / Interval(*PI))),
    **{name: _exact_and_rising(getattr(np, name)) for name in ("sign", "floor", "ceil", "trunc", "rint")},
}
_COMPARISONS = {
    "equal": operator.eq,
    "not_equal": operator.ne,
    **dict.fromkeys(("less", "less_equal", "greater", "greater_equal"), operator.lt),
}


def _refusal(what: str) -> NoEnclosureError:
    return NoEnclosureError(
        f"There is no interval enclosure of {what}, and a result in plain floats would prove nothing. "
        "Write it with arithmetic and the functions that Interval supports."
    )


def call_ufunc(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Serve `Interval.__array_ufunc__`."""
    name = ufunc.__name__
    if name in _COMPARISONS:
        return _COMPARISONS[name](*sorted(inputs, key=lambda operand: not isinstance(operand, Interval)))
    is_standard = any(getattr(sys.modules.get(home), name, None) is ufunc for home in ("numpy", "scipy.special"))
    if not is_standard or (name not in UFUNCS and name not in _COMPOSED):
        raise _refusal(name)
    (target,) = options.pop("out", (None,))
    if target is not None and not isinstance(target, Interval):
        raise NoEnclosureError("A float array cannot take intervals in place. Write a = a + x rather than a += x.")
    result = _call_method(name, method, [as_interval(operand) for operand in inputs], options)
    if target is None:
        return result
    target[...] = result
    return target


def _call_method(name: str, method: str, operands: list[Interval], options: dict[str, Any]) -> Interval:
    op = UFUNCS.get(name)
    allowed = {"reduce": {"axis", "keepdims"}, "accumulate": {"axis"}}.get(method, set())
    for option, value in options.items():
        if option not in allowed and value is not None:
            raise _refusal(f"{name} with the option '{option}'")
    if method == "outer":
        operands[0] = operands[0][(..., *[None] * operands[1].ndim)]
    if method in ("__call__", "outer"):
        compute: Callable[..., Interval] = _COMPOSED[name] if op is None else functools.partial(enclose, op)
        return compute(*operands)
    if op not in _REDUCIBLE or not allowed:
        raise _refusal(f"{name}.{method}")
    ends, axis = operands[0].ends, options.get("axis", 0)
    if method == "accumulate":
        return Interval.from_ends(*linear.accumulate(op, ends, axis))
    return Interval.from_ends(*linear.reduce(op, ends, axis, options.get("keepdims", False)))


def _dot(a: Any, b: Any) -> Interval:
    a, b = as_interval(a), as_interval(b)
    if not a.ndim or not b.ndim:
        return enclose(Op.MUL, a, b)
    if b.ndim <= 2:
        return a @ b
    return (a[(..., *[None] * (b.ndim - 1), slice(None))] @ b)[..., 0, :]


def _running(op: Op) -> Callable[..., Interval]:
    def running(a: Interval, axis: int | None = None) -> Interval:
        return Interval.from_ends(*linear.accumulate(op, (a.ravel() if axis is None else a).ends, axis or 0))

    return running


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Interval:
    result = +as_interval(a)
    for op, limit, no_limit in ((Op.MAX, a_min, -math.inf), (Op.MIN, a_max, math.inf)):
        if limit is not None and not (isinstance(limit, float) and limit == no_limit):
            result = enclose(op, result, limit)
    return result


def _diff(a: Interval, n: int = 1, axis: int = -1) -> Interval:
    a = a.swapaxes(axis, 0)
    for _ in range(n):
        a = a[1:] - a[:-1]
    return a.swapaxes(axis, 0)


def _norm(x: Interval, ord: float | None = None, axis: linear.Axes = None, keepdims: bool = False) -> Interval:
    of_vectors = isinstance(axis, int) or x.ndim == 1
    if ord is None or (ord == 2 and of_vectors):
        return (x**2).sum(axis, keepdims=keepdims) ** 0.5
    if ord not in (1, math.inf) or not of_vectors:
        raise _refusal(f"the norm of order {ord} over these axes")
    return (Interval.sum if ord == 1 else Interval.max)(abs(x), axis, keepdims=keepdims)


def _polyval(p: Any, x: Any) -> Interval:
    x = as_interval(x)
    return functools.reduce(lambda total, coefficient: total * x + coefficient, as_interval(p), 0 * x)


def _filled(value: float) -> Callable[..., Interval]:
    return lambda a, shape=None: Interval(np.full(a.shape if shape is None else shape, value))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: Interval.sum,
    np.prod: Interval.prod,
    np.mean: Interval.mean,
    **dict.fromkeys((np.min, np.amin), Interval.min),
    **dict.fromkeys((np.max, np.amax), Interval.max),
    np.cumsum: _running(Op.ADD),
    np.cumprod: _running(Op.MUL),
    np.dot: _dot,
    np.outer: lambda a, b: as_interval(a).reshape(-1, 1) * as_interval(b).ravel(),
    np.trace: lambda a, offset=0, axis1=0, axis2=1: a.diagonal(offset, axis1, axis2).sum(-1),
    np.diff: _diff,
    np.clip: _clip,
    np.polyval: _polyval,
    np.linalg.norm: _norm,
    np.where: select,
    np.zeros_like: _filled(0.0),
    np.ones_like: _filled(1.0),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: np.size(a.ends[0], axis),
}
# These only move, copy or zero the elements of their first argument, or of each array in it.
_MOVING = {
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d, np.broadcast_to, np.copy),
    *(np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis, np.flip, np.roll, np.tile, np.repeat),
    *(np.take, np.take_along_axis, np.delete, np.diag, np.diagonal, np.tril, np.triu),
}
_JOINING = {np.concatenate, np.stack, np.vstack, np.hstack, np.column_stack}


def call_function(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Serve `Interval.__array_function__`."""
    if function in _MOVING or function in _JOINING:
        return _move(function, arguments, options)
    if function not in _FUNCTIONS:
        raise _refusal(function.__name__)
    try:
        inspect.signature(_FUNCTIONS[function]).bind(*arguments, **options)
    except TypeError:
        raise _refusal(f"{function.__name__} with these arguments") from None
    return _FUNCTIONS[function](*arguments, **options)


def _move(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Interval:
    # A cast would round the ends, and one output array cannot take both.
    takes_array = function in (np.take, np.take_along_axis, np.delete, np.repeat, np.tile, np.roll)
    extras = arguments[2 if takes_array else 1 :]
    if not arguments or {"dtype", "out"} & set(options) or any(isinstance(x, Interval | np.ndarray) for x in extras):
        raise _refusal(f"{function.__name__} with these arguments")
    first, *rest = arguments
    if function in _JOINING:
        sides = zip(*(as_interval(part).ends for part in first), strict=True)
        return Interval.from_ends(*(function(side, *rest, **options) for side in sides))
    return as_interval(first).rearranged(lambda end: function(end, *rest, **options))
