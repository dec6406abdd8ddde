"""A loaded fit gives the numbers of the fit that was saved, and a file that is not right is refused."""

import copy
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import robustfit as rf
from robustfit.api.saving.file import checksum

EXAMPLES, SAMPLES = Path(__file__).parents[3] / "examples", Path(__file__).with_name("saved")
RNG = np.random.default_rng(0)
X, G = np.tile(np.linspace(0.5, 8, 12), 2), np.repeat(["a", "b"], 12)
E = RNG.standard_normal(24)
CURVED = {"x": X, "g": G, "z": RNG.uniform(1, 2, 24), "y": 10 * X / (2 + X) * (1 + 0.03 * E + 0.1 * (G == "b"))}
DECAY = {"t": X, "g": G, "y": 10 * np.exp(-X / 3) + 0.05 * E, "w": 10 - 10 * np.exp(-X / 3) + 0.5 * E[::-1]}
DRIVEN = {"t": X - 0.5, "g": G, "u": 1 + np.sin(X) * (G == "a"), "wt": 1 + (G == "a"), "y": X / (1 + X) + 0.02 * E}
MANY = {"x": np.tile(X[:12:2], 150), "g": np.arange(150).repeat(6)}
MANY["y"] = (5 + MANY["g"] / 50) * MANY["x"] / (2 + MANY["x"]) + 0.05 * RNG.standard_normal(900)
DATES = {"day": pd.date_range("2024-03-01", periods=24).astype(str), "y": np.arange(24) + E}
DOSED = pd.read_csv(EXAMPLES / "data" / "oral_doses_simulated.csv", comment="#", na_values=".")
SATURATION = "y ~ a*x/(b + x)"

CASES = {
    "categories": ("y ~ log(x)*g", CURVED, {}),
    "far-off polynomial": ("y ~ x + x^2 + x^3", {**CURVED, "x": X + 1.7e9}, {"method": "ls"}),
    "dates": ("y ~ day", DATES, {}),
    "transformed": ("log(y/z) ~ a + b*log(x)", CURVED, {"method": "lts"}),
    "shorthands": ("slope = a/b; " + SATURATION, CURVED, {"derive": {"twice": "2*slope"}}),
    "catalogue": ("y ~ hill(x)", CURVED, {"fix": {"left": 0}}),
    "function": (lambda x, a, b: a * np.tanh(x / b), CURVED, {"y": "y"}),
    "per": ("slope = a/b; " + SATURATION, CURVED, {"per": {"a": "g"}, "fix": {"a[a]": 10}}),
    "many groups": ("y ~ a[g]*x/(b[g] + x) + c", MANY, {"method": "huber", "fix": {"b[3]": 2}}),
    "proportional": (SATURATION, CURVED, {"noise": "proportional"}),
    "power": (SATURATION, CURVED, {"noise": "power", "method": "ls"}),
    "sigma": (SATURATION, CURVED, {"sigma": "z", "absolute_sigma": True, "method": "ls"}),
    "equation": (SATURATION, CURVED, {"constraints": "a = 5*b", "method": "ls"}),
    "inseparable": ("y ~ a*c*x/(b + x)", CURVED, {"method": "ls"}),
    "proved": (SATURATION, CURVED, {"method": "ls", "verify": True, "bounds": (0.1, 30)}),
    "outputs": ("A' = -k*A; B' = k*A; A(0) = ?; B(0) = 0; y ~ A; w ~ B", DECAY, {}),
    "ode function": (rf.ODE(lambda t, x, k: -k * x, ["c"], {"y": "x"}), DECAY, {"method": "ls", "fix": {"c": 10}}),
    "inputs": ("x' = a*u(t)/wt - k*x; x(0) = 0; y ~ x", DRIVEN, {"method": "ls", "experiment": "g", "per": {"a": "g"}}),
    "doses": (EXAMPLES / "oral_doses.ode", DOSED, {}),
}
CASES["doses"][2].update(method="ls", experiment="ID")


