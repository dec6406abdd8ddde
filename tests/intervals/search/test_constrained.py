"""Minima under constraints, against closed forms, planted solutions and dense sampling."""

import json
import math
import os
import pickle

import mpmath
import numpy as np
import pytest

import intervals as iv
from tests.intervals.expression.formulas import random_box, random_formula
from tests.intervals.search.checks import assert_proved, encloses, holds
from tests.replays import replays

# A longer hunt for a false proof: ROBUSTFIT_TRIALS=20 pytest tests/intervals/search/test_constrained.py
TRIALS = int(os.environ.get("ROBUSTFIT_TRIALS", "1"))
ROOT_2, LONG, SHORT = math.sqrt(2), (1.2**0.5 + 0.8**0.5) / 2, (1.2**0.5 - 0.8**0.5) / 2
HS71 = ("a*d*(a + b + c) + c", dict.fromkeys("abcd", (1, 5)), "a*b*c*d >= 25; a^2 + b^2 + c^2 + d^2 = 40")


@pytest.mark.parametrize(
    ("f", "bounds", "constraints", "minimum", "points"),
    [
        ("x + y", (-2, 2), "x^2 + y^2 <= 1", -ROOT_2, [[-1 / ROOT_2] * 2]),
        ("x + y", (-2, 2), ["x^2 + y^2 <= 1", "x*y = 0.1"], -(1.2**0.5), [[-LONG, -SHORT], [-SHORT, -LONG]]),
        ("(x - 1)^2 + (y + 1)^2", (-2, 2), "x^2 + y^2 <= 9", 0, [[1, -1]]),
        ("(x - 3)^2 + (y - 1)^2", (-5, 5), "0 <= x <= y", 2, [[2, 2]]),
        ("x", (-2, 2), "x^2 + y^2 = 2", -ROOT_2, [[-ROOT_2, 0]]),
        ("x - y", (0, 1), "x^2 + 4*y^2 <= 2", -1 / ROOT_2, [[0, 1 / ROOT_2]]),
        ("x + y", {"x": (-2, 2), "y": (0.5, 0.5)}, "x^2 + y <= 2.5", 0.5 - ROOT_2, [[-ROOT_2, 0.5]]),
        ("s = x + y; s^2 + x^2", (-2, 2), "s >= 1", 1, [[0, 1]]),
        ("x + (y - 0.3)^2", (0, 1), "x >= 0; -3*x <= 0", 0, [[0, 0.3]]),
        ("x^2 + y^2", (-2, 2), "x + y <= 0.3; 2*x + 2*y >= 0.6", 0.045, [[0.15, 0.15]]),
        ("(x - 1)^2 + (y - 1)^2", (-2, 2), "x + y >= 0.3; x + y = 0.3", 1.445, [[0.15, 0.15]]),
        ("x + y", (0, None), "x*y >= 4", 4, [[2, 2]]),
        ("x*log(x) + y*log(y)", (0, 1), "x + y = 1", -math.log(2), [[0.5, 0.5]]),
        (lambda x, y: x + y, (-2, 2), lambda x, y: [x**2 + y**2 - 1], -ROOT_2, [[-1 / ROOT_2] * 2]),
        (lambda x, y: x, (-2, 2), "x^2 + y^2 <= 1", -1, [[-1, 0]]),
        (lambda v: v @ v, [(-2, 2)] * 3, [lambda v: 3 - v.sum(), "v[0] = v[1]"], 3, [[1, 1, 1]]),
    ],
)
def test_minimisers_are_found_and_proved_unique(f, bounds, constraints, minimum, points):
    proof = iv.minimize(f, bounds, constraints=constraints)
    assert_proved(proof, minimum, points, width=1e-5)
    assert all(cluster.unique and cluster.attains for cluster in proof.minimizers) and not proof.warnings


