"""How many orders of the outputs' series can still reveal something.

At a generic point, an order that adds nothing to the rank is followed only by such orders. A known initial value, or
the starting time, is not generic: the gradients of a·(cosh t + cos t - 2) are 0 up to order 3, and the rank may pause
for any number of orders. But take the gradients by the initial states and the starting time as well. Their rank is
nowhere higher than at a generic point, so once it is that high, every later gradient depends on the earlier ones. That
stays true of the columns of the unknowns alone, which are combinations of those columns.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from intervals.arithmetic import Op, RowSpace
from intervals.expression import ONE, named, names_in, topological
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Numbers
from robustfit.identifiability.series import FormalSeries, seeded

MAX_ORDER = 400
# A series to order k costs about k² products for each nonlinear operation and each column.
_MOST_PRODUCTS = 20_000_000
_COST_OF_PRECISION = 5
_LINEAR = (Op.ADD, Op.SUB, Op.NEG)


class Horizon(NamedTuple):
    """The last order to examine, and whether later ones are known to add nothing."""

    order: int
    exhaustive: bool = True


def horizon(system: Experiment, field: Numbers, series: FormalSeries, examined: int) -> Horizon:
    """Look beyond an order at which the rank has paused, from the point where a series begins."""
    if (decisive := system.decisive_order()) is not None:
        return Horizon(max(examined, decisive))
    start = _starting_values(system, series)
    affordable = max(examined, _affordable(system, field, len(start)))
    try:
        highest = _generic_rank(system, field, _generic_start(system, field, start))
    except ArithmeticError:  # the start lies on the edge of the model's domain
        return Horizon(affordable, exhaustive=False)
    for order, rank in zip(range(affordable + 1), _ranks(system, field, start), strict=False):
        if rank >= highest:
            return Horizon(max(examined, order))
    return Horizon(affordable, exhaustive=False)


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
    products = _MOST_PRODUCTS / (max(nonlinear, 1) * columns * (1 if field.exact else _COST_OF_PRECISION))
    return min(MAX_ORDER, int(products**0.5))


def _ranks(system: Experiment, field: Numbers, start: Mapping[str, Any]) -> Iterator[int]:
    """Yield, order by order, the rank of the outputs' gradients by everything in `start` but the signals."""
    rates = {**dict(zip(system.states, system.rates, strict=True)), system.time: ONE}
    jets = dict.fromkeys(system.signals, lambda k: field.draw(field.random.uniform(-1, 1)))
    varied = [j for j, name in enumerate(start) if name not in jets]
    series = FormalSeries(field, seeded(start, np.eye(len(start), dtype=object)[:, varied]), {**rates, **jets})
    span = RowSpace(field, len(varied))
    for order in range(MAX_ORDER + 1):
        for term in series.coefficients(system.outputs, order):
            span.add(term[1:])
        yield span.rank


def _generic_rank(system: Experiment, field: Numbers, start: Mapping[str, Any]) -> int:
    highest = -1
    for rank in _ranks(system, field, start):
        if rank == highest:
            break
        highest = rank
    return highest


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
