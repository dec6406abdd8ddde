"""NIST's reference problems, which are read where ROBUSTFIT_REFERENCE points."""

import json

import numpy as np
import pytest

import robustfit as rf


@pytest.fixture(scope="module")
def problems(reference_dir):
    folder = reference_dir / "nist"
    formulas, certified = (json.loads((folder / name).read_text()) for name in ("models.json", "certified.json"))
    for name, case in certified.items():
        case["model"] = f"{'log(y)' if name == 'Nelson' else 'y'} ~ {formulas[name]}"
        case["data"] = dict(zip(case["columns"], np.loadtxt(folder / f"{name}.dat", skiprows=60).T, strict=True))
    assert len(certified) == 27
    return certified


def named(numbers):
    return {f"b{j}": value for j, value in enumerate(numbers, 1)}


@pytest.mark.parametrize(("start", "spread"), [("start1", 0.0), ("start2", 0.0), ("start1", 0.1)])
def test_six_digits_from_each_start_and_from_nearby(problems, start, spread):
    rng = np.random.default_rng(0)
    for name, case in problems.items():
        point = np.array(case[start]) * rng.uniform(1 - spread, 1 + spread, len(case[start]))
        fit = rf.fit(case["model"], case["data"], "ls", start=named(point))
        assert fit.converged, name
        assert fit.params == pytest.approx(named(case["coef"]), rel=1e-6, abs=0), name
        if name != "Lanczos1":
            assert fit.stderr == pytest.approx(named(case["se"]), rel=1e-5, abs=0), name


def test_the_least_sum_of_squares_without_a_start(problems):
    fits = {name: rf.fit(case["model"], case["data"], "ls") for name, case in problems.items()}
    missed = [name for name, fit in fits.items() if fit.objective > problems[name]["rss"] * (1 + 1e-8) + 1e-22]
    assert len(missed) <= 1, missed


def test_twelve_digits_of_every_linear_coefficient(reference_dir):
    folder = reference_dir / "nist_linear"
    for name, case in json.loads((folder / "exact.json").read_text()).items():
        terms = "." if name == "Longley" else " + ".join(f"x^{k}" for k in range(1, case["degree"] + 1))
        fit = rf.fit(f"y ~ {terms} + {int(case['intercept'])}", folder / f"{name}.csv", "ls")
        digits = 7 if name == "Filip" else 12
        assert list(fit.params.values()) == pytest.approx(case["coef"], rel=10.0**-digits, abs=0), name
        assert list(fit.stderr.values()) == pytest.approx(case["se"], rel=1e-7, abs=1e-13), name
