"""Global verdicts. The expected twins are worked out by hand, or published."""

import json
import random
import shutil
import subprocess
import sys

import numpy as np
import pytest

import robustfit as rf
from intervals._support import OutOfTimeError, seconds_left
from robustfit.algebra.basis import _COMPILED
from robustfit.identifiability.uniqueness import findings, routes, solving, verdicts
from tests.robustfit.identifiability import twin_oracle
from tests.robustfit.identifiability.published import CLOSED_FORM, MODELS

ORAL = "x' = -ka*x; z' = ka*x - ke*z; x(0) = 1; z(0) = 0; y ~ z/V"
LONG = {"max_seconds": 120}


def having(result, verdict):
    return " ".join(sorted(name for name, own in result.uniqueness.items() if own == verdict))


def test_two_compartments_have_a_twin_with_no_bounds():
    result = rf.identify(MODELS[1])
    assert dict(result.uniqueness) == {"p1": "global", "p2": "local", "p3": "local"}
    assert (result.solutions, result.symmetries) == (2, ("p2 and p3 can be exchanged",))
    assert set(result.structural.values()) == {"identifiable"}
    assert result.twins is None
    assert not result.warnings
    summary = " ".join(result.summary().split())
    assert "p2 and p3 can be exchanged" in summary.partition("In principle, with perfect data")[0]
    assert "measuring x1 as well leaves one set of values" in summary
    assert "Uniqueness comes from algebra at a random point" in summary
    assert "Proved" not in summary
    saved = json.loads(json.dumps(result.to_dict()))
    assert (saved["uniqueness"]["p2"], saved["solutions"], saved["symmetries"]) == ("local", 2, [*result.symmetries])
    assert {"measure": ["x1"], "know": [], "solutions": 1} in saved["multiplicity"]["remedies"]
    assert result.to_frame()["uniqueness"].to_dict() == dict(result.uniqueness)


@pytest.mark.parametrize(
    ("model", "unique", "local", "solutions"),
    [
        (MODELS[2], "x1(0)", "", 1),
        (MODELS[3], "a b c d x1(0)", "", 1),
        (MODELS[5], "I(0) b", "E(0) S(0) a nu", 2),
        (MODELS[6], "a x1(0)", "b", 2),
        (CLOSED_FORM, "p1", "p2 p3", 2),
        ("y ~ a*x/(b + x)", "a b", "", 1),
        ("y ~ a^3*x", "", "a", 3),
        ("y ~ a^2*b*x + c", "c", "", 2),
        ("y ~ a*x1/(b + x1 + c^2*x2)", "a b", "c", 2),
        ("y ~ a*x/(b + x) + c*x/(d + x)", "", "a b c d", 2),
        ("y ~ a*exp(-k*x) + c", "a c k", "", 1),
        ("y ~ a*exp(-k*x) + b*exp(-l*x) + c*exp(-m*x)", "", "a b c k l m", 6),
        ("y ~ a*exp(b + c*x)", "c", "", 1),
        ("y ~ a*x^b + c*x^d", "", "a b c d", 2),
        ("y ~ a*2^(-x/h)", "a h", "", 1),
        ("y ~ a*exp(-b*exp(-c*x))", "a b c", "", 1),
        ("y ~ a/sqrt(2*pi*s^2)*exp(-(x - m)^2/(2*s^2))", "a m", "s", 2),
        ("y ~ a*exp(-((x - m)/s)^2) + b*exp(-((x - n)/r)^2)", "", "a b m n r s", 8),
        ("y ~ v*x^n/(K^n + x^n)", "K n v", "", 1),
        ("y ~ b + (c - b)/(1 + (x/K)^n)", "K", "b c n", 2),
        ("y ~ b + (c - b)/(1 + 10^((e - x)*h))", "e", "b c h", 2),
        ("y ~ a*tanh(b*(x - c))", "c", "a b", 2),
        ("y ~ exp(a)*exp(-exp(k)*x) + exp(b)*exp(-exp(l)*x)", "", "a b k l", 2),
        ("y ~ a*sqrt(x + c)", "a c", "", 1),
        ("y ~ a*cos(sqrt(k/m)*x)", "a", "", 1),
        ("y ~ a*sin(w*x) + b*cos(w*x)", "b", "a w", 2),
        ("y ~ a*sin(w*x + p) + c", "c", "a p w", None),
        ("y ~ x + sin(p)", "", "p", None),
        # exp(2a) is the square of exp(a), and tells its sign no more than exp(a) does.
        ("y ~ exp(a^2)*x + exp(2*a^2)*x^2 + b", "b", "a", 2),
        ("y ~ a^2*x + a*step(x - 2)", "a", "", 1),
        ("x' = r*x*log(K/x); x(0) = ?; y ~ x", "K r x(0)", "", 1),
        ("x' = -k*x^n; x(0) = ?; y ~ x", "k n x(0)", "", 1),
        ("q' = w; w' = -g*sin(q) - d*w; q(0) = ?; w(0) = ?; y ~ q", "d g q(0) w(0)", "", 1),
        ("x' = -k*x + a*sin(w*t); x(0) = 0; y ~ x", "k", "a w", 2),
        ("x' = -k*x/N; x(0) = 1; y ~ x; n ~ N^2", "", "N k", 2),
        ("x' = -k*x + b*exp(a*u(t)); x(0) = ?; y ~ x", "a b k x(0)", "", 1),
        ("x' = -a*x; z' = x - b*z; w' = abs(c)*z; x(0) = 1; z(0) = 0; w(0) = 0; y ~ z", "", "a b", 2),
    ],
)
def test_verdicts_worked_out_by_hand(model, unique, local, solutions):
    result = rf.identify(model, **LONG)
    assert (having(result, "global"), having(result, "local"), result.solutions) == (unique, local, solutions)
    assert not having(result, "undecided")
    assert having(result, "none") == " ".join(sorted(result.structure.unidentifiable))


