"""What a fit says beyond its estimates: derived quantities, and profile intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from intervals._support import Floats, InputError, listing, time_limit
from intervals.expression import Node, substitute
from robustfit.api.options import PROFILED, refuse_profiles
from robustfit.costs import LossSum
from robustfit.estimators.outputs import divided
from robustfit.inference.coefficients import Coefficient
from robustfit.inference.covariance import Uncertainty
from robustfit.inference.derived import linearised, symmetric, with_quantity
from robustfit.inference.noise_doubt import freedom_of_parameters
from robustfit.inference.profile_results import Profile
from robustfit.inference.profiles import Point, Valley, excess_at, farthest_points, profile_all
from robustfit.inference.thresholds import cost_of_one_error
from robustfit.models.grouped import MOST_DENSE

if TYPE_CHECKING:
    from robustfit.api.fit_result import Fit

_POINTS_PER_SIDE, _PRECISION, _ROBUST_PRECISION = 2, 1e-8, 2e-5
# A symmetric interval misleads if, by the profile, one end is less than this share as many errors away as the other.
_MISLEADING = 0.65
# Without being asked, the ends are checked only in fits of up to so many parameters, and values times parameters.
_MOST_CHECKED, _MOST_CELLS = 12, 20_000
# A profile that dips this far below the fit, in squared errors, has found a better one.
_BETTER = -1e-2


class Answers:
    """Each is worked out when it is first asked for."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.task = fit, fit._task
        self._profiles: dict[tuple[Node | str, float], tuple[Profile, Point]] = {}

    @property
    def nodes(self) -> Mapping[str, Node]:
        return self.task.quantities.nodes

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """With the degrees of freedom of the intervals."""
        found, weighing = self.fit._uncertainty, self.task.weighing
        if weighing is None or not found.dof > 0:
            return found
        dof = freedom_of_parameters(weighing, self.task.problem.model, self.fit._factors.leverage, found.dof)
        return replace(found, dof=dof)

    def of_parameters(self, level: float, profiled: bool) -> tuple[Coefficient, ...]:
        fit, quantile, dof = self.fit, self.uncertainty.quantile(level), self.uncertainty.dof
        rows = [Coefficient(name, value, fit.stderr[name], quantile, dof) for name, value in fit.params.items()]
        return self._profiled(rows, {row.name: row.name for row in rows}, level) if profiled else tuple(rows)

    def of_quantities(self, nodes: Mapping[str, Node], level: float, profiled: bool) -> tuple[Coefficient, ...]:
        if not nodes:
            return ()
        rows = symmetric(nodes, self.fit.params, self.fit.fixed, self.uncertainty, level)
        return self._profiled(rows, nodes, level) if profiled else tuple(rows)

    def valley(self, level: float) -> Valley:
        """Return the fit's minimum, in the user's own free parameters, and the cost that is still acceptable."""
        fit, task = self.fit, self.task
        refuse_profiles(fit.method)
        if task.problem.p > MOST_DENSE and task.problem.design is None:
            raise InputError(
                f"A profile refits all the other parameters at each step, which is too slow with more than "
                f"{MOST_DENSE} of them. Use the symmetric intervals, or fit fewer groups at once."
            )
        problem, free = divided(task.problem, task.noise_ratios), task.problem.parameters.is_free
        params, errors = (np.array([*own.values()])[free] for own in (fit.params, fit.stderr))
        cost = fit._estimate.cost
        return Valley(
            problem,
            params,
            fit.objective,
            cost_of_one_error(problem, fit._estimate, self.uncertainty, self.uncertainty.quantile(level)),
            self.uncertainty.quantile(level) ** 2,
            errors,
            cost if isinstance(cost, LossSum) else None,
            _POINTS_PER_SIDE,
            _ROBUST_PRECISION if isinstance(cost, LossSum) else _PRECISION,
        )

    def _is_symmetric(self, row: Coefficient, subject: Node | str) -> bool:
        """Whether the profile is known to give the symmetric interval, which may be a point."""
        problem, fixed = self.task.problem, self.task.problem.parameters.fixed
        is_parabola = self.fit.method == "ls" and problem.design is not None and not problem.parameters.bounded
        is_held = (
            subject in fixed
            if isinstance(subject, str)
            else not substitute([subject], fixed)[0].args and row.stderr == 0
        )
        is_exact = self.fit.scale == 0 and row.stderr >= 0
        return (
            (is_parabola and isinstance(subject, str) and row.stderr >= 0) or is_held or is_exact or np.isnan(row.value)
        )

    def _around(self, valley: Valley, row: Coefficient, subject: Node | str) -> tuple[Valley, int]:
        """Return the valley in which a parameter or a quantity has a place, and that place."""
        if isinstance(subject, str):
            return valley, valley.problem.model.names.index(subject)
        params, errors = np.append(valley.params, row.value), np.append(valley.errors, row.stderr)
        return replace(valley, problem=with_quantity(valley.problem, subject), params=params, errors=errors), len(
            params
        ) - 1

    def _profiled(
        self, rows: list[Coefficient], subjects: Mapping[str, Node | str], level: float
    ) -> tuple[Coefficient, ...]:
        refuse_profiles(self.fit.method)
        wanted = [row for row in rows if not self._is_symmetric(row, subjects[row.name])]
        if fresh := [row for row in wanted if (subjects[row.name], level) not in self._profiles]:
            valley = self.valley(level)
            # The parameters' walks share one batch.
            with time_limit(self.task.options.max_seconds):
                for part in [fresh] if isinstance(subjects[fresh[0].name], str) else [[row] for row in fresh]:
                    around = [self._around(valley, row, subjects[row.name]) for row in part]
                    profiles, lowest = profile_all(around[0][0], [place for _, place in around])
                    for row, profile in zip(part, profiles, strict=True):
                        self._profiles[subjects[row.name], level] = profile, lowest
        found = {row.name: self._profiles[subjects[row.name], level][0] for row in wanted}
        return tuple(
            replace(row, ends=found[row.name].interval, open_ends=found[row.name].open_ends)
            if row.name in found
            else row
            for row in rows
        )

    def warnings(self, level: float) -> list[str]:
        """Say what is amiss with the derived quantities, and with profile intervals if those are the fit's own."""
        profiled = self.task.options.interval == "profile"
        quantities = self.of_quantities(self.nodes, level, profiled)
        said = [*self.task.quantities.notes]
        if names := [row.name for row in quantities if np.isnan(row.value)]:
            said.append(
                f"At the fitted parameters, {listing(names)} cannot be worked out: it is undefined or infinite."
            )
        if not profiled:
            return said
        for row in (*self.of_parameters(level, profiled), *quantities):
            if sides := " or ".join(
                side for side, is_open in zip(("lower", "upper"), row.open_ends, strict=True) if is_open
            ):
                said.append(f"The interval of '{row.name}' is open-ended: these data set no {sides} limit to it.")
        if any(any(profile.unfinished_ends) for profile, _ in self._profiles.values()):
            said.append("The time ran out before the profiles were finished, so some intervals reach to the bounds.")
        if any(lowest.excess < _BETTER for _, lowest in self._profiles.values()):
            said.append("A profile found a better fit than this one. Use verify=True, or give another start.")
        return said

    def misleading(self, level: float) -> list[Coefficient]:
        """Return the profile intervals of those parameters and quantities whose symmetric ones are far from them."""
        fit, problem = self.fit, self.task.problem
        subjects: dict[str, Node | str] = {**{name: name for name in fit.params}, **self.nodes}
        is_small = len(subjects) <= _MOST_CHECKED and problem.n * problem.p <= _MOST_CELLS * problem.model.effort
        if fit.method not in PROFILED or not is_small or fit.status != "converged":
            return []
        # A robust cost is no parabola either, but that says nothing about a linear model's symmetry.
        rows = [
            *(self.of_parameters(level, False) if problem.design is None else ()),
            *self.of_quantities(self.nodes, level, False),
        ]
        rows = [row for row in rows if 0 < row.stderr < np.inf and not self._is_symmetric(row, subjects[row.name])]
        if not rows:
            return []
        valley, found = self.valley(level), list[Coefficient]()
        with time_limit(self.task.options.max_seconds):
            for row in rows:
                low, high = np.sqrt(
                    np.maximum(excess_at(*self._around(valley, row, subjects[row.name]), row.interval), 1e-12)
                )
                if not _MISLEADING < low / high < 1 / _MISLEADING or min(low, high) < row.quantile / 2:
                    found += self._profiled([row], subjects, level)
        return found

    def inner_points(self, params: Floats, valley: Valley) -> Floats:
        """Return the points, on the profiles around one, at which each parameter and quantity is least and largest."""
        valley, names = replace(valley, params=params), valley.problem.model.names
        values = linearised([*self.nodes.values()], valley.problem.parameters.named(params))[0]
        errors = [row.stderr for row in self.of_quantities(self.nodes, 0.95, False)]
        walks = [(valley, list(range(len(names))))]
        for node, value, error in zip(self.nodes.values(), values, errors, strict=True):
            if np.isfinite(value):
                walks.append((self._around(valley, Coefficient("", value, error, 0, 0), node)[0], [len(names)]))
        points = [point[: len(names)] for walk in walks for point in farthest_points(*walk)]
        return np.array([params, *points])
