"""The real twins that algebra lists, and how they end the interval search."""

import json
import pickle
from dataclasses import replace
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest

import robustfit as rf
from intervals.expression import named
from robustfit.api import identify as api
from robustfit.identifiability import twins as twins_module
from robustfit.identifiability.twin_boxes import box_round
from robustfit.identifiability.twin_results import RealTwin
from robustfit.identifiability.uniqueness import routes
from robustfit.identifiability.uniqueness.solving import Fibre
from robustfit.models.enclosures import GraphRows
from tests.robustfit.identifiability.compartments import compare, holds, random_case, settled
from tests.robustfit.identifiability.published import CLOSED_FORM, MODELS

AT = {"p1": 0.6, "p2": 0.15, "p3": 0.35}
SWAPPED = {"p1": 0.6, "p2": 0.35, "p3": 0.15}
ORAL = "g' = -ka*g; x' = ka*g - ke*x; g(0) = 1; x(0) = 0; y ~ x/V"
DOSED = {"ka": 1.5, "ke": 0.25, "V": 12}
LAGGED = "x' = a*step(t - lag) + b*step(t - 1) - k*x; x(0) = 0; y ~ x"


def values(result):
    return [dict(twin.values) for twin in result.real_twins.others]


@pytest.fixture
def brief(monkeypatch):
    """Leave the search a few boxes, as a large model does."""
    monkeypatch.setattr(twins_module, "_BRIEF_WORK", 2_500)


@pytest.mark.parametrize("model", [MODELS[1], CLOSED_FORM])
def test_a_point_is_enough(model):
    result = rf.identify(model, at=AT)
    assert result.twins is None and values(result) == [SWAPPED]
    assert json.loads(json.dumps(pickle.loads(pickle.dumps(result)).to_dict()))["real_twins"] == {
        "at": AT,
        "others": [{"values": SWAPPED, "within_bounds": True, "meets_constraints": True, "in_range": True}],
        "complex": 0,
        "held": [],
    }
    assert "1 real twin" in result.summary()
    assert rf.identify(model).real_twins is None


@pytest.mark.parametrize("a", [0.7, 2.5, 1.999999999999999, 2.000000000000001, 1e-30])
def test_real_and_complex_twins_are_told_apart(a):
    # x^3 - 3x = a^3 - 3a leaves x^2 + a x + a^2 - 3 = 0, which has real roots up to a = 2.
    real = rf.identify("y ~ (a^3 - 3*a)*x", at={"a": a}).real_twins
    square = float(12 - 3 * Fraction(repr(a)) ** 2)
    wanted = [(-a + sign * np.sqrt(square)) / 2 for sign in (-1, 1) if square > 0]
    assert sorted(twin.values["a"] for twin in real.others) == pytest.approx(wanted, rel=1e-15)
    assert real.complex == 2 - len(wanted)


def test_the_twins_of_a_fit_keep_every_digit():
    x = np.linspace(0, 5, 20)
    data = {"x": x, "y": (x - 1) * (x - 2) * (x - 4) + 0.01 * np.cos(9 * x)}
    result = rf.identify("y ~ (x - a)*(x - b)*(x - c)", data, start={"a": 1, "b": 2, "c": 4})
    fitted = tuple(result.practical.params.values())
    assert sorted(tuple(twin.values()) for twin in values(result)) == sorted(set(permutations(fitted)) - {fitted})


def test_a_twin_may_be_exactly_zero():
    assert values(rf.identify("y ~ a*(a - 0.3)*x", at={"a": 0.3})) == [{"a": 0.0}]


@pytest.mark.parametrize(
    ("limits", "judged"),
    [
        ({"bounds": (0, None)}, (True, True)),
        ({"bounds": {"V": (5, None)}}, (False, True)),
        ({"bounds": {"V": (2, None)}}, (True, True)),
        ({"constraints": "ka >= ke"}, (True, False)),
        ({"constraints": "V*ke >= 3"}, (True, True)),
        ({"constraints": "ka + ke = 1.75"}, (True, True)),
    ],
)
def test_bounds_and_constraints_judge_each_twin(limits, judged):
    (twin,) = rf.identify(ORAL, at=DOSED, **limits).real_twins.others
    assert twin == RealTwin({"ka": 0.25, "ke": 1.5, "V": 2}, *judged)


def test_missing_values_of_the_point_are_drawn():
    real = rf.identify(ORAL, at={"ka": 3}, bounds={"V": (5, None)}, constraints="ke <= 0.1*ka").real_twins
    assert real.at["ka"] == 3 and real.at["V"] > 5 and real.at["ke"] <= 0.3 + 1e-12
    assert real.others[0].values["ke"] == 3


