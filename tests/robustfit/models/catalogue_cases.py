"""Curves with known parameters for each catalogue model, computed without the graph."""

import numpy as np
from scipy import special, stats


def _gauss_cauchy(x, y0, x0, w, b, f, c):
    u = 2 * (x - x0) / w
    inside = 1 + b * u > 0
    gauss = np.where(inside, np.exp(-np.log(2) * (np.log(np.where(inside, 1 + b * u, 1)) / b) ** 2), 0)
    return y0 * (f * gauss + (1 - f) / (1 + u**2)) + c


def _gaussians(x, a, b, **peaks):
    terms = range(1, len(peaks) // 3 + 1)
    return a * x + b + sum(peaks[f"A{i}"] * stats.norm.pdf(x, peaks[f"mu{i}"], peaks[f"sigma{i}"]) for i in terms)


def _ventilation(x, B, k, n1, theta1, x0, n2, theta2):
    return B * (k * stats.gamma.pdf(x, n1, scale=theta1) + (1 - k) * stats.gamma.pdf(x - x0, n2, scale=theta2))


def cylinder(t, a, length=0.04, diameter=0.07, terms=150):
    """The double sum as it is published."""
    j, m = special.jn_zeros(0, terms)[:, None], np.arange(1, terms + 1)
    rates = (2 * length / diameter) ** 2 * j**2 + (2 * m - 1) ** 2 * np.pi**2 / 4
    weights = 8 * (-1.0) ** (m + 1) / ((2 * m - 1) * np.pi * j * special.j1(j))
    return np.array([np.sum(weights * np.exp(-rates * a * one / length**2)) for one in t])


def _harmonics(x, mean, cos1, sin1, cos2, sin2, T):
    angle = 2 * np.pi * x / T
    return mean + cos1 * np.cos(angle) + sin1 * np.sin(angle) + cos2 * np.cos(2 * angle) + sin2 * np.sin(2 * angle)


_PEAKS = {"A1": 30, "mu1": 420, "sigma1": 4, "A2": 60, "mu2": 450, "sigma2": 7, "A3": 25, "mu3": 475, "sigma3": 5}

# The right side of the formula, the range of x, the parameters, and the curve.
CASES = {
    "polynomial(x, 3)": (
        (-2, 3),
        {"c0": 1, "c1": -2, "c2": 0.5, "c3": 0.8},
        lambda x, **c: np.polyval(list(c.values())[::-1], x),
    ),
    "exponentials(x, terms=2)": (
        (0, 40),
        {"A1": 3, "k1": 0.05, "A2": 6, "k2": 0.5},
        lambda x, A1, k1, A2, k2: A1 * np.exp(-k1 * x) + A2 * np.exp(-k2 * x),
    ),
    "exponentials(x) + c": (
        (0, 0.002),
        {"A1": -4, "k1": 2500, "c": 9},
        lambda x, A1, k1, c: A1 * np.exp(-k1 * x) + c,
    ),
    "michaelis_menten(x)": ((0, 900), {"Vm": 0.02, "K": 130}, lambda x, Vm, K: Vm * x / (K + x)),
    "logistic4(x)": (
        (1950, 2020),
        {"left": 80, "right": 12, "xmid": 1984, "scale": 5},
        lambda x, left, right, xmid, scale: left + (right - left) * special.expit((x - xmid) / scale),
    ),
    "hill(x)": (
        (0, 30),
        {"left": 2, "right": 11, "ec50": 8, "n": 2.5},
        lambda x, left, right, ec50, n: left + (right - left) * x**n / (ec50**n + x**n),
    ),
    "logistic5(x)": (
        (0, 40),
        {"left": 2, "right": 11, "x0": 6, "n": 5, "s": 0.3},
        lambda x, left, right, x0, n, s: right + (left - right) * stats.burr12.sf(x, n, s, scale=x0),
    ),
    "gompertz(x)": ((0, 60), {"A": 900, "k": 0.15, "x0": 20}, lambda x, A, k, x0: A * stats.gumbel_r.cdf(x, x0, 1 / k)),
    "weibull(x)": (
        (0, 12),
        {"left": 3, "right": 9, "scale": 4, "shape": 1.7},
        lambda x, left, right, scale, shape: left + (right - left) * stats.weibull_min.cdf(x, shape, scale=scale),
    ),
    "lorentzian(x, 2)": (
        (0, 50),
        {"A1": 30, "mu1": 15, "w1": 5, "A2": 50, "mu2": 33, "w2": 7, "a": 0.05, "b": 2},
        lambda x, A1, mu1, w1, A2, mu2, w2, a, b: (
            A1 * stats.cauchy.pdf(x, mu1, w1 / 2) + A2 * stats.cauchy.pdf(x, mu2, w2 / 2) + a * x + b
        ),
    ),
    "pseudo_voigt(x)": (
        (20, 30),
        {"A1": 12, "mu1": 24, "w1": 1.5, "eta1": 0.6, "a": 0.3, "b": -4},
        lambda x, A1, mu1, w1, eta1, a, b: (
            A1 * eta1 * stats.cauchy.pdf(x, mu1, w1 / 2)
            + A1 * (1 - eta1) * stats.norm.pdf(x, mu1, w1 / np.sqrt(8 * np.log(2)))
            + (a * x + b)
        ),
    ),
    "gaussians(x, 3)": ((400, 500), {**_PEAKS, "a": 0.01, "b": -2}, _gaussians),
    "gauss_cauchy(x)": ((1000, 1200), {"y0": 5, "x0": 1090, "w": 35, "b": 0.4, "f": 0.6, "c": 1}, _gauss_cauchy),
    "asymmetric_logistic(x)": (
        (0, 60),
        {"M": 40, "a": -0.1, "b": 0.003, "theta": 0.5},
        lambda x, M, a, b, theta: M / (1 + np.exp(-M * (b * x + a) / theta)) ** theta,
    ),
    "ventilation(x)": (
        (0, 30),
        {"B": 50, "k": 0.4, "n1": 3, "theta1": 1.2, "x0": 9, "n2": 3.5, "theta2": 1.8},
        _ventilation,
    ),
    "cylinder_heat(x, l=0.04, d=0.07)": ((60, 6000), {"a": 1.4e-7}, cylinder),
    "harmonics(x, 2)": (
        (0, 100),
        {"mean": 4, "cos1": 2, "sin1": -1, "cos2": 0.7, "sin2": 1.1, "T": 17.3},
        _harmonics,
    ),
}


def simulate(formula, seed, outliers=0.0, rows=150, noise=0.002):
    """Return noisy data of a case, its true curve, and the rows that were spoiled."""
    (low, high), truth, function = CASES[formula]
    rng, x = np.random.default_rng(seed), np.linspace(low, high, rows)
    curve = function(x, **truth)
    y = curve + noise * np.ptp(curve) * rng.normal(size=rows)
    spoiled = np.sort(rng.choice(rows, int(outliers * rows), replace=False))
    y[spoiled] += np.ptp(curve) * rng.uniform(0.3, 3, len(spoiled)) * rng.choice([1, 1, -1], len(spoiled))
    return {"x": x, "y": y}, curve, spoiled
