"""`by=`: one fit for each group of rows. A group that fails stops no other."""

import itertools
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from intervals._support import Floats, InputError, Ints, out_of_time, seconds_left, time_limit
from intervals.search import Interrupts
from robustfit.api.fit_result import Fit
from robustfit.api.group_fit import BatchedFit, GroupFit, Outcome, Plan, SharedAnswers, with_plan
from robustfit.api.group_results import GroupedFits
from robustfit.api.plates import fit_plate, suits_a_plate
from robustfit.api.task import Task
from robustfit.costs import Method
from robustfit.estimators.results import Options
from robustfit.groups.pilots import fit_together
from robustfit.groups.splitting import places_among, split
from robustfit.groups.twins import Labelling
from robustfit.models.graph_model import GraphModel
from robustfit.models.interruption import interruptible

# Up to this many groups, each gets the full search for a start that a fit of its own would.
_FEW = 24
# The reference for twins is one of so many leading groups.
_CANDIDATES = 5
_TASKS_PER_THREAD = 4
# A proof may take so many times its even share of the time that is left, since others may need less than theirs.
_SHARES = 2
_TOO_LATE = "The time ran out before it. Raise max_seconds."


def fit_groups(plan: Plan, by: Any, proving: bool) -> GroupedFits:
    """Fit each group of the column `by`. When `proving`, every group is solved on its own."""
    if not isinstance(by, str):
        raise InputError(f"by must be the name of one column, not {by!r}. For several, join them into one column.")
    search = dict(plan.options.search)
    if "checkpoint" in search:
        raise InputError("A checkpoint holds one search, and by= makes one for each group. Leave out one of the two.")
    if (scheduler := search.pop("scheduler", None)) is not None:
        search.pop("progress", None)  # a callback of this process cannot be sent to a worker
    table = plan.specification.table
    by = table.resolve(by)
    plan = Plan(replace(plan.specification, by=by), replace(plan.options, search=search), plan.solve)
    labels, groups, notes = split(table, by)
    _check_shared_input(plan, groups)
    batched = not proving and (_is_plain_least_squares(plan) or suits_a_plate(plan))
    if scheduler is not None:
        outcomes = _on_cluster(plan, groups, batched, scheduler)
    else:
        outcomes = _prove_all(plan, groups) if proving else _fit_all(plan, groups, batched)
    if all(isinstance(outcome, str) for outcome in outcomes):
        raise InputError(f"No group of '{by}' could be fitted. For {labels[0]!r}: {outcomes[0]}")
    with np.errstate(all="ignore"), interruptible():
        _label_alike(plan, outcomes)
    return GroupedFits(plan, by, dict(zip(labels, outcomes, strict=True)), notes)


