"""From a checked task to its fit, with or without a proof."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from intervals._support import Floats, InputError, seconds_left, time_limit
from robustfit.api.fit_result import Fit
from robustfit.api.task import Task
from robustfit.api.weighing import is_weighed, pilot_of, reweighed, weighed
from robustfit.estimators.methods import estimate
from robustfit.estimators.results import Estimate
from robustfit.problem import Problem
from robustfit.solvers.judgement import tidy_signs
from robustfit.solvers.solution import Settings

if TYPE_CHECKING:
    from intervals.search import Ending
    from robustfit.api.certifying import Certifier
    from robustfit.verified.proving import Prover

# Of a proof's time, the outputs' scales may take this share.
_SHARE_FOR_SCALES = 0.3
# A refusal waits no longer than this for the fit about which it suggests bounds.
_SECONDS_FOR_A_BOX = 20.0
_NOT_FOR_RANGES = ("certificate", "checkpoint", "disable", "progress")
_ONE_SCALE = (
    "This checkpoint was begun with one scale for all outputs, and the proof keeps to it. To give each output its own, "
    "start again with another checkpoint."
)
_UNSETTLED = (
    "The proved fit gives the rows other scales than those that the proof held fixed, so its outliers may be wrong. "
    "Run it again with this fit as the start{}."
)


def solve(task: Task) -> Fit:
    task, options = task.centred(), task.options.estimation
    if not is_weighed(task):
        found = estimate(task.working, options)
    else:
        task, found = weighed(task)
        if options != pilot_of(task):
            # A named solver, or a history, is about the way from the user's own start.
            own_way = options.settings != Settings()
            found = estimate(task.working if own_way else task.working.starting_at(found.params), options)
    return concluded(task, found)


def concluded(task: Task, found: Estimate) -> Fit:
    return Fit(task, _with_tidy_signs(task.working, found))


def solve_and_prove(task: Task) -> Fit:
    fit = _proved_fit(task)
    if not task.options.ranges:
        return fit
    from robustfit.api.ranging import with_ranges

    search = {name: value for name, value in task.options.search.items() if name not in _NOT_FOR_RANGES}
    return with_ranges(fit, _prover(replace(fit._task, options=replace(task.options, search=search))))


def _proved_fit(task: Task) -> Fit:
    from intervals.search import another_problem
    from robustfit.verified.suggestions import UnboundedError, first_box

    if "certificate" in task.options.search:
        from robustfit.api.certifying import require_formula

        require_formula(task.problem.model)
    try:
        prover = _prover(task)
    except UnboundedError as error:
        with time_limit(_SECONDS_FOR_A_BOX):
            plain = estimate(task.problem, task.options.estimation)
        raise InputError(f"{error} {first_box(task.problem, _with_tidy_signs(task.problem, plain))}") from None
    if not is_weighed(task):
        return _proved(task, prover)[2]()
    with time_limit(_SHARE_FOR_SCALES * seconds_left()):
        scaled, pilot = weighed(task)
    try:
        return _proved_with_ratios(scaled, pilot.params)
    except InputError as error:
        if scaled.weighing is not None or str(error) != str(another_problem(task.options.search.get("checkpoint"))):
            raise
    return _proved(replace(task, warnings=(*task.warnings, _ONE_SCALE)), prover)[2]()


def _prover(task: Task, start: Floats | None = None) -> Prover:
    from intervals.search import SearchOptions, recording
    from robustfit.verified.proving import Prover

    search = dict(task.options.search)
    enclosure, path = search.pop("enclosure", "auto"), search.pop("certificate", None)
    options = SearchOptions.from_keywords(search)
    problem = task.working if start is None else task.working.starting_at(start)
    return Prover(problem, options if path is None else recording(options, path), enclosure)


def _proved(task: Task, prover: Prover, after: Ending | None = None) -> tuple[Fit, Ending, Callable[[], Fit]]:
    """Return the fit, how its search ended, and what writes any certificate and returns the fit as that claims it."""
    certifier = _certifier(task)
    found, searched = prover.prove(task.options.estimation, after)
    unproved = Fit(task, found)
    proof = searched.with_outliers(cutoffs := unproved._verdicts.row_cutoffs, unproved.rows)
    fit = Fit(task, found, proof)

    def final() -> Fit:
        return fit if certifier is None else Fit(task, found, certifier.written(proof, searched, found.cost, cutoffs))

    return fit, searched.ending, final


def _certifier(task: Task) -> Certifier | None:
    if (path := task.options.search.get("certificate")) is None:
        return None
    from robustfit.api.certifying import Certifier

    return Certifier(task, path)


def _proved_with_ratios(task: Task, start: Floats) -> Fit:
    """If the search refutes the fit that gave the ratios, they are estimated again, and the proof is repeated.

    All the repeats share one budget of boxes.
    """
    has_checkpoint, ending = "checkpoint" in task.options.search, None
    for _ in range(1 if has_checkpoint else 3):
        fit, ending, final = _proved(task, _prover(task, start), ending)
        if (revised := reweighed(task, fit._estimate)) is None:
            return final()
        if fit.proof is None or fit.proof.status != "proved":
            break
        task, start = revised
    warning = _UNSETTLED.format(", and another checkpoint" * has_checkpoint)
    return replace(final(), _task=replace(fit._task, warnings=(*task.warnings, warning)))


def _with_tidy_signs(problem: Problem, found: Estimate) -> Estimate:
    signs, refit = tidy_signs(problem, found.params), found.reweighted
    refit = None if refit is None else replace(refit, params=refit.params * signs)
    return replace(found, params=found.params * signs, reweighted=refit)
