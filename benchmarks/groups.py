"""Time fits of many groups.

python benchmarks/groups.py         `by=` on 10,000 decays of 30 rows, beside a loop over scipy's `curve_fit`
python benchmarks/groups.py per     one fit of 100, 1,000 and 4,000 groups that share a parameter
python benchmarks/groups.py plate   `by=` on 384 `hill` curves by the default method, beside a loop over R's `nlrob`
python benchmarks/groups.py same    which fits of various plates differ from those of each curve alone; `same 20 huber`
                                    compares 20 curves of the plates whose names start so
"""

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import plates
from scipy.optimize import curve_fit

import robustfit as rf

GROUPS, ROWS = 10_000, 30
MODEL = "y ~ a*exp(-k*t) + c"
START = {"a": 4.0, "k": 0.5, "c": 1.0}


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def simulate():
    rng = np.random.default_rng(0)
    t = np.tile(np.linspace(0, 10, ROWS), (GROUPS, 1))
    a, k, c = rng.uniform([2, 0.2, 0], [8, 1.2, 2], (GROUPS, 3)).T[..., None]
    return t, decay(t, a, k, c) + rng.normal(0, 0.05, t.shape)


def timed(work, repeats):
    """Return the result, and the least CPU time of some runs."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return result, min(times)


def shared_rate(groups, rows=12):
    """Return decays with a height and a floor each and one rate, in which 5% of the rows are wrong."""
    rng = np.random.default_rng(0)
    t, group = np.tile(np.linspace(0, 10, rows), groups), np.repeat(np.arange(groups), rows)
    a, c = rng.uniform([2, 0], [8, 2], (groups, 2)).T
    wrong = (rng.random(len(t)) < 0.05) * rng.uniform(0.5, 2, len(t))
    return {"group": group, "t": t, "y": decay(t, a[group], 0.5, c[group]) + rng.normal(0, 0.05, len(t)) + wrong}


def per():
    print("| groups of 12 rows | parameters | method | seconds | peak MB | k (0.5) |\n" + "| --- " * 6 + "|")
    for method in ("ls", "mm"):
        for groups in (100, 1000, 4000):

            def work(method=method, data=shared_rate(groups)):  # noqa: B008
                fit = rf.fit(MODEL, data, method, per={"a": "group", "c": "group"})
                fit.summary()
                return fit

            fit, seconds = timed(work, 2)
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            k = next(row.compact for row in fit.coefficients() if row.name == "k")
            print(f"| {groups:,} | {len(fit.params):,} | `{method}` | {seconds:.1f} | {peak:.0f} | {k} |", flush=True)


def main():
    t, y = simulate()
    frame = pd.DataFrame({"group": np.repeat(np.arange(GROUPS), ROWS), "t": t.ravel(), "y": y.ravel()})

    def loop():
        return np.array([curve_fit(decay, *group, p0=list(START.values()))[0] for group in zip(t, y, strict=True)])

    def ours(start):
        fits = rf.fit(MODEL, frame, method="ls", by="group", start=start)
        return np.array([list(fit.params.values()) for fit in fits.values()])

    expected, theirs = timed(loop, 2)
    print("| 10,000 groups of 30 rows | seconds | times faster | largest difference |\n| --- | --- | --- | --- |")
    print(f"| a loop over curve_fit | {theirs:.2f} | 1 | |")
    for label, start in (("by=, from the same start", START), ("by=, with no start", None)):
        found, seconds = timed(lambda start=start: ours(start), 3)
        print(f"| {label} | {seconds:.2f} | {theirs / seconds:.1f} | {np.abs(found - expected).max():.0e} |")


if __name__ == "__main__":
    runs = {"per": per, "plate": plates.speed, "same": lambda: plates.same(*sys.argv[2:])}
    runs[sys.argv[1]]() if sys.argv[1:] else main()
