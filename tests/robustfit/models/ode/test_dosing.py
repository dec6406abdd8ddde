"""Fits of doses, infusions, experiments and inputs, against closed forms."""

import io
import json
import pickle
import re

import numpy as np
import pytest
from scipy.optimize import least_squares

import robustfit as rf
from robustfit.cli.main import main
from robustfit.problem import Specification, bind

ORAL = "gut' = -ka*gut; c' = ka*gut - ke*c; gut(0) = 0; c(0) = 0\n"
TIMES = np.array([0.5, 1, 2, 4, 8, 12, 23.5, 25, 26, 48, 50, 72, 96, 120, 144, 144.5, 145, 146, 148, 152, 156, 168])
INFUSED = "x' = -k*x; x(0) = 0; x += AMT over AMT/RATE; DV ~ x/V"
NEAR = {"k": 0.3, "V": 8}


def oral(t, ka, ke, volume, lag=0.0):
    since = np.maximum(t[:, None] - np.arange(0, 145, 24) - lag, 0)
    return (100 * ka / (volume * (ka - ke)) * (np.exp(-ke * since) - np.exp(-ka * since))).sum(axis=1)


def one_compartment(t, doses, k):
    """The amount after doses of (time, amount, duration)."""
    total = 0 * k * t
    for time, amount, duration in doses:
        since = t - time
        ended = np.where(since.real > np.real(duration), since - duration, 0)
        share = (np.exp(-k * ended) - np.exp(-k * since)) / (k * duration) if duration else np.exp(-k * since)
        total = total + np.where(since.real >= 0, amount * share, 0)
    return total


def noise(n, size):
    return size * np.random.default_rng(n).standard_normal(n)


REGIMENS = {"A": [(0, 100, 0), (12, 50, 0)], "B": [(0, 200, 2), (1, 60, 3), (12, 100, 0.5)], "C": [(2, 80, 0)]}
SAMPLED = np.array([0.5, 1.5, 3, 6, 11, 12.25, 14, 20])


def study(blank=".", volumes=(10, 10, 10)):
    lines, errors = ["ID,TIME,AMT,RATE,EVID,DV"], iter(noise(24, 0.05))
    for (name, doses), volume in zip(REGIMENS.items(), volumes, strict=True):
        rows = [(t, f"{size},{size / length if length else blank},1,{blank}") for t, size, length in doses]
        levels = one_compartment(SAMPLED, doses, 0.2) / volume
        rows += [(t, f"{blank},{blank},0,{y + next(errors):.4f}") for t, y in zip(SAMPLED, levels, strict=True)]
        lines += [f"{name},{t},{rest}" for t, rest in sorted(rows)]
    return "\n".join(lines)


def table(text):
    return rf.read_table(io.StringIO(text.replace(" ", "\n")))


def model_of(text, data, **arguments):
    return bind(Specification.of(text, data, None, None, **arguments)).problem.model


@pytest.mark.parametrize("lag", [(), (0.7,)])
def test_seven_oral_doses_give_the_closed_forms_fit_and_both_twins(lag):
    y = oral(TIMES, 1.2, 0.1, 30, *lag) + noise(len(TIMES), 0.05)
    best = least_squares(lambda p: oral(TIMES, *p) - y, [1.2, 0.1, 30, *lag], xtol=1e-14, ftol=1e-14, gtol=1e-14)
    ka, ke, volume, *delay = best.x
    bounds = {"ka": (0.08, 1.5), "ke": (0.08, 1.5), "V": (2, 40)} | ({"lag": (0.45, 0.9)} if lag else {})
    text = f"{ORAL} gut += 100 at (0:144:24){' + lag' * len(lag)}; y ~ c/V"
    fit = rf.fit(text, {"t": TIMES, "y": y}, "ls", bounds=bounds, verify=True, workers=1, xtol=1e-3)
    assert fit.proof.status == "proved" and fit.proof.minimum == pytest.approx([2 * best.cost] * 2, rel=1e-5)
    assert len(fit.proof.minimizers) == 2
    for twin in ([ka, ke, volume, *delay], [ke, ka, volume * ke / ka, *delay]):
        ends = [np.array([cluster.box[name] for name in bounds]).T for cluster in fit.proof.minimizers]
        assert sum(bool(((lo - 1e-7 <= twin) & (twin <= hi + 1e-7)).all()) for lo, hi in ends) == 1


