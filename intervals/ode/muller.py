"""Müller's theorem: bounds on all solutions over a box, as the solution of one system that has no uncertainty.

A *face* is one bound of one state, ω_i or Ω_i. Solutions stay between ω and Ω if ω_i' ≤ f_i and Ω_i' ≥ f_i for all
parameters and all x between them that have x_i on that face. A *link* is another state, or a parameter, in a face's
rate. For one step, each link is held at one of its own bounds, so the bounding system is smooth and takes a validated
Taylor step from a point. Nothing wraps, since the next step starts again from the outer ends.

That choice is then checked on the range of the step. Where a link's slope keeps the right sign, the extreme is at the
chosen bound. Where it does not, the mean-value theorem limits what the choice can miss, and the face's rate must have
included a constant *push* outward of at least that much. Otherwise the step is tried again.

A rough step holds no link: each face moves at the extreme rate over a slab around its path, so nothing crosses it.

A face may also *rest*, wherever its rate points inward. A bound of a positive state does so once it has decayed to
almost nothing, which spares the short steps that a fast decay would go on demanding.
"""

import math
from typing import NamedTuple

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Floats, Ints, require_time
from intervals.arithmetic.operations import Regularity
from intervals.expression.derivatives import gradient
from intervals.expression.graph import Node, named, names_in, substitute
from intervals.expression.tape import Tape
from intervals.ode.boluses import Boluses, BolusTable
from intervals.ode.bundles import (
    FIRST,
    NO_LANES,
    Bundle,
    Bundles,
    Mask,
    between,
    blank,
    choose,
    hull,
    larger,
    lower,
    middle,
    pack,
    scaled,
    smaller,
    upper,
)
from intervals.ode.events import Events, Schedule, set_switches
from intervals.ode.observations import WatchedRows, observe
from intervals.ode.series import BOTH, HIGH, LOW, Pick, Recurrences, TaylorSeries, evaluate, regularity_in_parameters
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
    blurred,
    enter,
    set_out,
    settings_for,
)
from intervals.ode.stopwatch import now
from intervals.ode.structure import Invariants, Limits, tighten
from intervals.ode.system import System, private
from intervals.ode.tubes import Record


class Faces(NamedTuple):
    """The bounding system of n states and p parameters, with room to check it.

    *Bounds* are numbered ω, Ω, then the parameters' lower and upper ends; the first 2n are the faces. The inputs of the
    stepper's program are the switches, those ends, each face's push, each face's gate (0 if it rests) and each link's
    selector. The `survey` takes the faces as its states, then the switches, the links and all n + p variables, and
    returns the rates on the whole box, the rate of each face, and its slope in each link.
    """

    stepper: Stepper
    survey: Recurrences
    links: Ints
    """Rows of (face, lower bound, upper bound)."""
    switches: int
    waste: float
    region: Bundles
    """The range of each bound over which the choice is made or checked."""
    states: Bundles
    selectors: Bundles
    held: Ints
    """For each link, the lanes where its chosen bound is proved to be the extreme."""
    resting: Ints
    push: Bundles
    needed: Bundles
    negligible: Bundles
    rates: Bundles
    """The enclosure of each face's rate over all its links,"""
    natural: Bundles
    """and over those that are not held."""


