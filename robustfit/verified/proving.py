"""Prove that a fit is the global optimum of its cost, or find the one that is.

A search proves the minimum of one cost, whose tuning (scale, κ and leverage weights) is held. If it refutes the fit
that gave the tuning, the search is repeated with a new one, within the same budgets. What is returned belongs to the
last search: its `minimum` holds the estimate's objective, and is only ever widened afterwards.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from intervals._support import (
    Ends,
    Floats,
    FrozenDict,
    InputError,
    current_limit,
    listing,
    overtime,
    read_only,
    row_list,
    seconds_left,
    time_limit,
)
from intervals.results import Cluster, Progress, Proof, Status, named_box
from intervals.search import Ending, Incumbent, SearchOptions, common_fields, conclude, stored_setting
from robustfit.costs import Cost, LossCost, LossSum, Method, Squares
from robustfit.costs.bounds import Affine
from robustfit.estimators.methods import estimate, estimate_at, polish
from robustfit.estimators.results import Estimate, FitStatus, Options
from robustfit.models.removable import unbridged
from robustfit.problem import Problem
from robustfit.solvers.solution import Settings, Solver
from robustfit.verified.admissible import AdmissibleSearch, is_screened
from robustfit.verified.evidence import evidence_of
from robustfit.verified.feasibility import Feasibility
from robustfit.verified.findings import Searched, Unconfined, cost_at_least, on_clusters, on_moving, swamped
from robustfit.verified.fit_search import FitSearch, Question, identity_of
from robustfit.verified.forms import CurvedRows
from robustfit.verified.linear_search import linear_search
from robustfit.verified.retuning import Attempt, resumed, retuned
from robustfit.verified.routes import first_search, search_in_turn
from robustfit.verified.suggestions import UnboundedError, obstacles
from robustfit.verified.tolerances import Tolerances, least_scale
from robustfit.verified.whitening import linear_coefficients

_QUICK_ROWS, _MANY_PARAMETERS = 4000, 6
# The share of the time that the local fit may take.
_LOCAL_SHARE = 0.5
# Two fits may each be the better one at the other's scale, so the proof is repeated only so many times.
_MOST_REPEATS = 3


class _Round(NamedTuple):
    """One search, at one tuning of the cost, and the best fit under it."""

    question: Question
    found: Estimate
    searched: Searched


class Prover:
    """Checks at once that a problem can be proved, so that a refusal does not wait for the local fit."""

    def __init__(self, problem: Problem, options: SearchOptions, enclosure: str) -> None:
        if problem.noise.correlated:
            raise InputError("A proof needs independent errors. Give one sigma for each row instead of a matrix.")
        self.problem, self.options, self.names = problem, options, problem.model.names
        problem.model.check_box(problem.parameters.ranges)
        rows = problem.model.enclosures(enclosure)
        self.rows = CurvedRows(unbridged(rows) if options.recording else rows, problem.noise.enclosed_factors())
        self.box, self.feasibility = problem.parameters.box, Feasibility.of(problem.parameters)
        with np.errstate(all="ignore"):
            self.coefficients = linear_coefficients(self.rows)
        if self.coefficients is None and (names := problem.parameters.open_ended):
            raise UnboundedError(
                "The model is not linear in its parameters, so a proof needs finite bounds, and there are none for "
                f"{listing(names)}."
            )

    def prove(self, options: Options, after: Ending | None = None) -> tuple[Estimate, Searched]:
        """Return the estimate at a global minimiser, and the search that shows it.

        A proof that comes `after` another goes on with its count of boxes, and with the rest of its budget.
        """
        with np.errstate(all="ignore"), time_limit(self.options.max_seconds):
            with time_limit(_LOCAL_SHARE * seconds_left()):
                quick = self._quick_fit(options)
                local = quick or estimate(self.problem, options)
            (question, found, searched), rival = self._settle(options, local, after)
            with overtime(0.6):
                proof = searched.proof
                remarks = on_clusters(proof, self.problem.parameters.given_box) + (
                    [] if quick or found.params is local.params else on_moving(question, local, found.scale, proof)
                )
                if searched.ending.stop and proof.status is Status.INCOMPLETE:
                    remarks += obstacles(self.problem, found, proof, linear=self.coefficients is not None)
                held = found.cost.scale if isinstance(found.cost, LossCost) else None
                scale = found.scale or held or self._stand_in_scale(found) or 0.0
            scales = (scale, scale) if rival is None else (min(scale, rival.scale), max(scale, rival.scale))
            if options.scale is None and proof.minimum[1] - proof.minimum[0] > proof.tolerance:
                # A better fit may yet be found, and with it a smaller scale, so no row can be cleared.
                scales = 0.0, scales[1]
            searched = searched._replace(scales=scales, limit=current_limit())
        if scale != found.scale:
            remarks.append(f"The fit is exact, with a scale of 0, so the proof uses a scale of {scale:.3g}.")
        if rival is not None:
            remarks.append(
                f"The scale does not settle: the best fit at a scale of {scale:.4g} has one of {rival.scale:.4g}. "
                "Outliers are proved only where both agree. Give a scale, or use method 's' or 'lts'."
            )
        stated, tolerance = self.problem.parameters.stated
        proof = replace(proof, constraints=stated, constraint_tol=tolerance, warnings=(*proof.warnings, *remarks))
        return found, searched._replace(proof=proof)

    def up_to(self, found: Estimate, level: float, options: SearchOptions) -> FitSearch | None:
        """Return a search of a fit's cost whose box holds every point that costs up to a level, if one is found."""
        cost = self._proved_cost(found)
        start, bounds = np.clip(found.params, *self.box), cost.bounds(self.problem.n)
        question = Question(self.rows, bounds, self.box, start, cost.identity, feasibility=self.feasibility)
        if self.coefficients is None:
            return (AdmissibleSearch if is_screened(self.rows) else FitSearch)(question, options)
        with contextlib.suppress(InputError):
            problem = linear_search(question, self.coefficients, self.names, found.weights, options, None, level)[0]
            return problem if isinstance(problem, FitSearch) else None
        return None

    def _settle(self, options: Options, local: Estimate, before: Ending | None) -> tuple[_Round, Estimate | None]:
        """Search until the best fit gives the tuning that it was found with. Failing that, return its own fit too."""
        stored = stored_setting(self.options, identity_of(self.rows, local.cost.identity, self.box, self.feasibility))
        attempt = (
            resumed(self.problem, options, local, stored, self.options.checkpoint) if stored else Attempt.of(local)
        )
        while True:
            with overtime(0.5):
                question = self._question(options, attempt, stored)
            last = self._search(options, question, attempt.local, before)
            with overtime(0.4):
                proof, moved = last.searched.proof, last.found.params is not attempt.local.params
                refuted = moved and cost_at_least(question, question.start) > proof.minimum[1] + proof.tolerance
                fresh = retuned(self.problem, options, last.found) if refuted or attempt.provisional else None
            if fresh is None or attempt.number >= _MOST_REPEATS - (fresh.scale > last.found.scale):
                return last, fresh
            attempt, stored, before = Attempt.of(fresh, attempt.number + 1), {}, last.searched.ending

    def _question(self, options: Options, attempt: Attempt, stored: Mapping[str, Floats]) -> Question:
        cost, start = self._proved_cost(attempt.local), np.clip(attempt.local.params, *self.box)
        self._check_defined(attempt.local, start)
        bounds = cost.bounds(self.problem.n)
        return Question(
            self.rows,
            bounds,
            self.box,
            start,
            cost.identity,
            partial(polish, self.problem, cost),
            stored,
            attempt.setting(options),
            Tolerances(bounds, self.problem.weighted_response, self.options),
            attempt.number,
            self.feasibility,
        )

    def _proved_cost(self, local: Estimate) -> Cost:
        cost = local.cost
        return (
            replace(cost, scale=self._stand_in_scale(local)) if isinstance(cost, LossSum) and not cost.scale else cost
        )

    def _starts_quickly(self, options: Options) -> bool:
        plain = options.method is Method.LS and self.coefficients is None and options.settings == Settings()
        return plain and not self.problem.parameters.started.any()

    def _hunt(self, options: Options) -> Floats | None:
        """A long search in many parameters does gain from the hunt for starting values that a quick fit left out."""
        if self.problem.p < _MANY_PARAMETERS or not self._starts_quickly(options):
            return None
        with time_limit(_LOCAL_SHARE * seconds_left()):
            return estimate(self.problem, options).params

    def _quick_fit(self, options: Options) -> Estimate | None:
        """The search finds the basin of a least-squares fit sooner than a hunt for starting values would."""
        problem = self.problem
        if not self._starts_quickly(options):
            return None
        shares = np.random.default_rng(options.seed).random((min(256, 1 + _QUICK_ROWS // problem.n), problem.p))
        points = problem.parameters.clip((1 - shares) * self.box.lo + shares * self.box.hi)
        costs = Squares().objective(problem.residuals(points))
        if not np.isfinite(costs.min()):
            return None
        one_run = replace(options, settings=Settings(Solver.LM, max_iterations=30))
        return estimate(problem.starting_at(points[costs.argmin()]), one_run)

    def _search(self, options: Options, question: Question, local: Estimate, before: Ending | None) -> _Round:
        problem: FitSearch | Unconfined
        if self.coefficients is None:
            problem = first_search(question, self.options, self.problem.model.separable, before)
        else:
            problem, before = linear_search(
                question, self.coefficients, self.names, local.weights, self.options, before
            )
        if isinstance(problem, Unconfined):
            assert before is not None
            found = local if problem.better is None else estimate_at(self.problem, options, local, problem.better)
            found = replace(found, cost=self._proved_cost(local))
            return _Round(question, found, self._unbounded(question, problem, before, found.objective))
        if local.scale == 0:
            # Telling exact rows from the others takes boxes that are narrow to the last digits.
            problem.resolution.precision = 1e-13
        problem, ending = search_in_turn(problem, self.options, before, partial(self._hunt, options))
        best, boxes = ending.state.best, ending.remaining()
        proof = replace(conclude(problem, self.names, ending), search_box=named_box(self.names, *self.box))
        with overtime(0.5):
            found, proof = self._best_fit(options, problem, local, proof, best)
        tolerance = problem.tolerance_at(best)
        # An exact fit costs nothing but rounding errors, so there is nothing for them to hide.
        if tolerance and tolerance.needed < tolerance.attainable and not (tolerance.by_values and local.scale == 0):
            proof = swamped(proof, tolerance, self.problem.model.rows)
        kept = boxes.lower <= best.value
        searched = Searched(proof, problem.rows, Ends(boxes.lo[kept], boxes.hi[kept]), ending)
        if self.options.recording and proof.status is Status.PROVED:
            searched = searched._replace(evidence=evidence_of(problem, ending))
        return _Round(question, found, searched)

    def _best_fit(
        self, options: Options, problem: FitSearch, local: Estimate, proof: Proof, best: Incumbent
    ) -> tuple[Estimate, Proof]:
        """Return the local fit if it is a global one, or else the best point, and a `minimum` that holds its cost."""

        def sizes_at(params: Floats) -> Affine:
            point = problem.from_user(params)[None]
            return problem.rows.affine(point, point)

        def is_best(params: Floats) -> bool:
            if not any(_holds(cluster, params) for cluster in proof.minimizers):
                return False
            form, cost = sizes_at(params), problem.cost
            low = cost.lower(form.least)[0] <= best.value * (1 + 1e-12)
            return bool(low and cost.upper(form.at_centre)[0] <= best.value + proof.tolerance / 4)

        found, point = local, None
        unfinished = local.status is FitStatus.NOT_CONVERGED and proof.status is Status.PROVED
        if proof.point is not None and (unfinished or not is_best(local.params)):
            assert problem.question.improve is not None
            params = np.array([*proof.point.values()])
            polished = problem.question.improve(params)
            params, point = (polished, None) if is_best(polished) else (params, best.point)
            found = estimate_at(self.problem, options, local, params)
        # At a scale of 0 the cost is only a limit, which may be infinite. The objective is then the one proved.
        found = replace(found, cost=self._proved_cost(local)) if isinstance(found.cost, LossSum) else found
        lo, hi = proof.minimum
        if proof.point is not None and not lo - proof.tolerance / 4 <= found.objective <= hi + proof.tolerance / 4:
            # Floats lose digits to a far-off column or to an integrator, and may fall on the wrong side of a jump.
            form = sizes_at(found.params) if point is None else problem.rows.affine(point[None], point[None])
            known = np.isfinite(form.at_centre[0]) & np.isfinite(found.residuals)
            sharper = np.where(known, np.copysign(form.at_centre[0], found.residuals), found.residuals)
            found = replace(found, residuals=np.where(found.residuals == 0, 0.0, sharper))
        return found, _holding(proof, found.objective)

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

    def _unbounded(self, question: Question, known: Unconfined, before: Ending, objective: float) -> Searched:
        """The budget ran out before the parameters were confined, so they may lie anywhere."""
        point = (question.start if known.better is None else known.better)[None]
        form = self.rows.affine(point, point)
        witness = question.witness(point[0])
        upper = np.inf if witness is None else float(question.cost.upper(self.rows.affine(*witness).most)[0])
        assert question.tolerances is not None
        everywhere = Ends(self.box.lo[None], self.box.hi[None])
        minimum = min(known.lower, objective), max(upper, objective)
        history = (Progress(before.state.examined, 1, *minimum, before.state.seconds),)
        proof = Proof(
            **{**common_fields(before, known.remarks), "history": history},
            status=Status.INCOMPLETE,
            search_box=named_box(self.names, *self.box),
            minimum=minimum,
            tolerance=question.tolerances.at(form, upper).needed,
            minimizers=(Cluster(named_box(self.names, *self.box), False),),
            point=FrozenDict(zip(self.names, point[0].tolist(), strict=True)),
            cover=Ends(*map(read_only, everywhere)),
        )
        return Searched(proof, self.rows, everywhere, before)


def _holding(proof: Proof, objective: float) -> Proof:
    """An objective computed in floats may fall just outside a sharp enclosure. Widening that is always safe."""
    lo, hi = min(proof.minimum[0], objective), max(proof.minimum[1], objective)
    tolerance = max(proof.tolerance, hi - lo) if proof.status is Status.PROVED else proof.tolerance
    return replace(proof, minimum=(lo, hi), tolerance=tolerance)


def _holds(cluster: Cluster, params: Floats) -> bool:
    return all(lo <= value <= hi for value, (lo, hi) in zip(params, cluster.box.values(), strict=True))
