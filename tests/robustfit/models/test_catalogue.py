import numpy as np
import pytest

import robustfit as rf
from robustfit.models.catalogue import listing
from tests.robustfit.models.catalogue_cases import CASES, cylinder, simulate


def test_every_listed_model_has_a_case():
    assert {entry.name for entry in listing()} == {formula.partition("(")[0] for formula in CASES}


@pytest.mark.parametrize("formula", CASES)
def test_the_formula_is_the_published_one(formula):
    data, curve, _ = simulate(formula, 0, noise=0, rows=40)
    truth = CASES[formula][1]
    fit = rf.fit(f"y ~ {formula}", data, method="ls", start=truth)
    assert fit.fitted == pytest.approx(curve, rel=1e-9, abs=1e-12)
    assert dict(fit.params) == pytest.approx(truth, rel=1e-7)


@pytest.mark.parametrize(("method", "outliers"), [("ls", 0.0), ("mm", 0.2)])
@pytest.mark.parametrize("formula", CASES)
def test_finds_its_own_start(formula, method, outliers):
    data, _, spoiled = simulate(formula, 1, outliers, rows=100)
    fit = rf.fit(f"y ~ {formula}", data, method=method)
    assert fit.converged
    assert list(fit.params) == list(CASES[formula][1])
    assert dict(fit.params) == pytest.approx(CASES[formula][1], rel=0.1)
    assert set(spoiled) <= set(fit.outliers)


@pytest.mark.parametrize("terms", [3, 6])
def test_harmonics_equal_the_discrete_fourier_transform(terms):
    y = np.random.default_rng(0).normal(size=36)
    fit = rf.fit(f"y ~ harmonics(t, {terms}, period=6)", {"t": np.arange(36) / 2, "y": y}, method="ls")
    spectrum = np.fft.rfft(y) / 36
    assert fit.params["mean"] == pytest.approx(spectrum[0].real)
    for k in range(1, terms + 1):
        # The transform counts the wave at half the sampling rate once, and its sine is 0 at every row.
        expected = spectrum[3 * k] * (1 if k == 6 else 2)
        assert fit.params[f"cos{k}"] - 1j * fit.params[f"sin{k}"] == pytest.approx(expected, abs=1e-12)


def test_a_catalogue_fit_can_be_proved(data_dir):
    fit = rf.fit("y ~ michaelis_menten(t)", data_dir / "enzyme.csv", method="ls", bounds=(0.01, 10), verify=True)
    assert fit.proof.status == "proved"
    assert dict(fit.params) == pytest.approx({"Vm": 0.3618369, "K": 0.5562665})


def test_the_cylinder_starts_at_one():
    t = np.linspace(60, 6000, 20)
    fit = rf.fit("y ~ cylinder_heat(t)", {"t": t, "y": cylinder(t, 1.4e-7)}, fix={"l": 0.04, "d": 0.07}, method="ls")
    assert fit.params["a"] == pytest.approx(1.4e-7)
    assert fit.predict({"t": [0, 1e-3, 10]}) == pytest.approx(1, abs=1e-14)


def test_a_band_without_skew_is_gaussian():
    x = np.linspace(-5, 5, 41)
    fit = rf.fit("y ~ gauss_cauchy(x)", {"x": x, "y": 2.0 ** -(x**2)}, fix={"b": 0, "f": 1}, method="ls")
    assert [fit.params[name] for name in ("y0", "x0", "w", "c")] == pytest.approx([1, 0, 2, 0], abs=1e-9)


def test_a_parameter_may_share_its_name_with_a_column_but_not_with_another_parameter():
    x = np.linspace(0.1, 9, 30)
    fit = rf.fit("y ~ michaelis_menten(Vm) + K*Vm", {"Vm": x, "y": 7 * x / (2 + x) + 0.3 * x}, method="ls")
    assert dict(fit.params) == pytest.approx({"Vm": 7, "K_2": 2, "K": 0.3})
    assert "K_2" in fit.warnings[0]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("michaelis_menten(dose)", "no column 'dose'"),
        ("michaelis_menten(x, 2)", "too many"),
        ("michaelis_menton(x)", "Did you mean 'michaelis_menten'"),
        ("polynomial()", "needs the column"),
        ("polynomial(x, 2.5)", "whole number"),
        ("polynomial(x, 2, degree=3)", "twice"),
        ("gaussians(x, peaks=2)", "no argument 'peaks'"),
        ("harmonics(x, 2, period=0)", "positive"),
    ],
)
def test_bad_calls(right, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(f"y ~ {right}", simulate("hill(x)", 0)[0])