@pytest.mark.parametrize("late", ["t^7", "t^50", "(cosh(t) + cos(t) - 2)^3"])
def test_a_twin_that_parts_late_is_none(late):
    # The first derivative gives a up to its sign, and only a far later one shows that sign.
    assert rf.identify(f"x' = a^2 + a*{late}; x(0) = 0; y ~ x", **LONG).solutions == 1


def test_a_special_start_may_have_twins_that_a_general_one_has_not():
    model = "x' = -k*x; z' = -k*z; x(0) = 1; z(0) = {}; y ~ a*x + (a^2 - a)*z + b*t*x*z; v ~ x"
    assert rf.identify(model.format(1)).symmetries == ("a can change its sign",)
    assert rf.identify(model.format(2)).symmetries != ("a can change its sign",)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (ORAL, ["ka and ke can be exchanged, with V replaced by V*ke/ka"]),
        ("y ~ f*exp(-k*x) + (1 - f)*exp(-l*x)", ["k and l can be exchanged, with f replaced by 1 - f"]),
        ("y ~ a*tanh(b*x)", ["a and b can change their signs together"]),
        ("y ~ b + (c - b)/(1 + (x/K)^n)", ["b and c can be exchanged, with n changing sign"]),
        ("y ~ (a + 1/a)*x", ["a can be replaced by 1/a"]),
        ("y ~ exp(x*(a + b + c)) + a*b*c + x^3*(a*b + b*c + a*c)", [f"a and {b} can be exchanged" for b in "bc"]),
        ("y ~ a^3*x", []),
    ],
)
def test_symmetries_are_written_out(model, words):
    assert list(rf.identify(model, **LONG).symmetries) == words


def test_a_sine_has_twins_without_end():
    result = rf.identify("y ~ a*sin(w*x + p)")
    assert "a can change its sign, with p replaced by p + pi" in result.symmetries
    assert (result.solutions, result.multiplicity.reason) == (None, None)


