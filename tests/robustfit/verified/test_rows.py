"""Linear LTS by way of subsets of rows, against every subset in exact fractions."""

import math
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import robustfit as rf
from intervals import Interval
from intervals._support import Ends
from intervals.search import SearchOptions
from robustfit.costs.bounds import PartlyTrimmedBounds, TrimmedSquaresBounds
from robustfit.verified import decided_rows, proving, row_route, subset_fits
from robustfit.verified.forms import StraightRows
from robustfit.verified.row_search import RowSearch
from robustfit.verified.subset_fits import fit_subsets, most_in_boxes
from robustfit.verified.whitening import Coordinates
from tests.replays import replays

exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture
def finished(monkeypatch):
    """Send even tiny problems by way of rows, and list the searches that came through."""
    searches, near_subsets = [], row_route._near_subsets
    monkeypatch.setattr(row_route, "_work_to_beat", lambda *sizes: math.inf)
    monkeypatch.setattr(row_route, "_near_subsets", lambda *given: searches.append(given) or near_subsets(*given))
    return searches


def solved(matrix, side):
    """Return the solution of a square system of fractions, or None if it is singular."""
    table = np.column_stack([matrix, side])
    for k in range(len(side)):
        if (pivot := next((i for i in range(k, len(side)) if table[i, k]), None)) is None:
            return None
        table[[k, pivot]] = table[[pivot, k]]
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, -1]


def exhaustive(design, y, h, sigma, bounds):
    """Return the least cost and its minimisers: each is the free fit of some subset on some face of the bounds."""
    rows = exact(np.column_stack([design, y])) / exact(sigma)[:, None]
    squares, fits = [np.outer(row, row) for row in rows], {}
    faces = list(product(*([None, *(Fraction(end) for end in ends if math.isfinite(end))] for ends in bounds)))
    for subset in combinations(squares, h):
        gram = sum(subset)
        for face in faces:
            free = [j for j, end in enumerate(face) if end is None]
            point = np.array([*(end or 0 for end in face), -1], dtype=object)
            if (found := solved(gram[np.ix_(free, free)], -gram[free] @ point)) is not None:
                point[free] = found
                if all(lo <= value <= hi for value, (lo, hi) in zip(point, bounds, strict=False)):
                    fits[tuple(point[:-1])] = min(point @ gram @ point, fits.get(tuple(point[:-1]), math.inf))
    least = min(fits.values())
    return least, [point for point, cost in fits.items() if cost == least]


def table_of(kind, seed):
    """Return the design, the response, h, the sigmas and the bounds."""
    rng, n, p = np.random.default_rng([seed, *kind.encode()]), 9, 3
    design, sigma, bounds = (
        np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))]),
        np.ones(n),
        [(-np.inf, np.inf)] * p,
    )
    y = design @ rng.normal(size=p) + rng.normal(size=n)
    if kind == "outliers":
        y[:2] = 10.0 ** rng.uniform(1, 200, 2)
    elif kind == "leverage":
        design[0, 1], design[1, 2] = 10.0 ** rng.uniform(1, 12, 2)
    elif kind == "ties":
        design[:, 1:], y = np.array(list(product((-1, 0, 1), repeat=2))), rng.integers(0, 9, n).astype(float)
    elif kind == "repeats":
        picks = [0, 0, 1, 1, 2, 2, 3, 4, 5]
        design, y = design[picks], y[picks]
    elif kind == "rare":
        design[:, 2] = (np.arange(n) < 1 + seed % 3) ^ (seed % 2)
    elif kind == "exact":
        design[:, 1:] = rng.integers(-30, 30, (n, p - 1)) * [3, 1]
        y = design[:, 1] / 3 + 2 * design[:, 2] + 7 * (np.arange(n) < seed % 3)
    elif kind == "rounded":
        y = design @ rng.normal(size=p) + 7 * (np.arange(n) < seed % 3)
    elif kind == "weights":
        sigma = 10.0 ** rng.uniform(-2, 2, n)
    elif kind == "bounds":
        bounds = [(-50, 50) if seed % 2 else bounds[0], (0, np.inf), (-np.inf, 0.1)]
    elif kind == "units":
        design, y = design * [1, 1e-40, 1e30], y * 10.0 ** rng.uniform(-80, 80)
    elif kind == "far":
        design[:, 1] += 1e8
    return design, y, 6 + (seed % 5 == 4), sigma, bounds


