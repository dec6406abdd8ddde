"""What each operation of a graph means: the one table that the parser, the printer and every evaluator read.

A new function of the language is a row here, with its `Op` and its enclosure in `intervals.arithmetic.kernels`.
Importing fails while any of them is missing.

Proofs rest on two columns. `partials` must be identities wherever the operation is smooth, and at a kink or a jump must
enclose the slopes of both sides. `inverses` must contain every operand that can give the result.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from intervals.arithmetic.operations import Op
from intervals.expression.graph import HALF, MINUS_ONE, ONE, PI, TWO, ZERO, Node, apply, constant, times

Rule = Callable[..., Node]


class Operator(NamedTuple):
    """One operation. Each of its functions takes what `takes` lists: the operands a and b, and the setting k."""

    names: str
    """How the language spells it. It is empty for an operation that only arises from others."""
    takes: str
    floats: Callable[..., Any]
    """Its value on numpy arrays."""
    partials: tuple[Rule, ...]
    """Its derivative by each operand, given first the node itself. Naming an operand once keeps an enclosure tight."""
    inverses: tuple[Callable[..., Node | None], ...] = ()
    """Each operand, given first the result. Without them, contraction narrows nothing through the operation."""
    scalar: Callable[..., float] | None = None
    """Its value on doubles, where numba cannot compile `floats`."""
    closed: bool = False
    """Whether it is still defined at the edge of its domain."""

    # Exact Taylor series know the four operations. They need one of the following for any other.
    elementary: Rule | None = None
    """The same function in terms of simpler ones."""
    precise: Callable[..., Any] | None = None
    """Its value to many digits, given first a context of mpmath."""
    branches: Callable[..., tuple[Node, Node]] | None = None
    """What it equals where a, or a - b for two operands, is negative, and where that is positive."""

    def arguments(self, node: Node, *operands: Any) -> tuple[Any, ...]:
        """Return what the functions take for a node: its operands, or others in their place, and any setting."""
        operands = operands or node.args
        return (*operands, node.value) if "k" in self.takes else operands


_exp, _log, _sqrt, _sin, _cos = (partial(apply, op) for op in (Op.EXP, Op.LOG, Op.SQRT, Op.SIN, Op.COS))
_meet, _ratio, _mirror = (partial(apply, op) for op in (Op.MEET, Op.RATIO, Op.MIRROR))


def _scipy() -> Any:
    from scipy import special

    return special


def _whole_power(a: Any, k: int) -> Any:
    # numpy's power is many times slower than two products.
    return a * a * a if k == 3 else np.square(a * a) if k == 4 else np.power(a, float(k))


def _as_products(a: Node, k: int) -> Node:
    if k <= 0:
        return ONE / _as_products(a, -k) if k else ONE
    root = _as_products(a, k // 2)
    return root * root * a if k % 2 else root * root


def _power_log(a: Node, b: Node, k: int) -> Node:
    return apply(Op.POWLOG, a, b, k=k) if k else a**b


def _power_by_base(f: Node, a: Node, b: Node, k: int = 0) -> Node:
    slope = b * _power_log(a, b - 1, k)
    return slope + k * _power_log(a, b - 1, k - 1) if k else slope


def _share_of_larger(a: Node, b: Node) -> Node:
    """The slope of max(a, b) in a: 1 where a is the larger, 0 where it is the smaller, and all between at a tie."""
    return HALF + HALF * apply(Op.SIGN, a - b)


def _divisor(z: Node, a: Node, b: Node) -> Node:
    """Solving for |b| as well cuts out the pole when z, and so b, may have either sign."""
    return _mirror(_ratio(abs(a), abs(z)), _meet(b, _ratio(a, z)))


def _base(z: Node, a: Node, b: Node) -> Node:
    """Only a constant exponent that is not whole is sure to have a base that is not negative."""
    return z ** (ONE / b) if b.op is Op.CONSTANT and b.value.denominator > 1 else a


def _digamma(a: float, k: int) -> float:
    """By reflection, a shift to where the asymptotic series has twelve digits, and that series.

    Compiled code meets first derivatives only, so any further one is NaN.
    """
    total, x = (-math.pi / math.tan(math.pi * a), 1 - a) if a < 0 else (0.0, a)
    while x < 16:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return math.nan if k else total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


# fmt: off
OPERATORS = {
    Op.ADD: Operator(
        "+", "ab", np.add, (lambda f, a, b: ONE, lambda f, a, b: ONE),
        inverses=(lambda z, a, b: z - b, lambda z, a, b: z - a)),
    Op.SUB: Operator(
        "-", "ab", np.subtract, (lambda f, a, b: ONE, lambda f, a, b: MINUS_ONE),
        inverses=(lambda z, a, b: z + b, lambda z, a, b: a - z)),
    Op.MUL: Operator(
        "*", "ab", np.multiply, (lambda f, a, b: b, lambda f, a, b: a),
        inverses=(lambda z, a, b: _ratio(z, b), lambda z, a, b: _ratio(z, a))),
    Op.DIV: Operator(
        "/", "ab", np.divide, (lambda f, a, b: ONE / b, lambda f, a, b: -(f / b)),
        inverses=(lambda z, a, b: z * b, _divisor)),
    Op.NEG: Operator(
        "", "a", np.negative, (lambda f, a: MINUS_ONE,),
        inverses=(lambda z, a: -z,)),
    Op.SQR: Operator(
        "", "a", np.square, (lambda f, a: times(TWO, a),),
        inverses=(lambda z, a: _mirror(_sqrt(z), a),)),
    Op.POWI: Operator(
        "", "ak", _whole_power, (lambda f, a, k: times(constant(k), apply(Op.POWI, a, k=k - 1)),),
        inverses=(lambda z, a, k: _mirror(abs(z) ** constant(Fraction(1, k)), a) if k > 0 else None,),
        scalar=lambda a, k: math.pow(a, float(k)), elementary=_as_products),
    Op.POW: Operator(
        "^", "ab", np.power, (_power_by_base, lambda f, a, b: _power_log(a, b, 1)),
        inverses=(_base,), closed=True, elementary=lambda a, b: _exp(b * _log(a))),
    Op.SQRT: Operator(
        "sqrt", "a", np.sqrt, (lambda f, a: HALF / f,),
        inverses=(lambda z, a: z * z,), closed=True, precise=lambda mp, a: mp.sqrt(a)),
    Op.EXP: Operator(
        "exp", "a", np.exp, (lambda f, a: f,),
        inverses=(lambda z, a: _log(z),), precise=lambda mp, a: mp.exp(a)),
    Op.EXPM1: Operator(
        "expm1", "a", np.expm1, (lambda f, a: _exp(a),),
        inverses=(lambda z, a: apply(Op.LOG1P, z),), elementary=lambda a: _exp(a) - 1),
    Op.LOG: Operator(
        "log ln", "a", np.log, (lambda f, a: ONE / a,),
        inverses=(lambda z, a: _exp(z),), precise=lambda mp, a: mp.log(a)),
    Op.LOG1P: Operator(
        "log1p", "a", np.log1p, (lambda f, a: ONE / (ONE + a),),
        inverses=(lambda z, a: apply(Op.EXPM1, z),), elementary=lambda a: _log(1 + a)),
    Op.LOG10: Operator(
        "log10", "a", np.log10, (lambda f, a: ONE / (a * _log(constant(10))),),
        elementary=lambda a: _log(a) / _log(constant(10))),
    Op.LOG2: Operator(
        "log2", "a", np.log2, (lambda f, a: ONE / (a * _log(TWO)),),
        elementary=lambda a: _log(a) / _log(TWO)),
    Op.SIN: Operator(
        "sin", "a", np.sin, (lambda f, a: _cos(a),),
        precise=lambda mp, a: mp.sin(a)),
    Op.COS: Operator(
        "cos", "a", np.cos, (lambda f, a: -_sin(a),),
        precise=lambda mp, a: mp.cos(a)),
    Op.TAN: Operator(
        "tan", "a", np.tan, (lambda f, a: ONE + f * f,),
        # This is a itself, or empty where sin a = z cos a cannot hold.
        inverses=(lambda z, a: a + ZERO * _meet(_sin(a), z * _cos(a)),), elementary=lambda a: _sin(a) / _cos(a)),
    Op.ASIN: Operator(
        "asin arcsin", "a", np.arcsin, (lambda f, a: ONE / _sqrt(ONE - a * a),),
        inverses=(lambda z, a: _sin(z),), closed=True, precise=lambda mp, a: mp.asin(a)),
    Op.ACOS: Operator(
        "acos arccos", "a", np.arccos, (lambda f, a: MINUS_ONE / _sqrt(ONE - a * a),),
        inverses=(lambda z, a: _cos(z),), closed=True, precise=lambda mp, a: mp.acos(a)),
    Op.ATAN: Operator(
        "atan arctan", "a", np.arctan, (lambda f, a: ONE / (ONE + a * a),),
        precise=lambda mp, a: mp.atan(a)),
    Op.SINH: Operator(
        "sinh", "a", np.sinh, (lambda f, a: apply(Op.COSH, a),),
        elementary=lambda a: (_exp(a) - 1 / _exp(a)) / 2),
    Op.COSH: Operator(
        "cosh", "a", np.cosh, (lambda f, a: apply(Op.SINH, a),),
        elementary=lambda a: (_exp(a) + 1 / _exp(a)) / 2),
    Op.TANH: Operator(
        "tanh", "a", np.tanh, (lambda f, a: (ONE / apply(Op.COSH, a)) ** 2,),
        elementary=lambda a: 1 - 2 / (_exp(2 * a) + 1)),
    Op.ABS: Operator(
        "abs", "a", np.abs, (lambda f, a: apply(Op.SIGN, a),),
        inverses=(_mirror,), branches=lambda a: (-a, a)),
    Op.MIN: Operator(
        "min", "ab", np.minimum, (lambda f, a, b: _share_of_larger(b, a), lambda f, a, b: _share_of_larger(a, b)),
        inverses=(lambda z, a, b: apply(Op.MAX, z, a), lambda z, a, b: apply(Op.MAX, z, b)),
        branches=lambda a, b: (a, b)),
    Op.MAX: Operator(
        "max", "ab", np.maximum, (lambda f, a, b: _share_of_larger(a, b), lambda f, a, b: _share_of_larger(b, a)),
        inverses=(lambda z, a, b: apply(Op.MIN, z, a), lambda z, a, b: apply(Op.MIN, z, b)),
        branches=lambda a, b: (b, a)),
    Op.ERF: Operator(
        "erf", "a", lambda a: _scipy().erf(a), (lambda f, a: TWO / _sqrt(PI) * _exp(-(a * a)),),
        scalar=math.erf, precise=lambda mp, a: mp.erf(a)),
    Op.GAMMA: Operator(
        "gamma", "a", lambda a: _scipy().gamma(a), (lambda f, a: f * apply(Op.POLYGAMMA, a),),
        scalar=math.gamma, precise=lambda mp, a: mp.gamma(a)),
    Op.LGAMMA: Operator(
        "lgamma", "a", lambda a: _scipy().gammaln(a), (lambda f, a: apply(Op.POLYGAMMA, a),),
        scalar=math.lgamma, precise=lambda mp, a: mp.re(mp.loggamma(a))),
    Op.STEP: Operator(
        "step", "a", lambda a: np.heaviside(a, 1.0), (lambda f, a: apply(Op.KINK, a),),
        scalar=lambda a: 1.0 if a >= 0 else 0.0 if a < 0 else math.nan, branches=lambda a: (ZERO, ONE)),
    Op.SIGN: Operator(
        "", "a", np.sign, (lambda f, a: apply(Op.KINK, a),),
        branches=lambda a: (MINUS_ONE, ONE)),
    Op.KINK: Operator(
        "", "a", np.zeros_like, (lambda f, a: f,),
        scalar=lambda a: math.nan if math.isnan(a) else 0.0, branches=lambda a: (ZERO, ZERO)),
    Op.POLYGAMMA: Operator(
        "", "ak", lambda a, k: _scipy().polygamma(k, a), (lambda f, a, k: apply(Op.POLYGAMMA, a, k=k + 1),),
        scalar=_digamma, precise=lambda mp, a, k: mp.psi(k, a)),
    Op.POWLOG: Operator(
        "", "abk", lambda a, b, k: np.where((a == 0) & (b > 0), 0.0, np.power(a, b) * np.log(a) ** k),
        (_power_by_base, lambda f, a, b, k: _power_log(a, b, k + 1)),
        scalar=lambda a, b, k: 0.0 if a == 0 and b > 0 else math.pow(a, b) * math.pow(math.log(a), float(k)),
        elementary=lambda a, b, k: _exp(b * _log(a)) * _as_products(_log(a), k)),
}
# fmt: on

LEAVES = frozenset({Op.CONSTANT, Op.PI, Op.NAME})
RATIONAL = frozenset({Op.ADD, Op.SUB, Op.NEG, Op.MUL, Op.SQR, Op.DIV})
# These act on sets rather than on numbers, so a graph that holds one can only be enclosed.
_ON_SETS = frozenset({Op.MEET, Op.RATIO, Op.MIRROR})
SPELLINGS = {name: op for op, operator in OPERATORS.items() for name in operator.names.split()}


def require_complete(table: dict[Op, Operator]) -> None:
    """Refuse a table in which some evaluator would not find its rule."""
    for op in sorted(set(Op) - LEAVES - _ON_SETS):
        if (row := table.get(op)) is None:
            raise NotImplementedError(f"{op.name} has no row in the table of operators.")
        if len(row.partials) != len(row.takes.removesuffix("k")):
            raise NotImplementedError(f"{op.name} needs one partial derivative for each operand.")
        if op not in RATIONAL and not (row.elementary or row.precise or row.branches):
            raise NotImplementedError(f"{op.name} needs `elementary`, `precise` or `branches`, for exact series.")


require_complete(OPERATORS)
