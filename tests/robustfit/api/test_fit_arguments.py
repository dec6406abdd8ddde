import json
import pickle

import numpy as np
import pytest

import robustfit as rf
from tests.robustfit.samples import DECAY, DECAY_MODEL, METHODS, NOISE, X, changed, values, warned, xy

Y = DECAY + NOISE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "hubber"}, "Unknown method 'hubber'. Did you mean 'huber'"),
        ({"method": "lm"}, "is a solver"),
        ({"method": Y}, "third argument is the method"),
        ({"solver": "simplx"}, "Unknown solver 'simplx'. Did you mean 'simplex'"),
        ({"cutof": 3}, "Unknown option 'cutof'. Did you mean 'cutoff'"),
        ({"p0": [1, 1]}, "Did you mean 'start'"),
        ({"h": 8}, "'mm' has no option h, which belongs to lms and lts"),
        ({"method": "lts", "h": 2}, "from 3 to 12"),
        ({"method": "lts", "h": 13}, "from 3 to 12"),
        ({"method": "lts", "h": 0.75}, "whole number"),
        ({"fraction": 1}, "between 0 and 1"),
        ({"fdr": 0}, "between 0 and 1"),
        ({"efficiency": 95}, "between 0 and 1"),
        ({"kappa": -1}, "above 0"),
        ({"scale": np.nan}, "finite number"),
        ({"cutoff": "high"}, "finite number"),
        ({"kappa": 3, "fraction": 0.1}, "only one"),
        ({"cutoff": 3, "fdr": 0.1}, "only one"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"absolute_sigma": "no"}, "True or False"),
        ({"start": {"K": 1}}, "no parameter of the model. Did you mean 'k'"),
        ({"start": {"x": 1}}, "a column of the data"),
        ({"start": {"a": np.inf}}, "finite number"),
        ({"start": [1, 2, 3]}, "has 3 values"),
        ({"start": {"a": 11}, "bounds": (0, 10)}, "start of 'a', 11, lies outside its bounds"),
        ({"fix": {"a": 11}, "bounds": {"a": (0, 10)}}, "fixed value of 'a'"),
        ({"fix": {"a": 1, "k": 1}}, "nothing to fit"),
        ({"bounds": {"a": (2, 1)}}, "reversed"),
        ({"bounds": {"a": 2}}, "must be a pair"),
        ({"bounds": {"a": (np.nan, 1)}}, "must be a number"),
        ({"bounds": [(0, 10), (1, 20)]}, "must be a mapping"),
        ({"weights": changed(X, {3: -1})}, "negative in row 4"),
        ({"weights": changed(X, {3: np.inf})}, "infinite in row 4"),
        ({"weights": 0 * X}, "All the weights are zero"),
        ({"weights": 1.0 * (X < 2)}, "Too few rows.*after 10"),
        ({"sigma": X}, "zero or negative in row 1"),
        ({"sigma": X[1:]}, "11 values, but the data have 12 rows"),
        ({"sigma": "s"}, "no column 's'"),
        ({"sigma": np.eye(12)}, "needs method='ls'"),
        ({"sigma": np.ones((12, 12)), "method": "ls"}, "positive definite"),
        ({"sigma": np.tri(12), "method": "ls"}, "symmetric"),
        ({"data": None}, "no data"),
        ({"data": xy(Y[:2], X[:2])}, "Too few rows: 2 parameters need at least 3"),
        ({"data": xy(X * np.nan)}, "'y'"),
        ({"x": "x"}, "names its own columns"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(arguments, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(**{"model": DECAY_MODEL, "data": xy(Y), **arguments})


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_parameter_is_a_constant_of_the_formula(method):
    fixed = rf.fit("y ~ c + a*exp(-k*x)", xy(Y + 1), method, fix={"c": 1}, start={"a": 4, "k": 0.2})
    written = rf.fit("y ~ 1 + a*exp(-k*x)", xy(Y + 1), method, start={"a": 4, "k": 0.2})
    assert fixed.params == pytest.approx({"c": 1, **written.params})
    assert fixed.cov == pytest.approx(np.pad(written.cov, (1, 0)))


def test_equal_bounds_fix_a_parameter():
    assert rf.fit("y ~ x", xy(Y), "ls", bounds={"x": (0, 0)}).params == pytest.approx({"Intercept": Y.mean(), "x": 0})


def test_a_weight_counts_like_repeated_rows_and_like_sigma():
    counts = np.arange(12) % 3 + 1
    repeated = rf.fit(DECAY_MODEL, xy(np.repeat(Y, counts), np.repeat(X, counts)), "ls")
    for weighting in ({"weights": "w"}, {"sigma": counts**-0.5}, {"weights": counts**2, "sigma": counts**0.5}):
        fit = rf.fit(DECAY_MODEL, xy(Y) | {"w": counts}, "ls", **weighting)
        assert [*values(fit.params), fit.objective] == pytest.approx([*values(repeated.params), repeated.objective])
        assert fit.residuals == pytest.approx(Y - fit.fitted)


def test_rows_keep_their_numbers_when_others_are_dropped():
    data = xy(changed(2 * X + NOISE, {1: np.nan, 9: 90})) | {"w": changed(X * 0 + 1, {3: 0, 4: np.nan})}
    fit = rf.fit("y ~ x", data, weights="w")
    document = fit.to_dict()
    assert (fit.n, fit.outliers, fit.dropped) == (9, [9], (1, 3, 4))
    assert (document["outliers"], document["dropped"], document["outlier_details"][0]["row"]) == ([10], [2, 4, 5], 10)
    assert warned(fit, "missing values: rows 2 and 5") and warned(fit, "weight of zero: row 4")


@pytest.mark.parametrize("method", METHODS)
def test_the_document_is_strict_json_with_the_promised_keys(method, data_dir):
    document = json.loads(
        json.dumps(rf.fit("stack.loss ~ .", data_dir / "stackloss.csv", method).to_dict(), allow_nan=False)
    )
    promised = "format warnings method status n params stderr objective scale outliers dropped statistics proof"
    assert set(promised.split()) <= set(document)
    assert ("reweighted" in document) == (method in ("lms", "lts"))
    assert all(error > 0 for error in document["stderr"].values())


def test_a_result_is_immutable_and_independent_of_its_input():
    y, sigma = Y.copy(), np.ones(12)
    fit = rf.fit(DECAY_MODEL, xy(y), "ls", sigma=sigma)
    y[:], sigma[:] = 0, 9
    assert fit.to_dict() == rf.fit(DECAY_MODEL, xy(Y), "ls", sigma=1).to_dict()
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()
    with pytest.raises(TypeError):
        fit.params["a"] = 0
    with pytest.raises(AttributeError):
        fit.params = {}
    for array in (fit.residuals, fit.fitted, fit.weights, fit.cov, fit.response, fit.rows):
        assert not array.flags.writeable
