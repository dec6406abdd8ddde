"""`solve` for many groups at once. A batch finds their estimates, and each group's ordinary `Fit` does the rest."""

import contextlib
from collections.abc import Sequence

import numpy as np

from intervals._support import InputError, Ints, out_of_time
from robustfit.api.group_fit import GroupFit, Plan
from robustfit.api.solving import concluded
from robustfit.api.task import Task
from robustfit.api.weighing import noise_fit, pilot_of, under
from robustfit.estimators.results import Estimate
from robustfit.groups.local_fits import BATCHED_METHODS
from robustfit.groups.plates import MOST_ROWS, Plate
from robustfit.groups.splitting import places_among
from robustfit.solvers.solution import Settings

# The groups of about so many rows are fitted together, which bounds the memory and the time past a deadline.
_ROWS_AT_ONCE = 16_000


def suits_a_plate(plan: Plan) -> bool:
    options = plan.options.estimation
    return (
        options.method in BATCHED_METHODS
        and options.fraction is None
        and options.settings == Settings()
        and (options.scale is None or options.method == "mm")
        and not plan.specification.constraints
    )


def fit_plate(plan: Plan, whole: Task, groups: Sequence[Ints]) -> dict[int, GroupFit]:
    """Return the fits of those groups, by their numbers, that need no lone fit. `whole` is the task on all of them."""
    places = places_among(whole.problem.model.rows, groups)
    short = [number for number, own in enumerate(places) if len(own) <= MOST_ROWS]
    plate, fits = Plate(whole.problem, dict(enumerate(places))), {}
    for part in np.array_split(np.array(short, int), 1 + sum(len(places[n]) for n in short) // _ROWS_AT_ONCE):
        tasks = {}
        for number in part.tolist() if not out_of_time() else ():
            with contextlib.suppress(InputError):  # the lone fit will report it
                task = plan.task(groups[number]).centred()
                if task.centring is None and task.problem.n == len(places[number]) and plate.admits(task.problem):
                    tasks[number] = task
        with np.errstate(all="ignore"):
            solved = _solved(plate, tasks) if tasks else {}
        for number, own in solved.items():
            with contextlib.suppress(InputError):
                fits[number] = GroupFit(plan, groups[number], concluded(*own))
    return fits


def _solved(plate: Plate, tasks: dict[int, Task]) -> dict[int, tuple[Task, Estimate]]:
    first = next(iter(tasks.values()))
    options, problems = first.options.estimation, {number: task.working for number, task in tasks.items()}
    if turns := {number: own for number, task in tasks.items() if (own := noise_fit(task)) is not None}:
        pilots = {n: (under(tasks[n], weighing), found) for n, (weighing, found) in plate.weighings(turns).items()}
        if options == pilot_of(first):
            return pilots
        tasks = {number: task for number, (task, _) in pilots.items()}
        problems = {number: task.working.starting_at(found.params) for number, (task, found) in pilots.items()}
    ratios = {number: task.noise_ratios for number, task in tasks.items() if task.noise_ratios is not None}
    return {number: (tasks[number], found) for number, found in plate.estimates(problems, options, ratios).items()}