def test_a_proof_where_the_cost_jumps_with_the_lag():
    t = np.array([0.2, 0.5, 1, 2, 3, 3.5, 4, 6])
    y = one_compartment(t, [(0.7, 5, 0), (3.7, 5, 0)], 0.5) + noise(8, 0.05)
    text = "x' = -k*x; x(0) = 0; x += 5 at lag, 3 + lag; y ~ x"
    fit = rf.fit(text, {"t": t, "y": y}, "ls", bounds={"k": (0.1, 2), "lag": (0, 2.5)}, verify=True, workers=1)
    rates = np.linspace(0.1, 2, 381)[:, None]
    costs = [
        ((one_compartment(t, [(lag, 5, 0), (3 + lag, 5, 0)], rates) - y) ** 2).sum(axis=1).min()
        for lag in np.linspace(0, 2.5, 501)
    ]
    assert fit.proof.status == "proved" and 0.9 * min(costs) < fit.proof.minimum[0] <= min(costs)


@pytest.mark.parametrize("k", [0.4, 3e4])
@pytest.mark.parametrize("rate", ["-k*x", "-k*x + 0*x^2"])
def test_derivatives_in_lags_durations_and_amounts_are_exact(k, rate):
    """The first rate is solved by its exponential, and the second by steps: explicit, or implicit if it is stiff."""
    t = np.array([0.1, 0.8, 1.3, 2.6, 3.0, 5, 9])
    text = f"x' = {rate}; x(0) = 0; x += 3*F at lag, 2 + 2*lag; x += F at 1 + lag, 2 over D; y ~ x"
    model, point = model_of(text, {"t": t, "y": t}), np.array([k, 0.8, 0.25, 1.5])

    def exact(k, size, lag, length):
        doses = [(lag, 3 * size, 0), (2 + 2 * lag, 3 * size, 0), (1 + lag, size, length), (2, size, length)]
        with np.errstate(all="ignore"):
            return one_compartment(t, doses, k)

    assert model.names == ("k", "F", "lag", "D")
    expected = np.transpose([exact(*(point + 1e-30j * unit)).imag / 1e-30 for unit in np.eye(4)])
    for own, tolerance in ((model, 1e-8), (model.rough(1e-7), 1e-4)):
        values, slopes = own.linearise(point[None])
        assert values[0] == pytest.approx(exact(*point), abs=tolerance)
        assert slopes[0] == pytest.approx(expected, abs=tolerance)
    assert np.isnan(model.predict(np.array([[k, 1, -0.1, 1], [k, 1, 0.1, -1]]))).all()


@pytest.mark.parametrize("ka", [0.7, 1e9])
def test_the_exponential_keeps_its_digits_beside_a_fast_rate_and_after_a_long_decay(ka):
    t = np.array([0.5, 30, 145, 900])
    model = model_of(f"{ORAL} gut += 100 at 0:144:24; z' = 1 - z; z(0) = 0; y ~ c/V*z", {"t": t, "y": t})
    expected = oral(t, ka, 0.1, 3) * -np.expm1(-t)
    assert model.predict(np.array([[ka, 0.1, 3]]))[0] == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_lag_stops_at_zero():
    t = TIMES[TIMES % 24 > 0]
    data, text = {"t": t, "y": oral(t, 1.2, 0.1, 30, -0.1)}, f"{ORAL} gut += 100 at (0:144:24) + lag; y ~ c/V"
    fit = rf.fit(text, data, "ls")
    assert fit.converged and fit.params["lag"] == 0


def test_the_derivative_in_the_time_of_a_step_is_exact():
    t = np.array([0.5, 2.0, 3.0])
    slopes = model_of("x' = step(t - lag) - x; x(0) = 0; y ~ x", {"t": t, "y": t}).linearise(np.array([[1.0]]))[1]
    assert slopes.ravel() == pytest.approx(-np.exp(1 - t) * (t > 1), abs=1e-9)


def reference():
    y = table(study()).numbers("DV")

    def residuals(p):
        curves = [one_compartment(SAMPLED, doses, p[0]) / p[1] for doses in REGIMENS.values()]
        return np.concatenate(curves) - y[~np.isnan(y)]

    return least_squares(residuals, [0.2, 10], xtol=1e-14, ftol=1e-14).x


