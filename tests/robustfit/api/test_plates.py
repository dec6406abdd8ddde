"""Robust fits of many groups in batches are those of each group alone."""

import pickle

import numpy as np
import pandas as pd
import pytest

import robustfit as rf
from robustfit.api import groups

HILL, SATURATION = "y ~ hill(x)", "y ~ v*x/(k + x)"
CURVES = 30


def plate(model, seed=0, proportional=False):
    """Curves of 16 rows. In every third, one row is wrong, and in every fifth, one is missing."""
    rng = np.random.default_rng(seed)
    x = np.repeat(np.logspace(-2, 1.5, 8), 2)
    top, middle = rng.uniform([80, 0.2], [120, 1.5], (CURVES, 2)).T[..., None]
    level = top * x / (middle + x) + 10 * (model == HILL)
    y = level + rng.normal(size=level.shape) * (0.04 * level if proportional else 2)
    y[::3, 11] += 50
    y[::5, 4] = np.nan
    return pd.DataFrame(
        {"g": np.repeat(np.arange(CURVES), 16), "x": np.tile(x, CURVES), "y": y.ravel(), "s": 1 + y.ravel() ** 2 / 1e4}
    )


@pytest.fixture
def fitted_alone(monkeypatch):
    """The numbers of the groups that get a lone fit."""
    numbers, fit_one = [], groups._fit_one

    def counted(plan, rows, first=False):
        numbers.append(rows[0] // 16)
        return fit_one(plan, rows, first)

    monkeypatch.setattr(groups, "_fit_one", counted)
    return numbers


def assert_same(fit, frame, model, group, **options):
    alone = rf.fit(model, frame[frame.g == group], **options)
    assert dict(fit.params) == pytest.approx(dict(alone.params), rel=1e-5)
    assert dict(fit.stderr) == pytest.approx(dict(alone.stderr), rel=1e-4)
    assert (fit.scale, fit.objective) == pytest.approx((alone.scale, alone.objective), rel=1e-5)
    assert fit.weights == pytest.approx(alone.weights, abs=1e-4)
    assert fit.outliers == [row + 16 * group for row in alone.outliers]
    assert fit.clear_outliers == [row + 16 * group for row in alone.clear_outliers]
    assert (fit.status, len(fit.warnings)) == (alone.status, len(alone.warnings))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (HILL, {}),
        (HILL, {"fix": {"n": 1}, "bounds": {"ec50": (1e-3, 100)}, "covariance": "asymptotic"}),
        (SATURATION, {"start": {"v": 1, "k": 100}, "sigma": "s", "efficiency": 0.85}),
        (SATURATION, {"scale": 2, "fdr": 0.05}),
        (SATURATION, {"method": "s", "bootstrap": 20}),
        *[(SATURATION, {"method": method}) for method in ("huber", "tukey", "arctan")],
        (SATURATION, {"noise": "proportional"}),
        (SATURATION, {"noise": "power", "method": "huber"}),
        (SATURATION, {"noise": "proportional", "method": "ls"}),
    ],
)
def test_a_batch_gives_the_lone_fits(model, options, fitted_alone):
    frame = plate(model, proportional="noise" in options)
    fits = rf.fit(model, frame, by="g", **options)
    assert fits.complete
    assert len(fitted_alone) <= 3
    for group in [group for group in (15, 7, 6, 8) if group not in fitted_alone][: 2 - ("noise" in options)]:
        assert_same(fits[group], frame, model, group, **options)


def test_doubtful_groups_are_fitted_alone(fitted_alone):
    frame = plate(SATURATION)
    x, options = frame.x[:16].to_numpy(), {"bounds": {"k": (0, 3)}}
    noise = np.random.default_rng(1).normal(size=16)
    flat, exact, clipped, on_a_bound = 50 + noise, 90 * x / (1 + x), 90 * x / (1 + x) + noise, 90 * x / (9 + x) + noise
    for group, y in enumerate([flat, exact, np.minimum(clipped, 70), on_a_bound, np.where(x > 0.01, np.nan, noise)]):
        frame.loc[frame.g == group, "y"] = y
    fits = rf.fit(SATURATION, frame, by="g", **options)
    assert fitted_alone == [0, 1, 2, 3, 4]
    assert fits[1].status == "exact_fit"
    assert any("upper bound" in text for text in fits[3].warnings)


def test_batches_repeat_in_any_units_and_can_be_pickled(fitted_alone):
    frame = plate(SATURATION, 1)
    fits = rf.fit(SATURATION, frame, by="g")
    table = fits.to_frame()
    assert pickle.loads(pickle.dumps(fits)).to_frame().equals(table)
    assert rf.fit(SATURATION, frame, by="g").to_frame().equals(table)
    scaled = rf.fit(SATURATION, frame.assign(x=frame.x * 1e-9, y=frame.y * 1e12), by="g").to_frame()
    assert scaled.k.to_numpy() == pytest.approx(table.k.to_numpy() * 1e-9, rel=1e-6, abs=0)
    assert scaled.v_stderr.to_numpy() == pytest.approx(table.v_stderr.to_numpy() * 1e12, rel=1e-5)
    assert not fitted_alone


def test_a_group_that_the_noise_does_not_suit_stops_no_other():
    frame = plate(SATURATION, proportional=True)
    frame.loc[frame.g == 2, "y"] *= -1
    fits = rf.fit(SATURATION, frame, by="g", noise="proportional")
    assert list(fits.failures) == [2]
    assert "positive" in fits.failures[2]


def test_a_deadline_leaves_the_first_group():
    fits = rf.fit(SATURATION, plate(SATURATION), by="g", max_seconds=1e-6)
    assert list(fits) == [0]
    assert all("max_seconds" in reason for reason in fits.failures.values())
