"""`iv.integrate`: how tight it is, the ways to call it, and what it refuses."""

import json

import numpy as np
import pytest

import intervals as iv
from tests.intervals.ode.solutions import (
    TWO_COMPARTMENTS,
    around,
    corners_and_random_points,
    holds,
    second_compartment,
    solved,
)

PUBLISHED_BOX = {"p1": (0.5, 0.7), "p2": (0.1, 0.2), "p3": (0.3, 0.4)}


def test_muller_gives_the_published_bounds():
    x2 = iv.integrate(TWO_COMPARTMENTS, None, [1, 5, 15], PUBLISHED_BOX, "muller")["x2"]
    assert x2.lo == pytest.approx([0.27215, 0.23640, 0.05444], abs=5e-6)
    assert x2.hi == pytest.approx([0.46612, 0.92746, 1.74045], abs=5e-6)


@pytest.mark.parametrize("box", [PUBLISHED_BOX, dict.fromkeys(PUBLISHED_BOX, (0.01, 1))])
def test_auto_is_close_to_the_true_range_on_wide_boxes(box):
    times = np.array([1, 5, 15])
    result = iv.integrate(TWO_COMPARTMENTS, None, times, box)
    values = second_compartment(times, *corners_and_random_points(box, 20_000).T[:, :, None])
    assert holds(result["y"], values, 1e-14)
    assert (result["y"].width <= 1.25 * np.ptp(values, axis=0)).all()
    assert (result["y"].width <= 1.21 * result.spread["y"]).all()
    assert not result.warnings


def test_auto_follows_a_wide_nonlinear_box_and_a_deep_decay():
    box, times = {"r": (0.1, 3), "K": (5, 50), "k": (1, 2)}, np.array([1, 4, 30])
    result = iv.integrate("x' = r*x*(1 - x/K); z' = -k*z", [1, 1], times, box)
    r, capacity, k = corners_and_random_points(box, 0).T[:, :, None]
    for name, values in (("x", capacity / (1 + (capacity - 1) * np.exp(-r * times))), ("z", np.exp(-k * times))):
        assert holds(result[name], values, 1e-15)
        assert (result[name].width <= 1.21 * np.ptp(values, axis=0)).all()


def test_auto_stays_tight_over_several_periods():
    def rhs(t, x, a, c):
        return [a * x[0] * (1 - x[1]), c * x[1] * (x[0] - 1)]

    box, times = around(0.01, a=2, c=1), [4, 9, 15, 20]
    result = iv.integrate(rhs, [2, 1], times, box)
    values = np.array([solved(rhs, [2, 1], point, times)[0] for point in corners_and_random_points(box, 4)])
    assert holds(iv.Interval(result.lo, result.hi), values)
    assert (result.hi - result.lo <= 1.3 * np.ptp(values, axis=0)).all()


def test_a_turning_box_does_not_wrap():
    result = iv.integrate("x' = v; v' = -x", [(0.9, 1.1), (-0.1, 0.1)], [200], method="taylor")
    assert result["x"].width[0] == pytest.approx(0.2 * (abs(np.cos(200)) + abs(np.sin(200))), rel=1e-5)


def test_structure_keeps_even_an_unsplit_box_within_the_total_mass():
    box = {"b": (0.1, 5), "g": (0.1, 1)}
    result = iv.integrate("S' = -b*S*I; I' = b*S*I - g*I", [0.75, 0.25], [20], box, max_boxes=1)
    assert result.lo.min() >= 0 and result.hi.max() <= 1
    assert "Raise max_boxes" in result.warnings[0]


@pytest.mark.parametrize("method", ["auto", "muller", "taylor"])
def test_a_blow_up_leaves_the_earlier_enclosures(method):
    result = iv.integrate("x' = k*x^2", 1, [0.5, 2, 3], {"k": (0.99, 1.01)}, method)
    assert result.status == "incomplete" and "from t = 2 on" in result.warnings[0]
    assert result["x"][0].contains(iv.Interval(1 / 0.505, 1 / 0.495).mid) and result["x"].width[0] < 0.1
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["states"]["x"][1:] == [["-inf", "inf"]] * 2


@pytest.mark.parametrize(
    ("rhs", "x0", "params"),
    [
        (lambda t, x: -2 * x, 1, None),
        (lambda x, t: [-2 * x[0]], [1], None),
        (lambda t, x, k: -k * x, iv.Interval(1), {"k": 2}),
        (lambda t, x, k, scale=1: [-k * scale * x], np.ones(1), [2]),
        (lambda t, x, p: [-p[0] * p[1] * x[0]], [(1, 1)], (1, 2)),
        (lambda t, x, p: [-p["k"] * x["u"]], {"u": 1}, {"k": iv.Interval(2)}),
        (lambda t, u, v, k: {"v": u, "u": -k * u}, {"u": 1, "v": 0}, {"k": (2, 2)}),
        (lambda x: np.array([[-2, 0], [1, 0]]) @ x, [1, 0], None),
        ("-k*x", 1, {"k": "2"}),
        (["-2*x1", "x1"], [1, 0], None),
        ({"u": "-2*u"}, {"u": 1}, None),
        ("u' = -k*u; u(0) = 1", None, 2),
    ],
)
def test_ways_to_give_a_system(rhs, x0, params):
    result = iv.integrate(rhs, x0, [0, 1], params)
    assert result.lo[:, 0] == pytest.approx([1, np.exp(-2)], rel=1e-13)


def test_a_start_other_than_zero():
    assert iv.integrate(lambda t, x: 2 * t, 1, [-1, 3], start=-2).hi[:, 0] == pytest.approx([-2, 6])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("-k*x", 1, [1]), "'k' has no value"),
        (("-rate*x", 1, [1], {"rat": 1}), "Did you mean 'rate'"),
        (("-k*x", 1, [1], {"k": (2, 1)}), "reversed"),
        (("-k*x", 1, [1], {"k": (1, np.inf)}), "finite"),
        (("-x", 1, [-1]), "before the start"),
        (("-x", 1, []), "one or more finite numbers"),
        (("-x", 1, [1], None, "miller"), "Did you mean 'muller'"),
        (("x' = v; v' = -x", [1], [1]), "The states are x, v"),
        ((lambda t, x: [x[0], x[0]], [1], [1]), "returns 2 rates"),
        ((lambda t, x: -x if x[0] > 0 else x, [1], [1]), "cannot be traced"),
        ((lambda t, x, k: -k * x, [1], [1]), "'k' .* has no value"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(iv.InputError, match=message):
        iv.integrate(*arguments)


@pytest.mark.parametrize("method", ["auto", "taylor", "muller"])
@pytest.mark.parametrize("rate", ["-x", "-x^2"])
def test_an_initial_slope_that_overflows_loses_no_solution(method, rate):
    text, box = f"x' = {rate}; x(0) = 1/(1 + exp(k*(m - 10)))", {"k": (-100, 100), "m": (0, 21)}
    x = iv.integrate(text, None, [1], box, method, max_boxes=50)["x"]
    assert x.lo[0] <= 1e-9 and x.hi[0] >= (np.exp(-1) if rate == "-x" else 0.5) - 1e-9


@pytest.mark.parametrize("time", [5e-324, 1e-310, 1e-300])
def test_a_vanishing_time(time):
    x = iv.integrate("x' = -k*x; x(0) = 1", None, [time], {"k": (1, 2)})["x"]
    assert 0.999 < x.lo[0] < 1 <= x.hi[0] < 1.001