@pytest.mark.parametrize("blank", [".", "", "0"])
def test_a_pharmacologists_table_is_fitted_as_it_is(blank):
    fit = rf.fit(INFUSED, table(study(blank)), "ls", experiment="ID")
    assert list(fit.params.values()) == pytest.approx(reference(), rel=1e-6)
    assert (fit.n, fit.dropped, fit.unobserved, fit.warnings) == (24, (), (0, 6, 10, 12, 17, 23), ())
    assert any("EVID is not 0" in note for note in fit.notes) and fit.to_dict()["unobserved"][:2] == [1, 7]


@pytest.mark.parametrize("method", ["mm", "huber", "gm", "l1", "lts", "minimax"])
def test_methods_without_a_start(method):
    fit = rf.fit(INFUSED, table(study()), method, experiment="ID")
    assert list(fit.params.values()) == pytest.approx([0.2, 10], rel=0.03)


def test_the_command_line_keeps_the_numbers_of_rows(tmp_path, monkeypatch, capsys):
    lines = study().split("\n")
    lines[15] = lines[15].rpartition(",")[0] + ",40"
    (data := tmp_path / "study.csv").write_text("\n".join(lines))
    files = ["--json", "--out", str(tmp_path / "rows.csv")]
    monkeypatch.setattr("sys.argv", ["robustfit", "fit", str(data), INFUSED, "--experiment", "ID", *files])
    with pytest.raises(SystemExit, match="0"):
        main()
    found = json.loads(capsys.readouterr().out)
    assert (found["clear_outliers"], found["dropped"], found["experiment"]) == ([15], [], "ID")
    assert "unobserved" in (tmp_path / "rows.csv").read_text().splitlines()[1]


def test_proofs_feasible_sets_and_identifiability_read_the_table():
    data, bounds = table(study()), {"k": (0.05, 1), "V": (2, 30)}
    proof = rf.fit(INFUSED, data, "ls", bounds=bounds, verify=True, experiment="ID", workers=1).proof
    (cluster,) = proof.minimizers
    assert proof.status == "proved" and np.mean(list(cluster.box.values()), axis=1) == pytest.approx(
        reference(), rel=1e-4
    )
    ((k, volume),) = (own.values() for own in rf.feasible(INFUSED, data, bounds, 0.2, experiment="ID").clusters)
    assert 0.19 < k[0] < 0.2 < k[1] < 0.21 and 9.5 < volume[0] < 10 < volume[1] < 10.5
    found = rf.identify(INFUSED.replace("+= AMT", "+= F*AMT"), data, experiment="ID")
    assert dict(found.structural) == {"k": "identifiable", "F": "unidentifiable", "V": "unidentifiable"}


def test_a_lag_is_identifiable_and_absorption_has_a_twin():
    found = rf.identify(f"{ORAL} gut += 100 at (0:144:24) + lag; y ~ c/V")
    assert set(found.structural.values()) == {"identifiable"}
    bounds = {"ka": (0.1, 2), "ke": (0.1, 2), "V": (1, 40)}
    found = rf.identify(f"{ORAL} gut += 100 at 0, 12; y ~ c/V", bounds=bounds, at={"ka": 1, "ke": 0.25, "V": 20})
    assert len(found.twins.minimizers) == 2


def test_parameters_and_initial_values_for_each_subject():
    text = INFUSED.replace("x(0) = 0", "x(0) = ?").replace("/V", "/V[ID]")
    fit = rf.fit(text, table(study(volumes=(5, 10, 20))), "ls", per={"x(0)": "ID"}, experiment="ID")
    assert [fit.params[f"V[{name}]"] for name in "ABC"] == pytest.approx([5, 10, 20], rel=0.06)
    assert [fit.params[f"x(0)[{name}]"] for name in "ABC"] == pytest.approx([0, 0, 0], abs=2)
    assert fit.predict({"TIME": SAMPLED, "ID": "B"}) == pytest.approx(fit.fitted[8:16])


def test_a_proof_with_an_amount_for_each_subject():
    text, data = INFUSED.replace("+= AMT", "+= F[ID]*AMT"), table(study(volumes=(5, 10, 20)))
    fit = rf.fit(text, data, "ls", bounds=(0.1, 3), fix={"V": 10}, experiment="ID", verify=True, workers=1)
    assert fit.proof.status == "proved" and fit.proof.minimum == pytest.approx([fit.objective] * 2, rel=1e-5)
    assert [fit.params[f"F[{name}]"] for name in "ABC"] == pytest.approx([2, 1, 0.5], rel=0.03)


