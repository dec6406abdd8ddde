"""Every zero of a system of equations in a box."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from intervals._jit import finishes_compiling
from intervals._support import Bools, Ends, Floats, overtime, read_only, time_limit, with_help_of
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Regularity
from intervals.expression.arguments import Formula, Posed, pose
from intervals.expression.contraction import Contractor
from intervals.expression.derived import Derived
from intervals.expression.graph import flatten, identity_of_outputs
from intervals.expression.syntax import parse_relations
from intervals.results import Roots, Status, named_box
from intervals.search.engine.boxes import BoxBatch, Boxes, Incumbent, midpoints
from intervals.search.engine.interrupts import Interrupts
from intervals.search.engine.loop import search
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.problem import Resolution, SearchProblem
from intervals.search.engine.state import EarlyStop, State
from intervals.search.problems.clusters import Clusters, connect, hulls, tidy_clusters
from intervals.search.problems.reporting import common_fields, named_clusters
from intervals.search.tests.mean_value import centred, relative_slopes
from intervals.search.tests.newton import newton_step
from intervals.search.tests.sampling import shrinkage
from intervals.search.tests.uniqueness import widened
from intervals.typing import Bounds, SearchKeywords

if TYPE_CHECKING:
    from intervals.search.constraints.rounds import Narrowing

# Boxes around 0 that may hold several zeros are split past the usual resolution, while no more than this many remain.
_MOST_REFINED, _NARROWEST = 200, 1e-290
# The interval operations after which the cheap tests give way: about a tenth of a second.
_CHEAP_WORK = 1.5e7


@finishes_compiling
@with_help_of(SearchKeywords)
def roots(f: Formula, bounds: Bounds | None = None, **options: Unpack[SearchKeywords]) -> Roots:
    """Enclose every point of a box at which all outputs of `f` are zero.

    Args:
        f: Text with one expression or equation a line, a function of one or several values, or a list of these.
        bounds: Finite bounds, as {name: (lo, hi)}, one pair for all variables, or a pair for each in turn.
    """
    settings, posed = SearchOptions.from_keywords(options), pose(_as_expressions(f), bounds)
    problem = _Zeros(posed, settings)
    with time_limit(settings.max_seconds), Interrupts(on_terminate=settings.checkpoint is not None):
        ending = search(problem, settings)
        if ending.stop is EarlyStop.GAVE_WAY:
            ending = search(_Zeros(posed, settings, thorough=True), settings, after=ending)
        boxes = ending.remaining()
        cover = Ends(boxes.lo, boxes.hi)
        with np.errstate(all="ignore"), overtime(0.3):
            clusters, unique = problem.clusters(cover)[:2] if boxes.size else (cover, np.zeros(0, dtype=bool))
    doubt = (
        f"{np.sum(~unique)} of the {len(unique)} boxes could not be proved to hold exactly one zero. Such a box "
        "may hold a multiple zero, a curve of zeros, a jump or a pole."
    )
    return Roots(
        **common_fields(ending, [] if ending.stop or unique.all() else [doubt]),
        status=Status.EMPTY if not boxes.size else Status.INCOMPLETE if ending.stop else Status.PROVED,
        search_box=named_box(posed.names, posed.lo, posed.hi),
        roots=named_clusters(posed.names, clusters, unique, attains=unique),
        cover=Ends(*map(read_only, cover)),
    )


def _as_expressions(f: Formula) -> Formula:
    """Text that is only equations has no other meaning. Beside an expression, `s = x + y` is a shorthand as ever."""
    if isinstance(f, list | tuple):
        return [_as_expressions(part) for part in f]  # type: ignore[misc]
    if not isinstance(f, str) or not all(
        "=" in line for line in re.split(r"[;\n]", f) if line.partition("#")[0].strip()
    ):
        return f
    lines = []
    for chain in parse_relations(f):
        if set(chain.operators) != {"="}:
            raise chain.error(
                "Roots are those of equations. For inequalities use pave, or the constraints of minimize."
            )
        lines += [f"{left.written} - ({right.written})" for left, right in pairwise(chain.children)]
    return "\n".join(lines) or f


class _Zeros(SearchProblem):
    """Cheap tests finish most systems. For the others a `thorough` search takes over, which shaves and relaxes."""

    def __init__(self, posed: Posed, options: SearchOptions, thorough: bool = False) -> None:
        self.function, self.takes_over = Derived(posed.outputs, posed.names), thorough
        self.narrowing: Narrowing | None = None
        self.targets = Ends(*np.zeros((2, len(posed.outputs))))
        self._work = 5 * self.function.size + len(posed.names) ** 3
        if thorough:
            from intervals.search.constraints import rounds

            self.narrowing = rounds.Narrowing(posed.outputs, posed.names, Ends(posed.lo, posed.hi), minimises=False)
            self._work += 20 * self.function.size * len(posed.names)
        super().__init__(posed.lo, posed.hi, _TESTS, options, self._work)
        if self.narrowing is not None:
            self.limit_batches(self.narrowing.most_boxes(options.max_memory))
        self.resolution = Resolution(self.span, options.xtol, precision=1e-11)
        self.floor = options.xtol or 0.0
        self.free = self.lo < self.hi

    @cached_property
    def contractor(self) -> Contractor:
        """Narrows boxes toward the zeros, in one pass."""
        return Contractor(self.function.outputs, self.function.names)

    def gives_way(self, state: State) -> bool:
        # The dear tests gain nothing in the plane, nor along a continuum of zeros.
        worthwhile = not self.takes_over and 2 < self.free.sum() <= len(self.function.outputs)
        return bool(worthwhile and state.examined * self._work > _CHEAP_WORK)

    def identity(self) -> Sequence[Any]:
        ends = self.lo.tolist(), self.hi.tolist()
        return "roots", identity_of_outputs(self.function.outputs), self.function.names, *ends

    def former_identity(self) -> Sequence[Any]:
        return "roots", flatten(self.function.outputs), *self.identity()[2:]

    def finished(self, batch: BoxBatch) -> Bools:
        _enclose(self, batch)
        # An equation that is already solved still changes with its own variables, and would draw every cut to them.
        batch.facts["slope"][batch.hi - batch.lo <= self.resolution.finest_widths(batch.boxes)] = 0.0
        return self.resolution.narrow(batch.boxes) | batch.facts["all_zero"]

    def revise(self, finished: Boxes, best: Incumbent) -> tuple[Boxes, Bools]:
        few = self.resolution.xtol is not None or finished.size < Resolution.FEW
        again = ~self.resolution.finest(finished) & few
        if again.any() or self.resolution.xtol is not None or not 0 < finished.size <= _MOST_REFINED:
            return finished, again
        # In small units, all the zeros may lie in one box around 0.
        digits = np.maximum(self.resolution.precision * np.abs(finished.hi), _NARROWEST)
        if (again := np.any(finished.hi - finished.lo > digits, axis=1)).any():
            labels = connect(finished.lo, finished.hi)
            again &= ~self._certify(Ends(*hulls(finished.lo, finished.hi, labels)))[1][labels]
        return finished, again

    def newton(self, box: Ends) -> tuple[Ends, Bools]:
        """Narrow boxes toward their zeros, and say in which the equations, merged to a square system, have just one.

        Every zero of the equations is one of any combination of them, so none is lost. The converse needs `_certify`.
        """
        jet, centre = self.function.enclose(*box, order=1), midpoints(*box)
        system = Ends(
            *(
                np.concatenate([a, g[:, :, None]], axis=2)
                for a, g in zip(jet.first, self.function.enclose(centre, centre).value, strict=True)
            )
        )
        usable = (jet.regularity >= Regularity.LIPSCHITZ) & np.isfinite(system.hi - system.lo).all(axis=(1, 2))
        system = Ends(*(np.where(usable[:, None, None], end, 0.0) for end in system))
        if system.lo.shape[1] != len(self.free) or not self.free.all():
            combined = Interval(_combination(system, self.free)) @ Interval(*system)
            system = Ends(combined.lo, combined.hi)
        values, slopes = Ends(*(end[:, :, -1] for end in system)), Ends(*(end[:, :, :-1] for end in system))
        narrowed, exists = newton_step(box, centre, values, slopes, usable[:, None] & self.free)
        return narrowed, exists & usable

    def clusters(self, cover: Ends) -> Clusters:
        """Return a few boxes that keep every zero, and which of them hold exactly one."""

        def nearly_zero(lo: Floats, hi: Floats) -> Bools:
            values = self.function.enclose(lo, hi).value
            reach = values.hi - values.lo
            return np.all((values.lo <= reach) & (values.hi >= -reach), axis=1)

        return tidy_clusters(cover, lambda labels: self._certify(Ends(*hulls(*cover, labels))), nearly_zero)

    def _certify(self, clusters: Ends) -> tuple[Ends, Bools]:
        """Return boxes that keep the clusters' zeros, and which hold exactly one zero, inside the search box."""
        lo, hi, unique = clusters.lo.copy(), clusters.hi.copy(), np.zeros(len(clusters.lo), dtype=bool)
        square = len(self.function.outputs) == self.free.sum()
        for wider in widened(clusters, self.span):
            narrowed, single = self.newton(Ends(*(np.where(self.free, end, self.lo) for end in wider)))
            # The square system's zero counts if it is in the search box and no equation was merged away. Failing that,
            # a point of the box at which every output is exactly 0 must be that zero.
            inside = np.all((narrowed.lo >= self.lo) & (narrowed.hi <= self.hi), axis=1)
            narrowed = Ends(np.maximum(narrowed.lo, self.lo), np.minimum(narrowed.hi, self.hi))
            proved = single & ~unique & (narrowed.lo <= narrowed.hi).all(axis=1)
            proved &= (inside & square) | self._holds_exact_zero(narrowed)
            lo[proved], hi[proved] = narrowed.lo[proved], narrowed.hi[proved]
            if (unique := unique | proved).all():
                break
        return Ends(lo, hi), unique

    def _holds_exact_zero(self, box: Ends) -> Bools:
        found = np.zeros(len(box.lo), dtype=bool)
        short = np.where((box.lo <= 0) & (box.hi >= 0), 0.0, midpoints(*box).astype(np.float32))
        for guess in (short, *box):
            points = np.nan_to_num(np.minimum(np.maximum(guess, box.lo), box.hi))
            at = self.function.enclose(points, points)
            found |= (at.regularity >= Regularity.DEFINED) & np.all((at.value.lo == 0) & (at.value.hi == 0), axis=1)
        return found