@pytest.mark.parametrize(
    ("f", "constraints", "minimum", "point"),
    [
        ("x^2 + y^2", "x + y <= 0.3; x + y >= 0.3", 0.045, [0.15, 0.15]),
        ("(x - 0.1)^2 + (y - 0.2)^2 + (z - 0.6)^2", "x <= y <= z <= x", 0.14, [0.3, 0.3, 0.3]),
        ("x^2 + y^2 + z^2", "x + y = 0.2; y + z = 0.2; x - z = 0", 0.08 / 3, [0.2 / 3, 0.4 / 3, 0.2 / 3]),
        ("x + y", "x^2 + y^2 <= 0", 0, [0, 0]),
        ("x + y", "x^2 + y^2 <= 1; (x - 2)^2 + y^2 <= 1", 1, [1, 0]),
        ("(x - 1)^2 + (y - 0.5)^2", "x*y = 0; x >= 0; y >= 0", 0.25, [1, 0]),
        ("-x", "y <= (1 - x)^3; y >= 0", -1, [1, 0]),
        ("x + y", "abs(x) + abs(y - 1) <= 1; x >= y - 1", 0, [-0.5, 0.5]),
    ],
)
def test_feasible_sets_with_no_interior_and_degenerate_corners(f, constraints, minimum, point):
    proof = iv.minimize(f, (-2, 2), constraints=constraints, max_boxes=20_000)
    assert proof.status == "proved" and encloses(proof, minimum, 1e-15)
    assert any(holds(cluster.box, point, 1e-15) for cluster in proof.minimizers)


def test_a_published_problem():
    """Number 71 of Hock and Schittkowski."""
    proof = iv.minimize(*HS71[:2], constraints=HS71[2])
    assert_proved(proof, 17.0140173, [[1, 4.7429994, 3.8211503, 1.3794082]], margin=1e-6, rtol=1e-8)
    assert proof.minimizers[0].unique and proof.boxes < 2000


@pytest.mark.parametrize("relations", ["<", "=", "<<", "<=", "<<<", "=="])
def test_planted_minimisers_are_found(relations):
    """The cost is a bowl around p less multiples of constraints that are 0 at p, so it is least at p, where it is 0."""
    rng, names, unique = np.random.default_rng([*relations.encode()]), ["x", "y", "z"], 0
    for _ in range(4 * TRIALS):
        planted = rng.uniform(-1, 1, 3).round(2)
        cost, rules = " + ".join(f"({name} - {value})^2" for name, value in zip(names, planted, strict=True)), []
        for relation in relations:
            slopes = " + ".join(f"{rng.normal():.2f}*{name}" for name in names)
            text = there = f"{random_formula(rng, names, 2, rough=False).text} + {slopes}".replace("exp", "E")
            for name, value in zip(names, planted, strict=True):
                there = there.replace(name, f"({value})")
            rule = f"({text} - ({there}))".replace("E", "exp")
            cost, rules = f"{cost} - {rng.uniform(0.2, 2):.1f}*{rule}", [*rules, f"{rule} {relation} 0"]
        proof = iv.minimize(cost, (-1.5, 1.5), constraints=rules, max_boxes=20_000)
        assert proof.status == "proved" and proof.minimum[0] <= 0 <= proof.minimum[1], (cost, rules)
        assert [holds(cluster.box, planted, 1e-15) for cluster in proof.minimizers] == [True], (cost, rules)
        unique += proof.minimizers[0].unique
    assert unique >= 3 * TRIALS


@pytest.mark.parametrize("disable", [(), ("contraction", "shaving"), ("relaxation",)])
def test_random_problems_agree_with_dense_sampling(disable):
    rng, statuses, replayed = np.random.default_rng(len(disable)), [], 0
    for _ in range(16 * TRIALS):
        (cost, *rules), (lo, hi) = (random_formula(rng, ["x", "y"], 3) for _ in range(3)), random_box(rng, 2)
        x, y = (axis.ravel() for axis in np.meshgrid(*np.linspace(lo, hi, 101).T))
        values, levels = cost.floats(x=x, y=y), [rule.floats(x=x, y=y) for rule in rules]
        limits = [f"{np.quantile(np.nan_to_num(level), rng.uniform(0.2, 0.8)):.3f}" for level in levels]
        texts = [f"{rule.text} <= {limit}" for rule, limit in zip(rules, limits, strict=True)]
        box = {"x": (lo[0], hi[0]), "y": (lo[1], hi[1])}
        proof = iv.minimize(
            cost.text, box, constraints=texts, disable=disable, all_minimizers=not disable, max_boxes=1500
        )
        statuses.append(proof.status)
        if not disable and proof.status == "proved":
            replayed += replays(iv.minimize, cost.text, box, constraints=texts, max_boxes=8000)
        values[~((levels[0] < float(limits[0]) - 1e-9) & (levels[1] < float(limits[1]) - 1e-9))] = np.nan
        with mpmath.workprec(300):
            for k in np.argsort(values)[:3] if not np.isnan(values).all() else ():
                exact = [each.exact(x=x[k], y=y[k]) for each in (cost, *rules)]
                if None not in exact and not np.isnan(values[k]):
                    assert exact[0] >= proof.minimum[0] - mpmath.mpf(1e-80), (cost.text, texts, box)
            if proof.point is not None:
                assert cost.exact(**proof.point) <= proof.minimum[1] + mpmath.mpf(1e-80), (cost.text, texts, box)
                for rule, limit in zip(rules, limits, strict=True):
                    assert rule.exact(**proof.point) <= mpmath.mpf(limit) + 1e-11, (cost.text, texts, box)
    assert statuses.count("proved") >= 5 * TRIALS
    assert disable or replayed >= 5 * TRIALS


