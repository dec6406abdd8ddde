"""A feasible set, in words."""

from intervals.present import (
    Document,
    certainty,
    clusters_below,
    counted,
    point_in_words,
    sentence,
    set_panels,
    set_section,
)
from intervals.results import Status
from robustfit.api.feasible import FeasibleSet
from robustfit.report.constraints import subject_to
from robustfit.report.outlying import as_proved, outlier_verdicts


def describe(result: FeasibleSet) -> Document:
    allowed = counted(result.outliers_allowed, "row")
    rows = f"all but {allowed}" if result.outliers_allowed else "every row"
    not_proved = ["Anything outside the searched bounds.", "That the model and the bound on the errors are right."]
    if result.status is Status.EMPTY:
        proved = finding = [f"Proved: no parameters within the bounds keep {rows} within the error."]
    else:
        clusters = clusters_below(len(result.clusters))
        cover = f"all parameters that keep {rows} within the error lie in {clusters}."
        used = len(result.table) - len(result.dropped) - len(result.unobserved)
        certain, doubtful = outlier_verdicts(result.outliers, used, "for all those parameters")
        if result.fewest and result.outliers_allowed:
            certain.insert(0, f"no parameters within the bounds leave fewer than {allowed} outside the error.")
        finding = [f"{certainty(result.status)} {cover}", *map(as_proved, certain), *doubtful]
        proved = [f"Within the bounds, {cover}", *map(sentence, certain)]
        not_proved += ["That every point of a cluster is feasible: only those of its inner boxes are.", *doubtful]
        if result.point is None:
            not_proved.append("That any feasible parameters exist.")
    finding, proved = ([*said, *subject_to(result.constraints, result.constraint_tol)] for said in (finding, proved))
    notes = result.table.notes_on(result.table.names)
    point = [] if result.point is None else [f"A feasible point, rounded: {point_in_words(result.point)}."]
    sections = [set_section(result, *point)]
    return Document("Feasible parameters", result.model, finding, sections, proved, not_proved, result.warnings, notes)


panels = set_panels
