"""Fits of ODE models, against fits of their closed forms and the values that made the data."""

import math

import networkx as nx
import numpy as np
import pytest

import robustfit as rf
from intervals.expression.lowering import FUNCTIONS
from tests.intervals.ode.solutions import TWO_COMPARTMENTS, second_compartment

TIMES = np.arange(1.0, 13)
NOISE = 0.01 * np.sin(TIMES**2)
DECAY = {"t": TIMES, "y": 5 * np.exp(-0.3 * TIMES) + NOISE}
START = {"p1": 0.5, "p2": 0.1, "p3": 0.4}
PUBLISHED = {"p1": 0.60496172824, "p2": 0.14447418037, "p3": 0.36602118421}


def test_the_published_fit_from_a_file(data_dir, tmp_path):
    (tmp_path / "two.ode").write_text(TWO_COMPARTMENTS)
    fit = rf.fit(tmp_path / "two.ode", data_dir / "two_compartment.csv", "ls", START)
    assert fit.params == pytest.approx(PUBLISHED, rel=1e-7)
    assert fit.objective == pytest.approx(6.7217771082526e-5, rel=1e-8)
    assert fit.predict({"t": [20, 0]}) == pytest.approx(second_compartment(np.array([20, 0]), **PUBLISHED))


@pytest.mark.parametrize("method", ["ls", "huber", "tukey", "arctan", "gm", "s", "mm", "l1", "minimax", "lms", "lts"])
def test_every_method_agrees_with_the_closed_form(method):
    data = {"t": TIMES, "y": DECAY["y"] + 2 * (TIMES == 5)}
    # With so few rows, Tukey's iteration for the scale has several fixed points.
    options = {"scale": 0.1} if method == "tukey" else {}
    fit, closed = (
        rf.fit(model, data, method, **options) for model in ("x(0) = a; x' = -k*x; y ~ x", "y ~ a*exp(-k*t)")
    )
    assert fit.params == pytest.approx(closed.params, rel=1e-4)
    assert fit.stderr == pytest.approx(closed.stderr, rel=1e-2, nan_ok=True)
    assert method == "minimax" or list(fit.outliers) == list(closed.outliers)


def test_several_outputs_with_gaps_at_unsorted_and_repeated_times():
    t = np.array([4, 1, 0, 2, 2, 8, 6, 3.0])
    a, b = 2 * np.exp(-0.5 * t), 6 * (1 - np.exp(-0.5 * t))
    a[[1, 5]], b[[0, 5]] = np.nan, np.nan
    model = "a' = -k*a; b' = k*a; a(0) = ?; b(0) = 0; log(a) ~ log(a); signal ~ gain*b; t = hours"
    fit = rf.fit(model, {"hours": t, "a": a, "signal": b}, "ls")
    assert fit.params == pytest.approx({"k": 0.5, "a(0)": 2, "gain": 3})
    assert (fit.to_dict()["n"], fit.to_dict()["dropped"]) == (12, [6])
    assert fit.predict({"hours": [2]})["signal"] == pytest.approx([6 * (1 - math.exp(-1))])


def test_a_short_pulse_is_not_missed():
    y = 300 / 0.4 * np.expm1(0.4 * 0.01) * np.exp(-0.4 * (TIMES - 2.5)) * (TIMES > 2.5)
    fit = rf.fit("x' = R*(step(t - 2.5) - step(t - 2.51)) - k*x; x(0) = 0; y ~ x", {"t": TIMES, "y": y}, "ls")
    assert fit.params == pytest.approx({"R": 300, "k": 0.4})


def test_the_time_of_a_jump_can_be_fitted():
    data = {"t": TIMES, "y": -4 * np.expm1(-0.5 * np.maximum(TIMES - 2.3, 0)) + NOISE}
    start = {"R": 1, "lag": 2.5, "k": 1}
    fit = rf.fit("x' = R*step(t - lag) - k*x; x(0) = 0; y ~ x", data, "ls", start)
    closed = rf.fit("y ~ -R/k*expm1(-k*max(t - lag, 0))", data, "ls", start)
    assert fit.params == pytest.approx(closed.params, rel=1e-5)
    assert fit.stderr == pytest.approx(closed.stderr, rel=1e-3)


def test_a_column_of_doses_makes_separate_experiments():
    dose, t = np.repeat([1.0, 10.0], 4), np.tile([1, 2, 3, 5.0], 2)
    fit = rf.fit("x' = -k*x^2; x(0) = dose; y ~ x", {"t": t, "dose": dose, "y": dose / (1 + 0.2 * dose * t)}, "ls")
    assert fit.params == pytest.approx({"k": 0.2})
    assert any("separate experiment" in warning for warning in fit.warnings)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"min", "max", "step"}))
