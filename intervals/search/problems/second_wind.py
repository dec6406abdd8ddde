"""Dearer tests for a cost without constraints, which take over if Hansen's have not finished soon."""

from copy import copy
from functools import partial

import numpy as np

from intervals._support import Ends, out_of_time
from intervals.search.engine.boxes import BoxBatch, Incumbent, midpoints
from intervals.search.engine.loop import Ending, search
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.problem import Test
from intervals.search.engine.state import EarlyStop
from intervals.search.problems.hansen import Hansen
from intervals.search.problems.local_search import descend
from intervals.search.tests.chains import Chains
from intervals.search.tests.convexity import is_convex, tangent_bound
from intervals.search.tests.uniqueness import certify

# Slices are halved at most so often, and while there are no more cells than this, each of about so many bytes.
_LEVELS, _MOST_CELLS, _BYTES_A_CELL = 50, 250_000, 200


def search_to_the_end(problem: Hansen, options: SearchOptions, after: Ending | None = None) -> Ending:
    """Run a search, and if it tires, go on with those of the dearer tests that apply to its cost."""
    ending = search(problem, options, after)
    if ending.stop is not EarlyStop.GAVE_WAY or not problem.tires or problem.separates(ending.state):
        return ending
    problem, best = copy(problem), ending.state.best
    problem.takes_over, problem.tests = True, dict(problem.tests)
    with np.errstate(all="ignore"):
        if "tangent" in problem.tests and is_convex(problem.function, Ends(problem.lo, problem.hi)):
            problem.tests["tangent"] = _tangent_test_for(problem, best)
        elif "chain" in problem.tests and best.point is not None:
            problem.tests["chain"] = _chain_test_for(problem, best, options) or problem.tests["chain"]
    return search(problem, options, after=ending)


def _tangent_test_for(problem: Hansen, best: Incumbent) -> Test:
    """A convex cost lies above its tangents, and a local minimiser that is isolated is its only global one."""
    box, centre = Ends(problem.lo, problem.hi), midpoints(problem.lo, problem.hi)
    # The best point may lie on a kink or an edge, where it has no tangent.
    starts = [Incumbent(float(problem.upper_bounds(centre[None])[0]), centre), best if best.point is not None else None]
    found = [descend(problem.function, box, start, problem.upper_bounds, 0.0) for start in starts if start]
    points = np.array([found[0].point, found[-1].point])
    # Of two clusters, neither is taken to hold a minimiser unless Newton's step proves it.
    around, unique = certify(problem.curvature, Ends(points, points), box)
    only = Ends(*(end[unique.argmax()] for end in around)) if unique.any() else box
    return partial(_tangent_test, tangent_bound(problem.function, box, points), only, min(found, key=_value))


def _chain_test_for(problem: Hansen, best: Incumbent, options: SearchOptions) -> Test | None:
    chains = Chains(problem.function.outputs[0], problem.function.names, Ends(problem.lo, problem.hi))
    if len(chains.terms) < 2:
        return None
    most = min(_MOST_CELLS, options.max_memory * 2**20 / (16 * _BYTES_A_CELL))
    for _ in range(_LEVELS):
        if chains.size > most or out_of_time() or (chains.lower >= problem.goal(best) and chains.size > most / 100):
            break
        point = chains.refine(best.value)[None]
        start = Incumbent().or_better(point, problem.upper_bounds(point))
        if start.point is not None and chains.lower < problem.goal(best):
            best = min(best, problem.polish(start, Incumbent()), key=_value)
    return partial(_chain_test, chains, best)


def _value(best: Incumbent) -> float:
    return best.value


def _tangent_test(floor: float, only: Ends, found: Incumbent, problem: Hansen, batch: BoxBatch) -> None:
    batch.best, batch.lower = min(batch.best, found, key=_value), np.maximum(batch.lower, floor)
    batch.narrow(*only)


def _chain_test(chains: Chains, found: Incumbent, problem: Hansen, batch: BoxBatch) -> None:
    """The bound holds for the points as good as `found`, and is at most its value, so it holds for all."""
    batch.best, batch.lower = min(batch.best, found, key=_value), np.maximum(batch.lower, chains.lower)
    batch.narrow(*chains.narrow(batch.box))
