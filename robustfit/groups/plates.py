"""Robust fits, and fits under a model of the noise, of many small groups at once.

Groups lend each other their starts. One whose result looks unusual tries again from a search of its own, and one whose
result cannot stand for the lone fit's gets none here. Callers silence floating-point warnings.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from intervals._support import Floats, InputError, Ints, out_of_time
from robustfit.costs import LossSum, Method
from robustfit.costs.losses import TUKEY
from robustfit.costs.scales import length
from robustfit.costs.small_samples import default_h
from robustfit.costs.tuning import MM_KAPPA
from robustfit.estimators.floors import floor_rows
from robustfit.estimators.methods import cost_of
from robustfit.estimators.noise_fitting import NoiseFit, Turn, Weighing
from robustfit.estimators.outputs import divided
from robustfit.estimators.results import Estimate, Options
from robustfit.groups.local_fits import LocalFits
from robustfit.groups.reweighting import descend_squares
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.judgement import likeliest_twin
from robustfit.solvers.repairs import with_peaks
from robustfit.solvers.starts import candidate_starts

_PILOTS, _LENDERS = 3, 12
#: Minima whose residuals are within this factor may be twins.
_TWINS = 1.01
#: Longer groups gain little by a batch. Shorter ones than this many rows beyond the parameters fit exactly too often.
MOST_ROWS, _LEAST_SPARE = 200, 3


@dataclass(frozen=True, eq=False)
class Plate:
    """Groups are known by their numbers, and each has a problem of its own besides its part of the whole."""

    whole: Problem
    places: Mapping[int, Ints]
    """For each group, the positions of its rows in the whole."""
    _found: dict[int, Floats] = field(default_factory=dict)
    """The latest fit of each group, from which its next one starts."""

    def admits(self, own: Problem) -> bool:
        """Whether a group's problem is its part of the whole, and needs nothing that only a lone fit does."""
        ours, theirs = own.parameters, self.whole.parameters
        return (
            own.model.names == self.whole.model.names
            and own.p + _LEAST_SPARE <= own.n <= MOST_ROWS
            and np.array_equal([ours.lower, ours.upper], [theirs.lower, theirs.upper])
            and not floor_rows(own.model).any()
        )

    def estimates(
        self, problems: Mapping[int, Problem], options: Options, ratios: Mapping[int, Floats]
    ) -> dict[int, Estimate]:
        """Return those that can stand for the lone fit's. Each problem was divided by its ratios, if it has any."""
        whole, found = self._divided(ratios), {}
        starts = {number: [start] for number, start in self._starts(whole, problems, options).items()}
        for last in (False, True):
            unusual = {}
            for numbers, places in self._by_length(starts):
                fits = LocalFits(whole, places, cost_of(options, places.shape[1], whole.p), options.seed)
                estimates, usual = fits.from_starts(np.array([starts[number] for number in numbers]))
                for number, one, is_usual in zip(numbers, estimates, usual, strict=True):
                    if one is not None and (is_usual or last) and _holds_alone(problems[number], one, options):
                        found[number] = one
                    elif one is not None:
                        unusual[number] = (one.initial or one).params
            fresh = _own_starts(problems, () if last else unusual, options.seed)
            starts = {number: [start, unusual[number]] for number, start in fresh.items()}
        self._found.update({number: one.params for number, one in found.items()})
        return found

    def weighings(self, fits: Mapping[int, NoiseFit]) -> dict[int, tuple[Weighing, Estimate]]:
        """Return what each `run` would, but for those that refuse. A turn that a batch cannot take is taken alone."""
        running, done = {number: fit.turns() for number, fit in fits.items()}, {}
        pilot, searches = next(iter(fits.values())).pilot, dict[int, Turn]()
        answers: dict[int, Any] = dict.fromkeys(running)
        while (answers or searches) and not out_of_time():
            turns: dict[int, Turn] = {}
            for number, answer in answers.items():
                try:
                    turn = running[number].send(answer)
                except StopIteration as end:
                    done[number] = end.value
                except InputError:  # the lone fit will report it
                    pass
                else:
                    (searches if turn.cost is None else turns)[number] = turn
            if turns:
                answers = {**self._polished(turns)}
            else:  # searches wait for each other, since they gain most by a large batch
                turns, searches = searches, {}
                problems = {number: fits[number].problem_of(turn) for number, turn in turns.items()}
                answers = {**self.estimates(problems, pilot, {n: turn.ratios for n, turn in turns.items()})}
            for number, turn in turns.items():
                with contextlib.suppress(InputError):
                    if number not in answers and not out_of_time():
                        answers[number] = fits[number].answer(turn)
        return done

    def _polished(self, turns: Mapping[int, Turn]) -> dict[int, Floats]:
        whole, found = self._divided({number: turn.ratios for number, turn in turns.items()}), dict[int, Floats]()
        for method in {turn.cost.method for turn in turns.values() if turn.cost}:
            alike = {number: turn for number, turn in turns.items() if turn.cost and turn.cost.method is method}
            for numbers, places in self._by_length(alike):
                costs, starts = [alike[n].cost for n in numbers], np.array([alike[n].start for n in numbers])
                assert costs[0] is not None
                scales = np.array([cost.held_scale if isinstance(cost, LossSum) else 1.0 for cost in costs])
                reached = LocalFits(whole, places, costs[0], 0).descend(starts, scales)
                found |= {numbers[i]: reached.points[i] for i in np.flatnonzero(reached.converged)}
        return found

    def _divided(self, ratios: Mapping[int, Floats]) -> Problem:
        together = np.ones(self.whole.n)
        for number, own in ratios.items():
            together[self.places[number]] = own
        return divided(self.whole, together if ratios else None)

    def _by_length(self, groups: Iterable[int]) -> Iterator[tuple[list[int], Ints]]:
        alike: dict[int, list[int]] = {}
        for number in groups:
            alike.setdefault(len(self.places[number]), []).append(number)
        for numbers in alike.values():
            if not out_of_time():
                yield numbers, np.array([self.places[number] for number in numbers])

    def _starts(self, whole: Problem, problems: Mapping[int, Problem], options: Options) -> dict[int, Floats]:
        """Give each group the best of a few groups' minima, which in turn come from a few pilots' starts."""
        starts = {number: self._found[number] for number in problems if number in self._found}
        if not (new := [number for number in problems if number not in starts]):
            return starts
        first, *others = _spaced(new, _PILOTS)
        pilots = [*_first_start(problems[first], options), *_own_starts(problems, others, options.seed).values()]
        pool = []
        for _, places in self._by_length(_spaced(new, _LENDERS) if pilots else ()):
            tried = np.vstack([_best_of(whole, places, [pilot]) for pilot in pilots])
            lent = descend_squares(whole, np.tile(places, (len(pilots), 1)), tried, 30, 1e-5)
            sizes = np.where(lent.converged, length(lent.residuals), np.inf).reshape(len(pilots), -1)
            # Of twins, the first pilot's is lent, so that the groups are labelled alike.
            chosen = np.argmax(sizes <= _TWINS * sizes.min(axis=0), axis=0) * len(places) + np.arange(len(places))
            pool += [*lent.points[chosen[lent.converged[chosen]]]]
        for numbers, places in self._by_length(new if pilots else ()):
            starts |= zip(numbers, _best_of(whole, places, pool or pilots), strict=True)
        return starts