@pytest.mark.parametrize(
    ("model", "at"),
    [
        (MODELS[1], AT | {"p3": 0.15}),  # the twins meet
        (MODELS[1], AT | {"p1": 0}),  # nothing is seen
        ("y ~ a^2 - 1 + a*(a^2 - 1)*x", {"a": 1}),  # only this point has a twin
        ("y ~ a*(b - 1) + b*x + a*b*(b - 1)*x^2", {"a": 2, "b": 1}),  # and here a continuum
        ("y ~ v*x^n/(K^n + x^n) + w*x/(L + x)", {"v": 1, "n": 1, "K": 1.5, "w": 2, "L": 3}),  # the terms are alike
        ("y ~ exp(a)*x + exp(b)*x^2 + (a + b)*x^3 + a*x^4", {"a": 0.3, "b": -0.3}),  # rounding hides a link
        ("y ~ a*log(b - 2) + b*x", {"a": 1, "b": 1}),
        ("y ~ a + c*x + d*(sqrt(a)*sqrt(c) - 4)*x^2 + d^2*x^3", {"a": 2, "c": 8, "d": 3}),  # -d will do
        ("y ~ a + d*(sqrt(a) - 2*sqrt(2))*x^2 + d^2*x^3", {"a": 8, "d": 3}),
        ("y ~ a*x + c*(exp(a) - 1)*x^2 + b^2", {"a": 0, "b": 3, "c": 2}),  # c is in no equation
        (LAGGED, {"a": 0, "b": 2, "k": 0.5, "lag": 0.4}),  # any lag will do
        (LAGGED, {"a": 3, "b": 2, "k": 0.5, "lag": 1}),  # two steps fall together
    ],
)
def test_a_special_point_gets_no_list(model, at):
    result = rf.identify(model, at=at, max_seconds=60)
    assert result.solutions and result.real_twins is None and result.complete
    assert any("special" in warning for warning in result.warnings)
    general = {name: value + 2 + j / 7 for j, (name, value) in enumerate(at.items())}
    assert rf.identify(model, at=general, max_seconds=60).real_twins


def test_input_output_relations_are_trusted_only_at_general_points(monkeypatch):
    monkeypatch.setattr(routes, "TURNS", routes.TURNS[1:])
    model = "x' = -a*x + z; z' = -b*z; x(0) = ?; z(0) = ?; y ~ x"
    at = {"a": 2, "b": 3, "x(0)": 5, "z(0)": 7}
    assert values(rf.identify(model, at=at)) == [{"a": 3, "b": 2, "x(0)": 5, "z(0)": 12}]
    # With this start only one of the two decays shows.
    assert rf.identify(model, at=at | {"z(0)": -5}).real_twins is None


@pytest.mark.parametrize(
    ("model", "at"),
    [
        # z rests, and so it does at the twin a = -0.5, b = -1.5, c = 2.
        (
            "x' = a^2*x^2 + (b - c)*x; z' = c*z^2 + a + b; x(0) = ?; z(0) = 1; y ~ x*z",
            {"a": 0.5, "b": -2, "c": 1.5, "x(0)": 2},
        ),
        (
            "x' = a + b + (b - c)*z^2; z' = b*x*z + b - c + x; x(0) = 0; z(0) = 0; y ~ c*x",
            {"a": 3, "b": -0.5, "c": -0.5},
        ),
    ],
)
def test_what_holds_for_general_outputs_is_not_assumed_of_the_reference(monkeypatch, model, at):
    monkeypatch.setattr(routes, "TURNS", routes.TURNS[1:])
    result = rf.identify(model, at=at, max_seconds=60)
    assert result.solutions and result.real_twins is None


def test_a_proof_that_takes_a_second_is_finished_and_told_fairly():
    result = rf.identify("y ~ a*x/(b + x) + c*x/(d + x)", bounds=(0.01, 20), max_seconds=120)
    assert result.twins.status == "proved" and len(result.twins.others) > 1
    # Its clusters outnumber the twins, and the headline must not count them as twins.
    summary = " ".join(result.summary().split())
    assert "Algebra finds 1 real twin of" in summary and "the search found" not in summary


def test_a_long_search_ends_with_the_count(brief):
    result = rf.identify(MODELS[1], bounds=(0.01, 1), at=AT)
    twins, summary = result.twins, " ".join(result.summary().split())
    assert (twins.status, twins.none_exists, result.complete, result.warnings) == ("counted", False, True, ())
    assert [(twin.is_reference, twin.unique) for twin in twins.minimizers] == [(True, True), (False, True)]
    assert holds(twins.minimizers[0], AT) and holds(twins.others[0], SWAPPED)
    assert all(hi - lo < 1e-7 for twin in twins.minimizers for lo, hi in twin.box.values())
    assert "very likely all, but it is no proof" in summary and "max_boxes" in summary
    assert "is proved" not in summary and "every twin lies" not in result._repr_html_()


