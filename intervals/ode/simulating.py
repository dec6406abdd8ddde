"""Guaranteed trajectories of a system over a box of parameters."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Floats, FrozenDict, InputError, out_of_time, overtime, time_limit
from intervals.arithmetic.interval import Interval
from intervals.expression.graph import named
from intervals.ode.dose_times import check_doses
from intervals.ode.moving_doses import observer_of
from intervals.ode.observer import Reading
from intervals.ode.refinement import Budget, Ranges, enclose_ranges, enclose_whole
from intervals.ode.stepping import Effort
from intervals.ode.system import TIME, System
from intervals.ode.text import require_no_data
from intervals.results import EnclosureMethod, Status, Trajectories

# A state that has decayed is still followed relative to its own size, for as long as doubles make that sensible.
_IN_PARTS = Effort(
    accuracy=1e-6,
    own_floor=1e-12,
    floor=1e-24,
    waste=0.003,
    attempts=(5_000, 50_000),
    patience=3_000,
    taylor_models=True,
    tightest=1e-10,
)
_ONCE = Effort(accuracy=1e-9, own_floor=1e-12, floor=1e-24, waste=0.001, attempts=(500_000, 500_000), patience=50_000)
_BRIEFLY = _ONCE._replace(attempts=(10_000, 10_000))
_MAX_BOXES = 20_000
_MAX_CELLS = 20_000_000


class EnclosureOptions(NamedTuple):
    """How to enclose, as the user asked."""

    method: Any = "auto"
    sensitivities: bool = False
    excess: Any = 0.2
    max_boxes: Any = None
    max_seconds: Any = 300.0


def trajectories(
    system: System, times: Any, box: Mapping[str, tuple[float, float]], request: EnclosureOptions
) -> Trajectories:
    """Enclose a system, each of whose parameters has finite bounds in `box`."""
    times, method = read_times(times), EnclosureMethod.named(request.method)
    require_no_data(system)
    box = {name: box[name] for name in system.parameters}
    check_doses(system, box)
    if not request.sensitivities:
        # As a number, a parameter can be the time of a switch, at which the steps then end.
        system = system.fix({name: lo for name, (lo, hi) in box.items() if lo == hi})
    lo, hi = np.array([box[name] for name in system.parameters]).reshape(-1, 2).T
    graphs = [*map(named, system.states), *(output.value for output in system.outputs)]
    refined = method is EnclosureMethod.AUTO and bool((lo < hi).any())
    readings = [Reading(graph, {TIME: times}) for graph in graphs]
    budget = _budget(request, len(graphs) * len(times) * (2 + len(lo)))
    with time_limit(request.max_seconds):
        whole = observer_of(system, readings, method, _BRIEFLY if refined else _ONCE)
        # However short the budget, this is enough to bound a small problem.
        with overtime(0.15):
            ranges = enclose_whole(whole, lo, hi, request.sensitivities and not refined, thorough=refined)
            late = out_of_time()
        if refined:
            ranges = enclose_ranges(whole.with_effort(_IN_PARTS), lo, hi, budget, ranges)

    shape = (len(ranges.lo), len(graphs), len(times))
    values, *slopes = Interval(ranges.lo.reshape(shape), ranges.hi.reshape(shape))
    names, n = [*system.states, *(output.name for output in system.outputs)], len(system.states)
    # Where an output bears the name of a state, the name means the state.
    places = {name: names.index(name) for name in names}
    by_parameter = dict(zip(system.parameters, slopes, strict=False))
    unbounded = ~np.isfinite(values.width)
    failures = _failures(names, n, times, unbounded, method)
    spread = ranges.spread.reshape(shape[1:])
    times.flags.writeable = spread.flags.writeable = False
    return Trajectories(
        status=Status.INCOMPLETE if unbounded.any() else Status.PROVED,
        method=method,
        times=times,
        box=FrozenDict(box),
        states=FrozenDict(zip(names[:n], values[:n], strict=True)),
        outputs=FrozenDict(zip(names[n:], values[n:], strict=True)),
        sensitivities=FrozenDict(
            (name, FrozenDict((p, slope[i]) for p, slope in by_parameter.items()))
            for name, i in places.items()
            if request.sensitivities
        ),
        spread=FrozenDict((name, spread[i]) for name, i in places.items() if refined),
        boxes=ranges.boxes,
        warnings=(_lateness(times, unbounded),) if late else (*failures, *_looseness(ranges)),
        text=system.text,
    )


def read_times(times: Any) -> Floats:
    """Return one or more finite times as a new array."""
    try:
        values = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError("The times must be one or more finite numbers, as in times=[1, 5, 15].")
    return values


def _budget(request: EnclosureOptions, cells: int) -> Budget:
    """Check the limits. Each box keeps some numbers for each of its `cells`."""
    for name in ("excess", "max_boxes", "max_seconds"):
        value = getattr(request, name)
        if value is not None and not (isinstance(value, numbers.Real) and float(value) > 0):
            raise InputError(f"{name} must be a positive number, not {value!r}.")
    affordable = min(_MAX_BOXES, _MAX_CELLS // (3 * cells))
    return Budget(request.excess or 0.2, int(min(request.max_boxes or affordable, 2**62)))


def _failures(
    names: list[str], states: int, times: Floats, unbounded: np.ndarray, method: EnclosureMethod
) -> list[str]:
    lost = unbounded[:states].any(axis=0)
    mend = "Try narrower bounds" + ("." if method is EnclosureMethod.AUTO else ", or the method auto.")
    warnings = (
        [
            f"The states could not be enclosed from t = {times[lost].min():g} on: a solution may blow up or leave the "
            f"domain of the equations, or the system is too stiff for validated steps. {mend}"
        ]
        if lost.any()
        else []
    )
    return warnings + [
        f"The output '{name}' may be undefined or unbounded at t = {times[row & ~lost].min():g}."
        for name, row in zip(names[states:], unbounded[states:], strict=True)
        if (row & ~lost).any()
    ]


def _lateness(times: Floats, unbounded: np.ndarray) -> str:
    lost = unbounded.any(axis=0)
    outcome = f"are infinite from t = {times[lost].min():g} on" if lost.any() else "may be much wider than they need be"
    return f"The time ran out, so enclosures {outcome}. Raise max_seconds, or ask for fewer or earlier times."


def _looseness(ranges: Ranges) -> list[str]:
    if ranges.tight:
        return []
    return [
        f"Splitting stopped after {ranges.boxes:,} box{'es' * (ranges.boxes > 1)}, so the enclosures may be wider than "
        "the true ranges by more than was asked. Raise max_boxes or max_seconds, or narrow the bounds."
    ]
