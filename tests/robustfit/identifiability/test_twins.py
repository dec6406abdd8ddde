import json

import numpy as np
import pytest

import robustfit as rf
from tests.robustfit.identifiability.published import CLOSED_FORM, MODELS

AT = {"p1": 0.6, "p2": 0.15, "p3": 0.35}


def assert_exactly(twins, points):
    """Each point lies in a narrow cluster of its own that is proved unique, and there is no other cluster."""
    assert twins.status == "proved"
    assert len(twins.minimizers) == len(points)
    for point in points:
        (twin,) = [
            twin
            for twin in twins.minimizers
            if all(lo - 1e-14 <= point[name] <= hi + 1e-14 for name, (lo, hi) in twin.box.items())
        ]
        assert twin.unique
        assert all(hi - lo < 1e-4 for lo, hi in twin.box.values())


@pytest.mark.parametrize("model", [MODELS[1], CLOSED_FORM])
def test_two_compartments_have_one_twin(model):
    twins = rf.identify(model, bounds=(0.01, 1), at=AT).twins
    assert_exactly(twins, [AT, {"p1": 0.6, "p2": 0.35, "p3": 0.15}])
    assert [twin.is_reference for twin in twins.minimizers] == [True, False]
    assert not twins.none_exists
    assert "y at t = " in twins.compared


def test_observing_the_other_compartment_leaves_no_twin():
    assert rf.identify(MODELS[1] + "; z ~ x1", bounds=(0.01, 1), at=AT).twins.none_exists


@pytest.mark.parametrize(
    "model",
    ["g' = -ka*g; x' = ka*g - ke*x; g(0) = 1; x(0) = 0; y ~ x/V", "y ~ ka/(V*(ka - ke))*(exp(-ke*t) - exp(-ka*t))"],
)
def test_absorption_and_elimination_trade_places_as_the_volume_rescales(model):
    at = {"ka": 1.5, "ke": 0.25, "V": 12}
    twins = rf.identify(model, bounds={"ka": (0.05, 5), "ke": (0.05, 5), "V": (0.5, 50)}, at=at).twins
    assert_exactly(twins, [at, {"ka": 0.25, "ke": 1.5, "V": 2}])


def test_two_peripheral_compartments_trade_places():
    model = (
        "c' = -(k0 + k1 + k2)*c + r1*u + r2*v; u' = k1*c - r1*u; v' = k2*c - r2*v; c(0) = 1; u(0) = 0; v(0) = 0; y ~ c"
    )
    at = {"k0": 0.3, "k1": 0.5, "k2": 0.2, "r1": 0.9, "r2": 0.1}
    twins = rf.identify(model, bounds=(0.01, 2), at=at).twins
    assert_exactly(twins, [at, at | {"k1": 0.2, "k2": 0.5, "r1": 0.1, "r2": 0.9}])


def test_a_narrow_peak_far_from_zero_has_no_twin():
    bounds, at = {"A": (1, 10), "m": (4000, 5000), "s": (0.1, 10)}, {"A": 3, "m": 4500, "s": 2}
    assert rf.identify("y ~ A*exp(-((x - m)/s)^2)", bounds=bounds, at=at).twins.none_exists


def test_a_parameter_known_up_to_its_sign():
    twins = rf.identify(MODELS[6], bounds=(-3, 3), fix={"c": 1}, at={"a": 1, "b": 2, "x1(0)": 0.5}).twins
    assert_exactly(twins, [{"a": 1, "b": b, "x1(0)": 0.5} for b in (2, -2)])


def test_predators_and_prey_have_no_twin():
    assert rf.identify(MODELS[3], bounds=(0.1, 3)).twins.none_exists


def test_the_epidemics_rates_swap():
    at = {"b": 2.0, "nu": 0.5, "a": 0.25, "S(0)": 4.0, "E(0)": 1.0, "I(0)": 1.0}
    bounds = {"b": (1, 3), "nu": (0.1, 1), "a": (0.1, 1), "S(0)": (1, 10), "E(0)": (0.1, 5), "I(0)": (0.5, 2)}
    # I' and I'' + (a + nu) I' + a nu I = nu b S I / N are kept when nu S and nu E - a I are.
    assert_exactly(
        rf.identify(MODELS[5], bounds=bounds, at=at).twins, [at, at | {"nu": 0.25, "a": 0.5, "S(0)": 8, "E(0)": 3}]
    )


def test_a_wave_repeats_with_its_phase():
    at = {"A": 2.0, "w": 1.5, "phase": 1.0}
    twins = rf.identify("y ~ A*sin(w*x + phase)", bounds={"A": (-3, 3), "w": (0.1, 10), "phase": (0, 7)}, at=at).twins
    assert_exactly(twins, [at, at | {"A": -2, "phase": 1 + np.pi}])


def test_the_rows_of_the_data_can_alias():
    x = np.arange(12.0)
    twins = rf.identify(
        "y ~ cos(w*x)", {"x": x, "y": np.cos(x) + 0.01 * np.sin(7 * x)}, bounds=(0.1, 6), at={"w": 1}
    ).twins
    assert_exactly(twins, [{"w": 1}, {"w": 2 * np.pi - 1}])
    assert twins.compared == "y at every row of the data"