def prove(design, y, h, sigma, bounds, **options):
    data = {f"x{j}": column for j, column in enumerate(design.T)} | {"y": y}
    model = "y ~ " + " + ".join(f"b{j}*x{j}" for j in range(len(bounds)))
    bounds = {f"b{j}": ends for j, ends in enumerate(bounds)}
    sigma = None if (sigma == 1).all() else sigma
    return rf.fit(model, data, method="lts", h=h, sigma=sigma, bounds=bounds, verify=True, **options)


def covers(proof, point):
    return any(
        all(lo <= value <= hi for value, (lo, hi) in zip(point, cluster.box.values(), strict=True))
        for cluster in proof.minimizers
    )


KINDS = ["plain", "outliers", "leverage", "ties", "repeats", "rare", "exact", "rounded", "weights", "units", "far"]


@pytest.mark.parametrize(("kind", "seed"), [*product(KINDS, range(3)), ("bounds", 0), ("bounds", 2)])
def test_against_every_subset(finished, kind, seed):
    table = table_of(kind, seed)
    fit, (least, minimisers) = prove(*table), exhaustive(*table)
    proof = fit.proof
    assert proof.minimum[0] <= least <= proof.minimum[1]
    assert all(covers(proof, point) for point in [*minimisers, fit.params.values()])
    assert finished and proof.status == "proved" and proof.minimum[1] - proof.minimum[0] <= proof.tolerance
    assert least == 0 or kind == "rounded" or sum(cluster.attains for cluster in proof.minimizers) == len(minimisers)
    assert seed or replays(prove, *table, max_boxes=30_000) or kind in ("rare", "leverage")


def simulated(n, p, seed=0):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    return design, design.sum(axis=1) + rng.normal(size=n) + 30 * (np.arange(n) < 3)


def as_data(design, y):
    return {f"x{j}": column for j, column in enumerate(design.T) if j} | {"y": y}


@pytest.mark.parametrize(("h", "noise"), [(4, 1.0), (7, 1.0), (7, 1e-6)])
def test_blurred_rows_lose_no_subset(monkeypatch, h, noise):
    """Each subset whose exact rows cost no more than a level must survive, wherever they lie in their enclosures."""
    rng, n = np.random.default_rng(h), 8
    design, y = simulated(n, 2, seed=h)
    y, searches = design[:, 1] + noise * (y - design[:, 1]), []
    monkeypatch.setattr(row_route, "_work_to_beat", lambda *sizes: math.inf)
    monkeypatch.setattr(row_route, "_work_of_rows", lambda problem, enough: searches.append(problem) or math.nan)
    rf.fit("y ~ .", as_data(design, y), method="lts", h=h, verify=True, max_boxes=1)
    question, frame = searches[0].question, Coordinates(np.zeros(2), np.eye(2))
    for radii in ([1e-3, 1e-3, 0], [0, 0, 1e-3]):
        rows = np.column_stack([design, y])
        middles = rows + 0.999 * rng.choice([-1, 1], rows.shape) * radii
        problem = RowSearch(question, h, Interval(middles - radii, middles + radii).T, frame, SearchOptions())
        for subset in map(list, combinations(range(n), h)):
            sides, cost = np.isin(np.arange(n), subset)[None] * 1.0, np.linalg.lstsq(design[subset], y[subset])[1][0]
            assert len(problem.walk(Ends(sides, sides), problem.doubles.threshold(cost), 0).bounds) == 1
            fits = fit_subsets(problem.rows, frame, question.box, np.array([subset]))
            box, best = fits.within(cost), -np.linalg.lstsq(design[subset], y[subset])[0]
            assert fits.lower[0] <= cost <= most_in_boxes(problem.rows, np.array([subset]), box)[0]
            assert (box.lo <= best).all() and (best <= box.hi).all()


