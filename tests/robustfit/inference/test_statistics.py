import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robustfit as rf
from robustfit.inference.statistics import runs_test
from tests.robustfit.samples import DECAY, DECAY_MODEL, NOISE, X, changed, values, warned, xy


@pytest.mark.parametrize(
    ("model", "sigma", "params", "errors", "measures"),
    [
        ("y ~ a*t/(b + t)", None, [0.3618369, 0.5562665], [0.0488506, 0.2382925], [0.0334749, 0.0396081, 0.0334749]),
        ("y ~ a*t/(b + t)", "s1", [0.3619387, 0.6255692], [0.0637007, 0.3220063], [0.0343763, 0.0406745, 0.0351846]),
        (
            "y + 0.57 ~ a*t/(b + t) + c",
            "s2",
            [0.3117953, 0.7744944, 0.6170786],
            [0.0748792, 0.7276423, 0.0410833],
            [0.0322499, 0.0426626, 0.0293785],
        ),
    ],
)
def test_the_published_enzyme_fits(model, sigma, params, errors, measures, data_dir):
    fit = rf.fit(model, data_dir / "enzyme.csv", "ls", sigma=sigma)
    found = [fit.statistics[name] for name in ("rmse", "stdv", "rmse_weighted")]
    assert [*values(fit.params), *values(fit.stderr), *found] == pytest.approx([*params, *errors, *measures], abs=1e-7)
    assert ("q" in fit.statistics) == (sigma is not None)
    if sigma == "s2":
        assert fit.statistics["correlation"][np.triu_indices(3, 1)] == pytest.approx([0.604, 0.086, 0.793], abs=1e-3)
        assert fit.coefficients()[0].compact == "0.312(75)"
        assert fit.statistics["q"] == pytest.approx(stats.chi2.sf(fit.objective, 4))


def test_the_condition_of_a_design_before_and_after_scaling():
    def condition(settings):
        data = pd.DataFrame(settings, columns=["x1", "x2", "x3", "x4"]).assign(y=np.resize(NOISE, 160))
        return rf.fit("y ~ x1 + x2*x3 + x4", data, "ls").statistics["condition"]

    scaled = np.random.default_rng(0).uniform(-1, 1, (160, 4))
    assert condition([150, 45, 175, 17.5] + scaled * [50, 5, 25, 2.5]) == pytest.approx(1.5e6, rel=0.3)
    assert condition(scaled) == pytest.approx(2.9, rel=0.3)
    assert condition(list(itertools.product([-1, 1], repeat=4)) * 10) == pytest.approx(1)


def test_the_statistics_of_a_line():
    y = 1 + 0.1 * X + NOISE * (1 + X)
    found, line = rf.fit("y ~ x", xy(y), "ls").statistics, stats.linregress(X, y)
    rss = np.sum((y - line.intercept - line.slope * X) ** 2)
    deviance = 12 * np.log(rss / 12)
    expected = {"rss": rss, "dof": 10, "r2": line.rvalue**2, "aic": deviance + 4, "bic": deviance + 2 * np.log(12)}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert [found["f_test"]["f"], found["f_test"]["p"]] == pytest.approx([(line.slope / line.stderr) ** 2, line.pvalue])
    through_zero = rf.fit("y ~ x - 1", xy(y), "ls").statistics
    assert through_zero["r2"] == pytest.approx((X @ y) ** 2 / (X @ X) / (y @ y))


def test_the_runs_test_has_the_moments_of_all_orders_of_the_signs():
    orders = [np.where(np.isin(range(9), chosen), 1.0, -1.0) for chosen in itertools.combinations(range(9), 4)]
    scores = [runs_test(signs)["z"] for signs in orders]
    assert [np.mean(scores), np.var(scores)] == pytest.approx([0, 1])


def test_the_runs_test_sees_a_wrong_model_in_any_order_of_the_rows():
    x = np.random.default_rng(0).permutation(40) / 4
    test = rf.fit("y ~ x", xy(x**2, x), "ls").statistics["runs_test"]
    assert test["runs"] == 3 and test["p"] < 1e-6


def test_the_four_kinds_of_row():
    x = changed(np.linspace(0, 1, 30), {28: 9, 29: 10})
    fit = rf.fit("y ~ x", xy(changed(1 + 2 * x + np.resize(NOISE, 30), {5: 9, 29: 0}), x))
    kinds = {row: kind for row, kind in enumerate(fit.diagnostics.kind) if kind != "regular"}
    assert kinds == {5: "vertical outlier", 28: "good leverage", 29: "bad leverage"}
    assert fit.diagnostics.leverage == pytest.approx(1 / 30 + (x - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2))
    assert fit.diagnostics.scaled_residual == pytest.approx(fit.residuals / fit.scale)
    assert fit.diagnostics.to_dict()["rows"][5]["kind"] == "vertical outlier"


@pytest.mark.parametrize("planted", [0, 40])
def test_a_false_discovery_rate_flags_what_benjamini_and_hochberg_do(planted):
    x, y = np.random.default_rng(0).normal(size=(2, 2000))
    y[:planted] += 5
    fit = rf.fit("y ~ x", xy(y, x), fdr=0.01)
    adjusted = stats.false_discovery_control(2 * stats.t.sf(np.abs(fit.residuals) / fit.scale, 1998))
    assert fit.outliers == np.flatnonzero(adjusted <= 0.01).tolist()
    assert sum(row >= planted for row in fit.outliers) <= 1
    assert len(rf.fit("y ~ x", xy(y, x), cutoff=2).outliers) > 60


def test_comparing_nested_fits_is_an_analysis_of_variance():
    y = NOISE * (1 + X) + np.tile([0, 1, 3], 4)
    data = {"y": y, "g": [*"abc"] * 4}
    result = rf.compare(rf.fit("y ~ g", data, "ls"), rf.fit("y ~ 1", data, "ls"))
    anova = stats.f_oneway(y[0::3], y[1::3], y[2::3])
    assert (result.best, result.fits[0].against, result.fits[1].f) == (0, 1, None)
    assert [result.fits[0].f, result.fits[0].p] == pytest.approx([anova.statistic, anova.pvalue])
    assert sum(line["akaike_weight"] for line in result.to_dict()["fits"]) == pytest.approx(1)


def test_comparisons_that_do_not_hold_are_reported():
    data = xy(DECAY + NOISE)
    line = rf.fit("y ~ x", data, "ls")
    assert warned(rf.compare(line, rf.fit("y ~ x^2 + x^3", data, "ls")), "no F test")
    assert warned(rf.compare(line, rf.fit(DECAY_MODEL, data)), "only for least")
    for other, message in (({"data": xy(DECAY)}, "different responses"), ({"data": data, "sigma": 1 + X}, "weights")):
        with pytest.raises(rf.InputError, match=message):
            rf.compare(line, rf.fit("y ~ x", method="ls", **other))
    with pytest.raises(rf.InputError, match="two or more"):
        rf.compare(line)
