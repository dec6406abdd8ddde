"""`robustfit simulate`."""

from dataclasses import asdict, dataclass
from typing import Annotated

from robustfit.cli import arguments
from robustfit.cli.flags import Bounds, FileFlags, Fix, Flag, given
from robustfit.cli.output import Delivery, OutputFlags


@dataclass(frozen=True)
class IntegrationFlags:
    method: Annotated[str | None, Flag("auto (the default), muller or taylor.", "NAME")] = None
    sensitivities: Annotated[bool, Flag("Also enclose derivatives by the parameters.")] = False
    excess: Annotated[float | None, Flag("auto: the share by which a width may exceed the true one (0.2).", "X")] = None
    max_boxes: Annotated[float | None, Flag("auto: stop splitting after this many boxes.", "N")] = None
    max_seconds: Annotated[float | None, Flag("Stop after this long, with valid enclosures (300).", "SECONDS")] = None


def simulate(
    model: Annotated[str, Flag("Differential equations, or a file that holds them.", is_positional=True)],
    times: Annotated[list[str], Flag("Times, each a number or FIRST:LAST:STEP.", "T,...")],
    bounds: Bounds = None,
    fix: Fix = None,
    *,
    data: Annotated[str | None, Flag("The rows of one run, with its doses and inputs.", "FILE")] = None,
    integration: IntegrationFlags,
    output: OutputFlags,
    out: Annotated[str | None, Flag("Save the enclosures, a row for each time, as CSV.", "FILE")] = None,
) -> None:
    """Enclose the solutions of differential equations.

    Example: robustfit simulate "x' = -k*x; x(0) = 1" --times 1,5,15 --bounds k=0.2:0.3
    """
    keywords = given(bounds=arguments.bounds(bounds), fix=arguments.assignments(fix, "--fix"), **asdict(integration))
    wanted = arguments.times(times)
    delivery = Delivery(output, [data, model], out=out)

    import robustfit
    from intervals.present import trajectory_lines

    model = arguments.model(model)
    rows = None if data is None else FileFlags().read(data, model)
    result = robustfit.simulate(model, times=wanted, data=rows, **keywords)
    delivery.finish(result, result.status != "incomplete", out=lambda: trajectory_lines(result))
