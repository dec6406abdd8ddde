"""The kernels as machine code: the same functions, with vector instructions for the primitives."""

from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from intervals._jit import Pack, bare_jit, call, inline, spread, where
from robustfit.algebra.kernels import ENTRY_POINTS, elimination, monomials, pairs, preprocessing, primitives

_WORD, _INDEX = ir.IntType(64), ir.IntType(32)
_COLUMN = ir.VectorType(_WORD, primitives.LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, element: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, element.as_pointer()), [index])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, given: builder.cttz(given[0], ir.IntType(1)(0))


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, given: Any) -> None:
        entry = _address(context, builder, array, given[0], given[1], context.get_data_type(array.dtype))
        byte = builder.bitcast(entry, ir.IntType(8).as_pointer())
        call(builder, "llvm.prefetch.p0", ir.VoidType(), [byte, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(array, types.int64), write


@intrinsic
def take_column(_: Any, dense: Any, column: Any, factors: Any, prime: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        source = _address(context, builder, dense, given[0], given[1], _COLUMN)
        lanes, modulus = Pack(builder, builder.load(source, align=8)), spread(builder, given[3], primitives.LANES)
        # The quotient is below 2^31, so in doubles it is off by less than 1.
        quotient = builder.fptosi((lanes.to_double() * (1.0 / modulus.to_double())).value, _COLUMN)
        rest = lanes - Pack(builder, quotient) * modulus
        rest = where(rest < 0, rest + modulus, where(rest >= modulus, rest - modulus, rest))
        builder.store(rest.value, _address(context, builder, factors, given[2], _WORD(0), _COLUMN), align=8)
        builder.store(_COLUMN(None), source, align=8)
        return (rest != 0).any()

    return types.boolean(dense, types.int64, factors, types.int64), write


@intrinsic
def _subtract_row(_: Any, dense: Any, touched: Any, factors: Any, prime: Any, columns: Any, values: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, given: Any) -> None:
        from numba.core.cgutils import for_range

        def entry(argument: int, index: Any, element: Any) -> Any:
            return _address(context, builder, signature.args[argument], given[argument], index, element)

        # The mask lets the processor multiply halves of words, which is several times quicker.
        scales = Pack(builder, builder.load(entry(2, _WORD(0), _COLUMN), align=8)) & monomials.LOW_HALF
        square = spread(builder, builder.mul(given[3], given[3]), primitives.LANES)
        with for_range(builder, context.make_array(columns)(context, builder, given[4]).nitems) as loop:
            column, value = (builder.zext(builder.load(entry(k, loop.index, _INDEX)), _WORD) for k in (4, 5))
            target = entry(0, column, _COLUMN)
            product = scales * (spread(builder, value, primitives.LANES) & monomials.LOW_HALF)
            lanes = Pack(builder, builder.load(target, align=8)) - product
            builder.store(where(lanes < 0, lanes + square, lanes).value, target, align=8)
            builder.store(ir.IntType(8)(1), entry(1, column, ir.IntType(8)))

    return types.void(dense, touched, factors, types.int64, columns, values), write


@inline
def subtract_row(
    dense: Any, touched: Any, factors: Any, prime: int, columns: Any, first: int, last: int, values: Any, at: int
) -> None:
    _subtract_row(dense, touched, factors, prime, columns[first:last], values[at:])  # type: ignore[call-arg]


def _compiled() -> dict[str, Any]:
    """Copy the kernels' functions into one namespace, where each name means the compiled form."""
    sources = (monomials, pairs, preprocessing, elimination)
    namespace = {name: value for module in sources for name, value in vars(module).items()} | {"__name__": __name__}
    entry_points = [name for names in ENTRY_POINTS.values() for name in names]
    for name, function in list(namespace.items()):
        if isinstance(function, FunctionType) and function.__module__ == primitives.__name__:
            namespace[name] = globals()[name]
        elif isinstance(function, FunctionType) and function.__module__.startswith(__package__):
            # The copy belongs to this module, so the cache notices an edit to any module imported here.
            namespace[name] = (bare_jit if name in entry_points else inline)(FunctionType(function.__code__, namespace))
    return {name: namespace[name] for name in entry_points}


KERNELS = SimpleNamespace(word=np.int64, budget=10_000_000, **_compiled())
