"""Settle the published models' global identifiability, beside Singular: `python benchmarks/uniqueness.py [NAME ...]`.

It needs ROBUSTFIT_REFERENCE and Debian's `singular`. Each model gets 20 s and 2 GB. Singular gets the same Taylor
equations and weights at one point, and the better of its `std` and `slimgb` counts. They run side by side.
"""

import json
import math
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import robustfit as rf
from robustfit.identifiability.uniqueness.solving import Fibre

SECONDS, MEGABYTES = 20, 2000
MODELS = json.loads((Path(os.environ["ROBUSTFIT_REFERENCE"]) / "identifiability.json").read_text())["models"]


def ours(model):
    """Return the result, the time of the whole call, and the time and the Taylor equations of its first point."""
    solve, solved = Fibre.solve, []

    def timed(fibre, sample):
        began = time.perf_counter()
        try:
            return solve(fibre, sample)
        finally:
            solved.append((time.perf_counter() - began, fibre, sample))

    Fibre.solve, began = timed, time.perf_counter()
    try:
        result = rf.identify(model, max_seconds=SECONDS, max_memory=MEGABYTES)
    finally:
        Fibre.solve = solve
    whole, (one, fibre, sample) = time.perf_counter() - began, solved[0]
    return result, whole, one, fibre.equations(replace(sample, held=fibre.held))


def singular(equations):
    """Return the time of Singular's process, and that of the basis alone."""
    weights, ideal = equations.weights, ",".join(map(str, equations.polynomials)) or "0"
    names = ",".join(f"v{j}" for j in range(len(weights)))
    ring = f"ring r = {equations.ring.modulus()}, ({names}), wp({','.join(map(str, weights))});"
    script = 'system("--ticks-per-sec", 100000); {} ideal i = {}; int t = rtimer; ideal g = {}(i); rtimer - t; quit;'
    command, pipes = ["Singular", "-q"], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    began = time.perf_counter()
    runs = {method: subprocess.Popen(command, **pipes) for method in ("std", "slimgb")}
    with ThreadPoolExecutor() as pool:
        answers = [pool.submit(run.communicate, script.format(ring, ideal, method)) for method, run in runs.items()]
        done, _ = wait(answers, SECONDS, FIRST_COMPLETED)
        seconds = time.perf_counter() - began
        for run in runs.values():
            run.kill()
    return (seconds, min(int(one.result()[0].split()[-1]) for one in done) / 1e5) if done else (math.inf, math.inf)


def main():
    rf.identify(MODELS["Goodwin oscillator"]["model"], max_seconds=SECONDS)  # loads the compiled kernels
    print("| model | solutions | identify, s | one point, s | Singular, s | its basis alone, s |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    rows, settled, wrong = [], 0, 0
    for name in sys.argv[1:] or MODELS:
        result, whole, one, equations = ours(MODELS[name]["model"])
        verdicts = result.uniqueness
        wrong += sum(verdicts[x] not in (expected, "undecided") for x, expected in MODELS[name]["expected"].items())
        settled += "undecided" not in verdicts.values() and result.solutions is not None
        rows.append((whole, one, *singular(equations)))
        print(f"| {name} | {result.solutions} | {' | '.join(f'{seconds:.3f}' for seconds in rows[-1])} |", flush=True)
    means = [
        geometric_mean(min(max(seconds, 1e-5), SECONDS) for seconds in column) for column in zip(*rows, strict=True)
    ]
    print(f"| geometric mean, with {SECONDS} s for a miss | | {' | '.join(f'{mean:.4f}' for mean in means)} |")
    peer, peak = sum(row[2] < math.inf for row in rows), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"\nSettled: {settled} of {len(rows)}, with {wrong} wrong verdicts, in at most {peak:.0f} MB. Singular: {peer}."
    )


if __name__ == "__main__":
    main()
