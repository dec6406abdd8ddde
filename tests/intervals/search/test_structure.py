"""Separable sums, open ends, the search for good points, and systems that need more than Newton's step."""

import itertools
import json
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import intervals as iv
from intervals._support import Ends
from intervals.expression import Program, Tape, parse_expression
from intervals.expression.derived import Derived
from intervals.expression.growth import Growth
from intervals.search.tests.chains import Chains
from intervals.search.tests.chains import _sum as chain_sum
from intervals.search.tests.convexity import is_convex
from tests.intervals.expression.formulas import random_box, random_formula
from tests.intervals.search.checks import assert_proved, encloses, holds

# The least of x^4 - 16 x^2 + 5 x, at the lowest zero of its derivative.
WELL = min(np.roots([4, 0, -32, 5]))
DEPTH = WELL**4 - 16 * WELL**2 + 5 * WELL
SHIFTS = [0.1 * j for j in range(12)]
WELLS = " + ".join(f"(x{j} - {s:.1f})^4 - 16*(x{j} - {s:.1f})^2 + 5*(x{j} - {s:.1f})" for j, s in enumerate(SHIFTS))


def test_a_sum_of_separate_parts_is_proved_to_the_tolerance_of_the_whole():
    seen = []
    proof = iv.minimize(f"({WELLS})/2", (-5, 5), progress=seen.append)
    assert_proved(proof, 6 * DEPTH, [WELL + np.array(SHIFTS)])
    assert proof.minimizers[0].unique and proof.minimizers[0].attains and proof.boxes < 50_000
    assert all(now.lower <= 6 * DEPTH + 1e-9 and now.upper >= 6 * DEPTH - 1e-9 for now in seen)
    cancelled = iv.minimize(f"940 + {WELLS}", (-5, 5), rtol=1e-9, atol=0)
    assert cancelled.status == "proved" and abs(cancelled.minimum[0] - 940 - 12 * DEPTH) < 1e-11
    assert cancelled.minimum[1] - cancelled.minimum[0] <= cancelled.tolerance <= 1e-9 * abs(cancelled.minimum[1])


def test_the_minimisers_are_the_product_of_those_of_the_parts():
    proof = iv.minimize(f"{WELLS} - (2*a^2 - a^4) + (b^2 - 4)^2", (-5, 5))
    assert_proved(proof, 12 * DEPTH - 1, [[*(WELL + np.array(SHIFTS)), a, b] for a in (-1, 1) for b in (-2, 2)])
    many = iv.minimize(" + ".join(f"x{j}^4 - 2*x{j}^2" for j in range(14)), (-2, 2))
    assert many.status == "proved" and encloses(many, -14) and "16,384 combinations" in many.warnings[0]
    for signs in np.random.default_rng(0).choice([-1, 1], (20, 14)):
        assert np.all((many.cover.lo <= signs) & (signs <= many.cover.hi), axis=1).sum() == 1


def test_constraints_join_the_parts_that_they_mention():
    proof = iv.minimize(f"{WELLS} + a + b", (-5, 5), constraints="a^2 + b^2 = 2; x0 <= 4")
    assert_proved(proof, 12 * DEPTH - 2, [[*(WELL + np.array(SHIFTS)), -1, -1]])
    assert iv.minimize(f"{WELLS} + log(sin(a)^2 + cos(a)^2 - 1.01)", (-5, 5)).status == "empty"


def test_parts_keep_to_a_budget_and_resume_from_one_checkpoint(tmp_path):
    for run in itertools.count():
        proof = iv.minimize(WELLS, (-5, 5), max_boxes=1500, checkpoint=tmp_path / "search")
        assert encloses(proof, 12 * DEPTH) and proof.boxes <= 1500 * (run + 1) and run < 30
        assert any(holds(cluster.box, WELL + np.array(SHIFTS), 1e-12) for cluster in proof.minimizers)
        if proof.status == "proved":
            break
        assert "budget of boxes" in proof.warnings[-1]
    assert run > 3 and [path.name for path in tmp_path.iterdir()] == ["search"]
    for again in ({}, {"rtol": 1e-10}, {"all_minimizers": False}):
        proof = iv.minimize(WELLS, (-5, 5), checkpoint=tmp_path / "search", **again)
        assert proof.status == "proved" and encloses(proof, 12 * DEPTH)
        assert proof.tolerance <= again.get("rtol", 1e-6) * abs(12 * DEPTH) * 1.001


