"""Remove the states that only keep a total of others.

Enclosed from its own equation, such a state gathers the widths of all the flows into it and out of it, and never sheds
them. As a sum, it is as sharp as its terms.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

from intervals.arithmetic.operations import Op
from intervals.expression.graph import ZERO, Node, constant, named, names_in, substitute, topological
from intervals.ode.structure import conserved_sums
from intervals.ode.system import System

_DEFINED_EVERYWHERE = {Op.NAME, Op.CONSTANT, Op.PI, Op.ADD, Op.SUB, Op.NEG, Op.MUL, Op.SQR}


def without_totals(system: System) -> tuple[System, dict[str, Node]]:
    """Return a system with the same solutions, and the graphs that stand for the states that it lacks.

    A state goes if its rate does not hold it, and is identically a sum of other rates with positive weights. It then
    differs from the same sum of those states by what it did at the start.
    """
    assert not system.doses
    removed: dict[str, Node] = {}
    while found := next(_totals(system), None):
        place, total = found
        known, others = {system.states[place]: total}, [i for i in range(len(system.states)) if i != place]
        removed = dict(zip(removed, substitute(list(removed.values()), known), strict=True)) | known
        system = replace(
            system,
            states=tuple(system.states[i] for i in others),
            rates=tuple(substitute([system.rates[i] for i in others], known)),
            initial=tuple(system.initial[i] for i in others),
        )
    return system, removed


def _totals(system: System) -> Iterator[tuple[int, Node]]:
    places = [i for i, x in enumerate(system.states) if x not in names_in([system.rates[i]])]
    laws = _laws(system) if places else []
    for place in reversed(places):
        for law in laws:
            weights = {i: Fraction(-w, law[place]) for i, w in enumerate(law) if law[place] and w and i != place}
            if weights and min(weights.values()) > 0 and _restricts_nothing(system, place):
                now = sum((constant(w) * named(system.states[i]) for i, w in weights.items()), ZERO)
                at_first = sum((constant(w) * system.initial[i] for i, w in weights.items()), ZERO)
                yield place, now if at_first is system.initial[place] else now + (system.initial[place] - at_first)


def _laws(system: System) -> list[list[int]]:
    """A total of what stays in a system shows only in the difference of two sums that both hold what has left it."""
    laws = conserved_sums(system)
    return laws + [
        [a * second[shared] - b * first[shared] for a, b in zip(first, second, strict=True)]
        for first, second in combinations(laws, 2)
        for shared in range(len(first))
        if first[shared] and second[shared]
    ]


def _restricts_nothing(system: System, place: int) -> bool:
    """Tell whether a state's rate and initial value are defined wherever all the others are."""

    def restrictions(graphs: list[Node]) -> set[Node]:
        nodes = [node for node in topological(graphs) if node.op not in _DEFINED_EVERYWHERE]
        found = {node.args[1] ** -1 if node.op is Op.DIV else node for node in nodes}
        return {node for node in found if node.op is not Op.CONSTANT and not (node.op is Op.POWI and node.value >= 0)}

    others = [i for i in range(len(system.states)) if i != place]
    kept = restrictions([graphs[i] for graphs in (system.rates, system.initial) for i in others])
    own = restrictions([system.rates[place], system.initial[place]])
    return own <= kept
