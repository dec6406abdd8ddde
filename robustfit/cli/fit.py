"""`robustfit fit`."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from intervals._support import InputError
from robustfit.cli import arguments
from robustfit.cli.flags import (
    Bounds,
    Certificate,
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
    Seed,
    Start,
    WeightFlags,
    given,
)
from robustfit.cli.output import Delivery, OutputFlags


@dataclass(frozen=True)
class ProblemFlags:
    method: Annotated[
        str | None, Flag("mm (the default), ls, huber, tukey, arctan, gm, s, l1, minimax, lms or lts.", "NAME")
    ] = None
    start: Start = None
    bounds: Bounds = None
    fix: Fix = None
    per: Per = None
    experiment: Experiment = None
    noise: Annotated[
        list[str] | None,
        Flag("How the spread grows: constant, proportional, poisson, combined or power; or OUTPUT=KIND,...", "KIND"),
    ] = None
    derive: Annotated[list[str] | None, Flag("A quantity to report, such as 'half = log(2)/k'.", "NAME=EXPRESSION")] = (
        None
    )
    verify: Annotated[bool, Flag("Prove the global optimum, and its outliers.")] = False
    certificate: Certificate = None
    by: Annotated[str | None, Flag("Fit each group of this column on its own.", "COLUMN")] = None

    def keywords(self) -> dict[str, Any]:
        values = {name: arguments.assignments(getattr(self, name), f"--{name}") for name in ("start", "fix")}
        return given(
            **{
                **asdict(self),
                **values,
                "noise": arguments.noise(self.noise),
                "per": arguments.per(self.per),
                "bounds": arguments.bounds(self.bounds),
            }
        )


@dataclass(frozen=True)
class MethodFlags:
    h: Annotated[int | None, Flag("lts, lms: the number of rows kept, (n+p+1)/2 unless given.", "N")] = None
    kappa: Annotated[float | None, Flag("The tuning constant of the loss.", "X")] = None
    fraction: Annotated[float | None, Flag("Tune the loss so that this share of rows lies beyond kappa.", "X")] = None
    efficiency: Annotated[float | None, Flag("Tune the loss to this efficiency (0.95).", "X")] = None
    scale: Annotated[float | None, Flag("Hold the scale of the residuals at this value.", "X")] = None
    cutoff: Annotated[float | None, Flag("A row is an outlier above this |residual|/scale (2.5).", "X")] = None
    fdr: Annotated[float | None, Flag("Flag outliers at this false discovery rate instead.", "X")] = None
    solver: Annotated[
        str | None, Flag("lm, marquardt, gauss-newton, newton, gradient, cg, simplex or hybrid.", "NAME")
    ] = None
    max_iterations: Annotated[int | None, Flag("The solver's limit.", "N")] = None
    history: Annotated[bool, Flag("List the iterations.")] = False
    covariance: Annotated[
        str | None, Flag("corrected (the default) allows for leverage and few rows; asymptotic is R's.", "NAME")
    ] = None
    bootstrap: Annotated[int | None, Flag("Take standard errors from this many resamples.", "N")] = None
    interval: Annotated[str | None, Flag("Confidence intervals: wald (symmetric, the default) or profile.", "NAME")] = (
        None
    )
    ranges: Annotated[bool, Flag("With --verify: enclose each quantity over the whole confidence region.")] = False
    seed: Seed = None
    enclosure: Enclosure = None


def fit(
    data: Data,
    model: Model,
    problem: ProblemFlags,
    constraints: ConstraintFlags,
    weighting: WeightFlags,
    output: OutputFlags,
    *,
    out: Annotated[
        str | None, Flag("Save the rows with fitted value, residual, weight and kind, as CSV.", "FILE")
    ] = None,
    table: Annotated[str | None, Flag("With --by: save each group's estimates, as CSV.", "FILE")] = None,
    save: Annotated[str | None, Flag("Save the fit for `robustfit predict`, as JSON.", "FILE")] = None,
    tuning: MethodFlags,
    search: SearchFlags,
    files: FileFlags,
) -> None:
    """Fit a model to data, and find the outliers.

    Example: robustfit fit stars.csv "log.light ~ log.Te"
    """
    if "~" in data and "~" not in model and " " in data:
        raise InputError("The data come first and the model second: robustfit fit DATA MODEL.")
    if table is not None and problem.by is None:
        raise InputError("--table lists the groups of --by. Add --by, or use --json or --out for a single fit.")
    keywords = problem.keywords() | constraints.keywords() | given(**asdict(tuning)) | search.keywords()
    delivery = Delivery(output, [data, model], search.checkpoint, problem.certificate, save=save, out=out, table=table)

    import robustfit
    from robustfit.report.rows import beside_input, fit_rows

    model = arguments.model(model)
    rows = files.read(data, model)
    with delivery.progress() as progress:
        keywords |= weighting.keywords(rows) | given(progress=progress if problem.verify else None)
        result: Any = robustfit.fit(model, rows, **keywords)
    fits = [result] if problem.by is None else result.values()
    delivery.finish(
        result,
        _is_complete(result) if problem.by is None else result.complete,
        out=lambda: beside_input(rows, fit_rows(rows, fits)),
        table=lambda: _lines(result.records()),
    )


def _is_complete(fit: Any) -> bool:
    return bool(
        fit.converged and (fit.proof is None or (fit.proof.status != "incomplete" and not fit.proof.loose_ranges))
    )


def _lines(records: list[dict[str, Any]]) -> list[list[Any]]:
    return [list(records[0]), *(list(record.values()) for record in records)]
