"""Validated Taylor integration of states and sensitivities, with Lohner's QR method against wrapping.

A step of the variational equations, started on the whole box, encloses the derivatives J and G of the step's map by the
states and by the parameters. Let column 0 of Y be the solution for the box's centre, and the other columns be the
sensitivities of any solution. By the mean-value theorem and the chain rule, a step takes them to

    Y_0 → map(C_0) + J (Y_0 - C_0)        Y_k → J Y_k + G_k

Y is kept in one of Lohner's frames, whose centre is C. Any solution lies in Y_0 + Σ Y_k (p_k - centre_k).

A jump is such a map too, with J = I and its own derivatives for G.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Floats, require_time
from intervals.arithmetic.operations import Regularity
from intervals.expression.derivatives import directional
from intervals.expression.graph import ONE, Node, named
from intervals.expression.tape import Tape
from intervals.ode.boluses import Boluses, BolusTable
from intervals.ode.bundles import (
    Bundles,
    Mask,
    blank,
    choose,
    hull,
    meet,
    pack,
)
from intervals.ode.events import Events, Schedule, set_switches
from intervals.ode.lohner import Frame, carry, has_blurred, place, turn
from intervals.ode.series import Recurrences, TaylorSeries, expand
from intervals.ode.stepping import (
    Effort,
    Leg,
    Pace,
    StepLimits,
    Stepper,
    StepVerdict,
    Trial,
    advance,
    attempt,
    enter,
    set_out,
    settings_for,
    taylor_sum,
)
from intervals.ode.stopwatch import now
from intervals.ode.system import System, private, sensitivity
from intervals.ode.tubes import Record


class LohnerSet(NamedTuple):
    """The set of solutions for one bundle, and room to move it. Matrices are named as in the module's description."""

    stepper: Stepper
    """Its states are the system's, then the columns of J and G. Its inputs are the switches, then the parameters."""
    central: Recurrences
    frame: Frame
    states: Bundles


def variational(states: Sequence[str], rates: Sequence[Node], variables: Sequence[str]) -> tuple[list[str], list[Node]]:
    """Return the names and rates of the states, followed by those of their derivatives by each variable in turn."""
    names, field = list(states), list(rates)
    for column, variable in enumerate(variables):
        require_time()
        direction = {state: named(private("variation", column, state)) for state in states}
        names += [node.value for node in direction.values()]
        field += directional(rates, {variable: ONE, **direction})
    return names, field


class Taylor:
    """Encloses the states of a system and their sensitivities."""

    def __init__(self, system: System, schedule: Schedule, effort: Effort) -> None:
        self.names = [*system.states, *(sensitivity(x, p) for p in system.parameters for x in system.states)]
        self._schedule, self._effort, self._n = schedule, effort, len(system.states)
        slopes = [slope for name in system.parameters for slope in directional(system.initial, {name: ONE})]
        self._initial = Tape([*system.initial, *slopes], system.parameters, graded=self._n)
        self._boluses = BolusTable(system, schedule, system.states, system.parameters)
        events = Events(system)
        rates, inputs = events.rates, [*events.names, *system.parameters]
        states, field = variational(system.states, rates, [*system.states, *system.parameters])
        self._variational, self._central = (
            TaylorSeries(field, states, inputs),
            TaylorSeries(rates, system.states, inputs),
        )

    def __call__(self, lo: Floats, hi: Floats) -> Record:
        n, p, legs = self._n, lo.shape[1], len(self._schedule.begin)
        mid = np.clip(0.5 * lo + 0.5 * hi, lo, hi)
        first, central = self._initial.enclose(lo, hi), self._initial.enclose(mid, mid)
        # The mean-value theorem needs the initial values to be Lipschitz in the parameters, with bounded slopes.
        overflows = ~(np.isfinite(first.lo) & np.isfinite(first.hi)).all(axis=1)
        first.regularity[(first.regularity < Regularity.LIPSCHITZ) | overflows] = Regularity.UNKNOWN
        boluses = self._boluses(lo, hi, first, bounded=True), self._boluses(mid, mid, central)
        record = Record.starting(first, legs + 1)
        stepper = Stepper.of(self._variational.program(), self._effort)
        work = LohnerSet(stepper, self._central.program(), Frame.of(n, p), blank(n))
        boxes = pack(np.hstack([lo, mid, central.lo[:, :n, 0]]), np.hstack([hi, mid, central.hi[:, :n, 0]]))
        _integrate(work, self._schedule, *boluses, settings_for(lo, hi, self._effort, legs), boxes, record)
        return record


