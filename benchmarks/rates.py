"""Measure, by simulation with default options, the rates that a fit's summary states.

    python benchmarks/rates.py [REPEATS] [METHOD ...]
    python benchmarks/rates.py REPEATS compare
    python benchmarks/rates.py REPEATS groups

The default method gets REPEATS (1,000) clean data sets of each linear design and a third as many of each curve. Each
other method gets a fifth of that. Both cores are used. `compare` measures the size and the power of `rf.compare`, and
`groups` the rates of fits with parameters by group.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import robustfit as rf

METHODS = ["mm", "ls", "huber", "tukey", "arctan", "gm", "s", "l1", "minimax", "lts", "lms"]


def plane(n, p, rng):
    columns = {f"x{j}": rng.normal(size=n) for j in range(p - 1)}
    return "y ~ .", {**columns, "y": 1 + sum(columns.values()) + rng.normal(size=n)}, [1] * p


def curve(model, function, x, truth, noise, rng):
    return model, {"x": x, "y": function(x, *truth) + noise * rng.normal(size=len(x))}, truth


def line(x, a, b):
    return a + b * x


def saturation(x, top, half):
    return top * x / (half + x)


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def hill(x, left, right, ec50, n):
    return left + (right - left) * x**n / (ec50**n + x**n)


LINES = {
    **{f"{n} rows, {p} parameters": partial(plane, n, p) for n, p in [(8, 2), (8, 4), (12, 4), (20, 10), (100, 4)]},
    "line, 8 doubling doses": partial(curve, "y ~ x", line, 2.0 ** np.arange(8), [1, 2], 1),
}
CURVES = {
    "saturation, 8 rows": partial(curve, "y ~ V*x/(K + x)", saturation, 2.0 ** np.arange(-3, 5), [10, 1.5], 0.3),
    "decay, 12 rows": partial(curve, "y ~ a*exp(-k*x) + c", decay, np.arange(12.0), [10, 0.5, 1], 0.2),
    "Hill, 8 doses twice": partial(
        curve, "y ~ hill(x)", hill, np.repeat(2.0 ** np.arange(-3, 5), 2), [0, 2, 3, 1], 0.02
    ),
}
DESIGNS = LINES | CURVES


def clean(method, design, seed):
    """Return the share of intervals that cover, and whether there is any clear outlier, flag at 1%, and warning."""
    model, data, truth = DESIGNS[design](np.random.default_rng([seed, list(DESIGNS).index(design)]))
    fit = rf.fit(model, data, method)
    covered = np.mean([low <= true <= high for true, (low, high) in zip(truth, fit.conf_int().values(), strict=True)])
    # A row is flagged only if its p-value is under the rate, which spares most of the second fits.
    flagged = fit.diagnostics.p_value.min() <= 0.01 and rf.fit(model, data, method, fdr=0.01).outliers
    return covered, bool(fit.clear_outliers), bool(flagged), bool(fit.warnings)


def spoilt(method, seed):
    """Return whether two rows of twelve on a line, each 7 standard deviations off, are both clear."""
    rng, x = np.random.default_rng(seed), np.arange(12.0)
    rows, y = rng.choice(12, 2, replace=False), 1 + 2 * x + rng.normal(size=12)
    y[rows] += rng.choice([-7, 7], 2)
    return {*rows} <= {*rf.fit("y ~ x", {"x": x, "y": y}, method).clear_outliers}


def measured(pool, method, repeats):
    """Return for each design the number of data sets and the four rates, and then the power."""
    counts = {design: repeats if design in LINES else repeats // 3 for design in DESIGNS}
    rates = {
        design: (count, np.mean(list(pool.map(partial(clean, method, design), range(count), chunksize=10)), axis=0))
        for design, count in counts.items()
    }
    return rates, np.mean(list(pool.map(partial(spoilt, method), range(repeats), chunksize=10)))


def with_outliers(y, noise, share, rng):
    """Move a share of the rows by 6 to 20 standard deviations, all upwards, and return which they are."""
    moved = np.zeros(len(y), dtype=bool)
    moved[rng.choice(len(y), round(share * len(y)), replace=False)] = True
    return y + noise * (rng.normal(size=len(y)) + moved * rng.uniform(6, 20, len(y))), moved


def bend(n, effect, rng):
    x = np.linspace(-1, 1, n)
    return ("y ~ x", "y ~ x + x^2"), {"x": x}, 1 + 2 * x + effect * 10 / np.sqrt(n) * x**2, 1.0


def slopes(groups, rows, effect, rng):
    x, g = np.tile(np.linspace(-1, 1, rows), groups), np.repeat(np.arange(groups), rows)
    own = 2 + effect * 3.3 / np.sqrt(rows) / groups**0.25 * (-1.0) ** np.arange(groups)
    return ("y ~ a[g] + b*x", "y ~ a[g] + b[g]*x"), {"x": x, "g": g}, rng.normal(0, 5, groups)[g] + own[g] * x, 1.0


def halves(effect, rng):
    x, g = np.tile(np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2), 2), np.repeat([0, 1], 12)
    y = saturation(x, np.array([210, 160])[g], 0.06 * (1 + effect * g))
    return ("y ~ V[g]*x/(K + x)", "y ~ V[g]*x/(K[g] + x)"), {"x": x, "g": g}, y, 10.0


#: Each question, and by how much its data sets are fewer for being slower.
QUESTIONS = {
    "a bend in 12 rows": (partial(bend, 12), 1),
    "a bend in 60 rows": (partial(bend, 60), 1),
    "is K shared? 2 groups of 12": (halves, 5),
    "is the slope shared? 100 groups of 8": (partial(slopes, 100, 8), 5),
}


def rejects(question, effect, share, seed):
    """Return whether the simpler model is rejected at 5%, by robust fits and by least squares."""
    rng = np.random.default_rng([seed, list(QUESTIONS).index(question)])
    models, data, truth, noise = QUESTIONS[question][0](effect, rng)
    data = {**data, "y": with_outliers(truth, noise, share, rng)[0]}
    return [rf.compare([rf.fit(one, data, method) for one in models]).fits[1].p < 0.05 for method in ("mm", "ls")]


def comparisons(pool, repeats):
    """The power is measured on a third as many data sets."""
    print("| rejected at 5%, by `mm` (by `ls`) | data sets | size | size, 10% outliers | power | power, 10% outliers |")
    print("| --- |" + " ---: |" * 5)
    for question, (_, fewer) in QUESTIONS.items():
        seeds = range(repeats // fewer)
        cases = [partial(rejects, question, effect, share) for effect in (0, 1) for share in (0, 0.1)]
        rates = [np.mean(list(pool.map(case, seeds[:: 1 + 2 * case.args[1]], chunksize=10)), axis=0) for case in cases]
        print(f"| {question} | {len(seeds)} |", " | ".join(f"{a:.1%} ({b:.1%})" for a, b in rates), "|", flush=True)


def grouped(groups, rows, share, seed):
    """Return the shares of the groups' intervals and of K's that cover, and of sound and of moved rows that show."""
    rng = np.random.default_rng([seed, groups, rows])
    x, g = np.tile(np.geomspace(0.3, 10, rows), groups), np.repeat(np.arange(groups), rows)
    truth = np.append(rng.uniform(50, 200, groups), 1.5)
    y, moved = with_outliers(saturation(x, truth[g], truth[-1]), 3.0, share, rng)
    fit = rf.fit("y ~ V[g]*x/(K + x)", {"x": x, "g": g, "y": y})
    low, high = np.transpose(list(fit.conf_int().values()))
    covered, clear = (low <= truth) & (truth <= high), np.isin(np.arange(len(y)), fit.clear_outliers)
    found = clear[moved].mean() if share else np.nan
    return covered[:-1].mean(), covered[-1], fit.flagged[~moved].mean(), clear[~moved].any(), found


def groups_table(pool, repeats):
    print("| groups × rows | outliers | `V` covered | `K` covered | sound rows flagged | any sound row clear | found |")
    print("| --- |" + " ---: |" * 6)
    for groups, rows, share in [(3, 6, 0), (20, 4, 0), (200, 3, 0), (200, 8, 0.1)]:
        rates = np.mean(list(pool.map(partial(grouped, groups, rows, share), range(repeats), chunksize=10)), axis=0)
        cells = " | ".join("" if np.isnan(rate) else f"{rate:.1%}" for rate in rates)
        print(f"| {groups} × {rows} | {share:.0%} | {cells} |", flush=True)


def main():
    repeats, methods = int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or METHODS
    names = "95% intervals cover | any clear outlier | any flag at `fdr=0.01` | any warning"
    with ProcessPoolExecutor(2) as pool:
        if table := {"compare": comparisons, "groups": groups_table}.get(methods[0]):
            table(pool, repeats)
            return
        if "mm" in methods:
            default = measured(pool, "mm", repeats)
            print(f"| design, by `mm` | {names} |\n| --- |" + " ---: |" * 4)
            for design, (_, rates) in default[0].items():
                print(f"| {design} |", " | ".join(f"{rate:.1%}" for rate in rates), "|", flush=True)
        print(f"\n| method | {names} | least and most covered | both found |\n| --- |" + " ---: |" * 6)
        for method in methods:
            found, power = default if method == "mm" else measured(pool, method, repeats // 5)
            counts, rates = map(np.array, zip(*found.values(), strict=True))
            pooled = " | ".join(f"{rate:.1%}" for rate in np.average(rates, axis=0, weights=counts))
            print(
                f"| `{method}` | {pooled} | {rates[:, 0].min():.0%}-{rates[:, 0].max():.0%} | {power:.0%} |", flush=True
            )


if __name__ == "__main__":
    main()
