"""Kinds of input on which fitting programs are known to fail, through the public function."""

import json
import math

import numpy as np
import pytest

import robustfit as rf
from tests.robustfit.samples import DECAY, DECAY_MODEL, METHODS, NOISE, X, changed, values, warned, xy


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", ["y ~ x", DECAY_MODEL])
def test_a_constant_response(model, method):
    fit = rf.fit(model, xy(np.full(12, 4.0)), method)
    assert values(fit.params) == pytest.approx([4, 0], abs=1e-12)
    assert (fit.status, fit.scale, fit.outliers, values(fit.stderr)) == ("exact_fit", 0, [], [0, 0])
    assert np.isfinite([*fit.cov.ravel(), *fit.weights, *fit.statistics["correlation"].ravel()]).all()
    assert json.dumps(fit.to_dict(), allow_nan=False)


@pytest.mark.parametrize("size", [60, 1e12, 1e300])
@pytest.mark.parametrize(("model", "y", "truth"), [("y ~ x", 3 + 2 * X, [3, 2]), (DECAY_MODEL, DECAY, [5, 0.3])])
def test_outliers_of_any_size_among_exact_rows(model, y, truth, size):
    fit = rf.fit(model, xy(changed(y, {3: size, 8: -40})))
    assert values(fit.params) == pytest.approx(truth)
    assert (fit.scale, fit.to_dict()["outliers"]) == (0, [4, 9])


@pytest.mark.parametrize("method", ["ls", "huber", "mm"])
def test_timestamps(method):
    t = 1.6e12 + 1000 * X
    assert rf.fit("y ~ x", xy(7 + 0.5 * X + NOISE, t), method).params["x"] == pytest.approx(5e-4, rel=1e-6)
    curve = rf.fit("y ~ a/(1 + exp(-r*(x - c)))", xy(5 / (1 + np.exp(5 - X)) + NOISE / 10, t), method)
    assert [curve.params["r"], curve.params["c"] - 1.6e12] == pytest.approx([1e-3, 5000], rel=0.01)


def test_small_outliers_on_a_steep_line():
    assert rf.fit("y ~ x", xy(10 * X + NOISE + 8 * np.isin(X, [2, 9]))).outliers == [2, 9]


def test_least_median_of_squares_on_many_local_minima():
    u = np.arange(1.0, 121)
    fit = rf.fit("y ~ x", xy(u + 10 * np.sin(u**2), u), "lms", h=61)
    assert [*values(fit.params), fit.objective] == pytest.approx([-5.518001, 0.999699, 19.974303], abs=1e-6)


@pytest.mark.parametrize("model", ["y ~ a + b*x", "y ~ a*exp(b*x/a)"])
def test_a_parameter_whose_estimate_is_zero_keeps_its_error(model):
    fit = rf.fit(model, xy([1.2, 0.9, 1, 0.7, 1, 0.9, 1.2], np.arange(-3, 4)), "ls")
    assert [*values(fit.params), *values(fit.stderr)] == pytest.approx([0.985714, 0, 0.0734013, 0.0367007], abs=5e-7)


@pytest.mark.parametrize("method", ["ls", "mm", "l1"])
@pytest.mark.parametrize(
    "model", ["y ~ a*b*x + c", "y ~ (a + b)*x + c", lambda x, a, b, c: float(a) * np.exp(b) * x + c]
)
def test_parameters_that_the_data_cannot_separate(model, method):
    fit, line = rf.fit(model, xy(6 * X + NOISE), method), rf.fit("y ~ x", xy(6 * X + NOISE), method)
    errors = fit.to_dict()["stderr"]
    assert fit.converged and warned(fit, "cannot separate a and b")
    assert np.diff(fit.fitted) == pytest.approx(6, abs=0.03)
    assert (errors["a"], errors["b"]) == (None, None)
    assert errors["c"] == pytest.approx(line.stderr["Intercept"], rel={"ls": 1e-6, "mm": 0.02, "l1": 0.3}[method])