@pytest.mark.parametrize(
    ("f", "bounds", "minimum", "points"),
    [
        ("x^4 - 4*x^2", (None, None), -4, [[-(2**0.5)], [2**0.5]]),
        ("x^3 - 3*x", {"x": (0, None)}, -2, [[1]]),
        ("3*x - x^3", {"x": (-math.inf, 0)}, -2, [[-1]]),
        ("x + 1/x", (0, None), 2, [[1]]),
        ("exp(x) - 2*x", (None, None), 2 - 2 * math.log(2), [[math.log(2)]]),
        ("exp(x) - x^2", (0, None), 1, [[0]]),
        ("x - log(x)", (0, None), 1, [[1]]),
        ("(x - 3e9)^2 + (y + 1)^2 + 1", (None, None), 1, [[3e9, -1]]),
        ("100*(y - x^2)^2 + (1 - x)^2", (None, None), 0, [[1, 1]]),
        ("x^2 + x*y + y^2 - 3*x", (None, None), -3, [[2, -1]]),
        ("2*x^2 - 1.05*x^4 + x^6/6 + x*y + y^2", (None, None), 0, [[0, 0]]),
        ("x^2*(2 + y) - 4*x", {"x": (None, None), "y": (-1, 1)}, -4, [[2, -1]]),
        (lambda x: x**2 + 10 * np.cos(x) ** 2 - 10 * np.cos(x) ** 4, (None, None), 0, [[0]]),
    ],
)
def test_open_ends(f, bounds, minimum, points):
    proof = iv.minimize(f, bounds, max_boxes=100_000)
    assert_proved(proof, minimum, points)
    assert np.isinf([*proof.search_box.values()]).any() and json.dumps(proof.to_dict(), allow_nan=False)


def test_an_infimum_at_infinity_is_enclosed_and_a_fall_without_limit_is_not_called_proved():
    proof = iv.minimize("1 + 1/x", (1, None))
    assert proof.status == "proved" and encloses(proof, 1, 0) and "without attaining" in proof.warnings[0]
    assert proof.minimizers[-1].box["x"][1] == math.inf and not proof.minimizers[-1].unique
    for f in ("x^3", "x^2 - 1e-9*x^4", "x^2 - 3*x*y + y^2", "x^2 - exp(x - 500)"):
        proof = iv.minimize(f, (None, None), max_boxes=5000)
        assert proof.status == "incomplete" and proof.minimum[0] == -math.inf
    falling = iv.minimize("x + y", (None, None), constraints="x <= y")
    assert falling.minimum[0] == -math.inf < falling.minimum[1] and np.isfinite([*falling.point.values()]).all()
    assert "all_minimizers=False" in iv.minimize("sin(x)", (None, None), max_boxes=2000).warnings[-1]
    assert iv.minimize("(x*y - 1)^2 + x^2", (None, None), max_boxes=5000).minimum[0] <= 0
    for search in (lambda: iv.roots("x", (0, math.inf)), lambda: iv.pave("x", (0, 1), (None, 0))):
        with pytest.raises(iv.InputError, match="finite"):
            search()


def test_no_far_sample_lies_below_the_enclosure_of_a_random_cost():
    rng, proved = np.random.default_rng(0), 0
    for _ in range(40):
        formula = random_formula(rng, ["x", "y"], 3)
        proof = iv.minimize(
            f"{formula.text} + x^2/9", {"x": (None, None), "y": (0, None)}, all_minimizers=False, max_boxes=3000
        )
        x, y = 10 ** rng.uniform(-3, 4, (2, 5000)) * [rng.choice([-1, 1], 5000), np.ones(5000)]
        best = np.argsort(formula.floats(x=x, y=y) + x**2 / 9)[0]
        if np.isfinite(formula.floats(x=x[best], y=y[best])):
            with mpmath.workprec(300):
                value = formula.exact(x=x[best], y=y[best])
                assert value is None or value + mpmath.mpf(x[best]) ** 2 / 9 >= proof.minimum[0], formula.text
        proved += proof.status == "proved"
    assert proved >= 15