def test_each_subject_on_its_own():
    fits = rf.fit(INFUSED, table(study(volumes=(5, 10, 20))), "ls", NEAR, by="ID")
    assert [fit.params["V"] for fit in fits.values()] == pytest.approx([5, 10, 20], rel=0.04)


def test_predictions_keep_the_fitted_doses_or_take_new_ones():
    fit = pickle.loads(pickle.dumps(rf.fit(INFUSED, table(study()), "ls", NEAR, experiment="ID")))
    (k, volume), t = fit.params.values(), np.array([0, 1, 12, 30.0])
    assert fit.predict({"TIME": t, "ID": "A"}) == pytest.approx(one_compartment(t, REGIMENS["A"], k) / volume)
    assert fit.predict(table(study()))[fit.rows] == pytest.approx(fit.fitted)
    new, expected = {"TIME": t, "AMT": [10, 0, 20, 0], "RATE": [5, 0, 0, 0]}, [(0, 10, 2), (12, 20, 0)]
    for label in ({}, {"ID": "new"}, {"ID": "A"}):
        assert fit.predict(new | label) == pytest.approx(one_compartment(t, expected, k) / volume)
    with pytest.raises(rf.InputError, match="a value of 'ID' that the fit saw"):
        fit.predict({"TIME": t, "ID": "new"})


def test_the_plot_has_a_saw_tooth_for_each_experiment():
    from matplotlib.figure import Figure

    fit, ax = rf.fit(INFUSED, table(study()), "ls", NEAR, experiment="ID"), Figure().subplots()
    fit.plot(ax=ax)
    t, y = next(line for line in ax.lines if line.get_label() == "ID = A").get_data()
    assert (
        t[0] == 0 and np.diff(y).max() == pytest.approx(50 / fit.params["V"]) and np.diff(t)[np.diff(y).argmax()] < 1e-9
    )
    assert {"ID = B", "ID = C"} < {line.get_label() for line in ax.lines}


@pytest.mark.parametrize("rate", ["-k*x", "-k*x + 0*x^2"])
def test_rows_at_one_time_act_in_their_order(rate):
    data = table("t,AMT,y 0,.,0.1 0,4,. 1,.,1 1,2,1 1,.,1 1,1,. 1,.,1 2,.,1")
    model, fall = model_of(f"x' = {rate}; x(0) = 0; x += AMT; y ~ x", data), np.exp(-0.5)
    expected, point = (
        np.array([0, 4 * fall, 4 * fall + 2, 4 * fall + 2, 4 * fall + 3, (4 * fall + 3) * fall]),
        np.array([[0.5]]),
    )
    assert model.predict(point)[0] == pytest.approx(expected)
    assert model.rough(1e-8).predict(point)[0] == pytest.approx(expected, rel=1e-6)
    assert model.enclosures().enclose(point, point, 0).lo[0, 0] == pytest.approx(model.response - expected)


@pytest.mark.parametrize("time", ["TIME + lag", "lag"])
def test_repeats_and_a_weight_that_is_written_once(time):
    data = table("ID,TIME,AMT,ADDL,II,WT,DV 1,0,2,2,1.5,70,. 1,1,.,.,.,.,1 1,3,.,.,.,.,1 1,9,.,.,.,.,1")
    model = model_of(f"x' = -k*x; x(0) = 0; x += AMT*WT at {time}; DV ~ x/WT", data, experiment="ID")
    doses = [(0.2 + 1.5 * number, 2, 0) for number in range(3)]
    assert model.predict(np.array([[0.5, 0.2]]))[0] == pytest.approx(one_compartment(np.array([1.0, 3, 9]), doses, 0.5))


@pytest.mark.parametrize("rhs", [lambda t, x, k: -k * x, lambda t, x, k: [-float(k) * x[0]]])
def test_a_python_right_hand_side_takes_doses(rhs):
    model = rf.ODE(rhs, [0], {"DV": "x/V"}, doses="x += AMT over AMT/RATE")
    fit = rf.fit(model, table(study()), "ls", {"k": 0.2, "V": 10}, experiment="ID", solver="lm")
    assert list(fit.params.values()) == pytest.approx(reference(), rel=1e-5)


