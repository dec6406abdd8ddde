"""Models of the noise."""

import pickle

import numpy as np
import pytest

import robustfit as rf
from robustfit.cli.main import main

GROWTH, DECAY, HILL = "y ~ exp(a + b*x)", "y ~ a*exp(-k*x)", "y ~ hill(x)"
X = np.linspace(0, 5, 12)
COUNTS = np.array([2, 1, 4, 3, 9, 6, 13, 14, 27, 25, 44, 51.0])


def series(seed=1, repeats=3):
    x = np.repeat(np.geomspace(0.01, 100, 8), repeats)
    return {"x": x, "y": (2 + 98 * x / (1 + x)) * (1 + 0.1 * np.random.default_rng(seed).normal(size=len(x)))}


def decay(spread, n=600, share=0.0, seed=0):
    rng, x = np.random.default_rng(seed), np.linspace(0, 8, n)
    means = 100 * np.exp(-0.6 * x)
    return {"x": x, "y": means + spread(means) * (rng.normal(size=n) + 12 * (rng.random(n) < share))}


# R 4: glm(y ~ x, poisson) and glm(y ~ x, Gamma("log")), with epsilon = 1e-14.
@pytest.mark.parametrize(
    ("noise", "estimates", "errors"),
    [
        ("poisson", [0.5775113807, 0.6840955969], [0.2457707701, 0.0605320534]),
        ("proportional", [0.4857412295, 0.7117532150], [0.1727221240, 0.0585175339]),
    ],
)
def test_least_squares_gives_the_generalised_linear_model(noise, estimates, errors):
    fit = rf.fit(GROWTH, {"x": X, "y": COUNTS}, "ls", noise=noise, absolute_sigma=noise == "poisson")
    assert [*fit.params.values()] == pytest.approx(estimates, rel=1e-7)
    assert [*fit.stderr.values()] == pytest.approx(errors, rel=1e-6)
    assert fit.warnings == ()


@pytest.mark.parametrize("method", ["mm", "huber", "lts", "ls"])
def test_a_wrong_small_value_is_found_and_large_ones_are_not(method):
    data = series(repeats=5)
    data["y"][1] = 0.3
    fit = rf.fit(HILL, data, method, noise="proportional")
    assert fit.clear_outliers == [1]
    assert method == "ls" or fit.noise["y"]["scale"] == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize(
    ("noise", "spread", "expected"),
    [
        ("combined", lambda m: np.hypot(0.5, 0.05 * m), {"a": 0.5, "b": 0.05}),
        ("power", lambda m: 0.1 * m**0.7, {"scale": 0.1, "power": 0.7}),
        ("poisson", lambda m: 0.2 * m**0.5, {"scale": 0.2}),
    ],
)
def test_the_noise_is_recovered_beside_outliers_and_bands_follow_it(noise, spread, expected):
    fit = rf.fit(DECAY, decay(spread, share=0.05), start=[100, 0.6], noise=noise)
    assert {key: fit.noise["y"][key] for key in expected} == pytest.approx(expected, rel=0.2)
    band = fit.predict([0.0, 8.0], "prediction")
    assert (band.upper - band.lower) / 2 == pytest.approx(1.96 * spread(band.fitted), rel=0.2)
    assert fit.warnings == ()


@pytest.mark.parametrize("noise", ["proportional", "combined", "power"])
def test_units_do_not_matter(noise):
    data = series()
    plain, scaled = (rf.fit(HILL, {**data, "y": data["y"] * unit}, "ls", noise=noise) for unit in (1, 1e-9))
    assert scaled.diagnostics.p_value == pytest.approx(plain.diagnostics.p_value, rel=1e-3)


@pytest.mark.parametrize(
    ("noise", "spread"),
    [
        ("proportional", lambda m: 0.1 * m),
        ("poisson", lambda m: 0.3 * m**0.5),
        ("combined", lambda m: np.hypot(1.5, 0.1 * m)),
    ],
)
def test_the_warning_names_the_noise_that_suits(noise, spread):
    [warning] = rf.fit(DECAY, decay(spread), "ls").warnings
    assert f"--noise {noise} (noise='{noise}')" in warning


def test_a_kind_that_does_not_suit_gets_a_warning():
    [warning] = rf.fit(DECAY, decay(lambda m: 0.1 + 0 * m, n=60), "ls", noise="proportional").warnings
    assert "do not spread as" in warning
    assert "--noise constant" in warning


def test_each_output_has_its_own_noise():
    rng, x = np.random.default_rng(0), np.linspace(0, 4, 150)
    u, v = 50 * np.exp(-0.7 * x) * (1 + 0.05 * rng.normal(size=150)), 1e3 * np.exp(-0.7 * x) + 20 * rng.normal(size=150)
    model = "s' = -k*s; s(0) = 1; u ~ a*s; v ~ b*s"
    fit = rf.fit(model, {"t": x, "u": u, "v": v}, "ls", start={"k": 1, "a": 40, "b": 900}, noise={"u": "proportional"})
    assert [(one["kind"], one["scale"]) for one in fit.noise.values()] == [
        ("proportional", pytest.approx(0.05, rel=0.15)),
        ("constant", pytest.approx(20, rel=0.15)),
    ]
    bands = fit.predict({"t": [4.0]}, "prediction")
    assert bands["u"].upper / bands["u"].fitted == pytest.approx(1.1, abs=0.02)