@pytest.mark.parametrize("stretch", [0.7, 1.0])
def test_poor_guesses_only_widen_the_enclosure_of_a_fit(monkeypatch, stretch):
    def poor(*given, guesses=subset_fits._guesses):
        centre, transform, multipliers = guesses(*given)
        return centre + 0.1, stretch * transform, multipliers

    monkeypatch.setattr(subset_fits, "_guesses", poor)
    y, free = np.random.default_rng(0).normal(size=9), Ends(np.array([-np.inf]), np.array([np.inf]))
    rows, frame = StraightRows(Interval(-y), Interval(np.ones((1, 9)))), Coordinates(np.zeros(1), np.eye(1))
    fits, mean = fit_subsets(rows, frame, free, np.arange(9)[None]), exact(y).sum() / 9
    for end in (mean - 1, mean + 1):
        box = fits.within(float(((exact(y) - end) ** 2).sum()) * (1 + 1e-15))
        assert fits.lower[0] <= ((exact(y) - mean) ** 2).sum() and box.lo[0, 0] <= end <= box.hi[0, 0]


@pytest.mark.parametrize("kind", ["plain", "ties", "weights", "bounds"])
def test_a_poor_start_is_mended(finished, monkeypatch, kind):
    def poor(problem, options, estimate=proving.estimate):
        return proving.estimate_at(problem, options, estimate(problem, options), np.array([3.0, 2.0, -4.0]))

    monkeypatch.setattr(proving, "estimate", poor)
    table = table_of(kind, 4)
    fit, (least, minimisers) = prove(*table), exhaustive(*table)
    assert finished and fit.proof.status == "proved" and fit.objective == pytest.approx(float(least), rel=1e-9)
    assert fit.proof.minimum[0] <= least and all(covers(fit.proof, point) for point in minimisers)


def test_rows_and_boxes_prove_the_same():
    data = as_data(*simulated(16, 5))
    rows, boxes = (rf.fit("y ~ .", data, method="lts", verify=True, disable=off).proof for off in ((), "edge"))
    assert rows.status == boxes.status == "proved" and 20 * rows.boxes < boxes.boxes
    assert boxes.minimum[0] <= rows.minimum[1] and rows.minimum[0] <= boxes.minimum[1]
    assert rows.outliers == boxes.outliers and {0, 1, 2} <= set(rows.outliers.proved)
    assert [(cluster.unique, cluster.attains) for cluster in rows.minimizers] == [(True, True)]


@pytest.mark.parametrize("kind", ["rare", "baseline", "exact", "repeats"])
def test_degenerate_tables_of_eight_parameters(kind):
    design, y = simulated(24, 8)
    if kind in ("rare", "baseline"):
        groups = np.repeat([0, 1, 2] if kind == "rare" else [2, 1, 0], [19, 3, 2])
        design[:, 1:3] = groups[:, None] == [1, 2]
    elif kind == "exact":
        design = np.round(10 * design)
        y = design.sum(axis=1) + 30 * (np.arange(24) < 3)
    else:
        design, y = np.repeat(design[:14], 2, axis=0), np.repeat(y[:14], 2)
    proof = rf.fit("y ~ .", as_data(design, y), method="lts", h=19, verify=True, max_boxes=50_000).proof
    assert (
        proof.status == "proved"
        and any(cluster.attains for cluster in proof.minimizers)
        and not proof.outliers.undecided
    )


def test_a_continuum_of_fits_is_left_to_boxes(finished):
    x = np.arange(9.0)
    with pytest.raises(rf.InputError, match="needs finite bounds"):
        rf.fit("y ~ x + rare", {"x": x, "rare": x == 8, "y": 2 * x}, method="lts", verify=True)
    assert not finished


def test_a_cluster_of_outliers_does_not_hide_the_size_of_the_tree(monkeypatch):
    design, y = simulated(100, 4)
    design[:20, 1] -= 8
    y[:20] += 15
    monkeypatch.setattr(row_route, "search", None)
    assert rf.fit("y ~ .", as_data(design, y), method="lts", verify=True, max_boxes=10).proof.boxes == 10


