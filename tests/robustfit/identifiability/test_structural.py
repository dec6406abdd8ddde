import numpy as np
import pytest

import robustfit as rf
from intervals.expression.floats import Program
from intervals.expression.lowering import parse_expression
from tests.robustfit.identifiability import oracle
from tests.robustfit.identifiability.published import MODELS


def values_of(texts, point):
    return np.array(Program([parse_expression(text) for text in texts])(point))


@pytest.mark.parametrize(
    ("number", "unidentifiable"),
    [
        (1, set()),
        (2, {"a01", "a12", "a21", "x2(0)"}),
        (3, set()),
        (4, {"alpha", "gamma", "x2(0)", "x3(0)"}),
        (5, set()),
        (6, {"c"}),
    ],
)
def test_published_models(number, unidentifiable):
    structure = rf.identify(MODELS[number]).structure
    assert set(structure.unidentifiable) == unidentifiable
    assert structure.exact
    assert 0 < structure.chance_of_error < 1e-15


def test_published_combinations_and_remedies():
    result = rf.identify(MODELS[2])
    found = values_of(result.combinations, {"a01": 2.0, "a12": 3.0, "a21": 7.0})
    assert sorted(found) == [2 * 3, 2 + 3 + 7]
    (fix,) = result.structure.fixes
    assert len(fix.suggested) == 1
    assert not rf.identify(MODELS[2], fix={"a21": 0.3}).structure.unidentifiable
    best = result.structure.measurements[0]
    assert (best.states, best.sufficient) == (("x2",), True)
    assert not rf.identify(MODELS[2] + "; z ~ x2").structure.unidentifiable


@pytest.mark.parametrize("seed", range(40))
def test_random_rational_models_agree_with_a_numerical_rank(seed):
    model = oracle.random_model(seed)
    structure = rf.identify(oracle.as_text(model)).structure
    names = list(structure.verdicts)
    rank, identifiable = oracle.identifiable(model, names)
    assert structure.rank == rank
    assert set(names) - set(structure.unidentifiable) == identifiable


@pytest.mark.parametrize(
    ("right", "combinations"),
    [
        ("a*b*x", ["a*b"]),
        ("(a + b)*x + c", ["a + b"]),
        ("a*x/(b + c*x)", ["a/c", "b/c"]),
        ("(a + b)/(c + d)*x", ["(a + b)/(c + d)"]),
        ("(1/a + 1/b)*x", ["1/a + 1/b"]),
        ("(a + b*c)*x + c", ["a + b*c"]),
        ("a*x1 + b*x2 + c*(x1 + x2)", ["a + c", "b + c"]),
        ("exp(a)*exp(b)*x", ["a + b"]),
        ("a*exp(b + c*x)", ["a*exp(b)"]),
        ("a*exp(k*(x - x0))", ["a/exp(x0*k)"]),
        ("a*(x/K)^n", ["a/K^n"]),
        ("a*2^(b*x + c)", ["a*2^c"]),
        ("a*log(b*x) + c", ["b^a*exp(c)"]),
        ("a*sqrt(b*x)", ["a^2*b"]),
        ("a*tanh(b*c*x)", ["b*c"]),
        ("a*sin(x)^2 + b*cos(x)^2 + c", ["a + c", "b + c"]),
        ("a*exp(x)*exp(x) + b*exp(2*x)", ["a + b"]),
        ("a*sin(2*x) + b*sin(x)*cos(x)", ["2*a + b"]),
        ("a*gamma(x + 1) + b*x*gamma(x)", ["a + b"]),
        ("A*sin(w*x + p) + B*cos(w*x)", ["A*cos(p)", "B + A*sin(p)"]),
    ],
)
def test_combinations_of_closed_forms(right, combinations):
    result = rf.identify(f"y ~ {right}")
    assert sorted(result.combinations) == sorted(combinations)
    assert result.structure.unwritten == 0


@pytest.mark.parametrize(
    "right",
    [
        "a*(exp(x + 1) - exp(x)*exp(1))",
        "a*(log(2*x) - log(x) - log(2))",
        "a*(sqrt(x)^2 - x)",
        "a*(sin(x + pi) + sin(x))",
    ],
)
def test_an_identity_can_hide_a_parameter(right):
    assert rf.identify(f"y ~ b*x + {right}").structure.unidentifiable == ("a",)


@pytest.mark.parametrize(
    "right",
    [
        "V*x^n/(K^n + x^n)",
        "a*sqrt(x - 500) + b*log(x - c)",
        "a + b*exp(-(x - 5000)^2/s^2)",
        "(a + (1 + 1e-40)*b)*x + (a + b)*exp(x)",
        "a*erf(b*x) + c*asin(x/9)",
        "a*step(x - c) + b",
        "a + b*max(x - c, 0) + d*x",
        "a*abs(x) + b*x",
        "a*step(x - 3)*step(3.001 - x) + b",
    ],
)
def test_identifiable_closed_forms(right):
    assert not rf.identify(f"y ~ {right}").structure.unidentifiable


