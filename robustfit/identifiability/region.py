"""The joint confidence region, enclosed with a guarantee. Unlike a profile, this finds its far-off pieces too."""

from dataclasses import replace

from scipy import special

from intervals._support import InputError
from intervals.results import Status
from intervals.search import SearchOptions
from robustfit.identifiability.results import Practice, Region
from robustfit.problem import Problem
from robustfit.verified.feasibility import Feasibility
from robustfit.verified.forms import CurvedRows
from robustfit.verified.sublevel import sublevel_set


def with_region(
    practice: Practice, problem: Problem, rank: int, absolute_sigma: bool, options: SearchOptions
) -> Practice:
    """Add the region, within the problem's finite bounds, for `rank` independent parameters."""
    if problem.noise.correlated:
        refusal = "The confidence region is enclosed only for independent errors. Give one sigma for each row."
        return replace(practice, warnings=(*practice.warnings, refusal))
    if absolute_sigma:
        level = practice.rss + float(special.chdtri(rank, 1 - practice.level))
    else:
        dof = practice.n - rank
        level = practice.rss + practice.variance * rank * float(special.fdtri(rank, dof, practice.level))
    try:
        problem.model.check_box(problem.parameters.ranges)
    except InputError as error:
        refusal = f"The confidence region was not enclosed. {str(error).splitlines()[0]}"
        return replace(practice, warnings=(*practice.warnings, refusal))
    rows = CurvedRows(problem.model.enclosures(), problem.noise.enclosed_factors())
    found = sublevel_set(
        rows, problem.model.names, problem.parameters.box, level, options, Feasibility.of(problem.parameters)
    )
    warnings = list(found.warnings)
    if found.status is Status.PROVED and len(found.clusters) > 1:
        warnings.append(
            f"The confidence region is enclosed in {len(found.clusters)} separate pieces. "
            "The profile intervals describe only the piece around the fit."
        )
    region = Region(found.status, level, found.clusters, found.search_box, found.boxes, found.seconds)
    return replace(practice, region=region, warnings=(*practice.warnings, *warnings))