def test_rows_give_way_to_boxes_if_the_estimate_was_wrong(finished, monkeypatch):
    monkeypatch.setattr(row_route, "_work_of_rows", lambda problem, enough: 0.0)
    proof = rf.fit("y ~ .", as_data(*simulated(150, 3)), method="lts", verify=True, max_boxes=2e6).proof
    assert proof.status == "proved" and not finished


@pytest.mark.parametrize("upper", [0.3, np.inf])
def test_bounds_that_press_on_the_fit_cut_the_tree(upper):
    bounds = {"x1": (None, upper), "x2": (2, None)}
    fit = rf.fit("y ~ .", as_data(*simulated(24, 7)), method="lts", bounds=bounds, verify=True, max_boxes=30_000)
    assert fit.proof.status == "proved" and fit.params["x2"] == 2


@pytest.mark.parametrize(("radius", "noise"), [(1e-9, 1), (0.03, 1), (0.2, 1), (1e-3, 0)])
def test_decided_rows_leave_the_cost_as_it_is(monkeypatch, radius, noise):
    monkeypatch.setattr(decided_rows, "_LEAST_SAVING", 1)
    rng, n, h = np.random.default_rng(1), 60, 35
    design, y = np.round(rng.normal(size=(n, 2)), 1), noise * np.round(rng.normal(size=n), 1) + 9 * (np.arange(n) < 20)
    corners = rng.uniform(-radius, radius, (2, 6, 2))
    boxes = Ends(corners.min(axis=0), corners.max(axis=0))
    given = StraightRows(Interval(y), Interval(design.T)), TrimmedSquaresBounds(n, h)
    rows, cost = decided_rows.condensed(*given, boxes)
    form = rows.affine(*boxes)
    assert rows.count < n and isinstance(cost, PartlyTrimmedBounds) == bool(noise)
    for points in (*corners, form.centre):
        truth = np.sort((exact(points) @ exact(design.T) + exact(y)) ** 2, axis=1)[:, :h].sum(axis=1)
        lower, narrowed = cost.dual(form, boxes, float(truth.max()) * (1 + 1e-15), 0.0)
        assert (np.maximum(lower, cost.lower(form.least)) <= truth).all()
        assert (truth <= cost.upper_in_box(form, 0.0)).all()
        assert (narrowed.lo <= points).all() and (points <= narrowed.hi).all()
    assert (truth <= cost.upper(form.at_centre)).all()
    assert cost.upper(form.at_centre) == pytest.approx(truth.astype(float), rel=1e-12)


def test_budgets_checkpoints_and_threads(tmp_path):
    def run(**options):
        return rf.fit("y ~ .", as_data(*simulated(26, 7)), method="lts", verify=True, **options).proof

    whole, proofs = run(workers=1), [run(max_boxes=3000, checkpoint=tmp_path / "c")]
    assert proofs[0].status == "incomplete" and proofs[0].boxes <= 3000 and len(proofs[0].outliers.undecided) == 26
    while proofs[-1].status != "proved":
        assert proofs[-1].minimum[0] <= whole.minimum[1] and covers(proofs[-1], whole.point.values())
        proofs.append(run(max_boxes=3000, checkpoint=tmp_path / "c"))
        assert 0 < proofs[-1].boxes - proofs[-2].boxes <= 3000
    assert proofs[-1].minimum == whole.minimum and run(checkpoint=tmp_path / "c").boxes == proofs[-1].boxes
    assert run(workers=2).boxes == whole.boxes


@pytest.mark.parametrize(("h", "least"), [(17, 0.123932298349), (22, 2.08981543389)])
def test_steam_use(reference_dir, h, least):
    table = pd.read_csv(reference_dir / "trimmed" / "steamUse.csv")
    proof = rf.fit(f"{table.columns[0]} ~ .", table, method="lts", h=h, verify=True, max_boxes=100_000).proof
    assert proof.status == "proved" and proof.minimum == pytest.approx((least, least), rel=1e-10)
