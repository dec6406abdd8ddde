"""The rank test does not stop in a pause of the rank that ends later."""

import json

import pytest

import robustfit as rf
from robustfit.identifiability import horizon
from tests.robustfit.identifiability.local import structure_of


@pytest.mark.parametrize(
    ("rate", "unidentifiable"),
    [
        ("a*(cosh(t) + cos(t) - 2)", ""),
        ("b + a*t^60", ""),
        ("a*t^10 + b*sin(t^10)", ""),
        ("a*sin(t) + b*t*(1 - t^2/6*(1 - t^2/20*(1 - t^2/42*(1 - t^2/72))))", ""),
        ("a*(sqrt(1 + t) - 1 - t/2 + t^2/8 - t^3/16)", ""),
        ("a*(erf(t)*sqrt(pi)/2 - t + t^3/3 - t^5/10)", ""),
        ("a*step(t - 2)*(cosh(t - 2) + cos(t - 2) - 2)", ""),
        ("a*b*(cosh(t) + cos(t) - 2) + c", "ab"),
        ("a*(sin(t)^2 + cos(t)^2 - 1) + b", "a"),
    ],
)
def test_an_input_whose_series_begins_late(rate, unidentifiable):
    """x is the integral of the rate, so a parameter shows exactly if it does in the rate."""
    structure = rf.identify(f"x' = {rate}; x(0) = 0; y ~ x").structure
    assert structure.unidentifiable == tuple(unidentifiable)
    assert structure.exhaustive and not structure.warnings


@pytest.mark.parametrize(
    ("model", "unidentifiable"),
    [
        ("u' = 1; x' = a*(cosh(u^3) + cos(u^3) - 2); u(0) = 0; x(0) = 0; y ~ x", ""),
        ("x' = 1; x(5) = 0; y ~ a*(cosh(x) + cos(x) - 2 - x^4/12)", ""),
        ("x' = t^40*step(1 - t); z' = a*x*step(t - 1); x(0) = 0; z(0) = 0; y ~ z", ""),
        ("x' = -a*x*z; z' = x - b*z^2; x(0) = 0; z(0) = 1; y ~ z", "a"),
        ("x' = a - b*x^2; x(0) = sqrt(a/b); y ~ x", "ab"),
        ("x' = -k*x/N; x(0) = 1; y ~ x; n ~ N", ""),
    ],
    ids=["late state", "late output", "late before a switch", "state at rest", "steady state", "parameter as output"],
)
def test_special_initial_values(model, unidentifiable):
    structure = rf.identify(model).structure
    assert structure.unidentifiable == tuple(unidentifiable)
    assert structure.exhaustive and not structure.warnings


def test_a_pause_that_outlasts_the_test_is_not_called_final(monkeypatch):
    monkeypatch.setattr(horizon, "MAX_ORDER", 12)
    result = rf.identify("x' = a*(cosh(t^4) + cos(t^4) - 2); x(0) = 0; y ~ x")
    assert not result.structure.exhaustive and "could not show that later ones" in result.warnings[0]
    assert "No data can" not in result.summary() and "derivatives do not determine a" in result.summary()


def test_published_benchmarks(reference_dir):
    models = json.loads((reference_dir / "identifiability.json").read_text())["models"]
    assert len(models) == 63
    for name, entry in models.items():
        structure = structure_of(entry["model"])
        expected = {
            key: "unidentifiable" if own == "none" else "identifiable" for key, own in entry["expected"].items()
        }
        assert {key: structure.verdicts[key] for key in expected} == expected, name
        assert structure.exhaustive and structure.exact and not structure.warnings, name
