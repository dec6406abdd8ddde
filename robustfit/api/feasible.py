"""`rf.feasible`: all parameters that keep a model's errors within given bounds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Unpack

import numpy as np

from intervals._jit import finishes_compiling
from intervals._support import Ends, FrozenDict, InputError, overtime, time_limit, with_help_of
from intervals.results import SearchResult, SetResult, Status
from intervals.search import Boxes, Ending, Incumbent, SearchOptions, search, set_fields
from intervals.typing import Constraints, Enclosure, SearchKeywords
from robustfit.problem import Binding, Specification, bind
from robustfit.problem.checks import whole_number
from robustfit.tables import Table
from robustfit.typing import Bounds, Data, Model, PerRow, Values
from robustfit.verified.bounded_errors import BoundedErrors
from robustfit.verified.feasibility import Feasibility
from robustfit.verified.forms import CurvedRows
from robustfit.verified.outliers import ProvedOutliers, proved_outliers


@with_help_of(SetResult, SearchResult)
@dataclass(frozen=True, eq=False, kw_only=True)
class FeasibleSet(SetResult):
    """The parameters that leave at most `outliers_allowed` of the `n` rows outside their error bounds.

    Attributes:
        point: Parameters that are proved to be among them, or None if none are known.
        fewest: Whether `outliers="auto"` proved that every smaller count leaves no parameters.
        outliers: The rows that are outside their bounds at all of them, `proved`, or perhaps at some, `undecided`.
        dropped: The rows that were left out for a missing value. Rows are 0-based positions in the data as given.
        unobserved: The rows that only give a dose or an input, or that EVID or MDV marks.
        model: The model's text.
        table: The data.
        constraints: Those that the parameters meet as well, each within `constraint_tol`.
    """

    outliers_allowed: int
    fewest: bool
    outliers: ProvedOutliers
    point: FrozenDict[str, float] | None
    n: int
    dropped: tuple[int, ...]
    unobserved: tuple[int, ...] = ()
    model: str
    table: Table = field(repr=False)
    constraints: tuple[str, ...] = ()
    constraint_tol: float = 0.0

    _view = "robustfit.report.feasible"

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON, in which rows are numbered from 1."""
        return self._document(
            model=self.model,
            constraints=self.constraints,
            constraint_tol=self.constraint_tol,
            n=self.n,
            outliers_allowed=self.outliers_allowed,
            clusters=self.clusters,
            inner_volume=self.inner_volume,
            outer_volume=self.outer_volume,
            point=self.point,
            outliers=self.outliers.to_dict(),
            dropped=[row + 1 for row in self.dropped],
            unobserved=[row + 1 for row in self.unobserved],
        )


@finishes_compiling
@with_help_of(SearchKeywords)
def feasible(
    model: Model,
    data: Data | None = None,
    bounds: Bounds | None = None,
    error: PerRow | None = None,
    outliers: int | Literal["auto"] = 0,
    fix: Values | None = None,
    *,
    x: Any = None,
    y: PerRow | None = None,
    per: Mapping[str, str] | None = None,
    experiment: str | None = None,
    constraints: Constraints | None = None,
    constraint_tol: float | None = None,
    enclosure: Enclosure | None = None,
    **options: Unpack[SearchKeywords],
) -> FeasibleSet:
    """Enclose all parameters at which the model is within `error` of the data, but for some rows.

    Args:
        model: A formula, differential equations, a file that holds either, or a Python function f(x, a, b).
        data: A path, a data frame, or a mapping of names to columns.
        bounds: Finite bounds, as {name: (lo, hi)} or one pair for all parameters.
        error: The largest |response - model| of a good row: a number, a column's name or an array.
        outliers: How many rows may exceed it, or "auto" for the least number that leaves any parameters.
        fix: {name: value} for parameters that are held.
        x: For a function, its first argument: an array, or the name of a column of the data.
        y: For a function, the response, likewise.
        per: {parameter: column} for parameters that take a value in each group of that column, as `Vm[state]` does.
        experiment: For differential equations, the column whose values are separate runs, each with its own doses.
        constraints: What the parameters must meet, such as "ka >= ke" or "a + b = 1; a >= 0".
        constraint_tol: Let each constraint be missed by this much (0).
        enclosure: How differential equations are enclosed: "auto", "muller" or "taylor".
    """
    settings = SearchOptions.from_keywords(options)
    with time_limit(settings.max_seconds):
        specification = Specification.of(
            model,
            data,
            x,
            y,
            bounds=bounds,
            fix=fix,
            error=error,
            per=per,
            constraints=constraints,
            constraint_tol=constraint_tol,
            experiment=experiment,
        )
        if error is None:
            raise InputError("Give the largest error of a good row, as in error=0.005, or the column that holds it.")
        return _feasible(bind(specification), outliers, enclosure or "auto", settings)


