"""Each state as a linear function of the parameters with a proved slack, from polynomials in them.

This sets a system and its boxes up for `polynomial_steps.py`, which has the proof. Every initial value and steady graph
goes in as an enclosed Taylor model, and a box on which one is not smooth and finite gets no form.
"""

import math
from collections.abc import Sequence

import numpy as np

from intervals._support import Floats
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Regularity
from intervals.expression.derivatives import jacobian
from intervals.expression.graph import ZERO, named, substitute
from intervals.expression.tape import Tape
from intervals.ode.bundles import (
    blank,
    ends,
    pack,
    points,
)
from intervals.ode.events import Schedule
from intervals.ode.lifting import RationalSystem, lifted
from intervals.ode.lohner import Frame
from intervals.ode.observations import WatchedRows
from intervals.ode.polynomial_steps import HIGH_ORDER, LOW_ORDER, TINY, PolynomialSet, follow
from intervals.ode.polynomials import UNIT, Algebra, TaylorModel, monomials
from intervals.ode.rational import (
    RationalProgram,
    StepSeries,
    SumTables,
    tabulate,
)
from intervals.ode.series import TaylorSeries
from intervals.ode.stepping import Effort, settings_for
from intervals.ode.system import TIME, System, private, sensitivity
from intervals.ode.tubes import Record

_HIGHEST_DEGREE = 4
# The degree is the highest, from 2, at which a product of two polynomials in δ has at most so many terms.
_MOST_PRODUCTS = 200
# No linear form is tried where even degree 2 has more.
_TOO_MANY_PRODUCTS = 600
# Boxes take steps of the higher order when their typical side is relatively this narrow.
_NARROW = 0.01
# An integration gives up on steps below a hundredth of this share of their leg.
_STALLED = 1e-9


def anchor(state: str) -> str:
    """Name what a state's linear form has besides its slopes."""
    return private("anchor", state)


def error_of(state: str) -> str:
    """Name the distance of a state from its polynomial."""
    return private("error", state)


class LinearForms:
    """Encloses the states, and gives each a form: state ∈ anchor + Σ slope · (parameter - centre).

    The slopes bear the names of the sensitivities, but are no enclosures of those.
    A state's enclosure holds its anchor.
    """

    def __init__(self, system: RationalSystem, names: Sequence[str], schedule: Schedule, effort: Effort) -> None:
        states, start = system.states, system.start
        slopes = [sensitivity(x, name) for name in names for x in states]
        self.names = [*states, *map(anchor, states), *map(error_of, states), *slopes]
        self._n, self._p, self._schedule, self._effort = len(states), len(names), schedule, effort
        affordable = [d for d in range(_HIGHEST_DEGREE + 1) if math.comb(2 * len(names) + d, d) <= _MOST_PRODUCTS]
        self._degree = max(2, *affordable)
        basis, algebra = monomials(len(names), self._degree), Algebra(self._degree)
        self._program = RationalProgram(system.rates, [*states, TIME, *system.switches])

        centres, radii = ([private(kind, name) for name in names] for kind in ("centre", "radius"))
        lines = {name: TaylorModel({(): named(centres[k]), (k,): named(radii[k])}) for k, name in enumerate(names)}
        given = [*system.initial, *self._program.steady]
        models = algebra.expand(given, lines)
        listed = [node for model in models for node in (*(model.terms.get(m, ZERO) for m in basis), model.rest)]
        # No step can be taken from a point where the rates are not smooth, such as sqrt(t) at 0.
        at_start = {**dict(zip(states, system.initial, strict=True)), **dict.fromkeys(system.switches, 1), TIME: start}
        graded = [*algebra.checks, *given, *substitute(system.rates, at_start)]
        self._graded = len(graded)
        self._given = Tape([*graded, *listed], [*names, *centres, *radii, UNIT], graded=self._graded)
        self._supports = [set(model.terms) for model in models[len(states) :]]
        self._tables: dict[int, SumTables] = {}

        outputs = [*system.rates, *(slope for row in jacobian(system.rates, states) for slope in row)]
        self._slopes = TaylorSeries(outputs, states, [*system.switches, *names], graded=len(states))
        lowest = np.array([[1.0 if not m else 0.0 if m[::2] == m[1::2] else -1.0 for m in basis]])
        self._powers = pack(lowest, np.ones_like(lowest))[0]
        self._blame = np.array([[m.count(k) * (len(m) > 1) for m in basis] for k in range(len(names))], dtype=float)

    @classmethod
    def of(cls, system: System, schedule: Schedule, effort: Effort) -> "LinearForms | None":
        """Return the method, if the rates can be made rational and the parameters are not too many.

        Its steps take neither jumps nor measured inputs.
        """
        if system.doses or system.inputs:
            return None
        p = len(system.parameters)
        rational = lifted(system) if p and math.comb(2 * p + 2, 2) <= _TOO_MANY_PRODUCTS else None
        return rational and cls(rational, system.parameters, schedule, effort)

    def __call__(self, lo: Floats, hi: Floats, centre: Floats, watch: WatchedRows) -> tuple[Record, Floats]:
        """Follow bounded boxes, each about a centre inside it. The record is SMOOTH or UNKNOWN.

        Also return how much each side of each box has bent the polynomials, which is NaN where they could not start.
        """
        legs, ones = len(self._schedule.begin), np.ones((len(lo), 1))
        radius = (Interval.from_ends(lo, hi) - centre).mag
        low, high, regularity = self._given.enclose(
            np.hstack([lo, centre, radius, -ones]), np.hstack([hi, centre, radius, ones])
        )
        low, high = (end[:, self._graded :].reshape(len(lo), -1, len(self._powers) + 1) for end in (low, high))
        usable = (regularity[:, 0] == Regularity.SMOOTH) & np.isfinite(high - low).all(axis=(1, 2))
        grades = points(np.where(usable, Regularity.SMOOTH, Regularity.UNKNOWN))
        record = Record(blank(len(grades), legs + 1, len(self.names)), blank(len(grades), legs + 1))
        record.regularity[:, 0] = grades
        # The steps choose their own accuracy, and an error that has blurred does not recover.
        settings = settings_for(lo, hi, self._effort, legs)
        settings = settings._replace(tolerance=points(np.full(len(lo), _STALLED)), patience=blank(len(grades)))
        typical = np.median(radius / np.maximum(np.abs(centre), TINY))
        work = self._room(HIGH_ORDER if typical < _NARROW else LOW_ORDER)
        boxes = pack(np.hstack([lo, radius]), np.hstack([hi, radius]))
        bends = blank(len(grades), self._p)
        follow(work, self._schedule, settings, watch, boxes, pack(low, high), record, bends)
        by_box = ends(bends)[:, :, 0].swapaxes(1, 2).reshape(-1, self._p)[: len(lo)]
        return record, np.where(usable[:, None], by_box, np.nan)

    def _room(self, order: int) -> PolynomialSet:
        n, program = self._n, self._program
        if order not in self._tables:
            self._tables[order] = tabulate(program, self._supports, self._p, self._degree, order)
        series = StepSeries.of(self._tables[order], program.first_target + len(program.code))
        room = blank(4, n, n), blank(n + n * n), *blank(7, n), blank(2, n)
        return PolynomialSet(series, self._slopes.program(), Frame.of(n, 0), self._powers, self._blame, *room)