@helper
def _move(work: LohnerSet, leg: Leg, pace: Pace, trial: Trial, accepted: Mask) -> None:
    """Apply the map of the module's description, in lanes whose step is valid and whose rates are Lipschitz on it."""
    frame, end, n, p = work.frame, work.stepper.end, len(work.states), len(work.frame.offsets)
    file, on_box = work.central.file, work.stepper.program.file
    for i in range(n):
        file[i, 0] = frame.centre[i, 0]
    file[n, 0] = leg.begin + pace.clock
    expand(work.central, leg.order - 1)
    turn(frame, end)
    for i in range(n):
        # The centre starts in the box of the step just validated, so that step's remainder holds for it too.
        smooth = taylor_sum(file, i, leg.order, on_box[i, leg.order], trial.span)
        frame.image[i, 0] = choose(pace.rough, file[i, 0] + trial.span * on_box[i, 1], smooth)
        for k in range(p):
            place_in_g = n + n * n + n * k + i
            frame.image[i, 1 + k] += end[place_in_g]
    carry(frame, accepted)
    for i in range(n):
        state = frame.hull[i, 0]
        for k in range(p):
            state += frame.hull[i, 1 + k] * frame.offsets[k]
        work.states[i] = choose(accepted, meet(state, end[i]), work.states[i])


@helper
def _cross(work: LohnerSet, leg: Leg, pace: Pace) -> Pace:
    """Step to the end of a leg."""
    while pace.waiting:
        for i in range(len(work.states)):
            work.stepper.start[i] = hull(work.states[i], work.frame.centre[i, 0])
        trial = attempt(work.stepper, leg, pace)
        accepted = trial.valid & pace.waiting & (trial.regularity >= Regularity.LIPSCHITZ.value)
        if accepted:
            _move(work, leg, pace, trial, accepted)
        factor = choose(trial.valid & ~accepted, 0.25, trial.factor)
        lost = has_blurred(work.frame, work.states, work.states)
        pace = advance(leg, pace, trial, StepVerdict(accepted, trial.kinked, factor, trial.regularity, lost))
    return pace


@helper
def _jump(work: LohnerSet, over_box: Bundles, at_centre: Bundles, lanes: Mask) -> None:
    """Add the enclosed amounts of a dose. The J in the stepper's start is always the identity."""
    frame, n = work.frame, len(work.states)
    turn(frame, work.stepper.start)
    for i in range(n):
        work.states[i] += over_box[i]
        frame.image[i, 0] += at_centre[i]
        for k in range(1, 1 + len(frame.offsets)):
            frame.image[i, k] += over_box[n * k + i]
    carry(frame, lanes)


@helper
def _begin(work: LohnerSet, switches: int, boxes: Bundles, record: Record, bundle: int) -> None:
    """`boxes` holds the parameters, their centre, and the initial values there."""
    stepper, frame, n, p = work.stepper, work.frame, len(work.states), len(work.frame.offsets)
    for k in range(p):
        stepper.program.file[len(stepper.start) + 1 + switches + k, 0] = boxes[bundle, k]
        work.central.file[n + 1 + switches + k, 0] = boxes[bundle, p + k]
        frame.offsets[k] = boxes[bundle, k] - boxes[bundle, p + k]
    for i in range(n):
        work.states[i], frame.image[i, 0] = record.values[bundle, 0, i], boxes[bundle, 2 * p + i]
        for k in range(1, 1 + p):
            frame.image[i, k] = record.values[bundle, 0, n * k + i]
    place(frame, stepper.start)


@bare_jit
def _integrate(
    work: LohnerSet,
    schedule: Schedule,
    boluses: Boluses,
    central: Boluses,
    settings: StepLimits,
    boxes: Bundles,
    record: Record,
) -> None:
    stepper, n = work.stepper, len(work.states)
    deadline = now() + settings.seconds
    for bundle in range(len(boxes)):
        _begin(work, schedule.switches.shape[1], boxes, record, bundle)
        pace = set_out(stepper, record.regularity[bundle, 0], settings, bundle)
        for index in range(len(schedule.begin)):
            if now() > deadline:
                return
            set_switches(stepper.program.file, len(stepper.start), schedule, index)
            set_switches(work.central.file, n, schedule, index)
            leg, pace = enter(schedule, index, settings, bundle, pace, deadline)
            kind = boluses.kinds[index]
            if kind >= 0:
                _jump(work, boluses.amounts[bundle, kind], central.amounts[bundle, kind], pace.waiting)
            pace = _cross(work, leg, pace)
            record.regularity[bundle, index + 1] = pace.regularity
            for i in range(n):
                for k in range(1 + len(work.frame.offsets)):
                    record.values[bundle, index + 1, n * k + i] = work.states[i] if k == 0 else work.frame.hull[i, k]
