"""Nelder and Mead's simplex (reflection 1, contraction 0.5, expansion 2), alone and in turn with Gauss steps.

Both solve a batch of one. A simplex can collapse anywhere, so its end is checked by descent steps: a point is a
minimum if it passes their test, or if it lies on a kink or an edge of the domain that neither method can leave.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from intervals._support import Floats
from robustfit.solvers.batch import Batch
from robustfit.solvers.descent import descend
from robustfit.solvers.solution import Iterate, Settings, Solution, Stop
from robustfit.solvers.step_rules import GaussNewton, TrustRegion

_RESTARTS = 6
_ITERATIONS_PER_PARAMETER = 400
_ROUGH_ITERATIONS_PER_PARAMETER = 40
_GAUSS_STEPS = 50
_NO_PROGRESS = 1e-12


def simplex(batch: Batch, start: Floats, settings: Settings) -> Solution:
    """Run the simplex, and start it afresh from its end until that is a minimum."""
    path = _Path(batch, start, settings)
    for _ in range(_RESTARTS):
        before = path.rss
        path.run_simplex(_ITERATIONS_PER_PARAMETER, 1e-11)
        check = descend(batch, path.params, TrustRegion, Settings(max_iterations=5))
        if not path.falls(path.rss, check.rss[0]) and (check.converged[0] or not path.falls(before, path.rss)):
            # A simplex only nears a bound or a constraint, on which the check has landed.
            on_bound = (check.params == batch.lower) | (check.params == batch.upper)
            path.params = np.where(on_bound | (batch.constraints is not None), check.params, path.params)
            return path.solution(_at_rest(check))
        if path.exhausted:
            break
    return path.solution(Stop.ITERATIONS)


def hybrid(batch: Batch, start: Floats, settings: Settings) -> Solution:
    """Debouche and Steinier's method: a rough simplex, then Gauss steps, and back to the simplex if those fail."""
    path = _Path(batch, start, settings)
    for turn in range(_RESTARTS):
        before = path.rss
        path.run_simplex(*((_ITERATIONS_PER_PARAMETER, 1e-11) if turn else (_ROUGH_ITERATIONS_PER_PARAMETER, 1e-3)))
        steps = replace(settings, max_iterations=path.allowance(_GAUSS_STEPS))
        gauss = descend(batch, path.params, GaussNewton, steps)
        path.follow(gauss)
        if gauss.converged[0] or (turn and not path.falls(before, path.rss)):
            return path.solution(_at_rest(gauss))
        if path.exhausted:
            break
    return path.solution(Stop.ITERATIONS)


def _at_rest(check: Solution) -> Stop:
    stop = Stop(check.stops[0])
    return Stop.CONVERGED if stop is Stop.STALLED else stop


class _Path:
    """The best point so far, and the way there."""

    def __init__(self, batch: Batch, start: Floats, settings: Settings) -> None:
        self.batch, self.settings = batch, settings
        self.params = batch.clip(start)
        self.rss = float(batch.rss(self.params)[0])
        self.iterations = 0
        self.history = [Iterate(self.params, np.array([self.rss]))]

    def allowance(self, wanted: int) -> int:
        limit = self.settings.max_iterations
        return wanted if limit is None else max(0, min(wanted, limit - self.iterations))

    @property
    def exhausted(self) -> bool:
        return self.allowance(1) == 0

    def falls(self, before: float, after: float) -> bool:
        noise = 100 * self.batch.problem.model.precision * self.batch.sizes[0]
        return bool(after < before * (1 - _NO_PROGRESS) - noise * (np.sqrt(after) + noise))

    def run_simplex(self, iterations_per_parameter: int, width: float) -> None:
        """Run one simplex until it is narrower than `width` of its first size."""
        from scipy.optimize import minimize

        lower, upper = (np.broadcast_to(bound, self.params.shape)[0] for bound in self.batch.bounds)
        origin = self.params[0]
        sizes = np.minimum(0.1 * np.where(origin == 0, 1.0, np.abs(origin)), (upper - lower) / 2)
        edges = np.diag(np.where(origin + sizes <= upper, sizes, -sizes))[sizes > 0]
        units = np.where(sizes > 0, sizes, 1.0)[None]
        if (constraints := self.batch.constraints) is not None and constraints.spent:
            edges = constraints.tangents(origin, sizes).T
        if np.isinf(self.rss) or not len(edges) or self.exhausted:
            return

        def point(position: Floats) -> Floats:
            return origin[None] + position @ edges

        def rss(position: Floats) -> float:
            # Vertices clipped onto a bound would flatten the simplex for good, so those outside cost more instead.
            inside = np.clip(point(position), lower, upper)
            excess = np.sum(np.abs(point(position) - inside) / sizes, where=sizes > 0)
            if constraints is not None:
                # The square leaves no crease along a curved wall, on which the simplex would stall.
                beyond, inside = inside, self.batch.clip(inside, units)
                excess += np.sum(((beyond - inside) / units) ** 2)
            return float(self.batch.rss(inside)[0] * (1 + excess))

        def record(intermediate_result: Any) -> None:
            self.iterations += 1
            if (value := intermediate_result.fun) < self.rss:
                self.params = self.batch.clip(point(intermediate_result.x), units)
                self.rss = float(min(value, self.batch.rss(self.params)[0]))
                self.history.append(Iterate(self.params, np.array([self.rss])))

        vertices = np.eye(len(edges) + 1, len(edges), -1)
        limit = self.allowance(iterations_per_parameter * len(edges))
        options = {"initial_simplex": vertices, "xatol": width, "fatol": np.inf, "maxiter": limit + 1}
        minimize(rss, vertices[0], method="Nelder-Mead", callback=record, options=options)

    def follow(self, solution: Solution) -> None:
        self.params, self.rss = solution.params, float(solution.rss[0])
        self.iterations += int(solution.iterations[0])
        self.history.extend(solution.history[1:])

    def solution(self, stop: Stop) -> Solution:
        history = tuple(self.history) if self.settings.history else ()
        return Solution(self.params, np.array([self.rss]), np.array([stop]), np.array([self.iterations]), history)