@pytest.mark.parametrize("seed", range(6))
def test_every_remedy_does_what_it_says(seed):
    rng, n = random.Random(seed), 3 + seed % 2
    rates = [f"x1' = -(k + {' + '.join(f'a{i}' for i in range(2, n + 1))})*x1"]
    rates[0] += "".join(f" + b{i}*x{i}" for i in range(2, n + 1))
    rates += [f"x{i}' = a{i}*x1 - b{i}*x{i}" for i in range(2, n + 1)]
    model = "; ".join([*rates, "x1(0) = 1", *(f"x{i}(0) = 0" for i in range(2, n + 1)), "y ~ x1"])
    result = rf.identify(model, seed=seed, **LONG)
    assert result.solutions == [2, 6][n - 3]
    assert result.multiplicity.remedies[0].solutions == 1
    remedy = rng.choice(result.multiplicity.remedies)
    outputs = "".join(f"; m{j} ~ {name}" for j, name in enumerate(remedy.measure + remedy.know))
    assert rf.identify(model + outputs, **LONG).solutions == remedy.solutions < result.solutions


def test_derived_quantities_get_a_verdict():
    derive = "CL = ke*V; half = log(2)/ke; mean = sqrt(ka*ke); both = exp(ka) + exp(ke); slow = min(ka, ke); e = exp(V)"
    result = rf.identify(ORAL, derive=derive)
    assert (having(result, "global"), having(result, "local")) == ("CL both mean slow", "V e half ka ke")
    result = rf.identify("y ~ (a*b)^2*x + c*d", derive="ab = a*b; cd = c*d; ac = a*c")
    assert [result.uniqueness[name] for name in ("ab", "cd", "ac")] == ["local", "global", "none"]


def test_known_values_and_equations_count():
    assert rf.identify(ORAL, fix={"V": 2}).solutions == 1
    assert rf.identify(MODELS[1], constraints="p2 = 2*p1").solutions == 1
    assert rf.identify(MODELS[1], constraints="p2 + p3 = 1").solutions == 2


def test_an_unknown_input_hides_what_a_known_one_shows():
    model = "x' = -k*x + u(t); z' = a^2*x - b*z; x(0) = ?; z(0) = ?; y ~ x; v ~ z + a*u(t)"
    assert rf.identify(model, **LONG).solutions == 1
    model = "x' = u(t); z' = a^2*x + b*z; x(0) = ?; z(0) = ?; y ~ x; v ~ z"
    result = rf.identify(model, unknown_inputs=["u"], **LONG)
    assert (having(result, "local"), having(result, "global"), result.solutions) == ("a", "b x(0) z(0)", 2)


@pytest.mark.parametrize(
    ("first", "second", "elimination", "verdict"),
    [
        ("step(t - 2)", "0", "ke*z", "local"),
        ("0", "step(t - 2)", "ke*z", "global"),
        ("step(t - 2)*t", "0", "ke*z", "local"),
        # Under a general input to z there is no twin, but the algebra cannot tell that this input shows as much.
        ("0", "step(t - 2)*t", "ke*z", "undecided"),
    ],
)
def test_later_doses(first, second, elimination, verdict):
    result = rf.identify(f"x' = {first} - ka*x; z' = ka*x - {elimination} + {second}; x(0) = 1; z(0) = 0; y ~ z/V")
    assert set(result.uniqueness.values()) == {verdict}


def test_a_lag_shows_in_where_the_doses_act():
    model = "x' = {} - ka*x; z' = ka*x - ke*z; x(0) = 0; z(0) = 0; y ~ z/V"
    result = rf.identify(model.format("step(t - lag) - step(t - 2 - lag)"))
    assert (having(result, "global"), having(result, "local"), result.solutions) == ("lag", "V ka ke", 2)
    assert rf.identify(model.format("step(t - lag^2)")).solutions == 4
    # These two may be exchanged, which the algebra cannot see.
    assert not having(rf.identify(model.format("step(t - a) + step(t - b)")), "global")


