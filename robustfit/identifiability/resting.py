"""Leave out what rests: a state that stays at 0, as in a run without a dose, and the wait before a first dose.

A power of such a state has no series of any kind, but it is simply 0.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from intervals.arithmetic import Op
from intervals.expression import ZERO, Node, Program, names_in, rewrite, topological
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Precise
from robustfit.identifiability.regimes import Regime, Regimes
from robustfit.identifiability.series import FormalSeries, elementary

Point = Mapping[str, float]


def first_in_motion(regimes: Regimes, seed: int) -> tuple[Regime, int]:
    """Return the first regime in which anything moves, and its number. It has the earlier ones' outputs as well.

    Only equations that do not hold the time are passed over, so it does not matter how long the wait was.
    """
    point, seen = regimes.point, list[Node]()
    for number, regime in enumerate(regimes.regimes):
        system, following = regime.system, regimes.regimes[number + 1 : number + 2]
        timeless = following and system.time not in names_in([*system.nodes, *following[0].system.nodes])
        if not timeless or not _at_equilibrium(system, point, seed):
            break
        seen += cleared(system.at_start(system.outputs), (), point)
    system = _without_resting(system, point)
    return Regime(replace(system, outputs=(*system.outputs, *seen)), regime.where), number


def _at_equilibrium(system: Experiment, point: Point, seed: int) -> bool:
    rates, field = cleared(system.at_start(system.rates), (), point), Precise(seed)
    if not set(names_in([*rates, *system.at_start(system.outputs)])) <= point.keys():
        return False
    values = FormalSeries(field, {name: np.array([field.draw(value)], dtype=object) for name, value in point.items()})
    try:
        return not any(term[0] for term in values.coefficients(elementary(rates), 0))
    except ArithmeticError:
        return False


def _without_resting(system: Experiment, point: Point) -> Experiment:
    """Put 0 for the states that rest. One that feeds on its own root, as in x' = sqrt(x), may leave 0, and stays."""
    resting: set[str] = set()
    while True:
        system = system.mapped(lambda nodes: cleared(nodes, resting, point))
        lines = zip(system.states, system.rates, system.initial, strict=True)
        rates = {state: rate for state, rate, initial in lines if initial is ZERO and state not in resting}
        while leaving := [x for x, rate in rates.items() if rate not in _vanishing([rate], rates)]:
            rates = {state: rate for state, rate in rates.items() if state not in leaving}
        if not rates:
            return system
        resting.update(rates)


def cleared(nodes: Sequence[Node], zeros: Collection[str], point: Point) -> list[Node]:
    return rewrite(nodes, dict.fromkeys(_vanishing(nodes, zeros, point), ZERO))


def _vanishing(nodes: Sequence[Node], zeros: Collection[str], point: Point | None = None) -> set[Node]:
    """Return the parts that are 0 where these names are. Roots and powers count only if there is a `point`."""
    found = {ZERO}
    for node in topological(nodes):
        zero = [operand in found for operand in node.args]
        match node.op:
            case Op.NAME:
                vanishes = node.value in zeros
            case Op.MUL:
                vanishes = any(zero)
            case Op.DIV:
                vanishes = zero == [True, False]
            case Op.ADD | Op.SUB | Op.NEG | Op.SQR:
                vanishes = all(zero)
            case Op.POWI:
                vanishes = zero[0] and node.value > 0
            case Op.SQRT:
                vanishes = zero[0] and point is not None
            case Op.POW if zero[0] and point is not None and set(names_in(node.args[1:])) <= point.keys():
                vanishes = bool(Program(node.args[1:])(point)[0] > 0)
            case _:
                vanishes = False
        if vanishes:
            found.add(node)
    return found
