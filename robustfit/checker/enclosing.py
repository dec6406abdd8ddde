"""The values of formulas: at points in Arb's balls, and over boxes with slopes.

Slopes about a centre c satisfy f(x) - f(c) = Σ s_j (x_j - c_j) at each x, for some s_j in their intervals.
"""

import operator
from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq

from .arithmetic import ALL, ONE, PI, Reals, at, exp, where
from .formulas import Formulas

_EXACT: dict[str, Any] = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "abs": abs}
_EXACT |= {"^": lambda a, b: a ** (int(b.unique_fmpz()) if b.is_integer() and abs(b) < 2**31 else b)}
_EXACT |= {"step": lambda a: arb(1 if a >= 0 else 0 if a < 0 else "nan"), "lgamma": lambda a: abs(a.gamma()).log()}
_DOMAINS = {"sqrt": (0, np.inf), "log": (0, np.inf), "log1p": (-1, np.inf), "asin": (-1, 1)}
# From the argument x, the value f and the value c at the centre. Where c is not used, this is the derivative. The mean
# of exp, which is convex, lies between its value half way and the mean of its ends.
_SLOPES: dict[str, Any] = {
    "exp": lambda x, f, c: Reals((f.root() * c.root()).lo, ((f + c) * 0.5).hi),
    "sqrt": lambda x, f, c: ONE / (f + c),
    "expm1": lambda x, f, c: exp(x),
    "log": lambda x, f, c: ONE / x,
    "log1p": lambda x, f, c: ONE / (x + 1),
    "sin": lambda x, f, c: value("cos", x),
    "cos": lambda x, f, c: -value("sin", x),
    "asin": lambda x, f, c: ONE / (ONE - x.square()).root(),
    "atan": lambda x, f, c: ONE / (x.square() + 1),
    "sinh": lambda x, f, c: value("cosh", x),
    "cosh": lambda x, f, c: value("sinh", x),
    "tanh": lambda x, f, c: ONE - f.square(),
    "erf": lambda x, f, c: exp(-x.square()) * 2 / PI.root(),
    "abs": lambda x, f, c: x.map(lambda end: np.where(end >= 0, 1.0, -1.0)),
}


def precisely(formulas: Formulas, outputs: list[int], rows: Any, x: Any = ()) -> list[list[arb]]:
    """Return each output in each row, at the point x. A ball is finite only if the output is defined."""
    order, table, found = formulas.needed(*outputs), [], dict[int, arb]()
    for row in rows:
        for node in order:
            name, *args = formulas.steps[node]
            if name in ("number", "parameter"):
                found[node] = arb(fmpq(*args[0].as_integer_ratio())) if name == "number" else x[args[0]]
            elif name == "column":
                found[node] = arb(float(row[args[0]] == args[1] if args[1:] else row[args[0]]))
            else:
                a = [found[each] for each in args]
                defined = not (name == "^" and formulas.uses[args[1]]) or a[0] > 0 or (a[0] == 0 and a[1] > 0)
                function = _EXACT.get(name) or getattr(arb, name)
                found[node] = function(*a) if defined and all(each.is_finite() for each in a) else arb("nan")
        table.append([found[output] for output in outputs])
    return table


class Sloped(NamedTuple):
    range: Reals  # wherever the function is defined in a box
    centre: Reals
    slopes: dict[int, Reals]  # these and the centre count only where it is sure
    sure: Any = np.True_  # defined throughout the box
    never: Any = np.False_  # defined nowhere in it


def enclose(formulas: Formulas, output: int, known: dict[int, Sloped], offsets: Reals) -> Sloped:
    """`known` has the parameters and the steps without any, and gains the others. `offsets` are x - c."""
    for node in (each for each in formulas.needed(output) if each not in known and formulas.uses[each]):
        name, *args = formulas.steps[node]
        a, b = known[args[0]], known[args[-1]]
        if name == "*" and a is b:
            name, b = "^", Sloped(Reals(2.0), Reals(2.0), {})
        # Rules give factors p and q with f(x) - f(c) = p (a(x) - a(c)) + q (b(x) - b(c)), or that over b(x).
        f, factors = _power(a, b) if name == "^" else _binary(name, a, b) if len(args) == 2 else _unary(name, a)
        for operand, factor in zip((a, b), factors, strict=False):
            for j, slope in operand.slopes.items():
                slope = slope if factor is ONE else slope * factor
                f.slopes[j] = slope + f.slopes[j] if j in f.slopes else slope
        slopes = {j: slope / b.range for j, slope in f.slopes.items()} if name == "/" else f.slopes
        known[node] = f = f._replace(slopes=slopes, sure=f.sure & a.sure & b.sure, never=f.never | a.never | b.never)
        # A parameter that occurs twice widens the range, and the slopes may then give a better one.
        if node == output or (len(args) == 2 and a.slopes.keys() & b.slopes.keys()):
            reach = sum((slope * offsets[:, [j]] for j, slope in f.slopes.items()), f.centre)
            known[node] = f._replace(range=where(f.sure, f.range & reach, f.range))
    return known[output]


