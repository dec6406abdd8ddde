"""Branch and bound itself: test a batch of boxes, set the finished ones aside, split the rest, and repeat."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from intervals._support import Floats, out_of_time
from intervals.arithmetic.rounding import require_rounding_to_nearest
from intervals.search.engine.boxes import BoxBatch, Boxes, Incumbent, Mark, joined, no_boxes
from intervals.search.engine.pool import Pool
from intervals.search.engine.problem import Branching, SearchProblem


class Assignment(NamedTuple):
    """A bundle of boxes to explore, examining no more than `quota`, while `others` wait elsewhere."""

    boxes: Boxes
    best: Incumbent
    quota: int
    others: int


class Explored(NamedTuple):
    """What became of a bundle: each solution in it is now in a waiting or a finished box."""

    waiting: Boxes
    finished: Boxes
    best: Incumbent
    examined: int
    discarded: Counter[str]
    leaves: list[Floats]


def explore(problem: SearchProblem, task: Assignment) -> Explored:
    """Work through a bundle, depth first, until it is done, or its quota or the time is spent."""
    require_rounding_to_nearest()
    pool, best, examined = Pool(problem.large_batch), task.best, 0
    pool.add(task.boxes)
    finished: list[Boxes] = []
    discarded: Counter[str] = Counter()
    leaves: list[Floats] = []
    # Poles and overflow are routine here, and each test deals with the infinities and NaNs that they leave.
    with np.errstate(all="ignore"):
        while pool.size and examined < task.quota and not out_of_time():
            boxes = pool.take(min(problem.large_batch, task.quota - examined), newest_first=True)
            batch = BoxBatch(boxes, best, leaves if problem.recording else None)
            examined += len(batch)
            for name, test in problem.tests.items():
                if before := len(batch):
                    test(problem, batch)
                    discarded[name] += before - len(batch)
            if len(batch):
                branching, done = _branch(problem, batch, task.others + pool.size, task.quota - examined)
                examined += branching.examined
                pool.add(branching.pieces)
                finished.append(done)
            best = batch.best
    nothing = [no_boxes(len(problem.lo))]
    return Explored(joined(pool.blocks() or nothing), joined(finished or nothing), best, examined, discarded, leaves)


def _branch(problem: SearchProblem, batch: BoxBatch, others: int, allowed: int) -> tuple[Branching, Boxes]:
    """Return the pieces of the unfinished boxes, and the finished boxes."""
    done = problem.finished(batch) & (batch.mark != Mark.REOPENED)
    unfinished = np.flatnonzero(~done)
    # A small batch costs as much as a full one, so a few boxes are each cut several times at once.
    cuts = max(1, (max(0, problem.small_batch - others) // max(1, len(unfinished))).bit_length())
    branching = problem.branch(batch, unfinished, cuts, allowed)
    done[unfinished[branching.whole]] = True
    batch.mark[unfinished[branching.whole]] = Mark.STUCK
    batch.record(done)
    return branching, batch.boxes.select(done)