def reloaded(fit, folder):
    fit.save(folder / "fit.json")
    return rf.load(folder / "fit.json")


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_fit_gives_the_same_numbers(name, tmp_path):
    model, data, options = CASES[name]
    fit = rf.fit(model, data, **options)
    loaded, rows = reloaded(fit, tmp_path), pd.DataFrame(data)
    some = rows.iloc[np.unique(fit.rows)[3:20:4]]
    for new in (rows, some.drop(columns=["AMT", "u", "wt"], errors="ignore")):
        for interval in (None, "confidence", "prediction"):
            ours, theirs = (one.predict(new, interval, 0.9) for one in (loaded, fit))
            ours, theirs = ([*one.values()] if isinstance(one, dict) else one for one in (ours, theirs))
            assert_allclose(ours, theirs, rtol=1e-13)
            assert np.isfinite(ours).any()
    predictor = next(one for one in ("x", "t", "day", "TIME") if one in rows)
    found = fit.invert(some, predictor=predictor)
    pd.testing.assert_frame_equal(loaded.invert(some, predictor=predictor), found, rtol=1e-9)
    assert found.value.notna().any()
    for attribute in ("params", "stderr", "fixed", "noise", "derived", "warnings", "model", "n", "predictors"):
        assert_equal(getattr(loaded, attribute), getattr(fit, attribute))
    first, *_, last = [*fit.params, *fit.params]
    for expression in (f"2*`{first}` + `{last}`^2", *(["twice + slope"] if name == "shorthands" else [])):
        ours, theirs = loaded.derive(expression, 0.8), fit.derive(expression, 0.8)
        assert_allclose([ours["stderr"], *ours["interval"]], [theirs["stderr"], *theirs["interval"]], rtol=1e-13)
    assert_allclose([*loaded.conf_int().values()], [*fit.conf_int().values()], rtol=1e-13)
    assert_allclose(loaded.cov, fit.cov, rtol=1e-10, atol=1e-15 * np.nanmax(fit.cov))
    columns = ["kind", "value", "stderr", "lower", "upper"]
    pd.testing.assert_frame_equal(loaded.to_frame(), fit.to_frame()[columns])
    assert last in loaded.summary() or name == "many groups"
    assert reloaded(pickle.loads(pickle.dumps(loaded)), tmp_path).to_dict() == loaded.to_dict()
    if name == "many groups":
        assert fit.to_dict()["cov"] is None and (tmp_path / "fit.json").stat().st_size < 400 * len(fit.params)


def test_the_file_holds_no_rows_and_the_results_json_the_covariance(tmp_path):
    x = np.linspace(0, 1, 5000)
    fit = rf.fit("y ~ x", {"x": x, "y": np.sin(x)}, "ls", sigma=1 + x)
    loaded = reloaded(fit, tmp_path)
    assert (tmp_path / "fit.json").stat().st_size < 3000
    assert_array_equal(fit.to_dict()["cov"], fit.cov)
    for call, words in (
        (loaded.predict, "holds no data"),
        (lambda: loaded.predict([0.5], "prediction"), "as sigma"),
        (lambda: loaded.derive("x", method="profile"), "A profile refits"),
        (lambda: loaded.derive("z"), "Unknown name 'z'"),
    ):
        with pytest.raises(rf.InputError, match=words):
            call()


def test_groups_are_saved_together(tmp_path):
    data = {name: np.append(values, "c" if name == "g" else 1.0) for name, values in CURVED.items()}
    fits = rf.fit(SATURATION, data, "ls", by="g")
    loaded = reloaded(fits, tmp_path)
    assert list(loaded) == ["a", "b"] and loaded.failures == fits.failures and "Not fitted" in loaded.summary()
    assert_array_equal(loaded.to_frame(), fits.to_frame().loc[["a", "b"], ["a", "a_stderr", "b", "b_stderr"]])
    loaded.report(tmp_path / "fits.html")
    assert "Saved fits" in (tmp_path / "fits.html").read_text(encoding="utf-8") and "<table" in loaded._repr_html_()
    assert loaded["b"].params == fits["b"].params == reloaded(fits["b"], tmp_path).params
    assert_allclose(loaded.predict(data, "prediction"), fits.predict(data, "prediction"), rtol=1e-13)
    pd.testing.assert_frame_equal(loaded.invert(data), fits.invert(data))


