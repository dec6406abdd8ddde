"""The searches for a model that is linear in some parameters, its amplitudes.

Their boxes are those of any fit, and they keep the guarantees of `FitSearch`, except that they may drop a minimiser
whose terms are out of order. `unfolded` brings those back.
"""

from collections.abc import Container, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Ends, Ints
from intervals.search import (
    BoxBatch,
    Boxes,
    Ending,
    Incumbent,
    LeafRule,
    Resolution,
    SearchOptions,
    Test,
    connect,
    cut_points,
    hulls,
    unexamined,
)
from robustfit.costs.bounds import Parabolas
from robustfit.models.enclosures import GraphRows
from robustfit.models.ode.rows import JoinedRows
from robustfit.models.ode.terms import terms_of_systems
from robustfit.models.terms import over_a_divisor, terms_of
from robustfit.verified.fit_search import FitSearch, Question
from robustfit.verified.orderings import Orderings, swaps_of
from robustfit.verified.relaxation import Relaxed, relax
from robustfit.verified.term_forms import TermRows
from robustfit.verified.witnessing import witnessed

TESTS = ("ordering", "amplitudes")
# The second order is tried where the slack of the first is under this share of its linear part.
_NEARLY_LINEAR = 0.1
# Amplitudes may be split once the slack costs under this share of what a box's bound lacks.
_SPENT = 0.05
# So many amplitudes at most are split at 0, since each doubles the boxes.
_MOST_SIGNS = 4
# So many settled boxes outline a small cluster well enough, and so many in one batch lie along a continuum.
_ENOUGH, _CONTINUUM = 100, 1000


def keeping_known(options: SearchOptions, tests: Container[str]) -> SearchOptions:
    """Return options that do not disable those of `TESTS` that a search does not have."""
    return replace(options, disable=tuple(name for name in options.disable if name in tests or name not in TESTS))


class Separation(NamedTuple):
    """A model's terms to first and to second order, and its symmetries. A quotient has its numerators' terms too."""

    first: TermRows
    second: TermRows
    swaps: list[Ints]
    quotient: tuple[TermRows, GraphRows] | None

    @classmethod
    def of(cls, question: Question, amplitudes: Sequence[int], ordered: bool = True) -> "Separation | None":
        """Return it if it is of any use for the question's cost. Differential equations find their own amplitudes."""
        rows, factors, box = question.rows.rows, question.rows.factors, question.box
        terms, swaps, quotient = None, [], None
        if isinstance(rows, JoinedRows):
            terms = terms_of_systems(rows)
        elif isinstance(rows, GraphRows) and amplitudes:
            terms, swaps = terms_of(rows, amplitudes), swaps_of(rows, amplitudes) if ordered else []
            if question.feasibility is not None:
                # The image of a feasible point is sure to be feasible only if no constraint sees the exchange.
                held = np.flatnonzero(question.feasibility.involves.any(axis=0))
                swaps = [swap for swap in swaps if np.array_equal(swap[held], held)]
            if (parts := over_a_divisor(rows)) and (upper := terms_of(parts[0], amplitudes)):
                quotient = TermRows(upper, factors, box, 1), parts[1]
        if not terms or not any(term.shape for term in terms) or not (swaps or question.cost.as_parabolas(1)):
            return None
        return cls(TermRows(terms, factors, box, 1), TermRows(terms, factors, box, 2), swaps, quotient)


class OrderedSearch(FitSearch):
    """The plain search of one ordering, for a cost that rejects rows: only narrow boxes tell which those are."""

    stage = 1

    def __init__(
        self, question: Question, options: SearchOptions, separation: Separation, trial: Ending | None = None
    ) -> None:
        """Go on from what a `trial` left, if there was one."""
        self.separation, self.trial = separation, trial
        self.orderings = Orderings(separation.swaps, separation.first.amplitudes, question.box)
        super().__init__(question, keeping_known(options, self.all_tests()))
        # The images of a narrow box must be narrow too.
        self.resolution = Resolution(self.span[self.orderings.group].min(axis=0), options.xtol)

    def all_tests(self) -> dict[str, Test]:
        return {"ordering": _ordering_test, **super().all_tests()}

    def start(self) -> tuple[Boxes, Incumbent]:
        trial, self.trial = self.trial, None
        return super().start() if trial is None else (trial.remaining(), trial.state.best)

    def unfolded(self, ending: Ending) -> Ending:
        """Return an ending whose boxes hold the minimisers in every ordering of their terms."""
        if len(self.orderings.group) == 1:
            return ending
        boxes = ending.remaining()
        images = self.orderings.images(boxes.select(boxes.lower <= ending.state.best.value), ending.stop is not None)
        return ending._replace(state=replace(ending.state, waiting=[], finished=[images]))


