"""Which search proves a nonlinear fit.

The plain search has the cheapest boxes, and finishes most small problems in a moment. If the model has amplitudes and
it does not, it gives way to a search that makes use of them, which begins with what the first has left.
Nonlinear differential equations have a search of their own.
"""

from collections.abc import Callable, Sequence

import numpy as np

from intervals._support import Floats
from intervals.search import EarlyStop, Ending, SearchOptions, State, another_problem, search
from robustfit.models.enclosures import GraphRows
from robustfit.verified.admissible import AdmissibleSearch, is_screened
from robustfit.verified.amplitudes import OrderedSearch, Separation, UnsplitSearch, keeping_known
from robustfit.verified.fit_search import FitSearch, Question, work_for

# The interval operations that the plain search may spend, and how many times more once its lower bound has reached each
# share of the best value.
_TRIAL_WORK, _CLOSING_IN = 2e8, ((0.5, 2), (0.9999, 4))
# A row of differential equations takes about this many times the work of a formula's.
_INTEGRATING = 10
# The route in a checkpoint's setting. One without it is from a search that never gives way.
_TRIAL, _AMPLITUDES = 0.0, 1.0


class _OpeningSearch(FitSearch):
    """The plain search, for a while."""

    def __init__(self, question: Question, options: SearchOptions, amplitudes: Sequence[int], examined: int) -> None:
        super().__init__(question, keeping_known(options, ()))
        self.amplitudes, self.begun_at = amplitudes, examined
        integrates = not isinstance(question.rows.rows, GraphRows)
        self.boxes = _TRIAL_WORK / work_for(self.rows, len(self.lo)) / (_INTEGRATING if integrates else 1)
        if not question.stored or "route" in question.stored:
            self.setting["route"] = np.array([_TRIAL])
        self.separation: Separation | None = None
        self._open = "route" in self.setting and "amplitudes" not in options.disable

    def gives_way(self, state: State) -> bool:
        lower = state.history[-1].lower if state.history else 0.0
        more = max((times for share, times in _CLOSING_IN if lower > share * state.best.value), default=1)
        if self._open and state.examined - self.begun_at > more * self.boxes:
            self.separation, self._open = Separation.of(self.question, self.amplitudes, not self.recording), False
        return self.separation is not None


def first_search(
    question: Question, options: SearchOptions, amplitudes: Sequence[int], before: Ending | None
) -> FitSearch:
    """Return the search to begin with, or the one that a checkpoint had come to."""
    if is_screened(question.rows):
        return AdmissibleSearch(question, options)
    if _AMPLITUDES in question.stored.get("route", ()):
        # The boxes lack the orderings that were dropped under these very amplitudes and swaps.
        stored = {name: question.stored[name].astype(np.int64) for name in ("amplitudes", "swaps")}
        if (separation := Separation.of(question, stored["amplitudes"].tolist())) is None:
            raise another_problem(options.checkpoint)
        swaps = list(stored["swaps"].reshape(-1, len(question.start)))
        return _second(question, options, separation._replace(swaps=swaps), None)
    return _OpeningSearch(question, options, amplitudes, before.state.examined if before else 0)


def search_in_turn(
    problem: FitSearch, options: SearchOptions, before: Ending | None, hunt: Callable[[], Floats | None]
) -> tuple[FitSearch, Ending]:
    """Run a search and any to which it gives way. Return the last, with boxes that hold every global minimiser.

    Between the two, a `hunt` may suggest a better point.
    """
    ending = search(problem, options, after=before)
    if isinstance(problem, _OpeningSearch) and problem.separation and ending.stop is EarlyStop.GAVE_WAY:
        if (point := hunt()) is not None:
            ending.state.best = problem.tried(ending.state.best, point)
        trial, problem = problem, _second(problem.question, options, problem.separation, ending)
        problem.resolution.precision = trial.resolution.precision
        first, ending = ending.state, search(problem, options, after=ending)
        ending.state.discarded.update(first.discarded)
        ending.state.history[:0] = first.history
    return problem, problem.unfolded(ending) if isinstance(problem, OrderedSearch) else ending


def _second(question: Question, options: SearchOptions, separation: Separation, trial: Ending | None) -> FitSearch:
    kind = UnsplitSearch if question.cost.as_parabolas(1) else OrderedSearch
    problem = kind(question, options, separation, trial)
    problem.setting["route"] = np.array([_AMPLITUDES])
    problem.setting["amplitudes"] = np.array(separation.first.amplitudes, dtype=float)
    problem.setting["swaps"] = np.array(separation.swaps, dtype=float)
    return problem
