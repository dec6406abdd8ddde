"""`minimize`: read the question, choose its search, and say what the user should know of the answer."""

import os
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from intervals._jit import finishes_compiling
from intervals._support import InputError, time_limit, with_help_of
from intervals.expression.arguments import Formula, Posed, pose
from intervals.expression.constraints import read_tolerance
from intervals.results import Proof, Status
from intervals.search.certificates.archive import recording
from intervals.search.certificates.of_minima import claim_of, with_certificate
from intervals.search.engine.interrupts import Interrupts
from intervals.search.engine.loop import Ending
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.state import EarlyStop
from intervals.search.problems.by_parts import PartByPart
from intervals.search.problems.hansen import BLUNT, Hansen
from intervals.search.problems.minimisation import conclude
from intervals.search.problems.second_wind import search_to_the_end
from intervals.typing import Constraints, OpenBounds, SearchKeywords


@finishes_compiling
@with_help_of(SearchKeywords)
def minimize(
    f: Formula,
    bounds: OpenBounds | None = None,
    *,
    constraints: Constraints | None = None,
    constraint_tol: float | None = 0.0,
    all_minimizers: bool = True,
    certificate: str | os.PathLike[str] | None = None,
    **options: Unpack[SearchKeywords],
) -> Proof:
    """Enclose the global minimum of `f` over a box, and every point that attains it.

    Args:
        f: Text such as "x^4 - 4*x^2", or a function of the variables that uses only operators and numpy.
        bounds: {name: (lo, hi)}, one pair for all variables, or a pair for each in turn. None is an open end.
        constraints: Text such as "x^2 + y^2 <= 1; x*y = 0.1", a function whose values must be at most 0, or a list.
        constraint_tol: By how much each constraint may be missed. The proof is then about that wider problem.
        all_minimizers: If False, stop as soon as the minimum's value is proved. The clusters still hold every
            minimiser, but may be wide.
        certificate: A file to write, from which `robustfit.check` confirms the proof.
    """
    settings, posed = SearchOptions.from_keywords(options), pose(f, bounds, constraints, open_ends=True)
    if len(posed.outputs) != 1:
        raise InputError(
            f"A cost is one number, but this function has {len(posed.outputs)} outputs. Add them up; "
            "in text, end a line with an operator to continue it."
        )
    if not isinstance(all_minimizers, bool | np.bool_):
        raise InputError(f"all_minimizers must be True or False, not {all_minimizers!r}.")
    build = partial(_problem, constraint_tol=read_tolerance(constraint_tol), all_minimizers=bool(all_minimizers))
    if certificate is not None:
        settings, claim = recording(settings, certificate), claim_of(f, posed, read_tolerance(constraint_tol))
    problem = build(posed, settings)
    problem.separable, parts = certificate is None, PartByPart(problem, settings, build, _conclude)
    with time_limit(settings.max_seconds), Interrupts(on_terminate=settings.checkpoint is not None):
        ending = None if parts.begun else search_to_the_end(problem, settings)
        if ending is None or (ending.stop is EarlyStop.GAVE_WAY and problem.separates(ending.state)):
            proof = parts.solve(ending)
        else:
            proof = _conclude(problem, ending)
    proof = replace(proof, warnings=(*proof.warnings, *_remarks(problem, proof)))
    if certificate is None:
        return proof
    assert ending is not None, "A search that keeps its leaves never goes part by part."
    return with_certificate(proof, certificate, claim, problem, ending)


def _conclude(problem: Hansen, ending: Ending) -> Proof:
    no_point = problem.stated_constraints and ending.state.best.point is None
    no_floor = problem.resolution.is_open and ending.state.history[-1].lower == -np.inf
    if ending.stop is EarlyStop.GAVE_WAY or (ending.stop is EarlyStop.STUCK and (no_point or no_floor)):
        # The verdict names the cause, which is seldom the pole that the loop suspects.
        ending = ending._replace(stop=EarlyStop.STUCK, warnings=ending.warnings[:-1])
    return conclude(problem, problem.function.names, ending)


def _problem(posed: Posed, options: SearchOptions, constraint_tol: float, all_minimizers: bool) -> Hansen:
    if options.recording:
        from intervals.search.certificates.witnessed import witnessed_search

        problem = witnessed_search(posed, options, constraint_tol)
    elif posed.constraints:
        from intervals.search.problems.constrained import ConstrainedMinimum

        problem = ConstrainedMinimum(posed, options, constraint_tol)
    else:
        problem = Hansen(posed, options)
        problem.tires = not problem.resolution.is_open
    problem.all_minimizers = all_minimizers
    return problem


def _remarks(problem: Hansen, proof: Proof) -> list[str]:
    remarks = []
    if proof.status is Status.PROVED and proof.tolerance > BLUNT * (height := problem.height(proof.minimum[1])):
        remarks.append(
            f"The tolerance, {proof.tolerance:.3g}, separates next to nothing: over much of the search box the cost is "
            f"at most {height:.3g} above its minimum. Lower rtol and atol, take a large constant out of the cost, or "
            "rescale it."
        )
    if problem.resolution.is_open and any(np.isinf([*each.box.values()]).any() for each in proof.minimizers):
        if proof.status is Status.PROVED:
            remark = (
                "A cluster reaches an open end, so the cost may approach its least value there without attaining it."
            )
        elif proof.minimum[1] - proof.minimum[0] <= proof.tolerance:
            remark = "The minimisers may go on toward an open end. Give finite bounds, or set all_minimizers=False."
        else:
            remark = "The cost could not be bounded toward an open end. Unless it falls there, give finite bounds."
        remarks.append(remark)
    return remarks
