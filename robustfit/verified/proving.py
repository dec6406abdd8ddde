"""Prove that a fit is the global optimum of its cost, or find the one that is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from intervals.arithmetic.interval import Interval
from intervals.arrays import Floats, Ints
from intervals.errors import InputError
from intervals.expression.derived import Ends
from intervals.search.loop import Ending, search
from intervals.search.minimisation import DEFAULT_ATOL, conclude
from intervals.search.options import SearchOptions
from intervals.search.proof import Cluster, Proof, common_fields, named_box, read_only
from intervals.search.state import Status
from robustfit.estimators.cost import Cost, Method
from robustfit.estimators.methods import polish
from robustfit.estimators.results import Estimate
from robustfit.frozen import FrozenDict
from robustfit.models.binding import listing, row_list
from robustfit.models.problem import Problem
from robustfit.verified.affine import CurvedRows, Rows
from robustfit.verified.bounds import Absolute, CostBounds, Largest, Squares
from robustfit.verified.fit_search import FitSearch, Question
from robustfit.verified.linear_search import linear_search
from robustfit.verified.losses import LossSum, Rho, ScaleOfLoss
from robustfit.verified.outliers import ProvedOutliers, proved_outliers
from robustfit.verified.trimmed import MedianSquare, TrimmedSquares
from robustfit.verified.whitening import linear_coefficients

# An exact fit has a scale of 0, at which a loss only counts rows. Its proof uses this share of the data's size instead.
_LEAST_SCALE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class FitProof(Proof):
    """A proof about a fit. It adds the rows that exceed the cutoff at all remaining points, or maybe at some."""

    outliers: ProvedOutliers

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "outliers": self.outliers.to_dict()}


@dataclass(frozen=True, eq=False)
class Searched:
    """A finished search, from which the fit takes its parameters before the outliers can be judged."""

    proof: Proof
    params: Floats
    rows: Rows
    boxes: Ends  # in the coordinates of `rows`

    def with_outliers(self, scale: float, cutoff: float, positions: Ints) -> FitProof:
        """Complete the proof, at the scale of the final fit."""
        with np.errstate(all="ignore"):
            outliers = proved_outliers(self.rows, self.boxes, (Interval(scale) * cutoff).ends, positions)
        return FitProof(**vars(self.proof), outliers=outliers)


class Prover:
    """Checks at once that a problem can be proved, so that a refusal does not wait for the local fit."""

    def __init__(self, problem: Problem, options: SearchOptions, enclosure: str | None) -> None:
        if problem.whitener is not None:
            raise InputError("A proof needs independent errors. Give one sigma for each row instead of a matrix.")
        self.problem, self.options, self.names = problem, options, problem.model.names
        self.rows = CurvedRows(problem.model.enclosures(enclosure or "auto"), _row_factors(problem))
        self.box = Ends(problem.lower, problem.upper)
        with np.errstate(all="ignore"):
            self.coefficients = linear_coefficients(self.rows)
        if self.coefficients is None:
            require_finite(self.box, self.names, "The model is not linear in its parameters, so a proof")

    def search(self, local: Estimate) -> Searched:
        """Search for all global minimisers of the local fit's cost."""
        with np.errstate(all="ignore"):
            cost, remarks = self._provable_cost(local)
            bounds, start = _bounds_of(cost, self.problem.n), np.clip(local.params, *self.box)
            question = Question(
                self.rows, bounds, self.box, start, _identity(cost), partial(polish, self.problem, cost)
            )
            self._check_defined(local, start)
            problem, before = self._set_up(question, local)
            if problem is None:
                assert before is not None
                return self._unbounded(question, before)
            problem.atol = self._absolute_tolerance(problem, local)
            ending = search(problem, _left_after(before, self.options))
            proof = conclude(problem, self.names, ending)
            params = self._settle(question, proof)
        boxes = ending.remaining()
        boxes = boxes.select(boxes.lower <= ending.state.best.value)
        proof = replace(
            proof,
            search_box=named_box(self.names, *self.box),
            boxes=proof.boxes + (before.state.examined if before else 0),
            seconds=proof.seconds + (before.state.seconds if before else 0),
            warnings=(*proof.warnings, *remarks, *_remarks(proof, self.box), *_on_moving(question, local, proof)),
        )
        return Searched(proof, params, problem.rows, Ends(boxes.lo, boxes.hi))

    def _set_up(self, question: Question, local: Estimate) -> tuple[FitSearch | None, Ending | None]:
        if self.coefficients is None:
            return FitSearch(question, self.options), None
        return linear_search(question, self.coefficients, self.names, local.weights, self.options)

    def _typical_response(self) -> float:
        sizes = np.abs(self.problem.weighted_response)
        return float(np.median(sizes) or sizes.max() or 1.0)

    def _provable_cost(self, local: Estimate) -> tuple[Cost, list[str]]:
        cost = local.cost
        if cost.loss is None or cost.total is not None or cost.scale:
            return cost, []
        scale = _LEAST_SCALE * self._typical_response()
        return replace(cost, scale=scale), [f"The fit is exact, with a scale of 0, so the proof used {scale:.3g}."]

    def _check_defined(self, local: Estimate, start: Floats) -> None:
        """Floats can carry on through log(0) or 1/0 and end with a number, where the mathematics has none."""
        nowhere = self.rows.affine(start[None], start[None]).least[0] == np.inf
        if (rows := self.problem.model.rows[nowhere & np.isfinite(local.residuals)]).size:
            raise InputError(
                f"In {row_list(rows.tolist())} the model exists only as a limit, as with log(0) or 1/0, which a proof "
                "cannot use. Write the model so that it is defined there, or leave those rows out."
            )

    def _absolute_tolerance(self, problem: FitSearch, local: Estimate) -> float:
        """Scale atol by the cost of typical residuals, and add what rounding errors hide at the fit itself."""
        typical = max(local.scale, 1e-4 * self._typical_response())
        unit = problem.cost.lower(np.full((1, self.problem.n), typical))[0]
        if isinstance(problem.cost, LossSum):
            unit = min(unit, self.problem.n)
        if self.options.atol is not None:
            return float(self.options.atol * unit)
        point = problem.from_user(np.clip(local.params, *self.box))[None]
        form = problem.rows.affine(point, point)
        hidden = problem.cost.upper(form.most)[0] - problem.cost.lower(form.least)[0]
        return float(DEFAULT_ATOL * unit + (16 * hidden if hidden < math.inf else 0.0))

    def _settle(self, question: Question, proof: Proof) -> Floats:
        """Keep the local fit if it is a global one. Otherwise take the best point, polished if that stays valid."""
        if proof.point is None:
            return question.start
        best = np.array([*proof.point.values()])

        def is_best(params: Floats) -> bool:
            within = any(_holds(cluster, params) for cluster in proof.minimizers)
            costs = question.cost.lower(self.rows.affine(params[None], params[None]).least)
            return within and costs[0] <= proof.minimum[1] * (1 + 1e-12)

        if is_best(question.start):
            return question.start
        assert question.improve is not None
        polished = question.improve(best)
        return polished if is_best(polished) else best

    def _unbounded(self, question: Question, before: Ending) -> Searched:
        """The budget ran out before the parameters were confined, so only the trivial bounds hold."""
        point = question.start[None]
        upper = float(question.cost.upper(self.rows.affine(point, point).at_centre)[0])
        everywhere = Ends(self.box.lo[None], self.box.hi[None])
        proof = Proof(
            **{**common_fields(before, ["With bounds, the search would start from a finite box."]), "history": ()},
            status=Status.INCOMPLETE,
            search_box=named_box(self.names, *self.box),
            minimum=(0.0, upper),
            minimizers=(Cluster(named_box(self.names, *self.box), False),),
            point=FrozenDict(zip(self.names, question.start.tolist(), strict=True)),
            cover=read_only(*everywhere),
        )
        return Searched(proof, question.start, self.rows, everywhere)