def test_a_count_of_one_denies_no_twin(brief):
    result = rf.identify(MODELS[3], bounds=(0.1, 3))
    assert (result.twins.status, result.twins.others, result.twins.none_exists) == ("counted", (), False)
    assert "no twin" not in result.summary().lower()


def test_a_budget_or_a_checkpoint_lets_the_search_go_on(brief, tmp_path):
    for options in ({"max_boxes": 1e9}, {"checkpoint": tmp_path / "twins"}):
        assert rf.identify(MODELS[1], bounds=(0.01, 1), at=AT, **options).twins.status == "proved"
    result = rf.identify(MODELS[1], bounds=(0.01, 1), at=AT, max_boxes=5)
    assert (result.twins.status, result.complete, values(result)) == ("incomplete", False, [SWAPPED])


@pytest.mark.parametrize(("least", "count"), [(2, 1), (2.000001, 0)])
def test_a_counted_twin_on_a_bound_is_kept(brief, least, count):
    twins = rf.identify(ORAL, bounds={"ka": (0.25, 5), "ke": (0.05, 1.5), "V": (least, 50)}, at=DOSED).twins
    assert (twins.status, len(twins.others)) == ("counted", count)
    assert all(twin.box["V"][0] == 2 and twin.box["ke"][1] == 1.5 for twin in twins.others)


@pytest.mark.parametrize(("false", "words"), [([AT | {"p2": 0.5}], "list was dropped"), ([], "does not list")])
def test_the_search_wins_against_a_false_list(monkeypatch, false, words):
    honest = api.list_real_twins

    def lying(*arguments):
        return replace(honest(*arguments)[0], others=tuple(RealTwin(one, True, True) for one in false)), None

    monkeypatch.setattr(api, "list_real_twins", lying)
    result = rf.identify(MODELS[1], bounds=(0.01, 1), at=AT)
    assert result.twins.status == "proved" and [holds(twin, SWAPPED) for twin in result.twins.others] == [True]
    assert any(words in warning for warning in result.warnings)
    assert (result.real_twins is None) == bool(false)


def test_a_box_with_two_zeros_is_never_unique():
    x, y = named("x"), named("y")
    for gap in 2.0 ** -np.arange(10, 52):
        rows = GraphRows([(x - 1) * (x - (1 + gap)), y - 2 * x, (x - 1) * (y - 2 * (1 + gap))], ("x", "y"), {})
        box = box_round(np.array([1.0, 2.0]), np.array([1.0, 2.0]), rows)
        assert not box.refuted and box.unique <= (box.ends.hi[0] < 1 + gap)
        assert box.unique or gap < 1e-10


@pytest.mark.parametrize("seed", range(24))
def test_random_compartments_agree_with_the_search(seed):
    # The few that need a longer search are compared as far as it goes.
    assert settled(compare(random_case(seed), max_boxes=20_000)) or seed in (2, 3, 4, 8, 11, 12)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_a_logistic_curve_has_its_mirror_listed(unit):
    at = {"left": 1.0, "right": 3.0, "ec50": 2.5 * unit, "n": 1.5}
    (twin,) = rf.identify("y ~ hill(x)", at=at).real_twins.others
    assert dict(twin.values) == pytest.approx({"left": 3, "right": 1, "ec50": 2.5 * unit, "n": -1.5}, rel=1e-9, abs=0)


def test_a_list_from_floating_point_does_not_end_the_search(monkeypatch):
    monkeypatch.setattr("robustfit.identifiability.twins._BRIEF_WORK", 1)
    result = rf.identify("y ~ hill(x)", at={"left": 1, "right": 3, "ec50": 2.5, "n": 1.5}, bounds=(0.5, 4))
    assert result.twins.none_exists
    assert [twin.in_range for twin in result.real_twins.others] == [False]
    assert "1 real twin out of range" in " ".join(result.summary().split())


def test_the_reference_of_loose_calls_is_not_taken_for_a_random_point(monkeypatch):
    samples, solve = [], Fibre.solve
    monkeypatch.setattr(Fibre, "solve", lambda fibre, sample: samples.append(sample) or solve(fibre, sample))
    assert rf.identify("y ~ hill(x)", at={"left": 1, "right": 3, "ec50": 2.5, "n": 1.5}).real_twins.others
    assert [sample.drawn for sample in samples if sample.values["right"] == 3] == [False]