class Muller:
    """Encloses the states of a system by its bounding system, cut at each step to what its structure proves."""

    def __init__(self, system: System, schedule: Schedule, effort: Effort, structure: Invariants) -> None:
        self.names, self._schedule, self._effort, self._structure = system.states, schedule, effort, structure
        self._initial = Tape(system.initial, system.parameters)
        self._boluses = BolusTable(system, schedule, system.states)
        events = Events(system)
        rates, settings = events.rates, events.names
        n, p = len(system.states), len(system.parameters)
        variables = [*system.states, *system.parameters]
        ends = {name: (j, n + j) if j < n else (n + j, n + p + j) for j, name in enumerate(variables)}
        bounds = [private("bound", index) for index in range(2 * (n + p))]
        links, picks, faces, slopes = [], {}, [], []
        for face in range(2 * n):
            require_time()
            own, rate = system.states[face % n], rates[face % n]
            held = {name: private("link", face, name) for name in names_in([rate]) if name in ends and name != own}
            for name, link in held.items():
                links.append((face, *ends[name]))
                picks[link] = Pick(bounds[ends[name][0]], bounds[ends[name][1]], private("selector", link))
            copies: dict[str, Node] = {name: named(link) for name, link in held.items()}
            faces += substitute([rate], {**copies, own: named(bounds[face])})
            slopes += gradient(faces[-1], list(held.values()))
        pushes, gates = ([private(kind, face) for face in range(2 * n)] for kind in ("push", "gate"))
        inputs = [*settings, *bounds[2 * n :], *pushes, *gates, *(pick.selector for pick in picks.values())]
        pushed = [rate * named(gate) + named(push) for rate, gate, push in zip(faces, gates, pushes, strict=True)]
        self._field = TaylorSeries(pushed, bounds[: 2 * n], inputs, picks)
        self._survey = TaylorSeries(
            [*rates, *faces, *slopes], bounds[: 2 * n], [*settings, *picks, *variables], graded=3 * n
        )
        self._links = np.array(links, dtype=np.int64).reshape(-1, 3)

    def __call__(self, lo: Floats, hi: Floats, watch: WatchedRows | None = None) -> Record:
        """Under a `watch`, the record holds for the admissible parameters only. Each leg starts from the cut bounds."""
        n, (legs, switches) = len(self.names), self._schedule.switches.shape
        first = self._initial.enclose(lo, hi)
        boluses = self._boluses(lo, hi, first)
        record = Record.starting(first, legs + 1)
        stepper, links = Stepper.of(self._field.program(), self._effort), len(self._links)
        room = (
            blank(2 * (n + lo.shape[1])),
            blank(n),
            blank(links),
            np.zeros(links, np.int64),
            np.zeros(2 * n, np.int64),
        )
        faces = Faces(
            stepper, self._survey.program(), self._links, switches, self._effort.waste, *room, *blank(5, 2 * n)
        )
        settings, limits = settings_for(lo, hi, self._effort, legs), self._structure.limits(lo, hi)
        watch = watch or WatchedRows.idle(legs)
        _integrate(faces, self._schedule, boluses, settings, limits, watch, pack(lo, hi), record)
        return record


@helper
def _survey(faces: Faces, during: Bundle, choosing: Mask, lanes: Mask) -> tuple[Bundle, Mask]:
    """Find the push that each face needs over the region, after selecting anew in the lanes that are `choosing`.

    Return the regularity of the rates between the bounds, and the lanes where every slope has a fixed sign.
    """
    survey, links, region, needed, selectors = faces.survey, faces.links, faces.region, faces.needed, faces.selectors
    file, results, n = survey.file, survey.results, len(faces.states)
    first_link, p = 2 * n + 1 + faces.switches, len(region) // 2 - n
    file[2 * n, 0] = during
    for face in range(2 * n):
        file[face, 0], needed[face] = region[face], 0.0
    for j in range(n + p):
        low, high = (j, n + j) if j < n else (n + j, n + p + j)
        file[first_link + len(links) + j, 0] = hull(region[low], region[high])
    for link in range(len(links)):
        file[first_link + link, 0] = hull(region[links[link, 1]], region[links[link, 2]])
    evaluate(survey)
    regularity = regularity_in_parameters(survey.grades)
    for face in range(2 * n):
        faces.rates[face] = file[results[n + face], 0]
    # Holding the links whose sign is fixed often fixes the signs of others, so the slopes are taken twice. A link once
    # held is at its extreme: it needs no push, and keeps its selector.
    for sweep in range(2):
        settled = lanes
        for link in range(len(links)):
            face, low, high = links[link, 0], region[links[link, 1]], region[links[link, 2]]
            inward = file[results[3 * n + link], 0] if face < n else -file[results[3 * n + link], 0]
            held = faces.held[link] if sweep else 0
            selectors[link] = choose(choosing & ~held, choose(middle(inward) >= 0.0, LOW, HIGH), selectors[link])
            at_high = selectors[link] >= HIGH
            inward = choose(at_high, -inward, inward)
            faces.held[link] = held = held | (inward >= 0.0) | (upper(high) <= lower(low))
            file[first_link + link, 0] = choose(held | -sweep, choose(at_high, high, low), hull(low, high))
            if sweep:
                needed[face] += choose(held, 0.0, upper(upper(-inward) * larger(high - low, 0.0)))
            settled &= held
        if settled == lanes:
            return regularity, settled
        for face in range(2 * n if sweep else 0):
            faces.natural[face] = file[results[n + face], 0]
        evaluate(survey)
    # On a wide box, the rate's own enclosure can limit the miss better than its slopes do.
    for face in range(2 * n):
        gap = file[results[n + face], 0] - faces.natural[face]
        needed[face] = upper(smaller(needed[face], larger(gap if face < n else -gap, 0.0)))
    return regularity, settled


