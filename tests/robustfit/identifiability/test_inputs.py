"""Arbitrary inputs u(t), known and unknown, and outputs made of parameters alone."""

import pytest

import robustfit as rf
from robustfit.problem import Specification, bind
from tests.robustfit.identifiability import input_oracles
from tests.robustfit.identifiability.local import structure_of

DRIVEN = "x' = -k*x + b*u(t); x(0) = 0; y ~ c*x"
CHAIN = "x' = -a*x + w(t); z' = b*x - c*z; x(0) = ?; z(0) = ?; y1 ~ x; y2 ~ z"
DATA = {"t": [0, 1, 2, 3, 4], "y": [0, 0.61, 0.88, 0.94, 0.99]}


@pytest.mark.parametrize(
    ("model", "unidentifiable"),
    [
        (DRIVEN, "b c"),
        ("x' = -k*x + b*u(t); x(0) = 1; y ~ c*x", ""),
        ("x' = -(a + b*u(t))*x; x(0) = 1; y ~ x", ""),
        ("x' = -k*x + hold(u); x(0) = 0; y ~ c*x + d*hold(u)", ""),
        ("x' = V*u(t)^n/(K^n + u(t)^n) - k*x; x(0) = 0; y ~ x", ""),
        ("x' = a*max(u(t), 0) + b*min(u(t), 0) - x; x(0) = 0; y ~ x", ""),
        ("x' = a*min(u(t), 0)*step(0.5 - t) + u(t) - x; x(0) = 0; y ~ x", ""),
        ("x' = a*step(u(t) - c) - x; x(0) = 0; y ~ x", ""),
        ("x' = a*u(t) + b*u(t)*step(t - 2) - x; x(0) = 0; y ~ x", ""),
        ("x' = -k*x + u(t); x(0) = 0; x += D at 3; y ~ x/V", ""),
        ("x' = (a + b)*u(t) + c*t^30*u(t); x(0) = 0; y ~ x", "a b"),
        # The two states stay equal, so the rank never reaches that of a generic start. Linearity ends the test.
        ("x' = u(t) - k*x; z' = u(t) - k*z; x(0) = 0; z(0) = 0; y1 ~ a*x + b*z + x; y2 ~ x", "a b"),
        ("y ~ a*u(t)/(b + u(t)) + c*d*t", "c d"),
    ],
)
def test_known_inputs(model, unidentifiable):
    structure = structure_of(model)
    assert structure.unidentifiable == tuple(unidentifiable.split())
    assert structure.exhaustive and not structure.warnings


@pytest.mark.parametrize(
    ("model", "unidentifiable"),
    [
        # w = y1' + a*y1 for any a, and y2' = b*y1 - c*y2.
        (CHAIN, "a"),
        ("x' = -k*x + w(t); x(0) = ?; y ~ x", "k"),
        # Only y(0) = c is left.
        ("x' = -k*x + w(t); x(0) = 1; y ~ c*x", "k"),
        # y'(0) = a, since w is finite where x is 0.
        ("x' = a - w(t)*x; x(0) = 0; y ~ x", ""),
        ("x' = -k*x; x(0) = 1; y1 ~ c*x + w(t); y2 ~ w(t)", ""),
        ("x' = a*u(t) - k*x; x(0) = 0; y1 ~ x*w(t); y2 ~ c*w(t)", "a c"),
        # The difference of the outputs is a*t^12/12.
        ("x' = w(t) + a*t^11; z' = w(t); x(0) = 0; z(0) = 0; y1 ~ x; y2 ~ z", ""),
        # A rate of infection that changes: I' + g*I = -S' shows g.
        ("S' = -w(t)*S*I; I' = w(t)*S*I - g*I; S(0) = ?; I(0) = ?; y1 ~ S; y2 ~ I", ""),
        ("S' = -w(t)*S*I; I' = w(t)*S*I - g*I; S(0) = ?; I(0) = ?; y ~ I", "g S(0)"),
        ("x' = w(t); z' = b*x - c*z; x(0) = 1; z(0) = 0; x += 1 at 2; y1 ~ x; y2 ~ z", ""),
        ("x' = 1 + w(t)^2; z' = b*x^n; x(0) = 0; z(0) = 0; y1 ~ x; y2 ~ z", ""),
    ],
)
def test_unknown_inputs(model, unidentifiable):
    structure = structure_of(model, ["w"])
    assert structure.unidentifiable == tuple(unidentifiable.split())
    assert structure.exhaustive


@pytest.mark.parametrize("hidden", ["", "w", "uw"])
def test_random_driven_models_agree_with_an_independent_rank(hidden):
    for seed in range(25):
        model = input_oracles.driven_model(seed)
        structure = structure_of(input_oracles.driven_text(model), list(hidden))
        known = input_oracles.driven_identifiable(model, list(structure.verdicts), hidden)
        assert set(structure.verdicts) - set(structure.unidentifiable) == known, seed


