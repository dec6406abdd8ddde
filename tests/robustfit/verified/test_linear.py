import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import robustfit as rf
from tests.intervals.search.checks import encloses, holds
from tests.replays import replays
from tests.robustfit.verified import brute

X = np.arange(12.0)
NOISE = np.tile([0.1, -0.1, -0.1, 0.1], 3) + np.sin(X * X) / 20
METHODS = ["ls", "huber", "tukey", "arctan", "gm", "s", "mm", "l1", "minimax", "lms", "lts"]


def assert_consistent(fit):
    proof = fit.proof
    assert proof.status == "proved"
    assert any(holds(cluster.box, [fit.params[name] for name in cluster.box]) for cluster in proof.minimizers)
    assert proof.minimum[0] <= fit.objective <= proof.minimum[1]
    assert proof.minimum[1] - proof.minimum[0] <= 1e-6 * proof.minimum[1]


@pytest.mark.parametrize("method", ["lts", "lms", "l1", "minimax"])
@pytest.mark.parametrize("name", ["starsCYG", "phones", "delivery", "stackloss"])
def test_published_optima_without_bounds(data_dir, r_dir, name, method):
    reference = json.loads((r_dir / f"{name}.json").read_text())
    fit = rf.fit(reference["formula"], data_dir / f"{name}.csv", method=method, verify=True)
    assert_consistent(fit)
    assert set(fit.proof.search_box.values()) == {(-math.inf, math.inf)}
    if method in ("l1", "minimax") or f"{method}_exhaustive" in reference:
        assert encloses(fit.proof, reference.get(f"{method}_exhaustive", reference[method])["objective"], 1e-11)
    else:
        assert fit.proof.minimum[0] <= reference[method]["objective"] * (1 + 1e-11)


def test_hbk(data_dir):
    fit = rf.fit("Y ~ .", data_dir / "hbk.csv", method="lts", verify=True)
    assert_consistent(fit)
    assert encloses(fit.proof, 2.947302395886, 1e-12)
    assert fit.to_dict()["proof"]["outliers"] == {"proved": list(range(1, 11)), "undecided": []}


