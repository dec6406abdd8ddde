"""The twins that `identify` found, in words and plots."""

from collections.abc import Sequence
from dataclasses import replace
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
    figure,
    listed,
    point_in_words,
    verb,
)
from intervals.results import Status
from robustfit.identifiability.results import Identification
from robustfit.identifiability.twin_results import RealTwin, RealTwins, Twins

_TWINS_SHOWN = 5
_GO_ON = "To let the search go on for a proof, give a large max_boxes (--max-boxes) or a checkpoint."


class TwinsInWords(NamedTuple):
    """What the twins add to each part of the document."""

    finding: Sequence[str] = ()
    sections: Sequence[Section] = ()
    proved: Sequence[str] = ()
    not_proved: Sequence[str] = ()


def twins_in_words(result: Identification) -> TwinsInWords:
    twins, real = result.twins, result.real_twins
    blurred = twins is not None and real is not None and _is_blurred(twins, real)
    # That there is only one solution has been said already.
    real = real if real is not None and (real.others or real.complex) else None
    if (either := twins or real) is None:
        return TwinsInWords()
    blocks: list[str | Listing] = [f"Reference point: {point_in_words(either.at)}."]
    finding, proved, not_proved = list[str](), list[str](), list[str]()
    if either.held:
        blocks.append(f"Held at {verb(len(either.held), 'its value', 'their values')} there: {listed(either.held)}.")
    if real is not None:
        blocks += _real_blocks(real)
        not_proved.append("That algebra's list of twins is whole: it comes from the same kind of random test.")
    if twins is not None:
        finding += _search_finding(twins, blurred)
        blocks += _search_blocks(twins, blurred)
        proved, not_proved = _proved(twins), [*not_proved, *_not_proved(twins)]
    if real is not None and (twins is None or twins.status is Status.INCOMPLETE or blurred):
        finding.append(_real_finding(real))
    elif real is not None and (outside := len(real.others) - len(real.in_range)):
        finding.append(f"Algebra finds {counted(outside, 'real twin')} out of range.")
    return TwinsInWords(finding, [Section("Twins: other values with the same outputs", blocks)], proved, not_proved)


def _is_blurred(twins: Twins, real: RealTwins) -> bool:
    """Whether a finished search has left wide clusters, whose number is not that of the twins."""
    wide = twins.status is Status.PROVED and not all(twin.unique for twin in twins.minimizers)
    return wide and len(twins.others) != len(real.in_range)


def twins_panels(result: Identification) -> list[Panel]:
    if (twins := result.twins) is None or (twins.continuum and not twins.boxes and not twins.others):
        return []
    # Only the first few pairs of unknowns are drawn, so those in which the twins differ go first.
    first, names = twins.minimizers[0].box, [name for name in twins.search_box if name not in twins.held]
    names.sort(key=lambda name: all(_overlap(twin.box[name], first[name]) for twin in twins.others))
    frame = {name: twins.search_box[name] for name in names}
    return cluster_panels([twin.box for twin in twins.minimizers], frame, "Values with the same outputs")


def _overlap(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]


def _holding(held: Sequence[str]) -> str:
    return f"With {listed(held)} held at the reference's {verb(len(held), 'value', 'values')}"


def _real_finding(real: RealTwins) -> str:
    start = f"{_holding(real.held)}, algebra" if real.held else "Algebra"
    if not real.others:
        return f"{start} finds that the reference point is the only real solution: its twins are complex."
    count, inside = len(real.others), len(real.in_range)
    where = f", {inside or 'none'} of them in range" if count > 1 else ", which is out of range"
    return f"{start} finds {counted(count, 'real twin')} of the reference point{where * (inside < count)}."


def _real_blocks(real: RealTwins) -> list[str | Listing]:
    complex_ones = f"{counted(real.complex, 'complex twin')}"
    if not real.others:
        return [f"By algebra, it has {complex_ones} and no real one."]
    shown = real.others[:_TWINS_SHOWN]
    differing = [name for name, value in real.at.items() if any(twin.values[name] != value for twin in real.others)]
    rows = [[name, figure(real.at[name]), *(figure(twin.values[name]) for twin in shown)] for name in differing]
    if len(real.in_range) < len(real.others):
        rows.append(["range", "", *map(_range_in_words, shown)])
    blocks: list[str | Listing] = [
        f"By algebra, it has {counted(len(real.others), 'real twin')}{f' and {complex_ones}' * bool(real.complex)}"
        f"{'. The unknowns that are not shown keep their values' * (len(differing) < len(real.at))}:",
        Listing(["parameter", "reference", *(f"twin {place}" for place in range(1, len(shown) + 1))], rows),
    ]
    if more := len(real.others) - len(shown):
        blocks.append(f"The other {more:,} {verb(more, 'is', 'are')} in real_twins.")
    return blocks


