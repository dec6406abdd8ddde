import numpy as np
import pytest
from scipy import optimize, stats

import robustfit as rf
from tests.robustfit.identifiability.published import CLOSED_FORM, MODELS

X = np.arange(1.0, 13)
NOISE = np.random.default_rng(3).normal(size=12)
LINE = {"x": X, "y": 2 + 0.5 * X + 0.3 * NOISE}
SATURATION = "y ~ Vm*x/(K + x)"


@pytest.mark.parametrize("level", [0.95, 0.8])
@pytest.mark.parametrize(
    ("model", "bounds"), [("y ~ x", None), ("y ~ a + b*x", (-100, None)), ("y ~ a + b*x + 0*exp(a/1000)", None)]
)
def test_profiles_of_a_line_are_students_intervals(model, bounds, level):
    line = stats.linregress(X, LINE["y"])
    reach = stats.t.ppf((1 + level) / 2, 10) * np.array([-1, 1])
    expected = [line.intercept + reach * line.intercept_stderr, line.slope + reach * line.stderr]
    practice = rf.identify(model, LINE, bounds=bounds, level=level).practical
    assert np.array([profile.interval for profile in practice.profiles.values()]) == pytest.approx(
        np.array(expected), rel=1e-8
    )
    assert not practice.open_ended
    assert practice.correlation[0, 1] == pytest.approx(-X.mean() / np.sqrt(np.mean(X**2)))
    assert practice.directions[0].eigenvalue == pytest.approx(1 + practice.correlation[0, 1])


def test_known_errors_use_the_normal_distribution():
    practice = rf.identify("y ~ b*x", LINE, sigma=0.3, absolute_sigma=True).practical
    low, high = practice.profiles["b"].interval
    assert (high - low) / 2 == pytest.approx(stats.norm.ppf(0.975) * 0.3 / np.linalg.norm(X))


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_curved_profile_agrees_with_a_direct_solution(unit):
    y = 10 * X / (6 + X) + 0.3 * NOISE

    def rss(K):
        shape = X / (K + X)
        return y @ y - (shape @ y) ** 2 / (shape @ shape)

    best = optimize.minimize_scalar(rss, (3, 9))
    limit = best.fun * (1 + stats.f.ppf(0.95, 1, 10) / 10)
    expected = [optimize.brentq(lambda K: rss(K) - limit, best.x, end) * unit for end in (0.1, 100)]
    practice = rf.identify(SATURATION, {"x": X * unit, "y": y / unit}).practical
    assert practice.profiles["K"].interval == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_saturation_seen_only_far_below_is_identifiable_in_principle_alone(bounds, seed):
    x = X / 12
    y = 100 * x / (500 + x) + 0.004 * np.random.default_rng(seed).normal(size=12)
    result = rf.identify(SATURATION, {"x": x, "y": y}, bounds=bounds)
    assert set(result.structural.values()) == {"identifiable"}
    assert result.practical.open_ended == ("Vm", "K")
    for profile in result.practical.profiles.values():
        assert sorted(np.isinf(profile.interval)) == [False, True]
    assert result.practical.directions[0].eigenvalue < 1e-3
    assert any("open-ended" in warning for warning in result.warnings)


def test_an_interval_that_reaches_a_bound_is_open_there():
    profile = rf.identify("y ~ a + b*x", LINE, bounds={"a": (1.9, None)}).practical.profiles["a"]
    assert (profile.interval[0], profile.open_ends) == (1.9, (True, False))


@pytest.mark.parametrize("model", ["y ~ a*b*x + c", "y ~ (a + b)*x + c"])
def test_what_cannot_be_known_in_principle_is_open_on_both_sides(model):
    profiles = rf.identify(model, LINE).practical.profiles
    assert [profile.open_ends for profile in profiles.values()] == [(True, True), (True, True), (False, False)]
    assert profiles["c"].interval == pytest.approx(rf.fit("y ~ x", LINE, method="ls").conf_int()["Intercept"])


@pytest.mark.parametrize("model", [CLOSED_FORM, MODELS[1]])
def test_the_confidence_region_of_two_compartments_has_both_pieces(model, data_dir):
    result = rf.identify(model, data_dir / "two_compartment.csv", bounds=(0.01, 1))
    region = result.practical.region
    assert (region.status, len(region.clusters), len(result.twins.minimizers)) == ("proved", 2, 2)
    assert region.rss == pytest.approx(6.7217771082526e-5 * (1 + 3 / 12 * stats.f.ppf(0.95, 3, 12)))

    t, y = np.loadtxt(data_dir / "two_compartment.csv", delimiter=",", skiprows=1).T
    points = np.random.default_rng(0).uniform([0.55, 0.13, 0.3], [0.65, 0.16, 0.43], (20_000, 3))
    p1, p2, p3 = np.vstack([points, points[:, [0, 2, 1]]]).T[..., None]
    d, s = np.sqrt((p1 - p2 + p3) ** 2 + 4 * p1 * p2), p1 + p2 + p3
    rss = np.sum((y - p1 / d * (np.exp((d - s) * t / 2) - np.exp(-(d + s) * t / 2))) ** 2, axis=1)
    inside = np.hstack([p1, p2, p3])[rss <= region.rss]
    boxes = np.array([list(box.values()) for box in region.clusters])
    assert len(inside) > 50
    assert ((inside[:, None] >= boxes[..., 0]) & (inside[:, None] <= boxes[..., 1])).all(axis=2).any(axis=1).all()
