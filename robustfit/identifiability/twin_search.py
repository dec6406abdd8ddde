"""Twins: all the vectors in a box whose outputs equal those at a reference point (Braems et al. 2001).

They are the global minimisers of the sum of squared differences from the reference, whose minimum is known to be 0.
So the search is that of a verified least-squares fit, which discards every box where the sum is proved to be positive.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intervals._support import Ends, InputError, require_time
from intervals.arithmetic import Interval
from intervals.expression import Constraint, Contractor, names_in, substitute
from intervals.results import Proof
from intervals.search import BoxBatch, EarlyStop, SearchOptions, Test, conclude, search
from robustfit.costs.bounds import SquaresBounds
from robustfit.identifiability.comparisons import UNDEFINED, OutputDifferences, Reference, choose_comparison
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.results import Structure
from robustfit.problem import Parameters
from robustfit.verified.feasibility import Feasibility
from robustfit.verified.fit_search import FitSearch, Question
from robustfit.verified.forms import CurvedRows

# Boxes whose cost is within this multiple of the rounding at the reference itself are not split further.
_ROUNDINGS = 16


class _TwinSearch(FitSearch):
    """Where the differences are plain equations, each box is first contracted toward their solutions."""

    def __init__(self, question: Question, options: SearchOptions, contractor: Contractor | None) -> None:
        self.contractor = contractor
        super().__init__(question, options)

    def all_tests(self) -> dict[str, Test]:
        return {"contraction": _contraction_test, **super().all_tests()}


def _contraction_test(problem: _TwinSearch, batch: BoxBatch) -> None:
    if problem.contractor is not None:
        batch.narrow(*problem.contractor(batch.lo, batch.hi, 0.0, 0.0))


@dataclass(frozen=True, eq=False)
class TwinQuestion:
    """Which points within the bounds and the inequalities give the outputs of `at`?

    No search can cover a continuum, so the unknowns that the structural test suggests fixing keep their values.
    """

    experiment: Experiment
    structure: Structure
    parameters: Parameters
    at: Mapping[str, float]
    seed: int

    @cached_property
    def held(self) -> dict[str, float]:
        return {name: self.at[name] for name in self.experiment.unknowns if name in self.structure.suggested}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The unknowns that are searched."""
        return tuple(name for name in self.experiment.unknowns if name not in self.held)

    @cached_property
    def box(self) -> Ends:
        return Ends(*np.array([self.parameters.ranges[name] for name in self.names]).reshape(-1, 2).T.copy())

    @cached_property
    def reference(self) -> Reference:
        at, (lo, hi) = {name: self.at[name] for name in self.names}, self.box
        return Reference(at, np.where((lo > 0) | (hi < 0), np.abs([*at.values()]), hi - lo))

    @cached_property
    def comparison(self) -> OutputDifferences:
        experiment = self.experiment.fix(self.held) if self.held else self.experiment
        return choose_comparison(experiment, self.reference, self.structure.order, self.seed)

    @cached_property
    def inequalities(self) -> Feasibility | None:
        """Loosened by as much as rounding lets the reference miss them. That can only keep more twins."""
        if (constraints := self.parameters.constraints) is None:
            return None
        walls = constraints.walls(np.array([[self.at[name] for name in constraints.names]]))
        nodes = substitute(constraints.nodes, self.held)
        loose = [
            Constraint(constraints.texts[owner], node - max(float(value + 4 * rounding), 0.0), False)
            for owner, node, value, rounding in zip(
                constraints.owners, nodes, walls.values[0], walls.rounding[0], strict=True
            )
            if not constraints.written[owner].equation and names_in([node])
        ]
        return Feasibility.within(loose, self.names, self.box, 0.0)


def search_twins(question: TwinQuestion, options: SearchOptions) -> tuple[Proof, EarlyStop | None]:
    """Return boxes of the searched unknowns that hold every twin, and why the search stopped if it was early."""
    comparison, reference, names = question.comparison, question.reference, question.names
    point = reference.point
    # Any positive factors leave the zeros where they are. These only make derivatives of all orders count equally.
    sizes = np.nan_to_num(np.abs(reference.effects(comparison.rows)).sum(axis=1))
    sizes = np.where(sizes > 0, sizes, 1.0) if comparison.equations else np.full(len(sizes), sizes.max() or 1.0)
    rows, cost = CurvedRows(comparison.rows, Interval(1 / np.maximum(sizes, 1e-300))), SquaresBounds(len(sizes))
    rounding = float(cost.upper(rows.affine(point[None], point[None]).most)[0])
    require_time()
    if not np.isfinite(rounding):
        raise InputError(UNDEFINED)
    contractor = Contractor(comparison.equations, names) if comparison.equations else None
    asked = Question(rows, cost, question.box, point, ["twins"], feasibility=question.inequalities)
    problem = _TwinSearch(asked, options, contractor)
    problem.atol = _ROUNDINGS * rounding if options.atol is None else options.atol
    ending = search(problem, options)
    return conclude(problem, names, ending), ending.stop
