"""Measure, by simulation, the rates of fits with a model of the noise.

    python benchmarks/noise.py [REPEATS] [METHOD] [WORD ...]

Each design gets REPEATS (400) clean data sets, fitted by `mm` or the METHOD. With words, only the designs whose names
hold one are run. A band's coverage is the true chance that a new value falls in it, at the least and the largest
prediction. In a second fit of every fourth data set, a value near the least prediction is 7 of its own errors too low.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

import robustfit as rf

DOSES, TIMES = np.geomspace(0.01, 100, 8), np.linspace(0, 10, 30)
HILL, DECAY = "y ~ hill(x)", "y ~ a*exp(-k*x)"


def hill(x, left=2, right=100, ec50=1, n=1.2):
    return left + (right - left) * x**n / (ec50**n + x**n)


def normal(spread):
    return lambda mean: stats.norm(mean, spread(mean))


PROPORTIONAL, COMBINED = normal(lambda mean: 0.1 * mean), normal(lambda mean: np.hypot(0.5, 0.08 * mean))
# The model, its kind of noise, x, the true curve and parameters, and the distribution about a mean.
DESIGNS = {
    "proportional, Hill, 8 doses twice": (
        HILL,
        "proportional",
        np.repeat(DOSES, 2),
        hill,
        [2, 100, 1, 1.2],
        PROPORTIONAL,
    ),
    "proportional, Hill, 8 doses 4 times": (
        HILL,
        "proportional",
        np.repeat(DOSES, 4),
        hill,
        [2, 100, 1, 1.2],
        PROPORTIONAL,
    ),
    "combined, Hill, 8 doses 3 times": (HILL, "combined", np.repeat(DOSES, 3), hill, [2, 100, 1, 1.2], COMBINED),
    "combined, decay to 0, 30 rows": (DECAY, "combined", TIMES, lambda x: 100 * np.exp(-0.8 * x), [100, 0.8], COMBINED),
    "power 0.7, decay, 30 rows": (
        DECAY,
        "power",
        TIMES,
        lambda x: 100 * np.exp(-0.4 * x),
        [100, 0.4],
        normal(lambda mean: 0.1 * mean**0.7),
    ),
    "counts from 1,000 to 18, 30 rows": (
        DECAY,
        "poisson",
        TIMES,
        lambda x: 1000 * np.exp(-0.4 * x),
        [1000, 0.4],
        stats.poisson,
    ),
    "counts from 200 to 0, 30 rows": (
        DECAY,
        "poisson",
        TIMES,
        lambda x: 200 * np.exp(-0.9 * x),
        [200, 0.9],
        stats.poisson,
    ),
}
COLUMNS = [
    "95% intervals cover", "band at the least", "at the largest", "rows past 2.5", "any clear outlier", "any warning",
    "wrong small value flagged",
]  # fmt: skip


def rates(name, method, seed):
    model, kind, x, curve, truth, around = DESIGNS[name]
    rng, means = np.random.default_rng([seed, list(DESIGNS).index(name)]), curve(x)
    y = around(means).rvs(random_state=rng).astype(float)
    fit = rf.fit(model, {"x": x, "y": y}, method, noise=kind)
    covered = np.mean([low <= true <= high for true, (low, high) in zip(truth, fit.conf_int().values(), strict=True)])
    ends = np.array([x[means.argmin()], x[means.argmax()]])
    band, new = fit.predict({"x": ends}, "prediction"), around(curve(ends))
    found = np.nan
    if (
        seed % 4 == 0
        and (wrong := means - 7 * around(means).std())[row := np.argsort(means)[2]] > -(kind == "combined") * 1e9
    ):
        y[row] = np.round(wrong[row]) if kind == "poisson" else wrong[row]
        found = row in rf.fit(model, {"x": x, "y": y}, method, noise=kind).outliers
    within = new.cdf(band.upper) - new.cdf(band.lower)
    return covered, *within, fit.flagged.mean(), bool(fit.clear_outliers), bool(fit.warnings), found


def main():
    repeats, method = int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2] if sys.argv[2:] else "mm"
    print(f"| noise and design, by `{method}` | {' | '.join(COLUMNS)} |\n| --- |" + " ---: |" * len(COLUMNS))
    with ProcessPoolExecutor(2) as pool:
        for name in DESIGNS:
            if not sys.argv[3:] or any(word in name for word in sys.argv[3:]):
                found = np.array(list(pool.map(partial(rates, name, method), range(repeats), chunksize=5)), dtype=float)
                cells = [f"{np.nanmean(column):.1%}" if np.isfinite(column).any() else "" for column in found.T]
                print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
