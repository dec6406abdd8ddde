"""Write down functions of unidentifiable unknowns that are identifiable.

A function is identifiable when it does not change along the directions that the outputs cannot see. For a sum of given
terms with unknown coefficients, or a product of given factors with unknown exponents, that condition is linear. So each
family of terms, from simple to elaborate, is solved at as many random points as it needs.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import combinations, combinations_with_replacement, count
from operator import add, mul

import numpy as np

from intervals._support import OutOfTimeError
from intervals.arithmetic import Op, RowSpace
from intervals.expression import ONE, ZERO, Node, apply, constant, named, names_in, topological
from robustfit.identifiability.observation import Observation, PointTest
from robustfit.identifiability.series import FormalSeries, elementary, seeded

# A family of m terms costs about m² (m + 150) operations: m points, m terms at each, and the elimination. The budget is
# counted in these rather than in seconds, so that the answer is the same on every machine.
_MAX_TERMS = 130
_BUDGET_PER_UNKNOWN, _LEAST_BUDGET = 350_000, 4_500_000
_COST_OF_PRECISION = 5


@dataclass(frozen=True)
class _Family:
    terms: tuple[Node, ...]
    product: bool = False


def _monomials(varying: Sequence[Node], known: Sequence[Node], degree: int, squares: bool = True) -> list[Node]:
    """List products of up to `degree` unknowns, at least one of them varying; stop once they are too many to use."""
    choose = combinations_with_replacement if squares else combinations
    found: list[Node] = []
    for size in range(1, degree + 1):
        for factors in choose([*varying, *known], size):
            if factors[0] not in varying or len(found) > _MAX_TERMS:
                break
            found.append(reduce(mul, factors))
    return found


def _families(varying: list[Node], known: list[Node], parts: list[Node]) -> Iterator[_Family]:
    """Yield families in the varying unknowns, the known (identifiable) ones and parts of the model's own formulas."""

    def exponentials(nodes: Sequence[Node]) -> list[Node]:
        return [apply(Op.EXP, node) for node in nodes]

    everything, pairs = [*varying, *known], list(combinations(varying, 2))
    yield _Family((*varying,), product=True)
    yield _Family((*varying,))
    yield _Family((*_monomials(varying, [], 2),))
    yield _Family((*varying, *parts), product=True)
    yield _Family((*varying, *parts))
    yield _Family((*varying, *(a + b for a, b in pairs), *(a - b for a, b in pairs)), product=True)
    yield _Family((*_monomials(varying, known, 2),))
    yield _Family((*_monomials(varying, [], 3, squares=False),))
    yield _Family((*varying, *exponentials(varying), *(1 + a for a in varying), *(1 - a for a in varying)), True)
    yield _Family((*varying, *exponentials(_monomials(varying, known, 2))), product=True)
    powers = [a**b for a in everything for b in everything if {a, b} - {*known}]
    yield _Family((*varying, *powers, *exponentials(varying)), product=True)
    phasors = [a * apply(op, b) for a in everything for b in varying for op in (Op.SIN, Op.COS) if a is not b]
    yield _Family((*varying, *phasors))
    quotients = [a / b for a in (ONE, *everything) for b in everything if a is not b and {a, b} - {ONE, *known}]
    yield _Family((*varying, *quotients))
    yield _Family((*_monomials(varying, [], 4, squares=False),))
    for degree in (3, 4):
        yield _Family((*_monomials(varying, known, degree, squares=False),))
    triples = [a * b / c for a, b in combinations(everything, 2) for c in everything if {a, b, c} - {*known}]
    yield _Family((*_monomials(varying, known, 2), *quotients, *triples))
    yield _Family((*_monomials(varying, known, 3),))


