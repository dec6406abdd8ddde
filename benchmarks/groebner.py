"""Time our Gröbner bases beside Singular's, on classical systems modulo 2^31 - 1.

    python benchmarks/groebner.py

Singular's time is its own measure of `std`, without starting it or reading the system.
"""

import subprocess
import time

from robustfit.algebra import groebner
from robustfit.algebra.warm_up import compiled_kernels
from tests.robustfit.algebra.systems import cyclic, katsura

SECONDS = 20


def our_seconds(system, weights, repeats):
    began = time.process_time()
    for _ in range(repeats):
        basis = groebner(system, weights)
    return (time.process_time() - began) / repeats, basis.dimension


def singular_seconds(system, weights, repeats):
    ring = system[0].context()
    script = f"""
        system("--ticks-per-sec", 1000000);
        ring r = {ring.modulus()}, ({",".join(ring.names())}), wp({",".join(map(str, weights))});
        ideal i = {",".join(map(str, system))}; ideal g; int began = timer;
        for (int k = 0; k < {repeats}; k++) {{ g = std(i); }}
        print(timer - began); print(vdim(g)); quit;"""
    try:
        done = subprocess.run(["Singular", "-q"], input=script, capture_output=True, text=True, timeout=SECONDS)
    except subprocess.TimeoutExpired:
        return None, None
    ticks, dimension = map(int, done.stdout.split())
    return ticks / 1e6 / repeats, dimension


def main():
    compiled_kernels()
    print("| system | solutions | ours, ms | Singular, ms |\n| --- | ---: | ---: | ---: |")
    for family, sizes in ((katsura, (4, 6, 8, 10)), (cyclic, (5, 6, 7, 8))):
        for size, repeats in zip(sizes, (200, 20, 1, 1), strict=True):
            system = family(size)
            weights = [1] * system[0].context().nvars()
            ours, solutions = our_seconds(system, weights, repeats)
            theirs, dimension = singular_seconds(system, weights, repeats)
            assert theirs is None or dimension == (solutions or -1)
            peer = f"over {1000 * SECONDS:,}" if theirs is None else f"{1000 * theirs:,.1f}"
            print(f"| {family.__name__} {size} | {solutions or '∞'} | {1000 * ours:,.1f} | {peer} |", flush=True)


if __name__ == "__main__":
    main()
