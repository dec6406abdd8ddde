"""Random formulas, each with an evaluator that shares no code with the package."""

from typing import NamedTuple

import mpmath
import numpy as np
from scipy import special

SMOOTH = ("sin", "cos", "exp", "atan", "tanh", "erf", "expm1", "sinh", "cosh")
ROUGH = ("abs", "sqrt", "log", "log1p", "log2", "log10", "step", "tan", "asin", "acos", "gamma", "lgamma")


def _real(function):
    def checked(*arguments):
        value = function(*arguments)
        if isinstance(value, mpmath.mpc) or not mpmath.isfinite(value):
            raise ValueError("undefined")
        return value

    return checked


EXACT = {
    name: _real(getattr(mpmath, name)) for name in (*SMOOTH, "sqrt", "log", "log1p", "log10", "tan", "asin", "acos")
}
EXACT |= {"abs": abs, "min": min, "max": max, "step": lambda x: mpmath.mpf(x >= 0), "gamma": mpmath.gamma}
EXACT |= {"log2": _real(lambda x: mpmath.log(x, 2)), "lgamma": lambda x: mpmath.log(abs(mpmath.gamma(x)))}
EXACT |= {"power": _real(mpmath.power)}
FLOATS = {name: getattr(np, name, None) for name in EXACT}
FLOATS |= {"min": np.minimum, "max": np.maximum, "step": lambda x: np.heaviside(x, 1.0)}
FLOATS |= {"erf": special.erf, "gamma": special.gamma, "lgamma": special.gammaln}


class Formula(NamedTuple):
    text: str
    python: str

    def floats(self, **values):
        """NaN where any part is undefined or overflows."""
        spoilt = []

        def watched(function):
            def call(*arguments):
                result = function(*arguments)
                spoilt.append(~np.isfinite(result))
                return result

            return call

        with np.errstate(all="ignore"):
            result = eval(
                self.python, {name: watched(f) for name, f in FLOATS.items()} | {"number": np.float64}, values
            )
            bad = sum(spoilt, ~np.isfinite(result) * 1) + 0 * sum(values.values())
            return np.where(bad > 0, np.nan, result)

    def exact(self, **values):
        """At the working precision of mpmath; None where undefined."""
        try:
            return eval(self.python, EXACT | {"number": mpmath.mpf}, {k: mpmath.mpf(v) for k, v in values.items()})
        except (ValueError, ZeroDivisionError, OverflowError):
            return None


def random_formula(rng, names, depth, rough=True):
    if depth == 0:
        if rng.random() < 0.75:
            return Formula(*[str(rng.choice(names))] * 2)
        number = f"{rng.uniform(0.1, 3):.1f}"
        return Formula(number, f"number('{number}')")
    a, b = (random_formula(rng, names, d, rough) for d in (depth - 1, rng.integers(depth)))
    kind = rng.random()
    if kind < 0.5:
        symbol = rng.choice(list("++--**/" if rough else "+-*"))
        if symbol == "/":
            return Formula(f"({a.text}/{b.text})", f"({a.python}*power({b.python}, -1))")
        return Formula(*(f"({x} {symbol} {y})" for x, y in zip(a, b, strict=True)))
    if kind < 0.65:
        exponent = rng.choice(["2", "2", "3", "4", "1.5", "-1"] if rough else ["2", "3"])
        return Formula(f"({a.text}^{exponent})", f"power({a.python}, {exponent})")
    if kind < 0.7 and rough:
        name = rng.choice(["min", "max"])
        return Formula(*(f"{name}({x}, {y})" for x, y in zip(a, b, strict=True)))
    name = rng.choice(ROUGH if rough and rng.random() < 0.4 else SMOOTH[:6])
    return Formula(*(f"{name}({x})" for x in a))


def random_box(rng, count, widest=4.0):
    lo = rng.uniform(-3, 2, count).round(rng.choice([0, 1, 8]))
    return lo, lo + (widest * rng.uniform(0.1, 1, count))