class _CombinationSearch:
    def __init__(self, test: PointTest) -> None:
        self.test, self.field = test, test.field
        self._budget = max(_LEAST_BUDGET, _BUDGET_PER_UNKNOWN * len(test.unknowns))
        self._solved: set[_Family] = set()
        self._points: list[FormalSeries] = []
        self._fresh = test.observe()
        self._gradients = FormalSeries(self.field, seeded(self._fresh.point, np.eye(len(test.unknowns), dtype=object)))
        determined = sorted(self._fresh.span.determined())
        self.known = [test.unknowns[j] for j in determined]
        self.covered = RowSpace(self.field, len(test.unknowns)).extended(
            np.eye(len(test.unknowns), dtype=object)[determined]
        )

    def _along_kernel(self, observation: Observation) -> FormalSeries:
        """Return an evaluator whose derivatives are along the directions that the outputs cannot see."""
        return FormalSeries(self.field, seeded(observation.point, observation.span.kernel().T))

    def _equations(self, family: _Family, terms: Sequence[Node], number: int) -> np.ndarray:
        if number == len(self._points):
            self._points.append(self._along_kernel(self.test.observe() if number else self.test.first))
        values = np.array(self._points[number].coefficients(terms, 0))
        if family.product:
            values = self.field.times(values, np.array([[self.field.inverse(v)] for v in values[:, 0]], dtype=object))
        return values[:, 1:].T

    def solve(self, family: _Family) -> list[Node]:
        """Return the identifiable members of a family, shortest first; none if it is too costly or not new."""
        size = len(family.terms)
        cost = size**2 * (size + 150) * (1 if self.field.exact else _COST_OF_PRECISION)
        if size > _MAX_TERMS or cost > self._budget or family in self._solved:
            return []
        self._budget -= cost
        self._solved.add(family)
        terms, span = elementary(family.terms), RowSpace(self.field, size)
        try:
            for number in count():
                if number == len(self._points) and not self.test.affords_points:
                    return []
                if not sum(span.add(row) for row in self._equations(family, terms, number)) or not span.free:
                    break
        except ArithmeticError:  # a term, such as a power of a negative unknown, is undefined here
            return []
        members = []
        for solution in span.kernel():
            weights = {term: self.field.fraction(entry) for term, entry in zip(family.terms, solution, strict=True)}
            if None not in weights.values():
                members.append(_written({term: weight for term, weight in weights.items() if weight}, family.product))
        return sorted(members, key=lambda member: len(topological([member])))

    def accept(self, candidate: Node) -> bool:
        """Put a candidate to the rank test at a point that did not shape it, and keep it if it says something new."""
        try:
            gradient = self._gradients.coefficients(elementary([candidate]), 0)[0][1:]
        except ArithmeticError:
            return False
        return self._fresh.span.holds(gradient) and self.covered.add(gradient)

    def missing(self, group: Sequence[int]) -> bool:
        """Whether the outputs determine a function of these unknowns that the accepted ones do not."""
        # The vectors of a span that vanish outside the group number its rank, less its rank on the other columns.
        inside = np.eye(len(self.test.unknowns), dtype=object)[list(group)]
        possible, accepted = (span.rank - span.extended(inside).rank for span in (self._fresh.span, self.covered))
        return possible > accepted


def _written(weights: dict[Node, Fraction], product: bool) -> Node:
    """Return the sum or product, with whole weights where small ones will do, and mostly positive ones."""
    scale = Fraction(math.lcm(*(weight.denominator for weight in weights.values())))
    if max(abs(weight * scale) for weight in weights.values()) > 12 or (product and scale > 4):
        scale = 1 / abs(next(iter(weights.values())))
    signs = [1 if weight > 0 else -1 for weight in weights.values()]
    scale *= 1 if (sum(signs), signs[0]) > (0, 0) else -1
    sides: tuple[list[Node], list[Node]] = ([], [])
    for term, weight in weights.items():
        size = constant(abs(weight * scale))
        if product and term.op is Op.EXP:
            piece = apply(Op.EXP, size * term.args[0])
        else:
            piece = term**size if product else size * term
        sides[weight * scale < 0].append(piece)
    if product:
        return reduce(mul, sides[0], ONE) / reduce(mul, sides[1], ONE)
    return reduce(lambda total, term: total - term, sides[1], reduce(add, sides[0], ZERO))


def _is_plain(node: Node) -> bool:
    """Whether an expression holds only unknowns and the four operations."""
    return all(part.op in (Op.NAME, Op.ADD, Op.SUB, Op.MUL, Op.DIV) for part in topological([node]))


def find_combinations(test: PointTest, formulas: Sequence[Node], groups: Sequence[Sequence[int]]) -> list[Node]:
    """Return independent identifiable functions, looking within each group of unknowns, small groups first.

    At the deadline, return those found so far.
    """
    found: list[Node] = []
    with contextlib.suppress(OutOfTimeError):
        for combination in _accepted(test, formulas, groups):
            found.append(combination)
    return found


def _accepted(test: PointTest, formulas: Sequence[Node], groups: Sequence[Sequence[int]]) -> Iterator[Node]:
    search = _CombinationSearch(test)
    known = [named(name) for name in search.known]
    steady = [
        (node, names)
        for node in topological(formulas)
        if node.args and node.op is not Op.NEG and (names := set(names_in([node]))) <= {*test.unknowns}
    ]
    bases = [node.args[0] for node in topological(formulas) if node.op is Op.POW and node.args[0].op is Op.CONSTANT]
    steady += [(base ** named(name), {name}) for base in dict.fromkeys(bases) for name in test.unknowns]
    ladders = {}
    for group in groups:
        own = [test.unknowns[j] for j in group]
        parts = [node for node, names in steady if names & {*own} and names <= {*own, *search.known}]
        ladders[tuple(group)] = _families([named(name) for name in own], known, parts)
    # The model's own spelling, such as k/m, is the one that its author recognises.
    own_parts = sorted((node for node, _ in steady if _is_plain(node)), key=lambda node: len(topological([node])))
    yield from filter(search.accept, own_parts)
    while ladders and search.covered.rank < test.first.span.rank:
        for members, ladder in list(ladders.items()):
            family = next(ladder, None) if search.missing(members) else None
            if family is None:
                del ladders[members]
            else:
                yield from filter(search.accept, search.solve(family))
