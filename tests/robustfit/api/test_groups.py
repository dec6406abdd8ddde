import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import robustfit as rf

DECAY = "y ~ a*exp(-k*t) + c"


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def decays(groups, seed=0, noise=0.03):
    """Groups of uneven lengths, with their rows shuffled together."""
    rng = np.random.default_rng(seed)
    parts = []
    for group in range(groups):
        t = np.linspace(0, 10, rng.integers(12, 40))
        y = decay(t, *rng.uniform([2, 0.2, 0], [8, 1.2, 2])) + noise * rng.normal(size=len(t))
        parts.append(pd.DataFrame({"g": group, "t": t, "y": y, "s": rng.uniform(0.5, 2, len(t))}))
    return pd.concat(parts).sample(frac=1, random_state=seed).reset_index(drop=True)


@pytest.mark.parametrize("options", [{}, {"start": {"a": 3, "k": 0.5, "c": 0}}, {"sigma": "s"}])
def test_batches_agree_with_curve_fit(options):
    frame = decays(60)
    fits = rf.fit(DECAY, frame, method="ls", by="g", **options)
    assert list(fits) == list(range(60))
    assert fits.complete
    for label, part in frame.groupby("g"):
        sigma = part.s if "sigma" in options else None
        params, cov = curve_fit(decay, part.t, part.y, (3, 0.5, 0), sigma, xtol=1e-12, ftol=1e-12)
        assert list(fits[label].params.values()) == pytest.approx(params, abs=1e-5)
        assert list(fits[label].stderr.values()) == pytest.approx(np.sqrt(np.diag(cov)), rel=1e-4)


@pytest.mark.parametrize(("model", "options"), [(DECAY, {"fix": {"c": 1}}), ("y ~ t + t^2", {}), (decay, {"y": "y"})])
def test_a_batched_fit_reports_what_a_single_one_does(model, options):
    frame = decays(40)
    frame.loc[frame.index[frame.g == 3][0], "y"] = np.nan
    grouped = rf.fit(model, frame, method="ls", by="g", **options)[3]
    part = frame[frame.g == 3]
    single = rf.fit(model, part, method="ls", **options)
    assert dict(grouped.params) == pytest.approx(dict(single.params), rel=1e-6)
    assert dict(grouped.stderr) == pytest.approx(dict(single.stderr), rel=1e-6)
    assert (grouped.n, grouped.status) == (single.n, single.status)
    assert (grouped.objective, grouped.scale) == pytest.approx((single.objective, single.scale))
    assert grouped.statistics["r2"] == pytest.approx(single.statistics["r2"])
    assert grouped.predict({"t": [1.5]}) == pytest.approx(single.predict({"t": [1.5]}))
    assert list(grouped.dropped) == [part.index[0]]
    assert f"row {part.index[0] + 1}" in grouped.warnings[0]


def test_groups_unlike_the_others_find_their_own_start():
    rng, x = np.random.default_rng(1), np.linspace(0, 100, 60)
    centres = rng.uniform(10, 90, 30)
    y = 5 * np.exp(-(((x - centres[:, None]) / 4) ** 2)) + 0.05 * rng.normal(size=(30, 60))
    data = {"g": np.repeat(np.arange(30), 60), "x": np.tile(x, 30), "y": y.ravel()}
    fits = rf.fit("y ~ h*exp(-((x - m)/w)^2)", data, method="ls", by="g")
    assert fits.to_frame()["m"].to_numpy() == pytest.approx(centres, abs=0.2)


def test_exact_groups_say_so():
    fits = rf.fit(DECAY, decays(30, noise=0), method="ls", by="g")
    assert {str(fit.status) for fit in fits.values()} == {"exact_fit"}
    assert not any(fit.outliers for fit in fits.values())


def test_outliers_are_numbered_as_in_the_whole_table():
    frame = decays(3)
    frame["g"] = frame.g.map({0: "left", 1: "middle", 2: "right"})
    row = int(frame.index[frame.g == "right"][4])
    frame.loc[row, "y"] += 5
    fits = rf.fit(DECAY, frame, by="g", cutoff=6)
    assert fits["right"].outliers == [row]
    assert fits.to_dict()["groups"]["right"]["outliers"] == [row + 1]
    assert fits.to_dict()["groups"]["right"]["dropped"] == []


