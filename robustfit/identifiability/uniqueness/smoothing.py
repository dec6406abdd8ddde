"""Choose the rational model that stands for an experiment, with its switches and its place of expansion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from intervals._support import InputError
from intervals.arithmetic import Op
from intervals.expression import (
    ONE,
    Node,
    Program,
    constant,
    directional,
    jacobian,
    named,
    names_in,
    rewrite,
    topological,
)
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.regimes import SWITCHES, Regimes, crossing, find_regimes
from robustfit.identifiability.uniqueness.extra_states import RationalModel, rational_model
from robustfit.identifiability.uniqueness.rational import OutsideMethodError

_MOST_PREDICTORS_TRIED_APART = 3


class Rewritten(NamedTuple):
    model: RationalModel
    """Every twin of the experiment is a twin of this."""
    near: Mapping[str, float]
    """A real point at which the model is defined."""
    driven: Experiment | None = None
    """For equations that switch in time, `model` is their first stretch, and this has an arbitrary input in place of
    each switch. Every twin of this is a twin of the experiment."""


def rewritten(system: Experiment, near: Mapping[str, float], seed: int, last_order: int) -> Rewritten:
    """`last_order` is how far to examine the outputs under unknown inputs."""
    system = system.unforced()
    try:
        return _rewritten(system, near, seed, last_order)
    except OutsideMethodError:
        seen = system.influential()
        if seen.issuperset(system.states) or seen.isdisjoint(system.states):
            raise
    kept = [part for part in zip(system.states, system.rates, system.initial, strict=True) if part[0] in seen]
    states, rates, initial = zip(*kept, strict=True)
    return _rewritten(replace(system, states=states, rates=rates, initial=initial), near, seed, last_order)


def _rewritten(system: Experiment, near: Mapping[str, float], seed: int, last_order: int) -> Rewritten:
    switches = [node for node in topological(system.nodes) if node.op in SWITCHES]
    try:  # a point near 1 suits the search for true twins, and keeps the answer apart from any units
        regimes = find_regimes(system, {}, seed)
    except InputError:
        regimes = find_regimes(system, near, seed)
    if system.states and switches and (linear := _superposed(system, switches, regimes)) is not None:
        return Rewritten(rational_model(linear, {}, last_order), regimes.point)
    for switch in switches:
        if not {*system.inputs, system.time}.issuperset(names_in([switch])):
            raise OutsideMethodError(switch, "switches at a place that is not known")
    # A regime has only the reference's branch of a derived max(a, b), and a twin may take the other.
    first = replace(regimes.regimes[0].system, derived=system.derived)
    if not system.states:
        return Rewritten(_formula(first, regimes, last_order), regimes.point)
    if not switches:
        return Rewritten(rational_model(system, {}, last_order), regimes.point)
    model = rational_model(first, {}, last_order)
    whole = rational_model(_with_inputs_for(system, switches), {}, last_order, model.calls)
    if whole.experiment.unknowns != model.experiment.unknowns or whole.last_order:
        raise OutsideMethodError(switches[0], "switches beside an unknown input, or inside a call")
    model = replace(model, links=whole.links, seen_later=frozenset(value.name for value in whole.used))
    return Rewritten(model, regimes.point, whole.experiment)


def _with_inputs_for(system: Experiment, switches: Sequence[Node]) -> Experiment:
    inputs = {switch: named(f"`switch {j}") for j, switch in enumerate(switches)}
    driven = replace(system, signals=(*system.signals, *(node.value for node in inputs.values())))
    return driven.mapped(lambda nodes: rewrite(nodes, inputs))


def _superposed(system: Experiment, switches: Sequence[Node], regimes: Regimes) -> Experiment | None:
    """Return linear equations with an arbitrary input for each later step, which then have just the same twins.

    The responses to steps at different times add up and begin apart, so each shows alone. And a linear system's
    response to a step decides its response to any input. A lag that moves some steps alike shows in where they are.
    """
    places = {switch: _place(switch, system) for switch in switches}
    known = {switch: place for switch, place in places.items() if place is not None}
    if len(known) < len(places) or not places.keys().isdisjoint(topological(system.initial)):
        return None
    start, lagging = float(system.start.value), [switch for switch, place in known.items() if names_in([place])]
    times = dict(zip(known, map(float, Program([*known.values()])(regimes.point)), strict=True))
    later = [switch for switch, time in times.items() if time > start]
    lags = [known[switch] for switch in lagging]
    if len({times[switch] for switch in later}) < len(later) or not {*later}.issuperset(lagging):
        return None
    if lags and not (regimes.places and _move_alike(lags)):
        return None
    after = {system.time: 2 * abs(start) + 1}
    past = {switch: constant(float(Program([switch])(after)[0])) for switch in switches if switch not in later}
    linear = _with_inputs_for(system, later).mapped(lambda nodes: rewrite(nodes, past))
    return None if linear.decisive_order() is None else replace(linear, outputs=(*linear.outputs, *lags[:1]))


def _place(switch: Node, system: Experiment) -> Node | None:
    """Return the time of a step whose argument is a known multiple of the time, plus a function of the unknowns."""
    trigger = switch.args[0]
    if switch.op is not Op.STEP or not {*system.unknowns, system.time}.issuperset(names_in([trigger])):
        return None
    return None if names_in(directional([trigger], {system.time: ONE})) else crossing(trigger, system.time)


def _move_alike(places: Sequence[Node]) -> bool:
    first, *others = jacobian(places, names_in(places))
    return all(a is b for row in others for a, b in zip(first, row, strict=True))


def _formula(system: Experiment, regimes: Regimes, last_order: int) -> RationalModel:
    """Expand all the cases at once, from where that takes the fewest calls: exp(k*x) at 0, and x^n at 1."""
    first = regimes.regimes[0]
    outputs = dict.fromkeys(output for regime in regimes.regimes for output in regime.system.outputs)
    system, names = replace(system, outputs=tuple(outputs)), system.inputs
    apart = len(names) <= _MOST_PREDICTORS_TRIED_APART
    wholes = product((0, 1), repeat=len(names)) if apart else [(0,) * len(names), (1,) * len(names)]
    places: list[dict[str, float]] = [{name: float(first.where[name]) for name in names}]
    places += [dict(zip(names, whole, strict=True)) for whole in wholes]
    found, refusals = list[RationalModel](), list[OutsideMethodError]()
    for place in places:
        try:
            if place is places[0] or _defined(system, {**regimes.point, **place}):
                found.append(rational_model(system, place, last_order))
                if not found[-1].used:
                    break
        except OutsideMethodError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    return min(found, key=lambda model: len(model.used))


def _defined(system: Experiment, point: Mapping[str, float]) -> bool:
    values = {**dict.fromkeys(system.signals, 1.0), **point}
    return bool(np.isfinite(Program(topological(system.outputs))(values)).all())
