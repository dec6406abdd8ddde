"""A local search under constraints, by sequential quadratic programming. It only proposes a point."""

import warnings

import numpy as np

from intervals._support import Ends, Floats, out_of_time
from intervals.expression.derived import Derived
from intervals.search.constraints.constraint_set import ConstraintSet, pivots

_ITERATIONS = 60


def descend_within(system: Derived, constraints: ConstraintSet, start: Floats) -> Floats:
    """Return a point near a local minimum of the first output of `system`, whose others are the constraints."""
    from scipy.optimize import minimize

    box = constraints.box
    sizes = np.where(box.lo < box.hi, np.maximum(np.abs(start), np.minimum(box.hi - box.lo, 1.0)), 0.0)
    scaled = _Scaled(system, start, sizes, box)
    slopes = scaled.at(np.zeros(len(start)))[:, 1:]
    # The solver refuses equations that depend on each other.
    equations = 1 + np.sort(pivots(slopes[1:] * constraints.equations[:, None])[0])
    inequalities = 1 + np.flatnonzero(~constraints.equations)
    rules = [
        {"type": kind, "fun": lambda u, r=rows: -scaled.at(u)[r, 0], "jac": lambda u, r=rows: -scaled.at(u)[r, 1:]}
        for kind, rows in (("eq", equations), ("ineq", inequalities))
        if len(rows)
    ]
    bounds = np.column_stack(
        [np.where(sizes > 0, (end - start) / sizes, way) for end, way in zip(box, (-1, 1), strict=True)]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = minimize(
            lambda u: scaled.at(u)[0, 0],
            np.zeros(len(start)),
            jac=lambda u: scaled.at(u)[0, 1:].copy(),
            method="SLSQP",
            bounds=bounds,
            constraints=rules,
            options={"maxiter": 1 if out_of_time() else _ITERATIONS, "ftol": 1e-13},
        )
    return scaled.point(found.x) if np.isfinite(found.x).all() else start


class _Scaled:
    """The outputs as functions of relative steps from a start, in units in which their largest slopes there are 1."""

    def __init__(self, system: Derived, start: Floats, sizes: Floats, box: Ends) -> None:
        self._system, self._start, self._sizes, self._box = system, start, sizes, box
        largest = np.abs(self._table(start)[:, 1:]).max(axis=1, keepdims=True)
        self._units = np.where(largest > 0, largest, 1.0)
        self._last: tuple[bytes, Floats] = (b"", largest)

    def point(self, steps: Floats) -> Floats:
        return np.minimum(np.maximum(self._start + self._sizes * steps, self._box.lo), self._box.hi)

    def at(self, steps: Floats) -> Floats:
        """Return a row for each output: its value, and then its slopes."""
        if (key := steps.tobytes()) != self._last[0]:
            self._last = key, self._table(self.point(steps)) / self._units
        return self._last[1]

    def _table(self, point: Floats) -> Floats:
        jet = self._system.enclose(point[None], point[None], order=1)
        table = np.concatenate([jet.value.hi[0, :, None], jet.first.hi[0] * self._sizes], axis=1)
        if not np.isfinite(table).all():
            # Outside the domain, a high value turns the line search back.
            table[:, 0][~np.isfinite(table[:, 0])] = 1e30
            table[~np.isfinite(table)] = 0.0
        return table