def test_mm_on_the_stars(data_dir):
    """At its own scale, the MM cost is least on a line bent toward the giants. The usual MM fit is a local minimum."""
    stars = pd.read_csv(data_dir / "starsCYG.csv")
    local = rf.fit("log.light ~ log.Te", stars)

    def cost(line):
        u = (stars["log.light"] - line[0] - line[1] * stars["log.Te"]) / (4.685061 * local.scale)
        return 4.685061**2 / 6 * np.sum(1 - (1 - np.minimum(u**2, 1)) ** 3)

    bent = optimize.minimize(cost, [6.8, -0.4], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    assert bent.fun < local.objective - 0.1
    everywhere = rf.fit("log.light ~ log.Te", stars, verify=True)
    assert_consistent(everywhere)
    assert encloses(everywhere.proof, bent.fun, 1e-9) and any("lower cost" in text for text in everywhere.warnings)

    rising = rf.fit("log.light ~ log.Te", stars, verify=True, bounds={"log.Te": (1, 10)})
    assert_consistent(rising)
    assert encloses(rising.proof, local.objective, 1e-9) and rising.proof.outliers.proved == (10, 19, 29, 33)


@pytest.mark.parametrize("method", ["lts", "lms", "l1", "minimax"])
def test_small_problems_against_exhaustive_search(method):
    rng, searched = np.random.default_rng(len(method) + ord(method[1])), 0
    for trial in range(24):
        n, p = rng.integers(6, 9), 2 + (trial % 4 == 3)
        design = np.column_stack(
            [np.ones(n), rng.integers(-4, 5, (n, p - 1)) if trial % 2 else rng.normal(size=(n, p - 1))]
        )
        y = (
            design @ rng.integers(-2, 3, p)
            + (rng.normal(size=n), rng.integers(-1, 2, n), 9.0 * (np.arange(n) < 2))[trial % 3]
        )
        if trial % 5 == 0:
            design[-1], y[-1] = design[0], y[0]
        data, h = {**{f"x{j}": design[:, j] for j in range(1, p)}, "y": y}, (n + p + 1) // 2
        try:
            proof = rf.fit("y ~ .", data, method=method, verify=True, max_boxes=10_000).proof
        except rf.InputError as error:
            assert "needs finite bounds" in str(error)
            continue
        least, points = brute.optimum(method, design, y, h)
        assert proof.minimum[0] - 1e-9 <= least <= proof.minimum[1] + 1e-9
        assert all(any(holds(cluster.box, point, 1e-7) for cluster in proof.minimizers) for point in points)
        assert (
            trial % 3 != trial // 8
            or replays(rf.fit, "y ~ .", data, method, verify=True, max_boxes=30_000)
            or trial % 2
        )
        searched += 1
    assert searched >= 20


@pytest.mark.parametrize("method", METHODS)
def test_every_method_in_any_units_with_weights(method):
    y, sigma = 1 + 2 * X + NOISE + 9 * (X == 4), 1 + X % 3
    fits = [
        rf.fit("y ~ x", {"x": X * x_unit, "y": y * y_unit}, method=method, sigma=sigma, weights=1 + X / 9, verify=True)
        for x_unit, y_unit in [(1, 1), (1e9, 1e-100), (1e-6, 1e100)]
    ]
    for fit in fits:
        assert_consistent(fit)
        assert fit.proof.outliers == fits[0].proof.outliers
    assert fits[1].params["x"] == pytest.approx(1e-109 * fits[0].params["x"], rel=1e-4)
    if method not in ("lts", "lms"):  # whose own outliers are those of the refit
        assert fits[0].proof.outliers.proved == tuple(fits[0].outliers)


@pytest.mark.parametrize("method", ["ls", "mm", "lts", "l1"])
def test_timestamps(method):
    y = 7 + 0.5 * X + NOISE
    far, near = (rf.fit("y ~ t", {"t": t, "y": y}, method=method, verify=True) for t in (1.6e12 + 1000 * X, X))
    assert far.proof.status == "proved" and encloses(far.proof, near.objective, 1e-5 if method == "mm" else 1e-12)
    assert far.proof.minimum[1] - far.proof.minimum[0] <= 1e-6 * far.proof.minimum[1]


@pytest.mark.parametrize("method", ["mm", "s", "lts", "lms"])
@pytest.mark.parametrize(("noise", "outlier"), [(0, 60), (1, 1e12), (1, 1e300)])
def test_exact_fits_and_huge_outliers(method, noise, outlier):
    y = np.where(X == 3, outlier, 3 + 2 * X + noise * NOISE)
    proof = rf.fit("y ~ x", {"x": X, "y": y}, method=method, verify=True).proof
    assert proof.status == "proved" and 3 in proof.outliers.proved
    assert all(holds(cluster.box, [3, 2], 0.5 * noise + 1e-12) for cluster in proof.minimizers)


@pytest.mark.parametrize("method", METHODS)
def test_rounding_errors_of_an_exact_fit_are_no_outliers(method):
    proof = rf.fit("y ~ x", {"x": X, "y": 0.1 * X + 0.3}, method=method, verify=True).proof
    assert proof.status == "proved" and proof.outliers.proved == proof.outliers.undecided == ()


@pytest.mark.parametrize(
    "bounds", [{"x": (0, 1.5)}, {"x": (0, 1.5), "Intercept": (-9, 9)}, {"x": (1.9, None)}, (-9, 9)]
)
def test_bounds_on_a_linear_model(bounds):
    y = 1 + 2 * X + NOISE
    fit = rf.fit("y ~ x", {"x": X, "y": y}, method="ls", bounds=bounds, verify=True)
    limits = np.array([*fit.proof.search_box.values()]).T
    expected = optimize.lsq_linear(np.column_stack([X**0, X]), y, limits, method="bvls")
    assert_consistent(fit)
    assert encloses(fit.proof, 2 * expected.cost, 1e-11)
    assert any("boundary" in text for text in fit.warnings) == expected.active_mask.any()


def test_fixed_parameters_categories_and_dropped_rows():
    y = 1 + 2 * X + 5 * (X % 2) + NOISE + 9 * (X == 7)
    data = {"x": X, "group": list("ab" * 6), "y": np.where(X == 2, np.nan, y)}
    fit = rf.fit("y ~ x + group", data, method="lts", fix={"x": 2}, h=9, verify=True)
    assert_consistent(fit)
    assert "x" not in fit.proof.search_box and fit.proof.outliers.proved == (7,)


def test_a_cost_that_does_not_grow_needs_bounds():
    data = {"x": X, "rare": X == 11, "y": X + NOISE}
    with pytest.raises(rf.InputError, match=r"hold back \S*rare.*needs finite bounds"):
        rf.fit("y ~ x + rare", data, method="lts", verify=True)
    with pytest.raises(rf.InputError, match="depend on the others"):
        rf.fit("y ~ x + z", {"x": X, "z": 2 * X, "y": X + NOISE}, method="ls", verify=True)


@pytest.mark.parametrize("budget", [3, 3000])
def test_out_of_budget(data_dir, budget):
    fit = rf.fit("Y ~ .", data_dir / "hbk.csv", method="lts", verify=True, max_boxes=budget)
    assert fit.proof.status == "incomplete" and encloses(fit.proof, 2.947302395886, 1e-12) and fit.proof.boxes <= budget
    assert any(holds(cluster.box, fit.params.values()) for cluster in fit.proof.minimizers)
    assert (
        set(fit.proof.outliers.proved) <= set(range(10)) <= {*fit.proof.outliers.proved, *fit.proof.outliers.undecided}
    )


def test_small_budgets_get_through_both_stages_of_a_proof(data_dir, tmp_path):
    def run():
        options = {"method": "lts", "verify": True, "checkpoint": tmp_path / "c", "max_boxes": 400}
        return rf.fit("stack.loss ~ .", data_dir / "stackloss.csv", **options).proof

    proofs = [run()]
    assert proofs[0].minimum[0] == 0 and math.isinf(proofs[0].minimizers[0].box["Intercept"][1])
    while proofs[-1].status != "proved":
        proofs.append(run())
        assert 0 < proofs[-1].boxes - proofs[-2].boxes <= 400 and encloses(proofs[-1], 2.93239124611997)
    assert run().boxes == proofs[-1].boxes


def test_a_checkpoint_is_tied_to_the_data_and_the_cost(data_dir, tmp_path):
    stars = pd.read_csv(data_dir / "starsCYG.csv")
    options = {"verify": True, "checkpoint": tmp_path / "c"}
    first = rf.fit("log.light ~ log.Te", stars, method="huber", scale=0.5, **options)
    again = rf.fit("log.light ~ log.Te", stars, method="huber", scale=0.5 + 1e-12, **options)
    assert again.proof.minimum == first.proof.minimum and again.scale == 0.5
    for data, method, scale in [(stars, "huber", 0.6), (stars, "tukey", 0.5), (stars[1:], "huber", 0.5)]:
        with pytest.raises(rf.InputError, match="another problem"):
            rf.fit("log.light ~ log.Te", data, method=method, scale=scale, **options)