def test_a_proof_holds_the_fits_own_weights():
    data = decay(lambda m: 0.1 * m, n=15)
    local, proved = (rf.fit(DECAY, data, "ls", bounds=(0, 200), noise="proportional", verify=v) for v in (False, True))
    assert proved.proof.status == "proved"
    assert proved.params == pytest.approx(local.params, rel=1e-6)
    assert proved.proof.minimum[1] == pytest.approx(np.sum((proved.residuals / proved.fitted) ** 2), rel=1e-6)
    assert "holds the weights" in proved.summary()


def test_groups_keep_their_noise():
    data = {**series(repeats=4), "g": np.arange(32) % 2}
    fits = pickle.loads(pickle.dumps(rf.fit(HILL, data, "ls", by="g", noise="proportional")))
    alone = rf.fit(HILL, {name: values[::2] for name, values in data.items()}, "ls", noise="proportional")
    first = next(iter(fits.values()))
    assert first.noise["y"] == pytest.approx(alone.noise["y"])
    assert first.predict([1.0], "prediction").upper == pytest.approx(alone.predict([1.0], "prediction").upper)


def test_the_band_of_an_output_with_few_rows_is_as_wide_as_if_it_were_alone(tmp_path):
    t, errors = np.linspace(0, 3, 25), np.random.default_rng(0).normal(0, 0.05, (2, 25))
    y, z = np.exp(-t) * (1 + errors)
    data, system = {"t": t, "y": y, "z": np.where(np.arange(25) % 6, np.nan, z)}, "x' = -x; x(0) = 1; z ~ c*x"
    both, alone = (rf.fit(text, data, "ls", noise="proportional") for text in (system + "; y ~ a*x", system))
    both.save(tmp_path / "fit.json")
    band, expected = (
        rf.load(tmp_path / "fit.json").predict([1.0], "prediction")["z"],
        alone.predict([1.0], "prediction"),
    )
    assert band.upper - band.lower == pytest.approx(expected.upper - expected.lower, rel=0.03)


def test_counts_that_fall_to_zero_get_no_warning_of_a_floor():
    x = np.linspace(0, 10, 30)
    data = {"x": x, "y": np.random.default_rng(0).poisson(200 * np.exp(-0.9 * x))}
    assert not rf.fit("y ~ a*exp(-k*x)", data, noise="poisson").warnings


def test_compare_gives_both_fits_the_same_weights():
    data = decay(lambda m: 0.1 * m, n=30)
    small, large = (rf.fit(model, data, "ls", noise="proportional") for model in (DECAY, DECAY + " + c"))
    fixed = [rf.fit(fit.model, data, "ls", sigma=large.fitted) for fit in (small, large)]
    assert rf.compare(small, large).fits[1].p == pytest.approx(rf.compare(fixed).fits[1].p, rel=1e-4)
    rival = rf.fit("y ~ a/(1 + k*x)", data, "ls", noise="proportional")
    assert rf.compare(small, rival).fits[1].delta_aic == pytest.approx(rf.compare(rival, small).fits[0].delta_aic)
    with pytest.raises(rf.InputError, match="different models of the noise"):
        rf.compare(small, rf.fit(DECAY, data, "ls"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"noise": "proportional"}, r"0 or negative in row 1\. Use noise='combined'"),
        ({"noise": "poison"}, "Did you mean 'poisson'"),
        ({"noise": 0.1}, "use sigma"),
        ({"noise": {"z": "poisson"}}, "no output"),
        ({"noise": "combined", "scale": 1}, "cannot be held"),
        ({"noise": "poisson", "sigma": np.eye(12)}, "either it or noise"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit("y ~ V*x/(K + x)", {"x": X, "y": COUNTS}, "ls", **keywords)


def test_the_flag(monkeypatch, capsys):
    words = ["examples/data/Puromycin_both.csv", "rate ~ Vm[state]*conc/(K + conc)", "--noise", "rate=poisson"]
    monkeypatch.setattr("sys.argv", ["robustfit", "fit", *words, "--method", "ls"])
    with pytest.raises(SystemExit):
        main()
    assert "The noise of rate is poisson: its spread is" in capsys.readouterr().out


@pytest.mark.parametrize(("model", "method"), [(HILL, "mm"), (DECAY, "ls"), ("y ~ x", "ls")])
def test_running_out_of_time_is_not_blamed_on_the_predictions(model, method):
    fit = rf.fit(model, decay(lambda mean: 0.1 * mean, n=40), method, noise="proportional", max_seconds=1e-9)
    assert "The time ran out before the weights of the noise model had settled. Raise max_seconds." in fit.warnings
