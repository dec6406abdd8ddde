"""`robustfit roots`."""

from typing import Annotated

from robustfit.cli import arguments
from robustfit.cli.flags import Bounds, Flag, SearchFlags
from robustfit.cli.output import Delivery, OutputFlags


def roots(
    equations: Annotated[
        str, Flag("Equations, or expressions that must be 0, with ; between; or a file.", is_positional=True)
    ],
    bounds: Bounds = None,
    *,
    output: OutputFlags,
    search: SearchFlags,
) -> None:
    """Enclose every solution of a system of equations.

    Example: robustfit roots "x^2 + y^2 = 1; y = x^3" --bounds -2:2
    """
    box = arguments.bounds(bounds)
    delivery = Delivery(output, [equations], search.checkpoint)

    import intervals

    text = arguments.expression(equations)
    with delivery.progress() as progress:
        found = intervals.roots(text, box, progress=progress, **search.keywords())
    delivery.finish(found, found.status != "incomplete", model=text)
