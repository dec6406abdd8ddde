"""Constraints between a fit's parameters, without a proof."""

import pickle

import numpy as np
import pytest
from scipy.optimize import linprog, minimize, nnls

import robustfit as rf

METHODS = ["ls", "huber", "tukey", "arctan", "gm", "s", "mm", "l1", "minimax", "lms", "lts"]
ORAL = "y ~ A*ka/(ka - ke)*(exp(-ke*t) - exp(-ka*t))"
PLANE = "y ~ a*u + b*v + c*w"
T = np.linspace(0.25, 12, 24)


def oral(seed=0, groups=1):
    rng, t = np.random.default_rng(seed), np.tile(T, groups)
    y = 10 * 1.5 / 1.3 * (np.exp(-0.2 * t) - np.exp(-1.5 * t)) + 0.05 * rng.normal(size=len(t))
    return {"t": t, "y": y, "g": np.repeat(np.arange(groups), len(T))}


def plane(seed=0, truth=(0.8, 0.5, -0.2)):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(24, 3))
    y = design @ truth + 0.05 * rng.normal(size=24)
    y[5] += 2
    return {**dict(zip("uvw", design.T, strict=True)), "y": y}, design


def values(fit):
    return np.array([*fit.params.values()])


@pytest.mark.parametrize("method", ["ls", "mm", "l1"])
def test_an_inequality_picks_the_twin(method):
    fast, slow = (rf.fit(ORAL, oral(), method, constraints=text) for text in ("ka >= ke", "ka <= ke"))
    assert fast.params["ka"] == pytest.approx(1.5, rel=0.05)
    assert slow.params["ke"] == pytest.approx(fast.params["ka"], rel=1e-5)
    assert fast.active_constraints == fast.warnings == ()


def test_a_start_on_the_wrong_side_is_only_a_hint():
    fit = rf.fit(ORAL, oral(), "ls", start={"A": 70, "ka": 0.2, "ke": 1.5}, constraints="ka >= ke")
    assert fit.params["ka"] == pytest.approx(1.5, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_an_equation_gives_the_fit_of_the_model_with_it_written_in(method):
    data = plane(truth=(0.8, 0.4, -0.2))[0]
    fit = rf.fit(PLANE, data, method, constraints="a + b + c = 1")
    plain = rf.fit("y ~ a*u + b*v + (1 - a - b)*w", data, method)
    assert values(fit).sum() == pytest.approx(1, abs=1e-13)
    assert fit.statistics["dof"] == plain.statistics["dof"]
    assert fit.tuning == plain.tuning
    if method != "gm":  # its leverage weights are those of the columns as written
        assert fit.objective == pytest.approx(plain.objective, rel=1e-6)
        assert fit.outliers == plain.outliers
    if method in ("ls", "huber", "mm"):
        assert fit.cov[:2, :2] == pytest.approx(plain.cov, rel=1e-4)
        assert fit.stderr["c"] == pytest.approx(np.sqrt(plain.cov.sum()), rel=1e-4)
        assert fit.predict(interval="prediction").upper == pytest.approx(plain.predict(interval="prediction").upper)


def test_a_curved_equation_has_the_errors_of_its_tangent():
    data = oral()
    fit = rf.fit(ORAL, data, "ls", constraints="ka*ke = 0.3; ka >= ke")
    plain = rf.fit("ke = 0.3/ka; " + ORAL, data, "ls", start={"A": 10, "ka": 1.5})
    assert fit.params["ka"] == pytest.approx(plain.params["ka"], rel=1e-7)
    assert fit.stderr["ka"] == pytest.approx(plain.stderr["ka"], rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_linear_inequalities_against_exact_solvers(seed):
    data, design = plane(seed)
    text, y = "a <= b; b <= c; a >= 0", data["y"]
    steps = nnls(design @ np.tril(np.ones((3, 3))), y)[0]
    assert values(rf.fit(PLANE, data, "ls", constraints=text)) == pytest.approx(np.cumsum(steps), abs=1e-10)
    walls = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 0]])
    for method, sizes in (("l1", np.eye(24)), ("minimax", np.ones((24, 1)))):
        rows = np.block([[design, -sizes], [-design, -sizes], [walls, np.zeros((3, sizes.shape[1]))]])
        best = linprog([0] * 3 + [1] * sizes.shape[1], rows, [*y, *-y, 0, 0, 0], bounds=(None, None)).fun
        assert rf.fit(PLANE, data, method, constraints=text).objective == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize(
    "solver", [None, "lm", "marquardt", "gauss-newton", "newton", "gradient", "cg", "simplex", "hybrid"]
)
def test_every_solver_finds_the_minimum_on_a_sphere(solver):
    data, design = plane()
    fit = rf.fit(PLANE, data, "ls", start=[0.1, 0.1, 0.1], solver=solver, constraints="a^2 + b^2 + c^2 <= 0.25")
    ball = {"type": "ineq", "fun": lambda b: 0.25 - b @ b}
    peer = minimize(lambda b: np.sum((data["y"] - design @ b) ** 2), np.zeros(3), constraints=ball, tol=1e-12)
    assert fit.converged
    assert fit.objective == pytest.approx(peer.fun, rel=1e-8)
    assert fit.active_constraints == ("a^2 + b^2 + c^2 <= 0.25",)


