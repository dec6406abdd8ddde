"""Proofs of fits, feasible sets and twins under constraints."""

import numpy as np
import pytest

import robustfit as rf
from tests.replays import replays

DECAY, T = "y ~ a*exp(-k*t)", np.linspace(0, 4, 12)
TWO, TWO_DATA = "examples/two_compartment.ode", "examples/data/two_compartment.csv"
# Each with its boundary as k of a, and whether that is all of it.
SHAPES = {
    "a + k <= 2.5": (lambda a: 2.5 - a, False),
    "a*k = 1.25": (lambda a: 1.25 / a, True),
    "(a - 1)^2 + k^2 <= 1": (lambda a: np.sqrt(np.maximum(1 - (a - 1) ** 2, 0)), False),
    "k >= a/3; k <= a/3": (lambda a: a / 3, True),
}


def decay(seed):
    rng = np.random.default_rng(seed)
    y = 2.2 * np.exp(-0.8 * T) + 0.05 * rng.normal(size=len(T))
    y[rng.integers(1, 12)] += 1
    return {"t": T, "y": y}


def holds(cluster, point):
    return all(lo <= point[name] <= hi for name, (lo, hi) in cluster.box.items())


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["ls", "huber", "mm", "s", "l1", "minimax", "lms", "lts"])))
@pytest.mark.parametrize("turn", [0, 1])
def test_no_feasible_sample_beats_the_proved_minimum(turn, seed, method):
    text = list(SHAPES)[(seed + turn) % len(SHAPES)]
    data, (edge, is_thin) = decay(seed), SHAPES[text]
    fit = rf.fit(DECAY, data, method, bounds=(0, 3), constraints=text, verify=True)
    a = np.linspace(0.001, 2 if "^" in text else 3, 20001)
    k = edge(a)
    if not is_thin:
        a, k = np.append(a, a[::-1]), np.append(k, k[::-1] * np.random.default_rng(seed).random(len(a)))
    inside = (k >= 0) & (k <= 3)
    costs = fit._estimate.cost.objective(data["y"] - a[inside, None] * np.exp(-k[inside, None] * T))
    assert fit.proof.status == "proved"
    assert fit.proof.minimum[0] <= costs.min() * (1 + 1e-9) <= fit.proof.minimum[1] * 1.02
    assert any(holds(cluster, fit.params) and cluster.attains for cluster in fit.proof.minimizers)
    assert fit.proof.boxes < 30_000
    assert fit.proof.constraints == fit.constraints
    if method == "ls" and not is_thin:
        assert [cluster.unique for cluster in fit.proof.minimizers] == [True]
    assert turn or is_thin or replays(rf.fit, DECAY, data, method, bounds=(0, 3), constraints=text, verify=True)


@pytest.mark.parametrize("method", ["ls", "lts", "mm"])
def test_a_linear_model_without_bounds_has_the_minimum_of_its_reduced_form(method):
    rng = np.random.default_rng(3)
    data = dict(zip("uv", rng.normal(size=(2, 14)), strict=True))
    data["y"] = 0.7 * data["u"] + 0.6 * data["v"] + 0.05 * rng.normal(size=14) + 3 * (np.arange(14) == 4)
    tied = rf.fit("y ~ a*u + b*v + c", data, method, constraints="a + b = 1", verify=True).proof
    plain = rf.fit("y ~ a*u + (1 - a)*v + c", data, method, verify=True).proof
    assert tied.status == "proved"
    assert tied.minimum == pytest.approx(plain.minimum, rel=1e-5)
    assert tied.outliers == plain.outliers


def test_the_search_leaves_a_local_minimum_on_the_wrong_branch():
    keywords = {"bounds": (-3, 3), "constraints": "a*k = 1.25", "start": {"a": -2, "k": -0.6}, "solver": "lm"}
    local, proved = (rf.fit(DECAY, decay(0), "ls", verify=verify, **keywords) for verify in (False, True))
    assert local.params["a"] < 0 < proved.params["a"]
    assert proved.proof.status == "proved"


def test_twins_on_a_circle_all_tie():
    data = {"t": T, "y": 0.3 * T + 0.1 * np.sin(5 * T)}
    proof = rf.fit("y ~ a*b*t", data, "ls", bounds=(-2, 2), constraints="a^2 + b^2 = 1", verify=True).proof
    assert [(cluster.unique, cluster.attains) for cluster in proof.minimizers] == [(True, True)] * 4


