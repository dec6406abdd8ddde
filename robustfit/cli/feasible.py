"""`robustfit feasible`."""

from dataclasses import dataclass
from typing import Annotated

from robustfit.cli import arguments
from robustfit.cli.flags import (
    Bounds,
    ConstraintFlags,
    Data,
    Enclosure,
    Experiment,
    FileFlags,
    Fix,
    Flag,
    Model,
    Per,
    SearchFlags,
    given,
)
from robustfit.cli.output import Delivery, OutputFlags


@dataclass(frozen=True)
class ErrorFlags:
    error: Annotated[str, Flag("The largest error of a good row: a number, or a column.", "X")]
    outliers: Annotated[str, Flag("How many rows may exceed it (0), or auto for the fewest.", "N|auto")] = "0"
    bounds: Bounds = None
    fix: Fix = None
    per: Per = None
    experiment: Experiment = None
    enclosure: Enclosure = None


def feasible(
    data: Data,
    model: Model,
    problem: ErrorFlags,
    constraints: ConstraintFlags,
    output: OutputFlags,
    *,
    out: Annotated[str | None, Flag("Save the rows, each with whether it is an outlier, as CSV.", "FILE")] = None,
    search: SearchFlags,
    files: FileFlags,
) -> None:
    """Enclose all parameters that keep the errors within a bound.

    Example: robustfit feasible decay.csv "y ~ a*exp(-k*t)" --bounds 0:10 --error 0.05 --outliers auto
    """
    keywords = given(
        bounds=arguments.bounds(problem.bounds),
        fix=arguments.assignments(problem.fix, "--fix"),
        per=arguments.per(problem.per),
        experiment=problem.experiment,
        outliers=int(problem.outliers) if problem.outliers.isdecimal() else problem.outliers,
        enclosure=problem.enclosure,
    )
    keywords |= constraints.keywords()
    delivery = Delivery(output, [data, model], search.checkpoint, out=out)

    import robustfit
    from robustfit.report.rows import beside_input, verdict_rows

    model = arguments.model(model)
    rows = files.read(data, model)
    error = arguments.column_or_number(problem.error, rows)
    with delivery.progress() as progress:
        result = robustfit.feasible(model, rows, error=error, progress=progress, **keywords, **search.keywords())
    delivery.finish(result, result.status != "incomplete", out=lambda: beside_input(rows, verdict_rows(result)))
