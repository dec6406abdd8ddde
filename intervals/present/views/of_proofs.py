"""What a search for a minimum proved, in words."""

import math
from typing import Any

from intervals.arithmetic import format_up
from intervals.present.document import Document, Section
from intervals.present.figures import Panel
from intervals.present.views.drawing import cover_panels, gap_panel
from intervals.present.views.phrases import (
    box_in_words,
    boxes_listing,
    clusters_below,
    constraints_in_words,
    enclosure,
    figure,
    point_in_words,
    searched,
    verb,
)
from intervals.results import Cluster, Proof, Status

_NOT_UNIQUE = "That a cluster which is not marked unique holds exactly one minimiser: it may hold several, or none."


def describe(proof: Proof) -> Document:
    proved, not_proved = minimum_claims(proof, "the expression")
    sections = [minimisers_section(proof)]
    return Document("Global minimum", "", minimum_finding(proof), sections, proved, not_proved, proof.warnings)


def panels(proof: Proof) -> list[Panel]:
    clusters = [cluster.box for cluster in proof.minimizers]
    return [*cover_panels(proof.search_box, proof.cover, clusters, "minimisers"), gap_panel(proof.history)]


def minimum_finding(proof: Proof) -> list[str]:
    if not proof.constraints:
        return _finding(proof)
    if proof.status is Status.EMPTY:
        rules = constraints_in_words(proof.constraints, proof.constraint_tol)
        return [
            f"There is no minimum. Proved: no point within the bounds, at which the cost is defined, meets {rules}."
        ]
    return [*_finding(proof), f"This is subject to {constraints_in_words(proof.constraints, proof.constraint_tol)}."]


def _finding(proof: Proof) -> list[str]:
    if proof.status is Status.EMPTY:
        return [f"There is no minimum: it is proved that the cost is defined nowhere for {_domain(proof)}."]
    clusters = clusters_below(len(proof.minimizers))
    if proof.status is Status.INCOMPLETE:
        return [
            f"The proof is incomplete. It is still certain that the global minimum lies in {enclosure(proof.minimum)}, "
            f"and that every point which attains it lies in {clusters}."
        ]
    low, high = proof.minimum
    value = f" is about {figure(high, 7)}: it" if high - low <= 1e-5 * abs(high) and low < high else ""
    return [
        f"Proved: the global minimum{value} lies in {enclosure(proof.minimum)}.",
        f"Every point that attains it lies in {clusters}.",
        *_on_attaining(proof),
    ]


def tie_count(proof: Proof) -> int:
    """Count the clusters that tie: 0 unless several are shown to attain the minimum."""
    count = sum(cluster.attains for cluster in proof.minimizers)
    return count if count > 1 and proof.status is Status.PROVED else 0


def _on_attaining(proof: Proof) -> list[str]:
    if not proof.all_minimizers:
        return ["The search stopped there, without narrowing down the minimisers."]
    if len(proof.minimizers) < 2 or not (others := sum(not cluster.attains for cluster in proof.minimizers)):
        return []
    return [
        f"{others:,} of them could not be ruled out, but {verb(others, 'is', 'are')} not shown to attain it, as "
        "happens at a pole or a jump."
    ]


def minimisers_section(proof: Proof) -> Section:
    extent = searched(proof)
    if proof.status is not Status.EMPTY:
        extent += f" Its tolerance for the minimum was {format_up(proof.tolerance, 2)}."
    if not proof.minimizers:
        return Section("Search", [extent])
    remarks = [_remark(cluster, proof) for cluster in proof.minimizers]
    blocks: list[Any] = [boxes_listing([cluster.box for cluster in proof.minimizers], "cluster", remarks)]
    if any(cluster.unique for cluster in proof.minimizers):
        blocks.append("A unique cluster is proved to hold exactly one local minimiser.")
    if proof.point is not None and not all(cluster.unique for cluster in proof.minimizers):
        blocks.append(f"Best point found: {point_in_words(proof.point)}.")
    return Section("Minimisers", [*blocks, extent, *_on_checking(proof)])


def _on_checking(proof: Proof) -> list[str]:
    if proof.certificate is None:
        return []
    path = (
        f"'{proof.certificate}'" if any(character.isspace() for character in proof.certificate) else proof.certificate
    )
    return [f"A separate program can confirm this proof from its certificate: robustfit check {path}"]


def _remark(cluster: Cluster, proof: Proof) -> str:
    in_doubt = proof.status is Status.PROVED and len(proof.minimizers) > 1 and not cluster.attains
    return ", ".join(["unique"] * cluster.unique + ["not shown to attain"] * in_doubt)


def minimum_claims(proof: Proof, cost: str) -> tuple[list[str], list[str]]:
    """Return what is proved and what is not."""
    if proof.status is Status.EMPTY:
        return minimum_finding(proof), []
    proved = [
        f"Over {_domain(proof)}, the least value of {cost} lies in {enclosure(proof.minimum)}, despite rounding.",
        "Every global minimiser lies in one of the listed clusters.",
    ]
    not_proved = []
    if any(math.isfinite(end) for ends in proof.search_box.values() for end in ends):
        not_proved.append("Anything outside the searched bounds.")
    if proof.constraints and proof.point is None:
        not_proved.append("That any point meets the constraints.")
    elif proof.status is Status.INCOMPLETE:
        gap = format_up(proof.minimum[1] - proof.minimum[0], 2)
        not_proved.append(f"That the best point found is the global minimum: the search stopped with a gap of {gap}.")
    if not all(cluster.unique for cluster in proof.minimizers):
        not_proved.append(_NOT_UNIQUE)
    return proved, not_proved


def _domain(proof: Proof) -> str:
    box = box_in_words(proof.search_box)
    if proof.constraints:
        return f"{box}, with {constraints_in_words(proof.constraints, proof.constraint_tol)}"
    return box