def test_terms_are_not_reordered_across_a_constraint():
    t = np.linspace(0, 8, 25)
    data = {"t": t, "y": 3 * np.exp(-2 * t) + np.exp(-0.2 * t) + 0.01 * np.random.default_rng(0).normal(size=25)}
    for text, fast in (("k >= m", "k"), ("k <= m", "m")):
        fit = rf.fit("y ~ a*exp(-k*t) + b*exp(-m*t) + c", data, "ls", bounds=(0, 5), constraints=text, verify=True)
        [cluster] = fit.proof.minimizers
        assert cluster.box[fast][0] > 1.5


def test_one_twin_of_two_compartments_is_proved():
    proof = rf.fit(TWO, TWO_DATA, "ls", bounds=(0.01, 1), constraints="p2 >= p3", verify=True).proof
    [cluster] = proof.minimizers
    assert cluster.unique
    assert cluster.box["p2"][0] <= 0.36602118421 <= cluster.box["p2"][1]
    assert proof.minimum[0] <= 6.7217771082526e-5 <= proof.minimum[1]


def test_a_checkpoint_belongs_to_its_constraints(tmp_path):
    keywords = {"bounds": (0, 3), "verify": True, "checkpoint": tmp_path / "search"}
    first = rf.fit(DECAY, decay(0), "ls", constraints="a + k <= 2.5", max_boxes=20, **keywords)
    assert first.proof.status == "incomplete"
    with pytest.raises(rf.InputError, match="another"):
        rf.fit(DECAY, decay(0), "ls", constraints="a + k <= 2.6", **keywords)
    assert rf.fit(DECAY, decay(0), "ls", constraints="a + k <= 2.5", **keywords).proof.status == "proved"


@pytest.mark.parametrize("text", ["a + k <= 3", "a*k = 1.76"])
def test_a_feasible_set_keeps_what_meets_the_constraints(text):
    data = decay(1)
    found = rf.feasible(DECAY, data, (0, 3), 0.2, outliers=1, constraints=text, xtol=0.01)
    a, k = np.random.default_rng(0).uniform([1.8, 0.5], [2.6, 1.1], (5000, 2)).T
    k = 1.76 / a if "*" in text else k
    good = ((np.abs(data["y"] - a[:, None] * np.exp(-k[:, None] * T)) > 0.2).sum(axis=1) <= 1) & (
        ("*" in text) | (a + k <= 3)
    )
    assert found.status == "proved"
    assert good.sum() > 50
    assert all(any(lo <= x <= hi for lo, hi in (box["a"] for box in found.clusters)) for x in a[good])
    assert found.inner_volume <= (0 if "*" in text else 0.48 * good.mean() * 1.2)
    assert rf.feasible(DECAY, data, (0, 3), 0.2, constraints="a >= k; k >= a + 1").status == "empty"


def test_a_constraint_removes_the_twin():
    assert len(rf.identify(TWO, bounds=(0.01, 1)).twins.minimizers) == 2
    found = rf.identify(TWO, bounds=(0.01, 1), constraints="p2 >= p3")
    assert found.twins.none_exists
    assert "p2 >= p3" in found.summary()
    with pytest.raises(rf.InputError, match="do not meet `p2 >= p3`"):
        rf.identify(TWO, bounds=(0.01, 1), at={"p2": 0.1, "p3": 0.3}, constraints="p2 >= p3")


def test_equations_count_in_the_structural_test():
    found = rf.identify("y ~ a*b*x", bounds=(-3, 3), constraints="a = 2*b")
    assert not found.structure.unidentifiable
    assert len(found.twins.minimizers) == 2
    # At any other value of a, c would be identifiable.
    assert list(rf.identify("y ~ a*b*x + (a - 1)*c", constraints="a = 1").structure.unidentifiable) == ["c"]
    with pytest.raises(rf.InputError, match="linear in none"):
        rf.identify("y ~ a*b*x", constraints="a^2 + b^2 = 1")
    # Where a = 1, c is identifiable; where b = 0 it is not.
    for branched in ("(a - 1)*b = 0", "a*b = b"):
        with pytest.raises(rf.InputError, match="either of two factors"):
            rf.identify("y ~ a*x + b*c*x^2", constraints=branched)
    assert not rf.identify("y ~ a*x + b*c*x^2", constraints="a*b = 1").structure.unidentifiable