@helper
def _prepare(faces: Faces, leg: Leg, pace: Pace, ranges: Bundles, fresh: Mask) -> None:
    """Set up the bounding system for an attempt, choosing anew from the present bounds in the `fresh` lanes."""
    stepper, push, needed, n = faces.stepper, faces.push, faces.needed, len(faces.states)
    for face in range(2 * n):
        bound = lower(faces.states[face]) if face < n else upper(faces.states[face - n])
        faces.negligible[face] = larger(faces.negligible[face], upper(10 * stepper.own_floor * leg.tolerance * bound))
        resting = (bound < faces.negligible[face]) & (ranges[face % n] >= 0.0) & ~pace.rough
        faces.resting[face] = resting
        faces.region[face] = stepper.start[face] = choose(resting if face < n else 0, 0.0, bound)
    if fresh:
        _survey(faces, leg.begin + pace.clock, fresh, fresh)
        for face in range(2 * n):
            push[face] = choose(
                fresh & (needed[face] < math.inf), larger(push[face], upper(1.1 * needed[face])), push[face]
            )
    file, first_push = stepper.program.file, len(faces.region) + 1 + faces.switches
    for face in range(2 * n):
        file[first_push + face, 0] = choose(
            pace.rough | faces.resting[face], 0.0, -push[face] if face < n else push[face]
        )
        file[first_push + 2 * n + face, 0] = choose(faces.resting[face], 0.0, 1.0)
    for link in range(len(faces.links)):
        file[first_push + 4 * n + link, 0] = choose(pace.rough, BOTH, faces.selectors[link])


@helper
def _check_faces(faces: Faces, leg: Leg, trial: Trial, lanes: Mask) -> tuple[Mask, Mask]:
    """After a survey of the step: where every face is proved a bound, and where the pushes that it needs are cheap."""
    stepper, needed, push, n = faces.stepper, faces.needed, faces.push, len(faces.states)
    proved, cheap = lanes, lanes
    for face in range(2 * n):
        resting, rate = faces.resting[face], faces.rates[face]
        # A lower face could rest under any inflow, but would then miss it.
        calm = (rate >= 0.0) & (lower(rate) * leg.length <= faces.negligible[face]) if face < n else rate <= 0.0
        faces.negligible[face] = choose(lanes & resting & ~calm, 0.0, faces.negligible[face])
        needed[face] = choose(resting, 0.0, needed[face])
        proved &= (needed[face] <= push[face]) & (calm | ~resting)
        spread = stepper.reach[n + face % n] - stepper.reach[face % n]
        cheap &= trial.span * (needed[face] - push[face]) <= upper(stepper.allowed[face] + faces.waste * spread)
    return proved, cheap


