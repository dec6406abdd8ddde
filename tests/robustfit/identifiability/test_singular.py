"""Powers of a state that starts at 0, where the solution has no Taylor series."""

import re

import mpmath
import pytest

import robustfit as rf
from intervals.expression import parse_expression
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Precise
from robustfit.identifiability.generalised import UNIT, Generalised
from robustfit.identifiability.reading import subject_of
from robustfit.identifiability.scalings import scaling_freedom
from robustfit.identifiability.structural import analyse_structure
from robustfit.problem import Specification, bind
from tests.robustfit.identifiability import input_oracles
from tests.robustfit.identifiability.local import structure_of

ORAL = "g' = -ka*g; x' = ka*g - ke*x; x(0) = 0; c = x/V"
RESPONSE = "R' = kin*(1 - Im*c^n/(K^n + c^n)) - kout*R; R(0) = kin/kout; y ~ R"


def test_hill_exponent_from_rest_with_a_scaling():
    # x = k*t, so z' = v/(1 + (K/(k*t))^n): v, n and K/k show, and k and K do not.
    result = rf.identify("x' = k; z' = v*x^n/(K^n + x^n); x(0) = 0; z(0) = 0; y ~ z")
    assert set(result.structure.unidentifiable) == {"k", "K"}
    assert result.combinations == ("k/K",) and result.structure.measurements[0].states == ("x",)


@pytest.mark.parametrize(
    ("model", "combinations"),
    [
        ("x' = a - k*sqrt(x); x(0) = 0; y ~ c*x", ["a*c", "k^2*c"]),
        ("x' = a - k*x^n + b; x(0) = 0; y ~ x", ["a + b"]),
        (f"{ORAL}; g(0) = 0; g += 100 at 0, 24; V = 1; {RESPONSE.replace('Im', '(a + b)')}", ["a + b"]),
        ("x' = a*b*t^(n - 1)*(1 - x); x(0) = 0; y ~ x", ["a*b"]),
        ("x' = a; z' = v*x^n; x(0) = 0; z(0) = 0; y ~ z", ["v*a^n"]),
        ("x' = u(t) - d*x; z' = v/(1 + (K/x)^n) - e*z - f*z; x(0) = 0; z(0) = 0; y ~ z", ["e + f"]),
        ("x' = a/(1 + (z/K)^n) - d*x; z' = b/(1 + (x/L)^m) - e*z; x(0) = 0; z(0) = 0; y ~ x", ["K/b"]),
        (f"{ORAL}; g(0) = 100; {RESPONSE}", ["V*K"]),
        (f"{ORAL}; g(0) = 100; {RESPONSE}; y2 ~ c", []),
        (f"{ORAL}; g(0) = 0; g += 100 at 0, 24, 48; {RESPONSE}", ["V*K"]),
        (f"{ORAL}; g(0) = 0; g += 100*F at lag; {RESPONSE}; y2 ~ c", ["F/V"]),
        (f"{ORAL}; g(0) = 0; g += 100 at lag; y ~ (a + b)*c^n/(1 + c^n)", ["a + b"]),
    ],
)
def test_combinations_from_rest(model, combinations):
    structure = structure_of(model)
    assert list(structure.combinations) == combinations
    assert structure.freedom == min(len(combinations), 1) and not structure.warnings


def test_a_later_dose_that_might_reveal_more_is_named():
    with pytest.raises(rf.InputError, match="past a later dose"):
        structure_of("x' = a - k*x^n + b; x(0) = 0; x += 1 at 2; y ~ x")


def test_a_run_without_a_dose_rests():
    system = bind(Specification(f"{ORAL}; g(0) = D; {RESPONSE}")).whole.system
    experiment = Experiment.of_system(system, [{"D": 0}, {"D": 10}])
    assert analyse_structure(experiment).unidentifiable == ("V", "K")


def test_random_circuits_agree_with_numerical_sensitivities():
    for seed in range(10, 18):
        model = input_oracles.circuit(seed)
        structure = structure_of(input_oracles.circuit_text(model))
        rank, known = input_oracles.circuit_identifiable(model, list(structure.verdicts))
        assert (structure.rank, set(structure.verdicts) - set(structure.unidentifiable)) == (rank, known), seed


