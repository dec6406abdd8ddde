"""Parameters by group: `Vm[state]` and `per=`."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import robustfit as rf
from tests.robustfit.samples import METHODS, values, warned

MODEL = "rate ~ Vm[state]*conc/(K + conc)"
CURVES = "y ~ V[g]*x/(K + x)"
# From R's nls.
ESTIMATES, ERRORS, RSS = [208.630070, 166.604097, 0.05797183], [5.803993, 5.807430, 0.00591018], 2240.891439


@pytest.fixture
def puromycin(data_dir):
    return data_dir / "Puromycin_both.csv"


def curves(groups, rows=8, wrong=0, seed=0):
    """Return data with `wrong` rows in every group, the true parameters, and those rows."""
    rng = np.random.default_rng(seed)
    x, g = np.tile(np.geomspace(0.3, 10, rows), groups), np.repeat(np.arange(groups), rows)
    truth = np.append(rng.uniform(50, 200, groups), 1.5)
    moved = np.flatnonzero(rng.permuted(np.tile(np.arange(rows), (groups, 1)), axis=1) < wrong)
    y = truth[g] * x / (1.5 + x) + rng.normal(size=len(x))
    y[moved] += rng.uniform(20, 60, len(moved))
    return {"x": x, "g": g, "y": y}, truth, moved.tolist()


def untraceable(conc, Vm, K):
    return Vm * np.asarray(conc, dtype=float) / (float(K) + conc)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {}),
        ("top = Vm[ `state` ]  # not K[state]\nrate ~ top*conc/(K + conc)", {}),
        ("rate ~ michaelis_menten(conc)", {"per": {"Vm": "state"}}),
        (lambda conc, Vm, K: Vm * conc / (K + conc), {"per": {"Vm": "state"}, "y": "rate"}),
        (untraceable, {"per": {"Vm": "state"}, "y": "rate", "start": [100, 0.1]}),
    ],
)
def test_every_kind_of_model_gives_rs_fit(puromycin, model, options):
    fit = rf.fit(model, puromycin, "ls", **options)
    assert list(fit.params) == ["Vm[treated]", "Vm[untreated]", "K"] and not fit.warnings
    assert_allclose(values(fit.params), ESTIMATES, rtol=1e-6)
    assert_allclose(values(fit.stderr), ERRORS, rtol=1e-4)
    assert fit.to_dict()["per"] == {"Vm": "state"} and "Vm[" in fit.summary().partition("Parameters")[0]


def test_the_fit_is_proved_also_with_one_group_fixed(puromycin):
    bounds = {"Vm": (0, 1000), "K": (0.001, 10)}
    proof = rf.fit(MODEL, puromycin, "ls", bounds=bounds, verify=True).proof
    assert proof.status == "proved" and proof.minimum == pytest.approx((RSS, RSS), rel=2e-6)
    held = rf.fit(MODEL, puromycin, "ls", bounds=bounds, fix={"Vm[untreated]": ESTIMATES[1]}, verify=True).proof
    assert held.status == "proved" and held.minimum == pytest.approx((RSS, RSS), rel=2e-6)
    with pytest.raises(rf.InputError, match=r"give bounds=\{'K': \(.*\), 'Vm': "):
        rf.fit(MODEL, puromycin, "ls", verify=True)


def test_feasible_and_identify_see_the_groups(puromycin):
    model, per, bounds = MODEL.replace("[state]", ""), {"Vm": "state"}, {"Vm": (0, 1000), "K": (0.001, 10)}
    assert rf.feasible(model, puromycin, bounds, error=25, per=per).status == "proved"
    assert rf.feasible(model, puromycin, bounds, error=25).status == "empty"
    found = rf.identify("rate ~ a*Vm*conc/(K + conc)", puromycin, per=per).to_dict()["structural"]
    assert [name for name, verdict in found.items() if verdict == "identifiable"] == ["K"] and "Vm[treated]" in found


def test_unknown_initial_values_go_by_group_as_in_the_closed_form():
    t, g = np.tile(np.linspace(0.5, 10, 8), 3), np.repeat(["a", "b", "c"], 8)
    y = np.repeat([5, 9, 14], 8) * np.exp(-0.3 * t) + np.random.default_rng(0).normal(0, 0.05, 24)
    data, bounds = {"t": t, "g": g, "y": y}, {"k": (0.01, 2), "x(0)": (0, 30)}
    closed = rf.fit("y ~ exp(-k*t)*A[g]", data, "ls")
    fit = rf.fit("x' = -k*x; x(0) = ?; y ~ x", data, "ls", per={"x(0)": "g"}, bounds=bounds, verify=True)
    assert_allclose(values(fit.params), values(closed.params), rtol=1e-6)
    assert_allclose(values(fit.stderr), values(closed.stderr), rtol=1e-5)
    assert fit.proof.status == "proved" and fit.proof.minimum[0] <= closed.objective <= fit.proof.minimum[1] * (
        1 + 1e-9
    )
    assert_allclose(fit.predict({"t": 2, "g": ["c", "a"]}), closed.predict({"t": 2, "g": ["c", "a"]}), rtol=1e-6)


def test_a_value_for_the_name_serves_all_groups_but_those_with_their_own(puromycin):
    fit = rf.fit(MODEL, puromycin, "ls", bounds={"Vm[treated]": (0, 190), "Vm": (170, 300)}, start={"Vm": 180})
    assert values(fit.params)[:2] == [190, 170]
    fit = rf.fit(MODEL, puromycin, "ls", fix={"Vm": 200, "Vm[untreated]": 160})
    assert fit.fixed == {"Vm[treated]": 200, "Vm[untreated]": 160} and fit.stderr["K"] > 0


def test_a_linear_model_by_groups_is_the_fit_with_a_category(puromycin):
    ours, theirs = rf.fit("rate ~ a[state] + b*log(conc)", puromycin), rf.fit("rate ~ state + log(conc)", puromycin)
    assert_allclose(ours.fitted, theirs.fitted, rtol=1e-7)


@pytest.mark.parametrize(("method", "groups"), [*((method, 41) for method in METHODS), ("mm", 3), ("lts", 12)])
def test_every_method_finds_the_groups_without_a_start(method, groups):
    data, truth, moved = curves(groups, 10, wrong=int(method not in ("ls", "minimax")))
    fit = rf.fit(CURVES, data, method)
    assert fit.converged and set(moved) <= set(fit.clear_outliers)
    assert_allclose(values(fit.params), truth, rtol=0.08)
    assert np.all(np.abs(values(fit.params) - truth) < 6 * np.array(values(fit.stderr)))
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["params"] == fit.params


def test_three_wrong_rows_in_every_group_of_ten_are_found():
    data, truth, moved = curves(60, 10, wrong=3)
    fit = rf.fit(CURVES, data)
    assert set(moved) <= set(fit.clear_outliers) and len(fit.clear_outliers) < len(moved) + 6
    assert_allclose(values(fit.params), truth, rtol=0.04)


def test_parameters_by_two_columns_and_bounds_agree_with_scipy():
    rng = np.random.default_rng(0)
    x, a, b = (part.ravel() for part in np.meshgrid([0.3, 1, 3, 10], np.arange(40), np.arange(5)))
    truth = np.append(rng.uniform(50, 200, 40), rng.uniform(0.5, 4, 5))
    y = truth[a] * x / (truth[40 + b] + x) + rng.normal(size=len(x))
    fit = rf.fit("y ~ V[a]*x/(K[b] + x)", {"x": x, "a": a, "b": b, "y": y}, "ls", bounds={"V": (0, 190)})
    upper = np.repeat([190, np.inf], [40, 5])
    peer = least_squares(
        lambda p: p[a] * x / (p[40 + b] + x) - y, np.minimum(truth, upper), bounds=(0, upper), ftol=1e-14
    )
    covariance = np.linalg.inv(peer.jac.T @ peer.jac) * 2 * peer.cost / (len(x) - 45)
    assert_allclose(values(fit.params), peer.x, rtol=1e-6)
    assert_allclose(fit.cov, covariance, rtol=1e-4)
    assert warned(fit, "upper bound")


@pytest.mark.parametrize("method", ["ls", "mm"])
def test_inference_in_blocks_agrees_with_that_on_the_whole_matrix(method, monkeypatch):
    data, new = curves(45, wrong=method != "ls")[0], {"x": [1, 5, 2], "g": [7, 44, None]}
    blocks = rf.fit(CURVES, data, method)
    found = blocks.stderr, blocks.diagnostics, blocks.predict(new, "prediction")
    monkeypatch.setattr("robustfit.models.grouped.MOST_DENSE", 100)
    whole = rf.fit(CURVES, data, method)
    assert_allclose(values(blocks.params), values(whole.params), rtol=1e-6)
    assert_allclose(values(found[0]), values(whole.stderr), rtol=0.06)
    assert_allclose(found[1].leverage, whole.diagnostics.leverage, rtol=1e-5)
    assert_allclose(found[1].p_value, whole.diagnostics.p_value, rtol=1e-2)
    assert_allclose(found[2], whole.predict(new, "prediction"), rtol=1e-3)
    assert np.isnan(found[2].fitted[2])


def test_a_thousand_small_groups_need_no_square_matrix_and_keep_the_rates():
    data, truth, _ = curves(1000, 4)
    tracemalloc.start()
    fit = rf.fit(CURVES, data)
    text, document, peak = fit.summary(), fit.to_dict(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * fit.n * len(truth) and len(text.splitlines()) < 60 and len(document["params"]) == 1001
    low, high = np.transpose(values(fit.conf_int()))
    assert 0.93 < np.mean((low < truth) & (truth < high)) < 0.975
    assert fit.flagged.mean() < 0.02 and not fit.clear_outliers
    assert pickle.loads(pickle.dumps(fit)).stderr == fit.stderr


def test_many_small_groups_do_not_shrink_the_scale_of_a_median():
    assert 0.9 < rf.fit(CURVES, curves(300, 4)[0], "huber").scale < 1.15


def test_groups_get_the_same_twin_and_a_shared_parameter_picks_the_right_one():
    rng = np.random.default_rng(0)
    t, g = np.tile([0.25, 0.5, 1, 2, 3, 5, 7, 9, 12, 24], 25), np.repeat(np.arange(25), 10)
    ka, ke = rng.uniform(1, 3, 25), rng.uniform(0.06, 0.12, 25)
    y = 10 * (ka / (ka - ke))[g] * (np.exp(-ke[g] * t) - np.exp(-ka[g] * t)) + rng.normal(0, 0.05, 250)
    model = "y ~ A*ka/(ka - ke)*(exp(-ke*t) - exp(-ka*t))"
    fit = rf.fit(model, {"t": t, "g": g, "y": y}, "ls", per={"ka": "g", "ke": "g"})
    assert_allclose(values(fit.params), [10, *ka, *ke], rtol=0.08)
    fit = rf.fit(model, {"t": t, "g": g, "y": y}, "ls", per=dict.fromkeys(["A", "ka", "ke"], "g"))
    assert len({fit.params[f"ka[{i}]"] > fit.params[f"ke[{i}]"] for i in range(25)}) == 1


def test_by_and_a_grouping_column_that_is_also_a_predictor():
    data, truth, _ = curves(6)
    fits = rf.fit(CURVES, {**data, "plate": data["g"] // 3}, "ls", by="plate", start={"V[4]": 100})
    assert list(fits[1].params) == ["V[3]", "V[4]", "V[5]", "K"]
    assert_allclose(values(fits[1].params), truth[3:], rtol=0.03)
    fit = rf.fit("y ~ V[g]*g*x/(K + x)", {**data, "g": data["g"] + 1}, "ls")
    assert fit.predict({"x": 1.5, "g": 6})[0] == pytest.approx(truth[5] / 2, rel=0.03)
    with pytest.raises(rf.InputError, match="no group 9 in 'g'"):
        fit.predict({"x": 1, "g": 9})


def test_small_empty_and_torn_groups_are_named():
    data = curves(5)[0]
    labels = np.array(list("abcde"), dtype=object)[data["g"]]
    labels[0], labels[8], labels[16] = "lone", None, "blank"
    data = {**data, "g": labels, "y": np.where(labels == "blank", np.nan, data["y"])}
    fit = rf.fit(CURVES, data, "ls")
    assert warned(fit, "'lone' of 'g'", "only as many rows") and warned(fit, "'blank' of 'g'", "no usable row")
    assert fit.dropped == (8, 16)
    with pytest.raises(rf.InputError, match="group 'lone' of 'g' has too few rows: each group needs at least 2"):
        rf.fit("y ~ V[g]*x/(K[g] + x)", data)
    data = curves(8)[0]
    data["g"][6:8], data["y"][7] = 99, data["y"][7] + 60
    fit = rf.fit(CURVES, data)
    assert warned(fit, "rows 7 and 8 alone decide V[99]") and not fit.clear_outliers and fit.stderr["V[99]"] > 25


def test_a_deadline_gives_the_best_point_so_far():
    fit = rf.fit(CURVES, curves(300)[0], max_seconds=0.001)
    assert fit.status == "not_converged" and len(fit.params) == 301 and warned(fit, "ran out of time")


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("rate ~ Vm[stat]*conc/(K + conc)", {}, r"index of 'Vm\[stat\]' is no column.*Did you mean 'state'"),
        ("rate ~ Vm[]*conc/(K + conc)", {}, "empty index"),
        ("rate ~ Vm[state]*conc/(Vm + conc)", {}, r"both 'Vm\[state\]' and 'Vm'"),
        ("rate ~ Vm[state]*conc/(Vm[conc] + conc)", {}, "indexed by both"),
        ("rate ~ Vm*conc[state]/(K + conc[state])", {}, "a column of the data, not a parameter"),
        (MODEL, {"per": {"Km": "state"}}, "no parameter of the model. Did you mean 'K'"),
        (MODEL, {"per": {"Vm": "conc"}}, "Leave out one of the two"),
        (MODEL, {"per": "state"}, "per must map parameters to columns"),
        (MODEL, {"start": {"Vm[treatd]": 1}}, r"Did you mean 'Vm\[treated\]'"),
    ],
)
def test_bad_groups_are_named(puromycin, model, options, words):
    with pytest.raises(rf.InputError, match=words):
        rf.fit(model, puromycin, **options)


def test_the_plot_overlays_the_groups(puromycin):
    figure = pytest.importorskip("matplotlib.figure")
    from robustfit.report.fit_plots import data_panels

    (panel,), ax = data_panels(rf.fit(MODEL, puromycin, "ls")), figure.Figure().subplots()
    panel.draw(ax)
    assert ax.get_legend_handles_labels()[1] == ["state = treated", "state = untreated"]


def test_a_derived_quantity_may_have_the_index_or_not(puromycin):
    expected = rf.fit("s = Vm/K; rate ~ Vm*conc/(K + conc)", puromycin, "ls", per={"Vm": "state"}).derived
    assert [*expected] == ["s[treated]", "s[untreated]"]
    assert rf.fit(f"s = Vm/K; {MODEL}", puromycin, "ls").derived == expected
    assert rf.fit(MODEL, puromycin, "ls", derive="s = Vm[state]/K").derived == expected
    with pytest.raises(rf.InputError, match=r"both 'Vm\[state\]' and 'Vm'"):
        rf.fit(f"s = Vm/K; {MODEL} + s", puromycin, "ls")
