"""Count the published problems that are proved within a time limit, with no start and on all cores.

    python benchmarks/reach.py [nist] [spoilt] [trimmed] [dynamic] [--seconds 30] [--only NAME ...]
    python benchmarks/reach.py [constrained] [boxes] [systems] [--seconds 10] [--only NAME ...] [--no-peer]

The problems are third parties', and are read under ROBUSTFIT_REFERENCE. Each fit runs in a fresh process, after
a small proof has loaded the compiled code. A proved minimum that lies above the best known is an error.
"""

import argparse
import json
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optimisation
import pandas as pd

import robustfit as rf

TRIMMED = {
    ("steamUse", 17): 0.123932298349,
    ("steamUse", 22): 2.08981543389,
    ("alcohol", 26): 0.0665222203424,
    ("milk", 77): 1.85174616505e-5,
    ("milk", 47): 9.70846175058e-7,
}


class Case(NamedTuple):
    name: str
    model: str
    data: Any
    options: dict[str, Any]
    best: float = np.inf


def nist(folder):
    """Each box runs from a tenth to seven times the certified values."""
    formulas, certified = (json.loads((folder / "nist" / f"{one}.json").read_text()) for one in ("models", "certified"))
    for name, case in certified.items():
        data = dict(zip(case["columns"], np.loadtxt(folder / "nist" / f"{name}.dat", skiprows=60).T, strict=True))
        bounds = {f"b{j}": tuple(sorted((value / 10, value * 7))) for j, value in enumerate(case["coef"], 1)}
        model = f"{'log(y)' if name == 'Nelson' else 'y'} ~ {formulas[name]}"
        yield Case(name, model, data, {"method": "ls", "bounds": bounds}, case["rss"])


def spoilt(folder):
    """A tenth of NIST's responses are multiplied by 1.5 to 3, or divided by as much."""
    for method in ("lts", "mm"):
        for seed, case in enumerate(nist(folder)):
            rng, y = np.random.default_rng(seed), case.data["y"].copy()
            rows = rng.choice(len(y), max(round(len(y) / 10), 1), replace=False)
            y[rows] *= rng.uniform(1.5, 3, len(rows)) ** rng.choice([-1, 1], len(rows))
            yield Case(f"{case.name}, `{method}`", case.model, case.data | {"y": y}, case.options | {"method": method})


def trimmed(folder):
    """The simulated tables have a fifth of their rows moved, half of those in the predictors too."""
    for (name, h), best in TRIMMED.items():
        table = pd.read_csv(folder / "trimmed" / f"{name}.csv")
        yield Case(f"{name}, h = {h}", f"{table.columns[0]} ~ .", table, {"method": "lts", "h": h}, best)
    for seed in range(3):
        rng = np.random.default_rng([2026, seed])
        x = rng.normal(size=(40, 9))
        y = x @ rng.normal(size=9) + rng.normal(size=40)
        y[:8] += rng.uniform(6, 15, 8)
        x[:4, 0] += 6
        data = {f"x{j}": column for j, column in enumerate(x.T)} | {"y": y}
        yield Case(f"simulated 40 rows, {seed + 1}", "y ~ .", data, {"method": "lts"})


def dynamic(folder):
    for name, problem in json.loads((folder / "dynamic" / "problems.json").read_text())["classic"].items():
        options = {"method": "ls", "bounds": {key: tuple(pair) for key, pair in problem["bounds"].items()}}
        yield Case(name, problem["model"], folder / "dynamic" / f"{name}.csv", options, problem["best"])


def attempt(case, seconds):
    """Return whether the case is proved, and its row of the table."""
    rf.fit(case.model, case.data, **case.options, verify=True, max_boxes=20, max_seconds=120)
    began = time.perf_counter()
    fit = rf.fit(case.model, case.data, **case.options, verify=True, max_seconds=seconds)
    took, proof = time.perf_counter() - began, fit.proof
    low, high = proof.minimum
    assert low <= case.best * (1 + 1e-6) + 1e-20, (case.name, proof.minimum, case.best)
    proved = proof.status == "proved"
    outcome = "proved" if proved else f"{(high - low) / high:.0%} open"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return proved, f"| {case.name} | {len(fit.params)} | {outcome} | {proof.boxes:,} | {took:.2f} | {peak:.0f} |"


def main():
    parts = {part.__name__: part for part in (nist, spoilt, trimmed, dynamic)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts, *optimisation.SECONDS])
    parser.add_argument("--seconds", type=float, help="30 for a fit, 10 for a minimum and 20 for a system")
    parser.add_argument("--no-peer", action="store_true", help="do not run MAiNGO, and show its recorded times")
    parser.add_argument("--only", nargs="+", default=[""], help="keep the problems whose names begin so")
    arguments = parser.parse_args()
    if not (reference := os.environ.get("ROBUSTFIT_REFERENCE")):
        parser.error("set ROBUSTFIT_REFERENCE to the folder of the published problems")
    for part in arguments.parts:
        if part in optimisation.SECONDS:
            optimisation.report(Path(reference), part, arguments.seconds, tuple(arguments.only), not arguments.no_peer)
            continue
        seconds = arguments.seconds or 30.0
        cases = [case for case in parts[part](Path(reference)) if case.name.startswith(tuple(arguments.only))]
        print(f"| {part} | parameters | result | boxes | seconds | peak, MB |\n| --- |" + " ---: |" * 5)
        count = 0
        for case in cases:
            with ProcessPoolExecutor(1) as pool:
                proved, row = pool.submit(attempt, case, seconds).result()
            count += proved
            print(row, flush=True)
        print(f"\n{count} of {len(cases)} proved within {seconds:g} s.\n")


if __name__ == "__main__":
    main()
