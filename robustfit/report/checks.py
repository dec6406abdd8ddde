"""What the checker confirmed, in words."""

from typing import Any

from intervals._support import row_list
from intervals.present import Document, Panel, Section, box_in_words, boxes_listing, constraints_in_words, enclosure
from robustfit.api.check import Check

_TITLE = "Check of a certificate"


def describe(result: Check) -> Document:
    if not result.valid:
        return Document(_TITLE, "", [f"The certificate is not valid. {result.reason}"], [])
    assert result.claim and result.search_box and result.minimum
    claim = result.claim
    cost = "the expression" if result.outliers is None else f"the cost of the method {result.method}"
    finding = [
        f"The certificate is valid: the global minimum of {cost} lies in {enclosure(result.minimum)}.",
        "Every point that attains it lies in a cluster below.",
    ]
    if "formula" in claim:
        finding.append(f"This is confirmed of the formula above. Whether it is what '{result.model}' means is not.")
    if result.outliers is not None:
        proved, undecided = result.outliers.proved, result.outliers.undecided
        finding += [f"Outlying at every such point: {row_list(proved)}."] if proved else []
        finding += [f"Undecided: {row_list(undecided)}."] if undecided else []
        finding.append(f"No {'other ' * bool(proved or undecided)}row is an outlier at any of them.")
        finding += [f"Left out: {line}" for line in result.not_checked if line[0].isdigit()]
    problem = [f"Searched: {box_in_words(result.search_box)}."]
    if claim.get("constraints"):
        problem.append(f"Subject to: {constraints_in_words(list(claim['constraints']), 0.0)}.")
    given = {"constraint_tol": claim["constraint_tol"]} if claim.get("constraint_tol") else {}
    if result.outliers is not None:
        given |= {key: claim[key] for key in ("sigma", "weights") if key in claim}
        given |= {key: _by_row(value) if key == "cutoff" else value for key, value in claim["tuning"].items()}
    for words, values in (("Fixed", claim.get("fixed")), ("With", given)):
        problem += [f"{words}: {', '.join(f'{key} = {value}' for key, value in values.items())}."] if values else []
    sections = [
        Section("Minimisers", [boxes_listing([cluster.box for cluster in result.minimizers], "cluster")]),
        Section("Problem", problem),
        Section("Not checked", result.not_checked),
    ]
    return Document(_TITLE, claim.get("formula", result.model), finding, sections)


def _by_row(cutoff: Any) -> Any:
    """A cutoff for each row could make an outlier of any, so their range is shown."""
    return f"{min(map(float, cutoff))} to {max(map(float, cutoff))} by row" if isinstance(cutoff, list) else cutoff


def panels(result: Check) -> list[Panel]:
    return []