def test_random_equations_agree_with_sampling_along_their_curves():
    rng, proved = np.random.default_rng(5), 0
    for _ in range(20 * TRIALS):
        cost, curve = random_formula(rng, ["x", "y"], 3), random_formula(rng, ["x"], 3)
        box = {"x": (-2, 2), "y": (-3, 3)}
        proof = iv.minimize(cost.text, box, constraints=f"y = {curve.text}", max_boxes=1500, workers=1)
        x = np.linspace(-2, 2, 20_000)
        y = curve.floats(x=x)
        values = np.where(np.abs(y) < 3, cost.floats(x=x, y=y), np.nan)
        if not np.isnan(values).all():
            best = np.nanargmin(values)
            with mpmath.workprec(300):
                value = cost.exact(x=x[best], y=curve.exact(x=x[best]))
            assert value is None or value >= proof.minimum[0] - 1e-80, (cost.text, curve.text)
        proved += proof.status == "proved"
    assert proved >= 10 * TRIALS


@pytest.mark.parametrize("constraints", ["x*y >= 5", "x + y = 1; x + y = 1.001", "1 <= 0", "sqrt(-1 - x^2) <= 1"])
def test_constraints_that_no_point_meets_give_empty(constraints):
    proof = iv.minimize("x + y", (-2, 2), constraints=constraints)
    assert (proof.status, proof.minimum, proof.point) == ("empty", (math.inf, math.inf), None)
    assert "meets the constraints" in proof.warnings[0] and "no point within the bounds" in proof.summary()


