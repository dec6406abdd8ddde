"""Derived quantities, profile intervals and proved ranges."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import robustfit as rf

SATURATION, PUROMYCIN = "rate ~ Vm*conc/(K + conc)", "examples/data/Puromycin.csv"
BOTH, BOX = "examples/data/Puromycin_both.csv", {"Vm": (0, 1000), "K": (0, 10)}
TWO = "d = sqrt((p1 - p2 + p3)^2 + 4*p1*p2); s = p1 + p2 + p3; y ~ p1/d*(exp((d - s)*t/2) - exp(-(d + s)*t/2))"
DECAY = {"t": [0, 1, 2, 3, 4, 5], "y": [8.1, 3.9, 2.05, 0.98, 0.52, 0.24]}
HALF_A_CURVE = {"x": 10.0 ** np.arange(-2, 2.1, 0.5), "y": [1, -2, 3, 2, 9, 14, 33, 55, 80]}


def test_puromycin_has_the_published_intervals_within_its_proved_ranges():
    fit = rf.fit(
        SATURATION, PUROMYCIN, "ls", derive={"e": "Vm/K"}, interval="profile", bounds=BOX, verify=True, ranges=True
    )
    assert (fit.derived["e"]["value"], fit.derived["e"]["stderr"]) == pytest.approx((3316.898, 352.443), abs=1e-3)
    document = json.loads(json.dumps(fit.to_dict()))
    for name, found, (lo, hi) in (
        ("K", document["conf_int"]["K"], (0.0469203, 0.0861569)),
        ("e", document["derived"]["e"]["interval"], (2607.302, 4295.336)),
    ):
        assert found == pytest.approx((lo, hi), rel=1e-6)
        low, high = document["proof"]["ranges"][name]
        assert low <= lo < hi <= high <= low + 1.01 * (hi - lo)
    assert fit.conf_int(method="wald")["K"] == pytest.approx((0.0456702, 0.0825724), rel=1e-5)
    assert "Proved ranges" in fit.summary()


def test_an_unused_shorthand_is_reported_and_a_misspelt_one_is_not_lost():
    fit = rf.fit("half = log(2)/k; rate = 2*kk; y ~ a*exp(-k*t)", DECAY, "ls", derive="twice = 2*half")
    assert list(fit.derived) == ["half", "twice"]
    assert fit.derived["half"]["stderr"] == pytest.approx(np.log(2) * fit.stderr["k"] / fit.params["k"] ** 2)
    assert "half" in fit.summary().split("Derived quantities")[1]
    assert ["'rate'" in text and "kk" in text for text in fit.warnings] == [True]
    assert list(rf.fit("r = k/2; half = log(2)/r; x' = -r*x; x(0) = a; y ~ x", DECAY, "ls").derived) == ["half"]


@pytest.mark.parametrize("method", ["ls", "huber", "mm"])
def test_the_profile_of_a_function_of_one_parameter_is_the_image_of_its_own(method):
    fit = rf.fit(SATURATION, PUROMYCIN, method)
    low, high = fit.conf_int(0.9, "profile")["K"]
    assert fit.derive("1/K", 0.9, "profile")["interval"] == pytest.approx((1 / high, 1 / low), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_profile_of_a_quantity_does_not_depend_on_its_units(unit):
    found = rf.fit(SATURATION, PUROMYCIN, "ls").derive(f"{unit}*Vm/K", method="profile")["interval"]
    assert np.divide(found, unit) == pytest.approx((2607.302, 4295.336), rel=1e-6)


def test_a_robust_profile_ends_where_the_least_cost_meets_the_threshold():
    fit = rf.fit(SATURATION, PUROMYCIN, bounds=BOX, verify=True, ranges=True)
    conc, cost = fit.columns["conc"], fit._estimate.cost
    for end in fit.conf_int(method="profile")["K"]:
        best = optimize.minimize_scalar(
            lambda top, end=end: cost.objective((fit.response - top * conc / (end + conc))[None])[0], (200, 220)
        )
        assert best.fun == pytest.approx(fit.proof.range_level, rel=1e-4)


def test_a_ratio_in_a_line_has_fiellers_interval():
    fit = rf.fit("rate ~ conc", PUROMYCIN, "ls")
    (a, b), cov, t = fit.params.values(), fit.cov, stats.t.ppf(0.975, 10)
    ends = np.roots([b * b - t * t * cov[1, 1], -2 * (a * b - t * t * cov[0, 1]), a * a - t * t * cov[0, 0]])
    assert fit.derive("Intercept/conc", method="profile")["interval"] == pytest.approx(sorted(ends), rel=1e-6)


def test_the_summary_says_when_a_symmetric_interval_misleads():
    fit = rf.fit("y ~ hill(x)", HALF_A_CURVE, "ls")
    assert fit.conf_int()["ec50"][0] < 0 < fit.conf_int(method="profile")["ec50"][0]
    assert "ec50" in fit.summary().split("Uneven intervals")[1].split("mislead")[0]
    assert "Uneven" not in rf.fit(SATURATION, PUROMYCIN, "ls").summary()


def test_an_open_end_is_reported_as_open():
    data = {"conc": np.arange(1.0, 9), "rate": [1.1, 1.9, 3.2, 3.8, 5.1, 5.7, 6.9, 7.6]}
    fit = rf.fit(SATURATION, data, "ls", interval="profile")
    assert fit.conf_int()["K"][1] == np.inf
    assert fit.to_dict()["open_ends"]["K"] == [False, True]
    assert "The interval of 'K' is open-ended: these data set no upper limit to it." in fit.warnings
    assert " open " in fit.summary()


def test_a_combination_has_an_error_where_its_parameters_have_none():
    data = {"x": DECAY["t"], "y": [0.1, 2.1, 3.9, 6.2, 7.9, 10.1]}
    fit = rf.fit("y ~ a*b*x", data, "ls", derive=["a*b", "a/b"])
    assert fit.derived["a*b"]["stderr"] == pytest.approx(rf.fit("y ~ c*x", data, "ls").stderr["c"])
    assert np.isnan(fit.derived["a/b"]["stderr"])


def test_quantities_by_group():
    fit = rf.fit(SATURATION, BOTH, "ls", per={"Vm": "state"}, derive="e = Vm/K; gain = Vm[treated]/Vm[untreated]")
    assert list(fit.derived) == ["e[treated]", "e[untreated]", "gain"]
    assert fit.derived["gain"]["value"] == pytest.approx(208.630070 / 166.604097)
    with pytest.raises(rf.InputError, match=r"as in Vm\[treated\]"):
        fit.derive("Vm/K")
    fits = rf.fit(SATURATION, BOTH, "ls", by="state", derive={"e": "Vm/K"}, interval="profile")
    row = fits.to_frame().loc["treated"]
    assert (row["e_stderr"], row["e_lower"], row["K_upper"]) == pytest.approx((352.443, 2607.302, 0.0861569), rel=1e-5)
    assert "3316.9 +/-" in fits.summary()


def test_many_groups_have_the_errors_of_the_whole_covariance():
    rng, x, g = np.random.default_rng(0), np.tile(np.geomspace(0.3, 10, 5), 50), np.repeat(np.arange(50), 5)
    data = {"conc": x, "g": g, "rate": (100 + g) * x / (1.5 + x) + rng.normal(size=250)}
    fit = rf.fit(SATURATION, data, "ls", per={"Vm": "g"})
    slopes = np.array([(name == "Vm[3]") - 40.0 * (name == "K") for name in fit.params])
    assert fit.derive("Vm[3] - 40*K")["stderr"] == pytest.approx(np.sqrt(slopes @ fit.cov @ slopes))


def test_a_range_spans_both_twins_while_that_of_their_sum_is_narrow():
    fit = rf.fit(
        TWO,
        "examples/data/two_compartment.csv",
        "ls",
        bounds=(0.01, 1),
        derive={"total": "p2 + p3"},
        verify=True,
        ranges=True,
    )
    ranges, ends = fit.proof.ranges, [*fit.conf_int(method="profile")["p2"], *fit.conf_int(method="profile")["p3"]]
    assert ranges["p2"] == pytest.approx((min(ends), max(ends)), abs=0.0015)
    assert np.ptp(ranges["total"]) < 0.04
    assert fit.proof.loose_ranges == ()


@pytest.mark.parametrize("seed", [0, 1, 2, 6])
def test_ranges_hold_every_cheap_point_of_a_grid(seed):
    """With few noisy rows, other frequencies fit nearly as well, in valleys that hold no global minimiser."""
    rng, method = np.random.default_rng(seed), ["ls", "huber", "mm"][seed % 3]
    x = np.sort(rng.uniform(0, 6, 7))
    y = np.sin(2 * x) + 0.45 * rng.normal(size=7)
    rule = "a + w/10 <= 1.5" if seed > 3 else None
    fit = rf.fit(
        "y ~ a*sin(w*x)",
        {"x": x, "y": y},
        method,
        bounds={"a": (-3, 3), "w": (0.1, 12)},
        derive={"slope": "a*w"},
        constraints=rule,
        verify=True,
        ranges=True,
    )
    a, w = (grid.ravel() for grid in np.meshgrid(np.linspace(-3, 3, 301), np.linspace(0.1, 12, 1200)))
    cheap = fit._estimate.cost.objective(y - a[:, None] * np.sin(w[:, None] * x)) <= fit.proof.range_level
    cheap &= (a + w / 10 <= 1.5) | (rule is None)
    for name, values in (("a", a[cheap]), ("w", w[cheap]), ("slope", (a * w)[cheap])):
        low, high = fit.proof.ranges[name]
        assert low <= values.min() <= values.max() <= high <= low + 1.08 * np.ptp(values)
    assert fit.proof.loose_ranges == ()


def test_ranges_out_of_budget_are_valid_and_say_so():
    keywords = {"bounds": (0.01, 1), "verify": True, "ranges": True, "max_boxes": 30}
    proof = rf.fit(TWO, "examples/data/two_compartment.csv", "ls", **keywords).proof
    assert proof.ranges["p2"][0] < 0.1358 < 0.3906 < proof.ranges["p2"][1]
    assert "p2" in proof.loose_ranges
    assert any("not proved to be within 1%" in text for text in proof.warnings)


def test_a_line_needs_no_bounds_for_its_ranges_and_a_pole_leaves_one_endless():
    data = {"x": DECAY["t"], "y": [1.0, 1.4, 0.7, 1.2, 0.9, 1.3]}
    fit = rf.fit("y ~ a + b*x", data, "ls", derive={"zero": "-a/b"}, verify=True, ranges=True)
    assert fit.proof.ranges["b"] == pytest.approx(fit.conf_int()["b"], abs=0.005 * np.ptp(fit.conf_int()["b"]))
    assert fit.proof.ranges["zero"] == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"derive": {"e": "Vmm/K"}}, "Unknown name 'Vmm' in a derived quantity. Did you mean 'Vm'"),
        ({"derive": {"e": "conc/K"}}, "Unknown name 'conc'"),
        ({"derive": {"K": "2*K"}}, "'K', which is a parameter"),
        ({"derive": {"e": 3}}, "must map names to expressions"),
        ({"interval": "profil"}, "Did you mean 'profile'"),
        ({"interval": "profile", "method": "lts"}, "that of 'lts' is not"),
        ({"ranges": True}, "need verify=True"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(SATURATION, PUROMYCIN, **keywords)