@pytest.mark.parametrize("groups", [5, 60])
def test_failing_groups_stop_no_other(groups):
    frame = decays(groups)
    infinite, no_sigma = (int(frame.index[frame.g == label][0]) for label in (1, 2))
    frame.loc[infinite, "y"], frame.loc[no_sigma, "s"] = np.inf, 0
    frame = pd.concat([frame, pd.DataFrame({"g": [99, 99, None], "t": [1, 2, 3], "y": 1.0, "s": 1.0})])
    fits = rf.fit(DECAY, frame, method="ls", by="g", sigma="s")
    assert set(fits) == set(range(groups)) - {1, 2}
    assert f"Row {infinite + 1}," in fits.failures[1]
    assert f"row {no_sigma + 1}." in fits.failures[2]
    assert "Too few rows" in fits.failures[99]
    assert not fits.complete
    assert f"row {len(frame)}" in fits.warnings[0]
    assert list(fits.to_frame().status[[0, 99]]) == ["converged", "failed"]
    assert set(json.loads(json.dumps(fits.to_dict(), allow_nan=False))["failures"]) == {"1", "2", "99"}
    with pytest.raises(KeyError, match="Too few rows"):
        fits[99]


def test_each_group_can_be_proved():
    fits = rf.fit("y ~ a*exp(-k*t) + 1", decays(2), method="ls", by="g", bounds=(0.01, 10), verify=True)
    assert list(fits.to_frame()["proof"]) == ["proved", "proved"]
    for fit in fits.values():
        assert fit.proof.minimum[0] <= fit.objective * (1 + 1e-12) <= fit.proof.minimum[1] * (1 + 1e-6)


def test_a_function_sees_only_its_own_group():
    data = {"g": ["a"] * 4 + ["b"] * 4, "x": [1, 2, 3, 4, 10, 20, 30, 40], "y": [1, 2, 3, 4, 2, 4, 6, 8]}
    fits = rf.fit(lambda x, top: top * x / float(x.max()), data, method="ls", by="g", y="y")
    assert [fit.params["top"] for fit in fits.values()] == pytest.approx([4, 8])


def test_a_dot_leaves_out_the_grouping_column():
    assert list(rf.fit("y ~ .", decays(2), method="ls", by="g")[1].params) == ["Intercept", "t", "s"]


def test_labels_keep_their_spelling():
    data = {"id": ["007"] * 3 + ["7"] * 3, "x": [1, 2, 3] * 2, "y": [1, 2, 3.1, 2, 4, 6.1]}
    fits = rf.fit("y ~ n*x", data, method="ls", by="id")
    assert set(fits) == {"007", "7"}
    assert fits[7].params["n"] == pytest.approx(28.3 / 14)
    assert list(fits.to_frame()["n_"]) == [3, 3]
    assert pickle.loads(pickle.dumps(fits))["7"].params == fits[7].params


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "group"}, "no column 'group'"),
        ({"by": ["g", "t"]}, "one column"),
        ({"by": "g", "fix": {"q": 1}}, "^fix names 'q'"),
        ({"by": "s"}, "No group of 's' could be fitted"),
        ({"by": "g", "checkpoint": "file"}, "checkpoint"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(DECAY, decays(3), method="ls", **options)


def test_groups_spread_over_dask():
    distributed = pytest.importorskip("distributed")
    frame = decays(6)
    frame.loc[frame.index[frame.g == 4][0], "y"] = np.inf
    local = rf.fit(DECAY, frame, method="ls", by="g")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
    ):
        spread = rf.fit(DECAY, frame, method="ls", by="g", scheduler=client)
    assert len(stream.data) > 2
    # BLAS may round differently in another process.
    assert spread.failures == local.failures and list(spread) == list(local)
    for group, fit in local.items():
        assert spread[group].params == pytest.approx(fit.params, rel=1e-9) and spread[group].outliers == fit.outliers


def test_ctrl_c_ends_the_proofs_of_all_groups(ctrl_c):
    x = np.arange(36.0)
    data = {"x": x, "y": x + np.sin(x * x), "g": list("abc") * 12}
    fits = rf.fit("y ~ x", data, "lts", by="g", verify=True, bounds=(-99, 99), progress=ctrl_c)
    assert fits["a"].proof.status == "incomplete"
    assert list(fits.failures) == ["b", "c"]
    assert "interrupted" in fits.failures["b"]
    assert rf.fit("y ~ x", data, "lts", by="g", verify=True).complete