@pytest.mark.parametrize("u", ["u(t)", "hold(u)"])
def test_a_measured_input(u):
    t = np.arange(9.0)
    levels = np.array([0, 2, np.nan, 6, 6, 1, 0, 0, 3])
    fine = np.linspace(0, 8, 160_001)
    middles, known = (fine[1:] + fine[:-1]) / 2, ~np.isnan(levels)
    pieces = np.searchsorted(t[known], middles) - 1
    inflow = np.interp(middles, t[known], levels[known]) if u == "u(t)" else levels[known][pieces]
    y = np.array([(1.5 * inflow * np.exp(-0.4 * (now - middles)))[middles < now].sum() * fine[1] for now in t])
    data, text = {"t": t, "u": levels, "y": np.where(t == 4, np.nan, y)}, f"x'(t) = b*{u} - k*x(t); x(0) = 0; y ~ x(t)"
    fit = rf.fit(text, data, "ls", bounds=(0.1, 3), verify=True, workers=1)
    assert dict(fit.params) == pytest.approx({"b": 1.5, "k": 0.4}) and fit.proof.status == "proved"
    assert (fit.dropped, fit.unobserved) == ((), (4,)) and fit.predict([4.0]) == pytest.approx(y[4])
    assert fit.predict({"t": [0, 5], "u": [1, 1]})[1] == pytest.approx(1.5 / 0.4 * (1 - np.exp(-2)))
    assert set(rf.identify(text, data).structural.values()) == {"identifiable"}


@pytest.mark.parametrize(
    ("line", "rows", "experiment", "warning"),
    [
        (
            "z' = k*u; z(0) = 0",
            "ID,t,u,y 1,0,1,1 1,1,2,2 1,2,3,1",
            "ID",
            r"changes along the run for ID = 1.*\+= u.*u\(t\)",
        ),
        ("z' = k*u; z(0) = 0", "t,u,y 0,1,1 1,2,2 2,3,1", None, r"separate experiment.*\+= u.*u\(t\)"),
        ("z' = AMT; z(0) = 0", "ID,t,AMT,y 1,0,5,. 1,1,0,2 1,2,0,1", "ID", r"changes along the run.*\+= AMT"),
        ("z' = 0; z(0) = AMT", "ID,t,AMT,y 1,0,5,. 1,1,5,. 1,2,.,1", "ID", r"at several times.*\+= AMT"),
        ("x += AMT", "t,AMT,RATE,y 0,1,5,. 1,.,.,2 2,.,.,1", None, "'RATE' was not used"),
        ("x += AMT", "t,AMT,CMT,y 0,1,1,. 0,1,2,. 1,.,.,2 2,.,.,1", None, "'CMT' was not used"),
        ("", "t,AMT,y 0,1,. 1,.,2 2,.,1", None, "'AMT' was not used"),
        ("x += AMT", "t,AMT,y 0,1,0 1,0,2 2,0,1", None, "0 beside the dose in row 1"),
        ("x += dose", "t,dose,y 0,1,1 1,1,2 2,1,1", None, "Every row gives a dose"),
    ],
)
def test_doubts(line, rows, experiment, warning):
    found = bind(Specification(f"x' = -k*x; x(0) = 1; y ~ x; {line}", table(rows), experiment=experiment)).warnings
    assert any(re.search(warning, text) for text in found)


