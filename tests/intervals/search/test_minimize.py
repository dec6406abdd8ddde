import itertools
import json
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import optimize

import intervals as iv
from intervals.search.problems.hansen import TESTS
from tests.intervals.expression.formulas import random_box, random_formula
from tests.intervals.search.checks import GLOBAL, assert_proved, holds
from tests.replays import replays

ROOT2 = math.sqrt(2)


@pytest.mark.parametrize("name", GLOBAL["minimize"])
@pytest.mark.parametrize("widening", [1, 1e6])
def test_global_problems(name, widening):
    problem = GLOBAL["minimize"][name]
    # Levy's and Griewank's functions are sums of squares, and the others' minimisers also stay global in wider boxes.
    bounds = {key: (lo - (widening - 1) * (hi - lo), hi * widening) for key, (lo, hi) in problem["bounds"].items()}
    proof = iv.minimize(problem["expression"], bounds)
    assert_proved(proof, problem["minimum"], problem["minimizers"], margin=1e-6)
    assert all(cluster.unique for cluster in proof.minimizers)


@pytest.mark.parametrize(
    ("text", "bounds", "minimum", "points"),
    [
        ("x^4 - 4*x^2", (-10, 10), -4, [[-ROOT2], [ROOT2]]),
        ("sqrt(x) + (y-1)^2", {"x": (0, 4), "y": (2, 3)}, 1, [[0, 2]]),
        ("sqrt(x - 1) + y^2 - y", (-4, 4), -0.25, [[1, 0.5]]),
        ("x^1.5 + x + 1", (-1, 4), 1, [[0]]),
        ("-x^2", (-2, 2), -4, [[-2], [2]]),
        ("-x^2 - y^2 + z^2", (-1, 1), -2, [[a, b, 0] for a in (-1, 1) for b in (-1, 1)]),
        ("x + (y - x/2)^2", (-1, 1), -1, [[-1, -0.5]]),
        ("abs(x-0.25) + x/2", (-1, 1), 0.125, [[0.25]]),
        ("2 + abs(x) + y^2", (-3, 3), 2, [[0, 0]]),
        ("max(x + y, 1 - x, 2 - 3*y)", (-3, 3), 5 / 7, [[2 / 7, 3 / 7]]),
        ("(x - 1/x)^2", (-2, 3), 0, [[-1], [1]]),
        ("(x - 1/(x - 0.3))^2", (-2, 3), 0, [[0.15 - math.sqrt(1.0225)], [0.15 + math.sqrt(1.0225)]]),
        ("x*log(x) + (1 - x)*log(1 - x)", (0, 1), -math.log(2), [[0.5]]),
        ("sqrt(1 - x^2 - y^2) + x + 2*y", (-2, 2), -math.sqrt(5), [[-(0.2**0.5), -(0.8**0.5)]]),
        ("(x - 1)^2 - step(x - 1.5)", (-3, 3), -0.75, [[1.5]]),
        ("(x - 0.3)^4 + (y - 0.1)^4", (-1, 1), 0, [[0.3, 0.1]]),
        ("100*(y - x^2)^2 + (1 - x)^2", (-1e6, 1e6), 0, [[1, 1]]),
        ("(x - y)^2 + y", {"x": (-1, 1), "y": (0.5, 0.5)}, 0.5, [[0.5, 0.5]]),
        ("x^n", {"x": (-2, 1), "n": (3, 3)}, -8, [[-2, 3]]),
        (lambda x: np.clip(x, 0, np.inf) + (x + 1) ** 2, (-2, 2), 0, [[-1]]),
        ("(x - 1)^2", (-1.7e308, 1.7e308), 0, [[1]]),
    ],
)
def test_minima_on_corners_faces_kinks_jumps_and_edges(text, bounds, minimum, points):
    assert_proved(iv.minimize(text, bounds), minimum, points)


def test_a_well_far_too_narrow_to_sample():
    proof = iv.minimize("x^2 + y^2 - 2*exp(-1e18*((x - 0.7123)^2 + (y + 0.3)^2))", (-10, 10))
    assert_proved(proof, 0.7123**2 + 0.09 - 2, [[0.7123, -0.3]])


