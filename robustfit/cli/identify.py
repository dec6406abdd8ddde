"""`robustfit identify`."""

from dataclasses import dataclass
from typing import Annotated, Any

from intervals._support import InputError
from robustfit.cli import arguments
from robustfit.cli.flags import (
    Bounds,
    ConstraintFlags,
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
class QuestionFlags:
    data: Annotated[str | None, Flag("A table, or -. It adds profile-likelihood intervals.", "FILE")] = None
    bounds: Bounds = None
    at: Annotated[list[str] | None, Flag("The point whose twins are sought.", "a=VALUE,...")] = None
    fix: Fix = None
    per: Per = None
    experiment: Experiment = None
    start: Start = None
    inputs: Annotated[list[str] | None, Flag("Without data: the names that are predictors.", "NAME,...")] = None
    unknown_inputs: Annotated[list[str] | None, Flag("Those of the inputs u(t) that are not known.", "NAME,...")] = None
    derive: Annotated[list[str] | None, Flag("A quantity to judge too, as 'half = log(2)/k'.", "NAME=EXPRESSION")] = (
        None
    )
    level: Annotated[float | None, Flag("The confidence of the intervals (0.95).", "X")] = None
    seed: Seed = None

    def keywords(self) -> dict[str, Any]:
        values = {name: arguments.assignments(getattr(self, name), f"--{name}") for name in ("at", "fix", "start")}
        inputs = arguments.items(self.inputs) or None
        return given(
            **values,
            bounds=arguments.bounds(self.bounds),
            per=arguments.per(self.per),
            experiment=self.experiment,
            inputs=inputs,
            unknown_inputs=arguments.items(self.unknown_inputs) or None,
            derive=self.derive,
            level=self.level,
            seed=self.seed,
        )


def identify(
    model: Model,
    question: QuestionFlags,
    constraints: ConstraintFlags,
    weighting: WeightFlags,
    output: OutputFlags,
    search: SearchFlags,
    files: FileFlags,
) -> None:
    """Ask whether a model's parameters can be known.

    Example: robustfit identify "y ~ a*b*x"
    """
    if question.data is None and files != FileFlags():
        raise InputError("The flags that describe a file need one. Add --data FILE.")
    keywords = question.keywords() | constraints.keywords() | search.keywords()
    delivery = Delivery(output, [question.data, model], search.checkpoint)

    import robustfit

    model = arguments.model(model)
    rows = None if question.data is None else files.read(question.data, model)
    with delivery.progress() as progress:
        result = robustfit.identify(model, rows, progress=progress, **keywords, **weighting.keywords(rows))
    delivery.finish(result, result.complete)
