import mpmath
import numpy as np
import pytest

import intervals as iv
from intervals.arithmetic.operations import Regularity
from intervals.expression.contraction import Contractor
from intervals.expression.lowering import parse_expression
from intervals.expression.tape import Tape
from tests.intervals.expression.formulas import ROUGH, SMOOTH, Formula, random_box, random_formula

NAMES = ["x", "y"]


@pytest.fixture(autouse=True)
def high_precision():
    with mpmath.workprec(300):
        yield


def _cases(seed, count):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        lo, hi = random_box(rng, 2, widest=rng.choice([3, 0.3, 1e-3]))
        points = np.clip([lo, hi, *rng.uniform(lo, hi, (3, 2))], lo, hi)
        yield random_formula(rng, NAMES, 3), lo, hi, [dict(zip(NAMES, point, strict=True)) for point in points]


def test_every_inclusion_function_holds_the_exact_values():
    checked = 0
    for formula, lo, hi, points in _cases(1, 250):
        f, box = iv.Function(formula.text, NAMES), dict(zip(NAMES, zip(lo, hi, strict=True), strict=True))
        enclosures = [f.natural(box), f.mean_value(box), f.second_order(box)]
        regularity = Tape([parse_expression(formula.text)], NAMES).enclose(lo[None], hi[None]).regularity[0, 0]
        for point in points:
            if (value := formula.exact(**point)) is None:
                assert regularity == Regularity.UNKNOWN, formula.text
                continue
            checked += 1
            assert all(each.lo - mpmath.mpf(1e-80) <= value <= each.hi + mpmath.mpf(1e-80) for each in enclosures), (
                formula
            )
    assert checked > 700


def test_contraction_keeps_every_point_that_meets_the_target():
    narrowed = 0
    for formula, lo, hi, points in _cases(2, 300):
        if (value := formula.exact(**points[-1])) is None or abs(value) > 1e100:
            continue
        margin = 1e-9 * (1 + abs(float(value)))
        contract = Contractor([parse_expression(formula.text)], NAMES)
        new_lo, new_hi = contract(lo[None], hi[None], float(value) - margin, float(value) + margin)
        point = np.array([*points[-1].values()])
        assert np.all((new_lo <= point) & (point <= new_hi)), formula.text
        narrowed += bool(np.any(new_hi - new_lo < hi - lo))
    assert narrowed > 50


@pytest.mark.parametrize("name", [*SMOOTH, *ROUGH, "power", "min", "max"])
def test_derivatives_of_every_function_are_enclosed(name):
    python = f"{name}(x, y)" if name in ("power", "min", "max") else f"{name}(x*y)"
    formula = Formula("x^y" if name == "power" else python, python)
    f, at = iv.Function(formula.text, NAMES), {"x": (0.7, 0.7), "y": (0.4, 0.4)}

    def exact(*orders):
        return mpmath.diff(lambda x, y: formula.exact(x=x, y=y), (0.7, 0.4), orders)

    found = [*f.gradient(at), *f.gradient(at, mode="forward"), *f.hessian(at).reshape(-1)]
    for enclosure, orders in zip(found, [(1, 0), (0, 1)] * 2 + [(2, 0), (1, 1), (1, 1), (0, 2)], strict=True):
        assert enclosure.lo - mpmath.mpf(1e-40) <= exact(*orders) <= enclosure.hi + mpmath.mpf(1e-40)
        assert enclosure.width < 1e-9
    assert f.gradient(x=0.7, y=0.4) == pytest.approx([float(exact(1, 0)), float(exact(0, 1))], abs=1e-12)


def test_slopes_at_a_kink_cover_both_sides():
    slope = iv.Function("abs(x)").gradient(x=(0, 4))[0]
    assert (slope.lo, slope.hi) == (-1, 1)
    assert iv.Function("step(x)").gradient(x=(0, 4))[0].hi == np.inf


def test_a_root_of_a_range_across_zero_is_partly_undefined():
    root = iv.Function("x^0.5")
    assert root.natural(x=(-4, 9)) == iv.Interval(0, 3)
    assert not root.is_defined(x=(-4, 9)) and root.is_defined(x=(0, 9))


def test_published_natural_enclosures():
    for text, expected in [("x^4 - 4*x^2", (-48, 240)), ("x^2*(x^2 - 4)", (0, 192))]:
        found = iv.Function(text).natural(x=(2, 4))
        assert (found.lo, found.hi) == expected


def test_centred_forms_converge_faster_than_the_natural_one():
    f = iv.Function("x*exp(-x)")
    narrow, wide = ({"x": (1 - radius, 1 + radius)} for radius in (1e-3, 1e-2))
    assert f.natural(wide).width / f.natural(narrow).width == pytest.approx(10, rel=0.05)
    assert f.mean_value(wide).width / f.mean_value(narrow).width == pytest.approx(100, rel=0.05)
    assert f.second_order(narrow).width < f.mean_value(narrow).width / 4


def test_forward_and_reverse_mode_pass_the_dot_product_test():
    data = [1.1, 0.8, 0.5, 0.45]

    def misfits(p1, p2):
        m, squares = p2, []
        for y in data:
            m = p1 * m
            squares.append((y - m) ** 2)
        return squares

    f, at = iv.Function(misfits), {"p1": 0.7, "p2": 1.5}
    direction, weights = [0.3, -2.0], [1.0, -0.5, 2.0, 0.25]
    assert f.tangent(at, direction) @ weights == pytest.approx(f.adjoint(at, weights) @ direction, rel=1e-14)
    by_p2 = sum(-2 * (y - 1.5 * 0.7**i) * 0.7**i for i, y in enumerate(data, 1))
    assert f.adjoint(at, [1, 1, 1, 1])[1] == pytest.approx(by_p2)
    box = {"p1": (0.7, 0.7), "p2": (1.5, 1.5)}
    assert (f.tangent(box, direction) @ np.array(weights)).overlaps(f.adjoint(box, weights) @ np.array(direction))


@pytest.mark.parametrize(("boxes", "rows"), [(1, 1), (1, 300), (3, 50), (129, 2), (300, 7)])
def test_the_tape_puts_each_box_and_row_in_its_place(boxes, rows):
    a, t = np.arange(boxes, dtype=float)[:, None], np.arange(rows, dtype=float)
    tape = Tape([parse_expression(text) for text in ("(a + 1)*t - a^2", "a", "1/(t - a)")], ["a"], ["t"])
    lo, hi, regularity = tape.enclose(a, a, t[None])
    assert np.array_equal(lo[:, 0], (a + 1) * t - a**2) and np.array_equal(hi[:, 1], a + 0 * t)
    assert np.array_equal(regularity == Regularity.SMOOTH, t != a)


def test_values_broadcast_and_bad_ones_are_named():
    f = iv.Function("x*y")
    assert f.natural(x=iv.Interval([1, 2], [2, 3]), y=np.ones((3, 1))).shape == (3, 2)
    with pytest.raises(iv.InputError, match="'y' has no value"):
        f(x=1)
    with pytest.raises(iv.InputError, match="do not broadcast"):
        f(x=np.ones(2), y=np.ones(3))
