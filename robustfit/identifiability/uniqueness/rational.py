"""A rational model as polynomials with whole coefficients, and a point of it modulo a prime."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import flint

from intervals._support import require_time
from intervals.arithmetic import Op
from intervals.expression import Node, to_text, topological
from robustfit.identifiability.experiment import Experiment

# A product of polynomials cannot be interrupted, so one with more pairs of terms than this is not begun.
_MOST_PAIRS = 2_000_000
# Nor can a greatest common divisor or a factorisation, and no basis of equations this long is ever finished.
_MOST_TERMS = 30_000


class OutsideMethodError(Exception):
    """The model has a term that the algebra cannot take. The message is a clause that names it."""

    def __init__(self, term: Node | None, why: str) -> None:
        super().__init__(why if term is None else f"`{to_text(term, 60).replace('`', '')}` {why}")


class Ratio(NamedTuple):
    """Two `fmpz_mpoly` in lowest terms."""

    numerator: Any
    denominator: Any

    @classmethod
    def lowest(cls, numerator: Any, denominator: Any) -> Ratio:
        if not denominator:
            raise ZeroDivisionError
        common = numerator.gcd(denominator)
        return cls(numerator / common, denominator / common)


def ring_of(count: int, prime: int | None = None) -> Any:
    """Return a ring of polynomials. Its generators are told by their places, as flint takes only ASCII names."""
    names = ("v", max(count, 1))
    return flint.fmpz_mpoly_ctx.get(names) if prime is None else flint.nmod_mpoly_ctx.get(names, modulus=prime)


def terms_of(polynomial: Any) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield the exponents and the factor of one term after another. flint's `terms` would make them all at once."""
    for k in range(len(polynomial)):
        require_time()
        yield tuple(map(int, polynomial.monomial(k))), int(polynomial.coefficient(k))


def ratios(nodes: Sequence[Node], names: Sequence[str]) -> list[Ratio]:
    """Expand graphs of the four operations, in the ring whose generators stand for the names."""
    ring = ring_of(len(names))
    generators, one, found = dict(zip(names, ring.gens(), strict=False)), ring.constant(1), dict[Node, Ratio]()
    for node in topological(nodes):
        require_time()
        if node.op is Op.NAME:
            found[node] = Ratio(generators[node.value], one)
        elif node.op is Op.CONSTANT:
            found[node] = Ratio(one * node.value.numerator, one * node.value.denominator)
        else:
            found[node] = _operated(node, found[node.args[0]], found[node.args[-1]])
    return [found[node] for node in nodes]


def _operated(node: Node, left: Ratio, right: Ratio) -> Ratio:
    (a, b), (c, d) = left, right
    if node.op is Op.NEG:
        return Ratio(-a, b)

    def times(first: Any, second: Any) -> Any:
        if len(first) * len(second) > _MOST_PAIRS or len(product := first * second) > _MOST_TERMS:
            raise OutsideMethodError(node, "has too many terms when it is multiplied out")
        return product

    match node.op:
        case Op.ADD | Op.SUB:
            c = c if node.op is Op.ADD else -c
            above, below = (a + c, b) if b == d else (times(a, d) + times(c, b), times(b, d))
            return Ratio.lowest(above, below)
        case Op.DIV:
            return Ratio.lowest(times(a, d), times(b, c))
    assert node.op in (Op.MUL, Op.SQR), "the graph is rational"
    return Ratio.lowest(times(a, c), times(b, d))


@dataclass(frozen=True, eq=False)
class PolynomialSystem:
    """states' = rates, which do not hold the time. The ring's generators are the states, signals and parameters."""

    ring: Any
    states: tuple[str, ...]
    signals: tuple[str, ...]
    """Known inputs."""
    parameters: tuple[str, ...]
    """With the unknown initial values."""
    rates: tuple[Ratio, ...]
    outputs: tuple[Ratio, ...]
    initial: tuple[Ratio, ...]

    @classmethod
    def of(cls, model: Experiment, signals: tuple[str, ...]) -> PolynomialSystem:
        names = (*model.states, *signals, *model.unknowns)
        parts = (tuple(ratios(part, names)) for part in (model.rates, model.outputs, model.initial))
        return cls(ring_of(len(names)), model.states, signals, model.unknowns, *parts)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.states, *self.signals, *self.parameters)

    def names_in(self, *polynomials: Any) -> set[str]:
        return {
            name for one in polynomials for name, power in zip(self.names, one.degrees(), strict=False) if power > 0
        }


@dataclass(frozen=True, eq=False)
class ModularPoint:
    """The reference: values of the parameters and of the signals, modulo a prime."""

    prime: int
    values: Mapping[str, int]
    held: frozenset[str] = frozenset()
    """The parameters that have these values at every twin."""
    drawn: bool = True
    """False for a point that the user chose, which may be special."""

    def signal(self, name: str, order: int) -> int:
        """Return a Taylor coefficient of a known input."""
        return random.Random(f"{self.prime} {name} {order}").randrange(self.prime)
