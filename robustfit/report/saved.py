"""A saved fit in words."""

from intervals.present import Document, Listing, Panel, Section, figure
from robustfit.api.saving.results import SavedFit, SavedGroups

_LISTED = 200


def describe(result: SavedFit | SavedGroups) -> Document:
    if isinstance(result, SavedGroups):
        rows = [
            [str(label), str(fit.n), ", ".join(f"{name} = {figure(value, 6)}" for name, value in fit.params.items())]
            for label, fit in list(result.items())[:_LISTED]
        ]
        groups = Listing([result.by, "rows", "estimates"], rows, (0, 2), total=len(result))
        finding = f"Each {result.by} was fitted on its own, by the method {result.method}."
        warnings = [f"{result.by} {label}: Not fitted. {reason}" for label, reason in result.failures.items()]
        warnings += [f"{result.by} {label}: {text}" for label, fit in result.items() for text in fit.warnings]
        return Document("Saved fits", result.model, [finding], [Section("Groups", [groups])], warnings=warnings)
    rows = [
        [name, figure(value, 7), "fixed" if name in result.fixed else figure(result.stderr[name], 4)]
        for name, value in list(result.params.items())[:_LISTED]
    ]
    sections = [Section("Parameters", [Listing(["name", "estimate", "std. error"], rows, total=len(result.params))])]
    if rows := [[name, figure(own["value"], 7), figure(own["stderr"], 4)] for name, own in result.derived.items()]:
        sections.append(Section("Derived quantities", [Listing(["name", "estimate", "std. error"], rows)]))
    extent, categories = result._curve.extent, result._curve.model.levels
    ranges = ", ".join(
        f"{name} from {figure(extent.least[name].min(), 6)} to {figure(extent.largest[name].max(), 6)}"
        for name in result.predictors
        if name not in categories
    )
    finding = f"It was fitted by the method {result.method} to {result.n:,} rows{f', with {ranges}' * bool(ranges)}."
    return Document("Saved fit", result.model, [finding], sections, warnings=result.warnings)


def panels(result: SavedFit | SavedGroups) -> list[Panel]:
    return []