def _range_in_words(twin: RealTwin) -> str:
    return "inside" if twin.in_range else "infeasible" if twin.within_bounds else "out of bounds"


def _search_finding(twins: Twins, blurred: bool) -> list[str]:
    if not twins.continuum:
        return [_within_bounds(twins, "Within the bounds", blurred)]
    continuum = f"A continuum of other values, of dimension {twins.dimension}, gives the same outputs."
    if twins.status is Status.INCOMPLETE and not twins.boxes:
        return [continuum]
    return [continuum, _within_bounds(twins, f"{_holding(twins.held)}, and within the bounds", blurred)]


def _within_bounds(twins: Twins, where: str, blurred: bool) -> str:
    found = counted(len(twins.others), "twin")
    if twins.none_exists:
        return "Proved: within the bounds there is no twin, that is, no other values give the same outputs."
    if twins.status is Status.COUNTED:
        go_on = f" {_GO_ON}" * bool(twins.boxes or twins.continuum)
        what = f"{found}: other values with the same outputs" if twins.others else "only the reference point"
        return f"{where}, algebra finds {what}. That is very likely all, but it is no proof.{go_on}"
    if twins.status is Status.INCOMPLETE:
        if not twins.boxes:
            return "Twins were not searched for."
        start = f"{where}, the" if twins.continuum else "The"
        return f"{start} search for twins is incomplete: twins may lie in any of the clusters below."
    if twins.others and blurred:
        return (
            f"{where}, it is proved that every twin lies in one of {len(twins.minimizers):,} clusters, but not which "
            "of them hold one."
        )
    if twins.others:
        return (
            f"{where}, the search found {found}: other values whose outputs it could not tell from the reference "
            f"point's. It is proved that no {'such ' * twins.continuum}twin lies outside the listed clusters."
        )
    if twins.minimizers[0].unique:
        return f"{where}, it is proved that only the reference point gives these outputs."
    start = f"{where}, any" if twins.continuum else "Any"
    return f"{start} twin lies in the cluster around the reference point, which could not be proved to hold only one."


def _search_blocks(twins: Twins, blurred: bool) -> list[str | Listing]:
    if not twins.minimizers or not (twins.boxes or twins.others):
        return []
    other = "undecided" if twins.status is Status.INCOMPLETE or blurred else "twin"
    remarks = [
        ", ".join(["the reference" if twin.is_reference else other, *["unique"] * twin.unique])
        for twin in twins.minimizers
    ]
    boxes = [{name: ends for name, ends in twin.box.items() if name not in twins.held} for twin in twins.minimizers]
    spent = [effort(twins.boxes, twins.seconds) + " It was then ended early." * (twins.status is Status.COUNTED)]
    # Counted clusters repeat the table of real twins.
    clusters = replace(boxes_listing(boxes, "cluster", remarks), brief=twins.status is Status.COUNTED)
    return [f"Compared: {twins.compared}.", clusters, *spent] if twins.boxes else [clusters]


def _proved(twins: Twins) -> list[str]:
    if twins.status is Status.COUNTED:
        unique = any(twin.unique for twin in twins.minimizers)
        return ["A cluster that is marked unique holds at most one twin."] * unique
    if not twins.boxes:
        return []
    return [f"Within {box_in_words(twins.search_box)}, every twin lies in one of the listed clusters."]


def _not_proved(twins: Twins) -> list[str]:
    if twins.status is Status.COUNTED:
        doubts = ["That no other twin lies within the bounds."]
    else:
        doubts = [f"That twins agree in more than what was compared: {twins.compared}."] * bool(twins.boxes)
    return doubts + [f"Anything about twins with other values of {listed(twins.held)}."] * bool(twins.held)
