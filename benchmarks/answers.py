"""Measure the coverage of profile intervals by simulation, and the time of proved ranges beside that of the proof.

    python benchmarks/answers.py [REPEATS] [METHOD ...]

Each design of 12 rows gets REPEATS (400) clean data sets for each method, `ls` and `mm` unless others are named.
Fits start at the truth, which only saves time.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import robustfit as rf

CONC, TIMES = np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2), np.arange(12.0)
DOSES = np.repeat(np.geomspace(0.1, 30, 6), 2)
# The model, x, the true curve and noise, the true parameters, and a quantity with its true value.
DESIGNS = {
    "saturation": ("y ~ V*x/(K + x)", CONC, 210 * CONC / (0.06 + CONC), 15, {"V": 210, "K": 0.06}, "V/K", 3500),
    "decay to a level": (
        "y ~ a*exp(-k*x) + c",
        TIMES,
        10 * np.exp(-0.3 * TIMES) + 1,
        0.5,
        {"a": 10, "k": 0.3, "c": 1},
        "log(2)/k",
        np.log(2) / 0.3,
    ),
    "Hill, top not reached": (
        "y ~ E*x^n/(K^n + x^n)",
        DOSES,
        100 * DOSES / (5 + DOSES),
        4,
        {"E": 100, "n": 1, "K": 5},
        "K*9^(1/n)",
        45,
    ),
}
TWO = "d = sqrt((p1 - p2 + p3)^2 + 4*p1*p2); s = p1 + p2 + p3; y ~ p1/d*(exp((d - s)*t/2) - exp(-(d + s)*t/2))"
DATA = Path(__file__).resolve().parent.parent / "examples" / "data" / "two_compartment.csv"


def covers(name, method, seed):
    """Return the share of parameters, and whether the quantity, lie in their profile and their symmetric intervals."""
    model, x, curve, noise, truth, text, value = DESIGNS[name]
    y = curve + noise * np.random.default_rng([seed, list(DESIGNS).index(name)]).normal(size=len(x))
    fit, found = rf.fit(model, {"x": x, "y": y}, method, start=truth), []
    for kind in ("profile", "wald"):
        ends, (low, high) = fit.conf_int(method=kind), fit.derive(text, method=kind)["interval"]
        found += [np.mean([ends[one][0] <= true <= ends[one][1] for one, true in truth.items()]), low <= value <= high]
    return found


def seconds(**keywords):
    times = []
    for _ in range(6):
        began = time.perf_counter()
        rf.fit(TWO, DATA, "ls", bounds=(0.01, 1), verify=True, **keywords)
        times.append(time.perf_counter() - began)
    return min(times)


def main():
    plain, ranged = seconds(), seconds(ranges=True, derive={"total": "p2 + p3"})
    print(
        f"Two compartments: the proof takes {plain:.3f} s, and with four ranges {ranged / plain:.1f} times as long.\n"
    )
    repeats, methods = int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or ["ls", "mm"]
    print("| 12 rows | method | parameters, by profile | the quantity | parameters, symmetric | the quantity |")
    print("| --- | --- |" + " ---: |" * 4)
    with ProcessPoolExecutor(2) as pool:
        for name, method in ((name, method) for name in DESIGNS for method in methods if repeats):
            rates = np.mean(list(pool.map(partial(covers, name, method), range(repeats), chunksize=5)), axis=0)
            print(f"| {name} | `{method}` | {' | '.join(f'{rate:.1%}' for rate in rates)} |", flush=True)


if __name__ == "__main__":
    main()
