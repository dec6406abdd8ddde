"""Solutions as polynomials in the parameters, for boxes that an oscillation bends too far for a linear form.

Write the parameters as centre + radius·δ. Each solution is kept as P(δ) + e, where the polynomial P has point
coefficients, and the error e lies in one of Lohner's frames. During a step, the coefficients follow the equations that
come from cutting the rates off at P's degree. So P misses the true equations by a defect d of the next degree, and the
solution that starts on P drifts from it by r, with r' = A r + d, where A is a slope of the rates between the two. Then

    e → J e + r + (what making the new coefficients points has left out)

with J as in `taylor.py`. Only e is ever put in a box, and it is of high order in the box's width.
"""

import math
from typing import NamedTuple

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Floats
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Regularity
from intervals.expression.derivatives import jacobian
from intervals.expression.graph import ZERO, Node, named
from intervals.expression.tape import Enclosure, Tape
from intervals.ode.bundles import (
    ALL,
    Bundle,
    Bundles,
    Mask,
    around,
    blank,
    choose,
    divided,
    finite_middle,
    hull,
    inside,
    larger,
    lower,
    magnitude,
    meet,
    pack,
    upper,
)
from intervals.ode.events import Events, Schedule, set_switches
from intervals.ode.lohner import Frame, carry, has_blurred, place, turn
from intervals.ode.polynomials import UNIT, Algebra, Monomial, TaylorModel, monomials
from intervals.ode.series import Recurrences, TaylorSeries, evaluate, regularity_in_parameters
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
)
from intervals.ode.stopwatch import now
from intervals.ode.system import System, private
from intervals.ode.taylor import variational
from intervals.ode.tubes import Record

_HIGHEST_DEGREE = 6
# The degree is the highest at which a product of two polynomials has at most so many terms.
_MOST_PRODUCTS = 300
_DRIFT_TERMS = 16


class TaylorModelSet(NamedTuple):
    """The set of solutions for one bundle, and room to move it.

    The stepper's states are the system's, the columns of J, then P's coefficients. `defect` takes the system's states
    and the coefficients, and returns the graphs to be checked, the bounds of d, and A by rows.
    """

    stepper: Stepper
    defect: Recurrences
    frame: Frame
    powers: Bundles
    """The range of each monomial."""
    coefficients: Bundles
    states: Bundles
    errors: Bundles
    drift: Bundles
    """Three rows: the bound of r, and two terms of its series."""


def degree_for(parameters: int) -> int:
    """Return the degree that so many parameters can afford."""
    return max(d for d in range(_HIGHEST_DEGREE + 1) if math.comb(2 * parameters + d, d) <= _MOST_PRODUCTS)


