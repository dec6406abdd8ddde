"""`robustfit minimize`."""

from typing import Annotated

from robustfit.cli import arguments
from robustfit.cli.flags import Bounds, Certificate, ConstraintFlags, Flag, SearchFlags, given
from robustfit.cli.output import Delivery, OutputFlags


def minimize(
    expression: Annotated[str, Flag("Such as 'x^4 - 4*x^2', or a file that holds it.", is_positional=True)],
    bounds: Bounds = None,
    no_all_minimizers: Annotated[bool, Flag("Stop as soon as the minimum's value is proved.")] = False,
    certificate: Certificate = None,
    *,
    rules: ConstraintFlags,
    output: OutputFlags,
    search: SearchFlags,
) -> None:
    """Prove the global minimum of an expression.

    Example: robustfit minimize "x^4 - 4*x^2" --bounds x=-10:10

    Or: robustfit minimize "x + y" --bounds -2:2 --constraints "x^2 + y^2 <= 1"
    """
    box = arguments.bounds(bounds)
    delivery = Delivery(output, [expression], search.checkpoint, certificate)

    import intervals

    text, keywords = (
        arguments.expression(expression),
        rules.keywords() | search.keywords() | given(certificate=certificate),
    )
    with delivery.progress() as progress:
        proof = intervals.minimize(text, box, all_minimizers=not no_all_minimizers, progress=progress, **keywords)
    delivery.finish(proof, proof.status != "incomplete", model=text)
