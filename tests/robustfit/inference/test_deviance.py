"""`rf.compare` on robust fits."""

import numpy as np
import pytest

import robustfit as rf
from tests.robustfit.samples import DECAY, DECAY_MODEL, X, xy

SHARED, OWN = "y ~ V[g]*x/(K + x)", "y ~ V[g]*x/(K[g] + x)"


def halves(second):
    x, g = np.tile(np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 3), 2), np.repeat([0, 1], 18)
    y = np.array([210, 160])[g] * x / (np.array([0.06, second])[g] + x)
    return {"x": x, "g": g, "y": y + np.random.default_rng(0).normal(0, 3, 36)}


def chance(data, method):
    return rf.compare(rf.fit(SHARED, data, method), rf.fit(OWN, data, method)).fits[1].p


def test_outliers_neither_feign_nor_hide_a_difference():
    same, different = halves(0.06), halves(0.08)
    same["y"][[18, 21, 24]] -= 60
    different["y"][[3, 15, 16]] += [-150, -150, 150]
    assert chance(same, "ls") < 0.05 < chance(same, "mm")
    assert chance(different, "mm") < 0.001 < 0.05 < chance(different, "ls")
    assert chance(different, "lts") == pytest.approx(chance(different, "mm"), rel=1e-3)


def test_the_size_of_an_outlier_and_the_units_do_not_matter():
    found = []
    for size, unit in ((50, 1), (1e9, 1), (50, 1e-30)):
        y = 1 + X + 0.05 * X**2 + np.random.default_rng(1).normal(0, 0.4, 12) + size * (X == 5)
        result = rf.compare(rf.fit("y ~ x", xy(y * unit)), rf.fit("y ~ x + x^2", xy(y * unit)))
        found.append([result.scale / unit, result.fits[1].p, result.fits[0].deviance, result.fits[0].delta_aic])
        assert not result.warnings and "robust deviance" in result.summary() and result.to_dict()["scale"] > 0
    assert found[1] == pytest.approx(found[0], rel=1e-5) and found[2] == pytest.approx(found[0], rel=1e-5)


def test_on_clean_data_it_is_nearly_the_f_test():
    x, rng = np.linspace(-1, 1, 200), np.random.default_rng(2)
    data = xy(x + 0.8 * x**2 + rng.normal(size=200), x)
    robust, plain = (
        rf.compare([rf.fit(one, data, method) for one in ("y ~ x", "y ~ x + x^2")]) for method in ("mm", "ls")
    )
    assert robust.fits[1].f == pytest.approx(plain.fits[1].f, rel=0.25) and plain.scale is None


def test_exact_fits_choose_the_simplest_model_that_is_exact():
    data = xy(DECAY + 3 * (X == 4))
    result = rf.compare([rf.fit(model, data) for model in ("y ~ a*exp(-x)", DECAY_MODEL, DECAY_MODEL + " + c")])
    assert result.best == 1 and result.fits[1].p < 1e-3 and result.fits[2].p > 0.9
