"""Choose the rational model that stands for an experiment, with its switches and its place of expansion."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from intervals.expression import Program, named, names_in, rewrite, topological
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.regimes import SWITCHES, Regimes, find_regimes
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
        if seen.issuperset(system.states):
            raise
    kept = [part for part in zip(system.states, system.rates, system.initial, strict=True) if part[0] in seen]
    states, rates, initial = zip(*kept, strict=True) if kept else ((), (), ())
    return _rewritten(replace(system, states=states, rates=rates, initial=initial), near, seed, last_order)


def _rewritten(system: Experiment, near: Mapping[str, float], seed: int, last_order: int) -> Rewritten:
    switches = [node for node in topological(system.nodes) if node.op in SWITCHES]
    for switch in switches:
        if not {*system.inputs, system.time}.issuperset(names_in([switch])):
            raise OutsideMethodError(switch, "switches at a place that is not known")
    regimes = find_regimes(system, near, seed)
    if not system.states:
        return Rewritten(_formula(regimes, last_order), regimes.point)
    model = rational_model(regimes.regimes[0].system, {}, last_order)
    if not switches:
        return Rewritten(model, regimes.point)
    inputs = {switch: named(f"`switch {j}") for j, switch in enumerate(switches)}
    driven = replace(system, signals=(*system.signals, *(node.value for node in inputs.values())))
    whole = rational_model(driven.mapped(lambda nodes: rewrite(nodes, inputs)), {}, last_order, model.calls)
    if whole.experiment.unknowns != model.experiment.unknowns or whole.last_order:
        raise OutsideMethodError(switches[0], "switches beside an unknown input, or inside a call")
    return Rewritten(model, regimes.point, whole.experiment)


def _formula(regimes: Regimes, last_order: int) -> RationalModel:
    """Expand all the cases at once, from where that takes the fewest calls: exp(k*x) at 0, and x^n at 1."""
    first = regimes.regimes[0]
    outputs = dict.fromkeys(output for regime in regimes.regimes for output in regime.system.outputs)
    system, names = replace(first.system, outputs=tuple(outputs)), first.system.inputs
    apart = len(names) <= _MOST_PREDICTORS_TRIED_APART
    wholes = product((0, 1), repeat=len(names)) if apart else [(0,) * len(names), (1,) * len(names)]
    places = [
        {name: float(first.where[name]) for name in names},
        *(dict(zip(names, one, strict=True)) for one in wholes),
    ]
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
