import json
import math
import pickle

import networkx as nx
import numpy as np
import pytest

import robustfit as rf
from tests.robustfit.identifiability.published import MODELS


def test_json_has_the_promised_keys(data_dir):
    bare = rf.identify("y ~ a*b*x").to_dict()
    assert (bare["format"], bare["twins"], bare["practical"], bare["combinations"]) == (1, None, None, ["a*b"])
    assert bare["structural"] == {"a": "unidentifiable", "b": "unidentifiable"}

    result = rf.identify("y ~ a*t/(b + t)", data_dir / "enzyme.csv", bounds=(0.01, 10))
    full = json.loads(json.dumps(pickle.loads(pickle.dumps(result)).to_dict(), allow_nan=False))
    assert {"status", "minimum", "minimizers", "search_box", "boxes", "seconds"} <= set(full["twins"])
    assert full["twins"]["at"] == pytest.approx({"a": 0.3618369, "b": 0.5562665})
    assert full["twins"]["minimizers"][0]["unique"]


@pytest.mark.parametrize(
    ("model", "options", "inputs", "unknowns"),
    [
        ("rate ~ Vm*conc/(K + conc)", {}, ("conc",), ["Vm", "K"]),
        ("y ~ a*exp(-k*(t - t0))", {}, ("t",), ["a", "k", "t0"]),
        ("y ~ a*q^b", {"inputs": "q"}, ("q",), ["a", "b"]),
        ("y ~ a*q^b", {"at": {"a": 1, "b": 2}}, ("q",), ["a", "b"]),
        ("y ~ michaelis_menten(q)", {}, ("q",), ["Vm", "K"]),
        (lambda q, a, b: a * np.exp(b * q), {}, ("q",), ["a", "b"]),
        (lambda q, a, b=2.0: a * q**b, {}, ("q",), ["a"]),
        ("x' = -k*x; x(0) = dose; y ~ x/V", {"inputs": ["dose"]}, ("t", "dose"), ["k", "V"]),
    ],
)
def test_predictors_without_data(model, options, inputs, unknowns):
    result = rf.identify(model, **options)
    assert (result.inputs, list(result.structural)) == (inputs, unknowns)


def test_a_model_in_a_file_or_a_graph(tmp_path):
    (tmp_path / "model.txt").write_text(MODELS[2].replace(";", "\n"))
    assert len(rf.identify(tmp_path / "model.txt").combinations) == 2
    graph = nx.DiGraph([("gut", "blood", {"rate": "ka"}), ("blood", "urine", {"rate": "ke"})])
    assert rf.identify(rf.compartments(graph, {"gut": 1}, "gut")).structure.unreachable == ("ke",)


def test_categories_are_tested_in_the_combinations_that_occur():
    rng = np.random.default_rng(0)
    data = {
        "g": rng.choice(list("abcde"), 200),
        "h": rng.choice(list("uvw"), 200),
        "x": rng.random(200),
        "y": rng.random(200),
    }
    result = rf.identify("y ~ g*h + x", data)
    assert len(result.structural) == 16
    assert not result.structure.unidentifiable


def test_several_doses_tell_what_one_cannot():
    model = "x' = -k*x; x(0) = a*dose + b; y ~ x"
    t = np.tile(np.arange(5.0), 2)

    def with_doses(doses):
        dose = np.repeat(doses, 5)
        return rf.identify(model, {"t": t, "dose": dose, "y": (dose + 1) * np.exp(-t / 2) + 0.01 * np.cos(9 * t)})

    assert with_doses([2, 2]).structure.unidentifiable == ("a", "b")
    assert with_doses([1, 2]).structure.unidentifiable == ()


def test_a_fixed_decimal_shows_as_written():
    assert rf.identify("y ~ (a + c*b)*x", fix={"c": 0.1}).combinations == ("10*a + b",)


def branching(x, a):
    return math.exp(a * x)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("x' = -k*x; x(0) = 1", {}, "no output line"),
        ("a*x + b", {}, "needs '~'"),
        (MODELS[1], {"bounds": (0, 1), "at": {"p1": 2}}, "'p1', 2, lies outside"),
        (MODELS[1], {"bounds": (0, 1), "at": {"p4": 0.5}}, "at names 'p4'"),
        (MODELS[1], {"bounds": {"p1": (0, 1)}}, "none for p3 and p2"),
        (MODELS[1], {"fix": {"p1": 1}, "at": {"p1": 2}}, "different values"),
        (MODELS[1], {"level": 95}, "between 0 and 1"),
        (MODELS[1], {"max_second": 1}, "Did you mean 'max_seconds'"),
        (MODELS[1], {"sigma": 0.1}, "no data"),
        ("y ~ a*x", {"fix": {"a": 1}}, "Every parameter is fixed"),
        ("y ~ a*q", {}, "which of a and q are predictors"),
        ("y ~ a*q", {"inputs": ["z"]}, "inputs names 'z'"),
        ("y ~ x1 + x2", {}, "no parameter"),
        ("y ~ a*log(b - 2)*x", {"bounds": (1, 3), "at": {"b": 1.5}, "fix": {"a": 1}}, "undefined"),
        (branching, {}, "cannot be traced"),
        (branching, {"x": [1, 2, 3], "y": [2, 4, 9]}, "branching"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.identify(model, **options)


def test_ctrl_c_in_the_search_for_twins_ends_that_of_the_region_too(data_dir, ctrl_c):
    result = rf.identify("y ~ a*t/(b + t)", data_dir / "enzyme.csv", (0.01, 10), progress=ctrl_c)
    assert (result.twins.status, result.practical.region.status) == ("incomplete", "incomplete")
    (piece,) = result.practical.region.clusters
    assert piece["a"][0] <= 0.3618369 <= piece["a"][1]
    assert "incomplete" in result.summary()