class TaylorModels:
    """Encloses the states of a system."""

    def __init__(self, system: System, schedule: Schedule, effort: Effort) -> None:
        assert not system.doses
        self.names, self._schedule, self._effort = system.states, schedule, effort
        names, degree = system.parameters, degree_for(len(system.parameters))
        basis, events = monomials(len(names), degree), Events(system)
        centres, radii = ([private(kind, name) for name in names] for kind in ("centre", "radius"))
        lines = {name: TaylorModel({(): named(centres[k]), (k,): named(radii[k])}) for k, name in enumerate(names)}
        curves = {x: TaylorModel({m: named(private("coefficient", x, m)) for m in basis}) for x in system.states}
        coefficients = [node.value for curve in curves.values() for node in curve.terms.values()]
        variables = [*names, *centres, *radii, UNIT]

        algebra = Algebra(degree)
        first = algebra.expand(system.initial, lines)
        outputs = [*algebra.checks, *system.initial, *(node for c in first for node in (*_listed(c, basis), c.rest))]
        self._initial, self._checks = (
            Tape(outputs, variables, graded=len(algebra.checks) + len(first)),
            len(algebra.checks),
        )

        algebra, rates, inputs = Algebra(degree), events.rates, [*events.names, *variables]
        moved = algebra.expand(rates, lines | curves)
        states, field = variational(system.states, rates, system.states)
        self._field = TaylorSeries(
            [*field, *(c for rate in moved for c in _listed(rate, basis))], [*states, *coefficients], inputs
        )
        slopes = [slope for row in jacobian(rates, system.states) for slope in row]
        outputs = [*algebra.checks, *rates, *(rate.rest for rate in moved), *slopes]
        self._defect = TaylorSeries(
            outputs, [*system.states, *coefficients], inputs, graded=len(algebra.checks) + len(rates)
        )
        self._lowest = np.array([[1.0 if not m else 0.0 if m[::2] == m[1::2] else -1.0 for m in basis]])

    def __call__(self, lo: Floats, hi: Floats) -> Record:
        n, legs, box = len(self.names), len(self._schedule.begin), Interval.from_ends(lo, hi)
        centre, ones = box.mid, np.ones((len(lo), 1))
        radius = (box - centre).mag
        inputs = np.hstack([lo, centre, radius, -ones]), np.hstack([hi, centre, radius, ones])
        low, high, regularity = self._initial.enclose(*inputs)
        low, high = low[:, self._checks :], high[:, self._checks :]
        regularity[(regularity < Regularity.SMOOTH) | ~np.isfinite(low + high).all(axis=1)] = Regularity.UNKNOWN
        record = Record.starting(Enclosure(low[:, :n], high[:, :n], regularity), legs + 1)
        first = pack(*(end[:, n:].reshape(len(lo), n, -1) for end in (low, high)))
        stepper, powers = (
            Stepper.of(self._field.program(), self._effort),
            pack(self._lowest, np.ones_like(self._lowest))[0],
        )
        work = TaylorModelSet(
            stepper,
            self._defect.program(),
            Frame.of(n, 0),
            powers,
            blank(n, len(powers)),
            blank(n),
            blank(n),
            blank(3, n),
        )
        _integrate(work, self._schedule, settings_for(lo, hi, self._effort, legs), pack(*inputs), first, record)
        return record


def _listed(polynomial: TaylorModel, basis: list[Monomial]) -> list[Node]:
    return [polynomial.terms.get(monomial, ZERO) for monomial in basis]


@helper
def _first_coefficient(work: TaylorModelSet, i: int) -> int:
    """The place among the stepper's states, after the system's and J, where the polynomial of state i begins."""
    n, count = work.coefficients.shape
    return n + n * n + i * count


@helper
def _range(coefficients: Bundles, first: int, powers: Bundles) -> Bundle:
    """Enclose, for all δ in [-1, 1]^p, the polynomial whose coefficients begin at `first`."""
    total = lower(0.0)
    for m in range(len(powers)):
        total += coefficients[first + m] * powers[m]
    return total


@helper
def _bound_drift(work: TaylorModelSet, trial: Trial) -> Mask:
    """Bound |r| by Σ h^(k+1) |A|^k |d| / (k+1)!, and return the lanes where that is proved."""
    (n, count), reach, file, results = (
        work.coefficients.shape,
        work.stepper.reach,
        work.defect.file,
        work.defect.results,
    )
    for i in range(n):
        file[i, 0] = hull(reach[i], _range(reach, _first_coefficient(work, i), work.powers))
    for index in range(n * count):
        file[n + index, 0] = reach[_first_coefficient(work, 0) + index]
    file[n + n * count, 0] = trial.during
    evaluate(work.defect)
    proved, h = regularity_in_parameters(work.defect.grades) >= Regularity.SMOOTH.value, upper(trial.span)
    first_slope, drift = len(results) - n * n, work.drift
    for index in range(first_slope - n, len(results)):
        proved &= inside(file[results[index], 0], around(math.inf))
    for i in range(n):
        drift[0, i] = drift[1, i] = h * magnitude(file[results[first_slope - n + i], 0])
    largest = lower(0.0)
    for k in range(_DRIFT_TERMS):
        largest = lower(0.0)
        for i in range(n):
            term, row = lower(0.0), lower(0.0)
            for j in range(n):
                slope = h * magnitude(file[results[first_slope + i * n + j], 0])
                term, row = term + slope * drift[1 + k % 2, j], row + slope
            drift[2 - k % 2, i] = term = divided(term, k + 2)
            drift[0, i], largest = drift[0, i] + term, larger(largest, term)
            proved &= row <= _DRIFT_TERMS / 2
    # Each further term is at most half of the one before, so together they are no larger than the last.
    for i in range(n):
        drift[0, i] += largest
    return proved