def _binary(name: str, a: Sloped, b: Sloped) -> tuple[Sloped, list[Reals]]:
    if name in ("min", "max"):
        pick, gap = (np.minimum, b.range - a.range) if name == "min" else (np.maximum, a.range - b.range)
        whole, centre = (Reals(pick(u.lo, v.lo), pick(u.hi, v.hi)) for u, v in zip(a[:2], b[:2], strict=True))
        return Sloped(whole, centre, {}), [Reals(gap.lo > 0, gap.hi >= 0), Reals(gap.hi < 0, gap.lo <= 0)]
    f = Sloped(_EXACT[name](a.range, b.range), _EXACT[name](a.centre, b.centre), {})
    if name == "/":
        return f._replace(sure=b.range.size.lo > 0, never=b.range.size.hi == 0), [ONE, -f.centre]
    return f, [b.range, a.centre] if name == "*" else [ONE, ONE if name == "+" else -ONE]


def value(name: str, x: Reals) -> Reals:
    """Enclose a function over a part of its domain."""
    x = x.size if name in ("abs", "cosh") else x
    if name in ("abs", "sqrt", "exp"):
        return x if name == "abs" else x.root() if name == "sqrt" else exp(x)
    u, v = (at(name, x.lo),) * 2 if x.lo is x.hi else (at(name, x.lo), at(name, x.hi))
    if name not in ("sin", "cos"):
        return Reals(u.lo, v.hi) & (Reals(-1.0, 1.0) if name in ("tanh", "erf") else ALL)
    # The others never fall. A wave is 1 at the even whole numbers of half turns, and -1 at the odd ones.
    turns = x / PI - (0.5 if name == "sin" else 0.0)
    top, bottom = (np.floor(t.hi) >= t.lo for t in (turns * 0.5, (turns - 1) * 0.5))
    return Reals(np.where(bottom, -1.0, np.minimum(u.lo, v.lo)), np.where(top, 1.0, np.maximum(u.hi, v.hi)))


def _unary(name: str, a: Sloped) -> tuple[Sloped, list[Reals]]:
    (lo, hi), x = _DOMAINS.get(name, (-np.inf, np.inf)), a.range
    whole, centre = (value(name, each.map(np.clip, lo, hi)) for each in (x, a.centre))
    sure, never = (x.lo > lo, x.hi <= lo) if "log" in name else ((x.lo >= lo) & (x.hi <= hi), (x.hi < lo) | (x.lo > hi))
    return Sloped(whole, centre, {}, sure, never), [_SLOPES[name](x, whole, centre)]


def _whole_power(x: Reals, k: Any) -> Reals:
    """An odd power rises, and an even one rises with the size. Each end is raised by repeated squaring."""
    base, found = where(k % 2 == 1, x, x.size), [ONE, ONE]
    for bit in reversed(range(int(abs(k).max()).bit_length())):
        factors = (where(abs(k) >> bit & 1, end, 1.0) for end in (base.lo, base.hi))
        found = [each.square() * factor for each, factor in zip(found, factors, strict=True)]
    return where(k < 0, ONE / Reals(found[0].lo, found[1].hi), Reals(found[0].lo, found[1].hi))


def _power(a: Sloped, b: Sloped) -> tuple[Sloped, list[Reals]]:
    """A whole exponent without parameters takes any base. Any other needs one above 0, or 0 and is itself above 0."""
    x, y = a.range, b.range
    whole = (y.lo == y.hi) & (y.lo == np.round(y.lo)) & (y.size.hi < 2**31) & (not b.slopes)
    k = np.where(whole, y.lo, 0).astype(np.int64)
    slope = x + a.centre if (k == 2).all() else _whole_power(x, k - 1) * k if whole.any() else ALL
    f = Sloped(_whole_power(x, k), _whole_power(a.centre, k), {}, (k >= 0) | (x.size.lo > 0))
    if whole.all():
        return f, [slope]
    log, log_centre = (value("log", each.map(np.maximum, 0.0)) for each in (x, a.centre))
    sure = np.where(whole, f.sure, (x.lo > 0) | ((x.lo == 0) & (y.lo > 0)))
    power, centre = (where((x.hi == 0) & (y.lo > 0), 0.0, exp(each)) for each in (y * log, b.centre * log_centre))
    # An exponent without parameters may be whole though its enclosure does not show it.
    doubt = ~sure & (np.floor(y.hi) >= y.lo) & (not b.slopes)
    power, centre = where(whole, f.range, where(doubt, ALL, power)), where(whole, f.centre, centre)
    factors = [where(whole, slope, y * exp((y - 1) * log)), power * log]
    return Sloped(power, centre, {}, sure, (x.hi < 0) & ~whole & ~doubt), factors
