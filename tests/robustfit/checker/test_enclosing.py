"""The checker's arithmetic, slopes and ceilings, against exact fractions and mpmath."""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, ctx

from robustfit.checker.arithmetic import Reals, exp, from_balls, product
from robustfit.checker.claim import Claim
from robustfit.checker.costs import MethodCost
from robustfit.checker.enclosing import Sloped, enclose, precisely
from robustfit.checker.leaves import Settler
from robustfit.checker.reading import NotConfirmedError
from tests.intervals.expression.formulas import Formula, random_box, random_formula

METHODS = ["ls", "huber", "tukey", "arctan", "gm", "s", "mm", "l1", "minimax", "lms", "lts"]


@pytest.fixture(autouse=True)
def as_in_a_replay():
    with np.errstate(all="ignore"), ctx.workprec(256), mpmath.workprec(300):
        yield


def doubles(rng, count):
    """Of ordinary size, or anywhere from the subnormal ones to overflow, with some zeros."""
    scales = np.where(rng.random(count) < 0.6, 1.0, 2.0 ** rng.integers(-1074, 1022, count))
    return rng.normal(size=count).clip(-3, 3) * scales * (rng.random(count) < 0.9)


def within(enclosure, exact):
    return float(enclosure.lo) <= exact <= float(enclosure.hi)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_operations_hold_the_exact_results(operation):
    rng = np.random.default_rng(0)
    a, b = (np.sort([doubles(rng, 800), doubles(rng, 800)], axis=0) for _ in range(2))
    found = operation(Reals(*a), Reals(*b))
    for k in range(800):
        for x, y in ((x, y) for x in a[:, k] for y in b[:, k] if y or operation is not operator.truediv):
            assert within(found[k], operation(Fraction(x), Fraction(y)))


def test_squares_roots_sums_and_products_hold_the_exact_results():
    rng = np.random.default_rng(1)
    x = doubles(rng, 600)
    squares, roots = Reals(x).square(), Reals(abs(x)).root()
    for k, value in enumerate(map(Fraction, x)):
        assert within(squares[k], value**2) and Fraction(roots.lo[k]) ** 2 <= abs(value) <= Fraction(roots.hi[k]) ** 2
    for scale in (1.0, 1e-162):
        a, b = rng.normal(size=(2, 40, 30)) * scale
        a[:, -1] = -a[:, :-1].sum(axis=1)
        b[::2] = scale
        sums, products = Reals(a).sum(), product(a[:, None], Reals(b[..., None]))[:, 0, 0]
        for k in range(40):
            assert within(sums[k], sum(map(Fraction, a[k])))
            assert within(products[k], sum(Fraction(u) * Fraction(v) for u, v in zip(a[k], b[k], strict=True)))


def test_the_tables_of_exp_and_the_ends_of_balls():
    rng = np.random.default_rng(2)
    x = np.concatenate([rng.uniform(-760, 720, 300), doubles(rng, 300).clip(-1e4, 1e4), [0.0, -np.inf]])
    found = exp(Reals(x))
    assert all(within(found[k], mpmath.exp(value)) for k, value in enumerate(x))
    assert np.all((found.hi <= found.lo * (1 + 2e-14))[abs(x) < 600]) and found.lo[-2] == found.hi[-2] == 1
    balls = [arb(1) / 3, arb(1) + arb(2) ** -80, arb(2) ** -2000, -(arb(2) ** 2000), arb(0, 1e-3), arb(0, 1e-3)]
    exact = [Fraction(1, 3), 1 + Fraction(1, 2**80), Fraction(1, 2**2000), -(2**2000), 1e-3, -1e-3]
    assert all(within(from_balls(balls)[k], value) for k, value in enumerate(exact))


SPECIAL = [
    Formula("(t/a)^b + sqrt(t*b)", "(exp(b*log(t/a)) if t else 0*log(b)/a) + sqrt(t*b)"),
    Formula("a^t*b^-3", "power(a, t)*power(b, -3)"),
    Formula("sinh(a)*cosh(b*t) - expm1(a*b)", "sinh(a)*cosh(b*t) - expm1(a*b)"),
    Formula("-a^2 - 2^-b/3*t", "-a**2 - 2**-b/3*t"),
]


