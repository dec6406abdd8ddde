"""Time whole calls on ten global problems beside MAiNGO, on one core. We find all minimisers, and it finds one."""

import resource
import statistics
from functools import partial

from peer import PROBLEMS, columns_of, fastest, maingo_seconds

import intervals as iv
import robustfit as rf


def prove(problem, columns):
    if columns is None:
        return iv.minimize(problem["expression"], problem["bounds"], workers=1)
    return rf.fit(problem["model"], columns, method="ls", bounds=problem["bounds"], verify=True, workers=1).proof


def main():
    print("| problem | boxes | ours (ms) | MAiNGO (ms) | times faster |\n| --- | ---: | ---: | ---: | ---: |")
    ratios = []
    for name, problem in (PROBLEMS["minimize"] | PROBLEMS["fit"]).items():
        columns = columns_of(problem) if "data" in problem else None
        if "data" in problem and columns is None:
            print(f"| {name} | | needs ROBUSTFIT_REFERENCE | | |")
            continue
        proof, ours = fastest(partial(prove, problem, columns), seconds=1.0, at_least=5)
        assert proof.status == "proved" and len(proof.minimizers) == len(problem["minimizers"])
        theirs = maingo_seconds(problem)
        ratios.append(theirs / ours)
        print(f"| {name} | {proof.boxes:,} | {1e3 * ours:.1f} | {1e3 * theirs:.0f} | {ratios[-1]:.1f} |", flush=True)
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.1f} times faster.")
    print(f"Peak memory of the whole run: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB.")


if __name__ == "__main__":
    main()
