"""Time `identify` on models of five and of ten states, or measure its answers about twins.

    python benchmarks/identifiability.py [twins | compartments [COUNT]]

`twins` seeks those of the published models within (0.1, 10), and needs ROBUSTFIT_REFERENCE. `compartments` checks the
algebra against the interval search on random models.
"""

import json
import os
import resource
import sys
import time
from collections import Counter
from pathlib import Path

from peer import ROOT, fastest

import robustfit as rf

SECONDS = 20

TWO_COMPARTMENTS = "x1' = -(p1 + p3)*x1 + p2*x2; x2' = p1*x1 - p2*x2; x1(0) = 1; x2(0) = 0; y ~ x2"
GOODWIN = """
x1' = -b*x1 + 1/(c + x4); x2' = alpha*x1 - beta*x2; x3' = gamma*x2 - delta*x3
x4' = sigma*x4*(gamma*x2 - delta*x3)/x3
x1(0) = ?; x2(0) = ?; x3(0) = ?; x4(0) = ?; y ~ x1
"""


def ring(n, rate, initial, output):
    """Write n equations from one template, in which {i} is a state's number and {j} that of the one before it."""
    lines = (f"x{i}' = {rate.format(i=i, j=(i - 2) % n + 1)}; x{i}(0) = {initial(i)}" for i in range(1, n + 1))
    return "; ".join([*lines, f"y ~ {output}"])


def structural_cases(n):
    """Return models of n states and 2n parameters. The unidentifiable ones also search for combinations."""
    leaky, saturating = "k{j}*x{j} - (k{i} + e{i})*x{i}", "a{i}*x{i}*x{j}/(1 + x{i}) - b{i}*x{i}"
    return {
        "leaky compartments, unidentifiable": ring(n, leaky, lambda i: int(i == 1), f"x{n}"),
        "the same, initial values unknown": ring(n, leaky, lambda i: "?", f"x{n}"),
        "saturating interactions": ring(n, saturating, lambda i: "?", "x1"),
        "products, unidentifiable": ring(n, "a{i}*x{i}*x{j} - b{i}*x{i}", lambda i: "?", "x1"),
        "exponential interactions": ring(n, "a{i}*exp(-x{j}) - b{i}*x{i}", lambda i: "?", "x1"),
        "square roots, in 300 digits": ring(n, "a{i}*sqrt(x{j}) - b{i}*x{i}", lambda i: "?", "x1"),
    }


def published_twins():
    models = json.loads((Path(os.environ["ROBUSTFIT_REFERENCE"]) / "identifiability.json").read_text())["models"]
    every, large = Counter(), Counter()
    rf.identify(TWO_COMPARTMENTS, bounds=(0.1, 10))  # loads the compiled code
    print("| model | unknowns | held | solutions | real twins | in range | status | unique | CPU seconds |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | --- | --- | ---: |")
    for name, entry in models.items():
        began = time.process_time()
        result = rf.identify(entry["model"], bounds=(0.1, 10), max_seconds=SECONDS, workers=1)
        twins, real, seconds = result.twins, result.real_twins, time.process_time() - began
        counts = (len(real.others), len(real.in_range)) if real else ("-", "-")
        unique = all(cluster.unique for cluster in twins.minimizers)
        row = name, len(twins.at), len(twins.held), result.solutions, *counts, twins.status, unique, f"{seconds:.1f}"
        print(f"| {' | '.join(map(str, row))} |", flush=True)
        every[str(twins.status)] += 1
        large[str(twins.status)] += len(twins.at) >= 8
    print(f"\nAll: {dict(every)}. With eight or more unknowns: {dict(large)}.")


def random_compartments(count=200):
    sys.path.append(str(ROOT))
    from tests.robustfit.identifiability.compartments import compare, random_case, settled

    tally = Counter()
    for seed in range(1000, 1000 + int(count)):
        case = random_case(seed, most_states=3 + seed % 2)
        try:
            result = compare(case, max_boxes=300_000, max_seconds=SECONDS)
        except AssertionError as error:
            print(f"Seed {seed} disagrees: {case} {error}", flush=True)
            tally["disagree"] += 1
            continue
        planted, twins = ", with a planted symmetry" * bool(case.exchange), ", with twins" * (result.solutions > 1)
        tally[
            ("agree with a proof" if settled(result) else "agree as far as the search went") + (planted or twins)
        ] += 1
    print(*(f"{number} {what}" for what, number in sorted(tally.items())), sep="\n")


def timings():
    cases = [("Goodwin's oscillator", GOODWIN, {})]
    for n in (5, 10):
        cases += [(f"{n} states: {name}", model, {}) for name, model in structural_cases(n).items()]
    twins = {"bounds": (0.01, 1), "at": {"p1": 0.6, "p2": 0.15, "p3": 0.35}, "workers": 1}
    cases.append(("twins of two compartments", TWO_COMPARTMENTS, twins))

    print("| question | seconds | solutions |\n| --- | ---: | ---: |")
    for name, model, options in cases:
        result, seconds = fastest(lambda model=model, options=options: rf.identify(model, **options), seconds=1.0)
        assert result.complete
        print(f"| {name} | {seconds:.2f} | {result.solutions or 'undecided'} |", flush=True)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    mode, *arguments = sys.argv[1:] or ["timings"]
    {"timings": timings, "twins": published_twins, "compartments": random_compartments}[mode](*arguments)
