"""Validated Taylor integration of states and sensitivities, with Lohner's QR method against wrapping.

A step of the variational equations, started on the whole box, encloses the derivatives J and G of the step's map by the
states and by the parameters. Let column 0 of Y be the solution for the box's centre, and the other columns be the
sensitivities of any solution. By the mean-value theorem and the chain rule, a step takes them to

    Y_0 → map(C_0) + J (Y_0 - C_0)        Y_k → J Y_k + G_k

Y is kept as C + Q E, with point matrices C and Q and a box E. Q is orthogonal and follows J Q, so that the map only
shears E a little, where it would turn a box of fixed axes and make its hull grow at every step. Any solution lies in
Y_0 + Σ Y_k (p_k - centre_k).
"""

from typing import NamedTuple

import numpy as np

from intervals.arithmetic.operations import Regularity
from intervals.arrays import Floats
from intervals.compiled import bare_jit, helper
from intervals.expression.derivatives import directional
from intervals.expression.graph import ONE, named
from intervals.expression.tape import Tape
from intervals.ode.bundles import (
    ALL,
    Bundles,
    Mask,
    around,
    blank,
    choose,
    hull,
    inside,
    larger,
    lower,
    magnitude,
    meet,
    middle,
    pack,
    root,
    width,
)
from intervals.ode.schedule import Schedule, separate_switches
from intervals.ode.series import Program, Series, expand
from intervals.ode.stepping import (
    Effort,
    Leg,
    Pace,
    Settings,
    Stepper,
    Trial,
    Verdict,
    advance,
    attempt,
    blurred,
    enter,
    set_out,
    set_switches,
    settings_for,
    taylor_sum,
)
from intervals.ode.system import System, private, sensitivity
from intervals.ode.tubes import Record


class Lohner(NamedTuple):
    """The set of solutions for one bundle, and room to move it. Matrices are named as in the module's description."""

    stepper: Stepper
    """Its states are the system's, then the columns of J and G. Its inputs are the switches, then the parameters."""
    central: Program
    offsets: Bundles
    """The parameters less their centre."""
    states: Bundles
    centre: Bundles
    frame: Bundles
    errors: Bundles
    columns: Bundles
    """The hull of Y."""
    image: Bundles
    turned: Bundles
    new_frame: Bundles
    inverse: Bundles
    shear: Bundles
    new_errors: Bundles
    lengths: Bundles
    peak: Bundles
    """One entry: the largest size that a state has had."""


class Taylor:
    """Encloses the states of a system and their sensitivities."""

    def __init__(self, system: System, schedule: Schedule, effort: Effort) -> None:
        self.names = [*system.states, *(sensitivity(x, p) for p in system.parameters for x in system.states)]
        self._schedule, self._effort, self._n = schedule, effort, len(system.states)
        slopes = [slope for name in system.parameters for slope in directional(system.initial, {name: ONE})]
        self._initial = Tape([*system.initial, *slopes], system.parameters, graded=self._n)
        rates, switches = separate_switches(system)
        inputs = [*(switch.name for switch in switches), *system.parameters]
        states, variational = list(system.states), list(rates)
        for column, variable in enumerate([*system.states, *system.parameters]):
            direction = {state: named(private("variation", column, state)) for state in system.states}
            states += [node.value for node in direction.values()]
            variational += directional(rates, {variable: ONE, **direction})
        self._variational, self._central = Series(variational, states, inputs), Series(rates, system.states, inputs)

    def __call__(self, lo: Floats, hi: Floats) -> Record:
        n, p, legs = self._n, lo.shape[1], len(self._schedule.begin)
        mid = np.clip(0.5 * lo + 0.5 * hi, lo, hi)
        first, central = self._initial.enclose(lo, hi), self._initial.enclose(mid, mid)
        # The mean-value theorem needs the initial values to be Lipschitz in the parameters.
        first.regularity[first.regularity < Regularity.LIPSCHITZ] = Regularity.UNKNOWN
        record = Record.starting(first, legs + 1)
        wide, square = (n, 1 + p), (n, n)
        shapes = (p,), (n,), wide, square, wide, wide, wide, square, square, square, square, wide, (n,), (1,)
        stepper = Stepper.of(self._variational.program(), self._effort)
        room = Lohner(stepper, self._central.program(), *(blank(*shape) for shape in shapes))
        boxes = pack(np.hstack([lo, mid, central.lo[:, :n, 0]]), np.hstack([hi, mid, central.hi[:, :n, 0]]))
        _integrate(room, self._schedule, settings_for(lo, hi, self._effort, legs), boxes, record)
        return record


