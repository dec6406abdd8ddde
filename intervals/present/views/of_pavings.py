"""A set that is enclosed from inside and from outside, in words and plots."""

from intervals.present.document import Document, Listing, Section
from intervals.present.figures import Panel
from intervals.present.views.drawing import paving_panels
from intervals.present.views.phrases import (
    boxes_listing,
    certainty,
    clusters_below,
    constraints_in_words,
    enclosure,
    searched,
)
from intervals.results import Paving, SetResult, Status


def describe(result: Paving) -> Document:
    point = "point within the bounds"
    if result.constraints:
        point += f", subject to {constraints_in_words(result.constraints, result.constraint_tol)},"
    claim = f"every {point} that is mapped into the target lies in"
    finding = [f"{certainty(result.status)} {claim} {clusters_below(len(result.clusters))}."]
    if result.status is Status.EMPTY:
        finding = [f"Proved: no {point} is mapped into the target."]
    elif not len(result.inner):
        finding.append("No box is proved to lie inside the set, so it may be empty.")
    return Document("Paving", "", finding, [set_section(result)], warnings=result.warnings)


def set_section(result: SetResult, *remarks: str) -> Section:
    blocks: list[str | Listing] = []
    if result.clusters:
        blocks.append(boxes_listing(result.clusters, "cluster"))
        blocks.append(f"Its volume lies in {enclosure((result.inner_volume, result.outer_volume))}.")
    return Section("The set", [*blocks, *remarks, searched(result)])


def set_panels(result: SetResult) -> list[Panel]:
    inner, boundary = ((boxes.lo, boxes.hi) for boxes in (result.inner, result.boundary))
    return paving_panels(list(result.search_box), inner, boundary, result.clusters)


panels = set_panels
