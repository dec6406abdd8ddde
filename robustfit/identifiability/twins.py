"""Twins: all the vectors in a box whose outputs equal those at a reference point (Braems et al. 2001).

They are the global minimisers of the sum of squared differences from the reference, whose minimum is known to be 0.
So the search is that of a verified least-squares fit, which discards every box where the sum is proved to be positive.
"""

from collections.abc import Mapping

import numpy as np

from intervals._support import Ends, Floats, FrozenDict, InputError, OutOfTimeError, listing, require_time
from intervals.arithmetic import Interval
from intervals.expression import Constraint, Contractor
from intervals.results import Proof, Status, named_box
from intervals.search import BoxBatch, SearchOptions, Test, conclude, search
from robustfit.costs.bounds import SquaresBounds
from robustfit.identifiability.comparisons import UNDEFINED, OutputDifferences, Reference, choose_comparison
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.results import Structure, Twin, Twins
from robustfit.problem import Parameters
from robustfit.problem.constraints import FitConstraints
from robustfit.verified.feasibility import Feasibility
from robustfit.verified.fit_search import FitSearch, Question
from robustfit.verified.forms import CurvedRows

# Boxes whose cost is within this multiple of the rounding at the reference itself are not split further.
_ROUNDINGS = 16
_DRAWS = 100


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


def generic_point(names: tuple[str, ...], box: Ends, seed: int) -> dict[str, float]:
    """Return a point well inside a box, on a logarithmic scale where the box spans orders of magnitude."""
    point = {}
    for name, lo, hi, share in zip(names, *box, np.random.default_rng(seed).uniform(0.2, 0.8, len(names)), strict=True):
        value = lo * (hi / lo) ** share if lo > 0 else lo * (1 - share) + hi * share
        point[name] = next(
            (short for digits in range(3, 17) if lo < (short := float(f"{value:.{digits}g}")) < hi), value
        )
    return point


def feasible_reference(
    parameters: Parameters, at: Mapping[str, float], given: Mapping[str, float], seed: int
) -> dict[str, float]:
    """Return `at` if it meets the constraints, or else a point that does and keeps the values that were `given`."""
    names, constraints = parameters.free, parameters.constraints
    assert constraints is not None
    drawn = [at, *({**generic_point(names, parameters.box, seed + turn), **given} for turn in range(1, _DRAWS))]
    points, held = np.array([[point[name] for name in names] for point in drawn]), np.isin(names, list(given))
    # A point that was moved onto an inequality is no generic one: twins often meet there.
    points = points[np.argsort(constraints.broken(points) & ~constraints.met(points), kind="stable")]
    points = constraints.restored(points, *(np.where(held, points, end) for end in parameters.box))
    if not (met := constraints.met(points)).any():
        raise InputError(
            f"The values in at do not meet {listing([f'`{text}`' for text in constraints.texts])}. Give a point that "
            "does, or leave some of its values out."
        )
    return dict(zip(names, points[met.argmax()].tolist(), strict=True))


def _inequalities(constraints: FitConstraints | None, point: Floats, box: Ends) -> Feasibility | None:
    """Loosen them by as much as rounding lets the reference miss them. That can only keep more twins."""
    if constraints is None:
        return None
    walls = constraints.walls(point[None])
    loose = [
        Constraint(constraints.texts[owner], node - max(float(value + 4 * rounding), 0.0), False)
        for owner, node, value, rounding in zip(
            constraints.owners, constraints.nodes, walls.values[0], walls.rounding[0], strict=True
        )
        if not constraints.written[owner].equation
    ]
    return Feasibility.within(loose, constraints.names, box, 0.0)


def find_twins(
    experiment: Experiment,
    structure: Structure,
    at: Mapping[str, float],
    box: Ends,
    options: SearchOptions,
    seed: int,
    constraints: FitConstraints | None = None,
) -> Twins:
    """Enclose every twin of `at` in a finite box that meets the inequalities among the constraints."""
    names, search_box = experiment.unknowns, named_box(experiment.unknowns, *box)
    at = FrozenDict({name: float(at[name]) for name in names})
    whole = (Twin(search_box, unique=False, is_reference=True),)
    if structure.freedom:
        compared = "nothing by search, since the structural test already shows a continuum"
        return Twins(Status.INCOMPLETE, (0.0, 0.0), whole, search_box, 0, 0.0, at, compared, structure.freedom)
    reference = Reference(at, np.where((box.lo > 0) | (box.hi < 0), np.abs([*at.values()]), box.hi - box.lo))
    try:
        if structure.undecided:
            raise OutOfTimeError
        comparison = choose_comparison(experiment, reference, structure.order, seed)
        with np.errstate(all="ignore"):
            proof = _search(comparison, reference, box, options, _inequalities(constraints, reference.point, box))
    except OutOfTimeError:
        warning = "The time ran out before the search for twins began. Raise max_seconds."
        return Twins(Status.INCOMPLETE, (0.0, 0.0), whole, search_box, 0, 0.0, at, "nothing", 0, (warning,))
    clusters = [
        Twin(cluster.box, cluster.unique, all(lo <= at[name] <= hi for name, (lo, hi) in cluster.box.items()))
        for cluster in proof.minimizers
    ]
    found = tuple(sorted(clusters, key=lambda twin: not twin.is_reference))
    status, warnings = _verdict(proof, found)
    minimum, effort = (0.0, proof.minimum[1]), (proof.boxes, proof.seconds)
    return Twins(status, minimum, found, search_box, *effort, at, comparison.description, 0, warnings)


def _search(
    comparison: OutputDifferences,
    reference: Reference,
    box: Ends,
    options: SearchOptions,
    feasibility: Feasibility | None,
) -> Proof:
    names, point = tuple(reference.at), reference.point
    # Any positive factors leave the zeros where they are. These only make derivatives of all orders count equally.
    sizes = np.nan_to_num(np.abs(reference.effects(comparison.rows)).sum(axis=1))
    sizes = np.where(sizes > 0, sizes, 1.0) if comparison.equations else np.full(len(sizes), sizes.max() or 1.0)
    rows, cost = CurvedRows(comparison.rows, Interval(1 / np.maximum(sizes, 1e-300))), SquaresBounds(len(sizes))
    rounding = float(cost.upper(rows.affine(point[None], point[None]).most)[0])
    require_time()
    if not np.isfinite(rounding):
        raise InputError(UNDEFINED)
    contractor = Contractor(comparison.equations, names) if comparison.equations else None
    problem = _TwinSearch(Question(rows, cost, box, point, ["twins"], feasibility=feasibility), options, contractor)
    problem.atol = _ROUNDINGS * rounding if options.atol is None else options.atol
    return conclude(problem, names, search(problem, options))


def _verdict(proof: Proof, found: tuple[Twin, ...]) -> tuple[Status, tuple[str, ...]]:
    if proof.status is not Status.PROVED:
        unfinished = "The search for twins is incomplete. Any cluster may hold twins, and none lies outside them."
        return Status.INCOMPLETE, (*proof.warnings, unfinished)
    if all(twin.unique for twin in found):
        return Status.PROVED, proof.warnings
    doubt = (
        "A cluster that is not marked unique may hold one twin, several, or only values that come very close. "
        "This happens where twins meet, or where a parameter loses its effect."
    )
    return Status.PROVED, (*proof.warnings, doubt)
