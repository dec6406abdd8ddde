"""`robustfit pave`."""

from typing import Annotated

from robustfit.cli import arguments
from robustfit.cli.flags import Bounds, ConstraintFlags, Flag, SearchFlags
from robustfit.cli.output import Delivery, OutputFlags


def pave(
    expression: Annotated[str, Flag("One expression, several with ; between, or a file.", is_positional=True)],
    target: Annotated[list[str], Flag("The range of all the expressions, or of each in turn.", "LO:HI,...")],
    bounds: Bounds = None,
    *,
    rules: ConstraintFlags,
    output: OutputFlags,
    search: SearchFlags,
) -> None:
    """Enclose the set on which expressions lie in a target.

    Example: robustfit pave "x^2 + y^2" --target 1:2 --bounds -3:3
    """
    box, targets = arguments.bounds(bounds), arguments.ranges(target, "--target")
    delivery = Delivery(output, [expression], search.checkpoint)

    import intervals

    text, keywords = arguments.expression(expression), rules.keywords() | search.keywords()
    with delivery.progress() as progress:
        paving = intervals.pave(text, targets[0] if len(targets) == 1 else targets, box, progress=progress, **keywords)
    delivery.finish(paving, paving.status != "incomplete", model=text)