def require_finite(box: Ends, names: Sequence[str], subject: str) -> None:
    """Refuse a box with an infinite end."""
    if open_ended := [name for name, lo, hi in zip(names, *box, strict=True) if math.isinf(lo) or math.isinf(hi)]:
        raise InputError(
            f"{subject} needs finite bounds, and there are none for {listing(open_ended)}. Give them as in "
            f"bounds={{'{open_ended[0]}': (0, 10)}} or --bounds {open_ended[0]}=0:10."
        )


def _row_factors(problem: Problem) -> Interval | None:
    if problem.sigma is None and problem.weights is None:
        return None
    roots = Interval(1.0) if problem.weights is None else np.sqrt(Interval(problem.weights))
    return roots if problem.sigma is None else roots / problem.sigma


def _bounds_of(cost: Cost, n: int) -> CostBounds:
    if cost.h is not None:
        return (MedianSquare if cost.method is Method.LMS else TrimmedSquares)(n, cost.h)
    if cost.loss is None:
        return {Method.LS: Squares, Method.L1: Absolute, Method.MINIMAX: Largest}[cost.method](n)
    if cost.total is not None and cost.kappa is not None:
        return ScaleOfLoss(n, Rho(cost.loss), cost.kappa, cost.total)
    return LossSum(n, Rho(cost.loss), cost.row_factors, cost.divisors)