def _feasible(binding: Binding, outliers: int | str, enclosure: str, settings: SearchOptions) -> FeasibleSet:
    model, parameters, errors = binding.problem.model, binding.parameters, binding.noise.limits
    assert errors is not None
    parameters.require_finite("The search for a feasible set")
    model.check_box(parameters.ranges)
    rows = CurvedRows(model.enclosures(enclosure))

    problem = BoundedErrors(
        rows, errors, _read_allowed(outliers, rows.count), parameters.box, settings, Feasibility.of(parameters)
    )
    ending = search(problem, settings)
    best = ending.state.best
    boxes = problem.marked(ending.remaining(), best)
    status, remarks = _verdict(problem, ending, boxes, best)
    point = best.point if best.value <= problem.limit(best) else None
    with np.errstate(all="ignore"), overtime(0.2):
        judged = proved_outliers(rows, Ends(boxes.lo, boxes.hi), (errors, errors), model.rows)
    if len(judged.proved) >= problem.limit(best):
        # Those rows use up the allowance, so at a feasible point no other row is outside its bound.
        judged = ProvedOutliers(judged.proved, ())
    return FeasibleSet(
        **{**set_fields(problem, parameters.free, ending, boxes, [*binding.warnings, *remarks]), "status": status},
        outliers_allowed=int(problem.limit(best)),
        fewest=outliers == "auto" and status is Status.PROVED,
        outliers=judged,
        point=None if point is None else FrozenDict(zip(parameters.free, point.tolist(), strict=True)),
        constraints=parameters.stated[0],
        constraint_tol=parameters.stated[1],
        n=rows.count,
        dropped=tuple(binding.dropped.tolist()),
        unobserved=tuple(binding.unobserved.rows.tolist()),
        model=binding.specification.text,
        table=binding.specification.table,
    )


def _read_allowed(outliers: Any, n: int) -> int | None:
    if isinstance(outliers, str):
        if outliers != "auto":
            raise InputError(f"outliers must be a count or 'auto', not {outliers!r}.")
        return None
    if (count := whole_number(outliers, "outliers", 0)) >= n:
        raise InputError(f"outliers = {count} would excuse all {n} rows, so any parameters would do. Allow fewer.")
    return count


def _verdict(problem: BoundedErrors, ending: Ending, boxes: Boxes, best: Incumbent) -> tuple[Status, list[str]]:
    limit, relax = int(problem.limit(best)), "Raise the error, widen the bounds, or check the model."
    rows = f"all but {limit} of the rows" if limit else "every row"
    if not boxes.size and problem.feasibility is not None:
        return Status.EMPTY, [
            f"No parameters within the bounds meet the constraints and keep {rows} within the error. Loosen the "
            f"constraints, or allow more outliers. Or: {relax[0].lower()}{relax[1:]}"
        ]
    if not boxes.size:
        return Status.EMPTY, [
            f"No parameters within the bounds keep {rows} within the error. Allow more outliers "
            f"(outliers='auto' finds how many). Or: {relax[0].lower()}{relax[1:]}"
        ]
    if (least := int(max(boxes.lower.min(), 0))) < problem.goal(best):
        return Status.INCOMPLETE, [f"The least number of outliers is only proved to be from {least} to {limit}."]
    if ending.stop:
        return Status.INCOMPLETE, []
    if limit == problem.rows.count:
        return Status.PROVED, [f"No parameters within the bounds bring even one row within the error. {relax}"]
    if best.value > limit:
        return Status.INCOMPLETE, [
            "No point was proved to be feasible, and the set was not proved empty: if it exists, it is very thin. "
            f"Raise the error a little, {'set constraint_tol, ' * (problem.feasibility is not None)}or lower xtol."
        ]
    return Status.PROVED, []
