"""The formulas of the catalogue, and the ranges in which their parameters are plausible for given data."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from intervals._support import Floats
from robustfit.models.catalogue.curve import Curve, Sample, Values

# Before this reduced time the centre of a cylinder has not changed, to the last digit of a double; after it, this many
# terms of each series give the last digit. Without the clamp no number of terms would be enough near t = 0.
_EARLIEST_REDUCED_TIME = "1/150"
_HEAT_TERMS = 24
_MOST_FREQUENCIES = 2**21


def polynomial(degree: int) -> Curve:
    terms = ["c0", *(f"c{k}*x^{k}" for k in range(1, degree + 1))]
    return Curve(tuple(f"c{k}" for k in range(degree + 1)), " + ".join(terms))


def exponentials(terms: int) -> Curve:
    def rates(sample: Sample, count: int) -> Floats:
        decays = sample.between(0.03 / sample.span, 3 / sample.gap, count)
        growths = -sample.between(0.03 / sample.span, 20 / sample.span, count)
        return np.where(sample.signs(count, 0.2) > 0, decays, growths)

    groups = [(f"A{i}", f"k{i}") for i in range(1, terms + 1)]
    return Curve(
        sum(groups, ()),
        " + ".join(f"{amplitude}*exp(-{rate}*x)" for amplitude, rate in groups),
        lambda sample, count: {rate: rates(sample, count) for _, rate in groups},
        partial(_in_order, groups),
    )


def _in_order(groups: Sequence[tuple[str, ...]], values: Values) -> Values:
    """Sort interchangeable terms by their second parameter."""
    table = np.array([[values[name] for name in group] for group in groups])
    table = np.take_along_axis(table, np.argsort(table[:, 1:2], axis=0), axis=0)
    return values | {name: table[i, j] for i, group in enumerate(groups) for j, name in enumerate(group)}


def _half_points(sample: Sample, count: int) -> Floats:
    sizes = np.abs(sample.x[sample.x != 0]) if sample.x.any() else np.ones(1)
    return sample.between(sizes.min() / 10, sizes.max() * 10, count)


def michaelis_menten() -> Curve:
    return Curve(("Vm", "K"), "Vm*x/(K + x)", lambda sample, count: {"K": _half_points(sample, count)})


def _left_to_right(steepness: str, values: Values) -> Values:
    """Exchanging the plateaus and the sign of the steepness gives the same curve."""
    left, right, turned = values["left"], values["right"], values[steepness] < 0
    plateaus = {"left": np.where(turned, right, left), "right": np.where(turned, left, right)}
    return values | plateaus | {steepness: np.abs(values[steepness])}


def logistic4() -> Curve:
    return Curve(
        ("left", "right", "xmid", "scale"),
        "left + (right - left)/(1 + exp((xmid - x)/scale))",
        lambda sample, count: {"xmid": sample.places(count, beyond=0.2), "scale": sample.widths(count)},
        partial(_left_to_right, "scale"),
    )


def hill() -> Curve:
    return Curve(
        ("left", "right", "ec50", "n"),
        "right + (left - right)/(1 + (x/ec50)^n)",
        lambda sample, count: {"ec50": _half_points(sample, count), "n": sample.between(0.3, 8, count)},
        partial(_left_to_right, "n"),
    )


def logistic5() -> Curve:
    def draw(sample: Sample, count: int) -> Values:
        steepness, asymmetry = sample.between(0.3, 8, count), sample.between(0.2, 5, count)
        return {"x0": _half_points(sample, count), "n": steepness, "s": asymmetry}

    return Curve(("left", "right", "x0", "n", "s"), "right + (left - right)/(1 + (x/x0)^n)^s", draw)


def gompertz() -> Curve:
    def draw(sample: Sample, count: int) -> Values:
        return {"k": sample.signs(count, 0.3) / sample.widths(count), "x0": sample.places(count, beyond=0.2)}

    return Curve(("A", "k", "x0"), "A*exp(-exp(-k*(x - x0)))", draw)


def weibull() -> Curve:
    return Curve(
        ("left", "right", "scale", "shape"),
        "right + (left - right)*exp(-(x/scale)^shape)",
        lambda sample, count: {"scale": _half_points(sample, count), "shape": sample.between(0.3, 8, count)},
    )


def _peaks(terms: int, own: Sequence[str], peak: str, width: float) -> Curve:
    """Return peaks on a line. Each has an area, a centre, a width whose sign goes with the area, maybe a share."""

    def draw(sample: Sample, count: int) -> Values:
        found = {group[1]: sample.features(count) for group in groups}
        found |= {group[2]: sample.widths(count) * width for group in groups}
        return found | {share: sample.rng.uniform(0.1, 0.9, count) for group in groups for share in group[3:]}

    def tidy(values: Values) -> Values:
        signs = {name: np.sign(values[group[2]]) for group in groups for name in group[:3:2]}
        return _in_order(groups, values | {name: values[name] * sign for name, sign in signs.items()})

    groups = [tuple(f"{name}{i}" for name in own) for i in range(1, terms + 1)]
    peaks = [peak.format(*group) for group in groups]
    return Curve((*sum(groups, ()), "a", "b"), " + ".join([*peaks, "a*x + b"]), draw, tidy)


def gaussians(terms: int) -> Curve:
    return _peaks(terms, ("A", "mu", "sigma"), "{0}/({2}*sqrt(2*pi))*exp(-((x - {1})/{2})^2/2)", 0.5)


def lorentzian(terms: int) -> Curve:
    return _peaks(terms, ("A", "mu", "w"), "2*{0}/(pi*{2})/(1 + (2*(x - {1})/{2})^2)", 1.2)


def pseudo_voigt(terms: int) -> Curve:
    square = "(2*(x - {1})/{2})^2"
    peak = f"2*{{0}}/{{2}}*({{3}}/pi/(1 + {square}) + (1 - {{3}})*sqrt(log(2)/pi)*exp(-log(2)*{square}))"
    return _peaks(terms, ("A", "mu", "w", "eta"), peak, 1.2)


def gauss_cauchy() -> Curve:
    def draw(sample: Sample, count: int) -> Values:
        skew, share = sample.rng.normal(0, 0.3, count), sample.rng.uniform(0.1, 0.9, count)
        return {"x0": sample.features(count), "w": 2 * sample.widths(count), "b": skew, "f": share}

    def tidy(values: Values) -> Values:
        return values | {"w": np.abs(values["w"]), "b": values["b"] * np.sign(values["w"])}

    # The tiny shift gives the symmetric limit at b = 0, and the clamp keeps the logarithm defined where G is 0.
    u, b = "(2*(x - x0)/w)", "(b + 1e-100)"
    gauss = f"step(1 + {b}*{u})*exp(-log(2)*(log1p(max({b}*{u}, 2^-53 - 1))/{b})^2)"
    return Curve(("y0", "x0", "w", "b", "f", "c"), f"y0*(f*{gauss} + (1 - f)/(1 + {u}^2)) + c", draw, tidy)


def asymmetric_logistic() -> Curve:
    def draw(sample: Sample, count: int) -> Values:
        heights = sample.smooth[np.argsort(np.abs(sample.smooth))]
        plateau = heights[sample.rng.integers(len(heights) // 2, len(heights), count)] * sample.between(0.9, 1.4, count)
        theta = sample.between(0.15, 6, count)
        slope = theta / (plateau * sample.widths(count)) * sample.signs(count, 0.3)
        return {"M": plateau, "a": -slope * sample.places(count, beyond=0.2), "b": slope, "theta": theta}

    return Curve(("M", "a", "b", "theta"), "M/(1 + exp(-M*(b*x + a)/theta))^theta", draw)


def _gamma_density(x: str, n: str, theta: str) -> str:
    reduced = f"max({x}/{theta}, 1e-300)"
    return f"step({x})*exp(({n} - 1)*log({reduced}) - {reduced} - lgamma({n}))/{theta}"


def ventilation() -> Curve:
    def wave(i: int, peak: Floats, sample: Sample, count: int) -> Values:
        order = 1 + sample.between(0.5, 12, count)
        return {f"n{i}": order, f"theta{i}": (np.abs(peak) + sample.gap) / (order - 1)}

    def draw(sample: Sample, count: int) -> Values:
        early, late = np.sort([sample.features(count), sample.features(count)], axis=0)
        origin = late * sample.rng.uniform(0.1, 0.95, count)
        waves = wave(1, early, sample, count) | wave(2, late - origin, sample, count)
        return waves | {"x0": origin, "k": sample.rng.uniform(0.15, 0.85, count)}

    first, second = _gamma_density("x", "n1", "theta1"), _gamma_density("(x - x0)", "n2", "theta2")
    return Curve(("B", "k", "n1", "theta1", "x0", "n2", "theta2"), f"B*(k*{first} + (1 - k)*{second})", draw)


def cylinder_heat() -> Curve:
    from scipy import special

    def draw(sample: Sample, count: int) -> Values:
        length = sample.known.get("l", sample.known.get("d", 1.0))
        diameter = sample.known.get("d", length)
        reduced = sample.between(0.02, 20, count) / np.abs(sample.x).max()
        size = min(length**2, diameter**2 / 4)
        return {"a": size * reduced, "l": np.full(count, length), "d": np.full(count, diameter)}

    # The double sum is the product of a slab's series and a long cylinder's.
    along, across = (f"max(a*x/{square}, {_EARLIEST_REDUCED_TIME})" for square in ("l^2", "(d/2)^2"))
    odd = range(1, 2 * _HEAT_TERMS, 2)
    slab = " + ".join(f"{4 * (-1) ** (m // 2)}/({m}*pi)*exp(-({m}*pi/2)^2*{along})" for m in odd)
    zeros = special.jn_zeros(0, _HEAT_TERMS)
    disc = " + ".join(f"{2 / (j * special.j1(j)):.17g}*exp(-{j * j:.17g}*{across})" for j in zeros)
    return Curve(("a", "l", "d"), f"({slab})*({disc})", draw)


def harmonics(terms: int) -> Curve:
    waves = {f"{f}{k}": f"{f}(2*pi*{k}*x/T)" for k in range(1, terms + 1) for f in ("cos", "sin")}
    formula = " + ".join(["mean", *(f"{name}*{wave}" for name, wave in waves.items())])
    return Curve(("mean", *waves, "T"), formula, lambda sample, count: {"T": _periods(sample, terms, count)})


def _periods(sample: Sample, terms: int, count: int) -> Floats:
    """Draw periods where the harmonics together hold most power. Ranks stand in for the response, against outliers."""
    cells = int(min(4 * max(len(sample.x), sample.span / sample.gap), _MOST_FREQUENCIES / (4 * terms)))
    ranks = np.searchsorted(np.sort(sample.y), sample.y).astype(float)
    grid = np.bincount(((sample.x - sample.x[0]) / sample.span * cells).astype(np.int64), ranks - ranks.mean())
    padding = 4 * terms
    power = np.abs(np.fft.rfft(grid, padding * cells)) ** 2
    # Past half the sampling rate, a harmonic cannot be told from a lower one.
    bins = np.arange(padding // 2, max(padding * cells // (8 * terms), padding))
    total = sum(power.take(k * bins, mode="clip") for k in range(1, terms + 1))
    best = bins[np.argsort(-total, kind="stable")[: 40 * terms]]
    return sample.span * padding / (sample.rng.choice(best, count) + sample.rng.uniform(-0.5, 0.5, count))
