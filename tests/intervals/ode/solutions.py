"""Solutions that owe nothing to the code under test: closed forms in mpmath, and scipy with complex steps."""

import itertools

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

TWO_COMPARTMENTS = """
x1' = -(p1 + p3)*x1 + p2*x2
x2' = p1*x1 - p2*x2
x1(0) = 1
x2(0) = 0
y ~ x2
"""


def second_compartment(t, p1, p2, p3, library=np):
    d, s = library.sqrt((p1 - p2 + p3) ** 2 + 4 * p1 * p2), p1 + p2 + p3
    return p1 / d * (library.exp((d - s) * t / 2) - library.exp(-(d + s) * t / 2))


def corners_and_random_points(box, count, seed=0):
    lo, hi = np.array(list(box.values()), dtype=float).T
    corners = np.array(list(itertools.product(*zip(lo, hi, strict=True))))
    rng = np.random.default_rng(seed)
    return np.vstack([rng.permutation(corners)[:16], rng.uniform(lo, hi, (count, len(lo)))])


def around(share, **values):
    return {name: (value * (1 - share), value * (1 + share)) for name, value in values.items()}


def solved(rhs, x0, point, times):
    """Return the states (times, n) and their derivatives (p, times, n), to about eleven digits."""
    paths = []
    for direction in np.eye(len(point)):
        shifted = point + 1e-30j * direction
        path = solve_ivp(
            rhs, (0, max(times)), np.array(x0, complex), "DOP853", times, args=shifted, rtol=1e-12, atol=1e-14
        )
        paths.append(path.y.T)
    return paths[0].real, np.array(paths).imag / 1e-30


def holds(interval, values, slack=1e-9):
    margin = slack * (1 + np.abs(values).max())
    return bool(np.all((interval.lo <= values + margin) & (values - margin <= interval.hi)))


def holds_exactly(interval, function, times):
    """Compare with a closed form at 60 digits."""
    with mpmath.workdps(60):
        values = [function(mpmath.mpf(float(time))) for time in times]
        return all(
            float(lo) <= value <= float(hi) for lo, value, hi in zip(interval.lo, values, interval.hi, strict=True)
        )
