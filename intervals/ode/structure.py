"""What the form of the equations proves for all time: conserved sums, and states that stay at or above 0."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from intervals._jit import helper
from intervals._support import Bools, Floats
from intervals.arithmetic.echelon import FieldOperations, RowSpace
from intervals.arithmetic.operations import Op, Regularity
from intervals.expression.graph import ONE, ZERO, Node, constant, named, rewrite, substitute, topological
from intervals.expression.tape import Tape
from intervals.ode.bundles import Bundles, Mask, choose, meet, pack, scaled
from intervals.ode.system import TIME, System, private

_MAX_TERMS = 200
_MAX_WEIGHT = 2**20

# A sum of products, as the coefficient of each product. Factors are numbers in one topological order, ascending.
Terms = dict[tuple[int, ...], Fraction]
_Row = list[int | Fraction]


class Limits(NamedTuple):
    """For each bundle: the range of each state, and the value of each conserved sum `weights @ states`.

    An integrator adds each jump of the states to the totals.
    """

    ranges: Bundles
    weights: Floats
    totals: Bundles


class Invariants:
    """The conserved sums of a system, and a test of which states stay at or above 0 up to the time `last`.

    A structure that is not `used` claims nothing.
    """

    def __init__(self, system: System, last: float, used: bool = True) -> None:
        self._n, self._times, self._used = len(system.states), (system.start, last), used
        laws = conserved_sums(system) if used else []
        self.weights = np.array(laws, dtype=float).reshape(-1, self._n)
        self._initial = Tape([*system.initial, *(_combination(law, system.initial) for law in laws)], system.parameters)
        rates, steps = _with_free_steps(system.rates)
        on_faces = [substitute([rate], {state: 0})[0] for state, rate in zip(system.states, rates, strict=True)]
        self._inputs = [(0.0, 1.0)] * len(steps) + [(own.values.min(), own.values.max()) for own in system.inputs]
        steps += [measured.name for measured in system.inputs]
        gains = list(dict.fromkeys((system.states.index(dose.state), dose.amount) for dose in system.doses))
        self._dosed, self._gains = [i for i, _ in gains], Tape([amount for _, amount in gains], system.parameters)
        self._faces = (
            [
                Tape([face, rate], [*system.states, *system.parameters, TIME, *steps])
                for face, rate in zip(on_faces, rates, strict=True)
            ]
            if used
            else []
        )

    def limits(self, lo: Floats, hi: Floats) -> Limits:
        """Return what holds for all solutions over each box."""
        first = self._initial.enclose(lo, hi)
        known = first.regularity >= Regularity.DEFINED
        first_lo, first_hi = np.where(known, first.lo[..., 0], -np.inf), np.where(known, first.hi[..., 0], np.inf)
        positive = (first_lo[:, : self._n] >= 0) & self._used
        for state, least in (
            zip(self._dosed, self._gains.enclose(lo, hi).lo[..., 0].T, strict=True) if self._dosed else ()
        ):
            positive[:, state] &= least >= 0
        floors = np.where(self._staying_positive(lo, hi, positive), 0.0, -np.inf)
        totals = pack(first_lo[:, self._n :], first_hi[:, self._n :])
        return Limits(pack(floors, np.full_like(floors, np.inf)), self.weights, totals)

    def _staying_positive(self, lo: Floats, hi: Floats, kept: Bools) -> Bools:
        """Narrow the states that start at or above 0, and never jump down, to a set that provably stays there.

        It does if each of their rates is Lipschitz, and is not negative when its own state is 0 and the others of the
        set are not negative (Nagumo). A `step` counts as any input between 0 and 1, and a measured input
        as any between its extremes.
        """
        rest_lo, rest_hi = (np.tile(end, (len(lo), 1)) for end in zip(self._times, *self._inputs, strict=True))
        upper = np.hstack([np.full(kept.shape, np.inf), hi, rest_hi])
        while kept.any():
            lower, before = np.hstack([np.where(kept, 0.0, -np.inf), lo, rest_lo]), kept.sum()
            for i in np.flatnonzero(kept.any(axis=0)):
                rate = self._faces[i].enclose(lower, upper)
                kept[:, i] &= (rate.lo[:, 0, 0] >= 0) & (rate.regularity[:, 0] >= Regularity.LIPSCHITZ)
            if kept.sum() == before:
                break
        return kept


@helper
def tighten(states: Bundles, limits: Limits, bundle: int, lanes: Mask) -> None:
    """Cut enclosures of the states to their ranges, and to what each conserved sum leaves for them."""
    weights = limits.weights
    for i in range(len(states)):
        states[i] = choose(lanes, meet(states[i], limits.ranges[bundle, i]), states[i])
    for law in range(len(weights)):
        for i in range(len(states)):
            if weights[law, i] != 0:
                rest = limits.totals[bundle, law]
                for j in range(len(states)):
                    if j != i and weights[law, j] != 0:
                        rest -= scaled(weights[law, j], states[j])
                states[i] = choose(lanes, meet(states[i], rest / weights[law, i]), states[i])


def conserved_sums(system: System) -> list[list[int]]:
    """Return independent weights w for which w·rates is identically 0, so that w·states is constant between jumps.

    Factors count as independent unknowns, which may miss a sum but cannot invent one.
    """
    return _null_space(_coefficients(_expanded(system.rates)[0]), len(system.states))


def with_sinks(system: System) -> System:
    """Add a state for what each sum of states that exchange material has lost, so that the sum is conserved."""
    expanded, factors = _expanded(system.rates)
    n, coefficients = len(expanded), _coefficients(expanded)
    transfers = [row for row in coefficients if sum(map(bool, row)) > 1]
    # Rates given as numbers merge into one coefficient, which hides the transfers but not the plain sum.
    sums = [law for law in _null_space(transfers, n) if min(law) >= 0 and sum(map(bool, law)) > 1]
    if not sums and transfers and all(sum(row) <= 0 or min(row) >= 0 for row in transfers):
        sums = [[1] * n]
    losses = []
    for law in sums:
        loss: Terms = {}
        for weight, terms in zip(law, expanded, strict=True):
            loss = _sum(loss, terms, Fraction(-weight))
        if loss:
            products = [math.prod((factors[index] for index in product), start=ONE) for product in loss]
            losses.append(_combination(list(loss.values()), products))
    return replace(
        system,
        states=(*system.states, *(private("sink", index) for index in range(len(losses)))),
        rates=(*system.rates, *losses),
        initial=(*system.initial, *[ZERO] * len(losses)),
    )


def _combination(weights: Sequence[int | Fraction], nodes: Sequence[Node]) -> Node:
    return sum((constant(weight) * node for weight, node in zip(weights, nodes, strict=True) if weight), ZERO)


def _with_free_steps(rates: Sequence[Node]) -> tuple[list[Node], list[str]]:
    steps = {node: named(private("step", index)) for index, node in enumerate(topological(rates)) if node.op is Op.STEP}
    return rewrite(rates, steps), [name.value for name in steps.values()]


def _expanded(rates: Sequence[Node]) -> tuple[list[Terms], list[Node]]:
    """Multiply out the rates, exactly. Whatever is no sum, product or quotient is a factor."""
    numbers: dict[Node, int] = {}
    terms: dict[Node, Terms] = {}

    def factor(node: Node) -> Terms:
        if node.op is Op.CONSTANT:
            return {(): node.value} if node.value else {}
        return {(numbers.setdefault(node, len(numbers)),): Fraction(1)}

    for node in topological(rates):
        found, operands = None, [terms[operand] for operand in node.args]
        if node.op in (Op.ADD, Op.SUB):
            found = _sum(operands[0], operands[1], Fraction(1 if node.op is Op.ADD else -1))
        elif node.op is Op.NEG:
            found = _sum({}, operands[0], Fraction(-1))
        elif node.op in (Op.MUL, Op.SQR, Op.DIV) and len(operands[0]) * len(operands[-1]) <= _MAX_TERMS:
            found = _product(operands[0], factor(ONE / node.args[1]) if node.op is Op.DIV else operands[-1])
        terms[node] = factor(node) if found is None else found
    return [terms[rate] for rate in rates], list(numbers)


def _sum(a: Terms, b: Terms, weight: Fraction) -> Terms:
    total = a | {product: a.get(product, 0) + weight * coefficient for product, coefficient in b.items()}
    return {product: coefficient for product, coefficient in total.items() if coefficient}


def _product(a: Terms, b: Terms) -> Terms:
    total: Terms = {}
    for product, coefficient in a.items():
        total = _sum(total, {tuple(sorted(product + other)): value for other, value in b.items()}, coefficient)
    return total


def _coefficients(expanded: Sequence[Terms]) -> list[_Row]:
    """Return, for each product, its coefficient in each rate."""
    products = dict.fromkeys(product for terms in expanded for product in terms)
    rows = ([terms.get(product, 0) for terms in expanded] for product in products)
    return [[entry.numerator if entry.denominator == 1 else entry for entry in row] for row in rows]


def _null_space(rows: Sequence[_Row], n: int) -> list[list[int]]:
    """Return a basis, in small whole numbers, of the weights that every row annuls."""
    laws = []
    for vector in RowSpace(FieldOperations(), n).extended(np.array(row, dtype=object) for row in rows).kernel():
        scale = math.lcm(*(weight.denominator for weight in vector))
        laws.append([int(weight * scale) for weight in vector])
    return [law for law in laws if max(map(abs, law)) <= _MAX_WEIGHT]