@pytest.mark.parametrize(
    "model",
    [
        # It rests if n is at least 1, and otherwise need not.
        "x' = v*x^n/(K^n + x^n) - d*x; x(0) = 0; y ~ x",
        # The two states stay equal, so only a + b shows, although both would from a general state.
        "p' = 1; q' = 1; z' = a*p^n + b*q^n; p(0) = 0; q(0) = 0; z(0) = 0; y ~ z; y2 ~ p; y3 ~ q",
    ],
)
def test_a_rank_that_is_not_settled_is_refused(model):
    with pytest.raises(rf.InputError, match="no Taylor series"):
        structure_of(model)


@pytest.mark.parametrize(
    ("rates", "hidden"),
    [
        ("p' = 1 - p; q' = 1 - q; z' = a*p^n + b*q^n + step(t - 2)", ()),
        ("p' = 1 - p; q' = 1 - q; z' = a*p^n + b*q^n; v' = w(t); v(0) = 0; y2 ~ v", ["w"]),
        ("p' = 1 - p; q' = 1 - q; z' = a*p^n/(K^n + p^n) + b*q^n/(K^n + q^n) - c*z^m/(L^m + z^m)", ()),
        ("p' = 1; q' = 2*p; z' = (a*p^(2*n) + b*q^n)/(1 + p) + step(t - 2)", ()),
    ],
)
def test_a_general_later_state_does_not_stand_for_a_special_one(monkeypatch, rates, hidden):
    # In each, q follows from p in such a way that only a + b shows.
    monkeypatch.setattr("robustfit.identifiability.choosing._WHOLE_BUDGET", 300_000)
    monkeypatch.setattr("robustfit.identifiability.horizon._MOST_PRODUCTS", 200_000)
    with pytest.raises(rf.InputError, match="no Taylor series"):
        structure_of(f"{rates}; p(0) = 0; q(0) = 0; z(0) = 0; y ~ z", hidden)


@pytest.mark.parametrize(
    "text",
    ["sqrt(t + t^1.3)", "1/(t^0.7 - t)", "log(t + t^2)*exp(t^0.5)", "(t^2 + t^2.5)^-0.3", "atan(1 + t^0.6)", "t^t"],
)
def test_a_series_is_right_as_far_as_it_says(text):
    arithmetic = Generalised(Precise(0), 6, 10**7)
    time = arithmetic.integral(arithmetic.constant(1))
    (series,) = arithmetic.evaluate([parse_expression(text)], {"t": time})
    with mpmath.workdps(250):
        t = mpmath.mpf(10) ** -30
        terms = (
            mpmath.mpf(str(c[0])) * t ** (mpmath.mpf(e) / UNIT) * mpmath.log(t) ** k
            for (e, k), c in series.terms.items()
        )
        exact = eval(re.sub(r"\d\.\d", r"mpf('\g<0>')", text.replace("^", "**")), {**vars(mpmath), "t": t})
        assert series.known >= 3 * UNIT
        assert abs(sum(terms) - exact) < 1e10 * t ** (mpmath.mpf(series.known) / UNIT)


@pytest.mark.parametrize(
    ("model", "freedom"),
    [
        ("x' = -k*x; x(0) = ?; y ~ c*x", 1),
        ("x' = -k*x; x(0) = 1; y ~ c*x", 0),
        ("x' = -k*x; z' = q*x; x(0) = 1; z(0) = 0; y ~ x", 1),
        ("x' = a - k*x^n; x(0) = 0; y ~ c*x", 1),
        ("x' = a - k*sin(x); x(0) = 0; y ~ c*x", 0),
        ("x' = a - k*max(x - m, 0); x(0) = 0; y ~ c*x", 1),
        ("x' = a - k*max(x - 5, 0); x(0) = 0; y ~ c*x", 0),
        ("x' = a*step(t - b*c); x(0) = 0; y ~ x", 1),
        ("x' = a*u(t) - x; x(0) = 0; y ~ x", 0),
        ("x' = (a + b)*x; x(0) = 1; y ~ x", 1),
        ("x' = a*x + b*x; x(0) = 1; y ~ x", 0),
        ("x' = (a + b)*x + a; x(0) = 1; y ~ x", 0),
        ("x' = a^3 - b - x^(n + m); x(0) = 0; y ~ x", 2),
    ],
)
def test_scalings(model, freedom):
    assert scaling_freedom(subject_of(bind(Specification(model))).experiment, 0) == freedom
