"""Verdicts on quantities that the user names."""

import math

import pytest

import robustfit as rf
from tests.robustfit.identifiability.local import structure_of
from tests.robustfit.identifiability.published import MODELS

DECAY = "x' = -(a + b)*x; x(0) = ?; y ~ c*x"


@pytest.mark.parametrize(
    ("model", "known", "hidden"),
    [
        (DECAY, ["log(2)/(a + b)", "c*x(0)", "exp(a)*exp(b)", "log(c) + log(`x(0)`)", "a - a", "2"], ["2*a", "x(0)/c"]),
        (MODELS[2], ["sqrt((a01 + a21 + a12)^2 - 4*a01*a12)", "abs(a01)*abs(a12)"], ["sqrt(a01 - a12)"]),
        ("y ~ a*exp(b + c*x)", ["log(a) + b", "a*exp(b)", "a^2*exp(2*b)"], ["a*b"]),
        ("x' = k; z' = v*x^n/(K^n + x^n); x(0) = 0; z(0) = 0; y ~ z", ["(K/k)^n", "v*n"], ["K^n"]),
    ],
)
def test_verdicts(model, known, hidden):
    structure = structure_of(model, derive=[*known, *hidden])
    assert structure.derived == dict.fromkeys(known, "identifiable") | dict.fromkeys(hidden, "unidentifiable")
    assert structure.verdicts == structure_of(model).verdicts


def test_the_result_lists_them_after_the_unknowns():
    result = rf.identify(f"{DECAY}; share = a/(a + b)", derive={"half": "log(2)/(a + b)"})
    assert list(result.structural)[-2:] == ["share", "half"] == list(result.to_dict()["structural"])[-2:]
    assert (result.structural["half"], result.structural["share"]) == ("identifiable", "unidentifiable")
    assert (result.structure.freedom, result.structure.unidentifiable) == (2, ("a", "b", "x(0)", "c"))
    assert "half can be determined; share cannot be determined" in " ".join(result.summary().split())


@pytest.mark.parametrize("knowledge", [{"fix": {"b": 0.5}}, {"constraints": "a = 2*b"}])
def test_known_values_and_equations_count(knowledge):
    found = rf.identify("y ~ (a + b)*x + c*d", derive="p = a/b; q = a*c", **knowledge).structural
    assert (found["p"], found["q"]) == ("identifiable", "unidentifiable")


@pytest.mark.parametrize("shorthand", ["a/k", "a*sqrt(k - 1)"])
def test_an_unused_shorthand_without_a_value_spoils_nothing(shorthand):
    result = rf.identify(f"level = {shorthand}; x' = a - k*x; x(0) = 0; y ~ x", fix={"k": 0})
    assert dict(result.uniqueness) == {"a": "global"} and "'level' gets no verdict" in result.warnings[0]


def test_a_quantity_may_need_an_exponent_to_be_large():
    model = "x' = a - x; z' = b*x^n - z; x(0) = 0; z(0) = 0; y ~ z"
    found = rf.identify(model, derive="p = b*a^n*log(n - 2); q = a*log(n - 2)").structural
    assert (found["p"], found["q"]) == ("identifiable", "unidentifiable")


def test_with_data_and_groups():
    data = {"x": [1, 2, 3, 1, 2, 3], "y": [2.1, 3.9, 6.0, 3.1, 5.9, 9.1], "g": list("uuuvvv")}
    result = rf.identify("y ~ a[g]*b*x", data, derive={"slope": "a*b", "ratio": "a[u]/a[v]", "twice": "2*b"})
    assert [name for name, own in result.structural.items() if own == "identifiable"] == [
        "slope[u]",
        "slope[v]",
        "ratio",
    ]
    assert math.isnan(result.to_frame().loc["ratio", "lower"])


@pytest.mark.parametrize(
    ("derive", "message"),
    [
        ({"a": "b"}, "is a parameter"),
        ("q = x", "Unknown name 'x'"),
        ("q = x(1)", r"only use `x\(0\)`"),
        ("q = log(-a^2)", "derived quantity is undefined"),
        ("q = 1/(a - a)", "derived quantity is undefined"),
        ("= a", "no name"),
    ],
)
def test_bad_input(derive, message):
    with pytest.raises(rf.InputError, match=message):
        rf.identify(DECAY, derive=derive)
