"""Branch and bound over batches of boxes."""

from typing import TYPE_CHECKING

from intervals._support.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.search.certificates.archive import (
        certified,
        no_certificate,
        recording,
        refuse_equations,
        require_rules,
        written_out,
    )
    from intervals.search.certificates.lagrangian import wall_margins, wall_multipliers
    from intervals.search.certificates.tree import CutTree, tree_of
    from intervals.search.constraints.constraint_set import ConstraintSet
    from intervals.search.constraints.optimality import Optimality
    from intervals.search.engine.bisection import cut_points
    from intervals.search.engine.boxes import BoxBatch, Boxes, Incumbent, Mark, joined, midpoints, unexamined
    from intervals.search.engine.checkpoint import another_problem, stored_setting
    from intervals.search.engine.dask_workers import connected, spread
    from intervals.search.engine.interrupts import Interrupts
    from intervals.search.engine.leaves import LeafRule
    from intervals.search.engine.loop import Ending, search
    from intervals.search.engine.options import SearchOptions
    from intervals.search.engine.problem import Branching, Resolution, SearchProblem, Test
    from intervals.search.engine.state import EarlyStop, State
    from intervals.search.problems.clusters import Clusters, connect, hulls
    from intervals.search.problems.minimisation import DEFAULT_ATOL, Minimisation, conclude, midpoint_test
    from intervals.search.problems.reporting import common_fields
    from intervals.search.problems.sets import SetSearch, set_fields
    from intervals.search.tests.newton import solve_in_place
    from intervals.search.tests.uniqueness import Curvature, certify, widened
else:
    __getattr__ = lazy_exports(globals())