@helper
def _cross(faces: Faces, leg: Leg, pace: Pace, limits: Limits, bundle: int) -> Pace:
    """Step to the end of a leg. The bounds move only by a valid step whose faces are proved, or by a rough one."""
    stepper, states, n, fresh = faces.stepper, faces.states, len(faces.states), pace.waiting
    while pace.waiting:
        _prepare(faces, leg, pace, limits.ranges[bundle], fresh & pace.waiting)
        trial = attempt(stepper, leg, pace)
        valid = trial.valid & pace.waiting
        for face in range(2 * n):
            faces.region[face] = stepper.reach[face]
        regularity, settled = _survey(faces, trial.during, NO_LANES, valid)
        defined = valid & (regularity >= Regularity.DEFINED.value)
        lipschitz = valid & (regularity >= Regularity.LIPSCHITZ.value) & ~pace.rough
        proved, cheap = _check_faces(faces, leg, trial, lipschitz)
        accepted, retried = proved | defined & pace.rough, lipschitz & ~proved
        for face in range(2 * n):
            faces.push[face] = choose(proved, upper(1.25 * faces.needed[face]), faces.push[face])
        if retried:
            _survey(faces, trial.during, retried, retried)
            for face in range(2 * n):
                faces.push[face] = choose(retried & cheap, upper(1.25 * faces.needed[face]), faces.push[face])
        for i in range(n):
            states[i] = choose(accepted, between(stepper.end[i], stepper.end[n + i]), states[i])
        tighten(states, limits, bundle, accepted)
        factor = choose(valid & ~accepted, choose(cheap, 0.9, 0.5), trial.factor)
        kinked, fresh = trial.kinked | defined & ~lipschitz & ~pace.rough, accepted & (pace.rough | ~settled)
        pace = advance(leg, pace, trial, StepVerdict(accepted, kinked, factor, regularity, blurred(states, trial.peak)))
    return pace


@bare_jit
def _integrate(
    faces: Faces,
    schedule: Schedule,
    boluses: Boluses,
    settings: StepLimits,
    limits: Limits,
    watch: WatchedRows,
    boxes: Bundles,
    record: Record,
) -> None:
    stepper, n, p = faces.stepper, len(faces.states), boxes.shape[1]
    deadline = now() + settings.seconds
    for bundle in range(len(boxes)):
        for j in range(2 * p):
            end = lower(boxes[bundle, j]) if j < p else upper(boxes[bundle, j - p])
            faces.region[2 * n + j] = stepper.program.file[2 * n + 1 + faces.switches + j, 0] = end
        for i in range(n):
            faces.states[i] = record.values[bundle, 0, i]
        for face in range(2 * n):
            faces.push[face] = faces.negligible[face] = 0.0
        pace = set_out(stepper, record.regularity[bundle, 0], settings, bundle)
        pace = observe(watch, bundle, FIRST, faces.states, pace)
        for index in range(len(schedule.begin)):
            if now() > deadline:
                return
            for i in range(n if boluses.kinds[index] >= 0 else 0):
                gain = boluses.amounts[bundle, boluses.kinds[index], i]
                faces.states[i] += gain
                for law in range(len(limits.weights)):
                    limits.totals[bundle, law] += scaled(limits.weights[law, i], gain)
            set_switches(stepper.program.file, 2 * n, schedule, index)
            set_switches(faces.survey.file, 2 * n, schedule, index)
            leg, pace = enter(schedule, index, settings, bundle, pace, deadline)
            pace = observe(watch, bundle, index + 1, faces.states, _cross(faces, leg, pace, limits, bundle))
            record.regularity[bundle, index + 1] = pace.regularity
            for i in range(n):
                record.values[bundle, index + 1, i] = faces.states[i]
