"""The kernels as machine code: the same functions, with vector instructions for the primitives."""

from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import for_range
from numba.extending import intrinsic

from intervals._jit import Pack, bare_jit, call, inline, spread, where
from robustfit.algebra.kernels import ENTRY_POINTS, elimination, monomials, pairs, preprocessing, primitives

LANES = primitives.LANES
_BYTE, _HALF, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_COLUMN, _WIDE = ir.VectorType(_HALF, LANES), ir.VectorType(_WORD, LANES // 2)
_HIGH_HALVES = _COLUMN([k + LANES if k % 2 else k + 1 for k in range(LANES)])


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
        byte = builder.bitcast(entry, _BYTE.as_pointer())
        call(builder, "llvm.prefetch.p0", ir.VoidType(), [byte, _HALF(0), _HALF(3), _HALF(1)])

    return types.void(array, types.int64), write


@intrinsic
def take_column(_: Any, dense: Any, column: Any, factors: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        source = _address(context, builder, dense, given[0], given[1], _COLUMN)
        lanes = builder.load(source, align=4)
        builder.store(lanes, _address(context, builder, factors, given[2], _WORD(0), _COLUMN), align=4)
        builder.store(_COLUMN(None), source, align=4)
        return (Pack(builder, lanes) != 0).any()

    return types.boolean(dense, types.int64, factors), write


@intrinsic
def _subtract_row(_: Any, dense: Any, touched: Any, factors: Any, prime: Any, columns: Any, values: Any) -> Any:
    """Multiply as Shoup does, so that a lane needs only 32 bits: the time goes on moving lanes to and from memory.

    For a factor f, `ratios` falls short of 2^32 f/p by 0 to 1.01. For a value v < 2^31, `quotient` then falls short of
    f v/p by 0 to 1.51. So f v - quotient p lies in [0, 2p), and its low 32 bits are all of it.
    """

    def write(context: Any, builder: Any, signature: Any, given: Any) -> None:
        def entry(argument: int, index: Any, element: Any) -> Any:
            return _address(context, builder, signature.args[argument], given[argument], index, element)

        def least(a: Pack, b: Pack) -> Pack:
            return where(Pack(builder, builder.icmp_unsigned("<", a.value, b.value)), a, b)

        scales = Pack(builder, builder.load(entry(2, _WORD(0), _COLUMN), align=4))
        modulus = spread(builder, builder.trunc(given[3], _HALF), LANES)
        unit = (2.0**32 - 2.0**-8) / Pack(builder, given[3]).to_double()
        ratios = builder.fptoui((scales.to_double() * spread(builder, unit.value, LANES)).value, _COLUMN)
        # Processors multiply the low halves of words into whole words.
        words = Pack(builder, builder.bitcast(ratios, _WIDE))
        halves = words & monomials.LOW_HALF, words >> 32 & monomials.LOW_HALF
        with for_range(builder, context.make_array(columns)(context, builder, given[4]).nitems) as loop:
            column = builder.zext(builder.load(entry(4, loop.index, _HALF)), _WORD)
            value = spread(builder, builder.load(entry(5, loop.index, _HALF)), LANES)
            doubled = Pack(builder, builder.bitcast(value.value, _WIDE)) & monomials.LOW_HALF
            even, odd = (builder.bitcast((half * doubled).value, _COLUMN) for half in halves)
            quotient = Pack(builder, builder.shuffle_vector(even, odd, _HIGH_HALVES))
            product, target = scales * value - quotient * modulus, entry(0, column, _COLUMN)
            lanes = Pack(builder, builder.load(target, align=4)) - least(product, product - modulus)
            builder.store(least(lanes, lanes + modulus).value, target, align=4)
            builder.store(_BYTE(1), entry(1, column, _BYTE))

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
