"""Prove that a fit is the global optimum of its cost, or find the one that is."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from intervals.arithmetic.interval import Interval, enclose
from intervals.arithmetic.operations import Op
from intervals.arrays import Floats
from intervals.errors import InputError
from intervals.expression.derived import Ends
from intervals.frozen import FrozenDict, read_only
from intervals.search.checkpoint import stored_setting
from intervals.search.loop import Ending, search
from intervals.search.minimisation import conclude
from intervals.search.options import SearchOptions
from intervals.search.proof import Cluster, Proof, common_fields, named_box
from intervals.search.state import Status
from robustfit.estimators.cost import Cost, Method
from robustfit.estimators.methods import estimate, estimate_at, polish
from robustfit.estimators.results import Estimate, Options
from robustfit.estimators.results import Status as FitStatus
from robustfit.models.binding import listing, row_list
from robustfit.models.problem import Problem
from robustfit.solvers.solution import Settings, Solver
from robustfit.verified.affine import CurvedRows
from robustfit.verified.costs import as_stored, bounds_of, tuning_of
from robustfit.verified.findings import Searched, on_clusters, on_moving
from robustfit.verified.fit_search import FitSearch, Question, identity_of
from robustfit.verified.linear_search import linear_search
from robustfit.verified.tolerances import default_atol, least_scale
from robustfit.verified.whitening import linear_coefficients

_QUICK_ROWS = 4000


class Prover:
    """Checks at once that a problem can be proved, so that a refusal does not wait for the local fit."""

    def __init__(self, problem: Problem, options: SearchOptions, enclosure: str) -> None:
        if problem.whitener is not None:
            raise InputError("A proof needs independent errors. Give one sigma for each row instead of a matrix.")
        self.problem, self.options, self.names = problem, options, problem.model.names
        self.rows = CurvedRows(problem.model.enclosures(enclosure), row_factors(problem))
        self.box = Ends(problem.lower, problem.upper)
        with np.errstate(all="ignore"):
            self.coefficients = linear_coefficients(self.rows)
        if self.coefficients is None:
            require_finite(self.box, self.names, "The model is not linear in its parameters, so a proof")

    def prove(self, options: Options) -> tuple[Estimate, Searched]:
        """Return the estimate at a global minimiser, and the search that shows it."""
        with np.errstate(all="ignore"):
            quick = self._quick_fit(options)
            local = quick or estimate(self.problem, options)
            identity = (local.cost.method.value, None if local.cost.h is None else int(local.cost.h))
            stored = stored_setting(self.options, identity_of(self.rows, identity, self.box))
            if stored and (begun := as_stored(local.cost, stored["tuning"], self.options)) is not local.cost:
                local = estimate_at(self.problem, options, replace(local, cost=begun), local.params)
            cost, stand_in = local.cost, self._stand_in_scale(local)
            if stand_in and cost.scale == 0:
                cost = replace(cost, scale=stand_in)
            bounds, start = bounds_of(cost, self.problem.n), np.clip(local.params, *self.box)
            improve, setting = partial(polish, self.problem, cost), {"tuning": tuning_of(local.cost)}
            question = Question(self.rows, bounds, self.box, start, identity, improve, stored, setting)
            self._check_defined(local, start)
            searched = self._search(question, local)
            proof = searched.proof
            remarks = on_clusters(proof, self.box) + ([] if quick else on_moving(question, local.cost.method, proof))
            if (params := self._better_point(question, local, proof)) is not None:
                local = estimate_at(self.problem, options, local, params)
            proof = _holding(proof, local.objective, self.options.rtol)
            scale = local.scale or stand_in or self._stand_in_scale(local) or 0.0
        if scale != local.scale:
            remarks.append(f"The fit is exact, with a scale of 0, so the proof uses a scale of {scale:.3g}.")
        return local, searched._replace(proof=replace(proof, warnings=(*proof.warnings, *remarks)), scale=scale)

    def _quick_fit(self, options: Options) -> Estimate | None:
        """The search finds the basin of a least-squares fit sooner than a hunt for starting values would."""
        problem = self.problem
        if options.method is not Method.LS or self.coefficients is not None or options.settings != Settings():
            return None
        if not np.isnan(problem.start).all():
            return None
        shares = np.random.default_rng(options.seed).random((min(256, 1 + _QUICK_ROWS // problem.n), problem.p))
        points = np.clip((1 - shares) * problem.lower + shares * problem.upper, *self.box)
        costs = Cost(Method.LS).objective(problem.residuals(points))
        if not np.isfinite(costs.min()):
            return None
        one_run = replace(options, settings=Settings(Solver.LM, max_iterations=30))
        return estimate(problem.starting_at(points[costs.argmin()]), one_run)

    def _search(self, question: Question, local: Estimate) -> Searched:
        problem, before = self._set_up(question, local)
        if problem is None:
            assert before is not None
            return self._unbounded(question, before)
        if self.options.atol is None:
            point = problem.from_user(question.start)[None]
            problem.atol = default_atol(problem.cost, self.problem.weighted_response, problem.rows.affine(point, point))
        if local.scale == 0:
            # Telling exact rows from the others takes boxes that are narrow to the last digits.
            problem.resolution.precision = 1e-13
        ending = search(problem, self.options, after=before)
        proof, boxes = conclude(problem, self.names, ending), ending.remaining()
        kept = boxes.lower <= ending.state.best.value
        proof = replace(proof, search_box=named_box(self.names, *self.box))
        return Searched(proof, problem.rows, Ends(boxes.lo[kept], boxes.hi[kept]))

    def _set_up(self, question: Question, local: Estimate) -> tuple[FitSearch | None, Ending | None]:
        if self.coefficients is None:
            return FitSearch(question, self.options), None
        return linear_search(question, self.coefficients, self.names, local.weights, self.options)

    def _stand_in_scale(self, local: Estimate) -> float | None:
        """At the scale 0 of an exact fit, a loss only counts rows, and every rounding error would be an outlier."""
        if local.scale != 0:
            return None
        point = np.clip(local.params, *self.box)[None]
        sizes = self.rows.affine(point, point).most[0]
        return least_scale(self.problem.weighted_response, sizes[(local.residuals == 0) & (sizes < np.inf)])

    def _check_defined(self, local: Estimate, start: Floats) -> None:
        """Floats can carry on through log(0) or 1/0 and end with a number, where the mathematics has none."""
        nowhere = self.rows.affine(start[None], start[None]).least[0] == np.inf
        if (rows := self.problem.model.rows[nowhere & np.isfinite(local.residuals)]).size:
            raise InputError(
                f"In {row_list(rows.tolist())} the model exists only as a limit, as with log(0) or 1/0, which a proof "
                "cannot use. Write the model so that it is defined there, or leave those rows out."
            )

    def _better_point(self, question: Question, local: Estimate, proof: Proof) -> Floats | None:
        """Return None if the local fit is a global one. Otherwise take the best point, polished if that stays valid."""

        def is_best(params: Floats) -> bool:
            within = any(_holds(cluster, params) for cluster in proof.minimizers)
            costs = question.cost.lower(self.rows.affine(params[None], params[None]).least)
            return within and costs[0] <= proof.minimum[1] * (1 + 1e-12)

        unfinished = local.status is FitStatus.NOT_CONVERGED and proof.status is Status.PROVED
        if proof.point is None or (not unfinished and is_best(local.params)):
            return None
        best = np.array([*proof.point.values()])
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
            cover=Ends(*map(read_only, everywhere)),
        )
        return Searched(proof, self.rows, everywhere)


def require_finite(box: Ends, names: Sequence[str], subject: str) -> None:
    """Refuse a box with an infinite end."""
    if open_ended := [name for name, lo, hi in zip(names, *box, strict=True) if math.isinf(lo) or math.isinf(hi)]:
        raise InputError(
            f"{subject} needs finite bounds, and there are none for {listing(open_ended)}. Give them as in "
            f"bounds={{'{open_ended[0]}': (0, 10)}} or --bounds {open_ended[0]}=0:10."
        )


def row_factors(problem: Problem) -> Interval | None:
    """Enclose sqrt(weights) / sigma, by which each residual is multiplied."""
    if problem.sigma is None and problem.weights is None:
        return None
    roots = Interval(1.0) if problem.weights is None else enclose(Op.SQRT, problem.weights)
    return roots if problem.sigma is None else roots / problem.sigma


def _holding(proof: Proof, objective: float, rtol: float) -> Proof:
    """An objective computed in floats may fall just outside a sharp enclosure. Widening that is always safe."""
    lo, hi = proof.minimum
    is_near = lo * (1 - rtol / 4) <= objective <= hi * (1 + rtol / 4)
    return replace(proof, minimum=(min(lo, objective), max(hi, objective))) if is_near else proof


def _holds(cluster: Cluster, params: Floats) -> bool:
    return all(lo <= value <= hi for value, (lo, hi) in zip(params, cluster.box.values(), strict=True))