def test_ranges_and_slopes_hold_the_exact_values():
    rng, times, sloped = np.random.default_rng(3), [0.0, 0.5, 1.0, 2.0], 0
    for trial in range(260):
        formula = SPECIAL[trial % 4] if trial < 40 else random_formula(rng, ["a", "b", "t"], 4)
        if "step" in formula.text or "gamma" in formula.text:
            continue
        lo, hi = random_box(rng, 2, widest=rng.choice([3, 0.3, 0.01]))
        written = {"model": f"y ~ -({formula.text}) + 0*a", "method": "ls", "search_box": {"a": [0, 1], "b": [0, 1]}}
        written |= {"minimum": [0, 0], "tolerance": 0, "minimizers": [], "tuning": {"scale": 1, "cutoff": 1}}
        claim = Claim(written | {"outliers": {"proved": [], "undecided": []}}, {"t": times, "y": [0.0] * 4})
        try:
            known = Settler(claim, {"level": 1}).known
        except NotConfirmedError:
            continue
        z, centre = Reals(lo[None], hi[None]), rng.uniform(lo, hi)[None]
        for j, name in enumerate("ab"):
            known[claim.parameters[name]] = Sloped(z[:, [j]], Reals(centre[:, [j]]), {j: Reals(1.0)})
        if claim.formulas.terms(claim.output, [0, 1]):
            continue
        f = enclose(claim.formulas, claim.output, known, z - centre)
        for point in (lo, np.array([lo[0], hi[1]]), rng.uniform(lo, hi)):
            step = Reals(point) - centre[0]
            line = sum((slope * step[j] for j, slope in f.slopes.items()), f.centre)
            whole, line = (each.map(np.broadcast_to, (1, 4))[0] for each in (f.range, line))
            sure, never = (np.broadcast_to(each, (1, 4))[0] for each in (f.sure, f.never))
            balls = precisely(claim.formulas, [claim.output], claim.rows, [*map(arb, point.tolist())])
            for i, t in enumerate(times):
                if (value := formula.exact(a=point[0], b=point[1], t=t)) is None:
                    assert not sure[i], formula.text
                    continue
                enclosures = [whole[i], from_balls(balls[i])[0], *[line[i]] * int(sure[i])]
                assert not never[i], formula.text
                assert all(float(x.lo) - 1e-80 <= value <= float(x.hi) + 1e-80 for x in enclosures), formula.text
                sloped += sure[i]
    assert sloped > 1000


def exact_excess(method, r, level, leverage):
    """From the definitions in the manual, with κ = 2, a scale of 1/2, h = 4 and a total of 0.4."""
    sizes = sorted(map(abs, r))
    if method in ("ls", "l1", "minimax", "lts", "lms"):
        squares = [size**2 for size in sizes]
        costs = {"ls": sum(squares), "l1": sum(sizes), "minimax": sizes[-1], "lts": sum(squares[:4]), "lms": squares[3]}
        return costs[method] - level

    def rho(u):
        if method == "huber":
            return u**2 / 2 if u < 1 else u - 0.5
        return (
            u * mpmath.atan(u) - mpmath.log1p(u**2) / 2 if method == "arctan" else (1 - (1 - min(u, 1) ** 2) ** 3) / 6
        )

    if method == "s":
        return sum(rho(size / (2 * level)) for size in sizes) - 0.4
    return sum((2 * v) ** 2 * rho(abs(x) / v) for x, v in zip(r, leverage, strict=True)) - level


@pytest.mark.parametrize("method", METHODS)
def test_no_rows_within_the_level_pass_the_ceiling(method):
    rng, cheap = np.random.default_rng(4), 0
    leverage = rng.choice([0.25, 0.5, 1.0], 6) if method == "gm" else np.ones(6)
    cost = MethodCost(method, {"kappa": 2, "scale": 0.5, "h": 4, "total": 0.4}, leverage)
    for _ in range(60):
        r = rng.normal(size=6) * rng.choice([0.3, 1, 3], 6)
        rows = Reals(*(r + way * rng.random((1, 6)) * rng.choice([0, 0.01, 2]) for way in (-1, 1)))
        exact = [*map(mpmath.mpf, r)]
        # The level at which the rows just pass is where a wrong ceiling shows.
        lo, hi = 1e-3, 1e3
        for _ in range(24):
            middle = (lo * hi) ** 0.5
            lo, hi = (middle, hi) if exact_excess(method, r, middle, leverage) > 0 else (lo, middle)
        level = np.array([[hi]])
        excess = exact_excess(method, exact, mpmath.mpf(hi), leverage)
        assert cost.excess(abs(r)[None], level)[0] <= excess <= cost.excess(abs(r)[None], level, "hi")[0]
        pulls = r * cost.squares(rows.size, level)[0][0] if method not in ("l1", "lms", "minimax") else np.sign(r)
        for lam in (pulls, pulls * (rng.random(6) < 0.7), rng.normal(size=6), (4 * r).clip(-3.999, 3.999)):
            if excess <= 0:
                assert mpmath.fdot(lam, exact) <= cost.ceiling(lam[None], rows.size, level, None)[0]
                cheap += 1
    assert cheap > 200
