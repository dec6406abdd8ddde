"""A model from the catalogue, written out as its equation."""

from intervals.expression import named, substitute, to_text
from intervals.present import Section
from robustfit.api.fit_result import Fit
from robustfit.models.catalogue.model import CatalogueModel
from robustfit.models.graph_model import column_key

_LONGEST = 1000


def written_out(fit: Fit) -> list[Section]:
    model = fit._task.problem.model
    if not isinstance(model := getattr(model, "base", model), CatalogueModel):
        return []
    columns = {column_key(name): named(name) for name in model.predictors}
    text = to_text(substitute([model.equation.prediction], columns)[0], _LONGEST)
    lines = [f"{model.response_name} = {text}"] if len(text) <= _LONGEST else []
    for entry in {call.entry.name: call.entry for call in model.calls}.values():
        lines.append(f"{entry.usage} is {entry.formula}. {entry.summary}")
    return [Section("The model, written out", lines, detail=True)]
