"""`invert`: every solution in range, and intervals that allow for the reading's noise."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, optimize, stats

import robustfit as rf

DATA = Path(__file__).parents[3] / "examples" / "data"


@pytest.fixture(scope="module")
def puromycin():
    return rf.fit("rate ~ Vm*conc/(K + conc)", DATA / "Puromycin.csv", "ls")


def noisy(values, spread=0.1, seed=0):
    return values + spread * np.random.default_rng(seed).standard_normal(len(values))


def curve_of(shape, lo, hi):
    """A fit of `a*shape` with a = 1, from so few rows that they show nothing of the shape."""
    from intervals.expression import Program, parse_expression

    x = np.array([lo, lo + 0.37 * (hi - lo), lo + 0.71 * (hi - lo), hi])
    y = 1 + Program([parse_expression(shape)])({"x": x})[0]
    return rf.fit(f"y ~ a + ({shape})", {"x": x, "y": y}, "ls", start={"a": 1})


def test_the_published_concentration(puromycin):
    found = puromycin.invert(150)
    assert list(found.columns) == ["row", "y", "value", "lower", "upper", "open", "reason"]
    assert found.value.tolist() == pytest.approx([0.153440], abs=5e-7)
    band = puromycin.predict([found.lower[0], found.upper[0]], "prediction")
    assert_allclose([band.upper[0], band.lower[1]], 150, rtol=1e-9)


@pytest.mark.parametrize(("replicates", "interval"), [(1, "prediction"), (3, "prediction"), (math.inf, "confidence")])
@pytest.mark.parametrize("unit", [1.0, 1e-20, 1e20])
def test_a_line_has_fiellers_interval(replicates, interval, unit):
    x = np.arange(1.0, 13)
    y, readings = noisy(2 - 0.5 * x, 0.4), np.array([1.2, -1.0, -3.8])
    line = stats.linregress(x, y)
    t2s2 = stats.t.ppf(0.95, 10) ** 2 * np.sum((y - line.intercept - line.slope * x) ** 2) / 10
    fit = rf.fit("y ~ x", {"x": x * unit, "y": y / unit}, "ls")
    found = fit.invert(readings / unit, 0.9, replicates=min(replicates, 3), interval=interval)
    for gap, row in zip(readings - y.mean(), found.itertuples(), strict=True):
        terms = [
            line.slope**2 - t2s2 / (12 * x.var()),
            -2 * line.slope * gap,
            gap**2 - t2s2 * (1 / replicates + 1 / 12),
        ]
        assert_allclose([row.lower, row.upper], (np.sort(np.roots(terms)) + x.mean()) * unit, rtol=1e-8)
        assert row.value == pytest.approx((gap / line.slope + x.mean()) * unit, rel=1e-12)


def test_readings_without_an_answer_leave_the_others_theirs(puromycin):
    found = puromycin.invert([300, 150, np.nan, 10, np.inf, 195])
    assert found.row.tolist() == [*range(6)] and found.value.notna().tolist() == [0, 1, 0, 0, 0, 1]
    assert [text[:5] for text in found.reason] == ["above", "", "missi", "below", "infin", ""]
    assert found.upper[5] == np.inf and found.open.tolist() == [""] * 5 + ["upper"]
    assert puromycin.invert([]).shape == (0, 7)


def test_the_ends_of_the_range_are_within_it(puromycin):
    assert_allclose(puromycin.invert(puromycin.predict([0.02, 1.1])).value, [0.02, 1.1], rtol=1e-12)


def test_an_interval_that_reaches_the_edge_of_the_domain_is_open():
    x = np.repeat([0, 0.1, 0.3, 1, 3, 10], 2)
    fit = rf.fit("y ~ hill(x)", {"x": x, "y": noisy(100 * x**1.5 / (1 + x**1.5), 3)}, "ls")
    found = fit.invert(fit.predict([0.02]))
    assert (found.lower[0], found.open[0]) == (0, "lower") and 0.02 < found.upper[0] < 0.4


ROOT_OF_LOG_2 = math.sqrt(math.log(2))
SHAPES = [
    ("exp(-((x - 3.3)/1e-7)^2)", 0, 10, 0.5, [3.3 - 1e-7 * ROOT_OF_LOG_2, 3.3 + 1e-7 * ROOT_OF_LOG_2]),
    ("exp(-(x^2 - 6*x + 9)*1e6)", 0, 10, 0.5, [3 - 1e-3 * ROOT_OF_LOG_2, 3 + 1e-3 * ROOT_OF_LOG_2]),
    ("step(x - 5)*step(5.0001 - x)*(x - 5)*1e4", 0, 10, 0.5, [5.00005]),
    ("sin(x)", 1, 3000, 0.0, np.pi * np.arange(1, 955)),
    ("sin(x)", 0, 20, 1.0, np.pi / 2 + 2 * np.pi * np.arange(3)),
    ("sin(1/x)", 0.01, 1, 0.0, 1 / (np.pi * np.arange(31, 0, -1))),
    ("x^2 - 2*x", -1, 4, -1.0, [1]),
    ("x^2 - 2*x", -1, 4, -1 + 1e-10, [1 - 1e-5, 1 + 1e-5]),
    ("x^2 - 2*x", -1, 4, -1 - 1e-10, []),
    ("x^3 - 1e-4*x", -5, 7, 0.0, [-0.01, 0, 0.01]),
    ("abs(x - 2.5)", 0, 7, 0.0, [2.5]),
    ("exp(-(log(x) + 40)^2)", 1e-30, 1e6, 0.5, np.exp([-40 - ROOT_OF_LOG_2, -40 + ROOT_OF_LOG_2])),
    ("x/(1e-12 + x)/(1 + 1e6*x)", 0, 1, 0.5, np.sort(np.roots([1e6, 1e-6 - 1, 1e-12]))),
    ("1/(x - 2.2)", 0, 5, 0.0, []),
    ("1/(x - 2.2)", 0, 5, 1e6, [2.200001]),
    ("tan(x)", 0, 10, 1.0, np.pi / 4 + np.pi * np.arange(3)),
    ("x + step(x - 2)", 0, 5, 2.5, []),
    ("x - 2*step(x - 2)", 0, 5, 1.5, [1.5, 3.5]),
    ("sqrt(abs(x - 1) - 0.1)", -3, 4, 1e-3, [0.9 - 1e-6, 1.1 + 1e-6]),
    ("(exp(x) - 1)/x", -1, 2, 1.5, [0.7626885608503]),
]


@pytest.mark.parametrize(("shape", "lo", "hi", "level", "solutions"), SHAPES)
def test_every_solution_is_found_and_nothing_else(shape, lo, hi, level, solutions):
    found = curve_of(shape, lo, hi).invert(1 + level).value.dropna()
    assert len(found) == len(solutions)
    tangent = (shape, level) in (("sin(x)", 1), ("x^2 - 2*x", -1))
    assert_allclose(found, solutions, rtol=1e-6 if tangent else 1e-9, atol=1e-11 * (lo < 0))


@pytest.mark.parametrize("seed", range(10))
def test_random_curves_agree_with_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    terms = [f"{rng.normal():.3f}*sin({rng.uniform(1, 30):.3f}*x + {rng.normal():.3f})" for _ in range(3)]
    terms += [f"2/(1 + ((x - {rng.uniform(0, 5):.3f})/{10 ** rng.uniform(-3, 0):.5f})^2)" for _ in range(2)]
    fit, levels = curve_of(" + ".join(terms), 0, 5), rng.normal(1.5, 1.5, 8)
    found, dense = fit.invert(levels).dropna(), fit.predict(np.linspace(0, 5, 200_001))
    counts = [np.count_nonzero(np.diff(dense > level)) for level in levels]
    assert np.bincount(found.row, minlength=8).tolist() == counts
    assert_allclose(fit.predict(found.value.to_numpy()), found.y, atol=1e-10)


def test_a_jump_and_a_plateau_are_named():
    found = curve_of("min(x, 3) + step(x - 2)", 0, 5).invert([3.5, 5])
    assert found.value.isna().all() and "jumps" in found.reason[0] and "flat" in found.reason[1]


def test_a_curve_with_too_many_waves_is_refused(monkeypatch):
    monkeypatch.setattr("robustfit.inference.outline._MOST_POINTS", 10_000)
    with pytest.raises(rf.InputError, match="turns too often"):
        curve_of("sin(1e6*x)", 0, 10).invert(1)


@pytest.mark.parametrize("noise", ["proportional", "poisson", "combined", "power"])
def test_the_interval_inverts_the_band_of_a_noise_model(noise):
    x = np.repeat(np.geomspace(0.1, 30, 8), 3)
    fit = rf.fit("y ~ a*x/(b + x)", {"x": x, "y": noisy(np.ones(24), 0.05) * 100 * x / (5 + x)}, noise=noise)
    found = fit.invert([5, 50])
    assert_allclose(fit.predict(found.lower.to_numpy(), "prediction").upper, [5, 50], rtol=1e-8)
    assert_allclose(fit.predict(found.upper.to_numpy(), "prediction").lower, [5, 50], rtol=1e-8)


def test_a_weighted_fit_needs_each_readings_sigma():
    x = np.arange(1.0, 13)
    fit = rf.fit("y ~ x", {"x": x, "y": noisy(x), "s": np.linspace(0.1, 0.2, 12)}, "ls", sigma="s")
    with pytest.raises(rf.InputError, match="as sigma"):
        fit.invert(5)
    found = fit.invert({"y": [5, 5], "s": [0.1, 0.4]})
    assert found.equals(fit.invert([5, 5], sigma=[0.1, 0.4]))
    assert_allclose(fit.predict(found.upper.to_numpy(), "prediction", sigma=[0.1, 0.4]).lower, 5)
    unknown = fit.invert({"y": [5], "s": [np.nan]})
    assert unknown.value[0] == found.value[0] and np.isnan(unknown.upper[0]) and "no interval" in unknown.reason[0]
    assert_allclose(fit.invert(5, sigma=0.2, replicates=4).upper, found.upper[0])


def test_a_table_holds_the_column_and_plain_numbers_the_response():
    x = np.arange(1.0, 13)
    fit = rf.fit("log(y) ~ x", {"x": x, "y": np.exp(noisy(x / 3))}, "ls")
    found = fit.invert(pd.DataFrame({"y": [20.0, -1.0]}))
    assert found[:1].equals(fit.invert(math.log(20))) and "undefined" in found.reason[1]


def test_other_predictors_are_given_with_the_readings():
    rng = np.random.default_rng(1)
    x, t, batch = rng.uniform(0, 10, 40), rng.uniform(20, 30, 40), np.tile(["a", "b"], 20)
    fit = rf.fit("y ~ x + t + batch", {"x": x, "t": t, "batch": batch, "y": noisy(2 * x + t + (batch == "b"))}, "ls")
    new = {"x": rng.uniform(2, 8, 700), "t": rng.uniform(23, 27, 700), "batch": np.tile(["a", "b"], 350)}
    y = fit.predict(new)
    assert_allclose(fit.invert({"y": y, "t": new["t"], "batch": new["batch"]}).value, new["x"])
    assert_allclose(fit.invert({"y": y, **new}, predictor="t").value, new["t"])
    assert_allclose(fit.invert(y[0], at={"t": new["t"][0], "batch": "a"}).value, new["x"][0])
    assert fit.invert(35, at={"t": [25, np.nan], "batch": "a"}).reason.tolist() == ["", "missing or infinite t"]
    for keywords, words in (
        ({}, "depends on x and t"),
        ({"at": {"t": 25}}, "needs its batch"),
        ({"at": {"t": 25, "bacth": "a"}}, "Did you mean 'batch'"),
        ({"at": {"t": 25, "batch": "c"}}, "no category 'c'"),
        ({"predictor": "batch"}, "Cannot solve for 'batch'"),
    ):
        with pytest.raises(rf.InputError, match=words):
            fit.invert(35, **keywords)


@pytest.mark.parametrize(
    ("y", "keywords", "words"),
    [
        (None, {}, "must be a number"),
        ([[1, 2], [3, 4]], {}, "must be a number"),
        (["a"], {}, "must be a number"),
        ({"speed": [1]}, {}, "no column 'rate'"),
        (150, {"level": 95}, "level"),
        (150, {"replicates": 0}, "whole number"),
        (150, {"replicates": 1.5}, "whole number"),
        (150, {"output": "z"}, "no output 'z'"),
        (150, {"interval": "profile"}, "interval must be"),
        (150, {"at": 3}, "at must map"),
    ],
)
def test_bad_arguments(puromycin, y, keywords, words):
    with pytest.raises(rf.InputError, match=words):
        puromycin.invert(y, **keywords)


def test_each_group_has_its_own_curve_and_range():
    x, g = np.append(np.arange(1.0, 9), 100 * np.arange(1.0, 9)), np.repeat(["a", "b"], 8)
    data = {"x": x, "g": g, "y": noisy(x / np.where(g == "a", 1, 10), 0.01)}
    found = rf.fit("y ~ k[g]*x", data, "ls").invert([5, 50, 5, 50], at={"g": ["a", "a", "b", "b"]})
    assert_allclose(found.value, [5, np.nan, np.nan, 500], rtol=1e-2)


def test_by_inverts_each_reading_on_its_group_or_on_all():
    data = pd.read_csv(DATA / "Puromycin_both.csv")
    data.loc[len(data)] = {"conc": 0.1, "rate": 90, "state": "lone"}
    fits = rf.fit("rate ~ Vm*conc/(K + conc)", data, "ls", by="state")
    own = [fits[label].invert(120).value[0] for label in ("treated", "untreated")]
    everywhere = fits.invert(120)
    assert everywhere.group.tolist() == ["treated", "untreated", "lone"]
    assert_allclose(everywhere.value, [*own, np.nan])
    found = fits.invert({"rate": 120, "state": ["untreated", "new", "treated", "lone", None]}, replicates=[1] * 5)
    assert_allclose(found.value, [own[1], np.nan, own[0], np.nan, np.nan])
    assert (found.reason != "").tolist() == found.value.isna().tolist()
    band = fits.predict({"conc": [own[1], 1, own[0]], "state": ["untreated", "lone", "treated"]}, "confidence")
    assert_allclose(band.fitted, [120, np.nan, 120])


def test_each_tooth_of_a_dosed_curve_has_a_solution_and_no_jump_has():
    t = np.linspace(0.5, 47.5, 30)
    doses = np.arange(0, 48, 6.0)

    def level(time, k=0.4):
        return float(np.sum(10 * np.exp(-k * (time - doses[doses <= time]))))

    data = {"t": t, "y": noisy(np.array([*map(level, t)]), 0.05)}
    fit = rf.fit("x' = -k*x; x(0) = 0; x += 10 at 0:42:6; y ~ x", data, "ls")
    k = fit.params["k"]
    exact = [optimize.brentq(lambda time: level(time, k) - 5, dose, dose + 5.4) for dose in doses]
    found = fit.invert([5, level(6, k) - 1e-3])
    assert_allclose(found.value[found.row == 0], exact, rtol=1e-8)
    assert ((found.lower < found.value) & (found.value < found.upper)).all()
    assert found.lower[found.row == 1].iloc[0] == pytest.approx(6)


def test_each_output_has_its_own_noise():
    t = np.linspace(0.2, 6, 25)
    data = {"t": t, "a": noisy(10 * np.exp(-t / 2), 0.01), "b": noisy(10 - 10 * np.exp(-t / 2), 0.5, 1)}
    fit = rf.fit("A' = -k*A; B' = k*A; A(0) = 10; B(0) = 0; a ~ A; b ~ B", data)
    with pytest.raises(rf.InputError, match="output='a'"):
        fit.invert(5)
    found = fit.invert({"a": [5], "b": [5]})
    assert found.output.tolist() == ["a", "b"] and found[1:].value.item() == fit.invert(5, output="b").value.item()
    assert_allclose(found.value, math.log(2) / fit.params["k"], rtol=1e-8)
    assert 20 < (found.upper - found.lower)[1] / (found.upper - found.lower)[0] < 150


def test_a_function_that_cannot_be_traced_is_inverted_unless_it_mixes_rows():
    x = np.linspace(0, 5, 20)
    fit = rf.fit(lambda x, a, k: a * math.exp(-k * x), x=x, y=noisy(5 * np.exp(-x), 0.02), method="ls")
    same = rf.fit("y ~ a*exp(-k*x)", {"x": x, "y": fit.response}, "ls")
    assert_allclose(*(one.invert([1, 4])[["value", "lower", "upper"]] for one in (fit, same)), rtol=1e-5)
    with pytest.raises(rf.InputError, match="depends on the other rows"):
        rf.fit(lambda x, a: a * np.cumsum(x), x=x, y=noisy(np.cumsum(x)), method="ls").invert(3)


def test_a_function_that_fails_beyond_the_data_spoils_no_other_interval():
    x = np.linspace(0, 5, 20)
    shape = interpolate.interp1d(x, x**2 + x)
    found = rf.fit(lambda x, a: a * shape(x), x=x, y=noisy(x**2 + x), method="ls").invert([29.9, 10])
    assert found.open.tolist() == ["upper", ""] and found.upper[0] == 5 and 0.01 < found.upper[1] - found.value[1] < 0.1


def test_a_date_is_spelt_out():
    fit = rf.fit("y ~ day", {"day": ["2024-03-01", "2024-03-02", "2024-03-05"], "y": [0, 2, 8]}, "ls")
    assert fit.invert([5, 9]).date.tolist() == ["2024-03-03T12:00:00", ""]


def test_a_formula_is_inverted_saved_and_loaded_without_numba(tmp_path):
    code = f"""
import sys, robustfit as rf
rf.fit('density ~ hill(conc)', {str(DATA / "DNase.csv")!r}).save('curve.json')
assert rf.load('curve.json').invert(1.0).value[0] > 0 and 'numba' not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
