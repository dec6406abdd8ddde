"""An independent rank: Taylor coefficients by mpmath's own arithmetic, differenced numerically at 120 digits."""

import random

import mpmath

DIGITS = 120


def random_model(seed):
    """Return a small polynomial system: for each state its terms (sign, parameter or None, states), and more."""
    rng = random.Random(seed)
    n, p = rng.randint(1, 3), rng.randint(2, 4)

    def terms(count):
        return [
            (rng.choice([-1, 1]), rng.choice([*range(p), None]), [rng.randrange(n) for _ in range(rng.randint(0, 2))])
            for _ in range(count)
        ]

    return {
        "rates": [terms(rng.randint(1, 3)) for _ in range(n)],
        "saturation": [rng.choice([None, None, rng.randrange(p)]) for _ in range(n)],
        "initial": [rng.choice(["?", 0, 1, 2]) for _ in range(n)],
        "gain": rng.randrange(p + 1),
    }


def as_text(model):
    def product(sign, parameter, states):
        return "*".join(
            [f"({sign})", *([f"k{parameter}"] if parameter is not None else []), *(f"x{i}" for i in states)]
        )

    lines = []
    for i, (terms, half, start) in enumerate(zip(model["rates"], model["saturation"], model["initial"], strict=True)):
        rate = " + ".join(product(*term) for term in terms)
        lines += [f"x{i}' = ({rate})" + (f"/(k{half} + x{i})" if half is not None else ""), f"x{i}(0) = {start}"]
    return "\n".join([*lines, f"y ~ k{model['gain']}*x0"])


def _multiply(a, b):
    return [mpmath.fdot(a[: k + 1], b[k::-1]) for k in range(len(a))]


def _divide(a, b):
    quotient = []
    for k in range(len(a)):
        quotient.append((a[k] - mpmath.fdot(quotient, b[k:0:-1])) / b[0])
    return quotient


def _coefficients(model, values, order):
    """Picard's iteration on truncated series: each pass gets one more coefficient right."""
    series = [[values.get(f"x{i}(0)", start)] for i, start in enumerate(model["initial"])]
    for length in range(1, order + 1):
        rates = []
        for i, (terms, half) in enumerate(zip(model["rates"], model["saturation"], strict=True)):
            total = [0] * length
            for sign, parameter, states in terms:
                term = [sign * values.get(f"k{parameter}", 1)] + [0] * (length - 1)
                for state in states:
                    term = _multiply(term, series[state])
                total = [a + b for a, b in zip(total, term, strict=True)]
            rates.append(total if half is None else _divide(total, [series[i][0] + values[f"k{half}"], *series[i][1:]]))
        series = [[*own, mpmath.mpf(rate[-1]) / length] for own, rate in zip(series, rates, strict=True)]
    return [values[f"k{model['gain']}"] * coefficient for coefficient in series[0]]


def _rank(columns):
    if not columns:
        return 0
    return sum(value > 1e-40 for value in mpmath.svd_r(mpmath.matrix(columns).T, compute_uv=False))


def identifiable(model, names, order=13):
    """Return the rank, and the names whose column cannot be removed without lowering it."""
    rng = random.Random(1)
    with mpmath.workdps(DIGITS):
        point, step = {name: mpmath.mpf(rng.uniform(0.5, 1.5)) for name in names}, mpmath.mpf(10) ** -60
        base = _coefficients(model, point, order)
        moved = [_coefficients(model, {**point, name: point[name] + step}, order) for name in names]
        columns = [[(a - b) / step for a, b in zip(column, base, strict=True)] for column in moved]
        rank = _rank(columns)
        return rank, {name for j, name in enumerate(names) if _rank(columns[:j] + columns[j + 1 :]) < rank}
