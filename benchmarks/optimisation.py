"""The parts of `reach.py` that run optimisation.json: minima beside MAiNGO, and systems of equations.

Minima are sought with `all_minimizers=False`, tolerances of 1e-6 and `constraint_tol=1e-8`. MAiNGO has the same
tolerances and time, on one core, and does not round outward. An enclosure that excludes a known optimum is an error.
"""

import json
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from statistics import geometric_mean

import intervals as iv

SECONDS = {"constrained": 10.0, "boxes": 10.0, "systems": 20.0}
QUICK_SECONDS = 2.0


def attempt(name, problem, seconds):
    """Return the result, and the time of the whole call."""
    began = time.perf_counter()
    if "equations" in problem:
        return iv.roots(problem["equations"], problem["bounds"], max_seconds=seconds), time.perf_counter() - began
    options = {"rtol": 1e-6, "atol": 1e-6, "constraint_tol": 1e-8, "all_minimizers": False, "max_seconds": seconds}
    proof = iv.minimize(problem["expression"], problem["bounds"], constraints=problem.get("constraints"), **options)
    took, (low, high), known = time.perf_counter() - began, proof.minimum, problem["maingo"]
    if (best := known.get("best")) is not None:
        # The recorded value is good to about five digits, and is only an upper bound unless it was proved.
        margin = 1e-5 * max(abs(best), 1)
        assert low <= best + margin and (high >= best - margin or not known["proved"]), (name, proof.minimum, best)
    return proof, took


def peer_seconds(problem, seconds):
    """MAiNGO runs in a process of its own, since it aborts on some problems."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        try:
            return pool.submit(_peer, problem, seconds).result()
        except BrokenProcessPool:
            return None


def _peer(problem, seconds):
    import peer

    peer.maingo_attempt({"expression": "x^2", "bounds": {"x": (-1, 2)}}, seconds)
    return peer.maingo_attempt(problem, seconds)


def report(folder, part, seconds, prefixes, runs_peer):
    """Print a table of the problems whose names begin with one of the prefixes, and the totals."""
    problems, seconds = json.loads((folder / "optimisation.json").read_text())[part], seconds or SECONDS[part]
    # Compiled code and libraries are loaded first, for us as for the peer.
    iv.minimize("sin(5*x)*y^2", (-2, 2), constraints="x^2 + y^2 <= 3")
    last = "zeros (unique)" if part == "systems" else "MAiNGO, seconds" + ("" if runs_peer else " (recorded, in 4 s)")
    print(f"| {part} | variables | result | boxes | seconds | {last} |\n| --- |" + " ---: |" * 5)
    times = []
    for name in (name for name in problems if name.startswith(prefixes)):
        problem, theirs = problems[name], None
        result, took = attempt(name, problem, seconds)
        if part == "systems":
            last = f"{len(result.roots)} ({sum(root.unique for root in result.roots)})"
        else:
            recorded = problem["maingo"]["seconds"] if problem["maingo"]["proved"] else None
            theirs = peer_seconds(problem, seconds) if runs_peer else recorded
            last = "-" if theirs is None else f"{theirs:.3f}"
        times.append((None if result.status == "incomplete" else took, theirs))
        print(
            f"| {name} | {len(problem['bounds'])} | {result.status} | {result.boxes:,} | {took:.3f} | {last} |",
            flush=True,
        )
    ours = [took for took, _ in times if took is not None]
    print(f"\n{len(ours)} of {len(times)} proved within {seconds:g} s", end="")
    if part == "systems":
        print(f", and {sum(took <= QUICK_SECONDS for took in ours)} within {QUICK_SECONDS:g} s.\n")
        return
    print(f"; MAiNGO proves {sum(theirs is not None for _, theirs in times)}.")
    if both := [pair for pair in times if None not in pair]:
        means = [geometric_mean(column) for column in zip(*both, strict=True)]
        print(f"On the {len(both)} that both prove, the geometric means are {means[0]:.3f} s and {means[1]:.3f} s.\n")