def test_an_input_that_cannot_act_at_the_start_leaves_the_answer_open():
    structure = structure_of("x' = a - w(t)*x + b; x(0) = 0; y ~ x", ["w"])
    assert structure.combinations == ("a + b",)
    assert not structure.exhaustive and "could not show" in structure.warnings[0]


def test_two_measurements_may_cancel_an_unknown_input():
    model = "x' = w(t) - a*x; z' = w(t) - b*z; v' = -v; x(0) = 0; z(0) = 0; v(0) = 1; y ~ v"
    (remedy,) = structure_of(model, ["w"]).measurements
    assert (remedy.states, remedy.sufficient) == (("x", "z"), True)


def test_each_run_has_its_own_unknown_input():
    model = "x' = -k*D*x + w(t); x(0) = 1; y ~ c*x"
    assert structure_of(model, ["w"], inputs=["D"]).unidentifiable == ("k",)


def test_the_result_says_how_the_inputs_were_taken(tmp_path):
    (path := tmp_path / "model.ode").write_text(CHAIN.replace("b*x", "b*x + u(t)"))
    result = rf.identify(path, unknown_inputs="w")
    assert (result.inputs, result.known_inputs, result.unknown_inputs) == (("t", "u"), ("u",), ("w",))
    assert (result.to_dict()["known_inputs"], result.to_dict()["unknown_inputs"]) == (["u"], ["w"])
    words = " ".join(result.summary().split())
    assert "as varied as need be: the input u." in words and "unknown smooth function of time: the input w." in words


@pytest.mark.parametrize(
    ("call", "hint"), [("epx", "'exp'"), ("sine", "'sin'"), ("floor", "no function"), ("X", "'x'")]
)
def test_a_slip_does_not_become_an_input_in_silence(call, hint):
    model = f"x' = -k*x + {call}(t); x(0) = 0; y ~ x"
    assert hint in bind(Specification(model)).warnings[0]
    assert not bind(Specification(model, inputs=[call])).warnings


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        ("x' = -k*u*x + u(t); x(0) = 0; y ~ x", {}, r"both as the input `u\(t\)` and on its own.*everywhere"),
        ("y ~ a*u + b*u(t)", {}, "both as the input"),
        ("u = sin(t); x' = -k*x + u(t); x(0) = 0; y ~ x", {}, "without brackets"),
        ("x' = -k*hold(u)*x + u(t); x(0) = 0; y ~ x", {}, "in one way"),
        ("y ~ a*epx(t)", {}, "Unknown function 'epx'"),
        (DRIVEN, {"unknown_inputs": ["v"]}, "no input of the model. The inputs are u"),
        (DRIVEN, {"unknown_inputs": ["k"]}, r"write `k\(t\)`"),
        (DRIVEN, {"unknown_inputs": 3}, "unknown_inputs must be the names"),
        (DRIVEN, {"unknown_inputs": ["u"], "inputs": ["u"]}, "Keep one"),
        (DRIVEN, {"unknown_inputs": ["u"], "data": DATA}, "cannot go with data"),
        (DRIVEN, {"data": DATA}, "needs measured values"),
        ("y ~ a*u(t)", {"unknown_inputs": ["u"]}, "single output"),
        ("x' = -k*x + u(t); x(0) = 0; x += 1 at 2; y ~ x", {"unknown_inputs": ["u"]}, "may jump there too"),
        ("x' = -k*x; x(0) = 1; y ~ x2", {}, "uses no state"),
    ],
)
def test_bad_input(model, keywords, message):
    with pytest.raises(rf.InputError, match=message):
        rf.identify(model, **keywords)


@pytest.mark.parametrize(
    ("model", "unidentifiable"),
    [
        ("x' = -k*x/N; x(0) = 1; y ~ x; n ~ N", ()),
        ("x' = -a*b*x; x(0) = 1; y ~ x; m ~ a + c; n ~ c", ()),
        ("x' = -k*x; x(0) = 1; y ~ x; n ~ a*b", ("a", "b")),
        ("x' = -a*b*x; x(0) = 1; n ~ a", ("b",)),
        ("x' = a; z' = x^n/N; x(0) = 0; z(0) = 0; y ~ z; m ~ N", ()),
        ("x' = -k*x/N; x(0) = 0; x += 1 at 2; y ~ x; n ~ N", ()),
        (rf.ODE(lambda t, x, k, N: -k * x / N, {"x": 1}, {"y": "x", "n": "N"}), ()),
    ],
)
def test_outputs_of_parameters_alone(model, unidentifiable):
    assert structure_of(model).unidentifiable == unidentifiable


def test_an_output_apart_from_the_equations_gets_a_note():
    assert "uses no state" in bind(Specification("x' = -k*x; x(0) = 1; y ~ x; n ~ x2")).warnings[0]


def test_an_input_can_pass_its_threshold_within_a_short_stretch():
    model = "x' = a*step(u(t) - 100)*step(t - 1)*step(1.01 - t) + b - k*x; x(0) = 0; y ~ x"
    assert rf.identify(model).structure.unidentifiable == ()
