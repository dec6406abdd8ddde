"""The twins that `identify` found, in words and plots."""

from collections.abc import Sequence
from typing import NamedTuple

from intervals.present import (
    Listing,
    Panel,
    Section,
    box_in_words,
    boxes_listing,
    cluster_panels,
    counted,
    effort,
    point_in_words,
)
from robustfit.identifiability.results import Identification, Twins


class TwinsInWords(NamedTuple):
    """What the twins add to each part of the document."""

    finding: Sequence[str] = ()
    sections: Sequence[Section] = ()
    proved: Sequence[str] = ()
    not_proved: Sequence[str] = ()


def twins_in_words(result: Identification) -> TwinsInWords:
    if (twins := result.twins) is None:
        return TwinsInWords()
    words = TwinsInWords(
        [_twins_finding(twins)], [Section("Twins: other values with the same outputs", _twins_blocks(twins))]
    )
    if twins.continuum:
        return words
    return words._replace(
        proved=[f"Within {box_in_words(twins.search_box)}, every twin lies in one of the listed clusters."],
        not_proved=[f"That twins agree in more than what was compared: {twins.compared}."],
    )


def twins_panels(result: Identification) -> list[Panel]:
    if (twins := result.twins) is None or twins.continuum:
        return []
    return cluster_panels([twin.box for twin in twins.minimizers], twins.search_box, "Values with the same outputs")


def _twins_finding(twins: Twins) -> str:
    if twins.continuum:
        return f"A continuum of other values, of dimension {twins.dimension}, gives the same outputs."
    if twins.none_exists:
        return "Proved: within the bounds there is no twin, that is, no other values give the same outputs."
    if twins.status == "incomplete":
        return "The search for twins is incomplete: twins may lie in any of the clusters below."
    if not twins.others:
        return "Any twin lies in the cluster around the reference point, which could not be proved to hold only one."
    return (
        f"Within the bounds, the search found {counted(len(twins.others), 'twin')}: other values whose outputs it "
        "could not tell from the reference point's. It is proved that no twin lies outside the listed clusters."
    )


def _twins_blocks(twins: Twins) -> list[str | Listing]:
    blocks: list[str | Listing] = [f"Reference point: {point_in_words(twins.at)}.", f"Compared: {twins.compared}."]
    if twins.continuum or not twins.minimizers:
        return blocks
    other = "undecided" if twins.status == "incomplete" else "twin"
    remarks = [
        ", ".join(["the reference" if twin.is_reference else other, *["unique"] * twin.unique])
        for twin in twins.minimizers
    ]
    clusters = boxes_listing([twin.box for twin in twins.minimizers], "cluster", remarks)
    return [*blocks, clusters, effort(twins.boxes, twins.seconds)]