def test_twins_after_a_switch():
    model = "g' = step(t - 1) - ka*g; x' = g - ke*x; g(0) = 0; x(0) = 0; y ~ x"
    twins = rf.identify(model, bounds=(0.2, 2), at={"ka": 1.5, "ke": 0.5}).twins
    assert_exactly(twins, [{"ka": 1.5, "ke": 0.5}, {"ka": 0.5, "ke": 1.5}])


def test_a_continuum_is_reported_without_a_search():
    result = rf.identify("y ~ a*b*x", bounds=(1, 4))
    assert (result.twins.dimension, result.twins.boxes, result.twins.none_exists, result.complete) == (
        1,
        0,
        False,
        True,
    )
    assert result.to_dict()["twins"]["continuum"]


def test_a_search_out_of_budget_keeps_the_twin_and_denies_nothing():
    result = rf.identify(CLOSED_FORM, bounds=(0.01, 1), at=AT, max_boxes=20)
    assert (result.twins.status, result.twins.none_exists, result.complete) == ("incomplete", False, False)
    twin = {"p1": 0.6, "p2": 0.35, "p3": 0.15}
    assert any(all(lo <= twin[name] <= hi for name, (lo, hi) in one.box.items()) for one in result.twins.minimizers)
    assert "no twin" not in (result.summary() + json.dumps(result.to_dict())).lower()


def test_twins_that_meet_are_not_called_unique():
    twins = rf.identify(MODELS[1], bounds=(0.01, 1), at={"p1": 0.6, "p2": 0.25, "p3": 0.25}, max_boxes=100_000).twins
    assert not twins.none_exists
    assert any(twin.is_reference for twin in twins.minimizers)


def test_twins_beside_an_unreachable_parameter():
    # y = (exp(-a t) - exp(-b t))/(b - a) is symmetric in a and b; c reaches no output.
    model = "x' = -a*x; z' = x - b*z; w' = c*z; x(0) = 1; z(0) = 0; w(0) = 0; y ~ z"
    result = rf.identify(model, bounds=(0.1, 10), at={"a": 1, "b": 2, "c": 1}, workers=1, max_seconds=10)
    twins = result.twins
    assert any(t.box["a"][0] <= 2 <= t.box["a"][1] < 2.1 for t in twins.minimizers)
    assert_exactly(twins, [{"a": 1, "b": 2, "c": 1}, {"a": 2, "b": 1, "c": 1}])
    assert (twins.held, twins.dimension, twins.search_box["c"]) == (("c",), 1, (1, 1))
    assert "With c held at the reference's value" in result.summary()


def test_a_slice_that_is_proved_to_hold_one_point_denies_nothing():
    result = rf.identify("y ~ a*b*x", bounds=(1, 4), constraints="a + b >= 3; b >= 1.1", max_boxes=1e6)
    assert (result.twins.status, result.twins.others, result.twins.none_exists) == ("proved", (), False)
    assert "no twin" not in result.summary().lower()


def test_a_continuum_without_a_count_gets_only_a_brief_search(monkeypatch):
    monkeypatch.setattr("robustfit.identifiability.twins._BRIEF_WORK", 1_000_000)
    model, at = "y ~ a*b*abs(sin(w*x + 1))*exp(-k*x)", {"a": 1, "b": 2, "w": 1.5, "k": 0.3}
    result = rf.identify(model, bounds=(0.1, 10), at=at)
    assert (result.twins.status, result.twins.continuum, result.complete) == ("incomplete", True, True)
    assert 0 < result.twins.boxes < 1000


def test_nothing_is_left_to_search_when_every_unknown_is_held():
    twins = rf.identify("x' = -x; z' = c; x(0) = 1; z(0) = 0; y ~ x", bounds=(1, 2)).twins
    assert (twins.held, twins.boxes, twins.none_exists) == (("c",), 0, False)


def test_twins_under_a_known_input_and_beside_an_output_of_parameters():
    model, at = "x' = u(t) - a*x; z' = x - b*z; x(0) = 0; z(0) = 0; y ~ z/V; n ~ V*a*b", {"a": 1, "b": 2, "V": 3}
    twins = rf.identify(model, bounds=(0.1, 10), at=at).twins
    assert_exactly(twins, [at, at | {"a": 2, "b": 1}])
    assert "where u(t) is the polynomial" in twins.compared


def test_an_unknown_input_is_the_stated_reason_for_no_search():
    model = "x' = u(t) - x; z' = a*x - b*z; x(0) = 0; z(0) = 0; y ~ z; w ~ x"
    result = rf.identify(model, bounds=(0.1, 10), unknown_inputs="u")
    assert (result.twins, result.real_twins, result.complete) == (None, None, True)
    assert any("its own u" in warning for warning in result.warnings)


def test_the_chosen_input_keeps_to_the_domain_of_the_model():
    assert rf.identify("x' = a*sqrt(1 - u(t)) - k*x; x(0) = 0; y ~ x", bounds=(0.1, 3)).twins.none_exists


@pytest.mark.parametrize("inflow", ["1", "u(t)"])
def test_the_local_answer_stands_where_intervals_cannot_start(inflow):
    result = rf.identify(f"x' = {inflow}; z' = v*x^n/(K^n + x^n); x(0) = 0; z(0) = 0; y ~ z", bounds=(0.5, 2))
    assert (result.structure.unidentifiable, result.twins.status, result.twins.boxes) == ((), "incomplete", 0)
    assert any("not smooth at the initial state, so intervals" in warning for warning in result.warnings)
