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
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from unittest.mock import patch

import robustfit as rf
from robustfit.identifiability.uniqueness import routes
from robustfit.identifiability.uniqueness.solving import Fibre

SECONDS, MEGABYTES = 20, 2000
MODELS = json.loads((Path(os.environ["ROBUSTFIT_REFERENCE"]) / "identifiability.json").read_text())["models"]


def ours(model):
    """Return the result, the first point's Taylor equations, and the times of the call, that point and its basis."""
    calls = []

    def timed(function):
        def call(*arguments, **keywords):
            began = time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                calls.append((function.__name__, time.perf_counter() - began, arguments))

        return call

    with ExitStack() as stack:
        for owner, name in ((Fibre, "solve"), (routes, "groebner"), (routes.InputOutput, "relations")):
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        result = timed(rf.identify)(model, max_seconds=SECONDS, max_memory=MEGABYTES)
    first = [name for name, *_ in calls].index("solve")
    _, one, (fibre, sample) = calls[first]
    basis = sum(seconds for _, seconds, _ in calls[:first])
    return result, fibre.equations(replace(sample, held=fibre.held)), calls[-1][1], one, basis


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
    print("| model | solutions | identify, s | one point, s | its basis alone, s | Singular, s | its basis alone, s |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    rows, settled, wrong = [], 0, 0
    for name in sys.argv[1:] or MODELS:
        result, equations, *times = ours(MODELS[name]["model"])
        verdicts = result.uniqueness
        wrong += sum(verdicts[x] not in (expected, "undecided") for x, expected in MODELS[name]["expected"].items())
        settled += "undecided" not in verdicts.values() and result.solutions is not None
        rows.append((*times, *singular(equations)))
        print(f"| {name} | {result.solutions} | {' | '.join(f'{seconds:.4f}' for seconds in rows[-1])} |", flush=True)
    means = [
        geometric_mean(min(max(seconds, 1e-5), SECONDS) for seconds in column) for column in zip(*rows, strict=True)
    ]
    print(f"| geometric mean, with {SECONDS} s for a miss | | {' | '.join(f'{mean:.4f}' for mean in means)} |")
    peer, peak = sum(row[-1] < math.inf for row in rows), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"\nSettled: {settled} of {len(rows)}, with {wrong} wrong verdicts, in at most {peak:.0f} MB. Singular: {peer}."
    )


if __name__ == "__main__":
    main()
