"""Find starting points.

Only the parameters that enter nonlinearly are searched; the others are solved for. Random points are scored on a
sample of the rows, the best are bred by redrawing a parameter at a time, and the survivors descend a few steps.
With `keep`, every score and every step looks only at the rows that fit best, so outliers cannot mislead the search.
"""

import numpy as np

from intervals._support import Floats, InputError, Ints, row_list
from robustfit.models.grouped import by_groups
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.group_starts import group_starts
from robustfit.solvers.logarithms import spanning_decades
from robustfit.solvers.multistart import multistart
from robustfit.solvers.projection import approach
from robustfit.solvers.quadratic import lengths
from robustfit.solvers.repairs import repaired
from robustfit.solvers.rough import COARSE, roughened
from robustfit.solvers.sampling import draw_points
from robustfit.solvers.solution import Settings
from robustfit.solvers.waves import lowest_alias

_SAMPLE_ROWS = 240
_POINTS_PER_PARAMETER = 250
_MOST_POINTS = 1500
_SURVIVORS = 32
_CONCENTRATIONS = 6


def candidate_starts(problem: Problem, rng: np.random.Generator, count: int, *, keep: int | None = None) -> Floats:
    """Return up to `count` distinct points where the model is defined: the user's start, then the best found.

    They are ranked by the sum of squares, or by the sum of the `keep` smallest squares.
    """
    with np.errstate(all="ignore"):
        if by_groups(problem.model):
            found = group_starts(problem, rng, keep, candidate_starts)
            given = problem.parameters.start[None][: int(problem.parameters.started.all())]
            return np.vstack([_defined_everywhere(problem, given, 1), found])[:count]
        search = _StartSearch(roughened(problem, COARSE), rng, keep)
        found = search.run(max(count, int(_SURVIVORS * np.sqrt(problem.model.effort))))
        if keep is None and spanning_decades(problem).any():
            found = multistart(Batch.of(problem.uncorrelated(), subset=search.rows), found, rng)
        found = _defined_everywhere(problem, found[np.isfinite(found).all(axis=1)], count)
        if len(found):
            best = lowest_alias(problem, repaired(problem, first := found[0], rng, keep))
            found = found if best is first else np.vstack([best, found])
        given = _defined_everywhere(
            problem, problem.parameters.start[None], int(np.isfinite(problem.parameters.start).all())
        )
        points = np.vstack([given, problem.canonical(found)])[:count]
        if not len(points):
            raise InputError(
                f"At every start that was tried, the model is undefined {search.undefined_rows()}. Check the arguments "
                "of log, sqrt and powers, and divisions by zero; or give a start or bounds within the model's domain."
            )
    return points