def test_a_function_is_saved_as_its_formula_or_refused_with_the_reason(tmp_path):
    x = np.array([X, CURVED["z"]])
    loaded = reloaded(rf.fit(lambda x, a, b: a * x[0] + b * x[1], x=x, y=CURVED["y"], method="ls"), tmp_path)
    assert loaded.to_dict()["formula"] == "y ~ a*`x1` + b*`x2`"
    assert_allclose(loaded.predict(x), np.array([*loaded.params.values()]) @ x)
    before = (tmp_path / "fit.json").read_bytes()
    untraced = rf.ODE(lambda t, x, k: -math.fabs(k) * x, [10], {"y": "x"})
    for fit in (
        rf.fit(lambda x, a, b: a * math.log(x) + b, CURVED, "ls", y="y", fix={"b": 1}),
        rf.fit(untraced, DECAY, "ls", start={"k": 0.3}),
    ):
        with pytest.raises(rf.InputError, match=r"cannot be saved.*converts a value to a float"):
            fit.save(tmp_path / "fit.json")
    assert (tmp_path / "fit.json").read_bytes() == before and len([*tmp_path.iterdir()]) == 1
    with pytest.raises(rf.InputError, match="Cannot write"):
        loaded.save(tmp_path / "missing" / "fit.json")


def test_the_samples_of_format_1_still_load():
    fit = rf.load(SAMPLES / "format_1_formula.json")
    assert fit.invert(150).value[0] == pytest.approx(0.153440, abs=5e-7)
    assert [fit.derive("Vm/K")[key] for key in ("value", "stderr")] == pytest.approx([3316.898, 352.443], abs=1e-3)
    for name, expected in json.loads((SAMPLES / "bands.json").read_text()).items():
        assert_allclose(rf.load(SAMPLES / name).predict(expected["new"], "prediction"), expected["band"], rtol=1e-7)


def test_a_file_may_be_laid_out_anew(tmp_path):
    document = json.loads((SAMPLES / "format_1_formula.json").read_text())
    (tmp_path / "fit.json").write_text(json.dumps(document, indent=4, sort_keys=True).replace("10.0,", "10,"))
    assert list(rf.load(tmp_path / "fit.json").params) == ["Vm", "K"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[: len(text) // 2], "damaged: it is cut short"),
        (lambda text: text.replace("212.68", "213.68"), "damaged: its content has changed"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2, which is newer"),
        (lambda text: text.replace('"format": 1', '"format": "1"'), "names no format"),
        (lambda text: "", "not a saved fit"),
        (lambda text: "[" * 100_000, "not a saved fit"),
        (lambda text: pickle.dumps(text).decode("latin-1")[:10], "not a saved fit"),
        (lambda text: '{"format": 1, "method": "ls"}', "JSON of a result"),
    ],
)
def test_a_wrong_file_is_refused(spoil, words, tmp_path):
    (tmp_path / "fit.json").write_text(spoil((SAMPLES / "format_1_formula.json").read_text()), encoding="latin-1")
    with pytest.raises(rf.InputError, match=words):
        rf.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (("steps", 3), ["system", "echo"]),
        (("steps", 3), ["mul", 1, 5]),
        (("steps", 3), ["mul", 1]),
        (("steps", 1), ["constant", "1e999999999"]),
        (("steps", 1), ["name", "unknown"]),
        (("curve", "point"), [1.0]),
        (("curve", "errors", "root"), [[1.0]]),
        (("curve", "extent", "predictors"), {}),
        (("curve",), None),
        (("params",), {}),
    ],
)
def test_parts_that_do_not_fit_together_are_refused_despite_their_checksum(keys, value, tmp_path):
    document = part = copy.deepcopy(json.loads((SAMPLES / "format_1_formula.json").read_text()))
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    del document["checksum"]
    (tmp_path / "fit.json").write_text(json.dumps(document | {"checksum": checksum(document)}))
    with pytest.raises(rf.InputError, match=r"is damaged: (its parts|it lacks)"):
        rf.load(tmp_path / "fit.json")