@pytest.mark.parametrize(
    ("line", "rows", "message"),
    [
        ("x += AMT", "t,AMT,y 1,.,2 -1,5,. 2,.,1", "t = -1 in row 2 is before the start"),
        ("x += AMT over AMT/RATE", "t,AMT,RATE,y 1,.,.,2 1,4,-2,. 2,.,.,1", "in row 2 has a negative duration"),
        ("x += AMT", "t,AMT,y 1,.,2 .,5,. 2,.,1", "Row 2 gives a dose, but its 't' is empty"),
        ("x += AMT*WT", "t,AMT,WT,y 1,.,3,2 1,5,.,. 2,.,3,1", "Row 2 gives a dose, but its 'WT' is empty"),
        ("x += AMT*WT", "t,AMT,WT,y 0,5,3,. 1,5,.,. 2,.,.,1", "Row 2 gives a dose, but its 'WT' is empty"),
        ("x += AMT at lag", "t,AMT,y 0,5,. 1,5,. 2,.,1", r"rows 1 and 2.*`at t \+ lag`"),
        ("z' = AMT; z(0) = 0", "t,AMT,y 0,5,. 1,.,2 2,.,1", r"empty in every observed row.*\+= AMT"),
        ("x += 5", "t,y 1,2 2,1", "This dose has no time"),
        ("x += AMT", "ID,t,AMT,y 1,0,5,. 1,1,.,1 2,0,5,. 2,1,.,1", "experiment='ID'"),
        ("x += AMT", "t,AMT,EVID,y 0,5,1,. 1,5,4,. 2,.,0,1", "Row 2 has an EVID of 3 or 4"),
        ("x += AMT", "t,AMT,SS,y 0,5,1,. 2,.,0,1", "Row 1 gives a dose at steady state"),
        ("x += AMT", "t,AMT,ADDL,II,y 0,5,2,0,. 2,.,.,.,1", "Row 1 has ADDL = 2 and II = 0"),
        ("z' = u(t); z(0) = 0", "t,u,y 0,1,2 1,1,1 2,.,1", "'u' has no value at t = 2, which row 3 needs"),
        ("z' = hold(u); z(0) = 0", "t,u,y 1,1,1 2,1,1", "'u' has no value at the start.*row 1"),
        ("z' = u(t); z(0) = 0", "t,u,y 0,1,1 2,1,1 0,2,1", "two values at t = 0, in rows 1 and 3"),
        ("z' = u(t); z(0) = 0", "t,y 0,1 2,1", "no column 'u'"),
    ],
)
def test_bad_tables(line, rows, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(f"x' = -k*x; x(0) = 1; y ~ x; {line}", table(rows))


def test_a_simulation_of_the_rows_of_one_run():
    text, t = (
        "x' = hold(u)*b - k*x; x(0) = 0; x += AMT*WT at t + lag over AMT/RATE; y ~ x/WT",
        np.array([0.5, 1.2, 3, 9]),
    )
    data = table("TIME,AMT,RATE,WT,u 0,4,2,70,0 1,3,.,70,. 5,.,.,70,0")
    found = rf.simulate(text, t, {"k": (0.3, 0.31), "lag": (0.1, 0.3)}, {"b": 1}, data=data)
    values = [
        one_compartment(t, [(lag, 4, 2), (1 + lag, 3, 0)], k) for k in (0.3, 0.31) for lag in np.linspace(0.1, 0.3, 20)
    ]
    low, high, y = np.min(values, axis=0), np.max(values, axis=0), found.outputs["y"]
    assert (y.lo <= low + 1e-12).all() and (high - 1e-12 <= y.hi).all() and (y.width < 1.25 * (high - low)).all()
    with pytest.raises(rf.InputError, match="no data"):
        rf.simulate(text, t, (1, 2))
    with pytest.raises(rf.InputError, match="one run, but 'ID' has several"):
        rf.simulate(INFUSED, t, (1, 2), data=table(study()))


def test_bad_arguments():
    data, text = {"t": [1, 2, 3], "y": [3, 2, 1], "g": [1, 1, 2]}, "x' = -k*x; x(0) = 0; x += 5 at lag; y ~ x"
    for model, arguments, message in [
        (text, {"experiment": "ID"}, "no column 'ID'"),
        (text, {"experiment": 3}, "must be the name of a column"),
        ("y ~ a*t", {"experiment": "g"}, "this model has none"),
        (text, {"fix": {"lag": -1}}, "before the start"),
        (text, {"bounds": {"lag": (-2, -1)}}, "leave it no room"),
        (text.replace("at lag", "at lag - k"), {"bounds": (0, 1), "verify": True}, "bounds allow lag = 0, k = 1"),
    ]:
        with pytest.raises(rf.InputError, match=message):
            rf.fit(model, data, **arguments)
    with pytest.raises(rf.InputError, match=r"`u\(t\)` needs measured values"):
        rf.simulate("x' = u(t) - k*x; x(0) = 0; y ~ x", [1], bounds=(1, 2))


def test_a_formula_leaves_out_the_rows_that_mdv_marks():
    data = table("t,MDV,s,y 0,1,0,0 1,0,1,2 2,0,1,4.1 3,.,1,5.9")
    fit = rf.fit("y ~ a*t", data, "ls", sigma="s")
    assert (fit.n, fit.dropped, fit.unobserved) == (3, (), (0,)) and "MDV is not 0" in fit.notes[-1]
    assert rf.fit("y ~ a*t + b*MDV", data, "ls").unobserved == ()
