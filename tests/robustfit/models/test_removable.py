import mpmath
import numpy as np
import pytest

import robustfit as rf
from intervals.expression.lowering import parse_expression
from robustfit.models.removable import graph_rows

TIMES = np.array([0.5, 2.0, 6.0])
FORMULAS = {
    "a/(c*(a - b))*(exp(-b*t) - exp(-a*t))": lambda a, b, c, t: (
        a / (c * (a - b)) * (mpmath.exp(-b * t) - mpmath.exp(-a * t))
    ),
    "log(c + (exp(-a*t) - exp(-b*t))/(b - a))": lambda a, b, c, t: mpmath.log(
        c + (mpmath.exp(-a * t) - mpmath.exp(-b * t)) / (b - a)
    ),
    "sin(b*c*t)/(b*c - a) - sin(a*t)/(b*c - a)": lambda a, b, c, t: (
        (mpmath.sin(b * c * t) - mpmath.sin(a * t)) / (b * c - a)
    ),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_boxes_across_the_pole_are_bounded_and_hold_the_true_values(formula):
    rng = np.random.default_rng(0)
    rows = graph_rows([parse_expression(formula)], ("a", "b", "c"), {"t": TIMES})
    centres = rng.uniform(0.3, 2, (20, 1)) * [1, 1, 0] + [0, 0, 1]
    lo, hi = centres - rng.uniform(0, 0.1, (20, 3)), centres + rng.uniform(0, 0.1, (20, 3))
    for found in (rows.enclose(lo, hi, 1), rows.about(lo, hi, lo / 2 + hi / 2)[0]):
        assert np.isfinite(found.hi[:, 0] - found.lo[:, 0]).all()
        for box in range(20):
            for point in rng.uniform(lo[box], hi[box], (10, 3)):
                with mpmath.workdps(40):
                    true = np.array([float(FORMULAS[formula](*map(mpmath.mpf, point), t)) for t in TIMES])
                assert ((found.lo[box, 0] <= true) & (true <= found.hi[box, 0])).all()


@pytest.mark.parametrize("formula", ["(exp(-a*t) + exp(-b*t))/(a - b)", "(step(a - 1) - step(b - 1))/(a - b)*t"])
def test_a_true_pole_stays_unbounded(formula):
    rows = graph_rows([parse_expression(formula)], ("a", "b"), {"t": TIMES})
    assert np.isinf(rows.enclose(np.array([[0.9, 0.9]]), np.array([[1.1, 1.1]]), 0).hi).all()


def test_the_fit_of_an_oral_dose_is_proved_with_its_twin():
    t = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12])
    y = np.round(1.5 / 1.25 * (np.exp(-0.25 * t) - np.exp(-1.5 * t)), 2)
    model = "y ~ ka/(V*(ka - ke))*(exp(-ke*t) - exp(-ka*t))"
    proof = rf.fit(model, {"t": t, "y": y}, method="ls", bounds=(0.05, 5), verify=True, max_boxes=200_000).proof
    assert (proof.status, len(proof.minimizers)) == ("proved", 2)