def test_the_bound_by_growth_lies_below_random_polynomials():
    rng, finite = np.random.default_rng(0), 0
    for _ in range(60):
        terms = [f"{rng.uniform(-0.3, 2):.2f}*{name}^{rng.integers(2, 7)}" for name in "xy"]
        terms += [
            f"{rng.normal():.2f}*x^{rng.integers(3)}*y^{rng.integers(3)}*sin(x)^{rng.integers(2)}" for _ in range(3)
        ]
        node, lo = (
            parse_expression(" + ".join(terms)),
            10 ** rng.uniform(-1, 2, (20, 2)) * rng.choice([-1, 1, 1], (20, 2)),
        )
        lower = Growth(node, "xy", np.ones(2, dtype=bool)).lower_bounds(lo, np.full(lo.shape, np.inf))
        x, y = np.moveaxis(lo + 10 ** rng.uniform(-3, 3, (300, 20, 2)), 2, 0)
        assert (Program([node])({"x": x, "y": y})[0] >= lower).all(), terms
        finite += np.isfinite(lower).sum()
    assert finite > 150


def test_a_minimum_that_most_descents_miss_is_found():
    """Dixon and Price's function has a wide basin at 2/3."""
    cost = "(x0 - 1)^2 + " + " + ".join(f"{j + 1}*(2*x{j}^2 - x{j - 1})^2" for j in range(1, 20))
    proof = iv.minimize(cost, (-10, 10), all_minimizers=False, max_boxes=30_000)
    assert proof.status == "proved" and proof.minimum[0] <= 0 <= proof.minimum[1] < 1e-9


def test_a_boundary_value_problem_has_its_two_solutions():
    """Bratu's problem, whose solutions are found here by shooting."""
    n = 20
    lines = [
        f"{f'x{j - 1}' if j else 0} - 2*x{j} + {f'x{j + 1}' if j < n - 1 else 0} = -exp(x{j})/441" for j in range(n)
    ]
    found = iv.roots(lines, (-1e8, 20), max_boxes=20_000)

    def far_end(first):
        before, now = 0, first
        for _ in range(n):
            before, now = now, 2 * now - before - mpmath.exp(now) / 441
        return now

    assert found.status == "proved" and [root.unique for root in found.roots] == [True, True]
    for root, guess in zip(found.roots, (0.02, 0.5), strict=True):
        assert holds({"x0": root.box["x0"]}, [float(mpmath.findroot(far_end, guess))], 1e-13)


@pytest.mark.parametrize("seed", range(2))
def test_every_planted_zero_of_a_mixed_system_is_found(seed):
    """Each equation is a product of two planes, added to the next and multiplied out, so the zeros are 32 corners."""
    rng, names = np.random.default_rng(seed), "abcde"
    planes = rng.integers(-9, 10, (2, 5, 6))
    products = [
        " + ".join(
            f"{p * q}*{u}*{v}"
            for p, u in zip(first, [*names, 1], strict=True)
            for q, v in zip(second, [*names, 1], strict=True)
        )
        for first, second in zip(*planes, strict=True)
    ]
    found = iv.roots(
        [f"{one} + {other}" for one, other in itertools.pairwise([*products, 0])], dict.fromkeys(names, (-2, 2))
    )
    picks = (planes[list(pick), range(5)] for pick in itertools.product([0, 1], repeat=5))
    inside = [zero for rows in picks if np.abs(zero := np.linalg.solve(rows[:, :5], -rows[:, 5])).max() <= 2]
    assert found.status == "proved" and len(found.roots) == len(inside) > 3
    assert all(any(holds(root.box, zero, 1e-10) for root in found.roots) for zero in inside)


def test_equations_may_be_written_with_their_two_sides():
    assert len(iv.roots("x^2 + y^2 = 1; x = y", (-2, 2)).roots) == len(iv.roots("s = x^2; s - 1", (-2, 2)).roots) == 2
    with pytest.raises(iv.InputError, match="inequalities"):
        iv.roots("x <= 1", (0, 2))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 8])
