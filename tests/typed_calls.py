"""What a type checker makes of users' calls. `mypy` checks this file with the packages, and nothing runs it.

Each bad call ignores the error that it must raise, and an ignore that is not needed is itself an error.
"""
# mypy: warn-unused-ignores

from pathlib import Path
from typing import assert_type

import numpy as np

import intervals as iv
import robustfit as rf
from intervals.typing import SearchKeywords
from robustfit.typing import FitKeywords, MethodName

x = np.linspace(0, 1, 9)


def good_calls(method: MethodName, column: str | None) -> None:
    fit = assert_type(rf.fit("y ~ x", "data.csv"), rf.Fit)
    assert_type(rf.fit("y ~ x", Path("data.csv"), method, by="run"), rf.GroupedFits)
    assert_type(rf.fit("y ~ x", "data.csv", by=column), rf.Fit | rf.GroupedFits)
    assert_type(fit.proof, rf.FitProof | None)
    if fit.proof:
        assert_type(fit.proof.minimum, tuple[float, float])
        assert_type(fit.proof.outliers.proved, tuple[int, ...])
    rf.fit("y ~ x", "data.csv", verify=True, certificate=Path("fit.cert"))
    assert_type(iv.minimize("x^2", (0, 1), certificate="fit.cert").certificate, str | None)
    assert_type(rf.check("fit.cert", data="data.csv").minimum, tuple[float, float] | None)
    assert_type(rf.compare(fit, fit), rf.Comparison)
    print(fit.invert([1.0], 0.9, at={"g": "a"}, predictor="x", output="y", replicates=3, sigma="s").value)
    fit.save("fit.json")
    print(rf.load("fit.json").invert(1.0, interval="confidence").lower, rf.load("fit.json").derive("2*k"))
    print(fit.predict({"x": [1, 2]}).mean(), fit.predict(interval="prediction", level=0.9).lower)

    rf.fit("y ~ a*x", {"x": [1, 2], "y": x}, fit.method, start=fit.params, bounds={"a": (0, None)}, sigma="s")
    rf.fit(lambda x, a, b: a * x + b, x=x, y=x, start=[1, 2], bounds=([0, 0], [9, np.inf]), weights=x, solver="newton")
    rf.fit(rf.ODE(lambda t, x, k: -k * x, [1]), rf.read_table("data.csv", decimal="comma", missing=["-999"]))
    options: FitKeywords = {"h": 7, "max_seconds": 2, "progress": print, "checkpoint": Path("saved")}
    rf.fit("y ~ x", "data.csv", "lts", bounds=(-9, 9), verify=True, **options)
    rf.feasible("y ~ a*x", "data.csv", (0, 5), error=0.1, outliers="auto", max_boxes=1e5)
    rf.fit("y ~ a*x + b", "data.csv", constraints=["a >= b", lambda a: a - 1], constraint_tol=1e-9)
    rf.feasible("y ~ a*x + b", "data.csv", (0, 5), error=0.1, constraints="a >= b")
    rf.fit("y ~ x", "data.csv", noise="poisson")
    rf.fit("y ~ a*x", "data.csv", derive={"b": "1/a"}, interval="profile", verify=True, ranges=True)
    fit.report("fit.html", xscale="log")
    print(fit.to_frame().loc["x"], fit.rows_frame().head())
    print(fit.derive("1/x", 0.9, "profile")["interval"], fit.conf_int(method="profile"))
    rf.fit("y ~ x", "data.csv", noise={"y": "combined"})
    rf.identify("y ~ a*b*x", constraints="a = 2*b")
    dosed = rf.fit(rf.ODE(lambda t, x, k: -k * x, [0], doses="x += AMT"), "data.csv", experiment="ID")
    assert_type(dosed.unobserved, tuple[int, ...])
    rf.feasible("model.ode", "data.csv", (0, 5), error=0.1, experiment="ID")
    rf.identify("model.ode", "data.csv", experiment="ID")
    print(rf.identify("model.ode", unknown_inputs=["u"], derive={"half": "log(2)/k"}).known_inputs)
    assert_type(rf.fit("y ~ a*x", "data.csv", per={"a": "run"}).per["a"], str)
    rf.feasible("y ~ a*x", "data.csv", (0, 5), error=0.1, per={"a": "run"})
    rf.identify("y ~ a*x", "data.csv", per={"a": "run"})
    rf.identify("y ~ a*b*x", "data.csv", sigma="s", xtol=0.1)
    rf.simulate("x' = -k*x; x(0) = 1", x, {"k": (1, 2)}, method="taylor")
    rf.simulate("model.ode", x, (1, 2), data="doses.csv")

    budget: SearchKeywords = {"rtol": 1e-3, "disable": ["newton"]}
    assert_type(iv.minimize("x^2", {"x": iv.Interval(-1, 1)}, **budget), iv.Proof)
    assert_type(
        iv.minimize("x", {"x": (0, None)}, constraints="x = 1", constraint_tol=1e-8, all_minimizers=False), iv.Proof
    )
    assert_type(iv.pave("x", (0, 1), (-3, 3), constraints=["x >= 0.5", np.sin], constraint_tol=0.1), iv.Paving)
    assert_type(iv.roots(["x - y", "x + y"], [(0, 1), (0, 1)], workers=2), iv.Roots)
    assert_type(iv.pave(np.sin, (0, 1), (-3, 3), xtol=0.1), iv.Paving)
    assert_type(iv.integrate("x' = -x", [1], [1, 2], method="muller"), iv.Trajectories)


def bad_calls(fit: rf.Fit) -> None:
    rf.fit("y ~ x", "data.csv", method="hubert")  # type: ignore[call-overload]
    rf.fit("y ~ x", "data.csv", kapa=2)  # type: ignore[call-overload]
    rf.fit("y ~ x", "data.csv", h=0.5)  # type: ignore[call-overload]
    rf.fit("y ~ x", "data.csv", solver="bfgs")  # type: ignore[call-overload]
    rf.fit("y ~ x", "data.csv", bounds=5)  # type: ignore[call-overload]
    print(rf.fit("y ~ x", "data.csv", by="run").params)  # type: ignore[attr-defined]
    print(fit.proof.minimum)  # type: ignore[union-attr]
    fit.predict(interval="credible")  # type: ignore[call-overload]
    rf.feasible("y ~ a*x", "data.csv", outliers="all")  # type: ignore[arg-type]
    rf.feasible("y ~ a*x", "data.csv", kappa=2)  # type: ignore[call-arg]
    rf.identify("y ~ a*x", max_second=1)  # type: ignore[call-arg]
    rf.simulate("x' = -x; x(0) = 1", x, method="euler")  # type: ignore[arg-type]
    rf.read_table("data.csv", date_order="ydm")  # type: ignore[arg-type]
    iv.minimize("x^2", (0, 1), rtol="tight")  # type: ignore[arg-type]
    iv.roots("x", (0, 1), tol=1e-3)  # type: ignore[call-arg]
    iv.pave("x", (0, 1), (0, 1), workers=1.5)  # type: ignore[arg-type]
    iv.integrate("x' = -x", [1], [1], method="rk4")  # type: ignore[arg-type]