def test_without_a_proved_point_the_lower_bound_is_kept_and_a_tolerance_suggested():
    touching = {"bounds": (-2, 2), "constraints": "(x - 0.1)^2 + (y - 0.3)^2 <= 0"}
    proof = iv.minimize("x + y", **touching)
    assert proof.status == "incomplete" and 0.4 - 1e-9 < proof.minimum[0] <= 0.4 and proof.minimum[1] == math.inf
    assert len(proof.warnings) == 1 and "constraint_tol=1e-8" in proof.warnings[0]
    loose = iv.minimize("x + y", **touching, constraint_tol=1e-8)
    assert loose.status == "proved" and encloses(loose, 0.4 - ROOT_2 * 1e-4) and "within 1e-08" in loose.summary()
    document = json.loads(json.dumps(pickle.loads(pickle.dumps(loose)).to_dict(), allow_nan=False))
    assert (document["constraints"], document["constraint_tol"]) == ([touching["constraints"]], 1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_answer_does_not_depend_on_units(unit):
    proof = iv.minimize(
        f"x/{unit} + y", {"x": (-2 * unit, 2 * unit), "y": (-2, 2)}, constraints=f"x^2 + ({unit}*y)^2 = {unit}^2"
    )
    assert proof.status == "proved" and encloses(proof, -ROOT_2) and proof.minimizers[0].unique


def test_a_continuum_is_covered_and_the_value_alone_takes_fewer_boxes():
    everything, value = (
        iv.minimize("x^2 + y^2", (-2, 2), constraints="x^2 + y^2 >= 1", all_minimizers=each) for each in (True, False)
    )
    assert value.boxes < everything.boxes / 4
    for proof in (everything, value):
        assert proof.status == "proved" and encloses(proof, 1) and not any(each.unique for each in proof.minimizers)
        for angle in np.linspace(0, 6.3, 50):
            point = [math.cos(angle), math.sin(angle)]
            assert np.all((proof.cover.lo - 1e-15 <= point) & (point <= proof.cover.hi + 1e-15), axis=1).any()


def test_a_checkpoint_resumes_and_belongs_to_its_constraints(tmp_path):
    given = {"bounds": HS71[1], "constraints": HS71[2], "checkpoint": tmp_path / "search"}
    first = iv.minimize(HS71[0], **given, max_boxes=3)
    assert first.status == "incomplete" and encloses(first, 17.0140173, 1e-8)
    for change in ({"constraints": None}, {"constraints": HS71[2].replace(" = ", " <= ")}, {"constraint_tol": 1e-9}):
        with pytest.raises(iv.InputError, match="another problem"):
            iv.minimize(HS71[0], **given | change)
    last = iv.minimize(HS71[0], **given)
    assert last.status == "proved" and encloses(last, 17.0140173, 1e-8) and last.history[0] == first.history[0]


def test_a_name_is_a_further_variable_only_where_it_cannot_be_a_slip():
    for slip in ("0 + z <= 1", "x + Y <= 1", "x + yy <= 1", "x < inf"):
        with pytest.raises(iv.InputError, match=r"(?s)Unknown name '(z|Y|yy|inf)'.*bounds by name.*Column 5"):
            iv.minimize("x + y", (0, 1), constraints=slip)
    with pytest.raises(iv.InputError, match="Unknown name 'a'"):
        iv.minimize(lambda x, y: x + y, (0, 1), constraints=lambda a, b: 1 - a - b)
    for cost, rules in (("x + y", "x + z >= 1.5"), ("x1 + x2", "x1 + x21 >= 1.5"), ("x + y", "x >= u; u + v >= 1.5")):
        proof = iv.minimize(cost, (0, 1), constraints=rules)
        assert proof.status == "proved" and encloses(proof, 0.5, 1e-12) and len(proof.search_box) > 2
    with pytest.raises(iv.InputError, match=r"(?s)Unknown name 'z'.*Column 5"):
        iv.minimize("x", {"x": (0, 1)}, constraints="x + z <= 1")


def test_a_paving_keeps_to_its_constraints():
    half = iv.pave("x^2 + y^2", (1, 2), (-3, 3), constraints="x <= y", xtol=0.02)
    assert math.pi / 2 - 0.2 < half.inner_volume <= math.pi / 2 <= half.outer_volume < math.pi / 2 + 0.2
    assert (half.inner.hi[:, 0] <= half.inner.lo[:, 1]).all() and half.to_dict()["constraints"] == ["x <= y"]
    band = iv.pave("x", (0, 1), (-2, 2), constraints="y = x", constraint_tol=0.1, xtol=0.01)
    assert 0.15 < band.inner_volume <= 0.2 <= band.outer_volume < 0.25 and "within 0.1" in band.summary()
    assert iv.pave("x + y", (3, 4), (-2, 2), constraints=lambda x, y: x * y).status == "empty"


def test_a_checkpoint_tells_apart_outputs_that_are_parts_of_one_graph(tmp_path):
    disc = {"f": "x^2 + y^2", "target": (0, 1), "bounds": (-2, 2), "xtol": 0.1, "checkpoint": tmp_path / "pave"}
    first = iv.pave(**disc, constraints="x <= 0")
    assert iv.pave(**disc, constraints="x <= 0").inner_volume == first.inner_volume
    with pytest.raises(iv.InputError, match="another problem"):
        iv.pave(**disc, constraints="y <= 0")
    iv.roots("x + y - 1; x", (-2, 2), checkpoint=tmp_path / "roots")
    for other in ("x + y - 1; y", "x + y - 1"):
        with pytest.raises(iv.InputError, match="another problem"):
            iv.roots(other, (-2, 2), checkpoint=tmp_path / "roots")


def test_the_summary_says_that_a_strict_sign_allows_equality():
    assert "x > 0 (with equality allowed)." in iv.minimize("x", (-1, 1), constraints="x > 0").summary()
    assert "subject to x >= 0." in iv.minimize("x", (-1, 1), constraints="x >= 0").summary()