def test_chains_keep_every_sample_under_the_ceiling(seed):
    rng, names = np.random.default_rng(seed), list("abcdef")
    groups = ["ab", "bc", "bd", "ef", "a", "ac", "def"][: 4 + seed]
    terms = [f"{random_formula(rng, list(group), 3, rough=seed % 2).text} + sin({'*'.join(group)})" for group in groups]
    cost, box = parse_expression(" + ".join(terms)), Ends(np.full(6, -1.0), np.full(6, 2.0))
    points = rng.uniform(-1, 2, (20_000, 6))
    values = Tape([cost], names).enclose(points, points).hi.ravel()
    ceiling, chains = np.nanquantile(values, 0.01), Chains(cost, names, box)
    with np.errstate(all="ignore"):
        for _ in range(5):
            chains.refine(ceiling)
    low = points[values <= ceiling]
    kept = chains.narrow(Ends(low, low))
    assert len(low) and chains.lower <= np.nanmin(values) and ((kept.lo <= low) & (low <= kept.hi)).all()


def test_the_sums_of_a_chain_are_rounded_down():
    for terms in np.random.default_rng(0).normal(size=(200, 2)):
        assert chain_sum(terms) <= sum(map(Fraction, terms))


def test_a_chain_in_many_variables_agrees_with_a_grid():
    phases, grid = np.random.default_rng(0).normal(size=12).round(2), np.linspace(-2, 2, 801)
    cost = " + ".join(f"sin(3*x{j}*x{j + 1} + {phase}) + 0.1*(x{j} - 0.3)^2" for j, phase in enumerate(phases))
    least = np.zeros(len(grid))
    for phase in phases:
        least = (np.sin(3 * np.outer(grid, grid) + phase) + (0.1 * (grid - 0.3) ** 2 + least)[:, None]).min(axis=0)
    proof = iv.minimize(cost, (-2, 2), all_minimizers=False, max_boxes=200_000)
    assert proof.status == "proved" and least.min() - 1e-3 < proof.minimum[0] <= least.min()


def test_only_what_lies_below_its_chords_is_called_convex():
    rng, convex = np.random.default_rng(0), 0
    for _ in range(400):
        formula, (lo, hi) = random_formula(rng, ["x", "y"], rng.integers(2, 4)), random_box(rng, 2)
        with np.errstate(all="ignore"):
            if not is_convex(Derived([parse_expression(formula.text)], "xy"), Ends(lo, hi)):
                continue
        a, b = rng.uniform(lo, hi, (2, 200, 2))
        first, middle, last = (formula.floats(x=x, y=y) for x, y in (a.T, (a + b).T / 2, b.T))
        assert not np.any(2 * middle > first + last + 1e-9 * (1 + np.abs(first) + np.abs(last))), formula.text
        convex += 1
    assert convex > 40
    known = {"-(x*y)^0.5": True, "-(x*y)^0.6": False, "x^2/y": True, "x^1.5/y": False, "1/(x*y)": True, "x*y": False}
    known |= {"log(exp(x) + 2*exp(-x*x))": False, "log(exp(x) + 2*exp(y*y))": True, "sqrt(x^2 + (x - y)^2)": True}
    for text, expected in (known | {"sqrt(x^2 - (y/20)^2)": False}).items():
        with np.errstate(all="ignore"):
            assert (
                is_convex(Derived([parse_expression(text)], "xy"), Ends(np.full(2, 0.5), np.full(2, 3.0))) == expected
            )


def test_a_convex_cost_in_many_variables_has_its_one_minimiser():
    rng = np.random.default_rng(0)
    matrix, names = rng.normal(size=(20, 12)).round(2), [f"x{j}" for j in range(12)]
    cost = " + ".join(
        "(" + " + ".join(f"{a}*{x}" for a, x in zip(row, names, strict=True)) + " - 1)^2" for row in matrix
    )
    solution, (minimum,), *_ = np.linalg.lstsq(matrix, np.ones(20))
    proof = iv.minimize(cost, (-2, 2), max_boxes=50_000)
    assert_proved(proof, minimum, [solution])
    assert proof.minimizers[0].unique
