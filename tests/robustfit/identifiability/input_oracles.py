"""Seeded models with inputs or with powers from rest, and their ranks by methods that share nothing with the test's."""

import random

import flint
import mpmath

PRIME = 2**61 - 1
SQUARE = PRIME**2


def driven_model(seed):
    """Return a polynomial system with the inputs u and w. Each right side is a list of products of names."""
    rng = random.Random(seed)
    states = [f"x{i}" for i in range(rng.randint(2, 3))]

    def product(most):
        return [rng.choice(["k0", "k1", "k2", "k3", "1"]), *rng.choices(states, k=rng.randint(most - 1, most))]

    rates = {x: [product(rng.choice([1, 2, 2])) for _ in range(rng.randint(1, 2))] for x in states}
    outputs = [[[rng.choice(["1", "1", "k3"]), x]] for x in rng.sample(states, rng.choice([1, 2, 2, 2]))]
    for signal in "uw":
        rng.choice([*rates.values(), *rates.values(), outputs[0]]).append([*product(1), signal])
    return rates, {x: rng.choice(["?", "?", "0", "1"]) for x in states}, outputs


def driven_text(model):
    def side(terms):
        return " + ".join("*".join(f"{name}(t)" if name in "uw" else name for name in term) for term in terms)

    rates, initial, outputs = model
    lines = [f"{x}' = {side(terms)}; {x}(0) = {initial[x]}" for x, terms in rates.items()]
    return "; ".join([*lines, *(f"y{j} ~ {side(terms)}" for j, terms in enumerate(outputs))])


def _coefficients(model, values, order):
    rates, initial, outputs = model
    ring = flint.fmpz_mod_poly_ctx(SQUARE)
    series = {name: ring([value]) for name, value in values.items() if isinstance(name, str)} | {"1": ring([1])}
    series |= {signal: ring([values[signal, k] for k in range(order)]) for signal in "uw"}
    first = {x: values[f"{x}(0)"] if start == "?" else int(start) for x, start in initial.items()}
    series |= {x: ring([value]) for x, value in first.items()}

    def side(terms):
        total = ring([0])
        for term in terms:
            product = ring([1])
            for name in term:
                product = product.mul_low(series[name], order)
            total += product
        return [int(total[k]) for k in range(order)]

    inverses = [pow(k, -1, SQUARE) for k in range(1, order + 1)]
    for _ in range(order):
        for x, terms in rates.items():
            series[x] = ring([first[x], *(c * inverse for c, inverse in zip(side(terms), inverses, strict=True))])
    return [c for terms in outputs for c in side(terms)]


def driven_identifiable(model, names, hidden, order=16):
    """Modulo the square of a prime p, f(x + p) - f(x) is exactly p times the derivative."""
    rng, nuisance = random.Random(1), [(signal, k) for signal in hidden for k in range(order)]
    point = {key: rng.randrange(PRIME) for key in [*names, *((signal, k) for signal in "uw" for k in range(order))]}
    base, columns = _coefficients(model, point, order), {}
    for key in [*names, *nuisance]:
        moved = _coefficients(model, {**point, key: point[key] + PRIME}, order)
        columns[key] = [(a - b) % SQUARE // PRIME for a, b in zip(moved, base, strict=True)]

    def rank(without=None):
        rest = [column for key, column in columns.items() if key != without]
        return flint.nmod_mat(rest, PRIME).rank() if rest else 0

    return {name for name in names if rank(name) < rank()}


def circuit(seed):
    """Return the rates and the outputs of a chain from rest, in which powers of states drive others."""
    rng = random.Random(seed)
    n = rng.randint(2, 3)

    def response(x, j):
        power = rng.choice([f"n{j}", f"n{j}", "n1", "1.5"])
        saturating = [f"{x}^{power}/(K{j}^{power} + {x}^{power})", f"1/(1 + ({x}/K{j})^{power})"]
        return rng.choice([*saturating, *saturating, f"{x}^{power}", f"sqrt({x})", f"{x}^{power}/(1 + {x}^{power})"])

    def loss(j):
        return rng.choice([f"d{j}", f"d{j}", "d0", f"(d{j} + e)", "0.5", f"d{j}*x0"]) + f"*x{j}"

    rates = [rng.choice(["a", "1", "a*exp(-b*t)", "a*b", f"a/(1 + x{n - 1}^m)"]) + f" - {loss(0)}"]
    rates += [f"{rng.choice([f'v{j}', f'v{j}', 'a'])}*{response(f'x{j - 1}', j)} - {loss(j)}" for j in range(1, n)]
    return rates, [f"{rng.choice(['1', 's'])}*x{n - 1}", *["x0"] * (rng.random() < 0.25)]


def circuit_text(model):
    rates, outputs = model
    lines = [f"x{j}' = {rate}; x{j}(0) = 0" for j, rate in enumerate(rates)]
    return "; ".join([*lines, *(f"y{j} ~ {output}" for j, output in enumerate(outputs))])


def circuit_identifiable(model, names, steps=24):
    """Difference Heun's solution at 150 digits. Its steps commute with linear changes of the states, so it hides what
    those hide, to the last digit. Return the rank, and the names whose column cannot be spared.
    """
    rates, outputs = (compile(f"[{', '.join(part)}]".replace("^", "**"), "", "eval") for part in model)

    def solution(point):
        def at(code, t, x):
            return eval(
                code, {"sqrt": mpmath.sqrt, "exp": mpmath.exp, "t": t, **point, **{f"x{j}": v for j, v in enumerate(x)}}
            )

        x, h, rows = [mpmath.mpf(0)] * len(model[0]), mpmath.mpf(1) / 8, []
        for k in range(steps):
            first = at(rates, k * h, x)
            second = at(rates, (k + 1) * h, [v + h * slope for v, slope in zip(x, first, strict=True)])
            x = [v + h * (a + b) / 2 for v, a, b in zip(x, first, second, strict=True)]
            rows += at(outputs, (k + 1) * h, x)
        return rows

    rng = random.Random(1)
    with mpmath.workdps(150):
        point, step = {name: mpmath.mpf(rng.uniform(0.6, 1.4)) for name in names}, mpmath.mpf(10) ** -70
        base = solution(point)
        moved = [solution({**point, name: point[name] + step}) for name in names]
        columns = mpmath.matrix([[(a - b) / step for a, b in zip(own, base, strict=True)] for own in moved])
        sizes, directions = mpmath.eigsy(columns * columns.T)
        unseen = [j for j, size in enumerate(sizes) if size < 1e-100]
        known = {name for i, name in enumerate(names) if all(abs(directions[i, j]) < 1e-30 for j in unseen)}
        return len(names) - len(unseen), known
