"""What the search found about a fit, and what to tell the user."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from intervals._support import (
    Ends,
    Floats,
    FrozenDict,
    Ints,
    Limit,
    jsonable,
    listing,
    overtime,
    row_list,
    with_help_of,
)
from intervals.arithmetic import Interval
from intervals.results import Proof, Status
from intervals.search import CutTree, Ending
from robustfit.costs import LossSum, Method
from robustfit.estimators.results import Estimate
from robustfit.verified.fit_search import Question
from robustfit.verified.forms import Rows
from robustfit.verified.outliers import ProvedOutliers, proved_outliers
from robustfit.verified.tolerances import Tolerance


@with_help_of(Proof)
@dataclass(frozen=True, eq=False, kw_only=True)
class FitProof(Proof):
    """What `verify=True` proved about a fit's cost and its outliers.

    `outliers.proved` are the rows that exceed the cutoff at every remaining point, and `outliers.undecided` those that
    may at some, as 0-based positions in the data. Every other row is proved to be no outlier.

    With `ranges=True`, `ranges` holds the value of each parameter and derived quantity at every point of the box that
    costs at most `range_level`, the threshold of the 95% profile intervals. All but the `loose_ranges` are within 1% of
    their width of the narrowest that would.
    """

    outliers: ProvedOutliers
    ranges: FrozenDict[str, tuple[float, float]] | None = None
    range_level: float | None = None
    loose_ranges: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the proof as strict JSON, in which rows are numbered from 1."""
        ranges = {"ranges": self.ranges, "range_level": self.range_level, "loose_ranges": self.loose_ranges}
        return {**super().to_dict(), "outliers": self.outliers.to_dict(), **jsonable(ranges)}


class Unconfined(NamedTuple):
    """What is known if the budget ran out before there was a box: a bound of the minimum, and maybe a better point."""

    lower: float = 0.0
    better: Floats | None = None
    remarks: tuple[str, ...] = ()


class Evidence(NamedTuple):
    """What a certificate holds besides the claim and the data. A search of subsets leaves no tree."""

    entries: dict[str, Any]
    tree: CutTree | None


class Searched(NamedTuple):
    """A proof whose outliers are still to be judged, with the remaining boxes in the coordinates of `rows`."""

    proof: Proof
    rows: Rows
    boxes: Ends
    ending: Ending
    scales: tuple[float, float] = (0.0, 0.0)
    """The least and the greatest scale that the fit may have. They differ only if it is not settled."""
    limit: Limit | None = None
    evidence: Evidence | None = None

    def with_outliers(self, cutoff: float | Floats, positions: Ints) -> FitProof:
        """Complete the proof, at the cutoff of the final fit: one for all rows, or one for each."""
        with np.errstate(all="ignore"), overtime(0.7, self.limit):
            finite = np.isfinite(self.scales[1] * cutoff)
            product = Interval(*self.scales if finite.any() else (0.0,)) * np.where(finite, cutoff, 0.0)
            limit = np.where(finite, product.lo, np.inf), np.where(finite, product.hi, np.inf)
            outliers = proved_outliers(self.rows, self.boxes, limit, positions)
        return FitProof(**vars(self.proof), outliers=outliers)


def on_clusters(proof: Proof, box: Ends) -> list[str]:
    """Point out minimisers on the boundary, and twins."""
    if proof.status is not Status.PROVED:
        return []
    remarks, attaining = [], [cluster for cluster in proof.minimizers if cluster.attains]
    limits = dict(zip(proof.search_box, zip(*box, strict=True), strict=True))
    touched = [
        name
        for name, (lo, hi) in limits.items()
        if any(cluster.box[name][0] <= lo or cluster.box[name][1] >= hi for cluster in attaining)
    ]
    if touched:
        remarks.append(
            f"A minimiser lies on the boundary of the search box, in {listing(touched)}. The box may be too small: "
            "a better fit may lie beyond it."
        )
    if len(attaining) > 1:
        remarks.append(
            f"The estimates are only one of {len(attaining)} separate sets of parameters that fit equally well. "
            "If these are twins, which `robustfit identify` tells, no more data of this kind can choose among them."
        )
    return remarks


def swamped(proof: Proof, tolerance: Tolerance, positions: Ints) -> Proof:
    """Withdraw the claims that rest on the tolerance, where the rounding errors of wild rows exceed it."""
    remark = (
        f"The numbers in {row_list(np.unique(positions[tolerance.wild]).tolist())} are so large that their rounding "
        f"errors hide differences of {tolerance.attainable:.2g} in the cost, so the proof cannot tell a good fit of "
        "the other rows from a bad one. Correct or drop those rows, or "
        + ("weight them by a sigma." if tolerance.by_values else "use a method that rejects them, as mm does.")
    )
    return replace(
        proof,
        status=Status.INCOMPLETE,
        tolerance=tolerance.needed,
        minimizers=tuple(replace(cluster, attains=False) for cluster in proof.minimizers),
        warnings=(*proof.warnings, remark),
    )


def cost_at_least(question: Question, params: Floats) -> float:
    """Return a lower bound of the cost at a point."""
    return float(question.cost.lower(question.rows.affine(params[None], params[None]).least)[0])


def on_moving(question: Question, local: Estimate, scale: float, proof: Proof) -> list[str]:
    """Say so if the fit, which has this scale, differs from the one that the user would have got without a proof."""
    before = cost_at_least(question, local.params)
    if not before > proof.minimum[1] + min(1e-4 * proof.minimum[1], 100 * proof.tolerance):
        return []
    values = ", ".join(f"{name} = {value:.6g}" for name, value in zip(proof.search_box, local.params, strict=True))
    remark = (
        f"The search found a lower cost, {proof.minimum[1]:.6g}, than the local fit's {before:.6g} at {values}, "
        "and reports the better point."
    )
    if isinstance(local.cost, LossSum) and scale != local.scale:
        remark += f" There the scale is {scale:.4g} instead of {local.scale:.4g}, and the proof was repeated with it."
    elif local.cost.method is Method.MM:
        remark += (
            " At 95% efficiency, bending toward a cluster of leverage points can cost less than rejecting it: if the "
            "outliers changed, compare with the methods lts and s, or bound the parameters around the local fit."
        )
    return [remark]