@pytest.mark.parametrize(
    ("model", "combinations"),
    [
        ("x' = -k*x; x(0) = ?; y ~ c*x", ("x(0)*c",)),
        ("x' = -k*x; x(0) = 1; y ~ c*x", ()),
        ("x' = -k*x + A*sin(w*t); x(0) = 0; y ~ c*x", ("A*c",)),
        ("x' = -k*x + a*step(t - 2); x(0) = 0; y ~ x", ()),
        ("x' = -k*x + a*step(t - lag); x(0) = 0; y ~ x/V", ("a/V",)),
        ("x' = R*step(2 - t) - k*step(t - 2)*x; x(0) = 0; y ~ x", ()),
        ("x' = a - k*max(x, 0); x(0) = 0; y ~ x", ()),
        ("x' = a - k*sqrt(x); x(0) = 0; y ~ x", ()),
        ("u' = 1 - u; x' = V*u^n/(K^n + u^n) - k*x; u(0) = 0; x(0) = 0; y ~ x; z ~ u", ()),
        ("x' = v; v' = -(k/m)*sin(x) - c/m*v; x(0) = 1; v(0) = 0; y ~ x", ("k/m", "c/m")),
        ("x' = -k*x^n; x(0) = 1; y ~ x", ()),
        ("g' = -ka*g; x' = ka*g - k*x; g(0) = F; x(0) = 0; y ~ E*x^n/(C^n + x^n)", ("F/C",)),
        ("u' = 1; v' = u^3; w' = v^3; u(0) = 0; v(0) = 0; w(0) = 0; y ~ a*w + b*w^2", ()),
    ],
)
def test_inputs_and_initial_values(model, combinations):
    structure = rf.identify(model).structure
    assert structure.combinations == combinations
    assert structure.freedom == min(len(combinations), 1)


def test_a_parameter_downstream_of_the_output_is_unreachable():
    structure = rf.identify("x' = -k*x; z' = k*x - q*z; x(0) = 1; z(0) = 0; y ~ x").structure
    assert structure.unreachable == structure.unidentifiable == ("q",)
    assert structure.measurements[0].states == ("z",)


def test_a_state_that_stays_at_zero_hides_its_rate():
    structure = rf.identify("x' = -k*x + z; z' = -q*z; x(0) = 1; z(0) = 0; y ~ x").structure
    assert (structure.unidentifiable, structure.unreachable) == (("q",), ())


def test_fixing_the_suggested_parameters_is_enough():
    structure = rf.identify("y ~ a*b*c*x + (d + e)*x^2").structure
    suggested = [name for fix in structure.fixes for name in fix.suggested]
    assert [fix.among for fix in structure.fixes] == [("a", "b", "c"), ("d", "e")]
    assert not rf.identify("y ~ a*b*c*x + (d + e)*x^2", fix=dict.fromkeys(suggested, 2)).structure.unidentifiable


def test_a_switch_between_parameters_follows_at():
    result = rf.identify("y ~ min(a, b)*x", at={"a": 3, "b": 1})
    assert result.structure.unidentifiable == ("a",)
    assert "min(a, b)" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "named"),
    [
        ("x' = -k*sqrt(x); x(0) = 0; y ~ x", r"sqrt\(x\)"),
        ("x' = k*sqrt(x) + t; x(0) = 0; y ~ c*d*x", r"sqrt\(x\)"),
        ("x' = 1 - k*max(x - 5, 0); x(0) = 0; y ~ x", r"max\(x - 5, 0\)"),
        ("y ~ a*step(x^2 - c)", r"step\(x\^2 - c\)"),
    ],
)
def test_what_the_test_cannot_handle_is_named(model, named):
    with pytest.raises(rf.InputError, match=named):
        rf.identify(model)


def test_the_seed_changes_no_answer():
    first, again, other = (rf.identify(MODELS[4], seed=seed).to_dict() for seed in (0, 0, 1))
    assert first == again
    assert (first["structural"], first["combinations"]) == (other["structural"], other["combinations"])


@pytest.mark.parametrize("unit", [1e-12, 1e9, 1e12])
def test_a_switch_shows_in_any_unit_of_time(unit):
    at = {"a": 2 / unit, "k": 0.25 / unit, "lag": unit}
    assert rf.identify("x' = a*step(t - lag) - k*x; x(0) = 0; y ~ x", at=at).structure.unidentifiable == ()