def _combination(system: Ends, free: Bools) -> Floats:
    """Return weights that merge the equations into one for each variable, as in least squares."""
    slopes = (0.5 * system.lo + 0.5 * system.hi)[:, :, :-1] * free
    sizes = np.maximum(np.abs(slopes).max(axis=2, keepdims=True), 1e-150)
    return (slopes / sizes / sizes).transpose(0, 2, 1)


def _enclose(problem: _Zeros, batch: BoxBatch) -> None:
    if "slope" not in batch.facts:
        box = batch.box
        jet, values = centred(problem.function, box)
        batch.facts.update(
            slope=relative_slopes(jet.first, box),
            holds_zero=np.all((values.lo <= 0) & (values.hi >= 0), axis=1),
            all_zero=np.all((values.lo == 0) & (values.hi == 0), axis=1),
        )


def _contraction_test(problem: _Zeros, batch: BoxBatch) -> None:
    """Cut away parts of each box in which some output is undefined or not 0."""
    if problem.narrowing is None:
        batch.narrow(*problem.contractor(batch.lo, batch.hi, 0.0, 0.0))
    else:
        problem.narrowing.contract(batch, problem.targets)


def _shaving_test(problem: _Zeros, batch: BoxBatch) -> None:
    """Do the same to slices of each box, and keep the hull of what is left."""
    if problem.narrowing is not None:
        problem.narrowing.shave(batch, problem.targets)


def _relaxation_test(problem: _Zeros, batch: BoxBatch) -> None:
    """Bound each variable by linear programs, in the boxes that Newton's step, which is far cheaper, leaves wide."""
    if problem.narrowing is not None:
        done = batch.facts.get("converging", False) | problem.resolution.finest(batch.boxes)
        problem.narrowing.relax_while_it_pays(batch, np.flatnonzero(~done), problem.targets)


def _range_test(problem: _Zeros, batch: BoxBatch) -> None:
    """Discard each box on which the enclosure of some output is empty or misses 0."""
    _enclose(problem, batch)
    batch.keep(batch.facts["holds_zero"])


def _newton_test(problem: _Zeros, batch: BoxBatch) -> None:
    """Narrow the boxes on which the outputs are Lipschitz. Too few equations have no regular square system."""
    if len(problem.function.outputs) >= problem.free.sum():
        narrowed = problem.newton(batch.box)[0]
        if problem.narrowing is not None:
            batch.facts["converging"] = shrinkage(batch.box, narrowed) < 0.7
        batch.narrow(*narrowed)


_TESTS = {
    "contraction": _contraction_test,
    "shaving": _shaving_test,
    "range": _range_test,
    "newton": _newton_test,
    "relaxation": _relaxation_test,
}