def test_every_function_and_its_slope_in_a_rate(name):
    # The first state stays at a, so the second grows in a straight line.
    value = f"{name}({{}}{' - 1' if name == 'lgamma' else ''})"
    data = {
        "t": TIMES[:3],
        "y": rf.simulate(f"x' = {value.format(0.6)}; x(0) = 0", TIMES[:3]).lo[:, 0] + NOISE[:3] / 10,
    }
    fit = rf.fit(f"u' = 0; u(0) = a; x' = {value.format('u')}; x(0) = 0; y ~ x", data, "ls", {"a": 0.6}, solver="lm")
    closed = rf.fit(f"y ~ t*{value.format('a')}", data, "ls", {"a": 0.6}, solver="lm")
    assert (fit.params["a"], fit.stderr["a"]) == pytest.approx((closed.params["a"], closed.stderr["a"]), rel=1e-6)


def test_a_stiff_system():
    data = {"t": TIMES, "y": second_compartment(TIMES, 1e6, 2e6, 0.3)}
    fit = rf.fit(TWO_COMPARTMENTS, data, "ls", {"p2": 1e6, "p3": 1}, fix={"p1": 1e6}, solver="lm")
    assert fit.params == pytest.approx({"p1": 1e6, "p2": 2e6, "p3": 0.3}, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_do_not_matter(unit):
    y = 10 / (1 + 19 * np.exp(-0.8 * TIMES))
    fit = rf.fit("x' = r*x*(1 - x/K); x(0) = ?; y ~ x", {"t": 3600 * TIMES, "y": unit * y}, "ls")
    assert fit.params == pytest.approx({"r": 0.8 / 3600, "K": 10 * unit, "x(0)": 0.5 * unit}, rel=1e-6, abs=0)


@pytest.mark.parametrize("rhs", [lambda t, x, k: -k * x, lambda t, x, k: [-k * math.fabs(x[0])]])
def test_a_python_right_hand_side_traced_or_not(rhs):
    fit = rf.fit(rf.ODE(rhs, ["a"], {"y": "x"}), DECAY, "ls", {"k": 1, "a": 1}, solver="lm")
    assert fit.params == pytest.approx(rf.fit("y ~ a*exp(-k*t)", DECAY, "ls").params, rel=1e-6)


def test_compartments_from_a_graph(data_dir):
    graph = nx.DiGraph([("gut", "blood plasma", {"rate": "p1"}), ("blood plasma", "gut", {"rate": "p2"})])
    graph.add_edge("gut", "outside", rate="p3")
    model = rf.compartments(graph, doses={"gut": 1}, observed="blood plasma")
    assert rf.fit(model, data_dir / "two_compartment.csv", "ls", START).params == pytest.approx(PUBLISHED, rel=1e-7)


def test_the_nodes_of_a_graph_can_hold_all_but_the_transfers():
    graph = nx.DiGraph()
    graph.add_node(1, dose=10, elimination="k", volume="V", observed="y")
    closed = rf.fit("y ~ 10/V*exp(-k*t)", DECAY, "ls")
    assert rf.fit(rf.compartments(graph), DECAY, "ls").params == pytest.approx(closed.params)


@pytest.mark.parametrize(
    ("graph", "doses", "message"),
    [
        (nx.Graph([(1, 2)]), {1: 1}, "DiGraph"),
        (nx.DiGraph([(1, 2)]), {1: 1}, "no rate"),
        (nx.DiGraph([(1, 2, {"rate": "k"})]), {3: 1}, "no node 3"),
        (nx.DiGraph([(1, 2, {"rate": "k"})]), None, "Nothing enters"),
        (nx.DiGraph([(1, 2, {"rate": -1})]), {1: 1}, "not negative"),
    ],
)
def test_a_faulty_graph_is_refused(graph, doses, message):
    with pytest.raises(rf.InputError, match=message):
        rf.compartments(graph, doses, 2)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"time": TIMES, "y": TIMES}, "(?s)no column 't'.*t = `time`.*Line 3"),
        ({"t": TIMES, "z": TIMES}, "(?s)no column 'y'.*Line 3"),
        ({"t": TIMES - 3, "y": TIMES}, "(?s)-2 in row 1 is before the start.*Line 2"),
    ],
)
def test_data_that_do_not_suit_the_model_are_reported_with_its_line(data, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit("x' = -k*x\nx(0) = 1\ny ~ x", data)
