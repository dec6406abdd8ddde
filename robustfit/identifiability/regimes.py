"""Split a model with abs, min, max or step into smooth regimes, at a real point where it is defined.

One Taylor series sees one regime only: at t = 0, nothing shows a dose that is given at t = 2. Floating point only
chooses the regimes here. The test itself then runs on their formulas.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from intervals._support import Bools, Floats, InputError, require_time
from intervals.arithmetic import Op
from intervals.expression import (
    ONE,
    OPERATORS,
    ZERO,
    Node,
    Program,
    apply,
    directional,
    names_in,
    substitute,
    to_text,
    topological,
)
from robustfit.identifiability.experiment import Experiment, distinct_rows

SWITCHES = {op: operator.branches for op, operator in OPERATORS.items() if operator.branches}
_CANDIDATES = 240
_SAMPLES = 400
_DATA_SAMPLES = 2000
_MAX_REGIMES = 256


@dataclass(frozen=True)
class Regime:
    """A smooth system that equals the model around the given values of its inputs, or of time."""

    system: Experiment
    where: Mapping[str, float]


@dataclass(frozen=True)
class Regimes:
    """The regimes met near one point of the unknowns; for differential equations, in order of time."""

    point: Mapping[str, float]
    regimes: tuple[Regime, ...]
    places: tuple[Node, ...] = ()
    """Where the visible switches happen. The outputs reveal this, although no derivative does."""
    unexplored: tuple[Node, ...] = ()
    """Switches that the states trigger, which were followed only on the side where they begin."""
    local: tuple[Node, ...] = ()
    """Switches that the unknowns alone decide, so that the answer holds only on this side of them."""
    resting: bool = False
    """Whether some state starts at 0 and stays there."""


def _graphs(system: Experiment) -> list[Node]:
    """The derived quantities too must be defined and smooth at the point."""
    return [*system.nodes, *system.derived.values()]


def _trigger(switch: Node) -> Node:
    """Return the expression whose sign chooses the branch."""
    return switch.args[0] if len(switch.args) == 1 else switch.args[0] - switch.args[1]


def _smooth(nodes: Sequence[Node], positive: Mapping[Node, bool]) -> list[Node]:
    image: dict[Node, Node] = {}
    for node in topological(nodes):
        args = [image[operand] for operand in node.args]
        if node in positive:
            image[node] = SWITCHES[node.op](*args)[positive[node]]
        elif node.op is Op.MUL and ZERO in args:
            # A branch that is switched off may be undefined, as in step(x)*sqrt(x).
            image[node] = ZERO
        else:
            image[node] = apply(node.op, *args, k=node.value) if args else node
    return [image[node] for node in nodes]


def crossing(trigger: Node, axis: str) -> Node | None:
    """Return the value of `axis` at which a trigger is 0, if the trigger is a straight line in it."""
    slope = directional([trigger], {axis: ONE})[0]
    if slope is ZERO or axis in names_in([slope]):
        return None
    return -substitute([trigger], {axis: ZERO})[0] / slope


class _Explorer:
    """Finds the regimes for one value of the unknowns at a time."""

    def __init__(self, system: Experiment, rng: np.random.Generator) -> None:
        self.system = system
        self.axes = (*[system.time] * bool(system.states), *system.inputs, *system.signals)
        self.switches = [node for node in topological(_graphs(system)) if node.op in SWITCHES]
        triggers = [_trigger(switch) for switch in self.switches]
        self._triggers = Program(triggers)
        self._initial, self._rates = Program([system.start, *system.initial]), Program(system.rates)
        # The data's own rows show regimes that are hard to hit at random, such as combinations of categories.
        rows = distinct_rows(system.design, _DATA_SAMPLES) if not system.states else {}
        self._samples = {axis: np.append(spread(rng, _SAMPLES), rows.get(axis, ())) for axis in self.axes}
        self._crossings = {
            axis: Program([place for trigger in triggers if (place := crossing(trigger, axis)) is not None])
            for axis in self.axes
        }

    def regimes(self, point: Mapping[str, float]) -> tuple[list[tuple[Regime, dict[Node, bool]]], float]:
        """Return each regime with its branches, and the largest |log10| of a value that any of them computes."""
        values = self._sample(point)
        count = len(values[self.axes[0]]) if self.axes else 1
        triggers = _stacked(self._triggers(values), count)
        usable = np.flatnonzero((np.isfinite(triggers) & ((triggers != 0) | (count == 1))).all(axis=0))
        patterns: dict[bytes, list[int]] = {}
        for sample in usable.tolist() if self.switches else ():
            patterns.setdefault((triggers[:, sample] >= 0).tobytes(), []).append(sample)
        if len(patterns) > _MAX_REGIMES:
            raise InputError(
                f"The structural test cannot handle `{to_text(self.switches[0], 60)}` and its like: they split the "
                f"model into more than {_MAX_REGIMES} cases. Test a model with fewer cases or categories."
            )
        found, wildest = [], 0.0
        for samples in patterns.values() if self.switches else [list(usable)]:
            require_time()
            branches = dict(zip(self.switches, (triggers[:, samples[0]] >= 0).tolist(), strict=True))
            smooth = self.system.mapped(lambda nodes, branches=branches: _smooth(nodes, branches))  # type: ignore[misc]
            own = {name: value[samples[:_SAMPLES]] if np.ndim(value) else value for name, value in values.items()}
            wildness = _wildness(smooth, own, len(samples[:_SAMPLES]))
            best = int(np.argmin(np.maximum(wildness, 3)))
            if np.isfinite(wildness[best]):
                found.append((Regime(smooth, {axis: values[axis][samples[best]] for axis in self.axes}), branches))
                wildest = max(wildest, wildness[best])
        return found, wildest

    def _sample(self, point: Mapping[str, float]) -> dict[str, Floats]:
        values: dict[str, Floats] = {name: np.asarray(value) for name, value in point.items()}
        start, *initial = self._initial(values)
        values |= self._samples | self._early_states(values, start, initial)
        # Scattered samples would miss a short pulse, so both sides of every crossing are added.
        beside = {axis: _beside(self._crossings[axis](values)) for axis in self.axes}
        extra = max(map(len, beside.values()), default=0)
        for axis in self.axes:
            filler = np.resize(beside[axis] if len(beside[axis]) else values[axis], extra)
            values[axis] = np.concatenate([values[axis], filler])
        if self.system.states:
            elapsed = np.abs(values[self.system.time] - start)
            # One sample makes way for the first moment, but not the latest: it alone may lie past the last switch.
            elapsed[0 if elapsed[-1] == elapsed.max() else -1] = 1e-9 * max(1, abs(start))
            values[self.system.time] = start + np.sort(elapsed)
            for signal in self.system.signals:  # any value may come at any time, but the first is a plain one
                values[signal] = np.append(values[signal][0], np.random.default_rng(0).permutation(values[signal][1:]))
            values |= self._in_every_stretch(values, start + np.abs(beside[self.system.time] - start), beside)
        return values

    def _in_every_stretch(
        self, values: Mapping[str, Floats], times: Floats, beside: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """Add samples that cross each signal's switches at each of some times, since a stretch may be short."""
        time = self.system.time
        more = [{time: when, name: value} for name in self.system.signals for value in beside[name] for when in times]
        joined = {axis: np.append(values[axis], [one.get(axis, values[axis][0]) for one in more]) for axis in self.axes}
        order = np.argsort(joined[time], kind="stable")
        return {axis: samples[order] for axis, samples in joined.items()}

    def _early_states(self, values: dict[str, Floats], start: Floats, initial: list[Floats]) -> dict[str, Floats]:
        """Take a few tiny steps, so that states which begin at 0 show the side to which they move."""
        states = dict(zip(self.system.states, initial, strict=True))
        known = {**values, **{axis: samples[0] for axis, samples in self._samples.items()}, self.system.time: start}
        for _ in states:
            rates = np.nan_to_num(self._rates({**known, **states}), posinf=0, neginf=0)
            states = {name: value + 1e-9 * rate for (name, value), rate in zip(states.items(), rates, strict=True)}
        return states

    def rests(self, point: Mapping[str, float]) -> bool:
        values = self._sample(point)
        return any(values[state] == 0 for state in self.system.states)

    def places(self, found: list[tuple[Regime, dict[Node, bool]]]) -> list[Node]:
        """Return where the outputs switch, for each switch whose place depends on the unknowns."""
        system, influential = self.system, self.system.influential()
        seen = [rate for state, rate in zip(system.states, system.rates, strict=True) if state in influential]
        visible = set(topological([*system.outputs, *seen]))
        places = []
        for switch in self.switches:
            names = set(names_in([switch]))
            crossed = len({branches[switch] for _, branches in found}) == 2
            if switch.op is Op.STEP and switch in visible and crossed and not names.isdisjoint(system.unknowns):
                triggers = {_smooth([_trigger(switch)], branches)[0]: None for _, branches in found}
                places += [self._place(trigger, switch) for trigger in triggers if trigger.op is not Op.CONSTANT]
        return list(dict.fromkeys(places))

    def _place(self, trigger: Node, switch: Node) -> Node:
        for axis in self.axes:
            if (place := crossing(trigger, axis)) is not None and set(names_in([place])).isdisjoint(self.system.states):
                return place
        raise InputError(
            f"The structural test cannot handle `{to_text(switch, 60)}`: it cannot tell where this step happens. "
            "Write it as a step at a place, such as step(x - c), or fix the parameters inside it."
        )