def test_a_best_fit_at_infinity_is_named():
    fit = rf.fit("y ~ V*x/(K + x)", xy(3 * X + NOISE), "ls", bounds=(0, None))
    assert fit.params["V"] / fit.params["K"] == pytest.approx(3, rel=0.01)
    assert warned(fit, "separate V and K")


@pytest.mark.parametrize("start", [(1, 0), (1, 3), None])
@pytest.mark.parametrize("model", ["y ~ a*log(x - c)", lambda x, a, c: a * math.log(x - c)])
def test_steps_and_starts_outside_the_domain(model, start):
    u = np.arange(1.0, 9)
    fit = rf.fit(model, xy(2 * np.log(u - 0.9), u), "ls", start=start)
    assert values(fit.params) == pytest.approx([2, 0.9])
    assert warned(fit, "start", "undefined in rows 1, 2 and 3") == (start == (1, 3))


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1e-3), (1, 1e3), (1e9, 1e-200), (1e-12, 1e200)])
@pytest.mark.parametrize("method", ["ls", "mm"])
def test_units_change_nothing(method, x_unit, y_unit):
    y = DECAY + NOISE / 10 + 4 * (X == 2)
    plain, scaled = rf.fit(DECAY_MODEL, xy(y), method), rf.fit(DECAY_MODEL, xy(y * y_unit, X * x_unit), method)
    for part in ("params", "stderr"):
        converted = np.array(values(getattr(scaled, part))) * [1 / y_unit, x_unit]
        assert converted == pytest.approx(values(getattr(plain, part)), rel=1e-6)
    assert scaled.outliers == [2]
    assert method == "ls" or plain.params["k"] == pytest.approx(0.3001, abs=1e-4)


def test_a_remote_group_with_one_bad_row():
    u = np.array([0, 1, 2, 3, 4, 20, 21, 22, 23])
    assert values(rf.fit("y ~ x", xy(changed(1 + 2 * u, {8: -50}), u)).params) == pytest.approx([1, 2])


def test_most_rows_fit_exactly():
    fit = rf.fit("y ~ x", xy([1, 1, 3, 1, 1, 5, 1, 1, 2, 1, 4, 1]))
    assert values(fit.params) == [1, 0]
    assert warned(fit, "8 of 12 rows fit exactly", "try")


def test_two_rows_alone_decide_an_effect():
    y = 1 + 2 * X + np.repeat([0, 5, 10], [5, 5, 2]) + NOISE + 30 * (X == 11)
    fit = rf.fit("y ~ x + g", xy(y) | {"g": [*"aaaaabbbbbcc"]})
    assert fit.params["x"] == pytest.approx(2, abs=0.05)
    assert warned(fit, "11 and 12", "disagree")


@pytest.mark.parametrize("model", ["y ~ x", "y ~ a + exp(b)*x"])
def test_bad_leverage_points(model):
    u = np.r_[1:11, 50, 51]
    data = xy(np.r_[2 + u[:10] + NOISE[:10], 0, 0], u)
    fit = rf.fit(model, data)
    assert fit.predict([0, 10]) == pytest.approx([2.01, 12], abs=0.02)
    assert list(fit.diagnostics.kind) == ["regular"] * 10 + ["bad leverage"] * 2
    assert not fit.warnings
    assert warned(rf.fit("y ~ x", data, "huber"), "leverage", "rows 11 and 12")


@pytest.mark.parametrize("curve", ["a*x^b", "a*exp(b*log(x))", "(a^(1/b)*x)^b", "a*sqrt(x^(2*b))", "a/(1/x)^b"])
def test_derivatives_where_a_predictor_is_zero(curve):
    y = 3 * X**1.5 + NOISE
    fit, without = rf.fit(f"y ~ {curve}", xy(y), "ls"), rf.fit("y ~ a*x^b", xy(y[1:], X[1:]), "ls")
    assert fit.params == pytest.approx(without.params, rel=1e-7)
    assert np.array(values(fit.stderr)) / fit.scale == pytest.approx(np.array(values(without.stderr)) / without.scale)
