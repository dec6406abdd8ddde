import json

import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

import robustfit as rf
from tests.intervals.search.checks import GLOBAL, holds
from tests.robustfit.verified.test_linear import NOISE, X

TWO_COMPARTMENTS = GLOBAL["fit"]["two_compartment"]["model"]
LINE = {"x": X, "y": 1 + 2 * X + NOISE}


def _within(boxes, points):
    return np.all((boxes.lo[:, None] <= points) & (points <= boxes.hi[:, None]), axis=2).any(axis=0)


def test_the_dead_sensor(data_dir):
    data = data_dir / "two_compartment_dead_sensor.csv"
    found = rf.feasible(TWO_COMPARTMENTS, data, bounds=(0.01, 1), error=0.005, outliers="auto")
    document = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (document["status"], document["outliers_allowed"]) == ("proved", 3)
    assert document["outliers"] == {"proved": [6, 7, 8], "undecided": []}
    first, second = sorted(found.clusters, key=lambda box: box["p2"])
    assert holds(first, [0.6, 0.15, 0.35]) and holds(second, [0.6, 0.35, 0.15])
    assert 0 < found.inner_volume < found.outer_volume

    fewer = rf.feasible(TWO_COMPARTMENTS, data, bounds=(0.01, 1), error=0.005, outliers=2)
    assert fewer.status == "empty" and not fewer.clusters and "more outliers" in fewer.warnings[0]


def test_the_volume_of_a_polygon():
    errors = 0.2 + X / 50
    design = np.column_stack([X**0, X])
    halves = np.vstack([np.column_stack([sign * design, -sign * LINE["y"] - errors]) for sign in (1, -1)])
    area = ConvexHull(HalfspaceIntersection(halves, np.array([1.0, 2.0])).intersections).volume
    found = rf.feasible("y ~ x", {**LINE, "e": errors}, bounds=(-50, 50), error="e")
    assert 0.97 * area < found.inner_volume <= area <= found.outer_volume < 1.03 * area


@pytest.mark.parametrize("allowed", [0, 1, 4])
def test_pavings_agree_with_counting(allowed):
    y = 5 * np.exp(-0.3 * X) + NOISE
    found = rf.feasible("y ~ a*exp(-k*x)", {"x": X, "y": y}, bounds=(0, 9), error=0.2, outliers=allowed, xtol=0.01)
    points = np.random.default_rng(allowed).uniform([4, 0.2], [6, 0.4], (1500, 2))
    inside = (np.abs(y - points[:, :1] * np.exp(-points[:, 1:] * X)) > 0.2).sum(axis=1) <= allowed
    inner = _within(found.inner, points)
    assert inner.any() and inside[inner].all() and (inner | _within(found.boundary, points))[inside].all()


def test_most_rows_may_be_unrelated_outliers():
    rng = np.random.default_rng(4)
    t = np.linspace(0, 10, 60)
    y = 5 * np.exp(-0.3 * t) + rng.uniform(-0.02, 0.02, 60)
    y[rng.choice(60, 42, replace=False)] = rng.uniform(0, 6, 42)
    found = rf.feasible("y ~ a*exp(-k*t)", {"t": t, "y": y}, bounds=(0, 20), error=0.02, outliers="auto")
    assert found.status == "proved" and 38 <= found.outliers_allowed <= 42
    assert all(holds(box, [5, 0.3], 0.1) for box in found.clusters)


def test_out_of_budget_the_count_is_not_called_least():
    data = {"x": X, "y": LINE["y"] + 5 * (X > 8)}
    found = rf.feasible("y ~ x", data, bounds=(-50, 50), error=0.2, outliers="auto", max_boxes=20)
    assert found.status == "incomplete" and found.outliers_allowed >= 3
    assert any(holds(box, [1, 2]) for box in found.clusters)


def test_an_exponent_that_its_bounds_pin_allows_negative_bases():
    found = rf.feasible("y ~ a*x^n", {"x": [-2, -1, 1, 2], "y": [8, 2, 2, 8]}, {"a": (0, 5), "n": (2, 2)}, error=0.1)
    assert found.clusters[0]["a"] == pytest.approx((1.975, 2.025))


def test_missing_values_keep_the_other_rows_numbers():
    data = {"x": X, "y": np.where(X == 1, np.nan, LINE["y"] + 5 * (X == 8))}
    found = rf.feasible("y ~ x", data, bounds=(-50, 50), error=0.2, outliers=1, fix={"x": 2})
    assert (found.dropped, found.outliers.proved, list(found.search_box)) == ((1,), (8,), ["Intercept"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": -1}, "negative"),
        ({"error": None}, "largest error"),
        ({"error": "eror"}, "eror"),
        ({"outliers": 12}, "all 12 rows"),
        ({"outliers": -1}, "whole number"),
        ({"outliers": "some"}, "'auto'"),
        ({"bounds": None}, "finite bounds"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.feasible("y ~ x", LINE, **{"bounds": (-9, 9), "error": 0.2, **options})