def _stacked(values: Sequence[Floats], count: int) -> Floats:
    return np.array([np.broadcast_to(value, count) for value in values], dtype=float).reshape(len(values), count)


def _beside(crossings: Sequence[Floats]) -> Floats:
    places = np.unique([float(np.ravel(place)[0]) for place in crossings])
    places = places[np.isfinite(places)]
    return np.concatenate([(places[1:] + places[:-1]) / 2, places - np.abs(places) / 8, places + np.abs(places) / 8])


def _wildness(system: Experiment, values: Mapping[str, Floats], count: int) -> Floats:
    """For each sample, how many powers of ten the intermediate values stray from 1; infinite where undefined."""
    nodes = [node for node in topological(_graphs(system)) if node.args]
    results = _stacked(Program(nodes)(values), count)
    underflows: Bools = (results == 0) & np.array([node.op is Op.EXP for node in nodes], dtype=bool)[:, None]
    with np.errstate(all="ignore"):
        decades = np.where(results == 0, 0, np.abs(np.log10(np.abs(results))))
    # Early states are tiny by design, so only large values count against a dynamic system.
    decades = np.where(np.abs(results) < 1, 0, decades) if system.states else decades
    overflows = np.isinf(results)
    decades = np.where(underflows | overflows, 400, np.where(np.isnan(results), np.inf, decades))
    return decades.max(axis=0, initial=0)