def _check_shared_input(plan: Plan, groups: list[Ints]) -> None:
    """Raise a fault of the model or the arguments once, rather than reporting it for every group."""
    errors = set()
    for rows in groups[:: 1 + len(groups) // _FEW]:
        try:
            plan.task(rows)
        except InputError as error:
            errors.add(str(error))
        else:
            return
    try:
        plan.task(np.concatenate(groups))
    except InputError as error:
        if errors == {str(error)}:
            raise


def _is_plain_least_squares(plan: Plan) -> bool:
    options = plan.options
    plain = Options(Method.LS, cutoff=options.estimation.cutoff, seed=options.estimation.seed)
    return (
        not (plan.specification.constraints or plan.specification.noise)
        and options.estimation == plain
        and options.fdr is None
        and options.bootstrap is None
    )


def _fit_one(plan: Plan, rows: Ints, first: bool = False) -> Outcome:
    """The first group is fitted whatever the time, so that there is a result."""
    if out_of_time() and not first:
        return _TOO_LATE
    try:
        return GroupFit(plan, rows, plan.solve(plan.task(rows)))
    except InputError as error:
        return str(error)
    except Exception as error:  # a user's function may raise anything, and must not cost the other groups
        return f"{type(error).__name__}: {error}"


def _prove_all(plan: Plan, groups: list[Ints]) -> list[Outcome]:
    """Ctrl-C ends the whole run, and not just one group's search. The groups done so far are kept."""
    outcomes: list[Outcome] = []
    with Interrupts(on_terminate=False) as interrupts:
        for done, rows in enumerate(groups):
            with time_limit(_SHARES * seconds_left() / (len(groups) - done + _SHARES - 1)):
                outcomes.append(
                    "The run was interrupted before it." if interrupts.seen else _fit_one(plan, rows, not done)
                )
    return outcomes


def _fit_all(plan: Plan, groups: list[Ints], batched: bool) -> list[Outcome]:
    done: Mapping[int, Outcome] = {}
    if batched and len(groups) > _FEW:
        try:
            task = plan.task(np.concatenate(groups))
        except InputError:
            # Some group holds a row that cannot be used. Halving finds it, and keeps the others in batches.
            half = len(groups) // 2
            return _fit_all(plan, groups[:half], batched) + _fit_all(plan, groups[half:], batched)
        if isinstance(task.problem.model, GraphModel) and not task.problem.noise.correlated:
            if _is_plain_least_squares(plan):
                done = _fit_together(plan, task, groups)
            elif task.problem.design is None:
                done = fit_plate(plan, task, groups)
    return [done[number] if number in done else _fit_one(plan, rows, not number) for number, rows in enumerate(groups)]


def _fit_together(plan: Plan, task: Task, groups: list[Ints]) -> dict[int, Outcome]:
    model = task.problem.model
    outcomes: dict[int, Outcome] = {}

    def fit_pilot(number: int) -> Floats | None:
        outcomes[number] = fit = _fit_one(plan, groups[number])
        return None if isinstance(fit, str) else np.array([fit.params[name] for name in model.names])

    for minima, members in fit_together(task.problem, places_among(model.rows, groups), fit_pilot):
        shared = SharedAnswers(task, minima)
        outcomes |= {number: BatchedFit(plan, groups[number], shared, member) for number, member in members.items()}
    return outcomes


def _on_cluster(plan: Plan, groups: list[Ints], batched: bool, scheduler: Any) -> list[Outcome]:
    from intervals.search import connected, spread

    with connected(scheduler) as client:
        size = -(-len(groups) // (_TASKS_PER_THREAD * sum(client.nthreads().values())))
        end = time.time() + seconds_left()
        parts = [(groups[first : first + size], batched, end) for first in range(0, len(groups), size)]
        return [with_plan(one, plan) for outcomes in spread(client, _fit_until, plan, parts) for one in outcomes]


def _fit_until(plan: Plan, groups: list[Ints], batched: bool, end: float) -> list[Outcome]:
    """A task may wait in a queue, so its deadline is a time of day, which machines share."""
    with time_limit(end - time.time()):
        return [with_plan(outcome, None) for outcome in _fit_all(plan, groups, batched)]


def _label_alike(plan: Plan, outcomes: list[Outcome]) -> None:
    """Replace each fit whose parameters are another twin than those of the reference."""
    fits = {place: fit for place, fit in enumerate(outcomes) if not isinstance(fit, str)}
    if len(fits) < 2 or (reference := _reference(list(itertools.islice(fits.values(), _CANDIDATES)))) is None:
        return
    problem, names = reference._task.working, reference._task.names
    free = problem.parameters.is_free
    fits = {place: fit for place, fit in fits.items() if fit._row[0] == names}
    points = np.array([fit._row[1] for fit in fits.values()])[:, free]
    labelling = Labelling(problem, reference._estimate.params, np.array([*reference.stderr.values()])[free], points)
    for place, fit in itertools.compress(fits.items(), labelling.mislabelled(points)):
        found = labelling.relabelled(fit._task.working, fit._estimate)
        if found is not None and _is_proved(fit, found.params):
            outcomes[place] = GroupFit(plan, fit._scope, Fit(fit._task, found, fit.proof))


def _reference(fits: list[GroupFit]) -> Fit | None:
    """Return the first fit whose errors are below its values, or else that comes nearest to it."""
    if fits[0]._task.problem.design is not None:
        return None

    def vagueness(fit: Fit) -> float:
        errors, values = np.array([*fit.stderr.values()]), np.array([*fit.params.values()])
        return float(np.max(errors / np.abs(values), where=errors > 0, initial=1))

    # Without errors, parameters are not separated, and twins lie all along a valley.
    sound = [fit for fit in fits if fit.converged and np.isfinite([*fit.stderr.values()]).all()]
    return min(sound, key=vagueness, default=None)


def _is_proved(fit: Fit, params: Floats) -> bool:
    """A proof says that the parameters lie in one of its clusters."""
    return fit.proof is None or any(
        all(lo <= value <= hi for value, (lo, hi) in zip(params, cluster.box.values(), strict=True))
        for cluster in fit.proof.minimizers
    )