def _defined_everywhere(problem: Problem, points: Floats, count: int) -> Floats:
    kept: list[Floats] = []
    for chunk in np.array_split(points, 1 + len(points) * problem.n // 1_000_000):
        if len(chunk) and len(kept) < count:
            kept.extend(chunk[np.isfinite(problem.residuals(chunk)).all(axis=1)])
    return np.array(kept[:count]).reshape(-1, problem.p)


class _StartSearch:
    def __init__(self, problem: Problem, rng: np.random.Generator, keep: int | None) -> None:
        # Correlations need every row, and matter little to a start.
        self.problem, self.rng = problem.uncorrelated(), rng
        self.rows = self._sample_rows()
        self.keep = None if keep is None or keep >= problem.n else int(np.ceil(keep * len(self.rows) / problem.n))
        self.batch = Batch.of(self.problem, subset=self.rows)
        self.linear = list(problem.model.separable)
        self.searched = [j for j in range(problem.p) if j not in self.linear]

    def _sample_rows(self) -> Ints:
        """Spread the sample evenly over the first predictor, with the extremes of each, where domains tend to end."""
        n, predictors = self.problem.n, list(self.problem.model.predictors.values())
        order = np.lexsort([self.problem.model.response, *predictors[:1]])
        wanted = max(_SAMPLE_ROWS, 10 * self.problem.p)
        if n <= wanted:
            return order
        edges = np.linspace(0, n, wanted + 1).astype(np.int64)
        extremes = [find(column) for column in predictors for find in (np.argmin, np.argmax)]
        return np.append(order[self.rng.integers(edges[:-1], edges[1:])], extremes).astype(np.int64)

    def run(self, survivors: int) -> Floats:
        effort = self.problem.model.effort
        size = int(effort * min(_POINTS_PER_PARAMETER * max(len(self.searched), 1), _MOST_POINTS))
        size = max(size * (1 if self.keep is None else 2), 2 * survivors)
        offered = self._offered(survivors)
        points, scores = self._best(draw_points(self.problem, self.rng, size), survivors)
        if not len(points):
            points, scores = self._best(draw_points(self.problem, self.rng, 10 * size), survivors)
        pool = [points[: survivors // 2], offered]
        for _ in range(len(self.searched) - 1 if len(points) else 0):
            children, marks = self._best(self._children(points, size // 3), survivors)
            points, scores = _distinct(np.vstack([points, children]), np.append(scores, marks), survivors)
        points, scores = self._refined(np.vstack([points, *pool]))
        if len(self.searched) > 1 and len(points):
            # A local minimum often has all but one feature in place, such as two peaks of three.
            children, _ = self._best(self._children(points[:3], size), survivors // 2)
            children, marks = self._refined(children)
            points, scores = _distinct(np.vstack([points, children]), np.append(scores, marks))
        return points

    def undefined_rows(self) -> str:
        """Say which rows no start could serve."""
        points = draw_points(self.problem, self.rng, int(np.clip(1_000_000 // self.problem.n, 4, 200)))
        never = ~np.isfinite(self.problem.residuals(points)).any(axis=0)
        if never.all() or not never.any():
            return "in every row" if never.all() else "in one row or another"
        return f"in {row_list(np.unique(self.problem.model.rows[never]).tolist())}"

    def _offered(self, count: int) -> Floats:
        """Return the user's start and the model's own guesses, with their gaps filled, and points around them."""
        offers = np.vstack([self.problem.parameters.start[None], self.problem.model.guesses()])
        offers = offers[~np.isnan(offers).all(axis=1)]
        filled = [np.empty((0, self.problem.p))]
        for offer in offers:
            spread = 10 ** self.rng.uniform(-1.5, 0, (4 * count, 1))
            spread[0] = 0
            near = offer * np.exp(spread * self.rng.normal(size=(len(spread), len(offer))))
            near = np.where(np.isnan(near), draw_points(self.problem, self.rng, len(near)), near)
            near = self.problem.parameters.clip(near)
            filled += [self._best(near[:1], 1)[0], self._best(near[1:], count // 2 // len(offers))[0]]
        return np.vstack(filled)

    def _children(self, parents: Floats, count: int) -> Floats:
        children = parents[self.rng.integers(len(parents), size=count)]
        redrawn = np.zeros(children.shape, dtype=bool)
        first = self.rng.integers(len(self.searched), size=count)
        # Neighbouring parameters, such as a peak's position and width, often have to change together.
        for place in (first, np.minimum(first + self.rng.integers(2, size=count), len(self.searched) - 1)):
            redrawn[np.arange(count), np.array(self.searched)[place]] = True
        return np.where(redrawn, draw_points(self.problem, self.rng, count), children)

    def _best(self, points: Floats, count: int) -> tuple[Floats, Floats]:
        """Solve for the linear parameters at each point, and return the best points with their scores."""
        if not len(points):
            return points, np.empty(0)
        if self.keep is None or not self.linear:
            points = self.batch.with_linear_solved(points)
        else:
            points = self._on(self._few_rows(len(points))).with_linear_solved(points)
            for _ in range(2):
                points = self._on(self._closest(points)).with_linear_solved(points)
        return _distinct(points, self._scores(points), count)

    def _few_rows(self, count: int) -> Ints:
        """Pick for each point so few rows that some picks hold no outlier."""
        return self.rows[self.rng.integers(len(self.rows), size=(count, len(self.linear) + 1))]

    def _on(self, subset: Ints) -> Batch:
        return Batch.of(self.problem, subset=subset)

    def _sizes(self, points: Floats) -> Floats:
        return np.abs(self.problem.residuals(points, self.rows))

    def _closest(self, points: Floats) -> Ints:
        assert self.keep is not None
        return self.rows[np.argpartition(self._sizes(points), self.keep - 1, axis=1)[:, : self.keep]]

    def _scores(self, points: Floats) -> Floats:
        sizes = self._sizes(points)
        counted = sizes if self.keep is None else np.partition(sizes, self.keep - 1, axis=1)[:, : self.keep]
        return np.where(np.isfinite(sizes).all(axis=1), lengths(counted), np.inf)

    def _refined(self, points: Floats) -> tuple[Floats, Floats]:
        if not len(points):
            return points, np.empty(0)
        before = points
        if self.keep is None:
            points = approach(self.batch, points, Settings(max_iterations=10, tolerance=1e-4)).params
            leaders, _ = _distinct(points, self._scores(points), max(4, len(points) // 4))
            if len(leaders):
                points = np.vstack(
                    [approach(self.batch, leaders, Settings(max_iterations=30, tolerance=1e-4)).params, points]
                )
        else:
            for _ in range(_CONCENTRATIONS):
                points = approach(self._on(self._closest(points)), points, Settings(max_iterations=2)).params
            # Steps that see only some rows can leave the domain of the others.
            points = np.where(np.isfinite(self._scores(points))[:, None], points, before)
        return _distinct(points, self._scores(points))


def _distinct(points: Floats, scores: Floats, count: int | None = None) -> tuple[Floats, Floats]:
    """Sort the points with a finite score, and drop each that repeats the one before it."""
    order = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
    points, scores = points[order], scores[order]
    new = np.ones(len(points), dtype=bool)
    new[1:] = (np.abs(np.diff(points, axis=0)) > 1e-3 * np.abs(points[1:])).any(axis=1)
    new[1:] |= np.diff(scores) > 1e-3 * scores[1:]
    return points[new][:count], scores[new][:count]