def spread(rng: np.random.Generator, count: int) -> Floats:
    """Draw numbers near 1 first, then positive ones of any size, then ones of either sign."""
    reach = np.repeat([0.3, 1.0, 3.0, 7.0, 1.0, 7.0], -(-count // 6))[:count]
    signs = np.where(np.arange(count) < 2 * count // 3, 1, rng.choice([-1, 1], count))
    return signs * 10 ** (reach * rng.uniform(-1, 1, count))


def find_regimes(system: Experiment, near: Mapping[str, float], seed: int) -> Regimes:
    """Choose a point of the unknowns, at `near` where that is possible, and return the regimes around it."""
    rng = np.random.default_rng(seed)
    explorer = _Explorer(system, rng)
    draws = {name: spread(rng, _CANDIDATES) for name in system.unknowns}
    points = [{name: float(values[i]) for name, values in draws.items()} for i in range(_CANDIDATES)]
    best, movable = None, not set(names_in(explorer.switches)).isdisjoint(system.unknowns)
    for tried, point in enumerate([{**points[0], **near}, *points[1:]]):
        found, wildest = explorer.regimes(point)
        merit = (len(found), -max(wildest, 30))
        if found and (best is None or merit > best[0]):
            best = (merit, point, found)
        # The order of the unknowns may decide whether a regime exists at all, so a few more points are compared.
        settled = not movable or tried >= 24 or (tried == 0 and len(near) == len(point))
        if best is not None and settled and best[0][1] == -30:
            break
    if best is None:
        raise InputError(
            f"The model{' or a derived quantity' * bool(system.derived)} is undefined at every point that the "
            "structural test tried. "
            "Give `at`, values of the parameters at which it is defined."
        )
    _, point, found = best
    used = {switch: set(names_in([switch])) for switch in explorer.switches}
    regimes = [regime for regime, _ in found]
    if system.states:
        regimes[0] = replace(regimes[0], where={axis: regimes[0].where[axis] for axis in explorer.axes[1:]})
    return Regimes(
        point,
        tuple(regimes),
        tuple(explorer.places(found)),
        resting=explorer.rests(point),
        unexplored=tuple(switch for switch, names in used.items() if not names.isdisjoint(system.states)),
        local=tuple(
            switch
            for switch, names in used.items()
            if names and names.isdisjoint(system.moving) and switch.op is not Op.ABS
        ),
    )