class UnsplitSearch(OrderedSearch):
    """For a cost that is convex in the amplitudes, which are narrowed but not split, until a box needs nothing else.

    A batch has the "blame" that steers splitting, and says which boxes have come to the "plain" tests and splits.
    """

    most_refined = 400

    def __init__(
        self, question: Question, options: SearchOptions, separation: Separation, trial: Ending | None = None
    ) -> None:
        super().__init__(question, options, separation, trial)
        self.small_batch = max(1, self.small_batch // 4)

    def parabolas(self, boxes: int) -> Parabolas:
        found = self.cost.as_parabolas(boxes)
        assert found is not None
        return found

    def all_tests(self) -> dict[str, Test]:
        plain = {name: partial(_if_needed, test) for name, test in FitSearch.all_tests(self).items()}
        return {"ordering": _ordering_test, "amplitudes": _unsplit_test, **plain}

    def witnessed_tests(self) -> dict[str, Test]:
        plain = {name: partial(_if_needed, test) for name, test in witnessed(FitSearch.all_tests(self)).items()}
        return {"ordering": _ordering_test, "amplitudes": _witnessed_test, **plain}

    @property
    def hint_length(self) -> int:
        return max(self.rows.count, super().hint_length)

    def start(self) -> tuple[Boxes, Incumbent]:
        """Begin with one box for each choice of signs: a term's slack grows with |a|, which is linear only then."""
        left, best = super().start()
        # The leaves of a certificate must tile the whole box.
        lo, hi = (self.lo, self.hi) if self.recording else (left.lo.min(axis=0), left.hi.max(axis=0))
        rows = self.separation.first
        curved = [a for a, (shape, *_) in zip(rows.amplitudes, rows.terms[1:], strict=True) if shape]
        signed = [a for a in curved if lo[a] < 0 < hi[a]][:_MOST_SIGNS]
        positive = np.array([*product((True, False), repeat=len(signed))], dtype=bool)
        boxes = unexamined(*(np.tile(end, (len(positive), 1)) for end in (lo, hi)))
        boxes.lo[:, signed] = np.where(positive, 0.0, lo[signed])
        boxes.hi[:, signed] = np.where(positive, hi[signed], 0.0)
        boxes.lower[:] = left.lower.min()
        return boxes, best

    def finished(self, batch: BoxBatch) -> Bools:
        if "plain" not in batch.facts:
            return super().finished(batch)
        plain: Bools = batch.facts["plain"]
        done = super().finished(batch) if plain.any() else plain.copy()
        batch.facts["slope"] = np.where(plain[:, None], batch.facts.get("slope", 0.0), batch.facts["blame"])
        return done

    def coarse(self, boxes: Boxes, best: Incumbent) -> Bools:
        """Around an ill-conditioned minimiser, more boxes would only trace a thin ellipsoid whose hull they have."""
        coarse = super().coarse(boxes, best)
        if boxes.size < _ENOUGH or not coarse.any():
            return coarse
        labels = connect(boxes.lo, boxes.hi)
        return coarse & ~self.resolution.narrow(unexamined(*hulls(boxes.lo, boxes.hi, labels)))[labels]


def _if_needed(test: Test, problem: UnsplitSearch, batch: BoxBatch) -> None:
    """Only the plain tests know of jumps, of edges, and of rows that are unbounded or defined nowhere."""
    facts = batch.facts
    if "plain" not in facts or problem.change_points or problem.edges or (facts["plain"] | facts["formless"]).any():
        test(problem, batch)


def _ordering_test(problem: OrderedSearch, batch: BoxBatch) -> None:
    batch.keep(~problem.orderings.out_of_order(batch.box))


def _unsplit_test(problem: UnsplitSearch, batch: BoxBatch) -> None:
    """Bound by the numerators, then to first order, then to second, each in the boxes that the one before has left."""
    separation = problem.separation
    # Such boxes are only being made finer, which the plain tests do more cheaply.
    if len(batch) >= _CONTINUUM and problem.settled(batch.boxes, batch.best).all():
        return
    if separation.quotient:
        numerators, divisors = separation.quotient
        lo, hi, _ = divisors.enclose(batch.lo, batch.hi, 0)
        cost = problem.parabolas(len(batch)).of_numerators(np.maximum(-lo[:, 0], hi[:, 0]))
        _take(batch, np.arange(len(batch)), numerators, cost)
    if not len(batch):
        return
    found = relax(separation.first, batch.box, problem.parabolas(len(batch)), batch.best.value)
    if found.guess[at := found.guess.argmin()] < batch.best.value:
        batch.best = problem.tried(batch.best, np.clip(found.points[at], problem.lo, problem.hi))
    _steer(problem, batch, found)
    batch.lower = np.fmax(batch.lower, found.lower)
    batch.narrow(*found.narrowed)
    places = np.flatnonzero(batch.facts["bend"] < _NEARLY_LINEAR)
    _take(batch, places, separation.second, problem.parabolas(len(places)))
    batch.keep(batch.lower <= batch.best.value)
    batch.facts["plain"] |= batch.lower >= problem.goal(batch.best)


def _witnessed_test(problem: UnsplitSearch, batch: BoxBatch) -> None:
    """For a certificate: the bound of first order alone. A side that it would narrow by half is cut instead."""
    cost = problem.parabolas(len(batch))
    found = relax(problem.separation.first, batch.box, cost, batch.best.value)
    if found.guess[at := found.guess.argmin()] < batch.best.value:
        batch.best = problem.tried(batch.best, np.clip(found.points[at], problem.lo, problem.hi))
    _steer(problem, batch, found)
    middle, (lo, hi) = cut_points(*batch.box), found.narrowed
    halved = ((lo > middle) | (hi < middle)) & np.all(lo <= hi, axis=1, keepdims=True)
    any_halved = halved.any(axis=1)
    batch.facts["blame"][any_halved] = np.where(halved, 1 / (batch.hi - batch.lo), 0.0)[any_halved]
    batch.facts["plain"] &= ~any_halved
    multipliers = found.multipliers
    if cost.caps is not None:
        excess = np.fmax.reduce(np.abs(multipliers) / cost.caps, axis=1, keepdims=True, initial=1.0)
        multipliers = (2 - 1e-14) * multipliers / excess
    problem.take_bounds(batch, found.lower, LeafRule.TERMS, multipliers)
    batch.facts["plain"] |= batch.lower >= problem.goal(batch.best)


def _steer(problem: UnsplitSearch, batch: BoxBatch, found: Relaxed) -> None:
    """Rows without a form, as at a pole, are blamed on the sides that are widest for the search box."""
    width, level = batch.hi - batch.lo, batch.best.value
    shares = np.where(problem.separation.first.causes.any(axis=0) & (width > 0), width / problem.span, 0.0)
    losses = found.losses + np.nan_to_num(found.unusable[:, None] * level * shares / shares.max(axis=1, keepdims=True))
    batch.facts["blame"], batch.facts["bend"] = np.where(width > 0, losses / width, 0.0), found.bend
    batch.facts["formless"] = found.unusable > 0
    batch.facts["plain"] = ~(losses.sum(axis=1) > _SPENT * (level - found.lower))


def _take(batch: BoxBatch, places: Ints, rows: TermRows, cost: Parabolas) -> None:
    """Bound and narrow some of the boxes."""
    if len(places):
        lo, hi = batch.lo.copy(), batch.hi.copy()
        found = relax(rows, Ends(lo[places], hi[places]), cost, batch.best.value)
        batch.lower[places] = np.fmax(batch.lower[places], found.lower)
        lo[places], hi[places] = found.narrowed
        batch.narrow(lo, hi)