def _spaced(numbers: list[int], count: int) -> list[int]:
    return numbers[:: -(-len(numbers) // count)]


def _first_start(problem: Problem, options: Options) -> list[Floats]:
    """Return the start, if there is one, that tells the lone fit which twin to take."""
    keep = default_h(problem.n, problem.p) if options.method in (Method.MM, Method.S) else None
    with contextlib.suppress(InputError):
        start = candidate_starts(problem, np.random.default_rng(options.seed), 1, keep=keep)
        return [*(start if keep else likeliest_twin(Batch.of(problem), start))]
    return []


def _own_starts(problems: Mapping[int, Problem], numbers: Iterable[int], seed: int) -> dict[int, Floats]:
    """Return the best start that a search finds for each, which comes after any that the user gave."""
    starts = {}
    for number in numbers:
        with contextlib.suppress(InputError):  # the lone fit will report it
            if not out_of_time():
                count = 1 + int(problems[number].parameters.started.all())
                starts[number] = candidate_starts(problems[number], np.random.default_rng(seed), count)[-1]
    return starts


def _best_of(problem: Problem, places: Ints, pool: list[Floats]) -> Floats:
    """Return for each group the best of the points, with its own values of the parameters that enter linearly."""
    batch = Batch.of(problem, None, places)
    tried = np.array([batch.with_linear_solved(np.tile(start, (len(places), 1))) for start in pool])
    return np.asarray(tried[np.argmin([batch.rss(points) for points in tried], axis=0), np.arange(len(places))])


def _holds_alone(own: Problem, found: Estimate, options: Options) -> bool:
    """Whether the group's own model gives these residuals, and the lone fit's search for peaks adds nothing."""
    if not np.abs(own.residuals(found.params[None])[0] - found.residuals).max() < 1e-6 * found.scale:
        return False
    if not options.method.resistant:
        return True
    cost = found.cost if isinstance(found.cost, LossSum) else LossSum(Method.MM, TUKEY, MM_KAPPA, found.scale)
    return with_peaks(own, found.params, np.random.default_rng(options.seed), cost.objective) is found.params
