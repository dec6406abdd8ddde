"""The one search loop: hand out bundles of boxes, merge what comes back, and keep to the budgets.

Outcomes are merged in the order in which their tasks were handed out, so the course of a search does not depend on
which worker finishes first. A bundle stays on the books until its outcome is merged, so no box can be lost.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from intervals._support import clock, overtime, seconds_left, time_limit
from intervals.arithmetic.rounding import require_rounding_to_nearest
from intervals.results import Progress
from intervals.search.engine.boxes import Boxes, Mark, joined, no_boxes
from intervals.search.engine.checkpoint import Checkpoint
from intervals.search.engine.exploring import Assignment, Explored
from intervals.search.engine.interrupts import Interrupts
from intervals.search.engine.leaves import bytes_in
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.pool import Pool
from intervals.search.engine.problem import SearchProblem
from intervals.search.engine.state import EarlyStop, State
from intervals.search.engine.workers import Pending, Workers, workers_for

# Reporting needs a few copies of the boxes at once, so the boxes themselves get only a share of the memory cap.
_DEPTH_FIRST_SHARE, _STOP_SHARE = 1 / 16, 1 / 6
_POLL_SECONDS = 0.1
# Joining, saving and reporting the boxes takes about this long for each of their sides, and cannot be cut short.
_REPORTING_SECONDS = 2e-7


class Ending(NamedTuple):
    """The state in which a search ended, why if it was early, and what the user should know."""

    state: State
    stop: EarlyStop | None
    warnings: list[str]
    last_box: float  # the count of examined boxes at which the budget ends

    def remaining(self) -> Boxes:
        """Return all boxes that may hold a solution."""
        return joined([*self.state.finished, *self.state.waiting])


def search(problem: SearchProblem, options: SearchOptions, after: Ending | None = None) -> Ending:
    """Run a search, from its checkpoint if it has one, until it is complete or out of budget.

    If each test keeps every solution in its boxes, then every solution is in `remaining()`, however the search ends.

    A search that comes `after` another goes on with its counters and with the rest of its budget of boxes. The caller
    puts both, and its reading of the result, under one `time_limit`.
    """
    require_rounding_to_nearest()
    checkpoint = Checkpoint(problem, options)
    with (
        np.errstate(all="ignore"),
        time_limit(options.max_seconds),
        workers_for(problem, options) as workers,
        Interrupts(on_terminate=options.checkpoint is not None) as interrupts,
    ):
        run = _Run(problem, options, checkpoint.resume() or _first_state(problem, after), workers)
        interrupted = after is not None and after.stop is EarlyStop.INTERRUPTED
        run.last_box = after.last_box if after else run.last_box
        while not (stop := EarlyStop.INTERRUPTED if interrupted or interrupts.seen else run.exhausted()) and run.step():
            if checkpoint.due():
                checkpoint.save(run.snapshot())
        state = run.snapshot(final=True)
        checkpoint.save(state)
    resume = "" if options.checkpoint is None else ", and it resumes from its checkpoint"
    remarks = [f"The search stopped {stop.value}{resume}."] if stop else []
    return Ending(state, stop, [*checkpoint.warnings, *remarks], run.last_box)


def _first_state(problem: SearchProblem, after: Ending | None) -> State:
    if after and problem.takes_over:
        return after.state
    with overtime(0.5):
        boxes, best = problem.start()
    spent = (after.state.examined, after.state.seconds) if after else (0, 0.0)
    return State([boxes], [no_boxes(len(problem.lo))], best, *spent)


class _Run:
    """The books of one run."""

    def __init__(self, problem: SearchProblem, options: SearchOptions, state: State, workers: Workers) -> None:
        self.problem, self.options, self.state, self.workers = problem, options, state, workers
        self.started, self.earlier_seconds = clock(), state.seconds
        self.last_box = state.examined + (options.max_boxes or math.inf)
        self.capacity = options.max_memory * 2**20 / (16 * len(problem.lo) + 17)
        self.pool = Pool(max(problem.small_batch, problem.large_batch // 4))
        while state.waiting:
            self.pool.add(state.waiting.pop())
        self.leaf_bytes = bytes_in(state.leaves)
        self.in_flight: deque[tuple[Assignment, Pending]] = deque()
        self.give_up_at = self.finished_lower = self.stuck_lower = math.inf
        self._restock(joined(state.finished))

    def step(self) -> bool:
        """Hand out tasks and merge the oldest outcome. Return False once the search is complete."""
        while self.pool.size and len(self.in_flight) < self.workers.window and (task := self._next_task()):
            self.in_flight.append((task, self.workers.submit(task)))
        if self.in_flight and (outcome := self.in_flight[0][1](_POLL_SECONDS)):
            self.in_flight.popleft()
            self._merge(outcome)
        self._reopen()
        self._report()
        return self.waiting() > 0

    def exhausted(self) -> EarlyStop | None:
        """Return the budget that is spent, if boxes still wait."""
        self._reopen()
        hopeless = self.state.examined >= self.give_up_at and self.stuck_lower < self.problem.goal(self.state.best)
        held = self.waiting() + self.finished_count
        spent = {
            EarlyStop.BOXES: self.state.examined + 1 > self.last_box,
            EarlyStop.SECONDS: seconds_left() <= _REPORTING_SECONDS * held * len(self.problem.lo),
            EarlyStop.MEMORY: held > _STOP_SHARE * self.capacity,
            EarlyStop.LEAVES: self.leaf_bytes > self.options.max_memory * 2**19,
            EarlyStop.STUCK: hopeless,
            EarlyStop.GAVE_WAY: self.problem.gives_way(self.state),
        }
        return next((stop for stop in spent if spent[stop]), None) if self.waiting() else None

    def waiting(self) -> int:
        return self.pool.size + sum(task.boxes.size for task, _ in self.in_flight)

    def snapshot(self, final: bool = False) -> State:
        """Return the state, with every box that is in flight counted as waiting."""
        self.state.waiting = [*self.pool.blocks(), *(task.boxes for task, _ in self.in_flight)]
        if final:
            self._report(always=True)
        return self.state

    def _next_task(self) -> Assignment | None:
        problem, waiting = self.problem, self.waiting()
        allowed = self.last_box - self.state.examined - sum(task.quota for task, _ in self.in_flight)
        size = min(
            max(waiting // self.workers.window, problem.large_batch // 4, 4 * problem.small_batch), problem.large_batch
        )
        held = waiting + self.finished_count
        if crowded := held > _DEPTH_FIRST_SHARE * self.capacity:
            # Going depth first leaves a bundle behind at each level, so bundles must shrink with the room that is left.
            room = _STOP_SHARE * self.capacity - held
            size = min(size, max(16, int(room / (8 * len(problem.lo) * self.workers.window))))
        if allowed < 1 or (self.in_flight and self.pool.size < size):
            return None
        boxes = self.pool.take(int(min(size, allowed)), newest_first=crowded)
        quota = int(min(boxes.size * self.workers.depth * problem.depth, allowed))
        return Assignment(boxes, self.state.best, quota, waiting - boxes.size)

    def _merge(self, outcome: Explored) -> None:
        state = self.state
        looks = self._looks()
        state.examined += outcome.examined
        state.discarded.update(outcome.discarded)
        state.leaves += outcome.leaves
        self.leaf_bytes += bytes_in(outcome.leaves)
        if outcome.best.value < state.best.value:
            state.best = self.problem.polish(outcome.best, state.best)
        if self._looks() > looks:
            state.best = self.problem.look_around(state.best, 2 ** self._looks())
        self.pool.add(outcome.waiting)
        if outcome.finished.size:
            self._set_aside(outcome.finished)

    def _looks(self) -> int:
        """Count the times to look around so far: each after four times the boxes of the last, with twice the effort."""
        return (int(self.state.examined / self.problem.first_look).bit_length() + 1) // 2

    def _set_aside(self, boxes: Boxes) -> None:
        self.state.finished.append(boxes)
        self.revised = False
        self.finished_count += boxes.size
        self.finished_lower = min(self.finished_lower, boxes.lower.min(initial=math.inf))
        self.stuck_lower = min(self.stuck_lower, boxes.lower[boxes.mark == Mark.STUCK].min(initial=math.inf))
        if self.stuck_lower < self.problem.goal(self.state.best):
            self.give_up_at = min(self.give_up_at, 2 * self.state.examined + self.problem.patience)

    def _restock(self, finished: Boxes) -> None:
        self.state.finished = []
        self.finished_count, self.finished_lower, self.stuck_lower = 0, math.inf, math.inf
        self._set_aside(finished)

    def _reopen(self) -> None:
        """When no box waits, let the problem take back finished boxes that no longer satisfy it."""
        if self.waiting() or self.revised:
            return
        finished, again = self.problem.revise(joined(self.state.finished), self.state.best)
        again &= finished.mark != Mark.STUCK
        reopened = finished.select(again)
        reopened.mark[:] = Mark.REOPENED
        self.pool.add(reopened)
        self._restock(finished.select(~again))
        self.revised = not reopened.size

    def _report(self, always: bool = False) -> None:
        state = self.state
        state.seconds = self.earlier_seconds + clock() - self.started
        recorded = always or not state.history or state.examined > 1.03 * state.history[-1].boxes
        if not recorded and self.options.progress is None:
            return
        lower = upper = math.nan
        if self.problem.minimises:
            flying = (task.boxes.lower.min() for task, _ in self.in_flight)
            lower, upper = (
                float(min(self.pool.lower(), self.finished_lower, state.best.value, *flying)),
                state.best.value,
            )
        progress = Progress(state.examined, self.waiting(), lower, upper, state.seconds)
        if recorded:
            state.history.append(progress)
        if self.options.progress is not None:
            self.options.progress(progress)