@helper
def _product(a: Bundles, b: Bundles, out: Bundles) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = a[i, 0] * b[0, j]
            for k in range(1, len(b)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@helper
def _sort_by_length(vectors: Bundles, lengths: Bundles) -> None:
    """Put the longest column first in each lane, since the first axis of the new frame is kept exactly."""
    n = len(lengths)
    for done in range(n):
        for j in range(n - 1, done, -1):
            swap = lengths[j - 1] < lengths[j]
            lengths[j - 1], lengths[j] = (
                choose(swap, lengths[j], lengths[j - 1]),
                choose(swap, lengths[j - 1], lengths[j]),
            )
            for i in range(n if swap else 0):
                left, right = vectors[i, j - 1], vectors[i, j]
                vectors[i, j - 1], vectors[i, j] = choose(swap, right, left), choose(swap, left, right)


@helper
def _orthonormalise(q: Bundles) -> None:
    """Gram and Schmidt's method, twice over. Its result only steers, and is checked when it is inverted."""
    n = len(q)
    for j in range(n):
        for earlier in range(2 * j):
            dot = lower(0.0)
            for i in range(n):
                dot += q[i, earlier % j] * q[i, j]
            for i in range(n):
                q[i, j] = middle(q[i, j] - dot * q[i, earlier % j])
        norm = lower(0.0)
        for i in range(n):
            norm += q[i, j] * q[i, j]
        for i in range(n):
            q[i, j] = middle(q[i, j] / root(norm))


@helper
def _invert(q: Bundles, inverse: Bundles) -> None:
    """Enclose the inverse of a nearly orthogonal Q. In a lane where Q is not, replace it by the identity.

    With D = I - QᵀQ of norm d ≤ 1/4, the inverse is (I - D)⁻¹ Qᵀ. No entry of Q exceeds √(1 + d), so none of the
    inverse differs from that of Qᵀ by more than √(1 + d) d / (1 - d) < 2d.
    """
    n, defect, sound = len(q), lower(0.0), np.int64(ALL)
    for i in range(n):
        row = lower(0.0)
        for j in range(n):
            entry = lower(1.0 if i == j else 0.0)
            for k in range(n):
                entry -= q[k, i] * q[k, j]
            row += magnitude(entry)
            sound &= inside(q[i, j], around(2.0))
        defect = larger(defect, row)
    sound &= defect <= 1e-9
    for i in range(n):
        for j in range(n):
            q[i, j] = choose(sound, q[i, j], 1.0 if i == j else 0.0)
            inverse[j, i] = q[i, j] + choose(sound, around(2.0 * defect), 0.0)


@helper
def _map_centre(room: Lohner, leg: Leg, pace: Pace, trial: Trial) -> None:
    """Enclose the image of C in `image`, and put J in `shear`."""
    stepper, n, file = room.stepper, len(room.states), room.central.file
    for i in range(n):
        file[i, 0] = room.centre[i, 0]
        for j in range(n):
            room.shear[i, j] = stepper.end[n + n * j + i]
    file[n, 0] = leg.begin + pace.clock
    expand(room.central, leg.order - 1)
    _product(room.shear, room.centre, room.image)
    # The centre starts in the box of the step just validated, so that step's remainder holds for it too.
    on_box = stepper.program.file
    for i in range(n):
        smooth = taylor_sum(file, i, leg.order, on_box[i, leg.order], trial.span)
        room.image[i, 0] = choose(pace.rough, file[i, 0] + trial.span * on_box[i, 1], smooth)
        for k in range(len(room.offsets)):
            room.image[i, 1 + k] += stepper.end[n + n * (n + k) + i]


@helper
def _turn_frame(room: Lohner) -> None:
    """Choose the next Q from J Q, and enclose its inverse and the shear Q_new⁻¹ J Q."""
    n = len(room.states)
    _product(room.shear, room.frame, room.turned)
    for j in range(n):
        extent, length = width(room.errors[j, 0]), lower(0.0)
        for k in range(len(room.offsets)):
            extent += width(room.errors[j, 1 + k]) * magnitude(room.offsets[k])
        for i in range(n):
            room.new_frame[i, j] = middle(room.turned[i, j])
            length += room.new_frame[i, j] * room.new_frame[i, j]
        room.lengths[j] = middle(root(length) * extent)
    _sort_by_length(room.new_frame, room.lengths)
    _orthonormalise(room.new_frame)
    _invert(room.new_frame, room.inverse)
    _product(room.inverse, room.turned, room.shear)


@helper
def _move(room: Lohner, accepted: Mask) -> None:
    """Rewrite image + J Q E as C + Q E with the new Q, in the accepted lanes, and take hulls."""
    n, p = len(room.states), len(room.offsets)
    _product(room.shear, room.errors, room.new_errors)
    for i in range(n):
        for k in range(1 + p):
            centre = middle(room.image[i, k])
            room.centre[i, k], room.image[i, k] = choose(accepted, centre, room.centre[i, k]), room.image[i, k] - centre
        for j in range(n):
            room.frame[i, j] = choose(accepted, room.new_frame[i, j], room.frame[i, j])
    _product(room.inverse, room.image, room.columns)
    for i in range(n):
        for k in range(1 + p):
            room.errors[i, k] = choose(accepted, room.new_errors[i, k] + room.columns[i, k], room.errors[i, k])
    _product(room.frame, room.errors, room.columns)
    for i in range(n):
        for k in range(1 + p):
            room.columns[i, k] += room.centre[i, k]
        state = room.columns[i, 0]
        for k in range(p):
            state += room.columns[i, 1 + k] * room.offsets[k]
        room.states[i] = choose(accepted, meet(state, room.stepper.end[i]), room.states[i])
        room.peak[0] = larger(room.peak[0], magnitude(room.states[i]))


@helper
def _cross(room: Lohner, leg: Leg, pace: Pace) -> Pace:
    """Step to the end of a leg."""
    stepper, n = room.stepper, len(room.states)
    while pace.waiting:
        for i in range(n):
            stepper.start[i] = hull(room.states[i], room.centre[i, 0])
        trial = attempt(stepper, leg, pace)
        accepted = trial.valid & pace.waiting & (trial.regularity >= Regularity.LIPSCHITZ.value)
        if accepted:
            _map_centre(room, leg, pace, trial)
            _turn_frame(room)
            _move(room, accepted)
        factor = choose(trial.valid & ~accepted, 0.25, trial.factor)
        pace = advance(
            leg,
            pace,
            trial,
            Verdict(accepted, trial.kinked, factor, trial.regularity, blurred(room.states, room.peak[0])),
        )
    return pace


@helper
def _begin(room: Lohner, switches: int, boxes: Bundles, record: Record, bundle: int) -> None:
    """`boxes` holds the parameters, their centre, and the initial values there."""
    stepper, n, p = room.stepper, len(room.states), len(room.offsets)
    room.peak[0] = 0.0
    for k in range(p):
        stepper.program.file[len(stepper.start) + 1 + switches + k, 0] = boxes[bundle, k]
        room.central.file[n + 1 + switches + k, 0] = boxes[bundle, p + k]
        room.offsets[k] = boxes[bundle, k] - boxes[bundle, p + k]
    for i in range(n):
        room.states[i] = record.values[bundle, 0, i]
        for j in range(n):
            room.frame[i, j] = stepper.start[n + n * j + i] = 1.0 if i == j else 0.0
        for k in range(1 + p):
            value = boxes[bundle, 2 * p + i] if k == 0 else record.values[bundle, 0, n * k + i]
            room.centre[i, k], room.errors[i, k] = middle(value), value - middle(value)


@bare_jit
def _integrate(room: Lohner, schedule: Schedule, settings: Settings, boxes: Bundles, record: Record) -> None:
    stepper, n = room.stepper, len(room.states)
    for bundle in range(len(boxes)):
        _begin(room, schedule.switches.shape[1], boxes, record, bundle)
        pace = set_out(stepper, record.regularity[bundle, 0], settings, bundle)
        for index in range(len(schedule.begin)):
            set_switches(stepper.program, len(stepper.start), schedule, index)
            set_switches(room.central, n, schedule, index)
            leg, pace = enter(schedule, index, settings, bundle, pace)
            pace = _cross(room, leg, pace)
            record.regularity[bundle, index + 1] = pace.regularity
            for i in range(n):
                for k in range(1 + len(room.offsets)):
                    record.values[bundle, index + 1, n * k + i] = room.states[i] if k == 0 else room.columns[i, k]