@pytest.mark.parametrize(
    ("model", "term"),
    [
        ("y ~ a*atan(b*x)", "atan(b*x)"),
        ("y ~ a + b*max(x - c, 0)", "max(x - c, 0)"),
        ("y ~ a*x + gamma(b)", "gamma(b)"),
        ("y ~ sqrt(a^2)*x + b", "sqrt(a^2)"),
        ("x' = k; z' = v*x^n/(1 + x^n); x(0) = 0; z(0) = 0; y ~ z", "x^n"),
    ],
)
def test_a_model_outside_the_method_keeps_its_local_answer(model, term):
    result = rf.identify(model)
    assert set(result.structural.values()) == {"identifiable"}
    assert (set(result.uniqueness.values()), result.solutions, result.complete) == ({"undecided"}, None, True)
    assert f"`{term}`" in result.multiplicity.reason
    assert result.multiplicity.reason in result.warnings


def test_out_of_time_leaves_the_local_answer_and_says_how_to_go_on(monkeypatch):
    def slow(*arguments, **keywords):
        raise OutOfTimeError

    monkeypatch.setattr(routes, "groebner", slow)
    result = rf.identify("y ~ a^2*x + b*c")
    assert dict(result.uniqueness) == {"a": "undecided", "b": "none", "c": "none"}
    assert (result.structural["a"], result.solutions, result.multiplicity.finished) == ("identifiable", None, False)
    assert "max_seconds" in result.multiplicity.reason


def test_out_of_memory_says_how_to_go_on():
    result = rf.identify(MODELS[4], max_memory=0.01, **LONG)
    assert having(result, "none") == "alpha gamma x2(0) x3(0)"
    assert not having(result, "global")
    assert "max_memory" in result.multiplicity.reason


def test_only_a_stated_budget_lets_the_algebra_run_long(monkeypatch):
    given, examine = [], findings.Examiner.examine
    monkeypatch.setattr(findings.Examiner, "examine", lambda *own: given.append(seconds_left()) or examine(*own))
    rf.identify(MODELS[1])
    rf.identify(MODELS[1], max_seconds=100)
    assert given[0] <= verdicts.DEFAULT_SECONDS < 50 < given[-1]


def test_an_answer_needs_two_primes_that_agree(monkeypatch):
    samples, examine = [], findings.Examiner.examine

    def wrong_at_first(self, sample):
        samples.append(sample)
        found = examine(self, sample)
        return found if len(samples) > 1 else findings.replace(found, same=found.same | found.differing, solutions=1)

    monkeypatch.setattr(findings.Examiner, "examine", wrong_at_first)
    assert rf.identify(MODELS[1]).solutions == 2
    assert len({sample.prime for sample in samples}) == len({sample.values["p1"] for sample in samples}) == 3


def test_neither_seed_nor_units_nor_data_change_the_answer():
    x = np.linspace(0.1, 5, 12)
    model = "y ~ b + (c - b)/(1 + (x/K)^n)"
    answers = [
        rf.identify(model, seed=7),
        rf.identify(model, at={"b": 1e9, "c": 3e9, "K": 1e-9, "n": 4}),
        rf.identify(model, {"x": x, "y": 1 + 2 / (1 + x**2) + 0.01 * np.cos(9 * x)}),
    ]
    assert all(one.multiplicity == rf.identify(model).multiplicity for one in answers)


def test_small_models_need_no_compiling():
    code = f"import sys, robustfit; print(robustfit.identify({MODELS[1]!r}).solutions, {_COMPILED!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "2 False\n"


def test_the_published_models(reference_dir):
    for name, model in json.loads((reference_dir / "identifiability.json").read_text())["models"].items():
        result = rf.identify(model["model"], **LONG)
        assert {unknown: result.uniqueness[unknown] for unknown in model["expected"]} == model["expected"], name
        assert result.solutions >= 1 + ("local" in result.uniqueness.values()), name


