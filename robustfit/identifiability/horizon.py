"""How many orders of the outputs' series can still reveal something.

At a generic point, an order that adds nothing to the rank is followed only by such orders. A known initial value, or
the starting time, is not generic: the gradients of a·(cosh t + cos t - 2) are 0 up to order 3, and the rank may pause
for any number of orders. But take the gradients by the initial states and the starting time as well. Their rank is
nowhere higher than at a generic point, so once it is that high, every later gradient depends on the earlier ones. That
stays true of the columns of the unknowns alone, which are combinations of those columns.

None of this changes with known signals, whose coefficients are random. With unknown ones, what is revealed is the rank
F of all the columns less the rank N of the signals' own. At a generic point the steps of F never grow, since the
derivative of a dependence is a dependence, and those of N never shrink, since an input may be delayed. So once an order
reveals nothing, the two steps are equal for ever. At a special point F is no higher than there. N may be lower, as in
x' = a - w(t)·x from x = 0, where w cannot hide a. But if N is generic at two such orders in a row, it is so at all
nearby times, and by superposing delayed inputs (Duhamel) it keeps its step. Then F - N cannot pass its generic value.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from intervals.arithmetic import Op, RowSpace
from intervals.expression import ONE, named, names_in, topological
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Numbers
from robustfit.identifiability.nuisance import Jets, most_orders
from robustfit.identifiability.series import FormalSeries

MAX_ORDER = 400
# A series to order k costs about k² products for each nonlinear operation and each column.
_MOST_PRODUCTS = 20_000_000
_COST_OF_PRECISION = 5
_LINEAR = (Op.ADD, Op.SUB, Op.NEG)


class Horizon(NamedTuple):
    """The last order to examine, and whether later ones are known to add nothing."""

    order: int
    exhaustive: bool = True


class Ranks(NamedTuple):
    """Of the gradients up to some order."""

    revealed: int
    """The rank of the combinations in which the unknown inputs cancel."""
    absorbed: int
    """The rank of the unknown inputs' own columns."""


def horizon(system: Experiment, field: Numbers, series: FormalSeries, examined: int) -> Horizon:
    """Look beyond an order at which the rank has paused, from the point where a series begins."""
    decisive = system.decisive_order()
    if decisive is not None and (decisive <= examined or not system.signals):
        return Horizon(max(examined, decisive))
    start = _starting_values(system, series)
    affordable = max(examined, _affordable(system, field, len(start)))
    limit = Horizon(affordable, False) if decisive is None or decisive > last_order(system) else Horizon(decisive)
    try:
        generic = generic_ranks(system, field, _generic_start(system, field, start))
    except ArithmeticError:  # the start lies on the edge of the model's domain
        return limit
    before, final = generic[-2:]
    previous = Ranks(0, 0)
    for order, ranks in zip(range(limit.order + 1), _ranks(system, field, start), strict=False):
        # From the order of `before` on, each generic order absorbs as much as the last.
        rate, beyond = final.absorbed - before.absorbed, order - (len(generic) - 1)
        regular = (previous.absorbed, ranks.absorbed) == (
            before.absorbed + rate * beyond,
            final.absorbed + rate * beyond,
        )
        if ranks.revealed >= final.revealed and (not system.unknown_signals or (regular and beyond >= 0)):
            return Horizon(max(examined, order))
        previous = ranks
    return limit


def last_order(system: Experiment) -> int:
    """Return the order at which the test gives up."""
    return min(MAX_ORDER, most_orders(system)) if system.unknown_signals else MAX_ORDER


def generic_ranks(system: Experiment, field: Numbers, start: Mapping[str, Any]) -> list[Ranks]:
    """Return the ranks at a generic point, order by order, up to the first that reveals nothing."""
    found: list[Ranks] = []
    for ranks in _ranks(system, field, start):
        found.append(ranks)
        if len(found) > 1 and ranks.revealed == found[-2].revealed:
            break
    return found


def latest_departure(system: Experiment, field: Numbers, series: FormalSeries) -> int:
    """Return the highest order at which the series of a state first differs from a constant."""
    start = _starting_values(system, series)
    orders = range(1, _affordable(system, field, len(start)) + 1)
    try:
        generic = _generic_start(system, field, start)
    except ArithmeticError:
        return 0
    moving = [named(state) for state in system.states if generic[state] != start[state]]
    return max((next((k for k in orders if series.coefficients([x], k)[0][0]), 0) for x in moving), default=0)


def starts_generically(system: Experiment) -> bool:
    """Whether each initial value is an unknown of its own, and the time plays no part."""
    own = {node.value for node in system.initial if node.op is Op.NAME}
    return len(own) == len(system.states) and {*own, system.time}.isdisjoint(names_in([*system.rates, *system.outputs]))


def _affordable(system: Experiment, field: Numbers, columns: int) -> int:
    nonlinear = sum(bool(node.args) and node.op not in _LINEAR for node in topological(system.nodes))
    columns += len(system.unknown_signals) * most_orders(system)
    products = _MOST_PRODUCTS / (max(nonlinear, 1) * columns * (1 if field.exact else _COST_OF_PRECISION))
    return min(last_order(system), int(products**0.5))


def _ranks(system: Experiment, field: Numbers, start: Mapping[str, Any]) -> Iterator[Ranks]:
    """Yield, order by order, the ranks of the outputs' gradients by everything in `start` but the signals."""
    rates = {**dict(zip(system.states, system.rates, strict=True)), system.time: ONE}
    varied = [name for name in start if name not in system.signals]
    jets = Jets(system, field, varied)
    series = FormalSeries(field, jets.start(start), {**rates, **jets.motion()})
    span, sieve = RowSpace(field, len(varied)), jets.sieve()
    for order in range(last_order(system) + 1):
        for term in series.coefficients(system.outputs, order):
            span.add(sieve.passed(term[1:]))
        yield Ranks(span.rank, sieve.rank)


def _generic_start(system: Experiment, field: Numbers, start: Mapping[str, Any]) -> dict[str, Any]:
    """Move the time and the states at random, but for those that rest whatever the others do.

    A solution never leaves the set where those rest, and the rank on that set may be lower than elsewhere.
    """
    resting = dict(zip(system.states, system.rates, strict=True))
    point = {**start, system.time: field.draw_beside(start[system.time])}
    while True:
        values = FormalSeries(field, {name: np.array([value], dtype=object) for name, value in point.items()})
        moving = [state for state, rate in resting.items() if values.coefficients([rate], 0)[0][0]]
        if not moving:
            return point
        for state in moving:
            point[state] = field.draw_beside(start[state])
            del resting[state]


def _starting_values(system: Experiment, series: FormalSeries) -> dict[str, Any]:
    """Return the unknowns, the states, the time and the signals at which a series begins."""
    names = [*system.unknowns, *system.states, system.time, *system.signals]
    return {name: term[0] for name, term in zip(names, series.coefficients([*map(named, names)], 0), strict=True)}