@helper
def _round_off(work: TaylorModelSet, i: int, new: Bundles, first: int, lanes: Mask) -> Bundle:
    """Take the middles of enclosures as a state's coefficients, and return what that leaves out."""
    left_out = lower(0.0)
    for m in range(len(work.powers)):
        work.coefficients[i, m] = choose(lanes, finite_middle(new[first + m]), work.coefficients[i, m])
        left_out += (new[first + m] - finite_middle(new[first + m])) * work.powers[m]
    return left_out


@helper
def _move(work: TaylorModelSet, accepted: Mask) -> None:
    """Take P and e through a valid step on which the rates are smooth, and whose drift r is bounded."""
    n, end, frame = len(work.states), work.stepper.end, work.frame
    turn(frame, end)
    for i in range(n):
        frame.image[i, 0] += around(work.drift[0, i]) + _round_off(work, i, end, _first_coefficient(work, i), accepted)
    carry(frame, accepted)
    for i in range(n):
        state = _range(work.coefficients[i], 0, work.powers) + frame.hull[i, 0]
        work.states[i], work.errors[i] = choose(accepted, meet(state, end[i]), work.states[i]), frame.hull[i, 0]


@helper
def _cross(work: TaylorModelSet, leg: Leg, pace: Pace) -> Pace:
    """Step to the end of a leg."""
    (n, count), stepper = work.coefficients.shape, work.stepper
    while pace.waiting:
        for i in range(n):
            # J is taken between P(δ) and P(δ) + e.
            stepper.start[i] = hull(work.states[i], _range(work.coefficients[i], 0, work.powers))
            for m in range(count):
                stepper.start[_first_coefficient(work, i) + m] = work.coefficients[i, m]
        trial = attempt(stepper, leg, pace)
        accepted = (
            trial.valid & pace.waiting & (trial.regularity >= Regularity.SMOOTH.value) & _bound_drift(work, trial)
        )
        _move(work, accepted)
        factor = choose(trial.valid & ~accepted, 0.25, trial.factor)
        lost = has_blurred(work.frame, work.states, work.errors)
        pace = advance(leg, pace, trial, StepVerdict(accepted, trial.kinked, factor, trial.regularity, lost))
    return pace


@bare_jit
def _integrate(
    work: TaylorModelSet, schedule: Schedule, settings: StepLimits, inputs: Bundles, first: Bundles, record: Record
) -> None:
    """`first` holds, for each state, the coefficients of its initial value and the bound of the rest."""
    (n, count), stepper, switches = work.coefficients.shape, work.stepper, schedule.switches.shape[1]
    deadline = now() + settings.seconds
    for bundle in range(len(inputs)):
        for k in range(inputs.shape[1]):
            stepper.program.file[len(stepper.start) + 1 + switches + k, 0] = inputs[bundle, k]
            work.defect.file[n + n * count + 1 + switches + k, 0] = inputs[bundle, k]
        for i in range(n):
            work.states[i] = record.values[bundle, 0, i]
            work.frame.image[i, 0] = around(first[bundle, i, count]) + _round_off(work, i, first[bundle, i], 0, ALL)
        place(work.frame, stepper.start)
        pace = set_out(stepper, record.regularity[bundle, 0], settings, bundle)
        for index in range(len(schedule.begin)):
            if now() > deadline:
                return
            set_switches(stepper.program.file, len(stepper.start), schedule, index)
            set_switches(work.defect.file, n + n * count, schedule, index)
            leg, pace = enter(schedule, index, settings, bundle, pace, deadline)
            pace = _cross(work, leg, pace)
            record.regularity[bundle, index + 1] = pace.regularity
            for i in range(n):
                record.values[bundle, index + 1, i] = work.states[i]