@pytest.mark.skipif(not shutil.which("Singular"), reason="Singular is not installed")
def test_random_models_agree_with_singular_on_plain_taylor_coefficients():
    twinned = 0
    for seed in range(1, 41):
        model = twin_oracle.random_model(random.Random(seed))
        result = rf.identify(str(model), **LONG)
        held, remedies = (
            [name for fix in result.structure.fixes for name in fix.suggested],
            result.multiplicity.remedies,
        )
        unique, *counts = twin_oracle.twins(model, [*result.uniqueness], held, [x.measure + x.know for x in remedies])
        assert having(result, "global") == " ".join(sorted(unique)), str(model)
        assert [result.solutions, *(remedy.solutions for remedy in remedies)] == counts, str(model)
        twinned += result.solutions > 1
    assert twinned > 8


@pytest.mark.parametrize(
    ("model", "unique", "local", "solutions"),
    [
        # A logarithm that is written with others still has its own domain.
        ("y ~ log(a^2)*x + log(a)", "a", "", 1),
        ("y ~ exp(2*log(a))*x", "a", "", 1),
        ("y ~ log(a*b)*x + log(a/b)*x^2 + log(a)", "a b", "", 1),
        ("y ~ (s^2)^x + b*s^x", "b s", "", 1),
        ("y ~ log(a^2)*x + log(a^4)", "", "a", 2),
        ("y ~ c*log((a + b + x)/(b + a)) + a*x", "a b c", "", 1),
        ("y ~ a*log(x + 1e-200) + x^b", "a b", "", 1),
        ("y ~ a^2*log(6)*x + a*(log(12) - log(4) - log(3))", "", "a", 2),
        # A factor that stays 0 shows nothing of the state beside it.
        ("S' = a - S*I; I' = S*I - I; R' = -a^2*R; S(0) = 1; I(0) = 0; R(0) = 1; y ~ I; v ~ R", "", "a", 2),
        ("x' = -a*x; z' = -z; x(0) = 1; z(0) = 0; y ~ x*z; v ~ a^2", "", "a", 2),
    ],
)
def test_special_values_and_linked_calls(model, unique, local, solutions):
    result = rf.identify(model, **LONG)
    assert (having(result, "global"), having(result, "local"), result.solutions) == (unique, local, solutions)


@pytest.mark.parametrize(
    ("model", "keywords", "truth"),
    [
        ("x' = -a^2*x + a*step(t - 2)*t^5; x(0) = 1; y ~ x", {}, "undecided"),
        ("x' = -a^2*x + step(t - 2)*z; z' = exp(a); x(0) = 1; z(0) = 0; y ~ x", {}, "undecided"),
        ("x' = u(t); z' = a^2*x + a*t^20; x(0) = ?; z(0) = ?; y ~ x; v ~ z", {"unknown_inputs": "u"}, "global"),
        ("x' = -(a - d)^2*x; x(0) = 1; y ~ x", {"inputs": "d"}, "global"),
        (
            f"x' = -a^2*x; x(0) = 0; {''.join(f'x += {k} at {k}; ' for k in range(1, 9))}x += a at 9; y ~ x",
            {},
            "global",
        ),
    ],
)
def test_a_twin_that_the_rest_of_the_experiment_refutes_is_none(model, keywords, truth):
    assert rf.identify(model, **keywords, **LONG).uniqueness["a"] in (truth, "global")


def test_a_series_that_begins_beyond_the_last_order_is_undecided(monkeypatch):
    monkeypatch.setattr(solving, "MAX_ORDER", 30)
    result = rf.identify("x' = a^2 + a*t^50; x(0) = 0; y ~ x", **LONG)
    assert result.uniqueness["a"] == "undecided"
    assert "30 derivatives" in result.multiplicity.reason


def test_a_derived_quantity_takes_its_own_branch_at_each_twin():
    result = rf.identify("y ~ (a + b)*x + a*b*x^2 + c^2", derive="larger = max(a, b); size = abs(c); r = sqrt(a)")
    assert (having(result, "global"), having(result, "local")) == ("larger size", "a b c r")
    assert rf.identify("y ~ a*b*x", derive="m = abs(a)*b").uniqueness["m"] != "global"