def _identity(cost: Cost) -> Sequence[Any]:
    weights = None if cost.leverage_weights is None else cost.leverage_weights.tolist()
    numbers = (None if value is None else float(value) for value in (cost.h, cost.kappa, cost.total, cost.scale))
    return cost.method.value, *numbers, weights


def _left_after(before: Ending | None, options: SearchOptions) -> SearchOptions:
    if before is None:
        return options
    boxes = None if options.max_boxes is None else max(1, options.max_boxes - before.state.examined)
    return replace(options, max_boxes=boxes, max_seconds=max(1e-3, options.max_seconds - before.state.seconds))


def _holds(cluster: Cluster, params: Floats) -> bool:
    return all(lo <= value <= hi for value, (lo, hi) in zip(params, cluster.box.values(), strict=True))


def _remarks(proof: Proof, box: Ends) -> list[str]:
    if proof.status is not Status.PROVED:
        return []
    remarks = []
    limits = dict(zip(proof.search_box, zip(*box, strict=True), strict=True))
    touched = [
        name
        for name, (lo, hi) in limits.items()
        if any(cluster.box[name][0] <= lo or cluster.box[name][1] >= hi for cluster in proof.minimizers)
    ]
    if touched:
        remarks.append(
            f"A minimiser lies on the boundary of the search box, in {listing(touched)}. The box may be too small: "
            "a better fit may lie beyond it."
        )
    if len(proof.minimizers) > 1:
        remarks.append(
            f"{len(proof.minimizers)} separate sets of parameters fit equally well: they are twins, which these data "
            "cannot tell apart. `robustfit identify` (rf.identify) says whether other data could."
        )
    return remarks


def _on_moving(question: Question, local: Estimate, proof: Proof) -> list[str]:
    """Say so if the fit differs from the one that the user would have got without a proof."""
    point = question.start[None]
    before = question.cost.lower(question.rows.affine(point, point).least)[0]
    if not before > proof.minimum[1] * (1 + 1e-4):
        return []
    values = ", ".join(f"{name} = {value:.6g}" for name, value in zip(proof.search_box, question.start, strict=True))
    remark = (
        f"The search found a lower cost, {proof.minimum[1]:.6g}, than the local fit's {before:.6g} at {values}, "
        "and reports the better point."
    )
    if local.cost.method is Method.MM:
        remark += (
            " At 95% efficiency, bending toward a cluster of leverage points can cost less than rejecting it: if the "
            "outliers changed, compare with the methods lts and s, or bound the parameters around the local fit."
        )
    return [remark]