def test_dozens_of_minimisers_are_each_unique():
    peaks = [(k + 0.5) * math.pi for k in range(-6, 6)]
    points = [point for point in itertools.product(peaks, peaks) if math.sin(point[0]) * math.sin(point[1]) < 0]
    proof = iv.minimize("sin(x)*sin(y)", (-20, 20))
    assert_proved(proof, -1, points)
    assert len(points) == 72 and all(cluster.unique for cluster in proof.minimizers)


def test_two_minimisers_close_together_are_never_called_one():
    proof = iv.minimize("(x^2 - 1e-12)^2", (-1, 1))
    for cluster in proof.minimizers:
        assert not (cluster.unique and holds(cluster.box, [1e-6]) and holds(cluster.box, [-1e-6]))
    assert all(any(holds(cluster.box, [x], 1e-18) for cluster in proof.minimizers) for x in (-1e-6, 1e-6))


@pytest.mark.parametrize("budget", [10_000, None])
def test_a_curve_of_minimisers_stays_covered(budget):
    proof = iv.minimize("(a*b - 2)^2", (1, 4), max_boxes=budget)
    assert proof.status == ("incomplete" if budget else "proved") and proof.boxes <= (budget or math.inf)
    assert proof.minimum[0] == 0 and not any(cluster.unique for cluster in proof.minimizers)
    for a in np.linspace(1, 2, 101):
        assert np.any(np.all((proof.cover.lo - 1e-15 <= [a, 2 / a]) & (proof.cover.hi + 1e-15 >= [a, 2 / a]), axis=1))


def test_xtol_sets_the_width_of_the_boxes():
    proof = iv.minimize("abs(a*b - 2)", (1, 4), xtol=0.01)
    widths = proof.cover.hi - proof.cover.lo
    assert proof.status == "proved" and 0.004 < widths.max() <= 0.01


def test_a_cost_that_is_defined_nowhere():
    proof = iv.minimize("log(x)", (-2, -1))
    assert (proof.status, proof.minimizers, proof.point) == ("empty", (), None)


def test_nothing_is_claimed_at_a_point_that_may_be_undefined_or_overflows():
    proof = iv.minimize("sqrt(x - 0.3)", (0, 0.3))
    assert proof.status == "incomplete" and not proof.minimizers[0].unique
    proof = iv.minimize("exp(1000 + sin(x*y))", (-9, 9))
    assert proof.status == "incomplete" and "overflows" in proof.warnings[0] and proof.boxes < 1e4


@pytest.mark.parametrize("text", ["1/x", "log(abs(x))", "1/(x - y)"])
def test_a_pole_gives_no_lower_bound_and_ends_soon(text):
    proof = iv.minimize(text, (-1, 1))
    assert proof.status == "incomplete" and proof.boxes < 1e6
    assert proof.to_dict()["minimum"][0] == "-inf"


@pytest.mark.parametrize("disable", [(), *([name] for name in TESTS), ["contraction", "monotonicity", "convexity"]])
def test_no_sample_beats_the_minimum_or_escapes_the_minimisers(disable):
    rng, proved = np.random.default_rng([7, *map(ord, "".join(disable))]), 0
    replayed = 0
    for _ in range(40):
        formula, (lo, hi) = random_formula(rng, ["x", "y"], 4), random_box(rng, 2)
        proof = iv.minimize(formula.text, {"x": (lo[0], hi[0]), "y": (lo[1], hi[1])}, disable=disable, max_boxes=4000)
        assert not set(disable) & set(proof.discarded)
        if not disable:
            replayed += replays(iv.minimize, formula.text, proof.search_box, max_boxes=8000)
        x, y = (axis.ravel() for axis in np.meshgrid(*np.linspace(lo, hi, 101).T))
        values = formula.floats(x=x, y=y)
        if np.isnan(values).all():
            continue
        best = np.nanargmin(values)
        polished = optimize.minimize(
            lambda point, formula=formula: np.nan_to_num(formula.floats(x=point[0], y=point[1]), nan=1e300),
            [x[best], y[best]],
            method="Nelder-Mead",
            bounds=list(zip(lo, hi, strict=True)),
            options={"maxfev": 80},
        ).x
        with mpmath.workprec(300):
            for point in ([x[best], y[best]], polished):
                if (value := formula.exact(x=point[0], y=point[1])) is not None:
                    assert value >= proof.minimum[0] - mpmath.mpf(1e-80), formula.text
            if proof.point is not None:
                assert formula.exact(**proof.point) <= proof.minimum[1] + mpmath.mpf(1e-80), formula.text
            # A sample at least as good as a sharply known minimum must be at, or next to, a minimiser.
            if proof.status == "proved" and values[best] <= proof.minimum[0] and np.ptp(values[values < np.inf]) > 1e-6:
                assert (
                    any(holds(cluster.box, [x[best], y[best]], 0.05) for cluster in proof.minimizers)
                    or np.sum(values <= values[best] + 1e-12) > 1
                ), formula.text
        proved += proof.status == "proved"
    assert proved >= (1 if "midpoint" in disable else 15)
    assert disable or replayed >= 15


