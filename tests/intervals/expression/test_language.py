import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import special

import intervals as iv
from intervals.expression.graph import constant, named, topological
from intervals.expression.lowering import parse_expression
from intervals.expression.printing import to_text
from intervals.expression.syntax import MAX_DEPTH, MAX_LENGTH, Form, parse_statements
from intervals.expression.tracing import trace_named
from tests.intervals.expression.formulas import random_formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x", 0.125),
        ("12/x/2", 2),
        ("1 - x - 1", -3),
        ("ln(x) - log(x) + arctan(x)", math.atan(3)),
        ("max(1, x, 2) + min(x, .5e1)", 6),
        ("b = a + 1; a = 2*x  # in any order\nb^2", 49),
        ("x +\n (1\n + 2)", 6),
        ("step(x - 3) + pi", 1 + math.pi),
        ("x − 2×x", -3),
    ],
)
def test_text_means_what_it_does_on_paper(text, value):
    assert iv.Function(text)(x=3) == pytest.approx(value)


def test_names_may_hold_dots_any_letters_and_anything_between_backticks():
    assert iv.Function("log.Te*α_1 + `dose (mg)` + `pi`").variables == ("log.Te", "α_1", "dose (mg)", "pi")


def test_statements_of_a_model_are_told_apart():
    forms = [statement.form for statement in parse_statements("x' = -k*x; x(0) = ?\ns = 2*x\n\ny ~ s")]
    assert forms == [Form.RATE, Form.INITIAL, Form.DEFINITION, Form.OBSERVATION]


def test_a_decimal_is_exact_and_equal_parts_are_one_node():
    assert parse_expression("0.1 + 0.2").value == Fraction(3, 10)
    assert len(topological([parse_expression("exp(x + 1)/(1 - exp(x + 1))")])) == 6
    assert parse_expression("x*x") is parse_expression("x^2") is named("x") ** 2


def test_simplifying_keeps_the_domain():
    assert iv.Function("0*log(x)").natural(x=(-2, -1)).is_empty
    assert iv.Function("sqrt(x)^0").natural(x=(-2, -1)).is_empty


@pytest.mark.parametrize(
    ("text", "message", "column"),
    [
        ("2x", "operator is missing", 2),
        ("a + * b", "found '\\*'", 5),
        ("(a + b", "expected '\\)'", 7),
        ("1 + epx(x)", "Did you mean 'exp'", 5),
        ("x²", "no meaning", 2),
        ("log(x, 2)", "one argument", 1),
        ("a = a + 1; a", "in terms of itself", 5),
        ("__import__('os')", "Syntax error", 12),
        ("1e99999", "exponent", 1),
    ],
)
def test_an_error_points_at_its_place(text, message, column):
    with pytest.raises(iv.InputError, match=message) as caught:
        parse_expression(text)
    assert str(caught.value).splitlines()[-1] == " " * (3 + column) + "^"


def test_limits_are_stated_and_formulas_within_them_work():
    with pytest.raises(iv.InputError, match=f"{MAX_DEPTH} levels"):
        parse_expression("(" * 5000 + "x" + ")" * 5000)
    with pytest.raises(iv.InputError, match=f"{MAX_LENGTH:,}"):
        parse_expression("x+" * MAX_LENGTH + "x")
    long = parse_expression("+".join(f"sin({k}*x)" for k in range(1, 3001)))
    assert pickle.loads(pickle.dumps(long)) is long
    assert iv.Function("10^10^10 + x").natural(x=(0, 1)).hi == math.inf


def test_printed_text_has_the_same_values():
    rng = np.random.default_rng(0)
    for _ in range(100):
        formula = random_formula(rng, ["x", "y"], 4)
        x, y = rng.uniform(0, 2, (2, 5))
        again, expected = iv.Function(to_text(parse_expression(formula.text)), ["x", "y"]), formula.floats(x=x, y=y)
        known = np.abs(expected) < 1e6
        assert again(x=x, y=y)[known] == pytest.approx(expected[known], rel=1e-6, abs=1e-9)


def test_tracing_gives_the_graph_that_parsing_does():
    (traced,) = trace_named(lambda a, b: np.exp(-a * b) + abs(a) ** 3 / special.erf(np.maximum(b, 2)), ["a", "b"])
    assert traced is parse_expression("exp(-a*b) + abs(a)^3/erf(max(b, 2))")
    assert trace_named(lambda a, scale=0.1: a * scale, ["a"])[0] is named("a") * constant(0.1)


def test_a_traced_function_may_use_its_own_arrays():
    t, y = np.array([0.0, 1, 2]), np.array([3.0, 2, 1])

    def cost(a, k):
        return np.sum((y - a * np.exp(-k * t)) ** 2) + np.sqrt(np.array([a, k])) @ np.add.reduce(np.outer(t, y[1:]) * k)

    assert iv.Function(cost)(a=2.5, k=0.4) == pytest.approx(cost(2.5, 0.4))


def _swallows_the_refusal(x):
    try:
        return math.log(x)
    except ValueError:
        return 1e9


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x if x > 0 else -x,
        lambda x: 1.0 if x == 0 else x,
        lambda x: math.exp(x),
        lambda x: np.where(x, 1, 2),
        lambda x: np.floor(x),
        lambda x: max(x, 0),
        lambda x: "x",
        _swallows_the_refusal,
        lambda x: (x - 1) ** 2 if np.isscalar(x) else x * x + 5,
    ],
)
def test_a_function_that_a_graph_cannot_record_is_refused(function):
    with pytest.raises(iv.TraceError, match="cannot be traced"):
        iv.minimize(function, {"x": (-1, 1)})