def test_the_better_branch_of_a_hyperbola_is_found():
    data, design = plane()
    a = np.concatenate([side * np.geomspace(0.05, 20, 20001) for side in (-1, 1)])
    rest = data["y"] - np.outer(a, design[:, 0]) + np.outer(1 / a, design[:, 1])
    rest -= np.outer(rest @ design[:, 2], design[:, 2]) / (design[:, 2] @ design[:, 2])
    fit = rf.fit(PLANE, data, "ls", constraints="a*b = -1")
    assert fit.objective == pytest.approx(np.sum(rest**2, axis=1).min(), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    data = oral()
    plain = rf.fit(ORAL, data, "ls", constraints="ka >= 10*ke; A*ke <= 1.8")
    scaled = {"t": data["t"] * unit, "y": data["y"] / unit}
    fit = rf.fit(ORAL, scaled, "ls", constraints=f"ka >= 10*ke; A*ke <= {1.8 / unit**2}")
    assert values(fit) * unit == pytest.approx(values(plain), rel=1e-6)
    assert len(fit.active_constraints) == len(plain.active_constraints) > 0


def test_an_active_constraint_is_reported_once():
    fit = rf.fit(PLANE, plane()[0], constraints="c >= 0; a <= 5")
    assert fit.params["c"] == 0
    assert [text for text in fit.warnings if "lies on" in text] == [
        "The constraint `c >= 0` is active: the fit lies on it, and the standard errors take no account of that."
    ]
    document = pickle.loads(pickle.dumps(fit)).to_dict()
    assert (document["constraints"], document["active_constraints"]) == (["c >= 0", "a <= 5"], ["c >= 0"])
    assert "c >= 0" in fit.summary().split("Parameters")[0]


def test_a_tolerance_widens_an_equation():
    fit = rf.fit(PLANE, plane()[0], "ls", constraints="a + b = 0.5", constraint_tol=0.01)
    assert fit.params["a"] + fit.params["b"] == pytest.approx(0.51)
    assert fit.statistics["dof"] == 22


def test_functions_as_models_and_as_constraints():
    def untraceable(t, a, k):
        return np.array([float(a) * np.exp(-float(k) * each) for each in t])

    y = 8 * np.exp(-0.3 * T) + 0.05 * np.random.default_rng(0).normal(size=len(T))
    fit = rf.fit(untraceable, x=T, y=y, method="ls", constraints=lambda a, k: a * k - 2)
    plain = rf.fit("y ~ a*exp(-2/a*t)", {"t": T, "y": y}, "ls")
    assert fit.params["a"] == pytest.approx(plain.params["a"], rel=1e-6)


@pytest.mark.parametrize("groups", [3, 15])
def test_a_constraint_on_a_family_holds_in_every_group(groups):
    fit = rf.fit(ORAL, oral(groups=groups), "ls", per=dict.fromkeys(["A", "ka", "ke"], "g"), constraints="ka <= ke")
    assert [fit.params[f"ke[{g}]"] for g in range(groups)] == pytest.approx([1.5] * groups, rel=0.1)


def test_an_equation_between_groups_shares_the_parameter():
    data = oral(groups=2)
    tied = rf.fit(ORAL, data, "ls", per={"A": "g"}, constraints="A[0] = A[1]; ka >= ke")
    shared = rf.fit(ORAL, data, "ls", constraints="ka >= ke")
    assert tied.params["A[1]"] == pytest.approx(shared.params["A"])
    assert tied.stderr["A[1]"] == pytest.approx(shared.stderr["A"])


def test_fits_by_group_keep_to_the_constraints():
    fits = rf.fit(ORAL, oral(groups=3), "ls", by="g", constraints="ka <= ke")
    assert all(fit.params["ka"] < 0.3 for fit in fits.values())


def test_compare_tests_an_equation_only_against_models_within_it():
    data = plane()[0]
    free, tied = rf.fit(PLANE, data, "ls"), rf.fit(PLANE, data, "ls", constraints="a + b + c = 1")
    assert rf.compare(tied, free).fits[1].against == 0
    assert rf.compare(rf.fit("y ~ a*u", data, "ls"), tied).fits[1].against is None


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": "a >= b; c <= 5; b >= a + 1"}, r"meet `a >= b` and `b >= a \+ 1` together"),
        ({"constraints": "a + b >= 3", "bounds": (0, 1)}, r"within the bounds were found that meet `a \+ b >= 3`"),
        ({"constraints": "a >= 3", "fix": {"a": 2}}, "meet `a >= 3`"),
        ({"constraints": "a^2 + b^2 = -1", "verify": True}, r"meet `a\^2 \+ b\^2 = -1`"),
        ({"constraints": "a = 1; b = a; c = 0"}, "nothing to fit"),
        ({"constraints": "a >= 0; b*c = 0"}, r"`b\*c = 0`, which it could meet only with b = 0 or c = 0. Use fix="),
        ({"constraints": "b*c = 0", "bounds": (1, 2)}, r"within the bounds were found that meet `b\*c = 0`"),
        ({"constraints": "a*u <= 1"}, "Unknown name 'u'"),
        ({"constraints": "a >= 0", "constraint_tol": -1}, "constraint_tol"),
    ],
)
def test_bad_constraints_are_refused(keywords, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(PLANE, plane()[0], **keywords)


def test_many_groups_refuse_a_constraint_that_binds():
    with pytest.raises(rf.InputError, match=r"misses `ka\[0\] >= 9\*ke\[0\]`"):
        rf.fit(ORAL, oral(groups=15), "ls", per=dict.fromkeys(["A", "ka", "ke"], "g"), constraints="ka >= 9*ke")


def test_a_choice_between_factors_gets_a_warning_until_it_is_made():
    data, text = plane(truth=(3, 0.05, 1))[0], "(a - 1)*b = 0"
    assert any("either factor" in warning for warning in rf.fit(PLANE, data, "ls", constraints=text).warnings)
    chosen = rf.fit(PLANE, data, "ls", constraints=text, fix={"b": 0})
    assert chosen.params["a"] == pytest.approx(3, rel=0.05)
    assert not any("either factor" in warning for warning in chosen.warnings)
