"""Measure how often the intervals of `invert` hold the true value, and how long it takes.

    python benchmarks/calibration.py [REPEATS] [WORD ...]
    python benchmarks/calibration.py speed

Each design has 12 rows, and gets REPEATS (400) clean data sets. On each fit, 40 readings are simulated at each of three
true values: low, middle and high. With words, only the designs whose names hold one are run. A reading beyond the
curve's range has no interval; its share is given, and it counts as a miss.
"""

import sys
import time

import numpy as np
from scipy import optimize

import robustfit as rf

READINGS = 40
# The model and its noise, the standards, the true curve, its spread at a value, and the three unknowns.
DESIGNS = {
    "line": ("y ~ x", None, np.linspace(0, 11, 12), lambda x: 1 + 2 * x, lambda _: 0.7, [2, 5.5, 9]),
    "saturation": (
        "y ~ a*x/(b + x)",
        None,
        np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2),
        lambda x: 213 * x / (0.064 + x),
        lambda _: 6.0,
        [0.04, 0.1, 0.3],
    ),
    "Hill, proportional noise": (
        "y ~ hill(x)",
        "proportional",
        np.geomspace(0.02, 50, 12),
        lambda x: 2 + 98 * x**1.2 / (1 + x**1.2),
        lambda mean: 0.05 * mean,
        [0.08, 0.6, 2.5],
    ),
}


def coverage(name, method, repeats):
    model, noise, x, curve, spread, unknowns = DESIGNS[name]
    rng, truth, held, lost = np.random.default_rng(0), np.repeat(unknowns, READINGS), [], []

    def measured(at):
        return rng.normal(curve(at), spread(curve(at)))

    for _ in range(repeats):
        found = rf.fit(model, {"x": x, "y": measured(x)}, method, noise=noise).invert(measured(truth))
        holds = (found.lower <= truth[found.row]) & (truth[found.row] <= found.upper)
        held.append((np.bincount(found.row, holds) > 0).reshape(3, -1).mean(axis=1))
        lost.append(found.value.isna().mean())
    shares = ", ".join(f"{100 * share:.1f}" for share in np.mean(held, axis=0))
    error = 100 * np.std(np.mean(held, axis=1)) / np.sqrt(repeats)
    return f"| {name} | {method} | {100 * np.mean(held):.1f} ± {error:.1f} | {shares} | {100 * np.mean(lost):.1f} |"


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def speed():
    """The peer is a loop over scipy's `brentq` on the plain formula, which gives no intervals."""
    model, noise, x, curve, spread, _ = DESIGNS["Hill, proportional noise"]
    rng = np.random.default_rng(0)
    fit = rf.fit(model, {"x": x, "y": rng.normal(curve(x), spread(curve(x)))}, noise=noise)
    readings = rng.uniform(5, 90, 10_000)
    fit.invert(50)
    ours = seconds(lambda: fit.invert(readings))
    peer = seconds(lambda: [optimize.brentq(lambda at, y=y: curve(at) - y, x[0], x[-1]) for y in readings.tolist()])
    print(f"10,000 readings: {ours:.3f} s with intervals; brentq takes {peer:.3f} s for the values alone")


def main(repeats="400", *words):
    if repeats == "speed":
        return speed()
    print("| design | method | covered, % | low, middle, high | out of range, % |\n| --- | --- | --- | --- | --- |")
    for name in DESIGNS:
        for method in ("ls", "mm") if not words or any(word in name for word in words) else ():
            print(coverage(name, method, int(repeats)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