@pytest.mark.parametrize("disable", [(), *([name] for name in TESTS)])
def test_planted_minimisers_are_kept(disable):
    """g² + |h| vanishes, and so is least, wherever g and h both do."""
    rng = np.random.default_rng(3)
    for _ in range(15):
        wobble, (a, b) = random_formula(rng, ["x", "y"], 3, rough=False), rng.integers(-8, 9, 2) / 4
        proof = iv.minimize(
            f"((x - {a})*(x - 2))^2*(2 + sin({wobble.text})) + abs((y - {b})*(y - x))",
            (-2, 2),
            disable=disable,
            max_boxes=5000,
        )
        for point in ([a, b], [a, a], [2, b], [2, 2]):
            assert any(holds(cluster.box, point) for cluster in proof.minimizers)


def test_functions_take_named_or_vector_arguments():
    assert_proved(iv.minimize(lambda x, y=3: (x - y) ** 2, {"x": (0, 5)}), 0, [[3]])
    assert_proved(iv.minimize(lambda v: np.sum((v - np.array([1, 2])) ** 2), [(0, 5), (0, 5)]), 0, [[1, 2]])
    assert_proved(iv.minimize(np.cos, {"angle": (0, 4)}), -1, [[math.pi]])


def test_the_result_is_strict_json_immutable_and_picklable():
    seen = []
    proof = iv.minimize("x^2", (-1, 2), progress=seen.append)
    document = json.loads(json.dumps(proof.to_dict(), allow_nan=False))
    assert document["format"] == 1 and document["search_box"] == {"x": [-1, 2]}
    assert set(document) >= {"status", "minimum", "minimizers", "boxes", "seconds", "warnings"}
    assert pickle.loads(pickle.dumps(proof)).to_dict() == document
    assert all(step.lower <= 0 <= step.upper for step in seen) and seen[-1].boxes == proof.boxes
    with pytest.raises(AttributeError):
        proof.status = "empty"


@pytest.mark.parametrize(
    ("f", "bounds", "options", "message"),
    [
        ("x + y", {"x": (0, 1)}, {}, "'y' has no bounds"),
        ("x", None, {}, "'x' has no bounds"),
        ("x", (1, 0), {}, "reversed"),
        ("x", (0, math.nan), {}, "NaN"),
        ("x", (math.inf, math.inf), {}, "finite"),
        ("x", (0, 1), {"all_minimizers": "no"}, "True or False"),
        ("x", {"x": 3}, {}, "two numbers"),
        ("x; x^2", (0, 1), {}, "2 outputs"),
        ("y ~ x", (0, 1), {}, "line of a model"),
        ("x", (0, 1), {"rtol": -1}, "rtol"),
        ("x", (0, 1), {"workers": 0}, "workers"),
        ("x", (0, 1), {"max_second": 1}, "max_seconds"),
        ("x", (0, 1), {"disable": ["newtn"]}, "newton"),
    ],
)
def test_bad_input(f, bounds, options, message):
    with pytest.raises(iv.InputError, match=message):
        iv.minimize(f, bounds, **options)
