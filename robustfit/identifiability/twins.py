"""Twins: all the vectors in a box whose outputs equal those at a reference point (Braems et al. 2001).

They are the global minimisers of the sum of squared differences from the reference, whose minimum is known to be 0.
So the search is that of a verified least-squares fit, which discards every box where the sum is proved to be positive.
"""

import hashlib
from collections.abc import Mapping

import numpy as np

from intervals.arithmetic.interval import Interval
from intervals.arrays import Floats
from intervals.errors import InputError
from intervals.expression.derived import Ends
from intervals.expression.tape import Enclosure
from intervals.search.loop import search
from intervals.search.minimisation import conclude
from intervals.search.options import SearchOptions
from intervals.search.proof import Proof, named_box
from intervals.search.state import Status
from robustfit.frozen import FrozenDict
from robustfit.identifiability.comparisons import Comparison, choose_comparison, slopes_at
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.results import Structure, Twin, Twins
from robustfit.models.enclosures import RowEnclosures
from robustfit.verified.affine import CurvedRows
from robustfit.verified.bounds import Squares
from robustfit.verified.fit_search import FitSearch, Question

# Boxes whose cost is within this multiple of the rounding at the reference itself are not split further.
_ROUNDINGS = 16


class _Differences:
    """Rows less their enclosures at a reference point."""

    def __init__(self, rows: RowEnclosures, point: Floats) -> None:
        self.rows, self.point, self.count = rows, point, rows.count
        found = rows.enclose(point[None], point[None], 0)
        if not np.isfinite([found.lo, found.hi]).all():
            raise InputError("The model is undefined at the point whose twins are sought. Give another with `at`.")
        self.reference = Interval(found.lo[0, 0], found.hi[0, 0])

    def enclose(self, lo: Floats, hi: Floats, order: int) -> Enclosure:
        found = self.rows.enclose(lo, hi, order)
        low, high = found.lo.copy(), found.hi.copy()
        low[:, 0], high[:, 0] = (Interval.from_ends(low[:, 0], high[:, 0]) - self.reference).ends
        return Enclosure(low, high, found.regularity)

    def fingerprint(self) -> str:
        return hashlib.sha256(self.rows.fingerprint().encode() + self.point.tobytes()).hexdigest()


def generic_point(names: tuple[str, ...], box: Ends, seed: int) -> dict[str, float]:
    """Return a point well inside a box, on a logarithmic scale where the box spans orders of magnitude."""
    point = {}
    for name, lo, hi, share in zip(names, *box, np.random.default_rng(seed).uniform(0.2, 0.8, len(names)), strict=True):
        value = lo * (hi / lo) ** share if lo > 0 else lo * (1 - share) + hi * share
        point[name] = next(
            (short for digits in range(3, 17) if lo < (short := float(f"{value:.{digits}g}")) < hi), value
        )
    return point


def find_twins(
    experiment: Experiment, structure: Structure, at: Mapping[str, float], box: Ends, options: SearchOptions, seed: int
) -> Twins:
    """Enclose every twin of `at` in a finite box."""
    names, point = experiment.unknowns, np.array([at[name] for name in experiment.unknowns])
    reference, search_box = FrozenDict(zip(names, point.tolist(), strict=True)), named_box(names, *box)
    if structure.freedom:
        compared = "nothing by search, since the structural test already shows a continuum"
        whole = (Twin(search_box, unique=False, is_reference=True),)
        return Twins(Status.INCOMPLETE, (0.0, 0.0), whole, search_box, 0, 0.0, reference, compared, structure.freedom)
    comparison = choose_comparison(experiment, reference, structure.order, seed)
    with np.errstate(all="ignore"):
        proof = _search(comparison, names, point, box, options)
    found = tuple(
        Twin(cluster.box, cluster.unique, all(lo <= at[name] <= hi for name, (lo, hi) in cluster.box.items()))
        for cluster in proof.minimizers
    )
    status, warnings = _verdict(proof, found)
    minimum, effort = (0.0, proof.minimum[1]), (proof.boxes, proof.seconds)
    return Twins(status, minimum, found, search_box, *effort, reference, comparison.description, 0, warnings)


def _search(comparison: Comparison, names: tuple[str, ...], point: Floats, box: Ends, options: SearchOptions) -> Proof:
    differences = _Differences(comparison.rows, point)
    # Any positive factors leave the zeros where they are. These only make the rows count about equally.
    scales = np.where(box.lo * box.hi > 0, np.abs(point), box.hi - box.lo)
    sizes = np.nan_to_num(np.abs(slopes_at(comparison.rows, point)) @ scales)
    sizes = np.where(sizes > 0, sizes, 1.0) if comparison.local else np.full(len(sizes), sizes.max() or 1.0)
    rows, cost = CurvedRows(differences, Interval(1 / np.maximum(sizes, 1e-300))), Squares(differences.count)
    problem = FitSearch(Question(rows, cost, box, point, ["twins"]), options)
    if options.atol is None:
        problem.atol = _ROUNDINGS * float(cost.upper(rows.affine(point[None], point[None]).most)[0])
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