def test_a_difference_that_rounding_hides_does_not_make_a_quantity_unique():
    derive = "R = 1/(1 - exp(-24*ke)); s = ke*V*(1 - exp(-24*ke)); q = 1 + 1e-9*ka; m = max(ka, 50)"
    assert not having(rf.identify(ORAL, derive=derive), "global")
    assert not having(rf.identify("y ~ a^2*x + b + exp(a - 50)"), "global")


def test_a_quotient_of_two_zeros_is_named_as_the_cause():
    result = rf.identify("x' = -a*x; z' = a*x - b*z; w' = b*z; x(0) = 1; z(0) = 0; w(0) = 0; y ~ w/(z + w)")
    assert "`w/(z + w)` has no Taylor series at the start" in result.multiplicity.reason


@pytest.mark.parametrize(
    ("rates", "keywords", "left"),
    [
        ("x' = b^2 - a^2*x; w' = a + b*t^20", {}, [1]),
        ("x' = b^2 - a^2*x; w' = a*sin(a)", {}, []),
        ("x' = b^2 - a^2*x; w' = a + u(t)", {"unknown_inputs": "u"}, []),
        ("x' = b^2 - a^2*x + step(t - 1)*t; w' = a + b*step(t - 1)", {}, []),
        ("x' = b^2 - d*a^2*x; w' = a", {"inputs": "d"}, [2]),
    ],
)
def test_a_measurement_is_offered_only_with_its_true_count(rates, keywords, left):
    result = rf.identify(f"{rates}; x(0) = 1; w(0) = 0; y ~ x", **keywords, **LONG)
    assert result.solutions == 4
    offered = [(remedy.measure, remedy.solutions) for remedy in result.multiplicity.remedies if remedy.measure]
    assert offered == [(("w",), count) for count in left]


def test_each_group_has_twins_of_its_own():
    t = np.tile(np.linspace(0.2, 3, 8), 2)
    data = {"t": t, "g": np.repeat(["p", "q"], 8), "y": np.exp(-t) - np.exp(-3 * t) + 0.003 * np.cos(9 * t)}
    assert rf.identify("y ~ a[g]^2*t", data).solutions == 4
    assert rf.identify("y ~ a[g]^2*t", data, fix={"a[p]": 1}).solutions == 2
    assert rf.identify("y ~ a[g]*b[g]*t", data).structure.rank == 2
    result = rf.identify(ORAL, data, per={"V": "g"}, experiment="g", start={"ka": 3, "ke": 1, "V": 1.5})
    assert result.symmetries == ("ka and ke can be exchanged, with V[p] and V[q] each multiplied by ke/ka",)
    assert [remedy.measure for remedy in result.multiplicity.remedies if remedy.measure] == [("x",), ("z",)]


@pytest.mark.parametrize("doses", ["g(0) = 0; z(0) = 0; g += oral; z += vein", "g(0) = W*(1 - R); z(0) = W*R"])
def test_the_one_run_that_is_unlike_the_rest_counts(doses):
    t, run = np.tile([0, 0.5, 1, 2, 4], 12), np.repeat(np.arange(12), 5)
    amount, injected = 100.0 + run, 1.0 * (run == 5)
    data = {"t": t, "ID": run, "W": amount, "R": injected, "y": amount * (np.exp(-t) - np.exp(-3 * t)) + np.cos(run)}
    data |= {"oral": (t == 0) * amount * (1 - injected), "vein": (t == 0) * amount * injected}
    model = f"g' = -ka*g; z' = ka*g - ke*z; {doses}; y ~ z/V"
    assert rf.identify(model, data, experiment="ID", start={"ka": 3, "ke": 1, "V": 1.5}).solutions == 1


def test_the_headline_does_not_hide_the_twins_of_a_combination():
    headline = " ".join(rf.identify("y ~ (a*b)^2*x").summary().split()).partition("In principle")[0]
    assert "Even with b fixed, 2 sets of values give the same outputs" in headline
