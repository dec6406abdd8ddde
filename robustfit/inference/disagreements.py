"""Effects of a linear model, or parameters of a group, that a few rows decide alone, when no two of them agree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints, listing, row_list
from robustfit.estimators.linear_system import LinearSystem
from robustfit.estimators.lone_rows import lone_directions
from robustfit.estimators.results import Estimate, Reweighted
from robustfit.models.grouped import GroupedModel
from robustfit.problem import Problem
from robustfit.solvers.arrow import fitted_on
from robustfit.solvers.block_descent import linearise_blocks


class Disagreement(NamedTuple):
    rows: Ints
    names: list[str]
    """The parameters that those rows decide."""
    shift: Floats
    """How the weighted predictions would change if the fit followed the farthest of them."""

    def warning(self, problem: Problem) -> str:
        return (
            f"The data in {row_list(problem.model.rows[self.rows].tolist())} alone decide {listing(self.names)}, and "
            "they disagree, so the fit cannot tell which of them is right. Check these rows, or add more like them."
        )


def disagreements(problem: Problem, residuals: Floats, trusted: Bools) -> list[Disagreement]:
    assert problem.design is not None
    system = LinearSystem.of(problem.design, problem.target, tame=True)
    found: dict[bytes, Disagreement] = {}
    for lone in lone_directions(system.columns, trusted):
        effects = np.abs(system.factors.params(lone.direction)) * system.factors.units
        names = [problem.model.names[j] for j in np.flatnonzero(effects > 1e-6 * effects.max())]
        moves, shift = lone.direction @ system.columns[:, lone.rows], np.zeros(problem.n)
        shift[lone.rows] = moves * np.abs(residuals[lone.rows] / moves).max()
        found.setdefault(lone.rows.tobytes(), Disagreement(lone.rows, names, shift))
    return list(found.values())


def within_groups(problem: Problem, fit: Estimate | Reweighted, trusted: Bools) -> list[Disagreement]:
    """Find the groups that keep no more rows than they have parameters, which any rows of theirs would fit.

    They are apart from each other, so one shift serves them all.
    """
    model = problem.model
    assert isinstance(model, GroupedModel)
    partition = model.partitions[0]
    free = partition.own < problem.p
    torn = (partition.sums(trusted) <= free.sum(axis=1)) & (partition.sums(~trusted) > 0) & free.any(axis=1)
    if not torn.any():
        return []
    rows = torn[partition.group]
    jacobian = linearise_blocks(problem.uncorrelated(), fit.params)[1]
    own = replace(jacobian, border=0 * jacobian.border)
    shift = fitted_on(own, np.nan_to_num(fit.residuals, posinf=0.0, neginf=0.0), rows & ~trusted)
    names = [model.names[j] for j in partition.own[torn][free[torn]].tolist()]
    return [Disagreement(np.flatnonzero(rows), names, shift)]
