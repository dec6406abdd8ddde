"""Minimise a sum of parts in separate variables, part by part.

The minimum is the sum of the parts' minima, and the minimisers are the product of theirs. The parts' searches run in
turn under one budget. They share one checkpoint, which holds the search in hand and what the earlier ones found.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from intervals._support import Bools, Ends, Floats, FrozenDict, overtime, read_only
from intervals.arithmetic.interval import Interval
from intervals.expression.arguments import Posed, finite_part
from intervals.expression.graph import flatten, named, substitute
from intervals.results import Progress, Proof, Status, named_box
from intervals.search.engine.boxes import midpoints
from intervals.search.engine.checkpoint import stored_setting
from intervals.search.engine.loop import Ending
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.state import EarlyStop
from intervals.search.problems.hansen import Hansen
from intervals.search.problems.reporting import named_clusters
from intervals.search.problems.second_wind import search_to_the_end

# No more combinations of the parts' clusters than this are listed; the second number is for the value alone.
_MOST_LISTED, _MOST_FOR_THE_VALUE = 4096, 64


class _PartFound(NamedTuple):
    """What is known of one part. `goal` is the tolerance to which it is proved, and infinite if it is not."""

    lower: float
    upper: float
    goal: float
    point: Floats  # NaN if there is none
    clusters: Ends
    unique: Bools
    attains: Bools

    @classmethod
    def of(cls, proof: Proof) -> Self:
        count, found = len(proof.search_box), proof.minimizers
        ends = np.array([[*each.box.values()] for each in found]).reshape(len(found), count, 2)
        point = np.full(count, np.nan) if proof.point is None else np.array([*proof.point.values()])
        flags = np.array([(each.unique, each.attains) for each in found], dtype=bool).reshape(-1, 2).T
        goal = proof.tolerance if proof.status is Status.PROVED else math.inf
        return cls(*proof.minimum, goal, point, Ends(ends[:, :, 0], ends[:, :, 1]), flags[0], flags[1])

    def packed(self) -> Floats:
        return np.concatenate(
            [self[:3], self.point, np.column_stack([*self.clusters, self.unique, self.attains]).ravel()]
        )

    @classmethod
    def unpacked(cls, numbers: Floats, count: int) -> Self:
        table = numbers[3 + count :].reshape(-1, 2 * count + 2)
        clusters = Ends(table[:, :count], table[:, count:-2])
        lower, upper, goal = numbers[:3].tolist()
        return cls(lower, upper, goal, numbers[3 : 3 + count], clusters, table[:, -2] > 0, table[:, -1] > 0)


class PartByPart:
    """The searches of the parts of a `whole`. `build` poses one, and `conclude` states what it proved."""

    def __init__(
        self,
        whole: Hansen,
        options: SearchOptions,
        build: Callable[[Posed, SearchOptions], Hansen],
        conclude: Callable[[Hansen, Ending], Proof],
    ) -> None:
        self._whole, self._options, self._build, self._conclude = whole, options, build, conclude
        self._setting = stored_setting(options, whole.identity()) if options.checkpoint is not None else {}
        self._ending: Ending | None = None
        self._discarded: Counter[str] = Counter()
        self._warnings: list[str] = []

    @property
    def begun(self) -> bool:
        """Whether the checkpoint holds the search of a part."""
        return "in hand" in self._setting

    def solve(self, before: Ending | None) -> Proof:
        """Go on from a search of the whole that gave way, or else from the checkpoint."""
        whole, parts, self._ending = self._whole, self._whole.parts, before
        if before is not None:
            best, point = before.state.best.value, before.state.best.point
            known = [
                before.state.history[-1].lower,
                best,
                *(np.full(len(whole.lo), np.nan) if point is None else point),
            ]
            self._setting["whole"] = np.array(known)
            self._discarded += before.state.discarded
        # A relative tolerance on each part is enough unless their minima cancel, which shows only afterwards.
        share = 0.99 / len(parts)
        outcomes = self._each(share * whole.atol / 2, 0.99 * whole.rtol / 2, [None] * len(parts))
        lower, upper = _sum(outcomes)
        tolerance = max(whole.atol, whole.rtol * max(lower, -upper, 0.0))
        if tolerance < sum(each.goal for each in outcomes) < math.inf:
            outcomes = self._each(share * tolerance, 0.0, outcomes)
        return self._combined(outcomes, before)

    def _each(self, atol: float, rtol: float, earlier: Sequence[_PartFound | None]) -> list[_PartFound]:
        outcomes: list[_PartFound] = []
        alike: dict[str, _PartFound] = {}
        for k, (part, known) in enumerate(zip(self._whole.parts, earlier, strict=True)):
            # What was found for the value alone, or for another width, does not answer this question.
            label, shape = f"part {k} {self._whole.all_minimizers} {self._options.xtol}", _shape(part)
            if label in self._setting:
                known = _PartFound.unpacked(self._setting[label], len(part.names))
            if shape in alike:
                known = alike[shape]
            elif known is None or known.goal > max(atol, rtol * abs(known.upper)):
                if self._stopped() or any(each.lower == math.inf for each in outcomes):
                    known = known._replace(goal=math.inf) if known else self._rough(part)
                elif (known := self._search(k, part, atol, rtol)).goal < math.inf:
                    self._setting[label] = known.packed()
            outcomes.append(alike.setdefault(shape, known))
        return outcomes

    def _stopped(self) -> bool:
        return self._ending is not None and self._ending.stop not in (None, EarlyStop.GAVE_WAY, EarlyStop.STUCK)

    def _search(self, k: int, part: Posed, atol: float, rtol: float) -> _PartFound:
        options = self._options
        if report := options.progress:
            lower, upper = self._setting["whole"][:2].tolist()
            options = replace(options, progress=lambda now: report(now._replace(lower=lower, upper=upper)))
        problem = self._build(part, replace(options, disable=()))
        problem.tests = {name: test for name, test in problem.tests.items() if name not in options.disable}
        stage, in_hand = self._setting.get("in hand", (0, -1))
        problem.stage, problem.part_of = int(stage + (in_hand != k)), self._whole.identity()
        self._setting["in hand"] = np.array([problem.stage, k])
        problem.atol, problem.rtol, problem.setting = atol, rtol, self._setting
        self._ending = search_to_the_end(problem, options, after=self._ending)
        with overtime(0.3):
            proof = self._conclude(problem, self._ending)
        self._discarded.update(proof.discarded)
        self._warnings += proof.warnings
        return _PartFound.of(proof)

    def _rough(self, part: Posed) -> _PartFound:
        """Bound a part for which no budget is left."""
        problem, box = self._build(part, replace(self._options, disable=())), Ends(part.lo[None], part.hi[None])
        point = self._setting["whole"][2:][[self._whole.function.names.index(name) for name in part.names]]
        point = point if np.isfinite(point).all() else midpoints(*finite_part(part.lo, part.hi))
        with np.errstate(all="ignore"):
            lower, upper = float(np.fmax(problem.lower_bounds(*box)[0], -np.inf)), problem.upper_bounds(point[None])[0]
        unknown = np.zeros(1, dtype=bool)
        return _PartFound(lower, float(upper), math.inf, point, box, unknown, unknown)

    def _combined(self, outcomes: list[_PartFound], before: Ending | None) -> Proof:
        whole, names = self._whole, self._whole.function.names
        order = np.argsort([names.index(name) for part in whole.parts for name in part.names])
        (lower, upper), point = _sum(outcomes), np.concatenate([each.point for each in outcomes])[order]
        if lower < math.inf:
            first = self._setting["whole"]
            lower = max(lower, float(first[0]))
            upper, point = (float(first[1]), first[2:]) if first[1] < upper else (upper, point)
        goals = float(Interval(np.nan_to_num([each.goal for each in outcomes])).sum().hi)
        tolerance = max(whole.atol, whole.rtol * abs(upper)) if upper < math.inf else whole.atol
        proved = all(each.goal < math.inf for each in outcomes) and lower < math.inf
        if proved:
            # A part's tolerance is wider than was asked only at the edge of its domain.
            tolerance = max(tolerance, goals)
            if not (proved := upper - lower <= tolerance):
                self._warnings.append("The tolerance was not met, because of rounding errors. Loosen rtol or atol.")
        clusters, unique, attains = self._product(outcomes)
        clusters = Ends(*(read_only(end[:, order]) for end in clusters))
        spent = self._ending.state if self._ending else None
        boxes, seconds = (spent.examined, spent.seconds) if spent else (0, 0.0)
        return Proof(
            status=Status.EMPTY if lower == math.inf else Status.PROVED if proved else Status.INCOMPLETE,
            search_box=named_box(names, whole.lo, whole.hi),
            boxes=boxes,
            seconds=seconds,
            warnings=tuple(dict.fromkeys(self._warnings)),
            discarded=FrozenDict(self._discarded.items()),
            history=(*(before.state.history if before else ()), Progress(boxes, 0, lower, upper, seconds)),
            minimum=(lower + 0.0, upper + 0.0),
            tolerance=tolerance,
            minimizers=named_clusters(names, clusters, unique, attains & proved),
            point=FrozenDict(zip(names, point.tolist(), strict=True)) if upper < math.inf else None,
            cover=clusters,
            constraints=whole.stated_constraints,
            constraint_tol=whole.constraint_tol,
            all_minimizers=whole.all_minimizers,
        )

    def _product(self, outcomes: list[_PartFound]) -> tuple[Ends, Bools, Bools]:
        """Combine the parts' clusters. While there are too many, those of the part with most are joined into one."""
        outcomes, count = list(outcomes), math.prod(len(each.unique) for each in outcomes)
        most = _MOST_LISTED if self._whole.all_minimizers else _MOST_FOR_THE_VALUE
        if count > most and self._whole.all_minimizers:
            self._warnings.append(
                f"The cost is a sum of separate parts, whose clusters have {count:,} combinations. That is too many to "
                "list, so each cluster joins several. Minimise a part by itself to see its own."
            )
        while count > most:
            k = max(range(len(outcomes)), key=lambda each: len(outcomes[each].unique))
            (lo, hi), attains = outcomes[k].clusters, np.array([outcomes[k].attains.any()])
            hull = Ends(lo.min(axis=0, keepdims=True), hi.max(axis=0, keepdims=True))
            outcomes[k] = outcomes[k]._replace(clusters=hull, unique=np.zeros(1, dtype=bool), attains=attains)
            count //= len(lo)
        picks = np.array([*itertools.product(*(range(len(each.unique)) for each in outcomes))], dtype=np.int64)
        pairs = list(zip(outcomes, picks.reshape(count, len(outcomes)).T, strict=True))
        lo, hi = (np.hstack([each.clusters[end][pick] for each, pick in pairs]) for end in range(2))
        unique = np.all([each.unique[pick] for each, pick in pairs], axis=0)
        return Ends(lo, hi), unique, np.all([each.attains[pick] for each, pick in pairs], axis=0)


def _sum(outcomes: Sequence[_PartFound]) -> tuple[float, float]:
    """Enclose the sum of the minima. It is infinite if a part has no feasible point."""
    lower, upper = np.array([each[:2] for each in outcomes]).T
    if lower.max() == math.inf:
        return math.inf, math.inf
    total = Interval(lower, upper).sum()
    return float(total.lo), float(total.hi)


def _shape(part: Posed) -> str:
    """Describe a part but for the names of its variables, so that parts which are alike are solved once."""
    plain: dict[str, Any] = {name: named(f"`{j}") for j, name in enumerate(part.names)}
    graphs = [flatten([node]) for node in substitute([*part.outputs, *(each.node for each in part.constraints)], plain)]
    return repr((graphs, [each.equation for each in part.constraints], part.lo.tolist(), part.hi.tolist()))
